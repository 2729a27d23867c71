"""Plants from real engineering, in whichever units they come."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from numpy.testing import assert_allclose
from references import control

from kalman_ros import InputError, estimation, systems
from kalman_ros.check._report import Report
from kalman_ros.control import finite_horizon_lqr, lqg, lqr, sampled_lqr, steady_tracker
from kalman_ros.systems import Stability, StateSpace

CYLINDER = StateSpace([[0, 1, 0], [0, -10, 2e-5], [0, -2.8e10, -280]], [0, 0, 2.8e9], [1, 0, 0])
# From the Control Tutorials for MATLAB and Simulink (University of Michigan).
PLANTS = {
    "motor speed": StateSpace([[-10, 1], [-0.02, -2]], [0, 2], [1, 0]),
    "motor position": StateSpace(
        [[0, 1, 0], [0, -1.087, 8487], [0, -9964, -1.455e6]], [0, 0, 3.636e5], [1, 0, 0]
    ),
    "suspension": StateSpace(
        [[0, 1, 0, 0], [-6.571, 0, -25.26, -0.14], [46.94, 0, -48.17, 1], [1563, 0, -1845, 0]],
        [[0, 0], [4e-4, 6.571], [0, -46.94], [3.525e-3, -1563]],
        [0, 0, 1, 0],
    ),
    "pendulum": StateSpace(
        [[0, 1, 0, 0], [0, -0.1818, 2.673, 0], [0, 0, 0, 1], [0, -0.4545, 31.18, 0]],
        [0, 1.818, 0, 4.545],
        [[1, 0, 0, 0], [0, 0, 1, 0]],
    ),
    "aircraft": StateSpace(
        [[-0.313, 56.7, 0], [-0.0139, -0.426, 0], [0, 56.7, 0]], [0.232, 0.0203, 0], [0, 0, 1]
    ),
    "ball and beam": StateSpace(np.diag([1.0, 7.0, 1.0], k=1), [0, 0, 0, 1], [1, 0, 0, 0]),
}
TRIALS = 2


def rescaled(plant, seed):
    """Return the plant for x' = s x, u' = a u and y' = b y, with s, a and b."""
    rng = np.random.default_rng(seed)
    draw = (lambda k: rng.uniform(-6, 6, k)) if seed % 2 else (lambda k: rng.choice([-6, 6], k))
    s, a, b = (10.0 ** draw(len(names)) for names in (plant.states, plant.inputs, plant.outputs))
    A, B, C = s[:, None] * plant.A / s, s[:, None] * plant.B / a, b[:, None] * plant.C / s
    return StateSpace(A, B, C, W=s**2, V=b**2, dt=plant.dt), s, a, b


def assert_same(actual, expected, digits=6):
    assert_allclose(actual, expected, atol=10.0**-digits * np.abs(expected).max())


def verdicts(plant):
    tests = "is_reachable is_observable is_stabilisable is_detectable is_bibo_stable stability"
    names = *tests.split(), "controllable_states", "observable_states"
    return [getattr(systems, name)(plant) for name in names]


@pytest.mark.parametrize("dt", [None, 0.01])
@pytest.mark.parametrize("name", PLANTS)
def test_units_change_no_verdict_and_no_gain(name, dt):
    plant = PLANTS[name].replace(W=1.0, V=1.0)
    plant = systems.discretise(plant, dt).replace(W=1.0) if dt else plant
    expected, design = verdicts(plant), lqg(plant, 1.0, 1.0)
    assert all(expected[:4])
    assert_same(
        design.regulator.K,
        (control.dlqr if dt else control.lqr)(plant.A, plant.B, *map(np.eye, plant.B.shape))[0],
        4,
    )
    poles = -1.0 - np.arange(len(plant.A))
    poles = np.exp(poles * dt) if dt else poles
    stiff = name == "motor position"  # whose fast pole cannot be moved that far in 16 digits
    L = None if stiff else estimation.observer_gain(plant, poles)
    for seed in range(TRIALS):
        other, s, a, b = rescaled(plant, seed)
        assert verdicts(other) == expected
        found = lqg(other, s**-2, a**-2)
        assert_same(found.regulator.K * s / a[:, None], design.regulator.K)
        assert_same(found.filter.gain * b / s[:, None], design.filter.gain)
        if not stiff:
            assert_same(estimation.observer_gain(other, poles) * b / s[:, None], L)


