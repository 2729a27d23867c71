"""The kernels that take a Gaussian through a function: by its Jacobian, or by sigma points.

Either way the result is a mean, a matrix that acts as the Jacobian, and the covariance that
this matrix leaves unexplained. So the unscented filter shares the linear filter's arithmetic.

A ``rule`` is empty for the Jacobian. For sigma points it is (alpha^2 (n + kappa), alpha^2, beta).
``angles`` are masks of what wraps. ``function`` is what `tracing.values_of` takes.
"""

import math
from typing import Any

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled import add, assign, entry, kernel, product, squares
from kalman_ros.estimation._kernels import (
    HOT_CALLS,
    MATRIX,
    VECTOR,
    cholesky,
    correct,
    spread,
)
from kalman_ros.tracing import linearised, values_of

# Dormand and Prince's pair of orders 5 and 4: each stage's weights, then those of the error.
_STAGES = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)
_WHEN = _STAGES.sum(axis=1)
_TOLERANCE = 1e-7  # of the fourth order, as a share of a state's deviation; the fifth is used
_MOST_STEPS = 300  # more mean that the plant is stiff
_WIDEST = 0.5 * math.pi  # how far a sigma point's angle may lie from the mean
_MODEL = f"{MATRIX}, {MATRIX}, {VECTOR}"  # the tape, Z, and the given numbers


@kernel
def transposed(M: Array) -> Array:
    """Return M' with contiguous rows."""
    result = np.empty((M.shape[1], len(M)))
    assign(result, M.T)
    return result


@kernel
def wrap_angles(values: Array, angles: Array) -> None:
    """Move the angles among the values to within pi of 0."""
    for i in range(len(values)):
        if angles[i] and abs(values[i]) > math.pi:
            values[i] = (values[i] + math.pi) % math.tau - math.pi


@kernel
def sigma_points(x: Array, upper: Array, angles: Array, rule: Array) -> tuple[Array, float]:
    """Return x, then x plus each row of the root, then x minus each; and the rows' factor.

    The factor is reduced where a vague angle's points would otherwise meet on the far side.
    """
    n, factor = len(x), math.sqrt(rule[0])
    for i in range(n):
        if angles[i]:
            deviation = math.sqrt(squares(upper[:, i]))
            factor = min(factor, _WIDEST / max(deviation, 1e-9))
    points = np.empty((2 * n + 1, n))
    for i in range(2 * n + 1):
        assign(points[i], x)
    add(points[1 : n + 1], upper, factor)
    add(points[n + 1 :], upper, -factor)
    return points, factor


@kernel
def summarise(values: Array, factor: float, angles: Array, rule: Array) -> tuple[Array, ...]:
    """Return the mean of the sigma points' values, its change along each row, and the rest.

    This is the usual weighted sum, arranged as a sum of squares.
    """
    n, offsets = len(values) // 2, values[1:].copy()
    for i in range(2 * n):
        add(offsets[i], values[0], -1.0)
        wrap_angles(offsets[i], angles)
    assign(offsets, offsets, 0.5 / factor)
    bends, changes = offsets[:n].copy(), offsets[:n]
    add(bends, offsets[n:])
    add(changes, offsets[n:], -1.0)
    shift = product(np.full((1, n), 1.0 / factor), bends)
    rest = product(bends.T, bends)
    add(rest, product(shift.T, shift), rule[2] - rule[1] * factor**2 / rule[0])
    add(shift[0], values[0])
    return shift[0], changes, rest


@kernel
def regress(upper: Array, changes: Array) -> Array:
    """Return the transposed matrix that makes these changes from the rows of a Cholesky factor."""
    At = np.zeros(changes.shape)
    for i in range(len(upper) - 1, -1, -1):
        if upper[i, i] != 0.0:
            assign(At[i : i + 1], product(upper[i : i + 1], At), -1.0 / upper[i, i])
            add(At[i], changes[i], 1.0 / upper[i, i])
    return At


@kernel
def through(
    function: Any, x: Array, P: Array, given: Array, angles: Array, outputs: Array, rule: Array
) -> tuple[Array, ...]:
    """Return the mean, the Jacobian or what stands in for it, and the unexplained covariance."""
    if len(rule) == 0:
        out = linearised(function, x, given)
        return out[0], transposed(out[1:]), np.zeros((len(outputs), len(outputs)))
    upper = cholesky(P)
    points, factor = sigma_points(x, upper, angles, rule)
    mean, changes, rest = summarise(values_of(function, points, given), factor, outputs, rule)
    return mean, transposed(regress(upper, changes)), rest


@kernel
def flow_rate(function: Any, Y: Array, given: Array, W: Array) -> Array:
    """Return the rate of Y, whose rows are x, Phi', the noise gathered, and any sigma points."""
    n = len(W)
    out = linearised(function, Y[0], given)
    rate = product(Y, out[1:])
    for i in range(n):
        rate[0, i] = out[0, i]
        for j in range(i + 1):
            both = rate[n + 1 + i, j] + rate[n + 1 + j, i] + W[i, j]
            rate[n + 1 + i, j] = rate[n + 1 + j, i] = both
    if len(Y) > 2 * n + 1:
        assign(rate[2 * n + 1 :], values_of(function, Y[2 * n + 1 :], given))
    return rate


