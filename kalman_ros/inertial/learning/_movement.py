"""Whether a sensor's twists show motion."""

import math
from collections.abc import Sequence

from kalman_ros.inertial.ekf import Rewindable

_WINDOW = 1.0  # s
_ONE_WAY = 0.8  # the share of all travel in a window that must be net: noise cancels out
_SLOWEST = 0.004  # m/s: an encoder that counts no faster is at rest


class Movement(Rewindable):
    """No variance is needed: motion, however slow, keeps its sign."""

    def __init__(self) -> None:
        self._until = -math.inf
        self._window: tuple[tuple[float, complex, float], ...] = ()
        self._exact = False  # whether it has read nothing but zero for a whole window

    def note(self, stamp: float, velocity: Sequence[float], rate: float, count: float) -> bool:
        """Take a twist and the distance of one encoder count. Return whether it moves."""
        x, y, rate = (0.0 if math.isnan(v) else v for v in (*velocity[:2], rate))
        window = self._window
        while window and window[0][0] <= stamp - _WINDOW:
            window = window[1:]
        window = self._window = (*window, (stamp, complex(x, y), rate))
        if not (x or y or rate):
            if not self._exact and stamp - window[0][0] > 0.5 * _WINDOW:
                self._exact = not any(v or w for _, v, w in window)
        elif stamp > self._until - 0.4 * _WINDOW:
            _, velocities, rates = zip(*window, strict=True)
            busy = self._exact and sum(bool(v or w) for _, v, w in window) > _ONE_WAY * len(window)
            if busy or _one_way(velocities) or _one_way(rates):
                self._until = stamp + max(0.5 * _WINDOW, count / _SLOWEST)
        return stamp < self._until


def _one_way(values: Sequence[complex]) -> bool:
    return abs(sum(values)) > _ONE_WAY * sum(map(abs, values))
