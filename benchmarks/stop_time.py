"""Freeze the filter of a driving rover, and time the safe command on cmd_vel.

Three real nodes run on the wall clock, beside processes that keep every core busy.
Exits with 1 if a stop came later than ``estimate.timeout``.
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, redirect_stdout
from pathlib import Path

from geometry_msgs.msg import PoseStamped, Twist

from kalman_ros.config import load_settings
from kalman_ros.nodes import private_domain, share_path

sys.path.append(str(Path(__file__).parents[1] / "test"))
from harness import Session


def stop_times(ros: Session, count: int) -> list[float]:
    """Return the seconds from each freeze to the arrival of a zero twist."""
    twists = ros.listen("/sim/cmd_vel", Twist)
    filter_pid = ros.launch("rover.launch.py", lock_step="false")["ekf_node"].pid
    goals, goal = ros.publisher("/sim/goal_pose", PoseStamped), PoseStamped()
    goal.pose.position.x = 500.0
    ros.node.create_timer(1.0, lambda: goals.publish(goal))
    times = []
    for _ in range(count):
        ros.wait(lambda: twists and twists[-1].linear.x > 0.3, "the rover to drive")
        due = time.monotonic() + random.random()
        ros.wait(lambda due=due: time.monotonic() > due and twists[-1].linear.x > 0.3)
        os.kill(filter_pid, signal.SIGSTOP)
        try:
            frozen = time.monotonic()
            ros.wait(lambda: twists[-1] == Twist(), "the safe command")
            times.append(time.monotonic() - frozen)
        finally:
            os.kill(filter_pid, signal.SIGCONT)
    return sorted(times)


def main() -> int:
    """Print the times."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--freezes", type=int, default=50, help="how often to freeze the filter")
    cores = os.cpu_count() or 1
    parser.add_argument("--load", type=int, default=2 * cores, help="busy processes")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, private_domain(), ExitStack() as ending:
        ending.enter_context(redirect_stdout(None))
        ros = ending.enter_context(Session(Path(folder)))
        for _ in range(args.load):
            busy = ending.enter_context(subprocess.Popen([sys.executable, "-c", "while 1: pass"]))
            ending.callback(busy.kill)
        times = stop_times(ros, args.freezes)
    must = load_settings("lqg_node", share_path("config", "rover.yaml")).estimate.timeout
    late = sum(seconds > must for seconds in times)
    print(
        f"From a freeze to the safe command, {len(times)} times: {times[len(times) // 2]:.3f} s "
        f"in the median, {times[-1]:.3f} s at most, {late} over the {must:g} s that it must keep"
    )
    return int(late > 0)


if __name__ == "__main__":
    sys.exit(main())
