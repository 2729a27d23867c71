"""Poses, twists, headings, rviz's pose, and what is kept across restarts."""

import json
import math

import numpy as np
import pytest
from drives import IMU, WHEELS, clean, deliver, drive, pipeline_for, run, wrapped
from scipy.spatial.transform import Rotation
from trajectories import straight

from kalman_ros import InputError
from kalman_ros.common import quaternion_from_euler
from kalman_ros.fusion import Pose
from kalman_ros.simulation._sensor_settings import Imu, Wheels
from kalman_ros.simulation.messages import Delivery, Message, diagonal, header, pose, vector

INDOORS = {"gps": None, "velocity": None}
IMU_ENTRY, WHEELS_ENTRY = {"topic": IMU, "type": "Imu"}, {"topic": WHEELS, "type": "Odometry"}


def poses(source, frame="map", turn=0.0, shift=(0.0, 0.0, 0.0), covariance=True):
    """Ten noisy poses a second, in a frame that may be turned and shifted against the truth."""
    random, times = np.random.default_rng(3), source.start + np.arange(0, source.duration, 0.1)
    truth, deliveries = source.truth(times), []
    positions = Rotation.from_euler("z", turn).apply(truth.position) + shift
    for time, position, angles in zip(times, positions, truth.angles + (0, 0, turn), strict=True):
        noisy = (position + random.normal(0, 0.01, 3), angles + random.normal(0, 0.003, 3))
        body = pose(*noisy, diagonal(*[0.01] * 3, *[0.003] * 3))
        message = Message(header=header(time, frame), pose=body if covariance else body.pose)
        deliveries.append(Delivery(time + 0.05, "pose", "", message))
    return deliveries


def position_errors(result, start):
    return np.linalg.norm(result.states[:, :3] - result.truth.position, axis=1)[
        result.during(start)
    ]


@pytest.mark.parametrize("with_imu", [True, False])
@pytest.mark.parametrize("kind", ["PoseStamped", "PoseWithCovarianceStamped"])
def test_a_pose_in_map_is_a_global_sensor(kind, with_imu):
    source = drive(duration=25.0, wheels=None, **INDOORS)
    sensors = {"pose": {"topic": "pose", "type": kind}} | ({"imu": IMU_ENTRY} if with_imu else {})
    deliveries = [*source, *poses(source, covariance="Covariance" in kind)]
    result = run(source, deliveries, {"sensors": sensors})
    assert result.estimates[-1].motion.in_map
    assert position_errors(result, 10.0).max() < (0.05 if with_imu else 0.15)
    assert result.angle_errors(10.0).max() < (0.01 if with_imu else 0.05)


@pytest.mark.parametrize("mode", ["differential", "relative"])
def test_a_drifting_pose_gives_motion_whatever_its_frame(mode):
    source = drive(duration=25.0, wheels=None, **INDOORS)
    entry = {"topic": "pose", "type": "PoseWithCovarianceStamped", "mode": mode}
    deliveries = [*source, *poses(source, "camera", 1.0, (50.0, 20.0, 3.0))]
    result = run(source, deliveries, {"sensors": {"imu": IMU_ENTRY, "pose": entry}})
    assert not result.estimates[-1].motion.in_map
    assert result.rms() < 0.5


def test_a_pose_in_odom_sets_odom_and_leaves_map_alone():
    source = drive(duration=20.0, **INDOORS)
    entry = {"topic": "pose", "type": "PoseWithCovarianceStamped"}
    settings = {"sensors": {"imu": IMU_ENTRY, "wheels": WHEELS_ENTRY, "pose": entry}}
    result = run(source, [*source, *poses(source, "odom")], settings)
    assert not result.estimates[-1].motion.in_map
    assert position_errors(result, 1.0).max() < 0.06


@pytest.mark.parametrize("mode", ["absolute", "differential"])
def test_the_wheels_own_pose_can_stand_in_for_their_twist(mode):
    settings = {"sensors.wheels.mode": mode, "platform": "wheeled"}
    assert run(clean().source, settings=settings).rms(10.0) < 0.7


def test_an_imus_yaw_counts_only_when_the_config_says_so():
    source = drive(straight(0.0, heading=1.0), 5.0, imu=Imu(rate=50.0, orientation_noise=0.01))
    assert not run(source).estimates[-1].motion.yaw_known
    fields = ["yaw", "roll_rate", "pitch_rate", "yaw_rate", "ax", "ay", "az"]
    last = run(source, settings={"sensors.imu": {"fields": fields, "yaw_offset": 0.5}}).estimates[
        -1
    ]
    assert last.motion.yaw_known
    assert last.state[5] == pytest.approx(1.5, abs=0.02)


