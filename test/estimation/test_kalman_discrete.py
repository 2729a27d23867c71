import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references import control, filterpy
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from kalman_ros import InputError, estimation
from kalman_ros.estimation import KalmanFilter, KalmanPredictor, kalman_update
from kalman_ros.systems import StateSpace, discretise, simulate

CAR = StateSpace([[0, 1], [0, 0]], [0, 1], [1, 0], F=[0, 1], W=2.0, V=0.5, states=["x", "v"])


def random_plant(n=4, p=3, seed=0):
    rng = np.random.default_rng(seed)
    A, B, C, D, F, v = (
        rng.normal(size=shape) for shape in [(n, n), (n, 2), (p, n), (p, 2), (n, 2), (p, p)]
    )
    return StateSpace(A / (1 + n**0.5), B, C, D, F=F, W=[1, 2], V=v @ v.T + np.eye(p), dt=0.1)


def random_run(plant, steps=40):
    u = np.random.default_rng(1).normal(size=(steps, 2))
    return simulate(plant, 0.1 * np.arange(steps), u, seed=2).y, u


def by_filterpy(plant, y, u):
    n = len(plant.A)
    x, P, results = np.zeros(n), np.eye(n), []
    for k, seen in enumerate(~np.isnan(y)):
        if k:
            x, P = filterpy.predict(x, P, plant.A, plant.process_noise, u[k - 1], plant.B)
        if seen.any():
            z = (y[k] - plant.D @ u[k])[seen]
            x, P = filterpy.update(x, P, z, plant.V[np.ix_(seen, seen)], plant.C[seen])
        results.append((x, P))
    return map(np.array, zip(*results, strict=True))


def check_steps_and_series(n, p, sequential=False):
    plant = random_plant(n, p)
    y, u = random_run(plant, 150)  # long enough for P to settle before the gaps
    y[120], y[125:140, 0] = np.nan, np.nan
    x, P = by_filterpy(plant, y, u)
    series = estimation.run_kalman_filter(plant, y, np.zeros(n), 1.0, u=u)
    assert_allclose(series.x, x, atol=1e-9)
    assert_allclose(series.P, P, atol=1e-9)
    kalman = KalmanFilter(plant, np.zeros(n), 1.0, sequential=sequential)
    for k, sample in enumerate(np.asfortranarray(y[:125])):  # rows that are not contiguous
        if k != 120:
            kalman.update(sample if k % 2 else y[k], u=u[k])
        assert_allclose(kalman.x, x[k], atol=1e-9)
        assert_allclose(kalman.P, P[k], atol=1e-9)
        assert_array_equal(kalman.P, kalman.P.T)
        kalman.predict(u[k])


def check_a_precise_sensor_after_total_ignorance(sequential=False):
    plant = StateSpace([[1, 1], [0, 1]], C=[1, 0], V=1e-10, dt=1.0)
    kalman = KalmanFilter(plant, [0, 0], 1e10, sequential=sequential)
    kalman.update(0.0)
    assert_allclose(kalman.P[0, 0], 1e-10, rtol=1e-6)  # plain (I - K H) P gives 0
    for k in range(1, 50):
        kalman.predict()
        kalman.update(3.0 * k)
        assert np.linalg.eigvalsh(kalman.P).min() >= -1e-15 * kalman.P.max()  # its own rounding
    assert_allclose(kalman.x, [147, 3])


