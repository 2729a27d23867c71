"""Make whole samples of an IMU's readings, of which any value may be missing."""

import math

import numpy as np

from kalman_ros.common import Quaternion
from kalman_ros.compiled import so3
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.ekf import Rewindable
from kalman_ros.sensors import ACCELERATION_FIELDS, RATE_FIELDS, ImuReading

_MAX_RATE, _MAX_FORCE = 2300.0, 160.0  # the full scale of common parts: in degrees a second, m/s^2
ALL_FRESH = (True,) * 6
_LIMITS = (_MAX_RATE,) * 3 + (_MAX_FORCE,) * 3
_HOLD = 0.5  # s for which a missing value is replaced by the last one


class GapFiller(Rewindable):
    """Replaces a missing value by the orientation's rate, by the last value, or by zero."""

    def __init__(self, settings: InertialSensorSettings) -> None:
        names = RATE_FIELDS + ACCELERATION_FIELDS
        self._wanted = tuple(name in (settings.fields or names) for name in names)
        self._wants_all = all(self._wanted)
        self.last: tuple[float, ...] = (0.0,) * 6
        self._seen: tuple[float, ...] = (-math.inf,) * 6
        self._whole_at = self._oriented_at = -math.inf
        self.fresh: tuple[bool, ...] = ALL_FRESH
        """Which of the six values were measured lately."""
        self.orientation: Quaternion | None = None
        """The latest one."""

    def borrow(self) -> None:
        """Take accelerations whatever the fields say, since they are another sensor's."""
        self._wanted = (*self._wanted[:3], True, True, True)
        self._wants_all = all(self._wanted)

    def fill(self, stamp: float, reading: ImuReading) -> tuple[float, ...]:
        """Return the three rates and the three forces."""
        values = reading.rate + reading.acceleration
        p, q, r, x, y, z = values
        if self._wants_all and math.hypot(p, q, r) < _MAX_RATE and math.hypot(x, y, z) < _MAX_FORCE:
            self.last, self._whole_at, self.fresh = values, stamp, ALL_FRESH
        else:
            self._mend(stamp, values, reading.orientation)
        if reading.orientation is not None:
            self._oriented_at, self.orientation = stamp, reading.orientation
        return self.last

    def _mend(self, stamp: float, values: tuple[float, ...], now: Quaternion | None) -> None:
        spare = [math.nan] * 6
        elapsed = stamp - self._oriented_at
        if now is not None and 0.0 < elapsed < _HOLD:
            turn = so3.multiply(so3.inverse(np.array(self.orientation)), np.array(now))
            spare[:3] = (so3.log(turn) / elapsed).tolist()
        seen, last = list(self._seen), list(self.last)
        for i, limit in enumerate(_LIMITS):
            value = values[i] if self._wanted[i] and abs(values[i]) < limit else spare[i]
            if abs(value) < limit:
                seen[i], last[i] = stamp, value
            elif stamp - max(seen[i], self._whole_at) >= _HOLD:
                last[i] = 0.0
        self._seen, self.last = tuple(seen), tuple(last)
        self.fresh = tuple(stamp - max(time, self._whole_at) < _HOLD for time in seen)
