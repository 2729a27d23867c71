"""Measure a live ekf_node over DDS on loopback: CPU, latency, memory, start-up, a real drive."""

import argparse
import contextlib
import csv
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rclpy
from _bars import judge
from _live_rig import LAP, Rig, laps, simulated_lap, stamp, started
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState, NavSatFix

from kalman_ros.nodes import node_command, private_domain, share_path, simulation_nodes
from kalman_ros.sensors import MapFrame
from kalman_ros.simulation._sensor_settings import DATUM, Gps, Imu, Wheels

HERE = Path(__file__).absolute().parent
DRIVE = HERE.parents[1] / "shared" / "drives" / "comma_highway"
EKF = node_command("ekf_node", {"datum": list(DATUM)})
IDLE = [sys.executable, str(HERE / "_idle_node.py")]
BUSY = [
    sys.executable,
    "-c",
    "import os, signal; signal.signal(2, lambda *_: os._exit(0))\nwhile 1: 0",
]
NUMPY = {"KALMAN_ROS_NUMBA": "0"}
FREQUENCY = 50.0  # Hz
REPEATS, WARM_UP, WINDOW = 3, 4.0, 8.0  # runs of each node; s before and s during a measurement
TRANSIT = 1e-3  # s: an estimate stamped this long after a message was sent includes it

bars = {}  # each figure over its limit


def report(what, value, unit="", most=None, aim=None):
    """Print one figure, and note it if it is over its limit."""
    limits = [f"{word} {n:g}" for word, n in (("at most", most), ("aim", aim)) if n is not None]
    if most is not None and not value <= most:
        bars[what] = value / most if most else math.inf
    print(f"{what:<58}{value:>9.3g} {unit:<4} {', '.join(limits)}".rstrip(), flush=True)


def report_latency(what, seconds):
    """Print the median and the 99th percentile."""
    for name, percent in (("median", 50), ("99th percentile", 99)):
        report(f"{what}, {name}", 1e3 * np.percentile(seconds, percent), "ms")


def load(imu_rate=100.0, gps_latency=0.1):
    """Return a lap with IMU, wheels and GPS, and its truth."""
    gps = Gps(frame="base_link", latency=gps_latency)
    return simulated_lap([Imu(rate=imu_rate, frame="base_link"), Wheels(rate=50.0), gps])


def is_compiled(rig):
    """Return whether the node has switched to compiled code."""
    return rig.statuses().get("filter", {}).get("compiled") == "True"


def warm_the_cache():
    """Let a node compile, so that no measurement shares the machine with a compiler."""
    with Rig() as rig, started(EKF):
        rig.wait(lambda: is_compiled(rig), timeout=300.0)


def run_steadily(command, lap, drive, window, environment):
    """Return a node's share of one core, and the rig, having checked the node's outputs."""
    with Rig(lap) as rig, started(command, **environment) as node:
        rig.connect()
        messages, epoch = laps(lap), time.time()
        rig.play(messages, epoch, lambda t: t >= WARM_UP)
        began, used = time.time(), node.cpu()
        rig.play(messages, epoch, lambda t: t >= WARM_UP + window)
        ended, used = time.time(), node.cpu() - used
        last = deserialize_message(rig.outputs["odometry/filtered"][-1][1], Odometry)
        lost = rig.lost() if command is EKF else 0
    for topic in ("odometry/filtered", "odometry/local", "gps/filtered", "/tf"):
        rate = sum(began <= at < ended for at, _ in rig.outputs[topic]) / (ended - began)
        if rate < 0.95 * FREQUENCY:
            bars[f"the rate of {topic}"] = 0.95 * FREQUENCY / max(rate, 1.0)
    if command is EKF:
        truth, found = drive.truth((ended - epoch) % LAP).position, last.pose.pose.position
        if not np.hypot(found.x - truth[0], found.y - truth[1]) < 3.0:
            bars["an estimate near the truth"] = math.inf
    return used / (ended - began), lost, rig


def with_lying_wheels(lap):
    """Return a lap whose wheels read 2 m/s too much half of the time."""
    random, lies = np.random.default_rng(0), []
    for arrival, taken, topic, kind, data in lap:
        if topic == "wheel/odom" and taken % 4.0 > 2.0:
            message = deserialize_message(data, Odometry)
            message.twist.twist.linear.x += 2.0 + random.normal(0.0, 0.1)
            data = serialize_message(message)
        lies.append((arrival, taken, topic, kind, data))
    return lies


