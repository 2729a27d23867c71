"""The controller's gain for the hold that starts now."""

import functools
import math
from typing import NamedTuple, Protocol

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.control import UnevenPeriodLQR, hold_weights, lqr, sampled_lqr
from kalman_ros.controller._reference import Reference, Target
from kalman_ros.controller._settings import LqgSettings
from kalman_ros.models import LinearModel
from kalman_ros.systems import Discretiser, StateSpace, require_stabilisable, riccati_step

_HOLDS_PER_PERIOD = 100
"""Holds are rounded to this share of the period, which moves a gain by well under 1 %."""
_RENEWAL = 0.1
"""Seconds for which the steady cost-to-go of a moving reference is reused."""
_PLAN_SHARE = 0.1
"""The share of the horizon after which a plan along the reference is made again."""
_FALLBACK_STEPS = 200
"""The horizon, in periods, where no infinite one exists yet, as for a parked car."""


class Gains(Protocol):
    """A source of gains."""

    def at(self, target: Target, hold: float, tick: float) -> Array:
        """Return K for a hold of ``hold`` seconds that ends at the time ``tick``."""

    def follow(self, reference: Reference) -> None:
        """Take another reference than the one that it was made with."""


class _Hold(NamedTuple):
    """The exact model and cost of one hold, in the order that `riccati_step` takes."""

    Phi: Array
    Psi: Array
    Q: Array
    R: Array
    N: Array


def linearise(settings: LqgSettings, target: Target) -> StateSpace:
    """Return the model of small departures from a target, and of their integrals."""
    model, dt, chosen = settings.dynamics, settings.time_step, settings.integrated()
    if isinstance(model, LinearModel):
        A, B = model.A, model.B
    else:
        A, B = np.asarray(model.state_jacobian(*target)), np.asarray(model.input_jacobian(*target))
    n, added = len(A), len(chosen)
    A, B = np.pad(A, (0, added)).astype(float), np.pad(B, ((0, added), (0, 0)))
    for row, column in enumerate(chosen, n):
        A[row, column], A[row, row] = (dt, 1.0) if dt else (1.0, 0.0)
    states = (*model.states, *(f"integral of {model.states[index]}" for index in chosen))
    return StateSpace(A, B, dt=dt, states=states, inputs=model.inputs)


def build_gains(settings: LqgSettings, reference: Reference) -> tuple[Gains, list[str]]:
    """Return the gains and any warnings. A controller that cannot exist is an `InputError`."""
    moving = settings.linearise_at == "reference" and not isinstance(settings.dynamics, LinearModel)
    if moving:
        holds = _Holds(settings, None)
        holds(reference.resting(), settings.period)  # Import SciPy now, not in the first command.
        kind = _PlannedGains if settings.horizon else _FrozenGains
        return kind(settings, holds, reference), []
    system = linearise(settings, reference.resting())
    if settings.horizon is None:
        try:
            return _SteadyGains(settings, system), []
        except InputError as error:
            if isinstance(settings.dynamics, LinearModel):
                raise
            raise InputError(
                f"at set_point, {error} (or set linearise_at: reference, if the robot will move)"
            ) from None
    gains = _FiniteGains(settings, _Holds(settings, system), reference)
    try:
        require_stabilisable(system)
    except InputError as error:
        return gains, [str(error)]
    return gains, []


class _SteadyGains:
    """A fixed model and an infinite horizon: a table over the length of the hold."""

    def __init__(self, settings: LqgSettings, system: StateSpace) -> None:
        Q, R, _ = settings.weights()
        period = settings.period
        if system.is_discrete:
            K = lqr(system, Q, R).K
            self._gain = lambda h: K
        else:
            guard, resolution = settings.guard * period, period / _HOLDS_PER_PERIOD
            table = UnevenPeriodLQR(system, Q, R, period, guard=guard, resolution=resolution)
            self._gain = table.gain

    def at(self, target: Target, hold: float, tick: float) -> Array:
        """Look the gain up."""
        return self._gain(hold)

    def follow(self, reference: Reference) -> None:
        """Do nothing: these gains hold for any."""


