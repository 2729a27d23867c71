"""What each kind of sensor should read, and the Jacobian H of that in the error state.

``lever`` is the sensor's position in the body frame. ``lag`` is how long before the
filter's time the sample was taken, and ``delay`` the index of the state that says
how much earlier still. An index of -1 means no such state.
"""

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled import entry, kernel
from kalman_ros.compiled.so3 import exp, matrix, multiply, skew
from kalman_ros.inertial.kernels import layout as at

_RESULT = "Tuple((float64[::1], float64[:, ::1]))"
_COMMON = "float64[::1], float64[::1], float64[:, ::1], float64[::1], float64, int64"

_HALF_WINDOW = 0.06  # s: rates are averaged over twice this, to keep vibration out of H
_BRISK = 0.6  # m/s from which unequal wheels turn a robot no faster: fast robots are wide


@entry(f"{_RESULT}({_COMMON}, int64, int64)")
def position(
    x: Array, aux: Array, trail: Array, lever: Array, lag: float, delay: int, bias: int, jump: int
) -> tuple[Array, Array]:
    """Predict a position in the world frame, with a slow error and a horizontal jump."""
    lag += x[delay] if delay >= 0 else 0.0
    p, v, R, _, rate = recall(x, aux, trail, lag)
    arm = R @ lever
    predicted = p + arm
    H = np.zeros((3, x.size))
    H[:, at.POSITION] = np.eye(3)
    H[:, at.VELOCITY] = -lag * np.eye(3)
    H[:, at.ATTITUDE] = skew(x[at.POSITION] - predicted)
    if delay >= 0:
        H[:, delay] = -v - R @ (skew(rate) @ lever)
    if bias >= 0:
        predicted += x[bias : bias + 3]
        H[:, bias : bias + 3] = np.eye(3)
        predicted[:2] += x[jump : jump + 2]
        H[:2, jump : jump + 2] = np.eye(2)
    return predicted, H


@entry(f"{_RESULT}({_COMMON}, int64)")
def velocity(
    x: Array, aux: Array, trail: Array, lever: Array, lag: float, delay: int, bias: int
) -> tuple[Array, Array]:
    """Predict a velocity in the world frame, with the slow horizontal error at index ``bias``."""
    lag += x[delay] if delay >= 0 else 0.0
    _, v, R, acceleration, rate = recall(x, aux, trail, lag)
    predicted = v + R @ (skew(rate) @ lever)
    H = np.zeros((3, x.size))
    H[:, at.VELOCITY] = np.eye(3)
    H[:, at.ATTITUDE] = -skew(predicted)
    H[:, at.GYRO_BIAS] = R @ skew(lever) * aux[at.PROPELLED]
    H[:, at.GYRO_SCALE] = H[:, at.GYRO_BIAS] * -rate[2]
    _add_drift(H, np.eye(3), R, lag * aux[at.PROPELLED])
    if delay >= 0:
        H[:, delay] = -acceleration - R @ (skew(rate) @ (skew(rate) @ lever))
    if bias >= 0:
        for axis in range(2):
            predicted[axis] += x[bias + axis]
            H[axis, bias + axis] = 1.0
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
        own += x[block + at.TRAVEL : block + at.SWING] / span - v @ then
        rate[2] = x[block + at.SWING] / span + (rate[2] - undelayed[2] if has_gyro else 0.0)
    arm = lever - np.array((x[at.AXLE], 0.0, 0.0))
    # Springs and tyres yield, so the body does not quite point along its path.
    lean = np.array(
        ((0.0, 0.0), (0.0, own[0] * own[0] * rate[2]), (own[0] * (acceleration @ R)[0], 0.0))
    )
    in_body = own + skew(rate) @ arm + lean @ x[at.LEAN]
    to_sensor = axes @ matrix(mounting(x)).T
    predicted = np.concatenate((to_sensor @ in_body, to_sensor @ rate))

    H = np.zeros((6, x.size))
    from_world = to_sensor @ R.T
    H[:3, at.MOUNTING] = (to_sensor @ skew(in_body))[:, 1:]
    H[3:, at.MOUNTING] = (to_sensor @ skew(rate))[:, 1:]
    H[:3, at.LEAN] = to_sensor @ lean
    H[:3, at.AXLE] = to_sensor @ np.array((0.0, -rate[2], rate[1]))
    _add_drift(H, from_world, R, lag * aux[at.PROPELLED])
    by_rate = np.concatenate((-to_sensor @ skew(arm), to_sensor))
    rates = at.GYRO_BIAS if has_gyro else at.TURN_RATE
    H[:, rates] = -by_rate if has_gyro else by_rate
    if has_gyro:
        H[:, at.GYRO_SCALE] = by_rate * rate[2]
    if span:
        H[:, at.YAW_SCALE] = 0.0
        H[:3, block + at.TRAVEL : block + at.SWING] = to_sensor / span
        H[:, rates.stop - 1], H[:, block + at.SWING] = 0.0, by_rate[:, 2] / span
    else:
        H[:3, at.VELOCITY] = from_world
    if delay >= 0:
        H[:3, delay] = to_sensor @ (skew(rate) @ own) - from_world @ acceleration
    _miscalibrate(x, block, predicted, H)
    return predicted, H


