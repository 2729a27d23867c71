"""Goals and paths in a closed loop, on bases that the controller is not told about."""

import cmath
import math

import numpy as np
import pytest
from closed_loop import Loop, arcs, distances, goal, waypoints
from rover_faults import navfn, sluggish

from kalman_ros.common import wrap
from kalman_ros.controller import Mode

BEND = 1.0 / 0.6
S_CURVE = arcs((math.pi / BEND, BEND), (math.pi / BEND, -BEND))
ROAD = arcs((3, 0), (5, 0.2), (3, 0), step=0.25)
CAR = {"reference.type": "Path", "reference.timeout": None, "frequency": 10}


def base(lag, delay, speed, turn, pull):
    flaws = {"rover.delay": delay, "rover.gains": [speed, turn], "rover.pull": pull}
    return flaws | {"model_parameters.lag": lag}


HASTY, WEAK = base(0.3, 0.1, 1.2, 0.8, 0.2), base(0.3, 0.1, 0.8, 0.8, -0.2)
TWITCHY = base(0.1, 0.0, 0.8, 1.2, 0.2)


def rover(sim=HASTY, lqg=None, perfect=True):
    loop = Loop("rover", sim, lqg=lqg, perfect=perfect)
    loop.run(0.2 if perfect else 1.0)
    return loop


def car(**lqg):
    loop = Loop("car", {"initial_state": 0.0}, lqg=CAR | lqg, perfect=True)
    loop.run(0.2)
    return loop


def track(loop):
    run = loop.columns()
    return run["est_x"] + 1j * run["est_y"]


def assert_at(loop, place, yaw=None, within=0.05):
    assert loop.mode is Mode.ARRIVED
    assert abs(track(loop)[-1] - place) <= within
    assert yaw is None or abs(wrap(loop.estimate[2] - yaw)) <= 0.05


def assert_within_limits(loop):
    times, inputs = loop.sent()
    assert (np.abs(inputs) <= (0.5, 1.5)).all()
    assert (np.abs(np.diff(inputs, axis=0)) / np.diff(times)[:, None] <= (1.0001, 4.0001)).all()


@pytest.mark.parametrize(
    ("sim", "place", "yaw"),
    [(WEAK, -3, 0), (HASTY, 1.5j, -2), (TWITCHY, 0.1j, 0), (HASTY, 0, 3), (WEAK, -0.2, 0)],
)
def test_a_goal_is_reached_and_the_rover_then_stands_still(sim, place, yaw):
    loop = rover(sim)
    assert loop.drive(goal(place, yaw)) <= 20.0
    sent = len(loop.commands)
    loop.run(1.0)
    assert_at(loop, place, yaw)
    assert not any(u.any() for _, u in loop.commands[sent:])
    assert loop.commands[-1][0] < loop.now - 0.4  # the topic is left to others
    assert Mode.NOT_CLOSING not in loop.modes
    assert_within_limits(loop)


@pytest.mark.parametrize(("sim", "perfect"), [(HASTY, False), (WEAK, True), (TWITCHY, True)])
def test_tight_curves_are_followed_closely_and_briskly(sim, perfect):
    loop = rover(sim, perfect=perfect)
    assert np.abs(np.diff(S_CURVE)).sum() / loop.drive(waypoints(S_CURVE)) >= 0.3
    assert distances(track(loop), S_CURVE).max() <= (0.03 if perfect else 0.1)
    assert_at(loop, S_CURVE[-1])
    assert_within_limits(loop)


def test_the_published_times_respect_the_limits():
    loop = rover()
    loop.send(waypoints(S_CURVE))
    frame, table = loop.controller.law.timetable
    times, x, y, yaw = table.T
    speeds = np.hypot(np.diff(x), np.diff(y)) / np.diff(times)
    assert (frame, times[0]) == ("odom", loop.now)
    assert 0.4 < speeds.max() <= 0.5
    assert np.abs(np.diff(speeds) / np.diff((times[1:] + times[:-1]) / 2)).max() <= 1.0
    assert np.abs(np.diff(yaw) / np.diff(times)).max() <= 1.5


