"""What is known of motion without any sensor: wheels do not slide, and speeds stay bounded."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled.so3 import matrix
from kalman_ros.inertial.arbiter import Hypothesis
from kalman_ros.inertial.channels._twist import twist_model
from kalman_ros.inertial.ekf import (
    Body,
    Heading,
    Observation,
    Observe,
    Quantity,
    Track,
    diagonal,
    world_velocity,
)
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import HALF_TRACK, SURPRISE
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import observations
from kalman_ros.inertial.learning import NoiseLevel
from kalman_ros.inertial.situation import Component, Situation
from kalman_ros.sensors import NAN

_SLIDE = (0.2, 0.035)  # m/s: tyre slip and suspension, at most and at least
_BRISK, _SLIDE_AT_REST = 4.0, 0.05  # m/s below which they shrink with the speed, to this share
_ROLL_PERIOD = 0.15  # s, at least: those change no faster
_SPRINGS = 3.0  # times as long as they show: a sprung body pitches with load and slope
_PROOF = 2.6  # nats for each radian that a robot with no odometry turns without sliding
_TILE, _UNEVEN = 0.5, 0.01  # m and rad: the size and the slope of a level floor's bumps
_PITCH_AND_HEIGHT = (at.HEIGHT, at.CLIMB, at.TILT, at.ACCEL_BIAS, at.MOUNTING_PITCH)
_UNAIDED = 5.0  # s without a measured climb, turn or tilt, after which its loose bound applies
# The bounds are fused every second, while the truth changes over tens; hence their width.
_SPEED_BOUND = (1.2, 0.4)  # times the robot's top speed, which is taken to be at least this
_CLIMB_BOUND = 2.0  # m/s
_TILT_BOUND = 0.3  # rad
_TURN_BOUND, _SWERVE_BOUND = 1.0, 3.0  # rad/s and m/s^2, whichever is less


class Assumptions(Component):
    """Pseudo-measurements of zero. The arbiter weighs them like any sensor's readings."""

    def __init__(self, now: Situation) -> None:
        super().__init__(now)
        self._block = now.register.reserve_block()
        self._bounds = [now.register.declare("", Quantity.BOUND) for _ in range(7)]
        self._slide, self._lift = NoiseLevel(*_SLIDE), NoiseLevel(*_SLIDE)
        self._rolled_at = self._bounded_at = -math.inf
        self._unlevelled = 0.0

    def tick(self, stamp: float, elapsed: float) -> None:
        """Propose what is due."""
        now = self._now
        due = stamp - self._rolled_at >= _ROLL_PERIOD or now.leader.heading is Heading.SEARCHING
        if due and now.settings.platform != "free":
            self._roll(stamp)
        self._unlevelled += now.leader.track.speed * elapsed
        if self._unlevelled > _TILE:
            self._unlevelled = 0.0
            self._level(stamp)
        if stamp - self._bounded_at >= 1.0:
            self._bounded_at = stamp
            self._bound(stamp)

    def _roll(self, stamp: float) -> None:
        """No sideways or vertical travel. What held only at instants would let a robot wander."""
        now, leader, track = self._now, self._now.leader, self._now.leader.track
        span, self._rolled_at = stamp - self._rolled_at, stamp
        slides = bool(now.slides) and all(now.slides.values())  # as mecanum wheels do
        speed, turning = track.speed, abs(track.yaw_rate)
        rim = speed + HALF_TRACK * turning
        share = min(1.0, _SLIDE_AT_REST + rim / _BRISK) ** 2
        slide, lift = (
            min(n.variance(NAN), _SLIDE[0] ** 2) * share for n in (self._slide, self._lift)
        )
        lasting = self._slide.persistence
        pitching = max(lasting, self._lift.persistence) * (_SPRINGS if leader.regime[1] else 1.0)
        weight = 1.0
        if not leader.has_wheels:  # Anything can go straight. Only a turn that is seen is evidence.
            seen = speed**2 / (speed**2 + (SURPRISE * track.speed_deviation) ** 2 + 1e-9)
            weight = _PROOF * turning * seen * leader.has(Quantity.POSITION, Quantity.VELOCITY)
            weight *= leader.body.has_gyro
        fit = now.propose(
            Observation(
                *(
                    stamp,
                    now.register.rolling,
                    twist_model(self._block, span if span < 1.5 else 0.0),
                ),
                *(
                    (NAN, NAN if slides else 0.0, 0.0, NAN, NAN, NAN),
                    diagonal(1, slide, lift, 1, 1, 1),
                ),
                gate=0.0,
                persistence=(1.0, lasting, pitching, 1.0, 1.0, 1.0),
                slack=(prior.KNOWN_MOUNTING * rim * leader.wheeled) ** 2,
                weight=weight,
                when=lambda hypothesis: not (hypothesis.still or hypothesis.yaw_is_arbitrary),
                ends=slice(self._block + at.TRAVEL, self._block + at.BLOCK_SIZE),
            )
        )
        if fit and fit.outcome.fused:
            self._lift.learn(stamp, fit, slice(-1, None), 1.0 / share)
            if not slides:
                self._slide.learn(stamp, fit, slice(0, 1), 1.0 / share)

    def _level(self, stamp: float) -> None:
        """With no sensor of height, take the ground to be level unless it clearly is a ramp.

        An IMU that is pitched by a degree would otherwise climb 17 cm in every 10 m.
        """

        def applies(hypothesis: Hypothesis) -> bool:
            heights = hypothesis.has(Quantity.HEIGHT, Quantity.CLIMB, within=math.inf)
            return hypothesis.wheeled and hypothesis.body.has_gyro and not heights

        if applies(self._now.leader) or self._now.arbiter.rivals:
            R = diagonal(_UNEVEN**2, (_UNEVEN * self._now.leader.track.speed) ** 2)
            seen = Observation(
                stamp, self._bounds[0], _slope, (0.0, 0.0), R, SURPRISE, when=applies
            )
            self._now.propose(seen._replace(only=_PITCH_AND_HEIGHT))

    def _bound(self, stamp: float) -> None:
        """Keep what nothing measures from running away, and the tilt with it."""
        leader = self._now.leader
        speed = leader.track.speed
        top = _SPEED_BOUND[0] * max(leader.top_speed, _SPEED_BOUND[1])
        if not leader.top_speed:  # It may have been flying from the start.
            top = max(top, _SPEED_BOUND[0] * (speed + SURPRISE * leader.track.speed_deviation))
        top = min(top, prior.SPEED) if leader.frame.earth_fixed or leader.top_speed else prior.SPEED
        # Unbounded, a whole turn between two fixes would explain them as well as none.
        turn = _SWERVE_BOUND / max(speed, _SWERVE_BOUND / _TURN_BOUND)
        change = top / (1.0 if leader.regime[1] else 2.0)  # Slow robots keep to one speed.
        bounds: tuple[tuple[Observe, Sequence[float], float, Callable[[Hypothesis], bool]], ...] = (
            (_beyond_pace, (0.0,), change / 2.0, lambda h: _lacks_speed(h) and _rolls(h)),
            (_off_course, (0.0, 0.0), change, lambda h: _lacks_speed(h) and not _rolls(h)),
            (_ANY_WAY, (0.0, 0.0, NAN), 2.0 * top, _lacks_speed),
            (world_velocity, (NAN, NAN, 0.0), _CLIMB_BOUND, _lacks_height),
            (_turn_rate, (0.0,), turn, _lacks_turns),
            (_tilt, (0.0, 0.0), _TILT_BOUND, _lacks_tilt),
        )
        for channel, (observe, zeros, deviation, when) in zip(
            self._bounds[1:], bounds, strict=False
        ):
            R = np.eye(len(zeros)) * deviation**2
            self._now.propose(Observation(stamp, channel, observe, zeros, R, 0.0, when=when))


