"""Beacons, rangefinders, magnetometers, wheel joints, a split IMU, GPSFix and a user's own."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from drives import FIX, clean, pipeline_for
from more_sensors import RANGE, add, beacons, magnetometer, rangefinder, wheel_joints
from promises import play, rms
from robots import Robot, Trip

from kalman_ros import InputError
from kalman_ros.simulation.messages import Message, vector

ROOM = Robot(seconds=40.0, imu_rate=25.0, wheel_rate=10.0)
FLOW = f"{Path(__file__).parents[2] / 'examples/plugin/optical_flow.py'}:OpticalFlow"
TWIST = "geometry_msgs/msg/TwistStamped"


def learnt(result, name):
    return result.pipeline.calibration()[f"sensors.{name}"][0]


def elsewhere(trip):
    """Move the truth away from where the filter starts, and turn it."""
    turned = (trip.position[:, 0] + 1j * trip.position[:, 1]) * np.exp(2j) + (8.0 - 5.0j)
    trip.position[:, 0], trip.position[:, 1], trip.yaw = turned.real, turned.imag, trip.yaw + 2.0
    return trip


@pytest.mark.parametrize("robot", [ROOM, replace(ROOM, imu_rate=0)], ids=["IMU", "wheels alone"])
def test_ranges_of_which_walls_lengthen_many_give_the_position_from_scratch(robot):
    result = play(beacons(elsewhere(Trip(robot)), blocked=0.3))
    assert rms(result.errors[result.times > 15.0, :2]) < 0.1
    assert abs(result.errors[-1, 2]) < 0.1
    assert not result.warnings


def test_a_range_in_a_frame_that_tf_lacks_is_named():
    trip = beacons(Trip(replace(ROOM, seconds=5.0)))
    trip.links.clear()
    assert "anchor" in play(trip).warnings["uwb", "frame"]


def test_a_rangefinder_holds_the_height_and_a_step_in_the_ground_does_not_move_it():
    robot = Robot("multirotor", 1.0, 40.0, wheel_rate=0, fix_rate=5, fix_error=1.0)
    trip = rangefinder(Trip(robot), lambda times: 1.5 * (times > 25.0))

    def wobble(result):
        height = result.states[:, 2] - trip.at(result.times, trip.position)[:, 2]
        return np.std(height[result.times > 15.0])

    assert wobble(play(trip)) < 0.5 * wobble(play(Trip(robot)))


CIRCLING = [(3.0, 0.0, 0.0, 0.0), (14.0, 0.3, 0.0, 0.5), (23.0, 0.3, 0.0, 0.0)]


@pytest.mark.parametrize("iron", [(9.0, 0.0, 0.0), (-6.0, 12.0, 20.0)])
def test_a_magnetometers_hard_iron_is_learnt_in_a_turn(iron):
    result = play(magnetometer(Trip(ROOM, CIRCLING), iron))
    assert learnt(result, "compass.hard_iron")[:2] == pytest.approx(iron[:2], abs=1)
    assert abs(result.errors[result.times > 18.0, 2]).max() < 0.06
    assert result.yaw_inside > 0.85


def test_a_field_of_another_strength_does_not_turn_the_robot():
    def girder(times):
        return np.outer((times > 25.0) & (times < 33.0), (12.0, 8.0, -10.0))

    result = play(magnetometer(Trip(ROOM, CIRCLING), disturbance=girder))
    assert abs(result.errors[result.times > 18.0, 2]).max() < 0.06


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"change": lambda angles: (angles + np.pi) % (2 * np.pi) - np.pi},
        {"names": ("fl_wheel", "fr_wheel")},
        {"names": ("a", "b"), "change": lambda angles: angles * (-1, 1)}
        | {"left_joints": ["-a"], "right_joints": ["b"]},
    ],
    ids=["plain", "wrapped", "initials", "named and mirrored"],
)
def test_wheel_joints_are_as_good_as_odometry(options):
    result = play(wheel_joints(Trip(replace(ROOM, wheel_rate=0, seconds=25.0)), **options))
    assert result.error < 0.1
    assert not result.warnings


def test_a_wrong_radius_is_learnt_beside_a_gps():
    robot = replace(ROOM, wheel_rate=0, fix_rate=5, fix_error=0.015)
    result = play(wheel_joints(Trip(robot), wheel_radius=0.054))
    assert learnt(result, "joints.scale") == pytest.approx(0.05 / 0.054, abs=0.015)


def test_joints_need_sizes_and_names_that_tell_the_side():
    with pytest.raises(InputError, match="wheel_radius and track_width"):
        pipeline_for({"sensors": {"joints": {"topic": "joint_states", "type": "JointState"}}})
    trip = wheel_joints(Trip(replace(ROOM, seconds=5.0)), names=("a", "b"))
    assert "left_joints" in play(trip).warnings["joints", "joints"]


@pytest.mark.parametrize("listed", [False, True], ids=["zeros", "fields"])
def test_an_imu_on_two_topics_is_as_good_as_on_one(listed):
    robot = Robot("multirotor", 2.0, 30.0, wheel_rate=0, fix_rate=1, fix_error=0.015)
    trip, whole = Trip(robot), play(Trip(robot))
    imu = trip.imus["imu"]
    trip.imus = {
        "imu": imu | {"force": 0.0 * imu["force"]},
        "accel": imu | {"t": imu["t"] - 0.002, "rate": 0.0 * imu["rate"]},
    }
    entries = {"imu": {}, "accel": {"topic": "accel", "type": "Imu"}}
    if listed:
        entries["imu"]["fields"] = ["roll_rate", "pitch_rate", "yaw_rate"]
        entries["accel"]["fields"] = ["ax", "ay", "az"]
    trip.settings = {"default_sensors": True, "sensors": entries}
    result = play(trip)
    assert result.error < 1.1 * whole.error + 0.02
    assert not result.warnings


def test_a_gpsfix_counts_as_a_navsatfix():
    fixes = [d for d in clean().source if d.topic == FIX][:20]
    plain, detailed = (
        pipeline_for({"sensors": {"gps": {"topic": FIX, "type": kind}}})
        for kind in ("NavSatFix", "gps_msgs/msg/GPSFix")
    )
    detailed.set_type("gps", "gps_msgs/msg/GPSFix")
    assert not detailed.reads_cdr("gps")
    for pipeline in (plain, detailed):
        for delivery in fixes:
            pipeline.receive("gps", delivery.message, delivery.arrival)
    assert detailed.estimate(1004.0).state == plain.estimate(1004.0).state


def with_flow(trip, plugin=FLOW, height=0.12, spoil=lambda times: 0.0):
    times = np.arange(0.03, trip.t[-1] - 0.1, 0.1)
    flow = trip.at(times, trip.twist) * (1.0, 1.0, 0.0) / height + spoil(times)
    flow[:, :2] += np.random.default_rng(0).normal(0.0, 0.05, (len(times), 2))
    messages = [{"twist": Message(angular=vector(row))} for row in flow]
    return add(trip, "flow", TWIST, times, messages, late=0.3, plugin=plugin)


def test_the_example_of_optical_flow_learns_its_height_and_bridges_an_outage():
    trip = Trip(replace(ROOM, wheel_rate=0, speed=0.5, fix_rate=5, fix_error=0.015))
    for name in ("fixes", "antenna", "fix_variance", "fix_t"):
        setattr(trip, name, getattr(trip, name)[trip.fix_t < 28.0])
    without, result = play(trip), play(with_flow(trip))
    assert learnt(result, "flow.height") == pytest.approx(0.12, abs=0.005)
    assert result.error < min(0.2 * without.error, 0.2)
    assert len(Path(FLOW.rpartition(":")[0]).read_text().splitlines()) < 40


def test_a_users_sensor_that_lies_is_left_out_and_named():
    trip = with_flow(Trip(ROOM), spoil=lambda times: np.outer(times > 20.0, (3.0, 2.0, 0.0)))
    result = play(trip)
    assert result.error < 1.5 * play(Trip(ROOM)).error + 0.1
    assert "flow" in {sensor for sensor, _ in result.warnings}


PLUGIN = """\
import math
from kalman_ros.inertial import Sensor

