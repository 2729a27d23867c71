"""Write a scenario once, and run it under launch_pytest or on plain processes.

    @scenario
    def test_the_car_moves(ros):
        poses = ros.listen("/sim/odometry/filtered", Odometry)
        ros.launch("car.launch.py", rviz="false")
        ros.wait(lambda: poses and poses[-1].pose.pose.position.x > 1.0)

Afterwards every node gets Ctrl-C, and must end with status 0 and no traceback.
"""

import functools
import importlib.util

import pytest

from harness._session import Session

__all__ = ["Session", "launch_service_description", "scenario"]

if importlib.util.find_spec("launch_pytest"):
    import launch
    import launch_pytest

    from harness._launched import LaunchedNodes

    @launch_pytest.fixture(shutdown_when_idle=False)
    def launch_service_description():
        """Start empty: a scenario includes launch files once it is listening."""
        return launch.LaunchDescription([launch_pytest.actions.ReadyToTest()])

    _mark = pytest.mark.launch(fixture=launch_service_description)

    def _nodes(request):
        return LaunchedNodes(request.getfixturevalue("launch_service"))

else:
    from harness._plain import PlainNodes

    launch_service_description = None

    def _mark(test):
        return test

    def _nodes(request):
        return PlainNodes(request.getfixturevalue("tmp_path"))


@pytest.fixture
def ros(request):
    """Give a scenario a probe node, on the loopback domain of the test run."""
    session = Session(_nodes(request))
    yield session
    session.close()


def scenario(test):
    """Mark a test that starts nodes through the fixture ``ros``."""

    @functools.wraps(test)
    def run(*, ros, **fixtures):
        try:
            test(ros=ros, **fixtures)
        finally:
            unclean = ros.stop_all()
        assert not unclean

    return _mark(run)
