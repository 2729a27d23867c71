"""A goal or a path as it arrives, and the transforms that place it."""

import cmath
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kalman_ros.common import Array, matrix_from_quaternion
from kalman_ros.sensors import COINCIDENT, Mount, unit_quaternion

Points: TypeAlias = NDArray[np.complex128]

SAME_PLACE = 1e-3
"""Metres within which two points are one."""
_FARTHEST = 1e8
"""Metres from the origin: beyond any frame on Earth."""
_MAX_FRAMES = 10_000


class Pose(NamedTuple):
    """A pose in the plane. The heading of a goal is NaN if any will do."""

    position: complex
    yaw: float


class Waypoints(NamedTuple):
    """The poses of a ``nav_msgs/Path``, or the one of a ``PoseStamped``."""

    kind: str
    """``goal`` or ``path``."""
    frame: str
    positions: Array
    """A row of x, y, z for each pose."""
    orientations: Array
    """A row of x, y, z, w for each pose."""

    @classmethod
    def of(cls, message: Any) -> "Waypoints":
        """Read either message."""
        is_path = hasattr(message, "poses")
        poses = [stamped.pose for stamped in message.poses] if is_path else [message.pose]
        positions = [(p.position.x, p.position.y, p.position.z) for p in poses]
        turns = [(q.x, q.y, q.z, q.w) for q in (p.orientation for p in poses)]
        kind, frame = "path" if is_path else "goal", message.header.frame_id
        return cls(kind, frame, np.reshape(positions, (-1, 3)), np.reshape(turns, (-1, 4)))

    def flaw(self) -> str:
        """Return why these poses cannot be driven to, or ""."""
        values = np.hstack([self.positions, self.orientations])
        if not (finite := np.isfinite(values).all(axis=1)).all():
            where = f" in pose {finite.argmin()}" * (self.kind == "path")
            return f"it holds a value that is not finite (NaN or infinity){where}"
        if np.abs(values).max() > _FARTHEST:
            return f"it is too far away: it holds a value above {_FARTHEST:g}"
        return ""

    def placed(self, mount: Mount) -> tuple[Points, Array]:
        """Return the points and their headings in the frame where ours has the pose ``mount``.

        A heading is NaN where none was given: for a zero quaternion, and on the way for the
        message's default, unless the path's other headings show it to be meant.
        """
        x, y, z, w = self.orientations.T
        ahead = np.column_stack(
            [w * w + x * x - y * y - z * z, 2.0 * (x * y + w * z), 2.0 * (x * z - w * y)]
        )
        ahead, places = ahead @ mount.rotation.T, self.positions @ mount.rotation.T
        given = np.hypot(ahead[:, 0], ahead[:, 1]) > 1e-6
        # NavFn and Theta* give a heading to the last pose alone, which may stand there twice.
        on_the_way = np.abs(self.positions - self.positions[-1]).max(axis=1) > SAME_PLACE
        if not self.orientations[on_the_way, :3].any():
            given &= ~on_the_way
        places = places + mount.translation
        headings = np.where(given, np.arctan2(ahead[:, 1], ahead[:, 0]), np.nan)
        return places[:, 0] + 1j * places[:, 1], headings


class Frames:
    """The newest transform of each frame in TF, static or not."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Sequence[float], Sequence[float]]] = {}

    def add(
        self, parent: str, child: str, translation: Sequence[float], rotation: Sequence[float]
    ) -> None:
        """Take a transform. One that is not valid is left out."""
        child, quaternion = child.lstrip("/"), unit_quaternion(*rotation)
        has_room = child in self._links or len(self._links) < _MAX_FRAMES
        if quaternion and has_room and all(abs(value) < _FARTHEST for value in translation):
            self._links[child] = (parent.lstrip("/"), translation, quaternion)

    def link(self, frame: str, estimate_frame: str) -> "Link | None":
        """Return what joins two frames, or None. A frame with no name is the other one."""
        frame = frame.lstrip("/")
        if not frame or not estimate_frame:
            return Link(self, estimate_frame, estimate_frame, COINCIDENT)
        above = self.ancestry(estimate_frame)
        for anchor, mount in self.ancestry(frame).items():
            if anchor in above:
                return Link(self, anchor, estimate_frame, mount)
        return None

    def mount(self, frame: str, base: str) -> Mount | None:
        """Return the pose of a frame in another, or None."""
        link = self.link(frame, base)
        return link and self.ancestry(base)[link.anchor].inverse().then(link.mount)

    def ancestry(self, frame: str) -> dict[str, Mount]:
        """Return the frame's pose in itself and in each frame above it."""
        poses = {frame: COINCIDENT}
        while frame in self._links and self._links[frame][0] not in poses:
            parent, translation, rotation = self._links[frame]
            step = Mount(matrix_from_quaternion(rotation), np.array(translation, float))
            poses[parent], frame = step.then(poses[frame]), parent
        return poses


class Link(NamedTuple):
    """How a goal's frame hangs together with the estimate's.

    The goal is fixed in the anchor, the nearest frame above both. So one that is given in
    ``base_link`` stays put, and one in ``map`` follows a localiser's corrections.
    """

    frames: Frames
    anchor: str
    estimate_frame: str
    mount: Mount
    """The pose of the goal's frame in the anchor, when the goal came."""

    def origin(self) -> Pose | None:
        """Return the pose of the estimate's frame in the anchor now, or None if TF has lost it."""
        if self.anchor == self.estimate_frame:
            return Pose(0j, 0.0)
        mount = self.frames.ancestry(self.estimate_frame).get(self.anchor)
        if mount is None:
            return None
        yaw = math.atan2(mount.rotation[1, 0], mount.rotation[0, 0])
        return Pose(complex(*mount.translation[:2]), yaw)


def pose_of(state: Array, origin: Pose) -> Pose:
    """Return a vehicle's pose in the frame where that of its state has the pose ``origin``."""
    x, y, yaw = state[:3].tolist()
    return Pose(origin.position + complex(x, y) * cmath.rect(1.0, origin.yaw), origin.yaw + yaw)
