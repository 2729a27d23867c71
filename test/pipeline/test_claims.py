"""What single measurements say, for the pictures and for the error with no filter."""

import pytest

from kalman_ros.config import load_settings
from kalman_ros.estimation import Measurement
from kalman_ros.fusion import build_pipeline
from kalman_ros.nodes import share_path
from kalman_ros.pipeline import Claim, Claims, Motion, Pose
from kalman_ros.sensors import MISSING, FieldsReading, ImuReading, MotionReading, PoseReading


@pytest.fixture
def robot(tmp_path):
    config = tmp_path / "robot.yaml"
    config.write_text("sensors: {imu: {topic: imu}, tag: {topic: tag, type: PoseStamped}}")
    return build_pipeline(load_settings("ekf_node", config))


def test_a_gyro_that_is_upside_down_is_turned_over(robot):
    robot.set_transform("base_link", "imu_link", (0, 0, 0), (1, 0, 0, 0))
    reading = ImuReading("imu_link", (0.0, 0.0, 0.3), MISSING, None, MISSING, MISSING, MISSING)
    assert Claims(robot).of(Measurement(1.0, "imu", reading)) == Claim(yaw_rate=-0.3)


@pytest.mark.parametrize(
    ("parent", "place"), [("map", 1 + 2j), ("world", 1 + 2j), ("dock", 11 + 2j), ("odom", None)]
)
def test_a_pose_is_placed_in_map_unless_it_is_in_odom(robot, parent, place):
    robot.set_transform("map", "dock", (10, 0, 0), (0, 0, 0, 1))
    pose = PoseReading((1.0, 2.0, 0.0), None, MISSING, 0.0, MISSING)
    reading = MotionReading(frame="", parent=parent, pose=pose, twist=None)
    assert Claims(robot).of(Measurement(1.0, "tag", reading)).place == place


def test_fields_are_read_through_states_or_through_h():
    pipeline = build_pipeline(load_settings("fusion_node", share_path("config", "tracker.yaml")))
    beacon, camera, doppler = (
        Claims(pipeline).of(Measurement(1.0, name, FieldsReading((1.0, 2.0), None)))
        for name in ("beacon", "camera", "doppler")
    )
    assert beacon == camera == Claim(1 + 2j, states=(("x", 1.0), ("y", 2.0)))
    assert (doppler.place, doppler.velocity) == (None, 1 + 2j)


def test_a_pose_in_a_learnt_frame_is_placed_through_that_frame():
    robot = build_pipeline(
        load_settings("ekf_node", None, {"sensors.slam": {"topic": "p", "type": "PoseStamped"}})
    )
    pose = PoseReading((2.0, 0.0, 0.0), None, (1.0,) * 3, 0.0, (1.0,) * 3)
    seen = Measurement(1.0, "slam", MotionReading("", "slam_map", pose, None))
    origin = Pose((10.0, 5.0, 0.0), (0.0, 0.0, 0.5**0.5, 0.5**0.5))
    unknown = Motion(True, *[None] * 8)
    assert Claims(robot).place_beside(seen, unknown) is None
    learnt = unknown._replace(frames=[("slam_map", origin)])
    assert Claims(robot).place_beside(seen, learnt) == pytest.approx(10 + 7j)
