"""Another noise for a sensor of the inertial filter, while it runs."""

import functools

import numpy as np
import pytest
from trajectories import straight

from kalman_ros.config import load_settings
from kalman_ros.fusion import build_pipeline
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._sensor_settings import Gps, Imu, Wheels

SENSORS = Imu(rate=25.0), Gps(latency=0.0), Wheels(rate=10.0)
DRIVE = simulate(straight(2.0), duration=5.0, sensors=SENSORS)
NOISES = {
    "sensors.gps.position_noise": 30.0,
    "sensors.wheels.velocity_noise": 1.0,
    "sensors.imu.gyro_noise_density": 0.05,
}


def settings_with(*names):
    return load_settings("ekf_node", None, {name: NOISES.get(name, 1.0) for name in names})


@functools.cache
def last_estimate(from_start=(), later=(), at=0.0):
    pipeline = build_pipeline(settings_with(*from_start))
    assert set(later) <= set(pipeline.noise_parameters())
    names = {entry.topic: entry.name for entry in pipeline.subscriptions}
    for arrival, topic, _, message in DRIVE:
        if later and arrival >= DRIVE.start + at:
            pipeline.set_noises(settings_with(*from_start, *later))
            later = ()
        if topic in names:
            pipeline.receive(names[topic], message, arrival)
    assert pipeline.resets == 0
    return pipeline.estimate(DRIVE.start + DRIVE.duration)


def test_noises_that_are_set_at_the_start_act_as_those_of_a_file():
    estimate, expected = last_estimate(later=tuple(NOISES)), last_estimate(tuple(NOISES))
    np.testing.assert_allclose(estimate.covariance, expected.covariance, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("name", NOISES)
def test_a_larger_noise_makes_the_filter_less_sure_and_keeps_its_estimate(name):
    before, after = last_estimate(), last_estimate(later=(name,), at=2.5)
    assert (after.covariance.diagonal() / before.covariance.diagonal()).max() > 1.3
    assert after.state[6] == pytest.approx(before.state[6], abs=0.2)


def test_a_noise_that_the_sensor_does_not_use_costs_nothing_that_was_learnt():
    after = last_estimate(later=("sensors.gps.rate_noise",), at=2.5)
    np.testing.assert_allclose(after.state, last_estimate().state, atol=1e-6)
    np.testing.assert_allclose(after.covariance, last_estimate().covariance, rtol=1e-6, atol=1e-12)
