import copy
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references import filterpy

from kalman_ros import InputError, estimation
from kalman_ros.common import wrap
from kalman_ros.estimation import ExtendedKalmanFilter, KalmanFilter, UnscentedKalmanFilter
from kalman_ros.systems import NonlinearSystem, StateSpace

FILTERS = [ExtendedKalmanFilter, UnscentedKalmanFilter]
W, V = np.diag([0.01, 0.01, 0.001]), np.diag([0.01, 0.001])


def drive(x, u):
    return [x[0] + u[0] * math.cos(x[2]), x[1] + u[0] * math.sin(x[2]), wrap(x[2] + u[1])]


def sight(x, landmark=(0.0, 0.0)):
    dx, dy = landmark[0] - x[0], landmark[1] - x[1]
    return [math.hypot(dx, dy), wrap(math.atan2(dy, dx) - x[2])]


def untraceable(function):
    return lambda x, *rest: function(x.astype("d"), *rest)


def robot(hide=lambda function: function, **options):
    angles = {"state_angles": [2], "output_angles": [1]}
    return NonlinearSystem(hide(drive), hide(sight), W=W, V=V, dt=1.0, **angles, **options)


def check_against_filterpy(hide, **rule):
    """Circle clockwise outside the landmark, so that the yaw and the bearing both wrap."""

    def less(a, b):
        return np.append(a[:-1] - b[:-1], wrap(a[-1] - b[-1]))

    def mean(points, weights):
        return points[0] + weights @ [less(point, points[0]) for point in points]

    points = filterpy.MerweScaledSigmaPoints(3, **{"alpha": 1, "beta": 2, "kappa": 0} | rule)
    other = filterpy.UnscentedKalmanFilter(
        3, 2, 1.0, sight, lambda x, dt, u: drive(x, u), points, None, mean, mean, less, less
    )
    x, rng = np.array([8.0, 0.0, 0.0]), np.random.default_rng(0)
    other.x, other.P, other.Q, other.R = x.copy(), 0.2 * np.eye(3), W, V
    mine = UnscentedKalmanFilter(robot(hide), x, 0.2, **rule)
    for _ in range(25):
        x = drive(x, [0.5, -0.3])
        y = sight(x) + rng.normal(size=2) * np.sqrt(V.diagonal())
        mine.predict([0.5, -0.3])
        update = mine.update(y)
        other.predict(u=[0.5, -0.3])
        other.sigmas_f = points.sigma_points(other.x, other.P)  # or its update would lack W
        other.update(y)
        assert_allclose(less(mine.x, other.x), 0, atol=1e-9)
        assert_allclose(mine.P, other.P, atol=1e-9)
        assert_allclose(update.innovation, other.y, atol=1e-9)
        assert_allclose(update.innovation_covariance, other.S, atol=1e-9)
        assert update.log_likelihood == pytest.approx(other.log_likelihood)
        assert abs(mine.x[2]) <= math.pi
    return mine


@pytest.mark.parametrize("rule", [{}, {"alpha": 0.3, "kappa": 1.0}])
def test_the_unscented_filter_agrees_with_filterpy_while_its_angles_wrap(rule):
    assert check_against_filterpy(lambda function: function, **rule).notes == ()
    assert len(check_against_filterpy(untraceable, **rule).notes) == 2


def check_a_linear_plant(kind, A, P0, R, dt):
    plant = StateSpace(A, [0, 1], [1, 0], 0.5, W=[0, 0.3], V=R, dt=dt)
    f, h = (lambda x, u: plant.A @ x + plant.B @ u), (lambda x, u: plant.C @ x + plant.D @ u)
    linear = KalmanFilter(plant, [1, 0], P0)
    other = kind(NonlinearSystem(f, h, W=plant.W, V=R, dt=dt), [1, 0], P0)
    for k, step in enumerate([0.1, 0.1, 0.3, 0.0, 0.1]):
        for kalman in linear, other:
            kalman.update(math.sin(k), u=k)
            kalman.predict(k, step)
        deviations = np.sqrt(linear.P.diagonal())
        assert_allclose((other.x - linear.x) / deviations, 0, atol=1e-4)
        assert_allclose((other.P - linear.P) / np.outer(deviations, deviations), 0, atol=1e-5)


LINEAR = {
    "discrete": ([[1, 0.1], [0, 1]], 1.0, 0.1, 0.1),
    "continuous": ([[0, 1], [-5, -2]], 1.0, 0.1, None),
    "stiff": ([[0, 1], [-1e5, -1e5]], 1.0, 0.1, None),
    "vague": ([[1, 0.1], [0, 1]], 1e12, 1e-6, 0.1),
    "partly exact": ([[1, 0.1], [0, 1]], [0, 1], 0.1, 0.1),
    "singular": ([[1, 0.1], [0, 1]], np.ones((2, 2)), 0.1, 0.1),
}


