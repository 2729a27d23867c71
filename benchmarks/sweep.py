"""Hold the default inertial filter to its three promises on robots drawn at random.

python benchmarks/sweep.py [--first SEED] [--draws COUNT] [--additions COUNT]
"""

import argparse
import os
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "inertial"))

import numpy as np
from _bars import judge
from more_sensors import HEALTHY
from promises import INSIDE, draw, play
from robots import Trip

from kalman_ros.compiled import accelerate

WORST = 3  # draws that are shown for each promise


class Summary(NamedTuple):
    """How one draw went."""

    robot: Any
    error: float
    baseline: float
    limit: float
    inside: float
    yaw_inside: float
    warnings: list[str]

    @property
    def sensors(self) -> str:
        """The sensors that the robot has."""
        rates = (self.robot.imu_rate, self.robot.wheel_rate, self.robot.fix_rate)
        return ", ".join(n for n, rate in zip(("IMU", "wheels", "GPS"), rates, strict=True) if rate)


def run(seed: int) -> Summary:
    """Play one draw."""
    r = play(Trip(draw(seed)))
    warnings = list(r.warnings.values())
    return Summary(r.trip.robot, r.error, r.baseline, r.limit, r.inside, r.yaw_inside, warnings)


def add_each(seed: int) -> list[float]:
    """Return the error of a robot with a GPS, and then that with each further sensor."""
    robot = draw(seed, seconds=60.0)
    robot = replace(robot, imu_rate=min(robot.imu_rate, 50), fix_rate=robot.fix_rate or 5)
    return [play(add(Trip(robot))).error for add in (lambda trip: trip, *HEALTHY.values())]


def report_additions(errors: Any) -> dict[str, float]:
    """Print what one more healthy sensor does, and return the worst error over its limit."""
    print(
        "\n| Added | Median ratio | Largest ratio | Over 1.1 times plus 2 cm |\n" + "|---" * 4 + "|"
    )
    before, bars = errors[:, 0], {}
    for name, after in zip(HEALTHY, errors.T[1:], strict=True):
        ratios, worse = after / before, (after > 1.1 * before + 0.02).sum()
        print(
            f"| {name} | {np.median(ratios):.2f} | {ratios.max():.2f} | {worse} of {len(after)} |"
        )
        bars[f"adding {name}"] = (after / (1.1 * before + 0.02)).max()
    return bars


def report(results: list[Summary]) -> dict[str, float]:
    """Print the table and the worst draws, and return each figure over its bar.

    An error lasts for tens of seconds, so about one run in ten of an honest filter has under
    85 % inside its bound. That promise is therefore judged on all the runs of a row together.
    """
    rows, bars = defaultdict(list), {}
    for result in results:
        rows[result.sensors].append(result)
    print(
        "| Sensors | Draws | Median error / baseline | Worse than no filter | Position inside "
        "| Yaw inside | Runs under 85 % | False alarms |\n" + "|---" * 8 + "|"
    )
    for name, own in sorted(rows.items()):
        worse, alarms = sum(r.error > r.limit for r in own), sum(bool(r.warnings) for r in own)
        inside, yaw = np.mean([(r.inside, r.yaw_inside) for r in own], axis=0)
        print(
            f"| {name} | {len(own)} | {np.median([r.error / r.baseline for r in own]):.2f} | "
            f"{worse} | {inside:.0%} | {yaw:.0%} | "
            f"{sum(min(r.inside, r.yaw_inside) < INSIDE for r in own)} | {alarms} |"
        )
        bars[f"{name}: the error"] = max(r.error / r.limit for r in own)
        bars[f"{name}: the bound"] = (1.0 - min(inside, yaw)) / (1.0 - INSIDE)
        bars[f"{name}: false alarms, plus one"] = 1.0 + alarms
    for title, badness in (
        ("Error over its limit", lambda r: r.error / r.limit),
        ("Share of positions outside the bound", lambda r: 1.0 - r.inside),
        ("Share of yaws outside the bound", lambda r: 1.0 - r.yaw_inside),
    ):
        print(f"\n{title}, at worst:")
        for result in sorted(results, key=badness)[: -WORST - 1 : -1]:
            print(f"  {badness(result):.2f}  {result.robot}")
    for result in results:
        for warning in result.warnings:
            print(f"Seed {result.robot.seed}: {warning}")
    return bars


def main() -> int:
    """Run the draws on all cores."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--draws", type=int, default=300)
    parser.add_argument("--additions", type=int, default=30, help="draws that get more sensors")
    arguments = parser.parse_args()
    accelerate(wait=True)
    with ProcessPoolExecutor(initializer=accelerate, initargs=(True,)) as pool:
        results = list(pool.map(run, range(arguments.first, arguments.first + arguments.draws)))
        added = list(
            pool.map(add_each, range(arguments.first, arguments.first + arguments.additions))
        )
    bars = report(results) if results else {}
    return judge(bars | (report_additions(np.array(added)) if added else {}))


if __name__ == "__main__":
    sys.exit(main())
