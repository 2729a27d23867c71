"""Score the default inertial filter on the shared drives, and on variations of each.

python benchmarks/accuracy.py [--quick] [DRIVES]
"""

import argparse
import functools
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from _bars import judge

import kalman_ros.inertial  # noqa: F401 (its kernels are compiled in main)
from kalman_ros.common import Array, wrap
from kalman_ros.compiled import accelerate
from kalman_ros.inertial import InertialSettings
from kalman_ros.offline.bags import Bag, Message, Recording
from kalman_ros.offline.replay import Gaps, Reference, Score, east_north, read_reference
from kalman_ros.offline.replay._replay import replay
from kalman_ros.offline.replay._track import Track
from kalman_ros.sensors import KINDS

DRIVES = Path(__file__).resolve().parents[2] / "shared" / "drives"
STARTS = 5  # spread over the first half of a drive
SHIFTS = 4  # positions of the gap pattern within its period
OPTIONAL = ("/gps/vel", "/wheel/odom", "/tf_static")
SETTLING = 10.0  # s of GPS that a late start gets before its first gap
DIVERGED = 5.0  # times the row's bar


class Row(NamedTuple):
    """One row of the table."""

    drive: str
    gaps: Gaps | None
    platform: str | None
    unfiltered: float
    """The error with no filter, which comes with the drives."""
    must: float
    aim: float
    reference_error: float = 0.0
    """In metres, where the drive's SOURCE.md gives one."""


ROWS = (
    Row("wifibot_1", None, None, 0.12, 0.16, 0.11),
    Row("wifibot_3", None, None, 0.07, 0.10, 0.06),
    Row("husky", None, None, 0.98, 0.98, 0.7),
    Row("husky", Gaps(60, 15, 45), None, 1.94, 1.94, 1.3),
    Row("husky", Gaps(60, 15, 45), "wheeled", 1.94, 1.8, 1.0),
    Row("plaza_mower", Gaps(100, 30, 90), None, 3.41, 1.3, 0.8),
    Row("comma_highway", None, None, 1.48, 0.8, 0.6),
    Row("kingston_downtown", None, None, 4.84, 1.5, 1.1, 1.0),
    Row("kingston_downtown", Gaps(600, 60, 200), None, 193.0, 2.8, 2.0, 1.0),
    Row("rtk_car", Gaps(100, 15, 60), "wheeled", 41.6, 1.5, 1.0),
    Row("rtk_car", Gaps(100, 15, 60), None, 41.6, 2.0, 1.0),
    Row("rtk_walk", Gaps(40, 5, 15), None, 2.76, 0.5, 0.3),
)
# Each with its bar and its aim. The first have a poor GPS and an independent reference.
POOR_GPS = {"nclt_short": (7.0, 5.5), "nclt_long": (33.0, 10.0), "berlin": (34.6, 28.0)}
OTHERS = {
    "labyrinth_uwb": (0.17, 0.1),
    "dresden_fixes": (15.0, 8.0),
    "wrong_quaternion": (0.5, 0.13),
    "turtlebot_gazebo": (0.2, 0.1),
    "stalled_link": (1.0, 0.1),
}
SMOOTHED = 1.05  # times the causal error, at most
INDEPENDENT = ("wifibot_1", "wifibot_3")  # drives whose reference owes nothing to their sensors
COASTING = 6.0  # s over which the velocity is taken, where a receiver gives none


class Case(NamedTuple):
    """A row, changed in at most one way."""

    row: Row
    name: str = "as recorded"
    start: float = 0.0
    shift: float = 0.0
    without: str = ""
    smooth: bool = False


class Result(NamedTuple):
    """How a case went."""

    case: Case
    score: Score
    unfiltered: float
    """The error of the raw fixes or, in gaps, of coasting on the last one."""


@functools.cache
def load(folder: Path) -> tuple[list[Message], Reference]:
    """Return a drive's messages, still serialised, and its reference."""
    bag = Bag(folder / "drive")
    sensors = {name for name, topic in bag.topics.items() if topic.type in KINDS}
    ranges = {name for name, topic in bag.topics.items() if topic.type.endswith("/Range")}
    others = ranges | ({"/tf_static"} & set(bag.topics))
    messages = list(bag.messages(sensors | others, raw=sensors))
    return messages, read_reference(folder / "reference.csv")


def cases(row: Row, folder: Path) -> Iterator[Case]:
    """Yield the variations of a row."""
    messages, reference = load(folder / row.drive)
    if not reference.geodetic:
        return
    duration = reference.times[-1] - messages[0][0]
    for start in np.linspace(0.0, duration / 2.0, STARTS + 1)[1:].tolist():
        yield Case(row, f"start at {start:.0f} s", start=start)
    for shift in range(1, SHIFTS) if row.gaps else ():
        seconds = row.gaps.period * shift / SHIFTS
        yield Case(row, f"gaps {seconds:.0f} s later", shift=seconds)
    for topic in sorted({message[1] for message in messages} & set(OPTIONAL)):
        yield Case(row, f"no {topic}", without=topic)


