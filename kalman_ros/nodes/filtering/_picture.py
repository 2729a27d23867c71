"""What the filter thinks, for rviz: the estimate, the sensors' readings, and a few words."""

import cmath
import math
import textwrap
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from std_msgs.msg import ColorRGBA, String

from kalman_ros.common import euler_from_quaternion
from kalman_ros.estimation import OUTSIDE_GATE, Measurement, Outcome
from kalman_ros.nodes import _canvas as paint
from kalman_ros.nodes._canvas import Canvas, Place, around
from kalman_ros.nodes._figure import Figure
from kalman_ros.nodes._queues import LAST_LATCHED, Queue, drain
from kalman_ros.pipeline import NOTE, Claims, Estimate, Finding, Host, Motion, Pipeline
from kalman_ros.pipeline.cdr import frame_of

_PERIOD = 0.1  # s between pictures
_FIGURE_PERIOD = 0.04  # s, for a model with no pose: a pole moves fast
_TRAIL = 400  # pictures
_DOTS, _FIGURE_DOTS = 60, 12  # of each sensor, and as many crosses
_FADE = 20.0  # s after which a reading is no longer drawn
_AHEAD = np.linspace(0.0, 2.0, 9)  # s along the arc that shows a velocity
_STALE = 2.0  # s after which a velocity is no longer drawn
_BEHIND = 0.2  # body lengths by which readings lie behind a figure, so as not to hide it
_COLUMNS, _ROWS = 44, 3  # of the words on one finding
_CROSS = (-1 - 1j, 1 + 1j, -1 + 1j, 1 - 1j)
_NOTES = ("poor", "switched_off")  # the codes of notes that explain the picture
_CONTROLLER = "lqg_node/status"


@dataclass
class _Sensor:
    colour: ColorRGBA
    dots: deque[tuple[float, Any]]
    crosses: deque[tuple[float, Any]]
    latest: tuple[Measurement, Outcome] | None = None
    counts: tuple[int, int] = (0, 0)
    """Received and fused, at the last review."""
    verdict: str = ""
    doubted: bool = False


