"""An IMU's samples, units and noise, summed into the steps that drive the filter."""

from kalman_ros.inertial.imu._feed import SILENT, ImuFeed
from kalman_ros.inertial.imu._halves import Halves
from kalman_ros.inertial.imu._imu import Imu
from kalman_ros.inertial.imu._watch import ImuWatch
