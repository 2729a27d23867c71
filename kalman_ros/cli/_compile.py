"""Compile the inertial filter now. Otherwise that happens in the background of its first runs."""

import argparse

import kalman_ros.inertial  # noqa: F401 (the import declares its kernels)
from kalman_ros.common import InputError
from kalman_ros.compiled import accelerate, why_disabled
from kalman_ros.estimation import compile_filters
from kalman_ros.named_state import ENTRIES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the option."""
    parser.add_argument(
        "--all", action="store_true", help="the other models and the library's filters too"
    )


def run(args: argparse.Namespace) -> int:
    """Fill the cache. The status is 1 if Numba failed, which it has then said."""
    if reason := why_disabled():
        raise InputError(f"nothing is compiled, as {reason}")
    print("Compiling. The first time takes about half a minute.", flush=True)
    done = accelerate(wait=True)
    if done and args.all:
        done = compile_filters() and accelerate(wait=True, only=ENTRIES)
    return int(not done)
