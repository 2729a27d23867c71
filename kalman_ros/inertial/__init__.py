"""The inertial navigation filter: an error-state EKF that other sensors aid."""

from kalman_ros.inertial._pipeline import InertialPipeline
from kalman_ros.inertial._plugin import Robot, Sensor, State
from kalman_ros.inertial._settings import DEFAULT_SENSORS, InertialSensorSettings, InertialSettings
from kalman_ros.inertial._settings import KINDS as KINDS

__all__ = [
    "DEFAULT_SENSORS",
    "InertialPipeline",
    "InertialSensorSettings",
    "InertialSettings",
    "Robot",
    "Sensor",
    "State",
]
