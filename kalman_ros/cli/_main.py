"""Pick a command, import only that one, and turn bad input into one line."""

import argparse
import importlib
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from kalman_ros import InputError, __version__

_COMMANDS = {
    "run": "start a node without the ros2 command",
    "demo": "run a simulated robot and its filter as real nodes",
    "replay": "run the filter over a bag",
    "tune": "fit a parameter file to a bag",
    "identify": "fit a model's masses, lags and delay to a bag",
    "check": "explain a parameter file before it runs",
    "migrate": "rewrite a robot_localization parameter file",
    "compile": "compile the filter now, so that the first run is at full speed",
}
# What to do when one of these modules is missing or too old.
_PIP = (
    "run `PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip install 'rosbags>=0.11.7' orjson"
    "{keep}`, or see docs/install.md"
)
_OPTIONAL = {
    **dict.fromkeys(("rosbags", "backports", "lz4", "orjson"), _PIP),
    "tqdm": "install python3-tqdm, or see docs/install.md",
    "matplotlib": "install python3-matplotlib, or see docs/install.md",
    "rclpy": "source a ROS 2, or run `make setup` in a checkout",
}
_BAD_INPUT, _BY_SIGNAL, _PIPE_CLOSED = 2, 128, 141
_INTERRUPT_AGAIN = 2.0  # s: longer than it takes to remove unfinished files


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    # The matrices are small: BLAS threads would only spin. This must precede NumPy's import.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    received: list[int] = []
    try:
        with _insistent_interrupts(received):
            return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        return _refuse(str(error))
    except ImportError as error:
        if (cure := _OPTIONAL.get((error.name or "").partition(".")[0])) is None:
            raise
        # Left to itself, pip could replace the NumPy that ROS's packages were built for.
        numpy = getattr(sys.modules.get("numpy"), "__version__", "")
        cure = cure.format(keep=f" numpy=={numpy}" * bool(numpy))
        return _refuse(f"{error.name} is missing or too old: {cure}")
    except KeyboardInterrupt:
        return _BY_SIGNAL + next(iter(received), signal.SIGINT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED


@contextmanager
def _insistent_interrupts(received: list[int]) -> Iterator[None]:
    """Make a KeyboardInterrupt of Ctrl-C, SIGTERM and SIGHUP, and repeat it until the block ends.

    Python drops one that comes during a finaliser or a callback, as imports have many of,
    and an extension module that is loading turns it into an ImportError.
    """
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "SIGALRM"):
        yield
        return
    defaults: dict[int, Any] = {signal.SIGINT: signal.default_int_handler}
    defaults |= dict.fromkeys((signal.SIGTERM, signal.SIGHUP), signal.SIG_DFL)
    alarm_handlers, process = [], os.getpid()

    def interrupt(number: int, _: object) -> None:
        if os.getpid() != process:  # a worker that has yet to set its own handlers
            os._exit(_BY_SIGNAL + number)
        if received and number in (signal.SIGTERM, signal.SIGHUP):
            return  # A closing terminal sends several, which must not break off the cleaning up.
        received.append(number)
        alarm_handlers.append(signal.signal(signal.SIGALRM, interrupt))
        signal.setitimer(signal.ITIMER_REAL, _INTERRUPT_AGAIN)
        raise KeyboardInterrupt

    for number, default in defaults.items():
        if signal.getsignal(number) == default:  # under nohup, SIGHUP stays ignored
            signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number, default in defaults.items():
            if signal.getsignal(number) is interrupt:  # A node sets handlers of its own.
                signal.signal(number, default)
        if alarm_handlers:
            signal.setitimer(signal.ITIMER_REAL, 0.0)
            signal.signal(signal.SIGALRM, alarm_handlers[0])
            raise KeyboardInterrupt


def _dispatch(argv: list[str]) -> int:
    if argv and argv[0] in _COMMANDS:
        module = importlib.import_module(f"kalman_ros.cli._{argv[0]}")
        command = _Parser(prog=f"kalman_ros {argv[0]}", description=module.__doc__)
        module.add_arguments(command)
        return int(module.run(command.parse_args(argv[1:])))
    parser = _Parser(prog="kalman_ros", description="Robot state estimation and control for ROS 2.")
    parser.add_argument("--version", action="version", version=f"kalman_ros {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        commands.add_parser(name, help=summary)
    parser.parse_args(argv)
    raise InputError("give a command: " + ", ".join(_COMMANDS))


def _refuse(message: str) -> int:
    print("kalman_ros: error:", " ".join(message.splitlines()), file=sys.stderr)
    return _BAD_INPUT
