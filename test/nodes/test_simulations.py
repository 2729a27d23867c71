"""The simulations' launch files: separate nodes, closing their loops over DDS."""

import itertools
import signal

import numpy as np
import pytest
import yaml
from nav_msgs.msg import Odometry, Path
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState, NavSatFix
from std_msgs.msg import Float64
from std_srvs.srv import SetBool
from visualization_msgs.msg import Marker, MarkerArray

from harness import scenario
from kalman_ros.models import LinearModel
from kalman_ros.nodes import share_path
from kalman_ros.sensors import stamp_of
from kalman_ros.simulation import read_csv

FAST = {"rviz": "false", "real_time_factor": 0}
LONGEST_RUN = 400.0  # s: only a failing test waits so long
BRAKE = [-4.0, 0.0]


def run_to_end(ros, folder, launch_file, **arguments):
    table, plot = folder / "run.csv", folder / "run.png"
    sim = ros.launch(launch_file, output=table, plot=plot, **FAST, **arguments)["sim_node"]
    ros.wait(lambda: sim.status is not None, "the end of the run", LONGEST_RUN)
    assert plot.read_bytes().startswith(b"\x89PNG")
    return read_csv(table)


def changed_config(folder, name, node="sim_node", **parameters):
    config = yaml.safe_load(share_path("config", name).read_text())
    config[node]["ros__parameters"] |= parameters
    (folder / name).write_text(yaml.safe_dump(config))
    return folder / name


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def miss(run, kind):
    return np.hypot(run[f"{kind}_x"] - run["true_x"], run[f"{kind}_y"] - run["true_y"])


@scenario
def test_the_pendulum_stays_up_for_a_minute_and_recovers_from_a_push(ros, tmp_path):
    run = run_to_end(ros, tmp_path, "pendulum.launch.py", duration=60)
    assert (run["t"][0], run["t"][-1], run["true_theta"][0]) == pytest.approx((0, 60, 0.2))
    assert np.diff(run["true_theta_dot"]).max() == pytest.approx(0.8, abs=0.1)
    assert np.abs(run["true_theta"]).max() < 0.5
    assert rms(run["est_theta"] - run["true_theta"]) <= 0.05


@scenario
def test_the_car_drives_the_figure_of_eight_from_its_estimate(ros, tmp_path):
    run = run_to_end(ros, tmp_path, "car.launch.py", duration=45)
    assert (np.ptp(run["ref_x"]), np.ptp(run["ref_y"])) == pytest.approx((60, 30), abs=0.01)
    assert rms(run["gps_error"]) == pytest.approx(2 * np.sqrt(2), rel=0.15)
    assert rms(miss(run, "ref")) <= 1.5
    assert rms(miss(run, "est")) <= 1.0


@scenario
def test_the_car_keeps_going_through_ten_seconds_without_gps(ros, tmp_path):
    config = changed_config(tmp_path, "car.yaml", gps={"dropouts": [15.0, 10.0]})
    run = run_to_end(ros, tmp_path, "car.launch.py", duration=30, config=config)
    gap = (run["t"] >= 15.0) & (run["t"] < 24.99)
    assert np.ptp(run["gps_x"][gap]) == 0.0
    assert run["true_speed"][gap].min() > 2.0
    assert miss(run, "ref")[gap].max() < 3.0
    assert rms(miss(run, "ref")) <= 1.5


@scenario
def test_the_car_brakes_to_a_stop_when_all_sensors_fall_silent(ros, tmp_path):
    silence = {name: {"dropouts": [6.0, 30.0]} for name in ("imu", "gps", "wheels")}
    config = changed_config(tmp_path, "car.yaml", **silence)
    run = run_to_end(ros, tmp_path, "car.launch.py", duration=10, config=config)
    assert np.interp(6.0, run["t"], run["true_speed"]) > 2.0
    assert set(run["u_acceleration"][run["t"] >= 7.0]) == {BRAKE[0]}
    assert run["true_speed"][-1] == 0.0


@pytest.mark.parametrize(("compensate", "cost"), [("true", 5.479), ("false", 8.661)])
@scenario
def test_late_wake_ups_cost_what_the_theory_says(ros, tmp_path, compensate, cost):
    run = run_to_end(ros, tmp_path, "jitter.launch.py", compensate=compensate)
    assert run["t"][:4] == pytest.approx([0.0, 0.5, 1.25, 1.5])
    assert run["cost"][-1] == pytest.approx(cost, rel=0.01)


@scenario
def test_the_tracker_beats_its_best_sensor_and_the_true_path_is_bounded(ros, tmp_path):
    paths, clock = ros.listen("/sim/ground_truth/path", Path), ros.listen("/clock", Clock)
    config, table = changed_config(tmp_path, "linear.yaml", path_length=20), tmp_path / "run.csv"
    sim = ros.launch("linear.launch.py", config=config, output=table, **FAST)["sim_node"]
    ros.wait(lambda: clock and paths and stamp_of(paths[-1]) > 10.0, "ten simulated seconds")
    assert ros.exit_status(sim, send=signal.SIGINT) == 0
    assert len(paths[-1].poses) == 20
    assert rms(miss(read_csv(table), "est")) < 0.5 * 0.3 * np.sqrt(2)