def cpu():
    """IMU at 100 Hz, wheels at 50 Hz and GPS at 5 Hz, with a subscriber on each output."""
    lap, drive = load()
    nodes = {"idle rclpy node": (IDLE, {}), "ekf_node": (EKF, {}), "without Numba": (EKF, NUMPY)}
    nodes["with no filter"] = ([*IDLE, "--batched"], {})
    shares = {name: [] for name in nodes}
    for _ in range(REPEATS):
        for name, (command, environment) in nodes.items():
            shares[name].append(run_steadily(command, lap, drive, WINDOW, environment)[0])
    idle, compiled, plain, least = medians = list(map(statistics.median, shares.values()))
    for name, share in zip(nodes, medians, strict=True):
        report(f"CPU, {name}", 100.0 * share, "%")
    report("CPU of ekf_node over the idle node's", compiled / idle, most=0.33, aim=0.22)
    report("The same without Numba", plain / idle)
    report("The same with no filter", least / idle)
    share, _, rig = run_steadily(EKF, with_lying_wheels(lap), drive, 3.0 * WINDOW, {})
    report("The same while rival hypotheses run", share / idle, most=0.7, aim=0.4)
    gaps = np.diff([at for at, _ in rig.outputs["odometry/filtered"]])[int(FREQUENCY * WARM_UP) :]
    report("The longest gap between estimates then", 1e3 * gaps.max(), "ms", most=4e3 / FREQUENCY)


def fast_imu():
    """IMU at 1 kHz, with GPS 0.3 s late."""
    share, lost, rig = run_steadily(EKF, *load(1000.0, 0.3), 20.0, {})
    report("IMU at 1 kHz: CPU", 100.0 * share, "%")
    report(f"IMU at 1 kHz: messages lost of {sum(map(len, rig.sent.values()))}", lost, most=0)
    sent = np.array(rig.sent["imu/data"][int(1000 * WARM_UP) :])
    receipts, stamps = np.array([(at, stamp(d)) for at, d in rig.outputs["odometry/filtered"]]).T
    report_latency("Sensor to estimate", receipts[np.searchsorted(stamps, sent + TRANSIT)] - sent)


def flood():
    """IMU at 5 kHz to ekf_node and the idle node at once, with a busy process on each core."""
    steady, drive = load()
    lap = sorted(  # Simulating every sample would take longer than the measurement.
        (arrival + late, taken + late, topic, *rest)
        for arrival, taken, topic, *rest in steady
        for late in (np.arange(50) / 5000.0 if topic == "imu/data" else np.zeros(1)).tolist()
    )
    outputs = {"odometry/filtered": Odometry, "idle": Odometry, "/diagnostics": DiagnosticArray}
    idle = [*IDLE, "--ros-args", "-r", "odometry/filtered:=idle", "-r", "/tf:=idle_tf"]
    idle += ["-r", "/diagnostics:=idle_diagnostics"]
    for name, environment in ("", {}), (" without Numba", NUMPY):
        with Rig(lap, outputs) as rig, contextlib.ExitStack() as stack:
            stack.enter_context(started(EKF, **environment))
            stack.enter_context(started(idle))
            rig.connect()
            rig.wait(lambda: rig.outputs["idle"])
            if environment != NUMPY:
                rig.wait(lambda: is_compiled(rig))
            for _ in os.sched_getaffinity(0):
                stack.enter_context(started(BUSY))
            epoch = time.time()
            # The rig is short of time too. What it cannot send while it is fresh, it leaves out.
            fresh = (m for m in laps(lap) if epoch + m[0] > time.time() - 0.2)
            rig.play(fresh, epoch, lambda t: t >= WARM_UP + WINDOW)
            ended = time.time()
        report(f"Flood{name}: the IMU's rate", len(rig.sent["imu/data"]) / (ended - epoch), "Hz")
        ours, theirs = (
            np.diff(
                [*(at for at, _ in rig.outputs[topic] if epoch + 1.0 < at < ended), ended]
            ).max()
            for topic in ("odometry/filtered", "idle")
        )
        last = rig.outputs["odometry/filtered"][-1][1]
        found = deserialize_message(last, Odometry).pose.pose.position
        truth = drive.truth((stamp(last) - epoch) % LAP).position
        report(
            f"Flood{name}: the last error", np.hypot(found.x - truth[0], found.y - truth[1]), "m"
        )
        report(f"Flood{name}: the idle node's longest gap", 1e3 * theirs, "ms")
        report(f"Flood{name}: ours beyond that", 1e3 * (ours - theirs), "ms", most=3e3 / FREQUENCY)


def command_latency():
    """The car's three nodes on the wall clock: from each estimate to the command that follows."""
    outputs = {"/sim/odometry/filtered": Odometry, "/sim/command": JointState}
    with Rig(outputs=outputs) as rig, contextlib.ExitStack() as stack:
        for node in simulation_nodes(share_path("config", "car.yaml"), lock_step=False).items():
            stack.enter_context(started(node_command(*node, namespace="sim")))
        rig.wait(lambda: len(rig.outputs["/sim/command"]) >= FREQUENCY * (WARM_UP + 20.0))
    # A command's stamp precedes its receipt, and the estimate's is when the filter woke.
    estimates = np.array([(at, stamp(d)) for at, d in rig.outputs["/sim/odometry/filtered"]])
    commands = np.array([(at, stamp(d)) for at, d in rig.outputs["/sim/command"]])
    commands = commands[int(FREQUENCY * WARM_UP) :]
    causes = np.searchsorted(estimates[:, 1], commands[:, 1]) - 1
    report_latency("Estimate to command", commands[:, 0] - estimates[causes, 0])


