"""Time the library's Kalman filter beside FilterPy's: 15 states, 3 measured values.

All matrices are dense. Each row is the median CPU time of alternating repeats, on one
BLAS thread, after a check that both filters give the same estimates and covariances.
"""

import argparse
import os
import statistics
import time
from collections.abc import Callable

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # read when NumPy is imported

import numpy as np
from filterpy.kalman import KalmanFilter as FilterPy

from kalman_ros.estimation import KalmanFilter, compile_filters, run_kalman_filter
from kalman_ros.systems import StateSpace, simulate

STATES, OUTPUTS = 15, 3
SINGLE_STEPS, BATCH_STEPS = 10_000, 100_000
# One sample in this many is missing in the last row, so that the covariance never settles.
DROPOUT_PERIOD = 20

Work = Callable[[], tuple[np.ndarray, np.ndarray]]


def make_plant() -> StateSpace:
    """Return a random, stable, dense plant."""
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(STATES, STATES)))[0]
    w, v = rng.normal(size=(STATES, STATES)), rng.normal(size=(OUTPUTS, OUTPUTS))
    C = rng.normal(size=(OUTPUTS, STATES))
    return StateSpace(0.99 * rotation, C=C, W=1e-3 * w @ w.T, V=v @ v.T + np.eye(OUTPUTS), dt=0.01)


def make_filterpy(plant: StateSpace) -> FilterPy:
    """Return FilterPy's filter for the plant, from x = 0 and P = I."""
    other = FilterPy(STATES, OUTPUTS)
    other.x = np.zeros(STATES)
    other.F, other.H, other.Q, other.R = (M.copy() for M in (plant.A, plant.C, plant.W, plant.V))
    return other


def step_by_step(plant: StateSpace, y: np.ndarray) -> tuple[Work, Work]:
    """Return our loop of predict and update calls, and FilterPy's."""

    def loop(kalman: KalmanFilter | FilterPy) -> tuple[np.ndarray, np.ndarray]:
        for sample in y:
            kalman.predict()
            kalman.update(sample)
        return kalman.x, kalman.P

    return (
        lambda: loop(KalmanFilter(plant, np.zeros(STATES), 1.0)),
        lambda: loop(make_filterpy(plant)),
    )


def batch(plant: StateSpace, y: np.ndarray) -> tuple[Work, Work]:
    """Return our run over an array, and FilterPy's. Both keep every x and P."""
    samples = [None if np.isnan(sample).any() else sample for sample in y]
    return (
        lambda: run_kalman_filter(plant, y, np.zeros(STATES), 1.0),
        lambda: make_filterpy(plant).batch_filter(samples, update_first=True)[:2],
    )


def compare(ours: Work, theirs: Work, repeats: int) -> tuple[float, float]:
    """Check that the results agree, then return the median CPU seconds of each."""
    for mine, reference in zip(ours(), theirs(), strict=True):
        if not np.allclose(mine, reference, rtol=1e-9, atol=1e-9):
            raise SystemExit("the two filters disagree")
    del mine, reference
    seconds: tuple[list[float], list[float]] = [], []
    for _ in range(repeats):
        for work, record in zip((ours, theirs), seconds, strict=True):
            start = time.process_time()
            work()
            record.append(time.process_time() - start)
    return statistics.median(seconds[0]), statistics.median(seconds[1])


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="timed runs of each filter")
    repeats = parser.parse_args().repeats
    print(f"Kalman filter on {'Numba' if compile_filters() else 'NumPy'}, CPU time per step\n")
    plant = make_plant()
    y = simulate(plant, 0.01 * np.arange(BATCH_STEPS), seed=1).y
    with_gaps = y.copy()
    with_gaps[::DROPOUT_PERIOD] = np.nan
    print("| Work | kalman_ros | FilterPy | Times as fast | Must | Aim |\n" + "|---" * 6 + "|")
    for name, work, data, goals in [
        ("Predict and update, step by step", step_by_step, y[:SINGLE_STEPS], "4 | 6"),
        (f"An array of {BATCH_STEPS:,} steps", batch, y, "10 | 20"),
        ("The same with gaps, so P never settles", batch, with_gaps, "- | -"),
    ]:
        ours, theirs = (1e6 * total / len(data) for total in compare(*work(plant, data), repeats))
        print(f"| {name} | {ours:.2f} us | {theirs:.1f} us | {theirs / ours:.1f} | {goals} |")


if __name__ == "__main__":
    main()
