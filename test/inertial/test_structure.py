"""The rules that make the filter safe to change: sensors only propose, and rewinds are safe."""

import ast
import collections
import enum
from pathlib import Path

import numpy as np
from drives import FIX, WHEELS, altered, deliver, drive, pipeline_for

import kalman_ros.inertial
from kalman_ros.inertial.arbiter import Hypothesis
from kalman_ros.inertial.ekf import Rewindable, Track

PACKAGE = Path(kalman_ros.inertial.__file__).parent
TREES = {str(p.relative_to(PACKAGE)): ast.parse(p.read_text()) for p in PACKAGE.rglob("*.py")}


def test_no_sensor_changes_the_estimate():
    changes = {"advance", "fade", "inflate", "inflate_along", "widen", "reset", "turn", "reframe"}
    changes |= {"tilt", "clear"}
    assert changes <= set(vars(Track))
    changes |= {"judge", "fuse", "take", "enlarge", "relocate", "set_walk", "lose_bearings"}
    assert changes <= {*vars(Track), *dir(Hypothesis)}
    for name, tree in TREES.items():
        for node in (
            ast.walk(tree) if name.startswith(("channels", "inputs", "imu", "learning")) else ()
        ):
            if isinstance(node, ast.Attribute):
                shared = ast.unparse(node.value).endswith(
                    ("leader", "track", "hypothesis", "arbiter")
                )
                written = node.attr in changes or isinstance(node.ctx, ast.Store)
                assert not (shared and written), (name, node.lineno)
            elif isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store):
                assert not ast.unparse(node.value).endswith((".x", ".P", ".aux")), name


def contents(value):
    """Return all that a saved value holds, down to the objects that are saved by themselves."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, dict):  # `mounts` is a cache, and `_rows` scratch space
        kept = {k: v for k, v in value.items() if k not in ("mounts", "_rows", "register")}
        if "earlier" in kept:  # Each was saved as the leader, at its own time.
            kept["earlier"] = [(count, h.track.x) for count, h in kept["earlier"]]
        return {k: contents(v) for k, v in kept.items() if k not in ("_log", "_latest")}
    if isinstance(value, list | tuple | set | collections.deque):
        return [contents(item) for item in value]
    ours = type(value).__module__.startswith("kalman_ros.inertial")
    if (
        ours
        and hasattr(value, "__dict__")
        and not callable(value)
        and not isinstance(value, Rewindable | enum.Enum)
    ):
        return contents(vars(value))
    return repr(value)


def test_a_saved_state_is_not_changed_by_what_runs_after_it():
    source = drive(duration=40.0)
    faulty = altered(source, FIX, lambda m: setattr(m, "latitude", m.latitude + 4e-4), 14.0)
    faulty = altered(faulty, WHEELS, lambda m: setattr(m.twist.twist.linear, "x", 0.0), 22.0, 30.0)
    pipeline, saved = pipeline_for(), []
    for index, delivery in enumerate(d for d in faulty if not 1032.0 < d.arrival < 1036.0):
        deliver(pipeline, delivery)
        pipeline.estimate(delivery.arrival)
        if index % 197 == 0:
            snapshot = pipeline._filter.snapshot()
            saved.append((snapshot, contents(snapshot)))
    for snapshot, before in saved:
        assert contents(snapshot) == before
    for snapshot, before in saved:
        pipeline._filter.restore(snapshot)
        assert contents(pipeline._filter.snapshot()) == before
