"""An IMU's noise, as blocks of its samples show it."""

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial.ekf import Rewindable
from kalman_ros.inertial.kernels import vibration as rows


class ImuNoise(Rewindable):
    """Noise densities of gyro and accelerometer, squared, along the body's axes."""

    def __init__(self, gyro: float | None, accel: float | None) -> None:
        self._least = np.repeat((gyro or 0.0, accel or 0.0), 3) ** 2 if gyro or accel else None
        self._statistics = rows.initial_statistics()
        self.count = 0
        """How many blocks there have been."""

    @property
    def blocks(self) -> Array:
        """The means of the latest blocks, the newest last."""
        return self._statistics[max(rows.BLOCKS_KEPT - self.count, 0) : rows.BLOCKS_KEPT]

    def steadiness(self) -> Array:
        """Return their `vibration.steadiness`, once there are `BLOCKS_KEPT`."""
        return rows.steadiness(self._statistics)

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

    def take(self, sums: Array) -> None:
        """Take the sums of a full block, and clear them."""
        self.count += 1
        self._statistics = rows.with_block(self._statistics, sums, self.count)
        sums.fill(0.0)
