"""A barometer: height, with an offset that the weather moves."""

import math
from collections.abc import Sequence
from struct import Struct
from typing import NamedTuple

from kalman_ros.common import Array
from kalman_ros.estimation import Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.ekf import (
    Body,
    Observation,
    Quantity,
    State,
    Track,
    diagonal,
)
from kalman_ros.inertial.inputs._sensor import Sensor
from kalman_ros.inertial.kernels import observations
from kalman_ros.inertial.learning import NoiseLevel
from kalman_ros.inertial.situation import Situation
from kalman_ros.sensors import NAN, Kind

_SEA_LEVEL, _CEILING, _POWER = 101_325.0, 44_330.8, 0.190263  # Pa, m: the standard atmosphere
_IN_AIR = (5e3, 120e3)  # Pa
_GUESS, _FLOOR = 0.5, 0.03  # m
_WEATHER = 0.05  # m per root second: about 3 m in an hour
_ANY_OFFSET = 3000.0  # m


class PressureReading(NamedTuple):
    """The height at which the standard atmosphere has the pressure, and its variance or NaN."""

    frame: str
    height: float
    variance: float


def _reading(frame: str, numbers: Sequence[float]) -> PressureReading | None:
    pressure, variance = numbers
    if not _IN_AIR[0] < pressure < _IN_AIR[1]:
        return None
    below = _CEILING * (pressure / _SEA_LEVEL) ** _POWER
    variance = variance * (_POWER * below / pressure) ** 2 if 0.0 < variance < math.inf else NAN
    return PressureReading(frame, _CEILING - below, variance)


class BarometerSensor(Sensor):
    """Shows how the height changes. A step that lasts, as when a door shuts, moves the offset."""

    KIND = Kind(
        type="sensor_msgs/msg/FluidPressure",
        fields=("z",),
        default_fields=("z",),
        numbers=lambda message: (message.fluid_pressure, message.variance),
        layout=Struct("<2d"),
        reading=_reading,
    )

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now, name, settings)
        self._offset = now.register.reserve(1).start
        offset = State(self._offset, _ANY_OFFSET, 0.0, _WEATHER, _ANY_OFFSET, always=True)
        self._channel = now.register.declare(name, Quantity.PRESSURE, offset)
        self._noise = NoiseLevel(_GUESS, _FLOOR, settings.position_noise)

    def fuse(self, stamp: float, reading: PressureReading) -> Outcome:
        """Propose a height."""
        point, offset = self._mount(reading.frame).translation, self._offset

        def observe(track: Track, body: Body) -> tuple[Array, Array]:
            arm = point - body.origin
            place, H = observations.position(track.x, track.aux, track.trail, arm, 0.0, -1, -1, -1)
            H[2, offset] = 1.0
            return place[2:] + track.x[offset], H[2:]

        R, gate = diagonal(self._noise.variance(reading.variance)), self._settings.gate
        seen = Observation(stamp, self._channel, observe, (reading.height,), R, gate)
        fit = self._now.propose(seen._replace(persistence=self._noise.persistence))
        assert fit is not None
        self._noise.learn(stamp, fit)
        return fit.outcome
