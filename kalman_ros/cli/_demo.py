"""Run a simulated robot, its filter and its controller as real nodes, over DDS on loopback."""

import argparse
import importlib.util
import math
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from kalman_ros.cli._demo_processes import NodeFailure, run_nodes
from kalman_ros.common import InputError, atomic_write
from kalman_ros.nodes import node_command, private_domain, share_path, simulation_nodes
from kalman_ros.simulation import Columns, read_csv, summarise

_DURATIONS = dict.fromkeys(("car", "fault", "rover", "hall", "pendulum", "balancer"), 60.0)
_DURATIONS["jitter"] = 30.0
"""Each demo runs the nodes that have a section in config/NAME.yaml, for so many seconds."""
_LONGEST = 86_400.0
"""Seconds. The table of a longer run would not fit in memory."""
_COMPENSATED, _FIXED = "with compensation", "with a fixed period"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("name", choices=_DURATIONS, help="which demo")
    parser.add_argument(
        "--duration", type=float, metavar="S", help="simulated seconds (60; 30 for jitter)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the noise's seed (0)")
    parser.add_argument("--output", metavar="run.csv", help="save truth, estimate and command")
    parser.add_argument("--record", metavar="BAG", help="save the sensors' messages, for replay")
    parser.add_argument(
        "--plot", metavar="run.png", help="where to save the plot (beside --output, or NAME.png)"
    )


def run(args: argparse.Namespace) -> int:
    """Run the demo, print its figures and save its files."""
    from kalman_ros.simulation.plot import check_format, save_plot

    duration = _DURATIONS[args.name] if args.duration is None else args.duration
    if not (math.isfinite(duration) and 0.0 < duration <= _LONGEST):
        raise InputError(f"--duration must be above 0 and at most {_LONGEST:.0f} s, not {duration}")
    if not 0 <= args.seed < 2**63:
        raise InputError(f"--seed must be a whole number, 0 or more, not {args.seed}")
    if importlib.util.find_spec("rclpy") is None:
        raise ModuleNotFoundError(name="rclpy")
    plot = Path(args.plot) if args.plot else _default_plot(args)
    check_format(plot)
    names = [Path(name).resolve() for name in (plot, args.output, args.record) if name]
    if len(set(names)) < len(names):
        raise InputError("--output, --plot and --record need different names")
    try:
        with ExitStack() as files:
            table = args.output and files.enter_context(atomic_write(args.output))
            picture = files.enter_context(atomic_write(plot))
            bare = bool(args.record) and Path(args.record).suffix.lower() == ".mcap"
            bag = args.record and files.enter_context(atomic_write(args.record, folder=not bare))
            runs = _simulate(args, duration, table, bag)
            save_plot(picture, runs)
    except NodeFailure as failure:
        return failure.report()
    _print_figures(runs)
    for what, path in (("Plot", plot), ("Table", args.output), ("Bag", args.record)):
        if path:
            print(f"{what} saved to {path}")
    return 0


def _default_plot(args: argparse.Namespace) -> Path:
    output = Path(args.output or "")
    if output.suffix.lower() == ".csv":
        return output.with_suffix(".png")
    return Path(f"{args.name}.png")


def _simulate(
    args: argparse.Namespace, duration: float, table: Path | None, bag: Path | None
) -> dict[str, Columns]:
    """Return the runs by name. The first is the one that is saved."""
    variants: dict[str, dict[str, Any]] = {args.name: {"record": bag} if bag else {}}
    if args.name == "jitter":
        variants = {_COMPENSATED: variants["jitter"], _FIXED: {"compensate": False}}
    elif args.name == "rover":
        variants["rover"]["rover.tour"] = True
    runs: dict[str, Columns] = {}
    for label, options in variants.items():
        with tempfile.TemporaryDirectory() as folder, private_domain():
            output = Path(folder, "run.csv")
            nodes = simulation_nodes(
                share_path("config", f"{args.name}.yaml"),
                real_time_factor=0.0,
                duration=duration,
                seed=args.seed,
                output=output,
                **options,
            )
            nodes = {"sim_node": nodes.pop("sim_node")} | nodes  # its end is the run's
            if not runs:
                print(f"Running {', '.join(nodes)} for {duration:g} simulated seconds", flush=True)
            commands = {name: node_command(name, nodes[name], namespace="sim") for name in nodes}
            run_nodes(commands, Path(folder))
            if table and not runs:
                with output.open("rb") as source, table.open("wb") as target:
                    shutil.copyfileobj(source, target)
            runs[label] = read_csv(output)
    return runs


def _print_figures(runs: dict[str, Columns]) -> None:
    for label, columns in runs.items():
        if len(runs) > 1:
            print(f"Cost {label}: {columns['cost'][-1]:.3f}")
        else:
            print("\n".join(summarise(columns, angles=("yaw", "theta", "tilt"))))
