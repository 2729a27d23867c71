"""Rest: no velocity, and the gyro reads its bias."""

import math

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial.arbiter import Hypothesis
from kalman_ros.inertial.ekf import Body, Observation, Quantity, Track, diagonal, world_velocity
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import RECENT, SURPRISE
from kalman_ros.inertial.imu import Imu
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.vibration import BLOCK, BLOCKS_KEPT
from kalman_ros.inertial.situation import Component, Situation

_SWAY = 0.02  # m/s: suspension, wind, or a hand
_ROCKING = np.array((2e-3,) * 3 + (0.03,) * 3)  # rad/s and m/s^2, likewise
_RESTLESS = np.array((0.02,) * 3 + (0.2,) * 3)  # beyond this, noise could hide motion
_JOLT = 0.05  # m/s: someone leans on the robot
_ARM = 10.0  # m: rates count as speeds at this distance, so that one `_JOLT` serves both
_LOUDER = 4.0  # noise power over that at rest, from which the robot must be rolling
_DRIFT = (0.1, 1.5)  # m/s that an estimate at rest may have: with no other sign, and at most
_WINDOW = BLOCK * BLOCKS_KEPT


class Rest(Component):
    """Proposes rest while the IMU has been steady for a second, and no sensor shows motion.

    It is proposed for half a second ago: had motion been starting then, it would show by now.
    """

    def __init__(self, now: Situation) -> None:
        super().__init__(now)
        self._channel = now.register.declare("", Quantity.REST)
        self._force: Array | None = None  # when the IMU became steady
        self._barred_until = -math.inf
        self._loudest = 0.0

    def tick(self, stamp: float, imu: Imu) -> None:
        """Take the IMU's latest block."""
        now, noise = self._now, imu.feed.noise
        if noise.count < BLOCKS_KEPT:
            return
        power = sum(noise.level.tolist()[3:])
        self._loudest = max(self._loudest, power)
        if stamp - now.leader.moved_at < 0.5 * _WINDOW and not now.arbiter.rivals:
            self._force = None
            return
        mean, scatter = noise.mean, np.sqrt(noise.level / BLOCK)
        allowed = np.minimum(1.5 * scatter + _ROCKING, _RESTLESS)
        restless = (((noise.blocks - mean) ** 2).sum(axis=0) > BLOCKS_KEPT * allowed**2).tolist()
        if any(restless) or self._force is None or not now.leader.still:
            self._force = mean[3:]
        elif (
            abs(noise.blocks[-3:, 3:].sum(axis=0) / 3.0 - self._force)
            > 2.0 * scatter[3:] + _ROCKING[3:]
        ).any():
            self._barred_until = stamp + _WINDOW
        if any(restless[:3]):
            return
        pushed = any(restless[3:]) or stamp < self._barred_until
        quiet = power < _LOUDER * sum(noise.quiet.tolist()[3:])
        hushed = _LOUDER * power < self._loudest
        variances, earth = (
            scatter[:3] ** 2 + (0.1 * _ROCKING[:3]) ** 2,
            now.gnss.earth[at.EARTH_RATE],
        )

        def observe(track: Track, body: Body) -> tuple[Array, Array]:
            velocity, H = world_velocity(track, body, 0.5 * _WINDOW, any_heading=True)
            H = np.concatenate((H, np.zeros_like(H)))
            H[3:, at.GYRO_BIAS] = diagonal(*(_ARM / body.gyro_gains))
            rates = (track.x[at.GYRO_BIAS] + earth @ track.rotation) / body.gyro_gains
            return np.concatenate((velocity, _ARM * rates)), H

        def applies(hypothesis: Hypothesis) -> bool:
            track, time = hypothesis.track, hypothesis.time
            shown = time - hypothesis.moved_at < 0.5 * _WINDOW or (pushed and hypothesis.has_accel)
            if (
                shown
                or not hypothesis.body.has_gyro
                or track.speed > _DRIFT[1] + track.speed_deviation
            ):
                return False
            gains = hypothesis.body.gyro_gains
            spread = track.P.diagonal()[at.GYRO_BIAS] + variances * gains**2 / BLOCKS_KEPT
            spread = spread + prior.GYRO_BIAS**2 * hypothesis.doubts_file
            misfit = abs(mean[:3] * gains - track.x[at.GYRO_BIAS])
            if (misfit > SURPRISE * np.sqrt(spread) + _ROCKING[:3]).any():
                return False
            if hypothesis.vouched_at > max(time - RECENT, hypothesis.moved_at):
                return True
            # With no sensor of speed, steady motion differs from rest only in its vibration.
            deviation = track.speed_deviation
            stopped = track.speed < _DRIFT[0] or hushed or hypothesis.top_speed < _DRIFT[0]
            known = deviation < 2.0 * _DRIFT[1] or not hypothesis.frame.earth_fixed
            possible = track.speed < _SWAY + SURPRISE * deviation
            return hypothesis.has_accel and quiet and stopped and known and possible

        R = diagonal(*(_SWAY**2,) * 3, *(_ARM**2 * variances).tolist())
        values = (0.0, 0.0, 0.0, *(_ARM * noise.blocks[BLOCKS_KEPT // 2, :3]).tolist())
        now.propose(
            Observation(stamp, self._channel, observe, values, R, excuse=_JOLT**2, when=applies)
        )
