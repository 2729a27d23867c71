"""The logic of ``lqg_node``: references, gains and safety."""

from kalman_ros.controller._actuator import ON_TIME, REVERSE, Command
from kalman_ros.controller._controller import Controller
from kalman_ros.controller._gains import build_gains, linearise
from kalman_ros.controller._margins import LinearFilter, Margins, loop_margins
from kalman_ros.controller._messages import EstimateReader, named_values
from kalman_ros.controller._order import Order, Outcome
from kalman_ros.controller._reference import MAX_POINTS, Reference, Target
from kalman_ros.controller._safety import Mode, Status
from kalman_ros.controller._setting_groups import IntegralSettings
from kalman_ros.controller._settings import TUNABLE, LqgSettings
from kalman_ros.controller.paths import Follower, Progress, Waypoints
