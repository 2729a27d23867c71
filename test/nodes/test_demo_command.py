"""``demo`` as a user runs it."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from kalman_ros.cli import main
from kalman_ros.simulation import read_csv

DEMO = [sys.executable, "-m", "kalman_ros", "demo"]
ENVIRONMENT = {"PYTHONPATH": os.pathsep.join(sys.path)}


def demo(folder, *arguments):
    result = subprocess.run(
        [*DEMO, *arguments],
        cwd=folder,
        env=os.environ | ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_car_demo_repeats_and_leaves_a_table_a_plot_and_a_bag_for_replay(tmp_path):
    pytest.importorskip("rosbags")
    options = ("car", "--duration", "5", "--seed", "3")
    printed = demo(tmp_path, *options, "--output", "a.csv", "--record", "bag")
    demo(tmp_path, *options, "--output", "b.csv", "--plot", "b.svg")
    run, again = read_csv(tmp_path / "a.csv"), read_csv(tmp_path / "b.csv")
    assert {"t", "true_yaw", "est_yaw", "u_steering"} <= run.keys()
    assert np.allclose(list(run.values()), list(again.values()), rtol=0.0, atol=1e-7)
    error = np.sqrt(
        np.mean((run["est_x"] - run["true_x"]) ** 2 + (run["est_y"] - run["true_y"]) ** 2)
    )
    assert re.search(rf"GPS error: .*\nEstimate error: +{error:.3f} m RMS", printed)
    assert sorted(os.listdir(tmp_path)) == ["a.csv", "a.png", "b.csv", "b.svg", "bag"]

    settings = ("--set", "datum=[50, 15, 200]", "--set", "initial_yaw=0.785398")
    replayed = tmp_path / "replayed.csv"
    assert main(["replay", str(tmp_path / "bag"), *settings, "--output", str(replayed)]) == 0
    last = np.genfromtxt(replayed, delimiter=",", names=True)[-1]
    assert (last["x"], last["y"]) == pytest.approx((run["est_x"][-1], run["est_y"][-1]), abs=0.2)


def test_the_jitter_demo_prints_both_costs(tmp_path):
    printed = demo(tmp_path, "jitter")
    assert "Cost with compensation: 5.479\nCost with a fixed period: 8.661\n" in printed
    assert os.listdir(tmp_path) == ["jitter.png"]


def wait_for(condition):
    deadline = time.monotonic() + 60.0
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_demo_that_is_ended_leaves_no_node_and_the_old_output(tmp_path, number):
    (tmp_path / "run.csv").write_text("old")
    command = [*DEMO, "pendulum", "--duration", "9999", "--output", "run.csv"]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | ENVIRONMENT) as process:
        try:
            children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
            nodes = wait_for(lambda: len(pids := children.read_text().split()) >= 3 and pids)
            process.send_signal(number)
            assert process.wait(60.0) == (-number if number == signal.SIGKILL else 130)
        finally:
            process.kill()
    wait_for(lambda: not any(map(is_running, nodes)))
    assert (tmp_path / "run.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["boat"], "invalid choice"),
        (["car", "--duration", "0"], "--duration"),
        (["car", "--duration", "nan"], "--duration"),
        (["car", "--seed", "-1"], "seed must be"),
        (["car", "--output", "missing/run.csv"], "no folder"),
        (["car", "--plot", "run.doc"], "must end in"),
        (["car", "--output", "x", "--record", "x"], "different names"),
    ],
)
def test_bad_arguments_get_one_line(arguments, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert not os.listdir(tmp_path)
