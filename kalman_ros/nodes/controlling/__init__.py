"""The parts of ``lqg_node``."""

from kalman_ros.nodes.controlling._messages import path_length, read_waypoints, trajectory_length
from kalman_ros.nodes.controlling._outputs import Commands, Reports
