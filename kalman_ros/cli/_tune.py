"""Write a parameter file that suits the robot in a bag. No ground truth is needed."""

import argparse

from kalman_ros.cli._bag_options import (
    add_fit_options,
    progress,
    protect,
    rare_collections,
    read_bag_options,
    say,
    say_sensors,
    speed_up,
)
from kalman_ros.common import atomic_write
from kalman_ros.config import parse_assignment
from kalman_ros.offline.replay import Player, describe_finding
from kalman_ros.offline.tune import Clock, Tuner
from kalman_ros.parameters import flatten

_TIME_LIMIT = 240.0  # s: with start-up and the last trial, five minutes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_fit_options(parser, _TIME_LIMIT)


def run(args: argparse.Namespace) -> int:
    """Tune, and write the file."""
    bag, settings, transforms = read_bag_options(args)
    protect([*bag.files, args.config], [args.output])
    held = flatten(dict(map(parse_assignment, args.set))).keys()
    player = Player(bag, settings, transforms=transforms, namespace=args.namespace)
    with atomic_write(args.output) as temporary:
        say_sensors(bag, player)
        speed_up(player)
        with rare_collections(), progress(1.0, "tune") as show:
            clock = Clock(args.time_limit, show)
            tuner = Tuner(player)
            tuning = tuner.tune(held, clock)
        temporary.write_text(tuner.parameter_file(tuning, bag.path.resolve().name), "utf-8")
    for line in tuning.summary():
        say(line)
    say(f"Wrote {args.output}" + (", with:" if tuning.kept else ""))
    for name in tuning.kept:
        say(f"- {tuning.describe(name)}")
    for finding in player.findings:
        say(describe_finding(finding))
    return 0
