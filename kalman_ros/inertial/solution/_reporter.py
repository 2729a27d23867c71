"""Describe the filter's state as the pose and twist of base_link."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial.ekf import Component, Ekf, Heading, diagonal
from kalman_ros.inertial.ekf.priors import MANOEUVRE
from kalman_ros.inertial.imu import Propagator
from kalman_ros.inertial.inputs import FixSensor, Sensor
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import output
from kalman_ros.inertial.solution._odom import OdomBlend
from kalman_ros.inertial.solution._scale_errors import ScaleErrors
from kalman_ros.sensors import MapFrame

POSE = np.array((0, 1, 2, 5))  # x, y, z and yaw among a solution's values
UNKNOWN_YAW = math.pi**2 / 3.0  # the variance of a uniform angle
_ERROR_LIFE = 5.0  # s for which an error of velocity or rate lasts, to gauge odom's drift
_REVIEW_PERIOD = 0.45  # s: delays, noise and drift change slowly
_LEAD_TIME = 2.0  # s over which a change of the lead is let in, since it moves odom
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


class Reporter(Component):
    """Makes solutions, and keeps the few running figures that only they need."""

    def __init__(self, ekf: Ekf, propagator: Propagator, sensors: Iterable[Sensor]) -> None:
        super().__init__(ekf)
        self._propagator = propagator
        fixes = [s for s in sensors if isinstance(s, FixSensor) and hasattr(s, "position")]
        self._delays = tuple(fix.position.delay for fix in fixes)
        self.lead = 0.0
        """By how much the IMU's stamps are late."""
        self._scale_errors = ScaleErrors(ekf)
        self._waited = _REVIEW_PERIOD
        self._clock = -1
        self._guesses_speed = False
        self._odom = OdomBlend(ekf)
        self._drift = (_FLOOR, _FLOOR)  # the variance that position and yaw have gained in odom
        self._local_covariance = np.eye(6)
        self.refresh()

    def tick(self, elapsed: float) -> None:
        """Update the running figures."""
        now = self._now
        self._odom.tick()
        self._scale_errors.tick(elapsed)
        self._guesses_speed = now.frame.in_odom and not self._speed_is_measured()
        self._waited += elapsed
        owned = self._view.item(output.ADDED.start)
        stale = (
            now.position.unmodelled > 2.0 * owned
            or now.imu.along_travel != self._view[output.REMOUNT]
        )
        if stale or self._waited >= _REVIEW_PERIOD:
            self._review(self._waited)
            self._waited = 0.0

    def _review(self, elapsed: float) -> None:
        ekf, now = self._ekf, self._now
        # No sensor stamps a sample before it is taken. So if fixes seem stamped earlier
        # than the IMU's samples, it is the IMU that is late, and the state with it.
        lead, self._clock = 0.0, -1
        for delay in self._delays:
            value, deviation = delay.estimate() if delay.active else (0.0, 0.0)
            if -value > lead:
                lead, self._clock = -value, delay.state if -value > 2.0 * deviation else -1
        self.lead += (lead - self.lead) * min(elapsed / _LEAD_TIME, 1.0)
        self._scale_errors.review()
        variances = ekf.leader.P.diagonal().tolist()
        if not now.still:
            rate = variances[at.GYRO_BIAS][2] if now.imu.has_gyro else variances[at.YAW_RATE]
            gained = 2.0 * _ERROR_LIFE * elapsed
            yaw = min(self._drift[1] + gained * rate, UNKNOWN_YAW)
            speed = ekf.leader.speed
            velocity = 0.5 * sum(variances[at.HORIZONTAL_VELOCITY]) + 0.5 * yaw * speed**2
            self._drift = (self._drift[0] + gained * velocity, yaw)
        position, tilt = self._drift[0], max(*variances[at.TILT], _FLOOR)
        self._local_covariance = diagonal(position, position, position, tilt, tilt, self._drift[1])
        self._local_covariance.flags.writeable = False  # many estimates share it
        self.refresh()

    def refresh(self) -> None:
        """Take up how base_link now relates to the state."""
        now = self._now
        imu = self._propagator.imu
        view = self._view = np.full(output.VIEW_SIZE, _FLOOR)
        view[output.LEVER], view[output.REMOUNT] = -now.imu.origin, now.imu.along_travel
        view[output.CLOCK] = self._clock
        view[output.ADDED][:2] += now.position.unmodelled
        view[output.ADDED][5] += now.crab**2
        if imu is not None:
            view[output.ADDED][-3:] += imu.feed.noise.level[:3] / max(imu.feed.period, 0.02)

    def _speed_is_measured(self) -> bool:
        """A standstill does not count: to an IMU, a smooth cruise can look the same."""
        now = self._now
        return now.agrees("speed", "position", "velocity", "stuck") or any(
            not math.isnan(said.speed) for said in now.recent_speeds()
        )

    def solution(self, time: float) -> Solution | None:
        """Return the solution at ``time``, or None if it is not finite."""
        now = self._now
        track, step, hold = self._propagator.predict(time + self.lead)
        values, covariance, yaw_variance = self.describe(track.x, track.P, track.aux, step, hold)
        self._scale_errors.add_to(values, covariance)
        if self._guesses_speed:  # On an IMU alone, the pose is far off before P shows it.
            covariance[6, 6] += MANOEUVRE**2
        if math.isnan(yaw_variance) or (
            now.heading is Heading.SEARCHING and not self._blend(values, covariance)
        ):
            return None
        if now.heading is Heading.UNALIGNED and now.frame.anchored:
            values[:2] += track.rotation[:2, :2] @ now.position.antenna[:2]  # the mean of all yaws
        if covariance.item(5, 5) > UNKNOWN_YAW or (now.frame.anchored and not now.heading_known):
            disown_yaw(covariance)
            reach = math.hypot(*now.position.antenna.tolist()[:2]) ** 2
            covariance[0, 0] += reach
            covariance[1, 1] += reach
        if now.frame.odom_is_free:
            values[output.LOCAL] = values[POSE]
        else:
            self._odom.apply(time, values, covariance)
        return self.situate(
            time, values, covariance, None if now.frame.in_odom else self._local_covariance
        )

    def situate(
        self, time: float, values: Array, covariance: Array, local_covariance: Array | None
    ) -> Solution:
        """Return the solution of these values, with what is known of their frame."""
        now = self._now
        anchored = now.frame.anchored
        return Solution(
            time,
            values,
            covariance,
            local_covariance,
            now.heading_known or not anchored,
            anchored or now.frame.placed,
            anchored,
            now.gnss.map_frame if anchored else None,
            0.0 if now.gnss.has_altitude else math.nan,
        )

    def describe(
        self, x: Array, P: Array, aux: Array, step: Array, hold: float = 0.0
    ) -> tuple[Array, Array, float]:
        """Return base_link's values, covariance and variance of yaw, a short step on."""
        values, covariance = np.empty(16), np.empty((12, 12))
        yaw = output.describe(
            x, P, aux, step, hold, self._now.gnss.earth, self._view, values, covariance
        )
        return values, covariance, yaw

    def _blend(self, values: Array, covariance: Array) -> bool:
        """While the heading is open, give the position that all tracks together expect.

        Return whether it is finite.
        """
        ekf = self._ekf
        weights = ekf.weights()
        lever = self._now.imu.origin
        places = np.array([track.x[at.POSITION] - track.rotation @ lever for track in ekf.tracks])
        apart = places - places[0]
        mean = weights @ apart
        values[:3] += mean
        covariance[:3, :3] += (apart - mean).T * weights @ (apart - mean)
        return math.isfinite(covariance[0, 0] + covariance[1, 1] + covariance[2, 2])


def disown_yaw(covariance: Array) -> None:
    """Make a solution's covariance say that its yaw is a mere guess."""
    covariance[5] = covariance[:, 5] = 0.0
    covariance[5, 5] = UNKNOWN_YAW
