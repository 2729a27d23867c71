"""Goals and paths, from their arrival to their outcome."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from kalman_ros.common import InputError
from kalman_ros.controller._estimate import EstimateMonitor
from kalman_ros.controller._safety import Mode
from kalman_ros.controller.paths import Follower, Frames, Waypoints

_WAIT_FOR_LINK = 1.0
"""Seconds that a goal waits for an estimate and a transform, which may be just behind it."""


class Outcome(Enum):
    """How an order has ended."""

    ARRIVED = auto()
    INVALID = auto()
    """It cannot be driven."""
    UNPLACED = auto()
    """There is no estimate, or no transform to it."""
    GIVEN_UP = auto()
    STOPPED = auto()
    """By a fault of the machine, or by the service."""
    REPLACED = auto()
    CANCELLED = auto()


@dataclass(eq=False)
class Order:
    """What the sender of a goal or a path keeps, to learn what became of it."""

    waypoints: Waypoints
    arrival: float
    outcome: Outcome | None = None
    reason: str = ""

    def end(self, outcome: Outcome, reason: str) -> None:
        """Record the outcome, unless there is one."""
        if self.outcome is None:
            self.outcome, self.reason = outcome, reason


class Orders:
    """Hands goals and paths to the follower, and tells each how it has ended."""

    def __init__(self, follower: Follower, frames: Frames, warnings: list[str]) -> None:
        self._follower, self._frames, self._warnings = follower, frames, warnings
        self._pending: Order | None = None
        self._driven: Order | None = None

    def receive(self, waypoints: Waypoints, now: float) -> Order:
        """Take a goal or a path. An empty path stops the robot."""
        order = Order(waypoints, now)
        if not len(waypoints.positions):
            order.end(Outcome.INVALID, "the path is empty")
            self.end(Outcome.CANCELLED, "an empty path has stopped it")
            self._follower.cancel("an empty path has stopped it")
        elif flaw := waypoints.flaw():
            self._refuse(order, Outcome.INVALID, flaw)
        else:
            if self._pending:
                self._pending.end(Outcome.REPLACED, f"another {waypoints.kind} has replaced it")
            self._pending = order
        return order

    def refuse(self, kind: str, reason: str) -> None:
        """Tell of a goal or a path that is not taken."""
        self._warnings.append(f"ignored a {kind}: {reason}")
        self._follower.note_refusal(f"a {kind} was refused: {reason}")

    def start(self, estimate: EstimateMonitor, is_halted: bool, now: float) -> bool:
        """Start the order that is waiting, if it can be placed by now. Return whether it was."""
        if (order := self._pending) is None:
            return False
        flaw, frame = estimate.flaw(now), order.waypoints.frame
        link = None if flaw else self._frames.link(frame, estimate.frame)
        if link is None and not is_halted and now - order.arrival < _WAIT_FOR_LINK:
            return False
        self._pending = None
        if is_halted:
            self._refuse(order, Outcome.STOPPED, "it came while the robot was stopped for a fault")
        elif link is None or estimate.state is None:
            unlinked = (
                f"TF does not link its frame {frame[:60]!r} to the estimate's, "
                f"{estimate.frame[:60]!r}: send it in that frame, which in rviz is the Fixed Frame"
            )
            self._refuse(order, Outcome.UNPLACED, flaw or unlinked)
        else:
            self.settle()
            try:
                with np.errstate(all="ignore"):
                    self._follower.start(order.waypoints, link, estimate.state, now)
            except (InputError, ArithmeticError, ValueError) as error:
                self._refuse(order, Outcome.INVALID, str(error))
                return False
            self.end(Outcome.REPLACED, f"another {order.waypoints.kind} has replaced it")
            self._driven = order
        return self._driven is order

    def settle(self) -> None:
        """End the order under way if the follower is done with it."""
        mode, reason = self._follower.own_status
        if self._driven and not mode.drives:
            self._driven.end(Outcome.ARRIVED if mode is Mode.ARRIVED else Outcome.GIVEN_UP, reason)

    def end(self, outcome: Outcome, reason: str) -> None:
        """End the order under way, and the one that waits."""
        self.settle()
        for order in (self._driven, self._pending):
            if order:
                order.end(outcome, reason)
        self._driven = self._pending = None

    def cancel(self, order: Order, reason: str) -> None:
        """Take an order back. If it is under way, the robot stops."""
        self.settle()
        if order is self._pending:
            self._pending = None
        elif order is self._driven and order.outcome is None:
            self._follower.cancel(reason)
        order.end(Outcome.CANCELLED, reason)

    def _refuse(self, order: Order, outcome: Outcome, reason: str) -> None:
        order.end(outcome, reason)
        self.refuse(order.waypoints.kind, reason)
