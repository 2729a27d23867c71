"""Sum an IMU's samples into a step, and into a block from which their noise is measured."""

import numpy as np

from kalman_ros._accelerate import entry, kernel
from kalman_ros._types import Array
from kalman_ros.models._inertial import _layout as at
from kalman_ros.models._inertial._vibration import BLOCK

# ``sums`` begins as a step does, with the duration, the angle and the velocity.
UNSEEN = 7  # the cube of the time for which samples were missing
WAITING = slice(0, 8)  # all that a step takes
LATEST = slice(8, 14)  # angular rate and specific force, in the body frame
BLOCK_SUMS = slice(14, 28)  # as `with_block` takes them
SUMS_SIZE = 28

# What the robot may do unseen while samples are missing: rad/s^2 three times, then m/s^3.
_UNSEEN_CHANGE = np.array((0.5, 0.5, 1.0, 5.0, 5.0, 5.0))


@entry(f"boolean(float64[::1], float64[:, ::1]{', float64' * 7})")
def add_sample(
    sums: Array,
    to_body: Array,
    dt: float,
    p: float,
    q: float,
    r: float,
    x: float,
    y: float,
    z: float,
) -> bool:
    """Add a sample in the sensor's axes, ``dt`` after the last. Return whether the block is full.

    With a ``dt`` of NaN it only becomes the latest.
    """
    before, sample, block = sums[LATEST], np.empty(6), sums[BLOCK_SUMS]
    for i in range(3):
        a, b, c = to_body[i, 0], to_body[i, 1], to_body[i, 2]
        sample[i], sample[3 + i] = a * p + b * q + c * r, a * x + b * y + c * z
    if dt == dt:
        _integrate(sums, before, sample, dt)
        block[0] += dt
        block[1] += 1.0
        for i in range(6):
            block[2 + i] += sample[i]
            block[8 + i] += (sample[i] - before[i]) ** 2
    for i in range(6):
        before[i] = sample[i]
    return bool(block[0] + 0.5 * dt >= BLOCK)


@entry("void(float64[::1], float64, float64[::1])")
def fill_step(sums: Array, hold: float, step: Array) -> None:
    """Put the waiting samples into a step, with the last one held for ``hold`` seconds."""
    for i in range(at.SUMS.stop):
        step[i] = sums[i]
    if hold:
        _integrate(step, sums[LATEST], sums[LATEST], hold)
    if sums[UNSEEN]:
        step[at.NOISES] += _UNSEEN_CHANGE**2 * sums[UNSEEN] ** (4 / 3) / (144 * step[at.DURATION])


@kernel
def _integrate(step: Array, before: Array, after: Array, dt: float) -> None:
    """Add an interval by the trapezoid rule, in the axes at the step's start."""
    angle, velocity, half = step[at.TURNED], step[at.PUSHED], 0.5 * dt
    p, q, r = before[0] + after[0], before[1] + after[1], before[2] + after[2]
    u, v, w = before[3] + after[3], before[4] + after[4], before[5] + after[5]
    p, q, r, u, v, w = p * half, q * half, r * half, u * half, v * half, w * half
    x, y, z = angle[0] + 0.5 * p, angle[1] + 0.5 * q, angle[2] + 0.5 * r  # midway
    angle[0] += p + 0.5 * (y * r - z * q)
    angle[1] += q + 0.5 * (z * p - x * r)
    angle[2] += r + 0.5 * (x * q - y * p)
    velocity[0] += u + y * w - z * v
    velocity[1] += v + z * u - x * w
    velocity[2] += w + x * v - y * u
    step[at.DURATION] += dt