@kernel
def flow_start(x: Array, points: Array) -> Array:
    """Return the Y of `flow_rate` at the start of a step."""
    n = len(x)
    Y = np.zeros((2 * n + 1 + len(points), n))
    for i in range(n):
        Y[0, i], Y[1 + i, i] = x[i], 1.0
    assign(Y[2 * n + 1 :], points)
    return Y


@kernel
def _flow_error(error: Array, Y: Array, before: Array, P: Array) -> float:
    """Return the largest error as a share of what is allowed, whatever the states' units."""
    n, worst = len(P), 0.0
    for i in range(n):
        variance, miss = abs(Y[n + 1 + i, i]), abs(error[0, i])
        for j in range(n):
            variance += Y[1 + j, i] ** 2 * P[j, j]
            miss = max(miss, abs(error[1 + j, i]) * math.sqrt(P[j, j]))
        for j in range(2 * n + 1, len(Y)):
            miss = max(miss, abs(error[j, i]))
        deviation, move = math.sqrt(variance) + 1e-150, abs(Y[0, i] - before[0, i])
        worst = max(worst, miss / (deviation + move), abs(error[n + 1 + i, i]) / deviation**2)
        worst = max(worst, abs(error[0, i]) / (abs(Y[0, i]) + move + 1e-3 * deviation))
    return worst / _TOLERANCE


@kernel
def flow(function: Any, Y: Array, P: Array, given: Array, W: Array, dt: float) -> Array:
    """Integrate `flow_rate` for dt, from the time that ends ``given``. NaN means failure."""
    given, start, done, h = given.copy(), given[-1], 0.0, dt
    rates, weights = np.zeros((7, Y.size)), np.empty((7, 7))
    assign(rates[0].reshape(Y.shape), flow_rate(function, Y, given, W))
    for _ in range(_MOST_STEPS):
        last, after = h >= dt - done, Y
        h = min(h, dt - done)
        assign(weights, _STAGES, h)
        for stage in range(6):
            after = product(weights[stage : stage + 1], rates).reshape(Y.shape)
            add(after, Y)
            given[-1] = start + done + h * _WHEN[stage]
            assign(rates[stage + 1].reshape(Y.shape), flow_rate(function, after, given, W))
        errors = product(weights[6:], rates)
        if not math.isfinite(squares(errors)):
            break
        error = _flow_error(errors.reshape(Y.shape), after, Y, P)
        if error <= 1.0:
            if last:
                return after
            Y, done = after, done + h
            assign(rates[0], rates[6])
        h *= min(5.0, max(0.2, 0.9 * (error + 1e-9) ** -0.2))
    return np.full(Y.shape, math.nan)


@kernel
def _move(Z: Array, x: Array, A: Array, W: Array, angles: Array) -> bool:
    holds, P = spread(Z[:-1], A, W)
    if not (holds and math.isfinite(squares(x))):
        return False
    assign(Z[:-1], P)
    assign(Z[-1], x)
    wrap_angles(Z[-1], angles)
    return True


@entry(f"boolean({_MODEL}, {MATRIX}, {VECTOR}, {VECTOR})", hot_after=HOT_CALLS)
def predict_discrete(
    tape: Array, Z: Array, given: Array, W: Array, angles: Array, rule: Array
) -> bool:
    """Advance Z by one period. Return False, and change nothing, if the tape or P fails."""
    x, A, rest = through(tape, Z[-1], Z[:-1], given, angles, angles, rule)
    add(rest, W)
    return _move(Z, x, A, rest, angles)


@entry(f"boolean({_MODEL}, {MATRIX}, {VECTOR}, {VECTOR}, float64)", hot_after=HOT_CALLS)
def predict_continuous(
    tape: Array, Z: Array, given: Array, W: Array, angles: Array, rule: Array, dt: float
) -> bool:
    """Advance Z by dt seconds. See `predict_discrete`."""
    n, P = len(W), Z[:-1]
    upper, points, factor = P, P[:0], 0.0
    if len(rule):
        upper = cholesky(P)
        points, factor = sigma_points(Z[-1], upper, angles, rule)
    Y = flow(tape, flow_start(Z[-1], points), P, given, W, dt)
    x, At, noise = Y[0], Y[1 : n + 1], Y[n + 1 : 2 * n + 1]
    if len(rule):
        x, changes, rest = summarise(Y[2 * n + 1 :], factor, angles, rule)
        At = regress(upper, changes)
        add(noise, rest)
    return _move(Z, x, transposed(At), noise, angles)


@entry(
    f"float64({_MODEL}, {VECTOR}, {MATRIX}, {VECTOR}, {VECTOR}, {VECTOR}, {MATRIX})",
    hot_after=HOT_CALLS,
)
def fuse(
    tape: Array,
    Z: Array,
    given: Array,
    y: Array,
    R: Array,
    outputs: Array,
    angles: Array,
    rule: Array,
    result: Array,
) -> float:
    """Fuse y into Z, and return the log-likelihood. Unless that is finite, nothing has changed.

    ``result`` is that of `correct`.
    """
    expected, H, rest = through(tape, Z[-1], Z[:-1], given, angles, outputs, rule)
    innovation = y.copy()
    add(innovation, expected, -1.0)
    wrap_angles(innovation, outputs)
    add(rest, R)
    likelihood = correct(Z, innovation, H, rest, result)
    if math.isfinite(likelihood):
        wrap_angles(Z[-1], angles)
        assign(result[-1, : len(angles)], Z[-1])
    return likelihood
