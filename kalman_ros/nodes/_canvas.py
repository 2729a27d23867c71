"""Lines, dots and words for rviz's MarkerArray display."""

import cmath
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from geometry_msgs.msg import Point
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from kalman_ros.common import Array
from kalman_ros.pipeline.cdr import split_time

Place: TypeAlias = tuple[float, float, float]

BLUE = ColorRGBA(r=0.3, g=0.7, b=1.0, a=1.0)
WHITE = ColorRGBA(r=0.95, g=0.95, b=0.95, a=1.0)
YELLOW = ColorRGBA(r=0.95, g=0.85, b=0.25, a=1.0)
RED = ColorRGBA(r=1.0, g=0.35, b=0.3, a=1.0)
SENSOR_COLOURS = (
    ColorRGBA(r=0.72, g=0.62, b=1.0, a=1.0),
    ColorRGBA(r=0.3, g=0.9, b=0.5, a=1.0),
    ColorRGBA(r=1.0, g=0.7, b=0.4, a=1.0),
    ColorRGBA(r=1.0, g=0.55, b=0.85, a=1.0),
)

_LIFETIME = 3  # s, so that the picture of a node that has died does not stay
# As shares of the body's length:
_LINE, _DOT, _LETTER = 0.06, 0.16, 0.34
_OUTLINE = (0.5, 0.2 + 0.3j, -0.5 + 0.3j, -0.5 - 0.3j, 0.2 - 0.3j, 0.5)
_CIRCLE = np.exp(1j * np.linspace(0.0, math.tau, 49))
_SIGMAS_95 = math.sqrt(-2.0 * math.log(0.05))  # in the plane
_FAR = 1e9  # m: rviz refuses a marker that is not finite as a float32


class Canvas:
    """Collects markers, and publishes them as one picture.

    Args:
        node: The node.
        topic: Where the picture goes.
        size: The length of a body, in metres. Lines and words are in proportion.
    """

    def __init__(self, node: Node, topic: str, size: float) -> None:
        self._publisher = node.create_publisher(MarkerArray, topic, 1)
        self.size = size
        self._markers: dict[tuple[str, int], Marker] = {}
        self._counts: dict[str, int] = {}

    def is_watched(self) -> bool:
        """Return whether anyone subscribes."""
        return bool(self._publisher.get_subscription_count())

    def publish(self, frame: str, time: float = 0.0) -> None:
        """Send what was drawn since the last call. With no time, rviz takes the latest TF."""
        markers, counts, self._counts = dict(self._markers), self._counts, {}
        for (name, index), marker in markers.items():
            marker.header.frame_id = frame
            marker.header.stamp.sec, marker.header.stamp.nanosec = split_time(time)
            if index > counts.get(name, -1):
                marker.action = Marker.DELETE
                del self._markers[name, index]
        if markers:
            self._publisher.publish(MarkerArray(markers=list(markers.values())))

    def solid(self, name: str, kind: int, place: Place, size: Place, colour: ColorRGBA) -> None:
        """Draw a cube or a sphere."""
        if is_drawable(place):
            marker = self._next(name, kind, colour, size)
            marker.pose.position = point(place)

    def line(self, name: str, points: Sequence[Any], colour: ColorRGBA, width: float = 1.0) -> None:
        """Draw a line through `Point` messages."""
        if len(points) > 1:
            size = (width * _LINE * self.size, 0.0, 0.0)
            self._next(name, Marker.LINE_STRIP, colour, size).points = list(points)

    def dots(self, name: str, points: Sequence[Any], colour: ColorRGBA) -> None:
        """Draw a dot at each `Point`."""
        if points:
            size = (_DOT * self.size, _DOT * self.size, 0.0)
            self._next(name, Marker.POINTS, colour, size).points = list(points)

    def strokes(self, name: str, ends: Sequence[Any], colour: ColorRGBA) -> None:
        """Draw a line between each two `Point` messages."""
        if ends:
            size = (0.7 * _LINE * self.size, 0.0, 0.0)
            self._next(name, Marker.LINE_LIST, colour, size).points = list(ends)

    def body(
        self, name: str, place: Place, yaw: float | None, colour: ColorRGBA, width: float = 1.2
    ) -> None:
        """Draw a robot from above: pointed, or round if it has no yaw."""
        shape = 0.3 * _CIRCLE if yaw is None else np.multiply(_OUTLINE, cmath.rect(1.0, yaw))
        self.line(name, around(place, self.size * shape), colour, width)

    def words(
        self, name: str, place: Place, lines: Sequence[tuple[str, ColorRGBA]], below: bool = False
    ) -> None:
        """Write lines above a body, or below it.

        A marker has one colour, so each holds all lines, with the others' left blank.
        They then stack up the screen from wherever the camera looks.
        """
        height, clear = _LETTER * self.size, [""] * (len(lines) + 4)
        for index, (text, colour) in enumerate(lines if is_drawable(place) else ()):
            own = [""] * len(lines)
            own[index] = re.sub("[^ -~]", "?", text)  # rviz's font has no more
            marker = self._next(name, Marker.TEXT_VIEW_FACING, colour, (0.6 * height, 0.0, height))
            marker.text = "\n".join(clear + own if below else own + clear)
            marker.pose.position = point(place)

    def _next(self, name: str, kind: int, colour: ColorRGBA, size: Place) -> Any:
        """Return a marker to fill. Those of the last picture are reused, as they are dear."""
        index = self._counts[name] = self._counts.get(name, -1) + 1
        marker = self._markers.get((name, index))
        if marker is None or marker.type != kind:
            marker = self._markers[name, index] = Marker(ns=name, id=index, type=kind)
            marker.lifetime.sec = _LIFETIME
        marker.color = colour
        marker.scale.x, marker.scale.y, marker.scale.z = size
        return marker


def is_drawable(place: Place) -> bool:
    """Return whether rviz can take a place."""
    return all(abs(value) < _FAR for value in place)


def point(place: Place) -> Any:
    """Return a `Point` message."""
    return Point(x=float(place[0]), y=float(place[1]), z=float(place[2]))


def around(centre: Place, offsets: Iterable[complex], upright: bool = False) -> list[Any]:
    """Return a `Point` for each offset: x + iy in the level plane or, if upright, x + iz."""
    x, y, z = centre
    places = (
        (x + o.real, y, z + o.imag) if upright else (x + o.real, y + o.imag, z) for o in offsets
    )
    return [point(place) for place in places if is_drawable(place)]


def ellipse(covariance: Array) -> list[complex]:
    """Return the outline that holds 95 % of a Gaussian with this 2 by 2 covariance."""
    if not np.isfinite(covariance).all():
        return []
    variances, axes = np.linalg.eigh(covariance)
    first, second = _SIGMAS_95 * np.sqrt(np.maximum(variances, 0.0)) * (axes[0] + 1j * axes[1])
    return list(first * _CIRCLE.real + second * _CIRCLE.imag)
