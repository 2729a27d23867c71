"""Rotation kernels. Quaternions are x, y, z, w."""

import math

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled._accelerate import kernel


@kernel
def skew(v: Array) -> Array:
    """Return the matrix of the cross product with ``v``."""
    x, y, z = v[0], v[1], v[2]
    return np.array(((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0)))


@kernel
def exp(angle: Array) -> Array:
    """Return the quaternion of a rotation vector."""
    x, y, z = angle[0], angle[1], angle[2]
    norm = math.sqrt(x * x + y * y + z * z)
    scale = math.sin(0.5 * norm) / norm if norm > 0.0 else 0.5
    return np.array((scale * x, scale * y, scale * z, math.cos(0.5 * norm)))


@kernel
def log(q: Array) -> Array:
    """Return the shortest rotation vector of a unit quaternion."""
    norm = math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2])
    scale = 2.0 * math.atan2(norm, abs(q[3])) / norm if norm > 0.0 else 2.0
    return q[:3] * math.copysign(scale, q[3])


@kernel
def multiply(a: Array, b: Array) -> Array:
    """Return the product of two quaternions, at unit length."""
    ax, ay, az, aw = a[0], a[1], a[2], a[3]
    bx, by, bz, bw = b[0], b[1], b[2], b[3]
    x = aw * bx + ax * bw + ay * bz - az * by
    y = aw * by - ax * bz + ay * bw + az * bx
    z = aw * bz + ax * by - ay * bx + az * bw
    w = aw * bw - ax * bx - ay * by - az * bz
    norm = math.sqrt(x * x + y * y + z * z + w * w)
    return np.array((x / norm, y / norm, z / norm, w / norm))


@kernel
def inverse(q: Array) -> Array:
    """Return the opposite rotation."""
    return np.array((-q[0], -q[1], -q[2], q[3]))


@kernel
def matrix(q: Array | list[float]) -> Array:
    """Return the rotation matrix of a unit quaternion."""
    x, y, z, w = q[0], q[1], q[2], q[3]
    return np.array(
        (
            (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - z * w), 2.0 * (x * z + y * w)),
            (2.0 * (x * y + z * w), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - x * w)),
            (2.0 * (x * z - y * w), 2.0 * (y * z + x * w), 1.0 - 2.0 * (x * x + y * y)),
        )
    )


@kernel
def about_z(angle: float) -> Array:
    """Return the matrix of a turn about the vertical."""
    cosine, sine = math.cos(angle), math.sin(angle)
    return np.array(((cosine, -sine, 0.0), (sine, cosine, 0.0), (0.0, 0.0, 1.0)))


@kernel
def cross(a: Array, b: Array) -> Array:
    """Return the cross product, at a tenth of the cost of NumPy's."""
    ax, ay, az, bx, by, bz = a[0], a[1], a[2], b[0], b[1], b[2]
    return np.array((ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx))


@kernel
def apply(q: Array, v: Array) -> Array:
    """Return a vector rotated by a unit quaternion."""
    x, y, z, w, vx, vy, vz = q[0], q[1], q[2], q[3], v[0], v[1], v[2]
    a, b, c = 2.0 * (y * vz - z * vy), 2.0 * (z * vx - x * vz), 2.0 * (x * vy - y * vx)
    return np.array(
        (vx + w * a + y * c - z * b, vy + w * b + z * a - x * c, vz + w * c + x * b - y * a)
    )


@kernel
def turned(v: Array, angle: float) -> Array:
    """Return a vector turned about the vertical."""
    cosine, sine = math.cos(angle), math.sin(angle)
    return np.array((cosine * v[0] - sine * v[1], sine * v[0] + cosine * v[1], v[2]))
