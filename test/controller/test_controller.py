"""The controller's gains against python-control and the worked values, and its safety rules."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import control

from kalman_ros import InputError
from kalman_ros.config import load_settings
from kalman_ros.control import finite_horizon_lqr
from kalman_ros.controller import Controller, LqgSettings
from kalman_ros.models import Bicycle
from kalman_ros.nodes._launch import share_path
from kalman_ros.parameters import parse
from kalman_ros.simulation import Car, messages
from kalman_ros.systems import StateSpace

EXAMPLE = {"states": ["a", "b"], "inputs": ["u"], "A": "0 1; -1 1", "B": "0; 1", "frequency": 2}
MASS = {"states": ["p", "v"], "inputs": ["f"], "A": "0 1; 0 0", "B": "0; 1", "frequency": 10}
SAFE = MASS | {"safe_command": -0.25}
CAR = {"model": "bicycle", "linearise_at": "reference", "frequency": 10, "input_max": [3, 0.6]}


def make(*parts):
    return Controller(parse(LqgSettings, {k: v for part in parts for k, v in part.items()}))


def tell(controller, time, state, stamp=None):
    names = controller.settings.dynamics.states
    stamp = time if stamp is None else stamp
    controller.receive_estimate(messages.joint_state(stamp, names, state), time)


def act(controller, time, state):
    tell(controller, time, state)
    return controller.wake(time).input


def point(stamp, **values):
    return messages.joint_state(stamp, list(values), list(values.values()))


def trajectory(stamp, names, times, rows):
    points = [
        SimpleNamespace(time_from_start=messages.header(t).stamp, positions=row, velocities=())
        for t, row in zip(times, rows, strict=True)
    ]
    return SimpleNamespace(header=messages.header(stamp), joint_names=names, points=points)


def odometry(time, x=0.0, yaw=0.0, speed=0.0, frame="map", yaw_std=0.1):
    return SimpleNamespace(
        header=messages.header(time, frame),
        pose=messages.pose((x, 0, 0), (0, 0, yaw), messages.diagonal(1, 1, 1, 0, 0, yaw_std)),
        twist=messages.twist((speed, 0, 0), (0, 0, 0), np.zeros(36)),
    )


def gain_at(time, *options):
    columns = []
    for state in np.eye(2):
        controller = make(*options)
        act(controller, 100.0, (0, 0))
        columns.append(-act(controller, 100.0 + time, state)[0])
    return columns


@pytest.mark.parametrize(
    ("time", "options", "gain"),
    [
        (0.5, {}, (-0.261945, 1.885155)),
        (0.75, {}, (0.043481, 2.295821)),
        (0.75, {"guard": 0.6}, (-0.456369, 1.580937)),
        (0.75, {"compensate": False}, (-0.261945, 1.885155)),
    ],
)
def test_the_gain_is_that_for_the_time_left_to_the_next_tick(time, options, gain):
    assert gain_at(time, EXAMPLE, options) == pytest.approx(gain, abs=1e-6)


def test_a_very_late_wake_up_stands_in_for_the_next_tick():
    controller = make(EXAMPLE)
    act(controller, 100.0, (1, 0))
    act(controller, 100.95, (1, 0))
    assert controller.wake(101.0) is None
    assert act(controller, 101.5, (1, 0)) == pytest.approx(0.261945, abs=1e-6)


def test_a_first_wake_up_that_is_late_is_known_from_the_timers_phase():
    controller = make(EXAMPLE)
    controller.align(100.5)
    assert act(controller, 100.25, (0, 1)) == pytest.approx(-2.295821, abs=1e-6)


def test_faster_estimates_trigger_one_command_for_each_tick():
    controller, woke = make(MASS, {"trigger": "estimate"}), []
    for step in range(31):
        tell(controller, time := 100.0 + step / 100, (1, 0))
        woke += [step] * (controller.wake_on_estimate(time) is not None)
    assert woke == [0, 10, 20, 30]


def test_a_discrete_model_gets_python_controls_gain():
    A, B = [[1.0, 0.1], [0.0, 1.0]], [[0.005], [0.1]]
    options = {"A": A, "B": B, "time_step": 0.1, "Q": [2, 1], "R": 3}
    expected = control.dlqr(A, B, np.diag([2, 1]), 3)[0][0]
    assert gain_at(0.1, MASS, options) == pytest.approx(expected)


def test_a_fast_loop_on_the_cart_pole_nears_the_worked_continuous_gain():
    controller = make({"model": "cart_pole", "frequency": 1000})
    gain = [-act(controller, 1 + k / 1000, 0.1 * e)[0] / 0.1 for k, e in enumerate(np.eye(4))]
    assert gain == pytest.approx((-1, -2.231416, -30.30906, -6.688774), rel=0.01)


def test_an_old_estimate_is_brought_up_to_now_under_the_commands_sent():
    late, prompt = make(MASS), make(MASS)
    first = act(late, 1.0, (1, 0))[0]
    after = np.array([1 + first * 0.1**2 / 2, first * 0.1])
    second = late.wake(1.1).input[0]
    assert second == pytest.approx(act(prompt, 1.1, after)[0])
    tell(late, 1.2, (1, 0), stamp=1.0)
    after = (after[0] + after[1] * 0.1 + second * 0.1**2 / 2, after[1] + second * 0.1)
    assert late.wake(1.2).input == pytest.approx(act(prompt, 1.2, after))


def test_a_finite_horizon_shrinks_toward_the_end_of_a_trajectory():
    # dx/dt = u with the cost (int u^2 dt + s x(end)^2) / 2 has the gain s / (1 + s (end - t)).
    options = {"Q": 0, "horizon": 2.0, "terminal_weight": 5.0, "frequency": 10}
    controller = make({"states": ["x"], "A": 0, "B": 1}, options)
    assert act(controller, 1.0, [1]) == pytest.approx(-5 / (1 + 5 * 2.0))
    controller.receive_reference(trajectory(1.0, ["x"], [0, 1], [[0], [0]]), 1.0)
    for time in 1.1, 1.5, 1.9:
        assert act(controller, time, [1]) == pytest.approx(-5 / (1 + 5 * (2.0 - time)))


def test_a_set_point_gets_the_input_that_holds_it():
    controller = make(MASS, {"A": "0 1; -4 -1", "set_point": [1, 0]})
    assert act(controller, 1.0, (1, 0)) == pytest.approx(4.0)
    controller.receive_reference(point(0.0, p=-2.0), 1.0)
    assert act(controller, 1.1, (-2, 0)) == pytest.approx(-8.0)
    controller.receive_reference(point(0.0, p=-2.0, f=7.0), 1.1)
    assert act(controller, 1.2, (-2, 0)) == pytest.approx(7.0)


def on_circle(t):
    """At 4 m/s and a radius of 10 m. The yaw passes pi after 0.35 s."""
    yaw = 3.0 + 0.4 * t
    return np.array([10 * math.sin(yaw), -10 * math.cos(yaw), math.remainder(yaw, math.tau), 4.0])


def circling(options):
    controller, times = make(CAR, options), np.arange(0.0, 12.0, 0.02)
    rows = [on_circle(t) for t in times]
    assert not controller.receive_reference(trajectory(1.0, Bicycle.states, times, rows), 1.0)
    return controller


@pytest.mark.parametrize("options", [{}, {"horizon": 3.0, "terminal_weight": 1.0}])
def test_a_car_joins_a_circle_with_the_steering_found_from_the_reference(options):
    controller, state = circling(options), on_circle(0.0) + np.array([1.0, -1.0, 0.2, -1.0])
    for k in range(80):
        u = act(controller, 1.0 + k / 10, state)
        state = Bicycle().step(state, u, 0.1)
    assert Bicycle().wrap(state - on_circle(8.0)) == pytest.approx(np.zeros(4), abs=0.02)
    assert u == pytest.approx((0.0, math.atan(2.5 / 10)), abs=0.02)


def test_the_plan_along_a_reference_is_the_time_varying_regulator():
    u, car = np.array([0.0, math.atan(0.25)]), Bicycle()

    def system(t):
        x = on_circle(t + 0.05)
        return StateSpace(car.state_jacobian(x, u), car.input_jacobian(x, u))

    K = finite_horizon_lqr(system, 1.0, 1.0, np.linspace(0, 2, 21), 3.0, hold=True).K[0]
    error = np.array([0.1, -0.1, 0.02, 0.1])
    controller = circling({"horizon": 2.0, "terminal_weight": 3.0})
    assert act(controller, 1.0, on_circle(0.0) + error) == pytest.approx(u - K @ error, abs=1e-3)


def test_each_input_stays_within_its_limits():
    controller = make(MASS, {"input_min": -1, "input_max": 2})
    assert [*act(controller, 1.0, (99, 0)), *act(controller, 1.1, (-99, 0))] == [-1, 2]


def test_nothing_is_sent_before_the_first_valid_estimate():
    controller = make(SAFE)
    tell(controller, 1.0, (math.nan, 0))
    sent = [controller.wake(1.0), controller.wake(9.0), controller.set_enabled(False, 9.0)]
    assert [*sent, controller.shut_down()] == [None] * 4


def test_a_stale_estimate_brings_the_safe_command_within_the_timeout_and_control_resumes():
    controller = make(SAFE, {"frequency": 0.5})
    act(controller, 1.0, (0, 0))
    assert controller.watch(1.35) is None
    assert controller.watch(1.45).input == [-0.25]
    assert "stale" in controller.problem
    assert controller.wake(3.0).input == [-0.25]
    assert (act(controller, 5.0, (0, 0)), controller.problem) == ([0], "")
    assert controller.shut_down().input == [-0.25]


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (point(1.01, p=math.inf, v=0.0), "not finite"),
        (point(1.01, p=0.0), "position[v] is missing"),
        (point(1e9, p=0.0, v=0.0), "use_sim_time"),
    ],
)
def test_an_unusable_estimate_brings_the_safe_command_at_once(message, words):
    controller = make(SAFE)
    act(controller, 1.0, (0, 0))
    controller.receive_estimate(message, 1.01)
    assert controller.watch(1.01).input == [-0.25]
    assert words in controller.problem


def test_a_stop_sends_the_safe_command_and_then_leaves_the_topic_to_others():
    controller = make(SAFE)
    act(controller, 1.0, (0, 0))
    assert controller.set_enabled(False, 1.05).input == [-0.25]
    assert act(controller, 1.3, (0, 0)) == [-0.25]
    tell(controller, 2.0, (0, 0))
    assert (controller.wake(2.0), controller.shut_down()) == (None, None)
    controller.set_enabled(True, 2.05)
    assert act(controller, 2.1, (0, 0)) == [0]


def test_a_required_reference_is_awaited_and_its_end_is_safe():
    controller = make(SAFE, {"reference": {"required": True, "timeout": 1.0}})
    tell(controller, 1.0, (0, 0))
    assert controller.wake(1.0) is None
    controller.receive_reference(point(1.0, p=0.0), 1.0)
    assert [*act(controller, 1.9, (0, 0)), *act(controller, 2.1, (0, 0))] == [0, -0.25]


def test_an_empty_trajectory_cancels():
    controller = make(SAFE)
    act(controller, 1.0, (0, 0))
    controller.receive_reference(trajectory(0.0, [], [], []), 1.0)
    assert act(controller, 1.1, (0, 0)) == [-0.25]


def test_a_clock_that_jumps_back_voids_the_estimate():
    controller = make(SAFE)
    act(controller, 100.0, (0, 0))
    assert controller.wake(1.0).input == [-0.25]
    assert act(controller, 1.1, (0, 0)) == [0]


def test_a_model_that_raises_brings_the_safe_command(tmp_path):
    (tmp_path / "tank.py").write_text(
        "import math\nfrom kalman_ros.models import Model\n"
        "class Tank(Model):\n    states, inputs = ('level',), ('flow',)\n"
        "    def derivative(self, x, u):\n        return u - math.sqrt(x[0])\n"
    )
    controller = make({"model": f"{tmp_path}/tank.py:Tank", "set_point": 4, "frequency": 10})
    assert act(controller, 1.0, [4]) == pytest.approx(2.0)
    controller.receive_reference(point(0.0, level=-1.0), 1.0)
    assert act(controller, 1.1, [4]) == [0]
    assert "no command can be computed" in controller.problem
    controller.receive_reference(point(0.0, level=9.0), 1.1)
    assert act(controller, 1.2, [9]) == pytest.approx(3.0)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (point(0.0, position=1.0), "choose from p, v, f"),
        (point(0.0, p=math.nan), "not finite"),
        (point(1.7e9, p=1.0), "use_sim_time"),
        (messages.joint_state(0.0, ["p", "v"], [1.0]), "as many positions"),
        (trajectory(0.0, ["p"], [1, 1], [[1], [2]]), "must grow"),
    ],
)
def test_a_bad_reference_is_ignored_with_a_reason(message, words):
    controller = make(MASS)
    assert words in controller.receive_reference(message, 1.0)
    assert act(controller, 1.0, (0, 0)) == [0]


def test_odometry_counts_only_in_its_frame_and_with_a_known_heading():
    controller = make(CAR, {"estimate": {"type": "Odometry", "frame": "map", "max_yaw_std": 0.5}})
    for time, flaw in (1.0, {"frame": "odom"}), (1.1, {"yaw_std": 2.0}):
        controller.receive_estimate(odometry(time, **flaw), time)
        assert controller.wake(time) is None
    controller.receive_estimate(odometry(1.2, x=-1.0), 1.2)
    assert controller.wake(1.2).input[0] > 0.5


def test_a_cars_twist_is_the_motion_that_its_command_brings_and_zero_when_safe():
    controller = make(CAR, {"twist.type": "Twist", "safe_command": [-3, 0]})
    target = point(0.0, yaw=1.0, speed=2.0, acceleration=1.0, steering=0.3)
    controller.receive_reference(target, 1.0)
    tell(controller, 1.0, (0, 0, 1, 2))
    assert controller.wake(1.0).twist == pytest.approx([2.1, 0, 0, 0, 0, 2.1 * math.tan(0.3) / 2.5])
    assert not controller.shut_down().twist.any()


def test_inputs_can_be_given_fields_of_the_twist():
    controller = make(SAFE, {"twist": {"type": "Twist", "fields": ["angular.z"]}, "input_max": 1})
    tell(controller, 1.0, (-99, 0))
    assert controller.wake(1.0).twist.tolist() == [0, 0, 0, 0, 0, 1]
    assert controller.shut_down().twist[5] == -0.25


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (MASS | {"A": "2 0; 0 -1"}, "unstable mode at 2 rad/s, mostly p, is moved by no input"),
        ({"model": "bicycle"}, "linearise_at: reference"),
        (MASS | {"Q": [0, 1]}, "no weight in Q"),
        (MASS | {"R": 0}, "R is not positive definite"),
        (MASS | {"Q": [1, 2, 3]}, "Q has 3 numbers but must be 2 by 2"),
        (MASS | {"input_min": 1, "input_max": 2}, "safe_command of f is 0"),
        (MASS | {"input_min": 3, "input_max": 2}, "above its input_max"),
        (MASS | {"terminal_weight": 1}, "needs a finite horizon"),
        (MASS | {"horizon": 1e6}, "horizon must span"),
        (MASS | {"time_step": 0.5}, "1 / time_step"),
        (MASS | {"estimate.type": "Odometry"}, "Odometry has no p"),
        (MASS | {"twist.type": "Twist"}, "twist.fields is required"),
        (EXAMPLE | {"trigger": "estimate"}, "between two estimates"),
        ({"states": ["x"], "A": 1}, "no inputs"),
    ],
)
def test_a_controller_that_cannot_work_is_refused_in_the_users_words(options, words):
    with pytest.raises(InputError, match=words):
        make(options)


EVENT = st.tuples(
    st.sampled_from(["estimate", "reference", "wake"]),
    st.floats(-0.2, 0.4),
    st.sampled_from([0.0, 0.0, -0.1, 0.5, -1e3]),
    st.lists(st.floats(-5, 5) | st.floats(), min_size=4, max_size=4),
)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.sampled_from([{}, {"horizon": 0.5}]), st.lists(EVENT, max_size=15))
def test_whatever_arrives_the_command_is_finite_and_within_limits(options, events):
    controller, now = make(CAR, options, {"twist.type": "Twist"}), 2000.0
    act(controller, now, np.zeros(4))
    for kind, step, offset, values in events:
        now += step
        message = messages.joint_state(now + offset, Bicycle.states, values)
        if kind != "wake":
            getattr(controller, f"receive_{kind}")(message, now)
        if (command := controller.wake(now)) is not None:
            assert (np.abs(command.input) <= (3, 0.6)).all()
            assert np.isfinite(command.twist).all()


@pytest.mark.parametrize("start", [(25, 10, -2, 0), (-30, 20, 3, 0), (0, -40, 0.8, 0)])
def test_the_shipped_car_controller_comes_back_from_far_off(start):
    path = share_path("config", "car.yaml")
    options = {"estimate.type": "JointState", "estimate.frame": None, "frequency": 10}
    controller = Controller(load_settings("lqg_node", path, options))
    sim = load_settings("sim_node", path, {"initial_state": start, "car.parked": 0})
    car = Car(sim)
    for time in np.arange(0.1, 30.0, 0.1):
        car.advance(time)
        state, u = car.reference(time)
        names = [*Bicycle.states, *Bicycle.inputs]
        controller.receive_reference(messages.joint_state(time, names, [*state, *u]), time)
        car.input = act(controller, time, car.state)
    assert car.state[:2] == pytest.approx(state[:2], abs=0.5)
