"""The motion of ``base_link``, derived from a model's state names and its derivative."""

import math
from collections.abc import Sequence

import numpy as np

from kalman_ros.common import (
    Array,
    matrix_from_euler,
    quaternion_from_euler,
)
from kalman_ros.models import Model
from kalman_ros.named_state._kernels import add_twist
from kalman_ros.parameters import POSE_FIELDS
from kalman_ros.pipeline import Motion, Pose
from kalman_ros.sensors import Mount

_GRAVITY = np.array([0.0, 0.0, 9.80665])
_LOOK_AHEAD = 1e-3  # s: for the acceleration, which is a difference of velocities


def has_pose(model: Model) -> bool:
    """Whether a model's states include a position."""
    return "x" in model.states and "y" in model.states


def mount_numbers(mount: Mount) -> Array:
    """Return a mount as the 12 numbers that `Kinematics` takes."""
    return np.concatenate([mount.rotation.ravel(), mount.translation])


class Kinematics:
    """Reads the pose from the states that `POSE_FIELDS` names. The others count as 0.

    Its methods are traced together with the model, so they keep to what `tracing` knows.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._rows = tuple(model.states.index(f) if f in model.states else -1 for f in POSE_FIELDS)

    def pose_and_twist(self, x: Array, u: Array) -> Array:
        """Return the pose, then the velocity and the rate, both in the body's axes."""
        pose, rotation, velocity, rate = self._body(x, u)
        return np.concatenate([pose, velocity @ rotation, rate])

    def locate(self, x: Array, mount: Array) -> tuple[Array, Array]:
        """Return the position and the axes of a sensor."""
        pose = self._pose(x)
        rotation = matrix_from_euler(*pose[3:])
        return pose[:3] + rotation @ mount[9:12], rotation @ mount[:9].reshape(3, 3)

    def sense(self, x: Array, u: Array, mount: Array, enu: bool, accelerates: bool) -> Array:
        """Return the 15 standard fields as a sensor at ``mount`` would read them.

        The angles are the body's. The velocity is in the world's axes if ``enu``.
        The specific force is worked out only if ``accelerates``.
        """
        body, arm = self._body(x, u), mount[9:12]
        (position, axes), velocity = self.locate(x, mount), _velocity_at(arm, *body)
        force = _GRAVITY
        if accelerates:
            ahead = x + _LOOK_AHEAD * np.asarray(self._model.derivative(x.copy(), u.copy()))
            force = force + (_velocity_at(arm, *self._body(ahead, u)) - velocity) / _LOOK_AHEAD
        rate = body[3] @ mount[:9].reshape(3, 3)
        parts = position, body[0][3:], velocity if enu else velocity @ axes, rate, force @ axes
        return np.concatenate(parts)

    def _pose(self, x: Array) -> Array:
        return np.array([x[row] if row >= 0 else 0.0 for row in self._rows])

    def _body(self, x: Array, u: Array) -> tuple[Array, Array, Array, Array]:
        """Return the pose, its rotation, the velocity in the world's axes, and the body's rate."""
        pose, change = self._pose(x), self._pose(self._model.derivative(x.copy(), u.copy()))
        (roll, pitch, yaw), (roll_dot, pitch_dot, yaw_dot) = pose[3:].tolist(), change[3:].tolist()
        level = yaw_dot * math.cos(pitch)
        rate = [
            roll_dot - yaw_dot * math.sin(pitch),
            pitch_dot * math.cos(roll) + level * math.sin(roll),
            level * math.cos(roll) - pitch_dot * math.sin(roll),
        ]
        return pose, matrix_from_euler(roll, pitch, yaw), change[:3], np.array(rate)


def _velocity_at(point: Array, _: Array, rotation: Array, velocity: Array, rate: Array) -> Array:
    (p, q, r), (x, y, z) = rate.tolist(), point.tolist()
    return velocity + rotation @ np.array([q * z - r * y, r * x - p * z, p * y - q * x])


def as_pose(pose: Sequence[float]) -> Pose:
    """Return x, y, z, roll, pitch and yaw as a `Pose`."""
    x, y, z, roll, pitch, yaw = pose
    return tuple.__new__(Pose, ((x, y, z), quaternion_from_euler(roll, pitch, yaw)))


class LocalPose:
    """The pose in ``odom``. Once corrections go to ``map``, it adds up the published twists.

    It works on the outputs, outside the filter, so that not even a late message
    that rewrites the past can make it jump.
    """

    def __init__(self) -> None:
        self._last: tuple[float, Motion] | None = None
        self._state: Array | None = None  # as `add_twist` takes it

    def follow(self, time: float, motion: Motion, *, continuous: bool) -> Motion:
        """Return ``motion`` with its local pose. ``continuous`` says that its pose never jumps."""
        if continuous:
            self._state = None
        elif self._last is None:
            origin = as_pose([0.0] * 6)
            motion = motion._replace(local_pose=origin, local_covariance=np.zeros((6, 6)))
        else:
            then, last = self._last
            if self._state is None:
                self._state = np.concatenate([*last.local_pose, last.twist])
            covariance, dt = last.local_covariance.copy(), float(time - then)
            add_twist(self._state, covariance, np.array(motion.twist), motion.twist_covariance, dt)
            numbers = tuple(self._state.tolist())
            pose = tuple.__new__(Pose, (numbers[:3], numbers[3:7]))
            motion = tuple.__new__(Motion, (*motion[:5], pose, covariance, *motion[7:]))
        self._last = (time, motion)
        return motion
