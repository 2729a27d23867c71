"""Each kind of reading: its states, its noise and what it should read. None decides anything."""

from kalman_ros.inertial.channels._assumptions import Assumptions
from kalman_ros.inertial.channels._attitude import NORTH, Attitudes
from kalman_ros.inertial.channels._frame import OwnFrame, origin_of
from kalman_ros.inertial.channels._gyro import SpareGyro
from kalman_ros.inertial.channels._position import Positions
from kalman_ros.inertial.channels._readings import Readings, Repeats
from kalman_ros.inertial.channels._rest import Rest
from kalman_ros.inertial.channels._twist import MeanTwist, Twists, twist_model
from kalman_ros.inertial.channels._velocity import Velocities
