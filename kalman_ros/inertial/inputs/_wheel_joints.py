"""A differential drive's odometry, from the angles of its wheels in ``sensor_msgs/JointState``."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from kalman_ros.estimation import Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.ekf.thresholds import BURST
from kalman_ros.inertial.inputs._motion import MotionSensor
from kalman_ros.inertial.situation import Situation
from kalman_ros.sensors import JOINT_STATE, MISSING, NAN, Kind, MotionReading, TwistReading

_OTHERS = Outcome(False, "holds no wheel's joint")
_FIRST = Outcome(True)  # the next difference spans it
_SIDES = [
    re.compile(f"{side}|(?<![a-z])[fbrm]?{side[0]}[fb]?(?![a-z])") for side in ("left", "right")
]
_NO_WHEEL = re.compile("caster|castor|steer|susp|drop|arm|finger|grip")
_FASTEST = 1e3  # rad/s


class JointsReading(NamedTuple):
    """Each joint's angle and rate, or NaN, by its name."""

    frame: str
    joints: dict[str, tuple[float, float]]


def _numbers(message: Any) -> Sequence[Any]:
    return message.name, message.position, message.velocity


def _reading(_: str, numbers: Sequence[Any]) -> JointsReading:
    names, *columns = numbers
    angles, rates = (
        [float(v) if abs(v) < 1e12 else NAN for v in column]
        if len(column) == len(names)
        else [NAN] * len(names)
        for column in columns
    )
    return JointsReading("", dict(zip(names, zip(angles, rates, strict=True), strict=True)))


class WheelJointsSensor(MotionSensor):
    """The radius and the track are first guesses, as their errors are those of any odometry."""

    KIND = Kind(JOINT_STATE, ("vx", "yaw_rate"), ("vx", "yaw_rate"), _numbers, None, _reading)

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now, name, settings)
        self._sides: Sequence[Sequence[str]] = (settings.left_joints, settings.right_joints)
        self._before: tuple[float, dict[str, tuple[float, float]]] = (-math.inf, {})
        self._counts = False  # whether the angles have ever changed
        self._twist: MotionReading | None = None

    def collect(self, stamp: float, reading: Any) -> Outcome | None:
        """Take the twist since the message before."""
        joints, (then, before) = reading.joints, self._before
        sides = [
            own or _on_side(joints, side) for own, side in zip(self._sides, _SIDES, strict=True)
        ]
        if not all(side and all(name.lstrip("-") in joints for name in side) for side in sides):
            if not before and stamp - self._now.began > 0.5 * BURST:
                text = (
                    f"no left and right wheel is among the joints on {self._settings.topic} "
                    f"({', '.join(list(joints)[:8])}): name them in sensors.{self._name}."
                    "left_joints and right_joints"
                )
                self._now.warn(self._name, "joints", text)
            return _OTHERS
        if not stamp > then:
            return _FIRST
        self._sides, self._before = sides, (stamp, joints)
        left, right = (
            sum(self._rate(name, joints, before, stamp - then) for name in side) / len(side)
            for side in sides
        )
        if not abs(left) + abs(right) < _FASTEST:
            return _FIRST if not before else Outcome(False, "holds no angle and no rate")
        radius, track = self._settings.wheel_radius, self._settings.track_width
        assert radius and track
        speed, turn = 0.5 * radius * (left + right), radius * (right - left) / track
        twist = TwistReading((speed, NAN, NAN), (NAN, NAN, turn), MISSING, MISSING)
        self._twist = MotionReading("", "", None, twist)
        return super().collect(stamp, self._twist)

    def fuse(self, stamp: float, reading: Any) -> Outcome | None:
        """Fuse the mean twist."""
        assert self._twist is not None
        return super().fuse(stamp, self._twist)

    def _rate(self, name: str, joints: Any, before: Any, elapsed: float) -> float:
        """Return a joint's mean rate. Angles lose no count, so they come first."""
        sign, name = -1.0 if name.startswith("-") else 1.0, name.lstrip("-")
        (angle, rate), (earlier, _) = joints[name], before.get(name, (NAN, NAN))
        turned = angle - earlier
        self._counts = self._counts or abs(turned) > 0.0
        if math.isnan(turned) or not (self._counts or math.isnan(rate)):
            return float(sign * rate)
        if max(abs(angle), abs(earlier)) <= math.tau:  # They may wrap.
            expected = 0.0 if math.isnan(rate) else rate * elapsed
            turned = expected + math.remainder(turned - expected, math.tau)
        return float(sign * turned / elapsed)


def _on_side(joints: Any, side: re.Pattern[str]) -> list[str]:
    names = [name for name in joints if side.search(name.lower()) and not _NO_WHEEL.search(name)]
    return [name for name in names if "wheel" in name.lower()] or names
