"""Given a small, slow robot and default settings, then the filter keeps its three promises."""

from dataclasses import replace

import numpy as np
import pytest
from promises import INSIDE, draw, play
from robots import Robot, Trip, reckoned

PARK = (5.0, 0.0, 0.0, 0.0)
ROOM = [PARK, (8, 0.3, 0, 0), (2.6, 0, 0, 0.6), (6, 0.3, 0, 0), (6, 0.3, 0, -0.3), (2, 0, 0, 0)]
ROOM += [(3, -0.15, 0, 0), (2.6, 0, 0, 0.6), (8, 0.3, 0, 0.2), (5, 0.3, 0, 0)]
RTK = {"fix_rate": 5, "fix_error": 0.015}


def between(times, start, end=np.inf):
    return (times >= start) & (times < end)


def kept(trip):
    result = play(trip)
    assert not result.broken(), (result.error, result.limit, result.warnings)
    return result


def test_the_first_draws_of_the_sweep():
    """benchmarks/sweep.py goes on from here. One short run may lie outside its bound by chance."""
    results = [play(Trip(draw(seed, seconds=45.0))) for seed in range(16)]
    assert [r.trip.robot for r in results if r.error > r.limit or r.warnings] == []
    assert np.mean([result.inside for result in results]) >= INSIDE
    assert np.mean([result.yaw_inside for result in results]) >= INSIDE


@pytest.mark.parametrize("stated", [0.0, 1e4])
@pytest.mark.parametrize("tick", [0.0, 0.002])
def test_a_centimetre_a_second_is_not_rest(stated, tick):
    robot = Robot(speed=0.01, vibration=0.0, wheels_state=stated, tick=tick)
    result = kept(Trip(robot, [PARK, (20.0, 0.01, 0.0, 0.0)]))
    assert result.states[-1, 0] == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize(
    "robot",
    [
        Robot(speed=0.23, imu_rate=0, wheel_rate=30, jitter=0.8),
        Robot(speed=0.095, imu_grade=0.1, vibration=0.0, wheel_rate=20),
    ],
    ids=["alone", "beside an IMU"],
)
def test_encoders_with_a_count_of_a_centimetre_are_no_fault_and_lose_no_count(robot):
    result = kept(Trip(replace(robot, tick=0.01, seconds=60.0)))
    assert result.error < result.baseline + 0.015


def test_half_a_degree_a_second_is_not_rest():
    trip = Trip(Robot(vibration=0.0, tick=1e-5), [PARK, (20.0, 0.0, 0.0, np.radians(0.5))])
    assert np.degrees(kept(trip).states[-1, 5]) == pytest.approx(10.0, abs=1.0)


@pytest.mark.parametrize("seed", range(3))
def test_a_robot_that_has_stopped_does_not_slide(seed):
    result = kept(Trip(Robot(vibration=2.0, seed=seed), [*ROOM, (6, 0, 0, 0)]))
    assert np.ptp(result.states[result.times > result.times[-1] - 4.0, :2], axis=0).max() < 0.005


@pytest.mark.parametrize("seed", range(3))
def test_a_first_stop_shows_the_gyros_bias_but_the_heading_is_mended_only_under_way(seed):
    legs = [(15, 0.3, 0, 0.6), (6, 0, 0, 0), (3, 0.3, 0, 0)]
    trip = Trip(Robot(imu_grade=0.1, parked=False, seed=seed), legs)
    trip.imus["imu"]["rate"][:, 2] += 0.02
    result = play(trip)
    error, deviation = result.errors[:, 2], result.deviations[:, 2]
    stopped = between(result.times, 15.5, 21.0)
    assert np.ptp(error[stopped]) < 0.05
    assert (abs(error) < 2.0 * deviation)[stopped].all()
    assert abs(error[-1]) < 0.5 * abs(error[stopped][-1])


def test_wheels_that_report_late_raise_no_alarm():
    trip = Trip(Robot(imu_grade=0.1, vibration=0.2), ROOM)
    trip.wheels = np.roll(trip.wheels, 3, axis=0) * (trip.wheel_t > 1.0)[:, None]
    kept(trip)


@pytest.mark.parametrize("gps", [{}, RTK], ids=["indoors", "outdoors"])
def test_wheels_that_spin_against_an_obstacle_are_named(gps):
    trip = Trip(Robot(**gps), [PARK, (18, 0.3, 0, 0), (9, 0, 0, 0), (3, -0.2, 0, 0)])
    trip.wheels[between(trip.wheel_t, 23.0, 30.0), 0] = 0.3
    result = play(trip)
    assert list(result.warnings) == [("wheels", "wheels")]
    assert np.hypot(*result.errors[-1, :2]) < 0.3  # The wheels are 2 m off.


