"""Hold the default inertial filter to this: a sensor that lies costs no more than a silent one.

python benchmarks/faults.py [--first SEED] [--draws COUNT]
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "inertial"))

import _bars
from lies import Verdict, draw, judge

from kalman_ros.compiled import accelerate

MUST = {1: 0.85, 2: 0.6}  # the share of draws that must pass, by the count of faults in each


def run(seed: int, count: int) -> Verdict:
    """Play one draw."""
    return judge(*draw(seed, count))


def main() -> int:
    """Run the draws on all cores."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--draws", type=int, default=100, help="and half as many with two faults")
    arguments = parser.parse_args()
    accelerate(wait=True)
    rows, bars = [], {}
    with ProcessPoolExecutor(initializer=accelerate, initargs=(True,)) as pool:
        for count, must in MUST.items():
            seeds = range(arguments.first, arguments.first + arguments.draws // count)
            verdicts = list(pool.map(run, seeds, [count] * len(seeds)))
            for seed, (lies, error, limit, broken) in zip(seeds, verdicts, strict=True):
                if broken:
                    told = " and ".join(f"{lie.kind} {lie.part}" for lie in lies)
                    print(f"Seed {seed}, {told}: {error:.2f} m of {limit:.2f}: {', '.join(broken)}")
            share = sum(not verdict.broken for verdict in verdicts) / len(seeds)
            worst = max(verdict.error / verdict.limit for verdict in verdicts)
            rows.append(f"| {count} | {len(seeds)} | {share:.0%} | {must:.0%} | {worst:.1f} |")
            bars[f"draws with {count} fault(s) that fail"] = (1.0 - share) / (1.0 - must)
    print("\n| Faults | Draws | Passed | Must | Worst error over its limit |\n" + "|---" * 5 + "|")
    print(*rows, sep="\n")
    return _bars.judge(bars)


if __name__ == "__main__":
    sys.exit(main())
