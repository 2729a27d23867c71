"""Hold the pose in odom at rest and, with no global sensor, let corrections in gradually."""

import cmath
import math

import numpy as np

from kalman_ros.common import Array, wrap
from kalman_ros.inertial.ekf import Component, Ekf
from kalman_ros.inertial.ekf.thresholds import HALF_TRACK, RECENT
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.output import LOCAL

_TRIAL = 2.0  # s for which wheels must have been fused, and their corrections let in
_TIME = 0.5  # s: the time constant of corrections
_CLOSELY = 0.1  # s: that with which odom follows the wheels, or keeps its place at rest
_UNDER_WAY = 0.1  # m/s at the wheels, below which a correction of the heading waits for motion
_FINDING_ITS_FEET = 0.5  # s from the start in which sensors may still set the pose in odom


class OdomBlend(Component):
    """Draws the correction-free pose toward where it should be, on the sensors' time.

    So the pose in odom has no steps, and does not depend on when it is asked for.
    """

    def __init__(self, ekf: Ekf) -> None:
        super().__init__(ekf)
        self._owed: Array | None = None  # x, y, z and yaw
        self._rates = np.zeros(4)  # 1/s at which each is let through
        self._since = 0.0
        self._resting_at: Array | None = None
        self._origin = (math.inf, 0j)  # `Twists.since`, and where the wheels' travel starts in odom
        self._declined = 0j  # the part of the filter's corrections that odom goes without

    def tick(self) -> None:
        """Take over what has been let through, and see what remains."""
        ekf, now = self._ekf, self._now
        if self._owed is not None:
            for track in ekf.tracks:
                track.aux[at.ODOM] += self._share(now.time) * self._owed
        if now.time - now.began >= _FINDING_ITS_FEET:
            ekf.fix_odom()
        self._owed, self._since = None, now.time
        x, aux = ekf.leader.x, ekf.leader.aux
        if (
            not now.still
            or now.frame.odom_is_free
            or (now.frame.in_odom and now.agrees("position"))
        ):
            self._resting_at = None
        elif self._resting_at is None:
            self._resting_at = aux[at.ODOM_POSITION].copy()
        if now.frame.odom_is_free or now.agrees("position"):
            self._declined, self._origin = 0j, (math.inf, 0j)
        if self._resting_at is not None:
            self._declined, self._origin = self._apart(), (math.inf, 0j)
            self._owed = np.array((*(self._resting_at - aux[at.ODOM_POSITION]).tolist(), 0.0))
            self._rates = np.full(4, 1.0 / _CLOSELY)
        elif now.frame.in_odom and not now.frame.odom_is_free:
            owed = self._behind_wheels()
            if owed is None:
                owed, self._rates = self._apart() - self._declined, np.full(4, 1.0 / _TIME)
            else:
                self._declined, self._rates = self._apart() - owed, self._rates_on_wheels()
            rise = x[at.HEIGHT] - aux[at.ODOM_POSITION][2]
            self._owed = np.array((owed.real, owed.imag, rise, wrap(-float(aux[at.ODOM_TURN]))))

    def _apart(self) -> complex:
        leader = self._ekf.leader
        return complex(*(leader.x[at.POSITION] - leader.aux[at.ODOM_POSITION]).tolist()[:2])

    def _behind_wheels(self) -> complex | None:
        """Return what odom lacks of the wheels' own travel, while they are surely right.

        An encoder's errors cancel from one message to the next, so no accelerometer improves on
        its distances. And a robot that has stopped must not slide because its past was revised.
        """
        now, leader = self._now, self._ekf.leader
        _, _, stamp, since, travel, place, _ = now.twist
        sure = stamp - since > _TRIAL and now.time - stamp < RECENT and now.wheeled
        if not (sure and now.imu.has_accel) or now.agrees("position"):
            return None
        sensor = leader.rotation @ place - (now.time - stamp) * leader.x[at.VELOCITY]
        turn = cmath.rect(1.0, leader.aux.item(at.ODOM_TURN))
        here = complex(*leader.aux[at.ODOM_POSITION][:2]) + complex(*sensor[:2]) * turn
        if self._origin[0] != since:
            self._origin = (since, here - travel)
        return self._origin[1] + travel - here

    def _rates_on_wheels(self) -> Array:
        """Leave nothing to be let through after a stop, which takes seconds to count as rest.

        Just then the wheels show the gyro's bias, and with it the largest errors of heading.
        """
        twist = self._now.twist
        close = 1.0 / min(max(twist.duration, _CLOSELY), _TIME)
        rim = abs(twist.forward_speed) + HALF_TRACK * abs(self._ekf.leader.yaw_rate)
        return np.array((close, close, 1.0 / _TIME, min(rim / _UNDER_WAY, 1.0) ** 2 / _TIME))

    def apply(self, time: float, values: Array, covariance: Array) -> None:
        """Add to a solution's pose in odom what has been let through by ``time``."""
        if self._owed is not None:
            values[LOCAL] += self._share(time) * self._owed
        if self._now.frame.in_odom:  # A correction that waits is an error of the published yaw.
            covariance[5, 5] += wrap(values.item(LOCAL.stop - 1) - values.item(5)) ** 2

    def _share(self, time: float) -> Array:
        return -np.expm1(min(self._since - time, 0.0) * self._rates)
