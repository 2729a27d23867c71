"""The fixtures of `kalman_ros.testing`, which here run our launch files even without ``launch``.

@scenario
def test_the_car_moves(ros):
    poses = ros.listen("/sim/odometry/filtered", Odometry)
    ros.launch("car.launch.py", rviz="false")
    ros.wait(lambda: poses and poses[-1].pose.pose.position.x > 1.0)
"""

import sys

import pytest

from harness._plain import nodes_like
from kalman_ros import testing
from kalman_ros.nodes import share_path
from kalman_ros.testing import HAS_LAUNCH, launch_service_description, scenario
from kalman_ros.testing._processes import PlainNodes

__all__ = ["Session", "installed", "launch_service_description", "scenario"]


class Session(testing.Session):
    def launch(self, *where, **arguments):
        """Start one of our launch files, and return its processes by node name."""
        commands = nodes_like(where[-1], **{key: str(value) for key, value in arguments.items()})
        if isinstance(self._nodes, PlainNodes):
            return {name: self.run(name, command) for name, command in commands.items()}
        processes, first = self._nodes.processes, len(self._nodes.processes)
        super().launch("kalman_ros", where[-1], **arguments)
        self.wait(lambda: len(processes) == first + len(commands), "the launch")
        return {process.name: process for process in processes[first:]}


@pytest.fixture
def installed(tmp_path_factory, monkeypatch):
    """Make the code under test the package that ROS finds, as a colcon build would."""
    prefix = tmp_path_factory.mktemp("prefix")
    index = prefix / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    (index / "kalman_ros").touch()
    (prefix / "share/kalman_ros").symlink_to(share_path())
    (prefix / "lib/kalman_ros").mkdir(parents=True)
    for node in ("ekf_node", "fusion_node", "lqg_node", "sim_node"):
        script = prefix / "lib/kalman_ros" / node
        script.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m kalman_ros run {node} "$@"\n')
        script.chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix), prepend=":")


@pytest.fixture
def ros(request):
    """Give a scenario a probe node, on the loopback domain of the test run."""
    if HAS_LAUNCH:
        request.getfixturevalue("installed")
    with Session._of_test(request) as session:
        yield session
