"""What all nodes share: settings from ROS parameters, the main loop and a clean exit."""

import os
import re
import signal
import threading
from collections.abc import Callable, Collection, Sequence
from contextlib import nullcontext
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from kalman_ros.common import STOP_SIGNALS, InputError, note_stop_signals
from kalman_ros.config import load_node_settings, wants_sim_time
from kalman_ros.nodes._parameters import after, assignments, changed, in_force
from kalman_ros.nodes._transport import without_shared_memory
from kalman_ros.parameters import as_bool

MAX_WAIT = 0.1  # s: Python sees a signal only between two waits
_STOP_PATIENCE = 4.0  # s from a signal to the end, if a node is stuck: launch allows 5


class BaseNode(Node):
    """A node whose ROS parameters are one validated settings object."""

    def __init__(
        self, executable: str, arguments: Sequence[str], *, udp_only: bool = False
    ) -> None:
        with without_shared_memory() if udp_only else nullcontext():
            super().__init__(executable, automatically_declare_parameters_from_overrides=True)
        name, namespace = self.get_name(), self.get_namespace().rstrip("/")
        parameters = {key: p.value for key, p in self.get_parameters_by_prefix("").items()}
        assigned = assignments(arguments, name, f"{namespace}/{name}")
        self.settings = load_node_settings(
            executable,
            parameters,
            after(arguments, "--params-file"),
            assigned=assigned,
            name=name,
            namespace=namespace,
            warn=self.warn,
        )
        general = {"lock_step": False, "config_file": ""} | parameters | assigned
        self.lock_step = as_bool(general["lock_step"], "lock_step")
        path, sim_time = str(general["config_file"] or ""), general["use_sim_time"]
        if path and "use_sim_time" not in self._parameter_overrides:
            sim_time = wants_sim_time(executable, path, name=name, namespace=namespace)
        self.set_parameters([Parameter("use_sim_time", value=as_bool(sim_time, "use_sim_time"))])
        self._showing = False
        self._tunable: Collection[str] = ()
        self.add_on_set_parameters_callback(self._on_set)
        self.show_parameter("config_file", path, "A parameter file, read at start.")
        self.show_parameter("lock_step", self.lock_step, "Take turns with the simulator.")
        for key, value, doc in in_force(self.settings):
            self.show_parameter(key, value, doc)
        self.allow_tuning(())
        self.running = True
        """Set it to False to end the process with status 0."""
        self._dispatcher = SingleThreadedExecutor()
        self._dispatcher.add_node(self)

    def now(self) -> float:
        """Return the time on the node's clock, in seconds."""
        return self.get_clock().now().nanoseconds / 1e9

    def warn(self, text: str) -> None:
        """Log a warning."""
        self.get_logger().warning(text)

    def show_parameter(self, name: str, value: Any, doc: str = "") -> None:
        """Have ``ros2 param`` show a value that is in force. None shows as not set."""
        if self.has_parameter(name):
            before = self.describe_parameter(name)
            doc, before.read_only = doc or before.description, False
            self.undeclare_parameter(name)
        about = ParameterDescriptor(description=doc, dynamic_typing=value is None, read_only=True)
        self._showing = True
        self.declare_parameter(name, value, about, ignore_override=True)
        self._showing = False

    def allow_tuning(self, names: Collection[str]) -> None:
        """Let ``ros2 param set`` pass these to `retune`. The others are read-only."""
        self._tunable = names
        for name in self.get_parameters_by_prefix(""):
            about = self.describe_parameter(name)  # rclpy's own record
            about.read_only = name not in names
            about.dynamic_typing |= name in names  # a matrix is a number, a list or a text

    def retune(self, settings: Any) -> None:
        """Go on with other settings, or raise `InputError`."""
        raise NotImplementedError

    def step(self) -> None:
        """Do the next piece of work, waiting at most `MAX_WAIT` for it."""
        self.dispatch(MAX_WAIT)

    def dispatch(self, timeout: float) -> None:
        """Run one callback, if one is ready within ``timeout`` seconds."""
        self._dispatcher.spin_once(timeout)

    def close(self) -> None:
        """Do what must be done at exit. Publishers still work."""

    def _on_set(self, parameters: Sequence[Any]) -> SetParametersResult:
        changes = {parameter.name: parameter.value for parameter in parameters}
        if self._showing or not changes:
            return SetParametersResult(successful=True)
        try:
            if fixed := [name for name in changes if name not in self._tunable]:
                raise InputError(f"{fixed[0]} is read at start: restart the node to change it")
            settings = changed(self.settings, changes)
            self.retune(settings)
        except Exception as error:  # checking calls a user's model, which may raise anything
            self.warn(f"kept {', '.join(changes)} as before: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        self.settings = settings
        self.get_logger().info(f"changed {', '.join(changes)}")
        return SetParametersResult(successful=True)


def run_node(make: Callable[[Sequence[str]], BaseNode], arguments: Sequence[str]) -> int:
    """Run ``make(arguments)`` until a signal or its own end. Return the exit status."""
    last_resort = threading.Timer(_STOP_PATIENCE, os._exit, [1])
    last_resort.daemon = True
    signals = note_stop_signals(last_resort.start)
    _init(arguments)
    try:
        node = make(arguments)
        try:
            while node.running and not signals:
                node.step()
        finally:
            node.close()
            node.destroy_node()
    finally:
        rclpy.shutdown()
        last_resort.cancel()
        for number in STOP_SIGNALS:  # Ctrl-C comes twice: from the terminal, and from launch.
            signal.signal(number, signal.SIG_IGN)
    return 0


def _init(arguments: Sequence[str]) -> None:
    # rclpy's own handlers would shut the context down before a node could say its last word.
    try:
        rclpy.init(args=["node", *arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        reason = " ".join(re.sub(r", at \S+:\d+", "", str(error)).split())
        if "params file" in reason:
            reason += " (`-p config_file:=FILE` reads forms that ROS refuses, such as nested lists)"
        raise InputError(f"ROS could not start: {reason}") from None
