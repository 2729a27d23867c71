"""Nodes that take turns, so that a simulated run repeats however busy the machine is.

One token goes round: simulator, filter, controller, simulator. It is a
``sensor_msgs/JointState`` on each node's ``~/step``:

- ``header.stamp`` is the simulated time;
- ``header.frame_id`` lists the nodes that are still to come;
- ``name`` and ``position`` count the messages published so far on each topic.

DDS orders nothing across topics, so a node takes its turn only once it has as
many messages as the token counts. All topics are reliable and transient local:
a node that starts late loses nothing, and no handshake is needed.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState

from kalman_ros.nodes._base import MAX_WAIT, BaseNode
from kalman_ros.nodes._queues import LAST_LATCHED, Sleeper

MAX_PER_STEP = 1000
"""The most messages that one topic can carry in one step."""
_QOS = QoSProfile(depth=MAX_PER_STEP, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_DISPATCH_PERIOD = 0.02
"""Seconds between two looks at a node's other subscriptions and timers."""


@dataclass
class _Inbox:
    topic: str
    subscription: Any
    callback: Callable[[Any, float], object]
    waiting: deque[Any] = field(default_factory=lambda: deque(maxlen=MAX_PER_STEP))
    delivered: int = 0


class CountingPublisher:
    """A publisher whose messages the token counts."""

    def __init__(self, publisher: Any, counts: dict[str, int]) -> None:
        self._publisher, self._counts = publisher, counts
        self.topic_name: str = publisher.topic_name
        counts.setdefault(self.topic_name, 0)

    def publish(self, message: Any) -> None:
        """Publish a message."""
        self._publisher.publish(message)
        self._counts[self.topic_name] += 1


class LockStep:
    """One node's part in the round.

    Args:
        node: The node.
        on_step: Called with the simulated time in each turn, after that turn's messages.
    """

    def __init__(self, node: BaseNode, on_step: Callable[[float], object]) -> None:
        self._node, self._on_step = node, on_step
        self._inboxes: list[_Inbox] = []
        self._if_carried: dict[str, Callable[[], object]] = {}
        self._counts: dict[str, int] = {}
        self._token: JointState | None = None
        self._onward: dict[str, Any] = {}
        self._tokens = node.create_subscription(
            JointState, "~/step", self._take_token, LAST_LATCHED
        )
        self._sleepers: tuple[Sleeper, Sleeper] | None = None
        self._dispatched = 0.0

    def subscribe(
        self,
        message_class: type,
        topic: str,
        callback: Callable[[Any, float], object],
        raw: bool = False,
    ) -> None:
        """Call ``callback(message, now)`` in this node's turn, in the order of subscription."""

        def hold(message: Any) -> None:
            inbox.waiting.append(message)
            self._take_turn()

        subscription = self._node.create_subscription(message_class, topic, hold, _QOS, raw=raw)
        inbox = _Inbox(self._node.resolve_topic_name(topic), subscription, callback)
        self._inboxes.append(inbox)

    def once_carried(self, topic: str, subscribe: Callable[[], object]) -> None:
        """Subscribe only if the round publishes a topic: ROS would warn of any other publisher."""
        self._if_carried[self._node.resolve_topic_name(topic)] = subscribe

    def spin(self) -> None:
        """Do the node's next piece of work, as `BaseNode.step` does, at half the cost.

        The executor would wake for every message. This wakes for the token, and then
        takes the messages that have gathered.
        """
        if self._sleepers is None:
            token: list[Any] = [self._tokens]
            others = [inbox.subscription for inbox in self._inboxes]
            self._sleepers = Sleeper(self._node, token), Sleeper(self._node, others)
        called = self._sleepers[self._token is not None].sleep(MAX_WAIT)
        for inbox in self._inboxes:
            while (message := _take(inbox.subscription)) is not None:
                inbox.waiting.append(message)
        if (message := _take(self._tokens)) is not None:
            self._take_token(message)
        else:
            self._take_turn()
        if called or time.monotonic() > self._dispatched + _DISPATCH_PERIOD:
            self._dispatched = time.monotonic()
            self._node.dispatch(0.0)

    def publisher(self, message_class: type, topic: str) -> CountingPublisher:
        """Return a publisher whose messages reach the other nodes before their next turn."""
        publisher = self._node.create_publisher(message_class, topic, _QOS)
        return CountingPublisher(publisher, self._counts)

    def carries(self, topic: str) -> bool:
        """Whether a node in the round publishes this topic, given by its full name."""
        return topic in self._counts

    def start_round(self, stamp: Any, nodes: Sequence[str]) -> None:
        """Send the token through these nodes and back here. Only the clock's owner does this."""
        token = JointState()
        token.header.stamp = stamp
        self._pass_on(token, [*nodes, self._node.get_fully_qualified_name()])

    def _take_token(self, token: JointState) -> None:
        for topic, count in zip(token.name, token.position, strict=False):
            if math.isfinite(count):  # This node's own count may be ahead of the token's.
                self._counts[topic] = max(int(count), self._counts.get(topic, 0))
        for topic in [topic for topic in self._if_carried if self.carries(topic)]:
            self._if_carried.pop(topic)()
            self._sleepers = None
        self._token = token
        self._take_turn()

    def _take_turn(self) -> None:
        if self._token is None:
            return
        due = [self._counts.get(inbox.topic, 0) - inbox.delivered for inbox in self._inboxes]
        if any(len(inbox.waiting) < n for inbox, n in zip(self._inboxes, due, strict=True)):
            return
        token, self._token = self._token, None
        now = token.header.stamp.sec + token.header.stamp.nanosec * 1e-9
        for inbox, count in zip(self._inboxes, due, strict=True):
            for _ in range(count):
                inbox.delivered += 1
                inbox.callback(inbox.waiting.popleft(), now)
        self._on_step(now)
        if route := token.header.frame_id.split():
            self._pass_on(token, route)

    def _pass_on(self, token: JointState, route: Sequence[str]) -> None:
        if route[0] not in self._onward:
            topic = f"{route[0]}/step"
            self._onward[route[0]] = self._node.create_publisher(JointState, topic, LAST_LATCHED)
        token.header.frame_id = " ".join(route[1:])
        token.name = list(self._counts)
        token.position = [float(count) for count in self._counts.values()]
        self._onward[route[0]].publish(token)


def _take(subscription: Any) -> Any:
    taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    return None if taken is None else taken[0]
