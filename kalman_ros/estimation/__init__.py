"""Kalman filters, observers, the smoother, and the time-ordered estimator."""

from kalman_ros.estimation._estimator import Estimator, Filter
from kalman_ros.estimation._measurement import Measurement, Outcome
from kalman_ros.estimation._placement import correction_gain, observer_gain, reduced_order_gain
from kalman_ros.estimation._smoother import Estimates, rts_smooth
from kalman_ros.estimation._steady import SteadyKalman, steady_kalman
from kalman_ros.estimation._update import Update, iterated_update, kalman_predict, kalman_update

__all__ = [
    "Estimates",
    "Estimator",
    "Filter",
    "Measurement",
    "Outcome",
    "SteadyKalman",
    "Update",
    "correction_gain",
    "iterated_update",
    "kalman_predict",
    "kalman_update",
    "observer_gain",
    "reduced_order_gain",
    "rts_smooth",
    "steady_kalman",
]
