"""What `replay`, `tune` and `identify` share: a bag, a filter's settings, and a progress bar."""

import argparse
import gc
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from kalman_ros.common import InputError, writing
from kalman_ros.compiled import accelerate_soon, is_cached, why_disabled
from kalman_ros.config import load_settings, parse_assignment
from kalman_ros.offline.bags import Bag
from kalman_ros.offline.replay import Player, Transform, printable
from kalman_ros.pipeline import Host

# New objects between garbage collections: more than a filter's history and a batch of rows hold.
_COLLECT_AFTER = 100_000


def add_bag_options(parser: argparse.ArgumentParser) -> None:
    """Add the bag and the options that set up its filter."""
    parser.add_argument(
        "bag", metavar="BAG", help="a rosbag2 folder, or a .mcap, .db3 or .bag file"
    )
    parser.add_argument(
        "--config", metavar="FILE", help="a parameter file; without one, sensors are found by type"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a parameter, such as platform=wheeled; may be repeated",
    )
    parser.add_argument(
        "--static-tf",
        action="append",
        default=[],
        metavar='"X Y Z QX QY QZ QW PARENT CHILD"',
        help="add or replace a static transform; may be repeated",
    )
    parser.add_argument(
        "--namespace", default="", help="the node's namespace, in a bag of several robots"
    )


def add_fit_options(parser: argparse.ArgumentParser, time_limit: float) -> None:
    """Add those, and the options of a command that writes a parameter file."""

    def seconds(text: str) -> float:
        if not 0.0 < float(text) < math.inf:
            raise argparse.ArgumentTypeError("must be a positive number of seconds")
        return float(text)

    add_bag_options(parser)
    parser.add_argument("--output", metavar="YAML", required=True, help="the file to write")
    parser.add_argument(
        "--time-limit",
        type=seconds,
        default=time_limit,
        metavar="S",
        help="start no new trial after this many seconds (default: %(default)g)",
    )


def read_changes(args: argparse.Namespace) -> tuple[dict[str, Any], list[Transform]]:
    """Return the parameters that were set, and the static transforms."""
    overrides = dict(map(parse_assignment, args.set))
    transforms = [Transform.parse(text) for text in args.static_tf]
    if args.config == "":
        raise InputError("--config is empty: name a parameter file, or leave the option out")
    return overrides, transforms


def read_bag_options(args: argparse.Namespace) -> tuple[Bag, Any, list[Transform]]:
    """Return the bag, the settings and the static transforms."""
    overrides, transforms = read_changes(args)
    settings = load_settings(None, args.config, overrides, namespace=args.namespace)
    return Bag(args.bag), settings, transforms


def protect(inputs: Iterable[Any], outputs: Iterable[str | None]) -> None:
    """Refuse an output that would replace an input, or another output."""
    taken = {os.path.realpath(path): "read" for path in inputs if path}
    for output in filter(None, outputs):
        if use := taken.get(os.path.realpath(output)):
            raise InputError(f"cannot write {output}: this command would also {use} it")
        taken[os.path.realpath(output)] = "write"


def say(text: str) -> None:
    """Print a line that may hold names from the bag."""
    encoding = sys.stdout.encoding or "ascii"
    with writing("the standard output"):
        print(printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def say_sensors(bag: Bag, player: Player) -> None:
    """Print which topics are used, and which are not."""
    count = sum(topic.messages for topic in bag.topics.values())
    say(f"{bag.path}: {count:,} messages over {bag.duration:.1f} s")
    for name, topic in player.topics.items():
        type_name, messages = bag.topics[topic]
        say(f"  {name}: {topic} ({type_name.rpartition('/')[2]}, {messages:,} messages)")
    for topic, reason in player.unused.items():
        say(f"  not used: {topic} ({reason})")


def speed_up(player: Player) -> None:
    """Switch the filter to compiled code, without waiting for the compiler."""
    accelerate_soon(only=Host(player.pipeline).entries)
    if player.is_inertial and not accelerate_soon() and not why_disabled() and not is_cached():
        say("Slower until the filter is compiled. `kalman_ros compile` does that ahead of time.")


@contextmanager
def rare_collections() -> Iterator[None]:
    """Spare the garbage collector walking a filter's short-lived tuples, which form no cycles."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_COLLECT_AFTER)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def progress(total: float, unit: str) -> Iterator[Callable[[float], object]]:
    """Yield a function that takes how much is done, and draws a bar if there is a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining} " + unit
    size = os.get_terminal_size(sys.stderr.fileno())
    with tqdm(
        total=total, bar_format=layout, ncols=size.columns or 80, nrows=size.lines or 24
    ) as bar:
        yield lambda done: bar.update(min(done, total) - bar.n)
        bar.update(total - bar.n)
