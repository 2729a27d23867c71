"""What replay takes beside IMU, GPS and wheels, and what it says of the rest."""

import copy

import pytest
from trajectories import straight

from kalman_ros import InputError
from kalman_ros.check import check_settings
from kalman_ros.config import load_settings
from kalman_ros.offline.bags import Recording
from kalman_ros.offline.replay import Player, Transform
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._sensor_settings import Gps, GpsVelocity, Imu, Slam, Wheels
from kalman_ros.simulation.messages import Message, header, vector

RANGE, BAROMETER = "sensor_msgs/msg/Range", "sensor_msgs/msg/FluidPressure"
IMU = Imu(rate=10.0)


def driven(*sensors, duration=1.0):
    return list(simulate(straight(3.0, heading=2.0), duration, sensors))


def player(messages, overrides=None, **options):
    return Player(Recording(messages), load_settings(None, None, overrides or {}), **options)


def test_a_pose_is_taken_when_nothing_else_bounds_the_position_but_never_a_filters():
    mocap, amcl = (Slam(rate=5.0, topic=topic) for topic in ("vicon/robot/pose", "amcl_pose"))
    assert player(driven(IMU, mocap, amcl)).topics["pose"] == "/vicon/robot/pose"
    assert "pose" not in player(driven(IMU, mocap, Gps())).topics
    passed = player(driven(IMU, amcl)).unused
    assert passed == {"/amcl_pose": "a filter's output; --use /amcl_pose takes it"}


@pytest.mark.parametrize("listed", [{}, {"sensors.imu.type": "Imu"}], ids=["found", "listed"])
def test_one_flag_takes_a_topic_that_is_passed_over(listed):
    air = Message(header=header(1000.0), fluid_pressure=1e5, variance=0.0)
    messages = [(1000.0, "/baro", BAROMETER, air), *driven(IMU)]
    assert "--use /baro" in player(messages, listed).unused["/baro"]
    taken = player(messages, listed, use=["baro"])
    assert (taken.topics, taken.unused) == ({"imu": "/imu/data", "baro": "/baro"}, {})
    with pytest.raises(InputError, match="did you mean /baro"):
        player(messages, listed, use=["bar"])


def test_an_entry_adds_to_the_default_sensors_on_request_and_else_says_what_it_dropped():
    entry = {"sensors.slam.topic": "slam/pose", "sensors.slam.type": "PoseWithCovarianceStamped"}
    messages = driven(IMU, Wheels(), Slam(rate=5.0))
    assert set(player(messages, entry | {"default_sensors": True}).topics) == {
        "imu",
        "wheels",
        "slam",
    }
    assert set(player(messages, entry).unused) == {"/imu/data", "/wheel/odom"}
    notes = {f.code: f.text for f in check_settings(load_settings(None, None, entry))}
    assert "wheel/odom" in notes["defaults_dropped"]


def test_ranges_are_taken_if_they_lead_to_a_beacon_or_down():
    ranges = [
        (1000.0, f"/{frame}", RANGE, Message(header=header(1000.0, frame), range=1.0))
        for frame in ("anchor", "down", "ahead")
    ]
    for *_, message in ranges:
        message.min_range, message.max_range = 0.0, 9.0
    links = (
        "1 2 0 0 0 0 1 map anchor",
        "0 0 0 0 .7 0 .7 base_link down",
        "0 0 0 0 0 0 1 base_link ahead",
    )
    found = player([*ranges, *driven(IMU)], transforms=map(Transform.parse, links))
    assert (set(found.topics), set(found.unused)) == ({"imu", "anchor", "down"}, {"/ahead"})


def test_a_gyro_and_an_accelerometer_on_two_topics_are_one_imu():
    messages = []
    for arrival, _, kind, whole in (m for m in driven(IMU) if m.topic == IMU.topic):
        for topic, blank in (
            ("/a/sample", "angular_velocity"),
            ("/g/sample", "linear_acceleration"),
        ):
            messages.append((arrival, topic, kind, copy.copy(whole)))
            setattr(messages[-1][3], blank, vector((0.0, 0.0, 0.0)))
    assert player(messages).topics == {"accel": "/a/sample", "imu": "/g/sample"}


@pytest.mark.parametrize("axes", ["enu", "body"])
def test_the_course_of_the_fixes_shows_a_twists_axes(axes):
    velocity = GpsVelocity(topic="vectornav/velocity", report_covariance=False)
    messages = driven(Gps(noise=0.3), velocity, duration=15.0)
    for message in (m.message for m in messages if m.topic == velocity.topic and axes == "body"):
        message.twist.linear = vector((3.0, 0.0, 0.0))
    assert player(messages).settings.active_sensors()["gps_velocity"].axes == axes


def test_a_gpsfix_is_taken_where_there_is_no_navsatfix():
    fixes = [m._replace(type="gps_msgs/msg/GPSFix") for m in driven(Gps()) if m.topic == "gps/fix"]
    found = player(fixes)
    found.run()
    assert found.pipeline.statuses["gps"].fused == len(fixes)
