"""Subscribe to the sensors, in whichever form their drivers publish them."""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, cast

from rclpy.serialization import deserialize_message

from kalman_ros.nodes._base import BaseNode
from kalman_ros.nodes._lock_step import LockStep
from kalman_ros.nodes._message_types import checked_topic, message_class
from kalman_ros.nodes._queues import LAST_LATCHED, Deliver, Queue
from kalman_ros.nodes._shedding import Shedder
from kalman_ros.nodes.filtering._topic_check import publishers_of
from kalman_ros.pipeline import NOTE, Finding, Host, Pipeline
from kalman_ros.pipeline.cdr import split_time
from kalman_ros.sensors import FIX, byte_order

_QUIET = 1.0  # s without a message, after which a topic's publishers are looked at again


class _Noises(Protocol):
    """What the pipelines of both filters offer for tuning."""

    def noise_parameters(self) -> list[str]: ...

    def set_noises(self, settings: Any) -> None: ...


class SensorTopics:
    """Keeps one queue for each sensor among the node's ``queues``.

    Args:
        node: The node.
        pipeline: Takes the messages.
        queues: The list that the node drains.
        is_fusing: Whether messages are wanted at present.
        on_fix: Gets each serialised fix too.
    """

    def __init__(
        self,
        node: BaseNode,
        pipeline: Pipeline,
        queues: list[Queue],
        is_fusing: Callable[[], bool],
        on_fix: Callable[[bytes], object],
    ) -> None:
        self._node, self._pipeline, self._queues = node, pipeline, queues
        self._is_fusing, self._on_fix = is_fusing, on_fix
        self._noises = cast(_Noises, pipeline)
        self._live: dict[str, Queue] = {}
        self._latched: dict[str, Queue] = {}
        settings: Any = pipeline.settings
        self._started = set(settings.active_sensors())
        self._off: set[str] = set()
        self._offered: set[str] = set()  # sensors that had a latched publisher at the last look
        for name, topic, _ in pipeline.subscriptions:
            with checked_topic(topic):
                pipeline.statuses[name].topic = node.resolve_topic_name(topic)

    def subscribe(self, turns: LockStep | None, call: Callable[..., None]) -> None:
        """Subscribe with the configured types. In lock step, ``call`` guards each delivery.

        A command waits for its publisher, which may choose its type by the subscribers'.
        """
        for name, topic, type_name in self._pipeline.subscriptions:
            kind = message_class(type_name)
            with checked_topic(topic):
                if turns:
                    turns.subscribe(kind, topic, partial(call, self._deliver(name, kind)), raw=True)
                elif name not in self._pipeline.settings.commands:
                    self._open(name, topic, kind)

    def tunable(self) -> list[str]:
        """Return the parameters that `retune` takes: those of the sensors that the filter has."""
        names = [f"sensors.{name}.enabled" for name in self._started]
        return names + self._noises.noise_parameters()

    def retune(self, settings: Any) -> None:
        """Take the sensors' `tunable` parameters."""
        self._noises.set_noises(settings)
        self._off = self._started - settings.active_sensors().keys()

    def excuse(self, findings: list[Finding]) -> list[Finding]:
        """Return the findings, with a note in place of those on a sensor that is switched off."""
        text = "it is switched off: set sensors.{}.enabled to true"
        notes = [Finding(NOTE, name, "switched_off", text.format(name)) for name in self._off]
        return [finding for finding in findings if finding.sensor not in self._off] + notes

    def follow_publishers(self, now: float) -> None:
        """For each quiet sensor, take the type that is published, and a latched message."""
        for name, topic, type_name in self._pipeline.subscriptions if self._live else ():
            status = self._pipeline.statuses[name]
            if status.last_arrival is not None:
                self._close(self._latched.pop(name, None))
                if now - status.last_arrival < _QUIET:
                    continue
            offers = publishers_of(self._node, status.topic)
            types = {offer.topic_type for offer in offers}
            best = next((t for t in self._pipeline.accepted_types(name) if t in types), type_name)
            if type_name not in types and best != type_name:
                self._change_type(status.topic, best)
            elif name not in self._live:
                if type_name in types:
                    self._open(name, topic, message_class(type_name))
            elif status.last_arrival is None and any(map(_is_latched, offers)):
                self._ask_for_latched(name, topic)

    def _ask_for_latched(self, name: str, topic: str) -> None:
        """Ask at the second look: by then a driver that is running has been heard anyway."""
        if name in self._offered and name not in self._latched and self._is_fusing():
            kind = self._live[name].message_class
            deliver = partial(self._deliver_latched, name, hasattr(kind, "header"))
            self._latched[name] = Queue(self._node, kind, topic, deliver, LAST_LATCHED)
            self._queues.append(self._latched[name])
        self._offered.add(name)

    def _change_type(self, full_topic: str, type_name: str) -> None:
        """Change all sensors on the topic, as DDS allows a process one type for each."""
        pipeline = self._pipeline
        sharing = [
            s for s in pipeline.subscriptions if pipeline.statuses[s.name].topic == full_topic
        ]
        if any(type_name not in pipeline.accepted_types(entry.name) for entry in sharing):
            return
        for name, _, _ in sharing:
            self._close(self._live.pop(name, None))
            self._close(self._latched.pop(name, None))
        for name, topic, _ in sharing:
            pipeline.set_type(name, type_name)
            self._open(name, topic, message_class(type_name))
            self._node.show_parameter(f"sensors.{name}.type", type_name)
        self._node.get_logger().info(f"reading {full_topic} as {type_name}")

    def _open(self, name: str, topic: str, kind: type) -> None:
        queue = self._live[name] = Queue(self._node, kind, topic, self._deliver(name, kind))
        queue.shedder = Shedder(partial(Host(self._pipeline).shed, name))
        self._queues.append(queue)

    def _close(self, queue: Queue | None) -> None:
        if queue is not None:
            self._queues.remove(queue)
            self._node.destroy_subscription(queue.subscription)

    def _deliver(self, name: str, kind: type) -> Deliver:
        pipeline, is_fusing = self._pipeline, self._is_fusing
        receive: Deliver = partial(pipeline.receive_cdr, name)
        if not pipeline.reads_cdr(name):
            receive = partial(self._deserialise, name, kind)
        is_fix = pipeline.accepted_types(name)[0] == FIX and pipeline.reads_cdr(name)
        on_fix = self._on_fix if is_fix else None

        def deliver(data: bytes, arrival: float) -> None:
            if is_fusing() and name not in self._off:
                if on_fix:
                    on_fix(data)
                receive(data, arrival)

        return deliver

    def _deserialise(self, name: str, kind: type, data: bytes, arrival: float) -> None:
        try:
            message = deserialize_message(data, kind)
        except (RuntimeError, ValueError):
            message = None  # The pipeline counts it as unreadable.
        self._pipeline.receive(name, message, arrival)

    def _deliver_latched(self, name: str, stamped: bool, data: bytes, arrival: float) -> None:
        """A latched value stands until another comes, so it is as good now as at its stamp."""
        if self._pipeline.statuses[name].last_arrival is None:
            if stamped:
                stamp = struct.pack(byte_order(data) + "iI", *split_time(arrival))
                data = data[:4] + stamp + data[4 + len(stamp) :]
            self._live[name].deliver(data, arrival)


def _is_latched(offer: Any) -> bool:
    qos = offer.qos_profile
    return bool(
        (qos.durability, qos.reliability) == (LAST_LATCHED.durability, LAST_LATCHED.reliability)
    )
