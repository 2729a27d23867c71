"""What a fit says of each value: its number and deviation, or why the log cannot give one."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import Array
from kalman_ros.offline.identify._advice import effect_of, when_alone, when_tied
from kalman_ros.offline.identify._unknowns import DELAY, Unknown
from kalman_ros.offline.tune import LocalModel

_LOOSE = 0.25  # of a value, or of its scale: with a larger deviation it is a guess
_VANISHED = -math.log(10.0)  # the coordinate of a value that has fallen to next to nothing
_TIED = 0.3  # of a partner's deviation, by which it moves with one of this value
_EXPLAINED = 0.5  # of a loose value's deviation, to which it falls if its partners are known


class Verdict(NamedTuple):
    """One number of the model."""

    label: str
    guess: float
    value: float
    deviation: float
    unrevealed: str
    """Why it is left as it was, or ""."""
    remark: str

    def number(self) -> float:
        """Return what to write: the guess, or the value to a hundredth of its deviation."""
        if self.unrevealed:
            return self.guess
        number = round(self.value, 2 - math.floor(math.log10(self.deviation))) + 0.0
        return number or (
            float(f"{self.value:.1g}") if self.remark else 0.0
        )  # a model may refuse 0

    def describe(self) -> str:
        """Return the number's deviation, and what else the user should know."""
        return f"+- {self.deviation:.2g}, was {self.guess:g}{self.remark}"


def judge_values(
    unknowns: Sequence[Unknown], local: LocalModel, settings_at: Callable[[Array], Any]
) -> list[Verdict]:
    """Return a verdict for each entry of the unknowns, whose coordinates come first."""
    entries = [(unknown, i) for unknown in unknowns for i in range(len(unknown.scale))]
    count, point = len(entries), local.point
    labels = [unknown.label(i) for unknown, i in entries]
    spreads, covariance = local.deviations(), local.covariance()[:count, :count]
    alone = np.linalg.inv(covariance).diagonal() ** -0.5 if count else spreads
    correlations = covariance / np.outer(*[np.sqrt(covariance.diagonal())] * 2)

    def effect(k: int) -> Any:
        return effect_of(lambda nudge: settings_at(nudge * np.eye(len(point))[k]))

    verdicts = []
    for k, (unknown, i) in enumerate(entries):
        own = np.full(len(unknown.scale), point[k])
        guess, value = np.ravel(unknown.guess)[i], np.ravel(unknown.value(own))[i]
        rate, by_factors = unknown.rates(own)[i], not unknown.scale[i]
        deviation, remark, why = rate * spreads[k], "", ""
        tied = alone[k] < _EXPLAINED * math.sqrt(covariance[k, k])
        loose = spreads[k] > _LOOSE and deviation > _LOOSE * abs(value)
        if loose and by_factors and not tied and point[k] < _VANISHED:
            # The data alone, since near 0 the prior holds a logarithm tighter than they do.
            shown = max(covariance[k, k] ** -1.0 - local.priors[k] ** -2.0, 1e-12)
            deviation = max(deviation, rate / math.sqrt(shown))
            loose = deviation > _LOOSE * abs(guess)
            remark = "; about 0, and --bounds could allow the other sign"
        if loose and unknown.name == DELAY:
            why = "it hardly shows in this motion: record commands that change in sudden steps"
        elif loose and tied:
            strength = np.abs(correlations[k]) * (np.arange(count) != k)
            others = np.flatnonzero(strength >= min(_TIED, strength.max())).tolist()
            why = when_tied(effect(k), [labels[j] for j in others], list(map(effect, others)))
        elif loose:
            why = when_alone(effect(k))
        elif any(math.isclose(value, limit) for limit in (unknown.low, unknown.high) if limit):
            remark = "; at its bound"
        verdicts.append(Verdict(labels[k], float(guess), float(value), deviation, why, remark))
    return verdicts
