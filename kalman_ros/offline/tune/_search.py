"""Maximise the likelihood in few runs of the filter.

A run is slow. So each round takes one step in every direction, which gives each
innovation and its variance as a linear function of the parameters. SciPy minimises the
cost of that smooth model within a trust region, and one more run confirms the result.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import Array
from kalman_ros.offline.tune._likelihood import BLOCKS, Objective, Terms
from kalman_ros.offline.tune._trials import Clock, Runner, Segment, Values

_REACH = 1.5  # the furthest that a coordinate moves in one round
_RETREAT = 0.3  # of a move that failed
_RETREATS = 4
_NEGLIGIBLE = 0.25  # log-likelihood: the next round would gain far less again
_CALLED_FOR = 3.0  # standard errors of the cost's slope
_SEARCH_SHARE = 0.8  # of the time limit, by which the last round must be over
_LEAST_TERMS = 0.99  # of the first run's, or the filter has failed with these values


@dataclass(frozen=True)
class Knob:
    """A parameter to fit. Its coordinates start at 0; a noise's are its logarithm."""

    name: str
    value: Callable[[Array], Any]
    size: int = 1
    prior: float = 1.0
    """How far from 0 a coordinate is expected to be."""
    step: float = 0.2
    """For its slope. The default spans the jumps that a gate makes."""
    bounds: Any = (-math.inf, math.inf)
    """The lowest and the highest coordinate: one pair, or a pair for each."""


class Fit(NamedTuple):
    """The likeliest coordinates and their standard deviations, knob after knob."""

    point: Array
    deviations: Array
    settled: bool
    """If not, it ran out of rounds or of time, and the deviations say nothing of the data."""


@dataclass(frozen=True)
class Search:
    """Fits knobs on one part of a bag."""

    run: Runner
    part: Segment
    make_objective: Callable[..., Objective]
    clock: Clock
    knobs: Sequence[Knob]

    def fit(
        self, fixed: Values, rounds: int, progress: tuple[float, float], start: Array | None = None
    ) -> Fit:
        """Return the best values found, with ``fixed`` set beside them."""
        priors = self._each("prior")
        point, deviations = np.zeros(len(priors)) if start is None else start, priors
        began = time.monotonic()
        (runs,) = self.run(self.part, [self.values(fixed, point)])
        one_run = time.monotonic() - began
        objective = self.make_objective(self.part, runs)
        here, reach, idle = objective.terms(runs), _REACH, np.zeros(len(point))
        for number in range(rounds):
            if not self.clock.allows(_SEARCH_SHARE, (len(point) + 2) * one_run):
                break
            # The sides take turns, so that the bias of one-sided slopes cancels.
            model = self._linearise(objective, fixed, point, here, [(-1.0) ** number], idle < 2)
            idle += ~(model.error_slopes.any(axis=1) | model.std_slopes.any(axis=1))
            deviations = np.sqrt(model.covariance().diagonal())
            for _ in range(_RETREATS):
                move, promised = model.minimise(reach, self.bounds())
                trial, gain = self._try(objective, fixed, point, here, move)
                if gain > 0.0 or promised < _NEGLIGIBLE:
                    break
                reach = _RETREAT * np.abs(move).max()
            reach = min(reach * (2.0 if gain > 0.5 * promised else 1.0), _REACH)
            if gain > 0.0:
                point, here = point + move, trial
            if gain <= 0.0 or (gain < _NEGLIGIBLE and promised < 4.0 * _NEGLIGIBLE):
                move = np.minimum(model.leap(), self.bounds()[:, 1] - point)
                if move.any():
                    trial, gain = self._try(objective, fixed, point, here, move)
                if not (move.any() and gain > 0.0):
                    return Fit(point, deviations, True)
                point, here, reach = point + move, trial, _REACH
            # Nobody knows the number of rounds ahead, and most searches need far from all.
            self.clock.reach(
                float(np.interp(1.0 - 0.01 ** ((number + 1) / rounds), (0, 1), progress))
            )
        return Fit(point, deviations, False)

    def around(self, fixed: Values, point: Array) -> "LocalModel":
        """Return the cost near a point, from slopes to both sides."""
        (runs,) = self.run(self.part, [self.values(fixed, point)])
        objective = self.make_objective(self.part, runs)
        return self._linearise(objective, fixed, point, objective.terms(runs), [1.0, -1.0], True)

    def split(self, vector: Array) -> dict[str, Array]:
        """Return each knob's share of a vector."""
        pieces = np.split(vector, np.cumsum([knob.size for knob in self.knobs])[:-1])
        return {knob.name: piece for knob, piece in zip(self.knobs, pieces, strict=True)}

    def values(self, fixed: Values, point: Array) -> dict[str, Any]:
        """Return the parameters at a point."""
        pieces = self.split(point)
        return {**fixed, **{knob.name: knob.value(pieces[knob.name]) for knob in self.knobs}}

    def bounds(self) -> Array:
        """Return a row of the lowest and the highest value for each coordinate."""
        return np.vstack([np.broadcast_to(knob.bounds, (knob.size, 2)) for knob in self.knobs])

    def _each(self, field: str) -> Array:
        return np.concatenate([np.full(knob.size, getattr(knob, field)) for knob in self.knobs])

    def _terms(self, objective: Objective, fixed: Values, points: Any) -> list[Terms]:
        trials = [self.values(fixed, point) for point in points]
        return [objective.terms(runs) for runs in self.run(self.part, trials)]

    def _try(
        self, objective: Objective, fixed: Values, point: Array, here: Terms, move: Array
    ) -> tuple[Terms, float]:
        """Return the terms after a move, and its gain."""
        (trial,) = self._terms(objective, fixed, [point + move])
        gain = objective.gains(here, trial).sum() if _holds(trial, here) else -math.inf
        return trial, gain - 0.5 * (
            ((point + move) ** 2 - point**2) / self._each("prior") ** 2
        ).sum()

    def _linearise(
        self,
        objective: Objective,
        fixed: Values,
        point: Array,
        here: Terms,
        sides: Sequence[float],
        wanted: Any,
    ) -> "LocalModel":
        """Probe the ``wanted`` coordinates. The others have been seen to change nothing."""
        low, high = self.bounds().T
        slopes, counts = np.zeros((2, len(point), len(here.sigmas))), np.zeros(len(point))
        for side in (*sides, None):  # at last the other side, for those that one side refused
            which = np.flatnonzero(counts == 0) if side is None else np.arange(len(point))
            steps = self._each("step") * (side or -sides[0])
            which = which[(wanted & (low <= point + steps) & (point + steps <= high))[which]]
            probes = self._terms(objective, fixed, point + np.diag(steps)[which])
            for i, probe in zip(which, probes, strict=True):
                if _holds(probe, here):
                    wider = probe.log_stds - here.log_stds
                    slopes[0, i] += (probe.sigmas * np.exp(wider) - here.sigmas) / steps[i]
                    slopes[1, i] += wider / steps[i]
                    counts[i] += 1
        slopes /= np.maximum(counts, 1.0)[:, None]
        usable = np.isfinite(slopes).all(axis=(0, 1)) & np.isfinite(here.sigmas)
        columns = objective.times, objective.weights, here.sigmas, *slopes
        return LocalModel(point, self._each("prior"), *(each[..., usable] for each in columns))


