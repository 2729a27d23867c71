"""From the state at the IMU to the pose and twist of ``base_link``."""

import math

import numpy as np

from kalman_ros.common import UNKNOWN_ANGLE, Array
from kalman_ros.compiled import add, add_product, assign, entry, kernel, symmetrise
from kalman_ros.compiled.so3 import apply, cross, exp, inverse, matrix, multiply, skew, turned
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import view as of
from kalman_ros.inertial.kernels.dynamics import move
from kalman_ros.inertial.kernels.observations import mounting
from kalman_ros.inertial.kernels.samples import hold

NAMES: tuple[str, ...] = ("x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz")
NAMES += ("roll_rate", "pitch_rate", "yaw_rate")
LOCAL = slice(12, 16)  # after the values of those: x, y, z and yaw in odom
POSE = (0, 1, 2, 5)  # the same in the world frame
FLOOR = 1e-9  # keeps every covariance positive definite

_FARTHEST_BACK = 1.0  # s
_SURGE = 0.3  # m/s^2 by which a reading of speed goes out of date
_LATELY = 0.2  # s of accelerations that the fused means of the speed leave unchecked
_OUTLIER = 4.0  # deviations of such a reading
_VECTOR, _MATRIX = "float64[::1]", "float64[:, ::1]"


@entry(
    f"boolean({_VECTOR}, {_MATRIX}, {_VECTOR}, {_VECTOR}, {_VECTOR}, {_VECTOR}, float64, float64, "
    f"UniTuple(float64, 4), {_VECTOR}, {_MATRIX})"
)
def describe(
    x: Array,
    P: Array,
    aux: Array,
    view: Array,
    sums: Array,
    assumed: Array,
    time: float,
    ahead: float,
    speed: tuple[float, float, float, float],
    values: Array,
    covariance: Array,
) -> bool:
    """Describe base_link after a step that is short enough to ignore its noise.

    The ``time`` lies ``ahead`` of the step's last sample, or before it if that is negative.
    ``speed`` is a single reading's stamp, value, variance and period. ``values`` gets those of
    `NAMES` and of `LOCAL`, and ``covariance`` the former's. The state stays as it is.

    Returns:
        Whether the description is finite.
    """
    step = sums.copy()
    assign(step[at.ASSUMED], assumed)
    _predict(x.copy(), P, aux.copy(), view, step, ahead, values, covariance)
    _follow_speed(view, step, time, speed, values, covariance)
    add(values[:3], view[of.SHIFT])
    add(covariance.reshape(-1), view[of.UNMODELLED])
    if view[of.STRETCH]:
        way = (values[:3] - view[of.DEPARTURE]).reshape(1, 3)
        add_product(covariance[:3, :3], way.T, way, view[of.STRETCH] ** 2)
        covariance[6, 6] += (view[of.STRETCH] * values[6]) ** 2
    finite = math.isfinite(values.sum() + np.trace(covariance))
    _own_up_to_heading(P, aux, view, values, covariance)
    _blend_odom(view, time, values, covariance)
    return finite


@kernel
def _predict(
    x: Array,
    P: Array,
    aux: Array,
    view: Array,
    step: Array,
    ahead: float,
    values: Array,
    covariance: Array,
) -> None:
    hold(step, ahead)
    dt, body, velocity = step[at.DURATION], aux[at.QUATERNION], x[at.VELOCITY]
    if dt > 0.0:
        move(x, aux, step, view[of.EARTH])
    if ahead < step[at.HELD]:  # The stamps run ahead of the clock, so go back along the twist.
        back = max(ahead - step[at.HELD], -_FARTHEST_BACK)
        add(x[at.POSITION], velocity, back)
        if not aux[at.UNSURE]:
            add(aux[at.ODOM_POSITION], turned(velocity, aux[at.ODOM_TURN]), back)
        assign(body, multiply(body, exp(back * aux[at.RATE])))
    mount = mounting(x) if view[of.REMOUNT] else np.array((0.0, 0.0, 0.0, 1.0))
    R, to_base = matrix(multiply(body, mount)), inverse(mount)
    arm, rate = apply(body, view[of.LEVER]), aux[at.RATE]
    if not step[at.HAS_GYRO]:
        rate = x[at.TURN_RATE]
        rate[2] *= 1.0 + x[at.YAW_SCALE]

    assign(values[0:3], x[at.POSITION] + arm)
    values[3] = math.atan2(R[2, 1], R[2, 2])
    values[4] = math.atan2(-R[2, 0], math.hypot(R[0, 0], R[1, 0]))
    values[5] = math.atan2(R[1, 0], R[0, 0])
    own = cross(rate, view[of.LEVER])
    add(own, apply(inverse(body), velocity), 1.0 - aux[at.UNSURE])
    assign(values[6:9], apply(to_base, own))
    assign(values[9:12], apply(to_base, rate))
    assign(values[12:15], aux[at.ODOM_POSITION] + turned(arm, aux[at.ODOM_TURN]))
    values[15] = values[5] + aux[at.ODOM_TURN]

    J, JP = np.zeros((12, x.size)), np.zeros((12, x.size))
    rates = at.GYRO_BIAS.start if step[at.HAS_GYRO] else at.TURN_RATE.start
    for axis in range(3):
        J[axis, at.POSITION.start + axis] = J[3 + axis, at.ATTITUDE.start + axis] = 1.0
        J[axis, at.VELOCITY.start + axis] = dt
        J[9 + axis, rates + axis] = -1.0 if step[at.HAS_GYRO] else 1.0
    add(arm, velocity, dt)
    assign(J[0:3, at.ATTITUDE], skew(arm), -1.0)
    assign(J[6:9, at.VELOCITY], R.T)
    if view[of.REMOUNT]:
        assign(J[3:6, at.MOUNTING], R[:, 1:])
        assign(J[6:9, at.MOUNTING], skew(values[6:9])[:, 1:])
    if view[of.CLOCK] >= 0.0:
        assign(J[0:3, int(view[of.CLOCK])], velocity, -1.0)
    used = max(at.MOUNTING.stop, int(view[of.CLOCK]) + 1)
    covariance.fill(0.0)
    add_product(JP[:, :used], J[:, :used], P[:used, :used])
    add_product(covariance, J[:, :used], JP[:, :used].T)
    symmetrise(covariance)
    add(covariance.reshape(-1)[::13], view[of.ADDED])


