import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import filterpy
from scipy.optimize import least_squares

from kalman_ros import InputError, estimation
from kalman_ros.estimation import ExtendedKalmanBucyFilter, ExtendedKalmanFilter
from kalman_ros.systems import NonlinearSystem, StateSpace, discretise

SPRING = StateSpace([[0, 1], [-5, -2]], [0, 1], [1, 0], W=[0.5, 2.0], V=0.1)


def as_nonlinear(plant):
    return NonlinearSystem(
        lambda x, u: plant.A @ x + plant.B @ u,
        lambda x: plant.C @ x,
        W=plant.W,
        V=plant.V,
        dt=plant.dt,
    )


def range_and_bearing(x):
    return np.array([np.hypot(*x), np.arctan2(x[1], x[0])])


def range_and_bearing_jacobian(x):
    return np.array([x / np.hypot(*x), [-x[1], x[0]] / (x @ x)])


def test_the_extended_filter_agrees_with_filterpy():
    A, V = np.array([[1.0, -0.1], [0.1, 1.0]]), np.diag([0.1, 0.01])
    plant = NonlinearSystem(lambda x, u: A @ x, range_and_bearing, W=0.2, V=V, dt=1.0)
    mine, other = ExtendedKalmanFilter(plant, [3, 1], 1.0), filterpy.ExtendedKalmanFilter(2, 2)
    other.x, other.F, other.Q, other.R = np.array([3.0, 1.0]), A, 0.2 * np.eye(2), V
    for k in range(10):
        y = np.array([4.0, 0.1 * k])
        mine.predict()
        mine.update(y)
        other.predict()
        other.update(y, range_and_bearing_jacobian, range_and_bearing)
    assert_allclose(mine.x, other.x, rtol=1e-7)
    assert_allclose(mine.P, other.P, rtol=1e-6)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_on_a_linear_plant_the_sampled_filters_are_the_kalman_filter(dt):
    plant = discretise(SPRING, dt) if dt else SPRING
    times, rng = np.array([0.0, 0.1, 0.4, 0.5, 1.0]), np.random.default_rng(0)
    y, u = rng.normal(size=(2, 5))
    x, P = estimation.run_kalman_filter(plant, y, [1, 0], 2.0, u=u, times=times)
    linearised = estimation.LinearisedKalmanFilter(as_nonlinear(plant), [1, 0], 2.0, times, u)
    assert_allclose(linearised.run(y).x, x, atol=1e-6)
    assert_allclose(linearised.schedule.P, P, atol=1e-6)
    extended = ExtendedKalmanFilter(as_nonlinear(plant), [1, 0], 2.0, iterations=5)
    extended.update(y[0])
    for k, h in enumerate(np.diff(times)):
        extended.predict(u[k], h)
        extended.update(y[k + 1])
    assert_allclose(extended.x, x[-1], atol=1e-6)
    assert_allclose(extended.P, P[-1], atol=1e-6)


@pytest.mark.parametrize("iterations", [1, 5])
def test_on_a_linear_plant_the_continuous_filters_are_the_kalman_bucy_filter(iterations):
    extended = ExtendedKalmanBucyFilter(as_nonlinear(SPRING), [1, 0], 2.0, iterations=iterations)
    linear = estimation.KalmanBucyFilter(SPRING, [1, 0], 2.0)
    for bucy in extended, linear:
        bucy.advance(np.sin, 0.5, np.cos)
    assert_allclose(extended.x, linear.x, atol=1e-6)
    assert_allclose(extended.P, linear.P, atol=1e-6)


def test_continuous_prediction_follows_the_closed_form_flow():
    # x = x0 / (1 + x0 t), so d(x)/d(x0) = (1 + x0 t)^-2.
    plant = NonlinearSystem(lambda x, u: -(x**2), lambda x: x, W=0.0, V=1e12)
    sampled = ExtendedKalmanFilter(plant, 2.0, 0.5)
    sampled.predict(dt=1.5)
    continuous = ExtendedKalmanBucyFilter(plant, 2.0, 0.5)
    continuous.advance(0.0, 1.5)
    for kalman in sampled, continuous:
        assert_allclose([kalman.x[0], kalman.P[0, 0]], [0.5, 0.5 / 4**4], rtol=1e-6)


