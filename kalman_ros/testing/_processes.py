"""What a test sees of a process, and processes that need no ``launch``."""

import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Protocol

import pytest


class Process(Protocol):
    """A program that a test has started."""

    @property
    def name(self) -> str:
        """The node's name, or else its executable's."""

    @property
    def pid(self) -> int:
        """The id of the process."""

    @property
    def output(self) -> str:
        """All that it has printed so far."""

    @property
    def status(self) -> int | None:
        """Its exit status, or None while it runs."""


class _Plain:
    def __init__(self, name: str, command: Sequence[str], log: Path) -> None:
        self.name, self._log = name, log
        with log.open("wb") as file:
            self._process = subprocess.Popen(command, stdout=file, stderr=file)
        self.pid = self._process.pid

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace")

    @property
    def status(self) -> int | None:
        return self._process.poll()


class PlainNodes:
    """Starts nodes as child processes, with their logs in a folder."""

    def __init__(self, folder: Path) -> None:
        self.processes: list[Process] = []
        self._folder = folder

    def start(self, name: str, command: Sequence[str]) -> None:
        """Start a program."""
        self.processes.append(_Plain(name, command, self._folder / f"{len(self.processes)}.log"))

    def launch(self, where: Sequence[str | Path], arguments: Mapping[str, str]) -> None:
        """Skip the test."""
        pytest.skip(f"{where[-1]} needs launch_pytest: apt install ros-$ROS_DISTRO-launch-pytest")
