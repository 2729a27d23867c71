"""Time `replay` beside a process that only reads the bag, and on a bag ten times as long.

python benchmarks/replay_speed.py [BAG] [--repeats N]
"""

import argparse
import os
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from _bars import judge

ROOT = Path(__file__).resolve().parents[1]
DEFAULT_BAG = ROOT.parent / "shared" / "drives" / "rtk_car" / "drive"
LONGER = 10
MOST = 2  # times the reading
MOST_SMOOTHING = 1000  # MB for `WORKING_DAY`
WORKING_DAY = 8 * 3600.0  # s
READ_ONLY = """
import sys
from pathlib import Path
from rosbags.highlevel import AnyReader

with AnyReader([Path(sys.argv[1])]) as reader:
    for connection, _, data in reader.messages():
        reader.deserialize(data, connection.msgtype)
"""


class Cost(NamedTuple):
    """What one process took."""

    seconds: float
    cpu_seconds: float
    megabytes: float


def measure(*arguments: object) -> Cost:
    """Run Python with these arguments."""
    began = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    process = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{command} failed")
    return Cost(
        time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    )


def alternate(commands: list[list[object]], repeats: int) -> list[Cost]:
    """Return each command's median cost, running them in turn."""
    rounds = [[measure(*command) for command in commands] for _ in range(repeats)]
    return [
        Cost(*map(statistics.median, zip(*costs, strict=True)))
        for costs in zip(*rounds, strict=True)
    ]


def lengthen(source: Path, target: Path) -> None:
    """Write the bag several times over, on a clock that runs on."""
    sys.path.insert(0, str(ROOT))
    from kalman_ros.offline.bags import Bag
    from kalman_ros.offline.bags.writer import write_bag

    bag = Bag(source)
    with write_bag(target) as writer:
        for lap in range(LONGER):
            shift = lap * (int(bag.duration) + 1)
            for arrival, topic, type_name, data in bag.messages(raw=bag.topics):
                if not topic.endswith("tf_static"):  # the others start with a stamp
                    seconds = struct.unpack_from("<i", data, 4)[0] + shift
                    data = data[:4] + struct.pack("<i", seconds) + data[8:]
                writer.write_cdr(arrival + shift, topic, type_name, data)


def main() -> int | None:
    """Print the figures. The exit status is 1 if replay is too slow."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bag", nargs="?", type=Path, default=DEFAULT_BAG, help="a rosbag2")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--lengthen", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    bag = args.bag.resolve()
    if not bag.exists():
        return print(f"replay speed: skipped, as {bag} is absent")
    if args.lengthen:  # in a process of its own, or the others would inherit its peak memory
        return lengthen(bag, args.lengthen)
    with tempfile.TemporaryDirectory() as folder:
        # Warm means that bytecode is cached too, for both sides alike.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = str(Path(folder, "bytecode"))
        short_csv, long_csv, long_bag = (Path(folder, n) for n in ("a.csv", "b.csv", "long"))
        replay = ["-m", "kalman_ros", "replay"]
        commands = [["-c", READ_ONLY, bag], [*replay, bag], [*replay, bag, "--output", short_csv]]
        subprocess.run([sys.executable, "-m", "kalman_ros", "compile"], cwd=ROOT, check=False)
        alternate(commands, 1)  # fills the other caches
        measure(__file__, bag, "--lengthen", long_bag)
        long = measure(*replay, long_bag, "--output", long_csv)
        with short_csv.open() as short_rows, long_csv.open() as long_rows:
            if any(a != b for a, b in zip(short_rows, long_rows, strict=False)):
                sys.exit("the long bag's first lap differs from the short bag")
        reading, bare, writing = alternate(commands, args.repeats)
        rows = short_csv.read_text().splitlines()
        seconds = float(rows[-1].split(",")[0]) - float(rows[1].split(",")[0])
        smooth, long_smooth = (
            measure(*replay, path, "--smooth", "--output", long_csv) for path in (bag, long_bag)
        )
    print(f"Whole processes on {bag.parent.name}/{bag.name}, medians of {args.repeats}")
    print(f"{'':34}{'time':>8}{'CPU':>9}{'memory':>9}{'ratio':>8}")
    for name, cost, beside in (
        ("rosbags reads and deserialises", reading, reading),
        ("replay", bare, reading),
        ("replay --output est.csv", writing, reading),
        (f"the same, {LONGER} times as long (once)", long, writing),
        ("replay --smooth (once)", smooth, reading),
        (f"the same, {LONGER} times as long (once)", long_smooth, smooth),
    ):
        figures = f"{cost.seconds:6.2f} s{cost.cpu_seconds:7.2f} s{cost.megabytes:6.0f} MB"
        print(f"{name:34}{figures}{cost.cpu_seconds / beside.cpu_seconds:8.2f}")
    gained = max(long_smooth.megabytes - smooth.megabytes, 0.0) / (LONGER - 1)
    day = smooth.megabytes + gained * (WORKING_DAY / seconds - 1.0)
    print(f"At that rate, smoothing 8 hours takes {day:.0f} MB")
    return judge(
        {
            "replay's CPU": writing.cpu_seconds / reading.cpu_seconds / MOST,
            "replay's CPU on the long bag": long.cpu_seconds / writing.cpu_seconds / LONGER,
            "the smoother's memory": day / MOST_SMOOTHING,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
