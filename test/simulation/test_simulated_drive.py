"""The simulated sensors against closed forms, and against integration of their own output."""

import numpy as np
import pytest
from pyproj import Transformer
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation
from trajectories import aircraft, spinning, straight, winding_road

from kalman_ros import InputError
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._sensor_settings import Gps, GpsVelocity, Imu, Wheels
from kalman_ros.simulation._trajectory import figure_of_eight, speed_profile

PERFECT = {
    "gyro_noise_density": 0.0,
    "accel_noise_density": 0.0,
    "gyro_bias": (0, 0, 0),
    "accel_bias": (0, 0, 0),
}
STOP_AND_REVERSE = speed_profile((1, 0), (5, 8), (7, 8), (12, -2))


def on(drive, topic):
    return [delivery.message for delivery in drive if delivery.topic == topic]


def xyz(vectors):
    return np.array([(v.x, v.y, v.z) for v in vectors])


def stamp(message):
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec


def fixes_in_map(drive):
    lat, lon, alt = drive.datum
    enu = Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 "
        f"+step +proj=topocentric +ellps=WGS84 +lat_0={lat} +lon_0={lon} +h_0={alt}"
    )
    return np.array(
        [enu.transform(m.longitude, m.latitude, m.altitude) for m in on(drive, "gps/fix")]
    )


@pytest.mark.parametrize(
    "trajectory", [figure_of_eight(parked=1.0), aircraft(), winding_road(STOP_AND_REVERSE)]
)
def test_integrating_a_mounted_imu_gives_the_path_of_its_frame(trajectory):
    arm, mounting = (1.0, -0.5, 0.7), (3.0, 0.2, -1.0)
    drive = simulate(trajectory, 15.0, [Imu(lever_arm=arm, mounting=mounting, **PERFECT)])
    rates = xyz(m.angular_velocity for m in on(drive, "imu/data"))
    forces = xyz(m.linear_acceleration for m in on(drive, "imu/data"))
    first, last = drive.truth(drive.start), drive.truth(drive.start + 15.0)
    attitudes = [first.rotation @ Rotation.from_euler("xyz", mounting).as_matrix()]
    for turn in Rotation.from_rotvec((rates[1:] + rates[:-1]) * 0.005).as_matrix():
        attitudes.append(attitudes[-1] @ turn)
    acceleration = np.einsum("nij,nj->ni", attitudes, forces) - (0, 0, 9.80665)
    velocity = first.velocity + first.rotation @ np.cross(first.rate, arm)
    velocity = velocity + cumulative_trapezoid(acceleration, dx=0.01, axis=0, initial=0)
    moved = cumulative_trapezoid(velocity, dx=0.01, axis=0)[-1]
    expected = last.position + last.rotation @ arm - first.position - first.rotation @ arm
    assert moved == pytest.approx(expected, abs=0.02)


def test_an_imu_off_the_axis_of_a_spin_feels_the_centripetal_force():
    drive = simulate(spinning(3.0), 1.0, [Imu(lever_arm=(0.5, 0, 0), **PERFECT)])
    forces = xyz(m.linear_acceleration for m in on(drive, "imu/data"))
    assert np.allclose(forces, (-4.5, 0.0, 9.80665), atol=1e-6)
    (transform,) = on(drive, "/tf_static")[0].transforms
    assert (transform.child_frame_id, transform.transform.translation.x) == ("imu_link", 0.5)


def test_the_figure_of_eight_is_60_by_30_m_in_40_s_and_the_wheels_add_up_to_it():
    wheels = Wheels(noise=0.0, yaw_rate_noise=0.0, scale=1.25)
    drive = simulate(figure_of_eight(heading=-np.pi / 4), 40.0, [wheels])
    reckoned = xyz(m.pose.pose.position for m in on(drive, "wheel/odom"))
    times = drive.start + np.arange(801) / 20
    assert np.allclose(1.25 * reckoned, drive.truth(times).position, atol=0.02)
    assert np.allclose(drive.truth(times).body_velocity[:, 1:], 0.0, atol=1e-6)
    assert np.ptp(simulate(duration=0).truth(times).position, axis=0) == pytest.approx((60, 30, 0))


def test_reversing_gives_a_negative_wheel_speed_and_a_gps_velocity_behind():
    drive = simulate(
        straight(-2.0, heading=np.pi / 2), 1.0, [Wheels(noise=0), GpsVelocity(noise=0)]
    )
    assert np.allclose(xyz(m.twist.twist.linear for m in on(drive, "wheel/odom")), (-2, 0, 0))
    assert np.allclose(xyz(m.twist.twist.linear for m in on(drive, "gps/vel")), (0, -2, 0))


@pytest.mark.parametrize("datum", [(50.0, 15.0, 200.0), (-70.0, 179.9999, 0.0)])
def test_fixes_are_where_the_antenna_was_before_their_stamps(datum):
    gps = Gps(noise=0.0, lever_arm=(1, 0, 2), stamp_delay=0.2, latency=0.5)
    drive = simulate(None, 10.0, [gps], datum=datum)
    stamps = np.array([stamp(m) for m in on(drive, "gps/fix")])
    truth = drive.truth(stamps - 0.2)
    assert np.allclose(fixes_in_map(drive), truth.position + truth.rotation @ (1, 0, 2), atol=2e-3)
    assert [d.arrival for d in drive if d.topic == "gps/fix"] == pytest.approx(stamps + 0.3)


def test_noise_has_the_stated_size_and_memory():
    drive = simulate(straight(0.0), 40.0, [Imu(), Gps(rate=100.0, correlation_time=0.02)])
    imu = on(drive, "imu/data")
    rates, errors = xyz(m.angular_velocity for m in imu), fixes_in_map(drive)
    assert rates.mean(axis=0) == pytest.approx(Imu().gyro_bias, abs=2e-4)
    assert rates.var(axis=0) == pytest.approx(imu[0].angular_velocity_covariance[::4], rel=0.1)
    assert errors.std(axis=0) == pytest.approx([2.0] * 3, rel=0.1)
    assert np.corrcoef(errors[2:, 0], errors[:-2, 0])[0, 1] == pytest.approx(np.exp(-1), abs=0.06)


def test_a_fault_changes_only_the_messages_that_it_hits():
    clean = fixes_in_map(simulate(straight(0.0), 10.0, [Imu(), Gps()]))
    gps = Gps(dropouts=(8.0, 5.0), outlier_bursts=(1.0, 1.0))
    faulty = fixes_in_map(simulate(straight(0.0), 10.0, [gps]))
    assert np.linalg.norm(faulty[5:10], axis=1) == pytest.approx([50.0] * 5, abs=0.01)
    assert np.array_equal(faulty[10:], clean[10:40])


def test_latency_jitter_reorders_and_loss_thins_out():
    drive = simulate(None, 20.0, [Wheels(latency_jitter=0.2, loss=0.25)])
    assert np.all(np.diff([delivery.arrival for delivery in drive]) >= 0)
    assert np.any(np.diff([stamp(m) for m in on(drive, "wheel/odom")]) < 0)
    assert len(drive.deliveries) == pytest.approx(300, abs=30)


def test_the_seed_decides_the_noise():
    first, again, other = (fixes_in_map(simulate(None, 1.0, [Gps()], seed=s)) for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_dropouts_come_in_pairs():
    with pytest.raises(InputError, match="pairs of start and length"):
        Gps(dropouts=(20.0,))
