"""From the filter's state to the pose and twist of ``base_link``, causal or smoothed."""

from kalman_ros.inertial.solution._calibration import calibration_of
from kalman_ros.inertial.solution._reporter import Origin, Reporter, Solution
from kalman_ros.inertial.solution._smoother import smooth
