"""The arithmetic of the discrete Kalman filter, in place and unchecked.

The discrete filters of the library run on these, as NumPy or compiled. They work on
Z = [P; x'], the covariance with the estimate as one more row, and take the transition
transposed, as At, so that one fast product advances both. A step that would lose digits
changes nothing and says so. `_square_root` then takes over.
"""

import functools
import math
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalman_ros.common import Array
from kalman_ros.compiled import (
    add,
    assign,
    compiled_as,
    entry,
    kernel,
    product,
    squares,
    symmetrise,
)

# A Cholesky pivot below this share of its diagonal entry is all rounding.
_SINGULAR_PIVOT = 1e-15
# Subtraction keeps nine digits while what a sensor sees has less than this times its noise.
_SAFE_SHRINKAGE = 1e7
# P keeps eight digits while the other states leave this share of each variance unexplained.
_SAFE_PIVOT = 1e-8
# A covariance has settled when a step changes it by no more than rounding does, relatively.
_SETTLED = 1e-14
# Plain steps (about 0.1 s of them), and plain runs, after which compiled code begins to pay.
HOT_CALLS = 2_000
_HOT_RUNS = 100

VECTOR, MATRIX, _STACK = "float64[::1]", "float64[:, ::1]", "float64[:, :, ::1]"
_UPDATE = f"float64({MATRIX}, {VECTOR}, {MATRIX}, {MATRIX}, {MATRIX})"
_CHOICE = f"{_STACK}, {_STACK}, int64[::1]"  # two matrices of each kind, and each step's kind


def _build_cholesky() -> Callable[[Array], Array]:
    def by_rows(P: Array) -> Array:
        upper = P.copy()
        for i in range(len(P)):
            scale = 1.0 / math.sqrt(upper[i, i]) if P[i, i] != 0.0 else 0.0
            for j in range(len(P)):
                upper[i, j] = upper[i, j] * scale if j >= i else 0.0
            for k in range(i + 1, len(P)):
                factor = upper[i, k]
                for j in range(k, len(P)):
                    upper[k, j] -= factor * upper[i, j]
        return upper

    return by_rows


@compiled_as(_build_cholesky)
def cholesky(P: Array) -> Array:
    """Return an upper U with U' U = P. A variance may be 0; otherwise NaN means singular."""
    exact = P.diagonal() == 0.0
    try:
        if not exact.any():
            return np.asarray(np.linalg.cholesky(P), dtype=float).T
        return np.linalg.cholesky(P + np.diag(exact)).T - np.diag(exact)
    except np.linalg.LinAlgError:
        return np.full(P.shape, math.nan)


@kernel
def holds_digits(P: Array) -> bool:
    """Return whether no state is so nearly determined by others that P rounds the rest away."""
    upper = cholesky(P)
    for i in range(len(P)):  # noqa: SIM110 (Numba has no generators)
        if not upper[i, i] ** 2 >= _SAFE_PIVOT * P[i, i]:
            return False
    return True


@kernel
def whitener(S: Array, root: Array) -> float:
    """Set root to the inverse of S's Cholesky factor. Return log det S; NaN if not definite."""
    log_determinant = 0.0
    for i in range(len(S)):
        for j in range(len(S)):
            root[i, j] = 1.0 if i == j else 0.0
        pivot = S[i, i]
        for j in range(i):
            factor = 0.0
            for k in range(j + 1):
                factor += S[i, k] * root[j, k]
            pivot -= factor * factor
            for k in range(j + 1):
                root[i, k] -= factor * root[j, k]
        if not pivot > _SINGULAR_PIVOT * abs(S[i, i]):
            return math.nan
        log_determinant += math.log(pivot)
        scale = 1.0 / math.sqrt(pivot)
        for j in range(i + 1):
            root[i, j] *= scale
    return log_determinant


@kernel
def log_likelihood(squared_distance: float, log_determinant: float, size: int) -> float:
    """Return the log density of an innovation."""
    return -0.5 * (squared_distance + log_determinant + size * math.log(2.0 * math.pi))


@kernel
def _weigh(P: Array, H: Array, R: Array, root: Array) -> tuple[Array, Array, float]:
    """Return G, S = H P H' + R and log det S, which is NaN if P - G' G would lose digits.

    The gain is G' root.
    """
    HP = product(H, P)
    S = product(HP, H.T)
    add(S, R)
    volume = whitener(R, root)
    for i in range(len(H)):
        seen = 0.0
        for j in range(len(P)):
            seen += H[i, j] ** 2 * P[j, j]
        if not seen * root[i, i] ** 2 < _SAFE_SHRINKAGE:
            volume = math.nan
    if not math.isnan(volume):
        volume = whitener(S, root)
    return product(root, HP), S, volume


@kernel
def _innovation(x: Array, y: Array, H: Array) -> Array:
    """Return y - H x as a matrix of one row, which x is too."""
    innovation = product(x, H.T)
    for i in range(len(y)):
        innovation[0, i] = y[i] - innovation[0, i]
    return innovation


