"""How the state and its covariance move with time."""

import math

import numpy as np

from kalman_ros._accelerate import entry, kernel
from kalman_ros._types import Array
from kalman_ros.models._inertial import _layout as at
from kalman_ros.models._inertial._so3 import about_z, exp, matrix, multiply, skew

STATE = "float64[::1], float64[:, ::1], float64[::1], float64[:, ::1]"  # x, P, aux, trail


@entry(f"float64[:, ::1]({STATE}, float64[::1], float64[::1], float64[::1])")
def propagate(
    x: Array, P: Array, aux: Array, trail: Array, step: Array, walk: Array, earth: Array
) -> Array:
    """Advance in place by one step, and return the navigation rows of the transition matrix.

        dR/dt = R [w + s w_z - R' earth rate]x, where w = gyro - b_g
        dv/dt = R (accel - b_a) + g
        dp/dt = v

    With no gyro the body turns at the estimated rate. With no accelerometer the
    velocity stays, in the world frame or in the body's. ``walk`` is the variance that
    each state gains in a second.
    """
    dt = step[at.DURATION]
    R = matrix(aux[at.QUATERNION])
    before = x[at.VELOCITY].copy()
    angle, F_attitude, Q_attitude = _turn(x, R, step, earth)
    aux[at.QUATERNION] = multiply(aux[at.QUATERNION], exp(angle))

    # Each F_ holds the rows that give one error after the step from all errors before it.
    F_before = np.zeros((3, x.size))  # the plain error of the velocity: xi + theta x v
    F_before[:, at.VELOCITY] = np.eye(3)
    F_before[:, at.ATTITUDE] = -skew(before)
    carried = not step[at.HAS_ACCEL] and step[at.CARRIED] != 0.0
    if step[at.HAS_ACCEL]:
        after, F_after = _accelerate(x, R, step, earth, angle, F_before, F_attitude)
        moved = 0.5 * dt * (before + after)
    elif carried:
        after, F_after, moved = _carry(before, R @ angle, dt, F_attitude)
    else:
        after, F_after, moved = before, F_before, dt * before
    x[at.VELOCITY] = after
    x[at.POSITION] += moved
    aux[at.ODOM_POSITION] += about_z(aux[at.ODOM_TURN]) @ moved
    aux[at.RATE] = angle / dt
    _extend_trail(aux, trail, dt, after - before, angle)

    F = np.empty((9, x.size))
    F[at.POSITION] = 0.5 * dt * (F_before + F_after)
    F[at.POSITION, at.POSITION] = np.eye(3)
    F[at.VELOCITY] = F_after + skew(after) @ F_attitude
    F[at.ATTITUDE] = F_attitude
    Q_velocity = (R * (step[at.ACCEL_NOISE] * dt)) @ R.T
    Q = _process_noise(Q_attitude, Q_velocity, skew(after * (0.0 if carried else 1.0)), dt)
    rows = F @ P
    corner = rows @ F.T + Q
    P[at.NAVIGATION] = rows
    P[:, at.NAVIGATION] = rows.T
    P[at.NAVIGATION, at.NAVIGATION] = 0.5 * (corner + corner.T)
    P.reshape(-1)[:: x.size + 1] += walk * dt
    return F


@kernel
def _turn(x: Array, R: Array, step: Array, earth: Array) -> tuple[Array, Array, Array]:
    """Return the rotation vector in the body frame, and F and Q of the attitude."""
    dt = step[at.DURATION]
    F = np.zeros((3, x.size))
    to_world = R
    if step[at.HAS_GYRO]:
        unbiased = step[at.TURNED] - x[at.GYRO_BIAS] * dt
        angle = unbiased + unbiased[2] * x[at.GYRO_SCALE] - (earth[at.EARTH_RATE] @ R) * dt
        yawed = R[2] @ angle
        if abs(yawed) < step[at.STILL] * dt:
            angle -= yawed * R[2]
            to_world = R.copy()
            to_world[2] = 0.0
        F[:, at.GYRO_BIAS] = to_world * -dt
        F[:, at.GYRO_SCALE] = to_world * unbiased[2]
    else:
        angle = x[at.TURN_RATE] * dt
        F[:, at.TURN_RATE] = R * dt
    F[:, at.ATTITUDE] = np.eye(3)
    return angle, F, (to_world * (step[at.GYRO_NOISE] * dt)) @ to_world.T


@kernel
def _accelerate(
    x: Array, R: Array, step: Array, earth: Array, angle: Array, F_before: Array, F_attitude: Array
) -> tuple[Array, Array]:
    """Return the velocity after the step by the accelerometer, and F of its plain error."""
    dt = step[at.DURATION]
    pushed = step[at.PUSHED]
    # The samples were summed along the raw gyro's rotation; turn them along the corrected one.
    pushed = pushed + 0.5 * (skew(angle - step[at.TURNED]) @ pushed)
    midway = R + 0.5 * (R @ skew(angle))
    gained = R @ pushed - (midway @ x[at.ACCEL_BIAS]) * dt
    tilted = 0.5 * F_attitude
    tilted[:, at.ATTITUDE] = np.eye(3)
    F = F_before - skew(gained) @ tilted
    F[:, at.ACCEL_BIAS] = midway * -dt
    gained[2] -= earth[at.GRAVITY] * dt
    return x[at.VELOCITY] + gained, F


@kernel
def _carry(before: Array, turn: Array, dt: float, F_attitude: Array) -> tuple[Array, Array, Array]:
    """Return the velocity turned with the body, F of its plain error, and the arc's chord."""
    half = matrix(exp(0.5 * turn))
    after = half @ (half @ before)
    F = -skew(after) @ F_attitude
    F[:, at.VELOCITY] = half @ half
    half_angle = 0.5 * math.sqrt(turn @ turn)
    chord = dt * math.sin(half_angle) / half_angle if half_angle > 0.0 else dt
    return after, F, chord * (half @ before)


@kernel
def _process_noise(Q_attitude: Array, Q_velocity: Array, coupling: Array, dt: float) -> Array:
    Q = np.zeros((9, 9))
    cross = coupling @ Q_attitude  # a turn moves the invariant error of the velocity too
    Q[at.POSITION, at.POSITION] = Q_velocity * (dt * dt / 3.0)
    Q[at.POSITION, at.VELOCITY] = Q[at.VELOCITY, at.POSITION] = Q_velocity * (0.5 * dt)
    Q[at.VELOCITY, at.VELOCITY] = Q_velocity - cross @ coupling
    Q[at.VELOCITY, at.ATTITUDE] = cross
    Q[at.ATTITUDE, at.VELOCITY] = cross.T
    Q[at.ATTITUDE, at.ATTITUDE] = Q_attitude
    return Q


@kernel
def _extend_trail(aux: Array, trail: Array, dt: float, gained: Array, angle: Array) -> None:
    row = trail[int(aux[at.SLOT])]
    if row[at.ENDED] - row[at.BEGAN] >= at.TRAIL_STEP:
        aux[at.SLOT] = (aux[at.SLOT] + 1.0) % at.TRAIL_ROWS
        row = trail[int(aux[at.SLOT])]
        row[:] = 0.0
        row[at.BEGAN] = aux[at.CLOCK]
    aux[at.CLOCK] += dt
    row[at.ENDED] = aux[at.CLOCK]
    row[at.CHANGES] += np.concatenate((gained, angle))