@pytest.mark.parametrize("name", ["suspension", "pendulum", "aircraft"])
def test_units_change_no_estimate_and_no_schedule(name):
    times = np.arange(10) / 10

    def results(plant, s, a, b):
        n = len(s)
        y = systems.simulate(plant, times, seed=0).y
        smoothed = estimation.run_kalman_smoother(plant, y, np.zeros(n), s**2, times=times)
        reduced = estimation.reduced_order_gain(plant, -1.0 - np.arange(n - len(b)))
        regulators = (
            sampled_lqr(plant, s**-2, a**-2, 0.05).K,
            finite_horizon_lqr(plant, s**-2, a**-2, [0, 0.5]).K[0],
            steady_tracker(plant, s**-2, a**-2, -np.eye(n)).K_r,
        )
        return (
            smoothed.x / s,
            smoothed.P / s / s[:, None],
            reduced * b / s[:, None],
            estimation.kalman_bucy_gains(plant, s**2, [0, 0.5]).L[-1] * b / s[:, None],
            systems.transfer_function(plant).numerator * (a / b[:, None])[:, :, None],
            systems.frequency_response(plant, 2.0) * a / b[:, None],
            *(K * s / a[:, None] for K in regulators),
        )

    first, second = (results(*rescaled(PLANTS[name], seed)) for seed in (0, 1))
    for one, other in zip(first, second, strict=True):
        assert_same(one, other, 5)


@pytest.mark.parametrize("seed", range(3 * TRIALS))
def test_a_hidden_mode_stays_hidden(seed):
    rng = np.random.default_rng(seed)
    A = np.block([[rng.normal(size=(4, 6))], [np.zeros((2, 4)), np.diag([0.5, -3.0])]])
    B = np.pad(rng.normal(size=(4, 1 + seed % 2)), ((0, 2), (0, 0)))
    T = rng.normal(size=(6, 6)) if seed % 3 else np.eye(6)
    plant = rescaled(StateSpace(T @ A @ np.linalg.inv(T), T @ B), seed)[0]
    assert_allclose([m.pole for m in systems.uncontrollable_modes(plant)], [0.5, -3], rtol=1e-6)
    with pytest.raises(InputError, match=r"unstable mode at 0\.5 rad/s"):
        lqr(plant, 1.0, 1.0)


def test_twin_pendulums_on_one_fast_motor_differ_only_by_their_lengths():
    def twins(second):
        A = scipy.linalg.block_diag([[0, 1], [20, 0]], [[0, 1], [second, 0]], -1e6)
        A[[1, 3], 4] = 1.0
        return StateSpace(A, [0, 0, 0, 0, 1e6])

    for seed in range(TRIALS):
        assert not systems.is_stabilisable(rescaled(twins(20.0), seed)[0])
        assert systems.is_reachable(rescaled(twins(20.1), seed)[0])


def test_rounding_is_no_coupling():
    plant = StateSpace([[-1, 1], [np.cos(np.pi / 2), 2]], [1, np.sin(np.pi)])
    assert not systems.is_stabilisable(plant)


def test_a_double_integrator_grows_in_any_units():
    for coupling in 1e-12, 1e12:
        A = scipy.linalg.block_diag([[0, coupling], [0, 0]], -1.0)
        assert systems.stability(StateSpace(A)) is Stability.UNSTABLE
        assert systems.stability(StateSpace([[-1, coupling], [0, -1e-3]])) is Stability.ASYMPTOTIC


def test_a_hydraulic_cylinder_in_si_units_has_its_gain():
    assert_allclose(lqr(CYLINDER, [1e6, 1, 1e-14], 1).K.ravel(), [1000, 0.8835, 8.06e-8], rtol=2e-3)


