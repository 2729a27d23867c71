"""The measurement update."""

import math

import numpy as np

from kalman_ros._accelerate import entry, kernel
from kalman_ros._types import Array
from kalman_ros.models._inertial import _layout as at
from kalman_ros.models._inertial._so3 import apply, exp, inverse, log, multiply

_VECTOR, _MATRIX = "float64[::1]", "float64[:, ::1]"


@entry(
    f"Tuple((float64, float64, {_VECTOR}, {_VECTOR}))"
    f"({_VECTOR}, {_MATRIX}, {_VECTOR}, {_VECTOR}, {_MATRIX}, {_MATRIX}, {_VECTOR}, "
    "float64, float64)"
)
def correct(
    x: Array,
    P: Array,
    aux: Array,
    innovation: Array,
    H: Array,
    R: Array,
    learn: Array,
    doubt: float,
    gate: float,
) -> tuple[float, float, Array, Array]:
    """Update in place with the rows whose innovation is not NaN.

        S = H P H' + R        K = diag(learn) P H' S^-1        d = innovation' S^-1 innovation

    A state whose ``learn`` is 0 keeps its value, while its uncertainty still counts
    (Schmidt). Where d exceeds ``doubt``, S is widened to make them equal; where it
    exceeds ``gate``, nothing changes.

    Returns:
        d; the log-likelihood; the diagonal of S; and the expected square of the
        sensor's noise given this sample, from which its variance is learnt.
    """
    used = np.flatnonzero(innovation == innovation)
    innovation, H, R = innovation[used], H[used], R[used][:, used].copy()
    PHt = P @ H.T
    S = H @ PHt + R
    S_inverse = np.linalg.inv(S)
    weighted = S_inverse @ innovation
    distance = innovation @ weighted
    noise = (R @ weighted) ** 2 + np.diag(R - R @ S_inverse @ R)
    widening = max(1.0, distance / doubt)
    if distance <= gate:
        K = (PHt @ S_inverse) * (learn / widening).reshape(-1, 1)
        change = K @ (PHt - 0.5 * widening * (K @ S)).T  # with its transpose, Joseph's form
        P -= change + change.T
        inject(x, aux, K @ innovation)
    # Past the doubt the density has a heavy tail, so that one outlier decides nothing.
    misfit = min(distance, doubt) + doubt * math.log(widening)
    likelihood = -0.5 * (misfit + math.log(abs(np.linalg.det(S))) + used.size * math.log(math.tau))
    return distance, likelihood, np.diag(S).copy(), noise


@kernel
def inject(x: Array, aux: Array, error: Array) -> None:
    """Add an error state to the estimate, and keep it out of the pose in odom."""
    turn = exp(error[at.ATTITUDE])
    aux[at.QUATERNION] = multiply(turn, aux[at.QUATERNION])
    aux[at.ODOM_TURN] -= error[at.YAW]
    x[at.VELOCITY] = apply(turn, x[at.VELOCITY])
    x += error
    x[at.ATTITUDE] = 0.0


@entry(f"void({_VECTOR}, {_MATRIX}, int64, {_MATRIX})")
def fade(x: Array, P: Array, first: int, steps: Array) -> None:
    """Take a Gauss-Markov step in place, for the states from ``first`` on.

        x = toward + keep (x - toward) + noise

    Each row of ``steps`` holds one state's keep, the variance of its noise, and toward.
    """
    for row in range(len(steps)):
        i, keep, toward = first + row, steps[row, 0], steps[row, 2]
        x[i] = toward + keep * (x[i] - toward)
        P[i] *= keep
        P[:, i] *= keep
        P[i, i] += steps[row, 1]


def difference(x: Array, aux: Array, from_x: Array, from_aux: Array) -> Array:
    """Return the error that `inject` would add to the second state to give the first."""
    turn = multiply(aux[at.QUATERNION], inverse(from_aux[at.QUATERNION]))
    error = x - from_x
    error[at.ATTITUDE] = log(turn)
    error[at.VELOCITY] = x[at.VELOCITY] - apply(turn, from_x[at.VELOCITY])
    return error
