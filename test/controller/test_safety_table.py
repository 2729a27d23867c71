"""Each row of the safety table in docs/control.md, in a closed loop. Signals are in test/nodes."""

import copy
import math
from types import SimpleNamespace

import numpy as np
import pytest
from closed_loop import Loop, arcs, goal, waypoints

from kalman_ros.common import wrap
from kalman_ros.controller import Mode
from kalman_ros.simulation import messages

BRAKE = [-4.0, 0.0]
QUICK_CAR = {"car.parked": 0.0, "car.ramp": 2.0, "frequency": 25, "imu.rate": 50}
BY_NAME = {"estimate.type": "JointState", "estimate.frame": None}
BICYCLE = {"model": "bicycle", "datum": [50, 15, 200], "initial_covariance": 0.01}
BICYCLE["initial_state"] = [0, 0, 0.785, 0]


def silence(start, *sensors, seconds=100.0):
    return {f"{sensor}.dropouts": [start, seconds] for sensor in sensors}


def without_pose(topic, message):
    """The pose of wheel odometry would tell the filter what happened in a silence."""
    if topic == "wheel/odom":
        message.pose.pose.position.x = message.pose.pose.position.y = 0.0
        message.pose.pose.orientation.z, message.pose.pose.orientation.w = 0.0, 1.0
    return message


def under_way(sim=None, lqg=None, filter=None, perfect=True):
    """Return a rover at full speed, 2 s after the start."""
    loop = Loop("rover", sim, filter, lqg, perfect=perfect)
    loop.run(0.4)
    loop.drive(goal(2.0), 1.6)
    assert loop.mode is Mode.IN_CONTROL
    assert loop.plant.state[3] > 0.3
    return loop


def stops_within(loop, seconds, words):
    loop.run(seconds, until=lambda: not loop.mode.drives)
    assert words in loop.controller.problem
    assert list(loop.commands[-1][1]) == list(loop.controller.safe.input)


def stays_put(loop, seconds=1.5):
    sent = len(loop.commands)
    loop.run(seconds)
    assert all((u == loop.controller.safe.input).all() for _, u in loop.commands[sent:])
    assert abs(loop.plant.state[3]) < 0.01


def changed(change):
    def link(message):
        change(message)
        return message

    return link


@pytest.mark.parametrize(
    ("name", "sim", "filter", "lqg"),
    [
        ("car", QUICK_CAR | silence(2, "imu", "gps", "wheels"), {}, {}),
        ("car", QUICK_CAR | silence(2, "imu", "gps", "wheels") | BY_NAME, BICYCLE, BY_NAME),
        ("pendulum", silence(2, "sensors.encoders"), {}, {}),
    ],
)
def test_silent_sensors_bring_the_safe_command_within_a_second(name, sim, filter, lqg):
    loop = Loop(name, sim, filter, lqg)
    loop.run(2.0)
    assert loop.mode.drives
    stops_within(loop, 1.0, "no sensor left")
    if name == "car":
        stays_put(loop, 2.0)


def test_a_slow_sensor_gets_three_of_its_periods():
    sim = {"frequency": 10, "timer.delays": [0.0], "sensors.encoder.rate": 1.0}
    lqg = {"frequency": 10, "estimate.timeout": 0.5}
    loop = Loop("jitter", sim | silence(4.5, "sensors.encoder"), lqg=lqg)
    loop.run(6.0)
    assert loop.mode.drives
    stops_within(loop, 1.0, "no sensor left")


def test_a_filter_that_reads_the_commands_does_not_take_the_brake_for_reverse():
    loop = Loop("car", QUICK_CAR | {"imu.rate": 25}, BICYCLE)
    loop.run(1.0)
    loop.controller.receive_reset(loop.now + 0.01, loop.now + 0.01)
    stays_put(loop, 2.0)
    assert abs(loop.estimate[3]) < 0.1


@pytest.mark.parametrize("speed_std", [1.0, 0.05])
def test_a_car_is_stopped_if_an_unsure_estimate_does_not_show_its_throttle(speed_std):
    loop = standing_car(**{"estimate.max_jump": 5.0})

    def lag(message):
        message.twist.twist.linear.x, message.twist.covariance[0] = 0.0, speed_std**2

    loop.link = changed(lag)
    send_trajectory(loop, [(5 * t, 0) for t in range(20)])
    if speed_std < 0.5:  # the car is held up, for all that anybody can tell
        loop.run(2.0)
        assert loop.mode.drives
        return
    stops_within(loop, 1.5, "does not show the speed")
    stays_put(loop, 2.0)
    loop.controller.set_enabled(True, loop.now)
    assert loop.mode.drives


