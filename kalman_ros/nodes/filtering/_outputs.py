"""Publish an estimate as odometry, as a fix and as a named state."""

import array
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import AccelWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import JointState, NavSatFix
from std_msgs.msg import Float64MultiArray, Header, MultiArrayDimension

from kalman_ros.nodes._lock_step import LockStep
from kalman_ros.nodes._queues import LAST_LATCHED
from kalman_ros.nodes.filtering._acceleration import Acceleration
from kalman_ros.parameters import FilterSettings
from kalman_ros.pipeline import Estimate, cdr

DEPTH = 50  # messages that a publisher keeps for a slow subscriber: a second at the usual rate


class Outputs:
    """The topics that carry the estimate. Nothing is built for a topic that nobody reads."""

    def __init__(self, node: Node, settings: FilterSettings, lock_step: LockStep | None) -> None:
        self._settings = settings
        self._state, self._covariance = JointState(), Float64MultiArray()
        self._topics: list[tuple[Callable[[], int], Any, Callable[[Estimate], Any]]] = []
        self._reset_publisher = node.create_publisher(Header, "state/reset", LAST_LATCHED)
        self._resets: int | None = None
        acceleration = Acceleration(settings.child_frame)
        # The last column: whether a controller may be waiting for the topic in lock step.
        for message_class, topic, build, awaited in (
            (Odometry, "odometry/filtered", partial(cdr.filtered, settings), True),
            (JointState, "state", self._named_state, True),
            (Odometry, "odometry/local", partial(cdr.local, settings), False),
            (NavSatFix, "gps/filtered", partial(cdr.filtered_fix, settings), False),
            (AccelWithCovarianceStamped, "accel/filtered", acceleration.message, False),
            (Float64MultiArray, "state/covariance", self._state_covariance, False),
        ):
            if lock_step and awaited:
                self._topics.append((lambda: 1, lock_step.publisher(message_class, topic), build))
            else:
                publisher = node.create_publisher(message_class, topic, DEPTH)
                self._topics.append((publisher.handle.get_subscription_count, publisher, build))

    def publish(self, estimate: Estimate, resets: int) -> None:
        """Publish on each topic that has a subscriber, and for which there is something to say."""
        if resets != self._resets:
            self._resets = resets
            frame = cdr.frame_of(estimate.motion, self._settings) if estimate.motion else ""
            notice = Header(frame_id=frame)
            notice.stamp.sec, notice.stamp.nanosec = cdr.split_time(estimate.time)
            self._reset_publisher.publish(notice)
        # A message wakes its reader, which may take our core and its cache. So build all first.
        built = [(out, build(estimate)) for readers, out, build in self._topics if readers()]
        for publisher, message in built:
            if message is not None:
                publisher.publish(message)

    def _named_state(self, estimate: Estimate) -> JointState:
        message, motion = self._state, estimate.motion
        message.header.stamp.sec, message.header.stamp.nanosec = cdr.split_time(estimate.time)
        message.header.frame_id = cdr.frame_of(motion, self._settings) if motion else ""
        if not message.name:
            message.name = list(estimate.names)
        message.position = array.array("d", estimate.state)
        return message

    def _state_covariance(self, estimate: Estimate) -> Float64MultiArray:
        message, size = self._covariance, len(estimate.names)
        if not message.layout.dim:
            message.layout.dim = [
                MultiArrayDimension(label="rows", size=size, stride=size * size),
                MultiArrayDimension(label="columns", size=size, stride=size),
            ]
        message.data = array.array("d", estimate.covariance.tobytes())
        return message
