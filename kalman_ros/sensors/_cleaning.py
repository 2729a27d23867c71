"""Tell measurements from what drivers send in their place."""

import math
from collections.abc import Sequence
from functools import lru_cache

from kalman_ros.common import Quaternion

Vector = tuple[float, float, float]
NAN = math.nan  # the only NaN that a reading may hold, so that equal readings have the same hash
MISSING: Vector = (NAN, NAN, NAN)

# Drivers mark a field as not measured with a variance such as 1e3, 99999 or 1e6.
UNMEASURED_POSITION = 9e4  # m^2: a deviation of 300 m
UNMEASURED = 100.0  # any other unit: a deviation of 10 rad, 10 m/s or 10 m/s^2
# Below this no sensor is telling the truth, so the noise counts as unknown.
_SMALLEST_VARIANCE = 1e-12


def bounded(x: float, y: float, z: float, limit: float) -> Vector:
    """Return the values, with NaN for each that is not finite or is beyond the limit."""
    return (
        x if -limit < x < limit else NAN,
        y if -limit < y < limit else NAN,
        z if -limit < z < limit else NAN,
    )


def measured(
    values: Sequence[float], variances: Sequence[float], limit: float, unmeasured: float
) -> tuple[Vector, Vector]:
    """Return three values (NaN: not measured) and their variances (NaN: unknown)."""
    (mask_x, mask_y, mask_z), cleaned = read_variances(*variances, unmeasured)
    x, y, z = values
    return bounded(x * mask_x, y * mask_y, z * mask_z, limit), cleaned


@lru_cache(maxsize=64)
def read_variances(x: float, y: float, z: float, unmeasured: float) -> tuple[Vector, Vector]:
    """Return 1 or NaN for each field that was or was not measured, and the known variances.

    A -1 marks its field as not measured where another variance is filled in. Any
    other variance that is not positive only means that the noise is unknown.
    """
    filled = x > 0.0 or y > 0.0 or z > 0.0

    def mask(variance: float) -> float:
        return NAN if unmeasured <= variance < math.inf or (filled and variance == -1.0) else 1.0

    def known(variance: float) -> float:
        return variance if _SMALLEST_VARIANCE < variance < unmeasured else NAN

    return (mask(x), mask(y), mask(z)), (known(x), known(y), known(z))


def correlation(variances: Sequence[float], xy: float, yx: float) -> float:
    """Return the correlation of x and y, or 0 if the covariance is not a valid one."""
    scale = math.sqrt(variances[0] * variances[1])
    return xy / scale if abs(xy) < 0.999 * scale and abs(xy - yx) < 1e-3 * scale else 0.0


def unit_quaternion(x: float, y: float, z: float, w: float) -> Quaternion | None:
    """Return the quaternion at unit length, or None if it is far from being a rotation."""
    norm = math.hypot(x, y, z, w)
    return (x / norm, y / norm, z / norm, w / norm) if 0.5 < norm < 2.0 else None


@lru_cache(maxsize=64)
def angle_variances(roll: float, pitch: float, yaw: float) -> Vector:
    """Return the variances of an orientation. NaN: unknown. Infinite: not measured."""
    mask, known = read_variances(roll, pitch, yaw, UNMEASURED)
    x, y, z = (v if m == 1.0 else math.inf for m, v in zip(mask, known, strict=True))
    return x, y, z
