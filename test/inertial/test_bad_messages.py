"""Given a clean drive, when its messages are wrong in one way, then the estimate is as good."""

import copy
import math

import numpy as np
import pytest
from drives import (
    FIX,
    IMU,
    VELOCITY,
    WHEELS,
    altered,
    assert_as_clean,
    clean,
    drive,
    gps_velocity,
    restamp,
    run,
    stamp_of,
)

from kalman_ros.simulation._sensor_settings import Gps, Imu, Wheels

COVARIANCES = {
    IMU: lambda m: (m.angular_velocity_covariance, m.linear_acceleration_covariance),
    FIX: lambda m: (m.position_covariance,),
    WHEELS: lambda m: (m.twist.covariance,),
}


def lopsided(covariance):
    covariance = covariance.copy()
    covariance[1] = 50.0
    return covariance


@pytest.mark.parametrize(
    "spoil",
    [lambda c: 0 * c, lambda c: -c, lopsided, lambda c: c * np.nan, lambda c: c * 1e-8],
    ids=["zero", "negative", "not symmetric", "NaN", "far too small"],
)
def test_an_invalid_covariance_means_unknown_noise(spoil):
    deliveries = clean().source
    for topic, pick in COVARIANCES.items():

        def change(message, pick=pick):
            for covariance in pick(message):
                covariance[:] = spoil(covariance)

        deliveries = altered(deliveries, topic, change)
    assert_as_clean(run(clean().source, deliveries))


@pytest.mark.parametrize("mark", [-1.0, 1e3, 1e6])
def test_a_field_marked_as_not_measured_is_unused(mark):
    def change(message):
        message.twist.twist.angular.z = message.twist.twist.linear.y = 0.7
        message.twist.covariance[[7, 35]] = mark

    result = run(clean().source, altered(clean().source, WHEELS, change))
    assert_as_clean(result)
    assert result.angle_errors(20.0).max() < 0.02


@pytest.mark.parametrize("part", ["angular_velocity", "linear_acceleration"])
def test_the_rest_of_an_imu_is_used_when_a_part_is_absent(part):
    def change(message):
        getattr(message, part).x = 30.0
        getattr(message, part + "_covariance")[0] = -1.0

    result = run(clean().source, altered(clean().source, IMU, change))
    assert result.rms(10.0) < 1.0
    assert result.angle_errors(20.0)[:, 2].max() < 0.1


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_bad_numbers_are_skipped_field_by_field(bad):
    random = np.random.default_rng(1)

    def spoil(*fields):
        def change(message):
            for pick, name in fields:
                if random.random() < 0.1:
                    setattr(pick(message), name, bad)

        return change

    def no_altitude(message):
        message.altitude = bad

    deliveries = altered(clean().source, FIX, no_altitude)
    gyro, accel = (lambda m: m.angular_velocity), (lambda m: m.linear_acceleration)
    deliveries = altered(deliveries, IMU, spoil((gyro, "z"), (accel, "x"), (accel, "z")))
    deliveries = altered(deliveries, WHEELS, spoil((lambda m: m.twist.twist.linear, "x")))
    deliveries = altered(deliveries, VELOCITY, spoil((lambda m: m.twist.linear, "y")))
    result = run(clean().source, deliveries)
    assert_as_clean(result)
    assert math.isnan(result.estimates[-1].motion.geodetic[2])


@pytest.mark.parametrize(("place", "status"), [(0.0, -1), (math.nan, -1), (0.0, 0), (10.0, -1)])
def test_no_fix_is_not_fused_and_never_the_datum(place, status):
    def change(message):
        message.latitude = message.longitude = place
        message.status.status = status

    deliveries = altered(altered(clean().source, FIX, change, 0, 3), FIX, change, 20, 28)
    result = run(clean().source, deliveries)
    assert result.pipeline.map_frame.datum[:2] == pytest.approx((50.0, 15.0), abs=2e-4)
    assert_as_clean(result, 8.0)