@pytest.mark.parametrize(("reading", "is_known"), [(0.2, True), (0.3, False), (np.nan, False)])
def test_the_speed_is_known_while_wheels_spin_but_not_if_their_driver_hangs(reading, is_known):
    trip = Trip(Robot(), [PARK, (6, 0.3, 0, 0), (2, 0, 0, 0), (6, 0.0, 0, 0.3)])
    trip.wheels[trip.wheel_t > 10.0] = (0.3, 0.0, 0.0)
    trip.wheels[trip.wheel_t > 13.0] = (reading, 0.0, 0.0 * reading)
    if is_known:  # Wheels that really spin never read the same twice.
        trip.wheels[:, 0] += (trip.wheel_t > 10.0) * trip.random.normal(0, 0.003, len(trip.wheel_t))
    variances = []
    result = play(trip, lambda _, estimate: variances.append(estimate.covariance[6, 6]))
    unknown = np.array(variances) > 1.0
    assert not unknown[between(result.times, 1.0, 11.0)].any()
    assert (unknown[result.times > 17.0] != is_known).all()


def test_a_dead_encoder_is_named_and_the_gps_is_not():
    trip = Trip(Robot(**RTK), ROOM)
    trip.wheels[trip.wheel_t > 20.0] = 0.0
    result = play(trip)
    assert list(result.warnings) == [("wheels", "wheels")]
    assert result.error < 0.1


def test_a_robot_that_is_carried_keeps_its_heading():
    trip = Trip(Robot(), [PARK, (6, 0.3, 0, 0), PARK, (3, 0, 0, 1.0), PARK, (6, 0.3, 0, 0)])
    trip.wheels[between(trip.wheel_t, 15.0, 22.0)] = 0.0
    result = play(trip)
    assert "read zero" in result.warnings["wheels", "wheels"]
    assert abs(result.errors[-1, 2]) < 0.1


@pytest.mark.parametrize("gps", [{}, RTK], ids=["indoors", "outdoors"])
def test_a_third_sensor_tells_a_mirrored_gyro_from_mirrored_wheels(gps):
    gyro, wheels = (Trip(Robot(vibration=0.3, **gps), ROOM + ROOM[1:]) for _ in range(2))
    gyro.imus["imu"]["rate"][:, 2] *= -1.0
    assert "clockwise" in play(gyro).warnings["imu", "mirrored"]
    wheels.wheels[:, 2] *= -1.0
    result = play(wheels)
    # Until a curve has told, both are named.
    assert [key for key in result.warnings if key[1] != "disputed"] == [("wheels", "turns")]
    assert "swap left and right" in result.warnings["wheels", "turns"]
    assert result.error < 0.2  # Their own pose is metres off.


def test_an_imu_that_hangs_is_named_and_left_out():
    trip = Trip(Robot(), ROOM)
    imu = trip.imus["imu"]
    for name in ("rate", "force"):
        imu[name][imu["t"] > 10.0] = imu[name][imu["t"] > 10.0][0]
    result = play(trip)
    assert list(result.warnings) == [("imu", "frozen")]
    assert abs(result.errors[-1, 2]) < 0.5  # It has turned by 3 rad since.


def test_a_step_of_the_gyros_bias_is_reported_and_learnt():
    trip = Trip(Robot(), [PARK, (4, 0.3, 0, 0.6), (56, 0.3, 0, 0)])
    trip.imus["imu"]["rate"][trip.imus["imu"]["t"] > 15.0, 2] += 0.03
    result = play(trip)
    assert "drift apart" in result.warnings["wheels", "drift"]
    assert abs(result.errors[-1, 2]) < min(0.4, 2.0 * result.deviations[-1, 2])  # of 1.5 rad


def test_a_wrong_radius_is_reported():
    trip = Trip(Robot(**RTK), ROOM)
    trip.wheels *= 2.0
    assert "0.5" in play(trip).warnings["wheels", "scale"]


def test_a_twist_of_zeros_gives_way_to_the_pose_beside_it():
    trip = Trip(Robot(), ROOM)
    trip.wheel_pose, trip.wheels = reckoned(trip.wheel_t, trip.wheels), 0.0 * trip.wheels
    result = play(trip)
    assert "does not match the pose" in result.warnings["wheels", "twist"]
    assert result.error < 0.2


def test_a_compass_that_the_motors_bend_does_not_turn_the_estimate():
    trip = Trip(Robot(), ROOM)
    imu = trip.imus["imu"]
    imu["yaw"] = trip.at(imu["t"], trip.yaw + 1.5 * trip.twist[:, 0])
    imu["yaw"] += trip.random.normal(0.0, 0.01, len(imu["t"]))
    fields = ["yaw", "roll_rate", "pitch_rate", "yaw_rate", "ax", "ay", "az"]
    trip.settings = {"sensors": {"imu": {"fields": fields}}}
    result = play(trip)
    assert "motors" in result.warnings["imu", "heading"]
    assert abs(result.errors[:, 2]).max() < 0.1


