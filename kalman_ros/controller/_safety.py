"""The controller's states, and what may be sent in each."""

import math
from enum import Enum
from typing import NamedTuple

from kalman_ros.controller._settings import LqgSettings

_RELAPSE = 10.0
"""Seconds. An estimate that fails twice within this time is unsteady."""
_PROBATION = 1.0
"""Seconds for which an unsteady estimate must be good before it is acted on again."""


class Mode(Enum):
    """The states, from the highest priority down. Only the last two follow the control law."""

    STOPPED = "stopped by the service, or suspended"
    HALTED = "stopped for a fault of the machine, or outside the limits on its states"
    NO_ESTIMATE = "the estimate is missing, stale or unusable"
    FAULT = "no command can be computed"
    ABORTED = "the reference was given up, and a new one is awaited"
    IDLE = "there is nothing to follow"
    ARRIVED = "at rest at the goal"
    NOT_CLOSING = "commanding, but the robot is not getting there"
    IN_CONTROL = "commanding"

    @property
    def drives(self) -> bool:
        """Whether commands come from the control law."""
        return self in (Mode.NOT_CLOSING, Mode.IN_CONTROL)


class Status(NamedTuple):
    """A state, and the reason for it."""

    mode: Mode
    reason: str = ""

    def __str__(self) -> str:
        if self.mode is Mode.IN_CONTROL:
            return f"in control: {self.reason}" if self.reason else "in control"
        return f"{'arrived' if self.mode is Mode.ARRIVED else 'not in control'}: {self.reason}"


IN_CONTROL = Status(Mode.IN_CONTROL)


class Supervisor:
    """The state machine between the control law and the robot.

    Leaving a state that drives sends the safe command at once, and then at each tick.
    Nothing is sent before the first command. From one timeout after a stop, or after the
    end of a path, the robot is left to others, such as a joystick.
    """

    def __init__(self, settings: LqgSettings) -> None:
        self._enabled, self._timeout = settings.enabled, settings.estimate.timeout
        self._follows_paths = settings.reference.is_path
        self._patience = settings.path.patience if self._follows_paths else math.inf
        self._released_at = -math.inf
        self._lost_at = self._trusted_from = -math.inf
        self._given_up_at = math.inf
        self._unsteady = False
        self.is_suspended = False
        self.halted = ""
        """The fault of the machine that only `set_enabled` takes back, or ""."""
        self.status = Status(Mode.NO_ESTIMATE)

    def set_enabled(self, enabled: bool) -> None:
        """Start or stop."""
        self._enabled, self.halted = enabled, "" if enabled else self.halted

    def update(self, now: float, flaw: str, fault: str, guidance: Status, breach: str = "") -> bool:
        """Enter the state that the facts call for. Return whether driving has just ended.

        Args:
            now: The time.
            flaw: What is wrong with the estimate, or "".
            fault: Why the last command could not be computed, or "".
            guidance: What the control law says of its reference.
            breach: Which limit on the states was passed, or "".
        """
        drove = self.status.mode.drives
        if flaw and drove:
            self._unsteady, self._lost_at = now - self._lost_at < _RELAPSE, now
        if flaw and self._unsteady:
            self._trusted_from = now + _PROBATION
        if self.is_suspended:
            self.status = Status(Mode.STOPPED, "it is suspended, as by Ctrl-Z: continue it with fg")
        elif self.halted:
            self.status = Status(Mode.HALTED, f"{self.halted}, then call the service enable")
        elif not self._enabled:
            self.status = Status(Mode.STOPPED, "it is stopped: call its service enable")
        elif flaw:
            self.status = Status(Mode.NO_ESTIMATE, flaw)
        elif breach:
            self.status = Status(Mode.HALTED, breach)
            if guidance.mode.drives:  # whatever the motors were last told must not stand
                self.note_command()
        elif now < self._trusted_from:
            self.status = Status(Mode.NO_ESTIMATE, "the estimate comes and goes")
        elif fault and guidance.mode.drives:
            self.status = Status(Mode.FAULT, fault)
        else:
            self.status = guidance
        if not self._enabled or (self._follows_paths and not guidance.mode.drives):
            self._released_at = min(self._released_at, now + self._timeout)
        paused = guidance.mode.drives and self.status.mode is Mode.NO_ESTIMATE
        self._given_up_at = min(self._given_up_at, now + self._patience) if paused else math.inf
        return drove and not self.status.mode.drives

    def note_command(self) -> None:
        """Record that the control law has moved the robot."""
        self._released_at = math.inf

    def has_waited(self, now: float) -> bool:
        """Return whether a path has waited so long for the estimate that a start would surprise."""
        return now > self._given_up_at

    def owns_robot(self, now: float) -> bool:
        """Return whether the robot is ours to keep safe."""
        return now < self._released_at

    def shift_clock(self, step: float) -> None:
        """Follow a jump of the clock."""
        self._released_at += step
        self._lost_at += step
        self._trusted_from += step
