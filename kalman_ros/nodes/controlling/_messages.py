"""Goals, paths and trajectories as serialised messages.

rclpy takes half a minute to turn a million poses into objects, and no command would go out
meanwhile. So their number is read first, and poses go straight into arrays.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.controller import Waypoints
from kalman_ros.pipeline.cdr import LITTLE_ENDIAN, split_time

_MAX_POSES = 100_000
"""5 km at Nav2's usual spacing. Reading more would hold up the commands."""
_SHOWN_POSES = 2000
"""The most poses in a published path. rviz is slow with more."""
_START = len(LITTLE_ENDIAN)
"""Alignment is counted from here."""
_STAMP_SIZE, _POSE_SIZE = 8, 56


class _Cursor:
    """Walks through CDR of either byte order."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, _START
        self._order = "<" if data[1] % 2 else ">"
        self._count = struct.Struct(self._order + "I").unpack_from

    def count(self) -> int:
        self._at += -self._at % 4 + 4
        return int(self._count(self._data, self._at - 4)[0])

    def text(self) -> bytes:
        size = self.count()
        self._at += size
        return self._data[self._at - size : self._at - 1]

    def frame(self) -> bytes:
        """Pass over a header, and return its frame."""
        self._at += _STAMP_SIZE
        return self.text().lstrip(b"/")

    def path_head(self) -> tuple[bytes, int]:
        """Return the frame of a Path, and the number of its poses."""
        frame, count = self.frame(), self.count()
        if count > _MAX_POSES:
            raise InputError(f"it has too many points, {count}: send at most {_MAX_POSES}")
        return frame, count

    def poses(self, count: int) -> tuple[list[bytes], Array]:
        """Return the frames and the values of so many ``PoseStamped``."""
        frames, values = [], []
        for _ in range(count):
            frames.append(self.frame())
            self._at += (_START - self._at) % 8 + _POSE_SIZE
            values.append(self._data[self._at - _POSE_SIZE : self._at])
        return frames, np.frombuffer(b"".join(values), self._order + "f8").reshape(count, 7)


@contextmanager
def _reading(data: bytes) -> Iterator[_Cursor]:
    try:
        yield _Cursor(data)
    except InputError:
        raise
    except (struct.error, IndexError, ValueError):
        raise InputError("it cannot be read: check the publisher's message type") from None


def read_waypoints(data: bytes, kind: str) -> Waypoints:
    """Read a ``goal`` (PoseStamped) or a ``path`` (Path). Raises `InputError`."""
    with _reading(data) as cursor:
        frame, count = cursor.path_head() if kind == "path" else (b"", 1)
        frames, values = cursor.poses(count)
    names = sorted(name.decode(errors="replace") for name in {frame, *frames} if name)
    if len(names) > 1:
        raise InputError(f"it mixes the frames {names[0][:60]!r} and {names[1][:60]!r}: use one")
    return Waypoints(kind, "".join(names), values[:, :3], values[:, 3:])


def path_length(data: bytes) -> int:
    """Return the number of poses in a Path. Raises `InputError`."""
    with _reading(data) as cursor:
        return cursor.path_head()[1]


def trajectory_length(data: bytes) -> int:
    """Return the number of points in a JointTrajectory. Raises `InputError`."""
    with _reading(data) as cursor:
        cursor.frame()
        for _ in range(cursor.count()):
            cursor.text()
        return cursor.count()


def write_path(now: float, frame: str, timetable: Array) -> bytes:
    """Return a Path from rows of time, x, y and yaw."""
    name, count = frame.encode() + b"\0", min(len(timetable), _SHOWN_POSES)
    rows = timetable[np.linspace(0, len(timetable) - 1, count).round().astype(int)]
    data = bytearray(LITTLE_ENDIAN)

    def add_header(time: float, alignment: int) -> None:
        data.extend(struct.pack("<iII", *split_time(time), len(name)) + name)
        data.extend(bytes((_START - len(data)) % alignment))

    add_header(now, 4)
    data.extend(struct.pack("<I", count))
    halves = np.exp(0.5j * rows[:, 3]).tolist()
    for (time, x, y, _), half in zip(rows.tolist(), halves, strict=True):
        add_header(time, 8)
        data.extend(struct.pack("<7d", x, y, 0.0, 0.0, 0.0, half.imag, half.real))
    return bytes(data)