@pytest.mark.parametrize("case", LINEAR)
@pytest.mark.parametrize("kind", FILTERS)
def test_on_a_linear_plant_with_feedthrough_each_is_the_kalman_filter(kind, case):
    check_a_linear_plant(kind, *LINEAR[case])


def check_every_operation_and_branch():
    """For compiled code: compare its interpreter with the function itself."""

    def h(x):
        a, b = x
        unary = np.tan, np.sinh, np.cosh, np.tanh, np.exp, np.expm1, np.log1p, np.arcsin, np.arccos
        steps = math.floor(3 * a), round(3 * b), np.sign(a), abs(a), a % 0.3
        branch = math.sqrt(a) if a > 0 else math.log(-a) if b >= 0 else (-b) ** 1.5
        return [*(f(a) for f in unary), *steps, branch]

    kalman = ExtendedKalmanFilter(NonlinearSystem(lambda x, u: u, h, W=0, V=1, dt=1), [0.1, 0], 0)
    for x in np.random.default_rng(0).uniform(-0.9, 0.9, (20, 2)):
        kalman.predict(x)
        assert_allclose(kalman.update(h(x)).innovation, 0, atol=1e-14)
    assert kalman.notes == ()


@pytest.mark.parametrize("hide", [lambda function: function, untraceable])
@pytest.mark.parametrize("kind", FILTERS)
def test_units_change_no_estimate(kind, hide):
    def run(x_unit, y_unit):
        f = hide(lambda x, u: np.array([x[1] / x_unit[1], -math.sin(x[0] / x_unit[0])]) * x_unit)
        h = hide(lambda x: math.sin(x[0] / x_unit[0]) * y_unit)
        plant = NonlinearSystem(f, h, W=0.01 * x_unit**2, V=0.01 * y_unit**2)
        kalman = kind(plant, x_unit * [1, 0], 0.1 * x_unit**2)
        for y in 0.8, 0.7, 0.5:
            kalman.predict(dt=0.2)
            kalman.update(y * y_unit)
        return np.vstack([kalman.P / x_unit[:, None], kalman.x]) / x_unit

    for x_unit, y_unit in ([1e-6, 1e6], 1e6), ([1e6, 1e-6], 1e-6):
        assert_allclose(run(np.array(x_unit), y_unit), run(np.ones(2), 1.0), rtol=1e-5)


def test_sigma_points_give_the_moments_of_a_square():
    kalman = UnscentedKalmanFilter(
        NonlinearSystem(lambda x, u: x**2, abs, W=0, V=1, dt=1), 3.0, 0.25, beta=0.0
    )
    kalman.predict()
    assert_allclose([kalman.x[0], kalman.P[0, 0]], [9.25, 4 * 9 * 0.25 + 2 * 0.25**2])


def test_an_unknown_heading_stays_unknown():
    kalman = UnscentedKalmanFilter(robot(), [0, 0, 3.0], [1, 1, 10.0])
    kalman.predict([0.0, 1.0])
    assert_allclose([kalman.x[2], kalman.P[2, 2]], [wrap(4.0), 10.001])


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize("dt", [None, 0.5])
def test_the_functions_get_the_time(kind, dt):
    plant = NonlinearSystem(
        lambda x, u, t: [t if dt is None else x[0] + t], lambda x, t: x + t, W=0, V=1, dt=dt
    )
    kalman = kind(plant, 0.0, 1.0, time=10.0)
    for _ in range(2):
        kalman.predict(dt=1.0)
    assert kalman.time == 12.0
    expected = (12**2 - 10**2) / 2 if dt is None else 10 + 10.5 + 11 + 11.5
    assert_allclose(kalman.update(100.0).innovation, 100 - expected - 12)


def test_a_linearisation_has_the_feedthrough_and_the_time():
    plant = NonlinearSystem(
        lambda x, u, t: t * x * u, lambda x, u, t: t * x + u**2, W=1, V=1, S=0.5
    )
    small = plant.linearise(2.0, 3.0, time=5.0)
    assert_allclose(np.ravel([small.A, small.B, small.C, small.D, small.S]), [15, 10, 5, 6, 0.5])


