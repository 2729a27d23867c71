"""What is learnt of the sensors outside the hypotheses: noise, resolution and motion."""

from kalman_ros.inertial.learning._iron import HardIron
from kalman_ros.inertial.learning._movement import Movement
from kalman_ros.inertial.learning._noise import NoiseLevel
from kalman_ros.inertial.learning._position_error import VERTICAL, PositionError
from kalman_ros.inertial.learning._resolution import Resolution
from kalman_ros.inertial.learning._twists import Jitter, Skid
