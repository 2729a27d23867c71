"""Nav2's actions on config/rover.yaml, over DDS."""

import math
import signal
from functools import partial
from types import SimpleNamespace

import pytest
import yaml
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry, Path
from rclpy.action import ActionClient, ActionServer
from std_srvs.srv import SetBool
from test_rover import LONGEST_RUN, place_of
from test_rover import pose as pose_in
from tf2_msgs.msg import TFMessage

from harness import scenario
from kalman_ros.controller import Outcome, Progress
from kalman_ros.nodes import share_path
from kalman_ros.nodes.controlling._action_messages import feedback_of, result_of
from kalman_ros.sensors import StaticFrames, stamp_of, xyz, xyzw
from kalman_ros.simulation._sensors import to_geodetic

nav2 = pytest.importorskip("nav2_msgs.action", reason="needs nav2_msgs, which make setup builds")
SUCCEEDED, ABORTED = GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_ABORTED
GeoPoint = pytest.importorskip("geographic_msgs.msg").GeoPoint
FromLL = pytest.importorskip("robot_localization.srv").FromLL
DATUM = [48.0, 11.0, 500.0]
pose = partial(pose_in, frame="map")


class Client:
    def __init__(self, ros, kind, name):
        self._ros, self._kind, self._client = ros, kind, ActionClient(ros.node, kind, name)
        ros.wait(self._client.server_is_ready, name)
        self.feedback = []

    def send(self, **fields):
        self.feedback = heard = []
        goal = self._kind.Goal(**fields)
        reply = self._client.send_goal_async(goal, lambda m: heard.append(m.feedback))
        self._ros.wait(reply.done, "the acceptance")
        handle = reply.result()
        handle.ending = handle.get_result_async()
        return handle

    def result(self, handle, status):
        self._ros.wait(handle.ending.done, "the result", LONGEST_RUN)
        assert handle.ending.result().status == status, handle.ending.result().result
        return handle.ending.result().result


@scenario
def test_goals_and_a_gps_waypoint_succeed_with_feedback_or_fail_with_the_cause(ros, tmp_path):
    config = yaml.safe_load(share_path("config", "rover.yaml").read_text())
    outdoors = {"gps": {"rate": 5.0, "noise": 0.01}, "datum": DATUM, "imu": {"rate": 25.0}}
    config["sim_node"]["ros__parameters"] |= outdoors | {"frequency": 25.0}
    config["ekf_node"]["ros__parameters"] |= {"datum": DATUM, "initial_yaw": 0.0}
    config["ekf_node"]["ros__parameters"]["sensors"]["gps"]["enabled"] = True
    (tmp_path / "outdoors.yaml").write_text(yaml.safe_dump(config))
    estimates = ros.listen("/sim/odometry/filtered", Odometry)
    ros.launch(
        "rover.launch.py", rviz="false", real_time_factor=0, config=tmp_path / "outdoors.yaml"
    )
    navigate = Client(ros, nav2.NavigateToPose, "/sim/navigate_to_pose")
    tour = Client(ros, nav2.FollowWaypoints, "/sim/follow_waypoints")
    ros.wait(lambda: estimates and stamp_of(estimates[-1]) > 1.0, "an estimate")

    far = navigate.send(pose=pose(1000.0))
    ros.wait(lambda: navigate.feedback and navigate.feedback[-1].distance_remaining < 999.9)
    last = navigate.feedback[-1]
    assert last.current_pose.pose.position.x + last.distance_remaining == pytest.approx(
        1e3, abs=0.1
    )
    assert last.estimated_time_remaining.sec == pytest.approx(2000, rel=0.05)
    x, y = place_of(estimates[-1].pose)
    near = navigate.send(pose=pose(x + 0.5, y))
    assert "replaced" in navigate.result(far, ABORTED).error_msg
    assert navigate.result(near, SUCCEEDED).error_code == 0
    ros.wait(lambda: math.dist(place_of(estimates[-1].pose), (x + 0.5, y)) <= 0.05)

    stops = [pose(x - 9.0), pose(x + 0.7, y), pose(0.0, frame="moon"), pose(0.0)]
    result = tour.result(tour.send(poses=stops, goal_index=1), ABORTED)
    assert "its frame 'moon'" in result.error_msg
    assert {feedback.current_waypoint for feedback in tour.feedback} == {1}
    assert [each.error_code for each in result.missed_waypoints] == [result.error_code] * 2
    ros.wait(lambda: math.dist(place_of(estimates[-1].pose), (x + 0.7, y)) <= 0.05)
    tour.result(tour.send(poses=stops[1:2], number_of_loops=2), SUCCEEDED)
    assert "0 waypoints" in tour.result(tour.send(), ABORTED).error_msg

    # As Nav2's waypoint follower does it: the altitude is left at 0.
    latitude, longitude, _ = to_geodetic(DATUM, [x + 1.2, y, 0.0])[0].tolist()
    request = FromLL.Request(ll_point=GeoPoint(latitude=latitude, longitude=longitude))
    point = ros.call("/sim/fromLL", FromLL, request).map_point
    navigate.result(navigate.send(pose=pose(point.x, point.y)), SUCCEEDED)
    truth, tf = ros.listen("/sim/ground_truth/odom", Odometry), ros.listen("/tf", TFMessage)
    local = ros.listen("/sim/odometry/local", Odometry)
    ros.wait(lambda: truth and local and len(tf) > 2)
    assert math.dist(place_of(truth[-1].pose), (x + 1.2, y)) <= 0.15

    # What Nav2's own controller reads: the pose from TF, and a twist in the robot's frame.
    frames = StaticFrames()
    for link in (link for message in tf for link in message.transforms):
        shift, turn = xyz(link.transform.translation), xyzw(link.transform.rotation)
        frames.add(link.header.frame_id, link.child_frame_id, shift, turn)
    assert math.dist(frames.lookup("map", "base_link").translation[:2], (x + 1.2, y)) <= 0.15
    assert (local[-1].header.frame_id, local[-1].child_frame_id) == ("odom", "base_link")


