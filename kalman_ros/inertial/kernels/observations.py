"""What each kind of sensor should read, and the Jacobian H of that in the error state.

``lever`` is the sensor's position in the body frame. ``lag`` is how long before the
filter's time the sample was taken, and ``delay`` the index of the state that says
how much earlier still. An index of -1 means no such state.
"""

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled import add, add_product, assign, entry, kernel
from kalman_ros.compiled.so3 import cross, exp, matrix, multiply, skew
from kalman_ros.inertial.kernels import layout as at

_RESULT = "Tuple((float64[::1], float64[:, ::1]))"
_TRACK = "float64[::1], float64[::1], float64[:, ::1]"
_COMMON = f"{_TRACK}, float64[::1], float64, int64"

_HALF_WINDOW = 0.06  # s: rates are averaged over twice this, to keep vibration out of H
_BRISK = 0.6  # m/s from which unequal wheels turn a robot no faster: fast robots are wide


@entry(f"{_RESULT}({_COMMON}, int64, int64)")
def position(
    x: Array, aux: Array, trail: Array, lever: Array, lag: float, delay: int, bias: int, jump: int
) -> tuple[Array, Array]:
    """Predict a position in the world frame, with a slow error and a horizontal jump."""
    lag += x[delay] if delay >= 0 else 0.0
    p, v, R, _, rate = recall(x, aux, trail, lag)
    predicted, H, identity = p + R @ lever, np.zeros((3, x.size)), np.eye(3)
    assign(H[:, at.POSITION], identity)
    assign(H[:, at.VELOCITY], identity, -lag)
    assign(H[:, at.ATTITUDE], skew(x[at.POSITION] - predicted))
    if delay >= 0:
        assign(H[:, delay], v + R @ cross(rate, lever), -1.0)
    if bias >= 0:
        add(predicted, x[bias : bias + 3])
        assign(H[:, bias : bias + 3], identity)
        add(predicted[:2], x[jump : jump + 2])
        H[0, jump] = H[1, jump + 1] = 1.0
    return predicted, H


@entry(f"{_RESULT}({_COMMON}, int64)")
def velocity(
    x: Array, aux: Array, trail: Array, lever: Array, lag: float, delay: int, bias: int
) -> tuple[Array, Array]:
    """Predict a velocity in the world frame, with the slow horizontal error at index ``bias``."""
    lag += x[delay] if delay >= 0 else 0.0
    _, v, R, acceleration, rate = recall(x, aux, trail, lag)
    predicted, H, identity = v + R @ cross(rate, lever), np.zeros((3, x.size)), np.eye(3)
    assign(H[:, at.VELOCITY], identity)
    assign(H[:, at.ATTITUDE], skew(predicted), -1.0)
    add_product(H[:, at.GYRO_BIAS], R, skew(lever), aux[at.PROPELLED])
    assign(H[:, at.GYRO_SCALE], H[:, at.GYRO_BIAS], -rate[2])
    _add_drift(H, identity, R, lag * aux[at.PROPELLED])
    if delay >= 0:
        assign(H[:, delay], acceleration + R @ cross(rate, cross(rate, lever)), -1.0)
    if bias >= 0:
        for axis in range(2):
            predicted[axis] += x[bias + axis]
            H[axis, bias + axis] = 1.0
    return predicted, H


@entry(f"{_RESULT}({_TRACK}, float64, float64[::1], float64[::1])")
def rest(
    x: Array, aux: Array, trail: Array, lag: float, earth: Array, scales: Array
) -> tuple[Array, Array]:
    """Predict the velocity, which is zero under any heading, and a still gyro times ``scales``."""
    predicted, H = np.empty(6), np.zeros((6, x.size))
    _, v, R, _, _ = recall(x, aux, trail, lag)
    assign(predicted[:3], v)
    assign(predicted[3:], x[at.GYRO_BIAS] + earth[at.EARTH_RATE] @ matrix(aux[at.QUATERNION]))
    for axis in range(3):
        predicted[3 + axis] *= scales[axis]
        H[axis, at.VELOCITY.start + axis], H[3 + axis, at.GYRO_BIAS.start + axis] = (
            1.0,
            scales[axis],
        )
    _add_drift(H, np.eye(3), R, lag * aux[at.PROPELLED])
    return predicted, H


