"""Find better parameters from a recording, by the likelihood of the filter's innovations."""

from kalman_ros.offline.tune._check import Check
from kalman_ros.offline.tune._likelihood import Objective
from kalman_ros.offline.tune._noise import Noises
from kalman_ros.offline.tune._readings import Readings
from kalman_ros.offline.tune._result import Tuning, rounded
from kalman_ros.offline.tune._search import Fit, Knob, LocalModel, Search
from kalman_ros.offline.tune._trials import Clock, Run, Segment, Values, open_runner
from kalman_ros.offline.tune._tuner import Tuner, load_messages, setup_of