@kernel
def _miscalibrate(x: Array, block: int, predicted: Array, H: Array) -> None:
    """Turn a true twist into what a sensor with wrong scales reads."""
    speed_scale = x[block + at.SPEED_SCALE]
    predicted[:3] /= speed_scale
    H[:3] /= speed_scale
    H[:3, block + at.SPEED_SCALE] = -predicted[:3] / speed_scale
    H[5] *= 1.0 + x[block + at.TURN_SCALE]
    H[5, block + at.TURN_SCALE] = predicted[5]
    rolled = min(max(predicted[0], -_BRISK), _BRISK)
    H[5, block + at.CURVATURE] = rolled
    predicted[5] *= 1.0 + x[block + at.TURN_SCALE]
    predicted[5] += rolled * x[block + at.CURVATURE] + x[block + at.TURN_BIAS]
    H[5, block + at.TURN_BIAS] = 1.0


@entry("float64[:, ::1](float64[::1], float64[::1], float64[:, ::1], float64)")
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
    ended = trail[:, at.ENDED]
    spans = np.maximum(ended - trail[:, at.BEGAN], 1e-9)
    changes = trail[:, at.CHANGES].copy()
    centre = min(then, now - _HALF_WINDOW)
    window = _share(ended, spans, centre - _HALF_WINDOW) - _share(
        ended, spans, centre + _HALF_WINDOW
    )
    rates = (window @ changes) / max((window * spans).sum(), 1e-9)
    if lag > 0.0:
        share = _share(ended, spans, then)
        since = share @ changes
        bend = ((share * (ended - 0.5 * share * spans - then)) @ changes)[:3]
    else:
        since = lag * rates
        bend = 0.5 * lag * since[:3]
    v = x[at.VELOCITY]
    R = matrix(multiply(aux[at.QUATERNION], exp(-since[3:])))
    return x[at.POSITION] - lag * v + bend, v - since[:3], R, rates[:3], rates[3:]


@kernel
def _share(ended: Array, spans: Array, time: float) -> Array:
    """Return how much of each row of the trail lies after ``time``."""
    return np.minimum(np.maximum((ended - time) / spans, 0.0), 1.0)


@kernel
def _add_drift(H: Array, from_world: Array, R: Array, lag: float) -> None:
    """Add to a velocity's H what tilt and the accelerometer's bias have done in ``lag`` seconds.

    One without the other would make them seem separable at rest.
    """
    H[:3, at.ATTITUDE] += from_world @ skew(np.array((0.0, 0.0, at.ROUGH_GRAVITY * lag)))
    H[:3, at.ACCEL_BIAS] = (from_world @ R) * lag
