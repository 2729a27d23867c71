"""Fit a model's parameters, the actuator's delay and the noises to a bag, and write the config."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from kalman_ros.cli._bag_options import (
    add_fit_options,
    progress,
    protect,
    rare_collections,
    read_changes,
    say,
    say_sensors,
    speed_up,
)
from kalman_ros.common import InputError, atomic_write, writing
from kalman_ros.offline.bags import Bag
from kalman_ros.offline.identify import Subject, Wishes, identify
from kalman_ros.offline.identify.plot import draw
from kalman_ros.offline.replay import describe_finding
from kalman_ros.offline.tune import Clock
from kalman_ros.parameters import flatten

_TIME_LIMIT = 1800.0  # s: only to end a search that something has made hopelessly slow
_IMAGES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_fit_options(parser, _TIME_LIMIT)
    parser.add_argument(
        "--fix",
        action="append",
        default=[],
        metavar="NAME",
        help="hold a value as it is, such as mass, input.delay or W; may be repeated",
    )
    parser.add_argument(
        "--bounds",
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="fit a value within these limits; may be repeated",
    )
    parser.add_argument(
        "--plot",
        metavar="IMAGE",
        help='where to draw measured against predicted (default: the output as .png; "" for none)',
    )


def run(args: argparse.Namespace) -> int:
    """Identify, and write the config and the plot."""
    overrides, transforms = read_changes(args)
    bounds = dict(map(Wishes.parse_bounds, args.bounds))
    wishes, plot = Wishes(args.fix, bounds, list(flatten(overrides))), _plot_path(args)
    bag = Bag(args.bag)
    protect([*bag.files, args.config], [args.output, plot])
    subject = Subject(bag, args.config, overrides, transforms, args.namespace)
    with ExitStack() as outputs:
        config = outputs.enter_context(atomic_write(args.output))
        image = outputs.enter_context(atomic_write(plot)) if plot else None
        say_sensors(bag, subject.player)
        speed_up(subject.player)
        with rare_collections(), progress(1.0, "identify") as show:
            result = identify(subject, wishes, Clock(args.time_limit, show))
        header = [f"Written by `kalman_ros identify` from {bag.path.resolve().name}."]
        tuning, summary = result.tuning, result.summary()
        remarks = {name: tuning.remarks[name] for name in tuning.kept}
        with writing(args.output):
            config.write_text(subject.rewritten(tuning.kept, remarks, header + summary), "utf-8")
        if image:
            draw(result, image)
    for line in [*summary, *map(describe_finding, result.findings)]:
        say(line)
    for path in filter(None, [args.output, plot]):
        say(f"Wrote {path}")
    return 0


def _plot_path(args: argparse.Namespace) -> str:
    if args.plot is None:
        output = Path(args.output)
        named = output.suffix.lower() in (".yaml", ".yml")  # unlike /dev/stdout
        return str(output.with_suffix(".png")) if named else ""
    if args.plot and Path(args.plot).suffix.lower() not in _IMAGES:
        raise InputError(f"--plot {args.plot}: end its name with one of {', '.join(_IMAGES)}")
    return str(args.plot)
