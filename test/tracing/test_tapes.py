"""A traced function gives what the function itself gives, whatever that does."""

import functools
import logging
import math
import random
from math import cos
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_ros.systems import Differentiable, Slopes, numerical_jacobian
from kalman_ros.tracing import linearised, values_of

NOTHING, MIX, GAIN = np.zeros(0), np.array([[1.0, 2.0, 0.0], [0.0, -1.0, 3.0]]), 2.0
BEACON = np.array([500_000.0, 5_400_000.0])


def elementary(x):
    a, b, c = x
    unary = np.sin, np.cos, np.tan, np.sinh, np.cosh, np.tanh, np.exp, np.expm1, np.arctan, np.abs
    inside = np.arcsin, np.arccos, np.log1p, np.degrees, np.deg2rad
    positive = math.sqrt, math.log, math.log10, lambda v: v**1.5, lambda v: v**b, lambda v: 2**v
    binary = math.atan2, math.hypot, math.copysign, math.fmod, math.remainder, np.maximum, np.mod
    steps = math.floor(a), math.ceil(a), round(a), int(a), a // 0.3, np.sign(a), -a, a / b
    return [
        *(f(a) for f in unary),
        *(f(0.9 * math.sin(b)) for f in inside),
        *(f(0.1 + c**2) for f in positive),
        *(f(a, b) for f in binary),
        *steps,
    ]


def with_arrays(x):
    M = np.eye(3) * 4.0
    M[0, 1:], M[2, 0] = x[1:], 9.0 * x[0]
    out = np.zeros(3, dtype=float)
    out += np.linalg.solve(M, x) + np.linalg.inv(M)[0] + np.cross(x, MIX[0])
    rest = np.array([np.linalg.norm(x), x.sum(), float(x @ x), math.dist(x, MIX[1])], np.float64)
    return np.concatenate([out, MIX @ np.clip(x, -1, 1), rest, np.where(x > 0, x, 0.5 * x)])


def with_branches(x):
    speed, turn, yaw = x
    if abs(turn) < 0.5 or turn == 3.0:
        return speed * cos(yaw)
    for _ in range(math.ceil(abs(turn))):
        yaw = max(yaw, -0.5) + 0.1
    return speed / turn * math.sin(yaw)


class Plant:
    def __init__(self):
        self.options, self.gains = SimpleNamespace(mass=2.0), {"k": [1.0, 3.0]}

    @property
    def weight(self):
        return 9.81 * self.options.mass

    def __call__(self, x):
        *_, last = x
        return [self.gains["k"][1] * last * self.weight]


class Heavier(Plant):
    def __call__(self, x):
        table = np.interp(x[0], [-1, 0, 0.5], [2, 0, 1])
        return super().__call__(x) + [table, np.sinc(x[1]), np.max(x)]


TRACEABLE = [elementary, with_arrays, with_branches, Heavier(), functools.partial(np.dot, MIX)]


def check_the_tape(function):
    traced = Differentiable(lambda x, _: function(x), "f(x)")
    for x in np.random.default_rng(0).normal(size=(6, 3)):
        expected = np.vstack([np.ravel(function(x)), numerical_jacobian(function, x).T])
        assert_allclose(traced.linearised(x, NOTHING), expected, rtol=1e-6, atol=1e-8)
        assert traced.note == ""
        yield traced.tape(), x, expected


@pytest.mark.parametrize("function", TRACEABLE)
def test_a_tape_gives_the_values_and_the_jacobian(function):
    for tape, x, expected in check_the_tape(function):
        assert_allclose(linearised(tape, x, NOTHING), expected, rtol=1e-6, atol=1e-8)
        assert_allclose(values_of(tape, x[None], NOTHING), expected[:1], rtol=1e-9)


def test_a_tape_refuses_a_branch_that_it_has_not_seen():
    traced = Differentiable(lambda x, _: with_branches(x), "f(x)")
    traced(np.zeros(3), NOTHING)
    assert np.isnan(linearised(traced.tape(), np.ones(3), NOTHING)).all()