_ANY_WAY = partial(world_velocity, any_heading=True)


def _rolls(hypothesis: Hypothesis) -> bool:
    return hypothesis.wheeled and not hypothesis.yaw_is_arbitrary


def _lacks_speed(hypothesis: Hypothesis) -> bool:
    measured = hypothesis.has(Quantity.VELOCITY, Quantity.SPEED, Quantity.REST)
    return hypothesis.body.has_gyro and not (measured or hypothesis.hasty)


def _lacks_height(hypothesis: Hypothesis) -> bool:
    heights = (Quantity.HEIGHT, Quantity.CLIMB, Quantity.PRESSURE, Quantity.REST)
    return not hypothesis.has(*heights, within=_UNAIDED)


def _lacks_turns(hypothesis: Hypothesis) -> bool:
    measured = hypothesis.has(Quantity.TURN, Quantity.HEADING, within=_UNAIDED)
    return not (hypothesis.body.has_gyro or measured)


def _lacks_tilt(hypothesis: Hypothesis) -> bool:
    return not (hypothesis.has_accel or hypothesis.has(Quantity.TILT, within=_UNAIDED))


def _beyond_pace(track: Track, _: Body) -> tuple[Array, Array]:
    """Observe the forward speed less the pace, which is a state that changes slowly."""
    forward, H = track.rotation[:, 0], np.zeros((1, track.x.size))
    H[0, at.VELOCITY], H[0, at.PACE.start] = forward, -1.0
    return H @ track.x, H


def _off_course(track: Track, body: Body) -> tuple[Array, Array]:
    """Observe the same for the horizontal velocity."""
    velocity, H = _ANY_WAY(track, body)
    course = slice(at.PACE.start + 1, at.PACE.stop)
    H[:2, course] = -np.eye(2)
    return velocity[:2] - track.x[course], H[:2]


def _slope(track: Track, body: Body) -> tuple[Array, Array]:
    """Observe the sine of the angle at which the robot climbs, and its vertical speed."""
    axes = track.rotation @ matrix(observations.mounting(track.x))
    velocity, H = world_velocity(track, body)
    H[1] = 0.0
    H[1, at.TILT], H[1, at.MOUNTING_PITCH] = (axes[1, 0], -axes[0, 0]), -axes[2, 2]
    return np.array((axes[2, 0], velocity[2])), H[1:]


def _turn_rate(track: Track, _: Body) -> tuple[Array, Array]:
    H = np.zeros((1, track.x.size))
    H[0, at.YAW_RATE] = 1.0
    return H @ track.x, H


def _tilt(track: Track, _: Body) -> tuple[Array, Array]:
    """Observe the rotation about the world's x and y that took the body from level."""
    east, north, _up = track.rotation[:, 2]
    H = np.zeros((2, track.x.size))
    H[:, at.TILT] = np.eye(2)
    return np.array((-north, east)), H
