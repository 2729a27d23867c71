"""Kalman filters, observers, the smoother, and the time-ordered estimator."""

from kalman_ros.estimation._approximate import Approximation, sigma_rule
from kalman_ros.estimation._base import GaussianFilter as GaussianFilter
from kalman_ros.estimation._base import measured as measured
from kalman_ros.estimation._bucy import (
    CovarianceSchedule,
    ExtendedKalmanBucyFilter,
    KalmanBucyFilter,
    kalman_bucy_gains,
)
from kalman_ros.estimation._estimator import Estimator, Filter
from kalman_ros.estimation._extended import ExtendedKalmanFilter, UnscentedKalmanFilter
from kalman_ros.estimation._gate import gate_bound as gate_bound
from kalman_ros.estimation._kalman import KalmanFilter, KalmanPredictor, compile_filters
from kalman_ros.estimation._kalman import require_uncorrelated as require_uncorrelated
from kalman_ros.estimation._kernels import HOT_CALLS, correct, spread
from kalman_ros.estimation._linearised import LinearisedKalmanFilter
from kalman_ros.estimation._measurement import FUSED as FUSED
from kalman_ros.estimation._measurement import OUTSIDE_GATE as OUTSIDE_GATE
from kalman_ros.estimation._measurement import Measurement, Outcome
from kalman_ros.estimation._observer import (
    Observer,
    dead_reckoning,
    luenberger_observer,
    reduced_order_observer,
    steady_kalman_observer,
)
from kalman_ros.estimation._placement import correction_gain, observer_gain, reduced_order_gain
from kalman_ros.estimation._series import run_kalman_filter, run_kalman_smoother
from kalman_ros.estimation._singular import (
    SteadyFilter,
    coloured_measurement_filter,
    exact_measurement_filter,
)
from kalman_ros.estimation._singular_varying import (
    ColouredMeasurementFilter,
    ExactMeasurementFilter,
)
from kalman_ros.estimation._smoother import Estimates, rts_smooth
from kalman_ros.estimation._smoother import smooth_roots as smooth_roots
from kalman_ros.estimation._square_root import root_if_needed as root_if_needed
from kalman_ros.estimation._steady import SteadyKalman, dual, steady_kalman
from kalman_ros.estimation._transform import fuse, through, wrap_angles
from kalman_ros.estimation._update import Update, iterated_update, kalman_predict, kalman_update
from kalman_ros.estimation._update import predicted as predicted

__all__ = [
    "ColouredMeasurementFilter",
    "CovarianceSchedule",
    "Estimates",
    "Estimator",
    "ExactMeasurementFilter",
    "ExtendedKalmanBucyFilter",
    "ExtendedKalmanFilter",
    "Filter",
    "KalmanBucyFilter",
    "KalmanFilter",
    "KalmanPredictor",
    "LinearisedKalmanFilter",
    "Measurement",
    "Observer",
    "Outcome",
    "SteadyFilter",
    "SteadyKalman",
    "UnscentedKalmanFilter",
    "Update",
    "coloured_measurement_filter",
    "compile_filters",
    "correction_gain",
    "dead_reckoning",
    "exact_measurement_filter",
    "iterated_update",
    "kalman_bucy_gains",
    "kalman_predict",
    "kalman_update",
    "luenberger_observer",
    "observer_gain",
    "reduced_order_gain",
    "reduced_order_observer",
    "rts_smooth",
    "run_kalman_filter",
    "run_kalman_smoother",
    "steady_kalman",
    "steady_kalman_observer",
]
