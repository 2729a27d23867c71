"""Tune on the first half of a drive, and score the second half with and without the result.

python benchmarks/tuning.py [DRIVE]...
"""

import functools
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from _bars import judge
from accuracy import DRIVES, ROWS, SHIFTS, Row, accelerate, load

from kalman_ros.config import load_settings
from kalman_ros.offline.bags import Bag, Recording
from kalman_ros.offline.bags.writer import write_bag
from kalman_ros.offline.replay._replay import replay

SHORTEST = 240.0  # s: half of less is too little to tune on
TOLERANCE = 1.05


def tune_first_half(drive: str, folder: Path) -> tuple[Path, float]:
    """Return the tuned file, and the seconds that it took."""
    bag, half, tuned = Bag(DRIVES / drive / "drive"), folder / drive, folder / f"{drive}.yaml"
    with write_bag(half) as writer:
        for message in bag.messages(raw=bag.topics):
            if message[0] < bag.start + bag.duration / 2.0:
                writer.write_cdr(*message)
    began = time.monotonic()
    command = [sys.executable, "-m", "kalman_ros", "tune", half, "--output", tuned]
    command += ["--time-limit", "1e6"]  # so that the result does not depend on the machine
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return tuned, time.monotonic() - began


def second_half_error(row: Row, config: Path | None, shift: int) -> float:
    """Replay the whole drive with its gaps shifted, and return the mean square in its last half."""
    messages, reference = load(DRIVES / row.drive)
    given = {"platform": row.platform} if row.platform else {}
    settings = load_settings("ekf_node", config, given | {"frequency": 10.0})
    gaps = row.gaps and row.gaps._replace(first=row.gaps.first + row.gaps.period * shift / SHIFTS)
    score = replay(Recording(messages), settings, reference=reference, gaps=gaps).score
    middle = (messages[0][0] + messages[-1][0]) / 2.0
    return float(np.mean(score.distances[score.times > middle] ** 2))


def main() -> int:
    """Print the table."""
    if not DRIVES.is_dir():
        print(f"skipped: the drives are not at {DRIVES}")
        return 0
    accelerate(wait=True)
    bars = {}
    print("| Drive | Gaps | Defaults | Tuned | Ratio | Time to tune |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        tune = functools.cache(functools.partial(tune_first_half, folder=Path(folder)))
        city = ROWS[0]._replace(drive="berlin", gaps=None, platform=None)
        for row in [*ROWS, *[city] * all(row.drive != city.drive for row in ROWS)]:
            if sys.argv[1:] and row.drive not in sys.argv:
                continue
            if Bag(DRIVES / row.drive / "drive").duration < SHORTEST:
                continue
            tuned, seconds = tune(row.drive)
            shifts = range(SHIFTS if row.gaps else 1)
            runs = [
                [pool.submit(second_half_error, row, c, s) for s in shifts] for c in (None, tuned)
            ]
            before, after = np.sqrt(
                np.mean([[run.result() for run in own] for own in runs], axis=1)
            )
            cells = f"{before:.2f} m | {after:.2f} m | {after / before:.2f} | {seconds:.0f} s"
            print(f"| {row.drive} | {'shifted' if row.gaps else 'none'} | {cells} |", flush=True)
            name = " ".join(filter(None, ("tuning", row.drive, row.platform, row.gaps and "gaps")))
            bars[name] = after / (TOLERANCE * before)
    return judge(bars)


if __name__ == "__main__":
    sys.exit(main())
