"""Given a sensor that lies, then the arbiter leaves it out or mends it, and says so."""

import json
from dataclasses import replace

import numpy as np
import pytest
from lies import Lie, draw, judge, told
from promises import play
from robots import Robot, Trip

from kalman_ros.inertial.arbiter._moves import _search_heading, doubts

LAP = [(8, 0.4, 0, 0), (3, 0.2, 0, 0.6), (2, 0, 0, 0), (6, 0.4, 0, -0.3)]
LEGS = [(4, 0, 0, 0), *LAP * 3]
RTK = {"fix_rate": 5, "fix_error": 0.015}


def arbiter_of(pipeline):
    return pipeline._filter.situation.arbiter


@pytest.mark.parametrize("seed", range(4))
def test_the_first_draws_of_the_benchmark(seed):
    verdict = judge(*draw(seed))
    assert not verdict.broken, verdict


def test_a_second_fault_is_handled_like_the_first():
    lies = [Lie("accelerometer", "dead", 18.0, np.inf), Lie("speed", "frozen", 35.0, np.inf)]
    result = play(told(Trip(Robot(**RTK), LEGS), lies))
    assert {sensor for sensor, _ in result.warnings} == {"imu", "wheels"}
    assert result.error < 0.1


@pytest.mark.parametrize(
    ("lie", "finding", "words"),
    [
        (Lie("gyro", "in degrees", 0.0, np.inf), ("imu", "units"), "degrees per second"),
        (Lie("speed", "tripled", 20.0, np.inf), ("wheels", "scale"), "by 0.3"),
    ],
)
def test_a_steady_gain_is_learnt_and_named_and_the_sensor_is_used_again(lie, finding, words):
    result = play(told(Trip(Robot(**RTK), LEGS), [lie]))
    assert words in result.warnings[finding]
    assert not any(v.disbelieved for v in arbiter_of(result.pipeline).leader.verdicts.values())
    assert np.hypot(*result.errors[-1, :2]) < 0.1


def test_a_gyro_that_reads_too_little_from_the_first_turn_on_does_not_pass_for_skidding():
    trip = Trip(Robot(speed=1.2, seconds=60.0, imu_rate=25, wheel_rate=10, seed=45, **RTK))
    result = play(told(trip, [Lie("gyro", "halved", 32.5, np.inf)]))
    assert "by 2." in result.warnings["imu", "scale"]
    assert np.hypot(*result.errors[-1, :2]) < 0.1


@pytest.mark.parametrize(("speed", "doubted"), [(0.0, True), (5.0, False)])
def test_a_given_heading_is_a_cheap_suspect_only_until_the_fixes_have_borne_it_out(speed, doubted):
    trip = Trip(Robot(speed=5.0, fix_rate=5, fix_error=2.0), [(2, 0, 0, 0), (20, speed, 0, 0)])
    trip.settings = {"initial_yaw": float(trip.yaw[0])}
    moves = doubts(arbiter_of(play(trip).pipeline).leader)
    assert any(move.act is _search_heading for move in moves) == doubted


def test_with_no_third_sensor_the_covariance_covers_both_and_the_finding_names_both():
    trip = Trip(Robot(), [(4, 0, 0, 0), (25, 0.0, 0, 0.3)])
    trip.imus["imu"]["force"][:] = np.nan
    trip.wheels[trip.wheel_t > 8.0, 2] += 0.3 * np.sin(trip.wheel_t[trip.wheel_t > 8.0]) + 0.6
    result = play(trip)
    assert result.yaw_inside > 0.9
    assert "wheel/odom" in result.warnings["imu", "disputed"]
    assert "imu/data" in result.warnings["wheels", "disputed"]


def test_healthy_sensors_need_one_filter():
    rivals = []
    play(Trip(Robot(**RTK), LEGS[:9]), lambda p, _: rivals.append(len(arbiter_of(p).rivals)))
    assert np.mean(rivals) < 0.1


def test_a_receiver_that_understates_a_slow_error_tenfold_is_found_out():
    robot = Robot(speed=2.0, seconds=120, fix_rate=1, fix_error=10.0, fixes_state=0.01)
    results = [play(Trip(replace(robot, seed=seed))) for seed in range(2)]
    assert np.mean([result.inside for result in results]) > 0.8
    assert all(result.error < result.limit for result in results)


@pytest.mark.parametrize("wheel_rate", [0, 30])
def test_a_stale_state_file_is_named_and_does_not_turn_a_parked_robot(tmp_path, wheel_rate):
    bias = {"value": [0.0, 0.0, 0.06], "deviation": [1e-4] * 3}
    path = tmp_path / "state.json"
    path.write_text(
        json.dumps({"format_version": 1, "calibration": {"sensors.imu.gyro_bias": bias}})
    )
    trip = Trip(Robot(wheel_rate=wheel_rate, imu_grade=0.3), [(15, 0, 0, 0)])
    trip.settings = {"state_file": str(path)}
    result = play(trip)
    assert str(path) in result.warnings["", "stale_state"]
    assert np.ptp(result.states[:, 5]) < 0.1


def test_the_only_yaw_rate_counts_whatever_variance_it_states():
    trip = Trip(Robot(imu_rate=0), LEGS[:5])
    expected = play(trip).states[-1, 5]
    sent = trip.messages()
    for index, (*head, reading) in enumerate(sent):
        twist = reading.twist
        twist = twist._replace(rate=(0.0, 0.0, np.nan), disowned=(twist.velocity[0], twist.rate[2]))
        sent[index] = (*head, reading._replace(twist=twist, pose=None))
    trip.messages = lambda: sent
    assert play(trip).states[-1, 5] == pytest.approx(expected, abs=0.01)


def test_a_parked_twist_of_rounding_residue_keeps_the_yaw_known():
    trip = Trip(Robot(imu_rate=0, wheels_state=0.0), [(20, 0, 0, 0)])
    trip.wheels += (1e-7, 0.0, 1e-7)
    assert play(trip).deviations[-1, 2] < 0.02


def test_the_published_speed_is_as_good_as_the_wheels_beside_a_shaken_accelerometer():
    trip = Trip(Robot(imu_rate=20, wheel_rate=20, vibration=8.0), [(4, 0, 0, 0), (20, 0.2, 0, 0)])
    result = play(trip)
    errors = (result.states[:, 6:8] - trip.at(result.times, trip.twist[:, :2]))[result.times > 6]
    assert np.sqrt(np.mean(errors**2)) < 0.015
