"""The safety rules for an estimate that fails, in closed loops."""

import copy
import math

import numpy as np
import pytest
from closed_loop import Loop, goal
from safety_loops import (
    QUICK_CAR,
    changed,
    send_trajectory,
    silence,
    standing_car,
    stays_put,
    stops_within,
    under_way,
)

from kalman_ros.common import wrap
from kalman_ros.controller import Mode

BY_NAME = {"estimate.type": "JointState", "estimate.frame": None}
BICYCLE = {"model": "bicycle", "datum": [50, 15, 200], "initial_covariance": 0.01}
BICYCLE["initial_state"] = [0, 0, 0.785, 0]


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


def test_commands_stay_finite_and_within_limits_whatever_the_estimate_says():
    loop, random = under_way(lqg={"estimate.max_jump": 1e9}), np.random.default_rng(0)

    def spoil(message):
        twist = message.twist.twist
        twist.linear.x, twist.angular.z = random.normal(size=2) * 10.0 ** random.integers(-2, 300)

    loop.link = changed(spoil)
    for _ in range(40):
        loop.drive(goal(complex(*random.normal(size=2))), 0.08)
    assert (np.abs(list(loop.sent())[1]) <= (0.5, 1.5)).all()
