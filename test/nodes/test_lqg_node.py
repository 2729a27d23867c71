"""The controller's topics and service, driven from a test's own messages."""

import os
import signal
from pathlib import Path

import pytest
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import SetBool
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from harness import scenario

RAIL = {"states": ["x"], "inputs": ["v"], "A": 0.0, "B": 1.0, "input_max": 0.5, "frequency": 20.0}


def keep_publishing(ros, publisher, message):
    return ros.node.create_timer(0.02, lambda: publisher.publish(message))


@scenario
def test_odometry_in_and_twist_out_with_stop_start_and_shutdown(ros):
    twists, commands = ros.listen("/a/cmd_vel", TwistStamped), ros.listen("/a/command", JointState)
    said = ros.listen("/a/lqg_node/status", String)
    options = {
        "estimate.type": "Odometry",
        "twist.type": "TwistStamped",
        "twist.fields": "linear.x",
    }
    node = ros.start("lqg_node", RAIL | options | {"safe_command": 0.125}, namespace="a")
    waiting = ros.call("/a/lqg_node/enable", SetBool, SetBool.Request(data=True))
    assert "no estimate yet" in waiting.message
    assert not twists

    def drives_at(speed):
        ros.wait(lambda: twists and twists[-1].twist.linear.x == speed, f"a speed of {speed}")

    estimate = Odometry()
    estimate.pose.pose.position.x = 10.0
    keep_publishing(
        ros, ros.publisher("/a/odometry/filtered", Odometry, qos_profile_sensor_data), estimate
    )
    drives_at(-0.5)
    ros.wait(lambda: commands and list(commands[-1].position) == [-0.5], "the saturated command")

    reference = ros.publisher("/a/reference", JointState, qos_profile_sensor_data)
    keep_publishing(ros, reference, JointState(name=["x"], position=[20.0]))
    drives_at(0.5)
    for data, speed in (False, 0.125), (True, 0.5):
        assert ros.call("/a/lqg_node/enable", SetBool, SetBool.Request(data=data)).success
        drives_at(speed)
    os.kill(node.pid, signal.SIGTSTP)
    ros.wait(lambda: any("suspended" in status.data for status in said), "a stop on Ctrl-Z")
    waking = ros.node.create_timer(0.1, lambda: os.kill(node.pid, signal.SIGCONT))
    ros.wait(lambda: said[-1].data == "in control", "control to resume")
    waking.cancel()
    drives_at(0.5)
    assert ros.exit_status(node, send=signal.SIGINT) == 0
    drives_at(0.125)


@scenario
def test_a_trajectory_is_followed_and_bad_messages_are_survived(ros):
    twists = ros.listen("/cmd_vel", Twist)
    options = {"reference.type": "JointTrajectory", "reference.required": True}
    node = ros.start(
        "lqg_node", RAIL | options | {"twist.type": "Twist", "twist.fields": "linear.y"}
    )
    estimate = JointState(name=["x"], position=[1.0])
    keep_publishing(ros, ros.publisher("/state", JointState), estimate)
    plan = JointTrajectory(
        joint_names=["nope"], points=[JointTrajectoryPoint(positions=[1.0, 0.3])]
    )
    keep_publishing(ros, ros.publisher("/reference", JointTrajectory), plan)
    ros.wait(lambda: "choose from x, v" in node.output, "a warning")
    assert not twists
    plan.joint_names = ["x", "v"]
    ros.wait(lambda: twists, "a command")
    assert twists[0].linear.y == pytest.approx(0.3, abs=0.15)
    estimate.position = [float("nan")]
    ros.wait(lambda: twists[-1].linear.y == 0.0, "the safe command")


@pytest.mark.skipif("fastrtps" not in get_rmw_implementation_identifier(), reason="needs Fast DDS")
@pytest.mark.parametrize("transports", ["", "DEFAULT"])
@scenario
def test_the_node_shares_no_memory_that_a_frozen_process_could_lock(ros, monkeypatch, transports):
    monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", transports)
    commands = ros.listen("/command", JointState)
    node = ros.start("lqg_node", RAIL)
    keep_publishing(ros, ros.publisher("/state", JointState), JointState(name=["x"], position=[1]))
    ros.wait(lambda: commands and "in control" in node.output, "a command")
    process = Path("/proc", str(node.pid))
    assert ("/dev/shm/fast" in (process / "maps").read_text()) == bool(transports)
    assert "Error" not in node.output
    assert (process / "limits").read_text() == Path("/proc/self/limits").read_text()


@scenario
def test_the_node_needs_no_temporary_folder(ros, monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import tempfile; tempfile.tempdir = '/no/such'")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    ros.start("lqg_node", RAIL)
    assert ros.call("/lqg_node/enable", SetBool, SetBool.Request(data=True)).success


@pytest.mark.parametrize(
    ("node", "parameters", "words"),
    [
        ("lqg_node", RAIL | {"A": 2.0, "B": 0.0}, "mostly x, is moved by no input"),
        (
            "sim_node",
            {
                "sensors.s.type": "std_msgs/Float64",
                "sensors.s.fields": "dat",
                "sensors.s.states": "x",
            },
            "did you mean data",
        ),
    ],
)
@scenario
def test_a_set_up_that_cannot_work_is_refused_at_start(ros, node, parameters, words):
    process = ros.start(node, parameters)
    assert ros.exit_status(process) == 2
    assert words in process.output
