"""An IMU's own orientation."""

import math

from kalman_ros.common import matrix_from_quaternion
from kalman_ros.compiled.so3 import about_z
from kalman_ros.estimation import Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.channels import (
    NORTH,
    Attitudes,
)
from kalman_ros.inertial.inputs._sensor import Sensor
from kalman_ros.inertial.situation import Situation
from kalman_ros.sensors import ANGLE_FIELDS, ImuReading, Mount


class OrientationSensor(Sensor):
    """An IMU's own orientation, or a dual-antenna heading that comes as an Imu."""

    _PERIOD = 0.05  # s: its errors change far more slowly than an IMU samples

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now, name, settings)
        self._differential = settings.mode == "differential"
        self._has_yaw = "yaw" in self._fields and not self._differential
        self._absolute = settings.mode in (None, "absolute")
        compass = self._has_yaw and self._absolute
        self._aid = Attitudes(now, name, settings, compass=compass)
        self._listed = not self._differential and bool(set(ANGLE_FIELDS) & set(self._fields))
        self._stamp = -math.inf
        self._turn: float | None = 0.0 if self._absolute else None

    def is_due(self, stamp: float) -> bool:
        """Return whether an orientation would be fused now."""
        if stamp - self._stamp < self._PERIOD:
            return False
        if self._listed or self._needs_tilt():
            return True
        self._stamp = stamp
        return False

    def fuse(self, stamp: float, reading: ImuReading, mount: Mount | None = None) -> Outcome | None:
        """Fuse an orientation. ``mount`` is the IMU's, where that is not what TF says."""
        assert reading.orientation is not None
        now = self._now
        self._stamp = stamp
        mount = mount or self._mount(reading.frame)
        measured = matrix_from_quaternion(reading.orientation) @ mount.rotation.T
        variance = reading.orientation_variance
        if self._listed:
            variance = self._pick(ANGLE_FIELDS, variance, math.inf)
        outcome = self._aid.propose_tilt(stamp, measured, variance, not self._listed)
        if (
            self._has_yaw
            and variance[2] != math.inf
            and (self._absolute or not now.leader.frame.earth_fixed)
        ):
            if self._turn is None:
                self._turn = now.leader.track.yaw - math.atan2(measured[1, 0], measured[0, 0])
            measured = about_z(self._turn) @ measured
            outcome = self._aid.propose_yaw(
                stamp, measured, variance[2], NORTH if self._absolute else None
            )
        return outcome

    def _needs_tilt(self) -> bool:
        """By default it adds nothing to the samples it was made from, unless those are unaided."""
        leader = self._now.leader
        drives = leader.imu is not None and leader.imu.gyro.sensor == self._name
        return self._settings.fields is None and drives and not leader.has_tilt