class Own(Sensor):
    noise, angles = 0.02, {angles}
    def read(self, message):
        return {read}
    def predict(self, robot, message):
        return {predict}
"""


def plugin(tmp_path, read="message.range", predict="0.0", angles=()):
    (tmp_path / "own.py").write_text(PLUGIN.format(read=read, predict=predict, angles=angles))
    return f"{tmp_path / 'own.py'}:Own"


def test_a_users_compass_gives_the_heading_across_the_wrap(tmp_path):
    trip, times = elsewhere(Trip(ROOM, CIRCLING)), np.arange(0.1, 39.0, 0.2)
    yaws = (trip.at(times, trip.yaw) + np.pi) % (2 * np.pi) - np.pi
    own = plugin(tmp_path, predict="math.atan2(*robot.rotation[1::-1, 0])", angles=(0,))
    result = play(add(trip, "own", RANGE, times, [{"range": y} for y in yaws], plugin=own))
    assert abs(result.errors[result.times > 1.0, 2]).max() < 0.03


def test_a_users_sensor_of_position_bounds_it(tmp_path):
    trip, times = Trip(ROOM), np.arange(0.1, 39.0, 0.2)
    trip.position += (1.0, -0.5, 0.0)
    own = plugin(tmp_path, "message.at", "robot.position[:2]")
    places = [{"at": place[:2]} for place in trip.at(times, trip.position)]
    assert play(add(trip, "own", RANGE, times, places, plugin=own)).errors[-1, :2].max() < 0.05


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ({"read": "message.rnage"}, "Own.read failed in .*own.py, line 7.*AttributeError"),
        ({"predict": "1 / 0"}, "Own.predict failed in .*own.py, line 9.*ZeroDivisionError"),
        ({"predict": "1.0, 2.0"}, "Own.predict .*returns 2 values, and read 1"),
        ({"predict": "math.nan"}, r"Own.predict .*returns \[nan\]"),
    ],
)
def test_a_bug_in_a_users_sensor_is_named_and_costs_nothing_else(tmp_path, code, words):
    robot, times = replace(ROOM, seconds=6.0), np.arange(0.1, 5.9, 0.2)
    ranges = [{"range": 1.0}] * len(times)
    result = play(add(Trip(robot), "own", RANGE, times, ranges, plugin=plugin(tmp_path, **code)))
    assert list(result.warnings) == [("own", "plugin")]
    assert re.search(words, result.warnings["own", "plugin"])
    assert result.error == pytest.approx(play(Trip(robot)).error, abs=2e-3)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"plugin": "nowhere:Own"}, "cannot be imported"),
        ({"plugin": "os:system"}, "must be a subclass of kalman_ros.inertial.Sensor"),
        ({"plugin": FLOW, "type": "TwistStamped"}, "must be whole"),
    ],
)
def test_a_plugin_that_cannot_be_used_is_refused_at_the_start(entry, words):
    with pytest.raises(InputError, match=words):
        pipeline_for({"sensors": {"own": {"topic": "own", "type": TWIST} | entry}})
