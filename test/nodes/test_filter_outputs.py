"""What a filter node publishes for a simulated drive, and how its frames fit together."""

import math
import pathlib
import signal

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import (
    AccelWithCovarianceStamped,
    PoseWithCovarianceStamped,
    TransformStamped,
    TwistStamped,
)
from nav_msgs.msg import Odometry, Path
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState, NavSatFix, Range
from std_msgs.msg import Float64MultiArray, Header
from std_srvs.srv import Trigger
from trajectories import straight
from visualization_msgs.msg import Marker

from harness import scenario
from harness.player import AT_DATUM, CAR, LATCHED, SIM_TIME, Player, error_of, statuses_of, value_of
from kalman_ros.nodes.filtering._trails import MAX_FIXES, MAX_POSES
from kalman_ros.nodes.simulating._messages import as_ros
from kalman_ros.pipeline.cdr import split_time
from kalman_ros.sensors import stamp_of, xyz, xyzw
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._sensor_settings import Gps, Imu, Slam, Wheels


@pytest.fixture
def tf_message():
    return pytest.importorskip("tf2_msgs.msg").TFMessage


def matrix(position, orientation):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(xyzw(orientation)).as_matrix(), xyz(position)
    return result


def pose_of(odometry):
    return matrix(odometry.pose.pose.position, odometry.pose.pose.orientation)


def links(message):
    """Return each transform of a TFMessage as a matrix, by parent and child."""
    return {
        (t.header.frame_id, t.child_frame_id): matrix(t.transform.translation, t.transform.rotation)
        for t in message.transforms
    }


def catch_up(ros, player, *streams):
    ros.wait(lambda: all(s and stamp_of(s[-1]) > player.now - 1e-6 for s in streams), "outputs")


@scenario
def test_a_drive_gives_every_output(ros, tf_message):
    drive = simulate(duration=20.0, sensors=CAR)
    local, fixes = ros.listen("odometry/local", Odometry), ros.listen("gps/filtered", NavSatFix)
    states = ros.listen("state", JointState)
    accelerations = ros.listen("accel/filtered", AccelWithCovarianceStamped)
    covariances = ros.listen("state/covariance", Float64MultiArray)
    tf = ros.listen("/tf", tf_message)
    ros.start("ekf_node", AT_DATUM)
    player = Player(ros, drive)
    estimate = player.play(drive.start + 20.0)
    catch_up(ros, player, local, fixes, states, accelerations)
    ros.wait(lambda: stamp_of(tf[-1].transforms[0]) == stamp_of(estimate), "TF")

    truth = drive.truth(player.now)
    assert (estimate.header.frame_id, estimate.child_frame_id) == ("map", "base_link")
    assert error_of(estimate, drive) < 1.5
    assert xyz(estimate.twist.twist.linear) == pytest.approx(truth.body_velocity, abs=0.3)
    assert estimate.twist.twist.angular.z == pytest.approx(truth.rate[2], abs=0.05)
    for message in (*player.estimates, *local):
        for covariance in (message.pose.covariance, message.twist.covariance):
            assert np.linalg.eigvalsh(np.reshape(covariance, (6, 6))).min() >= -1e-12
    assert 0.01 < estimate.pose.covariance[0] < 4.0
    times = np.array([stamp_of(message) for message in accelerations[-100:]])
    before, after = drive.truth(times - 0.1), drive.truth(times)
    true = (after.body_velocity - before.body_velocity) / 0.1
    true += np.cross(after.rate, after.body_velocity)
    found = np.array([xyz(message.accel.accel.linear) for message in accelerations[-100:]])
    assert np.linalg.norm(found - true) < 0.25 * np.linalg.norm(true)

    assert {message.header.frame_id for message in local} == {"odom"}
    local = [message for message in local if stamp_of(message) > drive.start + 2.0]  # settled
    steps = np.linalg.norm(np.diff([pose_of(m)[:3, 3] for m in local], axis=0), axis=1)
    speed = np.linalg.norm(drive.truth(drive.start + np.arange(20.0)).velocity, axis=1).max()
    assert np.all(steps <= 1.2 * speed * np.diff([stamp_of(m) for m in local]))
    chain = links(tf[-1])
    assert chain["odom", "base_link"] == pytest.approx(pose_of(local[-1]))
    assert chain["map", "odom"] @ chain["odom", "base_link"] == pytest.approx(pose_of(estimate))

    latitude, longitude, _ = np.ravel(drive.geodetic(player.now))
    assert (fixes[-1].latitude, fixes[-1].longitude) == pytest.approx(
        (latitude, longitude), abs=2e-5
    )
    assert fixes[-1].position_covariance[0] == estimate.pose.covariance[0]
    state = dict(zip(states[-1].name, states[-1].position, strict=True))
    assert state["x"] == estimate.pose.pose.position.x
    assert len(covariances[-1].data) == len(state) ** 2

    statuses = player.statuses()
    assert set(statuses) == {"filter", "imu", "gps", "gps_velocity", "wheels"}
    assert float(value_of(statuses["imu"], "rate")) == pytest.approx(100.0, rel=0.15)
    assert int(value_of(statuses["gps"], "fused")) > 90


