"""``lqg_node``: the controller, wired to topics, timers and a service."""

import contextlib
import gc
import struct
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from std_msgs.msg import Header
from std_srvs.srv import SetBool

from kalman_ros.common import InputError, Suspension
from kalman_ros.controller import MAX_POINTS, ON_TIME, TUNABLE, Command, Controller, LqgSettings
from kalman_ros.nodes._base import MAX_WAIT, BaseNode, run_node
from kalman_ros.nodes._lock_step import LockStep
from kalman_ros.nodes._message_types import checked_topic, message_class
from kalman_ros.nodes._queues import LATCHED, Queue, drain
from kalman_ros.nodes.controlling import (
    Commands,
    Reports,
    path_length,
    read_waypoints,
    trajectory_length,
)
from kalman_ros.parameters import full_type
from kalman_ros.sensors import IMU, KINDS, ODOMETRY, FieldError, read_links

_REFERENCE_TYPES = {
    "JointState": "sensor_msgs/msg/JointState",
    "JointTrajectory": "trajectory_msgs/msg/JointTrajectory",
    "Path": "nav_msgs/msg/Path",
    "PoseStamped": "geometry_msgs/msg/PoseStamped",
}
# Best effort matches publishers of either kind. Only the newest estimate matters.
_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_POINTS_DEPTH = 1000
"""A trajectory may come point by point. Of goals and paths, only the newest matters."""
_MATCH_PERIOD = 0.2
"""Seconds between two looks at who publishes the reference, and who reads the twist."""
_SHORTEST_WAIT = 0.002
"""Seconds. A simulated clock may stand still just before a deadline."""
_SWITCH_INTERVAL = 2e-4
"""Seconds that the loop waits for Python's lock while new gains are solved."""
_SLOW_POINTS, _SLOW_POSES = 2000, 20_000
"""A longer trajectory, or path, takes over a tenth of a second to read, with no watch kept."""


