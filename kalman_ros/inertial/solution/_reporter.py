"""Describe the filter's state as the pose and twist of base_link."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import UNKNOWN_ANGLE, Array
from kalman_ros.inertial.arbiter import Use
from kalman_ros.inertial.channels import origin_of
from kalman_ros.inertial.ekf import EARTH, Heading, Quantity, Track, diagonal
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import RECENT
from kalman_ros.inertial.imu import Imu, ImuFeed
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import view as of
from kalman_ros.inertial.kernels.output import FLOOR, describe
from kalman_ros.inertial.kernels.samples import hold
from kalman_ros.inertial.situation import Component, Situation
from kalman_ros.inertial.solution._odom import OdomBlend
from kalman_ros.inertial.solution._scale_errors import ScaleErrors
from kalman_ros.sensors import MapFrame

Origin = tuple[float, float, float, float]
"""x, y, z and yaw."""

_ERROR_LIFE = 5.0  # s for which an error of velocity or rate lasts, to gauge odom's drift
_REVIEW_PERIOD = 0.45  # s: delays, noise and drift change slowly
_LEAD_TIME = 2.0  # s over which a change of the lead is let in, since it moves odom
_UNSEEN = 1.5  # times the slow error's variance that has shown: odometry reveals only its changes
_SPREAD = np.ix_((0, 1, 5, 6), (0, 1, 5, 6))
_NO_FRAMES: Mapping[str, Origin] = {}
_NO_SPEED = (-math.inf, math.nan, 0.0, 0.0)
_NO_STEP = np.zeros(at.STEP_SIZE)


class Solution(NamedTuple):
    """The filter's answer for one time."""

    time: float
    values: Array
    """Those of `kalman_ros.inertial.kernels.output.describe`."""
    covariance: Array
    local_covariance: Array | None
    """Of the pose in odom, unless that is the world frame."""
    yaw_known: bool
    in_map: bool
    anchored: bool
    """Whether a sensor, and not just a person, has given the position in map."""
    map_frame: MapFrame | None
    """None until the position is known on the Earth."""
    height: float
    """What z lacks of the height over the datum: NaN if no sensor has given an altitude."""
    frames: Mapping[str, Origin]
    """The origin of each frame that is being learnt, by its name."""


class _Outlook(NamedTuple):
    """What all solutions have in common until the filter takes its next event."""

    basis: tuple[Any, ...]
    view: Array
    assumed: Array
    last_fields: tuple[Any, ...]


