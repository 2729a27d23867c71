"""Nav2's actions, served by ``lqg_node`` with the types of ``nav2_msgs``."""

import importlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import GoalEvent
from rclpy.serialization import serialize_message

from kalman_ros.common import InputError
from kalman_ros.controller import Controller, Follower, Mode, Order, Outcome, Waypoints
from kalman_ros.nodes._base import BaseNode
from kalman_ros.nodes.controlling._action_messages import TYPES, feedback_of, result_of
from kalman_ros.nodes.controlling._messages import read_waypoints

_FEEDBACK_PERIOD = 0.1
"""Seconds."""
_LAST_DISPATCHES = 10
"""Turns of the executor that get a result out at shutdown."""


@dataclass
class _Goal:
    name: str
    handle: Any
    since: float
    stages: Iterator[tuple[int, Waypoints]] = field(default_factory=lambda: iter(()))
    index: int = 0
    orders: list[Order] = field(default_factory=list)
    """Its latest order, after that of a pre-empted goal, which is driven until ours starts."""


class Actions:
    """One goal at a time, over all three actions. A new one pre-empts it.

    Every goal is accepted, since only a result can carry the cause of a refusal.
    """

    def __init__(self, node: BaseNode, controller: Controller, now: Callable[[], float]) -> None:
        self._node, self._controller, self._now = node, controller, now
        self._goal: _Goal | None = None
        self._fed = 0.0
        self._servers: dict[str, Any] = {}
        self._shared: set[str] = set()
        try:
            package = importlib.import_module("nav2_msgs.action")
        except ImportError:
            names = ", ".join(node.settings.actions)
            node.warn(f"not serving {names}: their types come with nav2_msgs, so install that")
            return
        for name in dict.fromkeys(node.settings.actions):
            self._servers[name] = ActionServer(
                node,
                getattr(package, TYPES[name]),
                name,
                lambda _: None,
                handle_accepted_callback=partial(self._accept, name),
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )

    def look_for_rivals(self) -> None:
        """Warn once of each action that another node serves too."""
        for name in self._servers.keys() - self._shared:
            if self._node.count_publishers(f"{name}/_action/status") > 1:
                self._shared.add(name)
                self._node.warn(
                    f"another node serves {name} too, so both may drive: beside Nav2, start "
                    "rover.launch.py with nav2:=true, and no controller_server"
                )

    def update(self, now: float) -> None:
        """Move the goal on: to its next waypoint, its end or its next feedback."""
        if (goal := self._goal) is None:
            return
        order, (mode, reason) = goal.orders[-1], self._controller.status
        if goal.handle.is_cancel_requested:
            self._finish(Outcome.CANCELLED, "its goal was cancelled")
        elif order.outcome is Outcome.ARRIVED:
            self._advance(goal, now)
        elif mode in (Mode.STOPPED, Mode.HALTED, Mode.FAULT):
            self._finish(Outcome.STOPPED, reason)
        elif order.outcome is not None:
            self._finish(order.outcome, order.reason)
        elif mode.drives and abs(now - self._fed) >= _FEEDBACK_PERIOD:
            assert isinstance(self._controller.law, Follower)
            self._fed, progress = now, self._controller.law.progress(now)
            kind = self._servers[goal.name].action_type
            goal.handle.publish_feedback(feedback_of(kind, progress, goal.index, goal.since, now))

    def close(self) -> None:
        """Leave no client waiting."""
        if self._goal:
            self._finish(Outcome.STOPPED, "the controller has shut down")
            for _ in range(_LAST_DISPATCHES):
                self._node.dispatch(0.01)

    def _accept(self, name: str, handle: Any) -> None:
        # `execute` would need a thread, or a coroutine that older executors poll without rest.
        handle._update_state(GoalEvent.EXECUTE)
        now, before = self._now(), self._goal
        if before:
            self._finish(Outcome.REPLACED, "another goal has replaced it")
        self._goal = goal = _Goal(name, handle, now, orders=before.orders if before else [])
        try:
            goal.stages = _stages(handle.request)
        except InputError as error:
            self._controller.refuse("path" if name == "follow_path" else "goal", str(error))
            self._finish(Outcome.INVALID, str(error))
        else:
            self._advance(goal, now)

    def _advance(self, goal: _Goal, now: float) -> None:
        if (stage := next(goal.stages, None)) is None:
            self._finish(Outcome.ARRIVED, "")
            return
        goal.index, waypoints = stage
        order = self._controller.receive_waypoints(waypoints, now)
        goal.orders = [*(old for old in goal.orders if old.outcome is None), order]

    def _finish(self, outcome: Outcome, reason: str) -> None:
        goal, self._goal = self._goal, None
        assert goal is not None
        if outcome is not Outcome.REPLACED:
            for order in goal.orders:
                self._controller.cancel(order, reason)
        server = self._servers[goal.name]
        result = result_of(server.action_type, goal.handle.request, goal.index, outcome, reason)

        def conclude(handle: Any) -> Any:
            if outcome is Outcome.ARRIVED:
                handle.succeed()
            elif handle.is_cancel_requested:
                handle.canceled()
            else:
                handle.abort()
            return result

        server.notify_execute(goal.handle, conclude)


def _stages(request: Any) -> Iterator[tuple[int, Waypoints]]:
    """Return what a request asks for, each with its number. Raises `InputError`."""
    if hasattr(request, "path"):
        return iter([(0, read_waypoints(serialize_message(request.path), "path"))])
    poses = request.poses if hasattr(request, "poses") else [request.pose]
    goals, first = list(enumerate(map(Waypoints.of, poses))), getattr(request, "goal_index", 0)
    if first >= len(goals):
        raise InputError(f"it has {len(goals)} waypoints, so there is none with the index {first}")
    for index, goal in goals:
        if flaw := goal.flaw():
            raise InputError(f"waypoint {index}: {flaw}" if len(goals) > 1 else flaw)
    laps = itertools.repeat(goals, getattr(request, "number_of_loops", 0))
    return itertools.chain(goals[first:], itertools.chain.from_iterable(laps))
