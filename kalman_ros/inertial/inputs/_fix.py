"""A satellite receiver's fixes, and the datum that they set."""

import math

import numpy as np

from kalman_ros.common import Array
from kalman_ros.estimation import Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.channels import (
    Positions,
    Velocities,
)
from kalman_ros.inertial.ekf import EARTH
from kalman_ros.inertial.ekf.thresholds import BURST
from kalman_ros.inertial.inputs._sensor import Sensor
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.situation import Situation
from kalman_ros.sensors import (
    MISSING,
    POSITION_FIELDS,
    FixReading,
    MapFrame,
    Vector,
    earth_rate,
    normal_gravity,
)

_OPEN_SKY = 0.75  # m on each axis: about 1 m in all, as a current receiver has in the open
_CORRECTED = 0.1  # m: between an RTK fix and an RTK float
_HOPELESS = 1e6  # m^2
_FAR = 500e3  # m from the datum, where the map is stretched by 0.3 %
_WRONG_DATUM = 10e3  # m: a first fix that far from the next ones was garbage


class FixSensor(Sensor):
    """A satellite receiver's fixes."""

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now, name, settings)
        if settings.mode == "differential":
            self.velocity = Velocities(now, name, settings)
        else:
            self.position = Positions(now, name, settings, "gps")
        self._states_noise = False
        self._epoch = 0
        self._previous: tuple[float, Array] | None = None

    def fuse(self, stamp: float, reading: FixReading) -> Outcome | None:
        """Fuse a fix."""
        now = self._now
        self._states_noise = self._states_noise or not math.isnan(reading.variance[0])
        if reading.placeholder and self._states_noise:  # So this huge variance is meant.
            reading = reading._replace(variance=(_HOPELESS,) * 3)
        position = self._to_map(stamp, reading)
        if position is None:
            return Outcome(False, "beyond the datum's horizon")
        if position == MISSING:
            return None
        lever = self._mount(reading.frame).translation
        if self._settings.mode == "differential":
            previous, self._previous = self._previous, (stamp, np.array(position))
            if previous is None or not 0.0 < stamp - previous[0] < 2.0:
                return None
            velocity = (position - previous[1]) / (stamp - previous[0])
            return self.velocity.propose(
                stamp, velocity.tolist(), MISSING, lever, 0.5 * (stamp - previous[0])
            )
        outcome = self.position.propose(
            stamp,
            position,
            reading.variance,
            reading.correlation,
            lever if now.mount(self._settings.frame or reading.frame) else None,
            typical=_CORRECTED if reading.corrected else _OPEN_SKY,
            world=EARTH,
            epoch=self._epoch,
        )
        now.gnss = now.gnss._replace(fix_deviation=self.position.error.claimed)
        if outcome and outcome.fused:
            self._locate(reading)
        return outcome

    def _to_map(self, stamp: float, fix: FixReading) -> Vector | None:
        now = self._now
        has_altitude = not math.isnan(fix.altitude)
        if now.gnss.map_frame is None:
            self._take_datum(fix)
        elif has_altitude and not now.gnss.datum_has_altitude:
            raised = MapFrame(*now.gnss.map_frame.datum[:2], fix.altitude)
            now.gnss = now.gnss._replace(map_frame=raised, datum_has_altitude=True)
        assert now.gnss.map_frame is not None
        x, y, z = now.gnss.map_frame.to_map(fix.latitude, fix.longitude, fix.altitude)
        distance = math.hypot(x, y)
        if distance > _WRONG_DATUM and stamp - now.gnss.datum_taken_at < BURST:
            self._take_datum(fix)
            self._epoch += 1
            return self._to_map(stamp, fix)
        if distance > _FAR and not (
            now.leader.frame.anchored and math.hypot(*now.leader.track.x[:2]) < _FAR / 2
        ):
            where = f"{distance / 1e3:.0f} km" if distance < math.inf else "half the world"
            text = f"fixes on {self._settings.topic} lie {where} from the datum: set a nearer datum"
            now.warn(self._name, "far_from_datum", text)
        if has_altitude and "z" in self._fields and not now.gnss.has_altitude:
            now.gnss = now.gnss._replace(has_altitude=True)
        return self._pick(POSITION_FIELDS, (x, y, z), math.nan) if distance < math.inf else None

    def _take_datum(self, fix: FixReading) -> None:
        now = self._now
        has_altitude = not math.isnan(fix.altitude)
        frame = MapFrame(fix.latitude, fix.longitude, fix.altitude if has_altitude else 0.0)
        now.gnss = now.gnss._replace(
            map_frame=frame, datum_has_altitude=has_altitude, datum_taken_at=now.heard
        )

    def _locate(self, fix: FixReading) -> None:
        """Take gravity, north and the Earth's rotation from where the robot is."""
        now = self._now
        assert now.gnss.map_frame is not None
        convergence = now.gnss.map_frame.convergence(fix.latitude, fix.longitude)
        height = now.gnss.map_frame.datum[2] + now.leader.track.x.item(at.HEIGHT)
        _, north, up = earth_rate(fix.latitude)
        north *= now.leader.heading_known
        east, north = (
            -north * math.sin(convergence),
            north * math.cos(convergence),
        )
        earth = np.array((east, north, up, normal_gravity(fix.latitude, height)))
        now.gnss = now.gnss._replace(convergence=convergence, earth=earth)
