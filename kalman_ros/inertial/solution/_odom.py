"""Hold the pose in odom at rest and, with no global sensor, let corrections in gradually."""

import numpy as np

from kalman_ros.common import Array, wrap
from kalman_ros.inertial.ekf import Quantity
from kalman_ros.inertial.ekf.thresholds import HALF_TRACK
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import view as of
from kalman_ros.inertial.kernels.output import let_through
from kalman_ros.inertial.situation import Component, Situation

_TIME = 0.3  # s: the time constant of corrections
_UNDER_WAY = 0.1  # m/s at the wheels, below which they wait for motion
_CLOSELY = 0.1  # s: the time constant with which odom keeps its place at rest


class OdomBlend(Component):
    """Draws the summed velocity toward where the pose should be, on the sensors' time.

    So the pose in odom has no steps, and does not depend on when it is asked for. A robot that
    has stopped must not slide or turn because its past was revised, so corrections wait for motion.
    """

    def __init__(self, now: Situation) -> None:
        super().__init__(now)
        self._owed: Array | None = None  # x, y, z and yaw
        self._rate = self._since = 0.0
        self._resets = 0
        self._resting_at: Array | None = None

    def tick(self) -> None:
        """Take over what has been let through, and see what remains."""
        leader = self._now.leader
        if self._resets != leader.frame.odom_resets:
            self._resets, self._owed, self._resting_at = leader.frame.odom_resets, None, None
        if self._owed is not None:
            for track in leader.bank.tracks:
                track.aux[at.ODOM] += (
                    let_through(leader.time - self._since, self._rate) * self._owed
                )
        self._owed, self._since = None, leader.time
        track, frame = leader.track, leader.frame
        x, aux = track.x, track.aux
        followed = frame.odom_is_free or (frame.in_odom and leader.has(Quantity.POSITION))
        stands = leader.still or leader.vouched_at > max(leader.moved_at, leader.time - _TIME)
        if followed or not stands:
            self._resting_at = None
        elif self._resting_at is None:
            self._resting_at = aux[at.ODOM_POSITION].copy()
        if self._resting_at is not None:
            self._owed = np.append(self._resting_at - aux[at.ODOM_POSITION], 0.0)
            self._rate = 1.0 / _CLOSELY
        elif frame.in_odom and not frame.odom_is_free:
            apart = (x[at.POSITION] - aux[at.ODOM_POSITION]).tolist()
            self._owed = np.array((*apart, wrap(-aux.item(at.ODOM_TURN))))
            rim = track.speed + HALF_TRACK * abs(track.yaw_rate)
            self._rate = (1.0 if followed else min(rim / _UNDER_WAY, 1.0) ** 2) / _TIME

    def show(self, view: Array) -> None:
        """Put into a view what is being let through."""
        frame = self._now.leader.frame
        view[of.ODOM_IS_FREE], view[of.IN_ODOM] = frame.odom_is_free, frame.in_odom
        if self._owed is not None:
            view[of.OWED] = self._owed
            view[of.OWED_SINCE], view[of.OWED_RATE] = self._since, self._rate
