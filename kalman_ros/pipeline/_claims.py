"""What a measurement says by itself, before the filter has weighed it."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import euler_from_quaternion
from kalman_ros.estimation import Measurement
from kalman_ros.parameters import fields_in_use
from kalman_ros.pipeline._pipeline import Pipeline
from kalman_ros.pipeline._results import Motion
from kalman_ros.sensors import (
    COINCIDENT,
    FieldsReading,
    FixReading,
    ImuReading,
    MapFrame,
    MotionReading,
)


class Claim(NamedTuple):
    """A measurement's account of the motion in the plane, as x + iy. None where it has none."""

    place: complex | None = None
    """In ``map``."""
    velocity: complex | None = None
    """In the axes of ``map``."""
    speed: complex | None = None
    """In the axes of ``base_link``."""
    yaw_rate: float | None = None
    states: tuple[tuple[str, float], ...] = ()
    """The named states that it measures one by one."""


class Claims:
    """Reads a pipeline's measurements as they are, with no lever arm, bias or scale."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        settings: Any = pipeline.settings
        self._settings, self._sensors = settings, settings.active_sensors()
        self._rows: dict[str, list[tuple[int, str]]] = {}

    @staticmethod
    def can_place(measurement: Measurement) -> bool:
        """Return whether its kind can have a place or a velocity. That is cheaper than `of`."""
        return isinstance(measurement.value, FixReading | MotionReading | FieldsReading)

    def of(self, measurement: Measurement, frame: MapFrame | None = None) -> Claim:
        """Return a measurement's claim. A fix is placed in ``frame``, or else in ``map``."""
        _, name, reading = measurement
        if name not in self._sensors or name in self._settings.commands:
            return Claim()
        if isinstance(reading, FixReading) and (frame := frame or self._pipeline.map_frame):
            return Claim(_plane(frame.to_map(reading.latitude, reading.longitude)))
        if isinstance(reading, MotionReading):
            return self._motion(name, reading)
        if isinstance(reading, ImuReading) and "yaw_rate" in fields_in_use(self._sensors[name]):
            return Claim(yaw_rate=self._yaw_rate(name, reading.frame, reading.rate))
        if isinstance(reading, FieldsReading):
            return self._states(name, reading)
        return Claim()

    def place_beside(self, measurement: Measurement, motion: Motion) -> complex | None:
        """Return a claim's place in an estimate's ``map``, through its learnt frames."""
        place, settings = self.of(measurement).place, self._settings
        parent = getattr(measurement.value, "parent", "").lstrip("/") or settings.map_frame
        if place is None or not motion.in_map:
            return None
        if settings.model != "inertial" or self._pipeline._frames.lookup(
            settings.map_frame, parent
        ):
            return place
        if (origin := dict(motion.frames).get(parent)) is None:
            return None
        turn = cmath.rect(1.0, euler_from_quaternion(origin.orientation)[2])
        return complex(*origin.position[:2]) + turn * place

    def _motion(self, name: str, reading: MotionReading) -> Claim:
        sensor, fields, claim = self._sensors[name], fields_in_use(self._sensors[name]), Claim()
        if reading.pose and "x" in fields and sensor.mode in (None, "absolute"):
            frames, settings = self._pipeline._frames, self._settings
            if not frames.lookup(settings.odom_frame, reading.parent):
                origin = frames.lookup(settings.map_frame, reading.parent) or COINCIDENT
                x, y, z = reading.pose.position
                place = origin.translation + origin.rotation @ (x, y, np.nan_to_num(z))
                claim = Claim(_plane(place))
        if reading.twist is None or "vx" not in fields:
            return claim
        if sensor.axes == "enu":
            return claim._replace(velocity=_plane(reading.twist.velocity))
        speed = _plane(self._in_base(name, reading.frame, reading.twist.velocity))
        turn = self._yaw_rate(name, reading.frame, reading.twist.rate)
        return claim._replace(speed=speed, yaw_rate=turn if "yaw_rate" in fields else None)

    def _in_base(self, name: str, frame: str, vector: Any) -> Any:
        if all(map(math.isnan, vector)):
            return vector
        frames, base = self._pipeline._frames, self._settings.base_frame
        mount = frames.lookup(base, self._sensors[name].frame or frame) or COINCIDENT
        return mount.rotation @ [0.0 if math.isnan(value) else value for value in vector]

    def _yaw_rate(self, name: str, frame: str, rate: Any) -> float | None:
        turn = float(self._in_base(name, frame, rate)[2])
        return turn if math.isfinite(turn) else None

    def _states(self, name: str, reading: FieldsReading) -> Claim:
        model, sensor = self._settings.dynamics, self._sensors[name]
        if name not in self._rows:
            H, D = ((), ()) if sensor.function else sensor.matrices(name, model)
            self._rows[name] = [
                (index, model.states[int(row.argmax())])
                for index, row in enumerate(H)
                if np.count_nonzero(row) == 1 and row.sum() == 1.0 and not D[index].any()
            ]
        values = {s: reading.values[i] for i, s in self._rows[name]}
        place, velocity = (
            _plane([values.get(key, math.nan) for key in keys]) for keys in ("xy", ("vx", "vy"))
        )
        known = tuple(entry for entry in values.items() if math.isfinite(entry[1]))
        # With a yaw, the names alone do not tell which axes vx and vy are in.
        return Claim(place, None if "yaw" in model.states else velocity, states=known)


def _plane(vector: Any) -> complex | None:
    return complex(vector[0], vector[1]) if math.isfinite(vector[0] + vector[1]) else None
