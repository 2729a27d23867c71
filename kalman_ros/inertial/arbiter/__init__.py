"""Decides whom to believe, by running the filter under rival accounts of the sensors."""

from kalman_ros.inertial.arbiter._arbiter import Arbiter
from kalman_ros.inertial.arbiter._findings import findings_of
from kalman_ros.inertial.arbiter._hypothesis import Hypothesis
from kalman_ros.inertial.arbiter._verdict import Use
