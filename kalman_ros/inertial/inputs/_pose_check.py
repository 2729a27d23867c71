"""Hold an Odometry's twist against its own pose, and use the part that is sound."""

import cmath
import math

import numpy as np

from kalman_ros.common import wrap
from kalman_ros.inertial.channels import (
    MeanTwist,
)
from kalman_ros.inertial.ekf import (
    Rewindable,
)
from kalman_ros.inertial.situation import Component, Situation
from kalman_ros.sensors import PoseReading

_WINDOW = 1.0  # s
_APART = (0.005, 0.3)  # m or rad in a window, plus this share: more than rounding explains
_LAG = 0.6  # s by which a twist may trail its pose, as a driver's rolling mean does
_SMOOTH = 0.7  # the share of a pose's steps that must be net travel, or it is only noisy
_STRIKES = 3  # windows in a row, since a pose may also jump
_LEVEL = 0.05  # of a quaternion's x and y: a pose that tilts more is not checked


class _Tally(Rewindable):
    """The velocity or the yaw rate."""

    def __init__(self) -> None:
        self._sums = (0j, 0j, 0.0)
        self._strikes, self._spoke = 0, False
        self._rates = (0j, 0j)  # the twist now, and at the last review

    @property
    def disproved(self) -> bool:
        return self._strikes >= _STRIKES

    def add(self, rate: complex, elapsed: float, pose: complex) -> bool:
        """Take two accounts of one step. Return whether the pose's counts."""
        (a, b, c), twist = self._sums, rate * elapsed
        self._rates = (rate, self._rates[1])
        self._sums = (a + twist, b + pose, c + abs(pose))
        self._spoke = self._spoke or bool(twist)
        return self.disproved or (not twist and (self._strikes > 0 or not self._spoke))

    def review(self) -> None:
        (twist, pose, steps), self._sums = self._sums, (0j, 0j, 0.0)
        (rate, before), self._rates = self._rates, (self._rates[0],) * 2
        if abs(pose) <= max(_SMOOTH * steps, _APART[0]):
            return
        allowed = _APART[0] + _APART[1] * max(abs(twist), abs(pose)) + _LAG * abs(rate - before)
        if abs(twist - pose) > allowed:
            self._strikes = min(self._strikes + 1, _STRIKES**2)
        else:
            self._strikes = self._strikes - 1 if self.disproved else 0


class PoseCheck(Component):
    """Drivers leave the twist at zero, or send it in the wrong frame or unit."""

    def __init__(self, now: Situation, name: str, topic: str) -> None:
        super().__init__(now)
        self._name, self._topic = name, topic
        self._velocity, self._rate = _Tally(), _Tally()
        self._pose = (-math.inf, 0j, 0.0)
        self._reviewed, self._fastest = -math.inf, 0.0

    def mend(self, mean: MeanTwist, pose: PoseReading) -> MeanTwist:
        """Return the mean twist up to a pose, with the pose's own motion where that is better."""
        if pose.orientation is None or math.hypot(*pose.orientation[:2]) > _LEVEL:
            return mean
        place, yaw = complex(*pose.position[:2]), 2.0 * math.atan2(*pose.orientation[2:])
        (stamp, start, facing), self._pose = self._pose, (mean.stamp, place, yaw)
        elapsed, twist = mean.stamp - stamp, mean.twist
        if not 0.0 < elapsed < math.inf or cmath.isnan(place - start):
            return mean
        turned = wrap(yaw - facing)
        moved = (place - start) * cmath.rect(1.0, -facing - 0.5 * turned)
        (x, y, z), (p, q, r) = twist.velocity, twist.rate
        self._fastest = max(self._fastest, abs(x))
        if elapsed > 2.0 * mean.duration:  # Messages were lost, while the pose counted on.
            along = moved / elapsed / float(np.sinc(turned / math.tau))
            if abs(moved) > elapsed * (_APART[1] + 2.0 * self._fastest) or not (place or yaw):
                return mean  # It was reset, or is not filled in.
            twist = twist._replace(
                velocity=(x * 0.0 + along.real, y, z), rate=(p, q, r * 0.0 + turned / elapsed)
            )
            return mean._replace(duration=elapsed, twist=twist, aside=along.imag)
        sideways = 0.0 if math.isnan(y) else y
        if self._velocity.add(complex(x, sideways), elapsed, moved) and moved:
            slides = abs(moved.imag) > _APART[1] * abs(moved.real)
            x, y = x * 0.0 + moved.real / elapsed, y * 0.0 + slides * moved.imag / elapsed
        if self._rate.add(r, elapsed, turned) and turned:
            r = r * 0.0 + turned / elapsed
        if mean.stamp - self._reviewed >= _WINDOW:
            self._reviewed = mean.stamp
            self._review()
        if (x, r) == (twist.velocity[0], twist.rate[2]) and not self._velocity.disproved:
            return mean
        return mean._replace(twist=twist._replace(velocity=(x, y, z), rate=(p, q, r)))

    def _review(self) -> None:
        self._velocity.review()
        self._rate.review()
        if self._velocity.disproved or self._rate.disproved:
            text = (
                f"the twist on {self._topic} does not match the pose in the same messages, so the "
                "pose's motion is used: make the wheel driver fill in the twist, in the child frame"
            )
            self._now.warn(self._name, "twist", text)
