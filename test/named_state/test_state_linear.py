"""Linear models, driven as a node drives them, against FilterPy, python-control and Monte Carlo."""

import math
from pathlib import Path
from types import SimpleNamespace as Message

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import control, filterpy

from kalman_ros import InputError
from kalman_ros.config import load_settings
from kalman_ros.fusion import build_pipeline
from kalman_ros.parameters import flatten
from kalman_ros.simulation.messages import header, joint_state

START, DT = 100.0, 0.1
PHI = np.array([[1, DT], [0, 1]])
PSI = np.array([[DT**2 / 2], [DT]])
GAMMA = 0.5 * np.array([[DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]])
CART = {
    "states": ["p", "v"],
    "A": "0 1; 0 0",
    "B": [0, 1],
    "W": [0, 0.5],
    "initial_covariance": 4,
    "sensors.s": {"topic": "s", "type": "JointState", "states": ["p"], "R": 0.25, "rate": 10},
}
DISCRETE = {"A": PHI, "B": PSI, "W": GAMMA, "time_step": DT}


def pipeline(*changes, smooth=False):
    values = flatten(CART)
    for change in changes:
        values |= flatten(change)
    return build_pipeline(load_settings("fusion_node", None, values), smooth=smooth)


def track(p, positions, inputs=None):
    """Feed one position per step, and return the estimate after each."""
    estimates = []
    for k, position in enumerate(positions):
        t = START + k * DT
        p.receive("s", joint_state(t, ["p"], [position]), t)
        estimates.append(p.estimate(t))
        if inputs is not None:
            p.receive("input", joint_state(t, ["u0"], [inputs[k]]), t)
    return estimates


def wander(steps, seed=0, inputs=None):
    rng, x, states = np.random.default_rng(seed), np.zeros(2), []
    for k, noise in enumerate(rng.multivariate_normal([0, 0], GAMMA, steps)):
        states.append(x)
        x = PHI @ x + noise + (0 if inputs is None else PSI[:, 0] * inputs[k])
    states = np.array(states)
    return states, states[:, 0] + 0.5 * rng.standard_normal(steps)


def filterpy_run(positions, inputs):
    kf = filterpy.KalmanFilter(2, 1, 1)
    kf.F, kf.B, kf.Q, kf.H, kf.R, kf.P = PHI, PSI, GAMMA, np.eye(1, 2), 0.25, 4 * np.eye(2)
    xs, Ps = [], []
    for position, u in zip(positions, inputs, strict=True):
        kf.update(position)
        xs.append(kf.x.copy())
        Ps.append(kf.P.copy())
        kf.predict(np.array([[u]]))
    return kf, np.array(xs), np.array(Ps)


def nees(estimates, states):
    errors = [np.subtract(e.state, x) for e, x in zip(estimates, states, strict=True)]
    pairs = zip(errors, estimates, strict=True)
    return np.mean([d @ np.linalg.solve(e.covariance, d) for d, e in pairs])


@pytest.mark.parametrize(
    "change", [{}, DISCRETE, {"scalar_update": True}, {"estimator": "iterated"}], ids=str
)
def test_the_kalman_filter_equals_filterpys(change):
    inputs = np.sin(np.arange(50))
    _, positions = wander(50, inputs=inputs)
    estimates = track(pipeline(change), positions, inputs)
    _, xs, Ps = filterpy_run(positions, inputs)
    np.testing.assert_allclose([e.state for e in estimates], xs[:, :, 0], atol=1e-8)
    np.testing.assert_allclose([e.covariance for e in estimates], Ps, atol=1e-8)


def test_the_smoother_equals_filterpys():
    _, positions = wander(50)
    p = pipeline(smooth=True)
    track(p, positions)
    p.finish()
    kf, xs, Ps = filterpy_run(positions, np.zeros(50))
    xs, Ps, *_ = kf.rts_smoother(xs, Ps)
    smoothed = list(p.smoothed([START + k * DT for k in range(-3, 50)]))
    np.testing.assert_allclose([e.state for e in smoothed], xs[:, :, 0], atol=1e-8)
    np.testing.assert_allclose([e.covariance for e in smoothed], Ps, atol=1e-8)


