"""What is known of motion without any sensor: wheels do not slide, and speeds stay bounded."""

import cmath
import math
from functools import partial

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial.ekf import Component, Ekf, Heading, Track, diagonal, world_velocity
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import HALF_TRACK, SURPRISE
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import observations
from kalman_ros.inertial.kernels.so3 import matrix
from kalman_ros.inertial.learning import NoiseLevel
from kalman_ros.sensors import NAN

_AXES = np.eye(3)

_SLIDE_GUESS, _SLIDE_FLOOR = 0.2, 0.035  # m/s: tyre slip and suspension
_BRISK, _SLIDE_AT_REST = 4.0, 0.05  # m/s below which they shrink with the speed, to this share
_ROLL_PERIOD = 0.15  # s, at least: those change no faster
_BACKING = 2.0  # s of slow backing up that make a heading e times less likely
_LONGEST_REVERSE = 30.0  # s, net of driving forwards, after which the heading is sought again
_TILE, _UNEVEN = 0.5, 0.01  # m and rad: the size and the slope of a level floor's bumps
_LONGEST_RAMP = (30.0, 60.0)  # m, plus so many seconds of travel
_PITCH_AND_HEIGHT = (at.HEIGHT, at.CLIMB, at.TILT, at.ACCEL_BIAS, at.MOUNTING_PITCH)
_UNAIDED = 5.0  # s without a measured climb, turn or tilt, after which its loose bound applies
_BOUND_PERIOD = 1.0  # s
# These are fused every second, while the truth changes over tens; hence their width.
_SPEED_BOUND = (1.5, 0.4)  # times the robot's top speed, which is taken to be at least this
_CLIMB_BOUND = 2.0  # m/s
_TILT_BOUND = 0.3  # rad
_TURN_BOUND, _SWERVE_BOUND = 1.0, 3.0  # rad/s and m/s^2, whichever is less
_PACE_MEMORY = 6.0  # s over which the measured velocity is averaged, as a guide
_COURSE_LIFE = 30.0  # s over which the last measured velocity stops being a guide


