"""Parameters that change while a node runs."""

import pytest
from geometry_msgs.msg import Twist
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_system_default
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray
from test_lqg_node import RAIL, keep_publishing
from trajectories import straight

from harness import scenario
from harness.player import CAR, SIM_TIME, Player, value_of
from kalman_ros.config import load_settings
from kalman_ros.nodes._parameters import changed
from kalman_ros.simulation._drive import simulate


def set_parameter(ros, node, name, value):
    """Return the reason for a refusal, or ""."""
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    (result,) = ros.call(f"/{node}/set_parameters", SetParameters, request).results
    assert result.successful != bool(result.reason)
    return result.reason


@scenario
def test_a_joystick_drives_an_array_whose_gains_and_limits_can_be_tuned(ros):
    # The QoS with which ros2_control's forward controllers subscribe.
    arrays = ros.listen("/wheels/commands", Float64MultiArray, qos_profile_system_default)
    options = {"reference.type": "geometry_msgs/msg/Twist", "reference.topic": "joy"}
    options |= {"reference.fields": "linear.x", "reference.states": "x", "reference.timeout": 30.0}
    options |= {"array.topic": "wheels/commands", "array.mix": "1; -2", "estimate.timeout": 30.0}
    ros.start("lqg_node", RAIL | options | {"state_limits.states": "x", "state_limits.max": 2.0})
    estimate, stick = JointState(name=["x"], position=[1.0]), Twist()
    stick.linear.x = 1.1
    keep_publishing(ros, ros.publisher("/state", JointState), estimate)
    keep_publishing(ros, ros.publisher("/joy", Twist), stick)

    def commands(value):
        wanted = pytest.approx([value, -2.0 * value], rel=0.15)
        ros.wait(lambda: arrays and list(arrays[-1].data) == wanted, f"a command of {value}")

    commands(0.1)  # K is the root of Q / R
    assert not set_parameter(ros, "lqg_node", "Q", 9)
    commands(0.3)
    assert not set_parameter(ros, "lqg_node", "input_max", [0.2])
    commands(0.2)
    for name, value, words in (
        ("R", -1.0, "R is not positive definite"),
        ("Q", [1.0, 2.0], "Q has 2 numbers"),
        ("input_min", 0.1, "safe_command of v"),
        ("path.max_speed", -1.0, "must be above 0"),
        ("frequency", 5.0, "read-only"),
    ):
        assert words in set_parameter(ros, "lqg_node", name, value)
    names = ["Q", "frequency", "use_sim_time"]
    request = DescribeParameters.Request(names=names)
    described = ros.call("/lqg_node/describe_parameters", DescribeParameters, request).descriptors
    assert [about.read_only for about in described] == [False, True, True]
    shown = ros.call("/lqg_node/get_parameters", GetParameters, GetParameters.Request(names=names))
    assert shown.values[0].integer_value == 9
    assert not set_parameter(ros, "lqg_node", "state_limits.max", 0.5)
    commands(0.0)


@scenario
def test_a_sensor_can_be_given_another_noise_and_be_switched_off(ros):
    states = ros.listen("/state", JointState)
    options = {"states": ["x"], "A": 0.0, "W": 1e-2, "silence_timeout": 60.0}
    for name, value in (("a", 0.0), ("b", 1.0)):
        sensor = {"topic": name, "type": "std_msgs/Float64", "fields": "data", "states": "x"}
        sensor |= {"R": 1.0 if value else 1e-4, "gate": 0.0}
        options |= {f"sensors.{name}.{key}": entry for key, entry in sensor.items()}
    node = ros.start("fusion_node", options)
    for name, value in (("a", 0.0), ("b", 1.0)):
        keep_publishing(ros, ros.publisher(f"/{name}", Float64), Float64(data=value))

    def settles_at(value):
        ros.wait(lambda: states and abs(states[-1].position[0] - value) < 0.05, f"x = {value}")

    settles_at(0.0)
    assert "positive definite" in set_parameter(ros, "fusion_node", "sensors.b.R", 0.0)
    assert not set_parameter(ros, "fusion_node", "sensors.b.R", 1e-8)
    settles_at(1.0)
    assert not set_parameter(ros, "fusion_node", "sensors.b.enabled", False)
    settles_at(0.0)
    ros.wait(lambda: "switched off" in node.output, "a note")
    assert not set_parameter(ros, "fusion_node", "sensors.b.enabled", True)
    settles_at(1.0)


@scenario
def test_the_inertial_filter_takes_another_noise_and_goes_on_without_a_sensor(ros):
    drive = simulate(straight(2.0), duration=6.0, sensors=CAR)
    ros.start("ekf_node", SIM_TIME)
    player = Player(ros, drive)
    before = player.play(drive.start + 3.0)
    assert "above 0" in set_parameter(ros, "ekf_node", "sensors.wheels.velocity_noise", -1.0)
    assert not set_parameter(ros, "ekf_node", "sensors.gps.enabled", False)
    assert not set_parameter(ros, "ekf_node", "sensors.wheels.velocity_noise", 3)
    fused = value_of(player.statuses()["gps"], "fused")
    after = player.play(drive.start + 6.0)
    assert after.twist.covariance[0] > 4.0 * before.twist.covariance[0]
    assert after.twist.twist.linear.x == pytest.approx(2.0, abs=0.5)
    gps = player.statuses()["gps"]
    assert ("switched off" in gps.message, value_of(gps, "fused")) == (True, fused)


@pytest.mark.parametrize("model", ["inertial", "differential_drive"])
def test_a_sensor_that_is_there_by_default_can_be_switched_off_and_on(model):
    settings = load_settings("ekf_node", None, {"model": model})
    off = changed(settings, {"sensors.gps.enabled": False})
    assert settings.active_sensors().keys() - off.active_sensors().keys() == {"gps"}
    assert changed(off, {"sensors.gps.enabled": True}).active_sensors() == settings.active_sensors()
