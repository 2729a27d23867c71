"""The numeric topics and the markers of a filter node, against the drive that it was given."""

import math

import numpy as np
import pytest
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from harness import scenario
from harness.player import AT_DATUM, LATCHED, Player, value_of
from kalman_ros.nodes._canvas import ellipse
from kalman_ros.nodes.filtering._numbers import _token
from kalman_ros.sensors import MapFrame, stamp_of, xyz
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._sensor_settings import DATUM, Gps, Imu, Wheels


def values_of(message):
    return dict(zip(message.name, message.position, strict=True))


def drawn(picture, name, kind):
    return [m for m in picture.markers if (m.ns, m.type, m.action) == (name, kind, Marker.ADD)]


def places(marker):
    return np.array([xyz(point)[:2] for point in marker.points])


def words(picture):
    return " ".join(m.text.strip() for m in drawn(picture, "words", Marker.TEXT_VIEW_FACING))


@scenario
def test_numbers_and_markers_show_what_was_fused_and_what_was_not(ros):
    gps = Gps(noise=0.5, outlier_bursts=(12.0, 0.5), outlier_size=60.0)
    drive = simulate(duration=22.0, sensors=[Imu(rate=50.0), gps, Wheels(dropouts=(11.0, 20.0))])
    ros.start("ekf_node", AT_DATUM | {"initial_yaw": math.pi / 4.0})
    fixes, imu = (ros.listen(f"innovations/{name}", JointState) for name in ("gps", "imu"))
    learnt = ros.listen("state/calibration", JointState)
    pictures = ros.listen("filter_markers", MarkerArray)
    ros.publisher("lqg_node/status", String, LATCHED, 0).publish(String(data="arriv\u00e9"))
    player = Player(ros, drive)
    estimate = player.play(drive.start + 16.0)
    centre = xyz(estimate.pose.pose.position)[:2]

    def latest_picture():
        trails = drawn(pictures[-1], "trail", Marker.LINE_STRIP) if pictures else []
        return trails and tuple(places(trails[0])[-1]) == centre and pictures[-1]

    picture = ros.wait(latest_picture, "a trail that ends at the latest estimate")
    ros.wait(lambda: stamp_of(fixes[-1]) > drive.start + 15.0, "the innovations")
    frame = MapFrame(*DATUM)
    sent = {
        round(stamp_of(m), 3): frame.to_map(m.latitude, m.longitude)[:2]
        for _, topic, _, m in drive
        if topic == "gps/fix"
    }
    rows = {round(stamp_of(m), 3): values_of(m) for m in fixes if stamp_of(m) > drive.start + 8.0}
    wild = [stamp for stamp in sent if 12.0 <= stamp - drive.start < 12.5]
    assert [stamp for stamp, row in rows.items() if not row["fused"]] == wild
    for stamp, row in rows.items():
        error = sent[stamp] - drive.truth(stamp).position[:2]
        assert (row["east/innovation"], row["north/innovation"]) == pytest.approx(error, abs=1.0)
        assert 0.1 < row["east/variance"] < 1.5
        assert (row["test_ratio"] > 1.0) == (stamp in wild)
    assert values_of(imu[-1]) == {"fused": 1.0} and len(imu) <= 5 * 16 + 1
    told = value_of(player.statuses()["imu"], "learnt gyro_bias").split()
    ros.wait(lambda: learnt and stamp_of(learnt[-1]) > player.now - 1e-6, "the calibration")
    bias = values_of(learnt[-1])
    numbers = [bias[f"imu/gyro_bias/{axis}/value"] for axis in "xyz"]
    assert numbers == pytest.approx(list(map(float, told)), rel=1e-4)
    assert abs(numbers[2] - 0.004) < 4.0 * bias["imu/gyro_bias/z/std"] < 0.1

    (crosses,) = drawn(picture, "sensor gps", Marker.LINE_LIST)
    middles = places(crosses).reshape(-1, 4, 2).mean(axis=1)
    assert middles == pytest.approx(np.array([sent[stamp] for stamp in wild]))
    (dots,) = drawn(picture, "sensor gps", Marker.POINTS)
    assert {tuple(dot) for dot in places(dots)} <= {sent[s] for s in sent if s not in wild}
    offsets = places(*drawn(picture, "ellipse", Marker.LINE_STRIP)) - centre
    inverse = np.linalg.inv(np.reshape(estimate.pose.covariance, (6, 6))[:2, :2])
    assert np.sum(offsets @ inverse * offsets, axis=1) == pytest.approx(5.991, abs=0.001)
    for text in ("imu: fused", "wheels: /wheel/odom fell silent", "controller: arriv?"):
        assert text in words(picture)

    player.tick(player.now + 2.0)  # with no sensor
    ros.wait(lambda: "no estimate" in words(pictures[-1]), "a picture that says so")
    assert not drawn(pictures[-1], "estimate", Marker.LINE_STRIP)


def test_a_covariance_that_is_not_finite_has_no_ellipse():
    assert ellipse(np.full((2, 2), math.inf)) == []


@pytest.mark.parametrize("name", ["gps", "front-gps", "2nd", "_x", "a__b", "\u00e9", "x_", "a b"])
def test_any_sensors_name_gives_a_valid_topic(name):
    from rclpy.validate_full_topic_name import validate_full_topic_name

    assert validate_full_topic_name(f"/innovations/{_token(name)}")
