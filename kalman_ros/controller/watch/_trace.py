"""The recent values of one quantity, and how two sources of it are compared."""

import math
from collections import deque

import numpy as np

TICK = 0.1
"""Seconds between two looks at all sources."""
_LATE = 3
"""Ticks by which one source may be behind another."""
_BOX = 8
"""Ticks in each of the three spans that show a change of speed: about the time to set off."""
SPAN = 3 * _BOX + 2 * _LATE
"""Ticks until an event has left all comparisons."""
_STEP = np.repeat([1.0, -2.0, 1.0], _BOX) / _BOX
_MEMORY = 10.0
"""Seconds in which evidence fades."""
FADE = math.exp(-TICK / _MEMORY)


class Trace:
    """One value for each tick, since its source last fell silent."""

    def __init__(self) -> None:
        self.values: deque[float] = deque(maxlen=SPAN)
        self.total = 0.0
        """Its integral over the last seconds."""

    def add(self, value: float | None) -> None:
        """Take this tick's value, or None if the source is silent."""
        self.total = FADE * self.total + TICK * (value or 0.0)
        if value is None:
            self.values.clear()
        else:
            self.values.append(value)

    def __bool__(self) -> bool:
        return len(self.values) > 2 * _LATE

    @property
    def middle(self) -> float:
        """The value in the middle of `recent`."""
        return self.values[-1 - _LATE] if self else 0.0

    @property
    def recent(self) -> list[float]:
        """The values that another source's `middle` may belong to."""
        return list(self.values)[-1 - 2 * _LATE :]

    def beyond(self, other: "Trace", ratio: float) -> float:
        """Return by how much this shows motion that the other, times ``ratio``, does not."""
        if not (self and other):
            return 0.0
        recent = other.recent
        return outside(self.middle, ratio * min(recent), ratio * max(recent))

    def step(self) -> float | None:
        """Return the size of a recent step in the values. An offset or a steady drift has none."""
        values = list(self.values)[-len(_STEP) :]
        return float(_STEP @ values) if len(values) == len(_STEP) else None

    def roughness(self) -> float:
        """Return the standard deviation of the second differences, with motion left out."""
        return 1.48 * float(np.median(np.abs(np.diff(self.values, 2))))


def outside(value: float, low: float, high: float) -> float:
    """Return how far a value is outside the range that holds 0, ``low`` and ``high``."""
    return max(value - max(high, 0.0), min(low, 0.0) - value, 0.0)
