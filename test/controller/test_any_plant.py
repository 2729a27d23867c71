"""Integral action, rate limits, delay and margins, against simulation and python-control."""

import math
from collections import deque

import numpy as np
import pytest
from references import control

from kalman_ros.check._controller import examine_controller
from kalman_ros.cli import main
from kalman_ros.control import sampled_lqr
from kalman_ros.controller import Controller, LqgSettings, Mode, linearise, loop_margins
from kalman_ros.controller._reference import Target
from kalman_ros.named_state import StateSettings
from kalman_ros.nodes import share_path
from kalman_ros.parameters import parse
from kalman_ros.simulation import messages
from kalman_ros.systems import Discretiser, StateSpace

PLANT = {"states": ["p", "v"], "inputs": ["f"], "A": "0 1; 0 0", "B": "0; 1"}
MASS = PLANT | {"frequency": 10, "set_point": [1, 0]}
UNSTABLE = MASS | {"A": "0 1; 2 0"}
INTEGRAL = {"integral.states": ["p"]}


def run(options, seconds, *, load=0.0, delay=0.0, gain=1.0):
    """Return the controller, and the position and the command at each tick."""
    controller = Controller(parse(LqgSettings, options))
    model, x, rows = controller.settings.dynamics, np.zeros(2), []
    on_their_way = deque([np.zeros(1)] * round(delay * 10))
    for time in 1.0 + np.arange(round(seconds * 10)) / 10:
        controller.receive_estimate(messages.joint_state(time, model.states, x), time)
        on_their_way.append(controller.wake(time).input)
        rows.append((x[0], on_their_way[-1][0]))
        x = model.step(x, gain * on_their_way.popleft() + load, 0.1)
    return controller, *np.array(rows).T


def margins_of(options):
    settings, rest = parse(LqgSettings, options), Target(np.zeros(2), np.zeros(1))
    K = sampled_lqr(linearise(settings, rest), *settings.weights()[:2], 0.1).K
    plant = StateSpace(settings.dynamics.A, settings.dynamics.B)
    return loop_margins(settings, plant, K)[0], plant, K


@pytest.mark.parametrize("delay", [0.0, 0.5])
def test_a_constant_load_leaves_no_offset_with_integral_action(delay):
    options = MASS | {"actuator_delay": delay}
    controller, p, _ = run(options, 20, load=-0.5, delay=delay)
    assert p[-1] < 0.6
    assert "the error of p" in controller.problem
    controller, p, _ = run(options | INTEGRAL, 25, load=-0.5, delay=delay)
    assert p[-1] == pytest.approx(1.0, abs=1e-4)
    assert controller.status.mode is Mode.IN_CONTROL


def test_the_integral_does_not_wind_up_at_a_limit():
    # With drag 1 the limit allows 0.5 m/s, so the command is saturated for 20 s.
    options = MASS | INTEGRAL | {"A": "0 1; 0 -1", "set_point": [10, 0], "input_max": 0.5}
    _, p, u = run(options, 40)
    assert (u[:150] == 0.5).all()
    assert (p.max(), p[-1]) == pytest.approx((10.0, 10.0), abs=0.3)


def test_the_command_changes_no_faster_than_its_limit():
    _, p, u = run(MASS | INTEGRAL | {"input_rate_max": 1.0}, 25)
    assert np.abs(np.diff(u, prepend=0.0)).max() == pytest.approx(0.1)
    assert p[-1] == pytest.approx(1.0, abs=1e-3)


def test_a_known_delay_only_shifts_the_response():
    _, prompt, _ = run(MASS, 5)
    _, late, _ = run(MASS | {"actuator_delay": 1.0}, 6, delay=1.0)
    assert late[10:] == pytest.approx(prompt, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "words"), [({}, "keeps growing"), ({"input_max": 3}, "command at its limit")]
)
def test_a_loop_that_runs_away_is_not_called_in_control(options, words):
    assert words in run(UNSTABLE | options, 8, gain=-1.0)[0].problem


def test_the_margins_are_python_controls():
    margins, plant, K = margins_of(UNSTABLE)
    Phi, Psi, _ = Discretiser(plant)(0.1)
    _, phase, _, _, crossover, _ = control.stability_margins(control.ss(Phi, Psi, K, 0, 0.1))
    assert math.degrees(margins.phase) == pytest.approx(phase, rel=1e-3)
    assert margins.delay == pytest.approx(math.radians(phase) / crossover, rel=1e-3)
    for gain in margins[:2]:
        assert np.abs(np.linalg.eigvals(Phi - gain * Psi @ K)).max() == pytest.approx(1, abs=1e-4)


def test_the_running_loop_turns_unstable_at_its_margins():
    options = UNSTABLE | INTEGRAL | {"actuator_delay": 0.2}
    margins, _, _ = margins_of(options)

    def grows(gain=1.0, delay=0.0):
        errors = np.abs(run(options, 20, gain=gain, delay=0.2 + delay)[1] - 1.0)
        return errors[-70:].max() > errors[-140:-70].max()

    low, high, ticks = margins.lowest_gain, margins.highest_gain, math.floor(margins.delay * 10)
    assert [grows(g) for g in (0.97 * low, 1.03 * low)] == [True, False]
    assert [grows(g) for g in (0.97 * high, 1.03 * high)] == [False, True]
    assert [grows(delay=n / 10) for n in (ticks, ticks + 1)] == [False, True]


def report(plant, lqg, filter):
    sensor = {"topic": "y", "type": "JointState", "states": ["p"], "R": 1000.0, "rate": 1000.0}
    estimator = parse(StateSettings, plant | {"sensors": {"y": sensor}} | filter)
    found = examine_controller(parse(LqgSettings, plant | lqg), estimator)
    return "\n".join(found.lines), [finding.code for finding in found.findings]


def test_check_shows_how_a_filter_eats_the_margins_of_doyles_example():
    # With both weights 60, both gains are 2 + sqrt(4 + 60) = 10 in each entry.
    A, B, C, K = np.array([[1, 1], [0, 1]]), np.c_[[0, 1]], np.eye(1, 2), np.full((1, 2), 10)
    loop = control.ss(A - B @ K - K.T @ C, K.T, K, 0) * control.ss(A, B, C, 0)
    gains, phases, _, _, crossovers, _ = control.stability_margins(loop, returnall=True)
    plant, weight = PLANT | {"A": "1 1; 0 1"}, "60 60; 60 60"
    text, codes = report(plant, {"Q": weight, "frequency": 1000}, {"W": weight})
    assert f"with the filter:\n  f: gain margin x{gains[1]:.2f} to x{gains[0]:.2f}," in text
    assert f"{-phases[0]:.1f} deg, bears {np.radians(phases[1]) / crossovers[1]:.3f} s" in text
    assert codes == ["thin_margins"]


def test_the_check_command_closes_the_loop_through_the_files_filter(capsys):
    assert main(["check", str(share_path("config", "pendulum.yaml"))]) == 0
    assert "Margins, with the filter:\n    force: gain margin" in capsys.readouterr().out


def test_check_tells_of_a_filter_that_does_not_know_the_delay_or_the_load():
    _, codes = report(PLANT, INTEGRAL | {"actuator_delay": 0.05}, {"W": 1})
    assert codes == ["delays_differ", "biased_filter"]
    _, codes = report(PLANT, {}, {"W": 1, "B": "0; -1"})
    assert codes == ["unstable_loop"]
