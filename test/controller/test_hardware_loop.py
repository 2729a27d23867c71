"""Limits on states, references from any message, and new settings while the loop runs."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from closed_loop import Loop, goal
from references import control

from kalman_ros.common import InputError
from kalman_ros.config import load_settings
from kalman_ros.controller import Controller, Mode
from kalman_ros.parameters import Matrix
from kalman_ros.simulation import messages

RAIL = {"states": ["x", "v"], "inputs": ["f"], "A": "0 1; 0 0", "B": "0; 1", "frequency": 50.0}
JOYSTICK = {"type": "geometry_msgs/msg/Twist", "fields": ["linear.x"], "states": ["v"]}
TILT = {"states": ["x"], "max": 0.5}


class Rail:
    """A unit mass, stepped exactly."""

    def __init__(self, **options):
        self.controller = Controller(load_settings("lqg_node", None, RAIL | options))
        self.state, self.now, self.forces = np.zeros(2), 1.0, []

    def run(self, seconds, each=lambda: None, held=None):
        for _ in range(round(seconds * 50)):
            self.now += 0.02
            self.state = self.state if held is None else np.array(held, float)
            each()
            estimate = messages.joint_state(self.now, ["x", "v"], self.state)
            self.controller.receive_estimate(estimate, self.now)
            if (command := self.controller.wake(self.now)) is not None:
                self.forces.append(force := command.input[0])
                self.state = self.state + 0.02 * np.array([self.state[1] + 0.01 * force, force])
        return self.controller.status

    def push_stick(self, value):
        twist = SimpleNamespace(linear=SimpleNamespace(x=value))
        return self.controller.receive_reference(twist, self.now)


def test_outside_its_limits_the_safe_command_stays_until_the_service_is_called():
    rail = Rail(state_limits=TILT, safe_command=0.25)
    assert rail.run(0.1, held=[0.4, 0]).mode is Mode.IN_CONTROL
    assert "x was -0.6, outside -0.5 to 0.5" in rail.run(0.02, held=[-0.6, 0]).reason
    rail.controller.set_enabled(True, rail.now)
    assert rail.run(2.0, held=[0.1, 0]).mode is Mode.HALTED
    assert set(rail.forces[5:]) == {0.25}
    rail.controller.set_enabled(True, rail.now)
    assert rail.run(0.02).mode is Mode.IN_CONTROL


def test_with_a_window_it_arms_itself_when_it_is_stood_up_unless_it_was_stopped():
    rail = Rail(state_limits=TILT | {"arm_within": 0.1})
    for _ in range(2):
        assert "arms itself" in rail.run(1.0, held=[0.3, 0]).reason
        assert rail.run(0.4, held=[0.05, 0]).mode is Mode.HALTED
        assert rail.run(0.2, held=[0.05, 0]).mode is Mode.IN_CONTROL
        assert rail.run(0.02, held=[0.6, 0]).mode is Mode.HALTED
    rail.controller.set_enabled(False, rail.now)
    assert rail.run(1.0, held=[0, 0]).mode is Mode.STOPPED


def test_states_may_be_called_position_and_velocity():
    names = ["position", "velocity"]
    controller = Controller(load_settings("lqg_node", None, RAIL | {"states": names}))
    controller.receive_estimate(messages.joint_state(1.0, names[::-1], [0.0, 2.0]), 1.0)
    assert controller.wake(1.0).input[0] == pytest.approx(-2.0, rel=0.05)


def test_the_limits_of_an_angle_may_span_its_wrap():
    limits = {"states": ["x"], "min": 2.8, "max": 3.5}
    rail = Rail(angles=["x"], set_point=[math.pi, 0], state_limits=limits)
    assert rail.run(0.1, held=[-3.0, 0]).mode is Mode.IN_CONTROL
    assert rail.run(0.1, held=[-2.7, 0]).mode is Mode.HALTED


def test_a_rover_that_leaves_its_limits_drops_its_goal():
    loop = Loop("rover", lqg={"state_limits": TILT}, perfect=True)
    loop.run(0.1)
    loop.drive(goal(2.0))
    loop.drive(goal(0.0), 1.0)
    assert (loop.mode, loop.plant.state[0] < 0.55) == (Mode.HALTED, True)


def test_a_joystick_sets_the_speed_and_its_silence_brings_rest_where_the_mass_is():
    rail = Rail(reference=JOYSTICK | {"scales": 2.0, "carried": ["x"]}, Q=[100, 10])
    rail.state[0] = 7.0
    rail.run(4.0, lambda: rail.push_stick(0.25))
    assert rail.state == pytest.approx((7.0 + 4.0 * 0.5, 0.5), abs=0.02)
    assert "not finite" in rail.push_stick(math.nan)
    assert rail.run(4.0).mode is Mode.IN_CONTROL
    assert rail.state == pytest.approx((7.0 + 4.5 * 0.5, 0.0), abs=0.02)


def test_a_carried_state_does_not_run_away_from_a_plant_that_is_held():
    rail = Rail(reference=JOYSTICK | {"carried": ["x"]}, max_error=[0.2, 9])
    rail.run(3.0, lambda: rail.push_stick(1.0), held=[0, 0])
    rail.run(0.6, held=[0, 0])
    rail.run(10.0)
    assert rail.state[0] == pytest.approx(0.2, abs=0.02)


def test_a_required_joystick_that_falls_silent_brings_the_safe_command():
    rail = Rail(reference=JOYSTICK | {"required": True, "timeout": 0.2})
    assert rail.run(0.2, lambda: rail.push_stick(1.0)).mode is Mode.IN_CONTROL
    assert (rail.run(0.3).mode, rail.forces[-1]) == (Mode.IDLE, 0.0)


@pytest.mark.parametrize("options", [{}, {"horizon": 8.0}])
def test_new_weights_take_over_with_no_jump_and_keep_the_reference(options):
    rail = Rail(**options)
    rail.controller.receive_reference(messages.joint_state(0.0, ["x"], [1.0]), rail.now)
    rail.run(0.1, held=[0, 0])
    rail.controller.adopt(Controller(replace(rail.controller.settings, Q=Matrix.of([100, 1]))))
    rail.run(2.0, held=[0, 0])
    gain = control.lqr([[0, 1], [0, 0]], [[0], [1]], np.diag([100, 1]), 1)[0]
    assert rail.forces[5] == pytest.approx(rail.forces[4])
    assert np.abs(np.diff(rail.forces)).max() < 0.1 * rail.forces[-1]
    assert rail.forces[-1] == pytest.approx(gain[0, 0], rel=0.05)


def test_a_rover_takes_another_speed_on_its_way():
    loop = Loop("rover", perfect=True)
    loop.run(0.1)
    loop.drive(goal(2.0), 2.0)
    settings = loop.controller.settings
    loop.controller.adopt(Controller(replace(settings, path=replace(settings.path, max_speed=0.2))))
    loop.run(3.0)
    assert loop.plant.state[3] == pytest.approx(0.2, abs=0.02)
    loop.run(10.0, until=lambda: not loop.mode.drives)
    assert loop.modes[-2:] == [Mode.IN_CONTROL, Mode.ARRIVED]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"state_limits": {"states": ["x"]}}, "needs both states and max"),
        ({"state_limits": TILT | {"min": 0.7}}, "above its min"),
        ({"state_limits": TILT | {"states": ["y"]}}, "the model has no 'y'"),
        ({"reference.type": "geometry_msgs/msg/Twist"}, "give both reference.fields"),
        ({"reference": JOYSTICK | {"states": ["x", "v"]}}, "its own state for each"),
        ({"array.mix": "1 0; 0 1"}, "array.mix is 2 by 2"),
    ],
)
def test_settings_that_cannot_work_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        Rail(**options)
