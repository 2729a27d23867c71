"""Say what motion would reveal a value, from where the model's equations use it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import Array

_SAMPLES = 12  # random states and inputs at which the equations are compared
_SPREAD = 0.3  # of those, in each one's unit
_NUDGE = 1e-4  # of a coordinate, to both sides
_ALIKE = 1e-5  # the relative difference below which two effects are the same


class Effect(NamedTuple):
    """What one value does to the model's derivative and to its sensors' functions."""

    slopes: Array
    """At random states and inputs, all in one row."""
    through: list[str]
    """The states and inputs on which that depends."""


def effect_of(settings_at: Callable[[float], Any]) -> Effect | None:
    """Return it, given the settings for a nudge of the value. None if the model refuses."""
    try:
        with np.errstate(all="ignore"):
            return _effect(settings_at(-_NUDGE), settings_at(_NUDGE))
    except Exception:  # a user's model may raise anything, far from where it has been
        return None


def _effect(lower: Any, upper: Any) -> Effect | None:
    model, random = lower.dynamics, np.random.default_rng(0)
    names, n = [*model.states, *model.inputs], len(model.states)
    own = [s.function for s in lower.active_sensors().values() if s.function and not s.landmark]

    def slopes(points: Array) -> Array:
        ends = [
            [
                np.hstack([getattr(m, f)(p[:n].copy(), p[n:].copy()) for f in ("derivative", *own)])
                for p in points
            ]
            for m in (model, upper.dynamics)
        ]
        return np.ravel(np.diff(ends, axis=0))

    points = random.normal(
        np.pad(lower.start(), (0, len(names) - n)), _SPREAD, (_SAMPLES, len(names))
    )
    here = slopes(points)
    changes = [np.abs(slopes(points + _SPREAD * row) - here).max() for row in np.eye(len(names))]
    least = _ALIKE * np.abs(here).max()
    through = [name for name, change in zip(names, changes, strict=True) if change > least]
    return Effect(here, through) if np.isfinite(here).all() else None


def when_alone(effect: Effect | None) -> str:
    """Return the advice for a value that hardly shows."""
    if effect is not None and not effect.slopes.any():
        return "the model's equations do not use it"
    what = f"changes of {_all(effect.through)}" if effect and effect.through else "moves"
    return f"it hardly shows in this motion: record larger and faster {what}"


def when_tied(effect: Effect | None, partners: Sequence[str], theirs: Sequence[Any]) -> str:
    """Return the advice for a value that shows only together with others."""
    text = f"it cannot be told apart from {_all(partners)}"
    effects = [each for each in (effect, *theirs) if each is not None and each.slopes.any()]
    if len(effects) == 1 + len(theirs):
        rows = np.array([each.slopes / np.linalg.norm(each.slopes) for each in effects])
        if np.linalg.svd(rows, compute_uv=False)[-1] < _ALIKE:
            return f"{text} by any motion: measure one of them, and hold it with --fix"
    through = list(dict.fromkeys(name for each in effects for name in each.through))
    return (
        f"{text} in this motion: vary {_all(through) or 'the commands'} more and independently "
        "(in closed loop, step the reference), or hold one with --fix"
    )


def _all(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
