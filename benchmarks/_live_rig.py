"""Feed a node over DDS and watch it, cheaply enough not to disturb what is measured."""

import itertools
import os
import signal
import struct
import subprocess
import time
from collections import Counter, defaultdict
from contextlib import contextmanager
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import NavSatFix
from tf2_msgs.msg import TFMessage

from kalman_ros.nodes._message_types import message_class
from kalman_ros.nodes._queues import DEPTH, Queue, drain
from kalman_ros.nodes.simulating._messages import as_ros
from kalman_ros.pipeline.cdr import split_time
from kalman_ros.simulation._drive import simulate

LAP = 40.0  # s: the figure of eight repeats
OUTPUTS = {
    "odometry/filtered": Odometry,
    "odometry/local": Odometry,
    "gps/filtered": NavSatFix,
    "/tf": TFMessage,
    "/diagnostics": DiagnosticArray,
}
_STAMP = struct.Struct("<4xiI")


def stamp(data):
    """Return the stamp of a serialised message."""
    seconds, nanoseconds = _STAMP.unpack_from(data)
    return seconds + nanoseconds * 1e-9


def restamped(data, when):
    """Return a serialised message with another stamp."""
    return data[:4] + struct.pack("<iI", *split_time(when)) + data[_STAMP.size :]


def simulated_lap(sensors):
    """Return one lap as (arrival, stamp, topic, type, bytes), and the drive with its truth."""
    drive, lap = simulate(duration=LAP, sensors=sensors, start=0.0), []
    for arrival, topic, type_name, plain in drive:
        if topic != "/tf_static":
            data = serialize_message(as_ros(message_class(type_name), plain))
            if stamp(data) < LAP:
                lap.append(
                    (arrival % LAP, stamp(data) - arrival // LAP * LAP, topic, type_name, data)
                )
    return sorted(lap), drive


def laps(lap):
    """Repeat a lap without end."""
    for start in itertools.count(0.0, LAP):
        for arrival, taken, *rest in lap:
            yield arrival + start, taken + start, *rest


class Process:
    """A running node."""

    def __init__(self, pid):
        self._folder = Path("/proc", str(pid))

    def cpu(self):
        """Return the CPU seconds of all its threads so far."""
        fields = (self._folder / "stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def memory(self, key="VmRSS"):
        """Return its resident memory in MB; with "VmHWM", the most that it has had."""
        lines = (self._folder / "status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(key)) * 1024e-6


@contextmanager
def started(command, **environment):
    """Run a command for the length of a block."""
    process = subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.PIPE)
    try:
        yield Process(process.pid)
    finally:
        process.send_signal(signal.SIGINT)
        try:
            log = process.communicate(timeout=20.0)[1].decode()
        finally:
            process.kill()
        if process.returncode or "Traceback" in log:
            raise SystemExit(f"{command} failed:\n{log}")


class Rig:
    """Publishes sensors, and keeps each output as (time of receipt, bytes) in ``outputs``."""

    def __init__(self, messages=(), outputs=OUTPUTS):
        self.node = rclpy.create_node("rig", start_parameter_services=False)
        self._publishers = {
            topic: self.node.create_publisher(message_class(type_name), topic, DEPTH)
            for topic, type_name in {message[2:4] for message in messages}
        }
        self._clock = self.node.create_publisher(Clock, "/clock", 10)
        self.outputs = defaultdict(list)
        self.sent = defaultdict(list)
        self._queues = [
            Queue(self.node, kind, topic, self._keeper(topic), DEPTH)
            for topic, kind in outputs.items()
        ]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.node.destroy_node()

    def wait(self, condition, timeout=60.0):
        """Collect outputs until a condition holds."""
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                raise SystemExit("the node did not answer")
            time.sleep(0.02)
            self.collect()

    def connect(self):
        """Wait until a node reads every sensor, and has had a second to find the publishers."""
        self.wait(lambda: all(p.get_subscription_count() for p in self._publishers.values()))
        self.wait(lambda: len(self.outputs["/diagnostics"]) >= 2)

    def play(self, messages, epoch, until):
        """Send messages in real time, their times counted from ``epoch``, until ``until(t)``."""
        collected = 0.0
        for arrival, taken, topic, _, data in messages:
            if (ahead := epoch + arrival - time.time()) > 0.0:
                time.sleep(ahead)
            self.sent[topic].append(time.time())
            self._publishers[topic].publish(restamped(data, epoch + taken))
            if arrival - collected >= 0.05:
                collected = arrival
                self.collect()
                if until(arrival):
                    return

    def race(self, messages, epoch, until):
        """Send messages on ``/clock`` as fast as the node answers, up to the time ``until``."""
        ticked, estimates = 0.0, self.outputs["odometry/filtered"]
        for arrival, taken, topic, _, data in messages:
            self._publishers[topic].publish(restamped(data, epoch + taken))
            if arrival - ticked >= 0.02:
                ticked = arrival
                self._clock.publish(restamped(b"\0\1\0\0", epoch + arrival))
                self.collect()
                if not estimates:  # Unchecked, the rig would overflow the queues, and lose ticks.
                    time.sleep(0.02)
                while estimates and stamp(estimates[-1][1]) < epoch + arrival - 0.5:
                    time.sleep(0.001)
                    self.collect()
                for kept in self.outputs.values():
                    del kept[:-1]
                if arrival >= until:
                    return

    def collect(self):
        """Take the outputs that have come."""
        for arrival, data, keep in drain(self._queues):
            keep(data, arrival)

    def statuses(self):
        """Return the values of the latest diagnostics, by the status's short name."""
        if not self.outputs["/diagnostics"]:
            return {}
        message = deserialize_message(self.outputs["/diagnostics"][-1][1], DiagnosticArray)
        return {
            status.name.rpartition(": ")[2]: {entry.key: entry.value for entry in status.values}
            for status in message.status
        }

    def lost(self):
        """Return how many messages the node did not get, or dropped as too many or too late."""
        count = len(self.outputs["/diagnostics"])
        self.wait(lambda: len(self.outputs["/diagnostics"]) > count + 1)
        lost = Counter({topic: len(times) for topic, times in self.sent.items()})
        for values in self.statuses().values():
            if "topic" in values:
                dropped = (values.get(f"skipped: too {x}", 0) for x in ("late", "many messages"))
                lost[values["topic"][1:]] -= int(values["received"]) - sum(map(int, dropped))
        return sum(lost.values())

    def _keeper(self, topic):
        return lambda data, arrival: self.outputs[topic].append((arrival, data))
