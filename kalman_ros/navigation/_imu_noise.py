"""Measure an IMU's noise from its own samples."""

import numpy as np

from kalman_ros._types import Array
from kalman_ros.navigation._part import Part

BLOCK = 0.1  # s: vibration averages out over a block, and manoeuvres barely show in one
BLOCKS_KEPT = 10

_G = _A = 0.0
_MEMORY = 20  # blocks over which the present level is averaged
_QUIET_MEMORY = 50  # likewise for the level whose least value is the part's own noise
_QUIET_RISE = 1.002  # per block: the least value is forgotten in about a minute
_VIBRATION = 0.3  # the share of vibration's power that aliasing and non-linearity turn into drift
_GUESS = np.array((2e-3,) * 3 + (2e-2,) * 3) ** 2  # a noisy consumer part
_FLOOR = np.array((2e-5,) * 3 + (1e-3,) * 3) ** 2  # a tactical one


class ImuNoise(Part):
    """Noise densities of gyro and accelerometer, squared, along the body's axes.

    White noise has the same density at every time scale, while motion and vibration only
    add to it. So the lesser of two scales bounds it: the differences between samples, and
    the second differences between blocks. The least of that over time is the part's own
    noise. What exceeds it is vibration, of which only a share becomes drift.
    """

    def __init__(self, gyro: float | None, accel: float | None) -> None:
        self._fixed = np.array((gyro or np.nan,) * 3 + (accel or np.nan,) * 3) ** 2
        self._sums = (0.0,) * 14  # duration, count, six integrals and six squared differences
        self._levels = np.stack((_GUESS, _GUESS))  # at the two time scales
        self._slow = _GUESS
        self.count = 0
        """How many blocks there have been."""
        self.blocks: Array = np.zeros((0, 6))
        """The means of the latest blocks."""
        self.level = self.quiet = _GUESS
        self.density = np.where(np.isnan(self._fixed), _GUESS, self._fixed)
        """What the filter should assume."""

    def add(self, before: tuple[float, ...], after: tuple[float, ...], dt: float) -> None:
        """Take two successive samples."""
        time, count, s0, s1, s2, s3, s4, s5, d0, d1, d2, d3, d4, d5 = self._sums
        a0, a1, a2, a3, a4, a5 = after
        b0, b1, b2, b3, b4, b5 = before
        b0, b1, b2, b3, b4, b5 = b0 - a0, b1 - a1, b2 - a2, b3 - a3, b4 - a4, b5 - a5
        self._sums = (
            time + dt, count + 1.0,
            s0 + a0, s1 + a1, s2 + a2, s3 + a3, s4 + a4, s5 + a5,
            d0 + b0 * b0, d1 + b1 * b1, d2 + b2 * b2, d3 + b3 * b3, d4 + b4 * b4, d5 + b5 * b5,
        )  # fmt: skip
        if time + 1.01 * dt >= BLOCK:
            self._close_block()

    def _close_block(self) -> None:
        sums, self._sums = np.array(self._sums), (0.0,) * 14
        duration, count = sums[:2]
        blocks = self.blocks = np.vstack((self.blocks[1 - BLOCKS_KEPT :], sums[2:8] / count))
        self.count += 1
        if len(blocks) < 3:
            return
        fine = sums[8:] * (0.5 * duration / count**2)
        coarse = (blocks[-1] - 2.0 * blocks[-2] + blocks[-3]) ** 2 * (duration / 6.0)
        seen = self.count - 2
        self._levels = self._levels + (np.stack((fine, coarse)) - self._levels) / min(seen, _MEMORY)
        # Few blocks can be quiet by chance, so at first only the finer scale counts.
        level = self._levels.min(axis=0) if seen > BLOCKS_KEPT else self._levels[0]
        self.level = np.maximum(level, _FLOOR)
        self._slow = self._slow + (self.level - self._slow) / min(seen, _QUIET_MEMORY)
        young = seen < _MEMORY
        self.quiet = self._slow if young else np.minimum(self._slow, self.quiet * _QUIET_RISE)
        learnt = self.quiet + _VIBRATION * np.maximum(self.level - self.quiet, 0.0)
        rate = blocks[-1, :3] @ blocks[-1, :3]
        force = blocks[:, 3:].var(axis=0).sum()
        self.density = np.where(np.isnan(self._fixed), learnt, self._fixed)
        self.density = self.density + np.repeat((_G**2 * rate, _A**2 * force), 3)
