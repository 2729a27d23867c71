"""How the state and its covariance move with time."""

import math

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled import entry, kernel
from kalman_ros.compiled.so3 import (
    apply,
    cross,
    exp,
    inverse,
    matrix,
    multiply,
    skew,
    turned,
)
from kalman_ros.inertial.kernels import layout as at

_VECTOR, _MATRIX = "float64[::1]", "float64[:, ::1]"
# What the robot may do while samples are missing: rad/s^2 three times, then m/s^3.
_UNSEEN_CHANGE = np.array((0.5, 0.5, 1.0, 5.0, 5.0, 5.0))


@entry(
    f"void({_VECTOR}, {_MATRIX}, {_VECTOR}, {_MATRIX}, {_VECTOR}, {_VECTOR}, {_VECTOR}, "
    f"int64[::1], {_MATRIX})"
)
def propagate(
    x: Array,
    P: Array,
    aux: Array,
    trail: Array,
    step: Array,
    walk: Array,
    earth: Array,
    moving: Array,
    F: Array,
) -> None:
    """Advance in place by one step.

        P = F (P + diag(walk) dt) F' + Q

    ``walk`` is the variance that each state gains in a second. ``moving`` lists the navigation
    states and then each twist sensor's travel and swing, and ``F`` gets their rows.
    """
    dt = step[at.DURATION]
    diagonal = P.reshape(-1)[:: x.size + 1]
    diagonal += walk * dt
    q = aux[at.QUATERNION].copy()
    R = matrix(q)
    before, start = x[at.VELOCITY].copy(), x[at.POSITION].copy()
    angle, frozen = move(x, aux, step, earth)
    after = x[at.VELOCITY]
    _extend_trail(aux, trail, dt, after - before, angle)

    # Each F_ holds the rows that give one error after the step from all errors before it.
    F.fill(0.0)
    F_attitude = F[at.ATTITUDE]
    F_attitude[:, at.ATTITUDE] = np.eye(3)
    to_world = R.copy()
    if frozen:
        to_world[2] = 0.0
    if step[at.HAS_GYRO]:
        F_attitude[:, at.GYRO_BIAS] = to_world * -dt
        F_attitude[:, at.GYRO_SCALE] = to_world * angle[2]
    else:
        F_attitude[:, at.TURN_RATE] = to_world * dt
        F_attitude[:, at.YAW_RATE] *= 1.0 + x[at.YAW_SCALE]
        F_attitude[:, at.YAW_SCALE] = to_world[:, 2] * (x[at.YAW_RATE] * dt)
    F_before = np.zeros((3, x.size))  # the plain error of the velocity: xi + theta x v
    F_before[:, at.VELOCITY] = np.eye(3)
    F_before[:, at.ATTITUDE] = -skew(before)
    coupling = skew(after)  # a turn moves the invariant error of the velocity too
    turning = coupling @ F_attitude
    if step[at.HAS_ACCEL]:
        pushed = after - before
        pushed[2] += earth[at.GRAVITY] * dt
        tilt = 0.5 * F_attitude
        tilt[:, at.ATTITUDE] = np.eye(3)
        F_after = F_before - skew(pushed) @ tilt
        F_after[:, at.ACCEL_BIAS] = (R + matrix(aux[at.QUATERNION])) * (-0.5 * dt)
    elif step[at.CARRIED]:
        F_after = -turning
        F_after[:, at.VELOCITY] = matrix(exp(R @ angle))
        coupling *= 0.0
    else:
        F_after = F_before
    F[at.POSITION] = 0.5 * dt * (F_before + F_after)
    F[at.POSITION, at.POSITION] = np.eye(3)
    F[at.VELOCITY] = F_after + turning

    # An encoder counts along the arc, of which the body has moved the chord.
    half = min(0.5 * abs(angle[2]), 1.5)
    to_body = matrix(multiply(q, exp(0.5 * angle))).T * (half / math.sin(half) if half else 1.0)
    travelled = to_body @ (x[at.POSITION] - start)
    F_travel = np.zeros((4, x.size))
    F_travel[:3] = to_body @ F[at.VELOCITY] * (0.5 * dt)
    F_travel[:3, at.VELOCITY] += to_body * (0.5 * dt)
    if step[at.HAS_GYRO]:
        swung, F_travel[3] = angle[2], R[:, 2].copy() @ F_attitude
        F_travel[3, at.ATTITUDE] = 0.0
    else:  # The scale acts only where the rate turns the body, so no twist can teach it.
        swung, F_travel[3, at.YAW_RATE] = x[at.YAW_RATE] * dt, dt
    G = np.zeros((moving.size, 9))  # how the noise of the navigation states enters each row
    G[:9] = np.eye(9)
    for row in range(9, moving.size):
        part = (row - 9) % 4
        F[row] = F_travel[part]
        F[row, moving[row]] = 1.0
        if part < 3:
            x[moving[row]] += travelled[part]
            G[row, at.POSITION] = to_body[part]
        else:
            x[moving[row]] += swung
            G[row, at.ATTITUDE] = R[:, 2] * step[at.HAS_GYRO]

    noises = step[at.NOISES] * dt + _UNSEEN_CHANGE**2 * (step[at.UNSEEN] ** (4 / 3) / 144)
    Q_attitude = (to_world * noises[:3]) @ to_world.T
    Q_velocity = (R * noises[3:]) @ R.T
    rows = F @ P
    corner = rows @ F.T + G @ _process_noise(Q_attitude, Q_velocity, coupling, dt) @ G.T
    for i in range(moving.size):
        P[moving[i]] = P[:, moving[i]] = rows[i]
    for i in range(moving.size):
        P[moving[i]][moving] = 0.5 * (corner[i] + corner[:, i])


