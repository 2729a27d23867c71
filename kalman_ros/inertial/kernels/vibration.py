"""Measure an IMU's noise from its own samples.

White noise has the same density at every time scale, while motion and vibration only
add to it. So the lesser of two scales bounds it: the differences between samples, and
the second differences between blocks of samples. The least of that over time is the
part's own noise. What exceeds it is vibration, of which only a share becomes drift.

A low-pass filter in the part hides its noise from the finer scale. So the least that the coarser
scale has ever shown is a floor.

All figures are densities squared, for the gyro's three axes and the accelerometer's.
"""

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled import assign, entry

BLOCK = 0.1  # s: vibration averages out over a block, and manoeuvres barely show in one
BLOCKS_KEPT = 10

# The rows of the statistics.
BLOCKS = slice(0, BLOCKS_KEPT)  # the means of the latest blocks, the newest last
FINE, COARSE, CALMEST, SLOW, LEVEL, QUIET, DENSITY, FLOOR = range(BLOCKS_KEPT, BLOCKS_KEPT + 8)

_NOISY = np.repeat((2e-3, 2e-2), 3) ** 2  # a poor consumer part
_MEMORY = 20  # blocks over which the present level is averaged
_QUIET_MEMORY = 50  # likewise for the level whose least value is the part's own noise
_QUIET_RISE = 1.002  # per block: the least value is forgotten in about a minute
_BURST = 6.0  # times the usual power, which one block of a few samples has by chance
_VIBRATION = 0.3  # the share of vibration's power that aliasing and non-linearity turn into drift


def initial_statistics() -> Array:
    """Return the statistics of a noisy consumer part, with a tactical part's as the floor."""
    statistics = np.zeros((FLOOR + 1, 6))
    statistics[FINE:FLOOR] = _NOISY
    statistics[FLOOR] = np.repeat((2e-5, 1e-3), 3) ** 2
    return statistics


@entry("float64[:, ::1](float64[:, ::1], float64[::1], int64)")
def with_block(before: Array, sums: Array, count: int) -> Array:
    """Return new statistics after the block numbered ``count``, from 1.

    ``sums`` holds its duration, its number of samples, their six sums, and the six sums of
    their squared differences.
    """
    duration, samples = sums[0], sums[1]
    now = before.copy()
    now[: BLOCKS_KEPT - 1] = before[1:BLOCKS_KEPT]
    now[BLOCKS_KEPT - 1] = sums[2:8] / samples
    seen = count - 2
    if seen < 1:
        return now
    bend = now[BLOCKS_KEPT - 1] - 2.0 * now[BLOCKS_KEPT - 2] + now[BLOCKS_KEPT - 3]
    fine = sums[8:] * (0.5 * duration / samples**2)
    burst = np.maximum(fine / (_BURST * np.maximum(now[FINE], now[FLOOR])), 1.0)
    now[FINE] += (fine - now[FINE]) / min(seen, _MEMORY)
    now[COARSE] += (bend**2 * (duration / 6.0) - now[COARSE]) / min(seen, _MEMORY)
    # A few blocks can be quiet by chance, so at first only the finer scale counts.
    now[CALMEST] = np.minimum(now[COARSE], now[CALMEST] if seen > _MEMORY else _NOISY)
    lesser = np.minimum(now[FINE], now[COARSE if seen > BLOCKS_KEPT else FINE])
    now[LEVEL] = np.maximum(np.maximum(lesser, now[CALMEST]), now[FLOOR])
    now[SLOW] += (now[LEVEL] - now[SLOW]) / min(seen, _QUIET_MEMORY)
    now[QUIET] = np.minimum(now[SLOW], now[QUIET if seen > _MEMORY else SLOW] * _QUIET_RISE)
    now[DENSITY] = now[QUIET] + _VIBRATION * np.maximum(now[LEVEL] - now[QUIET], 0.0)
    if seen > BLOCKS_KEPT:  # The averages take seconds to notice a bump or a motor that starts.
        now[DENSITY] = np.maximum(now[DENSITY], before[LEVEL] * (burst - 1.0))
    return now


@entry("float64[:, ::1](float64[:, ::1])")
def steadiness(statistics: Array) -> Array:
    """Return the blocks' mean, the deviation that noise gives one, and the one that they have."""
    blocks, found = statistics[BLOCKS], np.empty((3, 6))
    assign(found[0], blocks.sum(axis=0), 1.0 / BLOCKS_KEPT)
    assign(found[1], np.sqrt(statistics[LEVEL] / BLOCK))
    assign(found[2], np.sqrt(((blocks - found[0]) ** 2).sum(axis=0) / BLOCKS_KEPT))
    return found
