"""The simulator's plants against closed forms, and its schedule, faults and refusals."""

import itertools
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from kalman_ros import InputError
from kalman_ros.common import euler_from_quaternion
from kalman_ros.parameters import parse
from kalman_ros.simulation import SimSettings, World, wake_times
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._trajectory import figure_of_eight
from kalman_ros.simulation.messages import joint_state

LAG = {"model": "linear", "states": ["x"], "inputs": ["u"], "A": -1, "B": 1}


def make(*parts, held=False):
    values = {name: value for part in parts for name, value in part.items()}
    return World(parse(SimSettings, values), 1000.0, held=held)


def run(world, until):
    times = itertools.takewhile(lambda t: t <= until + 1e-9, wake_times(world.settings))
    return [delivery for t in times if t >= world.time for delivery in world.wake(t)]


def command(world, **inputs):
    return world.command(joint_state(0.0, list(inputs), list(inputs.values())))


def test_the_default_car_sends_what_the_recording_of_the_same_figure_holds():
    live = run(make({"frequency": 7, "car.parked": 0.5}), 4.0)
    recorded = simulate(figure_of_eight(parked=0.5), 4.0)
    readers = {
        "imu/data": (401, lambda m: (m.angular_velocity.z, *vars(m.linear_acceleration).values())),
        "gps/fix": (20, lambda m: (1e5 * (m.latitude - 50), 1e5 * (m.longitude - 15))),
        "wheel/odom": (81, lambda m: (m.twist.twist.linear.x, m.pose.pose.position.y)),
    }
    assert {delivery.topic for delivery in live} == readers.keys()
    for topic, (count, read) in readers.items():
        ours, theirs = (
            [read(d.message) for d in ds if d.topic == topic] for ds in (live, recorded)
        )
        assert len(ours) == count
        assert np.allclose(ours, theirs[:count], atol=5e-3)


def test_the_references_input_drives_the_car_along_it():
    world = make({"car.driver": "command", "imu.rate": 0, "gps.rate": 0, "wheels.rate": 0})
    for time in np.arange(0.0, 20.0, 0.05):
        acceleration, steering = world.plant.reference(time + 0.025)[1]
        command(world, acceleration=acceleration, steering=steering)
        world.advance(time + 0.05)
    assert world.plant.state[:2] == pytest.approx(world.plant.place_on_figure(20.0), abs=0.05)


def test_braking_stops_the_car_and_its_imu_agrees():
    world = make(
        {"car.driver": "command", "initial_state": [0, 0, 0, 6], "imu.accel_bias": [0] * 3}
    )
    command(world, acceleration=-4.0)
    forces = [d.message.linear_acceleration.x for d in run(world, 3.0) if d.topic == "imu/data"]
    assert world.plant.state == pytest.approx([4.5, 0, 0, 0])
    assert sum(forces) / 100 == pytest.approx(-6.0, abs=0.08)


def test_a_linear_plant_and_its_cost_are_exact():
    world = make(LAG, {"cost": {"Q": 2, "R": 3}, "frequency": 1})
    command(world, u=1.0)
    run(world, 2.0)
    square = 2 - 2 * (1 - math.exp(-2)) + (1 - math.exp(-4)) / 2
    assert world.plant.state == pytest.approx([1 - math.exp(-2)])
    assert world.plant.cost == pytest.approx(square + 3)


def test_a_discrete_plant_steps_on_its_own_period():
    world = make(LAG, {"A": 0.5, "time_step": 0.3, "initial_state": 8})
    run(world, 1.0)
    assert world.plant.state == [1.0]


def test_process_noise_gives_the_stationary_variance():
    world, states = make(LAG, {"A": -50, "W": 25}), []
    for step in range(3000):
        world.advance(step * 0.02)
        states.append(world.plant.state[0])
    assert np.var(states) == pytest.approx(25 / (2 * 50), rel=0.1)


def test_a_pushed_pole_falls_as_its_equation_says():
    world = make({"model": "cart_pole", "W": 0, "push": {"times": [0.255], "size": 0.8}})
    run(world, 1.0)
    f = world.plant.model.derivative
    expected = solve_ivp(lambda _, x: f(x, [0.0]), (0.255, 1.0), [0, 0, 0, 0.8], rtol=1e-9).y[:, -1]
    assert world.plant.state == pytest.approx(expected, abs=1e-4)