def test_each_loop_of_a_bag_is_smoothed_by_itself():
    p, times = pipeline(smooth=True), [START + k * DT for k in range(30)]
    for position in (1.0, -1.0):
        track(p, [position] * 30)
    p.finish()
    smoothed = [estimate.state[0] for estimate in p.smoothed(times * 2)]
    np.testing.assert_allclose(smoothed, [1] * 30 + [-1] * 30, atol=0.05)


def test_neither_lateness_nor_the_output_rate_changes_the_estimate():
    _, positions = wander(60)
    expected = track(pipeline(), positions)[-1]
    p, rng = pipeline(), np.random.default_rng(1)
    stamps = START + DT * np.arange(60)
    arrivals = stamps + rng.uniform(0, 1.5, 60)
    for k in np.argsort(arrivals):
        p.receive("s", joint_state(stamps[k], ["p"], [positions[k]]), arrivals[k])
        p.estimate(arrivals[k])
    late = p.estimate(arrivals.max())
    gap = arrivals.max() - stamps[-1]
    np.testing.assert_allclose(late.state, [[1, gap], [0, 1]] @ np.array(expected.state))


@pytest.mark.parametrize("change", [{}, DISCRETE], ids=["continuous", "discrete"])
def test_the_steady_gain_is_python_controls(change):
    _, P, _ = control.dlqe(PHI, np.eye(2), np.eye(1, 2), GAMMA, 0.25)
    (first,) = track(pipeline(change, {"estimator": "steady_state"}), [1.0])
    np.testing.assert_allclose(first.state, P[:, 0] / (P[0, 0] + 0.25))


@pytest.mark.parametrize(("estimator", "poles"), [("luenberger", [-2, -9]), ("reduced_order", -2)])
def test_an_observers_error_decays_at_its_slowest_pole(estimator, poles):
    truth = 1.0 + 0.5 * DT * np.arange(40)
    estimates = track(pipeline({"estimator": estimator, "poles": poles}), truth)
    errors = [e.state[1] - 0.5 for e in estimates]
    assert errors[-1] / errors[-2] == pytest.approx(math.exp(-2 * DT), rel=1e-4)
    if estimator == "reduced_order":
        np.testing.assert_allclose([e.state[0] for e in estimates], truth)


def test_an_observer_keeps_its_poles_with_two_sensors():
    second = {"topic": "z", "type": "JointState", "states": ["v"], "R": 1, "rate": 10}
    p = pipeline({"estimator": "luenberger", "poles": [-2, -9], "sensors.z": second})
    errors = []
    for k in range(40):
        t = START + k * DT
        p.receive("z", joint_state(t, ["v"], [0.5]), t)
        p.receive("s", joint_state(t, ["p"], [1 + 0.5 * k * DT]), t)
        errors.append(np.linalg.norm(np.subtract(p.estimate(t).state, [1 + 0.5 * k * DT, 0.5])))
    assert errors[-1] / errors[-2] == pytest.approx(math.exp(-2 * DT), rel=1e-4)


@pytest.mark.parametrize("estimator", ["steady_state", "luenberger", "reduced_order"])
def test_fixed_gains_report_their_true_error(estimator):
    states, positions = wander(1500)
    estimates = track(pipeline({"estimator": estimator, "poles": -3}), positions)
    assert nees(estimates, states) == pytest.approx(2, rel=0.2)


def test_dead_reckoning_follows_the_input_alone():
    p = pipeline({"estimator": "dead_reckoning", "initial_state": [0, 1]})
    last = track(p, np.full(11, 50.0), np.full(11, 2.0))[-1]
    np.testing.assert_allclose(last.state, [1 + 1, 1 + 2])
    assert p.statuses["s"].fused == 0