@scenario
def test_the_car_brakes_when_its_filter_is_killed_and_drives_on_when_it_is_back(ros, tmp_path):
    commands = ros.listen("/sim/command", JointState)
    estimates = ros.listen("/sim/odometry/filtered", Odometry)
    truth = ros.listen("/sim/ground_truth/odom", Odometry)
    # A longer timeout than the shipped one leaves a busy machine a quarter of a second to react.
    estimate = {"type": "Odometry", "frame": "map", "timeout": 1.5}
    config = changed_config(tmp_path, "car.yaml", "lqg_node", estimate=estimate)
    arguments = {"rviz": "false", "lock_step": "false", "config": str(config)}
    nodes = ros.launch("car.launch.py", **arguments)

    def speed():
        return truth[-1].twist.twist.linear.x if truth else 0.0

    ros.wait(lambda: speed() > 2.0, "the car to drive")
    killed = len(commands)
    ros.exit_status(nodes["ekf_node"], send=signal.SIGKILL)
    ros.wait(lambda: speed() == 0.0, "the car to stop")
    braking = itertools.takewhile(lambda c: list(c.position) == BRAKE, reversed(commands[killed:]))
    assert stamp_of(list(braking)[-1]) - stamp_of(estimates[-1]) <= estimate["timeout"]

    ros.start("ekf_node", {"config_file": config}, namespace="sim")
    ros.wait(lambda: speed() > 2.0, "the car to drive again")
    assert "is stale" in nodes["lqg_node"].output


@scenario
def test_markers_show_both_poles_and_a_topic_pushes_the_true_one(ros, tmp_path):
    markers = ros.listen("/sim/markers", MarkerArray)
    truth = ros.listen("/sim/ground_truth/state", JointState)
    config = changed_config(tmp_path, "pendulum.yaml", push={"size": 0.0})
    ros.launch("pendulum.launch.py", config=config, **FAST)
    push = ros.publisher("/sim/push", Float64)
    states = {}

    def drawn_with_truth():
        states.update((stamp_of(state), state.position) for state in truth)
        return next((m.markers for m in markers if stamp_of(m.markers[0]) in states), None)

    drawn = ros.wait(drawn_with_truth, "markers")
    x, _, theta, _ = states[stamp_of(drawn[0])]
    bobs = {m.ns: m.pose.position for m in drawn if m.type == Marker.SPHERE}
    assert (bobs["truth"].x, bobs["truth"].z) == pytest.approx(
        (x + 0.5 * np.sin(theta), 0.5 * np.cos(theta))
    )
    assert 0.0 < abs(bobs["estimate"].x - bobs["truth"].x) < 0.5
    push.publish(Float64(data=-0.8))
    ros.wait(lambda: (np.diff([s.position[3] for s in truth]) < -0.6).any(), "the push")


@scenario
def test_the_simulator_alone_is_the_car_on_the_wall_clock(ros):
    imu, fixes = ros.listen("/imu/data", Imu), ros.listen("/gps/fix", NavSatFix)
    wheels = ros.listen("/wheel/odom", Odometry)
    ros.start("sim_node")
    ros.wait(lambda: len(fixes) >= 4 and len(wheels) >= 10 and len(imu) >= 50, "all sensors")
    periods = [np.median(np.diff([stamp_of(m) for m in ms])) for ms in (imu, wheels, fixes)]
    assert periods == pytest.approx([0.01, 0.05, 0.2], abs=1e-5)
    assert stamp_of(imu[-1]) == pytest.approx(ros.node.get_clock().now().nanoseconds / 1e9, abs=30)
    assert fixes[0].position_covariance[0] == 4.0


@scenario
def test_a_stop_between_two_turns_does_not_put_the_lock_step_out_of_step(ros):
    commands = ros.listen("/sim/command", JointState)
    truth = ros.listen("/sim/ground_truth/state", JointState)
    ros.launch("jitter.launch.py", duration="", rviz="false", real_time_factor=2)
    ros.wait(lambda: commands and truth, "the loop to close")
    for data in False, True:
        ros.call("/sim/lqg_node/enable", SetBool, SetBool.Request(data=data))
    first = len(truth)
    ros.wait(lambda: len(truth) >= first + 5, "five more steps")
    before, after = truth[-2:]
    ros.wait(lambda: stamp_of(commands[-1]) > stamp_of(before), "the commands of those steps")
    u = [command.position for command in commands if stamp_of(command) == stamp_of(before)][-1]
    plant = LinearModel([[0, 1], [-1, 1]], [[0], [1]])
    expected = plant.step(np.array(before.position), u, stamp_of(after) - stamp_of(before))
    assert list(after.position) == pytest.approx(expected, rel=1e-6)
