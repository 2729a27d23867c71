"""`identify` on plants whose values are known. benchmarks/identification.py runs many seeds."""

import re
from pathlib import Path

import plant_logs as logs
import pytest
from plant_logs import ARM, CART

from kalman_ros.compiled import accelerate
from kalman_ros.config import load_settings, read_sections
from kalman_ros.named_state import ENTRIES

CONFIG = Path(__file__).parents[3] / "config"
FAR_OFF = {"inertia": 0.15, "friction": 0.04 / 3.0, "load": 3.6}
SHORT = {"seconds": 15.0, "rate": 25.0}
ONLY_MODEL = "--set=W=[0, 0.002]", "--set=sensors.encoder.R=2.5e-5", "--set=input.delay=0.023"


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    accelerate(wait=True, only=ENTRIES)
    return logs.save(tmp_path_factory.mktemp("arm") / "bag", logs.arm(1, 30.0, 25.0))


@pytest.fixture
def identify(command, tmp_path, arm):
    def run(log, config, *options, node="ekf_node"):
        bag = logs.save(tmp_path / "bag", log) if isinstance(log, list) else log
        output = tmp_path / "found.yaml"
        result = command(
            "identify", bag, "--config", config, "--output", output, "--plot=", *options
        )
        assert result.status == 0, result.err
        return load_settings(node, output), result.out

    return run


def test_an_arm_is_found_from_guesses_three_times_off(identify, arm, tmp_path):
    plot = tmp_path / "fit.png"
    found, out = identify(arm, logs.arm_config(tmp_path, FAR_OFF), "--plot", plot)
    for name, truth in ARM.items():
        deviation = float(re.search(rf"- {name}: \S+ \+- (\S+),", out)[1])
        assert abs(found.model_parameters[name] - truth) < 3.0 * deviation < 0.06 * truth
    assert found.input.delay == pytest.approx(0.023, abs=0.003)
    assert found.sensors["encoder"].R.values == pytest.approx([0.005**2], rel=0.25)
    assert found.W.values[1] == pytest.approx((0.002 / ARM["inertia"]) ** 2, rel=0.5)
    before, now = map(float, re.search(r"(\S+) before, (\S+) now", out).groups())
    assert now < 0.02 < 0.1 < before
    assert "warning" not in out
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_outliers_and_a_noise_too_small_to_show_do_no_harm(identify, tmp_path):
    log = logs.arm(7, 20.0, 25.0)
    for *_, message in log[50::100]:
        message["position"][0] += 1.0
    found, out = identify(log, logs.arm_config(tmp_path, ARM, W=[0.0, 1e-11]), ONLY_MODEL[2])
    assert found.model_parameters == pytest.approx(ARM, rel=0.03)
    assert found.sensors["encoder"].R.values == pytest.approx([0.005**2], rel=0.3)
    assert found.W.values[1] > 3e-4 and "Left out 10 measurement" in out


def test_values_that_only_show_together_are_named_and_left(identify, arm, tmp_path):
    guesses = {"inertia": 0.1, "friction": 0.04, "mass": 0.5, "reach": 0.4, "colour": 2.0}
    config = logs.arm_config(tmp_path, guesses, "WeighedArm")
    found, out = identify(arm, config, "--fix=friction", *ONLY_MODEL[1:])
    assert found.model_parameters == guesses | {"inertia": pytest.approx(0.05, rel=0.03)}
    assert "mass: it cannot be told apart from reach by any motion" in out
    assert "colour: the model's equations do not use it" in out
    assert "this model is wrong until" in out


def test_a_fixed_value_stays_and_a_bound_holds(identify, arm, tmp_path):
    config = logs.arm_config(tmp_path, {"mass": 0.5, "reach": 0.4, "inertia": 0.06}, "WeighedArm")
    options = "--set=model_parameters.mass=0.6", "--bounds=friction=0.045:0.2", "--fix=W"
    options += ONLY_MODEL[1:]
    found, out = identify(arm, config, *options)
    expected = {"mass": 0.6, "reach": 1.2 / 9.81 / 0.6, "inertia": 0.05, "friction": 0.045}
    assert found.model_parameters == pytest.approx(expected, rel=0.03)
    assert (found.model_parameters["friction"], found.W.values) == (0.045, (0.0, 0.1))
    assert "at its bound" in out and "Taken as known, unless given --bounds: colour" in out


def test_an_arm_at_rest_reveals_nothing_but_its_noise(identify, tmp_path):
    found, out = identify(logs.arm(2, 12.0, 25.0, size=0.0), logs.arm_config(tmp_path, FAR_OFF))
    assert (found.model_parameters, found.input.delay) == (FAR_OFF, 0.0)
    assert found.sensors["encoder"].R.values == pytest.approx([0.005**2], rel=0.3)
    assert "torque" in out.partition("cannot reveal")[2]