def check_refusals():
    kalman = KalmanFilter(random_plant(), np.ones(4), 1.0)
    for call, message in [
        (lambda: kalman.update(np.ones(1)), r"y has shape \(1,\) but must have shape \(3,\)"),
        (lambda: kalman.update(np.array([1, np.nan, 1])), "y holds NaN"),
        (lambda: kalman.update(None), "y must hold real numbers"),
        (lambda: kalman.update(1.0, [1, 0], 1.0), r"H has shape \(2,\) .* \(1, 4\)"),
        (lambda: kalman.update(1.0, [1, 0, 0, 0]), "its own R"),
        (lambda: kalman.update(1.0, [1, 0, 0, 0], -1.0), "R is not positive semidefinite"),
        (lambda: kalman.update([1, 2], [[1, 0, 0, 0]] * 2, 0.0), "is singular"),
        (lambda: kalman.predict([1, 2, 3]), r"u has shape \(3,\) but must have shape \(2,\)"),
        (lambda: kalman.predict(dt=-0.1), "dt is -0.1"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
        assert_array_equal(kalman.x, np.ones(4))
        assert_array_equal(kalman.P, np.eye(4))


@pytest.mark.parametrize("sequential", [False, True])
def test_the_filter_agrees_with_filterpy_and_keeps_its_covariance_valid(sequential):
    check_steps_and_series(4, 3, sequential)
    check_a_precise_sensor_after_total_ignorance(sequential)


def test_bad_input_is_named_and_changes_nothing():
    check_refusals()


def test_compiled_code_passes_the_same_checks_at_every_edge_of_its_blocks():
    pytest.importorskip("numba")
    pytest.importorskip("filterpy")
    script = f"""
from {__name__} import *
assert estimation.compile_filters()
for n, p in (1, 1), (4, 3), (7, 9), (8, 2), (9, 8), (15, 3), (17, 5):
    check_steps_and_series(n, p)
check_a_precise_sensor_after_total_ignorance()
check_refusals()
import test_unscented_and_landmarks as nonlinear
nonlinear.check_against_filterpy(lambda function: function)
for kind in nonlinear.FILTERS:
    for case in "discrete", "continuous", "vague", "partly exact":
        nonlinear.check_a_linear_plant(kind, *nonlinear.LINEAR[case])
nonlinear.check_every_operation_and_branch()
"""
    env = {**os.environ, "KALMAN_ROS_NUMBA": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script], env=env, check=True, timeout=300)


def test_the_state_cannot_be_changed_from_outside_but_the_filter_can_be_copied():
    kalman = KalmanFilter(CAR, [1, 2], 1.0)
    for name in "x", "P", "R":
        with pytest.raises(AttributeError):
            setattr(kalman, name, 0.0)
    with pytest.raises(ValueError, match="read-only"):
        kalman.x[0] = 0
    for twin in copy.deepcopy(kalman), pickle.loads(pickle.dumps(kalman)):
        twin.predict(dt=1.0)
        twin.update(np.array([3.0]))
        assert_allclose([twin.x, kalman.x], [[3, 2], [1, 2]])


def test_two_sensors_one_after_the_other_equal_one_stacked_sensor():
    apart, stacked = (KalmanFilter(CAR, [0, 0], [[2, 1], [1, 3]]) for _ in range(2))
    apart.update(1.0)
    apart.update(2.0, H=[0, 1], R=0.1)
    stacked.update([1.0, 2.0], np.eye(2), [0.5, 0.1])
    assert_allclose(apart.x, stacked.x)
    assert_allclose(apart.P, stacked.P)


@pytest.mark.parametrize("sequential", [False, True])
def test_one_update_reports_what_filterpy_reports(sequential):
    plant, y = random_plant(), np.array([1.0, -2.0, 0.5])
    x, P = estimation.kalman_predict(np.ones(4), np.eye(4), plant.A, 0.5, plant.B, [1, 2])
    assert_allclose(x, plant.A.sum(axis=1) + plant.B @ [1, 2])
    assert_allclose(P, plant.A @ plant.A.T + 0.5 * np.eye(4))
    before, mine = P, kalman_update(x, P, y - plant.C @ x, plant.C, plant.V, sequential=sequential)
    x, P, e, K, S, _ = filterpy.update(x, P, y, plant.V, plant.C, return_all=True)
    likelihood = multivariate_normal(cov=S).logpdf(e)  # FilterPy's is that of the corrected x
    expected = x, P, K, e, S, e @ np.linalg.solve(S, e), likelihood
    kalman = KalmanFilter(plant, plant.A.sum(axis=1) + plant.B @ [1, 2], before)
    for update in mine, kalman.update(y):
        for value, reference in zip(update, expected, strict=True):
            assert_allclose(value, reference)


def test_a_fixed_gain_reports_the_covariance_that_it_really_gives():
    update = kalman_update(0.0, 4.0, 1.0, 1.0, 9.0, gain=0.8)
    assert_allclose([update.x[0], update.P[0, 0]], [0.8, 0.2**2 * 4 + 0.8**2 * 9])


def test_uneven_steps_follow_the_closed_form_model():
    times = np.cumsum(np.random.default_rng(0).uniform(0.01, 1.0, 20))
    y = simulate(CAR, times, seed=0).y
    kalman, x, P = KalmanFilter(CAR, [0, 0], 1.0), np.zeros(2), np.eye(2)
    for h, sample in zip(np.diff(times, prepend=times[0]), y, strict=True):
        kalman.predict(dt=h)
        kalman.update(sample)
        noise = 2.0 * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]])
        x, P = filterpy.predict(x, P, np.array([[1, h], [0, 1]]), noise)
        x, P = filterpy.update(x, P, sample, CAR.V, CAR.C)
    series = estimation.run_kalman_filter(CAR, y, [0, 0], 1.0, times=times)
    assert_allclose([kalman.x, series.x[-1]], [x, x])
    assert_allclose([kalman.P, series.P[-1]], [P, P])
    with pytest.raises(InputError, match="give the time step"):
        kalman.predict()


