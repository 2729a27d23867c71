"""The measurement update."""

import math

import numpy as np
from numpy.typing import NDArray

from kalman_ros.common import Array
from kalman_ros.compiled import add, add_product, assign, entry, kernel, symmetrise
from kalman_ros.compiled.so3 import apply, exp, inverse, log, matrix, multiply
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels._small import invert

_VECTOR, _MATRIX = "float64[::1]", "float64[:, ::1]"


@entry(
    f"UniTuple(float64, 2)({_VECTOR}, {_MATRIX}, {_VECTOR}, {_MATRIX}, {_VECTOR}, {_MATRIX}, "
    f"{_MATRIX}, {_VECTOR}, {_VECTOR}, float64, float64, float64, {_MATRIX})"
)
def correct(
    x: Array,
    P: Array,
    aux: Array,
    trail: Array,
    innovation: Array,
    H: Array,
    R: Array,
    learn: Array,
    persistence: Array,
    slack: float,
    doubt: float,
    gate: float,
    found: Array,
) -> tuple[float, float]:
    """Update in place with the rows whose innovation is not NaN.

        S = H P H' + R        K = diag(learn) P H' S^-1        d = innovation' S^-1 innovation

    A state whose ``learn`` is 0 keeps its value, while its uncertainty still counts
    (Schmidt). Where d exceeds ``doubt``, S is widened to make them equal; where it
    exceeds ``gate``, nothing changes. A value whose error lasts for ``persistence`` samples is
    judged by R, but weighed as if R were that many times larger; it may be empty. ``slack`` is a
    variance that only widens the judgement: the error of the model.

    The rows of ``found`` get, for each value that was used: its innovation, the variance of
    that, and the expected square of the sensor's noise given this sample.

    Returns:
        d and the log-likelihood.
    """
    used = np.flatnonzero(~np.isnan(innovation))
    innovation, H, R = innovation[used], _rows(H, used), _rows(_rows(R.T, used).T, used)
    HP, S = np.zeros(H.shape), R.copy()
    add_product(HP, H, P)
    add_product(S, H, HP.T)
    S_inverse, determinant = invert(S)
    weighted = S_inverse @ innovation
    distance = float(innovation @ weighted)
    noise, explained = R @ weighted, R @ S_inverse @ R
    for i in range(len(used)):
        found[0, i], found[1, i] = innovation[i], S[i, i]
        found[2, i] = noise[i] ** 2 + R[i, i] - explained[i, i]
    weighed = distance
    if slack > 0.0:
        distance = float(innovation @ (invert(S + slack * np.eye(used.size))[0] @ innovation))
    if persistence.size:
        for i in range(len(used)):
            S[i, i] += (persistence[used[i]] - 1.0) * R[i, i]
        S_inverse, determinant = invert(S)
        weighed = float(innovation @ (S_inverse @ innovation))
    weighed = min(weighed, distance)
    widening = max(1.0, weighed / doubt)
    if distance <= gate:
        Kt = (S_inverse @ HP) * (learn / widening)
        add_product(HP, S, Kt, -0.5 * widening)
        add_product(P, Kt.T, HP, -2.0)  # its symmetric part is Joseph's form
        error = innovation @ Kt
        inject(x, aux, error)
        if aux[at.PROPELLED]:
            _revise(trail, matrix(aux[at.QUATERNION]), error)
        _turn_errors(P, error[at.YAW])
        symmetrise(P)
    # Past the doubt the density has a heavy tail, so that one outlier decides nothing.
    misfit = min(weighed, doubt) + doubt * math.log(widening)
    likelihood = -0.5 * (misfit + math.log(abs(determinant)) + used.size * math.log(math.tau))
    return distance, likelihood


@kernel
def _rows(M: Array, used: NDArray[np.intp]) -> Array:
    picked = np.empty((len(used), M.shape[1]))
    for i in range(len(used)):
        assign(picked[i], M[used[i]])
    return picked


@kernel
def _revise(trail: Array, R: Array, error: Array) -> None:
    """Sum the recent accelerations again, with the corrected tilt and bias."""
    drift = -(R @ error[at.ACCEL_BIAS])
    drift[0] += at.ROUGH_GRAVITY * error[at.TILT.start + 1]
    drift[1] -= at.ROUGH_GRAVITY * error[at.TILT.start]
    spans = trail[:, at.ENDED] - trail[:, at.BEGAN]
    for axis in range(3):
        add(trail[:, at.GAINED.start + axis], spans, drift[axis])


@kernel
def _turn_errors(P: Array, angle: float) -> None:
    """Turn the errors of tilt and velocity along with a corrected heading.

    They are tied to the IMU's biases, which turn with the body. Left behind, they would
    seem to be known from a motion that never took place.
    """
    cosine, sine = math.cos(angle), math.sin(angle)
    for first in (at.VELOCITY.start, at.TILT.start):
        _turn_pair(P[first], P[first + 1], cosine, sine)
        _turn_pair(P[:, first], P[:, first + 1], cosine, sine)


@kernel
def _turn_pair(x: Array, y: Array, cosine: float, sine: float) -> None:
    before = x.copy()
    assign(x, x, cosine)
    add(x, y, -sine)
    assign(y, y, cosine)
    add(y, before, sine)


@kernel
def inject(x: Array, aux: Array, error: Array) -> None:
    """Add an error state to the estimate, and keep it out of the pose in odom."""
    turn = exp(error[at.ATTITUDE])
    assign(aux[at.QUATERNION], multiply(turn, aux[at.QUATERNION]))
    aux[at.ODOM_TURN] -= error[at.YAW]
    assign(x[at.VELOCITY], apply(turn, x[at.VELOCITY]))
    add(x, error)
    x[at.ATTITUDE] = 0.0


@entry(f"void({_VECTOR}, {_MATRIX}, int64, float64, float64, float64)")
def fade(x: Array, P: Array, state: int, keep: float, variance: float, toward: float) -> None:
    """Take a Gauss-Markov step of one state, in place: x = toward + keep (x - toward) + noise."""
    x[state] = toward + keep * (x[state] - toward)
    row, column = P[state], P[:, state]
    assign(row, row, keep)
    assign(column, column, keep)
    row[state] += variance


@entry(f"void({_VECTOR}, {_MATRIX}, int64, int64)")
def clear(x: Array, P: Array, first: int, stop: int) -> None:
    """Set some states to exactly zero."""
    x[first:stop] = 0.0
    P[first:stop] = 0.0
    P[:, first:stop] = 0.0


def difference(x: Array, aux: Array, from_x: Array, from_aux: Array) -> Array:
    """Return the error that `inject` would add to the second state to give the first."""
    turn = multiply(aux[at.QUATERNION], inverse(from_aux[at.QUATERNION]))
    error = x - from_x
    error[at.ATTITUDE] = log(turn)
    error[at.VELOCITY] = x[at.VELOCITY] - apply(turn, from_x[at.VELOCITY])
    return error