@pytest.mark.parametrize("order", [4, 10])
def test_a_butterworth_filter_is_minimal_and_has_its_corner(order):
    corner = 2 * np.pi * 30
    plant = systems.from_transfer_function(*scipy.signal.butter(order, corner, analog=True))
    assert systems.is_reachable(plant)
    assert systems.is_observable(plant)
    assert systems.stability(plant) is Stability.ASYMPTOTIC
    assert_allclose(abs(systems.frequency_response(plant, corner)), 0.5**0.5)


def test_check_prints_small_values():
    report = Report()
    report.table("K", np.array([[1000, 8.06e-8], [1e-3, 2e-12]]), ["a", "b"], ["x", "p"])
    assert "8.06e-08" in report.lines[2]
    assert "2e-12" in report.lines[3]


def test_carex_and_darex_are_solved_wherever_scipy_solves_them():
    # SciPy's tests hold both collections, but cannot be imported under our pytest's markers.
    script = """
import numpy as np, scipy.linalg as sl
from scipy.linalg.tests import test_solvers as suite
from kalman_ros.control import lqr
from kalman_ros.systems import StateSpace
for name, dt in ("Continuous", None), ("Discrete", 1.0):
    for *matrices, _ in getattr(getattr(suite, f"TestSolve{name}Are", None), "cases", []):
        A, B, Q, R = map(np.atleast_2d, matrices)
        if len(A) > 100 or any(map(np.iscomplexobj, (A, B, Q, R))):  # 421 states take 15 s
            continue
        try:
            X = getattr(sl, f"solve_{name.lower()}_are")(A, B, Q, R)
        except np.linalg.LinAlgError:
            continue
        print(np.abs(lqr(StateSpace(A, B, dt=dt), Q, R).X - X).max() / np.abs(X).max())
"""
    pytest.importorskip("scipy.linalg.tests")
    errors = subprocess.check_output([sys.executable, "-c", script], timeout=300).split()
    if not errors:
        pytest.skip("this SciPy keeps the collections inside a function")
    assert len(errors) >= 31
    assert max(map(float, errors)) < 1e-3  # SciPy's own solution of CAREX 2.6 has three digits


def test_a_negative_variance_is_refused_whatever_stands_beside_it():
    for W in [1e6, -1e-4, 1], [[1e20, 0, 0], [0, 1, 2], [0, 2, 1]]:
        with pytest.raises(InputError, match="W is not positive semidefinite"):
            CYLINDER.replace(W=W)
    with pytest.raises(InputError, match="Q is not positive semidefinite"):
        lqr(CYLINDER, [1e6, -1e-4, 1], 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: scipy.signal.StateSpace([[0, 0], [1, 0]], [[1], [0]], [[0, 1]], [[0]]),
        lambda: scipy.signal.TransferFunction([1], [1, 0, 0]),
        lambda: scipy.signal.ZerosPolesGain([], [0, 0], 1),
        lambda: control.ss([[0, 0], [1, 0]], [[1], [0]], [[0, 1]], [[0]]),
        lambda: control.tf([1], [1, 0, 0]),
    ],
)
def test_other_libraries_plants_are_plants(make):
    plant = make()
    assert_allclose(lqr(plant, 1.0, 1.0).K, [[3**0.5, 1]])
    assert_allclose(finite_horizon_lqr(plant, 1.0, 1.0, [0, 20]).K[0], [[3**0.5, 1]], rtol=1e-6)
    assert_allclose(estimation.observer_gain(plant, [-1, -1]), [[1], [2]])
    assert systems.stability(plant) is Stability.UNSTABLE


def test_a_transfer_matrix_gets_its_fewest_states():
    ratios = [[[1], [2, 1]], [[3], [0]]], [[[1, -1], [1, 1, -2]], [[1, -1], [1]]]
    plant = systems.as_state_space(control.tf(*ratios, 0.1))
    assert plant.dt == 0.1
    assert len(plant.A) == 3
    expected = control.tf(*ratios, 0.1)(np.exp(0.2j))
    assert_allclose(systems.frequency_response(plant, 2.0)[0], expected, atol=1e-12)
    with pytest.raises(InputError, match="higher degree"):
        systems.from_transfer_function([1, 0, 0], [1, 1])
    with pytest.raises(InputError, match="the plant is a list"):
        lqr([[0.0]], 1.0, 1.0)
