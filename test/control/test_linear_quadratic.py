import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import control
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import block_diag, expm

from kalman_ros import InputError
from kalman_ros import control as lq
from kalman_ros.systems import StateSpace, discretise

PLANT = StateSpace([[0, 1], [-1, 1]], [0, 1], [1, 0], W=1.0, V=1.0, states=["x", "v"])
CAR = PLANT.replace(A=[[0, 1], [0, 0]])
CIRCLING = np.array([[0.0, 1.0], [-0.25, 0.0]])
LATE = np.array([0.5 * k + (0.25 if k % 3 == 2 else 0.0) for k in range(61)])
both_time_bases = pytest.mark.parametrize("dt", [None, 0.1])


def in_time_base(plant, dt):
    return discretise(plant, dt) if dt else plant


@both_time_bases
@pytest.mark.parametrize("seed", range(5))
def test_lqr_agrees_with_python_control(seed, dt):
    rng = np.random.default_rng(seed)
    A, B, root = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), rng.normal(size=(6, 6))
    U = root @ root.T
    weights = U[:4, :4], U[4:, 4:], U[:4, 4:]
    K, X, poles = (control.dlqr if dt else control.lqr)(A, B, *weights)
    regulator = lq.lqr(StateSpace(A, B, dt=dt), *weights)
    assert_allclose(regulator.K, K, rtol=1e-6)
    assert_allclose(regulator.X, X, rtol=1e-6)
    assert_allclose(np.poly(regulator.poles), np.poly(poles), atol=1e-4)


def test_lqr_of_a_double_integrator_is_the_closed_form():
    assert_allclose(lq.lqr(CAR, 1.0, 1.0).K, [[1, 3**0.5]])


@both_time_bases
def test_a_regulator_that_cannot_exist_is_refused_in_state_names(dt):
    with pytest.raises(InputError, match="mostly v, is moved by no input"):
        lq.lqr(in_time_base(CAR.replace(B=[1, 0]), dt), 1.0, 1.0)
    car = in_time_base(CAR, dt)
    with pytest.raises(InputError, match="mostly x, has no weight in Q"):
        lq.lqr(car, [0, 1], 1.0)
    with pytest.raises(InputError, match="R is not positive"):
        lq.lqr(car, 1.0, -1.0 if dt else 0.0)
    with pytest.raises(InputError, match=r"Q has shape \(3, 3\) but must have shape \(2, 2\)"):
        lq.lqr(car, np.eye(3), 1.0)


def test_a_period_that_hides_an_oscillation_is_refused():
    with pytest.raises(InputError, match="shorten it"):
        lq.sampled_lqr(PLANT.replace(A=[[0, 1], [-1, 0]]), 1.0, 1.0, np.pi)


def test_the_weights_of_a_hold_are_the_integrals():
    def integrand(t):
        both = expm(np.block([[PLANT.A, PLANT.B], [np.zeros((1, 3))]]) * t)[:2]
        return both.T @ np.diag([2, 3]) @ both + np.diag([0, 0, 5])

    Qd, Rd, Md = lq.hold_weights(PLANT, [2, 3], 5.0, 0.7)
    assert_allclose(np.block([[Qd, Md], [Md.T, Rd]]), quad_vec(integrand, 0, 0.7)[0])


def test_a_finite_horizon_with_a_varying_input_gain_is_the_closed_form():
    # With dx/dt = t u and Q = 0, 1 / X grows backwards by the integral of t^2 / R.
    times = np.linspace(0, 2, 5)
    _, K, X = lq.finite_horizon_lqr(lambda t: StateSpace(0.0, t), 0.0, lambda t: 2.0, times, 4.0)
    expected = 1 / (1 / 4 + (8 - times**3) / 6)
    assert_allclose(X.ravel(), expected, rtol=1e-6)
    assert_allclose(K.ravel(), times * expected / 2, rtol=1e-6)


def test_a_discrete_finite_horizon_is_the_least_squares_optimum():
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(4, 2, 2)), rng.normal(size=(4, 2, 1))
    _, K, X = lq.finite_horizon_lqr(
        lambda t: StateSpace(A[int(t)], B[int(t)], dt=1.0), lambda t: 1 + t, 0.5, range(5), 7.0
    )
    state = np.eye(2, 6)  # as a function of [x0; u0; ...; u3]
    cost = np.diag([0, 0, 0.5, 0.5, 0.5, 0.5])
    for k in range(4):
        cost += (1 + k) * state.T @ state
        state = A[k] @ state + B[k] @ np.eye(1, 6, 2 + k)
    cost += 7.0 * state.T @ state
    best = np.linalg.solve(cost[2:, 2:], cost[2:, :2])
    assert_allclose(K[0], best[:1])
    assert_allclose(X[0], cost[:2, :2] - cost[:2, 2:] @ best)


def test_a_long_horizon_approaches_the_infinite_one():
    times = np.arange(0, 20, 0.5)
    free, held = (lq.finite_horizon_lqr(PLANT, 1, 1, times, hold=hold) for hold in (False, True))
    assert_allclose(free.K[0], control.lqr(PLANT.A, PLANT.B, np.eye(2), 1)[0], atol=1e-6)
    assert_allclose(held.K[0], [[-0.261945, 1.885155]], atol=1e-6)


