"""What Nav2 and robot_localization's other clients ask of a filter node."""

import math

import numpy as np
import pyproj
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, TransformStamped
from lifecycle_msgs.msg import Transition, TransitionEvent
from lifecycle_msgs.srv import ChangeState, GetAvailableTransitions, GetState
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from scipy.spatial.transform import Rotation
from std_srvs.srv import Empty
from trajectories import straight

from harness import scenario
from harness.player import CAR, LATCHED, SIM_TIME, Player
from kalman_ros.config import load_settings
from kalman_ros.sensors import stamp_of, xyz, xyzw
from kalman_ros.simulation._drive import simulate

srv = pytest.importorskip("robot_localization.srv")
GeoPoint = pytest.importorskip("geographic_msgs.msg").GeoPoint
TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage


def from_ll(ros, latitude, longitude, altitude=0.0):
    point = GeoPoint(latitude=latitude, longitude=longitude, altitude=altitude)
    return xyz(ros.call("fromLL", srv.FromLL, srv.FromLL.Request(ll_point=point)).map_point)


def toggle(ros, on):
    kind = srv.ToggleFilterProcessing
    return ros.call("toggle", kind, kind.Request(on=on)).status


@scenario
def test_waypoints_are_converted_and_the_filter_is_steered(ros):
    drive = simulate(straight(2.0), duration=9.0, sensors=CAR, datum=(-33.9, 18.4, 30.0))
    static, tf = ros.listen("/tf_static", TFMessage, LATCHED), ros.listen("/tf", TFMessage)
    rival = ros.publisher("/tf", TFMessage)
    node = ros.start("ekf_node", SIM_TIME | {"utm_tf": "parent", "output_frame": "ghost"})
    player = Player(ros, drive)
    assert np.isnan(from_ll(ros, -33.9, 18.4)).all()
    assert "before there is a datum" in node.output

    estimate = player.play(drive.start + 4.0)
    assert estimate.child_frame_id == "ghost"
    here = np.ravel(drive.geodetic(player.now)).tolist()
    assert from_ll(ros, *here)[:2] == pytest.approx(xyz(estimate.pose.pose.position)[:2], abs=2.5)
    assert np.isnan(from_ll(ros, 95.0, 18.4)).all()
    goal = ros.call("toLL", srv.ToLL, srv.ToLL.Request(map_point=Point(x=300.0, y=400.0))).ll_point
    origin = ros.call("toLL", srv.ToLL, srv.ToLL.Request()).ll_point
    ends = (origin.longitude, origin.latitude, goal.longitude, goal.latitude)
    bearing, _, distance = pyproj.Geod(ellps="WGS84").inv(*ends)
    assert (bearing, distance) == pytest.approx((math.degrees(math.atan2(3, 4)), 500.0), abs=0.01)
    both = srv.FromLLArray.Request(ll_points=[origin, goal])
    points = [xyz(point) for point in ros.call("fromLLArray", srv.FromLLArray, both).map_points]
    assert np.array(points) == pytest.approx(np.array([(0, 0, 0), (300, 400, 0)]), abs=1e-3)

    (utm,) = ros.wait(lambda: static)[-1].transforms
    assert (utm.header.frame_id, utm.child_frame_id) == ("utm", "map")
    turned = Rotation.from_quat(xyzw(utm.transform.rotation)).apply((300.0, 400.0, 0.0))
    expected = pyproj.Transformer.from_crs(4326, 32734).transform(goal.latitude, goal.longitude)
    assert (turned + xyz(utm.transform.translation))[:2] == pytest.approx(expected, abs=0.2)

    assert "another node" not in player.statuses()["filter"].message
    wheels = TransformStamped(child_frame_id="ghost")
    wheels.header.frame_id = "odom"
    rival.publish(TFMessage(transforms=[wheels]))
    ros.wait(lambda: "another node publishes odom -> ghost too" in node.output, "a warning")
    assert "stop that in probe, or set publish_odom_tf to false" in node.output

    request = srv.SetPose.Request()
    request.pose.pose.pose.position.y = 50.0
    ros.call("set_pose", srv.SetPose, request)
    placed = player.play(player.now + 0.02)
    assert placed.pose.pose.position.y == pytest.approx(50.0, abs=0.5)

    assert [toggle(ros, False), toggle(ros, False)] == [True, False]
    player.tick(drive.start + 5.0)
    ros.wait(lambda: stamp_of(tf[-1].transforms[0]) == player.now, "TF to go on")
    assert "toggled off" in player.statuses()["filter"].message
    assert player.estimates[-1].header == placed.header
    assert toggle(ros, True)
    player.play(drive.start + 6.0)

    request = srv.SetDatum.Request()
    request.geo_pose.position = goal
    ros.call("datum", srv.SetDatum, request)
    assert from_ll(ros, goal.latitude, goal.longitude)[:2] == pytest.approx((0.0, 0.0), abs=1e-3)
    moved = player.play(drive.start + 9.0).pose.pose.position
    here = np.ravel(drive.geodetic(player.now)).tolist()
    assert from_ll(ros, *here)[:2] == pytest.approx((moved.x, moved.y), abs=3.0)


