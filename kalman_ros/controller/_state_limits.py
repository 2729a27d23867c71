"""The range of states outside which no command can be trusted to do good."""

import math

import numpy as np

from kalman_ros.common import Array
from kalman_ros.controller._settings import LqgSettings


class StateLimits:
    """Trips outside the limits. With a window, it starts tripped and arms itself in there."""

    def __init__(self, settings: LqgSettings) -> None:
        self.retune(settings)
        self.breach = self._asks_for_window if self._window is not None else ""
        """Why control is off, or ""."""
        self._within_since = math.inf

    def retune(self, settings: LqgSettings) -> None:
        """Take other limits."""
        self._model, self._limits = settings.dynamics, settings.state_limits
        self._indices, self._low, self._high, self._window = settings.state_bounds()
        self._target = settings.target()
        self._centre = self._target.copy()
        self._centre[self._indices] = (self._low + self._high) / 2.0

    @property
    def _asks_for_window(self) -> str:
        return f"it arms itself once {' and '.join(self._limits.states)} is near its set point"

    def arm(self) -> None:
        """Go on, unless the next state is outside the limits."""
        self.breach = ""

    def check(self, state: Array, now: float) -> None:
        """Take an estimate."""
        if self.breach:
            near = self._window is not None and bool(
                (
                    np.abs(self._model.wrap(state - self._target)[self._indices]) <= self._window
                ).all()
            )
            self._within_since = min(self._within_since, now) if near else math.inf
            if now - self._within_since < self._limits.arm_after:
                return
        # An angle is measured from the middle of its range, wherever that lies.
        values = (self._centre + self._model.wrap(state - self._centre))[self._indices]
        self.breach, self._within_since = "", math.inf
        for name, value, low, high in zip(
            self._limits.states, values, self._low, self._high, strict=True
        ):
            if not low <= value <= high:
                way = "call the service enable" if self._window is None else self._asks_for_window
                self.breach = f"{name} was {value:.3g}, outside {low:g} to {high:g}: {way}"
                return
