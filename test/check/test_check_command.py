"""`check` explains a set-up in the user's own names, and refuses one that cannot work."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from kalman_ros.check import check_settings
from kalman_ros.cli import main
from kalman_ros.config import load_settings
from kalman_ros.fusion import build_pipeline
from kalman_ros.simulation.messages import joint_state

CONFIGS = sorted((Path(__file__).parents[2] / "config").glob("*.yaml"))
PENDULUM = {"states": ["x", "theta"], "A": "0 0; 0 4.6", "W": 1}


def sees(*states, **more):
    return {"topic": "y", "type": "JointState", "states": list(states), "R": 1} | more


@pytest.fixture
def check(tmp_path, capsys):
    def check(*options, **sections):
        path = tmp_path / "config.yaml"
        path.write_text(yaml.dump({k: {"ros__parameters": v} for k, v in sections.items()}))
        status = main(["check", str(path), *options])
        return status, "".join(capsys.readouterr())

    return check


def table(text, title, rows):
    lines = text.split(title)[1].splitlines()[2 : 2 + rows]
    return np.array([line.split()[1:] for line in lines], dtype=float)


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
def test_every_shipped_config_passes(path, capsys):
    assert main(["check", str(path)]) == 0
    assert "Warning" not in capsys.readouterr().out


def test_the_cart_poles_gains_are_the_worked_ones(check):
    sensor = sees("x", "theta", R=0.1, rate=1000)  # an intensity of 1e-4
    status, text = check(
        estimator={"model": "cart_pole", "sensors": {"s": sensor}},
        controller={"model": "cart_pole", "Q": 1, "R": 1, "frequency": 1000},
    )
    assert status == 0
    assert "the unstable mode at 4.6 rad/s, mostly theta" in text
    continuous = [[2.836, -0.2465], [2.053, -1.846], [-0.2465, 9.507], [-1.197, 43.22]]
    np.testing.assert_allclose(1000 * table(text, "Steady gain of s", 4), continuous, rtol=0.01)
    np.testing.assert_allclose(table(text, "gain K", 1), [[-1, -2.231, -30.31, -6.689]], rtol=0.01)


def test_the_promised_accuracy_is_what_the_filter_settles_at(check):
    sensors = {"slow": sees("p", rate=2), "fast": sees("v", rate=10)}
    values = {"states": ["p", "v"], "A": "0 1; 0 0", "W": [0, 1], "sensors": sensors}
    p = build_pipeline(load_settings(None, None, values))
    for k in range(501):
        for name in ["fast"] if k % 5 else sensors:
            p.receive(name, joint_state(1 + k / 10, ["p", "v"], [0, 0]), 1 + k / 10)
    promised = table(check(fusion_node=values)[1], "Steady standard deviation", 2)[:, 0]
    np.testing.assert_allclose(promised**2, p.estimate(51).covariance.diagonal(), rtol=1e-3)


def test_drift_is_a_note_until_a_steady_gain_is_asked_for(check):
    odometry = {"states": ["p", "v"], "A": "0 1; 0 0", "W": 1, "sensors": {"s": sees("v")}}
    status, text = check(fusion_node=odometry)
    assert status == 0
    assert "Note: no sensor sees p, so the estimate drifts" in text
    assert re.search(r"Steady standard deviation:\n.*\n +v ", text)
    assert [f.code for f in check_settings(load_settings(None, None, odometry))] == ["drifts"]
    status, text = check("--set", "estimator=steady_state", fusion_node=odometry)
    assert status == 2
    assert "mostly p, is seen by no sensor" in text


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        (
            {"fusion_node": PENDULUM | {"sensors": {"s": sees("x")}}},
            "the unstable mode at 4.6 rad/s, mostly theta, is seen by no sensor",
        ),
        (
            {"lqg_node": {"states": ["x", "theta"], "A": "0 0; 0 4.6", "B": [1, 0]}},
            "the unstable mode at 4.6 rad/s, mostly theta, is moved by no input",
        ),
        ({"lqg_node": {"model": "cart_pole", "Q": [0, 1, 1, 1]}}, "mostly x, has no weight in Q"),
        (
            {
                "ekf_node": {
                    "model": "cart_pole",
                    "estimator": "dead_reckoning",
                    "initial_covariance": 1,
                },
                "lqg_node": {"model": "cart_pole"},
            },
            "the controller cannot work: the unstable mode at 4.6 rad/s",
        ),
        ({"amcl": {"max_particles": 1}}, "no section holds settings"),
    ],
)
def test_what_cannot_exist_is_refused_in_one_line(check, sections, expected):
    status, text = check(**sections)
    assert (status, text.count("\n")) == (2, 1)
    assert expected in text


def test_a_misspelt_field_is_refused_before_any_message(check):
    pytest.importorskip("geometry_msgs.msg")
    sensor = sees("x", "theta", type="geometry_msgs/PointStamped", fields=["pont.x", "point.y"])
    status, text = check(fusion_node=PENDULUM | {"sensors": {"s": sensor}})
    assert status == 2
    assert "did you mean point?" in text


def test_a_parked_bicycle_is_not_called_blind():
    (finding,) = check_settings(load_settings("ekf_node", None, {"model": "bicycle"}))
    assert finding.text.startswith("the sensors see yaw only away from initial_state")


@pytest.mark.parametrize(
    ("disabled", "expected"),
    [
        ([], "Sees yaw: gps, gps_velocity, once the robot moves"),
        (["gps", "gps_velocity"], "Note: no sensor sees x, y, yaw"),
        (["gps", "gps_velocity", "wheels"], "Warning: no sensor sees position or speed"),
    ],
)
def test_the_inertial_model_says_what_its_sensors_see(check, disabled, expected):
    status, text = check(ekf_node={f"sensors.{name}.enabled": False for name in disabled})
    assert status == 0
    assert expected in text


def test_a_magnetometer_sees_the_yaw_at_rest(check):
    compass = {"topic": "imu/mag", "type": "sensor_msgs/msg/MagneticField"}
    status, text = check(ekf_node={"default_sensors": True, "sensors": {"compass": compass}})
    assert status == 0 and "Sees yaw: compass\n" in text