def test_the_predictor_form_is_an_update_and_a_prediction():
    plant = random_plant()
    y, u = random_run(plant)
    y[-3] = np.nan
    predictor = KalmanPredictor(plant, np.zeros(4), 1.0)
    for sample, command in zip(y, u, strict=True):
        predictor.step(None if np.isnan(sample).any() else sample, command)
    x, P = by_filterpy(plant, y, u)
    assert_allclose(predictor.x, plant.A @ x[-1] + plant.B @ u[-1])
    assert_allclose(predictor.P, plant.A @ P[-1] @ plant.A.T + plant.process_noise)


def test_with_correlated_noise_the_predictors_error_has_its_own_covariance():
    plant = StateSpace(0.9, C=1.0, W=1.0, V=1.0, S=0.8, dt=1.0)
    run = simulate(plant, np.arange(3000), seed=0)
    predictor, errors = KalmanPredictor(plant, 0.0, 0.0), []
    for x, y in zip(run.x, run.y, strict=True):
        errors.append(x - predictor.x)
        predictor.step(y)
    assert_allclose(np.var(errors), predictor.P[0, 0], rtol=0.1)
    assert_allclose(estimation.steady_kalman(plant).predicted_P, predictor.P)
    with pytest.raises(InputError, match="needs S = 0"):
        KalmanFilter(plant, 0.0, 1.0)


def test_the_steady_gain_is_python_controls_and_the_filters_limit():
    plant = random_plant()
    steady = estimation.steady_kalman(plant)
    L, P, _ = control.dlqe(plant.A, np.eye(4), plant.C, plant.process_noise, plant.V)
    assert_allclose(steady.predictor_gain, L)
    assert_allclose(steady.predicted_P, P)
    assert_allclose(plant.A @ steady.gain, L)
    assert_allclose(steady.P, list(by_filterpy(plant, *random_run(plant, 100)))[1][-1])


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_steady_gain_that_cannot_exist_is_refused_in_state_names(dt):
    plant = discretise(CAR, dt) if dt else CAR
    with pytest.raises(InputError, match="mostly x, is seen by no sensor"):
        estimation.steady_kalman(plant.replace(C=[0, 1]))
    with pytest.raises(InputError, match="mostly v, gets no process noise"):
        estimation.steady_kalman(plant.replace(F=[1, 0], W=1.0))


def test_the_smoother_is_the_least_squares_fit_of_the_whole_run():
    plant, steps = random_plant().replace(F=None, W=1.0), 12
    y, u = random_run(plant, steps)
    rows = np.vstack(
        [
            np.eye(4 * steps) - np.kron(np.eye(steps, k=-1), plant.A),
            np.kron(np.eye(steps), plant.C),
        ]
    )
    data = np.concatenate([np.zeros(4), (u[:-1] @ plant.B.T).ravel(), (y - u @ plant.D.T).ravel()])
    weight = block_diag(np.eye(4 * steps), *[np.linalg.inv(plant.V)] * steps)
    covariance = np.linalg.inv(rows.T @ weight @ rows)
    x, P = estimation.run_kalman_smoother(plant, y, np.zeros(4), 1.0, u=u)
    assert_allclose(x.ravel(), covariance @ rows.T @ weight @ data)
    assert_allclose(P[3], covariance[12:16, 12:16])


def test_the_smoother_copes_with_a_state_that_is_known_exactly_and_with_one_step():
    plant = StateSpace([[1, 1], [0, 1]], C=[1, 0], V=1.0, dt=1.0)
    x, _ = estimation.run_kalman_smoother(plant, [1.0, 4.0, 4.0], [0, 2], [1e9, 0])
    assert_allclose(x, [[1, 2], [3, 2], [5, 2]], rtol=1e-6)
    assert_allclose(estimation.run_kalman_smoother(plant, [2.0], [0, 0], 1.0).x, [[1, 0]])


def test_importing_the_library_loads_no_heavy_package():
    heavy = "{'scipy', 'numba', 'matplotlib', 'rclpy'}"
    script = f"import sys, kalman_ros.control; sys.exit(sorted({heavy} & set(sys.modules)) or 0)"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)
