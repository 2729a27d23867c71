import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import control

from kalman_ros import InputError, estimation, systems
from kalman_ros.systems import StateSpace

SPRING = StateSpace([[0, 1], [-5, -2]], [0, 1], [1, 0], 0.3, W=[0.5, 2.0], V=0.1)


def true_error_covariance(plant, observer):
    """Join a stable plant to an observer, and solve for the covariance of what it misses."""
    n, m = len(observer.system.C), len(plant.inputs)
    A, B, C, D = (getattr(observer.system, name) for name in "ABCD")
    assert_allclose(D[:, m:] @ plant.V, 0, atol=1e-9)  # no white noise passes straight through
    joined = np.block([[plant.A, np.zeros((len(plant.A), len(A)))], [B[:, m:] @ plant.C, A]])
    G = np.block(
        [
            [plant.F, np.zeros(plant.C.T.shape)],
            [np.zeros((len(A), len(plant.W))), B[:, m:]],
        ]
    )
    noise = G @ np.block([[plant.W, plant.S], [plant.S.T, plant.V]]) @ G.T
    error = np.hstack([np.eye(n, len(plant.A)) - D[:, m:] @ plant.C, -C])
    # The input must not reach the error.
    from_input = np.vstack([plant.B, B[:, :m] + B[:, m:] @ plant.D])
    response = control.ss(joined, from_input, error, -D[:, :m] - D[:, m:] @ plant.D)(1j)
    assert_allclose(response, 0, atol=1e-9)
    return error @ control.lyap(joined, (noise + noise.T) / 2) @ error.T


def test_a_constant_in_white_noise_follows_the_closed_form():
    p0, r, times = 4.0, 0.5, np.linspace(0, 10, 11)
    plant = StateSpace(0.0, C=1.0, V=r)
    _, L, P = estimation.kalman_bucy_gains(plant, p0, times)
    assert_allclose(P.ravel(), p0 * r / (r + p0 * times), rtol=1e-6)
    assert_allclose(L.ravel(), p0 / (r + p0 * times), rtol=1e-6)
    bucy = estimation.KalmanBucyFilter(plant, 0.0, p0)
    bucy.advance(np.cos, 2.0)
    assert_allclose(bucy.x, p0 * np.sin(2.0) / (r + p0 * 2.0), rtol=1e-6)


def test_a_time_varying_sensor_gathers_the_closed_form_information():
    def plant(time):
        return StateSpace(0.0, C=time, V=1.0)

    assert_allclose(estimation.kalman_bucy_gains(plant, 1e6, [1, 4]).P[1], 1 / 21, rtol=1e-6)
    bucy = estimation.KalmanBucyFilter(plant, 0.0, 1e6, time=1.0)
    for _ in range(3):
        bucy.advance(lambda time: 7.0 * time, 1.0)
    assert_allclose([bucy.time, bucy.x[0], bucy.P[0, 0]], [4, 7, 1 / 21], rtol=1e-6)


def test_the_filter_is_the_limit_of_fast_sampling_also_with_correlated_noise():
    plant, dt = SPRING.replace(S=[0.1, 0.3]), 1e-3
    bucy = estimation.KalmanBucyFilter(plant, [1, 0], 1.0)
    bucy.advance(np.sin, 1.0, u=2.0)
    sampled = systems.discretise(plant, dt, averaging=True)
    predictor = estimation.KalmanPredictor(sampled, [1, 0], 1.0)
    for time in np.arange(1000) * dt:
        predictor.step(np.sin(time), 2.0)
    assert_allclose(bucy.x, predictor.x, atol=5e-3)
    assert_allclose(bucy.P, predictor.P, atol=1e-3)


def test_the_steady_filter_agrees_with_python_control():
    L, P, poles = control.lqe(SPRING.A, SPRING.F, SPRING.C, SPRING.W, SPRING.V)
    steady = estimation.steady_kalman(SPRING)
    assert_allclose(steady.gain, L)
    assert_allclose(steady.P, P)
    assert_allclose(np.poly(steady.poles), np.poly(poles), rtol=1e-5)


def test_correlated_noise_follows_the_decoupled_riccati_equation():
    plant = SPRING.replace(S=[0.1, 0.3])
    A, C, W, V, S = plant.A, plant.C, plant.W, plant.V, plant.S
    P = control.care((A - S @ C / V).T, C.T, W - S @ S.T / V, V)[0]
    assert_allclose(estimation.steady_kalman(plant).gain, (P @ C.T + S) / V)
    assert_allclose(estimation.kalman_bucy_gains(plant, 1.0, [0, 20]).P[-1], P, rtol=1e-6)
    assert_allclose(true_error_covariance(plant, estimation.steady_kalman_observer(plant)), P)


def test_the_coloured_measurement_filter_is_honest_and_the_limit_of_added_states():
    plant, E, N = SPRING.replace(V=0.0), -3.0, 0.4
    observer, P = estimation.coloured_measurement_filter(plant, E, N)
    larger = systems.add_coloured_measurement_noise(plant, E, N)
    assert len(observer.system.A) == 2
    assert_allclose(true_error_covariance(larger, observer), P)
    assert_allclose(estimation.steady_kalman(larger.replace(V=1e-12)).P[:2, :2], P, atol=1e-5)
    assert_allclose(estimation.exact_measurement_filter(larger).P[:2, :2], P)


@pytest.mark.parametrize("rank", [0, 1, 2])
def test_the_exact_measurement_filter_is_honest_and_the_limit_of_small_noise(rank):
    rng = np.random.default_rng(rank)
    A, B, C, D = (rng.normal(size=shape) for shape in [(4, 4), (4, 1), (2, 4), (2, 1)])
    v = rng.normal(size=(2, rank))
    S = 0.3 * np.eye(4, rank) @ v.T
    plant = StateSpace(A - 3 * np.eye(4), B, C, D, W=1.0, V=v @ v.T, S=S)
    observer, P = estimation.exact_measurement_filter(plant)
    assert len(observer.system.A) == 2 + rank
    assert_allclose(true_error_covariance(plant, observer), P, atol=1e-9)
    nearly = plant.replace(V=plant.V + 1e-10 * np.eye(2))
    assert_allclose(estimation.steady_kalman(nearly).P, P, atol=1e-3)


def test_an_exactly_measured_state_needs_no_filter():
    observer, P = estimation.exact_measurement_filter(StateSpace(-1.0, C=2.0, W=1.0))
    assert_allclose([observer.step(6.0, dt=0.1)[0], P[0, 0]], [3, 0])


def test_singular_noise_is_refused_with_the_way_out():
    with pytest.raises(InputError, match="use exact_measurement_filter"):
        estimation.KalmanBucyFilter(SPRING.replace(V=0.0), [0, 0], 1.0)
    with pytest.raises(InputError, match="would differentiate it"):
        estimation.exact_measurement_filter(SPRING.replace(W=[0, 1], V=0.0))
    with pytest.raises(InputError, match="diverges"):
        estimation.kalman_bucy_gains(StateSpace(5.0, C=0.0, V=1.0), 1.0, [0, 100])
