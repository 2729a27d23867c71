"""Sensors that begin to lie: their messages look as healthy as ever, and are wrong."""

from dataclasses import dataclass

from kalman_ros.common import InputError
from kalman_ros.parameters import parameter
from kalman_ros.simulation._trajectory import Kinematics

_WORDS = {"gps": "GPS shifted by {:g} m", "wheels": "wheel speed times {:g}"}


def _spans(what: str, unit: str) -> tuple[float, ...]:
    doc = f"Triples of start, length and {what}."
    spans: tuple[float, ...] = parameter((), doc, unit=unit, minimum=-1e6, maximum=1e6)
    return spans


@dataclass(frozen=True, kw_only=True)
class Lies:
    """When the sensors of the car or the rover lie, and by how much."""

    gps: tuple[float, ...] = _spans("how far north of the truth the fixes lie", "s, s, m")
    wheels: tuple[float, ...] = _spans("the factor on the wheels' speed", "s, s, 1")

    def __post_init__(self) -> None:
        """Check what no single declaration can."""
        for name in _WORDS:
            if len(getattr(self, name)) % 3:
                raise InputError(
                    f"{name} needs triples of start, length and size, such as [20.0, 10.0, 2.0]"
                )

    def size(self, sensor: str, time: float) -> float | None:
        """Return the size of a sensor's lie at a time, or None while it tells the truth."""
        spans = getattr(self, sensor)
        triples = zip(spans[::3], spans[1::3], spans[2::3], strict=True)
        return next((size for start, length, size in triples if 0.0 <= time - start < length), None)

    def active(self, time: float) -> list[str]:
        """Return the lies at a time, in words."""
        sizes = {text: self.size(name, time) for name, text in _WORDS.items()}
        return [text.format(size) for text, size in sizes.items() if size is not None]

    def told(self, sensor: str, time: float, motion: Kinematics) -> Kinematics:
        """Return the motion that a sensor believes in."""
        if (size := self.size(sensor, time)) is None:
            return motion
        if sensor == "gps":
            return motion._replace(position=motion.position + (0.0, size, 0.0))
        return motion._replace(velocity=size * motion.velocity)