@scenario
def test_a_managed_node_publishes_only_while_it_is_active_and_enabled(ros):
    drive = simulate(duration=4.0, sensors=CAR)
    events = ros.listen("ekf_node/transition_event", TransitionEvent)
    node = ros.start("ekf_node", SIM_TIME | {"lifecycle": True, "disabled_at_startup": True})
    ros.wait(lambda: ros.node.count_publishers("ekf_node/transition_event"), "the node")

    def change(**transition):
        request = ChangeState.Request(transition=Transition(**transition))
        return ros.call("ekf_node/change_state", ChangeState, request).success

    def state():
        return ros.call("ekf_node/get_state", GetState).current_state.label

    assert (state(), change(label="activate")) == ("unconfigured", False)
    assert change(id=Transition.TRANSITION_CONFIGURE)
    choices = ros.call("ekf_node/get_available_transitions", GetAvailableTransitions)
    labels = {step.transition.label for step in choices.available_transitions}
    assert labels == {"cleanup", "activate", "shutdown"}
    assert change(label="activate")
    ros.call("enable", Empty)
    player = Player(ros, drive)
    player.play(drive.start + 2.0)
    assert change(label="deactivate")
    count = len(player.estimates)
    player.tick(player.now + 0.1)
    status = player.statuses()["filter"]
    assert (status.level, len(player.estimates)) == (DiagnosticStatus.WARN, count)
    assert change(label="shutdown")
    assert ros.wait(lambda: events and events[-1].goal_state.label == "finalized" == state())
    steps = [(event.start_state.label, event.goal_state.label) for event in events]
    assert steps[-2:] == [("inactive", "shuttingdown"), ("shuttingdown", "finalized")]
    assert ("configuring", "inactive") in steps  # which launch waits for
    ros.call("reset", Empty)
    ros.wait(lambda: "started afresh" in node.output, "the reset")


@scenario
def test_every_parameter_shows_the_value_in_force(ros, tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text("ekf_node: {ros__parameters: {frequency: 10, history: 1, platform: free}}")
    flags = [
        "--ros-args",
        "-p",
        "frequency:=20",
        "-p",
        "other:history:=5",
        "--params-file",
        str(file),
        "--",
    ]
    ros.start("ekf_node", {"disabled_at_startup": True}, arguments=flags)
    names = ros.call("ekf_node/list_parameters", ListParameters).result.names
    values = ros.call("ekf_node/get_parameters", GetParameters, GetParameters.Request(names=names))
    shown = dict(zip(names, map(parameter_value_to_python, values.values), strict=True))
    assert [repr(shown[key]) for key in ("frequency", "history", "datum")] == [
        "20.0",
        "1.0",
        "None",
    ]
    assert (shown["sensors.imu.topic"], shown["sensors.gps_velocity.axes"]) == ("imu/data", "enu")
    given = {"frequency": 20, "history": 1, "platform": "free", "disabled_at_startup": True}
    again, expected = (load_settings("ekf_node", None, values) for values in (shown, given))
    assert again.active_sensors() == expected.active_sensors()
    assert vars(again) | {"sensors": {}} == vars(expected)
