"""The values to identify, and the coordinates in which the search moves them."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.models import MODELS, arguments_of
from kalman_ros.named_state import StateSettings
from kalman_ros.offline.tune import Knob
from kalman_ros.parameters import as_float, flatten, nearest, show

MODEL = "model_parameters."
DELAY = "input.delay"

_PRIOR = math.log(30.0)  # a guess may be this far off
_FURTHEST = math.log(1e6)
_STEP = 1e-3  # of a coordinate, for its slope
_DELAY_SCALE = 0.05  # s
_DELAY_STEP = 0.002  # s: long enough to span the jumps where a command passes a sample
_LONGEST_DELAY = 2.0  # s, as `input.delay` allows


@dataclass(frozen=True)
class Unknown:
    """A parameter: one number, or a list of them.

    One that keeps its sign moves by factors. One that may pass 0 moves in units of ``scale``.
    """

    name: str
    guess: Any
    low: float
    high: float
    scale: Array
    """0 for an entry that moves by factors."""

    def numbers(self, coordinates: Array) -> Array:
        """Return the entries at these coordinates."""
        guess = np.ravel(self.guess)
        grown = guess * np.exp(np.clip(coordinates, -_FURTHEST, _FURTHEST))
        return np.asarray(np.where(self.scale, guess + self.scale * coordinates, grown))

    def value(self, coordinates: Array) -> Any:
        """Return the parameter at these coordinates."""
        return self.shaped(np.clip(self.numbers(coordinates), self.low, self.high))

    def shaped(self, numbers: Any) -> Any:
        """Return entries in the form of the guess."""
        return np.reshape(numbers, np.shape(self.guess)).tolist()

    def rates(self, coordinates: Array) -> Array:
        """Return how fast each entry changes with its coordinate."""
        return np.asarray(np.where(self.scale, self.scale, np.abs(self.numbers(coordinates))))

    def label(self, index: int) -> str:
        """Return the name of an entry."""
        return self.name.removeprefix(MODEL) + f"[{index}]" * bool(np.ndim(self.guess))

    def knob(self) -> Knob:
        """Return what the search turns."""
        bounds = []
        for guess, scale in zip(np.ravel(self.guess), self.scale, strict=True):
            if scale:
                bounds.append([(limit - guess) / scale for limit in (self.low, self.high)])
            else:
                ratios = np.clip([self.low / guess, self.high / guess], 1e-300, 1e300)
                bounds.append(sorted(np.clip(np.log(ratios), -_FURTHEST, _FURTHEST)))
        step = _DELAY_STEP / _DELAY_SCALE if self.name == DELAY else _STEP
        return Knob(self.name, self.value, len(bounds), _PRIOR, step, np.array(bounds))


@dataclass(frozen=True)
class Wishes:
    """What the user has said about the values. A model's arguments may go by their bare names."""

    fixed: Sequence[str] = ()
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    given: Sequence[str] = ()
    """Parameters of any kind that were set on the command line, and are fixed too."""

    @staticmethod
    def parse_bounds(text: str) -> tuple[str, tuple[float, float]]:
        """Read ``NAME=LOW:HIGH``, in which either number may be left out."""
        name, _, limits = text.partition("=")
        if not name.strip() or limits.count(":") != 1:
            raise InputError(f"--bounds {show(text)} should be NAME=LOW:HIGH, such as mass=0.5:2")
        low, high = (
            as_float(number, f"each limit in --bounds {name}") if number.strip() else default
            for number, default in zip(limits.split(":"), (-math.inf, math.inf), strict=True)
        )
        if not low < high:
            raise InputError(f"--bounds {text}: LOW must be below HIGH; --fix holds a value")
        return name.strip(), (low, high)

    def choose(
        self, settings: StateSettings, has_commands: bool
    ) -> tuple[list[Unknown], set[str], list[str]]:
        """Return what to fit, the names to leave alone, and the arguments that keep a default."""
        listed = flatten(settings.model_parameters, MODEL)
        guesses = _numeric_arguments(settings) | {DELAY: settings.input.delay}
        noises = ["W", *(f"sensors.{name}.R" for name in settings.active_sensors())]
        held = {_full_name(name, [*guesses, *noises], "--fix") for name in self.fixed}
        held |= set(self.given)
        bounds = {_full_name(n, list(guesses), "--bounds"): pair for n, pair in self.bounds.items()}
        if both := held & bounds.keys():
            raise InputError(f"{min(both)} is both fixed and given bounds: choose one")
        # Whoever lists some arguments of their own class trusts the defaults of the others.
        choosy = settings.model not in MODELS and (listed.keys() & guesses.keys()) - set(self.given)
        unknowns, trusted = [], []
        for name, guess in guesses.items():
            if name in held or (name == DELAY and not has_commands):
                continue
            known = name.removeprefix(MODEL) in settings.dynamics.known_parameters
            known |= bool(choosy) and name not in (*listed, DELAY)
            if known and name not in bounds:
                trusted.append(name.removeprefix(MODEL))
            else:
                unknowns.append(_unknown(name, guess, bounds.get(name)))
        return unknowns, held, trusted


def _numeric_arguments(settings: StateSettings) -> dict[str, Any]:
    """Return the model's arguments that are real numbers, or lists of them."""
    if settings.model == "linear":
        return {}
    cls = type(settings.dynamics)
    defaults, declared = arguments_of(cls) or {}, inspect.signature(cls).parameters
    found = {}
    for key, value in (defaults | flatten(settings.model_parameters)).items():
        entries = list(value) if isinstance(value, list | tuple) else [value]
        numeric = entries and all(type(each) in (int, float) for each in entries)
        annotation = declared[key].annotation if key in declared else None
        is_count = type(value) is type(defaults.get(key)) is int or annotation in (int, "int")
        if numeric and (not is_count or annotation in (float, "float")):
            found[MODEL + key] = np.array(value, dtype=float).tolist()
    return found


def _full_name(name: str, choices: Sequence[str], option: str) -> str:
    for full in (MODEL + name, name, DELAY if name in ("delay", "actuator_delay") else ""):
        if full in choices:
            return full
    short = [choice.removeprefix(MODEL) for choice in choices]
    raise InputError(
        f"{option} {show(name)}: did you mean {nearest(name.removeprefix(MODEL), short)}? "
        f"There are {', '.join(short)}"
    )


def _unknown(name: str, guess: Any, bounds: tuple[float, float] | None) -> Unknown:
    entries, (low, high) = np.ravel(guess), bounds or (-math.inf, math.inf)
    if entries.min() < low or entries.max() > high:
        raise InputError(f"{name} starts at {guess}, outside its --bounds: change one of them")
    if name == DELAY:
        low, high = max(low, 0.0), min(high, _LONGEST_DELAY)
        return Unknown(name, guess, low, high, np.array([_DELAY_SCALE]))
    passes_zero = (entries == 0.0) | (bounds is not None and low < 0.0 < high)
    scale = np.where(entries, np.abs(entries), 1.0) if high - low == math.inf else (high - low) / 4
    return Unknown(name, guess, low, high, np.where(passes_zero, scale, 0.0))
