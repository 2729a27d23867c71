"""How a model with no pose is drawn: a pole from the side, or else its first two states."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from kalman_ros.common import Array
from kalman_ros.nodes._canvas import Canvas, Place, around

_BALANCER = 0.5  # m: it is drawn as tall as the usual pole, so that one view fits both
_STEP = 1e-6  # of a state, for the derivative of the figure's tip


class Figure:
    """Everything lies in the plane of x and z. The tip is the pole's end, or the one point."""

    def __init__(self, settings: Any) -> None:
        model = settings.dynamics
        self._on_cart = settings.model == "cart_pole"
        self._length = 0.0
        self.shown: tuple[str, ...] = tuple(model.states[:2])
        """The states that decide where the tip is."""
        if self._on_cart:
            self.shown, self._length = ("x", "theta"), model.length
        elif settings.model == "balancer":
            self.shown, self._length = ("tilt",), _BALANCER
        self.size: float = settings.marker_size * (0.5 if self._length else 1.0)
        """For the canvas: a pole is seen from nearer than a robot."""
        ways = zip(self.shown, ("across", "up"), strict=False)
        self.axes = "" if self._length else ", ".join(map(" ".join, ways))
        """For a legend: which state runs which way, unless the picture shows that."""
        self._rows = [model.states.index(name) for name in self.shown]

    def pick(self, state: Sequence[float] | Array) -> Array:
        """Return the values of the states that are `shown`."""
        return np.asarray(state, float)[self._rows]

    def tip(self, values: Array) -> Place:
        """Return the tip for those values."""
        if not self._length:
            return values[0], 0.0, values[1] if len(values) > 1 else 0.0
        angle = values[-1] if math.isfinite(values[-1]) else math.nan
        x, _, _ = self.foot(values)
        return x + self._length * math.sin(angle), 0.0, self._length * math.cos(angle)

    def foot(self, values: Array) -> Place:
        """Return the pole's hinge, or else the tip."""
        return (values[0] if self._on_cart else 0.0, 0.0, 0.0) if self._length else self.tip(values)

    def spread(self, values: Array, covariance: Array) -> Array:
        """Return the covariance of the tip's x and z, given that of all states."""
        moved = [self.tip(values + step) for step in _STEP * np.eye(len(values))]
        slopes = np.subtract(moved, self.tip(values))[:, ::2].T / _STEP
        return np.asarray(slopes @ covariance[np.ix_(self._rows, self._rows)] @ slopes.T)

    def draw(self, canvas: Canvas, name: str, values: Array, colour: ColorRGBA, bold: bool) -> None:
        """Draw it. A thin figure stays visible in front of a bold one in the same place."""
        (x, _, z), (tip_x, _, tip_z) = self.foot(values), self.tip(values)
        depth, width = (0.1 * canvas.size, 2.5) if bold else (0.0, 1.0)
        bob = (0.3 if bold else 0.18) * canvas.size
        canvas.solid(name, Marker.SPHERE, (tip_x, depth, tip_z), (bob, bob, bob), colour)
        if not self._length:
            return
        box = np.array([-2 - 1j, 2 - 1j, 2 + 1j, -2 + 1j, -2 - 1j]) * 0.15
        base = box if self._on_cart else 0.25 * np.exp(1j * np.linspace(0.0, math.tau, 17))
        for shape in (self._length * base, (0j, complex(tip_x - x, tip_z - z))):
            canvas.line(name, around((x, depth, z), shape, upright=True), colour, width)
