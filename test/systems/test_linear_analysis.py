import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import control
from scipy.integrate import quad_vec
from scipy.linalg import block_diag, expm

from kalman_ros import InputError, systems
from kalman_ros.systems import Stability, StateSpace

DOUBLE_INTEGRATOR = np.array([[0.0, 1.0], [0.0, 0.0]])
OSCILLATOR = np.array([[0.0, 2.0], [-2.0, 0.0]])
PENDULUM = StateSpace(
    [[0, 1, 0, 0], [0, 0, -0.981, 0], [0, 0, 0, 1], [0, 0, 21.582, 0]],
    [0, 1, 0, -2],
    [[1, 0, 0, 0], [0, 0, 1, 0]],
    states=["x", "x_dot", "theta", "theta_dot"],
)
both_time_bases = pytest.mark.parametrize("dt", [None, 0.1])


def stable_plant(dt):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(4, 4))
    A = A - 4 * np.eye(4) if dt is None else A / 4
    matrices = A, rng.normal(size=(4, 2)), rng.normal(size=(3, 4)), rng.normal(size=(3, 2))
    return StateSpace(*matrices, dt=dt), control.ss(*matrices, dt or 0)


def disguised(A, seed=0):
    T = np.random.default_rng(seed).normal(size=A.shape) + 2 * np.eye(len(A))
    return T @ A @ np.linalg.inv(T)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": np.ones((2, 3))}, r"A has shape \(2, 3\) but must have shape \(2, 2\)"),
        ({"B": np.ones((3, 1))}, r"B has shape \(3, 1\) but must have shape \(2, 1\)"),
        ({"C": [1, 0, 0]}, r"C has shape \(3,\) but must have shape \(1, 2\)"),
        ({"W": np.eye(3)}, r"W has shape \(3, 3\) but must have shape \(2, 2\)"),
        ({"W": [[1, 2], [0, 1]]}, "W is not symmetric"),
        ({"W": [[1, 2], [2, 1]]}, "W is not positive semidefinite"),
        ({"A": [[0, np.nan], [0, 0]]}, "A holds NaN"),
        ({"A": [[0, 1], [0]]}, "A must hold real numbers"),
        ({"A": [[0, 1j], [0, 0]]}, "A must hold real numbers"),
        ({"C": [1, 0], "W": 1, "V": 1, "S": [2, 0]}, "S is too large"),
        ({"states": ["x"]}, "states must be a list of 2 names"),
        ({"dt": 0}, "dt is 0"),
    ],
)
def test_a_bad_plant_is_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        StateSpace(**{"A": DOUBLE_INTEGRATOR, **arguments})


def test_a_plant_cannot_be_changed():
    A = np.eye(2)
    plant = StateSpace(A)
    A[0, 0] = 5
    assert plant.A[0, 0] == 1
    with pytest.raises(AttributeError):
        plant.A = A
    with pytest.raises(ValueError, match="read-only"):
        plant.A[0, 0] = 5


@pytest.mark.parametrize("h", [0.0, 1e-6, 0.3, 50.0])
def test_discretising_a_double_integrator_gives_the_closed_form(h):
    plant = StateSpace(DOUBLE_INTEGRATOR, [0, 1], F=[0, 1], W=3.0)
    Phi, Psi, Gamma = systems.Discretiser(plant)(h)
    assert_allclose(Phi, [[1, h], [0, 1]], rtol=1e-12)
    assert_allclose(Psi, [[h**2 / 2], [h]], rtol=1e-12)
    assert_allclose(Gamma, 3 * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]]), rtol=1e-9)


def test_discretising_agrees_with_python_control_and_with_quadrature():
    plant, reference = stable_plant(None)
    plant = plant.replace(W=[1, 2, 3, 4], V=5.0, S=0.1 * np.ones((4, 3)))
    sampled, expected = systems.discretise(plant, 0.4, averaging=True), control.c2d(reference, 0.4)
    assert_allclose(np.hstack([sampled.A, sampled.B]), np.hstack([expected.A, expected.B]))
    noise = quad_vec(lambda t: expm(plant.A * t) @ plant.W @ expm(plant.A.T * t), 0, 0.4)[0]
    assert_allclose(sampled.W, noise)
    assert_allclose(sampled.S, quad_vec(lambda t: expm(plant.A * t) @ plant.S, 0, 0.4)[0] / 0.4)
    assert_allclose(sampled.V, 12.5 * np.eye(3))


def test_a_stiff_plant_discretises_to_its_stationary_covariance():
    plant = StateSpace([[-1e4, 1.0], [0.0, -2.0]], W=1.0)
    stationary = control.lyap(plant.A, np.eye(2))
    assert_allclose(systems.Discretiser(plant)(100.0).Gamma, stationary, rtol=1e-8)
    with pytest.raises(InputError, match="overflows"):
        systems.discretise(PENDULUM, 1000.0)


def test_a_discrete_plant_steps_by_whole_periods_only():
    plant = PENDULUM.replace(W=1.0)
    transition = systems.Discretiser(systems.discretise(plant, 0.1))
    for mine, expected in zip(transition(0.7), systems.Discretiser(plant)(0.7), strict=True):
        assert_allclose(mine, expected, atol=1e-12)
    assert transition(0.7) is transition(0.7)
    with pytest.raises(InputError, match="no multiple"):
        transition(0.15)


