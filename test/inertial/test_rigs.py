"""Robots as they are really built: odd mountings, wrong units, few sensors, far places."""

import math

import numpy as np
import pytest
from drives import (
    FIX,
    IMU,
    NAMES,
    WHEELS,
    altered,
    assert_as_clean,
    clean,
    deliver,
    drive,
    gps_velocity,
    pipeline_for,
    run,
)
from trajectories import spinning, straight

from kalman_ros.simulation._sensor_settings import Gps, Imu, Wheels
from kalman_ros.simulation._trajectory import figure_of_eight

UPSIDE_DOWN, ON_ITS_SIDE, TURNED = (math.pi, 0, 0), (math.pi / 2, 0, 0), (0, 0, math.pi / 2)


def mounted(mounting, **more):
    return drive(imu=Imu(rate=50.0, mounting=mounting, **more))


def scaled(part, factor):
    def change(message):
        vector = getattr(message, part)
        vector.x, vector.y, vector.z = vector.x * factor, vector.y * factor, vector.z * factor

    return altered(clean().source, IMU, change)


@pytest.mark.parametrize("mounting", [UPSIDE_DOWN, (1.0, -1.2, 2.5)])
def test_tf_gives_mountings_and_lever_arms(mounting):
    arm = (-0.8, 0.5, 1.5)
    imu = Imu(rate=50.0, mounting=mounting, lever_arm=(1.5, -0.4, 0.6))
    result = run(drive(imu=imu, gps=Gps(lever_arm=arm), velocity=gps_velocity(lever_arm=arm)))
    assert_as_clean(result, 10.0)
    assert result.angle_errors(25.0).max() < 0.02


@pytest.mark.parametrize("mounting", [UPSIDE_DOWN, ON_ITS_SIDE])
def test_an_imu_that_lies_wrong_with_no_tf_is_stood_upright(mounting):
    result = run(mounted(mounting, publish_tf=False))
    assert_as_clean(result)
    assert "base_link -> imu_link" in result.finding("imu", "mounting")


@pytest.mark.parametrize(("mounting", "angle"), [(TURNED, "by 1.5"), ((0, 0, math.pi), "3.")])
def test_an_imu_turned_about_the_vertical_with_no_tf_is_named(mounting, angle):
    result = run(mounted(mounting, publish_tf=False))
    assert angle in result.finding("imu", "mounting_yaw")


def test_a_slightly_askew_imu_with_no_tf_is_learnt():
    result = run(mounted((0.0, 0.08, -0.1), publish_tf=False))
    angles, _ = result.pipeline.calibration()["sensors.imu.mounting"]
    assert angles[1:] == pytest.approx((0.08, -0.1), abs=0.02)
    assert result.angle_errors(35.0).max() < 0.025


def test_an_accelerometer_in_g_is_rescaled():
    result = run(clean().source, scaled("linear_acceleration", 1 / 9.80665))
    assert_as_clean(result)
    assert "in g" in result.finding("imu", "accel_units")


def test_a_gyro_in_degrees_is_named():
    result = run(clean().source, scaled("angular_velocity", 180 / math.pi))
    assert "degrees per second" in result.finding("imu", "units")


def test_a_clean_drive_raises_no_finding():
    assert clean().findings == []


def test_a_late_transform_gives_the_same_result():
    source = drive(duration=20.0, imu=Imu(rate=50.0, mounting=(0.0, 0.3, 1.5), lever_arm=(1, 0, 0)))
    late = [d._replace(arrival=1012.0) if d.topic == "/tf_static" else d for d in source]
    np.testing.assert_array_equal(run(source, late).states[-1], run(source).states[-1])


def test_a_transform_long_after_the_start_is_taken_up():
    source = drive(duration=70.0, imu=Imu(rate=50.0, mounting=(0.0, 0.3, 1.5)))
    late = [d._replace(arrival=1035.0) if d.topic == "/tf_static" else d for d in source]
    result = run(source, late)
    assert result.rms(55.0) < 1.0
    assert result.angle_errors(60.0).max() < 0.05