@scenario
def test_the_path_and_the_raw_fixes_are_bounded(ros):
    drive = simulate(duration=170.0, sensors=[Gps(rate=2.0, noise=0.1)])
    ros.start("ekf_node", AT_DATUM)
    player = Player(ros, drive)
    player.play(drive.start + 165.0, tick=0.5)
    paths, markers = ros.listen("path", Path), ros.listen("fix_markers", Marker)
    ros.wait(lambda: player.play(player.now + 0.05) and paths and markers, "path and markers")
    assert len(paths[-1].poses) == MAX_POSES
    assert len(markers[-1].points) == MAX_FIXES
    truth = drive.truth(drive.start + np.arange(0.0, 40.0, 0.5)).position[:, :2]
    for point in markers[-1].points:
        assert np.linalg.norm(truth - (point.x, point.y), axis=1).min() < 0.6


@pytest.mark.parametrize("qos", [LATCHED, 10], ids=["latched", "volatile"])
@scenario
def test_sensor_frames_come_from_tf_static(ros, tf_message, qos):
    sensors = [Imu(mounting=(math.pi, 0.0, 1.0)), Gps(lever_arm=(0.0, 4.0, 1.0), noise=0.3)]
    drive = simulate(duration=15.0, sensors=[*sensors, Wheels()])
    static = tf_message()
    for _, topic, _, plain in drive:
        if topic == "/tf_static":
            static.transforms = [as_ros(TransformStamped, entry) for entry in plain.transforms]
    publisher = ros.publisher("/tf_static", tf_message, qos, subscribers=0)
    publisher.publish(static)
    ros.start("ekf_node", AT_DATUM)
    player = Player(ros, drive)
    if qos is not LATCHED:
        publisher.publish(static)
    assert error_of(player.play(drive.start + 15.0), drive) < 1.0


@scenario
def test_transforms_are_post_dated_and_map_waits_for_a_global_sensor(ros, tf_message):
    drive = simulate(duration=6.0, sensors=[Imu(), Wheels(), Gps(dropouts=(0.0, 3.0))])
    tf = ros.listen("/tf", tf_message)
    ros.start("ekf_node", SIM_TIME | {"odom_tf_offset": 0.25, "map_tf_offset": 1})
    player = Player(ros, drive)
    assert player.play(drive.start + 3.0).header.frame_id == "odom"
    assert {link for message in tf for link in links(message)} == {("odom", "base_link")}
    assert player.play(drive.start + 6.0).header.frame_id == "map"
    ros.wait(lambda: stamp_of(tf[-1].transforms[0]) > player.now + 0.2, "TF")
    stamps = {entry.child_frame_id: stamp_of(entry) - player.now for entry in tf[-1].transforms}
    assert stamps == pytest.approx({"base_link": 0.25, "odom": 1.0})


@scenario
def test_the_map_transform_can_be_switched_off(ros, tf_message):
    drive = simulate(duration=3.0, sensors=CAR)
    tf = ros.listen("/tf", tf_message)
    ros.start("ekf_node", SIM_TIME | {"publish_map_tf": False})
    assert Player(ros, drive).play(drive.start + 3.0).header.frame_id == "map"
    assert {link for message in tf for link in links(message)} == {("odom", "base_link")}


