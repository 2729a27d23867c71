"""Rest: no velocity, and the gyro reads its bias."""

import math

from kalman_ros.common import Array
from kalman_ros.inertial.arbiter import Hypothesis
from kalman_ros.inertial.ekf import Body, Observation, Quantity, Track, diagonal
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import RECENT, SURPRISE
from kalman_ros.inertial.imu import Imu
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import observations
from kalman_ros.inertial.kernels.vibration import BLOCK, BLOCKS_KEPT
from kalman_ros.inertial.situation import Component, Situation

_SWAY = 0.02  # m/s: suspension, wind, or a hand
_ROCKING = (2e-3, 0.03)  # rad/s and m/s^2, likewise
_RESTLESS = (0.02, 0.2)  # beyond this, noise could hide motion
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
        self._force: list[float] | None = None  # when the IMU became steady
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
        mean, scatter, seen = noise.steadiness().tolist()
        restless = [
            seen[i] > min(1.5 * scatter[i] + _ROCKING[i // 3], _RESTLESS[i // 3]) for i in range(6)
        ]
        if any(restless) or self._force is None or not now.leader.still:
            self._force = mean
        else:
            lately = [sum(column) / 3.0 for column in noise.blocks[-3:].T.tolist()]
            if any(
                abs(lately[i] - self._force[i]) > 2.0 * scatter[i] + _ROCKING[1] for i in (3, 4, 5)
            ):
                self._barred_until = stamp + _WINDOW
        if any(restless[:3]):
            return
        pushed = any(restless[3:]) or stamp < self._barred_until
        quiet = power < _LOUDER * sum(noise.quiet.tolist()[3:])
        hushed = _LOUDER * power < self._loudest
        variances = [deviation**2 + (0.1 * _ROCKING[0]) ** 2 for deviation in scatter[:3]]
        earth = now.gnss.earth

        def observe(track: Track, body: Body) -> tuple[Array, Array]:
            scales = _ARM / body.gyro_gains
            return observations.rest(track.x, track.aux, track.trail, 0.5 * _WINDOW, earth, scales)

        def applies(hypothesis: Hypothesis) -> bool:
            track, time = hypothesis.track, hypothesis.time
            shown = time - hypothesis.moved_at < 0.5 * _WINDOW or (pushed and hypothesis.has_accel)
            if (
                shown
                or not hypothesis.body.has_gyro
                or track.speed > _DRIFT[1] + track.speed_deviation
            ):
                return False
            for axis, gain in enumerate(hypothesis.body.gyro_gains.tolist()):
                bias = at.GYRO_BIAS.start + axis
                spread = track.variance(bias) + variances[axis] * gain**2 / BLOCKS_KEPT
                spread += prior.GYRO_BIAS**2 * hypothesis.doubts_file
                allowed = SURPRISE * math.sqrt(abs(spread)) + _ROCKING[0]
                if abs(mean[axis] * gain - track.x.item(bias)) > allowed:
                    return False
            if hypothesis.vouched_at > max(time - RECENT, hypothesis.moved_at):
                return True
            # With no sensor of speed, steady motion differs from rest only in its vibration.
            deviation = track.speed_deviation
            stopped = track.speed < _DRIFT[0] or hushed or hypothesis.top_speed < _DRIFT[0]
            known = deviation < 2.0 * _DRIFT[1] or not hypothesis.frame.earth_fixed
            possible = track.speed < _SWAY + SURPRISE * deviation
            return hypothesis.has_accel and quiet and stopped and known and possible

        R = diagonal(*(_SWAY**2,) * 3, *(_ARM**2 * variance for variance in variances))
        values = (0.0, 0.0, 0.0, *(_ARM * noise.blocks[BLOCKS_KEPT // 2, :3]).tolist())
        now.propose(
            Observation(stamp, self._channel, observe, values, R, excuse=_JOLT**2, when=applies)
        )
