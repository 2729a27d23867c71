"""How the state and its covariance move with time."""

import math

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled import add, add_product, assign, entry, kernel, symmetrise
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
    add(P.reshape(-1)[:: x.size + 1], walk, dt)
    q = aux[at.QUATERNION].copy()
    R = matrix(q)
    before, start = x[at.VELOCITY].copy(), x[at.POSITION].copy()
    angle, frozen = move(x, aux, step, earth)
    after = x[at.VELOCITY]
    _extend_trail(aux, trail, dt, after - before, angle)

    # Each F_ holds the rows that give one error after the step from all errors before it.
    F.fill(0.0)
    F_position, F_velocity = F[at.POSITION, : at.MOVERS], F[at.VELOCITY, : at.MOVERS]
    F_attitude, identity, to_world = F[at.ATTITUDE, : at.MOVERS], np.eye(3), R.copy()
    assign(F_attitude[:, at.ATTITUDE], identity)
    if frozen:
        to_world[2] = 0.0
    if step[at.HAS_GYRO]:
        assign(F_attitude[:, at.GYRO_BIAS], to_world, -dt)
        assign(F_attitude[:, at.GYRO_SCALE], to_world, angle[2])
    else:
        assign(F_attitude[:, at.TURN_RATE], to_world, dt)
        assign(F_attitude[:, at.YAW_RATE], to_world[:, 2], dt * (1.0 + x[at.YAW_SCALE]))
        assign(F_attitude[:, at.YAW_SCALE], to_world[:, 2], dt * x[at.YAW_RATE])

    # First the plain error of the velocity, xi + theta x v, whose mean moves the position.
    coupling = skew(after)  # a turn moves the invariant error of the velocity too
    assign(F_velocity[:, at.VELOCITY], identity)
    assign(F_velocity[:, at.ATTITUDE], skew(before), -1.0)
    assign(F_position, F_velocity, 0.5 * dt)
    if step[at.HAS_ACCEL]:
        pushed = after - before
        pushed[2] += earth[at.GRAVITY] * dt
        add_product(F_velocity, skew(pushed), F_attitude, -0.5)  # the tilt midway
        add(F_velocity[:, at.ATTITUDE], skew(pushed), -0.5)
        assign(F_velocity[:, at.ACCEL_BIAS], R, -0.5 * dt)
        add(F_velocity[:, at.ACCEL_BIAS], matrix(aux[at.QUATERNION]), -0.5 * dt)
    elif step[at.CARRIED]:
        assign(F_velocity, coupling @ F_attitude, -1.0)
        assign(F_velocity[:, at.VELOCITY], matrix(exp(R @ angle)))
    add(F_position, F_velocity, 0.5 * dt)
    assign(F_position[:, at.POSITION], identity)
    add_product(F_velocity, coupling, F_attitude)
    if step[at.CARRIED] and not step[at.HAS_ACCEL]:
        coupling.fill(0.0)

    # An encoder counts along the arc, of which the body has moved the chord.
    half = min(0.5 * abs(angle[2]), 1.5)
    to_body = matrix(inverse(multiply(q, exp(0.5 * angle))))
    assign(to_body, to_body, half / math.sin(half) if half else 1.0)
    F_travel, G_travel, travelled = np.zeros((4, at.MOVERS)), np.zeros((4, 9)), np.empty(4)
    assign(travelled[:3], to_body @ (x[at.POSITION] - start))
    add_product(F_travel[:3], to_body, F_velocity, 0.5 * dt)
    add(F_travel[:3, at.VELOCITY], to_body, 0.5 * dt)
    assign(G_travel[:3, at.POSITION], to_body)
    if step[at.HAS_GYRO]:
        travelled[3] = angle[2]
        assign(G_travel[3, at.ATTITUDE], R[:, 2])
        add_product(F_travel[3:], G_travel[3:, at.ATTITUDE], F_attitude)
        F_travel[3, at.ATTITUDE] = 0.0
    else:  # The scale acts only where the rate turns the body, so no twist can teach it.
        travelled[3], F_travel[3, at.YAW_RATE] = x[at.YAW_RATE] * dt, dt
    G = np.eye(moving.size, 9)  # how the noise of the navigation states enters each row
    for row in range(9, moving.size):
        part = (row - 9) % 4
        assign(F[row, : at.MOVERS], F_travel[part])
        assign(G[row], G_travel[part])
        F[row, moving[row]] = 1.0
        x[moving[row]] += travelled[part]

    noises = step[at.NOISES] * dt + _UNSEEN_CHANGE**2 * (step[at.UNSEEN] ** (4 / 3) / 144)
    Q = _process_noise(_along(to_world, noises[:3]), _along(R, noises[3:]), coupling, dt)
    rows, corner = F @ P, np.zeros((moving.size, moving.size))
    add_product(corner, F, rows.T)
    add_product(corner, G, (G @ Q).T)
    symmetrise(corner)
    for i in range(moving.size):
        rows[i][moving] = corner[i]
        assign(P[moving[i]], rows[i])
        assign(P[:, moving[i]], rows[i])


@kernel
def _along(axes: Array, variances: Array) -> Array:
    """Return the covariance that has these variances along the columns of ``axes``."""
    return axes @ np.diag(variances) @ axes.T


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
        add(rate, x[at.GYRO_BIAS], -1.0)
        add(rate, x[at.GYRO_SCALE], rate[2])
        add(angle, x[at.GYRO_BIAS], -dt)
        add(angle, x[at.GYRO_SCALE], angle[2])
        add(angle, apply(inverse(q), earth[at.EARTH_RATE]), -dt)
        if step[at.STILL]:
            up = matrix(q)[2]
            frozen = abs(up @ rate) < step[at.STILL]
            if frozen:
                add(angle, up, -(up @ angle))
                add(rate, up, -(up @ rate))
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
        add(velocity, gained)
    elif step[at.CARRIED]:
        half = exp(0.5 * apply(q, angle))
        midway = apply(half, velocity)
        half_angle = 0.5 * math.sqrt(angle @ angle)
        moved = midway * (dt * math.sin(half_angle) / half_angle if half_angle > 0.0 else dt)
        assign(velocity, apply(half, midway))
    else:
        moved = dt * velocity
    add(x[at.POSITION], moved)
    if not aux[at.UNSURE]:
        add(aux[at.ODOM_POSITION], turned(moved, aux[at.ODOM_TURN]))
    assign(q, multiply(q, exp(angle)))
    assign(aux[at.RATE], rate)
    aux[at.PROPELLED] = step[at.HAS_ACCEL]
    return angle, frozen


@kernel
def _process_noise(Q_attitude: Array, Q_velocity: Array, coupling: Array, dt: float) -> Array:
    Q = np.zeros((9, 9))
    mixed = coupling @ Q_attitude
    assign(Q[at.POSITION, at.POSITION], Q_velocity, dt * dt / 3.0)
    assign(Q[at.POSITION, at.VELOCITY], Q_velocity, 0.5 * dt)
    assign(Q[at.VELOCITY, at.POSITION], Q_velocity, 0.5 * dt)
    assign(Q[at.VELOCITY, at.VELOCITY], Q_velocity)
    add_product(Q[at.VELOCITY, at.VELOCITY], mixed, coupling, -1.0)
    assign(Q[at.VELOCITY, at.ATTITUDE], mixed)
    assign(Q[at.ATTITUDE, at.VELOCITY], mixed.T)
    assign(Q[at.ATTITUDE, at.ATTITUDE], Q_attitude)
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
    add(row[at.GAINED], gained)
    add(row[at.CHANGES][3:], angle)
