"""Keep an IMU's samples until a step takes them, and notice when they stop."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial.ekf import Rewindable
from kalman_ros.inertial.ekf.thresholds import REPEATING
from kalman_ros.inertial.imu._noise import ImuNoise
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import samples

SILENT = -1  # in place of what a sample completes, if it begins a run after silence
_SHORTEST_TIMEOUT = 0.25  # s
_MISSED = 3.0  # periods without a sample after which the IMU is silent


class ImuFeed(Rewindable):
    """Pre-integration of one IMU."""

    def __init__(self, noise: ImuNoise) -> None:
        self.noise = noise
        self.stamp = -math.inf
        self.period = 0.0
        self.timeout = 1.0
        self.weights = (1.0, 1.0)
        """As in `LeadImu`."""
        self.step = np.zeros(samples.FEED_SIZE)
        """The step over the samples that the tracks have yet to take. It changes in place."""

    def save(self) -> Any:
        """Return the state, with a copy of the step."""
        return {**self.__dict__, "step": self.step.copy()}

    def load(self, saved: Any) -> None:
        """Go back to a saved state."""
        super().load({**saved, "step": saved["step"].copy()})

    def orient(self, to_body: Array) -> None:
        """Set the rotation from the sensor's axes to the body's."""
        self.step[samples.TO_BODY] = to_body.ravel()

    def add(self, stamp: float, sample: Sequence[float]) -> int:
        """Take three rates and three forces. Return what they complete, or `SILENT`."""
        dt, self.stamp = stamp - self.stamp, stamp
        p, q, r, x, y, z = sample
        if dt > self.timeout:
            self.clear()
            self.step[at.HELD] = 0.0
            samples.add_sample(self.step, math.nan, p, q, r, x, y, z)
            return SILENT
        completed = samples.add_sample(self.step, dt, p, q, r, x, y, z)
        if completed == samples.A_BLOCK:
            *_, r, x, y, z = self.step[samples.BLOCK_SUMS].tolist()  # squared differences
            self.weights = (
                1.0 if r > 1e-20 else REPEATING,
                1.0 if x + y + z > 1e-20 else REPEATING,
            )
            self.noise.take(self.step[samples.BLOCK_SUMS])
            self.period = self.step.item(samples.PERIOD)
            self.timeout = max(_SHORTEST_TIMEOUT, _MISSED * self.period)
        return completed

    def take(self) -> Array:
        """Return the step so far, and begin the next."""
        step = self.step[: at.STEP_SIZE].copy()
        self.step[at.MEASURED] = 0.0
        return step

    def clear(self) -> None:
        """Drop the step so far."""
        self.step[at.MEASURED] = 0.0
