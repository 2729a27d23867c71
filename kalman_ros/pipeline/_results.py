"""What a pipeline hands to its host: estimates, status records and findings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from kalman_ros.common import Array


class Subscription(NamedTuple):
    """A topic that the host must deliver to `Pipeline.receive` under ``name``."""

    name: str
    topic: str
    type: str


class Pose(NamedTuple):
    """A position and an orientation in some parent frame."""

    position: Sequence[float]
    """x, y, z in metres."""
    orientation: Sequence[float]
    """A unit quaternion: x, y, z, w."""


class Motion(NamedTuple):
    """Where ``base_link`` is and how it moves."""

    in_map: bool
    """Whether ``pose`` is in ``map``. Until a global sensor is fused it is in ``odom``."""
    pose: Pose
    pose_covariance: Array
    """6 by 6, as in ``geometry_msgs/PoseWithCovariance``."""
    twist: Sequence[float]
    """Velocity, then angular rate, both in ``base_link``."""
    twist_covariance: Array
    local_pose: Pose
    """The pose in ``odom``, which never jumps."""
    local_covariance: Array
    yaw_known: bool
    """If not, the yaw is a guess, and its variance says so."""
    geodetic: tuple[float, float, float] | None
    """Latitude, longitude and altitude, once there is a datum. An unknown altitude is NaN."""
    owns_map: bool = True
    """False while only `Pipeline.set_pose` ties the pose to ``map``: ``map -> odom`` then belongs
    to whoever else publishes it, such as AMCL."""
    frames: Sequence[tuple[str, Pose]] = ()
    """The name and the pose in ``map`` of each sensor's frame that the filter has learnt."""


class Estimate(NamedTuple):
    """The estimate at one time."""

    time: float
    names: tuple[str, ...]
    state: Sequence[float]
    """One value for each name."""
    covariance: Array
    motion: Motion | None
    """None if the model has no pose."""


class Finding(NamedTuple):
    """Something that the user should know, with what to change."""

    level: int
    """`NOTE`, `WARNING` or `ERROR`: the levels of ``diagnostic_msgs``."""
    sensor: str
    """The sensor's name, or "" for the filter."""
    code: str
    """Stays the same while the figures in ``text`` change. Throttle by (sensor, code)."""
    text: str


NOTE, WARNING, ERROR = 0, 1, 2


@dataclass
class SensorStatus:
    """One sensor's counts since the start, and what became of its latest measurement."""

    topic: str
    received: int = 0
    fused: int = 0
    skipped: dict[str, int] = field(default_factory=dict)
    """How many messages were not fused, by reason."""
    rate: float = 0.0
    """Recent messages per second."""
    delay: float = 0.0
    """Recent seconds from stamp to arrival."""
    last_arrival: float | None = None
    innovation: Sequence[float] = ()
    variance: Sequence[float] = ()
    test_ratio: float = 0.0
    reason: str = ""
    """Why the latest message was not fused, or "" if it was."""
