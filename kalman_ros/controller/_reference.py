"""What the controller should follow: a set point or a timed trajectory."""

import bisect
import cmath
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.controller._messages import pick
from kalman_ros.controller._settings import LqgSettings
from kalman_ros.sensors import stamp_of

MAX_POINTS = 20_000
"""Over half an hour at ten points a second."""
_MAX_AHEAD = 86_400.0
"""Seconds. A point further ahead than a day is stamped on another clock."""
_FIELDS_TIMEOUT = 0.5
"""Seconds for which a joystick's last message holds, as in ros2_control's base controllers."""
_MAX_VALUE = 1e15
"""Beyond any physical value, and safe to square."""
_DRIVE = ("x", "y", "yaw", "speed")
"""A model with these states moves the way that it points."""
_TURNING = ("yaw", "yaw_rate")
_AT_REST = 1e-6
"""m/s. A point that is slower has no direction."""
_NEWTON_STEPS = 8
"""A model that is affine in its input needs one; tan(steering) needs about four."""


class Target(NamedTuple):
    """The state to be in, and the input that keeps the model there."""

    state: Array
    input: Array


class _Point(NamedTuple):
    state: Array
    rate: Array
    """NaN where it was not given, as in ``input``."""
    input: Array
    omitted: Array
    """Which states were not given."""


