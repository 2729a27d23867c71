"""How much gain, phase and delay the sampled loop can bear, at one input after another.

The loop is linearised as it runs: plant, delay, filter, prediction, integrals and gain.
With a disturbance v added to one command u, the closed loop gives u = -T(z) v. Broken at
that input it is L = T / (1 - T), and a factor k there is unstable where k = 1 - 1 / T.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalman_ros.common import Array
from kalman_ros.controller._settings import LqgSettings
from kalman_ros.systems import Discretiser, StateSpace

_FREQUENCIES = np.unique(np.append(np.geomspace(1e-6, 1.0, 1500), np.linspace(0.0, 1.0, 500)))
"""As shares of the Nyquist frequency."""
_ROUNDING = 1e-6
_TWIST = slice(3, 5)
"""The states of a rover that its inputs command."""


class Margins(NamedTuple):
    """Those of one input, with the loops of all others closed."""

    lowest_gain: float
    highest_gain: float
    """The factors on the actuator's gain between which the loop is stable."""
    phase: float
    """Radians of lag or lead."""
    delay: float
    """Seconds, beyond ``actuator_delay``."""


class LinearFilter(NamedTuple):
    """A filter with a constant gain: z += gain (H x - H_own z) at each tick."""

    system: StateSpace
    """Its model. The plant's states come first, and B is zero if it is not told the commands."""
    H: Array
    gain: Array
    delay: float
    """How long it takes a command to need."""


def loop_margins(
    settings: LqgSettings,
    plant: StateSpace,
    K: Array,
    estimator: LinearFilter | None = None,
    observer_time: float | None = None,
) -> list[Margins] | None:
    """Return the margins at each input, or None if the loop is unstable as it is.

    Args:
        settings: The period, the delay and the integrated states.
        plant: The model, without the integrals.
        K: The gain, with the integrals' columns last.
        estimator: The filter. With None the estimate is the true state.
        observer_time: The time constant of a rover's disturbance observer, if there is one.
    """
    from scipy.linalg import schur, solve_triangular

    A, B, C = _closed_loop(settings, plant, K, estimator, observer_time)
    triangle, basis = schur(A, output="complex")
    if np.abs(triangle.diagonal()).max() > 1.0 + _ROUNDING:
        return None
    B, C, identity = basis.conj().T @ B, C @ basis, np.eye(len(A))
    # A little outside the unit circle, since a state that nothing depends on may drift.
    points = (1.0 + 1e-10) * np.exp(1j * math.pi * _FREQUENCIES)
    T = [-(C @ solve_triangular(z * identity - triangle, B, check_finite=False)) for z in points]
    omegas = math.pi / settings.period * _FREQUENCIES
    return [_read_off(each, omegas) for each in np.diagonal(T, axis1=1, axis2=2).T]


def _closed_loop(
    settings: LqgSettings,
    plant: StateSpace,
    K: Array,
    estimator: LinearFilter | None,
    observer_time: float | None,
) -> tuple[Array, Array, Array]:
    """Return A, B and C from v to u. Each variable below is a matrix over the state and v."""
    period, delay, chosen = settings.period, settings.actuator_delay, settings.integrated()
    n, m = plant.B.shape
    kept = m * math.ceil(max(delay, estimator.delay if estimator else 0.0) / period)
    own, observed = len(estimator.gain) if estimator else 0, m if observer_time else 0
    sizes = np.cumsum([n, own, len(chosen), observed, observed, kept, kept, m])
    x, z, sums, expected, cancelled, sent, applied, v = np.split(np.eye(sizes[-1]), sizes[:-1])

    measured = x
    if estimator:
        z = z + estimator.gain @ (estimator.H[:, :n] @ x - estimator.H @ z)
        measured = z[:n]
    if observer_time:
        share = 1.0 - math.exp(-period / observer_time)
        cancelled = cancelled + share * (measured[_TWIST] - expected - cancelled)
    # The command of this tick starts to act just as the prediction ends.
    predicted = _mover(plant, period, delay)(measured, np.vstack([0.0 * v, sent]), delay)
    lead = delay * (measured + predicted)[chosen] / 2.0
    u = -K @ np.vstack([predicted, sums + lead])
    if observer_time:
        u = u - cancelled / settings.rover_gains()[:, None]

    sent, applied = np.vstack([u, sent]), np.vstack([u + v, applied])
    x = _mover(plant, period, delay)(x, applied, period)
    if estimator:
        z = _mover(estimator.system, period, estimator.delay)(z, sent, period)
    if observer_time:
        motors = StateSpace(plant.A[_TWIST, _TWIST], plant.B[_TWIST])
        expected = _mover(motors, period, delay)(expected, sent, period)
    sums = sums + period * measured[chosen]
    after = np.vstack([x, z, sums, expected, cancelled, sent[:kept], applied[:kept]])
    return after[:, :-m], after[:, -m:], u[:, :-m]


def _mover(
    system: StateSpace, period: float, delay: float
) -> Callable[[Array, Array, float], Array]:
    """Return what advances a state from a tick, under commands that are listed newest first."""
    hold, m = Discretiser(system), system.B.shape[1]
    if system.dt:
        delay = period * round(delay / period)

    def move(state: Array, commands: Array, duration: float) -> Array:
        for age in reversed(range(len(commands) // m)):
            start = delay - age * period
            length = min(start + period, duration) - max(start, 0.0)
            if system.dt:
                length = period * round(length / period)
            if length > _ROUNDING * period:
                Phi, Psi, _ = hold(length)
                state = Phi @ state + Psi @ commands[age * m : (age + 1) * m]
        return state

    return move


def _read_off(T: NDArray[np.complex128], omegas: Array) -> Margins:
    """L is real where T is, and |L| is 1 where the real part of T is a half."""
    real = np.concatenate([_at_zeros(T.imag[1:-1], T.real[1:-1]), T.real[[0, -1]]])
    gains = 1.0 - 1.0 / real[np.abs(real) > _ROUNDING]
    lowest = gains[(gains > 100.0 * _ROUNDING) & (gains < 1.0)].max(initial=0.0)
    crossings = 0.5 + 1j * _at_zeros(T.real - 0.5, T.imag)
    lags = np.angle(-crossings / (1.0 - crossings)) % math.tau
    return Margins(
        float(lowest),
        float(gains[gains > 1.0].min(initial=math.inf)),
        float(np.minimum(lags, math.tau - lags).min(initial=math.inf)),
        float((lags / _at_zeros(T.real - 0.5, omegas)).min(initial=math.inf)),
    )


def _at_zeros(curve: Array, values: Array) -> Array:
    """Interpolate values where a curve changes its sign."""
    before = np.flatnonzero(curve[:-1] * curve[1:] < 0.0)
    share = curve[before] / (curve[before] - curve[before + 1])
    return np.asarray(values[before] + share * (values[before + 1] - values[before]))
