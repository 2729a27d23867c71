"""Those who can tell how a rover moves: its commands, its wheels, its IMU and its estimate."""

import cmath
import math
from collections import deque
from typing import NamedTuple

from kalman_ros.common import wrap
from kalman_ros.controller.watch._trace import FADE, TICK, Trace
from kalman_ros.sensors import ImuReading, Mount

_SILENCE = 0.6
"""Seconds without a new value after which a sensor is no witness."""
_SLOWEST = 0.2
"""The share of ``input_rate_max`` at which the most sluggish healthy base changes its speed."""
_DELAY = 4
"""Ticks that it may take to start."""
_GRAVITY = (7.0, 13.0)
"""m/s^2. An accelerometer that reads otherwise on average is not used."""
_TILT_TIME, _BIAS_TIME = 10.0, 2.0
"""Seconds over which gravity's direction is averaged, and the gyro's bias at rest."""
_MAX_BIAS = 0.2
"""rad/s. A higher rate at rest is somebody lifting the robot."""


class Shown(NamedTuple):
    """What one estimate says of the motion."""

    stamp: float
    position: complex
    yaw: float
    velocity: complex
    """Forward, and to the left."""
    yaw_rate: float
    variance: float
    """Of the position."""
    in_odom: bool
    """Whether it is dead reckoning, which no global sensor corrects."""


class Told:
    """One input, and the range in which a healthy base with a gain of 1 answers it."""

    def __init__(self, rate_limit: float) -> None:
        self.rate_limit = rate_limit
        self._recent = deque([0.0], maxlen=_DELAY + 1)
        self.trace = Trace()
        self.value = self.low = self.high = 0.0

    @property
    def peak(self) -> float:
        """The size of the largest command that may still be on its way."""
        return max(map(abs, self._recent))

    def add(self, value: float) -> None:
        """Take this tick's command."""
        self.value = value
        self.trace.add(value)
        self._recent.append(value)
        step = _SLOWEST * self.rate_limit * TICK
        self.low = min(*self._recent, self.low + step)
        self.high = max(*self._recent, self.high - step)


class Mean:
    """Averages a sensor's values over each tick."""

    def __init__(self) -> None:
        self.trace = Trace()
        self.has_spoken = False
        """Whether it has ever been other than zero. Drivers leave unused fields at that."""
        self._sum, self._count, self._mean, self._heard_at = 0.0, 0, 0.0, -math.inf

    def add(self, value: float, now: float) -> None:
        """Take a value. NaN is none."""
        if math.isfinite(value):
            self._sum, self._count, self._heard_at = self._sum + value, self._count + 1, now
            self.has_spoken |= value != 0.0

    def tick(self, now: float) -> None:
        """Close this tick."""
        if self._count:
            self._mean, self._sum, self._count = self._sum / self._count, 0.0, 0
        self.trace.add(self._mean if now - self._heard_at < _SILENCE else None)

    @property
    def is_lost(self) -> bool:
        """Whether it has fallen silent."""
        return self.has_spoken and not self.trace.values


class Imu:
    """The turn rate, and the forward speed up to a drift. A sample that repeats is not heard."""

    def __init__(self) -> None:
        self.turn, self.speed = Mean(), Mean()
        self.at_rest = False
        """The watch says when the gyro reads its bias."""
        self._last: ImuReading | None = None
        self._now, self._period, self._count, self._rested = -math.inf, 0.0, 0, 0
        self._bias = self._gravity = (0.0, 0.0, 0.0)
        self._speed = 0.0

    def add(self, reading: ImuReading, mount: Mount, now: float) -> None:
        """Take a sample. Its stamp is not used, as some drivers' are wrong."""
        gap, self._now, last, self._last = now - self._now, now, self._last, reading
        if last is None or not gap < _SILENCE or not math.isfinite(sum(reading.rate)):
            self._count = 0
            return
        self._count += 1
        self._period += (gap - self._period) * max(1.0 / self._count, 0.01)
        if self.at_rest and math.hypot(*reading.rate) < _MAX_BIAS:
            self._rested += 1
            share = max(1.0 / self._rested, self._period / _BIAS_TIME)
            self._bias = _toward(self._bias, reading.rate, share)
        rate = [value - bias for value, bias in zip(reading.rate, self._bias, strict=True)]
        forward, _, up = mount.rotation.tolist()
        has_gravity = self._follow_gravity(rate, reading.acceleration)
        if has_gravity:  # which also mends an IMU that is upside down and not in TF
            up = [value / math.hypot(*self._gravity) for value in self._gravity]
        turn = _dot(rate, up)
        vertical = max(range(3), key=lambda axis: abs(up[axis]))
        if reading.rate[vertical] != last.rate[vertical]:
            self.turn.add(turn, now)
        if has_gravity:
            ahead, aside, _ = mount.translation.tolist()
            force = _dot(reading.acceleration, forward) - _dot(self._gravity, forward)
            self._speed += (force + ahead * turn**2) * self._period
            if reading.acceleration != last.acceleration:
                self.speed.add(self._speed + aside * turn, now)

    @property
    def has_come(self) -> bool:
        """Whether there has been any sample, if only one that repeats."""
        return self._last is not None

    def _follow_gravity(self, rate: list[float], force: tuple[float, ...]) -> bool:
        """Turn gravity with the gyro, so that a ramp is not taken for an acceleration."""
        if not math.isfinite(sum(force)):
            return False
        (x, y, z), (p, q, r) = self._gravity, (self._period * value for value in rate)
        turned = x - q * z + r * y, y - r * x + p * z, z - p * y + q * x
        shrink = math.hypot(x, y, z) / (math.hypot(*turned) or 1.0)
        share = max(1.0 / self._count, self._period / _TILT_TIME)
        self._gravity = _toward(tuple(shrink * value for value in turned), force, share)
        return _GRAVITY[0] < math.hypot(*self._gravity) < _GRAVITY[1]


class Estimate:
    """The estimate's twist, and how far its pose has slid from what that twist adds up to."""

    def __init__(self) -> None:
        self.speed, self.turn = Mean(), Mean()
        self.last: Shown | None = None
        self.slide, self.twirl = 0j, 0.0
        self.leeway = 0.0
        """Square metres. Corrections move the pose by about as much as they change its variance."""

    def add(self, shown: Shown | None, now: float) -> None:
        """Take an estimate. None: the next one does not follow on from the last."""
        before, self.last = self.last, shown
        if shown is None:
            return
        self.speed.add(shown.velocity.real, now)
        self.turn.add(shown.yaw_rate, now)
        if before is None or not shown.in_odom:
            return
        if (half := (shown.stamp - before.stamp) / 2.0) < 2.0 * TICK:
            driven = sum(end.velocity * cmath.rect(half, end.yaw) for end in (before, shown))
            self.slide += shown.position - before.position - driven
            self.leeway += min(1.0, abs(shown.variance - before.variance))
            self.twirl += wrap(shown.yaw - before.yaw) - half * (before.yaw_rate + shown.yaw_rate)

    def tick(self, now: float, counts: bool) -> None:
        """Close this tick. Unless it ``counts``, others may be placing the robot."""
        self.speed.tick(now)
        self.turn.tick(now)
        self.slide, self.twirl = counts * FADE * self.slide, counts * FADE * self.twirl
        self.leeway *= counts * FADE


def _dot(a: tuple[float, ...] | list[float], b: list[float]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _toward(a: tuple[float, ...], b: tuple[float, ...], share: float) -> tuple[float, float, float]:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])
