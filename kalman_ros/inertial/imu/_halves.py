"""Join a gyro and an accelerometer that come on two topics, as RealSense cameras send them."""

import math

import numpy as np

from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.situation import Component, Situation
from kalman_ros.sensors import ACCELERATION_FIELDS, MISSING, RATE_FIELDS, ImuReading

_PATIENCE = 0.5  # s for which rates wait for the first acceleration, and for which that holds


class Halves(Component):
    """An IMU that has never sent a rate lends its accelerations to one that has sent none."""

    def __init__(self, now: Situation, sensors: dict[str, InertialSensorSettings]) -> None:
        super().__init__(now)
        self._sensors = sensors
        self._sent: dict[str, tuple[bool, bool]] = {}  # rates, and accelerations
        self._lent: tuple[float, str, ImuReading | None] = (-math.inf, "", None)
        self._began = math.inf

    def join(self, stamp: float, name: str, reading: ImuReading) -> ImuReading | None:
        """Return a reading with both halves, or None if it is only lent or must wait."""
        sent = self._sent.get(name, (False, False))
        if sent == (True, True):
            return reading
        fields = self._sensors[name].fields or RATE_FIELDS + ACCELERATION_FIELDS
        rates, pushes = (
            before or (names[2] in fields and any(abs(value) > 0.0 for value in values))
            for before, names, values in zip(
                sent, (RATE_FIELDS, ACCELERATION_FIELDS), reading[1:3], strict=True
            )
        )
        self._sent, self._began = {**self._sent, name: (rates, pushes)}, min(self._began, stamp)
        frame = self._sensors[name].frame or reading.frame
        if pushes and not rates and (True, False) in self._sent.values():
            self._lent = (stamp, frame, reading)
            return None
        if pushes or not rates:
            return reading if stamp - self._began > _PATIENCE or rates else None
        lent_at, other, lent = self._lent
        if lent is None:
            return reading if stamp - self._began > _PATIENCE else None
        force = lent.acceleration if stamp - lent_at < _PATIENCE else MISSING
        if other != frame and (mount := self._now.mount(other)) and (own := self._now.mount(frame)):
            force = tuple((own.rotation.T @ mount.rotation @ np.array(force)).tolist())
        return reading._replace(acceleration=force)