class LqgNode(BaseNode):
    """Reads an estimate and a reference, and publishes the command."""

    settings: LqgSettings

    def __init__(self, arguments: Sequence[str]) -> None:
        super().__init__("lqg_node", arguments, udp_only=True)
        settings = self.settings
        self._controller = Controller(settings)
        self._suspension = Suspension()
        self._time: float | None = None
        self._drained_at = 0.0
        self._gate = LockStep(self, self._on_step) if self.lock_step else None
        self._commands = Commands(self, self._gate)
        self._reports = Reports(self, self._controller, self._commands)
        self.create_service(SetBool, "~/enable", self._on_enable)
        self._queues: list[Queue] = []
        if settings.is_watched:
            self._subscribe_to_sensor(settings.watch.imu_topic, IMU, self._controller.receive_imu)
            self._subscribe_to_sensor(
                settings.watch.wheels_topic, ODOMETRY, self._controller.receive_wheels
            )
        self._subscribe_to_estimate()
        self._reliable: dict[str, Any] = {}
        for topic in settings.reference.topics():
            with checked_topic(topic):
                self._reliable[topic] = self._subscribe(topic, ReliabilityPolicy.RELIABLE)
        if settings.reference.is_path or (settings.is_watched and settings.watch.imu_topic):
            self._subscribe_to_transforms()
        if self._gate:
            for topic in settings.reference.topics():
                self._gate.once_carried(topic, partial(self._join_round, topic))
        self._actions = None
        if settings.actions and settings.reference.is_path:
            from kalman_ros.nodes.controlling.actions import Actions

            self._actions = Actions(self, self._controller, self._catch_up)
        self.create_timer(_MATCH_PERIOD, self._match_peers)
        if self._gate is None and settings.trigger == "timer":
            self._timer = self.create_timer(settings.period, self._on_timer)
        self.allow_tuning(TUNABLE)
        gc.freeze()  # A full collection over all that is imported would cost a tick.

    def now(self) -> float:
        """Return the time of the node's clock or, in lock step, of its latest turn."""
        return (self._time or 0.0) if self._gate else super().now()

    def step(self) -> None:
        """Do the next piece of work. Whatever that was, stop if the estimate has gone stale."""
        if self._suspension.is_due:
            self._suspend()
            return
        if self._gate:
            self._gate.spin()
            return
        controller, triggered = self._controller, self.settings.trigger == "estimate"
        if controller.status.mode.drives:
            wait = controller.stale_at - self.now()
        else:
            wait = self.settings.period if triggered else MAX_WAIT
        self.dispatch(min(max(wait, _SHORTEST_WAIT), MAX_WAIT))
        if controller.status.mode.drives and self.now() <= controller.stale_at:
            return
        now = self._catch_up()
        command = controller.watch(now)
        if triggered and not controller.status.mode.drives:
            command = controller.wake(now) or command  # no estimate may come to repeat it
        self._act(command, now)

    def close(self) -> None:
        """Send the safe command, and wait until it has arrived."""
        command = self._controller.shut_down()
        self._controller.set_enabled(False, self.now())  # The actions' last turns wake the timer.
        if command is not None:
            self._commands.publish(command, self.now())
            self._commands.flush()
        if self._actions:
            self._actions.close()

    def retune(self, settings: LqgSettings) -> None:
        """Check and solve in a thread, since an unstable plant cannot wait for that."""
        interval = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_INTERVAL)
        try:
            with ThreadPoolExecutor(1) as pool:
                work = pool.submit(_checked, settings)
                while self._gate is None and not work.done():
                    self._poll()
                    time.sleep(_SHORTEST_WAIT / 2.0)
                self._controller.adopt(work.result())
        finally:
            sys.setswitchinterval(interval)

    def _poll(self) -> None:
        """Keep control going from within a callback, where the executor does not run."""
        if taken := self._estimates.handle.take_message(self._estimates.msg_type, False):
            self._on_estimate(taken[0])
        now, controller = self._drain(), self._controller
        on_timer = self.settings.trigger == "timer"
        self._act(controller.wake(now, ON_TIME) if on_timer else controller.watch(now), now)

    def _suspend(self) -> None:
        """A suspended node would leave its last command in force, so it stops the robot first."""
        now = self.now()
        self._act(self._controller.set_suspended(True, now), now)
        self._commands.flush()
        self._suspension.take_place()
        self._controller.set_suspended(False, self._catch_up())

    def _subscribe_to_estimate(self) -> None:
        source = self.settings.estimate
        kind, topic = message_class(source.type_name), source.topic_name
        with checked_topic(topic):
            if self._gate:
                self._gate.subscribe(kind, topic, self._controller.receive_estimate)
            else:
                self._estimates = self.create_subscription(kind, topic, self._on_estimate, _LATEST)
        if source.reset_topic:
            with checked_topic(source.reset_topic):
                self._queues.append(
                    Queue(self, Header, source.reset_topic, self._on_reset, LATCHED)
                )

    def _subscribe_to_sensor(
        self, topic: str, type_name: str, receive: Callable[[Any, float], None]
    ) -> None:
        def take(data: bytes, turn: float) -> None:
            now = turn if self._gate else self._drained_at
            with contextlib.suppress(IndexError, ValueError, struct.error):  # the filter tells
                receive(KINDS[type_name].from_cdr(data)[1], now)

        with checked_topic(topic):
            if topic and self._gate:
                self._gate.subscribe(message_class(type_name), topic, take, raw=True)
            elif topic:
                self._queues.append(Queue(self, message_class(type_name), topic, take))

    def _subscribe_to_transforms(self) -> None:
        try:
            kind = message_class("tf2_msgs/msg/TFMessage")
        except InputError:
            self.warn("tf2_msgs is not installed, so goals must be in the estimate's frame")
            return

        def take(data: bytes, _arrival: float) -> None:
            for _, parent, child, translation, rotation in read_links(data):
                self._controller.frames.add(parent, child, translation, rotation)

        self._queues += [
            Queue(self, kind, "/tf", take),
            Queue(self, kind, "/tf_static", take, LATCHED),
            Queue(self, kind, "/tf_static", take),  # from publishers that are not latched
        ]

    def _reader(self, topic: str) -> tuple[type, Callable[[bytes, float], None]]:
        """Return the type of a reference's topic, and what takes its messages."""
        name = self.settings.reference.topics()[topic]
        kind = message_class(full_type(_REFERENCE_TYPES.get(name, name), "reference.type"))
        for path in self.settings.reference.paths() if self.settings.reference.fields else ():
            try:
                path.number(kind())
            except FieldError as error:
                raise InputError(f"reference.fields: {error}") from None
        if self.settings.reference.is_path:
            return kind, partial(self._take_waypoints, "path" if name == "Path" else "goal")
        return kind, partial(self._take_reference, kind)

    def _subscribe(self, topic: str, reliability: ReliabilityPolicy) -> Any:
        """Take references from outside the lock step, or from anywhere on the wall clock."""
        (kind, take), name = self._reader(topic), self.resolve_topic_name(topic)
        source = self.settings.reference

        def on_reference(data: bytes) -> None:
            if self._gate is None or (self._time is not None and not self._gate.carries(name)):
                take(data, self._catch_up())

        depth = 1 if source.is_path or source.fields else _POINTS_DEPTH
        qos = QoSProfile(depth=depth, reliability=reliability)
        return self.create_subscription(kind, topic, on_reference, qos, raw=True)

    def _join_round(self, topic: str) -> None:
        assert self._gate is not None
        kind, take = self._reader(topic)
        self._gate.subscribe(kind, topic, take, raw=True)

    def _match_peers(self) -> None:
        """A reference may be sent only once, so it is read reliably unless its publisher cannot."""
        self._commands.match_subscribers()
        self._commands.look_for_rivals()
        if self._actions:
            self._actions.look_for_rivals()
        for topic in list(self._reliable):
            offers = self.get_publishers_info_by_topic(self.resolve_topic_name(topic))
            if any(offer.qos_profile.reliability == _LATEST.reliability for offer in offers):
                self.destroy_subscription(self._reliable.pop(topic))
                self._subscribe(topic, ReliabilityPolicy.BEST_EFFORT)

    def _drain(self) -> float:
        """Read sensors, transforms and resets, which do not wake the node. Return the time."""
        self._drained_at = self.now()
        for arrival, data, deliver in drain(self._queues):
            try:
                deliver(data, arrival)
            except RuntimeError:
                self._reports.warn("ignored a notice of a reset that cannot be read")
        return self.now()

    def _catch_up(self) -> float:
        """Like `_drain`. If it is this node that was held up, a fresh estimate is waiting too."""
        if self._gate is None and self.now() > self._controller.stale_at:
            taken = self._estimates.handle.take_message(self._estimates.msg_type, False)
            if taken is not None:
                self._on_estimate(taken[0])
        return self._drain()

    def _on_step(self, now: float) -> None:
        self._time = now
        self._act(self._controller.wake(self._catch_up(), ON_TIME), now)

    def _on_timer(self) -> None:
        now = self._catch_up()
        self._controller.align(now + (self._timer.time_until_next_call() or 0) / 1e9)
        self._act(self._controller.wake(now), now)

    def _on_estimate(self, message: Any) -> None:
        controller, triggered = self._controller, self.settings.trigger == "estimate"
        controller.receive_estimate(message, self.now())
        now = self._drain()
        self._act(controller.wake_on_estimate(now) if triggered else controller.watch(now), now)

    def _on_reset(self, data: bytes, _arrival: float) -> None:
        stamp = deserialize_message(data, Header).stamp
        self._controller.receive_reset(stamp.sec + stamp.nanosec * 1e-9, self.now())

    def _take_reference(self, kind: type, data: bytes, now: float) -> None:
        try:
            points = trajectory_length(data) if kind.__name__ == "JointTrajectory" else 1
            if points > MAX_POINTS:
                raise InputError(f"it has over {MAX_POINTS} points: send it in parts")
            if points > _SLOW_POINTS:
                self._act(self._controller.interrupt(now), now)
            reason = self._controller.receive_reference(deserialize_message(data, kind), now)
        except (InputError, RuntimeError) as error:
            reason = str(error)
        if reason:
            self.get_logger().warning(f"ignored a reference: {reason}", throttle_duration_sec=5.0)

    def _take_waypoints(self, kind: str, data: bytes, now: float) -> None:
        try:
            if kind == "path" and path_length(data) > _SLOW_POSES:
                self._act(self._controller.interrupt(now), now)
            self._controller.receive_waypoints(read_waypoints(data, kind), now)
        except InputError as error:
            self._controller.refuse(kind, str(error))
        if self._gate is None:
            self._act(self._controller.watch(now), now)

    def _on_enable(self, request: Any, response: Any) -> Any:
        now = self._catch_up()
        self._act(self._controller.set_enabled(request.data, now), now)
        response.success, response.message = True, self._controller.problem or "in control"
        return response

    def _act(self, command: Command | None, now: float) -> None:
        if command is not None:
            self._commands.publish(command, now)
        self._reports.publish(now, command is not None)
        if self._actions:
            self._actions.update(now)


def _checked(settings: LqgSettings) -> Controller:
    """Return a controller with these settings, unless ``check`` would find fault with them."""
    from kalman_ros.check import examine

    for finding in examine(settings).findings:
        if finding.code == "unstable_loop":
            raise InputError("the loop would be unstable: ask for less, as with a larger R")
    return Controller(settings)


def main(arguments: Sequence[str]) -> int:
    """Run the node, and return its exit status."""
    return run_node(LqgNode, arguments)
