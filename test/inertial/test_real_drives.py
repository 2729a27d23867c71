"""The default filter on public recordings, as recorded and with faults added."""

import copy
import functools
from pathlib import Path

import numpy as np
import pytest
from drives import pipeline_for, wrapped
from scipy.spatial.transform import Rotation

from kalman_ros.inertial import InertialSettings
from kalman_ros.offline.bags import Bag, Recording
from kalman_ros.offline.replay import Gaps, read_reference
from kalman_ros.offline.replay._replay import replay

DRIVES = Path(__file__).parents[3] / "shared" / "drives"
RAW_FIXES = 4.84  # m RMS on kingston_downtown, from its SOURCE.md
pytestmark = pytest.mark.skipif(not DRIVES.is_dir(), reason=f"{DRIVES} is absent")


def score(drive, source=None, platform=None, **options):
    pipeline_for()  # compiles
    settings = InertialSettings(platform=platform, frequency=20.0)
    reference = read_reference(DRIVES / drive / "reference.csv")
    source = source or Bag(DRIVES / drive / "drive")
    return replay(source, settings, reference=reference, **options).score


@pytest.mark.parametrize(
    ("drive", "gaps", "platform", "bar"),
    [
        ("comma_highway", None, None, 0.8),
        ("kingston_downtown", None, None, 1.5),
        ("kingston_downtown", Gaps(600, 60, 200), None, 2.8),
        ("rtk_car", Gaps(100, 15, 60), "wheeled", 1.5),
        ("rtk_car", Gaps(100, 15, 60), None, 2.0),
        ("rtk_walk", Gaps(40, 5, 15), None, 0.5),
        ("husky", None, None, 0.98),
        ("husky", Gaps(60, 15, 45), None, 1.94),
        ("husky", Gaps(60, 15, 45), "wheeled", 1.8),
        ("plaza_mower", Gaps(100, 30, 90), None, 1.3),
    ],
)
def test_each_drive_meets_its_bar_and_reports_its_error(drive, gaps, platform, bar):
    result = score(drive, platform=platform, gaps=gaps)
    assert result.rms <= bar
    assert 0.5 <= result.reported_rms / result.rms <= 2.0
    assert drive != "husky" or np.degrees(result.yaw_rms) <= 10.0


@pytest.mark.parametrize(("drive", "bar"), [("wifibot_1", 0.16), ("wifibot_3", 0.10)])
def test_wheels_alone_are_as_good_as_their_sum_and_own_up_to_their_error(drive, bar):
    result = score(drive)
    assert result.rms <= bar
    assert min(result.inside_95, result.yaw_inside_95) >= 0.85


@pytest.mark.parametrize(("drive", "bar"), [("nclt_short", 6.0), ("berlin", 34.6)])
def test_a_poor_gps_is_improved_on_and_owned_up_to_with_and_without_the_smoother(drive, bar):
    causal, smoothed = (score(drive, smooth=smooth) for smooth in (False, True))
    assert causal.rms <= bar
    assert causal.inside_95 >= 0.8
    assert smoothed.rms <= 1.05 * causal.rms


@pytest.mark.parametrize(
    ("drive", "bar"), [("wrong_quaternion", 0.5), ("turtlebot_gazebo", 0.2), ("stalled_link", 1.0)]
)
def test_a_bag_with_a_faulty_sensor_stays_with_its_sound_one(drive, bar):
    assert score(drive).rms <= bar


def test_ranges_to_beacons_are_taken_with_no_flags():
    result = score("labyrinth_uwb")
    assert result.rms <= 0.17
    assert result.inside_95 >= 0.8


def test_a_mower_stays_with_its_good_fixes():
    assert score("plaza_mower").distances.max() <= 0.5


def test_a_low_pass_filtered_imu_neither_turns_while_parked_nor_climbs():
    pipeline_for()
    track = replay(Bag(DRIVES / "corridor_20" / "drive")).track
    final = read_reference(DRIVES / "corridor_20" / "reference.csv").yaws[-1]
    assert np.degrees(np.ptp(track["yaw"][track["t"] < track["t"][0] + 9.0])) <= 0.5
    assert np.degrees(abs(wrapped(track["yaw"][-1] - final))) <= 8.0
    assert abs(track["z"]).max() <= 1.0


def test_wheels_that_skid_do_not_pull_the_heading():
    """This Jackal's wheels count seven times the turns that its gyro does.

    It starts in motion, so they teach the gyro a wrong bias until they are found out.
    """
    pipeline_for()
    bag = Bag(DRIVES / "robot_localization" / "test2.bag")
    track = replay(bag).track
    imu = [(m[0], m[3].orientation) for m in bag.messages({"/imu/data"})]
    yaws = Rotation.from_quat([(q.x, q.y, q.z, q.w) for _, q in imu]).as_euler("ZYX")[:, 0]
    own = np.interp(track["t"], [time for time, _ in imu], np.unwrap(yaws) - yaws[0])
    assert abs(wrapped(track["yaw"] - own))[track["t"] > bag.start + 15.0].max() < 0.15


def test_the_smoother_is_no_less_sure_than_the_filter_also_before_the_heading_is_found():
    bag = Bag(DRIVES / "dresden_fixes" / "drive")
    opening = Recording([m for m in bag.messages() if m[0] - bag.start < 40.0])
    causal, smoothed = (score("dresden_fixes", opening, smooth=s) for s in (False, True))
    assert smoothed.reported_rms < causal.reported_rms


def test_the_smoother_halves_the_error_in_the_gaps():
    causal, smoothed = (score("rtk_walk", gaps=Gaps(40, 5, 15), smooth=s) for s in (False, True))
    assert smoothed.rms < 0.5 * causal.rms


@functools.cache
def city():
    """Seven minutes from just before the car sets off, and their error."""
    bag = Bag(DRIVES / "kingston_downtown" / "drive")
    messages = [m for m in bag.messages() if 500.0 < m[0] - bag.start < 920.0]
    return messages, score("kingston_downtown", Recording(messages)).rms


def no_covariance(_, fix):
    fix.position_covariance = np.zeros(9)


def burst(elapsed, fix):
    fix.latitude += 4e-4 * (200.0 < elapsed < 205.0)


def gyro_bias(_, imu):
    imu.angular_velocity.z += 0.05


@pytest.mark.parametrize(
    ("topic", "fault"),
    [("/gps/fix", no_covariance), ("/gps/fix", burst), ("/imu/data", gyro_bias)],
)
def test_a_fault_in_the_city_leaves_the_drive_as_clean(topic, fault):
    clean, rms = city()
    messages = [copy.deepcopy(m) if m[1] == topic else m for m in clean]
    for arrival, _, _, message in (m for m in messages if m[1] == topic):
        fault(arrival - clean[0][0], message)
    assert score("kingston_downtown", Recording(messages)).rms <= 1.2 * rms + 0.2


def error_when_dead(topic):
    clean, _ = city()
    kept = [m for m in clean if m[1] != topic or m[0] < clean[0][0] + 190.0]
    return score("kingston_downtown", Recording(kept)).rms


@pytest.mark.parametrize("topic", ["/wheel/odom", "/gps/vel"])
def test_with_one_sensor_dead_the_rest_carry_on_as_clean(topic):
    assert error_when_dead(topic) <= 1.2 * city()[1] + 0.2


def test_with_the_imu_dead_the_rest_still_halve_the_error_of_the_fixes():
    assert error_when_dead("/imu/data") < 0.5 * RAW_FIXES
