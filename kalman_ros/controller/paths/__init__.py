"""Goals and paths for a rover or a car. Points in the plane are complex numbers, x + iy."""

from kalman_ros.controller.paths._follower import Follower, Progress
from kalman_ros.controller.paths._waypoints import Frames, Waypoints