@kernel
def move(x: Array, aux: Array, step: Array, earth: Array) -> tuple[Array, bool]:
    """Advance the estimate alone, in place.

        dR/dt = R [w + s w_z - R' earth rate]x, where w = gyro - b_g
        dv/dt = R (accel - b_a) + g
        dp/dt = v

    With no gyro the body turns at the estimated rate, scaled likewise. With no accelerometer the
    velocity stays, in the world frame or in the body's.

    Returns:
        The rotation vector in the body frame, and whether its yaw was dropped as noise.
    """
    dt = step[at.DURATION]
    q = aux[at.QUATERNION]
    frozen = False
    summed, pushed, rate = step[at.TURNED], step[at.PUSHED], step[at.RECENT_RATE].copy()
    if step[at.HAS_GYRO]:
        angle = summed.copy()
        if step[at.MISREAD]:
            gain = 1.0 + step[at.MISREAD]
            gains = np.array((abs(gain), abs(gain), gain))
            angle, summed, pushed = step[at.PLAIN][:3] * gains, np.zeros(3), step[at.PLAIN][3:]
            rate *= gains
        rate -= x[at.GYRO_BIAS]
        rate += rate[2] * x[at.GYRO_SCALE]
        angle -= x[at.GYRO_BIAS] * dt
        angle += angle[2] * x[at.GYRO_SCALE] - apply(inverse(q), earth[at.EARTH_RATE]) * dt
        if step[at.STILL]:
            up = matrix(q)[2]
            frozen = abs(up @ rate) < step[at.STILL]
            if frozen:
                angle -= (up @ angle) * up
                rate -= (up @ rate) * up
    else:
        rate = x[at.TURN_RATE].copy()
        rate[2] *= 1.0 + x[at.YAW_SCALE]
        angle = rate * dt

    velocity = x[at.VELOCITY]
    if step[at.HAS_ACCEL]:
        # The samples were summed along the raw gyro's rotation, and the bias turns as well.
        bias = x[at.ACCEL_BIAS] * dt
        twist = cross(angle - summed, pushed) - cross(angle, bias)
        gained = apply(q, pushed - bias + 0.5 * twist)
        gained[2] -= earth[at.GRAVITY] * dt
        moved = dt * (velocity + 0.5 * gained)
        velocity += gained
    elif step[at.CARRIED]:
        half = exp(0.5 * apply(q, angle))
        midway = apply(half, velocity)
        half_angle = 0.5 * math.sqrt(angle @ angle)
        moved = midway * (dt * math.sin(half_angle) / half_angle if half_angle > 0.0 else dt)
        velocity[:] = apply(half, midway)
    else:
        moved = dt * velocity
    x[at.POSITION] += moved
    if not aux[at.UNSURE]:
        aux[at.ODOM_POSITION] += turned(moved, aux[at.ODOM_TURN])
    aux[at.QUATERNION] = multiply(q, exp(angle))
    aux[at.RATE], aux[at.PROPELLED] = rate, step[at.HAS_ACCEL]
    return angle, frozen


@kernel
def _process_noise(Q_attitude: Array, Q_velocity: Array, coupling: Array, dt: float) -> Array:
    Q = np.zeros((9, 9))
    mixed = coupling @ Q_attitude
    Q[at.POSITION, at.POSITION] = Q_velocity * (dt * dt / 3.0)
    Q[at.POSITION, at.VELOCITY] = Q[at.VELOCITY, at.POSITION] = Q_velocity * (0.5 * dt)
    Q[at.VELOCITY, at.VELOCITY] = Q_velocity - mixed @ coupling
    Q[at.VELOCITY, at.ATTITUDE] = mixed
    Q[at.ATTITUDE, at.VELOCITY] = mixed.T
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
