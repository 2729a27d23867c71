"""The yaw rate of an IMU that does not drive the filter."""

import math

from kalman_ros.inertial.channels._twist import twist_model
from kalman_ros.inertial.ekf import Observation, Quantity, State, diagonal
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import SURPRISE
from kalman_ros.inertial.imu import Imu
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.vibration import BLOCK
from kalman_ros.inertial.situation import Component, Situation
from kalman_ros.sensors import NAN

_BIAS_WALK = 1e-4  # rad/s per root second


class SpareGyro(Component):
    """It evens out the leading gyro's noise and scale, and tells when that one lies."""

    def __init__(self, now: Situation, name: str) -> None:
        super().__init__(now)
        self._block = now.register.reserve_block()
        spread = prior.GYRO_BIAS
        bias = State(self._block + at.TURN_BIAS, spread, 0.0, _BIAS_WALK, spread, always=True)
        self._channel = now.register.declare(name, Quantity.TURN, bias, kind="gyro")
        self._stamp = -math.inf

    def propose(self, stamp: float, imu: Imu) -> None:
        """Propose the mean of its latest block."""
        span, self._stamp = stamp - self._stamp, stamp
        rate, density = imu.feed.noise.blocks.item(-1, 2), imu.feed.noise.density.item(2)
        seen = Observation(
            *(stamp, self._channel, twist_model(self._block, span if span < 3.0 * BLOCK else 0.0)),
            *((*(NAN,) * 5, rate), diagonal(*(density / BLOCK,) * 6)),
            slack=(SURPRISE * prior.GYRO_SCALE * rate) ** 2,
            weight=imu.feed.weights[0],
            ends=slice(self._block + at.TRAVEL, self._block + at.BLOCK_SIZE),
        )
        self._now.propose(seen)