def test_a_late_first_fix_moves_map_and_not_odom():
    silent = (0.0, 20.0)
    result = run(drive(gps=Gps(dropouts=silent), velocity=gps_velocity(dropouts=silent)))
    in_map = np.array([estimate.motion.in_map for estimate in result.estimates])
    assert not in_map[result.during(0, 20)].any()
    assert in_map[result.during(20.3)].all()
    assert_as_clean(result, 30.0)
    assert result.odom_jump() < 0.05


@pytest.mark.parametrize("parked", [4.0, None])
def test_a_large_gyro_bias_is_learnt(parked):
    bias = (0.05, -0.05, 0.05)
    result = run(drive(figure_of_eight(parked=parked), imu=Imu(rate=50.0, gyro_bias=bias)))
    assert result.pipeline.calibration()["sensors.imu.gyro_bias"][0] == pytest.approx(
        bias, abs=1e-3
    )
    assert_as_clean(result, 15.0)


@pytest.mark.parametrize("wheel_rate", [True, False])
def test_spinning_on_the_spot_gives_a_smooth_yaw(wheel_rate):
    wheels = Wheels(report_yaw_rate=wheel_rate)
    source = drive(spinning(3.0, parked=3.0), 15.0, gps=None, velocity=None, wheels=wheels)
    result = run(source, rate=50.0)
    steps = np.diff(np.unwrap(result.states[result.during(5.0), 5]))
    assert steps == pytest.approx(3.0 / 50.0, abs=2e-3)
    assert result.rms() < 0.1


@pytest.mark.parametrize(
    "place", [(-33.9, 179.9999, 10.0), (89.9, 0.0, 0.0), (0.0001, 5.9999, 4000.0)]
)
def test_anywhere_on_earth(place):
    assert_as_clean(run(drive(datum=place)))


def test_far_from_the_datum_gravity_still_points_down():
    result = run(clean().source, settings={"datum": [51.0, 17.4, 100.0]})
    assert np.hypot(*result.states[-1, :2]) > 200e3
    assert_as_clean(result)
    assert result.angle_errors(20.0)[:, :2].max() < 0.01
    assert result.states[-1, 2] == pytest.approx(100.0, abs=1.0)


@pytest.mark.parametrize(
    ("absent", "limit"),
    [
        (("gps", "velocity"), 0.5),
        (("gps", "velocity", "imu"), 2.0),
        (("imu", "wheels", "velocity"), 2.0),
        (("imu", "wheels"), 0.8),
        (("imu", "velocity"), 0.9),
        (("wheels",), 0.7),
        (("wheels", "velocity"), 1.5),
    ],
    ids=str,
)
def test_any_subset_of_sensors(absent, limit):
    """The raw fixes are 2.8 m off."""
    assert run(drive(**dict.fromkeys(absent))).rms(2.0) < limit


def test_an_imu_alone_keeps_its_attitude_and_admits_that_it_is_lost():
    result = run(drive(figure_of_eight(parked=6.0), 120.0, gps=None, velocity=None, wheels=None))
    assert result.errors[result.during(0, 6)].max() < 0.2
    yaw_in_map = result.source.truth(result.source.start).angles[2]
    assert np.abs(result.angle_errors(2.0) - (0.0, 0.0, yaw_in_map)).max() < 0.08
    assert result.errors[-1] < 4.0 * math.sqrt(result.estimates[-1].covariance[:2, :2].trace())


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("absent", [("gps", "velocity"), ("imu",), ()], ids=str)
def test_a_wheel_yaw_rate_left_at_zero_is_not_believed(absent, stated):
    wheels = Wheels(report_yaw_rate=False, report_covariance=stated)
    assert run(drive(wheels=wheels, **dict.fromkeys(absent))).rms(2.0) < 1.2


@pytest.mark.parametrize("absent", [("gps", "velocity"), ("imu", "velocity")], ids=str)
def test_skid_steering_that_overstates_its_turns_is_learnt(absent):
    def overstate(message):
        message.twist.twist.angular.z *= 1.8

    source = drive(**dict.fromkeys(absent))
    result = run(source, altered(source, WHEELS, overstate))
    assert result.rms(20.0) < 1.2
    assert result.states[-1, 11] == pytest.approx(result.truth.rate[-1, 2], abs=0.04)


