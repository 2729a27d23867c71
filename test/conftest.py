import importlib.util
import logging
import os
import sys

import pytest

from kalman_ros.nodes import private_domain

# The matrices are small: BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# package.xml cannot bring these, so under `colcon test` whatever needs one is skipped.
_FROM_PIP = ("backports", "control", "evo", "filterpy", "lz4", "orjson", "rosbags")
# Where python-control is missing, our folder test/control would import in its place.
if not getattr(importlib.util.find_spec("control"), "origin", None):
    sys.modules["control"] = None


@pytest.fixture(scope="session", autouse=True)
def _loopback_only(tmp_path_factory):
    """Keep all ROS traffic on this machine, and ROS's logs out of the home folder."""
    with private_domain(), pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_LOG_DIR", str(tmp_path_factory.mktemp("ros_log")))
        yield


@pytest.fixture
def caplog(caplog, monkeypatch):
    """Undo, for our loggers, that importing ``launch`` stops new ones from propagating."""
    for name in list(logging.root.manager.loggerDict):
        if name.startswith("kalman_ros"):
            monkeypatch.setattr(logging.getLogger(name), "propagate", True)
    monkeypatch.setattr(logging, "_loggerClass", logging.Logger)
    return caplog


def _module(parent, name, **where):
    """Collect a module before launch_testing's plugin can.

    That imports every module outside any report, so one missing package would end the whole run.
    """
    return None if name == "__init__.py" else pytest.Module.from_parent(parent, **where)


if hasattr(pytest, "version_tuple"):

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makemodule(module_path, parent):
        return _module(parent, module_path.name, path=module_path)

else:  # Humble's pytest 6

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makemodule(path, parent):
        return _module(parent, path.basename, fspath=path)


def _skip_if_a_pip_package_is_missing(outcome, error, place):
    missing = (getattr(error, "name", None) or "").partition(".")[0]
    if isinstance(error, ModuleNotFoundError) and missing in _FROM_PIP:
        report = outcome.get_result()
        reason = f"Skipped: {missing} is not installed"
        report.outcome, report.longrepr = "skipped", (str(place), 1, reason)


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    outcome = yield
    failure = getattr(getattr(outcome.get_result(), "call", None), "excinfo", None)
    if failure:
        _skip_if_a_pip_package_is_missing(outcome, failure.value.__cause__, collector.nodeid)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    outcome = yield
    if call.excinfo:
        _skip_if_a_pip_package_is_missing(outcome, call.excinfo.value, item.location[0])
