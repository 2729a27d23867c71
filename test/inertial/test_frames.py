"""Poses in a frame of their own: beside a GPS, from a yard into a hall, and from trackers."""

import json

import numpy as np
import pytest
from more_sensors import HEALTHY, OPTICAL, in_frame, localiser
from promises import play, rms
from robots import DATUM, Robot, Trip
from scipy.spatial.transform import Rotation

from kalman_ros.common import euler_from_quaternion, wrap
from kalman_ros.sensors import MapFrame

ORIGIN = (12.0, -7.0, 2.2)
YARD = Robot(speed=0.6, seconds=50.0, imu_rate=25.0, wheel_rate=10.0, fix_rate=5, fix_error=0.015)
ROOM = Robot(seconds=30.0, imu_rate=25.0, wheel_rate=10.0)


def with_fixes(trip, start=0.0, end=np.inf):
    kept = (trip.fix_t >= start) & (trip.fix_t < end)
    for name in ("fix_t", "fixes", "antenna", "fix_variance"):
        setattr(trip, name, getattr(trip, name)[kept])
    return trip


def watched(trip):
    estimates = []
    return play(trip, lambda _, estimate: estimates.append(estimate)), estimates


def largest_step_in_odom(estimates):
    places = [estimate.motion.local_pose.position for estimate in estimates]
    return np.linalg.norm(np.diff(places, axis=0), axis=1).max()


def test_a_frame_that_was_learnt_in_the_yard_carries_the_estimate_in_the_hall():
    trip = with_fixes(Trip(YARD), end=30.0)
    trip.wheels[trip.wheel_t > 30.0] *= 1.1
    result, estimates = watched(localiser(trip, ORIGIN, "slam_map", span=(10.0,)))
    assert rms(result.errors[result.times > 30.0, :2]) < 0.15
    ((name, (position, orientation)),) = estimates[-1].motion.frames
    assert name == "slam_map"
    assert position[:2] == pytest.approx(ORIGIN[:2], abs=0.3)
    assert wrap(euler_from_quaternion(orientation)[2] - ORIGIN[2]) == pytest.approx(0.0, abs=0.02)


def test_a_robot_that_starts_indoors_is_georeferenced_once_it_is_out():
    result, estimates = watched(localiser(with_fixes(Trip(YARD), start=15.0), ORIGIN, "slam_map"))
    assert estimates[50].motion.in_map
    assert rms(result.errors[result.times > 30.0, :2]) < 0.05
    assert largest_step_in_odom(estimates) < 0.2
    assert not [key for key in result.warnings if key != ("gps", "silent")]


def test_a_localiser_keeps_its_map_beside_a_gps_and_latitudes_convert_into_it():
    trip = localiser(Trip(YARD), ORIGIN)
    result, estimates = watched(trip)
    truth, _ = in_frame(ORIGIN, trip.at(result.times, trip.position), Rotation.identity())
    published = np.array([estimate.motion.pose.position for estimate in estimates])
    assert np.hypot(*(published - truth)[5:, :2].T).max() < 0.2
    assert result.error < 0.05
    place = MapFrame(*DATUM).to_geodetic(*trip.position[-1])
    assert result.pipeline.map_frame.to_map(*place)[:2] == pytest.approx(truth[-1, :2], abs=0.2)


def test_the_state_file_georeferences_the_next_run_with_no_gps(tmp_path):
    first, second = Trip(YARD), with_fixes(Trip(YARD), end=0.0)
    for trip in (first, second):
        localiser(trip, ORIGIN, "slam_map").settings["state_file"] = str(tmp_path / "state.json")
    play(first).pipeline.save_state()
    assert "sensors.slam.origin" in json.loads((tmp_path / "state.json").read_text())["calibration"]
    result = play(second)
    assert rms(result.errors[result.times > 1.0, :2]) < 0.15


def test_a_stored_origin_gives_way_when_the_map_is_a_new_one(tmp_path):
    first, second = localiser(Trip(YARD), ORIGIN), localiser(Trip(YARD), (0.0, 0.0, -1.0))
    for trip in (first, second):
        trip.settings["state_file"] = str(tmp_path / "state.json")
    play(first).pipeline.save_state()
    assert play(second).error < 0.05


def test_positions_with_no_yaw_in_an_unknown_frame_carry_the_estimate_too():
    trip = with_fixes(Trip(YARD), end=35.0)
    trip.wheels[trip.wheel_t > 35.0] *= 1.1
    result = play(localiser(trip, ORIGIN, "uwb", settings={"fields": ["x", "y"]}))
    assert rms(result.errors[result.times > 35.0, :2]) < 0.2


def after(start, change):
    def changed(times, places, turned):
        later, quaternions = times >= start, turned.as_quat()
        places[later], moved = change(times[later], places[later], turned[later])
        quaternions[later] = moved.as_quat()
        return times, places, Rotation.from_quat(quaternions)

    return changed


def test_a_relocalisation_is_followed_within_three_seconds_and_odom_does_not_jump():
    trip = localiser(Trip(ROOM), change=after(15.0, lambda _, *pose: in_frame(ORIGIN, *pose)))
    result, estimates = watched(trip)
    truth, _ = in_frame(ORIGIN, trip.at(result.times, trip.position), Rotation.identity())
    assert np.hypot(*(result.states[:, :2] - truth[:, :2])[result.times > 18.0].T).max() < 0.15
    assert largest_step_in_odom(estimates) < 0.1
    assert not any(word in str(result.warnings) for word in ("antenna", "compass"))


def test_a_loop_closure_beside_a_gps_moves_the_frame_and_not_the_estimate():
    closed = after(30.0, lambda _, *pose: in_frame((0.8, -0.5, 0.1), *pose))
    result = play(localiser(Trip(YARD), ORIGIN, "slam_map", change=closed))
    assert np.hypot(*result.errors[result.times > 20.0, :2].T).max() < 0.15


def lost(times, places, turned):
    null = (times < times[0] + 5.0)[:, None]
    return places * ~null, Rotation.from_quat(np.where(null, (0, 0, 0, 1), turned.as_quat()))


def restarted(_, places, turned):
    return turned[0].inv().apply(places - places[0]), turned[0].inv() * turned


@pytest.mark.parametrize(("change", "code"), [(lost, "lost"), (restarted, "restart")])
def test_a_tracker_that_is_lost_or_starts_again_is_named_and_not_followed(change, code):
    result = play(localiser(Trip(ROOM), change=after(15.0, change)))
    assert np.hypot(*result.errors[:, :2].T).max() < 0.2
    assert ("slam", code) in result.warnings


@pytest.mark.parametrize("parent", [False, True], ids=["the camera", "and its first pose"])
def test_poses_in_optical_axes_are_converted_and_named(parent):
    def optical(times, places, turned):
        back = OPTICAL.inv() if parent else Rotation.identity()
        return times, back.apply(places), back * turned * OPTICAL

    result = play(localiser(Trip(ROOM), change=optical))
    assert rms(result.errors[result.times > 10.0, :2]) < 0.1
    assert ("slam", "optical") in result.warnings


@pytest.mark.parametrize("sensor", [name for name in HEALTHY if "iron" not in name])
def test_one_more_healthy_sensor_does_no_harm(sensor):
    """benchmarks/sweep.py asks this of robots at random, and of a compass near iron too."""
    robot = Robot(
        speed=0.5, seconds=35.0, imu_rate=25.0, wheel_rate=10.0, fix_rate=5, fix_error=0.3
    )
    result = play(HEALTHY[sensor](Trip(robot)))
    assert result.error <= 1.1 * play(Trip(robot)).error + 0.02
    assert not result.warnings
