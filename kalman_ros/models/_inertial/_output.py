"""From the state at the IMU to the pose and twist of ``base_link``."""

import math

import numpy as np

from kalman_ros._accelerate import entry
from kalman_ros._types import Array
from kalman_ros.models._inertial import _layout as at
from kalman_ros.models._inertial._observations import mounting
from kalman_ros.models._inertial._so3 import about_z, matrix, multiply, skew

NAMES = ("x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz")
NAMES += ("roll_rate", "pitch_rate", "yaw_rate")


@entry(
    "Tuple((float64[::1], float64[:, ::1]))"
    "(float64[::1], float64[:, ::1], float64[::1], float64[::1], boolean, boolean, int64)"
)
def describe(
    x: Array, P: Array, aux: Array, lever: Array, remount: bool, has_gyro: bool, clock: int
) -> tuple[Array, Array]:
    """Return the values of `NAMES`, then x, y, z and yaw in odom; and the former's covariance.

    Args:
        x: The state.
        P: Its covariance.
        aux: The rest of the state.
        lever: Where base_link is in the body frame.
        remount: Whether base_link points along the direction of travel, not the body's x.
        has_gyro: Whether the angular rate comes from a gyro.
        clock: The index of a negative delay by which the state was advanced, or -1.
    """
    q = aux[at.QUATERNION]
    body = matrix(q)
    R = matrix(multiply(q, mounting(x))) if remount else body
    to_base = R.T @ body
    arm = body @ lever
    rate = aux[at.RATE] if has_gyro else x[at.TURN_RATE]
    own = x[at.VELOCITY] @ R + to_base @ (skew(rate) @ lever)
    yaw = math.atan2(R[1, 0], R[0, 0])

    values = np.empty(16)
    values[0:3] = x[at.POSITION] + arm
    values[3] = math.atan2(R[2, 1], R[2, 2])
    values[4] = math.atan2(-R[2, 0], math.hypot(R[0, 0], R[1, 0]))
    values[5] = yaw
    values[6:9] = own
    values[9:12] = to_base @ rate
    values[12:15] = aux[at.ODOM_POSITION] + about_z(aux[at.ODOM_TURN]) @ arm
    values[15] = yaw + aux[at.ODOM_TURN]

    J = np.zeros((12, x.size))
    J[0:3, at.POSITION] = J[3:6, at.ATTITUDE] = np.eye(3)
    J[0:3, at.ATTITUDE] = -skew(arm)
    J[6:9, at.VELOCITY] = R.T
    if has_gyro:
        J[9:12, at.GYRO_BIAS] = -to_base
    else:
        J[9:12, at.TURN_RATE] = to_base
    if remount:
        J[3:6, at.MOUNTING] = R[:, 1:]
        J[6:9, at.MOUNTING] = skew(own)[:, 1:]
    if clock >= 0:
        J[0:3, clock] = -x[at.VELOCITY]
    covariance = J @ P @ J.T
    return values, 0.5 * (covariance + covariance.T)