def test_a_command_takes_effect_late_and_expires():
    p = pipeline({"input": {"delay": 0.2, "timeout": 0.5}})
    track(p, [0.0], [2.0])
    speeds = [p.estimate(START + t).state[1] for t in (0.1, 0.45, 3.0)]
    np.testing.assert_allclose(speeds, [0, 0.5, 1.0], atol=1e-8)


def test_an_unknown_input_is_estimated():
    positions = 0.5 * 3.0 * (DT * np.arange(100)) ** 2
    last = track(pipeline({"input.drift": 1.0}), positions)[-1]
    np.testing.assert_allclose(last.state, [positions[-1], 3.0 * 9.9], atol=0.01)


def test_a_fixed_step_ignores_the_clock():
    p = pipeline({"fixed_step": DT})
    for t, position in [(START, 1.0), (START + 0.7, 2.0)]:
        p.receive("s", joint_state(t, ["p"], [position]), t)
    np.testing.assert_allclose(p.estimate(START + 1).state, track(pipeline(), [1.0, 2.0])[-1].state)


@pytest.mark.parametrize("change", [{}, DISCRETE], ids=["continuous", "discrete"])
def test_a_coloured_sensor_is_honest_where_a_white_one_is_not(change):
    states, _ = wander(1500)
    rng, decay, errors = np.random.default_rng(5), math.exp(-DT / 1.0), [0.0]
    for _ in states[1:]:
        errors.append(decay * errors[-1] + 0.5 * math.sqrt(1 - decay**2) * rng.standard_normal())
    positions = states[:, 0] + errors
    coloured = pipeline(change, {"sensors.s.noise_time_constant": 1.0})
    assert nees(track(coloured, positions), states) == pytest.approx(2, rel=0.25)
    assert nees(track(pipeline(change), positions), states) > 4


def test_coloured_process_noise_spreads_as_the_closed_form_says():
    tau, t = 2.0, 3.0
    p = pipeline({"process_noise_time_constant": tau, "initial_covariance": 0})
    track(p, [0.0])
    expected = 0.5 * (t - tau * (1 - math.exp(-t / tau)))  # an integrated Gauss-Markov process
    assert p.estimate(START + t).covariance[1, 1] == pytest.approx(expected)


def test_a_burst_of_outliers_is_rejected_but_a_lasting_jump_is_followed():
    offsets = np.zeros(400)
    offsets[50:100] = offsets[200:] = 500.0
    p, codes = pipeline(), set()
    for k, offset in enumerate(offsets):
        t = START + k * DT
        p.receive("s", joint_state(t, ["p"], [offset]), t)
        position, speed = p.estimate(t).state
        codes |= {finding.code for finding in p.findings(t)}
        assert abs(speed) < 0.5
        assert k > 200 or abs(position) < 1
    assert position == pytest.approx(500, abs=0.1)
    assert "jump" in codes


def test_a_wrong_sensor_never_displaces_a_healthy_one():
    p = pipeline({"sensors.z": CART["sensors.s"]})
    for k in range(300):
        t = START + k * DT
        p.receive("s", joint_state(t, ["p"], [0.0]), t)
        p.receive("z", joint_state(t, ["p"], [50.0]), t)
        assert abs(p.estimate(t).state[0]) < 0.1


def test_the_default_start_takes_a_first_position_from_anywhere():
    (first,) = track(pipeline({"initial_covariance": None}), [5e6])
    assert first.state[0] == pytest.approx(5e6, abs=1e-3)


OWN = {"type": "pkg/Own", "fields": ["value"], "covariance": "variance", "R": None}


@pytest.mark.parametrize("variance", [0.25, 0.0, -3.0, math.nan])
def test_a_messages_variance_is_used_or_else_learnt(variance):
    states, positions = wander(600)
    p, estimates = pipeline({"sensors.s": OWN}), []
    for k, value in enumerate(positions):
        t = START + k * DT
        p.receive("s", Message(header=header(t), value=value, variance=variance), t)
        estimates.append(p.estimate(t))
    clean = track(pipeline(), positions)
    assert estimates[-1].covariance[0, 0] == pytest.approx(clean[-1].covariance[0, 0], rel=0.35)
    assert nees(estimates, states) == pytest.approx(nees(clean, states), rel=0.2)