@scenario
def test_the_map_transform_completes_the_odometry_of_another_node(ros, tf_message):
    drive = simulate(straight(2.0), duration=8.0, sensors=CAR)
    tf = ros.listen("/tf", tf_message)
    foreign = ros.publisher("/tf", tf_message)
    mount = TransformStamped(child_frame_id="base_link")
    mount.header.frame_id, mount.transform.translation.x = "base_footprint", 0.5
    ros.publisher("/tf_static", tf_message, LATCHED, 0).publish(tf_message(transforms=[mount]))
    ros.start("ekf_node", AT_DATUM | {"publish_odom_tf": False})
    player = Player(ros, drive)
    player.play(drive.start + 7.0)
    assert {link for message in tf for link in links(message)} == {("map", "odom")}

    wheels = TransformStamped(child_frame_id="base_footprint")
    wheels.header.frame_id, wheels.transform.translation.y = "odom", 30.0
    wheels.transform.rotation.z, wheels.transform.rotation.w = 0.6, 0.8
    wheels.header.stamp.sec, wheels.header.stamp.nanosec = split_time(player.now + 0.1)
    foreign.publish(tf_message(transforms=[wheels]))
    estimate = player.play(drive.start + 7.2)
    correction = ros.wait(
        lambda: [links(m) for m in tf if stamp_of(m.transforms[0]) > player.now - 1e-6]
    )[0]
    chain = links(tf_message(transforms=[wheels, mount]))
    base = chain["odom", "base_footprint"] @ chain["base_footprint", "base_link"]
    back = np.eye(4)  # The wheels' transform is 0.1 s older than the estimate.
    back[:3, 3] = -0.1 * np.array(xyz(estimate.twist.twist.linear))
    assert correction["map", "odom"] @ base == pytest.approx(pose_of(estimate) @ back, abs=0.01)


@scenario
def test_a_pose_estimate_moves_the_robot_until_amcl_does_and_a_reset_starts_afresh(ros, tf_message):
    tf, amcl = ros.listen("/tf", tf_message), ros.publisher("/tf", tf_message)
    drive = simulate(straight(1.0), duration=60.0, sensors=[Imu(rate=20.0), Wheels()])
    poses = ros.publisher("initialpose", PoseWithCovarianceStamped, subscribers=0)
    node = ros.start("ekf_node", SIM_TIME)
    player = Player(ros, drive)
    player.play(drive.start + 3.0)

    message = PoseWithCovarianceStamped()
    message.header.frame_id, message.pose.pose.position.x = "map", math.nan
    poses.publish(message)
    ros.wait(lambda: "initialpose is ignored" in node.output, "a warning")
    message.pose.pose.position.x, message.pose.pose.position.y = 20.0, -7.0
    message.pose.pose.orientation.z = message.pose.pose.orientation.w = math.sqrt(0.5)
    message.pose.covariance[[0, 7, 35]] = 0.25, 0.25, 0.07  # as rviz fills it
    poses.publish(message)
    pose = pose_of(player.play(drive.start + 5.0))
    assert pose[:2, 3] == pytest.approx((20.0, -5.0), abs=0.3)
    assert pose[:2, 0] == pytest.approx((0.0, 1.0), abs=0.05)
    ros.wait(lambda: ("map", "odom") in links(tf[-1]), "map in TF")

    theirs = TransformStamped(child_frame_id="odom")
    theirs.header.frame_id, theirs.transform.translation.x = "map", 20.4
    amcl.publish(tf_message(transforms=[theirs]))
    ros.wait(lambda: player.play(player.now + 0.1).header.frame_id == "odom", "odom")
    assert pose_of(player.estimates[-1])[1, 3] == pytest.approx(0.0, abs=0.3)
    ros.wait(lambda: set(links(tf[-1])) == {("odom", "base_link")}, "AMCL to own map")

    start = player.now
    assert ros.call("ekf_node/reset", Trigger).success
    assert pose_of(player.play(start + 2.0))[:2, 3] == pytest.approx((2.0, 0.0), abs=0.5)


