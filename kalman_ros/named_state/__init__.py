"""The filter for a user's own model, whose states have names."""

from kalman_ros.named_state._build import build_sensors
from kalman_ros.named_state._gains import Channel, Cycle, channels_at, fixed_gains, observed
from kalman_ros.named_state._kernels import ENTRIES
from kalman_ros.named_state._pipeline import StatePipeline
from kalman_ros.named_state._rerun import Rerun
from kalman_ros.named_state._sensors import Sensor, Surroundings
from kalman_ros.named_state._settings import FIXED_GAIN, INPUT, StateSettings
from kalman_ros.named_state._system import System