def test_a_held_plant_waits_for_its_first_command():
    world = make(LAG, {"initial_state": 1, "duration": 1}, held=True)
    run(world, 5.0)
    assert not command(world, other=1.0)
    assert not command(world, u=math.nan)
    assert (world.held, world.finished, world.plant.state) == (True, False, [1])
    command(world, u=0.0)
    run(world, 6.0)
    assert world.finished
    assert world.plant.state == pytest.approx([math.exp(-1)])


@pytest.mark.parametrize("held", [False, True])
def test_a_plant_may_be_held_for_a_time_at_the_start_or_after_its_first_command(held):
    world = make(LAG, {"initial_state": 1, "held_for": 2.0}, held=held)
    run(world, 1.0)
    command(world, u=0.0)
    run(world, 4.0)
    assert world.plant.state == pytest.approx([math.exp(held - 2.0)])


@pytest.mark.parametrize("model", [{"model": "cart_pole"}, {"car.driver": "command"}])
def test_an_absurd_command_leaves_the_state_finite(model):
    world = make(model)
    command(world, force=9e11, acceleration=9e11, steering=math.pi / 2)
    world.push(math.inf)
    run(world, 1.5)
    assert world.plant.diverged
    assert np.isfinite(world.plant.state).all()


def test_the_timer_wakes_late_and_skips_ticks_that_it_slept_through():
    times = wake_times(make({"frequency": 2, "timer.delays": [0, 0.25, 0, 0.7, 0]}).settings)
    assert list(itertools.islice(times, 6)) == [0.0, 0.75, 1.0, 2.2, 2.5, 3.25]


def test_a_sensor_fills_any_fields():
    fields = ["pose.position.x", "pose.orientation.yaw", "data[2]"]
    sensor = {"type": "my_msgs/Mixed", "fields": fields, "H": "2; 1; -1", "latency": 0.05}
    first = run(make(LAG, {"initial_state": 0.5, "sensors.probe": sensor}), 0.05)[0]
    pose = first.message.pose
    assert (first.topic, first.type, first.arrival) == ("probe", "my_msgs/msg/Mixed", 1000.05)
    assert (pose.position.x, first.message.data) == (1.0, [0.0, 0.0, -0.5])
    assert euler_from_quaternion(list(vars(pose.orientation).values()))[2] == pytest.approx(0.5)


def test_a_sensors_noise_has_the_covariance_R():
    R = [[4.0, 1.0], [1.0, 1.0]]
    world = make(LAG, {"sensors.s": {"fields": ["a", "b"], "H": "1; 1", "R": R, "rate": 1000}})
    values = [delivery.message.position for delivery in run(world, 3.0)]
    assert np.allclose(np.cov(np.transpose(values)), R, rtol=0.12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"W": 1}, "the car takes no W"),
        ({"initial_state": [0, 0, 0, 1]}, "car.driver: command"),
        ({"gps.dropouts": [1, 2, 3]}, "pairs of start and length"),
        ({"participants": ["ekf node"]}, "not a node's name"),
        ({"datum": [100, 0, 0]}, "not on Earth"),
        (LAG | {"sensors.s.states": ["y"]}, "sensors.s: states: the model has no"),
        (LAG | {"sensors.s": {"fields": ["a"], "H": [1, 2]}}, "must be 1 by 1"),
        (LAG | {"push.state": "v"}, "push.state"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        make(options)


def test_a_sensor_may_be_a_function_of_the_model(tmp_path):
    (tmp_path / "lag.py").write_text(
        "from kalman_ros.models import Model\n"
        "class Lag(Model):\n"
        "    states, inputs = ('x',), ('u',)\n"
        "    def derivative(self, x, u): return u - x\n"
        "    def probe(self, x, u): return x[0] ** 2, u[0] - x[0]\n"
    )
    plant = {"model": f"{tmp_path / 'lag.py'}:Lag", "sensors.s.function": "probe"}
    world = make(plant, {"sensors.s.fields": ["square", "rate"]})
    command(world, u=2.0)
    x = 2.0 * (1.0 - math.exp(-1.0))
    assert run(world, 1.0)[-1].message.position == pytest.approx([x**2, 2.0 - x])
    with pytest.raises(InputError, match="a value for each field"):
        make(plant, {"sensors.s.fields": ["square"]})
    with pytest.raises(InputError, match="has no method 'step'"):
        make(plant, {"sensors.s.fields": ["square"], "sensors.s.function": "step"})
