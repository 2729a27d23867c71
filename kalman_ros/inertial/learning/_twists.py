"""What a sensor's twists show of their own errors."""

import math

from kalman_ros.inertial.ekf import Rewindable

_SKID = (0.015, 0.15, 0.04)  # share of a turn that is missed: on tiles, on tracks, by a camera
_TURNED = 0.3  # rad in `Skid.LIFE` seconds, from which a misfit says something of that
_MEMORY = 20  # readings


class Skid(Rewindable):
    """How far wheels misjudge one turn, as another sensor of the yaw rate shows."""

    LIFE = 2.0
    """The seconds for which the ground makes them misjudge it in the same way."""

    def __init__(self, skids: bool) -> None:
        self._limit = _SKID[1] if skids else _SKID[2]
        self._power = (0.5 * self._limit) ** 2
        self._rate = self._missed = self._turned = 0.0

    @property
    def most(self) -> float:
        """The share that is no sign of a fault."""
        return min(2.5 * max(math.sqrt(self._power), 2.0 * _SKID[0]), self._limit)

    def variance(self, rate: float, duration: float) -> float:
        """Return that of a yaw rate. It falls slowly, so that errors of timing cancel."""
        self._rate = max(rate, self._rate * math.exp(-duration / self.LIFE))
        return max(self._power, _SKID[0] ** 2) * self._rate**2

    def learn(self, innovation: float, rate: float, duration: float) -> None:
        """Take what a yaw rate missed."""
        keep = math.exp(-duration / self.LIFE)
        self._missed = keep * self._missed + innovation * duration
        self._turned = keep * self._turned + abs(rate) * duration
        if self._turned > _TURNED:
            seen = min(2.0 * (self._missed / self._turned) ** 2, self._limit**2)
            self._power += (1.0 - keep) * (seen - self._power)


class Jitter(Rewindable):
    """The white noise of a fast sensor's readings, from their second differences."""

    def __init__(self) -> None:
        self._last = self._before = math.nan
        self._variance = 0.0

    def variance(self, value: float) -> float:
        """Take a reading, and return the variance."""
        bend = value - 2.0 * self._last + self._before
        self._last, self._before = value, self._last
        if not math.isnan(bend):
            self._variance += (bend * bend / 6.0 - self._variance) / _MEMORY
        return self._variance
