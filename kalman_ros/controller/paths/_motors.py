"""What a rover's motors do beyond the model: an offset, and a limit on their acceleration."""

import math

import numpy as np

from kalman_ros.common import Array
from kalman_ros.controller._actuator import Actuator, Situation
from kalman_ros.controller._settings import LqgSettings

OBSERVER_TIME = 0.5
"""Seconds in which the disturbance is learnt: above the slowest motor's lag and delay."""
CREEP = (0.06, 0.12)
"""m/s and rad/s. Slower motion sticks, and looks like standstill to a filter."""
_MAX_DISTURBANCE = 0.35
"""Of each input's limit. It bounds the push against whatever holds the rover up."""
_SHARES = np.array([1.0, 1.0, 1.0, 0.5, 0.35, 0.25, 0.18, 0.125])
"""Of ``input_rate_max``: the accelerations that are tried. The reference uses 0.7 of one."""
_EXTRA_LAGS = np.array([[0.0], [0.1], [0.2], [0.0], [0.0], [0.0], [0.0], [0.0]])
"""Seconds. The loop bears a base that is merely this late, so it must not pass for a slow one."""
_GAINS = (0.7, 1.4)
"""The range of a base's speed over its command. Below it the base is held up, and not slow."""
_CLEARLY = 3.0
"""A slower base must explain the motion this many times better to be believed."""
_FLOOR = 1e-4
"""Squared shares of an input's limit, times seconds: an error that is too small to explain."""
_MEMORY = 3.0
"""The changes of speed, in tops, after which the evidence fades."""


class Motors:
    """A disturbance observer, around the one of several bases that best explains the motion."""

    def __init__(self, settings: LqgSettings, actuator: Actuator, lag: float) -> None:
        self._actuator, self._lag, self._per_input = actuator, lag, settings.rover_gains()
        self._stamp = -math.inf
        self._ramped = self._expected = self._rates = np.zeros((len(_SHARES), 2))
        self.retune(settings)
        self.rest()

    def retune(self, settings: LqgSettings) -> None:
        """Take the limits. Other rates make other bases, of which nothing is known."""
        self._top = settings.rover_limits()[1]
        self._largest = _MAX_DISTURBANCE * self._top
        rates = np.outer(np.where(_SHARES < 1.0, _SHARES, math.inf), settings.rover_rates())
        if not np.array_equal(rates, self._rates):
            self._rates, self._best = rates, np.zeros(2, int)
            self._sums = np.zeros((3, *rates.shape))
            """For each base and input: expected^2, expected times measured, and measured^2."""

    @property
    def shares(self) -> list[float]:
        """For each input, the share of ``input_rate_max`` that the base manages."""
        return list(_SHARES[self._best].tolist())

    def rest(self) -> None:
        """Forget what only holds while the loop is closed."""
        self.disturbance = np.zeros(2)

    def observe(self, situation: Situation) -> None:
        """Compare the measured twist with what the commands should have given."""
        twist, stamp = situation.measured[3:], situation.stamp
        since, self._stamp = self._stamp, stamp
        if not 0.0 <= stamp - since < OBSERVER_TIME:
            self._ramped = self._expected = twist + np.zeros(self._rates.shape)
            return
        before = self._expected
        for u, duration in self._actuator.inputs(since, stamp):
            step = self._rates * duration
            self._ramped = np.clip(self._per_input * u, self._ramped - step, self._ramped + step)
            fade = np.exp(-duration / (self._lag + _EXTRA_LAGS))
            self._expected = self._ramped + (self._expected - self._ramped) * fade
        self._choose(twist, np.abs(self._expected[0] - before[0]), stamp - since)
        expected, before = self._expected[self._best, (0, 1)], before[self._best, (0, 1)]
        # Most of it comes from wrong gains. Kept whole, it would push the rover past its goal.
        self.disturbance *= min(self._effort(expected) / self._effort(before), 1.0)
        share = 1.0 - math.exp((since - stamp) / OBSERVER_TIME)
        self.disturbance += share * (twist - expected - self.disturbance)
        self.disturbance = np.clip(self.disturbance, -self._largest, self._largest)

    def _choose(self, twist: Array, change: Array, duration: float) -> None:
        """Score each base with its best gain. Only a base that moves, and differs, can be told."""
        expected, measured = self._expected / self._top, np.clip(twist / self._top, -2.0, 2.0)
        counts = (np.abs(twist) > np.divide(CREEP, 2.0)) & (np.ptp(expected, axis=0) > 0.05)
        products = np.array([expected**2, expected * measured, measured**2 + 0.0 * expected])
        self._sums *= np.exp(-change * counts / self._top / _MEMORY)
        self._sums += products * counts * duration
        own, shared, total = self._sums
        gains = np.clip(shared / (own + 1e-12), *_GAINS)
        errors = total - 2.0 * gains * shared + gains**2 * own + _FLOOR
        errors[_SHARES < 1.0] *= _CLEARLY
        best = errors.argmin(axis=0)
        self._best = best * (_SHARES[best] < 1.0)

    def _effort(self, twist: Array) -> float:
        """Return the size of a twist against the limits, and at least that of creeping."""
        return float(np.hypot(*(np.maximum(np.abs(twist), CREEP) / self._largest)))
