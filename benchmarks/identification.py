"""Identify plants whose values are known, from seeded logs and guesses three times off.

python benchmarks/identification.py [RUNS]
"""

import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "test"))

import plant_logs as logs  # noqa: E402

FIRST_SEED = 100  # the tests use those below
ACCURACY, COVERAGE, SECONDS = 0.03, 0.85, 60.0  # the targets for the arm
ROVER = {"lag": 0.35, "linear_gain": 0.85, "angular_gain": 1.15, "input.delay": 0.09}


def identify(folder: Path, log: list, config: Path, truth: dict[str, float]) -> np.ndarray:
    """Return a row for each true value: the relative error, the same in deviations, CPU seconds."""
    bag = logs.save(Path(tempfile.mkdtemp(dir=folder)) / "bag", log)
    command = ["identify", bag, "--config", config, "--output", bag.parent / "found.yaml"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    text = subprocess.check_output([sys.executable, "-m", "kalman_ros", *command], text=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    found = {n: (float(v), float(d)) for n, v, d in re.findall(r"- (\S+): (\S+) \+- (\S+),", text)}
    rows = []
    for name, true in truth.items():
        value, deviation = found.get(name, (np.inf, 1.0))
        rows.append((abs(value / true - 1.0), abs(value - true) / deviation, seconds))
    return np.array(rows)


def arm(folder: Path, seed: int) -> np.ndarray:
    """Each guess is three times too high or too low, in turn in all eight ways."""
    guesses = {
        n: v * (3.0 if seed >> i & 1 else 1 / 3) for i, (n, v) in enumerate(logs.ARM.items())
    }
    return identify(folder, logs.arm(seed), logs.arm_config(folder, guesses), logs.ARM)


def show(name: str, runs: list[np.ndarray]) -> tuple[float, float, float]:
    """Print a row. Return the worst error, the share within two deviations, the longest time."""
    errors, sigmas, seconds = np.concatenate(runs).T
    inside = f"{np.sum(sigmas <= 2.0)} of {len(sigmas)}"
    times = f"{np.median(seconds):.0f} s, at most {seconds.max():.0f} s"
    print(f"| {name} | {len(runs)} | {errors.max():.1%} | {inside} | {times} |", flush=True)
    return errors.max(), np.mean(sigmas <= 2.0), seconds.max()


def main() -> int:
    """Print the table."""
    count = int(sys.argv[1]) if sys.argv[1:] else 16
    compiled = [sys.executable, "-m", "kalman_ros", "compile", "--all"]
    subprocess.run(compiled, check=False, stdout=subprocess.DEVNULL)
    print("| Plant | Runs | Worst error | Within 2 deviations | CPU time |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as name:
        folder, seeds = Path(name), range(FIRST_SEED, FIRST_SEED + count)
        error, inside, seconds = show("Arm", [arm(folder, seed) for seed in seeds])
        for title, record, config, truth in (
            ("Balanced pendulum", logs.cart, "pendulum", logs.CART),
            ("Rover", logs.rover, "rover", ROVER),
            ("Car", logs.car, "car", {"wheelbase": 2.9}),
        ):
            file = ROOT / "config" / f"{config}.yaml"
            few = seeds[: max(count // 8, 1)]
            show(title, [identify(folder, record(seed), file, truth) for seed in few])
    return 0 if error <= ACCURACY and inside >= COVERAGE and seconds < SECONDS else 1


if __name__ == "__main__":
    sys.exit(main())
