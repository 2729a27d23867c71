"""One class for each kind of sensor message, which splits its readings into channels."""

from kalman_ros.inertial.inputs._orientation import OrientationSensor
from kalman_ros.inertial.inputs._registry import build_sensor
from kalman_ros.inertial.inputs._sensor import Sensor