@scenario
def test_as_a_controller_server_it_stops_whenever_a_path_does_not_succeed(ros):
    twists = ros.listen("/cmd_vel", Twist)
    options = {"config_file": share_path("config", "rover.yaml"), "estimate.timeout": 30.0}
    options |= {"watch.enabled": False, "path.patience": 1e3}  # this robot never moves
    node = ros.start("lqg_node", options | {"reference.topic": "", "reference.goal_topic": ""})
    follow, codes = Client(ros, nav2.FollowPath, "/follow_path"), nav2.FollowPath.Result
    ahead = Path(poses=[pose(0), pose(2), pose(2)])
    assert follow.result(follow.send(path=ahead), ABORTED).error_code == codes.TF_ERROR
    source, estimate = ros.publisher("/odometry/filtered", Odometry), Odometry()
    estimate.header.frame_id = "map"
    ros.node.create_timer(0.05, lambda: source.publish(estimate))
    ros.wait(lambda: "a path was refused" in node.output, "the status, now that it has an estimate")
    assert not ros.node.count_subscribers("/plan") + ros.node.count_subscribers("/goal_pose")

    def set_off():
        handle = follow.send(path=ahead)
        ros.wait(lambda: follow.feedback and twists and twists[-1].linear.x > 0.1, "motion")
        return handle

    def stops(handle, status):
        result = follow.result(handle, status)
        ros.wait(lambda: twists[-1] == Twist(), "the stop")
        return result

    first = set_off()
    twists.clear()
    second = set_off()  # Nav2's next plan
    follow.result(first, ABORTED)
    assert follow.feedback[-1].distance_to_goal == pytest.approx(2.0, abs=0.1)
    assert Twist() not in twists
    second.cancel_goal_async()
    stops(second, GoalStatus.STATUS_CANCELED)

    for bad in (Path(), Path(poses=[pose(math.nan)])):
        set_off()
        assert stops(follow.send(path=bad), ABORTED).error_code == codes.INVALID_PATH

    handle = set_off()
    ros.call("/lqg_node/enable", SetBool, SetBool.Request(data=False))
    assert "it is stopped" in stops(handle, ABORTED).error_msg
    ros.call("/lqg_node/enable", SetBool, SetBool.Request(data=True))

    rival = ActionServer(ros.node, nav2.NavigateToPose, "/navigate_to_pose", print)
    ros.wait(lambda: "another node serves navigate_to_pose" in node.output, "a warning")
    rival.destroy()
    handle = set_off()
    assert ros.exit_status(node, send=signal.SIGINT) == 0
    assert "shut down" in stops(handle, ABORTED).error_msg


def test_the_fields_of_humble_and_lyrical_are_allowed_for():
    class Humble:
        __slots__ = ("missed_waypoints",)

        def __init__(self):
            self.missed_waypoints = []

        def get_fields_and_field_types(self):
            return {"missed_waypoints": "sequence<int32>"}

    request = SimpleNamespace(poses=[pose(0)] * 3)
    result = result_of(SimpleNamespace(Result=Humble), request, 1, Outcome.GIVEN_UP, "stuck")
    assert result.missed_waypoints == [1, 2]

    tracking = SimpleNamespace(robot_pose=pose(0), distance_to_goal=0.0, speed=0.0)
    lyrical = SimpleNamespace(Feedback=lambda: SimpleNamespace(tracking_feedback=tracking))
    feedback_of(lyrical, Progress("map", (1 + 2j, 0.0), 0.3, 4.0, 9.0), 0, 0.0, 1.0)
    assert (place_of(tracking.robot_pose), tracking.distance_to_goal) == ((1.0, 2.0), 4.0)
