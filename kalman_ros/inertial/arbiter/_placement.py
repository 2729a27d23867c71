"""Let the sensors say where the estimate is, each in its own frame."""

import cmath
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial._settings import InertialSettings
from kalman_ros.inertial.arbiter._standing import Standing
from kalman_ros.inertial.ekf import (
    EARTH,
    Channel,
    Fit,
    Observation,
    Placement,
    Quantity,
    Register,
    World,
)
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import RECENT, SURPRISE
from kalman_ros.inertial.kernels import layout as at

_RELOCATED = -2  # in place of an epoch
_FIRST_FEW = 4  # positions: until then the estimate is no better than the next one
_GROSS = 15.0  # m: a smaller misfit among them more likely means a wrong guess of their noise
_UNKNOWN = {Quantity.HEADING: 10.0, Quantity.POSITION: 100.0, Quantity.HEIGHT: 100.0}  # rad or m
_UNTOLD_YAW = 1.0  # rad, of a frame in which only positions are given
_POSE = (0, 1, at.HEIGHT, at.YAW)
_HEADING = Quantity.HEADING
_LINEAR = 0.02  # rad: so small an error of the heading leaves no product worth the work
_STRIDE = 0.25  # m after which a frame's anchor is brought along


class Placed(Standing):
    """The sensor of the highest `World.rank` defines the world frame.

    A sensor in any other frame is loose: the pose of its frame is a state.
    """

    def __init__(self, settings: InertialSettings, register: Register, recording: bool) -> None:
        super().__init__(settings, register, recording)
        self.placed: Mapping[Channel, tuple[int, float]] = {}
        """For each channel that the estimate has moved to: in which epoch, and when."""
        self.world: World | None = None
        """What the positions count in."""
        self._north: World | None = None  # and the headings
        self.loose: Mapping[Channel, World | None] = {}
        """The frame that each loose channel has been matched to, or None if that is due."""
        self.far_at = -math.inf
        """When a position was last far from the estimate."""
        self._untied: frozenset[str] = frozenset()  # sensors that are not in the frame they name
        self._matched: Mapping[int, tuple[complex, complex]] = {}
        self._mover = ""  # the sensor that is turning the estimate
        self._first: tuple[Any, ...] = ()  # the first positions; None for those that were dropped

    def relocate(self, channel: Channel) -> None:
        """Let a channel's next reading move the estimate."""
        if channel in self.placed:
            self.placed = {**self.placed, channel: (_RELOCATED, self.placed[channel][1])}

    def untie(self, channel: Channel) -> None:
        """Let a channel's next reading move its frame."""
        if channel not in self.loose and channel.sensor not in self._untied:
            self._untied |= {channel.sensor}
            self._start_world()  # It may have given the position and the heading.
        self.loose = {**self.loose, channel: None}

    def is_outranked(self, channel: Channel) -> bool:
        """Return whether its frame is to give way to another sensor of the position."""
        if channel.frame < 0 or channel in self.loose:
            return channel.frame >= 0 and self._is_held(channel, Quantity.POSITION)
        return self.world == EARTH and self.time - self.far_at < RECENT

    def place(self, pose: Placement) -> None:
        """Put base_link where a person says, unless that is meant for a localiser beside a GPS."""
        if not (self.world == EARTH and any(c.frame >= 0 for c in self.loose)):
            super().place(pose)

    def fuse(self, seen: Observation) -> Fit:
        """Update all tracks, and let no frame seem to have shown the heading by that.

        The errors of the robot and of a frame turn together. A correction changes the arm between.
        """
        if not self.loose or self.track.variance(at.YAW) < _LINEAR**2:
            return super().fuse(seen)
        frames = {channel.frame for channel in self.loose if channel.frame >= 0}
        arms = [(t, f, t.x[:2] - t.x[f : f + 2]) for t in self.bank.tracks for f in frames]
        fit = super().fuse(seen)
        for track, frame, before in arms:
            x, y = (track.x[:2] - track.x[frame : frame + 2] - before).tolist()
            track.shear(slice(frame, frame + 2), frame + at.FRAME_YAW, (y, -x))
        return fit

    def _admit(self, seen: Observation) -> None:
        """Before a position, a height or a heading is fused: match frame and estimate."""
        channel, world = seen.channel, seen.world
        if world is not None and not self._ties(channel, world):
            self._match(seen)
            return
        if channel in self.loose:
            self.loose = {c: own for c, own in self.loose.items() if c is not channel}
            self.reset(_free(channel), prior.COMPASS_BIAS * (channel.frame < 0), 0.0)
            if channel.frame >= 0:
                self.reset(slice(channel.frame, channel.frame + at.FRAME_SIZE), 0.0, 0.0)
        epoch, _ = self.placed.get(channel, (-1, 0.0))
        lacking = seen.earth and not self.heading_known and channel.quantity is Quantity.HEADING
        if epoch != seen.epoch or lacking:
            self._defer_to(seen, first=epoch != _RELOCATED)

    def _ties(self, channel: Channel, world: World) -> bool:
        """Return whether a channel is in the world frame. One of a higher rank makes that so."""
        if channel.sensor in self._untied:
            return False
        turns = channel.quantity is Quantity.HEADING
        held = self._north if turns else self.world
        if held is not None and world.rank <= held.rank:
            return world.name == held.name
        if held is not None and world.name != held.name:
            if turns:
                self.placed = {c: p for c, p in self.placed.items() if c.quantity is not _HEADING}
            else:
                self._start_world()
        if turns:
            self._north = world
        else:
            self.world = world
            self._north = world if world == EARTH else self._north
        return True

    def _start_world(self) -> None:
        """Forget the position and the heading, which other sensors are to give."""
        known = [c for c in self.placed if c.frame >= 0 or c in self.loose]
        self.loose, self.placed = dict.fromkeys(known), {}
        self.frame = self.frame._replace(anchored=False)
        if self._north is not None and (self._north.name != EARTH.name or self._untied):
            self.forget_heading()
            self._was_aligned, self.velocity_from_body = False, True

    def _is_held(self, channel: Channel, quantity: Quantity) -> bool:
        """Return whether another sensor in the world frame gives a quantity at present."""
        return any(
            other.quantity is quantity
            and other.sensor != channel.sensor
            and other not in self.loose
            and self.time - self.heard[other][2] < RECENT
            for other in self.placed
            if other in self.heard
        )

    def _match(self, seen: Observation) -> None:
        """Move a loose channel's frame to fit the estimate or, where nothing holds that, follow."""
        channel, frame, world = seen.channel, seen.channel.frame, seen.world
        epoch, began = self.placed.get(channel, (seen.epoch, seen.stamp))
        jumped = epoch == _RELOCATED
        if self.loose.get(channel) == world and not (jumped and self.is_outranked(channel)):
            if jumped:
                self._defer_to(seen, first=False)
            elif channel.quantity is Quantity.POSITION:
                self._carry_anchor(frame)
            return
        if channel.quantity is Quantity.POSITION:
            self.reset(slice(frame + at.ANCHOR, frame + at.FRAME_SIZE), 0.0, seen.values[:2])
            if not self._has_heading(frame):
                self._guess_yaw(frame, complex(*seen.values[:2]))
            elif self.yaw_is_arbitrary:  # From now on the velocity turns with the heading.
                self.reset(at.VELOCITY, prior.SPEED)
                self.velocity_from_body = True
        free = _free(channel)
        for track in self.bank.tracks:
            predicted, H = seen.observe(track, self.body)
            misfit = np.nan_to_num(np.asarray(seen.values) - predicted)
            step = np.linalg.lstsq(H[:, free], misfit, rcond=None)[0]
            track.reset(free, _UNKNOWN[channel.quantity], track.x[free] + step)
        self.always_learn(free if frame < 0 else slice(frame, frame + at.ANCHOR))
        self.loose = {**self.loose, channel: world}
        self.placed = {**self.placed, channel: (seen.epoch, began)}

    def _has_heading(self, frame: int) -> bool:
        return any(c.frame == frame and c.quantity is _HEADING for c in self.loose)

    def _guess_yaw(self, frame: int, read: complex) -> None:
        """Turn a frame that gives no heading, so that its way since the last match is ours."""
        here = complex(*self.track.x[:2].tolist())
        there, before = self._matched.get(frame, (here, read))
        self._matched, yaw = {**self._matched, frame: (here, read)}, None
        if abs(here - there) > _STRIDE < abs(read - before):
            yaw = cmath.phase((here - there) / (read - before))
        self.reset(frame + at.FRAME_YAW, _UNTOLD_YAW, yaw)

    def _carry_anchor(self, frame: int) -> None:
        """Keep a frame's anchor near the robot, where its yaw acts linearly, and let it drift."""
        shift, yaw = slice(frame, frame + 2), frame + at.FRAME_YAW
        if math.dist(self.track.x[:2], self.track.x[shift]) < _STRIDE:
            return
        self.moves_in_frame |= self._has_heading(frame)
        for track in self.bank.tracks:
            way = complex(*(track.x[:2] - track.x[shift]))
            own = way * cmath.rect(1.0, -track.x.item(yaw))
            track.shear(shift, yaw, (-way.imag, way.real))
            track.x[shift] = track.x[:2]
            track.x[frame + at.ANCHOR : frame + at.FRAME_SIZE] += own.real, own.imag
            # Where a map is bent, the estimate that follows it is too.
            for own_state, (state, drift) in enumerate(zip(_POSE, prior.FRAME_DRIFT, strict=True)):
                error = np.zeros(track.x.size)
                error[[state, frame + own_state]] = drift * math.sqrt(abs(way))
                track.inflate_along(error)

    @contextmanager
    def _keeping_frames(self, sensor: str = "") -> Iterator[None]:
        """While the world frame moves under the robot, keep its pose in the other frames."""
        moved = [c for c in self.loose if c.sensor != sensor]
        frames = {c.frame for c in moved if c.frame >= 0}
        before = {frame: self.track.pose_in(frame) for frame in frames}
        yield
        for frame, (place, height, yaw) in before.items():
            for track in self.bank.tracks:
                x, y, z = track.x[at.POSITION].tolist()
                pose = (x, y, z - height, track.yaw - yaw, place.real, place.imag)
                track.reset(slice(frame, frame + at.FRAME_SIZE), 0.0, pose)
        self.loose = {**self.loose, **dict.fromkeys(moved)}

    def _turn(self, turn_about: Callable[[Array], None]) -> None:
        with self._keeping_frames(self._mover):
            super()._turn(turn_about)

    def _defer_to(self, seen: Observation, first: bool) -> None:
        """Let a sensor give the position, the height or the heading, unless another has."""
        channel, quantity = seen.channel, seen.channel.quantity
        new = channel not in self.placed
        began = seen.stamp if first else self.placed[channel][1]
        self.placed = {**self.placed, channel: (seen.epoch, began)}
        held = self._is_held(channel, quantity)
        if quantity is Quantity.HEADING:
            confirmed = self.heading_known and self.has(Quantity.POSITION, Quantity.VELOCITY)
            if not first or not (confirmed or held):
                self._mover = channel.sensor
                self.face(seen)
                self._mover = ""
            return
        if new and (held or (quantity is Quantity.POSITION and self.frame.anchored)):
            return
        if not first:
            apart = np.asarray(seen.values) - seen.observe(self.track, self.body)[0]
            self.tell(channel, "jump", math.hypot(*np.nan_to_num(apart)))
        with self._keeping_frames(channel.sensor):
            self.move_to(seen, first)
        for other in self.heard if quantity is Quantity.HEIGHT else ():
            if other.quantity is Quantity.PRESSURE and not other.indirect:
                self.begun -= {other.states[0].index}  # Its offset counted from the old height.
        if quantity is Quantity.POSITION and seen.earth:
            self.frame = self.frame._replace(anchored=True)

    def _check_start(self, seen: Observation, fit: Fit) -> Fit:
        """Start afresh unless the first positions lie on a smooth track. Any two would."""
        if len(self._first) >= _FIRST_FEW or seen.channel in self.loose or seen.channel.indirect:
            return fit
        place, bent = complex(*seen.values[:2]), False
        if len(self._first) >= 2 and None not in self._first[-2:]:
            (t0, p0), (t1, p1) = self._first[-2:]
            ahead = (seen.stamp - t1) / max(t1 - t0, 1e-3)
            noise = (1.5 + ahead) * math.sqrt(seen.claimed)
            swerve = prior.MANOEUVRE * (seen.stamp - t1) * (seen.stamp - t0)
            bent = abs(p1 + ahead * (p1 - p0) - place) > SURPRISE * (noise + swerve) + _GROSS
        leapt = not fit.outcome.fused and math.hypot(*fit.outcome.innovation) > _GROSS
        if (bent or leapt) and not self.covers(seen.channel):
            self._first, self.top_speed = tuple(None for _ in self._first), 0.0
            if not self.has(Quantity.SPEED, Quantity.VELOCITY):
                self.doubt_motion(0.0)
                self.forget_heading()
                self.reset(at.VELOCITY, prior.SPEED, 0.0)
                self.reset(at.PACE, prior.SPEED, 0.0)
                self.reset(at.HEIGHT, prior.SPEED)
            self.move_to(seen, True)
            fit = self.fuse(seen)
        self._first += ((seen.stamp, place),)
        self.hasty = len(self._first) < _FIRST_FEW - 1
        return fit

    def _bridge(self, stamp: float, silence: float, velocity: complex, rate: float) -> None:
        """Coast through a silence at the twist that spans it."""
        if stamp - self.time > 0.5 * silence and math.isfinite(abs(velocity) + rate):
            self.drop_imu()
            swung = velocity + 1j * rate * complex(*self.body.origin[:2])
            for track in self.bank.tracks:
                track.x[at.VELOCITY] = track.rotation @ (swung.real, swung.imag, 0.0)
                track.x[at.YAW_RATE] = rate
            self.reach(stamp, bridged=True)
            for track in self.bank.tracks:
                track.x[at.VELOCITY] = track.rotation[:, 0] * velocity.real


def _free(channel: Channel) -> slice:
    """Return the states that take up the difference between a channel's frame and the world."""
    if channel.frame < 0:  # a compass's bias
        return slice(channel.states[0].index, channel.states[0].index + 1)
    first, count = {Quantity.POSITION: (0, 2), Quantity.HEIGHT: (2, 1)}.get(
        channel.quantity, (at.FRAME_YAW, 1)
    )
    return slice(channel.frame + first, channel.frame + first + count)