def typed(**extra):
    types = {"imu": "Imu", "gps": "NavSatFix", "gps_velocity": "TwistStamped", "wheels": "Odometry"}
    sensors = {name: {"topic": topic, "type": types[name]} for topic, name in NAMES.items()}
    return {"sensors": sensors | extra}


def test_a_second_imu_takes_over():
    spare = Imu(
        topic="spare", frame="spare", rate=50.0, mounting=TURNED, gyro_bias=(0.0, 0.01, -0.01)
    )
    source = drive(imu=Imu(rate=50.0, dropouts=(25.0, 99.0)), spare=spare)
    result = run(source, settings=typed(spare={"topic": "spare", "type": "Imu"}))
    assert_as_clean(result)
    assert result.angle_errors(20.0).max() < 0.05
    assert "sensors.spare.gyro_bias" in result.pipeline.calibration()


def test_a_second_gps_helps_and_outvotes_one_that_jumps():
    source = drive(
        duration=70.0, rear=Gps(topic="rear", frame="rear", noise=0.5, lever_arm=(-2, 0, 0))
    )
    deliveries = altered(source, FIX, lambda m: setattr(m, "latitude", m.latitude + 4e-4), 30.0)
    result = run(source, deliveries, typed(rear={"topic": "rear", "type": "NavSatFix"}))
    assert result.rms(10.0) < 0.5 * clean().rms(10.0) + 0.1
    assert "gps/fix" in result.finding("gps", "position")


@pytest.mark.parametrize("name", ["imu", "wheels"])
def test_the_rest_carry_on_while_one_sensor_is_silent(name):
    silent = {"imu": Imu(rate=50.0, dropouts=(20.0, 12.0)), "wheels": Wheels(dropouts=(20.0, 12.0))}
    result = run(drive(**{name: silent[name]}))
    assert_as_clean(result, 10.0)
    assert "fell silent" in result.finding(name, "silent")


def test_with_all_silent_the_robot_stops_and_the_uncertainty_grows():
    source = drive(duration=90.0)
    result = run(source, [d for d in source if not 1020.0 < d.arrival < 1070.0])
    stopped = result.states[result.during(50.0, 69.0)]
    assert np.abs(stopped[:, 6:]).max() < 0.01
    assert np.ptp(stopped[:, :2], axis=0).max() < 0.02
    spread = np.sqrt([estimate.covariance[0, 0] for estimate in result.estimates])
    silent = result.during(21.0, 69.0)
    size = np.array([estimate.covariance[:2, :2].trace() for estimate in result.estimates])
    assert (np.diff(size[silent]) > 0).all()  # The ellipse may turn with the robot.
    assert (result.errors[silent] < 4.0 * spread[silent]).all()
    assert result.finding("", "no_sensors")
    assert result.rms(80.0) < 1.0


@pytest.mark.parametrize("absent", [(), ("gps", "velocity")], ids=str)
def test_wheel_slip_is_noticed_and_not_believed(absent):
    source = drive(**dict.fromkeys(absent))

    def spin(message):
        message.twist.twist.linear.x += 2.0

    result = run(source, altered(source, WHEELS, spin, 25.0, 29.0))
    assert result.rms(25.0) < run(source).rms(25.0) + 0.4
    assert result.pipeline.statuses["wheels"].skipped["outside the gate"] > 30


def test_a_looped_recording_restarts_cleanly_and_a_pause_changes_nothing():
    source, pipeline, ends = drive(duration=10.0), pipeline_for(), []
    for _ in range(2):
        for delivery in source:
            deliver(pipeline, delivery)
        ends.append(pipeline.estimate(1010.1).state)
        assert pipeline.estimate(1010.1).state == ends[-1]
    assert ends[0] == ends[1]
    assert any(finding.code == "clock_jump" for finding in pipeline.finish())


def test_a_clock_that_ticks_slower_than_the_sensors_loses_nothing():
    source = drive(straight(5.0), 20.0)
    slow = [d._replace(arrival=math.floor(d.arrival)) for d in source]
    result = run(source, slow, rate=1.0)
    assert all(not s.skipped for name, s in result.pipeline.statuses.items() if name == "imu")
    assert result.findings == []
