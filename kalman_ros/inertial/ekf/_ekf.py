"""An estimate, the frame that it is in, and the search for its heading."""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled.so3 import skew
from kalman_ros.inertial._settings import InertialSettings
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf._bank import HEADING_DEVIATION, Fit, YawBank
from kalman_ros.inertial.ekf._declaration import (
    ORIGIN,
    Body,
    Observation,
    Placement,
    Quantity,
    Register,
)
from kalman_ros.inertial.ekf._track import States, Track
from kalman_ros.inertial.ekf.thresholds import RECENT, SURPRISE
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import observations

EkfT = TypeVar("EkfT", bound="Ekf")

_ROUGH_SPEED = 2.0  # m/s: a track can be linearised about a velocity that is known this well
_USABLE_SPEED = 1.0  # m/s: and odom can follow one that is known this well
_FIRST_FEW = 5.0  # s for which it waits for that
_FORGOTTEN = 0.7  # rad: from a deviation of heading this wide, one track may converge wrongly
_KNOWN_SPEED = (0.5, 0.1)  # m/s, or share of the speed: good enough to learn calibration
_NO_TURNS = (Quantity.SPEED, Quantity.ROLLING, Quantity.BOUND, Quantity.TILT)
_ANGULAR = (Quantity.HEADING, Quantity.TILT)
_ABSOLUTE = (Quantity.POSITION, Quantity.VELOCITY)
_ANYWHERE = 100.0  # deviations of a position: as good as no knowledge


class Heading(IntEnum):
    """Yaw alignment: UNALIGNED <-> SEARCHING -> ALIGNED, and back when the filter is lost."""

    UNALIGNED = 0
    """The yaw counts from where the robot started, not from east."""
    SEARCHING = 1
    """Several tracks, which face different ways, compete."""
    ALIGNED = 2


class Frame(NamedTuple):
    """What the world frame is tied to, and how the pose in odom relates to it."""

    earth_fixed: bool = False
    """Whether a sensor ties it to the Earth. Corrections then stay out of odom."""
    anchored: bool = False
    """Whether a global sensor has given the position in map."""
    placed: bool = False
    """Whether a person has."""
    odom_is_free: bool = True
    """Whether the pose in odom is the estimate itself: at the start, or once it is set."""
    odom_resets: int = 0
    departure: Array = ORIGIN
    """Where the position was last set without a sensor."""

    @property
    def in_odom(self) -> bool:
        """Whether it still is odom: no sensor and no person has tied it to another."""
        return not (self.earth_fixed or self.placed)