def test_a_sharp_corner_is_turned_on_the_spot_and_a_loop_is_driven_whole():
    loop, corners = rover(), np.array([0, 0.6, 0.6j, 0])
    loop.drive(waypoints(corners))
    assert distances(track(loop), corners).max() < 0.05
    assert np.abs(track(loop)[:, None] - corners).min(axis=0).max() < 0.05
    assert_at(loop, 0)


@pytest.mark.parametrize(("lqg", "reverses"), [({}, True), ({"path.max_reverse_speed": 0}, False)])
def test_orientations_that_point_backwards_ask_for_reverse(lqg, reverses):
    loop = rover(lqg=lqg)
    loop.drive(waypoints(np.linspace(0, -0.6, 13), yaws=1e-3))
    assert (loop.columns()["true_speed"].min() < -0.2) == reverses
    assert_at(loop, -0.6, 0.0)


def test_a_new_goal_takes_over_smoothly_and_an_empty_path_stops():
    loop = rover()
    loop.drive(goal(3), 2.0)
    loop.drive(goal(3 + 1j), 2.0)
    assert loop.columns()["true_speed"][-50:].min() > 0.1
    assert_within_limits(loop)
    assert loop.drive(waypoints([])) < 0.05
    assert (loop.mode, *loop.commands[-1][1]) == (Mode.IDLE, 0.0, 0.0)


def test_a_planner_that_sends_the_rest_of_its_path_each_second_slows_nothing():
    loop = rover()
    for _ in range(12):
        rest = S_CURVE[np.abs(S_CURVE - track(loop)[-1]).argmin() :]
        loop.drive(waypoints(rest if len(rest) > 2 else S_CURVE[-3:]), 1.0)
    assert distances(track(loop), S_CURVE).max() < 0.05
    assert_at(loop, S_CURVE[-1])


def test_a_goal_follows_its_frame_and_one_in_base_link_stays_put():
    loop = rover()
    quarter_turn = (0, 0, math.sin(math.pi / 4), math.cos(math.pi / 4))
    loop.controller.frames.add("map", "odom", (10, 0, 0), quarter_turn)
    loop.drive(goal(10 + 0.5j, math.pi / 2, "map"), 1.0)
    loop.controller.frames.add("map", "odom", (10, -0.2, 0), quarter_turn)
    loop.run(10.0, until=lambda: not loop.mode.drives)
    assert_at(loop, 0.7, 0.0)

    loop.controller.frames.add("odom", "base_link", (0.7, 0, 0), (0, 0, 0, 1))
    loop.drive(goal(0.4, 0.0, "base_link"), 0.5)
    loop.controller.frames.add("odom", "base_link", (0.8, 0, 0), (0, 0, 0, 1))
    loop.run(10.0, until=lambda: not loop.mode.drives)
    assert_at(loop, 1.1, 0.0)


def test_a_goal_with_a_zero_quaternion_takes_any_heading():
    loop = rover()
    loop.drive(goal(0.6j)._replace(orientations=np.zeros((1, 4))))
    assert_at(loop, 0.6j)
    assert loop.estimate[2] == pytest.approx(math.pi / 2, abs=0.3)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (goal(math.nan), "not finite"),
        (waypoints([0, 1, 2], [0, math.nan, 0]), "not finite (NaN or infinity) in pose 1"),
        (goal(1, frame="moon"), "TF does not link its frame 'moon'"),
        (goal(1e6), "too far"),
        (goal(1e300), "too far"),
        (waypoints(np.arange(2000) % 2), "sharp corners"),
    ],
)
def test_bad_input_gets_a_warning_and_no_motion(bad, words):
    loop = rover()
    loop.send(bad)
    loop.run(1.2)
    (warning,) = loop.controller.warnings
    assert words in warning
    assert words in str(loop.controller.status)
    assert not loop.commands


def test_a_route_goes_on_after_bad_input():
    loop = rover()
    loop.drive(goal(0.6), 1.0)
    loop.drive(goal(math.nan), 0.1)
    assert str(loop.controller.status).startswith("in control: a goal was refused: it holds")
    loop.run(10.0, until=lambda: not loop.mode.drives)
    assert_at(loop, 0.6)
    loop.drive(goal(math.nan))
    assert str(loop.controller.status).startswith("not in control: a goal was refused")


