"""The time-ordered estimator, with a filter whose state is the list of all it was given."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2

from kalman_ros.estimation import Estimator, Measurement, Outcome, gate_bound


class Diary:
    def __init__(self):
        self.entries, self.calls, self.saves = (), 0, 0

    def process(self, measurement):
        self.entries += (measurement,)
        self.calls += 1
        return Outcome(True)

    def predict(self, time):
        return self.entries

    def snapshot(self):
        self.saves += 1
        return self.entries

    def restore(self, snapshot):
        self.entries = snapshot


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.sampled_from([0.0, 0.1, 1.0]))
def test_any_order_of_arrival_equals_the_order_of_the_stamps(seed, asking):
    random = np.random.default_rng(seed)
    sent = [Measurement(tick / 10, sensor, tick) for tick in range(100) for sensor in "ab"]
    settled, first = [], []
    estimator = Estimator(
        Diary(),
        on_processed=lambda measurement, _: first.append(measurement),
        on_settled=lambda measurement, _: settled.append(measurement),
    )
    for measurement in sorted(sent, key=lambda m: m.stamp + random.uniform(0.0, 1.99)):
        assert estimator.add(measurement)
        if random.random() < asking:
            estimator.estimate(measurement.stamp)
    assert estimator.estimate(10.0) == tuple(sent)
    estimator.settle()
    assert settled == sorted(first) == sent


def test_a_measurement_older_than_the_history_is_counted_and_dropped():
    estimator = Estimator(Diary(), history=0.5)
    stamps = (10.0, 9.6, 9.4, float("nan"), float("inf"))
    assert [estimator.add(Measurement(t, "a", 0)) for t in stamps] == [
        True,
        True,
        False,
        False,
        False,
    ]
    assert estimator.too_late == 3
    assert [entry.stamp for entry in estimator.estimate(10.0)] == [9.6, 10.0]


def test_a_late_measurement_redoes_little_more_than_what_followed():
    diary = Diary()
    estimator = Estimator(diary)
    for tick in range(1000):
        estimator.add(Measurement(tick / 100, "fast", 0))
        if tick % 100 == 99:
            estimator.add(Measurement(tick / 100 - 0.3, "late", 0))
        estimator.estimate(tick / 100)
    assert diary.calls < 1000 + 10 * 40 + 50


@pytest.mark.parametrize("latency", [10, 30, 50])
def test_a_sensor_that_is_always_late_costs_one_saved_state_for_each_sample_in_flight(latency):
    diary = Diary()
    estimator = Estimator(diary)
    for tick in range(2000):
        estimator.add(Measurement(tick / 100, "imu", 0))
        if tick % 20 == 0 and tick > latency:
            estimator.add(Measurement((tick - latency + 0.5) / 100, "gps", 0))
        estimator.estimate(tick / 100)
    assert diary.saves < 100 * (1 + latency // 20) + 30
    assert diary.calls < 2000 + 100 * (latency + 5)


@pytest.mark.parametrize("size", [1, 2, 3, 6, 30])
def test_the_default_gate_has_the_stated_tail(size):
    assert 1e-5 < chi2.sf(gate_bound(size), size) < 4e-5