class Ekf:
    """An error-state filter. `copy` shares attributes' values, so replace them, as a rule."""

    def __init__(self, settings: InertialSettings, register: Register, recording: bool) -> None:
        self.register = register
        self.time = -math.inf
        self.body = Body()
        self.has_accel = self.wheeled = False
        self.heading = Heading.UNALIGNED if settings.initial_yaw is None else Heading.ALIGNED
        self._was_aligned = self.heading_known
        self.given_heading = float(self.heading_known)
        """How far the heading rests on a person's word alone, from 1 down to 0."""
        self.velocity_from_body = False
        """Whether the velocity was learnt in the body frame, and so turns with the heading."""
        self.moves_in_frame = False
        """Whether a pose in a frame of its own has shown the body move."""
        self.hasty = False
        """Whether the velocity rests on two positions alone, of which either may be an outlier."""
        self.antenna = ORIGIN
        """The point in base_link that the latest position measured."""
        self.fused_at = [-math.inf] * len(Quantity)
        self.moved_at = self._unsure_until = -math.inf
        track = Track(register.size, recording, register.blocks)
        track.reset(at.VELOCITY, prior.SPEED)
        track.reset(at.PACE, prior.SPEED)
        track.reset(at.TILT, prior.TILT)
        track.reset(at.YAW_RATE, prior.TURN_RATE)
        for block in register.blocks:
            track.x[block + at.SPEED_SCALE] = 1.0
        position = np.array((*(settings.initial_position or (0.0, 0.0)), 0.0)[:3])
        track.reframe(settings.initial_yaw or 0.0, position)
        track.inflate(at.YAW, prior.GIVEN_YAW if self.heading_known else 0.0)
        self.frame = Frame(departure=position)
        self.bank = YawBank([track])
        self.walk = np.zeros(register.size)
        """The variance that each state gains in a second."""
        self._learn_all, self.learn_always = np.ones(register.size), np.zeros(register.size)
        self.learn_always[: at.MOUNTING.start] = self.learn_always[at.PACE] = 1.0
        self._but_turns = np.ones(register.size)
        self._but_turns[[at.YAW, at.YAW_BIAS]] = 0.0
        for block in register.blocks:
            self.learn_always[block + at.TRAVEL : block + at.BLOCK_SIZE] = 1.0

    def copy(self: EkfT) -> EkfT:
        """Return a filter that goes on by itself."""
        twin = object.__new__(type(self))
        twin.__dict__ = {**self.__dict__}  # Python 3.11 is slow to read a key-sharing dictionary.
        twin.bank = YawBank([track.copy() for track in self.bank.tracks])
        twin.fused_at = self.fused_at.copy()
        return twin

    @property
    def track(self) -> Track:
        """The most likely track."""
        return self.bank.leader

    @property
    def heading_known(self) -> bool:
        """Whether the yaw is aligned with the world frame."""
        return self.heading is Heading.ALIGNED

    @property
    def yaw_is_arbitrary(self) -> bool:
        """Whether the velocity is known against the Earth but the heading is a mere guess."""
        unaligned = self.heading is Heading.UNALIGNED
        return unaligned and self.frame.earth_fixed and not self.velocity_from_body

    @property
    def still(self) -> bool:
        """Whether the robot is at rest."""
        return self.fused_at[Quantity.REST] > max(self.time - 0.15, self.moved_at)

    def has(self, *quantities: Quantity, within: float = RECENT) -> bool:
        """Return whether one of these quantities was fused lately."""
        since = self.time - within
        for quantity in quantities:  # noqa: SIM110 (a third of the time of `any`)
            if self.fused_at[quantity] > since:
                return True
        return False

    def fuse(self, seen: Observation) -> Fit:
        """Update all tracks. Calibration is learnt only against the Earth, with motion known.

        Its Jacobians hold the velocity, so an error in that would be learnt as calibration.
        """
        track, learn = self.bank.leader, self.learn_always
        if seen.only:
            learn = np.zeros(learn.size)
            for states in seen.only:
                learn[states] = 1.0
        elif self.frame.earth_fixed and self.heading is Heading.ALIGNED:
            deviation = track.speed_deviation
            if deviation < _KNOWN_SPEED[0] or deviation < _KNOWN_SPEED[1] * track.speed:
                learn = self._learn_all
        elif seen.channel.quantity in _ANGULAR and not self.has(*_ABSOLUTE):
            learn = learn.copy()  # A compass errs smoothly, so it must not revise the past.
            learn[at.POSITION] = 0.0
        if seen.channel.quantity in _NO_TURNS and self.body.has_gyro and not self.frame.earth_fixed:
            learn = learn * self._but_turns  # A cheap accelerometer's errors would pass for turns.
        fit = self.bank.fuse(seen, self.body, learn)
        if track.aux[at.UNSURE]:  # The scatter of a few positions would make odom lurch.
            deviation = track.speed_deviation
            clear = deviation < _USABLE_SPEED or track.speed > SURPRISE * deviation
            for track in self.bank.tracks if clear or self.time > self._unsure_until else ():
                track.aux[at.UNSURE] = False
        return fit

    def reset(
        self, states: States, deviation: float, value: float | Sequence[float] | Array | None = None
    ) -> None:
        """Drop all that is known of some states. They start from ``value``, or stay."""
        for track in self.bank.tracks:
            track.reset(states, deviation, value)

    def inflate(self, states: States, deviation: float) -> None:
        """Add noise of this deviation to some states."""
        for track in self.bank.tracks:
            track.inflate(states, deviation)

    def set_walk(self, states: States, variance: float | Array) -> None:
        """Let some states gain this variance in a second."""
        self.walk = self.walk.copy()
        self.walk[states] = variance

    def fix_odom(self) -> None:
        """From now on, keep corrections from making the pose in odom jump."""
        if self.frame.odom_is_free:
            self.frame = self.frame._replace(odom_is_free=False)
            for track in self.bank.tracks:
                track.aux[at.ODOM_POSITION] = track.x[at.POSITION]
                track.aux[at.ODOM_TURN] = 0.0

    def use_earth_frame(self) -> None:
        """Prepare for a measurement in a frame that is fixed to the Earth."""
        if not self.frame.earth_fixed:
            self.fix_odom()
            self.frame = self.frame._replace(earth_fixed=True)
            if not self.has(Quantity.SPEED):
                # An IMU alone cannot tell rest from steady motion, so doubt what it concluded.
                self.doubt_motion(prior.DOUBTED_TILT if self.has_accel else 0.0)
                self.track.aux[at.UNSURE], self._unsure_until = True, self.time + _FIRST_FEW
        elif self.heading_known and self.track.variance(at.YAW) > _FORGOTTEN**2:
            self.forget_heading()
        self.align_yaw()

    def doubt_motion(self, tilt: float) -> None:
        """Find the velocity afresh."""
        self.reset(at.VELOCITY, prior.SPEED)
        self.reset(at.PACE, prior.SPEED)
        self.inflate(at.TILT, tilt)
        self.velocity_from_body, self.fused_at[Quantity.REST] = False, -math.inf

    def set_body_velocity(self, velocity: complex, deviation: float) -> None:
        """Start the velocity from one in the body frame."""
        self.reset(
            at.VELOCITY, deviation, self.track.rotation[:, :2] @ (velocity.real, velocity.imag)
        )
        self._doubt_travel()
        self.velocity_from_body = True

    def _doubt_travel(self) -> None:
        for block in self.register.blocks:
            self.inflate(slice(block + at.TRAVEL, block + at.SWING), prior.SPEED)

    def forget_heading(self) -> None:
        """Let the search for the heading start again."""
        self.bank.keep_leader()
        self.track.record()
        self.reset(at.YAW, 0.0)
        self.track.record(not self._was_aligned, self.frame.anchored)
        self._note_heading(False)
        self.given_heading = 0.0

    def align_yaw(self) -> None:
        """Try all headings once the robot moves, and keep the one that the sensors bear out."""
        bank = self.bank
        if self.heading is Heading.SEARCHING:
            settled = bank.review()
            if self.still and len(bank.tracks) > 1 and bank.weights()[0] < 0.5:
                self.forget_heading()  # nothing was learnt, and waiting needs only one track
            self._note_heading(settled)
        elif self.heading is Heading.UNALIGNED and self._may_show_heading():
            east, north = bank.leader.x[at.HORIZONTAL_VELOCITY]
            along = 0.0 if self.velocity_from_body else math.atan2(north, east) - bank.leader.yaw
            self._turn(lambda pivot: bank.split(along, pivot, self.frame.anchored))
            self._note_heading(False)

    def face(self, seen: Observation) -> None:
        """Turn to the heading that a sensor gives."""
        (predicted, H), bank = seen.observe(self.track, self.body), self.bank
        misfit, slope = np.nan_to_num(seen.values - predicted), H[:, at.YAW]
        turn = float(misfit @ slope / max(float(slope @ slope), 1e-12))
        bank.keep_leader()
        anchored = self.frame.anchored
        self._turn(lambda pivot: bank.leader.turn(turn, HEADING_DEVIATION, pivot, anchored))
        self._note_heading(seen.earth or self.heading_known)

    def turn_about(self) -> None:
        """Face the other way, and go on along the same track."""
        leader, anchored, self.velocity_from_body = self.track, self.frame.anchored, False
        self._turn(lambda pivot: leader.turn(math.pi, HEADING_DEVIATION, pivot, anchored))
        self.reset(at.PACE, prior.SPEED)

    def move_to(self, seen: Observation, first: bool) -> None:
        """Move to the position that a sensor gives. The ``first`` moves the past along."""
        deviation = _ANYWHERE * math.sqrt(max(1.0, seen.claimed, *seen.R.diagonal()))
        for track in self.bank.tracks:
            shift = np.asarray(seen.values) - seen.observe(track, self.body)[0]
            track.record()
            for axis in np.flatnonzero(~np.isnan(shift)).tolist():
                track.reset(axis, deviation, track.x[axis] + shift[axis])
            track.record(first)

    def place(self, pose: Placement) -> None:
        """Put base_link where a person says. Only a pose in odom, while in odom, makes it jump."""
        self.bank.keep_leader()
        track, frame = self.track, self.frame
        if pose.in_odom and frame.in_odom:
            self.frame = frame._replace(odom_is_free=True, odom_resets=frame.odom_resets + 1)
        else:
            self.fix_odom()
            self.frame, self.given_heading = self.frame._replace(placed=True), 1.0
            self._note_heading(True)
        track.record()
        track.reset(at.YAW, pose.yaw_deviation)
        track.reframe(pose.yaw - track.yaw, np.zeros(3))
        departure = np.append(pose.position, track.x[at.HEIGHT])
        self.frame = self.frame._replace(departure=departure)
        arm = (track.rotation @ self.body.origin)[:2]
        track.reset(at.HORIZONTAL_POSITION, pose.position_deviation, pose.position + arm)
        track.record(reframed=not frame.anchored)

    def _note_heading(self, aligned: bool) -> None:
        unaligned = Heading.SEARCHING if len(self.bank.tracks) > 1 else Heading.UNALIGNED
        self.heading = Heading.ALIGNED if aligned else unaligned
        self._was_aligned |= aligned

    def _may_show_heading(self) -> bool:
        deviation = self.track.speed_deviation
        if self.moves_in_frame and not self.still:
            return True
        if not self.frame.earth_fixed or self.still or not (self.wheeled or self.has_accel):
            return False
        if self.has_accel and deviation < _ROUGH_SPEED:
            return True  # Under a wrong heading, the first acceleration would be taken for tilt.
        rolling = self.time - self.moved_at < RECENT and self.has(Quantity.SPEED)
        return rolling or (self.track.speed > SURPRISE * deviation and not self.hasty)

    def _turn(self, turn_about: Callable[[Array], None]) -> None:
        """Turn the body about the antenna. A velocity that was measured against the Earth stays."""
        velocity = self.track.x[at.VELOCITY].tolist()
        deviation = math.sqrt(self.track.variance(at.VELOCITY))
        self.track.record()
        if self._was_aligned:  # The past had a heading of its own, which this one does not revise.
            self.reset(at.YAW, 0.0)
        turn_about(self.antenna - self.body.origin)
        for track in self.bank.tracks:
            track.record(not self._was_aligned, self.frame.anchored)
        if self.frame.earth_fixed and not self.velocity_from_body:
            # The invariant error of that velocity is now as wide as the heading's.
            self.reset(at.VELOCITY, 2.0 * deviation + math.hypot(*velocity), velocity)
            R = np.eye(3) * (2.0 * deviation) ** 2
            self.fuse(Observation(self.time, self.register.file, world_velocity, velocity, R, 0.0))
            self.inflate(at.TILT, prior.DOUBTED_TILT)
            self._doubt_travel()


def world_velocity(
    track: Track, body: Body, lag: float = 0.0, any_heading: bool = False
) -> tuple[Array, Array]:
    """Observe the body's velocity in the world frame, ``lag`` seconds ago.

    A claim that holds under ``any_heading``, such as rest, holds however the world is turned.
    A velocity that is still far off must not make it teach the attitude.
    """
    predicted, H = observations.velocity(track.x, track.aux, track.trail, ORIGIN, lag, -1, -1)
    if any_heading:
        H[:, at.ATTITUDE] += skew(predicted)
    return predicted, H
