"""Each display of an rviz config against what its launch file really publishes."""

import importlib.util
import re

import pytest
import yaml
from geometry_msgs.msg import PointStamped, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from visualization_msgs.msg import Marker, MarkerArray

from harness import scenario
from harness.player import LATCHED
from kalman_ros.nodes import share_path
from kalman_ros.nodes._message_types import message_class

TYPES = {
    "rviz_default_plugins/Marker": Marker,
    "rviz_default_plugins/MarkerArray": MarkerArray,
    "rviz_default_plugins/Odometry": Odometry,
    "rviz_default_plugins/Path": Path,
    "rviz_default_plugins/PointStamped": PointStamped,
    "rviz_default_plugins/SetGoal": PoseStamped,
    "rviz_default_plugins/SetInitialPose": PoseWithCovarianceStamped,
}


def qos_of(topic):
    def policy(kind, key):
        return kind[topic[key].upper().replace(" ", "_")]

    return QoSProfile(
        depth=topic["Depth"],
        history=policy(HistoryPolicy, "History Policy"),
        reliability=policy(ReliabilityPolicy, "Reliability Policy"),
        durability=policy(DurabilityPolicy, "Durability Policy"),
    )


def frames_of(message):
    parts = [*getattr(message, "markers", [message]), *getattr(message, "poses", [])]
    return {part.header.frame_id for part in parts}


def config_of(name):
    (rviz,) = re.findall(r'"(\w+\.rviz)"', share_path("launch", name).read_text())
    return rviz


LAUNCHES = sorted((p.name for p in share_path("launch").glob("*.launch.py")), reverse=True)


@pytest.mark.parametrize("name", sorted({config_of(name): name for name in LAUNCHES}.values()))
@scenario
def test_every_display_gets_messages_in_a_fixed_frame_that_tf_has(ros, name):
    arguments = {"namespace": "sim"} if name == "robot.launch.py" else {}
    text = share_path("config", config_of(name)).read_text()
    config = yaml.safe_load(text)["Visualization Manager"]

    def endpoint(entry):
        topic = entry["Topic"]
        return f"/sim/{topic['Value']}", TYPES[entry["Class"]], qos_of(topic)

    displays = [d for d in config["Displays"] if d["Class"] != "rviz_default_plugins/Grid"]
    streams = {display["Name"]: ros.listen(*endpoint(display)) for display in displays}
    ros.launch(name, rviz="false", **arguments)
    if name == "robot.launch.py":
        ros.start("sim_node", {"gps.rate": 0.0}, namespace="sim")  # indoors

    fixed = {config["Global Options"]["Fixed Frame"]}
    for tool in config["Tools"]:
        if name == "robot.launch.py" and tool["Class"].endswith("SetGoal"):  # Nav2 reads it
            assert tool["Topic"]["Value"] == "goal_pose"
        elif "Topic" in tool:
            publisher = ros.publisher(*endpoint(tool))
            if publisher.msg_type is PoseStamped:
                estimates = ros.listen("/sim/odometry/filtered", Odometry)
                publisher.publish(PoseStamped(header=ros.wait(estimates.copy)[-1].header))
    for display, messages in streams.items():
        ros.wait(lambda m=messages: m and frames_of(m[-1]) == fixed, f"{display} in {fixed}")
    if importlib.util.find_spec("tf2_msgs"):
        kind = message_class("tf2_msgs/msg/TFMessage")
        moving, static = ros.listen("/tf", kind), ros.listen("/tf_static", kind, LATCHED)

        def parents():
            return {t.header.frame_id for tf in moving + static for t in tf.transforms}

        ros.wait(lambda: fixed <= parents(), f"{fixed} in TF")
