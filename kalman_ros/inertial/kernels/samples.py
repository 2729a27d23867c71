"""Sum an IMU's samples into a step, and into a block from which their noise is measured."""

import math

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled import entry, kernel
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.vibration import BLOCK

# A ``feed`` is a step that is still growing, followed by these.
PERIOD = at.STEP_SIZE  # s: the usual time between samples
TO_BODY = slice(PERIOD + 1, PERIOD + 10)  # the rotation matrix from the sensor's axes
BLOCK_SUMS = slice(PERIOD + 10, PERIOD + 24)  # as `with_block` takes them
FEED_SIZE = PERIOD + 24

# What `add_sample` has completed.
NOTHING, A_STEP, A_BLOCK = range(3)

# A step ends with its block, or after this long if the body has turned this far: the terms that
# the filter leaves out grow with the angle.
_STEP, _TURN = 0.045, 0.01  # s and rad
_RATE_MEMORY = 0.02  # s over which the published angular rate is averaged
_GAP = 2.5  # periods between two samples from which some are missing


@entry(f"int64(float64[::1]{', float64' * 7})")
def add_sample(
    feed: Array, dt: float, p: float, q: float, r: float, x: float, y: float, z: float
) -> int:
    """Add the rates and forces that came ``dt`` after the last, and return what that completes.

    With a ``dt`` of NaN they only become the latest.
    """
    before, sample, to_body, block = feed[at.LATEST], np.empty(6), feed[TO_BODY], feed[BLOCK_SUMS]
    for i in range(3):
        a, b, c = to_body[3 * i], to_body[3 * i + 1], to_body[3 * i + 2]
        sample[i], sample[3 + i] = a * p + b * q + c * r, a * x + b * y + c * z
    if not math.isnan(dt):
        if dt > _GAP * feed[PERIOD] > 0.0:
            feed[at.UNSEEN] += dt**3
        feed[PERIOD] += 0.1 * (dt - feed[PERIOD]) if feed[PERIOD] else dt
        integrate(feed, sample, dt)
        feed[at.HELD] = 0.0
        block[0] += dt
        block[1] += 1.0
        for i in range(6):
            block[2 + i] += sample[i]
            block[8 + i] += (sample[i] - before[i]) ** 2
    weight, recent = dt / _RATE_MEMORY if dt < _RATE_MEMORY else 1.0, feed[at.RECENT_RATE]
    for i in range(3):
        recent[i] += weight * (sample[i] - recent[i])
    for i in range(6):
        before[i] = sample[i]
    if block[0] + 0.5 * dt >= BLOCK:
        return A_BLOCK
    turned = feed[at.TURNED]
    return A_STEP if feed[at.DURATION] >= _STEP and turned @ turned > _TURN**2 else NOTHING


@entry("void(float64[::1], float64)")
def hold(step: Array, seconds: float) -> None:
    """Lengthen a step to this long after its latest sample. The next sample makes up for it."""
    if seconds > step[at.HELD]:
        integrate(step, step[at.LATEST], seconds)
        step[at.HELD] = seconds


@kernel
def integrate(step: Array, after: Array, dt: float) -> None:
    """Lengthen a step from its latest sample to another, by the trapezoid rule."""
    angle, velocity, before, plain = (
        step[at.TURNED],
        step[at.PUSHED],
        step[at.LATEST],
        step[at.PLAIN],
    )
    new, old = 0.5 * dt, 0.5 * dt - step[at.HELD]
    p, q = old * before[0] + new * after[0], old * before[1] + new * after[1]
    r, u = old * before[2] + new * after[2], old * before[3] + new * after[3]
    v, w = old * before[4] + new * after[4], old * before[5] + new * after[5]
    for i, part in enumerate((p, q, r, u, v, w)):
        plain[i] += part
    x, y, z = angle[0] + 0.5 * p, angle[1] + 0.5 * q, angle[2] + 0.5 * r  # midway
    angle[0] += p + 0.5 * (y * r - z * q)
    angle[1] += q + 0.5 * (z * p - x * r)
    angle[2] += r + 0.5 * (x * q - y * p)
    velocity[0] += u + y * w - z * v
    velocity[1] += v + z * u - x * w
    velocity[2] += w + x * v - y * u
    step[at.DURATION] += dt - step[at.HELD]
