"""What the filter finds out for itself, and whether it is honest about the rest."""

import math

import numpy as np
import pytest
from drives import drive, gps_velocity, run, wrapped
from scipy.spatial.transform import Rotation
from scipy.stats import chi2
from trajectories import aircraft, straight, winding_road

from kalman_ros.simulation._sensor_settings import Gps, Imu, Wheels
from kalman_ros.simulation._trajectory import figure_of_eight, speed_profile

STOP_AND_GO = speed_profile((3, 0), (10, 14), (20, 5), (28, 16), (38, 0), (44, 0), (52, 12))


@pytest.mark.parametrize("heading", [0.5, 2.6, -1.6])
@pytest.mark.parametrize(
    ("path", "absent", "settings"),
    [
        (lambda h: figure_of_eight(parked=3.0, heading=h), ("velocity",), {}),
        (lambda h: figure_of_eight(heading=h, reverse=True), ("velocity",), {}),
        (lambda h: straight(-1.5, parked=3.0, heading=h), ("wheels",), {"platform": "wheeled"}),
        (lambda h: straight(15.0, heading=h), ("wheels",), {"platform": "wheeled"}),
        (lambda h: aircraft(heading=h), ("wheels",), {}),
        (lambda h: aircraft(parked=3.0, heading=h), ("wheels", "velocity"), {}),
    ],
    ids=["parked", "reversing", "backing out", "cruising", "flying", "taking off"],
)
def test_the_heading_is_found_with_no_compass(path, absent, settings, heading):
    result = run(drive(path(heading), 30.0, **dict.fromkeys(absent)), settings=settings)
    known = np.array([e.motion.yaw_known and e.motion.in_map for e in result.estimates])
    assert known[result.during(25.0)].all()
    deviations = np.sqrt([estimate.covariance[5, 5] for estimate in result.estimates])
    assert (result.angle_errors(0.0)[known, 2] < 4.0 * deviations[known] + 0.01).all()
    assert result.rms(2.0) < 2.0


def test_a_parked_robot_has_a_position_but_no_heading_and_does_not_drift():
    result = run(drive(straight(0.0, heading=1.0), 40.0, wheels=None))
    last = result.estimates[-1]
    assert not last.motion.yaw_known
    assert last.covariance[5, 5] == pytest.approx(math.pi**2 / 3)
    assert result.errors[-1] < 0.6
    local = np.array([[*e.motion.local_pose[0], *e.motion.local_pose[1]] for e in result.estimates])
    assert np.ptp(local[result.during(5.0)], axis=0).max() < 0.05
    assert np.ptp(result.states[result.during(5.0), 5]) < 1e-3
    bias, _ = result.pipeline.calibration()["sensors.imu.gyro_bias"]
    assert bias == pytest.approx(Imu().gyro_bias, abs=2e-4)


def test_delays_scale_and_noise_are_learnt():
    gps = Gps(noise=0.3, stamp_delay=0.2, report_covariance=False)
    velocity = gps_velocity(stamp_delay=0.3, noise=0.15)
    wheels = Wheels(scale=1.04, noise=0.1, report_covariance=False)
    source = drive(winding_road(STOP_AND_GO), 70.0, gps=gps, velocity=velocity, wheels=wheels)
    learnt = {k[8:]: v for k, (v, _) in run(source).pipeline.calibration().items()}
    assert learnt["gps.delay"] == pytest.approx(0.2, abs=0.04)
    assert learnt["gps_velocity.delay"] == pytest.approx(0.3, abs=0.02)
    assert learnt["wheels.scale"] == pytest.approx(1.04, abs=0.003)
    assert learnt["wheels.velocity_noise"] == pytest.approx(0.1, rel=0.3)
    assert learnt["gps_velocity.velocity_noise"] == pytest.approx(0.15, rel=0.3)
    assert learnt["imu.gyro_noise_density"] == pytest.approx(Imu().gyro_noise_density, rel=0.3)


def test_a_late_imu_does_not_make_the_output_late():
    source = drive(imu=Imu(stamp_delay=0.08), gps=Gps(noise=0.02))
    assert run(source).rms(30.0) < 0.08  # at 5 m/s the delay would be 0.4 m


