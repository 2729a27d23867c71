"""config/rover.yaml over DDS: from a goal to cmd_vel."""

import math
import signal
import struct

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TransformStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry, Path
from rclpy.serialization import serialize_message
from std_msgs.msg import String
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from harness import scenario
from harness.player import LATCHED
from kalman_ros.common import euler_from_quaternion
from kalman_ros.nodes import share_path
from kalman_ros.sensors import stamp_of, xyzw

LONGEST_RUN = 400.0  # s: only a failing test waits so long


def pose(x, y=0.0, yaw=0.0, frame="odom"):
    message = PoseStamped()
    message.header.frame_id = frame
    message.pose.position.x, message.pose.position.y = float(x), float(y)
    message.pose.orientation.z, message.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message


def place_of(message):
    return message.pose.position.x, message.pose.position.y


def long_path(count):
    """Return a serialised Path along x. rclpy would take a minute to make a million poses."""
    poses = np.zeros(count, [("header", "<u4", 4), ("pose", "<f8", 7)])
    poses["header"][1:, 2], poses["pose"][:, 0], poses["pose"][:, 6] = 1, np.arange(count) / 100, 1
    poses["header"][0, 1] = 1  # The first header starts four bytes earlier, and is padded.
    return (
        serialize_message(Path())[:4] + struct.pack("<iII4xI4x", 0, 0, 1, count) + poses.tobytes()
    )


@scenario
def test_a_clicked_goal_is_reached_and_a_reset_of_the_filter_ends_the_next(ros):
    twists, said = ros.listen("/sim/cmd_vel", Twist), ros.listen("/sim/lqg_node/status", String)
    estimates = ros.listen("/sim/odometry/filtered", Odometry)
    routes = ros.listen("/sim/lqg_node/path", Path, LATCHED)
    ros.launch("rover.launch.py", rviz="false", real_time_factor=0)
    goals = ros.publisher("/sim/goal_pose", PoseStamped)
    ros.wait(lambda: estimates and stamp_of(estimates[-1]) > 1.0, "an estimate")
    assert not twists

    goals.publish(pose(-0.3, 0.6, 1.5))
    ros.wait(lambda: said and said[-1].data.startswith("arrived"), "the arrival", LONGEST_RUN)
    end = estimates[-1].pose
    assert math.dist(place_of(end), (-0.3, 0.6)) <= 0.05
    assert euler_from_quaternion(xyzw(end.pose.orientation))[2] == pytest.approx(1.5, abs=0.05)
    assert place_of(routes[0].poses[-1]) == pytest.approx((-0.3, 0.6))
    assert (np.diff([stamp_of(each) for each in routes[0].poses]) > 0.0).all()

    goals.publish(pose(0.0, 1000.0))
    ros.wait(lambda: twists[-1].linear.x > 0.3, "the way to the next goal")
    ros.call("/sim/ekf_node/reset", Trigger)
    ros.wait(lambda: "waits for a new reference" in said[-1].data and twists[-1] == Twist())
    assert (np.abs([(t.linear.x, t.angular.z) for t in twists]) <= (0.5, 1.5)).all()


@scenario
def test_the_controller_serves_a_stamped_base_refuses_bad_paths_and_stops_on_a_hang_up(ros):
    twists, said = ros.listen("/cmd_vel", TwistStamped), ros.listen("/lqg_node/status", String)
    routes, diagnostics = (
        ros.listen("/lqg_node/path", Path),
        ros.listen("/diagnostics", DiagnosticArray),
    )
    # The long timeout bears a machine that is too busy to run this test's timer.
    options = {"config_file": share_path("config", "rover.yaml"), "estimate.timeout": 30.0}
    options["watch.enabled"] = False  # this robot never moves
    node = ros.start("lqg_node", options)
    estimate, link = Odometry(), TransformStamped(child_frame_id="odom")
    estimate.header.frame_id, link.header.frame_id, link.transform.translation.x = (
        "odom",
        "map",
        5.0,
    )
    ros.publisher("/tf_static", TFMessage, LATCHED).publish(TFMessage(transforms=[link]))
    source, plans = ros.publisher("/odometry/filtered", Odometry), ros.publisher("/plan", Path)
    timer = ros.node.create_timer(0.05, lambda: source.publish(estimate))
    ros.wait(lambda: "no reference yet" in node.output and "carries TwistStamped" in node.output)

    for path, words in (
        (Path(poses=[pose(0), pose(math.nan)]), "not finite"),
        (Path(poses=[pose(0, frame="moon"), pose(1, frame="moon")]), "its frame 'moon'"),
        (Path(poses=[pose(0), pose(1, frame="map")]), "mixes the frames"),
        (long_path(10**6), "too many points, 1000000"),
    ):
        plans.publish(path)
        ros.wait(lambda w=words: w in node.output and said and w in said[-1].data, words)
    assert not twists
    assert "publishes /cmd_vel too" not in node.output
    ros.publisher("/cmd_vel", TwistStamped)
    ros.wait(lambda: "/probe publishes /cmd_vel too" in node.output, "a warning")

    ahead = Path(poses=[pose(5, frame="map"), pose(7, frame="map")])
    plans.publish(ahead)
    ros.wait(lambda: twists and twists[-1].twist.linear.x > 0.1 and routes, "motion")
    assert (routes[0].header.frame_id, twists[-1].twist.angular.z) == ("map", 0.0)
    ros.wait(lambda: "held up" in diagnostics[-1].status[0].message, "a warning")
    plans.publish(Path())
    ros.wait(lambda: "empty path" in said[-1].data and twists[-1].twist == Twist(), "the stop")

    plans.publish(ahead)
    ros.wait(lambda: twists[-1].twist.linear.x > 0.1, "motion")
    twists[:-1] = []
    plans.publish(long_path(30_000))
    ros.wait(lambda: any(t.twist == Twist() for t in twists), "a stop for the time of reading")
    ros.wait(lambda: place_of(routes[-1].poses[-1])[0] > 299, "the long route")
    ros.wait(lambda: twists[-1].twist.linear.x > 0.1, "motion")
    timer.cancel()
    assert ros.exit_status(node, send=signal.SIGHUP) == 0
    ros.wait(lambda: twists[-1].twist == Twist(), "the safe command")
