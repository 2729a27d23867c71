"""Fit a model's parameters, its actuator's delay and its noises to a recording."""

from kalman_ros.offline.identify._fit import Identification, identify
from kalman_ros.offline.identify._subject import Subject
from kalman_ros.offline.identify._unknowns import Wishes
