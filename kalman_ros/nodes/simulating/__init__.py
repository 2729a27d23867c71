"""The parts of ``sim_node``."""

from kalman_ros.nodes.simulating._messages import as_ros, check_fields
from kalman_ros.nodes.simulating._views import Views
