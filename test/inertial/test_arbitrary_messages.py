"""Any values, stamps and orders: the pipeline never raises, and its output is always valid."""

import math

import numpy as np
import pytest
from drives import assert_valid, deliver, drive, pipeline_for
from hypothesis import example, given, settings
from hypothesis import strategies as st

from kalman_ros.sensors import KINDS
from kalman_ros.simulation.messages import Message, header

ODD = [0.0, -1.0, 1e-300, 1e300, -1e9, 9e4, 89.0, 900.0, math.nan, math.inf, -math.inf]
SENSORS = {kind.rpartition("/")[2]: {"topic": kind, "type": kind} for kind in KINDS}
SENSORS |= {
    "enu": SENSORS["TwistStamped"] | {"axes": "enu"},
    "compass": SENSORS["Imu"] | {"fields": ["roll", "pitch", "yaw"]},
    "steps": SENSORS["Odometry"] | {"mode": "differential"},
    "start": SENSORS["PoseStamped"] | {"mode": "relative"},
    "track": SENSORS["NavSatFix"] | {"mode": "differential"},
}


class Anything:
    """A message of any type, with a random number in each field."""

    def __init__(self, number, **fields):
        self.__dict__.update(fields, _number=number)

    def __getattr__(self, name):
        if name.endswith("covariance"):
            return [self._number() for _ in range(36)]
        scalar = len(name) == 1 or name.endswith("itude")
        return self._number() if scalar else Anything(self._number)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("oddness", [0.0, 0.05, 0.5])
@settings(max_examples=10, derandomize=True, deadline=None)
@example(names=set(SENSORS), size=1.0, gate={}, seed=0)
@given(
    names=st.sets(st.sampled_from(sorted(SENSORS)), min_size=1, max_size=5),
    size=st.sampled_from([0.3, 1.0, 30.0]),
    gate=st.sampled_from([{}, {"gate": 0.0}]),
    seed=st.integers(0, 2**16),
)
def test_arbitrary_messages(names, oddness, size, gate, seed):
    random = np.random.default_rng(seed)

    def number():
        return float(random.choice(ODD) if random.random() < oddness else random.normal(0, size))

    names = sorted(names)
    pipeline = pipeline_for({"sensors": {name: SENSORS[name] | gate for name in names}})
    now, estimates = 1000.0, []
    for _ in range(200):
        now += float(
            random.choice([0.0, 0.01, 0.1, 5.0, 1e4, -3.0], p=[0.1, 0.6, 0.27, 0.02, 0.005, 0.005])
        )
        stamp = float(
            random.choice([now, now - random.random(), 0.0, 2e9], p=[0.6, 0.3, 0.05, 0.05])
        )
        fields = {
            "header": header(stamp, "frame"),
            "child_frame_id": "",
            "status": Message(status=0),
        }
        pipeline.receive(random.choice(names), Anything(number, **fields), now)
        estimates.append(pipeline.estimate(now))
    pipeline.finish()
    assert sum(status.received for status in pipeline.statuses.values()) == 200
    assert_valid([estimate for estimate in estimates if estimate is not None])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_arbitrary_ranges_and_joints(seed):
    random = np.random.default_rng(seed)

    def number():
        return float(random.choice(ODD) if random.random() < 0.1 else random.normal(3.0, 2.0))

    sizes = {"wheel_radius": 0.05, "track_width": 0.3}
    sensors = {"range": {"type": "Range"}, "joints": {"type": "JointState", **sizes}}
    pipeline = pipeline_for({"sensors": {n: s | {"topic": n} for n, s in sensors.items()}})
    for frame in "abc":
        pipeline.set_transform("map", frame, random.normal(0.0, 5.0, 3), (0.0, 0.0, 0.0, 1.0))
    pipeline.set_transform("base_link", "d", (0.0, 0.0, 0.0), (0.0, 0.7, 0.0, 0.7))
    estimates = []
    for now in 1000.0 + np.cumsum(random.choice([0.0, 0.05, 3.0], 100, p=[0.1, 0.88, 0.02])):
        head = header(now, random.choice(list("abcde")))
        lists = {key: [number()] * random.integers(1, 3) for key in ("position", "velocity")}
        pipeline.receive("joints", Message(header=head, name=["left", "right"], **lists), now)
        limits = {"min_range": 0.0, "max_range": number() + 9.0, "variance": number()}
        pipeline.receive("range", Message(header=head, range=number(), **limits), now)
        estimates.append(pipeline.estimate(now))
        pipeline.findings(now)
    assert_valid([estimate for estimate in estimates if estimate is not None])


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.sampled_from(["imu", "gps", "gps_velocity", "wheels"]), st.binary(max_size=800))
def test_arbitrary_bytes(name, data):
    pipeline = pipeline_for()
    pipeline.receive_cdr(name, b"\0\1\0\0" + bytes(8) + b"\1\0\0\0" + data, 5.0)
    pipeline.receive_cdr(name, data, 5.0)
    assert pipeline.statuses[name].received == 2
    assert_valid([estimate for estimate in [pipeline.estimate(5.1)] if estimate is not None])


def test_good_data_after_garbage_gives_a_good_estimate():
    random, pipeline, source = np.random.default_rng(0), pipeline_for(), drive(duration=70.0)
    for delivery in source:
        if 1020.0 < delivery.arrival < 1023.0:
            fields = {
                "header": delivery.message.header,
                "child_frame_id": "",
                "status": Message(status=0),
            }
            delivery = delivery._replace(message=Anything(lambda: random.normal(0, 10), **fields))
        deliver(pipeline, delivery)
    place = pipeline.estimate(1070.0).motion.geodetic
    assert place[:2] == pytest.approx(source.geodetic(1070.0)[0, :2], abs=2e-5)
