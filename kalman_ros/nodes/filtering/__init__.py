"""The parts of ``ekf_node`` and ``fusion_node``."""

from kalman_ros.nodes.filtering._diagnostics import Diagnostics
from kalman_ros.nodes.filtering._numbers import Numbers
from kalman_ros.nodes.filtering._outputs import Outputs
from kalman_ros.nodes.filtering._picture import Picture
from kalman_ros.nodes.filtering._schedule import SimSchedule, WallSchedule
from kalman_ros.nodes.filtering._sensor_topics import SensorTopics
from kalman_ros.nodes.filtering._services import Services
from kalman_ros.nodes.filtering._topic_check import explain_silence
from kalman_ros.nodes.filtering._trails import Trails
from kalman_ros.nodes.filtering._transforms import Transforms