class Reporter(Component):
    """Makes solutions of the leading hypothesis, and keeps the running figures that they need."""

    def __init__(self, now: Situation) -> None:
        super().__init__(now)
        self.lead = 0.0
        """By how much the IMU's stamps are late."""
        self._scale_errors, self._odom = ScaleErrors(now), OdomBlend(now)
        self._waited, self._clock = _REVIEW_PERIOD, -1
        self._spread: Array | None = None
        self._drift = (FLOOR, FLOOR)  # the variance that position and yaw have gained in odom
        self._local_covariance = np.eye(6)
        self._outlook: _Outlook | None = None
        self.refresh(None)

    def tick(self, elapsed: float, imu: Imu | None) -> None:
        """Update the running figures."""
        self._odom.tick()
        self._scale_errors.tick(elapsed)
        self._spread = self._now.arbiter.spread()
        self._waited += elapsed
        if self._waited >= _REVIEW_PERIOD:
            self._review(self._waited)
            self._waited = 0.0
        if not self._waited or self._seen != self._circumstances():
            self.refresh(imu)

    def _circumstances(self) -> object:
        leader = self._now.leader
        return (
            leader.body.along_travel,
            leader.body.origin.tobytes(),
            leader.born,
            len(leader.placed),
        )

    def _review(self, elapsed: float) -> None:
        leader = self._now.leader
        track = leader.track
        # No sensor stamps a sample before it is taken. So if fixes seem stamped earlier
        # than the IMU's samples, it is the IMU that is late, and the state with it.
        lead, self._clock = 0.0, -1
        for delay in (channel.states[0] for channel in self._now.lasting):
            if (early := -track.x.item(delay.index)) > lead:
                sure = early > 2.0 * leader.deviation_of(delay)
                lead, self._clock = early, delay.index if sure else -1
        self.lead += (lead - self.lead) * min(elapsed / _LEAD_TIME, 1.0)
        self._scale_errors.review()
        variances = track.P.diagonal().tolist()
        if not leader.still:
            rate = variances[at.YAW_BIAS if leader.body.has_gyro else at.YAW_RATE]
            gained = 2.0 * _ERROR_LIFE * elapsed
            velocity = 0.5 * sum(variances[at.HORIZONTAL_VELOCITY])
            if (speed := self._now.speed) and leader.has(Quantity.SPEED):
                velocity = min(velocity, speed.variance)
            if leader.has(Quantity.TURN):
                rate = min(rate, prior.DOUBTED_GYRO_BIAS**2)
            yaw = min(self._drift[1] + gained * rate, UNKNOWN_ANGLE)
            self._drift = (self._drift[0] + gained * (velocity + 0.5 * yaw * track.speed**2), yaw)
        position, tilt = self._drift[0], max(*variances[at.TILT], FLOOR)
        self._local_covariance = diagonal(position, position, position, tilt, tilt, self._drift[1])
        self._local_covariance.flags.writeable = False  # many estimates share it

    def refresh(self, imu: Imu | None) -> None:
        """Take up how base_link now relates to the state."""
        leader, self._seen = self._now.leader, self._circumstances()
        view = self._view = np.zeros(of.SIZE)
        view[of.ADDED], view[of.FRAME_YAW], view[of.GUESSED_YAW] = FLOOR, -1, math.inf
        view[of.LEVER], view[of.REMOUNT] = -leader.body.origin, leader.body.along_travel
        view[of.CLOCK] = self._clock
        view[of.ADDED][:2] += self._lasting_variance()
        if leader.wheeled and not leader.has_wheels:  # It may be a boat, and drift.
            view[of.ADDED][5] += prior.UNKNOWN_MOUNTING**2
        if imu is not None and leader.body.has_gyro:
            noise = imu.feed.noise.level[:3] * leader.body.gyro_gain**2
            view[of.ADDED][-3:] += noise / max(imu.feed.period, 0.02)

    def _lasting_variance(self) -> float:
        """Return what the best sensor of position may be off by, beyond what the state holds."""
        leader, variances = self._now.leader, []
        own = leader.track.variance(at.HORIZONTAL_POSITION)
        heard = leader.heard.keys() - leader.loose.keys()
        tied = {c: lasting for c, lasting in self._now.lasting.items() if c in heard}
        latest = max((leader.heard[channel][2] for channel in tied), default=0.0)
        for channel, (hidden, least, unplaced) in tied.items():
            if leader.heard[channel][2] >= latest - RECENT:
                least += _UNSEEN * leader.excess.get(channel, 0.0)
                variances.append(max(hidden, least - own) + unplaced)
        return min(variances, default=0.0)

    def solution(self, time: float, imu: Imu | None) -> Solution | None:
        """Return the solution at ``time``, or None if it is not finite."""
        now, outlook = self._now, self._outlook
        leader, speed = now.leader, now.speed
        basis = (now.arbiter.count, speed and speed.channel, now.gnss.map_frame)
        if outlook is None or outlook.basis != basis:
            outlook = self._outlook = self._look_out(basis)
        (_, view, assumed, last_fields), then = outlook, time + self.lead
        feed = imu.feed if imu is not None and leader.body.has_gyro else None
        if feed is not None and then - feed.stamp <= feed.timeout:
            track, step, ahead = leader.track, feed.step, then - feed.stamp
        else:
            (track, ahead), step, assumed = self._coast(then, feed), _NO_STEP, _NO_STEP[at.ASSUMED]
        x, P, aux, read = track.x, track.P, track.aux, speed[:4] if speed else _NO_SPEED
        values, covariance = np.empty(16), np.empty((12, 12))
        if not describe(x, P, aux, view, step, assumed, time, ahead, read, values, covariance):
            return None
        return Solution(time, values, covariance, *last_fields)

    def _look_out(self, basis: tuple[Any, ...]) -> _Outlook:
        now, leader, view, setting = self._now, self._now.leader, self._view.copy(), self.setting()
        frame, unmodelled = leader.frame, view[of.UNMODELLED].reshape(12, 12)
        view[of.EARTH] = now.gnss.earth
        self._show_speed(view)
        self._scale_errors.show(view)
        self._odom.show(view)
        if self._spread is not None:
            unmodelled[_SPREAD] += self._spread
        if frame.in_odom and not leader.has(Quantity.SPEED, Quantity.POSITION):
            unmodelled[6, 6] += prior.MANOEUVRE**2  # On an IMU alone it is off before P shows it.
        if now.settings.map_frame in setting[-1]:  # There the heading is no question.
            view[of.FRAME_YAW] = dict(now.frames.values())[now.settings.map_frame] + at.FRAME_YAW
        else:
            view[of.GUESSED_YAW] = UNKNOWN_ANGLE if setting[0] else -math.inf
            view[of.ANTENNA] = leader.antenna[:2]
            view[of.AT_ANTENNA] = leader.heading is Heading.UNALIGNED and frame.anchored
            if leader.heading is Heading.SEARCHING:
                view[of.SHIFT], scatter = leader.bank.scatter(leader.body.origin)
                unmodelled[:3, :3] += scatter
        local_covariance = None if frame.in_odom else self._local_covariance
        return _Outlook(basis, view, leader.assumed, (local_covariance, *setting))

    def _show_speed(self, view: Array) -> None:
        leader, speed = self._now.leader, self._now.speed
        if speed is None or not leader.has(Quantity.SPEED):
            return
        if (verdict := leader.verdict(speed.channel)).use is Use.FUSED:
            view[of.SPEED_AXES] = 1 + (leader.wheeled and not (leader.slides or leader.regime[1]))
            view[of.SPEED_GAIN] = verdict.gain * leader.track.x.item(speed.channel.states[0].index)
            view[of.PROPELLED] = leader.has_accel

    def _coast(self, time: float, feed: ImuFeed | None) -> tuple[Track, float]:
        """Return a track for a time that no IMU reaches, and by how much that is before its own."""
        leader = self._now.leader
        track, start = leader.track.copy(recording=False), leader.time
        if feed is not None:
            step = leader.assuming(feed.step)
            hold(step, feed.timeout)
            track.advance(step, leader.walk, self._now.gnss.earth)
            start = feed.stamp + feed.timeout
        if leader.body.has_gyro:
            leader.keep_turning(track)
        if time > start:
            leader.coast(track, start, time)
        return track, min(time - start, 0.0)

    def setting(self) -> tuple[Any, ...]:
        """Return what is known of the frame: a `Solution`'s fields from ``yaw_known`` on."""
        now, leader = self._now, self._now.leader
        anchored, frames = leader.frame.anchored, self._frames()
        on_earth = anchored and (now.settings.datum or (leader.world or EARTH).name == EARTH.name)
        return (
            leader.heading_known or not anchored or now.settings.map_frame in frames,
            anchored or leader.frame.placed,
            anchored,
            now.gnss.map_frame if on_earth else None,
            0.0 if now.gnss.has_altitude else math.nan,
            frames,
        )

    def _frames(self) -> Mapping[str, Origin]:
        now, leader = self._now, self._now.leader
        if not now.frames or leader.world is None:
            return _NO_FRAMES
        matched = {channel.frame for channel in leader.loose}
        on_earth = leader.world.name == EARTH.name
        return {
            name: origin_of(leader.track, index)
            for name, index in now.frames.values()
            if (index in matched or index in leader.begun or name == leader.world.name)
            and (on_earth or name != now.settings.map_frame)
            and (index not in matched or name != leader.world.name)
        }

    def describe(self, x: Array, P: Array, aux: Array, has_gyro: bool) -> tuple[Array, Array]:
        """Return base_link's values and covariance in a state, with nothing added."""
        step, result = np.zeros(at.STEP_SIZE), (np.empty(16), np.empty((12, 12)))
        step[at.HAS_GYRO] = has_gyro
        describe(x, P, aux, self._view, step, step[at.ASSUMED], 0.0, 0.0, _NO_SPEED, *result)
        return result