def test_the_tracker_solves_the_equation_for_p12():
    A, B, Q, terminal = PLANT.A, PLANT.B, np.diag([2.0, 1.0]), np.diag([3.0, 4.0])

    def rates(_, flat):
        P11, P12 = flat.reshape(2, 2, 2)
        closed = A - B @ B.T @ P11 / 0.5
        return np.ravel([-A.T @ P11 - P11 @ closed - Q, Q - P12 @ CIRCLING - closed.T @ P12])

    end = solve_ivp(rates, (2, 0), np.ravel([terminal, -terminal]), rtol=1e-10, atol=1e-12).y[:, -1]
    P11, P12 = end.reshape(2, 2, 2)
    tracker = lq.finite_horizon_tracker(PLANT, Q, 0.5, CIRCLING, [0, 2], terminal)
    expected = B.T @ P11 / 0.5, B.T @ P12 / 0.5, P11, P12
    for mine, reference in zip(tracker, expected, strict=True):
        assert_allclose(mine[0], reference, rtol=1e-6)


@both_time_bases
def test_the_steady_tracker_is_the_limit_of_a_long_horizon(dt):
    plant, A_r = in_time_base(PLANT, dt), expm(CIRCLING * dt) if dt else CIRCLING
    finite = lq.finite_horizon_tracker(plant, 4.0, 1.0, A_r, np.arange(0, 20, dt or 10))
    for mine, limit in zip(lq.steady_tracker(plant, 4.0, 1.0, A_r), finite, strict=True):
        assert_allclose(mine, limit[0], atol=1e-3 if dt is None else 1e-6)
    with pytest.raises(InputError, match="grows faster"):
        lq.steady_tracker(plant, 4.0, 1.0, 50 * np.eye(2))


@both_time_bases
def test_lqg_separates_and_costs_what_it_says(dt):
    plant = in_time_base(PLANT.replace(D=0.4), dt).replace(S=[0.1, 0.1])
    compensator, regulator, steady, cost = lq.lqg(plant, 1.0, 2.0)
    loop = control.feedback(
        *(control.ss(part.A, part.B, part.C, part.D, dt or 0) for part in (plant, compensator)),
        sign=1,
    )
    assert_allclose(np.poly(loop.A), np.poly(np.append(regulator.poles, steady.poles)))
    G = block_diag(plant.F, compensator.B)
    noise = G @ np.block([[plant.W, plant.S], [plant.S.T, plant.V]]) @ G.T
    covariance = (control.dlyap if dt else control.lyap)(loop.A, (noise + noise.T) / 2)
    weight = block_diag(np.eye(2), 2.0 * compensator.C.T @ compensator.C)
    assert_allclose(cost, np.trace(weight @ covariance) / 2)


@pytest.mark.parametrize("resolution", [None, 0.01])
def test_uneven_period_gains_are_the_worked_values(resolution):
    regulator = lq.UnevenPeriodLQR(PLANT, 1.0, 1.0, 0.5, resolution=resolution)
    assert_allclose(regulator.X, [[3.469586, 0.524796], [0.524796, 2.859152]], atol=1e-6)
    gains = np.vstack([regulator.gain(h) for h in (0.25, 0.5, 0.75)])
    expected = [[0.043481, 2.295821], [-0.261945, 1.885155], [-0.456369, 1.580937]]
    assert_allclose(gains, expected, atol=1e-6)


def test_a_very_late_wake_up_skips_a_tick():
    regulator = lq.UnevenPeriodLQR(PLANT, 1.0, 1.0, 0.5, guard=0.1)
    assert_allclose([regulator.hold(t) for t in (0, 1.25, 1.45, 1.499)], [0.5, 0.25, 0.55, 0.501])
    with pytest.raises(InputError, match="less than the period"):
        lq.UnevenPeriodLQR(PLANT, 1.0, 1.0, 0.5, guard=0.5)


@pytest.mark.parametrize(
    ("options", "cost"),
    [
        ({"compensation": "none"}, "8.661"),
        ({"compensation": "filter"}, "5.727"),
        ({}, "5.479"),
        ({"resolution": 0.05}, "5.479"),
    ],
)
def test_late_wake_ups_cost_the_worked_values(options, cost):
    for times, expected in (LATE, cost), (0.5 * np.arange(61), "5.170"):
        controller = lq.UnevenPeriodLQG(PLANT, 1.0, 1.0, 0.5, [0, 0], 1.0, **options)
        run = lq.simulate_uneven_period(PLANT, 1.0, 1.0, controller, times, [1, 0])
        assert f"{run.cost:.3f}" == expected


def test_the_controller_learns_the_command_that_was_really_applied():
    controller = lq.UnevenPeriodLQG(CAR, 1.0, 1.0, 0.5, [5, 0], 1.0)
    assert controller.step(0.0, None)[0] < -1.0
    controller.step(0.6, None, applied=-1.0)
    assert_allclose(controller.x, [5 - 0.6**2 / 2, -0.6])
    with pytest.raises(InputError, match="time went back"):
        controller.step(0.5, 1.0)
