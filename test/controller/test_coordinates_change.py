"""The safety rules for coordinates that change, in closed loops."""

import pytest
from closed_loop import Loop, arcs, goal, waypoints
from safety_loops import (
    QUICK_CAR,
    changed,
    send_trajectory,
    silence,
    standing_car,
    stays_put,
    stops_within,
    under_way,
    without_pose,
)

from kalman_ros.controller import Mode
from kalman_ros.simulation import messages


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: setattr(m.pose.pose.position, "y", 0.6), "jumped by 0.6"),
        (lambda m: setattr(m.pose.pose, "orientation", messages.quaternion((0, 0, 1))), "yaw has"),
        (lambda m: setattr(m.header, "frame_id", "map"), "changed from odom to map"),
    ],
)
def test_after_a_jump_the_rover_waits_for_a_new_goal(change, words):
    loop = under_way()
    loop.link = changed(change)
    stops_within(loop, 0.04, words)
    stays_put(loop)
    if "jumped" in loop.controller.problem:
        loop.drive(goal(2.0), 0.1)
        assert "the goal from before odom moved" in loop.controller.problem
    loop.drive(goal(3.0), 0.1)
    assert loop.mode is Mode.IN_CONTROL


def test_a_jump_of_the_goals_frame_ends_the_goal():
    loop = under_way()
    loop.controller.frames.add("map", "odom", (0, 0, 0), (0, 0, 0, 1))
    loop.drive(goal(2.0, frame="map"), 0.2)
    loop.controller.frames.add("map", "odom", (0, 0.8, 0), (0, 0, 0, 1))
    stops_within(loop, 0.04, "the frame map has jumped")


def test_a_restart_of_the_filter_ends_the_goal_even_if_the_pose_hardly_moves():
    loop = Loop("rover")
    loop.run(0.4)
    loop.drive(goal(2.0), 0.5)
    loop.restart_filter()
    stops_within(loop, 0.2, "the filter was reset")
    stays_put(loop)


@pytest.mark.parametrize("datum", [None, [50, 15, 200]])
def test_a_stream_of_points_goes_on_after_a_restart_only_if_the_map_has_stayed(datum):
    sim = QUICK_CAR | {"car.period": 80.0, "gps.noise": 0.1, "imu.rate": 25}
    loop = Loop("car", sim, {"datum": datum}, {"frequency": 12.5})
    loop.run(4.0)
    loop.restart_filter()
    loop.run(1.0, until=lambda: not loop.mode.drives)
    loop.run(4.0, until=lambda: loop.mode.drives)
    assert loop.mode.drives == bool(datum)
    if not datum:
        assert "waits for a new reference" in loop.controller.problem
        loop.controller.set_enabled(True, loop.now)
        loop.run(4.0, until=lambda: loop.mode.drives)
        assert loop.mode.drives


def test_a_car_whose_filter_lost_the_heading_in_a_silence_does_not_set_off_by_itself():
    loop = Loop("car", QUICK_CAR | silence(3.0, "imu", "gps", "wheels", seconds=4.0))
    loop.sense = without_pose
    loop.run(6.0)
    stays_put(loop, 6.0)
    assert "has lost its heading" in loop.controller.problem
    loop.controller.set_enabled(True, loop.now)
    loop.run(4.0, until=lambda: loop.mode.drives)
    assert "does not know its heading" in loop.controller.problem


def test_a_rover_that_lost_its_heading_in_a_curve_does_not_go_on():
    loop = Loop("rover", silence(3.0, "imu", "wheels", seconds=3.0))
    loop.sense = without_pose
    loop.run(0.4)
    loop.drive(waypoints(arcs((4.0, 1.2))))
    stays_put(loop, 3.0)
    assert abs(loop.estimate[2] - loop.plant.state[2]) > 0.3
    assert "has lost its heading" in loop.controller.problem
    loop.drive(goal(3.0), 0.1)
    assert loop.mode is Mode.IN_CONTROL


def test_a_rover_is_not_called_in_control_until_its_filter_has_found_the_heading():
    sim = {"gps.rate": 5, "gps.noise": 0.03, "initial_state": [0, 0, 2.5, 0, 0]}
    loop = Loop("rover", sim, {"sensors.gps.enabled": True})
    loop.run(1.0)
    loop.drive(goal(8.0), 0.5)
    assert loop.mode is Mode.NOT_CLOSING
    assert "does not know its heading" in loop.controller.problem
    loop.run(15.0, until=lambda: loop.mode is Mode.IN_CONTROL)
    assert loop.mode is Mode.IN_CONTROL
    assert loop.estimate[2] == pytest.approx(loop.plant.state[2], abs=0.3)


def test_a_reset_drops_a_trajectory_too():
    loop = standing_car()
    send_trajectory(loop, [(2 * t, 0) for t in range(20)])
    loop.run(2.0)
    loop.controller.receive_reset(loop.now, loop.now)
    stops_within(loop, 0.1, "the filter was reset")
    stays_put(loop)


def test_after_a_jump_a_stream_of_points_is_new_once_it_has_paused():
    loop = standing_car()

    def stream():
        point = messages.joint_state(loop.now, ["x"], [20.0])
        return loop.controller.receive_reference(point, loop.now)

    assert not stream()
    loop.run(0.1)
    loop.plant.push(0, 10.0)
    stops_within(loop, 0.1, "jumped by 10")
    assert "before the estimate jumped" in stream()
    stays_put(loop, 1.1)
    assert not stream()
    loop.run(0.1)
    assert loop.mode.drives


def test_a_clock_that_jumps_back_ends_the_goal():
    loop = under_way()
    loop.world.epoch -= 2.5
    loop.run(until=lambda: True)
    stops_within(loop, 0.04, "the clock has jumped back")
    stays_put(loop)