def run(case: Case, folder: Path) -> Result:
    """Replay one case."""
    everything, reference = load(folder / case.row.drive)
    origin, gaps = everything[0][0], case.row.gaps
    begin = origin + case.start
    kept = [m for m in everything if m[0] >= begin or m[1] == "/tf_static"]
    messages = [(max(m[0], begin), *m[1:]) for m in kept if m[1] != case.without]
    if gaps:
        first = gaps.first + case.shift - case.start
        gaps = gaps._replace(first=max(first, SETTLING + (first - SETTLING) % gaps.period))
    settings = InertialSettings(platform=case.row.platform)
    source = Recording(messages, begin)
    score = replay(source, settings, reference=reference, gaps=gaps, smooth=case.smooth).score
    if not reference.geodetic:
        return Result(case, score, case.row.unfiltered)
    return Result(case, score, coasting_error(everything, reference, score.times, gaps, begin))


def coasting_error(
    messages: list[Message], reference: Reference, times: Array, gaps: Gaps | None, begin: float
) -> float:
    """Return the error of the last fix, carried on at the last GPS velocity."""

    def heard(topic: str, times: Array = times) -> tuple[Array, list]:
        kept = [m for m in messages if m[1] == topic and not (gaps and gaps.cover(m[0] - begin))]
        stamps, readings = zip(*(KINDS[m[2]].from_cdr(m[3]) for m in kept), strict=True)
        latest = np.maximum(np.searchsorted(stamps, times + 1e-6) - 1, 0)
        return times - np.array(stamps)[latest], [readings[i] for i in latest]

    ages, fixes = heard("/gps/fix")
    truth = reference.positions[np.searchsorted(reference.times, times)]
    errors = east_north(np.array([(fix.latitude, fix.longitude) for fix in fixes]), truth)
    if any(message[1] == "/gps/vel" for message in messages):
        velocities = np.array([reading.twist.velocity[:2] for reading in heard("/gps/vel")[1]])
    else:
        earlier = [(f.latitude, f.longitude) for f in heard("/gps/fix", times - ages - COASTING)[1]]
        velocities = (errors - east_north(np.array(earlier), truth)) / COASTING
    return float(np.sqrt(np.mean(np.sum((errors + ages[:, None] * velocities) ** 2, axis=1))))


def label(row: Row) -> str:
    """Return a row's first two cells."""
    drive = f"{row.drive}, {row.platform}" if row.platform else row.drive
    return f"| {drive} | {':'.join(map(str, row.gaps)) if row.gaps else 'none'} |"


def inside(result: Result) -> Array:
    """Return which errors lie in the 95 % ellipse, widened by the reference's own error."""
    score, extra = result.score, result.case.row.reference_error**2 / 2.0
    widened = Score(score.times, score.errors, score.covariances + (extra, extra, 0.0), 0)
    return np.array((widened.inside_95, score.inside_95, len(score.times)))


def other_figures(folder: Path) -> dict[str, float]:
    """Print the figures that are no RMS of the position, and return each over its bar."""

    def played(drive: str, platform: str | None = None) -> tuple[Track, Score, Reference]:
        messages, reference = load(folder / drive)
        settings = InertialSettings(platform=platform)
        result = replay(Recording(messages), settings, reference=reference)
        return result.track, result.score, reference

    track, _, reference = played("corridor_20")
    parked = np.degrees(np.ptp(track["yaw"][track["t"] < track["t"][0] + 9.0]))
    final = np.degrees(abs(wrap(track["yaw"][-1] - reference.yaws[-1])))
    yaw = np.degrees(played("husky", "wheeled")[1].yaw_rms)
    figures = (
        ("corridor_20", "change of yaw while parked, deg", parked, 0.5, 0.05),
        ("corridor_20", "final yaw, deg", final, 8.0, 3.0),
        ("corridor_20", "largest height, m", abs(track["z"]).max(), 1.0, 0.3),
        ("husky, wheeled", "RMS of the yaw, deg", yaw, 10.0, 3.0),
        ("plaza_mower", "largest error, m", played("plaza_mower")[1].distances.max(), 0.5, 0.15),
    )
    print("\n| Drive | Figure | Value | Must | Aim |\n" + "|---" * 5 + "|")
    for drive, name, value, must, aim in figures:
        print(f"| {drive} | {name} | {value:.2f} | {must} | {aim} |")
    return {f"{drive} {name}": value / must for drive, name, value, must, _ in figures}