def test_a_wrong_path_is_reported_and_a_missing_header_is_not():
    p = pipeline({"sensors.s": OWN})
    p.receive("s", Message(value=1.0, variance=0.1), START)
    assert p.estimate(START).state[0] == pytest.approx(1, abs=0.1)
    assert p.findings(START) == []
    p.receive("s", Message(values=1.0), START + 1)
    assert "did you mean values?" in p.findings(START + 1)[0].text


def test_an_unstable_model_restarts_rather_than_overflow():
    p = pipeline({"A": "5 1; 0 5"})
    track(p, [1.0])
    assert p.estimate(START + 1000) is None
    assert "diverged" in {finding.code for finding in p.findings(START + 1000)}
    p.receive("s", joint_state(START + 1001, ["p"], [1.0]), START + 1001)
    assert p.estimate(START + 1001).state[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"sensors.s.R": -1}, "sensors.s.R is not positive definite"),
        ({"sensors.s.R": None}, "sensors.s needs R"),
        ({"sensors.s.states": ["q"]}, "the model has no 'q'"),
        ({"sensors.s": {"states": None, "fields": "p", "H": [1, 0, 0]}}, "must be 1 by 2"),
        ({"sensors.s.type": "no type"}, "must be like geometry_msgs"),
        ({"W": None}, "W is required"),
        ({"estimator": "luenberger"}, "needs poles"),
        ({"estimator": "luenberger", "poles": [1, 2]}, "negative real parts"),
        ({"estimator": "luenberger", "poles": ["-1+1j", -2]}, "conjugate"),
        ({"estimator": "luenberger", "poles": [-1, -2, -3]}, "3 values but needs 2"),
        ({"estimator": "steady_state", "sensors.s.states": "v"}, "mostly p, is seen by no sensor"),
    ],
)
def test_refusals(change, expected):
    with pytest.raises(InputError, match=expected):
        pipeline(change)


TRACKER = load_settings(None, Path(__file__).parents[2] / "config" / "tracker.yaml")
EVENT = st.tuples(
    st.sampled_from(list(TRACKER.sensors)),
    st.floats(),
    st.floats(),
    st.floats(-3, 3),
    st.floats(0, 9),
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(EVENT, max_size=25))
def test_the_tracker_survives_any_values_and_stamps(events):
    p, now = build_pipeline(TRACKER), START
    for name, x, y, lateness, pause in events:
        now += pause
        vector = Message(x=x, y=y)
        parts = {"point": vector, "pose": Message(position=vector), "twist": Message(linear=vector)}
        p.receive(name, Message(header=header(now - lateness), **parts), now)
        if (estimate := p.estimate(now)) is not None:
            assert np.isfinite([*estimate.state, *estimate.motion.local_pose.position]).all()
            values = np.linalg.eigvalsh(estimate.covariance)
            assert values[0] >= -1e-9 * values[-1]
    assert sum(status.received for status in p.statuses.values()) == len(events)


def test_a_precise_sensor_after_a_vague_start_is_smoothed_without_loss():
    def first_variance(P0):
        sensor = {"topic": "s", "type": "JointState", "states": ["p"], "R": 1e-8}
        model = {"states": ["p", "v"], "A": "0 1; 0 0", "W": [0, 0.1], "initial_covariance": P0}
        p = build_pipeline(load_settings(None, None, model | {"sensors.s": sensor}), smooth=True)
        for t in np.arange(20) / 20:
            p.receive("s", joint_state(START + t, ["p"], [t]), START + t)
        p.finish()
        return next(p.smoothed([START])).covariance[1, 1]

    assert first_variance(1e12) == pytest.approx(first_variance(100.0), rel=1e-3)
