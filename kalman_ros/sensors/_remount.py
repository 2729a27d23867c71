"""Turn the reading of a sensor on a joint into what it would read had the joint stayed put.

*Home* is the sensor's frame with the joints as they were first seen. It is fixed to the robot.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import Array, matrix_from_quaternion, quaternion_from_matrix
from kalman_ros.sensors._cleaning import NAN, Vector
from kalman_ros.sensors._fix import FixReading
from kalman_ros.sensors._frames import Mount
from kalman_ros.sensors._imu import ImuReading
from kalman_ros.sensors._magnetic import MagneticReading
from kalman_ros.sensors._motion import MotionReading, PoseReading, TwistReading

_METRES_PER_DEGREE = 111.2e3  # on the mean sphere, which is exact enough for a joint's reach
_SLIGHT = 0.05  # the share of an axis that may come from one that was not measured


class Displacement(NamedTuple):
    """The sensor's pose and twist in its home frame."""

    pose: Mount
    velocity: Array
    rate: Array

    @classmethod
    def between(cls, before: Mount, after: Mount, elapsed: float) -> "Displacement":
        """Return the later pose, with the twist that leads to it."""
        *axis, w = quaternion_from_matrix(after.rotation @ before.rotation.T)
        sine = math.hypot(*axis)
        angle = 2.0 * math.copysign(math.atan2(sine, abs(w)), w)
        rate = np.array(axis) * (angle / (sine * elapsed) if sine else 0.0)
        return cls(after, (after.translation - before.translation) / elapsed, rate)


def remount(reading: Any, moved: Displacement, home: Callable[[], tuple[Array, Array]]) -> Any:
    """Return a reading of any kind but an IMU's, as from the home frame.

    ``home`` gives the estimate of that frame's rotation in the world and of its angular rate,
    for readings that do not hold them.
    """
    if isinstance(reading, MagneticReading):
        return reading._replace(direction=_turned(moved.pose.rotation, reading.direction))
    if isinstance(reading, FixReading):
        east, north, up = (home()[0] @ moved.pose.translation).tolist()
        parallel = max(math.cos(math.radians(reading.latitude)), 1e-6)
        return reading._replace(
            latitude=reading.latitude - north / _METRES_PER_DEGREE,
            longitude=reading.longitude - east / (_METRES_PER_DEGREE * parallel),
            altitude=reading.altitude - up,
        )
    if isinstance(reading, MotionReading):
        return reading._replace(
            pose=reading.pose and _pose(reading.pose, moved.pose, home),
            twist=reading.twist and _twist(reading.twist, moved, home),
        )
    return reading


class ImuRemounter:
    """Does the same for one IMU, whose accelerometer feels the joint's changes of velocity."""

    def __init__(self) -> None:
        self._stamp, self._velocity = -math.inf, np.zeros(3)

    def remount(self, stamp: float, reading: ImuReading, moved: Displacement) -> ImuReading:
        """Return the next reading as from the home frame."""
        R, offset = moved.pose
        rate = _turned(R, reading.rate) - moved.rate
        known = np.nan_to_num(rate)
        velocity = moved.velocity + np.cross(known, offset)  # over that of the home frame
        felt = np.cross(known, velocity)
        if stamp > self._stamp:
            felt += (velocity - self._velocity) / (stamp - self._stamp)
        self._stamp, self._velocity = stamp, velocity
        orientation = reading.orientation and quaternion_from_matrix(
            matrix_from_quaternion(reading.orientation) @ R.T
        )
        force = _turned(R, reading.acceleration) - felt
        return reading._replace(
            rate=_vector(rate), acceleration=_vector(force), orientation=orientation
        )


def _pose(pose: PoseReading, moved: Mount, home: Callable[[], tuple[Array, Array]]) -> PoseReading:
    if pose.orientation is None:
        return pose._replace(position=_vector(pose.position - home()[0] @ moved.translation))
    R = matrix_from_quaternion(pose.orientation) @ moved.rotation.T
    position = _vector(pose.position - R @ moved.translation)
    return pose._replace(position=position, orientation=quaternion_from_matrix(R))


def _twist(
    twist: TwistReading, moved: Displacement, home: Callable[[], tuple[Array, Array]]
) -> TwistReading:
    R, offset = moved.pose
    rate = _turned(R, twist.rate) - moved.rate
    known = np.where(np.isnan(rate), home()[1], rate) if np.isnan(rate).any() else rate
    velocity = _turned(R, twist.velocity) - moved.velocity - np.cross(known, offset)
    linear, angular = (_turned(R * R, v) for v in (twist.velocity_variance, twist.rate_variance))
    return TwistReading(_vector(velocity), _vector(rate), linear, angular)


def _turned(matrix: Array, values: Sequence[float]) -> Vector:
    """Return the product, with NaN only where what was not measured would matter."""
    unknown = np.isnan(values)
    spoilt = abs(matrix) @ unknown > _SLIGHT
    return _vector(np.where(spoilt, NAN, matrix @ np.where(unknown, 0.0, values)))


def _vector(values: Array) -> Vector:
    x, y, z = values.tolist()
    return x, y, z
