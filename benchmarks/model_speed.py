"""Time the nonlinear filters beside FilterPy's, on one model: 5 states, range and bearing.

Our filters get plain Python functions with no Jacobians. FilterPy's extended filter gets
Jacobians written by hand. On the continuous model it takes one Runge-Kutta step, with the noise
W dt. The two filters take turns at 100 steps each, and a row gives the median CPU time of those
turns, after a check that the results agree. A missed Must ends the run with status 1.
"""

import logging
import math
import os
import statistics
import time
from collections.abc import Callable, Iterator
from itertools import islice
from types import SimpleNamespace
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # read when NumPy is imported

import numpy as np
from _bars import judge
from filterpy import kalman as filterpy

from kalman_ros.compiled import accelerate
from kalman_ros.config import load_settings
from kalman_ros.estimation import ExtendedKalmanFilter, UnscentedKalmanFilter, compile_filters
from kalman_ros.fusion import build_pipeline
from kalman_ros.models import Model
from kalman_ros.named_state import ENTRIES
from kalman_ros.systems import NonlinearSystem

TURNS, STEPS, DT = 40, 100, 0.02
X0, P0 = np.array([20.0, 5.0, 0.5, 1.0, 0.02]), np.diag([1.0, 1.0, 0.1, 0.5, 0.01])
W, V = np.diag([1e-3, 1e-3, 1e-4, 1e-2, 1e-4]), np.diag([0.01, 1e-4])
IDENTITY = np.eye(5)

Work = Callable[..., Iterator[tuple[np.ndarray, np.ndarray]]]
"""Yields x and P after each turn."""


def rate(x, u=None):
    """Return dx/dt of a vehicle that keeps its speed and its rate of turn."""
    _, _, yaw, speed, turn = x
    return np.array([speed * math.cos(yaw), speed * math.sin(yaw), turn, 0.0, 0.0])


def step(x, u=None):
    """Return the next state of the discrete model."""
    px, py, yaw, speed, turn = x
    px, py = px + DT * speed * math.cos(yaw), py + DT * speed * math.sin(yaw)
    return np.array([px, py, yaw + DT * turn, speed, turn])


def radar(x):
    """Return the range and the bearing from the origin."""
    return np.array([math.hypot(x[0], x[1]), math.atan2(x[1], x[0])])


def opaque(function):
    """Return the same function in a form that cannot be traced."""
    return lambda x, u=None: function(x.astype("float64"))


def rate_jacobian(x):
    """Return df/dx, for FilterPy."""
    _, _, yaw, speed, _ = x
    A, cos, sin = np.zeros((5, 5)), math.cos(yaw), math.sin(yaw)
    A[0, 2], A[0, 3], A[1, 2], A[1, 3], A[2, 4] = -speed * sin, cos, speed * cos, sin, 1.0
    return A


def radar_jacobian(x):
    """Return dh/dx, for FilterPy."""
    px, py = x[0], x[1]
    r = math.hypot(px, py)
    return np.array([[px / r, py / r, 0.0, 0.0, 0.0], [-py / r**2, px / r**2, 0.0, 0.0, 0.0]])


def runge_kutta(x, dt=DT):
    """Return the next state of the continuous model, for FilterPy."""
    k1 = rate(x)
    k2 = rate(x + dt / 2 * k1)
    k3 = rate(x + dt / 2 * k2)
    return x + dt / 6 * (k1 + 2 * (k2 + k3) + rate(x + dt * k3))


class Vehicle(Model):
    """The same model for a node. Its pose and its twist are worked out for each output."""

    states = ("x", "y", "yaw", "speed", "turn")

    def derivative(self, x, u):
        """Return dx/dt."""
        return rate(x)

    def radar(self, x, u):
        """Return the range and the bearing."""
        return radar(x)


class Target(Vehicle):
    """The same model under names that mean no pose."""

    states = ("east", "north", "course", "speed", "turn")


def measurements() -> np.ndarray:
    """Return the radar's readings of a noiseless run, for each turn."""
    x, rng, readings = X0, np.random.default_rng(0), []
    for _ in range(TURNS * STEPS):
        x = runge_kutta(x)
        readings.append(radar(x) + np.sqrt(V.diagonal()) * rng.normal(size=2))
    return np.reshape(readings, (TURNS, STEPS, 2))


def library(kind: Any, y: np.ndarray, continuous: bool, wrap: Any = lambda f: f) -> Work:
    """Return our loop of predict and update calls."""
    if continuous:
        plant, dt = NonlinearSystem(wrap(rate), wrap(radar), W=W, V=V), DT
    else:
        plant, dt = NonlinearSystem(wrap(step), wrap(radar), W=W * DT, V=V, dt=DT), None

    def work():
        kalman = kind(plant, X0, P0)
        for turn in y:
            for sample in turn:
                kalman.predict(dt=dt)
                kalman.update(sample)
            yield kalman.x, kalman.P

    return work


