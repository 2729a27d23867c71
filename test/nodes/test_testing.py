"""The fixtures that users get, and the example that they copy."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples/launch_test/test_balancer.py"))
(test_the_example,) = (test for name, test in EXAMPLE.items() if name.startswith("test_"))

USERS_TESTS = """
import os, sys
from kalman_ros.testing import scenario

pytest_plugins = ["kalman_ros.testing"]
CRASHES_ON_CTRL_C = "import signal as s; s.signal(2, lambda *_: 1 / 0); print('ready'); s.pause()"

@scenario
def test_isolated(ros):
    shown = ros.run("env", ["printenv", "ROS_DOMAIN_ID", "ROS_AUTOMATIC_DISCOVERY_RANGE"])
    assert ros.exit_status(ros.process("env")) == 0
    domain, reach = ros.wait(lambda: shown.output.split()[1:] and shown.output.split())
    assert (domain != os.environ["ROBOTS_DOMAIN"], reach) == (True, "LOCALHOST")

@scenario
def test_unclean(ros):
    driver = ros.run("driver", [sys.executable, "-uc", CRASHES_ON_CTRL_C])
    ros.wait(lambda: "ready" in driver.output)
"""


def test_a_users_test_is_isolated_and_fails_if_a_node_ends_badly(tmp_path):
    (tmp_path / "test_mine.py").write_text(USERS_TESTS)
    own = {"PYTHONPATH": os.pathsep.join(sys.path), "ROBOTS_DOMAIN": os.environ["ROS_DOMAIN_ID"]}
    command = [sys.executable, "-m", "pytest", "-p", "no:hypothesispytest"]
    run = subprocess.run(
        command, cwd=tmp_path, env=os.environ | own, capture_output=True, text=True, timeout=120
    )
    assert "1 failed, 1 passed" in run.stdout, run.stdout
    assert "did not end cleanly on Ctrl-C: driver" in run.stdout
