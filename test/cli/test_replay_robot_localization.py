"""robot_localization's own regression bags and files end where that project expects."""

import csv
import math
from pathlib import Path

import pytest
import yaml

from kalman_ros.cli import main

THEIRS = Path(__file__).parents[3] / "shared" / "drives" / "robot_localization"
MOUNTS = {"test1": ["--static-tf", "0 -0.3 0.52 0.5 -0.5 -0.5 0.5 base_link imu_link"], "test2": []}


@pytest.mark.skipif(not THEIRS.is_dir(), reason=f"{THEIRS} is absent")
@pytest.mark.parametrize("name", MOUNTS)
def test_replay_ends_within_their_tolerance(name, tmp_path):
    pytest.importorskip("rosbags")
    config, output = THEIRS / f"{name}.yaml", tmp_path / "estimate.csv"
    options = ["--config", str(config), "--output", str(output), *MOUNTS[name]]
    assert main(["replay", str(THEIRS / f"{name}.bag"), *options]) == 0
    sections = yaml.safe_load(config.read_text())
    (expected,) = (v["ros__parameters"] for k, v in sections.items() if k.endswith("_pose"))
    *_, last = csv.DictReader(output.read_text().splitlines())
    miss = math.dist(
        (float(last["x"]), float(last["y"])), (expected["final_x"], expected["final_y"])
    )
    assert miss < expected["tolerance"]
