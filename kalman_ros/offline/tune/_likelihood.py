"""The objective: minus the log-likelihood of the innovations, with prediction across gaps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalman_ros.common import Array
from kalman_ros.offline.tune._gaps import gap_ends
from kalman_ros.offline.tune._trials import Innovations, Run, Segment

# Squared sigmas, beyond which an error costs only its logarithm. Gaussian noise rarely gets there.
_OUTLIER = 9.0
BLOCKS = 10
"""Into how many stretches of time a part is cut, which count as independent."""
_SAME_STAMP = 1e-5  # s: adding and taking away a delay changes a stamp by less


class Terms(NamedTuple):
    """One value for each component of each measurement."""

    sigmas: Array
    """The innovation over its standard deviation."""
    log_stds: Array

    def costs(self) -> Array:
        """Return minus each term's log-likelihood, but for a constant."""
        squares = self.sigmas**2
        tail = _OUTLIER * (1.0 + np.log(np.maximum(squares, _OUTLIER) / _OUTLIER))
        return np.asarray(self.log_stds + 0.5 * np.minimum(squares, tail))

    def slopes(self) -> Array:
        """Return the derivative of each cost by its ``sigmas``."""
        return np.asarray(self.sigmas * _OUTLIER / np.maximum(self.sigmas**2, _OUTLIER))


class Objective:
    """Lines up the innovations of other runs with those of a first one.

    Args:
        part: What was run.
        first: Its runs with the starting values.
        fix: The sensor whose first fix after a gap tests the prediction across it.
            That fix counts once for each second of the gap.
        most_rate: Measurements per second that one sensor counts for at most. Real
            errors last, so a fast sensor holds less evidence than its count suggests.
    """

    def __init__(
        self, part: Segment, first: Sequence[Run], fix: str = "", most_rate: float = math.inf
    ) -> None:
        self._layout: list[tuple[int, str, Array, int]] = []
        weights, times, after_gap = [np.empty(0)], [np.empty(0)], [np.empty(0, dtype=bool)]
        for variant, run in enumerate(first):
            for name, innovations in run.items():
                stamps = innovations.stamps[innovations.stamps >= part.counted_from]
                width = innovations.errors.shape[1]
                self._layout.append((variant, name, stamps, width))
                period = np.median(np.diff(stamps)) if len(stamps) > 1 else math.inf
                weight = min(1.0, most_rate * max(period, _SAME_STAMP * 100)) / len(first)
                across = np.zeros((len(stamps), width), dtype=bool)
                if name == fix:
                    across[gap_ends(stamps, part.gap_length), :2] = True
                weights.append(np.where(across, part.gap_length / len(first), weight).ravel())
                times.append(np.repeat(stamps, width))
                after_gap.append(across.ravel())
        self.weights, self.times = np.concatenate(weights), np.concatenate(times)
        self.after_gap = np.concatenate(after_gap)
        """Which terms are the east and north errors at the end of a gap."""

    def terms(self, runs: Sequence[Run]) -> Terms:
        """Return the terms of other runs over the same part; NaN where they have none."""
        errors, variances = [np.empty(0)], [np.empty(0)]
        for variant, name, stamps, width in self._layout:
            table = np.full((2, len(stamps), width), math.nan)
            if (other := runs[variant].get(name)) is not None:
                _fill(table, other, stamps)
            errors.append(table[0].ravel())
            variances.append(table[1].ravel())
        stds = np.sqrt(np.concatenate(variances))
        return Terms(np.concatenate(errors) / stds, np.log(stds))

    def gains(self, old: Terms, new: Terms) -> Array:
        """Return by how much each term's weighted log-likelihood rose; 0 if either lacks it."""
        return np.nan_to_num(self.weights * (old.costs() - new.costs()), posinf=0.0, neginf=0.0)

    def gap_errors(self, old: Terms, new: Terms) -> tuple[float, float]:
        """Return the RMS distance at the ends of the gaps, for both. NaN if there is none."""
        metres = np.array([(t.sigmas * np.exp(t.log_stds))[self.after_gap] for t in (old, new)])
        metres = metres[:, np.isfinite(metres).all(axis=0)]
        if not metres.size:
            return math.nan, math.nan
        before, after = np.sqrt(2.0 * np.mean(metres**2, axis=1))
        return before, after


def _fill(table: Array, innovations: Innovations, stamps: Array) -> None:
    rows, found = _match(innovations.stamps, stamps)
    width = min(table.shape[2], innovations.errors.shape[1])
    table[0, found, :width] = innovations.errors[rows[found], :width]
    table[1, found, :width] = innovations.variances[rows[found], :width]


def _match(stamps: Array, wanted: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return where each wanted stamp is, and whether it is there at all."""
    if np.array_equal(stamps, wanted):  # which also holds where stamps repeat
        return np.arange(len(stamps)), np.ones(len(stamps), dtype=bool)
    rows = np.searchsorted(stamps, wanted - _SAME_STAMP)
    return rows, np.append(stamps, math.inf)[rows] < wanted + _SAME_STAMP
