"""Given stamps or clocks that are wrong in a common way, then the motion is still right."""

import math

import numpy as np
import pytest
from drives import IMU, deliver, drive, pipeline_for, run
from promises import play
from robots import START, Robot, Trip, reckoned

from kalman_ros.simulation._sensor_settings import Gps, Imu

LEGS = [(4, 0, 0, 0), (6, 0.4, 0, 0), (4, 0.3, 0, 0.6), (5, 0.4, 0, -0.3), (3, 0, 0, 0)]


def retimed(change):
    """Return the last pose and the findings, with ``change`` giving each arrival and stamp."""
    trip = Trip(Robot(), LEGS)
    pipeline = pipeline_for({"sensors.gps.enabled": False, "sensors.gps_velocity.enabled": False})
    sent = [
        (*change(arrival, stamp), name, reading)
        for arrival, name, stamp, reading in trip.messages()
    ]
    for arrival, stamp, name, reading in sorted(sent, key=lambda message: message[0]):
        pipeline._take(name, tuple, (stamp, reading), arrival)
    state = pipeline.estimate(arrival).state
    return math.dist(state[:2], trip.position[-1, :2]), {f.code for f in pipeline.finish()}


def batched(arrival, stamp):
    sent = math.ceil(stamp * 5.0) / 5.0
    return (sent + (stamp - sent) * 1e-3,) * 2


@pytest.mark.parametrize(
    ("change", "codes"),
    [
        (lambda arrival, stamp: (1.7e9 + arrival / 0.4, stamp), {"clock_offset"}),
        (lambda arrival, stamp: (1.7e9 + arrival / 3.0, stamp), {"clock_offset"}),
        (lambda arrival, stamp: (arrival, math.floor(stamp)), {"unstamped"}),
        (batched, set()),
    ],
    ids=["a slow simulator", "a fast one", "whole seconds", "batches stamped on arrival"],
)
def test_the_track_keeps_its_shape(change, codes):
    error, found = retimed(change)
    assert error < 0.2
    assert found == codes


@pytest.mark.parametrize("imu_rate", [0, 50])
def test_the_motion_in_a_gap_of_an_odometry_is_taken_from_its_pose(imu_rate):
    trip = Trip(Robot(imu_rate=imu_rate), LEGS)
    whole = play(trip).errors[-1]
    trip.wheel_pose = reckoned(trip.wheel_t, trip.wheels)
    sent = [m for m in trip.messages() if not 9.0 < m[0] - START < 11.5]
    trip.messages = lambda: sent
    assert play(trip).errors[-1] == pytest.approx(whole, abs=0.1)


def test_fixes_that_lag_the_wheels_are_timed_with_no_imu():
    trip = Trip(Robot(imu_rate=0, speed=2.0, seconds=60, fix_rate=5, fix_error=0.015))
    trip.fixes = trip.at(
        trip.fix_t - 0.35, trip.position + trip.turned.apply(trip.frames["gps_link"])
    )
    result = play(trip)
    assert result.pipeline.calibration()["sensors.gps.delay"][0] == pytest.approx(0.35, abs=0.03)
    assert np.hypot(*result.errors[result.times > 40.0, :2].T).max() < 0.2


def test_no_output_time_gives_an_impossible_value():
    source, pipeline, random = drive(duration=8.0), pipeline_for(), np.random.default_rng(0)
    for delivery in source:
        deliver(pipeline, delivery)
        if delivery.topic == IMU and delivery.arrival > 1001.0:
            early = random.choice((1e-9, 0.01, 0.02, 0.02 + 1e-7, 0.04, random.uniform(0.0, 0.3)))
            state = pipeline.estimate(delivery.arrival - early).state
            assert np.abs(state[6:9]).max() < 10.0
            assert np.abs(state[9:]).max() < 1.0


def test_tilt_and_rates_are_published_from_the_first_sample_and_a_tilted_imu_stays_put():
    def leaning(t):
        t = np.asarray(t, float)
        return 0 * t, 0 * t, 0 * t, 0 * t, 0 * t + math.radians(18.0), 0 * t

    source = drive(leaning, 3.0, gps=None, velocity=None, wheels=None, imu=Imu(rate=100.0))
    result = run(source, rate=50.0)
    assert result.times[0] < source.start + 0.03
    assert result.states[:, 4] == pytest.approx(math.radians(18.0), abs=0.05)
    assert np.abs(result.states[:, :3]).max() < 0.2


def test_an_aircraft_that_crabs_in_a_wind_is_not_taken_for_a_car():
    def windy(t):
        t = np.asarray(t, float)
        x, y, sideways = 15.0 * t, 50.0 * np.sin(0.25 * t), 12.5 * np.cos(0.25 * t)
        return x, y, 0 * t, 0.3 * np.sin(0.25 * t), 0 * t, np.arctan2(sideways - 3.0, 19.0)

    source = drive(
        windy, 60.0, gps=Gps(noise=0.5, dropouts=(50.0, 10.0)), velocity=None, wheels=None
    )
    unset, free = (run(source, settings=settings) for settings in ({}, {"platform": "free"}))
    assert unset.rms(50.0) < 1.2 * free.rms(50.0) + 0.2