@kernel
def _follow_speed(
    view: Array,
    step: Array,
    time: float,
    speed: tuple[float, float, float, float],
    values: Array,
    covariance: Array,
) -> None:
    """Weigh the latest single speed against the prediction, which may hold mostly vibration."""
    (stamp, forward, variance, period), gain = speed, view[of.SPEED_GAIN]
    if math.isnan(forward) or not time - stamp < 2.0 * period:
        return
    age = abs(time - stamp) + 0.5 * period
    noise = variance * gain**2 + (_SURGE * age) ** 2
    for axis in range(6, 6 + int(view[of.SPEED_AXES])):
        # Beside an accelerometer, only the part of the error that it added lately is mended.
        whole, drift = covariance[axis, axis], step[at.ACCEL_NOISE.start + axis - 6]
        lately = min(whole, drift * max(period, _LATELY)) if view[of.PROPELLED] else whole
        own, misfit = lately + drift * age, (gain * forward if axis == 6 else 0.0) - values[axis]
        if misfit**2 < _OUTLIER**2 * (whole + own + noise):
            share = own / (own + noise)
            values[axis] += share * misfit
            _scale(covariance, axis, 1.0 - share, share * noise + max(whole - own, 0.0))


@kernel
def _own_up_to_heading(P: Array, aux: Array, view: Array, values: Array, covariance: Array) -> None:
    ahead, left = view[of.ANTENNA]
    if view[of.AT_ANTENNA]:
        add(values[:2], apply(aux[at.QUATERNION], np.array((ahead, left, 0.0)))[:2])
    if view[of.FRAME_YAW] >= 0.0:
        its = int(view[of.FRAME_YAW])
        between = P[at.YAW, at.YAW] + P[its, its] - 2.0 * P[at.YAW, its]
        _scale(covariance, 5, 0.0, abs(between) + FLOOR)
    elif covariance[5, 5] > view[of.GUESSED_YAW]:
        disown_yaw(covariance)
        covariance[0, 0] += ahead**2 + left**2
        covariance[1, 1] += ahead**2 + left**2


@kernel
def _blend_odom(view: Array, time: float, values: Array, covariance: Array) -> None:
    local = values[LOCAL]
    add(local, view[of.OWED], let_through(time - view[of.OWED_SINCE], view[of.OWED_RATE]))
    for i, axis in enumerate(POSE):
        if view[of.ODOM_IS_FREE]:
            local[i] = values[axis]
        elif view[of.IN_ODOM] and axis != 2:  # A correction that waits is an error of the pose.
            apart = local[i] - values[axis]
            apart = (apart + math.pi) % math.tau - math.pi if axis == 5 else apart
            covariance[axis, axis] += apart**2


@kernel
def let_through(seconds: float, rate: float) -> float:
    """Return the share of a correction that the pose in odom has got after so long."""
    return -math.expm1(-max(seconds, 0.0) * rate)


@kernel
def disown_yaw(covariance: Array) -> None:
    """Make a solution's covariance say that its yaw is a mere guess."""
    _scale(covariance, 5, 0.0, UNKNOWN_ANGLE)


@kernel
def _scale(covariance: Array, axis: int, factor: float, variance: float) -> None:
    assign(covariance[axis], covariance[axis], factor)
    assign(covariance[:, axis], covariance[axis])
    covariance[axis, axis] = variance