def test_a_magnetometer_gives_the_heading_while_parked():
    source = drive(straight(0.0, heading=-2.0), 5.0, **INDOORS)
    field = np.array([0.0, 2e-5, -4e-5]) @ source.truth(1000.0).rotation
    readings = [
        Delivery(t, "mag", "", Message(header=header(t, "base_link"), magnetic_field=vector(field)))
        for t in 1000.0 + np.arange(1, 50) / 10
    ]
    sensors = {"imu": IMU_ENTRY, "compass": {"topic": "mag", "type": "MagneticField"}}
    result = run(source, [*source, *readings], {"sensors": sensors})
    assert result.states[-1, 5] == pytest.approx(-2.0, abs=0.03)


def test_mecanum_wheels_may_move_sideways():
    def crab(t):
        t = np.asarray(t, float)
        return 0 * t, 2 * (1 - np.cos(0.5 * t)), 0 * t, 0 * t, 0 * t, 0 * t

    source = drive(crab, 15.0, wheels=Wheels(noise=0.01), **INDOORS)
    for delivery in source:
        if delivery.topic == WHEELS:
            twist = delivery.message.twist
            twist.twist.linear.y = float(source.truth(delivery.arrival).body_velocity[1])
            twist.covariance[7] = 1e-4
    assert run(source).rms() < 0.15


@pytest.mark.parametrize("frame", ["map", "odom"])
def test_setting_the_pose_moves_only_the_frame_that_was_named(frame):
    pipeline = pipeline_for()
    for delivery in drive(straight(0.0), 3.0, **INDOORS):
        deliver(pipeline, delivery)
    pipeline.estimate(1003.0)
    pipeline.set_pose(1003.0, Pose((5.0, -2.0, 0.0), quaternion_from_euler(0, 0, 2.0)), None, frame)
    estimate = pipeline.estimate(1003.05)
    assert [estimate.state[i] for i in (0, 1, 5)] == pytest.approx([5.0, -2.0, 2.0], abs=0.01)
    assert (estimate.motion.in_map, estimate.motion.owns_map) == (frame == "map", False)
    expected = (5.0, -2.0) if frame == "odom" else (0.0, 0.0)
    assert estimate.motion.local_pose.position[:2] == pytest.approx(expected, abs=0.05)


def test_a_wrong_starting_heading_is_overcome():
    result = run(drive(duration=60.0), settings={"initial_yaw": -1.0})
    assert result.rms(35.0) < 0.7
    assert abs(wrapped(result.states[-1, 5] - result.truth.angles[-1, 2])) < 0.02


def test_planar_reports_no_height_and_no_tilt():
    states = run(drive(duration=10.0), settings={"planar": True}).states
    assert not states[:, [2, 3, 4, 8, 9, 10]].any()
    assert states[-1, 6] > 1.0


def test_the_datum_and_the_calibration_survive_a_restart(tmp_path):
    settings = {"state_file": str(tmp_path / "state.json")}
    first = run(drive(wheels=Wheels(scale=1.05)), settings=settings).pipeline
    first.save_state()
    second = run(drive(duration=2.0, datum=(50.001, 15.0, 200.0)), settings=settings)
    assert second.pipeline.map_frame.datum == first.map_frame.datum
    assert second.states[-1, 1] == pytest.approx(111.0, abs=8.0)
    assert second.pipeline.calibration()["sensors.wheels.scale"][0] == pytest.approx(1.05, abs=0.01)


def test_a_state_file_of_format_1_opens(tmp_path):
    path = tmp_path / "state.json"
    path.write_text(
        '{"format_version": 1, "datum": [50.0, 15.0, 190.0], "calibration": {'
        '"sensors.gps.delay": {"value": 0.25, "deviation": 0.01},'
        '"sensors.imu.mounting": {"value": [0.0, 0.1, 0.0], "deviation": [null, 0.01, 0.01]}}}'
    )
    result = run(drive(duration=2.0), settings={"state_file": str(path)})
    assert result.states[-1, 2] == pytest.approx(10.0, abs=3.0)
    assert result.pipeline.calibration()["sensors.gps.delay"][0] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"format_version": 1, "datum": [50', "delete it"),
        (json.dumps({"format_version": 2}), "upgrade"),
        (json.dumps({"format_version": 1, "datum": [math.nan, 0.0]}), "latitude"),
        ("[]", "cannot be used"),
    ],
)
def test_a_bad_state_file_is_refused_and_kept(tmp_path, content, words):
    path = tmp_path / "state.json"
    path.write_text(content)
    with pytest.raises(InputError, match=words):
        pipeline_for({"state_file": str(path)})
    assert path.read_text() == content
