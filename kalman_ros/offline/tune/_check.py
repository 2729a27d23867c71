"""Decide, on a part of the bag that was not fitted, which new values to keep."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kalman_ros.offline.tune._likelihood import BLOCKS, Objective
from kalman_ros.offline.tune._trials import Run, Runner, Segment, Values

_CLEAR = 2.0  # standard errors
_MANY = 0.05  # of a sensor's messages: more rejections than outliers explain


class Comparison(NamedTuple):
    """New values against old ones."""

    gain: float
    """In log-likelihood."""
    standard_error: float
    gap_errors: tuple[float, float]
    """Metres at the ends of the gaps, old and new; NaN if there were none."""

    @property
    def clearly_worse(self) -> bool:
        """Whether they are less likely by more than chance."""
        return self.gain < -_CLEAR * self.standard_error

    @property
    def clearly_better(self) -> bool:
        """Whether they are better by more than chance."""
        old, new = self.gap_errors
        return self.gain > _CLEAR * self.standard_error and not new > old


class Check:
    """Compares sets of values on one part, running each set once."""

    def __init__(
        self, run: Runner, part: Segment, make_objective: Callable[..., Objective]
    ) -> None:
        self._run, self._part, self._make_objective = run, part, make_objective
        self._runs: dict[str, list[Run]] = {}

    def compare(self, old: Values, new: Values) -> Comparison:
        """Return how ``new`` does against ``old``."""
        runs = self.runs(old, new)
        objective = self._make_objective(self._part, runs[0])
        pair = [objective.terms(each) for each in runs]
        gains = objective.gains(*pair)
        blocks, _ = np.histogram(objective.times, BLOCKS, weights=gains)
        error = float(np.std(blocks, ddof=1)) * math.sqrt(BLOCKS)
        return Comparison(float(gains.sum()), error, objective.gap_errors(*pair))

    def runs(self, *trials: Values) -> list[list[Run]]:
        """Return the runs with each set of values."""
        fresh = {_key(values): values for values in trials if _key(values) not in self._runs}
        self._runs.update(zip(fresh, self._run(self._part, list(fresh.values())), strict=True))
        return [self._runs[_key(values)] for values in trials]

    def rejections(self, values: Values) -> list[str]:
        """Return a warning for each sensor that is often rejected with these values."""
        warnings = []
        for name, innovations in self.runs(values)[0][0].items():
            rejected = innovations.rejected[innovations.stamps >= self._part.counted_from]
            if rejected.sum() > _MANY * len(rejected):
                warnings.append(
                    f"with this file, {rejected.mean():.0%} of the messages of {name} are rejected "
                    "in the checked part: the noise is too small, the model is wrong, or that "
                    "sensor is at fault"
                )
        return warnings


def _key(values: Values) -> str:
    return repr(sorted(values.items()))
