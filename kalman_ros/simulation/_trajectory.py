"""Ground truth: a pose as a function of time, and the motion that follows from it."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kalman_ros.common import Array

Trajectory: TypeAlias = Callable[[Array], Sequence[ArrayLike]]
"""Maps an array of times to x, y, z, roll, pitch, yaw, each an array or a constant."""

Path: TypeAlias = Callable[[Array], Sequence[ArrayLike]]
"""Maps an array of progress values to x, y, z. The curve must not stand still."""

Progress: TypeAlias = Callable[[Array], Array]
"""Maps times to progress along a path. It may stop, and go backwards."""

_STEP = 4e-3
"""Seconds. Five-point differences at this step are good to 1e-6 for vehicles within 10 km."""
_OFFSETS = _STEP * np.arange(-2.0, 3.0)
_FIRST = np.array([1.0, -8.0, 0.0, 8.0, -1.0]) / (12.0 * _STEP)
_SECOND = np.array([-1.0, 16.0, -30.0, 16.0, -1.0]) / (12.0 * _STEP**2)


class Kinematics(NamedTuple):
    """The true motion of a frame. Each field has one row for each time."""

    position: Array
    """In ``map``: east, north, up."""
    rotation: Array
    """3 by 3, from the frame's axes to ``map``."""
    velocity: Array
    """In ``map``."""
    acceleration: Array
    """In ``map``, without gravity."""
    rate: Array
    """In the frame's own axes."""
    angular_acceleration: Array
    """In the frame's own axes."""

    @property
    def body_velocity(self) -> Array:
        """The velocity in the frame's own axes."""
        return self.to_body(self.velocity)

    @property
    def angles(self) -> Array:
        """Roll, pitch and yaw."""
        return angles_of(self.rotation)

    def to_body(self, vectors: Array) -> Array:
        """Turn vectors from ``map`` into the frame's own axes."""
        return np.einsum("...ji,...j->...i", self.rotation, vectors)

    def mounted(self, lever_arm: Sequence[float], mounting: Sequence[float]) -> "Kinematics":
        """Return the motion of a frame that is fixed to this one."""
        if not any(lever_arm) and not any(mounting):
            return self
        arm, turn = np.asarray(lever_arm, float), rotation_of(np.asarray(mounting, float))
        swing = np.cross(self.rate, arm)
        pull = np.cross(self.angular_acceleration, arm) + np.cross(self.rate, swing)
        return Kinematics(
            self.position + self.rotation @ arm,
            self.rotation @ turn,
            self.velocity + np.einsum("...ij,...j->...i", self.rotation, swing),
            self.acceleration + np.einsum("...ij,...j->...i", self.rotation, pull),
            self.rate @ turn,
            self.angular_acceleration @ turn,
        )


def rotation_of(angles: Array) -> Array:
    """Return rotation matrices from rows of roll, pitch and yaw."""
    cr, cp, cy = np.moveaxis(np.cos(angles), -1, 0)
    sr, sp, sy = np.moveaxis(np.sin(angles), -1, 0)
    rows = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def angles_of(rotation: Array) -> Array:
    """Return rows of roll, pitch and yaw from rotation matrices."""
    roll = np.arctan2(rotation[..., 2, 1], rotation[..., 2, 2])
    pitch = -np.arcsin(np.clip(rotation[..., 2, 0], -1.0, 1.0))
    yaw = np.arctan2(rotation[..., 1, 0], rotation[..., 0, 0])
    return np.stack([roll, pitch, yaw], axis=-1)


def kinematics(trajectory: Trajectory, times: ArrayLike) -> Kinematics:
    """Differentiate a trajectory at one time, or at an array of times."""
    pose = _around(trajectory, np.asarray(times, float))
    position, rotation = pose[..., :3], rotation_of(pose[..., 3:])
    # R' dR/dt is the rate's cross-product matrix, and the skew part of R' d2R/dt2 its derivative.
    inverse = np.swapaxes(rotation[2], -1, -2)
    return Kinematics(
        position[2],
        rotation[2],
        np.tensordot(_FIRST, position - position[2], 1),
        np.tensordot(_SECOND, position - position[2], 1),
        _axial(inverse @ np.tensordot(_FIRST, rotation - rotation[2], 1)),
        _axial(inverse @ np.tensordot(_SECOND, rotation - rotation[2], 1)),
    )


def _around(function: Trajectory, centres: Array) -> Array:
    """Evaluate on the stencil. The result's axes are offset, those of ``centres``, and value."""
    points = np.add.outer(_OFFSETS, centres)
    columns = [np.broadcast_to(column, points.size) for column in function(points.ravel())]
    return np.stack(columns, axis=-1).astype(float).reshape(*points.shape, len(columns))


def _axial(matrix: Array) -> Array:
    skew = (matrix - np.swapaxes(matrix, -1, -2)) / 2.0
    return np.stack([skew[..., 2, 1], skew[..., 0, 2], skew[..., 1, 0]], axis=-1)


def speed_profile(*knots: tuple[float, float]) -> Progress:
    """Return the progress made at speeds given as (time, speed), joined by half cosines.

    The speed is constant before the first knot and after the last. Progress is 0 at time 0.
    """

    def integral(t: Array) -> Array:
        total = knots[0][1] * t
        for (start, before), (end, after) in pairwise(knots):
            span = end - start
            inside = np.clip(t - start, 0.0, span)
            ramp = (inside - span / np.pi * np.sin(np.pi * inside / span)) / 2.0
            total = total + (after - before) * (ramp + np.maximum(t - end, 0.0))
        return total

    origin = integral(np.zeros(1))[0]
    return lambda t: integral(t) - origin


def along(path: Path, progress: Progress, heading: float = 0.0) -> Trajectory:
    """Drive along a path with no slip, facing its tangent. ``heading`` turns the whole path."""
    cos, sin = np.cos(heading), np.sin(heading)

    def trajectory(t: Array) -> Sequence[ArrayLike]:
        points = _around(path, progress(t))
        x, y, z = points[2].T
        dx, dy, dz = np.tensordot(_FIRST, points - points[2], 1).T
        pitch, yaw = -np.arctan2(dz, np.hypot(dx, dy)), np.arctan2(dy, dx) + heading
        return cos * x - sin * y, sin * x + cos * y, z, 0.0, pitch, yaw

    return trajectory


def _starting(speed: float, parked: float | None, ramp: float) -> Progress:
    if parked is None:
        return speed_profile((0.0, speed))
    return speed_profile((parked, 0.0), (parked + ramp, speed))


def figure_of_eight(
    length: float = 60.0,
    width: float = 30.0,
    period: float = 40.0,
    *,
    parked: float | None = None,
    ramp: float = 5.0,
    heading: float = 0.0,
    reverse: bool = False,
) -> Trajectory:
    """Drive a figure of eight from its centre: moving, or after ``parked`` seconds at rest."""
    omega = 2.0 * np.pi / period
    return along(
        lambda s: (length / 2.0 * np.sin(omega * s), width / 2.0 * np.sin(2.0 * omega * s), 0.0),
        _starting(-1.0 if reverse else 1.0, parked, ramp),
        heading,
    )
