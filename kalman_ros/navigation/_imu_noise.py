"""Gather an IMU's samples into blocks, from which its noise is measured."""

import numpy as np

from kalman_ros._types import Array
from kalman_ros.models._inertial import _vibration as rows
from kalman_ros.navigation._part import Part

_EMPTY = (0.0,) * 14


class ImuNoise(Part):
    """Noise densities of gyro and accelerometer, squared, along the body's axes."""

    def __init__(self, gyro: float | None, accel: float | None) -> None:
        self._least = np.repeat((gyro or 0.0, accel or 0.0), 3) ** 2 if gyro or accel else None
        self._sums: tuple[float, ...] = _EMPTY
        self._statistics = rows.initial_statistics()
        self.count = 0
        """How many blocks there have been."""

    @property
    def blocks(self) -> Array:
        """The means of the latest blocks, the newest last."""
        return self._statistics[max(rows.BLOCKS_KEPT - self.count, 0) : rows.BLOCKS_KEPT]

    @property
    def level(self) -> Array:
        """The noise and the vibration at present."""
        return self._statistics[rows.LEVEL, :]

    @property
    def quiet(self) -> Array:
        """The part's own noise."""
        return self._statistics[rows.QUIET, :]

    @property
    def density(self) -> Array:
        """What the filter should assume."""
        learnt = self._statistics[rows.DENSITY, :]
        return learnt if self._least is None else np.maximum(learnt, self._least)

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
        if time + 1.5 * dt >= rows.BLOCK:
            self.count += 1
            self._statistics = rows.with_block(self._statistics, np.array(self._sums), self.count)
            self._sums = _EMPTY
