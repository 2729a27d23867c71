"""Sum an IMU's samples into steps, and measure its noise on the way.

This runs for every sample, so it works on plain floats: NumPy costs more per call than
all the arithmetic here.
"""

import math

import numpy as np

from kalman_ros._types import Array
from kalman_ros.models._inertial import _layout as at
from kalman_ros.navigation._imu_noise import ImuNoise
from kalman_ros.navigation._part import Part

Sample = tuple[float, float, float, float, float, float]
"""Angular rate, then specific force, in the body frame."""

STEP = 0.045  # s of samples in a step: first-order coning and sculling terms hold over it
_SHORTEST_TIMEOUT = 0.25  # s
_MISSED = 3.0  # periods without a sample after which the IMU is silent
_ZERO: Sample = (0.0,) * 6
# What the robot may do unseen while samples are missing: rad/s^2 three times, then m/s^3.
_UNSEEN = np.array((0.5, 0.5, 1.0, 5.0, 5.0, 5.0))


class ImuFeed(Part):
    """Pre-integration of one IMU by the trapezoid rule."""

    def __init__(self, noise: ImuNoise) -> None:
        self.noise = noise
        self.stamp = -math.inf
        self.period = 0.0
        self.timeout = 1.0
        self.sample = _ZERO
        self.duration = 0.0
        """Of the samples that no step has taken yet."""
        self._sums = _ZERO
        self._unseen = 0.0  # the cube of the time for which samples were missing

    def add(self, stamp: float, sample: Sample) -> bool:
        """Take a sample. Return False if it begins a new run, after silence."""
        dt, previous = stamp - self.stamp, self.sample
        self.stamp, self.sample = stamp, sample
        if dt > self.timeout:
            self.clear()
            return False
        if dt > 2.5 * self.period > 0.0:
            self._unseen += dt**3
        self.period += 0.1 * (dt - self.period) if self.period else dt
        self.timeout = max(_SHORTEST_TIMEOUT, _MISSED * self.period)
        self._sums = _integrate(self._sums, previous, sample, dt)
        self.duration += dt
        self.noise.add(previous, sample, dt)
        return True

    def clear(self) -> None:
        """Drop the samples that a step has taken."""
        self.duration = self._unseen = 0.0
        self._sums = _ZERO

    def step(self, template: Array, hold: float = 0.0) -> Array:
        """Return the step over the waiting samples, with the last one held for ``hold`` seconds."""
        step = template.copy()
        step[at.DURATION] = duration = self.duration + hold
        step[at.SUMS] = (
            _integrate(self._sums, self.sample, self.sample, hold) if hold else self._sums
        )
        if self._unseen:
            step[at.NOISES] += (
                _UNSEEN**2 * self._unseen * self._unseen ** (1 / 3) / (144 * duration)
            )
        return step


def _integrate(sums: Sample, before: Sample, after: Sample, dt: float) -> Sample:
    """Add an interval to the angle and the velocity, both in the axes at the step's start."""
    ax, ay, az, vx, vy, vz = sums
    half = 0.5 * dt
    p, q, r = (
        (before[0] + after[0]) * half,
        (before[1] + after[1]) * half,
        (before[2] + after[2]) * half,
    )
    u, v, w = (
        (before[3] + after[3]) * half,
        (before[4] + after[4]) * half,
        (before[5] + after[5]) * half,
    )
    mx, my, mz = ax + 0.5 * p, ay + 0.5 * q, az + 0.5 * r
    return (
        ax + p + 0.5 * (ay * r - az * q),
        ay + q + 0.5 * (az * p - ax * r),
        az + r + 0.5 * (ax * q - ay * p),
        vx + u + my * w - mz * v,
        vy + v + mz * u - mx * w,
        vz + w + mx * v - my * u,
    )
