"""Learn the size of one count of an encoder."""

import math

from kalman_ros.inertial.ekf import Rewindable

_FINER = 0.25  # of a count: no error of the stamps makes one seem so small
_COARSEST = 0.1  # m or rad: more is a glitch


class Resolution(Rewindable):
    """A slow wheel reads zero but for a count now and then, which is neither noise nor outlier."""

    def __init__(self) -> None:
        self.step = 0.0
        """The least travel that stood between two zeros, or on both sides of one; or 0."""
        self._before = self._last = math.nan

    def variance(self, rate: float, duration: float) -> float:
        """Take a mean speed or rate, and return the variance that the counting gives it.

        The zero that first reveals a count is exact, to undo that count having been believed.
        """
        known, travel = self.step, rate * duration
        count = 0.0 if self._before or travel else abs(self._last)
        if not self._last and math.isclose(self._before, travel, rel_tol=0.5):
            count = abs(travel)
        if 0.0 < abs(travel) < _FINER * known:  # So those zeros came by chance.
            known = self.step = 0.0
        elif 0.0 < count < _COARSEST:
            self.step = min(count, self.step or count)
        self._before, self._last = self._last, travel
        return (min(known, self.step) / duration) ** 2
