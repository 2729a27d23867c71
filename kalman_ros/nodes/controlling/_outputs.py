"""What ``lqg_node`` publishes: its commands, and how control is going."""

import contextlib
import math
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Path
from rclpy.duration import Duration
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from visualization_msgs.msg import Marker

from kalman_ros.common import Array
from kalman_ros.controller import REVERSE, Command, Controller, Follower, Mode, Status
from kalman_ros.nodes._base import BaseNode
from kalman_ros.nodes._canvas import YELLOW
from kalman_ros.nodes._lock_step import LockStep
from kalman_ros.nodes._message_types import checked_topic
from kalman_ros.nodes._queues import LAST_LATCHED
from kalman_ros.nodes.controlling._messages import write_path
from kalman_ros.pipeline.cdr import split_time

_DEPTH = 10
_TWISTS = {"Twist": Twist, "TwistStamped": TwistStamped}
_LAST_WORD = Duration(seconds=1)
"""How long to wait at shutdown for subscribers to confirm the safe command."""
_LOG_PAUSE = 0.5
"""Seconds between two lines about the state of control."""
_START_PATIENCE = 5.0
"""Seconds of waiting at the start that are normal, and get no warning."""
_DIAGNOSTICS_PERIOD = 1.0
_GOAL_ARROW = (0.4, 0.06, 0.06)
"""Metres: its length, width and height."""
_LEVELS = {
    Mode.NO_ESTIMATE: DiagnosticStatus.ERROR,
    Mode.HALTED: DiagnosticStatus.ERROR,
    Mode.FAULT: DiagnosticStatus.ERROR,
    Mode.STOPPED: DiagnosticStatus.WARN,
    Mode.ABORTED: DiagnosticStatus.WARN,
    Mode.NOT_CLOSING: DiagnosticStatus.WARN,
}


class Commands:
    """The topic ``command``, the twist and the array."""

    def __init__(self, node: BaseNode, gate: LockStep | None) -> None:
        self._node, self._settings = node, node.settings.twist
        self._inputs = list(node.settings.dynamics.inputs)
        self._command: Any = (
            gate.publisher(JointState, "command")
            if gate
            else node.create_publisher(JointState, "command", _DEPTH)
        )
        self._twist: Any = None
        self._array: Any = None
        self._mix = node.settings.mix()
        if topic := node.settings.array.topic:
            with checked_topic(topic):
                self._array = node.create_publisher(Float64MultiArray, topic, _DEPTH)
        self._mixed = False
        self._rivals: set[str] = set()
        with checked_topic(estimates := node.settings.estimate.topic_name):
            self._estimate_topic = node.resolve_topic_name(estimates)
        with checked_topic(self._settings.topic):
            self._topic = node.resolve_topic_name(self._settings.topic)
            if self._settings.type in _TWISTS:
                self._advertise(self._settings.type)

    def match_subscribers(self) -> None:
        """With ``twist.type: auto``, change to the type that the subscribers want."""
        if self._settings.type != "auto":
            return
        readers = self._node.get_subscriptions_info_by_topic(self._topic)
        # The filter, a recorder and the command line take whichever type there is.
        filters = self._node.get_publishers_info_by_topic(self._estimate_topic)
        passive = ("_ros2cli", "rosbag2_")
        nodes = {(offer.node_namespace, offer.node_name) for offer in filters}
        readers = [
            r
            for r in readers
            if (r.node_namespace, r.node_name) not in nodes and not r.node_name.startswith(passive)
        ] or readers
        wanted = [name for r in readers if (name := r.topic_type.rpartition("/")[2]) in _TWISTS]
        if wanted and (self._twist is None or self._twist.msg_type.__name__ not in wanted):
            self._advertise(max(_TWISTS, key=wanted.count))
            self._node.get_logger().info(f"{self._topic} carries {self._twist.msg_type.__name__}")
        was_mixed, self._mixed = self._mixed, len(set(wanted)) > 1
        if self._mixed and not was_mixed:
            self._node.warn(
                f"{self._topic} has subscribers for both Twist and TwistStamped, and only those "
                f"for {self._twist.msg_type.__name__} are served: set twist.type to the base's"
            )

    def look_for_rivals(self) -> None:
        """Warn once of each other node that publishes the twist's topic."""
        if self._settings.type == "none":
            return
        offers = self._node.get_publishers_info_by_topic(self._topic)
        names = [f"{offer.node_namespace.rstrip('/')}/{offer.node_name}" for offer in offers]
        if self._twist is not None and (own := self._node.get_fully_qualified_name()) in names:
            names.remove(own)
        for name in set(names) - self._rivals:
            if "_UNKNOWN_" not in name:  # DDS finds a publisher before its node's name
                self._rivals.add(name)
                self._node.warn(
                    f"{name} publishes {self._topic} too, and the base obeys whoever spoke last: "
                    "put a multiplexer such as twist_mux before it, and set twist.topic"
                )

    def unheard(self) -> str:
        """Return a hint if there is a twist to send, and nobody to take it."""
        heard = self._twist is not None and self._twist.get_subscription_count()
        return "" if heard or self._settings.type == "none" else f"nobody reads {self._topic}"

    def publish(self, command: Command, now: float) -> None:
        """Send a command, to the base first."""
        message = JointState(
            name=self._inputs + [REVERSE] * command.reverse,
            position=command.input.tolist() + [1.0] * command.reverse,
        )
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = split_time(now)
        if command.twist is not None and self._twist is not None:
            outer = twist = self._twist.msg_type()
            if isinstance(outer, TwistStamped):
                outer.header.stamp, outer.header.frame_id = stamp, self._settings.frame
                twist = outer.twist
            twist.linear.x, twist.linear.y, twist.linear.z = command.twist[:3].tolist()
            twist.angular.x, twist.angular.y, twist.angular.z = command.twist[3:].tolist()
            self._twist.publish(outer)
        if self._array is not None:
            self._array.publish(Float64MultiArray(data=(self._mix @ command.input).tolist()))
        self._command.publish(message)

    def flush(self) -> None:
        """Wait until the last command has arrived."""
        for publisher in (self._twist, self._array, self._command):
            # Not every RMW can tell, and in lock step nobody waits.
            with contextlib.suppress(AttributeError, NotImplementedError, RuntimeError):
                publisher.wait_for_all_acked(_LAST_WORD)

    def _advertise(self, type_name: str) -> None:
        if self._twist is not None:  # a process can give a topic only one type
            self._node.destroy_publisher(self._twist)
        self._twist = self._node.create_publisher(_TWISTS[type_name], self._topic, _DEPTH)


