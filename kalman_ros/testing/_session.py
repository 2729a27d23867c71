"""What a scenario works with: its nodes, and a probe that talks to them over DDS."""

import contextlib
import os
import signal
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import pytest
import rclpy
from rclpy.executors import SingleThreadedExecutor

from kalman_ros.nodes import node_command
from kalman_ros.testing._processes import PlainNodes, Process

T = TypeVar("T")

_PATIENCE = 30.0  # s: only a failing test waits so long
_DEPTH = 5000  # messages, which a test takes only while it waits


class Session:
    """Starts nodes, and talks to them through a node of its own, ``node``.

    Args:
        folder: For the logs of the processes.
        launch_service: The launch that is to start them, if there is one.
    """

    def __init__(self, folder: Path, launch_service: Any = None) -> None:
        self._nodes: Any = PlainNodes(folder)
        if launch_service is not None:
            from kalman_ros.testing._launched import LaunchedNodes

            self._nodes = LaunchedNodes(launch_service)
        self._context = rclpy.Context()
        self._context.init()
        self.node = rclpy.create_node(
            "probe", context=self._context, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._excused: list[Process] = []

    @classmethod
    def _of_test(cls, request: pytest.FixtureRequest) -> "Session":
        is_launched = request.node.get_closest_marker("launch") is not None
        service = request.getfixturevalue("launch_service") if is_launched else None
        return cls(request.getfixturevalue("tmp_path"), service)

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        if any(process.status is None for process in self._nodes.processes):
            self._stop_all()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    def launch(self, *where: str | Path, **arguments: Any) -> Any:
        """Start a launch file, named as for ``ros2 launch``: a path, or a package and a file."""
        self._nodes.launch(where, {name: str(value) for name, value in arguments.items()})

    def start(
        self, executable: str, parameters: Mapping[str, Any] | None = None, **options: Any
    ) -> Process:
        """Start a node of kalman_ros. It may get a ``name``, ``namespace`` and ``remappings``."""
        command = node_command(executable, parameters, **options)
        return self.run(options.get("name") or executable, command)

    def run(self, name: str, command: Sequence[str]) -> Process:
        """Start any program."""
        first = len(self._nodes.processes)
        self._nodes.start(name, command)
        return self._newest(name, first)

    def process(self, name: str) -> Process:
        """Return the newest process of this name, once there is one."""
        return self._newest(name, 0)

    def listen(self, topic: str, message_type: type, qos: Any = _DEPTH, raw: bool = False) -> list:
        """Return a list to which the topic's messages are appended during each `wait`."""
        messages: list[Any] = []
        self.node.create_subscription(
            message_type, topic, lambda m: messages.append(m), qos, raw=raw
        )
        return messages

    def publisher(
        self, topic: str, message_type: type, qos: Any = _DEPTH, subscribers: int = 1
    ) -> Any:
        """Return a publisher, once so many subscribers have found it."""
        publisher = self.node.create_publisher(message_type, topic, qos)
        self.wait(lambda: publisher.get_subscription_count() >= subscribers, f"a reader of {topic}")
        return publisher

    def call(self, service: str, service_type: Any, request: Any = None) -> Any:
        """Call a service and return its response."""
        client = self.node.create_client(service_type, service)
        self.wait(client.service_is_ready, service)
        response = client.call_async(request or service_type.Request())
        self.wait(response.done, f"the response of {service}")
        return response.result()

    def spin(self, timeout: float = 0.0) -> None:
        """Take one message, if one comes within ``timeout`` seconds."""
        self._executor.spin_once(timeout)

    def wait(
        self, condition: Callable[[], T], what: str = "the condition", timeout: float = _PATIENCE
    ) -> T:
        """Take messages until ``condition()`` holds, and return it. Fail if a node does."""
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            for process in self._nodes.processes:
                if process.status and process not in self._excused:
                    pytest.fail(f"{process.name} failed with status {process.status}")
            if time.monotonic() > deadline:
                pytest.fail(f"waited {timeout} s for {what}")
            self.spin(0.02)
        return result

    def exit_status(self, process: Process, send: int | None = None) -> int | None:
        """Send a signal, if one is given. Wait for the process to end; any status is allowed."""
        self._excused.append(process)
        if send is not None:
            _signal(process, send)
        self.wait(lambda: process.status is not None, f"{process.name} to end")
        return process.status

    def _newest(self, name: str, first: int) -> Process:
        def named() -> list[Process]:
            return [process for process in self._nodes.processes[first:] if process.name == name]

        return self.wait(named, f"{name} to start")[-1]

    def _stop_all(self) -> list[str]:
        """Send Ctrl-C, print all output, and return the nodes that did not end cleanly."""
        processes = self._nodes.processes
        for number, patience in ((signal.SIGINT, 20.0), (signal.SIGKILL, 5.0)):
            for process in processes:
                _signal(process, number)
            deadline = time.monotonic() + patience
            while any(p.status is None for p in processes) and time.monotonic() < deadline:
                time.sleep(0.01)
        for process in processes:
            print(f"--- {process.name}, status {process.status}\n{process.output}")
        return [
            f"{p.name} (status {p.status})"
            for p in processes
            if "Traceback" in p.output or (p.status != 0 and p not in self._excused)
        ]


def _signal(process: Process, number: int) -> None:
    if process.status is None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(process.pid, number)
