"""The register of sensor kinds. A new kind is one file in this folder, and one line here."""

from kalman_ros import sensors
from kalman_ros.inertial._settings import KINDS, InertialSensorSettings
from kalman_ros.inertial.inputs._barometer import BarometerSensor
from kalman_ros.inertial.inputs._command import CommandSensor
from kalman_ros.inertial.inputs._fix import FixSensor
from kalman_ros.inertial.inputs._magnetometer import MagneticSensor
from kalman_ros.inertial.inputs._motion import MotionSensor
from kalman_ros.inertial.inputs._orientation import OrientationSensor
from kalman_ros.inertial.inputs._own import OwnSensor
from kalman_ros.inertial.inputs._range import RangeSensor
from kalman_ros.inertial.inputs._sensor import Sensor
from kalman_ros.inertial.inputs._wheel_joints import WheelJointsSensor
from kalman_ros.inertial.situation import Situation

_SENSORS: dict[str, type[Sensor]] = {
    sensors.FIX: FixSensor,
    sensors.HEADING: OrientationSensor,
    sensors.IMU: OrientationSensor,
    sensors.MAGNETIC_FIELD: MagneticSensor,
}


def _register(kind: sensors.Kind, sensor: type[Sensor]) -> None:
    """Add a type of message that only this filter reads."""
    KINDS[kind.type], _SENSORS[kind.type] = kind, sensor


_register(BarometerSensor.KIND, BarometerSensor)
_register(RangeSensor.KIND, RangeSensor)
_register(WheelJointsSensor.KIND, WheelJointsSensor)
_register(sensors.DETAILED_FIX, FixSensor)


def build_sensor(now: Situation, name: str, settings: InertialSensorSettings) -> Sensor:
    """Return what fuses a sensor's readings. Poses and twists of any type share one class."""
    if settings.plugin:
        return OwnSensor(now, name, settings)
    if name in now.settings.commands:
        return CommandSensor(now, name, settings)
    if name in now.settings.headings:
        return OrientationSensor(now, name, settings)
    return _SENSORS.get(settings.type, MotionSensor)(now, name, settings)
