"""Decide whether any sensor still supports the estimate."""

import math
from collections import deque
from collections.abc import Iterable
from operator import sub

# A controller must have stopped this long after the sensors did: the longer of the two counts.
_DEADLINE = 1.0  # s
_DEADLINE_PERIODS = 3.0  # of the fastest sensor
_REACTION = 0.6  # s of that which are left to readers: lqg_node's timeout, and the links
_FIRST_PERIOD = 1.0  # s, until a second message shows the real one: a common GPS
_REMEMBERED = 12  # measurements from which a period is taken


class Support:
    """Knows when each sensor was last fused, and how often it usually is."""

    def __init__(self, sensors: Iterable[str], timeout: float | None) -> None:
        self._timeout = timeout
        self._stamps = {name: deque[float](maxlen=_REMEMBERED) for name in sensors}
        self._arrivals: dict[str, float] = {}
        self._last = -math.inf

    def note(self, sensor: str, stamp: float, arrival: float) -> None:
        """Count a measurement that was fused."""
        self._stamps[sensor].append(stamp)
        arrival = self._arrivals[sensor] = arrival if arrival > stamp else stamp  # a coarse clock
        if arrival > self._last:
            self._last = arrival

    def silence(self, now: float) -> float:
        """Return the seconds since any sensor was fused, or 0 while that gap can be bridged."""
        last, silence = self._last, now - self._last
        if self._timeout is not None:
            return silence if silence > self._timeout else 0.0
        if silence <= _DEADLINE - _REACTION:
            return 0.0
        # A fast sensor that had already failed does not rush the slow one that carries on.
        limits = ((self._limit(name), arrival) for name, arrival in self._arrivals.items())
        limit = min((limit for limit, arrival in limits if last - arrival <= limit), default=0.0)
        return silence if silence > limit else 0.0

    def _limit(self, sensor: str) -> float:
        stamps = sorted(set(self._stamps[sensor]))
        gaps = sorted(map(sub, stamps[1:], stamps))
        usual = gaps[: math.ceil(0.75 * len(gaps))]  # The longest may be dropouts.
        period = sum(usual) / len(usual) if usual else _FIRST_PERIOD
        return max(_DEADLINE, _DEADLINE_PERIODS * period) - _REACTION
