"""The error with no filter, against closed forms."""

import numpy as np
import pytest

from kalman_ros.offline.bags import Recording
from kalman_ros.offline.replay import Baseline, Gaps, Player, Reference, Scorer
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._sensor_settings import Gps, GpsVelocity, Wheels
from kalman_ros.simulation._trajectory import figure_of_eight

TIMES = np.arange(1.0, 20.0, 0.2) + 0.001


def raw_score(drive, reference, gaps=None):
    player = Player(Recording(drive), gaps=gaps, on_settled=lambda m, _: baseline.add(m))
    baseline, scorer = Baseline(player, reference), Scorer(reference, gaps, player.source.start)
    for _, track in player.batches():
        scorer.add(track)
    return baseline.result(scorer.result())


def test_wheels_that_read_a_tenth_too_much_draw_a_figure_a_tenth_too_large(compiled):
    wheels = Wheels(noise=0.0, yaw_rate_noise=0.0, scale=1 / 1.1, rate=50.0)
    drive = simulate(figure_of_eight(parked=1.0), 20.0, [wheels])
    truth = drive.truth(drive.start + TIMES)
    places = truth.position[:, :2] @ truth.rotation[0, :2, :2]  # in odom
    raw = raw_score(drive, Reference(drive.start + TIMES, places, geodetic=False))
    assert "odometry" in raw.label
    assert raw.distances == pytest.approx(0.1 * np.hypot(*places.T), abs=0.15)


def test_in_a_gap_the_last_fix_is_carried_on_at_the_last_velocity(compiled):
    sensors = [Gps(noise=0.0, latency=0.0), GpsVelocity(noise=0.0, latency=0.0)]
    drive = simulate(figure_of_eight(parked=1.0), 20.0, sensors)
    reference = Reference(drive.start + TIMES, drive.geodetic(drive.start + TIMES)[:, :2])
    raw = raw_score(drive, reference, Gaps(10.1, 5.0, 100.0))
    last, truth = drive.truth([drive.start + 10.0]), drive.truth(raw.times).position
    coasted = last.position + np.outer(raw.times - drive.start - 10.0, last.velocity)
    assert raw.distances == pytest.approx(np.linalg.norm(coasted - truth, axis=1), abs=0.01)
    assert raw.distances.max() > 3.0
