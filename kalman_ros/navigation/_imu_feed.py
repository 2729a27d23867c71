"""Keep an IMU's samples until a step takes them, and notice when they stop."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kalman_ros._types import Array
from kalman_ros.models._inertial import _samples as samples
from kalman_ros.navigation._imu_noise import ImuNoise
from kalman_ros.navigation._part import Part

STEP = 0.045  # s of samples in a step: first-order coning and sculling terms hold over it
_SHORTEST_TIMEOUT = 0.25  # s
_MISSED = 3.0  # periods without a sample after which the IMU is silent


class ImuFeed(Part):
    """Pre-integration of one IMU."""

    def __init__(self, noise: ImuNoise) -> None:
        self.noise = noise
        self.stamp = -math.inf
        self.period = 0.0
        self.timeout = 1.0
        self.duration = 0.0
        """Of the samples that no step has taken yet."""
        self._sums = np.zeros(samples.SUMS_SIZE)

    def save(self) -> Any:
        """Return the state with a copy of the sums, since these do change in place."""
        return {**self.__dict__, "_sums": self._sums.copy()}

    def load(self, saved: Any) -> None:
        """Go back to a saved state."""
        super().load({**saved, "_sums": saved["_sums"].copy()})

    def add(self, stamp: float, to_body: Array, sample: Sequence[float]) -> bool:
        """Take three rates and three forces. Return False if they begin a run, after silence."""
        dt, period, (p, q, r, x, y, z) = stamp - self.stamp, self.period, sample
        self.stamp = stamp
        if dt > self.timeout:
            self.clear()
            samples.add_sample(self._sums, to_body, math.nan, p, q, r, x, y, z)
            return False
        if dt > 2.5 * period > 0.0:
            self._sums[samples.UNSEEN] += dt**3
        self.period = period = period + 0.1 * (dt - period) if period else dt
        patience = _MISSED * period
        self.timeout = patience if patience > _SHORTEST_TIMEOUT else _SHORTEST_TIMEOUT
        self.duration += dt
        if samples.add_sample(self._sums, to_body, dt, p, q, r, x, y, z):
            self.noise.take(self._sums[samples.BLOCK_SUMS])
        return True

    def clear(self) -> None:
        """Drop the samples that a step has taken."""
        self._sums[samples.WAITING] = self.duration = 0.0

    def step(self, template: Array, hold: float = 0.0) -> Array:
        """Return the step over the waiting samples, with the last one held for ``hold`` seconds."""
        step = template.copy()
        samples.fill_step(self._sums, hold, step)
        return step