class _Holds:
    """Discretises a fixed system, or else the model at any target, and keeps recent results."""

    def __init__(self, settings: LqgSettings, system: StateSpace | None) -> None:
        self._settings, self._system = settings, system
        self._Q, self._R, _ = settings.weights()
        capacity = 2 * (_HOLDS_PER_PERIOD + _steps(settings))
        self._cached = functools.lru_cache(capacity)(self._compute)

    def __call__(self, target: Target, hold: float) -> _Hold:
        parts = max(1, round(hold / self._settings.period * _HOLDS_PER_PERIOD))
        if self._system is not None:
            return self._cached(b"", b"", parts)
        return self._cached(target.state.tobytes(), target.input.tobytes(), parts)

    def _compute(self, state: bytes, u: bytes, parts: int) -> _Hold:
        settings = self._settings
        system = self._system or linearise(settings, Target(np.frombuffer(state), np.frombuffer(u)))
        if system.is_discrete:
            return _Hold(system.A, system.B, self._Q, self._R, np.zeros_like(system.B))
        h = settings.period * parts / _HOLDS_PER_PERIOD
        Phi, Psi, _ = Discretiser(system, capacity=0)(h)
        return _Hold(Phi, Psi, *hold_weights(system, self._Q, self._R, h))


def _steps(settings: LqgSettings) -> int:
    return round((settings.horizon or 0.0) / settings.period)


class _RiccatiGains:
    """K(h) from the model of the present hold and a cost-to-go from the tick that ends it."""

    def __init__(self, settings: LqgSettings, holds: _Holds, reference: Reference) -> None:
        self._settings, self._holds, self._reference = settings, holds, reference
        self._period = settings.period
        self._Q, self._R, self._terminal = settings.weights()

    def follow(self, reference: Reference) -> None:
        """Take another reference."""
        self._reference = reference

    def _steps_after(self, tick: float) -> int:
        """Return how many periods of the horizon follow the present hold."""
        left, steps = (self._reference.end - tick) / self._period, _steps(self._settings) - 1
        return round(left) if -0.5 < left < steps else steps


class _FiniteGains(_RiccatiGains):
    """A fixed model and a finite horizon: a cost-to-go for each number of steps left."""

    def __init__(self, settings: LqgSettings, holds: _Holds, reference: Reference) -> None:
        super().__init__(settings, holds, reference)
        nominal = holds(reference.resting(), self._period)
        self._X = [self._terminal]
        with np.errstate(all="ignore"):
            for _ in range(_steps(settings) - 1):
                self._X.append(riccati_step(self._X[-1], *nominal)[0])

    def at(self, target: Target, hold: float, tick: float) -> Array:
        """Return the gain for the steps that are left."""
        return riccati_step(self._X[self._steps_after(tick)], *self._holds(target, hold))[1]


class _PlannedGains(_RiccatiGains):
    """A finite horizon along the reference: the time-varying Riccati equation, run backwards."""

    _plan: list[Array]
    _start, _revision = math.nan, -1

    def at(self, target: Target, hold: float, tick: float) -> Array:
        """Return the gain from the plan, made anew if it is old or the reference has changed."""
        index = round((tick - self._start) / self._period) if self._revision >= 0 else -1
        if self._revision != self._reference.revision or not 0 <= index < len(self._plan):
            self._make_plan(tick)
            index = 0
        return riccati_step(self._plan[index], *self._holds(target, hold))[1]

    def _make_plan(self, tick: float) -> None:
        steps, X = self._steps_after(tick), [self._terminal]
        for k in reversed(range(steps)):
            # Rounded to the microsecond, so that the next plan finds this hold already made.
            target = self._reference.at(round(tick + (k + 0.5) * self._period, 6))
            X.append(riccati_step(X[-1], *self._holds(target, self._period))[0])
        to_the_end = steps < _steps(self._settings) - 1
        self._plan = X[::-1] if to_the_end else X[::-1][: 1 + int(_PLAN_SHARE * steps)]
        self._start, self._revision = tick, self._reference.revision


class _FrozenGains(_RiccatiGains):
    """An infinite horizon along the reference: the steady solution at the present target."""

    _X: Array | None = None
    _target: Target | None = None
    _time, _revision = -math.inf, -1

    def at(self, target: Target, hold: float, tick: float) -> Array:
        """Return the gain. Where the model cannot be steadied, the last cost-to-go stays."""
        old = abs(tick - self._time) >= _RENEWAL or self._revision != self._reference.revision
        if self._X is None or (old and target is not self._target):
            self._X = self._solve(target)
            self._target, self._time, self._revision = target, tick, self._reference.revision
        return riccati_step(self._X, *self._holds(target, hold))[1]

    def _solve(self, target: Target) -> Array:
        try:
            return sampled_lqr(linearise(self._settings, target), self._Q, self._R, self._period).X
        except InputError:
            if self._X is not None:
                return self._X
        X, nominal = self._Q, self._holds(target, self._period)
        for _ in range(_FALLBACK_STEPS):
            X = riccati_step(X, *nominal)[0]
        return X
