"""What every kind of sensor has, and what the filter calls on it."""

import math
from collections.abc import Sequence
from typing import Any

from kalman_ros.estimation import Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.channels import (
    OwnFrame,
    Readings,
)
from kalman_ros.inertial.situation import Component, Situation
from kalman_ros.parameters import fields_in_use
from kalman_ros.sensors import COINCIDENT, Mount, Vector


class Sensor(Component):
    """What every sensor has: its name, its settings and the fields to use."""

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now)
        self._name, self._settings = name, settings
        self._fields = fields_in_use(settings)
        self.stamp = -math.inf
        """Of the latest reading that was looked at."""

    def calibration(self) -> dict[str, tuple[Any, Any]]:
        """Return what was learnt, by the name of its parameter."""
        aids = [aid for aid in vars(self).values() if isinstance(aid, Readings | OwnFrame)]
        return {key: value for aid in aids for key, value in aid.calibration().items()}

    def admit(self, stamp: float, spacing: float) -> bool:
        """Return whether a reading comes at least ``spacing`` after the last that was admitted."""
        if stamp - self.stamp < spacing:
            return False
        self.stamp = stamp
        return True

    def collect(self, stamp: float, reading: Any) -> Outcome | None:
        """See a reading before `fuse` does. Return an outcome to keep it for a later update."""
        return None

    def fuse(self, stamp: float, reading: Any) -> Outcome | None:
        """Fuse a reading. Return None if it holds nothing to fuse."""
        raise NotImplementedError

    def tick(self, stamp: float) -> None:
        """Act between readings. It is called about ten times a second."""

    def _mount(self, frame: str) -> Mount:
        frame = self._settings.frame or frame
        return (self._now.mount(frame) if frame else None) or COINCIDENT

    def _pick(self, names: Sequence[str], values: Sequence[float], unused: float) -> Vector:
        (a, b, c), (x, y, z), fields = names, values, self._fields
        return (
            x if a in fields else unused,
            y if b in fields else unused,
            z if c in fields else unused,
        )
