"""Learn the size of one count of an encoder."""

import math

from kalman_ros.inertial.ekf import Rewindable

_FINER = 0.25  # of a count: no error of the stamps makes one seem so small
_COARSEST = 0.1  # m or rad: more is a glitch
_ROUNDING = 1e-4  # of a reading: what its digits and those of its stamps leave
_REMEMBERED = 3  # readings: a count of the left wheel, one of the right, and then neither

_Reading = tuple[float, float]  # a mean rate, and the time that it spans


class Resolution(Rewindable):
    """An encoder's readings step by whole counts, which is neither noise nor outlier.

    A slow wheel reads zero but for a count now and then. A faster one leaves a value and comes
    back to exactly that, as noise never does.
    """

    def __init__(self) -> None:
        self._from_zero = self._between = 0.0  # the least count that was seen in each way
        self._recent: tuple[_Reading, ...] = ((math.nan, math.nan),) * _REMEMBERED

    @property
    def step(self) -> float:
        """The travel of one count, or 0."""
        return self._from_zero or self._between

    def variance(self, rate: float, duration: float) -> float:
        """Take a mean speed or rate, and return the variance that the counting gives it.

        The reading that first reveals a count is exact, to undo that count having been believed.
        """
        known, now, recent = self.step, (rate, duration), self._recent
        before, last, travel = math.prod(recent[-2]), math.prod(recent[-1]), rate * duration
        count = 0.0 if before or travel else abs(last)
        if not last and math.isclose(before, travel, rel_tol=0.5):
            count = abs(travel)
        self._from_zero = _least(self._from_zero, count, abs(travel))
        if change := _apart(now, recent[-1]):
            returns = any(_apart(now, earlier) == 0.0 for earlier in recent[:-1])
            self._between = _least(self._between, change * returns, change)
        self._recent = (*recent[1:], now)
        return (min(known, self.step) / duration) ** 2


def _least(known: float, count: float, seen: float) -> float:
    """Return the least count, or 0 if what was seen shows that the known one came by chance."""
    if 0.0 < seen < _FINER * known:
        return 0.0
    return min(count, known or count) if 0.0 < count < _COARSEST else known


def _apart(one: _Reading, other: _Reading) -> float:
    """Return the travel between two readings, whether the driver times them or counts on a rate."""
    travel = math.prod(one)
    apart = min(abs(travel - math.prod(other)), abs(one[0] - other[0]) * one[1])
    return 0.0 if apart <= _ROUNDING * abs(travel) else apart