def pipeline(estimator: str, y: np.ndarray, model: str) -> Work:
    """Return a node's work: to take each message, and to make an estimate after it."""
    sensor = {"topic": "radar", "type": "std_msgs/Float64MultiArray", "fields": "data[0:2]"}
    values = {
        "model": f"{__name__}:{model}",
        "estimator": estimator,
        "W": W.diagonal().tolist(),
        "initial_state": runge_kutta(X0).tolist(),
        "initial_covariance": P0.diagonal().tolist(),
        "sensors.radar": sensor | {"function": "radar", "R": V.diagonal().tolist(), "gate": 0},
    }
    settings = load_settings(None, None, values)
    messages = [[SimpleNamespace(data=row) for row in turn] for turn in y.tolist()]

    def work():
        node, now = build_pipeline(settings), 1000.0
        for turn in messages:
            for message in turn:
                now += DT
                node.receive("radar", message, now)
                estimate = node.estimate(now)
            yield np.array(estimate.state), estimate.covariance

    return work


def their_extended(y: np.ndarray, continuous: bool) -> Work:
    """Return the loop of FilterPy's extended filter."""
    advance = runge_kutta if continuous else step

    class Extended(filterpy.ExtendedKalmanFilter):
        def predict_x(self, u=0):
            self.x = advance(self.x)

    def work(exactly=False):
        other = Extended(5, 2)
        other.x, other.P, other.Q, other.R = X0.copy(), P0.copy(), W * DT, V
        for turn in y:
            for sample in turn:
                other.F = IDENTITY + DT * rate_jacobian(other.x)
                other.predict()
                other.update(sample, radar_jacobian, radar)
            yield other.x, other.P

    return work


def their_unscented(y: np.ndarray, continuous: bool) -> Work:
    """Return the loop of FilterPy's unscented filter.

    Its update reuses the prediction's sigma points, which lack the process noise. For the
    check it draws them anew, as we do; it is timed without that.
    """

    def work(exactly=False):
        points = filterpy.MerweScaledSigmaPoints(5, alpha=1.0, beta=2.0, kappa=-2.0)
        advance = runge_kutta if continuous else step
        other = filterpy.UnscentedKalmanFilter(5, 2, DT, radar, advance, points)
        other.x, other.P, other.Q, other.R = X0.copy(), P0.copy(), W * DT, V
        for turn in y:
            for sample in turn:
                other.predict()
                if exactly:
                    other.sigmas_f = points.sigma_points(other.x, other.P)
                other.update(sample)
            yield other.x, other.P

    return work


def compare(ours: Work, theirs: Work, tolerance: float) -> list[float]:
    """Check the results, in standard deviations, then return both times and their ratio."""
    (x, P), (their_x, their_P) = (list(islice(run, 15))[-1] for run in (ours(), theirs(True)))
    deviations = np.sqrt(their_P.diagonal())
    errors = np.abs(np.vstack([(P - their_P) / deviations[:, None], x - their_x]) / deviations)
    if not errors.max() < tolerance:
        raise SystemExit(f"the two filters disagree by {errors.max():.2g} standard deviations")
    runs, seconds = (ours(), theirs()), ([], [])
    for _ in range(TURNS):
        for run, record in zip(runs, seconds, strict=True):
            start = time.process_time()
            next(run)
            record.append(time.process_time() - start)
    ratio = statistics.median(np.divide(*seconds[::-1]))
    return [*(1e6 * statistics.median(record) / STEPS for record in seconds), ratio]


def main() -> None:
    """Print the table."""
    logging.disable()  # the note on what cannot be traced
    y = measurements()
    compiled = compile_filters() and accelerate(wait=True, only=ENTRIES)
    print(f"Nonlinear filters on {'Numba' if compiled else 'NumPy'}, CPU time per step\n")
    print("| Work | kalman_ros | FilterPy | Times as fast | Must | Aim |\n" + "|---" * 6 + "|")
    bars = {}
    for name, kind, other, must in (
        ("Extended", ExtendedKalmanFilter, their_extended, 2),
        ("Unscented", UnscentedKalmanFilter, their_unscented, 3),
    ):
        estimator = name.lower()
        for case, ours, continuous, goals in (
            ("discrete model", library(kind, y, False), False, (must, 10)),
            ("continuous model", library(kind, y, True), True, (must, 10)),
            ("through the pipeline", pipeline(estimator, y, "Target"), True, (must, 10)),
            ("the same with a pose", pipeline(estimator, y, "Vehicle"), True, (must, 10)),
            ("discrete, not traceable", library(kind, y, False, opaque), False, ("-", "-")),
        ):
            tolerance = 0.02 if continuous else 1e-6  # FilterPy's noise is right to first order
            mine, theirs, ratio = compare(ours, other(y, continuous), tolerance)
            if compiled and goals[0] != "-":
                bars[f"{name}, {case}"] = goals[0] / ratio
            cells = f"{mine:.1f} us | {theirs:.1f} us | {ratio:.1f}"
            print(f"| {name}, {case} | {cells} | {goals[0]} | {goals[1]} |", flush=True)
    raise SystemExit(judge(bars))


if __name__ == "__main__":
    main()
