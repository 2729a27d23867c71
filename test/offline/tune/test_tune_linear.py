"""`tune` on a linear model whose noise is known."""

from pathlib import Path

import numpy as np
import pytest

from kalman_ros.cli import main
from kalman_ros.config import load_settings
from kalman_ros.offline.bags.writer import write_bag
from kalman_ros.pipeline.cdr import split_time

CONFIG = """
fusion_node:
  ros__parameters:
    states: [position, speed]
    A: "0 1; 0 0"
    W: [0.0, {W}]
    sensors:
      range: {{topic: range, type: geometry_msgs/PointStamped, fields: [point.x],
               states: [position], R: {R[0]}}}
      doppler: {{topic: doppler, type: geometry_msgs/PointStamped, fields: [point.x],
                 states: [speed], R: {R[1]}}}
      spare: {{topic: spare, type: geometry_msgs/PointStamped, fields: [point.x],
               states: [speed], R: 1.0}}
"""
W, R, STEP = 0.8, (0.25, 0.04), 0.1


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    random, x = np.random.default_rng(3), np.zeros(2)
    noise = W * np.array([[STEP**3 / 3, STEP**2 / 2], [STEP**2 / 2, STEP]])
    path = tmp_path_factory.mktemp("linear") / "bag"
    with write_bag(path) as writer:
        for step in range(600):
            time = 50.0 + STEP * step
            x = [x[0] + STEP * x[1], x[1]] + random.multivariate_normal([0, 0], noise)
            header = {"stamp": dict(zip(("sec", "nanosec"), split_time(time), strict=True))}
            for topic, value, variance in zip(("range", "doppler"), x, R, strict=True):
                point = {"x": random.normal(value, np.sqrt(variance)) + 30.0 * (step == 200)}
                message = {"header": header, "point": point}
                writer.write(time, f"/robot/{topic}", "geometry_msgs/msg/PointStamped", message)
    return path


def tune(bag, folder, *options, **guess):
    (folder / "guess.yaml").write_text(CONFIG.format(**guess))
    arguments = ["--config", folder / "guess.yaml", "--output", folder / "tuned.yaml", *options]
    assert main(["tune", str(bag), *map(str, arguments)]) == 0
    return load_settings("fusion_node", folder / "tuned.yaml")


def test_noise_is_recovered_from_guesses_that_are_far_off(bag, tmp_path):
    tuned = tune(bag, tmp_path, W=0.001, R=(30.0, 0.0001))
    np.testing.assert_allclose(tuned.noise_matrices()[1], np.diag([0.0, W]), rtol=0.3)
    found = [tuned.sensors[name].noise(name).item() for name in ("range", "doppler")]
    np.testing.assert_allclose(found, R, rtol=0.3)
    assert tuned.sensors["range"].topic == "range"
    assert "sensors.spare.R: nothing on spare" in (tmp_path / "tuned.yaml").read_text()


def test_right_guesses_are_left_alone(bag, tmp_path):
    tuned = tune(bag, tmp_path, W=W, R=R)
    assert (tuned.W.values, tuned.sensors["range"].R.values) == ((0.0, W), R[:1])


def test_running_out_of_time_is_said_and_not_blamed_on_the_data(bag, tmp_path, capsys):
    tune(bag, tmp_path, "--time-limit=1e-9", W=0.001, R=(1e-4, 1e-4))
    for text in (capsys.readouterr().out, (tmp_path / "tuned.yaml").read_text()):
        assert "cut short by the time limit" in text and "are rejected" in text
        assert "hardly" not in text


def test_a_value_given_with_set_is_left_alone(bag, tmp_path):
    tuned = tune(bag, tmp_path, "--set", "sensors.range.R=2.0", W=W, R=R)
    assert tuned.sensors["range"].noise("range") == 2.0


def test_bad_input_leaves_the_old_file(bag, tmp_path, capsys):
    output = tmp_path / "robot.yaml"
    output.write_text("old")
    tracker = Path(__file__).parents[3] / "config" / "tracker.yaml"
    assert main(["tune", str(bag), "--config", str(tracker), "--output", str(output)]) == 2
    assert "no usable topic" in capsys.readouterr().err
    assert output.read_text() == "old"
