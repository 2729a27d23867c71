"""Play simulated drives to a filter node, on a clock that waits for the node."""

import math

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from kalman_ros.nodes._message_types import message_class
from kalman_ros.nodes.simulating._messages import as_ros
from kalman_ros.pipeline.cdr import split_time
from kalman_ros.sensors import stamp_of, xyz
from kalman_ros.simulation._sensor_settings import DATUM, Gps, Imu, Wheels

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SIM_TIME = {"use_sim_time": True}
AT_DATUM = SIM_TIME | {"datum": list(DATUM)}
CAR = (Imu(), Gps(), Wheels())


def error_of(estimate, drive):
    """Return an Odometry's horizontal distance from the truth."""
    truth = drive.truth(stamp_of(estimate)).position
    return math.dist(xyz(estimate.pose.pose.position)[:2], truth[:2])


def statuses_of(diagnostics):
    """Return the latest statuses by their short names: "filter", "imu" and so on."""
    return {s.name.rpartition(": ")[2]: s for s in diagnostics[-1].status} if diagnostics else {}


def value_of(status, key):
    return next((entry.value for entry in status.values if entry.key == key), "0")


class Player:
    """Owns ``/clock`` and the sensor topics of one node, which must run on simulated time.

    ``estimates`` and ``diagnostics`` collect what the node publishes. ``/tf_static`` is
    left to the test.
    """

    def __init__(self, ros, drive, namespace="", qos=None):
        self._ros = ros
        self.deliveries = [delivery for delivery in drive if delivery.topic != "/tf_static"]
        self.estimates = ros.listen(f"{namespace}/odometry/filtered", Odometry)
        self.diagnostics = ros.listen("/diagnostics", DiagnosticArray)
        self._clock = ros.publisher("/clock", Clock)
        self.publishers = {
            topic: ros.publisher(
                f"{namespace}/{topic}", message_class(type_name), (qos or {}).get(topic, 1000)
            )
            for topic, type_name in {(d.topic, d.type) for d in self.deliveries}
        }
        # A best-effort subscription hears nothing from a publisher that it has yet to find.
        self.now = 1.0
        ros.wait(self._node_sees_us, "the node to find every publisher")
        assert self.now < drive.start
        self.tick(drive.start)

    def tick(self, time):
        message = Clock()
        message.clock.sec, message.clock.nanosec = split_time(time)
        self._clock.publish(message)
        self.now = time

    def play(self, until, tick=0.1):
        """Send what arrives before ``until``, and return the estimate for that time."""
        start, steps = self.now, math.ceil((until - self.now) / tick - 1e-6)
        for end in (min(until, start + tick * (step + 1)) for step in range(steps)):
            for arrival, topic, _, plain in self.deliveries:
                if self.now <= arrival < end:
                    publisher = self.publishers[topic]
                    publisher.publish(as_ros(publisher.msg_type, plain))
            self.tick(end)
            if end - start > 1.0 or end == until:  # by when any filter has started
                self._ros.wait(self._is_answered, f"the estimate for {end:.2f}")
        return self.estimates[-1]

    def statuses(self):
        """Return the statuses of the next diagnostics at the present time."""
        self.diagnostics.clear()
        self._ros.wait(lambda: self._is_current(self.diagnostics), "diagnostics")
        return statuses_of(self.diagnostics)

    def _is_answered(self):
        return self._is_current(self.estimates)

    def _is_current(self, messages):
        return messages and abs(stamp_of(messages[-1]) - self.now) < 1e-6

    def _node_sees_us(self):
        self.tick(self.now + 0.25)  # After a few seconds the node says whom it waits for.
        statuses = statuses_of(self.diagnostics).values()
        seen = sum("has a publisher" in status.message for status in statuses)
        return seen >= len(self.publishers)