class Constraints(Component):
    """Pseudo-measurements, fused on the sensors' time."""

    def __init__(self, ekf: Ekf) -> None:
        super().__init__(ekf)
        self._slide = NoiseLevel(_SLIDE_GUESS, _SLIDE_FLOOR)
        self._lift = NoiseLevel(_SLIDE_GUESS, _SLIDE_FLOOR)
        self._bounded_at = self._lost_at = -math.inf
        self._unrolled = self._unlevelled = self._on_ramp = self._reversed = 0.0
        self._guide, self._paced, self._reach = 0j, False, prior.SPEED

    def apply(self, elapsed: float) -> None:
        """Fuse what applies. ``elapsed`` is the time since the last call."""
        now = self._now
        if self._lost_at != now.lost_at:  # What seemed to be sliding was the estimate's fault.
            self._lost_at = now.lost_at
            self._slide.restart()
        self._unrolled += elapsed
        if self._unrolled >= _ROLL_PERIOD or now.heading is Heading.SEARCHING:
            if now.wheeled and not now.still and not now.yaw_is_arbitrary:
                self._roll(self._unrolled)
                self._level(self._unrolled)
            self._unrolled = 0.0
        if now.time - self._bounded_at >= _BOUND_PERIOD:
            self._bounded_at = now.time
            self._bound()

    def _roll(self, elapsed: float) -> None:
        ekf, now = self._ekf, self._now

        def mean_twist(track: Track) -> tuple[Array, Array]:
            """Since the last call. What held only at instants would let a slow robot wander."""
            if now.large:
                return self._own_twist(track)
            late, H = self._own_twist(track, 0.25 * min(elapsed, 1.0))
            return 0.5 * (late + self._own_twist(track, 0.75 * min(elapsed, 1.0))[0]), H

        slides = now.agrees("sideways")  # as mecanum wheels do, and they measure it
        rim = ekf.leader.speed + HALF_TRACK * abs(ekf.leader.yaw_rate)
        share = min(1.0, _SLIDE_AT_REST + rim / _BRISK) ** 2
        slide, lift = (n.variance(NAN) * n.persistence * share for n in (self._slide, self._lift))
        R = diagonal(1.0, slide, lift, 1.0, 1.0, 1.0)
        measured = (NAN, NAN if slides else 0.0, 0.0, NAN, NAN, NAN)
        fit = ekf.fuse(mean_twist, measured, R, gate=0.0)
        self._lift.learn(now.time, fit, slice(-1, None), 1.0 / share)
        if not slides:
            self._slide.learn(now.time, fit, slice(0, 1), 1.0 / share)
        if now.frame.earth_fixed and not now.agrees("speed", "heading"):
            self._prefer_forwards(min(elapsed, 1.0))

    def _prefer_forwards(self, elapsed: float) -> None:
        """Gentle motion looks the same to an IMU under the opposite heading, driven backwards."""
        ekf, now = self._ekf, self._now
        if now.heading is Heading.SEARCHING:
            self._reversed = 0.0
            rate = elapsed * (1.0 / _BACKING + (ekf.leader.speed / _BRISK) ** 2)
            ekf.weigh(lambda track: rate * min(_direction(track), 0.0))
        elif now.agrees("position", "velocity"):
            self._reversed = max(self._reversed - elapsed * _direction(ekf.leader), 0.0)
            if self._reversed > _LONGEST_REVERSE:
                ekf.reset_motion()

    def _level(self, elapsed: float) -> None:
        """With no sensor of height, take the ground to be level unless it clearly is a ramp.

        An IMU that is pitched by a degree would otherwise climb 17 cm in every 10 m.
        """
        ekf, now = self._ekf, self._now
        speed = ekf.leader.speed
        self._unlevelled += speed * elapsed
        if self._unlevelled < _TILE or not now.imu.has_gyro:
            return
        travelled, self._unlevelled = self._unlevelled, 0.0
        if now.agrees("height", "climb", within=math.inf):
            return
        fit = ekf.fuse(_slope, (0.0,), diagonal(_UNEVEN**2), SURPRISE, only=_PITCH_AND_HEIGHT)
        if fit.outcome.fused:
            R = np.eye(3) * (_UNEVEN * speed) ** 2
            ekf.fuse(world_velocity, (NAN, NAN, 0.0), R, SURPRISE, only=_PITCH_AND_HEIGHT)
        self._on_ramp = 0.0 if fit.outcome.fused else self._on_ramp + travelled
        if self._on_ramp > _LONGEST_RAMP[0] + _LONGEST_RAMP[1] * speed:  # So it began on one.
            ekf.inflate(at.MOUNTING_PITCH, _UNEVEN)

    def _bound_speed(self) -> None:
        """A robot keeps near the velocity that it had, by a margin that its own past shows.

        For a slow robot with a cheap IMU, that says more than the accelerometer does.
        """
        ekf, now = self._ekf, self._now
        leader, rolls = ekf.leader, now.wheeled and not now.yaw_is_arbitrary
        facing = cmath.rect(1.0, leader.yaw) if rolls else 1.0
        if now.agrees("position", "velocity", "speed", "rest"):
            deviation = leader.speed_deviation
            known = deviation < max(0.5 * now.top_speed, _SPEED_BOUND[1])
            self._reach = leader.speed + (0.0 if known else SURPRISE * deviation)
            if known and (now.heading is not Heading.SEARCHING or not rolls):
                velocity = complex(*leader.x[at.HORIZONTAL_VELOCITY].tolist()) / facing
                weight = _BOUND_PERIOD / _PACE_MEMORY if self._paced else 1.0
                self._guide, self._paced = self._guide + weight * (velocity - self._guide), True
        else:
            self._guide *= math.exp(-_BOUND_PERIOD / _COURSE_LIFE)
        if now.agrees("velocity", "speed", "rest"):
            return
        top = max(now.top_speed, self._reach)
        R = np.eye(3) * min(_SPEED_BOUND[0] * max(top, _SPEED_BOUND[1]), prior.SPEED) ** 2
        if rolls:
            ekf.fuse(self._own_twist, (self._guide.real, *[NAN] * 5), np.eye(6) * R[0, 0], gate=0.0)
        else:
            guide = (self._guide.real, self._guide.imag, NAN)
            ekf.fuse(partial(world_velocity, any_heading=True), guide, R, gate=0.0)

    def _own_twist(self, track: Track, lag: float = 0.0) -> tuple[Array, Array]:
        imu = self._now.imu
        return observations.twist(
            track.x, track.aux, track.trail, -imu.origin, lag, -1, -1, _AXES, imu.has_gyro
        )

    def _bound(self) -> None:
        """Keep what nothing measures from running away, and the tilt with it."""
        ekf, now = self._ekf, self._now
        if now.imu.has_gyro:
            self._bound_speed()
        if not now.agrees("height", "climb", "pressure", "rest", within=_UNAIDED):
            ekf.fuse(world_velocity, (NAN, NAN, 0.0), np.eye(3) * _CLIMB_BOUND**2, gate=0.0)
        if not now.imu.has_gyro and not now.agrees("rate", "heading", within=_UNAIDED):
            # Unbounded, a whole turn between two fixes would explain them as well as none.
            speed = ekf.leader.speed
            bound = _SWERVE_BOUND / max(speed, _SWERVE_BOUND / _TURN_BOUND)
            ekf.fuse(_turn_rate, (0.0,), diagonal(bound**2), gate=0.0)
        if not now.imu.has_accel and not now.agrees("tilt", within=_UNAIDED):
            ekf.fuse(_tilt, (0.0, 0.0), np.eye(2) * _TILT_BOUND**2, gate=0.0)


def _direction(track: Track) -> float:
    """Return 1 if a track surely drives forwards, -1 if backwards, and less if it is unsure."""
    forward = float(track.x[at.VELOCITY] @ track.rotation[:, 0])
    return forward * abs(forward) / (forward**2 + track.variance(at.HORIZONTAL_VELOCITY))


def _slope(track: Track) -> tuple[Array, Array]:
    """Observe the sine of the angle at which the robot climbs when it drives forwards."""
    axes = track.rotation @ matrix(observations.mounting(track.x))
    H = np.zeros((1, track.x.size))
    H[0, at.TILT], H[0, at.MOUNTING_PITCH] = (axes[1, 0], -axes[0, 0]), -axes[2, 2]
    return axes[2, :1], H


def _turn_rate(track: Track) -> tuple[Array, Array]:
    H = np.zeros((1, track.x.size))
    H[0, at.YAW_RATE] = 1.0
    return H @ track.x, H


def _tilt(track: Track) -> tuple[Array, Array]:
    """Observe the rotation about the world's x and y that took the body from level."""
    east, north, _ = track.rotation[:, 2]
    H = np.zeros((2, track.x.size))
    H[:, at.TILT] = np.eye(2)
    return np.array((-north, east)), H