@pytest.mark.parametrize(
    "imu",
    [
        Imu(rate=10.0, gyro_noise_density=3e-5, accel_noise_density=1e-3),
        Imu(rate=400.0, gyro_noise_density=5e-3, accel_noise_density=0.1),
    ],
    ids=["tactical", "hobby"],
)
def test_any_grade_of_imu_works_untuned(imu):
    assert run(drive(duration=35.0, imu=imu)).rms(10.0) < 0.7


def test_slow_gps_errors_do_not_make_the_filter_sure_of_itself():
    ratios = []
    for seed in range(4):
        result = run(drive(seed=seed, gps=Gps(noise=2.0, correlation_time=20.0)))
        reported = np.array([e.covariance[:2, :2].trace() for e in result.estimates])
        ratios.append(np.nanmean((result.errors**2 / reported)[result.during(10.0)]))
    assert 0.5 < math.sqrt(np.mean(ratios)) < 2.0


def test_nees_lies_within_its_chi_square_bounds():
    """Each run draws its sensor errors, and the bounds are the two-sided 99 % ones."""
    runs, nees = 12, []
    for seed in range(runs):
        random = np.random.default_rng(seed)
        biases = {"gyro_bias": random.normal(0, 0.01, 3), "accel_bias": random.normal(0, 0.2, 3)}
        imu = Imu(rate=50.0, **{name: tuple(bias) for name, bias in biases.items()})
        path = aircraft(parked=3.0, heading=random.uniform(-3, 3))
        source = drive(path, 45.0, seed, imu=imu, wheels=None)
        settings = {"datum": source.datum, "sensors.gps.delay": 0, "sensors.gps_velocity.delay": 0}
        result = run(source, settings=settings)
        late, truth = result.during(25.0), result.truth
        turns = (
            Rotation.from_matrix(truth.rotation)
            * Rotation.from_euler("xyz", result.states[:, 3:6]).inv()
        )
        errors = np.hstack(
            [
                truth.position - result.states[:, :3],
                turns.as_rotvec(),
                truth.body_velocity - result.states[:, 6:9],
            ]
        )[late]
        covariances = np.array([estimate.covariance for estimate in result.estimates])[late]
        blocks = [slice(0, 3), slice(3, 6), slice(6, 9)]
        solved = [np.linalg.solve(covariances[:, b, b], errors[:, b, None])[..., 0] for b in blocks]
        nees.append(
            [(errors[:, b] * s).sum(axis=1).mean() for b, s in zip(blocks, solved, strict=True)]
        )
    low, high = chi2.ppf([0.005, 0.995], 3 * runs) / runs
    assert (low < np.mean(nees, axis=0)).all()
    assert (np.mean(nees, axis=0) < high).all()


@pytest.mark.parametrize("absent", [(), ("gps", "velocity")], ids=str)
def test_the_output_rate_does_not_change_the_estimate(absent):
    source = drive(duration=20.0, **dict.fromkeys(absent))
    slow, fast = run(source, rate=2.0), run(source, rate=50.0)
    np.testing.assert_array_equal(slow.states[-1], fast.states[-1])


def test_the_smoother_at_least_halves_the_error_in_a_gap():
    gap = (25.0, 15.0)
    gps, velocity = Gps(noise=0.05, dropouts=gap), gps_velocity(dropouts=gap)
    source = drive(aircraft(parked=3.0, heading=2.0), gps=gps, velocity=velocity, wheels=None)
    causal, smoothed = run(source), run(source, smooth=True)
    assert smoothed.rms(25.0, 40.0) < 0.5 * causal.rms(25.0, 40.0)
    assert smoothed.angle_errors(1.0).max() < 0.05  # also while parked, before the heading showed


def test_the_smoother_carries_a_late_first_fix_back_to_the_start():
    silent = (0.0, 15.0)
    result = run(
        drive(gps=Gps(dropouts=silent), velocity=gps_velocity(dropouts=silent)), smooth=True
    )
    assert result.rms(0.0, 15.0) < 1.0
    assert np.abs(wrapped(result.states[5:, 5] - result.truth.angles[5:, 2])).max() < 0.03


def test_the_smoother_gains_with_no_gaps_too():
    """Over several seeds: no smoother can remove the mean of one drive's errors."""
    sources = [drive(seed=seed) for seed in range(4)]
    smoothed, causal = ([run(s, smooth=smooth).rms() for s in sources] for smooth in (True, False))
    assert sum(smoothed) < 0.6 * sum(causal)
