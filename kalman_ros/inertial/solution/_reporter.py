"""Describe the filter's state as the pose and twist of base_link."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kalman_ros.common import UNKNOWN_ANGLE, Array
from kalman_ros.inertial.arbiter import Use
from kalman_ros.inertial.channels import origin_of
from kalman_ros.inertial.ekf import EARTH, Heading, Quantity, Track, diagonal
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import RECENT, SURPRISE
from kalman_ros.inertial.imu import Imu
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import output
from kalman_ros.inertial.kernels.samples import hold
from kalman_ros.inertial.situation import Component, Situation
from kalman_ros.inertial.solution._odom import OdomBlend
from kalman_ros.inertial.solution._scale_errors import ScaleErrors
from kalman_ros.sensors import MapFrame

Origin = tuple[float, float, float, float]
"""x, y, z and yaw."""

POSE = np.array((0, 1, 2, 5))  # x, y, z and yaw among a solution's values
_ERROR_LIFE = 5.0  # s for which an error of velocity or rate lasts, to gauge odom's drift
_REVIEW_PERIOD = 0.45  # s: delays, noise and drift change slowly
_LEAD_TIME = 2.0  # s over which a change of the lead is let in, since it moves odom
_UNSEEN = 1.5  # times the slow error's variance that has shown: odometry reveals only its changes
_SURGE = 0.3  # m/s^2 by which a reading of speed goes out of date
_LATELY = 0.2  # s of accelerations that the fused means of the speed leave unchecked
_SPREAD = np.ix_((0, 1, 5, 6), (0, 1, 5, 6))
_NO_FRAMES: Mapping[str, Origin] = {}
_FLOOR = 1e-9  # keeps every covariance positive definite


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


class Reporter(Component):
    """Makes solutions of the leading hypothesis, and keeps the running figures that they need."""

    def __init__(self, now: Situation) -> None:
        super().__init__(now)
        self.lead = 0.0
        """By how much the IMU's stamps are late."""
        self._scale_errors, self._odom = ScaleErrors(now), OdomBlend(now)
        self._waited, self._clock = _REVIEW_PERIOD, -1
        self._spread: Array | None = None
        self._drift = (_FLOOR, _FLOOR)  # the variance that position and yaw have gained in odom
        self._local_covariance = np.eye(6)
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
        position, tilt = self._drift[0], max(*variances[at.TILT], _FLOOR)
        self._local_covariance = diagonal(position, position, position, tilt, tilt, self._drift[1])
        self._local_covariance.flags.writeable = False  # many estimates share it

    def refresh(self, imu: Imu | None) -> None:
        """Take up how base_link now relates to the state."""
        leader, self._seen = self._now.leader, self._circumstances()
        view = self._view = np.full(output.VIEW_SIZE, _FLOOR)
        view[output.LEVER], view[output.REMOUNT] = -leader.body.origin, leader.body.along_travel
        view[output.CLOCK] = self._clock
        view[output.ADDED][:2] += self._lasting_variance()
        if leader.wheeled and not leader.has_wheels:  # It may be a boat, and drift.
            view[output.ADDED][5] += prior.UNKNOWN_MOUNTING**2
        if imu is not None and leader.body.has_gyro:
            noise = imu.feed.noise.level[:3] * leader.body.gyro_gain**2
            view[output.ADDED][-3:] += noise / max(imu.feed.period, 0.02)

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
        leader = self._now.leader
        track, step, ahead = self._predict(time + self.lead, imu)
        values, covariance, yaw_variance = self.describe(track.x, track.P, track.aux, step, ahead)
        frames = self._frames()
        in_own_map = self._now.settings.map_frame in frames  # There the heading is no question.
        searches = leader.heading is Heading.SEARCHING and not in_own_map
        if math.isnan(yaw_variance) or (searches and not self._blend(values, covariance)):
            return None
        self._follow_speed(time, values, covariance, step)
        self._scale_errors.add_to(values, covariance)
        if self._spread is not None:
            covariance[_SPREAD] += self._spread
        frame = leader.frame
        if frame.in_odom and not leader.has(Quantity.SPEED, Quantity.POSITION):
            covariance[6, 6] += (
                prior.MANOEUVRE**2
            )  # On an IMU alone it is far off before P shows it.
        if leader.heading is Heading.UNALIGNED and frame.anchored and not in_own_map:
            values[:2] += track.rotation[:2, :2] @ leader.antenna[:2]  # the mean of all yaws
        if in_own_map:
            ours, P = at.YAW, track.P
            its = dict(self._now.frames.values())[self._now.settings.map_frame] + at.FRAME_YAW
            covariance[5] = covariance[:, 5] = 0.0
            covariance[5, 5] = abs(P[ours, ours] + P[its, its] - 2.0 * P[ours, its]) + _FLOOR
        elif covariance.item(5, 5) > UNKNOWN_ANGLE or (frame.anchored and not leader.heading_known):
            disown_yaw(covariance)
            reach = math.hypot(*leader.antenna.tolist()[:2]) ** 2
            covariance[0, 0] += reach
            covariance[1, 1] += reach
        if frame.odom_is_free:
            values[output.LOCAL] = values[POSE]
        else:
            self._odom.apply(time, values, covariance)
        return self.situate(
            time, values, covariance, None if frame.in_odom else self._local_covariance
        )

    def _predict(self, time: float, imu: Imu | None) -> tuple[Track, Array, float]:
        """Return a track, a short step, and how far the time is from that step's last sample."""
        leader = self._now.leader
        track, start, driven = leader.track, leader.time, leader.body.has_gyro
        if imu is not None and driven and time - imu.feed.stamp <= imu.feed.timeout:
            return track, leader.assuming(imu.feed.step), time - imu.feed.stamp
        track = track.copy(recording=False)
        if imu is not None and driven:
            step = leader.assuming(imu.feed.step)
            hold(step, imu.feed.timeout)
            track.advance(step, leader.walk, self._now.gnss.earth)
            start = imu.feed.stamp + imu.feed.timeout
        if driven:
            leader.keep_turning(track)
        if time > start:
            leader.coast(track, start, time)
        return track, np.zeros(at.STEP_SIZE), min(time - start, 0.0)

    def _follow_speed(self, time: float, values: Array, covariance: Array, step: Array) -> None:
        """Weigh the latest single speed against the prediction, which may hold mostly vibration."""
        leader, speed = self._now.leader, self._now.speed
        if speed is None or not time - speed.stamp < 2.0 * speed.period:
            return
        verdict = leader.verdict(speed.channel)
        if (
            verdict.use is not Use.FUSED
            or not leader.has(Quantity.SPEED)
            or speed.value != speed.value
        ):
            return
        gain = verdict.gain * leader.track.x.item(speed.channel.states[0].index)
        age = abs(time - speed.stamp) + 0.5 * speed.period
        rolls = leader.wheeled and not leader.slides and not leader.regime[1]
        for axis, read in ((6, gain * speed.value), (7, 0.0))[: 1 + rolls]:
            noise = speed.variance * gain**2 + (_SURGE * age) ** 2
            # Beside an accelerometer, only the part of the error that it added lately is mended.
            whole, drift = covariance.item(axis, axis), step.item(at.ACCEL_NOISE.start + axis - 6)
            lately = min(whole, drift * max(speed.period, _LATELY)) if leader.has_accel else whole
            own = lately + drift * age
            misfit = read - values.item(axis)
            if misfit**2 < (SURPRISE + 1.0) ** 2 * (whole + own + noise):
                share = own / (own + noise)
                values[axis] += share * misfit
                covariance[axis] *= 1.0 - share
                covariance[:, axis] *= 1.0 - share
                covariance[axis, axis] = share * noise + max(whole - own, 0.0)

    def situate(
        self, time: float, values: Array, covariance: Array, local_covariance: Array | None
    ) -> Solution:
        """Return the solution of these values, with what is known of their frame."""
        now, leader = self._now, self._now.leader
        anchored, frames = leader.frame.anchored, self._frames()
        on_earth = anchored and (now.settings.datum or (leader.world or EARTH).name == EARTH.name)
        return Solution(
            time,
            values,
            covariance,
            local_covariance,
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

    def describe(
        self, x: Array, P: Array, aux: Array, step: Array, ahead: float = 0.0
    ) -> tuple[Array, Array, float]:
        """Return base_link's values, covariance and variance of yaw, a short step on."""
        values, covariance = np.empty(16), np.empty((12, 12))
        yaw = output.describe(
            x, P, aux, step, ahead, self._now.gnss.earth, self._view, values, covariance
        )
        return values, covariance, yaw

    def _blend(self, values: Array, covariance: Array) -> bool:
        """While the heading is open, give the position that all tracks together expect.

        Return whether it is finite.
        """
        bank, lever = self._now.leader.bank, self._now.leader.body.origin
        weights = bank.weights()
        places = np.array([track.x[at.POSITION] - track.rotation @ lever for track in bank.tracks])
        apart = places - places[0]
        mean = weights @ apart
        values[:3] += mean
        covariance[:3, :3] += (apart - mean).T * weights @ (apart - mean)
        return math.isfinite(covariance[0, 0] + covariance[1, 1] + covariance[2, 2])


def disown_yaw(covariance: Array) -> None:
    """Make a solution's covariance say that its yaw is a mere guess."""
    covariance[5] = covariance[:, 5] = 0.0
    covariance[5, 5] = UNKNOWN_ANGLE
