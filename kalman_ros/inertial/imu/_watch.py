"""Name an IMU that is turned about the vertical with no TF."""

import cmath
import math

import numpy as np

from kalman_ros.inertial.ekf import Quantity
from kalman_ros.inertial.imu._imu import Imu
from kalman_ros.inertial.kernels.vibration import BLOCK, BLOCKS_KEPT
from kalman_ros.inertial.situation import Component, Situation

_MEMORY = 0.98  # per second
_EXCITATION = 1.5  # (m/s^2)^2 s of manoeuvres before the mounting is judged
_COHERENT = 0.8  # the correlation from which the two accelerations are the same thing
_ASKEW = 0.45  # rad: beyond what the filter's own mounting angle can absorb


class ImuWatch(Component):
    """Once a second, compares the accelerations with those that the measured speed implies."""

    def __init__(self, now: Situation) -> None:
        super().__init__(now)
        self._speed = math.nan
        # Fading sums over seconds, of the acceleration that the speed implies (k) and the one
        # that was felt (m), as complex numbers: 1, k, m, |k|^2, |m|^2 and conj(k) m.
        self._sums = np.zeros(6, dtype=complex)

    def tick(self, imu: Imu) -> None:
        """Take the IMU's latest block."""
        if imu.feed.noise.count % BLOCKS_KEPT:
            return
        imu.check_gravity()
        leader, before = self._now.leader, self._speed
        measured = leader.wheeled and leader.has(Quantity.SPEED, Quantity.VELOCITY)
        if leader.wheels in leader.blamed():  # The estimate would only echo the accelerometer.
            measured = False
        self._speed = leader.track.forward_speed if measured and imu.has_accel else math.nan
        if math.isnan(speed := 0.5 * (before + self._speed)):
            return
        _, _, rate, x, y, _ = imu.feed.noise.steadiness()[0].tolist()
        change = (self._speed - before) / (BLOCK * BLOCKS_KEPT)
        implied, felt = complex(change, speed * rate * leader.body.gyro_gain), complex(x, y)
        terms = (1.0, implied, felt, abs(implied) ** 2, abs(felt) ** 2, implied.conjugate() * felt)
        self._sums = _MEMORY * self._sums + terms
        count, k, m, kk, mm, km = self._sums.tolist()
        kk, mm = (kk - abs(k) ** 2 / count).real, (mm - abs(m) ** 2 / count).real
        km -= k.conjugate() * m / count
        if count.real < 8.0 or kk < _EXCITATION or abs(km) ** 2 < _COHERENT**2 * kk * mm:
            return
        yaw = -cmath.phase(km)
        if abs(yaw) > _ASKEW:
            text = (
                "seems mounted sideways or backwards, turned by "
                f"{yaw:.2f} rad about the vertical: publish or correct its static transform, or "
                f"set sensors.{imu.name}.mounting"
            )
            imu.warn("mounting_yaw", text, 10.0)