def memory():
    """One minute and ten minutes of driving, on simulated time."""
    lap, _ = load()
    command = node_command("ekf_node", {"use_sim_time": True})
    with Rig(lap) as rig, started(command) as node:
        rig.connect()
        rig.wait(lambda: is_compiled(rig))
        messages = laps(lap)
        rig.race(messages, 1000.0, 60.0)
        short = node.memory()
        rig.race(messages, 1000.0, 600.0)
        report("Memory after 1 minute", short, "MB")
        report("Of which not mapped from libraries' files", node.memory("RssAnon"), "MB")
        report("Memory gained by 10 minutes", node.memory() - short, "MB", most=5)
        report("Memory at its peak", node.memory("VmHWM"), "MB", most=217, aim=120)


def start_up():
    """From the start of the process to its first estimate, with nothing compiled."""
    lap, _ = load()
    waits, gaps = [], []
    for _ in range(REPEATS):
        with Rig(lap) as rig, tempfile.TemporaryDirectory() as cache:
            epoch = time.time()
            with started(EKF, XDG_CACHE_HOME=cache):
                rig.play(laps(lap), epoch, lambda t: t >= 8.0)
        receipts = [at for at, _ in rig.outputs["odometry/filtered"]]
        waits.append(receipts[0] - epoch)
        gaps.append(np.diff(receipts).max())
    report("First estimate, cold cache", statistics.median(waits), "s", most=3)
    report("Longest gap between estimates while compiling", 1e3 * statistics.median(gaps), "ms")


def real_drive():
    """A recording in real time, with no parameters, against its reference and against replay."""
    if not DRIVE.is_dir():
        print(f"Skipped the real drive: there is no {DRIVE}")
        return
    from rosbags.rosbag2 import Reader

    with Reader(DRIVE / "drive") as reader:
        first = reader.start_time * 1e-9
        messages = [
            (at * 1e-9 - first, stamp(data) - first, source.topic[1:], source.msgtype, bytes(data))
            for source, at, data in reader.messages()
        ]
    with Rig(messages) as rig, started(node_command("ekf_node")):
        rig.connect()
        epoch = time.time()
        rig.play(messages, epoch, lambda _: False)
    fixes = [(d, deserialize_message(d, NavSatFix)) for _, d in rig.outputs["gps/filtered"]]
    live = np.array([(stamp(d) - epoch + first, m.latitude, m.longitude) for d, m in fixes])
    with tempfile.TemporaryDirectory() as folder:
        replay = [sys.executable, "-m", "kalman_ros", "replay", DRIVE / "drive"]
        subprocess.run([*replay, "--output", f"{folder}/est.csv"], check=True, capture_output=True)
        replayed = read_track(Path(folder, "est.csv"))
    report("Real drive: output rate", (len(live) - 1) / (live[-1, 0] - live[0, 0]), "Hz")
    reference = read_track(DRIVE / "reference.csv")
    report("Real drive: RMS from the reference", distance(live, reference), "m", most=2)
    report("Real drive: RMS from replay", distance(live, replayed), "m", most=0.2)


def read_track(path):
    """Return a CSV file's rows of time, latitude and longitude."""
    with path.open() as file:
        rows = [(row["t"], row["latitude"], row["longitude"]) for row in csv.DictReader(file)]
    return np.array([row for row in rows if all(row)], dtype=float)


def distance(track, other):
    """Return the horizontal RMS distance of a track, interpolated to the rows of another."""
    other = other[(track[0, 0] <= other[:, 0]) & (other[:, 0] <= track[-1, 0])]
    ours = [np.interp(other[:, 0], track[:, 0], track[:, column]) for column in (1, 2)]
    plane = MapFrame(*other[0, 1:])
    errors = np.subtract(plane.to_map(*ours)[:2], plane.to_map(other[:, 1], other[:, 2])[:2])
    return np.sqrt(np.mean(np.sum(errors**2, axis=0)))


def main():
    """Run the measurements. The exit status is 1 if a limit is missed."""
    measurements = (cpu, fast_imu, flood, command_latency, memory, start_up, real_drive)
    parts = {measurement.__name__: measurement for measurement in measurements}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    names = parser.parse_args().only
    with private_domain():
        rclpy.init()
        warm_the_cache()
        for name in names:
            parts[name]()
        rclpy.shutdown()
    return judge(bars)


if __name__ == "__main__":
    sys.exit(main())