@scenario
def test_a_slam_map_hangs_from_map_and_no_frame_gets_a_second_parent(ros, tf_message):
    sensors = [Imu(rate=20.0), Gps(noise=0.02), Wheels(), Slam(rate=5.0, origin=(8.0, -3.0, 2.0))]
    drive = simulate(straight(2.0), duration=30.0, sensors=sensors)
    tf, slam = ros.listen("/tf", tf_message), ros.publisher("/tf", tf_message)
    entry = {"sensors.slam.topic": "slam/pose", "sensors.slam.type": "PoseWithCovarianceStamped"}
    ros.start("ekf_node", AT_DATUM | entry | {"default_sensors": True})
    player = Player(ros, drive)
    player.play(drive.start + 8.0)
    assert links(tf[-1])["map", "slam_map"][:2, 3] == pytest.approx((8.0, -3.0), abs=0.3)
    assert ("map", "odom") in links(tf[-1])

    theirs = TransformStamped(child_frame_id="odom")
    theirs.header.frame_id = "slam_map"
    slam.publish(tf_message(transforms=[theirs]))
    ours = {("map", "slam_map"), ("odom", "base_link")}
    ros.wait(lambda: player.play(player.now + 0.1) and set(links(tf[-1])) == ours, "SLAM's odom")


@scenario
def test_ranges_wheel_joints_and_a_plugin_are_fused_live(ros, tf_message):
    plugin = f"{pathlib.Path(__file__).parents[2]}/examples/plugin/optical_flow.py:OpticalFlow"
    sensors = {
        "uwb": {"type": "Range"},
        "joints": {"type": "JointState", "wheel_radius": 0.05, "track_width": 0.3},
        "flow": {"type": "geometry_msgs/msg/TwistStamped", "plugin": plugin},
    }
    parameters = {f"sensors.{n}.{k}": v for n, s in sensors.items() for k, v in s.items()}
    anchors = [TransformStamped(child_frame_id=f"anchor{i}") for i in range(3)]
    for anchor, place in zip(anchors, ((0.0, 0.0), (9.0, 0.0), (0.0, 9.0)), strict=True):
        anchor.header.frame_id = "map"
        anchor.transform.translation.x, anchor.transform.translation.y = place
    ros.publisher("/tf_static", tf_message, LATCHED, 0).publish(tf_message(transforms=anchors))
    ros.start("ekf_node", parameters | {f"sensors.{name}.topic": name for name in sensors})
    estimates = ros.listen("odometry/filtered", Odometry)
    diagnostics = ros.listen("/diagnostics", DiagnosticArray)
    uwb, joints = ros.publisher("uwb", Range), ros.publisher("joints", JointState)
    flow = ros.publisher("flow", TwistStamped)

    def is_placed():
        for anchor in anchors:
            distance = math.dist(xyz(anchor.transform.translation), (3.0, 4.0, 0.0))
            uwb.publish(Range(header=Header(frame_id=anchor.child_frame_id), range=distance))
        joints.publish(JointState(name=["left_wheel", "right_wheel"], velocity=[0.0, 0.0]))
        flow.publish(TwistStamped())
        statuses = statuses_of(diagnostics)
        fused = statuses and all(value_of(statuses[name], "fused") != "0" for name in sensors)
        return fused and math.dist(xyz(estimates[-1].pose.pose.position), (3.0, 4.0, 0.0)) < 0.1

    ros.wait(is_placed, "the position that the ranges give")


@scenario
def test_the_datum_survives_a_restart(ros, tmp_path):
    drive = simulate(straight(10.0), duration=14.0, sensors=[Gps(noise=0.1)])
    parameters = SIM_TIME | {"state_file": str(tmp_path / "state.yaml")}
    first = ros.start("ekf_node", parameters)
    player = Player(ros, drive)
    player.play(drive.start + 10.0, tick=0.5)
    assert ros.exit_status(first, signal.SIGTERM) == 0

    ros.start("ekf_node", parameters)
    player = Player(ros, drive)
    player.tick(drive.start + 11.0)
    assert error_of(player.play(drive.start + 14.0), drive) < 2.0