class Reports:
    """The log, ``~/status``, ``/diagnostics``, ``~/path`` and ``~/goal_marker``."""

    def __init__(self, node: BaseNode, controller: Controller, commands: Commands) -> None:
        self._node, self._controller, self._commands = node, controller, commands
        self._status = node.create_publisher(String, "~/status", LAST_LATCHED)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", _DEPTH)
        if isinstance(controller.law, Follower):
            self._path = node.create_publisher(Path, "~/path", LAST_LATCHED)
            self._goal = node.create_publisher(Marker, "~/goal_marker", LAST_LATCHED)
            self._timetable = controller.law.timetable
        self._told: Status | None = None
        self._logged: Status | None = None
        self._started: float | None = None
        self._diagnosed = self._quiet_until = -math.inf
        self._warned: dict[str, float] = {}

    def warn(self, text: str) -> None:
        """Log a warning, unless it was logged in the last seconds."""
        now = time.monotonic()
        self._warned = {old: at for old, at in self._warned.items() if now - at < _START_PATIENCE}
        if text not in self._warned:
            self._warned[text] = now
            self._node.warn(text)

    def publish(self, now: float, commanded: bool) -> None:
        """Tell what is new. That the controller drives is told only with a command to show."""
        controller, status = self._controller, self._controller.status
        while controller.warnings:
            self.warn(controller.warnings.pop(0))
        if isinstance(controller.law, Follower) and controller.law.timetable is not self._timetable:
            self._timetable = controller.law.timetable
            self._path.publish(write_path(now, *self._timetable))
            self._goal.publish(_goal_marker(*self._timetable))
        if status.mode.drives and not commanded:
            return
        if status != self._told or abs(now - self._diagnosed) >= _DIAGNOSTICS_PERIOD:
            self._diagnose(status, now)
        if status != self._told:
            self._told = status
            self._status.publish(String(data=str(status)))
        self._log(status, now)

    def _log(self, status: Status, now: float) -> None:
        if self._started is None:
            self._started = now
        waits = status.mode is Mode.IDLE and isinstance(self._controller.law, Follower)
        is_well = waits or status.mode in (Mode.IN_CONTROL, Mode.ARRIVED)
        starting = self._logged is None and abs(now - self._started) < _START_PATIENCE
        if status == self._logged or (starting and not is_well and not status.mode.drives):
            return
        # The end of driving is logged at once. Nothing else may flood the log.
        if time.monotonic() < self._quiet_until and not (self._logged and self._logged.mode.drives):
            return
        self._logged, self._quiet_until = status, time.monotonic() + _LOG_PAUSE
        if is_well:
            self._node.get_logger().info(str(status))
        else:
            hint = self._commands.unheard() if status.mode is Mode.NOT_CLOSING else ""
            self._node.warn(f"{status} ({hint})" if hint else str(status))

    def _diagnose(self, status: Status, now: float) -> None:
        self._diagnosed, name = now, self._node.get_fully_qualified_name()
        if self._diagnostics.get_subscription_count():
            entry = DiagnosticStatus(
                level=_LEVELS.get(status.mode, DiagnosticStatus.OK),
                name=f"{name.lstrip('/')}: controller",
                message=str(status),
                hardware_id=name,
                values=[KeyValue(key="state", value=status.mode.name.lower())],
            )
            message = DiagnosticArray(status=[entry])
            message.header.stamp.sec, message.header.stamp.nanosec = split_time(now)
            self._diagnostics.publish(message)


def _goal_marker(frame: str, timetable: Array) -> Marker:
    """Return an arrow at the end of a route, whose rows are time, x, y and yaw."""
    marker = Marker(ns="goal", type=Marker.ARROW, color=YELLOW, frame_locked=True)
    marker.header.frame_id = frame
    marker.scale.x, marker.scale.y, marker.scale.z = _GOAL_ARROW
    if len(timetable):
        _, marker.pose.position.x, marker.pose.position.y, yaw = timetable[-1].tolist()
        marker.pose.orientation.z, marker.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    else:
        marker.action = Marker.DELETE
    return marker
