"""What a hypothesis makes of one channel."""

import math
from enum import IntEnum
from typing import NamedTuple

from kalman_ros.inertial.ekf.thresholds import SURPRISE

_MEMORY = 15.0  # s over which a channel that is left out is compared with the estimate
_ERROR_LIFE = 1.0  # s for which an error of the estimate lasts
_ROUND = (1.0, -1.0, math.pi / 180.0, -math.pi / 180.0)  # gains that a sign or a unit gives
_CREEP = 0.1  # m/s that a robot which is stuck may seem to have
_NEAR = 0.15  # of such a gain


class Use(IntEnum):
    """How a channel's readings count."""

    FUSED = 0
    LEFT_OUT = 1
    SHIFTED = 2
    """Its positions have jumped, so only the change between them is fused."""


class Verdict(NamedTuple):
    """One channel's standing."""

    use: Use = Use.FUSED
    gain: float = 1.0
    """The truth over its reading."""
    since: float = -math.inf
    offences: int = 0
    """How often it has been left out."""

    @property
    def disbelieved(self) -> bool:
        """Whether its readings do not say where the robot is or how it moves."""
        return self.use is not Use.FUSED or not self.gain


class Regression(NamedTuple):
    """Fading sums over time, of readings z and of what the estimate expected, h."""

    time: float = 0.0
    z: float = 0.0
    h: float = 0.0
    zz: float = 0.0
    zh: float = 0.0
    hh: float = 0.0
    doubt: float = 0.0
    """Of the variance of h."""

    def plus(self, z: float, h: float, variance: float, seconds: float) -> "Regression":
        """Return the sums with one more reading."""
        keep, terms = math.exp(-seconds / _MEMORY), (1.0, z, h, z * z, z * h, h * h, variance)
        return Regression(*(keep * a + seconds * b for a, b in zip(self, terms, strict=True)))

    def agrees(self) -> bool:
        """Return whether the readings have followed what was expected."""
        return self.zz - 2.0 * self.zh + self.hh < (2.0 * _NEAR) ** 2 * self.hh

    def gain(self, biased: bool) -> float | None:
        """Return g in h = g z, plus a constant if ``biased``, if it clearly is not 1."""
        time, z, h, zz, zh, hh, doubt = self
        if biased and time:
            zz, zh, hh = zz - z * z / time, zh - z * h / time, hh - h * h / time
        if not (time > _ERROR_LIFE and zz > 1e-9):
            return None
        gain = zh / zz
        error = math.sqrt(max(hh - gain * zh + doubt, 0.0) / zz * _ERROR_LIFE / time)
        if abs(gain - 1.0) < SURPRISE * error + _NEAR:
            return None
        if abs(gain) < SURPRISE * error:
            return 0.0 if error < _NEAR and hh < time * _CREEP**2 and not biased else None
        return next((g for g in _ROUND if abs(gain / g - 1.0) < _NEAR + error / abs(g)), gain)
