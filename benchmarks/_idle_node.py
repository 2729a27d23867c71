"""The yardstick: ekf_node's subscriptions and publishers in plain rclpy, with no computation.

With --batched it wakes, reads and publishes as ekf_node does: the least that a filter could cost.
"""

import signal
import sys
from functools import partial
from itertools import count

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TransformStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage

SENSORS = {
    "imu/data": Imu,
    "gps/fix": NavSatFix,
    "gps/vel": TwistStamped,
    "wheel/odom": Odometry,
}


def by_executor(node, outputs):
    """Return one turn of the default executor."""
    for topic, kind in SENSORS.items():
        node.create_subscription(kind, topic, lambda _: None, qos_profile_sensor_data)
    diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
    node.create_timer(0.02, lambda: [publisher.publish(message) for publisher, message in outputs])
    node.create_timer(1.0, lambda: diagnostics.publish(DiagnosticArray()))
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    return executor.spin_once


def in_batches(node, outputs):
    """Return one turn of ekf_node's own schedule."""
    from kalman_ros.nodes._queues import Queue
    from kalman_ros.nodes.filtering import WallSchedule

    topics = SENSORS | {"/tf": TFMessage}
    queues = [Queue(node, kind, topic, None) for topic, kind in topics.items()]
    schedule = WallSchedule(node, queues, 0.02, lambda *_: None)
    sends = [partial(out.publish, serialize_message(message)) for out, message in outputs]
    diagnostics, turns = node.create_publisher(DiagnosticArray, "/diagnostics", 10), count()

    def turn():
        schedule.sleep()
        for send in sends if schedule.advance() else ():
            send()
        if next(turns) % 50 == 0:
            diagnostics.publish(DiagnosticArray())

    return turn


def main():
    """Spin. Messages are made once and never filled, to cost the least."""
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("idle_node")
    messages = {
        "odometry/filtered": Odometry(),
        "odometry/local": Odometry(),
        "gps/filtered": NavSatFix(),
        "/tf": TFMessage(transforms=[TransformStamped(), TransformStamped()]),
    }
    outputs = [(node.create_publisher(type(m), topic, 10), m) for topic, m in messages.items()]
    turn, stops = (in_batches if "--batched" in sys.argv else by_executor)(node, outputs), []
    # A KeyboardInterrupt that lands inside rclpy's C++ comes out as another error.
    signal.signal(signal.SIGINT, lambda *_: stops.append(True))
    while not stops:
        turn()


if __name__ == "__main__":
    main()
