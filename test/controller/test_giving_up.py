"""A robot that is not getting there, or is told to stop. Signals are in test/nodes."""

import pytest
from closed_loop import Loop, goal, waypoints
from safety_loops import send_trajectory, standing_car, stays_put, stops_within, under_way

from kalman_ros.controller import Mode
from kalman_ros.simulation import messages


def test_a_trajectory_that_ends_or_is_cancelled_brings_the_safe_command():
    loop = standing_car(**{"reference.timeout": 0.5})
    send_trajectory(loop, [(0, 0), (1, 0)])
    loop.run(1.0)
    stops_within(loop, 0.7, "has ended")
    send_trajectory(loop, [(1, 0), (9, 0)])
    loop.run(0.3)
    send_trajectory(loop, [])
    stops_within(loop, 0.1, "no reference")


def test_a_set_point_beside_a_car_is_not_called_in_control():
    loop = standing_car()
    loop.controller.receive_reference(messages.joint_state(0.0, ["x", "y"], [0, 5]), loop.now)
    loop.run(1.0)
    assert Mode.IN_CONTROL not in loop.modes
    assert "no input moves y" in loop.controller.problem


def test_a_car_that_is_held_up_says_so_and_gives_up():
    loop = standing_car(**{"reference.type": "Path", "path.patience": 3.0})
    loop.motors = lambda command: 0.0 * command
    loop.drive(goal(9.0), 2.5)
    assert (loop.mode, "held up" in loop.controller.problem) == (Mode.NOT_CLOSING, True)
    stops_within(loop, 1.0, "given up after 3 s")


@pytest.mark.parametrize(("gains", "words"), [([-1, 1], "left its path"), ([1, -1], "no nearer")])
def test_without_the_watch_a_base_that_is_wired_backwards_loses_its_goal(gains, words):
    loop = Loop("rover", {"rover.gains": gains}, lqg={"watch.enabled": False}, perfect=True)
    loop.run(0.1)
    loop.send(waypoints([0, 2 + 0.2j]))
    stops_within(loop, 8.0, words)
    assert abs(complex(*loop.plant.state[:2])) < 1.1


def test_a_car_that_stops_beside_its_goal_does_not_say_that_it_has_arrived():
    loop = standing_car(**{"reference.type": "Path"})
    loop.drive(goal(4.0), 2.5)
    loop.plant.push(1, 1.0)
    loop.controller._estimate._pose = None  # a skid, and not a jump of the frame
    stops_within(loop, 8.0, "cannot get nearer")


def test_the_service_stops_the_rover_and_starts_it_again():
    loop = under_way()
    loop.apply(loop.controller.set_enabled(False, loop.now))
    stays_put(loop)
    assert loop.commands[-1][0] < loop.now - 0.9
    loop.controller.set_enabled(True, loop.now)
    loop.run(0.1)
    assert loop.commands[-1][1][0] == pytest.approx(0.1, abs=0.08)  # from rest, within the rate


def test_a_suspension_stops_the_rover_and_does_not_end_its_goal():
    loop = under_way()
    loop.apply(loop.controller.set_suspended(True, loop.now))
    assert "suspended" in loop.controller.problem
    assert not loop.commands[-1][1].any()
    stays_put(loop, 3.0)
    loop.controller.set_suspended(False, loop.now)
    loop.run(10.0, until=lambda: not loop.mode.drives)
    assert loop.modes[-3:] == [Mode.STOPPED, Mode.IN_CONTROL, Mode.ARRIVED]


def test_a_model_that_raises_stops_the_rover(monkeypatch):
    loop = under_way()
    monkeypatch.setattr(loop.controller.settings.dynamics, "step", lambda *_: 1 / 0)
    stops_within(loop, 0.04, "no command can be computed")
    stays_put(loop)
