"""Start nodes through launch_pytest's launch service."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest
from ament_index_python.packages import get_package_share_path
from launch import LaunchDescription
from launch.actions import ExecuteProcess, GroupAction, IncludeLaunchDescription
from launch.event_handlers import OnProcessExit, OnProcessIO, OnProcessStart

from kalman_ros.testing._processes import Process


@dataclass(eq=False)
class _Launched:
    name: str
    pid: int
    output: str = ""
    status: int | None = None


class LaunchedNodes:
    """Adds to a launch that is running, and notes what its processes do."""

    def __init__(self, service: Any) -> None:
        self.processes: list[Process] = []
        self._service = service
        self._by_action: dict[Any, _Launched] = {}
        handlers = (
            OnProcessStart(on_start=self._started),
            OnProcessIO(on_stdout=self._printed, on_stderr=self._printed),
            OnProcessExit(on_exit=self._ended),
        )
        for handler in handlers:
            service.context.register_event_handler(handler)

    def start(self, name: str, command: Sequence[str]) -> None:
        """Start a program."""
        self._include(ExecuteProcess(cmd=command, name=name, output="screen"))

    def launch(self, where: Sequence[str | Path], arguments: Mapping[str, str]) -> None:
        """Include a launch file, given as a path or as a package and a name."""
        *package, name = where
        path = get_package_share_path(str(package[0])) / "launch" if package else Path()
        path /= name
        if not path.is_file():
            pytest.fail(f"there is no launch file {path}")
        included = IncludeLaunchDescription(str(path), launch_arguments=arguments.items())
        self._include(GroupAction([included]))

    def _include(self, action: Any) -> None:
        self._service.include_launch_description(LaunchDescription([action]))

    def _process(self, event: Any) -> _Launched:
        """A quick program's output may be reported before its start."""
        if event.action not in self._by_action:
            name = event.process_name.rpartition("-")[0]
            self._by_action[event.action] = _Launched(name, event.pid)
            self.processes.append(self._by_action[event.action])
        return self._by_action[event.action]

    def _started(self, event: Any, _context: Any) -> None:
        self._process(event)

    def _printed(self, event: Any) -> None:
        self._process(event).output += event.text.decode(errors="replace")

    def _ended(self, event: Any, _context: Any) -> None:
        self._process(event).status = event.returncode
