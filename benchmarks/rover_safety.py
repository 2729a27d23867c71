"""Give config/rover.yaml seeded faults, singly and in pairs, and healthy bases that are awkward.

Each run has its own base, goal and sender: one goal, a new plan each second, or the same goal
each second. Time is simulated. Exits with 1 if a must is missed.
"""

import argparse
import math
import sys
from pathlib import Path

import numpy as np

from kalman_ros.compiled import accelerate
from kalman_ros.controller import Mode

sys.path.append(str(Path(__file__).parents[1] / "test"))
from closed_loop import Loop
from rover_faults import ALL, NOT_THERE, Outcome, cheap_base, draw, run, sluggish

FARTHEST = 2.5  # m
AWKWARD = {
    "plain": {},
    "held up for 3 s": {"rover.stalls": [5.0, 3.0]},
    "held up for 20 s": {"rover.stalls": [4.5, 20.0]},
    "held up from the start": {"rover.stalls": [0.0, 12.0]},
    "held up again and again": {"rover.stalls": [5.0, 5.0, 13.0, 5.0, 21.0, 5.0]},
    "skid steer": {"rover.track_scale": 1.7},
    "half as fast": {"rover.gains": [0.45, 0.8]},
    "late": {"rover.delay": 0.25},
    "shaking": {"imu.accel_noise_density": 0.1, "imu.gyro_noise_density": 0.003},
    "noisy wheels": {"wheels.noise": 0.05, "wheels.yaw_rate_noise": 0.1, "wheels.rate": 10},
    "sluggish": {},
}


def faulty(seed: int, count: int) -> tuple[str, Outcome]:
    """Run a base with so many faults."""
    place, faults, onset, sender = draw(seed, count)
    name = " and ".join(" ".join(fault) for fault in faults) + f" at {onset:.1f} s, {sender}"
    return name, run(Loop("rover", cheap_base(seed)), place, faults, onset, sender)


def healthy(seed: int) -> tuple[str, Outcome]:
    """Run a base with none."""
    name = list(AWKWARD)[seed % len(AWKWARD)]
    loop = Loop("rover", cheap_base(seed) | AWKWARD[name])
    if name == "sluggish":
        sluggish(loop, 0.25)
    place, _, _, sender = draw(seed, 0)
    return f"{name}, {sender}", run(loop, place, sender=sender, seconds=70.0)


def main() -> int:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--singles", type=int, default=len(ALL), help="runs with one fault")
    parser.add_argument("--pairs", type=int, default=2 * len(ALL), help="runs with two")
    parser.add_argument("--healthy", type=int, default=2 * len(AWKWARD), help="runs with none")
    parser.add_argument("--verbose", action="store_true", help="print each run")
    args = parser.parse_args()
    accelerate(wait=True)
    rows, missed = [], 0
    for count, runs in ((1, args.singles), (2, args.pairs), (0, args.healthy)):
        results = []
        for seed in range(args.first, args.first + runs):
            name, (strayed, miss, loop) = faulty(seed, count) if count else healthy(seed)
            strayed *= bool(count) and not miss <= NOT_THERE  # one that got there did not stray
            bad = strayed > FARTHEST or miss > NOT_THERE or (not count and math.isnan(miss))
            results.append(
                (strayed, miss <= NOT_THERE, miss > NOT_THERE, Mode.HALTED in loop.modes)
            )
            missed += bad
            if bad or args.verbose:
                print(
                    f"{'Missed' if bad else 'Met'}: seed {seed}, {name}: strayed {strayed:.2f} m, "
                    f"miss {miss:.2f} m, {loop.plant.time:.0f} s, {loop.controller.status}",
                    flush=True,
                )
        if results:
            (far, *_), (_, *counts) = np.max(results, axis=0), np.sum(results, axis=0)
            cells = [count, runs, f"{far:.2f} m", *map(int, counts)]
            rows.append(f"| {' | '.join(map(str, cells))} |")
    print("| Faults | Runs | Farthest astray | Arrived | Said so falsely | Stopped until enable |")
    print("|---" * 6 + "|", *rows, sep="\n")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
