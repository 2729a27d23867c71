"""Plain objects with all the fields of the standard ROS messages."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from transforms3d.euler import euler2quat

from kalman_ros.common import Array

Message: TypeAlias = SimpleNamespace

IMU = "sensor_msgs/msg/Imu"
FIX = "sensor_msgs/msg/NavSatFix"
TWIST = "geometry_msgs/msg/TwistWithCovarianceStamped"
BARE_TWIST = "geometry_msgs/msg/TwistStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
JOINT_STATE = "sensor_msgs/msg/JointState"
PATH = "nav_msgs/msg/Path"
POSE = "geometry_msgs/msg/PoseStamped"
COVARIANT_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TF = "tf2_msgs/msg/TFMessage"


class Delivery(NamedTuple):
    """A message, and when it reaches its subscribers."""

    arrival: float
    topic: str
    type: str
    message: Any


def header(time: float, frame: str = "") -> Message:
    """Return a ``std_msgs/Header``."""
    sec = int(time // 1.0)
    carry, nanosec = divmod(round((time - sec) * 1e9), 1_000_000_000)
    return Message(stamp=Message(sec=sec + carry, nanosec=nanosec), frame_id=frame)


def vector(values: Sequence[float]) -> Message:
    """Return a ``Vector3`` or a ``Point``."""
    return Message(x=float(values[0]), y=float(values[1]), z=float(values[2]))


def quaternion(angles: Sequence[float]) -> Message:
    """Return a ``Quaternion`` from roll, pitch and yaw."""
    w, x, y, z = euler2quat(*angles).tolist()
    return Message(x=x, y=y, z=z, w=w)


def diagonal(*deviations: float) -> Array:
    """Return a flat covariance matrix."""
    return np.diag(np.square(deviations, dtype=float)).ravel()


def twist(linear: Sequence[float], angular: Sequence[float], covariance: Array) -> Message:
    """Return a ``TwistWithCovariance``."""
    motion = Message(linear=vector(linear), angular=vector(angular))
    return Message(twist=motion, covariance=covariance)


def pose(position: Sequence[float], angles: Sequence[float], covariance: Array) -> Message:
    """Return a ``PoseWithCovariance``."""
    place = Message(position=vector(position), orientation=quaternion(angles))
    return Message(pose=place, covariance=covariance)


def joint_state(time: float, names: Sequence[str], values: Sequence[float] | Array) -> Message:
    """Return a named, stamped vector."""
    return Message(
        header=header(time),
        name=list(names),
        position=np.array(values, float),
        velocity=np.zeros(0),
        effort=np.zeros(0),
    )