@pytest.mark.parametrize("filter", [{}, {"model": "differential_drive"}])
def test_the_rover_waits_out_a_silence_and_goes_on(filter):
    loop = under_way(silence(2.0, "imu", "wheels", seconds=1.5), filter=filter, perfect=False)
    stops_within(loop, 1.0, "no sensor left")
    loop.run(1.5, until=lambda: loop.mode.drives)
    assert loop.mode is Mode.IN_CONTROL


def test_another_filter_that_predicts_on_without_sensors_is_found_out():
    loop = under_way()
    variance = {"now": 1e-4}

    def grow(message):
        variance["now"] += 1e-4
        message.twist.covariance[[0, 35]] = variance["now"]

    loop.link = changed(grow)
    stops_within(loop, 1.0, "its variance only grows")


def test_a_filter_with_only_its_imu_left_is_not_followed_for_long():
    loop = under_way()
    start = loop.now

    def grow(message):
        message.twist.covariance[0] = (0.5 * (loop.now - start)) ** 2

    loop.link = changed(grow)
    stops_within(loop, 1.5, "check the wheel odometry")
    loop.link = lambda message: message
    stays_put(loop)


def test_a_rover_whose_wheel_odometry_falls_silent_is_stopped_for_good():
    loop = Loop("rover", silence(4.0, "wheels") | {"imu.gyro_noise_density": 1e-4})
    loop.run(2.0)
    loop.drive(goal(4.0), 2.0)
    stops_within(loop, 3.5, "check the wheel odometry")
    stays_put(loop, 5.0)


def test_a_rover_whose_wheel_odometry_never_comes_does_not_get_far():
    loop = Loop("rover", {"wheels.rate": 0.0})
    loop.run(0.2)
    loop.send(goal(9.0))
    stops_within(loop, 1.0, "check the wheel odometry")
    stays_put(loop, 3.0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("wheels", "parked"), [({"wheels.rate": 0.0}, 3.0), (silence(1.0, "wheels"), 4.5)]
)
def test_a_parked_rover_with_only_its_imu_does_not_set_off(wheels, parked, seed):
    loop = Loop("rover", wheels | {"seed": seed})
    loop.run(parked)
    loop.send(goal(9.0))
    stays_put(loop)
    assert "check the wheel odometry" in loop.controller.problem


def test_a_rover_drives_on_through_a_short_silence_of_its_wheel_odometry():
    loop = under_way(silence(2.0, "wheels", seconds=2.0), perfect=False)
    loop.run(10.0, until=lambda: not loop.mode.drives)
    assert loop.modes[-2:] == [Mode.IN_CONTROL, Mode.ARRIVED]


def test_a_large_variance_that_never_changes_stops_nothing():
    loop = Loop("rover", perfect=True)
    loop.link = changed(lambda message: message.twist.covariance.fill(1e3))
    loop.run(0.1)
    loop.drive(goal(0.5))
    assert loop.modes[-2:] == [Mode.IN_CONTROL, Mode.ARRIVED]


def test_a_filter_that_stops_is_answered_within_the_timeout_and_not_waited_for_for_ever():
    loop = under_way(lqg={"path.patience": 2.0})
    loop.link = lambda message: None
    stops_within(loop, 0.5, "stale")
    stays_put(loop, 2.2)
    loop.link = lambda message: message
    stays_put(loop, 0.5)
    assert "waits for a new reference" in loop.controller.problem


def test_an_estimate_that_is_frozen_under_fresh_stamps_is_not_followed():
    loop, first = under_way(), []

    def freeze(message):
        first.append(copy.deepcopy(message.pose))
        message.pose = first[0]

    loop.link = changed(freeze)
    stops_within(loop, 0.5, "frozen")


