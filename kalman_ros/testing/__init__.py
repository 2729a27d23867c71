"""Pytest fixtures for tests of running nodes, under ``launch_pytest`` where that is installed.

A test file names this module in ``pytest_plugins``. PYTEST_DONT_REWRITE lets it import it too.
"""

import functools
import importlib.util
from collections.abc import Callable, Iterator
from typing import Any

import pytest

from kalman_ros.nodes import private_domain
from kalman_ros.testing._processes import Process
from kalman_ros.testing._session import Session

__all__ = ["Process", "Session", "ros", "ros_domain", "scenario"]

HAS_LAUNCH = importlib.util.find_spec("launch_pytest") is not None
launch_service_description: Any = None

if HAS_LAUNCH:
    import launch
    import launch_pytest

    @launch_pytest.fixture(shutdown_when_idle=False)
    def launch_service_description() -> Any:
        """Start empty: a scenario includes launch files once it is listening."""
        return launch.LaunchDescription([launch_pytest.actions.ReadyToTest()])


@pytest.fixture(scope="session")
def ros_domain() -> Iterator[int]:
    """Keep ROS on loopback and in a domain of its own, so that no test moves a real robot."""
    with private_domain() as domain:
        yield domain


@pytest.fixture
def ros(request: pytest.FixtureRequest, ros_domain: int) -> Iterator[Session]:
    """Give a `scenario` its `Session`."""
    with Session._of_test(request) as session:
        yield session


def scenario(test: Callable[..., None]) -> Callable[..., None]:
    """Mark a test that starts nodes through the fixture `ros`.

    Afterwards every node gets Ctrl-C, and must end with status 0 and no traceback.
    """

    @functools.wraps(test)
    def run(*instance: Any, ros: Session, **fixtures: Any) -> None:
        try:
            test(*instance, ros=ros, **fixtures)
        finally:
            unclean = ros._stop_all()
        if unclean:
            pytest.fail(f"did not end cleanly on Ctrl-C: {', '.join(unclean)}")

    return pytest.mark.launch(fixture=launch_service_description)(run) if HAS_LAUNCH else run
