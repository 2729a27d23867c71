"""One watch on a rover's motion. It knows commands, sensors and the estimate, and no reference."""

from kalman_ros.controller.watch._watch import Watch
from kalman_ros.controller.watch._witnesses import Shown
