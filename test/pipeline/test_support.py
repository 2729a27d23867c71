"""When `Pipeline.output` withholds an estimate, and what counts as a reset."""

import numpy as np
import pytest
from trajectories import straight

from kalman_ros.config import load_settings
from kalman_ros.fusion import Pose, build_pipeline
from kalman_ros.sensors import MapFrame
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._sensor_settings import Gps, Imu, Wheels

CONTROLLER_TIMEOUT = 0.5
MODELS = {
    "inertial": {},
    "bicycle": {
        "model": "bicycle",
        "sensors.imu.topic": "imu/data",
        "sensors.imu.type": "sensor_msgs/msg/Imu",
        "sensors.gps.topic": "gps/fix",
        "sensors.gps.type": "sensor_msgs/msg/NavSatFix",
    },
}


def withheld(sensors, parameters=None, duration=10.0, spoil=lambda time, message: None):
    """Return the times after the first second at which a node would publish nothing."""
    pipeline = build_pipeline(load_settings("ekf_node", None, parameters or {}))
    names = {entry.topic: entry.name for entry in pipeline.subscriptions}
    drive = simulate(duration=duration, sensors=sensors)
    waiting, times = [d for d in drive if d.topic in names][::-1], []
    for time in np.arange(0.0, duration, 0.05):
        while waiting and waiting[-1].arrival <= drive.start + time:
            arrival, topic, _, message = waiting.pop()
            spoil(time, message)
            pipeline.receive(names[topic], message, arrival)
        if pipeline.output(drive.start + time) is None and time > 1.0:
            times.append(time)
    return times


@pytest.mark.parametrize("model", MODELS)
def test_a_controller_has_stopped_within_a_second_of_silence(model):
    gap = {"dropouts": (4.1, 3.0)}
    times = withheld([Imu(rate=20.0, **gap), Gps(rate=1.0, **gap)], MODELS[model])
    assert 4.4 < times[0] <= 4.1 + 1.0 - CONTROLLER_TIMEOUT
    assert times[-1] == pytest.approx(7.1, abs=0.11)
    assert np.diff(times).max() < 0.06


@pytest.mark.parametrize("model", MODELS)
def test_a_slow_gps_alone_is_bridged_over_a_lost_fix_but_not_for_three_periods(model):
    times = withheld([Gps(rate=1.0, latency=0.0, dropouts=(2.5, 1.0, 6.5, 9.0))], MODELS[model])
    assert 8.0 < times[0] <= 6.0 + 3.0 - CONTROLLER_TIMEOUT


def test_a_slow_gps_takes_over_from_an_imu_that_died():
    times = withheld([Imu(dropouts=(3.5, 99.0)), Gps(rate=1.0)])
    assert max(times, default=0.0) < 4.2


def test_short_gaps_and_late_messages_are_bridged():
    assert not withheld([Wheels(dropouts=(3.0, 0.3, 5.0, 0.3), latency=0.8)])


def test_messages_without_a_usable_value_support_nothing():
    def lose_fix(time, fix):
        fix.status.status = -1 if time > 5.0 else 0

    assert withheld([Gps(rate=10.0)], spoil=lose_fix)[0] == pytest.approx(5.4, abs=0.11)


def test_an_odometry_whose_twist_is_nan_supports_nothing():
    def spoil(time, odometry):
        if time > 5.0:
            odometry.twist.twist.linear.x = odometry.twist.twist.angular.z = np.nan

    assert withheld([Wheels(rate=200.0)], spoil=spoil)[0] == pytest.approx(5.4, abs=0.11)


def test_the_timeout_can_be_set():
    times = withheld([Wheels(dropouts=(3.0, 9.0))], {"silence_timeout": 5.0})
    assert times[0] == pytest.approx(8.0, abs=0.11)


def test_resets_count_what_moves_the_frames():
    pipeline = build_pipeline(load_settings("ekf_node", None, {}))
    for arrival, _, _, message in simulate(duration=1.0, sensors=[Gps(publish_tf=False)]):
        pipeline.receive("gps", message, arrival)
        pipeline.output(arrival)
    assert pipeline.resets == 0
    pipeline.set_pose(arrival, Pose((5.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)))
    pipeline.output(arrival)
    assert pipeline.resets == 1
    pipeline.output(arrival - 60.0)
    assert pipeline.resets == 2


@pytest.mark.parametrize("model", MODELS)
def test_a_new_datum_moves_map(model):
    pipeline = build_pipeline(load_settings("ekf_node", None, MODELS[model]))
    names = {entry.topic: entry.name for entry in pipeline.subscriptions}
    sensors = [Imu(rate=20.0), Gps(noise=0.1), Wheels()]
    drive, datum, local = (
        simulate(straight(1.0, heading=2.0), 12.0, sensors),
        (50.01, 15.0, 0.0),
        [],
    )
    for arrival, topic, _, message in (d for d in drive if d.topic in names):
        if arrival > drive.start + 6.0:  # A client may repeat it.
            pipeline.set_datum(*datum)
        pipeline.receive(names[topic], message, arrival)
        if estimate := pipeline.output(arrival):
            local.append(estimate.motion.local_pose.position[:2])
    expected = MapFrame(*datum).to_map(*np.ravel(drive.geodetic(arrival)))
    assert estimate.motion.pose.position[:2] == pytest.approx(expected[:2], abs=0.5)
    assert pipeline.resets > 0
    if model == "inertial":
        assert np.linalg.norm(np.diff(local, axis=0), axis=1).max() < 0.15
        assert np.linalg.norm(local[-1]) == pytest.approx(12.0, abs=0.7)
