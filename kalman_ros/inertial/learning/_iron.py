"""Tell the field of the robot's own iron from the Earth's, as the robot turns."""

import math
from collections.abc import Sequence

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial.ekf import Rewindable
from kalman_ros.inertial.ekf.thresholds import BURST, SURPRISE

# In microtesla.
_IRON = (8.0, 50.0)  # of a calibrated part on a robot, and of any
_ON_EARTH = (20.0, 70.0)
_NOISE = 1.2  # with soft iron and the errors of the tilt
_WANDER = (0.05, 0.2)  # of the iron and of the Earth's field, from one update to the next
_TURN = 0.15  # rad between two updates: at one heading, more samples tell nothing


class HardIron(Rewindable):
    """A linear Kalman filter for m = b + R' e. R need only be right from one turn to the next.

    Args:
        stored: The offset that an earlier run learnt and its deviation, or nothing.
    """

    def __init__(self, stored: Sequence[Array] = ()) -> None:
        self._x, self._P = np.zeros(6), np.zeros((6, 6))
        self._x[:3], spread = stored or (0.0, _IRON[0])
        self._P[:3, :3] = np.eye(3) * np.square(spread)
        self._facing: float | None = None
        self.disturbed_since = math.inf

    @property
    def offset(self) -> Array:
        """The hard iron's field, b."""
        return self._x[:3]

    @property
    def covariance(self) -> Array:
        """That of the offset."""
        return self._P[:3, :3]

    def take(self, stamp: float, field: Array, rotation: Array) -> bool:
        """Take a reading. Return False if its strength or its dip shows a disturbance."""
        facing = math.atan2(rotation[1, 0], rotation[0, 0])
        if self._facing is None:
            usual = _ON_EARTH[0] < np.linalg.norm(field - self.offset) < _ON_EARTH[1]
            self._start(field, rotation, 0.0 if usual else _IRON[1])
        elif stamp - self.disturbed_since > 2.0 * BURST:  # It is the robot that has changed.
            self._start(field, rotation, _IRON[1])
        assert self._facing is not None
        H, earth = np.hstack((rotation, np.eye(3))), self._x[3:]
        misfit = rotation @ field - H @ self._x
        S = H @ self._P @ H.T + _NOISE**2 * np.eye(3)
        flat, outward = (earth + misfit)[:2], earth[:2] / max(math.hypot(*earth[:2]), 1e-9)
        stronger, steeper = math.hypot(*flat) - math.hypot(*earth[:2]), misfit[2]
        along = max(float(outward @ S[:2, :2] @ outward), _NOISE**2)
        if stronger**2 / along + steeper**2 / S[2, 2] > 2 * SURPRISE**2:
            self.disturbed_since = min(self.disturbed_since, stamp)
            return False
        self.disturbed_since = math.inf
        if abs(math.remainder(facing - self._facing, math.tau)) > _TURN:
            # The turn was not quite what R says, and less so the more the reading disagrees.
            across = np.array((0.0, 0.0, 0.0, -outward[1], outward[0], 0.0))
            slip = max((across[3:] @ misfit) ** 2 - SURPRISE**2 * across[3:] @ S @ across[3:], 0.0)
            P = self._P + np.diag(np.repeat(_WANDER, 3) ** 2) + slip * np.outer(across, across)
            K = np.linalg.solve(H @ P @ H.T + _NOISE**2 * np.eye(3), H @ P).T
            self._x, self._P, self._facing = self._x + K @ misfit, P - K @ H @ P, facing
        return True

    def _start(self, field: Array, rotation: Array, doubt: float) -> None:
        spread, through = self.covariance + doubt**2 * np.eye(3), np.vstack((np.eye(3), -rotation))
        self._x = np.append(self.offset, rotation @ (field - self.offset))
        self._P = through @ spread @ through.T + np.diag(np.repeat((0.0, _NOISE**2), 3))
        self._facing = math.atan2(rotation[1, 0], rotation[0, 0])