def test_whatever_a_function_reads_may_change(monkeypatch):
    plant, weights, offset = Plant(), np.ones(2), 0.0

    def function(x, _):
        return GAIN * plant(x)[0] * weights[1] + offset

    def rebind():
        nonlocal offset
        offset = 7.0

    for change in (
        rebind,
        lambda: monkeypatch.setitem(globals(), "GAIN", 5.0),
        lambda: weights.fill(3.0),
        lambda: setattr(plant.options, "mass", 4.0),
        lambda: plant.gains["k"].reverse(),
    ):
        traced, x = Differentiable(function, "f(x)"), np.ones(1)
        before = traced(x, NOTHING)
        assert traced.tape() is not None
        change()
        assert traced.tape() is None
        assert traced(x, NOTHING) == pytest.approx(function(x, None)) != before


def impure_functions():
    calls, out, state = [], np.zeros(1), SimpleNamespace(last=None)

    def counts(x):
        calls.append(1)
        return 2 * x

    def reuses_its_output(x):
        out[:] = 2 * x
        return out

    def remembers(x):
        state.last = x
        return 2 * x

    def swallows_errors(x):
        try:
            return 2 * x + 0 * random.random()
        except Exception:
            return x

    def asks_the_type(x):
        return 2 * x if x.dtype == np.dtype("d") else x

    return [counts, reuses_its_output, remembers, swallows_errors, asks_the_type]


@pytest.mark.parametrize(
    "function", [*impure_functions(), lambda x: 2 * x + np.random.normal(0, 0)]
)
def test_what_cannot_be_traced_is_called_with_a_note(function):
    traced = Differentiable(lambda x, _: function(x), "f(x)")
    assert_allclose(traced.linearised(np.array([3.0]), NOTHING), [[6], [2]])
    assert traced.tape() is None
    assert traced.note.startswith("f(x) runs as plain Python")


def test_the_note_is_logged_once_speed_matters(caplog):
    traced = Differentiable(lambda x, _: np.unwrap(x), "f(x)")
    with caplog.at_level(logging.WARNING):
        for _ in range(1100):
            traced(np.ones(1), NOTHING)
    assert [record.message.endswith("it uses numpy.unwrap") for record in caplog.records] == [True]


def test_where_the_arithmetic_fails_the_function_itself_decides():
    traced = Differentiable(lambda x, _: [x[0] * math.hypot(*x), math.sqrt(x[0] + 1)], "f(x)")
    traced(np.ones(2), NOTHING)
    assert_allclose(traced.linearised(np.zeros(2), NOTHING), [[0, 1], [0, 0.5], [0, 0]], atol=1e-6)
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        traced(np.array([-2.0, 0.0]), NOTHING)


def test_remembered_steps_follow_the_function_into_other_scales():
    calls, slopes = [], Slopes()

    def function(x):
        calls.append(1)
        return [
            np.linalg.norm(x[:2] - BEACON),
            1 / x[2],
            math.atan2(math.sin(x[3]), math.cos(x[3])),
        ]

    for x in [*(BEACON + [3, 4]), 1, 0], [0, 0, 4.7e-6, 1], [*(BEACON + [3, 4]), 1e3, math.pi]:
        offset = x[:2] - BEACON
        expected = np.zeros((3, 4))
        expected[0, :2], expected[1, 2] = offset / np.linalg.norm(offset), -1 / x[2] ** 2
        expected[2, 3] = 1
        for _ in range(2):
            assert_allclose(slopes(function, x), expected, rtol=1e-5)
    slopes(function, [*(BEACON + [3, 4]), 2, 0.5])
    calls.clear()
    for k in range(50):
        slopes(function, [*(BEACON + [3 - 0.05 * k, 4]), 2 + 0.01 * k, 0.02 * k])
    assert len(calls) == 50 * 9


def test_a_function_that_catches_an_exception_gives_what_python_gives():
    def function(x, _):
        try:
            return [min(1.0, math.exp(x[0]))]
        except OverflowError:
            return [-1.0]

    traced = Differentiable(function, "f(x)")
    assert [traced(np.array([x]), NOTHING)[0] for x in (1.0, 1000.0)] == [1.0, -1.0]
    assert traced.tape() is None and "try or with in function" in traced.note


@pytest.mark.parametrize("part", ["__code__", "__defaults__", "__kwdefaults__"])
def test_a_function_itself_may_change(part):
    def function(x, _, gain=2.0, *, offset=0.0):
        return gain * x + offset

    def other(x, _, gain=3.0, *, offset=1.0):
        return gain * x * x + offset

    traced, x = Differentiable(function, "f(x)"), np.array([5.0])
    assert traced(x, NOTHING) == 10.0
    setattr(function, part, getattr(other, part))
    assert traced(x, NOTHING) == function(x, None) != 10.0
