"""What surrounds either filter: intake of messages, sensors' health, and the results."""

from kalman_ros.pipeline._axes import axis_names, component_names
from kalman_ros.pipeline._batch import Batch
from kalman_ros.pipeline._claims import Claim, Claims
from kalman_ros.pipeline._health import UNUSABLE
from kalman_ros.pipeline._host import Host
from kalman_ros.pipeline._intake import MAX_RATE
from kalman_ros.pipeline._pipeline import OnSettled, Pipeline
from kalman_ros.pipeline._results import (
    ERROR,
    NOTE,
    WARNING,
    Estimate,
    Finding,
    Motion,
    Pose,
    SensorStatus,
    Subscription,
)