def test_late_doubled_and_shuffled_messages_give_the_in_order_result():
    random = np.random.default_rng(2)
    source = drive(duration=20.0)
    sent = [d for d in source if d.arrival < 1018.0]
    static, *messages = sent
    shuffled = [d._replace(arrival=d.arrival + random.uniform(0, 1.5)) for d in messages * 2]
    result, ordered = run(source, [static, *shuffled]), run(source, sent)
    assert result.pipeline.statuses["imu"].skipped["duplicate"] > 800
    np.testing.assert_array_equal(result.states[-1], ordered.states[-1])
    np.testing.assert_array_equal(result.estimates[-1].covariance, ordered.estimates[-1].covariance)


@pytest.mark.parametrize("everywhere", [False, True])
def test_wheels_that_send_only_nan_are_named(everywhere):
    def change(message):
        twist = message.twist.twist
        twist.linear.x = twist.angular.z = math.nan
        if everywhere:
            twist.linear.y = twist.linear.z = twist.angular.x = twist.angular.y = math.nan

    source = drive(duration=8.0)
    assert "NaN" in run(source, altered(source, WHEELS, change)).finding("wheels", "unusable")


def test_a_driver_that_repeats_its_last_message_is_named():
    source = drive(duration=10.0)
    last = next(d.message for d in source if d.topic == WHEELS and d.arrival > 1002.0)
    hung = [
        d._replace(message=last) if d.topic == WHEELS and d.arrival > 1002.0 else d for d in source
    ]
    assert "hung" in run(source, hung).finding("wheels", "repeats")


def test_fixes_half_a_second_late_are_as_good():
    assert_as_clean(run(drive(gps=Gps(latency=0.5), velocity=gps_velocity(latency=0.5))), 1.0)


def test_messages_older_than_the_history_are_counted_and_dropped():
    source = drive(duration=12.0)
    stalled = [
        d._replace(arrival=1010.0) if d.topic == FIX and 1005 < d.arrival < 1010 else d
        for d in source
    ]
    result = run(source, stalled)
    assert result.pipeline.statuses["gps"].skipped["too late"] == 15
    assert "history" in result.finding("gps", "too_late")


@pytest.mark.parametrize("offset", [-900.0, -5.0, 0.8, 37.0, 1.7e9])
def test_stamps_on_another_clock_give_way_to_arrival_time(offset):
    deliveries = clean().source
    for topic in (IMU, FIX):
        deliveries = altered(deliveries, topic, lambda m: restamp(m, stamp_of(m) + offset))
    result = run(clean().source, deliveries)
    assert_as_clean(result, 10.0)
    assert f"imu/data are {abs(offset):.1f} s" in result.finding("imu", "clock_offset")


@pytest.mark.parametrize("stamp", [0.0, 12.0])
def test_zero_or_frozen_stamps_give_way_to_arrival_time(stamp):
    deliveries = clean().source
    for topic in (IMU, FIX, WHEELS):
        deliveries = altered(deliveries, topic, lambda m: restamp(m, stamp))
    result = run(clean().source, deliveries)
    assert_as_clean(result, 10.0)
    assert "wheel/odom" in result.finding("wheels", "unstamped")


def test_a_flood_is_cut_down_with_a_warning():
    source = drive(duration=3.0, wheels=Wheels(rate=5000.0))
    result = run(source)
    assert result.pipeline.statuses["wheels"].skipped["too many messages"] > 5000
    assert "wheel/odom" in result.finding("wheels", "flood")
    assert result.rms(2.0) < 2.0


def test_a_message_of_the_wrong_shape_is_counted():
    source = drive(duration=3.0, imu=Imu(rate=10.0))
    result = run(source, altered(copy.copy(source), IMU, lambda m: delattr(m, "orientation")))
    assert result.pipeline.statuses["imu"].skipped == {"unreadable": 31}
    assert "imu/data" in result.finding("imu", "unreadable")
