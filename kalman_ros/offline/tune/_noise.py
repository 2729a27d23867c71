"""W and each R of a model with named states, as knobs and as results."""

import math
from collections.abc import Collection
from functools import partial

import numpy as np

from kalman_ros.common import Array
from kalman_ros.models import LinearModel
from kalman_ros.named_state import StateSettings
from kalman_ros.offline.tune._result import Tuning, rounded
from kalman_ros.offline.tune._search import Knob
from kalman_ros.offline.tune._trials import Run
from kalman_ros.systems import Stability, StateSpace, modes

_PRIOR = math.log(1000.0)  # a first guess of a deviation may be this far off
_FURTHEST = math.log(1e5)  # from the guess: a field that never varies would draw it to 0
_REVEALED = 0.3  # the standard deviation of a log-deviation, above which it is a guess
_MOST_ENTRIES = 12  # of one matrix that are fitted singly; a larger one is scaled as a whole


class Noises:
    """The matrices that a first run shows can be fitted, but for the ``held`` ones.

    A log has none of the shoves and falls that the filter of an unstable plant must follow.
    With the noise of such a log, it would take a robot on the floor for upright. So there no
    result lowers W, or the R of a sensor that is a function of the model.
    """

    def __init__(
        self, settings: StateSettings, run: Run, held: Collection[str], tuning: Tuning
    ) -> None:
        _, W = settings.noise_matrices()
        self._tuning, starts = tuning, {"W": W} if W.any() else {}
        for name, sensor in settings.active_sensors().items():
            if name not in run:
                tuning.unrevealed[f"sensors.{name}.R"] = f"nothing on {sensor.topic} was usable"
                continue
            R = sensor.noise(name)
            if R is None and run[name].variances.shape[1] == len(sensor.fields or ()):
                R = np.diag(np.nanmedian(run[name].variances, axis=0))
            if R is not None and np.isfinite(R).all():
                starts[f"sensors.{name}.R"] = R
        self._starts = {name: matrix for name, matrix in starts.items() if name not in held}
        functions = [f"sensors.{n}.R" for n, s in settings.active_sensors().items() if s.function]
        self._never_lowered = ("W", *functions) if _is_unstable(settings) else ()

    def knobs(self, step: float = Knob.step) -> list[Knob]:
        """Return a knob for each matrix, which scales its deviations."""
        knobs = []
        for name, matrix in self._starts.items():
            count = int(np.count_nonzero(matrix.diagonal()))
            size, bounds = count if count <= _MOST_ENTRIES else 1, (-_FURTHEST, _FURTHEST)
            knobs.append(Knob(name, partial(_scaled, matrix), size, _PRIOR, step, bounds))
        return knobs

    def record(
        self, point: dict[str, Array], deviations: dict[str, Array], settled: bool = True
    ) -> None:
        """Note what a search has found. One that has not settled proves nothing unrevealed."""
        for name, start in self._starts.items():
            moved, spread = point[name], deviations[name]
            # A variance that fell a long way is negligible, however loose its logarithm.
            unclear = (spread > _REVEALED) & (np.abs(moved) < 2.0 * spread) & (moved > -1.0)
            unclear &= settled
            if unclear.any():
                entries = np.flatnonzero(start.diagonal())[: len(moved)][unclear] + 1
                which = "" if unclear.all() else f"entry {', '.join(map(str, entries))} of "
                self._tuning.unrevealed[which + name] = "it hardly changes the innovations"
            if unclear.all() or not moved.any():
                continue
            moved = np.where(unclear, 0.0, moved)
            if name in self._never_lowered and (moved < 0.0).any():
                self._tuning.not_lowered[name] = rounded(_scaled(start, moved))
                moved, unclear = np.maximum(moved, 0.0), unclear | (moved < 0.0)
                if not moved.any():
                    continue
            value = _scaled(start, moved)
            # Rounding a full matrix coarsely could make it indefinite.
            self._tuning.found[name] = rounded(value, 3 if _is_diagonal(start) else 8)
            shares = [
                "as it was" if left else f"+-{2.0 * each:.0%}" if each <= _REVEALED else "rough"
                for left, each in zip(unclear, spread, strict=True)
            ]
            self._tuning.remarks[name] = "variances: " + (
                ", ".join(shares) if settled else "not settled"
            )


def _is_unstable(settings: StateSettings) -> bool:
    """Whether the plant, left to itself, does worse than drift from its initial state."""
    model = settings.dynamics
    if isinstance(model, LinearModel):
        A = model.A
    else:
        A = model.state_jacobian(settings.start(), np.zeros(len(model.inputs)))
    found = modes(StateSpace(A, dt=settings.time_step))
    return any(mode.stability is Stability.UNSTABLE and not mode.on_boundary for mode in found)


def _scaled(matrix: Array, coordinates: Array) -> list[float]:
    """Scale each deviation, keeping the zeros and the correlations. Return it as YAML would."""
    factors = np.ones(len(matrix))
    factors[matrix.diagonal() > 0.0] = np.exp(coordinates)
    scaled = matrix * np.outer(factors, factors)
    values: list[float] = (scaled.diagonal() if _is_diagonal(matrix) else scaled).tolist()
    return values


def _is_diagonal(matrix: Array) -> bool:
    return bool(np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()))
