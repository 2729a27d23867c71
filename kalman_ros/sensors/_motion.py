"""``nav_msgs/Odometry``, and the stamped Pose and Twist messages."""

from collections.abc import Sequence
from struct import Struct
from typing import Any, NamedTuple

from kalman_ros.common import Quaternion
from kalman_ros.sensors import _kind
from kalman_ros.sensors._cleaning import (
    MISSING,
    UNMEASURED,
    UNMEASURED_POSITION,
    Vector,
    angle_variances,
    bounded,
    correlation,
    measured,
    unit_quaternion,
)

_MAX_POSITION = 1e8  # m: holds Earth-centred and UTM coordinates
_MAX_SPEED = 1e3  # m/s
_MAX_RATE = 100.0  # rad/s

_POSE_FIELDS = _kind.POSITION_FIELDS + _kind.ANGLE_FIELDS
_TWIST_FIELDS = _kind.VELOCITY_FIELDS + _kind.RATE_FIELDS
_POSE_LAYOUT = "7d2d32x2d48x" + "d48x" * 3 + "d"  # the pose; xx, xy, yx, yy; the other variances
_TWIST_LAYOUT = "6d" + _kind.DIAGONAL_6
_POSE_SIZE = 15


class PoseReading(NamedTuple):
    """A pose. NaN: not measured, or an unknown variance."""

    position: Vector
    orientation: Quaternion | None
    position_variance: Vector
    correlation: float
    """Of the errors in x and y."""
    orientation_variance: Vector
    """Of roll, pitch and yaw. Infinite for an angle that was not measured."""


class TwistReading(NamedTuple):
    """A velocity and an angular rate. NaN: not measured, or an unknown variance."""

    velocity: Vector
    rate: Vector
    velocity_variance: Vector
    rate_variance: Vector
    disowned: tuple[float, float] | None = None
    """The forward speed and the yaw rate as sent, if a huge variance has made either NaN."""


class MotionReading(NamedTuple):
    """What one message holds of a pose and a twist."""

    frame: str
    """The frame that moves, or "" if the message does not name it."""
    parent: str
    """The frame that the pose is in."""
    pose: PoseReading | None
    twist: TwistReading | None


def _pose_numbers(pose: Any, covariance: Sequence[float] = (0.0,) * 36) -> Sequence[float]:
    terms = (float(covariance[i]) for i in (0, 1, 6, 7, 14, 21, 28, 35))
    return (*_kind.xyz(pose.position), *_kind.xyzw(pose.orientation), *terms)


def _twist_numbers(twist: Any, covariance: Sequence[float] = (0.0,) * 36) -> Sequence[float]:
    return (*_kind.xyz(twist.linear), *_kind.xyz(twist.angular), *_kind.diagonal(covariance, 6))


def _pose(numbers: Sequence[float]) -> PoseReading | None:
    xx, xy, yx, yy, zz, roll, pitch, yaw = numbers[7:] or (0.0,) * 8
    position, variance = measured(numbers[:3], (xx, yy, zz), _MAX_POSITION, UNMEASURED_POSITION)
    orientation = unit_quaternion(*numbers[3:7])
    if orientation is None and position == MISSING:
        return None
    angles = angle_variances(roll, pitch, yaw)
    return PoseReading(position, orientation, variance, correlation(variance, xy, yx), angles)


def _twist(numbers: Sequence[float]) -> TwistReading | None:
    variances = numbers[6:] or (0.0,) * 6
    velocity, velocity_variance = measured(numbers[:3], variances[:3], _MAX_SPEED, UNMEASURED)
    rate, rate_variance = measured(numbers[3:6], variances[3:], _MAX_RATE, UNMEASURED)
    disowned = None
    if variances[0] >= UNMEASURED or variances[5] >= UNMEASURED:
        forward, turn, _ = bounded(numbers[0], numbers[5], 0.0, _MAX_RATE)
        disowned = (forward, turn)
    elif velocity == MISSING and rate == MISSING:
        return None
    return TwistReading(velocity, rate, velocity_variance, rate_variance, disowned)


def _pose_reading(parent: str, numbers: Sequence[float]) -> MotionReading | None:
    pose = _pose(numbers)
    return None if pose is None else MotionReading("", parent, pose, None)


def _twist_reading(frame: str, numbers: Sequence[float]) -> MotionReading | None:
    twist = _twist(numbers)
    return None if twist is None else MotionReading(frame, "", None, twist)


def _odometry_reading(parent: str, child: str, numbers: Sequence[float]) -> MotionReading | None:
    pose, twist = _pose(numbers[:_POSE_SIZE]), _twist(numbers[_POSE_SIZE:])
    return None if pose is None and twist is None else MotionReading(child, parent, pose, twist)


def _odometry_numbers(message: Any) -> Sequence[float]:
    pose, twist = message.pose, message.twist
    return (
        *_pose_numbers(pose.pose, pose.covariance),
        *_twist_numbers(twist.twist, twist.covariance),
    )


ODOMETRY = _kind.Kind(
    type="nav_msgs/msg/Odometry",
    fields=_POSE_FIELDS + _TWIST_FIELDS,
    default_fields=("vx", "vy", "yaw_rate"),
    numbers=_odometry_numbers,
    layout=Struct("<" + _POSE_LAYOUT + _TWIST_LAYOUT),
    reading=_odometry_reading,
    prefix="child_frame_id",
)
POSE = _kind.Kind(
    type="geometry_msgs/msg/PoseStamped",
    fields=_POSE_FIELDS,
    default_fields=_POSE_FIELDS,
    numbers=lambda message: _pose_numbers(message.pose),
    layout=Struct("<7d"),
    reading=_pose_reading,
)
POSE_WITH_COVARIANCE = _kind.Kind(
    type="geometry_msgs/msg/PoseWithCovarianceStamped",
    fields=_POSE_FIELDS,
    default_fields=_POSE_FIELDS,
    numbers=lambda message: _pose_numbers(message.pose.pose, message.pose.covariance),
    layout=Struct("<" + _POSE_LAYOUT),
    reading=_pose_reading,
)
TWIST = _kind.Kind(
    type="geometry_msgs/msg/TwistStamped",
    fields=_TWIST_FIELDS,
    default_fields=_TWIST_FIELDS,
    numbers=lambda message: _twist_numbers(message.twist),
    layout=Struct("<6d"),
    reading=_twist_reading,
)
TWIST_WITH_COVARIANCE = _kind.Kind(
    type="geometry_msgs/msg/TwistWithCovarianceStamped",
    fields=_TWIST_FIELDS,
    default_fields=_TWIST_FIELDS,
    numbers=lambda message: _twist_numbers(message.twist.twist, message.twist.covariance),
    layout=Struct("<" + _TWIST_LAYOUT),
    reading=_twist_reading,
)
