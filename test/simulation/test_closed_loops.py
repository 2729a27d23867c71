"""The shipped simulations in one process, on other seeds than the node tests use."""

import numpy as np
import pytest
from closed_loop import Loop, run_loop

from kalman_ros.controller import Mode
from kalman_ros.simulation import read_csv, summarise
from kalman_ros.simulation._log import write_csv
from kalman_ros.simulation._summary import distance

ON_TIME = {"timer.delays": [0.0]}
FIXED_FILTER, FIXED_GAIN = {"fixed_step": 0.5}, {"compensate": False}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    ("sim", "filter", "lqg", "cost"),
    [
        ({}, {}, {}, 5.479),
        ({}, {}, FIXED_GAIN, 5.727),
        ({}, FIXED_FILTER, FIXED_GAIN, 8.661),
        (ON_TIME, {}, {}, 5.170),
        (ON_TIME, FIXED_FILTER, FIXED_GAIN, 5.170),
    ],
)
def test_the_jitter_costs_are_the_worked_values(sim, filter, lqg, cost):
    run = run_loop("jitter", sim | {"duration": 30}, filter, lqg)
    assert run["cost"][-1] == pytest.approx(cost, abs=5e-4)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_pole_stays_up_through_a_push(seed):
    run = run_loop("pendulum", {"duration": 15, "seed": seed})
    assert np.abs(run["true_theta"]).max() < 0.5
    assert rms(run["est_theta"] - run["true_theta"]) < 0.05


def test_the_pole_stays_up_with_random_late_wake_ups_and_a_saturating_motor():
    sim = {"duration": 8, "timer.jitter": 0.025}
    run = run_loop("pendulum", sim, lqg={"input_max": 4.0})
    assert np.abs(run["u_force"]).max() == 4.0
    assert np.abs(run["true_theta"]).max() < 0.5
    assert rms(run["est_x_dot"] - run["true_x_dot"]) < 0.1


def test_the_car_follows_the_figure_despite_gps_outliers():
    run = run_loop("car", {"duration": 20, "seed": 1, "gps.outlier_bursts": [12.0, 2.0]})
    assert rms(distance(run, "ref")) < 1.5
    assert rms(distance(run, "est")) < 1.0


def test_the_table_survives_a_file_and_angles_wrap_in_the_summary(tmp_path):
    columns = {"t": np.array([0.0, 0.1]), "true_a,b": np.full(2, 3.1), "est_a,b": np.full(2, -3.1)}
    write_csv(tmp_path / "run.csv", columns)
    assert summarise(read_csv(tmp_path / "run.csv"), ["a,b"]) == ["Error of a,b: 0.083 rad RMS"]


def test_the_balancer_takes_a_push_with_masses_30_percent_off_and_cuts_its_motors_in_a_fall():
    class WholeMessages(Loop):
        def _fuse(self, topic, message):
            message.angular_velocity_covariance = message.linear_acceleration_covariance = [0.0] * 9
            super()._fuse(topic, message)

    robot = {"body_mass": 1.95, "height": 0.07}
    loop = WholeMessages("balancer", {"model_parameters": robot})
    loop.run(8.7)
    run = loop.columns()
    assert np.abs(run["true_tilt"]).max() < 0.3 < np.diff(run["true_tilt_rate"]).max() / 4.0
    assert loop.modes[-2:] == [Mode.HALTED, Mode.IN_CONTROL]  # it has armed itself
    assert np.abs(run["true_tilt"][-50:]).max() < 0.05
    assert np.abs(run["true_speed"][-50:]).max() < 0.15

    loop.plant.push(2, 15.0)
    loop.run(1.0, until=lambda: loop.plant.state[1] > 0.6)
    assert loop.run(1.0, until=lambda: not loop.plant.input.any()) < 0.1
    assert "tilt was" in loop.controller.problem
