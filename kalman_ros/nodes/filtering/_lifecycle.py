"""The services of a managed node.

rclpy offers them only to a node of its own class, which must be chosen before the
parameters that ask for it can be read.
"""

from collections.abc import Callable
from typing import Any

from lifecycle_msgs.msg import State, Transition, TransitionDescription, TransitionEvent
from lifecycle_msgs.srv import ChangeState, GetAvailableStates, GetAvailableTransitions, GetState
from rclpy.node import Node

_STATES = {
    "unconfigured": State.PRIMARY_STATE_UNCONFIGURED,
    "inactive": State.PRIMARY_STATE_INACTIVE,
    "active": State.PRIMARY_STATE_ACTIVE,
    "finalized": State.PRIMARY_STATE_FINALIZED,
}
# The state that each transition passes through, and the id of its success there.
_PASSING = {
    "configure": ("configuring", Transition.TRANSITION_ON_CONFIGURE_SUCCESS),
    "cleanup": ("cleaningup", Transition.TRANSITION_ON_CLEANUP_SUCCESS),
    "activate": ("activating", Transition.TRANSITION_ON_ACTIVATE_SUCCESS),
    "deactivate": ("deactivating", Transition.TRANSITION_ON_DEACTIVATE_SUCCESS),
    "shutdown": ("shuttingdown", Transition.TRANSITION_ON_SHUTDOWN_SUCCESS),
}
# Each transition's id, label, start and goal.
_TRANSITIONS = (
    (Transition.TRANSITION_CONFIGURE, "configure", "unconfigured", "inactive"),
    (Transition.TRANSITION_CLEANUP, "cleanup", "inactive", "unconfigured"),
    (Transition.TRANSITION_ACTIVATE, "activate", "inactive", "active"),
    (Transition.TRANSITION_DEACTIVATE, "deactivate", "active", "inactive"),
    (Transition.TRANSITION_UNCONFIGURED_SHUTDOWN, "shutdown", "unconfigured", "finalized"),
    (Transition.TRANSITION_INACTIVE_SHUTDOWN, "shutdown", "inactive", "finalized"),
    (Transition.TRANSITION_ACTIVE_SHUTDOWN, "shutdown", "active", "finalized"),
)


class Lifecycle:
    """Starts unconfigured, and calls ``on_change`` with each new state."""

    def __init__(self, node: Node, on_change: Callable[[str], object]) -> None:
        self._node, self._on_change = node, on_change
        self._current = _state("unconfigured")
        self._graph = [
            TransitionDescription(
                transition=Transition(id=number, label=label),
                start_state=_state(start),
                goal_state=_state(goal),
            )
            for number, label, start, goal in _TRANSITIONS
        ]
        self._events = node.create_publisher(TransitionEvent, "~/transition_event", 10)
        node.create_service(ChangeState, "~/change_state", self._change)
        self._answer(GetState, "get_state", "current_state", lambda: self._current)
        states = list(map(_state, _STATES))
        self._answer(GetAvailableStates, "get_available_states", "available_states", lambda: states)
        for name, listing in (
            ("available_transitions", self._open),
            ("transition_graph", self._all),
        ):
            self._answer(GetAvailableTransitions, f"get_{name}", "available_transitions", listing)

    def _answer(self, kind: Any, name: str, field: str, value: Callable[[], Any]) -> None:
        self._node.create_service(kind, f"~/{name}", lambda *_: kind.Response(**{field: value()}))

    def _all(self) -> list[Any]:
        return self._graph

    def _open(self) -> list[Any]:
        return [step for step in self._graph if step.start_state == self._current]

    def _change(self, request: Any, response: Any) -> Any:
        wanted = request.transition
        for step in self._open():
            # A label wins over an id, as in rclcpp.
            if step.transition.label == wanted.label or (
                not wanted.label and step.transition.id == wanted.id
            ):
                label, number = _PASSING[step.transition.label]
                passing = State(id=getattr(State, f"TRANSITION_STATE_{label.upper()}"), label=label)
                self._announce(step.transition, step.start_state, passing)
                self._current, response.success = step.goal_state, True
                self._on_change(self._current.label)
                success = Transition(id=number, label="transition_success")
                self._announce(success, passing, step.goal_state)
                break
        return response

    def _announce(self, transition: Any, start: Any, goal: Any) -> None:
        event = TransitionEvent(transition=transition, start_state=start, goal_state=goal)
        now = self._node.get_clock().now()
        if hasattr(event, "stamp"):  # from Lyrical on
            event.stamp = now.to_msg()
        else:
            event.timestamp = now.nanoseconds
        self._events.publish(event)


def _state(label: str) -> Any:
    return State(id=_STATES[label], label=label)
