"""Linear-quadratic control. Feedback is u = -K x throughout."""

from kalman_ros.control._finite_horizon import GainSchedule, finite_horizon_lqr
from kalman_ros.control._lqr import Regulator, Weights, hold_weights, lqr, sampled_lqr
from kalman_ros.control._tracking import Tracker, finite_horizon_tracker, steady_tracker
from kalman_ros.control._uneven import UnevenPeriodLQR

__all__ = [
    "GainSchedule",
    "Regulator",
    "Tracker",
    "UnevenPeriodLQR",
    "Weights",
    "finite_horizon_lqr",
    "finite_horizon_tracker",
    "hold_weights",
    "lqr",
    "sampled_lqr",
    "steady_tracker",
]
