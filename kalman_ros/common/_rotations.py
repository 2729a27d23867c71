"""Rotations in ROS's conventions: quaternions are x, y, z, w; angles are roll, pitch, yaw."""

import math
from collections.abc import Sequence

import numpy as np
from transforms3d import euler, quaternions

from kalman_ros.common._types import Array

Quaternion = tuple[float, float, float, float]

UNKNOWN_ANGLE = math.pi**2 / 3.0
"""The variance of an angle that could be anything."""


def wrap(angle: float) -> float:
    """Return the same angle in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


def quaternion_from_euler(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Return the quaternion of Rz(yaw) Ry(pitch) Rx(roll)."""
    # Written out because it runs for every output: transforms3d takes five times as long.
    cr, sr = math.cos(0.5 * roll), math.sin(0.5 * roll)
    cp, sp = math.cos(0.5 * pitch), math.sin(0.5 * pitch)
    cy, sy = math.cos(0.5 * yaw), math.sin(0.5 * yaw)
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def matrix_from_quaternion(quaternion: Sequence[float]) -> Array:
    """Return the rotation matrix of a quaternion of any length."""
    x, y, z, w = quaternion
    return np.asarray(quaternions.quat2mat((w, x, y, z)), dtype=float)


def quaternion_from_matrix(matrix: Array) -> Quaternion:
    """Return the unit quaternion of a rotation matrix."""
    return quaternion_from_euler(*euler_from_matrix(matrix))


def matrix_from_euler(roll: float, pitch: float, yaw: float) -> Array:
    """Return Rz(yaw) Ry(pitch) Rx(roll)."""
    # Written out, so that it can be traced with a user's model.
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a), math.sin(a)) for a in (roll, pitch, yaw))
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def euler_from_matrix(matrix: Array) -> tuple[float, float, float]:
    """Return roll, pitch and yaw."""
    roll, pitch, yaw = euler.mat2euler(matrix)
    return roll, pitch, yaw


def euler_from_quaternion(quaternion: Sequence[float]) -> tuple[float, float, float]:
    """Return roll, pitch and yaw."""
    return euler_from_matrix(matrix_from_quaternion(quaternion))