@pytest.mark.parametrize(("start", "end", "yaw"), [(math.pi, -1.0, math.pi), (1.5, 1j, 0.0)])
def test_a_plan_with_a_heading_only_at_its_goal_is_driven_forward_and_ends_in_it(start, end, yaw):
    loop = rover(HASTY | {"initial_state": [0, 0, start, 0, 0]})
    for _ in range(10):  # each second, from the middle of a cell, as Nav2's NavFn plans
        loop.drive(navfn(np.round(20 * track(loop)[-1]) / 20, end, yaw), 1.0)
    assert loop.columns()["true_speed"].min() > -0.05
    assert loop.modes[-2:] == [Mode.IN_CONTROL, Mode.ARRIVED]
    assert_at(loop, end, yaw)


@pytest.mark.parametrize(
    ("path", "end", "yaw"),
    [
        (waypoints([0.4j], 1.0), 0.4j, 1.0),
        (waypoints([0, 0], np.array([0, 2.0])), 0, 2.0),
        (waypoints([0, 0.3, 0.3, 0.3 - 1e-9, 0.6, 0.6], 0.01), 0.6, 0.01),
        (waypoints([0, 0.5, 0.5, 0.2], 0.01), 0.2, 0.01),
    ],
    ids=["one pose", "a turn", "a join", "a cusp"],
)
def test_poses_at_one_place_are_merged(path, end, yaw):
    loop = rover()
    assert loop.drive(path) < 5.5
    assert_at(loop, end, yaw)


def test_a_base_that_accelerates_four_times_slower_than_configured_arrives_in_good_time():
    loop = rover()
    sluggish(loop, 0.25)
    assert loop.drive(goal(2j, 0.0)) < 16.0
    assert track(loop).imag.max() < 2.05
    assert Mode.NOT_CLOSING not in loop.modes
    assert_at(loop, 2j, 0.0)


@pytest.mark.parametrize("gains", [(0.5, 2.0), (1.8, -1.0)])
def test_the_gains_that_identify_finds_are_steered_and_watched_by(gains):
    model = dict(zip(("linear_gain", "angular_gain"), gains, strict=True))
    loop, path = rover(base(0.2, 0.05, *gains, 0.0), {"model_parameters": model}), S_CURVE[:40]
    loop.drive(waypoints(path))
    assert_at(loop, path[-1])
    assert_within_limits(loop)
    assert distances(track(loop), path).max() < 0.01
    assert loop.columns()["true_speed"].max() < 0.51


def test_a_turn_on_the_spot_is_no_repeated_point():
    loop = rover()
    loop.drive(waypoints([0, 0.3, 0.3, 0.3 + 0.3j], np.array([0, 0, 1, 1]) * math.pi / 2))
    assert not loop.controller.warnings
    assert_at(loop, 0.3 + 0.3j, math.pi / 2)


def test_the_car_drives_a_path_and_backs_along_it():
    loop, yaws = car(**{"path.max_reverse_speed": 2.0}), np.angle(np.gradient(ROAD))
    loop.drive(waypoints(np.append(ROAD, ROAD[-2::-1]), np.append(yaws, yaws[-2::-1])))
    assert distances(track(loop), ROAD).max() < 0.15
    assert np.abs(track(loop) - ROAD[-1]).min() < 0.3
    assert_at(loop, 0, within=0.3)
    loop.run(1.0)
    assert loop.plant.state[3] == 0.0


def test_the_car_reaches_a_goal_beside_it():
    loop = car()
    loop.drive(goal(5j))
    assert_at(loop, 5j, 0.0, within=0.3)


def test_the_car_refuses_a_path_that_is_too_tight_and_names_the_place():
    loop = car()
    loop.drive(waypoints([0, 10, 10 + cmath.rect(10, 1.5)]))
    assert "too tight at x = 9.8" in loop.controller.warnings[0]
    assert not loop.commands