@pytest.mark.parametrize("written", [False, True])
def test_with_correlated_noise_each_is_the_linear_filter(written):
    A, C, S = np.array([[0.9, 0.2], [-0.1, 0.8]]), np.eye(2), [[0.5, 0.0], [0.2, -0.6]]
    jacobians = {"f_jacobian": lambda x, u: A, "h_jacobian": lambda x: C} if written else {}

    def plants(dt):
        noise = {"W": 1.0, "V": 1.0, "S": S, "dt": dt}
        functions = NonlinearSystem(lambda x, u: A @ x, lambda x: x, **noise, **jacobians)
        return StateSpace(A, C=C, **noise), functions

    (linear, plant), y = plants(1.0), np.ma.array(np.random.default_rng(0).normal(size=(6, 2)))
    y[4, 0] = np.ma.masked
    predictor = estimation.KalmanPredictor(linear, [1, 0], 2.0)
    filters = [kind(plant, [1, 0], 2.0) for kind in FILTERS]
    planned = estimation.LinearisedKalmanFilter(plant, [1, 0], 2.0, range(4)).run(y[:4])
    for k, sample in enumerate(y):
        update = predictor.step(sample)
        if k < 4:
            assert_allclose(np.vstack([planned.x[k], planned.P[k]]), np.vstack(update[:2]))
        for kalman in filters:
            kalman.update(sample)
            kalman.predict()
            assert_allclose(np.vstack([kalman.x, kalman.P]), np.vstack([predictor.x, predictor.P]))
    linear, plant = plants(None)
    pair = (
        estimation.KalmanBucyFilter(linear, [1, 0], 2.0),
        estimation.ExtendedKalmanBucyFilter(plant, [1, 0], 2.0),
    )
    for bucy in pair:
        bucy.advance([1, 2], 0.3)
    assert_allclose(*(np.vstack([bucy.x, bucy.P]) for bucy in pair), atol=1e-7)
    with pytest.raises(InputError, match="cannot be correlated with a continuous w"):
        UnscentedKalmanFilter(plant, [1, 0], 2.0)


@pytest.mark.parametrize("kind", FILTERS)
def test_every_way_to_name_a_landmark_gives_the_same(kind):
    places = {"door": (4.0, 1.0), "lamp": (-3.0, 0.1), 7: (0.0, 5.0), 8: (2.0, -2.0)}

    def by_name(x, name):
        return sight(x, places[name])

    filters = [kind(robot(), [0.1, -0.1, 0.05], 0.1) for _ in range(4)]
    for name, place in [*places.items()] * 2:
        y, own = sight([0, 0, 0], place), {"R": V, "angles": [1]}
        filters[0].update(y, args=[place])
        filters[1].update(y, h=sight, args=[np.array(place)], **own)
        filters[2].update(y, h=by_name, args=[name], **own)
        filters[3].update(y, h=lambda x, place=place: sight(x, place), **own)
    assert_allclose(filters[0].x, 0, atol=0.02)
    for other in filters[1:]:
        assert_allclose(
            np.vstack([other.x, other.P]), np.vstack([filters[0].x, filters[0].P]), atol=1e-8
        )
    assert [len(each.notes) for each in filters] == [0, 0, 0, 1]


def test_h_may_change_its_size():
    seen = [0]
    plant = NonlinearSystem(lambda x, u: x, lambda x: x[seen], W=0, V=1, dt=1)
    kalman = ExtendedKalmanFilter(plant, [0, 0], 1.0)
    kalman.update([2.0], R=1.0)
    seen.append(1)
    assert_allclose(kalman.update([1.0, 4.0], R=1.0).x, [1, 2])


@pytest.mark.parametrize("kind", FILTERS)
def test_a_model_may_reuse_its_output_array(kind):
    out = np.zeros(2)

    def step(x, u):
        out[:] = x[0] + 0.1 * x[1], x[1]
        return out

    kalman = kind(NonlinearSystem(step, lambda x: x[:1], W=0.0, V=1.0, dt=0.1), [0, 1], 1.0)
    for _ in range(2):
        kalman.predict()
    assert_allclose(kalman.P, [[1.04, 0.2], [0.2, 1]], atol=1e-6)


@pytest.mark.parametrize("kind", FILTERS)
def test_bad_input_is_named_and_changes_nothing(kind):
    kalman = kind(robot(), [1, 2, 0], 1.0)
    kalman.predict([0, 0])
    kalman.update([2.0, -2.0])
    x, P = kalman.x, kalman.P
    for call, message in [
        (lambda: kalman.update([1.0]), r"y has shape \(1,\) but must have shape \(2,\)"),
        (lambda: kalman.update([1.0, math.nan]), "y holds NaN"),
        (lambda: kalman.update([1.0, 2.0], h=sight), "its own R"),
        (lambda: kalman.update([1.0, 2.0], V, h=sight, angles=[2]), "indices from 0 to 1"),
        (lambda: kalman.update([1.0, 2.0], args=[(math.nan, 0.0)]), "NaN"),
        (lambda: kalman.update([1.0, 2.0], args=[{}]), "cannot hold a dict"),
        (lambda: kalman.predict([1.0, math.inf]), "u holds NaN or infinity"),
        (lambda: kalman.predict([1.0, 0.0], 0.5), "no multiple"),
        (lambda: UnscentedKalmanFilter(robot(), x, P, beta=0, kappa=-1), "beta must be at least"),
        (lambda: kind(NonlinearSystem(drive, drive, W=1, V=1), x, P).update(x), "pass u"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
        assert_array_equal(np.vstack([kalman.x, kalman.P]), np.vstack([x, P]))
    twins = copy.deepcopy(kalman), pickle.loads(pickle.dumps(kalman)), kalman
    for twin in twins:
        twin.predict([1, 0])
    assert_allclose([twin.x for twin in twins[:2]], [kalman.x] * 2)
