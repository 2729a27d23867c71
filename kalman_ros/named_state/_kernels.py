"""The arithmetic that a filter with named states does for each message and each output."""

import math
from typing import Any

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled import add, add_product, assign, entry, kernel, so3, squares, symmetrise
from kalman_ros.estimation import HOT_CALLS, correct, fuse, spread, through, wrap_angles
from kalman_ros.tracing import linearised

MAX_VARIANCE = 1e30  # beyond it, squares overflow and an update is all rounding
_SERIES_ERROR = 1e-7  # far below that of linearising once for a whole step
_TWIST_MEMORY = 1.0  # s for which an error in the twist lasts, and so adds up in `odom`

_V, _M = "float64[::1]", "float64[:, ::1]"
_ADDED = f"{_M}, {_M}, int64"  # the dynamics of the added states, the noise, and `known`


@kernel
def _times(left: Array, right: Array) -> Array:
    """Return left @ right. A model's Jacobians are mostly zero."""
    result = np.zeros((len(left), right.shape[1]))
    add_product(result, left, right)
    return result


@kernel
def _exponential(A: Array, W: Array, h: float) -> tuple[Array, Array]:
    """Return exp(A h) and the noise gathered: by a series over a short step, which is doubled."""
    size, doublings = h * math.sqrt(squares(A)), 0
    while 0.5 < size < math.inf:
        size, h, doublings = 0.5 * size, 0.5 * h, doublings + 1
    Phi, Gamma, term, gained = np.zeros(A.shape), np.zeros(A.shape), np.empty(A.shape), W.copy()
    for i in range(len(A)):
        Phi[i, i] = 1.0
    assign(term, A)
    weight, bound, k = h, 1.0, 1
    while True:
        add(Phi, term, weight)
        add(Gamma, gained, weight)
        k += 1
        weight, bound = weight * h / k, bound * min(2.0 * size, 1.0) / k
        if not bound > _SERIES_ERROR:
            break
        term, gained = _times(A, term), _times(A, gained)
        symmetrise(gained, 1.0)
        if not squares(term) + squares(gained) > 0.0:  # as soon happens in a chain of integrators
            break
    for _ in range(doublings):
        add_product(Gamma, Phi, _times(Phi, Gamma).T)
        Phi = _times(Phi, Phi)
    return Phi, Gamma


@entry(f"Tuple(({_V}, {_M}, {_M}))({_M}, {_V}, float64, {_ADDED})", hot_after=HOT_CALLS)
def transition(
    model: Array, z: Array, h: float, added: Array, W: Array, known: int
) -> tuple[Array, Array, Array]:
    """Return z after h seconds, the Jacobian of that, and the noise gathered.

    ``model`` holds the model's own next state, and below it the transposed Jacobian of its rate.
    """
    n, A = model.shape[1], added.copy()
    for j in range(known):
        assign(A[:n, j], model[1 + j])
    Phi, Gamma = _exponential(A, W, h)
    moved = np.zeros(len(z))
    assign(moved[:n], model[0])
    for i in range(len(z)):  # the added states are linear
        for j in range(known if i < n else n, len(z)):
            moved[i] += Phi[i, j] * z[j]
    return moved, Phi, Gamma


@kernel
def blend(step: tuple[Array, ...], plain: Array, known: int, points: tuple[Array, ...]) -> None:
    """Put what sigma points say of the model's own states into a `transition`."""
    (moved, Phi, Gamma), (mean, A, rest) = step, points
    for i in range(len(mean)):
        moved[i] += mean[i] - plain[i]
        assign(Phi[i, :known], A[i, :known])
        add(Gamma[i, : len(mean)], rest[i])


@kernel
def is_sound(Z: Array) -> bool:
    """Return whether every number is finite and of a usable size."""
    return squares(Z) < MAX_VARIANCE**2 and squares(Z[-1]) < MAX_VARIANCE


@entry(
    f"boolean({_M}, {_M}, {_V}, float64, {_ADDED}, {_V}, {_V}, float64[:, :, ::1])",
    hot_after=HOT_CALLS,
)
def advance(
    tape: Array,
    Z: Array,
    u: Array,
    h: float,
    added: Array,
    W: Array,
    known: int,
    angles: Array,
    rule: Array,
    link: Array,
) -> bool:
    """Advance Z in place, and return whether the tape and P hold.

    If ``link`` has room, it gets Phi and Gamma.
    """
    given = np.full(len(u) + 1, h)
    assign(given[:-1], u)
    model = linearised(tape, Z[-1], given)
    z, Phi, Gamma = step = transition(model, Z[-1], h, added, W, known)
    if len(rule):
        points = through(tape, Z[-1], Z[:-1], given, angles, angles[: model.shape[1]], rule)
        blend(step, model[0], known, points)
    wrap_angles(z, angles)
    holds, P = spread(Z[:-1], Phi, Gamma)
    assign(Z[:-1], P)
    assign(Z[-1], z)
    if len(link):
        assign(link[0], Phi)
        assign(link[1], Gamma)
    return holds and is_sound(Z)


@entry(f"boolean({_M}, {_M}, {_V}, {_M})", hot_after=HOT_CALLS)
def pose_and_twist(function: Any, Z: Array, u: Array, result: Array) -> bool:
    """Fill the result, which is (14, 6) zeros, and return whether it is finite.

    Its rows are the pose's covariance, the twist's covariance, the pose and the twist.
    """
    out = linearised(function, Z[-1], u)
    for i in (0, 6):
        J, covariance = out[1:, i : i + 6].T, result[i : i + 6]
        add_product(covariance, J, _times(J, Z[:-1]).T)
        symmetrise(covariance)
        assign(result[12 + i // 6], out[0, i : i + 6])
    return math.isfinite(squares(result))


@entry(f"void({_V}, {_M}, {_V}, {_M}, float64)", hot_after=HOT_CALLS)
def add_twist(state: Array, covariance: Array, now: Array, noise: Array, dt: float) -> None:
    """Move a pose and its covariance, in place, by the mean of two twists.

    ``state`` holds the position, the quaternion and the last twist. ``noise`` is this twist's.
    """
    twist = np.empty((1, 6))
    for i in range(6):
        twist[0, i], state[7 + i] = 0.5 * dt * (state[7 + i] + now[i]), now[i]
    half = so3.exp(0.5 * twist[0, 3:])
    midway = so3.multiply(state[3:7], half)
    axes, carry, R = np.zeros((6, 6)), np.eye(6), so3.matrix(midway)
    for i in range(3):
        assign(axes[i, :3], R[i])
        assign(axes[3 + i, 3:], R[i])
    move = _times(twist, axes.T)
    dx, dy, dz = move[0, 0], move[0, 1], move[0, 2]
    carry[0, 4], carry[0, 5], carry[1, 3] = dz, -dy, -dz
    carry[1, 5], carry[2, 3], carry[2, 4] = dx, dy, -dx
    assign(covariance, _times(carry, _times(carry, covariance).T))
    add_product(covariance, axes, _times(axes, noise).T, abs(dt) * _TWIST_MEMORY)
    symmetrise(covariance)
    add(state[:3], move[0, :3])
    assign(state[3:7], so3.multiply(midway, half))


ENTRIES = (spread, correct, fuse, transition, advance, pose_and_twist, add_twist)
"""All the compiled code that a filter with named states runs."""