@entry(f"Tuple((boolean, {MATRIX}))({MATRIX}, {MATRIX}, {MATRIX})", hot_after=HOT_CALLS)
def spread(P: Array, A: Array, W: Array) -> tuple[bool, Array]:
    """Return whether A P A' + W holds its digits, and that matrix."""
    moved = product(product(A, P), A.T)
    add(moved, W)
    symmetrise(moved)
    return holds_digits(moved), moved


@functools.cache
def unpacker(n: int) -> Callable[[Array], Any]:
    """Return a function that gives an `Update`'s first six fields, from the result of `correct`.

    With n states and m outputs it is (n + m + 2, n + m): [P, K; -, S; distance; x', innovation'].
    It is one array, since each that compiled code returns costs as much as a product.
    """
    at = np.s_
    return itemgetter(at[-1, :n], at[:n, :n], at[:n, n:], at[-1, n:], at[n:-2, n:], (-2, 0))


@entry(_UPDATE, hot_after=HOT_CALLS)
def correct(Z: Array, innovation: Array, H: Array, R: Array, result: Array) -> float:
    """Update Z, fill the result, and return the log-likelihood.

    That is not finite, and nothing has changed, if the update would lose digits.
    """
    n, m, root = len(Z) - 1, len(R), np.zeros(R.shape)
    G, S, volume = _weigh(Z[:-1], H, R, root)
    white = product(innovation.reshape(1, m), root.T)
    distance = squares(white)
    likelihood = log_likelihood(distance, volume, m)
    if math.isfinite(likelihood):
        add(Z[:-1], product(G.T, G), -1.0)
        add(Z[-1:], product(white, G))
        symmetrise(S)
        assign(result[:n, :n], Z[:-1])
        assign(result[:n, n:], product(root.T, G).T)
        assign(result[n:-2, n:], S)
        assign(result[-1, :n], Z[-1])
        assign(result[-1, n:], innovation)
        result[-2, 0] = distance
    return likelihood


@entry(f"boolean({MATRIX}, {MATRIX}, {MATRIX}, {VECTOR})", hot_after=HOT_CALLS)
def predict(Z: Array, At: Array, W: Array, pivots: Array) -> bool:
    """Advance by one step without input. Return False if that would lose digits.

    ``pivots`` are at most those of W's Cholesky factor. P's are no smaller, which often
    spares the work of finding them.
    """
    moved = product(Z, At)
    P = product(moved[:-1].T, At)
    add(P, W)
    symmetrise(P)
    surely = True
    for i in range(len(P)):
        surely = surely and pivots[i] ** 2 >= _SAFE_PIVOT * P[i, i]
    if not (surely or holds_digits(P)):
        return False
    assign(Z[:-1], P)
    assign(Z[-1], moved[-1])
    return True


@entry(_UPDATE, hot_after=HOT_CALLS)
def update(Z: Array, y: Array, H: Array, R: Array, result: Array) -> float:
    """Do what `correct` does, for the measurement y."""
    return correct(Z, _innovation(Z[-1:], y, H)[0], H, R, result)


@kernel
def _is_settled(P: Array, before: Array) -> bool:
    for i in range(len(P)):
        for j in range(i + 1):
            if not (P[i, j] - before[i, j]) ** 2 <= _SETTLED**2 * P[i, i] * P[j, j]:
                return False
    return True


@entry(f"int64({_STACK}, int64, {MATRIX}, {MATRIX}, {_CHOICE}, {_CHOICE})", hot_after=_HOT_RUNS)
def run(
    Z: Array,
    first: int,
    y: Array,
    drive: Array,
    At: Array,
    W: Array,
    motion: NDArray[np.int64],
    H: Array,
    R: Array,
    sensor: NDArray[np.int64],
) -> int:
    """Fill Z[k] from step ``first`` on, up to a step that would lose digits. Return that step.

    Z[0] holds the prior. Step k advances by At and W number motion[k], adds drive[k] to x,
    and measures by H and R number sensor[k]. While those stay the same, a settled P is not
    computed again.
    """
    root, G, unknown = np.zeros_like(R[0]), np.zeros_like(H[0]), np.zeros(len(W[0]))
    flat = Z.reshape(len(Z), -1)
    settled = False
    for k in range(first, len(y)):
        P, x, i, j = Z[k, :-1], Z[k, -1:], motion[k], sensor[k]
        assign(flat[k], flat[max(k - 1, 0)])
        if settled and i == motion[k - 1] and j == sensor[k - 1]:
            assign(x, product(x, At[i]))
        else:
            if k > 0 and not predict(Z[k], At[i], W[i], unknown):
                return k
            G, _, volume = _weigh(P, H[j], R[j], root)
            if math.isnan(volume):
                return k
            add(P, product(G.T, G), -1.0)
            settled = k > 0 and _is_settled(P, Z[k - 1])
        add(x[0], drive[k])
        add(x, product(product(_innovation(x, y[k], H[j]), root.T), G))
    return len(y)
