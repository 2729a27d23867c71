"""A kind of sensor message, and the two ways to read one: as an object or as CDR bytes."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

POSITION_FIELDS = ("x", "y", "z")
ANGLE_FIELDS = ("roll", "pitch", "yaw")
VELOCITY_FIELDS = ("vx", "vy", "vz")
RATE_FIELDS = ("roll_rate", "pitch_rate", "yaw_rate")
ACCELERATION_FIELDS = ("ax", "ay", "az")

# Layouts that pick from a covariance its diagonal and, for positions, the two xy terms.
DIAGONAL_3 = "d24xd24xd"
DIAGONAL_6 = "d48x" * 5 + "d"

# Four bytes come before the message, and alignment is counted from their end.
_HEADER = struct.Struct("<4xiII")  # the stamp, and the length of the frame's name
_FRAME = _HEADER.size
_BIG_ENDIAN, _LITTLE_ENDIAN = 0, 1  # the second byte of a message


def stamp_of(message: Any) -> float:
    """Return a message's header stamp in seconds, or 0 if it has no header."""
    header = getattr(message, "header", None)
    return 0.0 if header is None else float(header.stamp.sec + header.stamp.nanosec * 1e-9)


def xyz(vector: Any) -> tuple[float, float, float]:
    """Return the fields of a Point or Vector3."""
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> tuple[float, float, float, float]:
    """Return the fields of a Quaternion."""
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def diagonal(covariance: Sequence[float], size: int) -> list[float]:
    """Return the diagonal of a flat covariance."""
    return [float(covariance[i * (size + 1)]) for i in range(size)]


def byte_order(data: bytes) -> str:
    """Return the prefix for `struct` that reads a serialised message."""
    if data[1] not in (_BIG_ENDIAN, _LITTLE_ENDIAN):
        raise ValueError("it is not in plain CDR")
    return "<" if data[1] == _LITTLE_ENDIAN else ">"


@cache
def _big_endian(layout: str) -> struct.Struct:
    return struct.Struct(">" + layout[1:])


@dataclass(frozen=True)
class Kind:
    """How to read one message type. Both ways give `reading` the same numbers."""

    type: str
    fields: tuple[str, ...]
    """What the type can measure."""
    default_fields: tuple[str, ...]
    numbers: Callable[[Any], Sequence[Any]]
    """Picks the numbers from a message object."""
    layout: struct.Struct | None
    """Picks the same numbers from the bytes, from the first double on. None: they cannot be."""
    reading: Callable[..., Any]
    """Takes the frame, what ``prefix`` names, and the numbers. None: nothing is usable."""
    prefix: str = ""
    """What lies between the header and the doubles: "", "child_frame_id" or "status"."""

    def from_message(self, message: Any) -> tuple[float, Any]:
        """Return the stamp and the reading of a message from rclpy or from a bag."""
        arguments = [message.header.frame_id]
        if self.prefix == "status":
            arguments.append(message.status.status)
        elif self.prefix:
            arguments.append(message.child_frame_id)
        return stamp_of(message), self.reading(*arguments, self.numbers(message))

    def from_cdr(self, data: bytes) -> tuple[float, Any]:
        """Return the stamp and the reading of a serialised message."""
        header, layout, order = _HEADER, self.layout, "<"
        assert layout is not None
        if data[1] != _LITTLE_ENDIAN:
            order = byte_order(data)
            header, layout = _big_endian(header.format), _big_endian(layout.format)
        seconds, nanoseconds, length = header.unpack_from(data)
        end = _FRAME + length
        stamp = seconds + nanoseconds * 1e-9
        frame = data[_FRAME : end - 1].decode("utf-8", "replace")
        if not self.prefix:
            return stamp, self.reading(frame, layout.unpack_from(data, end + (4 - end) % 8))
        extra: int | str
        if self.prefix == "status":
            (extra,) = struct.unpack_from("b", data, end)
            end += 3 + (end + 1) % 2  # an int8, then an aligned uint16
        else:
            start = end + -end % 4 + 4
            end = start + struct.unpack_from(order + "I", data, start - 4)[0]
            extra = data[start : end - 1].decode("utf-8", "replace")
        return stamp, self.reading(frame, extra, layout.unpack_from(data, end + (4 - end) % 8))