def field_figures(folder: Path) -> dict[str, float]:
    """Print the drives with a poor GPS or a faulty sensor, and return each over its bar."""
    bars = {}
    print(
        "\n| Drive | Error | Must | Aim | Reported | Inside 95 % | Smoothed |\n" + "|---" * 7 + "|"
    )
    for drive, (must, aim) in (POOR_GPS | OTHERS).items():
        messages, reference = load(folder / drive)
        score, smoothed = (
            replay(Recording(messages), reference=reference, smooth=smooth).score
            for smooth in (False, True)
        )
        error = score.distances.max() if drive == "dresden_fixes" else score.rms
        print(
            f"| {drive} | {error:.2f} | {must} | {aim} | {score.reported_rms:.2f} | "
            f"{score.inside_95:.0%} | {smoothed.rms:.2f}, from {score.rms:.2f} |"
        )
        bars[f"{drive} the error"] = error / must
        bars[f"{drive} the bound"] = (1.0 - score.inside_95) / 0.2 * (drive in POOR_GPS)
        if reference.geodetic:
            bars[f"{drive} the smoother"] = smoothed.rms / (SMOOTHED * score.rms)
    return bars


def report(results: list[Result], folder: Path) -> dict[str, float]:
    """Print the tables, and return each figure over its bar."""
    bars: dict[str, float] = {}
    print(
        "| Drive | Gaps | No filter | Error | Must | Aim | Reported | Inside 95 % | Yaw inside "
        "| Smoothed |\n" + "|---" * 10 + "|"
    )
    for row in ROWS:
        score, smoothed = (r.score for r in results if r.case[:2] == (row, Case(row).name))
        yaw = "" if np.isnan(score.yaw_rms) else f"{score.yaw_inside_95:.0%}"
        print(
            f"{label(row)} {row.unfiltered} | {score.rms:.2f} | {row.must} | {row.aim} | "
            f"{score.reported_rms:.2f} | {score.inside_95:.0%} | {yaw} | {smoothed.rms:.2f} |"
        )
        bars[f"{label(row)} the error"] = score.rms / row.must
        if row.drive in INDEPENDENT:
            outside = 1.0 - min(score.inside_95, score.yaw_inside_95)
            bars[f"{label(row)} the bound"] = outside / 0.15
        else:
            ratio = score.reported_rms / score.rms
            bars[f"{label(row)} the reported error"] = max(ratio, 1.0 / ratio) / 2.0
        # Half, unless the reference is no better than the result.
        share = 0.5 if row.drive.startswith("rtk") else 1.0
        share = share if row.gaps else SMOOTHED
        bars[f"{label(row)} the smoother"] = smoothed.rms / (share * score.rms)
    bars |= other_figures(folder) | field_figures(folder)
    causal = [result for result in results if not result.case.smooth]
    if len(causal) > len(ROWS):
        print("\n| Drive | Gaps | Runs | Median | Worst | Which | No filter there | Inside 95 % |")
        print("|---" * 8 + "|")
        for row in ROWS:
            own = [result for result in causal if result.case.row == row]
            if len(own) == 1:
                continue
            worst = max(own, key=lambda result: result.score.rms)
            print(
                f"{label(row)} {len(own)} | {np.median([r.score.rms for r in own]):.2f} | "
                f"{worst.score.rms:.2f} | {worst.case.name} | {worst.unfiltered:.2f} | "
                f"{np.mean([r.score.inside_95 for r in own]):.0%} |"
            )
            coasts = [r.score.rms / r.unfiltered for r in own if row.gaps]
            diverges = [r.score.rms / (DIVERGED * row.must) for r in own if not r.case.without]
            bars[f"{label(row)} a variation"] = max(coasts + diverges)
    widened, plain, counts = np.array([inside(result) for result in causal]).T
    pooled = np.average(widened, weights=counts)
    print(
        f"\nInside the 95 % ellipse, pooled: {pooled:.1%}, or "
        f"{np.average(plain, weights=counts):.1%} with no allowance for the references' error. "
        f"Each run counted once: {widened.mean():.1%}."
    )
    bars["the pooled share"] = max(0.88 / pooled, pooled / 0.99)
    return {" ".join(name.replace("|", "").split()): ratio for name, ratio in bars.items()}


def main() -> int:
    """Run the cases on all cores."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DRIVES)
    parser.add_argument("--quick", action="store_true", help="leave out the variations")
    arguments = parser.parse_args()
    if not arguments.folder.is_dir():
        print(f"skipped: the drives are not at {arguments.folder}")
        return 0
    accelerate(wait=True)
    todo = [Case(row, smooth=smooth) for row in ROWS for smooth in (False, True)]
    if not arguments.quick:
        todo += [case for row in ROWS for case in cases(row, arguments.folder)]
    with ProcessPoolExecutor(initializer=accelerate, initargs=(True,)) as pool:
        results = list(pool.map(functools.partial(run, folder=arguments.folder), todo))
    return judge(report(results, arguments.folder))


if __name__ == "__main__":
    sys.exit(main())
