"""A magnetometer: the heading, once the robot's own iron is taken off its field."""

import math
from typing import Any

import numpy as np

from kalman_ros.compiled.so3 import about_z
from kalman_ros.estimation import Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.channels import NORTH, Attitudes
from kalman_ros.inertial.ekf import Quantity
from kalman_ros.inertial.ekf.thresholds import RECENT
from kalman_ros.inertial.inputs._sensor import Sensor
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.learning import HardIron
from kalman_ros.inertial.situation import Situation
from kalman_ros.sensors import NAN, MagneticReading

_DISTURBED = Outcome(False, "the field is disturbed")
# In microtesla.
_USUAL = 50.0
_LEAST_HORIZONTAL = 2.5  # nearer a magnetic pole a compass says nothing
_CHANGE = 1.0  # of the iron from one run to the next


class MagneticSensor(Sensor):
    """Until the robot has turned, the heading is only as sure as the iron is small."""

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now, name, settings)
        self._heading = Attitudes(now, name, settings, compass=True)
        value, spread = map(
            np.ravel, now.register.stored.get(f"sensors.{name}.hard_iron", ((), ()))
        )
        known = value.size == spread.size == 3 and np.isfinite(value + spread).all()
        self._iron = HardIron((value, np.hypot(spread, _CHANGE)) if known else ())
        self._unit, self._turned, self._last = 0.0, 0.0, (math.inf, 0.0)

    def calibration(self) -> dict[str, tuple[Any, Any]]:
        """Return the hard iron's field along the axes of base_link, in microtesla."""
        spread = np.sqrt(self._iron.covariance.diagonal())
        return {"hard_iron": (tuple(self._iron.offset.tolist()), tuple(spread.tolist()))}

    def fuse(self, stamp: float, reading: MagneticReading) -> Outcome | None:
        """Propose the heading that the field shows."""
        now, iron, track = self._now, self._iron, self._now.leader.track
        if not 0.02 < self._unit * reading.strength / _USUAL < 50.0:  # Drivers send gauss too.
            self._unit = 10.0 ** round(math.log10(_USUAL / max(reading.strength, 1e-30)))
        strength, R = self._unit * reading.strength, track.rotation
        field = self._mount(reading.frame).rotation @ reading.direction * strength
        (then, rate), self._last = self._last, (stamp, float(R[2] @ track.aux[at.RATE]))
        self._turned += 0.5 * (rate + self._last[1]) * min(max(stamp - then, 0.0), RECENT)
        turns_known = now.leader.body.has_gyro or now.leader.has(Quantity.TURN)
        if turns_known and not iron.take(stamp, field, about_z(self._turned - track.yaw) @ R):
            if stamp - iron.disturbed_since > RECENT:
                text = (
                    f"the field on {self._settings.topic} has changed in strength, so it is left "
                    "out: if this repeats, move the compass away from motors and iron"
                )
                now.warn(self._name, "disturbed", text)
            return _DISTURBED
        east, north, up = R @ (field - iron.offset)
        if (square := east**2 + north**2) < _LEAST_HORIZONTAL**2:
            return None
        across = np.array((-north, east, 0.0)) @ R
        doubt = across @ iron.covariance @ across / square + track.variance(at.TILT) * up**2
        measured = about_z(0.5 * math.pi - math.atan2(north, east)) @ R
        lasting = float(doubt / square) if turns_known else 0.0
        return self._heading.propose_yaw(stamp, measured, NAN, NORTH, lasting)
