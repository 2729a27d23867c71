"""``sensor_msgs/NavSatFix``, and ``gps_msgs/GPSFix``, which has the same fields among its own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from struct import Struct
from typing import Any, NamedTuple

from kalman_ros.sensors import _kind
from kalman_ros.sensors._cleaning import (
    MISSING,
    NAN,
    UNMEASURED_POSITION,
    Vector,
    correlation,
    read_variances,
)

_STATUS_NO_FIX = -1
_CORRECTED = (2, 19, 20)  # a base station's; and in gps_msgs, RTK's fix and float
_WORST = 1e10  # m^2: more would only cost precision
_ALTITUDES = (-12e3, 100e3)  # m: from the deepest trench to the edge of space


class FixReading(NamedTuple):
    """One position fix. NaN: no altitude, or an unknown variance."""

    frame: str
    latitude: float
    longitude: float
    altitude: float
    variance: Vector
    """East, north and up."""
    correlation: float
    """Of the errors to the east and to the north."""
    corrected: bool
    """Whether a base station corrects it, as in RTK."""
    placeholder: bool = False
    """Whether it stated a huge, round variance, which may mean "unknown"."""


def _numbers(message: Any) -> Sequence[float]:
    covariance = [float(message.position_covariance[i]) for i in (0, 1, 3, 4, 8)]
    position = (message.latitude, message.longitude, message.altitude)
    return (*position, *covariance)


def _reading(frame: str, status: int, numbers: Sequence[float]) -> FixReading | None:
    latitude, longitude, altitude, east, east_north, north_east, north, up = numbers
    # Only -1 says that there is no fix: -2 is what a driver sends if it never sets the status.
    on_earth = abs(latitude) <= 90.0 and abs(longitude) <= 360.0
    if status == _STATUS_NO_FIX or not on_earth or latitude == longitude == 0.0:
        return None
    mask, variance = read_variances(east, north, up, UNMEASURED_POSITION)
    huge = mask[0] != 1.0 or mask[1] != 1.0
    placeholder = huge and 0.0 < east == north < math.inf and _is_round(east)
    if huge:
        meant = not placeholder and all(0.0 < v < math.inf for v in (east, north))
        worst = min(max(east, north), _WORST)
        mask, variance = (1.0, 1.0, 1.0), (worst, worst, 4.0 * worst) if meant else MISSING
    altitude = altitude if mask[2] == 1.0 and _ALTITUDES[0] < altitude < _ALTITUDES[1] else NAN
    lean = correlation(variance, east_north, north_east)
    corrected = status in _CORRECTED
    return FixReading(frame, latitude, longitude, altitude, variance, lean, corrected, placeholder)


def _is_round(variance: float) -> bool:
    """Return whether it is a number such as 99999 or 1e6."""
    return abs(math.remainder(math.log10(variance), 1.0)) < 1e-4


KIND = _kind.Kind(
    type="sensor_msgs/msg/NavSatFix",
    fields=_kind.POSITION_FIELDS,
    default_fields=_kind.POSITION_FIELDS,
    numbers=_numbers,
    layout=Struct("<3d2d8x2d24xd"),
    reading=_reading,
    prefix="status",
)
DETAILED = replace(KIND, type="gps_msgs/msg/GPSFix", layout=None)
