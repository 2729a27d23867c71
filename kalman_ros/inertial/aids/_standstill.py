"""Notice when the robot stands still, and use it: no velocity, and the gyro reads its bias."""

import math
from enum import Enum, auto
from functools import partial

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial.ekf import Component, Ekf, Rest, Track, diagonal, world_velocity
from kalman_ros.inertial.ekf.priors import GRAVITY
from kalman_ros.inertial.ekf.thresholds import RECENT, SURPRISE
from kalman_ros.inertial.imu import Imu, ImuNoise
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.vibration import BLOCK, BLOCKS_KEPT

_SWAY = 0.02  # m/s: suspension, wind, or a hand
_ROCKING = np.array((2e-3,) * 3 + (0.03,) * 3)  # rad/s and m/s^2, likewise
_RESTLESS = np.array((0.02,) * 3 + (0.2,) * 3)  # beyond this, noise could hide motion
_AXES = np.eye(3)
_SWAYING = _AXES * _SWAY**2
_LEAST_VARIANCE = (0.1 * _ROCKING[:3]) ** 2  # of a resting gyro's block
_MAX_DRIFT = 1.5  # m/s by which an unaided velocity may be wrong and the robot still be at rest
_KNOWN_SPEED = 0.3  # m/s: the deviation below which positions alone can vouch for rest
_OPEN_SPEED = 3.0  # m/s: with a wider deviation, a speed that could be zero says little
# What is allowed for, should a robot that might be at rest be rolling after all.
_GUESSED_RATE, _GUESSED_ACCELERATION = 0.005, 0.5  # rad/s and m/s^2
_LOUDER = 4.0  # noise power over that at rest, from which the robot must be rolling
_SETTLING = 4.0  # s of rest after which the vibration of the last motion is forgotten
_CREEP_LIFE = 2.0  # s for which a creep that nothing can exclude keeps its direction


class Stance(Enum):
    """MOVING <-> QUIET <-> PRESUMED or STILL. Any sign of motion leads back to MOVING."""

    MOVING = auto()
    QUIET = auto()
    """The IMU is steady, but the positions are too few yet to show rest."""
    PRESUMED = auto()
    """Nothing shows motion, but no sensor would show a slow, smooth one."""
    STILL = auto()
    """Wheels vouch for rest."""


