"""``sim_node``: a simulated plant and its sensors, on the wall clock or in lock step."""

import gc
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.duration import Duration
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from kalman_ros.common import Array, InputError
from kalman_ros.controller import EstimateReader
from kalman_ros.nodes._base import MAX_WAIT, BaseNode, run_node
from kalman_ros.nodes._lock_step import MAX_PER_STEP, LockStep
from kalman_ros.nodes._message_types import checked_topic, message_class
from kalman_ros.nodes._queues import LAST_LATCHED
from kalman_ros.nodes.simulating import Views, as_ros, check_fields
from kalman_ros.sensors import FieldError
from kalman_ros.simulation import Outputs, SimSettings, World, wake_times
from kalman_ros.simulation.messages import header, joint_state

_FIRST_STAMP = 1e-6
"""Where a simulated clock starts. A stamp of zero would mean that there is none."""
_LONGEST_STALL = 1.0
"""Seconds. A clock that jumps further has been set, or the machine slept: the plant pauses."""
_PATIENCE = 15.0
"""Seconds of waiting for the other nodes between two warnings."""
_DEPTH = 100
_ANY_PUBLISHER = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)


class SimNode(BaseNode):
    """Publishes what the sensors measure, and applies the commands that come back."""

    settings: SimSettings

    def __init__(self, arguments: Sequence[str]) -> None:
        super().__init__("sim_node", arguments)
        settings = self.settings
        held = settings.wait_for_command and not self.lock_step
        self._world = world = World(settings, _FIRST_STAMP, held=held)
        self._wakes = wake_times(settings)
        self._next_wake = next(self._wakes)
        self._estimate: Array | None = None
        self._reader = EstimateReader(settings.estimate, settings.dynamics)
        self._views = Views(self, world)
        self._gate = LockStep(self, self._end_round) if self.lock_step else None
        if self._gate and world.most_per_wake() > MAX_PER_STEP:
            raise InputError(
                f"in lock step a sensor can send {MAX_PER_STEP} messages at each wake-up: lower "
                "its rate, or raise frequency"
            )
        self._outlets = {topic: self._outlet(topic, kind) for topic, kind in world.topics().items()}
        for sensor in world.state_sensors:
            topic = sensor.settings.topic
            check_fields(self._outlets[topic][0], sensor.blank(), sensor.settings.paths(), topic)
        self._subscribe(JointState, "command", self._on_command)
        self._obeys_twist = False
        if settings.is_rover:
            twist = message_class(f"geometry_msgs/msg/{settings.rover.twist_type}")
            self.create_subscription(twist, "cmd_vel", self._on_twist, _ANY_PUBLISHER)
        estimate = settings.estimate
        with checked_topic(estimate.topic_name):
            self._subscribe(
                message_class(estimate.type_name), estimate.topic_name, self._on_estimate
            )
        self.create_subscription(Float64, "push", self._on_push, _ANY_PUBLISHER)
        with ExitStack() as files:
            self._outputs = Outputs(world, files, self._open_bag(files))
            self._files = files.pop_all()
        self._begun = False
        self._static: Any = None
        self._round_due: float | None = time.monotonic()
        self._waiting_since = time.monotonic()
        if self._gate:
            self._clock_outlet = self.create_publisher(Clock, "/clock", 1)
        else:
            self._timer = self.create_timer(1.0 / settings.frequency, self._on_timer)
        gc.freeze()  # A full collection over all that is imported would cost a tick.

    def step(self) -> None:
        """In lock step, start a round when one is due."""
        if self._gate is None:
            super().step()
        elif self._round_due is None or (not self._begun and self._missing()):
            self._gate.spin()
            if time.monotonic() > self._waiting_since + _PATIENCE:
                self._waiting_since = time.monotonic()
                self.warn(
                    f"waiting for {', '.join(self._missing() or self.settings.participants)}: "
                    "each of `participants` must run with lock_step: true from the start"
                )
        elif (wait := self._round_due - time.monotonic()) > 0.0:
            time.sleep(min(wait, MAX_WAIT))
        else:
            self._start_round(self._gate)

    def close(self) -> None:
        """Write the files, and log the run's figures."""
        with self._files:
            lines = self._outputs.finish()
        for line in lines:
            self.get_logger().info(line)

    def _open_bag(self, files: ExitStack) -> Any:
        if not self.settings.record:
            return None
        from kalman_ros.offline.bags.writer import write_bag

        return files.enter_context(write_bag(self.settings.record))

    def _outlet(self, topic: str, type_name: str) -> tuple[type, Any]:
        kind = message_class(type_name)
        with checked_topic(topic):
            if self._gate:
                return kind, self._gate.publisher(kind, topic)
            return kind, self.create_publisher(kind, topic, _DEPTH)

    def _subscribe(self, kind: type, topic: str, callback: Callable[[Any, float], None]) -> None:
        if self._gate:
            self._gate.subscribe(kind, topic, callback)
        else:
            self.create_subscription(kind, topic, lambda m: callback(m, self.now()), _ANY_PUBLISHER)

    def _start_round(self, gate: LockStep) -> None:
        self._round_due, self._waiting_since = None, time.monotonic()
        stamp = as_ros(Time, header(self._world.epoch + self._next_wake).stamp)
        self._clock_outlet.publish(Clock(clock=stamp))
        first = not self._begun
        self._wake(self._next_wake)
        if first and self._static is not None:
            # Other nodes publish /tf_static too, so the token cannot count it.
            self._static.wait_for_all_acked(Duration(seconds=_LONGEST_STALL))
        gate.start_round(stamp, self.settings.participants)

    def _end_round(self, _now: float) -> None:
        self._report()
        self._next_wake, factor = next(self._wakes), self.settings.real_time_factor
        pause = (self._next_wake - self._world.time) / factor if factor else 0.0
        self._round_due = self._waiting_since + pause

    def _missing(self) -> list[str]:
        topics = {
            name: self.resolve_topic_name(f"{name}/step") for name in self.settings.participants
        }
        return [name for name, topic in topics.items() if not self.count_subscribers(topic)]

    def _on_timer(self) -> None:
        elapsed = self._elapsed(self.now())
        self._wake(elapsed)
        self._report()
        if self.settings.timer.delays or self.settings.timer.jitter:
            self._next_wake = next(self._wakes)
            while self._next_wake <= elapsed:
                self._next_wake = next(self._wakes)
            self._timer.timer_period_ns = max(round((self._next_wake - elapsed) * 1e9), 1)
            self._timer.reset()

    def _elapsed(self, now: float) -> float:
        """Return the world's time, which does not follow jumps of the clock."""
        world, expected = self._world, max(self._next_wake, self._world.time)
        latest = expected + 1.0 / self.settings.frequency + _LONGEST_STALL
        if not self._begun or not world.time - _FIRST_STAMP <= now - world.epoch <= latest:
            world.epoch = now - expected
            return expected
        return now - world.epoch

    def _wake(self, elapsed: float) -> None:
        if not self._begun:
            self._begun = True
            self._publish_transforms()
        deliveries = self._world.wake(elapsed)
        for _, topic, _, message in deliveries:
            kind, publisher = self._outlets[topic]
            publisher.publish(as_ros(kind, message))
        self._outputs.record(deliveries)

    def _report(self) -> None:
        self._views.publish(self._estimate)
        self._outputs.add_row(self._estimate)
        if self._world.plant.diverged:
            self.get_logger().warning("the plant has run away, and is held where it is", once=True)
        if self._world.finished:
            self.running = False

    def _publish_transforms(self) -> None:
        deliveries = self._world.transforms()
        self._outputs.record(deliveries)
        for delivery in deliveries or self._views.anchor():
            try:
                kind = message_class(delivery.type)
            except InputError:
                if deliveries:
                    self.warn("tf2_msgs is not installed: running without TF")
                return
            message = kind()
            entry = message_class("geometry_msgs/msg/TransformStamped")
            message.transforms = [as_ros(entry, plain) for plain in delivery.message.transforms]
            self._static = self.create_publisher(kind, delivery.topic, LAST_LATCHED)
            self._static.publish(message)

    def _on_twist(self, message: Any) -> None:
        """Obey ``cmd_vel`` from now on, unless ``command`` says the same in step with the clock."""
        if self._gate is None or not self._gate.carries(self.resolve_topic_name("command")):
            self._obeys_twist, twist = True, getattr(message, "twist", message)
            values = twist.linear.x, twist.angular.z
            self._apply(joint_state(0.0, self.settings.dynamics.inputs, values), self.now())

    def _on_command(self, message: JointState, now: float) -> None:
        if not self._obeys_twist:
            self._apply(message, now)

    def _apply(self, message: Any, now: float) -> None:
        if self._gate is None and self._begun:
            self._world.advance(self._elapsed(now))
        if not self._world.command(message):
            inputs = ", ".join(self.settings.dynamics.inputs) or "none"
            self.get_logger().warning(
                f"ignored a command with no finite value for an input (the plant's: {inputs})",
                throttle_duration_sec=5.0,
            )

    def _on_estimate(self, message: Any, _now: float) -> None:
        try:
            self._estimate = self._reader.read(message)
        except FieldError:
            self._estimate = None

    def _on_push(self, message: Float64) -> None:
        self._world.push(message.data)


def main(arguments: Sequence[str]) -> int:
    """Run the node, and return its exit status."""
    return run_node(SimNode, arguments)
