"""``sensor_msgs/Imu``, as in REP 145."""

from collections.abc import Sequence
from struct import Struct
from typing import Any, NamedTuple

from kalman_ros._rotations import Quaternion
from kalman_ros.sensors import _kind
from kalman_ros.sensors._cleaning import (
    MISSING,
    UNMEASURED,
    Vector,
    angle_variances,
    bounded,
    read_variances,
    unit_quaternion,
)

# Beyond the range of any part, even one that reports degrees per second.
_MAX_RATE = 5000.0
_MAX_ACCELERATION = 500.0


class ImuReading(NamedTuple):
    """One IMU sample in the sensor's frame. NaN: not measured, or an unknown variance."""

    frame: str
    rate: Vector
    acceleration: Vector
    """Specific force: +g upwards at rest."""
    orientation: Quaternion | None
    rate_variance: Vector
    acceleration_variance: Vector
    orientation_variance: Vector
    """Of roll, pitch and yaw. Infinite for an angle that was not measured."""


def _numbers(message: Any) -> Sequence[float]:
    return (
        *_kind.xyzw(message.orientation),
        *_kind.diagonal(message.orientation_covariance, 3),
        *_kind.xyz(message.angular_velocity),
        *_kind.diagonal(message.angular_velocity_covariance, 3),
        *_kind.xyz(message.linear_acceleration),
        *_kind.diagonal(message.linear_acceleration_covariance, 3),
    )


def _part(numbers: Sequence[float], limit: float) -> tuple[Vector, Vector]:
    x, y, z, var_x, var_y, var_z = numbers
    if var_x == -1.0:
        return MISSING, MISSING
    mask, variances = read_variances(var_x, var_y, var_z, UNMEASURED)
    return bounded(x * mask[0], y * mask[1], z * mask[2], limit), variances


def _reading(frame: str, numbers: Sequence[float]) -> ImuReading | None:
    rate, rate_variance = _part(numbers[7:13], _MAX_RATE)
    acceleration, acceleration_variance = _part(numbers[13:19], _MAX_ACCELERATION)
    orientation = None if numbers[4] == -1.0 else unit_quaternion(*numbers[:4])
    if orientation is None and rate == MISSING and acceleration == MISSING:
        return None
    variance = MISSING if orientation is None else angle_variances(*numbers[4:7])
    return ImuReading(
        frame, rate, acceleration, orientation, rate_variance, acceleration_variance, variance
    )


KIND = _kind.Kind(
    type="sensor_msgs/msg/Imu",
    fields=_kind.ANGLE_FIELDS + _kind.RATE_FIELDS + _kind.ACCELERATION_FIELDS,
    default_fields=_kind.RATE_FIELDS + _kind.ACCELERATION_FIELDS,
    numbers=_numbers,
    layout=Struct(f"<4d{_kind.DIAGONAL_3}3d{_kind.DIAGONAL_3}3d{_kind.DIAGONAL_3}"),
    reading=_reading,
)
