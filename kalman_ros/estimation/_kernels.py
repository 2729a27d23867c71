"""The arithmetic of the discrete Kalman filter, in place and unchecked.

Every discrete filter of the library runs on these, as NumPy or compiled.
"""

import math

from kalman_ros._accelerate import kernel
from kalman_ros._types import Array

# A Cholesky pivot below this share of its diagonal entry is all rounding.
_SINGULAR_PIVOT = 1e-15
_LOG_TWO_PI = math.log(2.0 * math.pi)


@kernel
def propagate(P: Array, A: Array, W: Array) -> None:
    """P = A P A' + W."""
    spread = A @ P @ A.T + W
    P[:] = 0.5 * (spread + spread.T)


@kernel
def whitener(S: Array, root: Array) -> bool:
    """Set root to the inverse of S's Cholesky factor. Return False if S is not definite."""
    for i in range(len(S)):
        root[i] = 0.0
        root[i, i] = 1.0
        pivot = S[i, i]
        for j in range(i):
            factor = 0.0
            for k in range(j + 1):
                factor += S[i, k] * root[j, k]
            pivot -= factor * factor
            for k in range(j + 1):
                root[i, k] -= factor * root[j, k]
        if not pivot > _SINGULAR_PIVOT * S[i, i]:
            return False
        root[i] /= math.sqrt(pivot)
    return True


@kernel
def apply_gain(P: Array, H: Array, R: Array, K: Array) -> None:
    """P = (I - K H) P (I - K H)' + K R K', Joseph's form, which holds for any gain."""
    half = P - K @ (H @ P)
    whole = half - (half @ H.T - K @ R) @ K.T
    P[:] = 0.5 * (whole + whole.T)
