"""`tune` on simulated drives whose sensors' faults are known."""

import re

import pytest
import yaml
from trajectories import straight

from kalman_ros.config import load_settings
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._sensor_settings import Gps, GpsVelocity, Imu, Wheels
from kalman_ros.simulation._trajectory import figure_of_eight

UNSTATED = {"report_covariance": False}
FAULTY = (
    Imu(
        rate=25.0,
        gyro_noise_density=1e-3,
        accel_noise_density=1e-2,
        mounting=(0.0, 0.05, -0.08),
        publish_tf=False,
        **UNSTATED,
    ),
    Gps(rate=2.0, noise=0.2, stamp_delay=0.15, **UNSTATED),
    GpsVelocity(rate=2.0, noise=0.1, stamp_delay=0.25, **UNSTATED),
    Wheels(rate=5.0, noise=0.08, scale=1.03, **UNSTATED),
)
NO_HURRY = "--time-limit=1e6"  # so that the result does not depend on the machine
# With these given there is no search, which only the first test needs.
GIVEN = [
    "--set=platform=wheeled",
    "--set=sensors.imu.gyro_noise_density=3e-4",
    "--set=sensors.imu.accel_noise_density=3e-3",
    "--set=sensors.wheels.velocity_noise=0.05",
    NO_HURRY,
]


def measured(out, name):
    """Return a value that the command found, whether or not it was worth writing."""
    return yaml.safe_load(re.search(rf"- sensors\.{name}: (.*?) \(", out)[1])


def test_known_faults_are_recovered(save_bag, command, tmp_path):
    bag = save_bag(tmp_path / "bag", simulate(figure_of_eight(parked=5.0), 100.0, FAULTY))
    given = "--set=sensors.imu.gyro_noise_density=1e-3", "--set=sensors.wheels.velocity_noise=0.08"
    result = command("tune", bag, "--output", tmp_path / "robot.yaml", *given, GIVEN[0], NO_HURRY)
    assert result.status == 0
    delays = [measured(result.out, f"{name}.delay") for name in ("gps", "gps_velocity", "wheels")]
    assert delays == pytest.approx((0.15, 0.25, 0.0), abs=0.02)
    assert measured(result.out, "wheels.scale") == pytest.approx(1.03, rel=0.005)
    assert measured(result.out, "imu.mounting") == pytest.approx((0.0, 0.05, -0.08), abs=0.015)
    noises = "imu.accel_noise_density", "gps.position_noise", "gps_velocity.velocity_noise"
    found = [measured(result.out, name) for name in noises]
    assert found == pytest.approx((1e-2, 0.2, 0.1), rel=0.3)
    gps = load_settings("ekf_node", tmp_path / "robot.yaml").sensors["gps"]
    assert (gps.topic, gps.delay) == ("/gps/fix", delays[0])


def test_an_imu_that_is_later_than_the_fixes_gets_the_delay(save_bag, command, tmp_path):
    sensors = (Imu(rate=50.0, stamp_delay=0.1), Gps(rate=2.0, noise=0.02), Wheels(rate=5.0))
    bag = save_bag(tmp_path / "bag", simulate(figure_of_eight(parked=3.0), 60.0, sensors))
    result = command("tune", bag, "--output", tmp_path / "robot.yaml", *GIVEN)
    delays = [measured(result.out, f"{name}.delay") for name in ("imu", "gps", "wheels")]
    assert delays == pytest.approx([0.1, 0.0, 0.0], abs=0.02)


def test_a_straight_drive_says_what_it_cannot_reveal(save_bag, command, tmp_path):
    bag = save_bag(tmp_path / "bag\nname: 1", simulate(straight(2.0), 20.0, FAULTY))
    options = ("--set", "state_file=kept.json", *GIVEN)
    assert command("tune", bag, "--output", tmp_path / "robot.yaml", *options).status == 0
    text = (tmp_path / "robot.yaml").read_text()
    unrevealed = text.partition("cannot reveal")[2].partition("ekf_node")[0]
    assert "sensors.gps.delay" in unrevealed and "a straight drive" in unrevealed
    (parameters,) = (section["ros__parameters"] for section in yaml.safe_load(text).values())
    assert "delay" not in parameters["sensors"]["gps"]
    assert parameters["state_file"] == "kept.json"


def test_a_value_that_the_later_part_contradicts_is_not_set(save_bag, command, tmp_path):
    drive = simulate(
        figure_of_eight(),
        60.0,
        (Imu(rate=25.0), Gps(rate=2.0, noise=0.05), Wheels(rate=5.0, scale=1.08)),
    )
    for arrival, topic, _, message in drive:
        if topic == "wheel/odom" and arrival > drive.start + 36.0:
            message.twist.twist.linear.x *= 1.08
    bag = save_bag(tmp_path / "bag", drive)
    result = command("tune", bag, "--output", tmp_path / "robot.yaml", *GIVEN)
    assert "sensors.wheels.scale: 1.0" in result.out.partition("not set")[2].partition("Wrote")[0]
    assert load_settings(None, tmp_path / "robot.yaml").sensors["wheels"].scale is None


def test_a_bag_of_a_few_seconds_is_refused(save_bag, command, tmp_path):
    bag = save_bag(tmp_path / "bag", simulate(duration=3.0))
    result = command("tune", bag, "--output", tmp_path / "robot.yaml")
    assert (result.status, "too short" in result.err) == (2, True)
    assert not (tmp_path / "robot.yaml").exists()