@pytest.mark.parametrize(
    ("lqg", "change", "words"),
    [
        ({}, lambda m: setattr(m.pose.pose.position, "x", math.nan), "not finite"),
        ({}, lambda m: setattr(m.header.stamp, "sec", 10**9), "use_sim_time"),
        ({"estimate.frame": "odom"}, lambda m: setattr(m.header, "frame_id", "x"), "frame 'x'"),
        ({"estimate.max_yaw_std": 0.5}, lambda m: m.pose.covariance.fill(1.0), "less sure"),
    ],
)
def test_an_unusable_estimate_stops_the_rover_at_once_and_a_good_one_resumes(lqg, change, words):
    loop = under_way(lqg=lqg)
    loop.link = changed(change)
    stops_within(loop, 0.04, words)
    loop.link = lambda message: message
    loop.run(0.04)
    assert loop.mode is Mode.IN_CONTROL


def test_an_estimate_that_comes_and_goes_does_not_make_the_state_flap():
    loop = under_way()
    loop.link = lambda message: message if loop.now % 1.0 < 0.4 else None
    loop.run(5.0)
    assert loop.modes.count(Mode.IN_CONTROL) == 2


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


def test_a_car_that_braked_in_a_silence_gets_an_estimate_that_owns_up_to_its_error():
    loop = Loop("car", QUICK_CAR | silence(6.0, "imu", "gps", "wheels", seconds=2.5))
    loop.run(8.0)
    sigmas = []

    def score(message):
        x, y, yaw, _ = loop.plant.state
        pose, covariance = message.pose.pose, message.pose.covariance
        off = math.hypot(pose.position.x - x, pose.position.y - y)
        turned = wrap(2.0 * math.atan2(pose.orientation.z, pose.orientation.w) - yaw)
        sigmas.append(off / math.sqrt(covariance[0] + covariance[7]))
        sigmas.append(abs(turned) / math.sqrt(covariance[35]))

    loop.link = changed(score)
    loop.run(2.5)
    assert max(sigmas) < 3.0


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


def standing_car(**lqg):
    options = {"reference.timeout": None, "frequency": 10} | lqg
    sim = {"initial_state": 0.0, "frequency": 10}
    loop = Loop("car", sim, lqg=options, perfect=True)
    loop.world._reference_points = list  # the test sends its own
    loop.run(0.1)
    return loop


def send_trajectory(loop, places):
    points = [
        SimpleNamespace(time_from_start=messages.header(t).stamp, positions=xy, velocities=())
        for t, xy in enumerate(places)
    ]
    message = SimpleNamespace(header=messages.header(0.0), joint_names=["x", "y"], points=points)
    assert not loop.controller.receive_reference(message, loop.now)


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


def test_a_trajectory_with_no_yaw_is_driven_forward():
    loop = standing_car()
    send_trajectory(loop, [(0, 2 * t) for t in range(20)])
    loop.run(12.0)
    assert loop.columns()["true_speed"].min() >= 0.0
    assert loop.plant.state == pytest.approx((0, 24, math.pi / 2, 2), abs=0.4)


def test_a_rover_finds_its_turn_rate_from_a_trajectory_of_places():
    lqg = {"reference.type": "JointTrajectory", "linearise_at": "reference", "frequency": 10}
    loop = Loop("rover", {"rover.gains": [1, 1], "rover.pull": 0.0}, lqg=lqg, perfect=True)
    loop.run(0.1)
    send_trajectory(loop, [(math.sin(t / 4), 1 - math.cos(t / 4)) for t in range(20)])
    loop.run(8.0)
    assert loop.plant.state[:2] == pytest.approx((math.sin(2), 1 - math.cos(2)), abs=0.04)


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


def test_a_clock_that_jumps_back_ends_the_goal():
    loop = under_way()
    loop.world.epoch -= 2.5
    loop.run(until=lambda: True)
    stops_within(loop, 0.04, "the clock has jumped back")
    stays_put(loop)


def test_a_model_that_raises_stops_the_rover(monkeypatch):
    loop = under_way()
    monkeypatch.setattr(loop.controller.settings.dynamics, "step", lambda *_: 1 / 0)
    stops_within(loop, 0.04, "no command can be computed")
    stays_put(loop)


def test_commands_stay_finite_and_within_limits_whatever_the_estimate_says():
    loop, random = under_way(lqg={"estimate.max_jump": 1e9}), np.random.default_rng(0)

    def spoil(message):
        twist = message.twist.twist
        twist.linear.x, twist.angular.z = random.normal(size=2) * 10.0 ** random.integers(-2, 300)

    loop.link = changed(spoil)
    for _ in range(40):
        loop.drive(goal(complex(*random.normal(size=2))), 0.08)
    assert (np.abs(list(loop.sent())[1]) <= (0.5, 1.5)).all()
