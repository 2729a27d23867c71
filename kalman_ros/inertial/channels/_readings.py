"""What all kinds of reading have: a delay, and a test for values that repeat."""

import math
from collections.abc import Sequence

from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.ekf import Needs, Rewindable, State
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import REPEATING
from kalman_ros.inertial.situation import Component, Situation

Calibration = dict[str, tuple[float, float]]

_DELAY_LIMITS = (-0.5, 2.0)  # s: as far as extrapolation is any good
_DELAY_JUMP = 0.4  # s: a clock that is set, or a link that fills
_ROUNDING = 1e-7  # in a reading's unit


class Repeats(Rewindable):
    """A driver that hangs repeats one value. So does a robot at rest, so it is a mere hint."""

    def __init__(self, parked: bool = False) -> None:
        self._last = self._before = math.nan
        self._parked = parked  # whether zeros from the start on are to be expected

    def weight(self, values: Sequence[float]) -> float:
        """Take a reading, and return its `Observation.weight`."""
        mixed = sum(value * k for k, value in enumerate(values, 1) if not math.isnan(value))
        same = abs(mixed - self._last) < _ROUNDING > abs(mixed - self._before)
        self._last, self._before = mixed, self._last
        self._parked = self._parked and abs(mixed) < _ROUNDING
        return REPEATING if same and not self._parked else 1.0


class Readings(Component):
    """One sensor's readings of one kind, whose stamps may be late by a constant time.

    A configured delay has been taken off the stamps, so the state is then only its drift.
    """

    def __init__(
        self, now: Situation, name: str, settings: InertialSensorSettings, needs: Needs
    ) -> None:
        super().__init__(now)
        self._name, self._settings = name, settings
        given = settings.delay is not None
        self.delay = State(
            now.register.reserve(1).start,
            0.0 if given else prior.DELAY,
            walk=prior.DELAY_WALK,
            jump=_DELAY_JUMP,
            limits=_DELAY_LIMITS,
            needs=needs,
            key="" if given else f"sensors.{name}.delay",
        )

    def calibration(self, known_delay: float = 0.0) -> Calibration:
        """Return what was learnt, by the name of its parameter."""
        leader, given = self._now.leader, self._settings.delay
        if self.delay.index not in leader.begun:
            return {}
        value = leader.track.x.item(self.delay.index) + (known_delay if given is None else given)
        return {"delay": (value, leader.deviation_of(self.delay))}