def _holds(trial: Terms, here: Terms) -> bool:
    return bool(np.isfinite(trial.sigmas).sum() >= _LEAST_TERMS * np.isfinite(here.sigmas).sum())


class LocalModel(NamedTuple):
    """The cost near ``point``, with innovations and log-deviations linear in a move from it."""

    point: Array
    priors: Array
    times: Array
    weights: Array
    errors: Array
    """In units of their deviations at ``point``."""
    error_slopes: Array
    std_slopes: Array

    def during(self, start: float, end: float) -> "LocalModel":
        """Return the cost of one stretch of time."""
        inside = (self.times >= start) & (self.times < end)
        return LocalModel(self.point, self.priors, *(each[..., inside] for each in self[2:]))

    def minimise(self, reach: float, bounds: Array) -> tuple[Array, float]:
        """Return the best move, and the gain that it promises."""
        from scipy.optimize import minimize

        scale = np.sqrt(self.information().diagonal())  # so that all curvatures are alike
        box = np.clip(bounds - self.point[:, None], -reach, reach) * scale[:, None]
        at_point, _ = self._cost(np.zeros(len(scale)))

        def scaled(move: Array) -> tuple[float, Array]:
            cost, gradient = self._cost(move / scale)
            return cost - at_point, gradient / scale

        options = {"ftol": 1e-12, "maxiter": 200, "maxcor": 30}
        result = minimize(
            scaled, np.zeros(len(scale)), jac=True, method="L-BFGS-B", bounds=box, options=options
        )
        return result.x / scale, -float(result.fun)

    def leap(self) -> Array:
        """Return a move up for each variance that is too small to show, but is called for.

        The cost is flat in its logarithm there, so no short move would gain anything.
        """
        E, S, w = self.error_slopes, self.std_slopes, self.weights
        information, pull = (E**2 + 2.0 * S**2) @ w, -self._scores().sum(axis=1)
        wanted = (information > 0.0) & (information < 1.0) & (pull > _CALLED_FOR * information**0.5)
        return np.asarray(0.5 * np.log1p(2.0 * pull * wanted / np.where(wanted, information, 1.0)))

    def information(self) -> Array:
        """Return Fisher's information, with that of the priors."""
        E, S, w = self.error_slopes, self.std_slopes, self.weights
        return np.asarray((E * w) @ E.T + 2.0 * (S * w) @ S.T + np.diag(self.priors**-2.0))

    def covariance(self) -> Array:
        """Return the inverse of the information."""
        information = self.information()
        scale = np.outer(*[np.sqrt(information.diagonal())] * 2)
        return np.asarray(np.linalg.inv(information / scale + 1e-14 * np.eye(len(scale))) / scale)

    def deviations(self) -> Array:
        """Return each coordinate's deviation: Fisher's, or more if stretches of time disagree.

        The second is the sandwich estimate, which holds where the innovations are not white.
        """
        covariance = self.covariance()
        if not len(self.times):
            return np.asarray(np.sqrt(covariance.diagonal()))
        blocks = np.array([np.histogram(self.times, BLOCKS, weights=s)[0] for s in self._scores()])
        scatter = BLOCKS * np.var(covariance @ blocks, axis=1, ddof=1)
        return np.asarray(np.sqrt(np.maximum(covariance.diagonal(), scatter)))

    def _scores(self) -> Array:
        """Return the slope of each term's cost by each coordinate."""
        pull = Terms(self.errors, np.zeros(0)).slopes()
        slopes = self.error_slopes * pull + self.std_slopes * (1.0 - pull * self.errors)
        return np.asarray(self.weights * slopes)

    def _cost(self, move: Array) -> tuple[float, Array]:
        log_stds = np.clip(move @ self.std_slopes, -50.0, 50.0)
        shrink = np.exp(-log_stds)
        terms = Terms((self.errors + move @ self.error_slopes) * shrink, log_stds)
        pull = self.weights * terms.slopes()
        offset = (self.point + move) / self.priors
        gradient = self.error_slopes @ (pull * shrink) + offset / self.priors
        gradient += self.std_slopes @ (self.weights - pull * terms.sigmas)
        return float(self.weights @ terms.costs() + 0.5 * offset @ offset), gradient
