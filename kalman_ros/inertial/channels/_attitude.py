"""Tilt and heading: from a pose, or from an IMU's own orientation."""

import math
from collections.abc import Sequence

import numpy as np

from kalman_ros.common import Array, wrap
from kalman_ros.compiled.so3 import about_z, matrix
from kalman_ros.estimation import Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.channels._position import PATIENCE
from kalman_ros.inertial.channels._readings import Repeats
from kalman_ros.inertial.ekf import (
    EARTH,
    Body,
    Needs,
    Observation,
    Quantity,
    State,
    Track,
    World,
    diagonal,
)
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import observations
from kalman_ros.inertial.learning import NoiseLevel
from kalman_ros.inertial.situation import Component, Situation
from kalman_ros.sensors import NAN

NORTH = EARTH._replace(rank=0)
"""The frame of a compass: any map outranks it."""
_GUESS, _FLOOR = 0.05, 0.002  # rad
_LASTS = 300.0  # readings that share one error of calibration
_VERTICAL = np.array(((0.0, 0.0, 1.0),))
_NEVER = 1e9  # s: a compass gives the first heading, and overrules no later one
_BEND = 0.02  # rad: the slow error of a compass that nothing disturbs


class Attitudes(Component):
    """One sensor's orientations in the world frame.

    Args:
        now: The situation.
        name: The sensor's name.
        settings: Its settings.
        compass: Whether its heading has a constant and a slow error.
        delay: For a localiser, the index of its delay. Any other sensor is fixed to the IMU.
        frame: Likewise, of the states of its frame.
    """

    def __init__(
        self,
        now: Situation,
        name: str,
        settings: InertialSensorSettings,
        *,
        compass: bool,
        delay: int = -1,
        frame: int = -1,
    ) -> None:
        super().__init__(now)
        self._settings, self._delay, register = settings, delay, now.register
        needs = Needs.GLOBAL_SENSOR if compass else Needs.WHEELS_AND_HEADING
        self._errors = register.reserve(1 + compass)
        bias = State(
            self._errors.start, prior.COMPASS_BIAS, jump=2.0 * compass, needs=needs, always=compass
        )
        self._tilt = register.declare(name, Quantity.TILT)
        self._heading = register.declare(
            name,
            Quantity.HEADING,
            *(bias,) * (compass or delay >= 0),
            slow=slice(self._errors.start + 1, self._errors.stop) if compass else None,
            patience=_NEVER if compass else PATIENCE[""],
            kind="compass" if compass else "",
            frame=frame,
        )
        self._tilt_noise = NoiseLevel(_GUESS, _FLOOR, settings.orientation_noise)
        self._yaw_noise = NoiseLevel(_GUESS, _FLOOR, settings.orientation_noise)
        self._repeats = Repeats()

    def propose_tilt(
        self, stamp: float, measured: Array, variance: Sequence[float], fallback: bool = False
    ) -> Outcome | None:
        """Propose the roll and pitch of a rotation matrix. An infinite variance leaves one out."""
        used = [0.0 if stated != math.inf else NAN for stated in variance[:2]]
        if all(math.isnan(value) for value in used):
            return None

        def observe(track: Track, body: Body) -> tuple[Array, Array]:
            R = self._rotation(track, body)
            up = R @ measured[2]
            axes = about_z(math.atan2(R[1, 0], R[0, 0])).T[:2]  # of roll and of pitch
            angle = math.atan2(math.hypot(up[0], up[1]), up[2])
            error = np.array((up[1], -up[0], 0.0)) * angle / max(math.hypot(up[0], up[1]), 1e-12)
            return -axes @ error, self._jacobian(track, body, R, axes)

        level = self._tilt_noise.variance(
            min((v for v in variance[:2] if v < math.inf), default=NAN)
        )
        R, gate = diagonal(level, level), self._settings.gate
        seen = Observation(
            stamp, self._tilt, observe, used, R, gate, slack=_BEND**2, fallback=fallback
        )
        if fit := self._now.propose(seen):
            self._tilt_noise.learn(stamp, fit)
        return fit and fit.outcome

    def propose_yaw(
        self,
        stamp: float,
        measured: Array,
        variance: float,
        world: World | None,
        doubt: float = 0.0,
    ) -> Outcome:
        """Propose the heading of a rotation matrix, which is in a frame or else in odom.

        ``doubt`` is the variance of an error that lasts, until the sensor is calibrated.
        """
        now, errors, delay, compass = self._now, self._errors, self._delay, self._heading.slow
        frame = self._heading.frame
        offset = self._settings.yaw_offset + (now.gnss.convergence if compass else 0.0)

        def observe(track: Track, body: Body) -> tuple[Array, Array]:
            R = self._rotation(track, body)
            turn = measured @ R.T
            angle = math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
            H = self._jacobian(track, body, R, _VERTICAL)
            H[0, errors] = 1.0
            if delay >= 0:
                H[0, delay] = -track.yaw_rate
            if frame >= 0:
                angle += track.x.item(frame + at.FRAME_YAW)
                H[0, frame + at.FRAME_YAW] = -1.0
            return np.array((-wrap(angle + offset - track.x[errors].sum()),)), H

        level = self._yaw_noise.variance(variance)
        if compass and variance > 0.0:  # Its errors are smooth, so its scatter understates them.
            level = max(level, min(variance, prior.COMPASS_BIAS**2))
        checked = not compass or now.leader.loss(self._heading) < 2  # or else it is followed
        lasting = 1.0 + _LASTS * doubt / (level + doubt + _BEND**2) * now.leader.heading_known
        seen = Observation(
            *(stamp, self._heading, observe, (0.0,), diagonal(level + doubt), self._settings.gate),
            persistence=lasting if compass else self._yaw_noise.persistence,
            weight=self._repeats.weight(measured[:2, 0].tolist()),
            slack=0.0 if checked else _BEND**2,
            slow=(_BEND**2 if checked else _FLOOR**2,) if compass else (),
            claimed=_BEND**2,
            guessed=True,
            earth=world is not None,
            world=world,
        )
        fit = now.propose(seen)
        assert fit is not None
        if seen.weight == 1.0 and doubt < level + _BEND**2:
            self._yaw_noise.learn(stamp, fit)
        return fit.outcome

    def _rotation(self, track: Track, body: Body) -> Array:
        if self._delay < 0:
            return track.rotation
        R = observations.attitude(track.x, track.aux, track.trail, track.x.item(self._delay))
        return np.asarray(R @ matrix(observations.mounting(track.x))) if body.along_travel else R

    def _jacobian(self, track: Track, body: Body, R: Array, rows: Array) -> Array:
        H = np.zeros((len(rows), track.x.size))
        H[:, at.ATTITUDE] = rows
        if body.along_travel and self._delay >= 0:
            H[:, at.MOUNTING] = rows @ R[:, 1:]
        return H