def test_an_antenna_that_tf_does_not_give_is_found():
    trip = Trip(Robot(**RTK), ROOM)
    del trip.frames["gps_link"]
    result = play(trip)
    assert np.hypot(*result.errors[result.times > 40.0, :2].T).max() < 0.07  # It is 0.16 m away.
    assert result.inside > INSIDE


def test_fixes_that_admit_to_being_hopeless_are_not_followed():
    trip = Trip(Robot(fix_rate=5), ROOM)
    hopeless = between(trip.fix_t, 25.0, 40.0)
    trip.fixes[hopeless, 0] += 170.0
    trip.fix_variance[hopeless] = 400.0**2
    assert np.hypot(*play(trip).errors[:, :2].T).max() < 4.0


@pytest.mark.parametrize(
    ("robot", "legs"),
    [
        (Robot(speed=0.1, **RTK), [PARK, (25, 0.1, 0, 0)]),
        (Robot(speed=1.0, fix_rate=5, fix_error=0.3), [(40, 1.0, 0, 0.25)]),
        (Robot(speed=1.0, fix_rate=5, fix_error=0.3, wheel_rate=0), [(50, 1.0, 0, 0.25)]),
    ],
    ids=["at a crawl", "in a steady turn", "in a steady turn, with no odometry"],
)
def test_the_heading_is_found(robot, legs):
    result = kept(Trip(robot, legs))
    assert abs(result.errors[-1, 2]) < 2.5 * result.deviations[-1, 2] < 0.8


def test_a_wrong_heading_is_not_final():
    trip = Trip(Robot(speed=1.0, fix_rate=5, fix_error=0.3), [PARK, (50, 1.0, 0, 0.02)])
    trip.settings = {"initial_yaw": float(trip.yaw[0] + 2.5)}
    result = play(trip)
    assert abs(result.errors[-1, 2]) < 0.15
    assert np.hypot(*result.errors[-1, :2]) < 1.5


@pytest.mark.parametrize(("platform", "wheeled"), [("ackermann", True), ("multirotor", False)])
def test_with_no_odometry_the_track_shows_whether_there_are_wheels(platform, wheeled):
    robot = Robot(platform, speed=3.0, wheel_rate=0, **RTK)
    aside = (8, 0.0 if platform == "multirotor" else 3.0, 3.0 * (platform == "multirotor"), 0)
    legs = [PARK, (6, 3, 0, 0), (6, 3, 0, 0.4), aside, (6, 3, 0, 0), aside]
    result = play(Trip(robot, legs))
    assert result.pipeline._filter.situation.leader.wheeled == wheeled
    assert result.error < result.limit
    assert result.yaw_inside > INSIDE


def test_a_floor_stays_flat_and_a_ramp_is_a_ramp():
    legs = [PARK, (20, 0.5, 0, 0), (10, 0.5, 0, 0, 0.1), (20, 0.5, 0, 0)]
    result = kept(Trip(Robot(speed=0.5), legs))
    heights = result.trip.at(result.times, result.trip.position[:, 2])
    assert heights[-1] == pytest.approx(0.5, abs=0.01)
    assert abs(result.states[:, 2] - heights).max() < 0.12


def test_two_imus_are_better_than_one():
    """They are equally noisy, and one reads 2 % high."""
    trip = Trip(Robot(imu_grade=0.1), [PARK, (2, 0.3, 0, 0), (12, 0.1, 0, 0.6)])
    trip.wheels[:, 2] = np.nan
    trip.imus["imu"]["rate"] *= 1.02
    alone = play(trip).errors[-1, 2]
    trip.imus["other"] = trip.imu()
    kinds = {"imu": "Imu", "other": "Imu", "wheels": "Odometry"}
    trip.settings = {"sensors": {n: {"topic": n, "type": t} for n, t in kinds.items()}}
    assert 0.3 * alone < play(trip).errors[-1, 2] < 0.7 * alone


def test_a_silence_is_reported_at_its_full_length():
    trip = Trip(Robot(fix_rate=5), ROOM)
    heard = ~between(trip.fix_t, 8.0, 28.0) & ~between(trip.fix_t, 35.0, 39.5)
    for name in ("fix_t", "fixes", "antenna", "fix_variance"):
        setattr(trip, name, getattr(trip, name)[heard])
    assert "silent for 20 s" in play(trip).warnings["gps", "silent"]