@entry(f"{_RESULT}({_COMMON}, int64, float64, float64[:, ::1], boolean)")
def twist(
    x: Array,
    aux: Array,
    trail: Array,
    lever: Array,
    lag: float,
    delay: int,
    block: int,
    span: float,
    axes: Array,
    has_gyro: bool,
) -> tuple[Array, Array]:
    """Predict velocity and angular rate along ``axes``, the rows of which are in base_link.

    ``block`` is the index of the sensor's states. With a ``span``, the twist is the mean over that
    time, as its travel shows. So the estimate covers the very distance that an encoder counts.
    """
    lag += x[delay] if delay >= 0 else 0.0
    _, v, R, acceleration, rate = recall(x, aux, trail, lag + 0.5 * span)
    own = v @ R
    if not has_gyro:
        rate = x[at.TURN_RATE].copy()
    if span:
        _, v, then, _, undelayed = recall(x, aux, trail, 0.5 * span)
        add(own, x[block + at.TRAVEL : block + at.SWING] / span - v @ then)
        rate[2] = x[block + at.SWING] / span + (rate[2] - undelayed[2] if has_gyro else 0.0)
    arm = lever - np.array((x[at.AXLE], 0.0, 0.0))
    # Springs and tyres yield, so the body does not quite point along its path.
    lean = np.array(
        ((0.0, 0.0), (0.0, own[0] * own[0] * rate[2]), (own[0] * (acceleration @ R)[0], 0.0))
    )
    in_body = own + cross(rate, arm) + lean @ x[at.LEAN]
    to_sensor = axes @ matrix(mounting(x)).T
    from_world = to_sensor @ R.T
    predicted, H, by_rate = np.empty(6), np.zeros((6, x.size)), np.zeros((6, 3))
    for rows, vector in ((slice(0, 3), in_body), (slice(3, 6), rate)):
        assign(predicted[rows], to_sensor @ vector)
        add_product(H[rows, at.MOUNTING], to_sensor, skew(vector)[:, 1:])
    add_product(H[:3, at.LEAN], to_sensor, lean)
    assign(H[:3, at.AXLE], to_sensor @ np.array((0.0, -rate[2], rate[1])))
    _add_drift(H, from_world, R, lag * aux[at.PROPELLED])
    add_product(by_rate[:3], to_sensor, skew(arm), -1.0)
    assign(by_rate[3:], to_sensor)
    rates = at.GYRO_BIAS if has_gyro else at.TURN_RATE
    assign(H[:, rates], by_rate, -1.0 if has_gyro else 1.0)
    if has_gyro:
        assign(H[:, at.GYRO_SCALE], by_rate, rate[2])
    if span:
        H[:, at.YAW_SCALE] = H[:, rates.stop - 1] = 0.0
        assign(H[:3, block + at.TRAVEL : block + at.SWING], to_sensor, 1.0 / span)
        assign(H[:, block + at.SWING], by_rate[:, 2], 1.0 / span)
    else:
        assign(H[:3, at.VELOCITY], from_world)
    if delay >= 0:
        assign(H[:3, delay], to_sensor @ cross(rate, own) - from_world @ acceleration)
    _miscalibrate(x, block, predicted, H)
    return predicted, H


@kernel
def _miscalibrate(x: Array, block: int, predicted: Array, H: Array) -> None:
    """Turn a true twist into what a sensor with wrong scales reads."""
    per_speed = 1.0 / x[block + at.SPEED_SCALE]
    assign(predicted[:3], predicted[:3], per_speed)
    assign(H[:3], H[:3], per_speed)
    assign(H[:3, block + at.SPEED_SCALE], predicted[:3], -per_speed)
    assign(H[5], H[5], 1.0 + x[block + at.TURN_SCALE])
    H[5, block + at.TURN_SCALE] = predicted[5]
    rolled = min(max(predicted[0], -_BRISK), _BRISK)
    H[5, block + at.CURVATURE] = rolled
    predicted[5] *= 1.0 + x[block + at.TURN_SCALE]
    predicted[5] += rolled * x[block + at.CURVATURE] + x[block + at.TURN_BIAS]
    H[5, block + at.TURN_BIAS] = 1.0


@entry(f"float64[:, ::1]({_TRACK}, float64)")
def attitude(x: Array, aux: Array, trail: Array, lag: float) -> Array:
    """Return the body's rotation matrix ``lag`` seconds ago."""
    return recall(x, aux, trail, lag)[2]


@kernel
def mounting(x: Array) -> Array:
    """Return the quaternion of the direction of travel in the body frame."""
    pitch, yaw = x[at.MOUNTING]
    return exp(np.array((0.0, pitch, yaw)))


@kernel
def recall(
    x: Array, aux: Array, trail: Array, lag: float
) -> tuple[Array, Array, Array, Array, Array]:
    """Return position, velocity, rotation, acceleration and angular rate ``lag`` seconds ago.

    The present state is taken back along the trail, so it keeps all corrections. A
    negative lag extrapolates.
    """
    now = aux[at.CLOCK]
    then = now - lag
    centre = min(then, now - _HALF_WINDOW)
    window, seconds = _between(trail, centre - _HALF_WINDOW, centre + _HALF_WINDOW)
    rates = window[0] / max(seconds, 1e-9)
    if lag > 0.0:
        sums = _between(trail, then, np.inf)[0]
        since, bend = sums[0], sums[1, :3]
    else:
        since = lag * rates
        bend = 0.5 * lag * since[:3]
    v = x[at.VELOCITY]
    R = matrix(multiply(aux[at.QUATERNION], exp(-since[3:])))
    return x[at.POSITION] - lag * v + bend, v - since[:3], R, rates[:3], rates[3:]


@kernel
def _between(trail: Array, start: float, end: float) -> tuple[Array, float]:
    """Return the changes between two times, then their moment about the first; and the seconds."""
    weights, seconds = np.zeros((2, len(trail))), 0.0
    for i in np.flatnonzero(trail[:, at.ENDED] > start):
        span = max(trail[i, at.ENDED] - trail[i, at.BEGAN], 1e-9)
        first, last = max(trail[i, at.ENDED] - span, start), min(trail[i, at.ENDED], end)
        if last > first:
            weights[0, i] = share = (last - first) / span
            weights[1, i] = share * (0.5 * (first + last) - start)
            seconds += last - first
    sums = np.zeros((2, 6))
    add_product(sums, weights, trail[:, at.CHANGES])
    return sums, seconds


@kernel
def _add_drift(H: Array, from_world: Array, R: Array, lag: float) -> None:
    """Add to a velocity's H what tilt and the accelerometer's bias have done in ``lag`` seconds.

    One without the other would make them seem separable at rest.
    """
    add_product(H[:3, at.ATTITUDE], from_world, skew(np.array((0.0, 0.0, at.ROUGH_GRAVITY))), lag)
    add_product(H[:3, at.ACCEL_BIAS], from_world, R, lag)
