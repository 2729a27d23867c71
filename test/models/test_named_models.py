"""The model classes against closed forms, and the loading of a user's own."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from kalman_ros import InputError
from kalman_ros.models import (
    Balancer,
    Bicycle,
    CartPole,
    DifferentialDrive,
    LinearModel,
    Model,
    try_out,
)
from kalman_ros.parameters import ModelSettings, parse


@pytest.mark.parametrize(
    "model", [Bicycle(1.7), CartPole(2.0, 0.7, 0.3), DifferentialDrive(0.3, 0.8, 1.2)]
)
def test_jacobians_match_numerical_ones(model):
    rng = np.random.default_rng(0)
    for _ in range(20):
        x, u = rng.uniform(-3, 3, len(model.states)), rng.uniform(-1, 1, len(model.inputs))
        for name in ("state_jacobian", "input_jacobian"):
            numerical = getattr(Model, name)(model, x, u)
            np.testing.assert_allclose(getattr(model, name)(x, u), numerical, atol=1e-6)


def test_a_bicycle_drives_a_circle_of_the_known_radius():
    radius, speed = 2.5 / math.tan(0.3), 4.0
    half_turn = math.pi * radius / speed
    x = Bicycle().step(np.array([0, 0, 0, speed]), np.array([0, 0.3]), half_turn)
    np.testing.assert_allclose(x, [0, 2 * radius, math.pi, speed], atol=1e-5)


def test_a_rover_answers_with_its_lag_and_then_drives_a_circle():
    rover, command = DifferentialDrive(lag=0.3), np.array([0.4, 0.8])
    x = rover.step(np.zeros(5), command, 0.3)
    np.testing.assert_allclose(x[3:], command * (1 - 1 / math.e), atol=1e-4)
    x = rover.step(np.array([0, 0, 0, *command]), command, math.pi / 0.8)
    np.testing.assert_allclose(x, [0, 1.0, math.pi, *command], atol=1e-6)


def test_a_free_cart_pole_keeps_its_energy_and_momentum():
    def invariants(x):
        _, v, theta, rate = x
        tip = (v + 0.5 * rate * math.cos(theta), 0.5 * rate * math.sin(theta))
        energy = v**2 / 2 + 0.1 * (math.hypot(*tip) ** 2 / 2 + 9.81 * 0.5 * math.cos(theta))
        return energy, v + 0.1 * tip[0]

    model, start = CartPole(), np.array([0, 0.3, 0.2, 0])
    end = solve_ivp(lambda _, x: model.derivative(x, [0]), (0, 2), start, rtol=1e-9, atol=1e-9).y
    np.testing.assert_allclose(invariants(end[:, -1]), invariants(start), atol=1e-6)
    np.testing.assert_allclose(model.step(start, np.zeros(1), 2.0), end[:, -1], atol=1e-3)


def test_a_balancer_gains_the_energy_that_its_motors_give_less_their_friction():
    model, torques = Balancer(), np.array([0.02, -0.05])

    def energy(x):
        v, tilt, rate, turn = x
        body = np.hypot(v + 0.1 * rate * math.cos(tilt), 0.1 * rate * math.sin(tilt))
        wheels = 2 * (0.1 * v**2 + 0.1 * 0.05**2 / 2 * (v / 0.05) ** 2)
        moving = 1.5 * body**2 + 0.01 * rate**2 + wheels + 0.008 * turn**2
        return moving / 2 + 1.5 * 9.81 * 0.1 * math.cos(tilt)

    def rates(_, both):
        spin = model.encoders(both[:4], torques)
        return [*model.derivative(both[:4], torques), (torques - 0.002 * spin) @ spin]

    start = [0.3, 0.2, 0.0, 0.5]
    *end, work = solve_ivp(rates, (0, 1), [*start, 0], rtol=1e-9, atol=1e-9).y[:, -1]
    assert energy(end) - energy(start) == pytest.approx(work, abs=1e-6)


def test_a_balancers_imu_feels_the_acceleration_of_its_place_and_gravity():
    model, u, h = Balancer(imu_height=0.08), np.array([0.1, 0.2]), 1e-5
    x = np.array([0.3, 0.7, -2.0, 0.0])

    def velocity(x):  # forward + i up
        return x[0] + 0.08 * x[2] * np.exp(-1j * x[1])

    force = (velocity(model.step(x, u, h)) - velocity(model.step(x, u, -h))) / (2 * h) + 9.81j
    felt = force * np.exp(1j * x[1])
    assert model.imu(x, u) == pytest.approx([-2.0, 0.0, felt.real, felt.imag], abs=1e-5)


def test_linear_steps_are_exact():
    x, u = np.array([1.0, 2.0]), np.array([3.0])
    continuous = LinearModel([[0, 1], [0, 0]], [[0], [1]])
    discrete = LinearModel([[1, 0.5], [0, 1]], [[0.125], [0.5]], time_step=0.5)
    for model in (continuous, discrete):
        np.testing.assert_allclose(model.step(x, u, 2.0), [1 + 4 + 6, 2 + 6])


def test_only_angles_wrap():
    np.testing.assert_allclose(Bicycle().wrap(np.full(4, 7.0)), [7, 7, 7 - math.tau, 7])


USERS_FILE = """
from kalman_ros.models import Model

class Tank(Model):
    states = ("level",)
    def __init__(self, leak=0.1):
        self.leak = leak
    def derivative(self, x, u):
        return [-self.leak * x[0] ** 2]

class TooLong(Tank):
    def derivative(self, x, u):
        return [0, 0]

class Unfinished(Model):
    states = ("level",)

def not_a_model():
    raise AssertionError("a config must not be able to call this")
"""


@pytest.fixture
def users_file(tmp_path, monkeypatch):
    (tmp_path / "users_tank.py").write_text(USERS_FILE)
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path / "users_tank.py"


def test_a_users_model_needs_no_jacobian(users_file):
    for name in ("users_tank:Tank", f"{users_file}:Tank"):
        model = parse(ModelSettings, {"model": name, "model_parameters.leak": "2"}).dynamics
        assert model.state_jacobian(np.array([3.0]), np.zeros(0)) == pytest.approx(-12)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"model": "users_tank:not_a_model"}, "must be a subclass"),
        ({"model": "users_tank:Tonk"}, "has no class Tonk"),
        ({"model": "no_such_module:Tank"}, "is it on PYTHONPATH"),
        ({"model": "users_tank:Unfinished"}, "cannot be built.*derivative"),
        ({"model": "users_tank:TooLong"}, r"returns shape \(2,\) but must return \(1,\)"),
        ({"model": "bicycle", "model_parameters.wheel_base": 1}, "did you mean wheelbase"),
        ({"model": "bicycle", "model_parameters.wheelbase": 0}, "above 0"),
        ({"model": "bicycle", "A": 1}, "A is for a linear model"),
        ({"states": "a b", "A": [1, 2, 3]}, "A has 3 numbers but must be 2 by 2"),
        ({"states": "a a", "A": 1}, "different names"),
        ({"states": [f"s{i}" for i in range(101)], "A": 1}, "limit of 100"),
    ],
)
@pytest.mark.usefixtures("users_file")
def test_a_wrong_model_is_refused(values, expected):
    with pytest.raises(InputError, match=expected):
        try_out(parse(ModelSettings, values).dynamics, np.zeros(1), np.zeros(0))