def test_the_iterated_filters_find_the_most_probable_state_and_the_extended_one_does_not():
    prior, y, deviations = np.array([2.0, 0.5]), np.array([3.0, 1.0]), np.array([0.1, 0.05])
    best = least_squares(
        lambda x: np.append(x - prior, (y - range_and_bearing(x)) / deviations), prior, xtol=1e-14
    ).x
    plant = NonlinearSystem(
        lambda x, u: 0 * x,
        range_and_bearing,
        W=0.0,
        V=deviations**2,
        f_jacobian=lambda x, u: np.zeros((2, 2)),
        h_jacobian=range_and_bearing_jacobian,
    )
    for sequential in False, True:
        iterated = ExtendedKalmanFilter(plant, prior, 1.0, iterations=30, sequential=sequential)
        assert_allclose(iterated.update(y).x, best, atol=1e-6)
    continuous = ExtendedKalmanBucyFilter(plant, prior, 1.0, iterations=30)
    continuous.advance(y, 1.0)  # one second of intensity V is one sample of covariance V
    assert_allclose(continuous.x, best, atol=1e-6)
    assert np.linalg.norm(ExtendedKalmanFilter(plant, prior, 1.0).update(y).x - best) > 0.1


def test_the_linearised_filters_error_has_the_covariance_computed_beforehand():
    def swing(x, u):
        return np.array([x[0] + 0.1 * x[1], x[1] - 0.5 * np.sin(x[0])])

    plant = NonlinearSystem(swing, lambda x: np.sin(x[:1]), W=1e-5, V=1e-4, dt=0.1)
    linearised = estimation.LinearisedKalmanFilter(plant, [1, 0], 1e-4, 0.1 * np.arange(10))
    rng = np.random.default_rng(0)
    truth = [np.array([[1.0], [0.0]]) + 1e-2 * rng.normal(size=(2, 1000))]
    for _ in range(9):
        truth.append(swing(truth[-1], None) + 1e-5**0.5 * rng.normal(size=(2, 1000)))
    y = np.sin(np.array(truth)[:, 0]) + 1e-2 * rng.normal(size=(10, 1000))
    errors = np.array([linearised.run(run).x[-1] for run in y.T]).T - truth[-1]
    root = np.linalg.cholesky(linearised.schedule.P[-1])
    assert_allclose(np.cov(np.linalg.solve(root, errors)), np.eye(2), atol=0.15)


def test_a_bearing_that_wraps_uses_the_residual():
    plant = NonlinearSystem(
        lambda x, u: x,
        lambda x: np.arctan2(x[1], x[0]),
        W=0.0,
        V=1e-6,
        residual=lambda y, expected: (y - expected + np.pi) % (2 * np.pi) - np.pi,
        dt=1.0,
    )
    update = ExtendedKalmanFilter(plant, [-1, 0], 1.0).update(-np.pi + 0.01)
    assert_allclose(update.x, [-1, -0.01], atol=1e-6)


def test_a_model_that_returns_the_wrong_thing_is_named():
    plant = NonlinearSystem(lambda x, u: x[:1], lambda x: np.nan, W=1.0, V=1.0, dt=1.0)
    kalman = ExtendedKalmanFilter(plant, [1, 2], 1.0)
    with pytest.raises(InputError, match=r"f\(x, u\) has shape \(1,\) but must have shape \(2,\)"):
        kalman.predict()
    with pytest.raises(InputError, match=r"h\(x\) holds NaN"):
        kalman.update(1.0)
    with pytest.raises(InputError, match="iterations is 0"):
        ExtendedKalmanFilter(plant, [1, 2], 1.0, iterations=0)
