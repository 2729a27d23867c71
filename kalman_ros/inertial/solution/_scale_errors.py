"""What wrong scales do to dead reckoning, while no sensor can show them.

They are kept out of the filter's covariance, or it would learn them from the accelerometer's
noise. Their effect on the pose is added to what is reported.
"""

import math

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial.ekf import Quantity
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import view as of
from kalman_ros.inertial.situation import Component, Situation

_GROUND = 0.015  # of a turn: by so much the ground changes a scale that was learnt
_POSE = np.ix_((0, 1, 5), (0, 1, 5))


class ScaleErrors(Component):
    """Follows the error of the pose for one deviation of the turn scale and of the curvature."""

    def __init__(self, now: Situation) -> None:
        super().__init__(now)
        self._departure = now.leader.frame.departure
        self._stretch = 0.0
        self._start()

    def _start(self) -> None:
        self._turned = self._bent = 0.0
        self._swung = self._strayed = 0j
        self._covariance: Array | None = None

    def tick(self, elapsed: float) -> None:
        """Take the motion since the last call."""
        now, leader = self._now.leader, self._now.leader.track
        if now.frame.departure is not self._departure:
            self._departure = now.frame.departure
            self._start()
        if now.has(Quantity.POSITION):
            self._swung = self._strayed = 0j
        if now.has(Quantity.HEADING, Quantity.POSITION):
            self._turned = self._bent = 0.0
            return
        if now.body.has_gyro:
            self._turned += prior.GYRO_SCALE * elapsed * leader.yaw_rate * (not now.scale_observed)
        elif now.scale_observed:
            self._turned += _GROUND * elapsed * leader.yaw_rate
        elif not now.frame.earth_fixed:
            speed = leader.forward_speed
            self._turned += prior.TUNED_TURN_SCALE * elapsed * leader.x.item(at.YAW_RATE)
            self._bent += prior.CURVATURE * elapsed * speed / max(abs(speed), 1.0)
        left = 1j * elapsed * complex(*leader.x[at.HORIZONTAL_VELOCITY].tolist())
        self._swung += left * self._turned
        self._strayed += left * self._bent

    def review(self) -> None:
        """Bring the covariance up to date."""
        leader, speed = self._now.leader, self._now.speed
        unscaled = leader.has(Quantity.SPEED, within=math.inf) and not leader.frame.earth_fixed
        given = leader.deviation_of(speed.channel.states[0]) if speed else prior.SPEED_SCALE
        self._stretch = given if unscaled else 0.0
        swung, strayed = self._swung, self._strayed
        if not (swung or strayed or self._turned or self._bent):
            self._covariance = None
            return
        errors = np.array(
            ((swung.real, swung.imag, self._turned), (strayed.real, strayed.imag, self._bent))
        )
        self._covariance = np.zeros((12, 12))
        self._covariance[_POSE] = errors.T @ errors

    def show(self, view: Array) -> None:
        """Put into a view how to widen the covariance."""
        if self._covariance is not None:
            view[of.UNMODELLED] += self._covariance.ravel()
        view[of.STRETCH], view[of.DEPARTURE] = self._stretch, self._departure