@both_time_bases
def test_matrices_gramians_and_responses_agree_with_python_control(dt):
    plant, reference = stable_plant(dt)
    A, B, C = plant.A, plant.B, plant.C
    assert_allclose(systems.controllability_matrix(plant), control.ctrb(A, B))
    assert_allclose(systems.observability_matrix(plant), control.obsv(A, C))
    solve = control.dlyap if dt else control.lyap
    for horizon in None, 30.0:
        assert_allclose(systems.controllability_gramian(plant, horizon), solve(A, B @ B.T))
        assert_allclose(systems.observability_gramian(plant, horizon), solve(A.T, C.T @ C))
    omega = np.array([0.0, 0.7, 9.0])
    points = np.exp(1j * omega * dt) if dt else 1j * omega
    expected = reference(points).transpose(2, 0, 1)
    assert_allclose(systems.frequency_response(plant, omega), expected)
    numerator, denominator = systems.transfer_function(plant)
    powers = points[1] ** np.arange(4, -1, -1)
    assert_allclose(numerator @ powers / (denominator @ powers), expected[1])


@both_time_bases
def test_simulation_agrees_with_python_control(dt):
    plant, reference = stable_plant(dt)
    times, u = 0.1 * np.arange(30), np.random.default_rng(2).normal(size=(30, 2))
    sampled = reference if dt else control.c2d(reference, 0.1)
    expected = control.forced_response(sampled, times, u.T, [1, 2, 3, 4])
    assert_allclose(systems.simulate(plant, times, u, [1, 2, 3, 4]).y, expected.outputs.T)


def test_simulated_noise_has_the_stated_covariances():
    plant = StateSpace(0.0, C=0.0, W=2.0, V=3.0, S=1.5, dt=1.0)
    run = systems.simulate(plant, np.arange(20_000), seed=0)
    assert_allclose(np.cov(run.x[1:, 0], run.y[:-1, 0]), [[2, 1.5], [1.5, 3]], atol=0.1)


def test_lyapunov_and_stein_equations_take_any_right_side():
    A, Q = np.array([[0.5, 1.0], [0.0, 3.0]]), np.array([[1.0, 2.0], [3.0, 4.0]])
    X, Y = systems.solve_lyapunov(A, Q), systems.solve_stein(A, Q)
    assert_allclose(A @ X + X @ A.T, -Q)
    assert_allclose(A @ Y @ A.T - Y, -Q)


def test_equations_without_a_solution_say_why():
    with pytest.raises(InputError, match="add up to 0"):
        systems.solve_lyapunov(OSCILLATOR, np.eye(2))
    with pytest.raises(InputError, match="multiply to 1"):
        systems.solve_stein(np.diag([2.0, 0.5]), np.eye(2))
    with pytest.raises(InputError, match=r"theta.*finite horizon"):
        systems.controllability_gramian(PENDULUM)
    with pytest.raises(InputError, match="pole at 0 rad/s"):
        systems.frequency_response(PENDULUM, [1.0, 0.0])


@both_time_bases
@pytest.mark.parametrize(
    ("A", "expected"),
    [
        (np.diag([-1.0, -1e-6]), Stability.ASYMPTOTIC),
        (np.array([[-1.0, 1.0], [0.0, -1.0]]), Stability.ASYMPTOTIC),
        (np.diag([0.0, 0.0, -1.0]), Stability.MARGINAL),
        (block_diag(OSCILLATOR, OSCILLATOR, 0.0), Stability.MARGINAL),
        (DOUBLE_INTEGRATOR, Stability.UNSTABLE),
        (np.eye(4, k=1), Stability.UNSTABLE),
        (block_diag(OSCILLATOR, OSCILLATOR) + np.eye(4, k=2), Stability.UNSTABLE),
        (np.diag([-1.0, 0.0, 1e-6]), Stability.UNSTABLE),
    ],
)
def test_stability_minds_repeated_poles_in_any_coordinates(A, expected, dt):
    for seed in range(10):
        plant = StateSpace(disguised(A, seed))
        assert systems.stability(systems.discretise(plant, dt) if dt else plant) is expected


@both_time_bases
def test_the_failing_mode_is_named_in_the_users_states(dt):
    plant = systems.discretise(PENDULUM, dt) if dt else PENDULUM
    angle_only = plant.replace(C=[0, 0, 1, 0])
    (mode,) = systems.unobservable_modes(angle_only)
    assert str(mode) == "the drifting mode at 0 rad/s, mostly x and x_dot"
    assert mode.multiplicity == 2
    assert systems.observable_states(angle_only) == ("theta", "theta_dot")
    assert systems.is_observable(plant.replace(C=[1, 0, 0, 0]))
    with pytest.raises(InputError, match=r"unstable mode at 4.6 rad/s, mostly theta.*no sensor"):
        systems.require_detectable(plant.replace(C=None))
    with pytest.raises(InputError, match=r"unstable mode at 4.6 rad/s, mostly theta.*no input"):
        systems.require_stabilisable(plant.replace(B=None))


