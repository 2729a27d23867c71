"""From the state at the IMU to the pose and twist of ``base_link``."""

import math

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled import entry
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
from kalman_ros.inertial.kernels._small import symmetrise
from kalman_ros.inertial.kernels.dynamics import move
from kalman_ros.inertial.kernels.observations import mounting
from kalman_ros.inertial.kernels.samples import hold

NAMES: tuple[str, ...] = ("x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz")
NAMES += ("roll_rate", "pitch_rate", "yaw_rate")
LOCAL = slice(12, 16)  # after the values of those: x, y, z and yaw in odom

# A ``view`` says how base_link relates to the state.
LEVER = slice(0, 3)  # m: where base_link is in the body frame
REMOUNT = 3  # whether it points along the direction of travel, not along the body's x
CLOCK = 4  # the index of a negative delay by which the time was advanced, or -1
ADDED = slice(5, 17)  # variances that are not the state's: the noise of the rates, and a floor
VIEW_SIZE = 17

_FARTHEST_BACK = 1.0  # s
_VECTOR, _MATRIX = "float64[::1]", "float64[:, ::1]"


@entry(
    f"float64({_VECTOR}, {_MATRIX}, {_VECTOR}, {_VECTOR}, float64, "
    f"{_VECTOR}, {_VECTOR}, {_VECTOR}, {_MATRIX})"
)
def describe(
    x: Array,
    P: Array,
    aux: Array,
    step: Array,
    ahead: float,
    earth: Array,
    view: Array,
    values: Array,
    covariance: Array,
) -> float:
    """Describe base_link after a step that is short enough to ignore its noise.

    The time lies ``ahead`` of the step's last sample, or before it if that is negative.
    ``values`` gets those of `NAMES`, then x, y, z and yaw in odom. ``covariance`` gets
    the former's. The state stays as it is.

    Returns:
        The variance of the yaw, or NaN if the description is not finite.
    """
    step = step.copy()
    hold(step, ahead)
    dt = step[at.DURATION]
    x, aux = x.copy(), aux.copy()
    if dt > 0.0:
        move(x, aux, step, earth)
    if ahead < step[at.HELD]:  # The stamps run ahead of the clock, so go back along the twist.
        back = max(ahead - step[at.HELD], -_FARTHEST_BACK)
        x[at.POSITION] += back * x[at.VELOCITY]
        if not aux[at.UNSURE]:
            aux[at.ODOM_POSITION] += turned(back * x[at.VELOCITY], aux[at.ODOM_TURN])
        aux[at.QUATERNION] = multiply(aux[at.QUATERNION], exp(back * aux[at.RATE]))
    body, lever = aux[at.QUATERNION], view[LEVER]
    mount = mounting(x) if view[REMOUNT] else np.array((0.0, 0.0, 0.0, 1.0))
    R, to_base = matrix(multiply(body, mount)), inverse(mount)
    arm = apply(body, lever)
    rate = aux[at.RATE]
    if not step[at.HAS_GYRO]:
        rate = x[at.TURN_RATE].copy()
        rate[2] *= 1.0 + x[at.YAW_SCALE]
    values[0:3] = x[at.POSITION] + arm
    values[3] = math.atan2(R[2, 1], R[2, 2])
    values[4] = math.atan2(-R[2, 0], math.hypot(R[0, 0], R[1, 0]))
    values[5] = math.atan2(R[1, 0], R[0, 0])
    velocity = x[at.VELOCITY] * (1.0 - aux[at.UNSURE])
    values[6:9] = apply(to_base, apply(inverse(body), velocity) + cross(rate, lever))
    values[9:12] = apply(to_base, rate)
    values[12:15] = aux[at.ODOM_POSITION] + turned(arm, aux[at.ODOM_TURN])
    values[15] = values[5] + aux[at.ODOM_TURN]

    # Only the first few states matter, and one delay, which takes the place after them.
    last, clock = at.MOUNTING.stop, int(view[CLOCK])
    J, P_used = np.zeros((12, last + 1)), P[: last + 1, : last + 1].copy()
    rates = at.GYRO_BIAS.start if step[at.HAS_GYRO] else at.TURN_RATE.start
    for axis in range(3):
        J[axis, at.POSITION.start + axis] = J[3 + axis, at.ATTITUDE.start + axis] = 1.0
        J[axis, at.VELOCITY.start + axis] = dt
        J[9 + axis, rates + axis] = -1.0 if step[at.HAS_GYRO] else 1.0
    J[0:3, at.ATTITUDE] = -skew(arm + dt * x[at.VELOCITY])
    J[6:9, at.VELOCITY] = R.T
    if view[REMOUNT]:
        J[3:6, at.MOUNTING] = R[:, 1:]
        J[6:9, at.MOUNTING] = skew(values[6:9])[:, 1:]
    if clock >= 0:
        J[0:3, last] = -x[at.VELOCITY]
        for i in range(last):
            P_used[last, i] = P_used[i, last] = P[clock, i]
        P_used[last, last] = P[clock, clock]
    covariance[:] = (J @ P_used) @ J.T.copy()
    symmetrise(covariance)
    for i in range(12):
        covariance[i, i] += view[ADDED][i]
    finite = math.isfinite(values.sum() + covariance[0, 0] + covariance[5, 5])
    return covariance[5, 5] if finite else math.nan
