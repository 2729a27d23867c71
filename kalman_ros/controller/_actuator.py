"""What the actuators can take, and what they have been sent."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from kalman_ros.common import Array
from kalman_ros.controller._setting_groups import TWIST_FIELDS
from kalman_ros.controller._settings import LqgSettings
from kalman_ros.models import DifferentialDrive

ON_TIME = 1e-6
"""Seconds. Stamps since 1970 are good to a fifth of this."""
REVERSE = "reverse"
"""The name that a car's command has as well while it must be in reverse gear."""
_LEAST_HISTORY = 0.5
"""Seconds for which commands are remembered, for the watch."""
_LONGEST_STEP = 2.0
"""Periods' worth of change in one command, however long ago the one before was."""


class Command(NamedTuple):
    """What to send."""

    input: Array
    """After all limits, so that a filter which reads it knows what was applied."""
    twist: Array | None
    """Linear, then angular velocity, if the settings ask for a twist."""
    reverse: bool = False
    """Whether a car must be in reverse gear."""


class Situation(NamedTuple):
    """What a control law is told at each tick."""

    time: float
    """When the command will start to act."""
    hold: float
    """For how long it will act."""
    tick: float
    """When the next one will take over."""
    state: Array
    """The state predicted for ``time``."""
    measured: Array
    """The estimate as it came."""
    stamp: float
    """The time of ``measured``."""
    spread: float
    """Metres by which a correction may well move its position."""
    low: Array
    high: Array
    """The limits on this command, those on its rate included."""


class Actuator:
    """Remembers each command from the time at which it starts to act."""

    def __init__(self, settings: LqgSettings) -> None:
        self._model = settings.dynamics
        self.retune(settings)
        self._delay = settings.actuator_delay
        fields = settings.twist.fields
        if fields is None and isinstance(self._model, DifferentialDrive):
            fields = ("linear.x", "angular.z")
        self._fields = fields and [TWIST_FIELDS.index(field) for field in fields]
        self.safe = Command(settings.safe(), self._twist(settings.safe(), None, 0.0))
        self.forget()

    def retune(self, settings: LqgSettings) -> None:
        """Take other limits."""
        self._settings = settings
        self._limits, self._rate = settings.limits(), settings.rate_limit()

    @property
    def last(self) -> Array:
        """The input that was sent last."""
        return self._last

    def forget(self) -> None:
        """Drop the history, after the clock has jumped back."""
        # Without a delay nothing is assumed of the time before the first command.
        self._acting = deque([(-math.inf, self.safe.input)] if self._delay else [])
        self._sent_at, self._last = -math.inf, self.safe.input

    def bounds(self, now: float) -> tuple[Array, Array]:
        """Return the lowest and the highest command that may be sent now."""
        period = self._settings.period
        elapsed = period if self._sent_at == -math.inf else now - self._sent_at
        step = self._rate * min(max(elapsed, ON_TIME), _LONGEST_STEP * period)
        low, high = self._limits
        return np.maximum(low, self._last - step), np.minimum(high, self._last + step)

    def command(self, u: Array, situation: Situation, reverse: bool) -> Command:
        """Return the command for a wanted input. Raises `ArithmeticError` if it is not finite."""
        if not np.isfinite(u).all():
            raise ArithmeticError("it is not finite")
        u = np.clip(u, situation.low, situation.high)
        twist = self._twist(u, situation.state, situation.hold)
        if twist is not None and not np.isfinite(twist).all():
            raise ArithmeticError("its twist is not finite")
        return Command(u, twist, reverse)

    def send(self, command: Command, now: float) -> Command:
        """Record a command as sent, and return it."""
        acting = self._acting
        acting.append((now + self._delay, command.input))
        kept = max(self._settings.estimate.timeout, _LEAST_HISTORY)
        while len(acting) > 1 and acting[1][0] < now - kept:
            acting.popleft()
        self._sent_at, self._last = now, command.input
        return command

    def inputs(self, start: float, end: float) -> list[tuple[Array, float]]:
        """Return each input that acts between two times, and for how long it does."""
        spans, until = [], end
        for since, u in reversed(self._acting):
            if until - max(since, start) > ON_TIME:
                spans.append((u, until - max(since, start)))
            if since <= start:
                break
            until = min(until, since)
        return spans[::-1]

    def predict(self, state: Array, start: float, end: float) -> Array:
        """Return the state at ``end``, under the commands that act from ``start``."""
        for u, duration in self.inputs(start, end):
            state = self._model.step(state, u, duration)
        return state

    def _twist(self, u: Array, state: Array | None, hold: float) -> Array | None:
        twist = np.zeros(len(TWIST_FIELDS))
        if self._settings.twist.type == "none":
            return None
        if self._fields:
            twist[self._fields] = u
        elif state is not None:
            after, names = self._model.step(state, u, hold), self._model.states
            rates = dict(zip(names, self._model.derivative(after, u), strict=True))
            yaw = after[names.index("yaw")] if "yaw" in names else 0.0
            velocity = complex(rates["x"], rates["y"]) * np.exp(-1j * yaw)
            twist[:2] = velocity.real, velocity.imag
            twist[[2, 5]] = rates.get("z", 0), rates.get("yaw", 0)
        return twist
