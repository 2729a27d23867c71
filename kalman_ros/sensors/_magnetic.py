"""``sensor_msgs/MagneticField``."""

import math
from collections.abc import Sequence
from struct import Struct
from typing import NamedTuple

from kalman_ros.sensors import _kind
from kalman_ros.sensors._cleaning import Vector


class MagneticReading(NamedTuple):
    """The magnetic field in the sensor's frame."""

    frame: str
    direction: Vector
    strength: float
    """In the message's unit, which is not always the tesla."""


def _reading(frame: str, numbers: Sequence[float]) -> MagneticReading | None:
    x, y, z = numbers
    norm = math.hypot(x, y, z)
    if not 0.0 < norm < math.inf:
        return None
    return MagneticReading(frame, (x / norm, y / norm, z / norm), norm)


KIND = _kind.Kind(
    type="sensor_msgs/msg/MagneticField",
    fields=("yaw",),
    default_fields=("yaw",),
    numbers=lambda message: _kind.xyz(message.magnetic_field),
    layout=Struct("<3d"),
    reading=_reading,
)