class Reference:
    """Timed points joined by straight lines. The last one holds."""

    def __init__(self, settings: LqgSettings) -> None:
        self._settings, self._model = settings, settings.dynamics
        self._default, self._limits = settings.target(), settings.limits()
        self._times: list[float] = []
        self._points: list[_Point] = []
        self._held: tuple[_Point, Target] | None = None
        names = self._model.states
        self._drive = [names.index(name) for name in _DRIVE if set(_DRIVE) <= set(names)]
        self._turning = [names.index(name) for name in _TURNING if set(_TURNING) <= set(names)]
        self.revision = 0
        """Goes up when what was known is replaced, rather than extended."""
        self.end = math.inf
        """When a whole trajectory ends."""
        self._fields = settings.reference.paths() if settings.reference.fields else []
        self._expires = math.inf
        self._fall_back()

    def _fall_back(self) -> None:
        if not self._settings.reference.required:
            self._replace([-math.inf], [self._point((), (), ())])

    def retune(self, settings: LqgSettings) -> None:
        """Take other limits on the inputs."""
        self._limits, self._held = settings.limits(), None

    def expire(self, now: float) -> None:
        """Drop a set point from ``reference.fields`` whose sender has fallen silent."""
        if now > self._expires:
            self.clear()
            self._fall_back()

    def _take_fields(self, message: Any, now: float) -> None:
        source = self._settings.reference
        values = np.array([path.number(message) for path in self._fields])
        values *= source.scales.vector(len(values), "reference.scales")
        self._take_point(-math.inf, self._point(source.states, values.tolist(), ()))
        self._expires = now + (_FIELDS_TIMEOUT if source.timeout is None else source.timeout)

    def receive(self, message: Any, now: float) -> None:
        """Take a message of ``reference.type``. A bad one raises `ValueError`, and is ignored."""
        if self._fields:
            self._take_fields(message, now)
            return
        stamp, whole = stamp_of(message), hasattr(message, "joint_names")
        names = list(message.joint_names if whole else message.name)
        known = [*self._model.states, *self._model.inputs]
        if whole and not len(message.points):  # how a trajectory is cancelled in ROS
            self.clear()
            return
        if unknown := [name for name in names if name not in known] or [""] * (not names):
            raise InputError(f"it names {unknown[0][:60]!r}: choose from {', '.join(known)}")
        if stamp > now + _MAX_AHEAD:
            raise InputError(f"its stamp is {stamp - now:.0f} s ahead: check use_sim_time")
        if whole:
            self._take_trajectory(names, message.points, stamp or now)
        else:
            point = self._point(names, message.position, message.velocity)
            self._take_point(stamp or -math.inf, point)
        self._orient(len(self._points) - (len(message.points) if whole else 1))
        past = bisect.bisect_right(self._times, now) - 1
        if past > 0:
            del self._times[:past], self._points[:past]

    def problem(self, now: float) -> str:
        """Return why there is nothing to follow now, or ""."""
        if not self._times or now < self._times[0]:
            return f"there is no reference yet on {self._settings.reference.topic_name}"
        timeout = self._settings.reference.timeout
        if timeout is not None and -math.inf < self._times[-1] < now - timeout:
            return "the reference has ended"
        return ""

    def forget_times(self) -> None:
        """Drop a trajectory, after the clock has jumped back. A set point stays."""
        if self._times != [-math.inf]:
            self.clear()
        if self._expires < math.inf:
            self.expire(math.inf)

    def clear(self) -> None:
        """Drop every point."""
        self._replace([], [])
        self._expires = math.inf

    def holds(self, time: float) -> bool:
        """Return whether the last point has been reached by then."""
        return time >= self._times[-1]

    def at(self, time: float) -> Target:
        """Return the target. While a point holds, it is the same object each time."""
        index = max(bisect.bisect_right(self._times, time) - 1, 0)
        before, start = self._points[index], self._times[index]
        if index + 1 == len(self._points) or start == -math.inf:
            if self._held is None or self._held[0] is not before:
                self._held = (before, self._complete(before, np.zeros(len(before.state))))
            return self._held[1]
        after, span = self._points[index + 1], self._times[index + 1] - start
        share = max(time - start, 0.0) / span
        change = self._model.wrap(after.state - before.state)
        between = _Point(
            before.state + share * change,
            before.rate + share * (after.rate - before.rate),
            before.input + share * (after.input - before.input),
            before.omitted,
        )
        if self._turning and before.omitted[self._turning[1]]:
            between.state[self._turning[1]] = change[self._turning[0]] / span
        return self._complete(between, change / span)

    def resting(self) -> Target:
        """Return the target at ``set_point``."""
        return self._complete(self._point((), (), ()), np.zeros(len(self._default)))

    def _take_point(self, time: float, point: _Point) -> None:
        kept = bisect.bisect_left(self._times, time)
        if kept >= MAX_POINTS:
            raise InputError(f"{MAX_POINTS} points are waiting already: send them later")
        if kept < len(self._times) or self._times[-1:] == [-math.inf] or not self._times:
            self.revision += 1
        self._times[kept:], self._points[kept:] = [time], [point]

    def _take_trajectory(self, names: list[str], points: Sequence[Any], start: float) -> None:
        if len(points) > MAX_POINTS:
            raise InputError(f"it has over {MAX_POINTS} points: send it in parts")
        times = [start + p.time_from_start.sec + p.time_from_start.nanosec * 1e-9 for p in points]
        if (np.diff(times) <= 0.0).any():
            raise InputError("time_from_start must grow from each point to the next")
        new = [self._point(names, point.positions, point.velocities) for point in points]
        kept = bisect.bisect_left(self._times, times[0])
        self._replace(self._times[:kept] + times, self._points[:kept] + new)
        self.end = times[-1]

    def _replace(self, times: list[float], points: list[_Point]) -> None:
        self._times, self._points, self.end = times[:MAX_POINTS], points[:MAX_POINTS], math.inf
        self.revision += 1

    def _point(
        self, names: Sequence[str], values: Sequence[float], rates: Sequence[float]
    ) -> _Point:
        if len(values) != len(names) or len(rates) not in (0, len(names)):
            raise InputError(
                f"it has {len(names)} names: give as many positions, and velocities or none"
            )
        if not all(abs(value) < _MAX_VALUE for value in (*values, *rates)):
            raise InputError("it holds a value that is not finite")
        states, inputs = self._model.states, self._model.inputs
        state = pick(states, names, values)
        omitted = np.isnan(state)
        state = np.where(omitted, self._default, state)
        return _Point(state, pick(states, names, rates), pick(inputs, names, values), omitted)

    def _orient(self, first: int) -> None:
        """Give a vehicle's points from ``first`` on the yaw and the speed that they imply."""
        if not self._drive:
            return
        (x, y, yaw, speed), times, points = self._drive, self._times, self._points
        for index in range(max(first - 1, 0), len(points)):
            state, _, _, omitted = points[index]
            before, after = max(index - 1, 0), min(index + 1, len(points) - 1)
            before += times[before] == -math.inf
            if before >= after or times[index] == -math.inf or not omitted[[yaw, speed]].any():
                continue
            change = points[after].state - points[before].state
            velocity = complex(change[x], change[y]) / (times[after] - times[before])
            if omitted[yaw] and abs(velocity) > _AT_REST:
                state[yaw] = cmath.phase(velocity if state[speed] >= 0.0 else -velocity)
            elif omitted[yaw]:
                state[yaw] = points[before].state[yaw]
            if omitted[speed]:  # the last point holds, so it is at rest
                ahead = (velocity * cmath.rect(1.0, -state[yaw])).real
                state[speed] = ahead if after > index else 0.0

    def _complete(self, point: _Point, slope: Array) -> Target:
        """Find the inputs that were not given: those that best make the model follow."""
        free = np.isnan(point.input)
        u = np.where(free, 0.0, point.input)
        rate = np.where(np.isnan(point.rate), slope, point.rate)
        for _ in range(_NEWTON_STEPS if free.any() else 0):
            miss = rate - np.asarray(self._model.derivative(point.state, u))
            B = np.asarray(self._model.input_jacobian(point.state, u))[:, free]
            step = np.linalg.lstsq(B, miss, rcond=1e-9)[0]
            u[free] += step
            u = np.where(free, np.clip(u, *self._limits), u)
            if np.abs(step).max() <= 1e-9 * (1.0 + np.abs(u).max()):
                break
        return Target(point.state, u)
