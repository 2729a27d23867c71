import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import control

from kalman_ros import InputError, estimation
from kalman_ros.systems import StateSpace, discretise, frequency_response, simulate

SPRING = StateSpace([[0, 1], [-5, -2]], [0, 1], [1, 0], states=["x", "v"])


def random_plant(seed, outputs, dt=None):
    rng = np.random.default_rng(seed)
    shapes = (4, 4), (4, 1), (outputs, 4), (outputs, 1)
    A, B, C, D = (rng.normal(size=shape) for shape in shapes)
    return StateSpace(A / 3, B, C, D, dt=dt)


def assert_poles(A, poles):
    assert_allclose(np.poly(A), np.poly(poles), rtol=1e-6, atol=1e-7)


def test_the_worked_observer_has_its_repeated_pole():
    assert_allclose(estimation.observer_gain(SPRING, [-5, -5]), [[8], [4]])
    assert_allclose(estimation.luenberger_observer(SPRING, [-5, -5]).L, [[8], [4]])


@pytest.mark.parametrize("outputs", [1, 2, 3, 4, 5])
@pytest.mark.parametrize(
    "poles",
    [[-1, -2, -3, -4], [-2] * 4, [-1, -1, -3, -3], [-1 + 2j, -1 - 2j] * 2, [0, 0, 1j, -1j]],
)
def test_any_poles_can_be_placed(poles, outputs):
    for seed in range(4):
        plant = random_plant(seed, outputs)
        L = estimation.observer_gain(plant, poles)
        assert_poles(plant.A - L @ plant.C, poles)
        if outputs == 1:
            expected = control.acker(plant.A.T, plant.C.T, poles)
            assert_allclose(L.ravel(), np.ravel(expected), rtol=1e-6)


@pytest.mark.parametrize("poles", [[-2] * 4, [-1, -1, -3, -3], [-1 + 2j, -1 - 2j] * 2])
def test_poles_are_placed_on_integrators_of_unequal_depth(poles):
    chains = StateSpace(np.diag([1.0, 1.0, 0.0], k=1), C=[[1, 0, 0, 0], [0, 0, 0, 1]])
    for plant in chains, StateSpace(np.zeros((4, 4)), C=np.eye(4)):
        assert_poles(plant.A - estimation.observer_gain(plant, poles) @ plant.C, poles)


def test_impossible_placements_say_why():
    with pytest.raises(InputError, match="has 1 values but needs 2"):
        estimation.observer_gain(SPRING, [-1])
    with pytest.raises(InputError, match="lacks its conjugate"):
        estimation.observer_gain(SPRING, [-1 + 1j, -1])
    with pytest.raises(InputError, match="mostly v, is seen by no sensor"):
        estimation.observer_gain(SPRING.replace(A=np.diag([-1, -2])), [-1, -2])
    with pytest.raises(InputError, match="repeat each other"):
        estimation.reduced_order_gain(SPRING.replace(C=[[1, 0], [2, 0]]), [])


def test_gains_for_correcting_after_a_prediction_give_their_poles():
    plant = discretise(random_plant(0, 2), 0.2)
    M = estimation.correction_gain(plant, [0.5] * 4)
    assert_poles(plant.A - M @ plant.C @ plant.A, [0.5] * 4)
    M = estimation.reduced_order_gain(plant, [0.5, 0.6])
    assert_poles(plant.A - M @ plant.C @ plant.A, [0.5, 0.6, 0, 0])
    assert_allclose(plant.C @ M, np.eye(2), atol=1e-10)


@pytest.mark.parametrize(
    ("design", "order"),
    [(estimation.luenberger_observer, 4), (estimation.reduced_order_observer, 2)],
)
def test_a_deadbeat_observer_is_exact_after_as_many_steps_as_its_order(design, order):
    plant = random_plant(3, 2, dt=1.0)
    u = np.random.default_rng(0).normal(size=(8, 1))
    run = simulate(plant, range(8), u, [1, 2, 3, 4])
    observer = design(plant, [0] * order)
    estimates = np.array([observer.step(*signals) for signals in zip(run.y, u, strict=True)])
    assert len(observer.system.A) == order
    assert not np.allclose(estimates[0], run.x[0])
    assert_allclose(estimates[order:], run.x[order:], atol=1e-8)


def test_the_reduced_observer_of_the_spring_is_the_textbook_one():
    # With L = 3, v = (3 s y - 5 y + u) / (s + 5).
    observer = estimation.reduced_order_observer(SPRING, [-5])
    (response,) = frequency_response(observer.system, 2.0)
    assert_allclose(response, [[0, 1], [1 / (2j + 5), (6j - 5) / (2j + 5)]], atol=1e-12)
    everything = estimation.reduced_order_observer(SPRING.replace(C=np.eye(2)), [])
    assert_allclose(everything.step([1, 2], dt=0.1), [1, 2])


def test_dead_reckoning_ignores_the_measurement():
    observer = estimation.dead_reckoning(SPRING, [1, 0])
    for x in simulate(SPRING, 0.1 * np.arange(10), np.ones(10), [1, 0]).x:
        assert_allclose(observer.step(99.0, 1.0, 0.1), x)