class Picture:
    """Publishes ``filter_markers``. While nobody subscribes it keeps nothing, and does nothing."""

    def __init__(self, node: Node, pipeline: Pipeline) -> None:
        self._node, self._pipeline, self._claims = node, pipeline, Claims(pipeline)
        settings: Any = pipeline.settings
        states = ("x", "y") if settings.model == "inertial" else settings.dynamics.states
        self._figure = None if {"x", "y"} <= set(states) else Figure(settings)
        size = self._figure.size if self._figure else settings.marker_size
        self._canvas = Canvas(node, "filter_markers", size)
        self._has_yaw = settings.model == "inertial" or "yaw" in states
        names = [name for name in settings.active_sensors() if name not in settings.commands]
        most = _FIGURE_DOTS if self._figure else _DOTS
        self._sensors = {
            name: _Sensor(colour, deque(maxlen=most), deque(maxlen=most))
            for name, colour in zip(names, cycle(paint.SENSOR_COLOURS))
        }
        self._trail: deque[Any] = deque(maxlen=_TRAIL)
        self._estimate: Estimate | None = None
        self._frame, self._resets = settings.map_frame if self._figure else settings.odom_frame, 0
        self._tick = -1
        self._centre: Place = (0.0, 0.0, 0.0)
        self._troubles: list[str] = []
        self._controller: Queue | None = None
        self._doing = ""
        self.is_watched = False

    def review(self, findings: Sequence[Finding], estimate: Estimate | None) -> None:
        """See whether anyone subscribes, and take the current findings."""
        if self.is_watched != self._canvas.is_watched():
            self._switch()
        if not self.is_watched:
            return
        grave = [finding for finding in findings if finding.level > NOTE]
        self._troubles = [_symptom(f.text) for f in grave if f.sensor not in self._sensors][:2]
        for name, sensor in self._sensors.items():
            self._judge(name, sensor, [finding for finding in findings if finding.sensor == name])
        if not self._node.count_publishers(self._node.resolve_topic_name(_CONTROLLER)):
            self._doing = ""
        if estimate is None:
            self._write(("no estimate", paint.RED))

    def draw(self, estimate: Estimate) -> None:
        """Publish a picture if one is due. Those of all nodes fall on the same ticks."""
        tick = math.floor(estimate.time / (_FIGURE_PERIOD if self._figure else _PERIOD))
        if tick == self._tick:
            return
        motion, self._tick, self._estimate = estimate.motion, tick, estimate
        frame = frame_of(motion, self._pipeline.settings) if motion else self._frame
        if (frame, self._pipeline.resets) != (self._frame, self._resets):
            self._frame, self._resets = frame, self._pipeline.resets
            self._forget()
        if self._figure:
            self._draw_figure(self._figure, estimate)
        elif motion:
            self._draw_robot(motion, estimate.time)
        for name, sensor in self._sensors.items():
            for marks in (sensor.dots, sensor.crosses):
                while marks and estimate.time - marks[0][0] > _FADE:
                    marks.popleft()
            self._canvas.dots(f"sensor {name}", [dot for _, dot in sensor.dots], sensor.colour)
            ends = [end for _, cross in sensor.crosses for end in cross]
            self._canvas.strokes(f"sensor {name}", ends, paint.RED)
        self._write(("estimate, 95% ellipse", paint.BLUE))

    def _switch(self) -> None:
        self.is_watched = not self.is_watched
        Host(self._pipeline).watch(self._note, self.is_watched)
        self._forget()
        self._estimate, self._doing = None, ""
        if self._controller:
            self._node.destroy_subscription(self._controller.subscription)
            self._controller = None
        else:
            self._controller = Queue(self._node, String, _CONTROLLER, self._hear, LAST_LATCHED)

    def _forget(self) -> None:
        self._trail.clear()
        for sensor in self._sensors.values():
            sensor.dots.clear()
            sensor.crosses.clear()

    def _hear(self, data: bytes, _arrival: float) -> None:
        self._doing = deserialize_message(data, String).data

    def _judge(self, name: str, sensor: _Sensor, findings: Sequence[Finding]) -> None:
        status, (received, fused) = self._pipeline.statuses[name], sensor.counts
        sensor.counts = status.received, status.fused
        grave = [finding for finding in findings if finding.level > NOTE]
        if said := grave or [finding for finding in findings if finding.code in _NOTES]:
            sensor.verdict = _symptom(said[0].text.replace(f" on {status.topic}", ""))
        elif status.fused > fused:
            sensor.verdict = "fused"
        elif status.received > received or sensor.doubted:
            sensor.verdict = f"not fused: {status.reason}" if status.reason else ""
        sensor.doubted = bool(grave)

    def _note(self, measurement: Measurement, outcome: Outcome) -> None:
        sensor, estimate = self._sensors.get(measurement.sensor), self._estimate
        if sensor is None or estimate is None:
            return
        sensor.latest = measurement, outcome
        if not len(outcome.innovation) or not Claims.can_place(measurement):
            return
        place = None
        if figure := self._figure:  # What it does not measure is taken from the estimate.
            known = dict(zip(figure.shown, figure.pick(estimate.state), strict=True))
            if known.keys() & (measured := dict(self._claims.of(measurement).states)):
                x, _, z = figure.tip(np.array([measured.get(*entry) for entry in known.items()]))
                place = (x, _BEHIND * self._canvas.size, z)
        elif estimate.motion:
            found = self._claims.place_beside(measurement, estimate.motion)
            place = None if found is None else (found.real, found.imag, self._centre[2])
        if place is None or not paint.is_drawable(place):
            return
        if outcome.fused:
            sensor.dots.append((estimate.time, paint.point(place)))
        else:
            arms = np.multiply(_CROSS, 0.12 * self._canvas.size)
            if len(cross := around(place, arms, upright=bool(figure))) == len(arms):
                sensor.crosses.append((estimate.time, cross))

    def _draw_figure(self, figure: Figure, estimate: Estimate) -> None:
        values = figure.pick(estimate.state)
        self._centre = tip = figure.tip(values)
        figure.draw(self._canvas, "estimate", values, paint.BLUE, bold=False)
        outline = paint.ellipse(figure.spread(values, estimate.covariance))
        self._canvas.line("ellipse", around(tip, outline, upright=True), paint.BLUE, 0.6)

    def _draw_robot(self, motion: Motion, time: float) -> None:
        canvas, (x, y, z) = self._canvas, motion.pose.position
        self._centre = centre = (x, y, z)
        yaw = euler_from_quaternion(motion.pose.orientation)[2]
        self._trail.extend(around(centre, [0j]))
        canvas.line("trail", self._trail, paint.BLUE, 0.7)
        faces = motion.yaw_known and self._has_yaw
        canvas.body("estimate", centre, yaw if faces else None, paint.BLUE)
        outline = paint.ellipse(motion.pose_covariance[:2, :2])
        canvas.line("ellipse", around(centre, outline), paint.BLUE, 0.6)
        for name, sensor in self._sensors.items():
            heard = self._pipeline.statuses[name].last_arrival
            if sensor.latest and heard is not None and time - heard < _STALE:
                self._draw_velocity(name, sensor, yaw, complex(*motion.twist[:2]))

    def _draw_velocity(self, name: str, sensor: _Sensor, yaw: float, speed: complex) -> None:
        """Draw where the robot would go if the latest reading were true, and stayed so."""
        assert sensor.latest is not None
        (measurement, outcome), ahead = sensor.latest, cmath.rect(1.0, yaw)
        claim = self._claims.of(measurement)
        if claim.velocity is not None:
            arc = claim.velocity * _AHEAD
        elif claim.speed is not None or claim.yaw_rate is not None:
            half = 0.5 * (claim.yaw_rate or 0.0) * _AHEAD
            chords = _AHEAD * np.sinc(half / math.pi) * np.exp(1j * half)
            arc = ahead * (speed if claim.speed is None else claim.speed) * chords
        else:
            return
        colour = paint.RED if sensor.doubted or outcome.reason == OUTSIDE_GATE else sensor.colour
        self._canvas.line(f"sensor {name}", around(self._centre, arc), colour)

    def _write(self, headline: tuple[str, ColorRGBA]) -> None:
        for arrival, data, deliver in drain([self._controller] if self._controller else []):
            deliver(data, arrival)
        lines = [
            (line, colour)
            for text, colour in (headline, *self._captions())
            for line in textwrap.wrap(text[:300], _COLUMNS, max_lines=_ROWS, placeholder=" ...")
        ]
        x, y, z = self._centre
        over = 0.0 if self._figure else self._canvas.size  # so that no line hides them
        self._canvas.words("words", (x, y, z + over), lines)
        self._canvas.publish(self._frame)

    def _captions(self) -> Iterator[tuple[str, ColorRGBA]]:
        for name, sensor in self._sensors.items():
            if sensor.doubted:
                yield f"{name}: {sensor.verdict}", paint.RED
            elif sensor.verdict:
                rejected = " (x: rejected)" if sensor.crosses else ""
                yield f"{name}: {sensor.verdict}{rejected}", sensor.colour
        for trouble in self._troubles:
            yield trouble, paint.RED
        if self._doing:
            yield f"controller: {self._doing}", paint.YELLOW


def _symptom(text: str) -> str:
    """Return a finding's text without its advice, which ``/diagnostics`` has."""
    return text.partition(": ")[0]