class Standstill(Component):
    """Zero-velocity and zero-rate updates, while the IMU is steady and nothing shows motion."""

    def __init__(self, ekf: Ekf) -> None:
        super().__init__(ekf)
        self.state = Stance.MOVING
        # When the rest began: the time, the specific force, the latest position and the speed.
        self._since, self._force, self._place, self._creep = 0.0, np.zeros(3), 0j, 0.0
        self._rest_level, self._last_speed, self._jolted = math.inf, 0.0, False
        self._doubtful = False
        self._barred_until = -math.inf

    def update(self, imu: Imu) -> None:
        """Take the IMU's latest block."""
        ekf, now = self._ekf, self._now
        noise, was_still = imu.feed.noise, now.still
        if now.agrees("position", "velocity", "speed", within=2.0 * BLOCK):
            self._last_speed, self._jolted = ekf.leader.speed, False
        state = self._stance(imu) if self._is_steady(noise) else Stance.MOVING
        if state is Stance.QUIET and imu.has_accel and self._might_rest():
            self._guess(noise)
        still = state in (Stance.PRESUMED, Stance.STILL)
        if still and not was_still:
            self._since, self._force, self._place = now.heard, noise.mean[3:], now.position.place
            self._creep = ekf.leader.speed + ekf.leader.speed_deviation
            unaided = not now.agrees("position", "velocity", "speed")
            self._doubtful = unaided and 2.0 * self._creep > self._last_speed > 2.0 * _SWAY
        if still and not self._hold(noise):
            state, still = Stance.MOVING, False
        if still and now.heard - self._since > _SETTLING:
            self._last_speed = 0.0
        self.state, now.rest = state, Rest(still, now.motion_resets, now.imu.lost_at)
        if state is Stance.PRESUMED and now.frame.anchored and not now.agrees("velocity"):
            ekf.inflate(
                at.HORIZONTAL_POSITION,
                min(self._creep, _KNOWN_SPEED) * math.sqrt(_CREEP_LIFE * BLOCK),
            )
        elif was_still and not still and self._doubtful:  # It may never have stopped.
            ekf.inflate(at.HORIZONTAL_VELOCITY, self._creep)
            ekf.inflate(at.TILT, self._creep / (GRAVITY * _CREEP_LIFE))
        elif was_still and not still:
            ekf.inflate(at.VELOCITY, _SWAY)  # The first moments of motion were taken for rest.

    def _is_steady(self, noise: ImuNoise) -> bool:
        """No sensor shows motion, and the IMU reads the same as when the rest began."""
        now = self._now
        if self._ekf.leader.speed > _MAX_DRIFT and not self._might_rest():
            self._jolted = True  # It has yet to brake, which may be too gentle to notice.
            return False
        if any(said.moving for said in now.recent_speeds()) or len(noise.blocks) < BLOCKS_KEPT:
            return False
        scatter = np.sqrt(noise.level / BLOCK)
        allowed = np.minimum(1.5 * scatter + _ROCKING, _RESTLESS)
        if (((noise.blocks - noise.mean) ** 2).sum(axis=0) > BLOCKS_KEPT * allowed**2).any():
            self._jolted = True
            return False
        if now.still:
            change = abs(noise.blocks[-3:, 3:].sum(axis=0) / 3.0 - self._force)
            if (change > 2.0 * scatter[3:] + _ROCKING[3:]).any():
                self._barred_until = now.heard + BLOCK * BLOCKS_KEPT
        return now.heard >= self._barred_until

    def _stance(self, imu: Imu) -> Stance:
        """With no speed sensor, steady motion differs from rest only in vibration and position."""
        ekf, now = self._ekf, self._now
        noise, speeds = imu.feed.noise, now.recent_speeds()
        level = float(noise.level[3:].sum())
        if ekf.leader.speed > _MAX_DRIFT:
            return Stance.QUIET
        measured = any(not math.isnan(said.speed) for said in speeds)
        if measured:
            settled = now.still and now.heard - self._since > _SETTLING
            self._rest_level = level if settled else min(level, self._rest_level)
        if any(said.decisive for said in speeds):
            return Stance.STILL
        if self._has_crept() or now.position.disputed:
            return Stance.MOVING
        if measured:
            return Stance.PRESUMED
        quiet = float(noise.quiet[3:].sum())
        rest_level = quiet if self._rest_level == math.inf else max(self._rest_level, quiet)
        if not imu.has_accel or level > _LOUDER * rest_level:
            return Stance.MOVING
        watched = now.agrees("position", within=max(RECENT, 1.5 * now.position.period))
        speed, deviation = ekf.leader.speed, ekf.leader.speed_deviation
        unsure = deviation > _KNOWN_SPEED or speed > min(_SWAY + 2.0 * deviation, _KNOWN_SPEED)
        # A robot that was last seen moving has stopped only if the IMU felt it brake.
        as_before = abs(speed - self._last_speed) < 0.5 * self._last_speed
        cruising = self._last_speed > 2.0 * _SWAY and (as_before or not self._jolted)
        return Stance.QUIET if (unsure if watched else cruising) else Stance.PRESUMED

    def _has_crept(self) -> bool:
        """The positions have left the place of rest. Then the same doubt holds for a while."""
        now = self._now
        moved, elapsed = abs(now.position.place - self._place), now.heard - self._since
        if not (now.still and self._place and moved > 1.5 * SURPRISE * now.position.deviation):
            return False
        if not now.agrees("position", within=BLOCK):
            return False  # It may be an outlier.
        self._barred_until = now.heard + _SETTLING + min(elapsed, 2.0 * _SETTLING)
        self._ekf.inflate(at.HORIZONTAL_VELOCITY, min(moved / (elapsed + BLOCK), _KNOWN_SPEED))
        return True

    def _might_rest(self) -> bool:
        """Return whether the heading is open, and the positions so far would allow rest."""
        ekf, now = self._ekf, self._now
        if now.heading_known or not now.frame.earth_fixed:
            return False
        deviation = ekf.leader.speed_deviation
        return ekf.leader.speed < SURPRISE * deviation < SURPRISE * _OPEN_SPEED

    def _guess(self, noise: ImuNoise) -> None:
        """Take a steady IMU to read its gyro's bias and gravity, loosely.

        Scattered positions take many seconds to show rest. A robot that sets off before that
        would need far longer to find its heading, with its bias and its tilt unknown.
        """
        ekf = self._ekf

        def acceleration(track: Track) -> tuple[Array, Array]:
            level, H = track.rotation[:2], np.zeros((2, track.x.size))
            H[:, at.TILT], H[:, at.ACCEL_BIAS] = ((0.0, GRAVITY), (-GRAVITY, 0.0)), -level
            return level @ (noise.mean[3:] - track.x[at.ACCEL_BIAS]), H

        if ekf.leader.variance(at.GYRO_BIAS) > _GUESSED_RATE**2:
            ekf.fuse(self._resting_gyro, noise.mean[:3].tolist(), _AXES * _GUESSED_RATE**2)
        if ekf.leader.variance(at.TILT) > (_GUESSED_ACCELERATION / GRAVITY) ** 2:
            ekf.fuse(acceleration, (0.0, 0.0), np.eye(2) * _GUESSED_ACCELERATION**2)

    def _hold(self, noise: ImuNoise) -> bool:
        """Fuse zero rate and zero velocity. Return False if the estimate contradicts either.

        Both are fused for half a second ago: had motion been starting then, it would show by now.
        """
        ekf = self._ekf
        rate = noise.blocks[BLOCKS_KEPT // 2, :3]
        R = diagonal(*(noise.level[:3] / BLOCK + _LEAST_VARIANCE).tolist())
        leader = ekf.leader
        misfit = noise.mean[:3] - self._resting_gyro(leader)[0]
        spread = leader.P.diagonal()[at.GYRO_BIAS] + R.diagonal() / BLOCKS_KEPT
        if (abs(misfit) > SURPRISE * np.sqrt(spread) + _ROCKING[:3]).any():
            return False
        earlier = partial(world_velocity, lag=0.5 * BLOCK * BLOCKS_KEPT, any_heading=True)
        if not ekf.fuse(earlier, (0.0, 0.0, 0.0), _SWAYING).outcome.fused:
            return False
        ekf.fuse(self._resting_gyro, rate.tolist(), R)
        ekf.note_body_velocity()
        ekf.note_agreement(self._now.imu.name, "rest")
        return True

    def _resting_gyro(self, track: Track) -> tuple[Array, Array]:
        H = np.zeros((3, track.x.size))
        H[:, at.GYRO_BIAS] = _AXES
        return track.x[at.GYRO_BIAS] + self._now.gnss.earth[at.EARTH_RATE] @ track.rotation, H