def test_a_robot_that_changes_in_the_checked_part_gets_a_warning(identify, tmp_path):
    log = logs.arm(3, later=ARM | {"load": 1.5}, **SHORT)
    _, out = identify(log, logs.arm_config(tmp_path, ARM | {"inertia": 0.1}), *ONLY_MODEL)
    assert re.search("warning: the checked part calls for another .*load", out)


def test_guesses_that_suit_the_checked_part_better_are_kept(identify, tmp_path):
    later = ARM | {"load": 1.8}
    found, out = identify(
        logs.arm(3, later=later, **SHORT), logs.arm_config(tmp_path, later), *ONLY_MODEL
    )
    assert found.model_parameters == later and "nothing is changed" in out


def test_an_unstable_plant_in_closed_loop_and_its_controller_gets_the_values(identify, tmp_path):
    config = CONFIG / "pendulum.yaml"
    found, out = identify(logs.cart(4, 15.0, 50.0), config, "--fix=cart_mass")
    assert found.sensors["encoders"].R.values == pytest.approx([0.0005**2] * 2, rel=0.3)
    assert min(found.W.values) >= 4e-4 and "- W: " in out.partition("not lowered")[2]
    assert found.model_parameters == pytest.approx({"pole_mass": 0.3, "length": 0.6}, rel=0.05)
    assert CART["cart_mass"] == found.dynamics.cart_mass
    controller = load_settings("lqg_node", tmp_path / "found.yaml")
    assert controller.model_parameters == found.model_parameters
    assert controller.actuator_delay == found.input.delay == pytest.approx(0.01, abs=0.003)
    assert load_settings("sim_node", tmp_path / "found.yaml") == load_settings("sim_node", config)


def test_a_rover_driven_by_hand_beside_the_inertial_filter(identify, tmp_path):
    config, fixed = CONFIG / "rover.yaml", "--set=W=[0, 0, 0, 1e-5, 1e-5]"
    found, _ = identify(logs.rover(5, 15.0, 20.0), config, fixed, node="lqg_node")
    expected = {"lag": 0.35, "linear_gain": 0.85, "angular_gain": 1.15}
    assert found.model_parameters == pytest.approx(expected, rel=0.03)
    assert found.actuator_delay == pytest.approx(0.09, abs=0.005)
    assert load_settings("ekf_node", tmp_path / "found.yaml") == load_settings("ekf_node", config)


def test_a_cars_wheelbase_and_other_packages_sections_are_kept(identify, tmp_path):
    foreign = """
/robot/planner:
  ros__parameters: {a: 1, a.b: "1", on: on, list: [1, 2], names: ["x, y", z], small: 1e-3}
/**:
  ros__parameters: {use_sim_time: true}
"""
    config = tmp_path / "car.yaml"
    config.write_text((CONFIG / "car.yaml").read_text() + foreign)
    found, _ = identify(logs.car(6, 12.0, 20.0), config, "--fix=W", "--fix=delay", node="lqg_node")
    assert found.model_parameters == pytest.approx({"wheelbase": 2.9}, rel=0.01)
    old, new = (read_sections(path) for path in (config, tmp_path / "found.yaml"))
    for name in ("/robot/planner", "/**", "/sim_node"):
        assert new[name] == old[name]
        assert list(map(type, new[name].values())) == list(map(type, old[name].values()))


def test_running_out_of_time_is_said_and_changes_nothing(identify, arm, tmp_path):
    found, out = identify(arm, logs.arm_config(tmp_path, FAR_OFF), "--time-limit=1e-9")
    assert found.model_parameters == pytest.approx(FAR_OFF)
    assert "cut short by the time limit" in out and "cannot reveal" not in out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--fix", "inertai"], "did you mean inertia"),
        (["--bounds", "load=1"], "NAME=LOW:HIGH"),
        (["--bounds", "load=2:1"], "LOW must be below HIGH"),
        (["--bounds", "load=0.1:2"], "outside its --bounds"),
        (["--bounds", "load=1:5", "--fix", "load"], "both fixed and given bounds"),
        (["--set", "input.topic=effort"], "the bag has no commands"),
        (["--set", "sensors.encoder.fields=[elbow]"], "compared no measurement"),
        (["--config", CONFIG / "robot.yaml"], "no model to identify"),
        (["--plot", "fit.doc"], "end its name with"),
    ],
)
def test_bad_input_is_one_line_and_changes_no_file(command, arm, tmp_path, options, cause):
    config, output = logs.arm_config(tmp_path, FAR_OFF), tmp_path / "found.yaml"
    output.write_text("old")
    result = command("identify", arm, "--config", config, "--output", output, *options)
    assert (result.status, result.err.count("\n"), output.read_text()) == (2, 1, "old")
    assert cause in result.err
    assert not list(tmp_path.glob("*.png"))
