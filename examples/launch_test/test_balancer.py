"""A test of a robot's launch file. Copy it into your package, and run it with pytest."""

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, String

from kalman_ros.testing import scenario

pytest_plugins = ["kalman_ros.testing"]

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@scenario
def test_the_robot_follows_a_speed_and_cuts_its_motors_when_it_is_knocked_over(ros):
    """Listen first, then launch, and wait for conditions rather than for times."""
    status = ros.listen("/sim/lqg_node/status", String, LATCHED)
    truth = ros.listen("/sim/ground_truth/state", JointState, 1)
    commands = ros.listen("/sim/command", JointState, 1)
    ros.launch("kalman_ros", "balancer.launch.py", rviz="false")
    ros.wait(lambda: status and status[-1].data == "in control", "the motors to start")

    reference = ros.publisher("/sim/reference", JointState)
    wanted = JointState(name=["speed"], position=[0.5])
    ros.node.create_timer(0.1, lambda: reference.publish(wanted))
    ros.wait(lambda: truth and abs(truth[-1].position[0] - 0.5) < 0.05, "0.5 m/s")

    push = ros.publisher("/sim/push", Float64)
    knocks = ros.node.create_timer(0.5, lambda: push.publish(Float64(data=15.0)))  # rad/s
    ros.wait(lambda: "tilt was" in status[-1].data, "the fall to be noticed")
    knocks.cancel()
    ros.wait(lambda: not any(commands[-1].position), "the motors to stop")