def test_odometry_leaves_only_the_position_unseen():
    plant = StateSpace(DOUBLE_INTEGRATOR, [1, 0], [0, 1], states=["x", "v"])
    assert [mode.states for mode in systems.unobservable_modes(plant)] == [("x",)]
    assert [mode.states for mode in systems.uncontrollable_modes(plant)] == [("v",)]
    assert systems.controllable_states(plant) == ("x",)


def test_a_discrete_mode_at_zero_is_controllable_but_not_reachable():
    plant = StateSpace(disguised(np.eye(3, k=1)), np.zeros(3), dt=1.0)
    assert systems.is_controllable(plant)
    assert not systems.is_reachable(plant)
    assert not systems.is_controllable(plant.replace(dt=None))
    assert not systems.is_controllable(StateSpace(0.5, 0.0, dt=1.0))


@pytest.mark.parametrize("seed", range(20))
def test_triangular_forms_and_pbh_tests_find_a_hidden_part(seed):
    rng = np.random.default_rng(seed)
    hidden = rng.normal(size=(2, 2))
    A = np.block([[rng.normal(size=(3, 5))], [np.zeros((2, 3)), hidden]])
    B = np.vstack([rng.normal(size=(3, 1 + seed % 2)), np.zeros((2, 1 + seed % 2))])
    T = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    plant = StateSpace(T @ A @ T.T, T @ B)
    dual = StateSpace(plant.A.T, C=plant.B.T)

    form, U, rank = systems.controllable_form(plant)
    assert rank == 3
    assert_allclose(U @ form.A @ U.T, plant.A, atol=1e-10)
    assert_allclose(np.hstack([form.A[3:, :3], form.B[3:]]), 0, atol=1e-10)
    form, _, rank = systems.observable_form(dual)
    assert rank == 3
    assert_allclose(np.vstack([form.A[:3, 3:], form.C[:, 3:]]), 0, atol=1e-10)

    poles = [pole for pole in np.linalg.eigvals(hidden) if pole.imag >= 0]
    for found in systems.uncontrollable_modes(plant), systems.unobservable_modes(dual):
        assert_allclose(np.sort_complex([mode.pole for mode in found]), np.sort_complex(poles))
    decays = np.real(poles).max() < 0
    assert systems.is_stabilisable(plant) == systems.is_detectable(dual) == decays


def test_reachability_survives_poles_that_defeat_the_rank_of_the_matrix():
    plant = StateSpace(np.diag(-np.arange(1.0, 21.0)), np.ones(20))
    assert np.linalg.matrix_rank(systems.controllability_matrix(plant)) < 20
    assert systems.is_reachable(plant)


def test_bibo_stability_ignores_modes_that_cancel():
    T = np.array([[1.0, 0.3, 0.0], [0.2, 1.0, 0.5], [0.7, 0.0, 1.0]])
    A = T @ np.diag([-1.0, 2.0, 0.0]) @ np.linalg.inv(T)

    def is_bibo_stable(B, C):
        return systems.is_bibo_stable(StateSpace(A, T @ B, C @ np.linalg.inv(T)))

    assert is_bibo_stable([1, 1, 0], [1, 0, 1])
    assert is_bibo_stable([0, 1, 0], [0, 0, 1])
    assert not is_bibo_stable([1, 1, 0], [1, 1, 0])
    assert not is_bibo_stable([1, 0, 1], [1, 0, 1])


@both_time_bases
def test_gauss_markov_noise_has_its_deviation_and_correlation_time(dt):
    E, N = systems.gauss_markov(3.0, 2.0, dt)
    assert_allclose((control.dlyap if dt else control.lyap)(E, N), 9.0)
    assert_allclose(systems.Discretiser(StateSpace(E, dt=dt))(2.0).Phi, np.exp(-1))


def test_coloured_noise_gives_the_closed_form_variances():
    plant = StateSpace(-1.0, 1.0, 1.0)
    plant = systems.add_coloured_process_noise(plant, *systems.gauss_markov(2.0, 0.25))
    plant = systems.add_coloured_measurement_noise(plant, -1.0, 6.0, names=["drift"])
    assert plant.states == ("x0", "disturbance0", "drift")
    P = control.lyap(plant.A, plant.process_noise)
    assert_allclose(P[0, 0], 2.0**2 / (1 + 1 / 0.25))
    assert_allclose(plant.C @ P @ plant.C.T, P[0, 0] + 3.0)


def test_linearising_gives_the_analytic_jacobians():
    plant = systems.NonlinearSystem(
        lambda x, u: [x[1], -np.sin(x[0]) + u[0] * x[1]], lambda x: np.hypot(*x), W=1.0, V=2.0
    )
    linear = plant.linearise([3.0, 4.0], 0.5)
    assert_allclose(linear.A, [[0, 1], [-np.cos(3), 0.5]], atol=1e-8)
    assert_allclose(linear.B, [[0], [4]], atol=1e-8)
    assert_allclose(linear.C, [[0.6, 0.8]], atol=1e-8)
