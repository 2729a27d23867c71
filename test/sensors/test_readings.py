"""Readings from bytes and from objects, static frames, and the map against geodesics."""

import numpy as np
import pyproj
import pytest
from pyproj import Geod
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from kalman_ros import InputError
from kalman_ros.inertial import KINDS as INERTIAL_KINDS
from kalman_ros.sensors import (
    COMMANDS,
    HEADINGS,
    KINDS,
    MapFrame,
    StaticFrames,
    find_kind,
    normal_gravity,
    read_links,
    xyz,
    xyzw,
)

STORE = get_typestore(Stores.ROS2_HUMBLE)


def random_message(type_name, random, text):
    fields = {}
    for name, (_, detail) in STORE.fielddefs[type_name][1]:
        if isinstance(detail, str):
            fields[name] = random_message(detail, random, text)
        elif name.endswith("covariance"):
            size = int(np.sqrt(detail[1]))
            fields[name] = (np.diag(random.uniform(1, 2, size)) + 0.1).ravel()
        else:
            fields[name] = {"string": text, "float64": random.uniform(0.3, 0.7)}.get(detail[0], 2)
    return STORE.types[type_name](**fields)


@pytest.mark.parametrize("type_name", KINDS)
@pytest.mark.parametrize("little_endian", [True, False])
def test_bytes_and_objects_give_the_same_reading_at_every_alignment(type_name, little_endian):
    kind, random = KINDS[type_name], np.random.default_rng(0)
    for length in range(9):
        message = random_message(type_name, random, "f" * length)
        data = bytes(STORE.serialize_cdr(message, type_name, little_endian=little_endian))
        stamp, reading = kind.from_cdr(data)
        assert (stamp, repr(reading)) == (2 + 2e-9, repr(kind.from_message(message)[1]))
        assert reading is not None


@pytest.mark.parametrize(
    "kind",
    [k for of in (INERTIAL_KINDS, COMMANDS, HEADINGS) for k in of.values() if k.layout],
    ids=lambda kind: kind.type,
)
def test_a_repeated_message_has_the_same_hash_whatever_is_nan_in_it(kind):
    random, readings = np.random.default_rng(0), 0
    count = len(kind.layout.unpack(bytes(kind.layout.size)))
    names = ("frame", *{"status": (0,), "child_frame_id": ("child",)}.get(kind.prefix, ()))
    for _ in range(2000):
        numbers = random.choice([0.5, 0.0, -1.0, 1e5, np.inf, np.nan], count, p=[0.75] + [0.05] * 5)
        first, second = (kind.reading(*names, tuple(numbers.tolist())) for _ in range(2))
        assert hash(first) == hash(second), first
        readings += first is not None
    assert readings > 50


def test_a_type_may_be_named_in_three_ways():
    assert find_kind("Imu") is find_kind("sensor_msgs/Imu") is find_kind("sensor_msgs/msg/Imu")
    with pytest.raises(InputError, match="NavSatFix"):
        find_kind("my_msgs/Imu")


def test_frames_are_joined_through_a_common_ancestor_and_loops_are_refused():
    frames, quarter = StaticFrames(), Rotation.from_euler("z", np.pi / 2).as_quat()
    assert frames.add("footprint", "base_link", (0, 0, 1), quarter)
    assert frames.add("/footprint", "mast", (1, 0, 0), (0, 0, 0, 1))
    assert frames.add("mast", "gps", (0, 0, 3), (0, 0, 0, 1))
    assert frames.lookup("base_link", "/gps").translation == pytest.approx((0, -1, 2))
    assert frames.lookup("base_link", "elsewhere") is None
    assert not frames.add("gps", "footprint", (0, 0, 0), (0, 0, 0, 1))
    assert not frames.add("mast", "imu", (0, 0, 0), (0, 0, 0, 0))


@pytest.mark.parametrize("datum", [(50.0, 15.0), (-33.0, 179.9), (0.0, 6.0), (80.0, -100.0)])
def test_the_map_keeps_bearings_and_knows_where_east_is(datum):
    frame, geod = MapFrame(*datum), Geod(ellps="WGS84")
    longitude, latitude, _ = geod.fwd(datum[1], datum[0], 60.0, 200e3)
    x, y, z = frame.to_map(latitude, longitude, 7.0)
    assert (np.degrees(np.arctan2(x, y)), z) == pytest.approx((60.0, 7.0), abs=1e-3)
    assert np.hypot(x, y) == pytest.approx(200e3, rel=2e-4)
    assert frame.to_geodetic(x, y, z) == pytest.approx((latitude, longitude, 7.0), abs=1e-8)
    east = frame.to_map(*geod.fwd(longitude, latitude, 90.0, 1.0)[1::-1])
    angle = np.arctan2(east[1] - y, east[0] - x)
    assert frame.convergence(latitude, longitude) == pytest.approx(angle, abs=3e-4)


def test_gravity_at_the_equator_and_the_pole():
    assert [normal_gravity(0, 0), normal_gravity(90, 0)] == pytest.approx(
        [9.7803, 9.8322], abs=1e-4
    )


@pytest.mark.parametrize("little_endian", [True, False])
def test_transforms_are_read_at_every_alignment_and_up_to_any_damage(little_endian):
    random, kind = np.random.default_rng(0), "geometry_msgs/msg/TransformStamped"
    entries = [random_message(kind, random, "f" * length) for length in range(9)]
    message = STORE.types["tf2_msgs/msg/TFMessage"](entries)
    data = bytes(STORE.serialize_cdr(message, message.__msgtype__, little_endian=little_endian))
    expected = [
        (
            2 + 2e-9,
            e.header.frame_id,
            e.child_frame_id,
            xyz(e.transform.translation),
            xyzw(e.transform.rotation),
        )
        for e in entries
    ]
    assert list(read_links(data)) == expected
    assert list(read_links(data[:-1])) == expected[:-1]


@pytest.mark.parametrize(
    ("latitude", "longitude", "epsg"),
    [(50.0, 17.9, 32633), (-33.9, 341.0, 32727), (60.4, 5.3, 32632), (78.2, 11.0, 32633)],
)
def test_the_datum_is_placed_in_its_utm_zone(latitude, longitude, epsg):
    grid = pyproj.Proj(f"EPSG:{epsg}")
    turn = np.radians(grid.get_factors(longitude, latitude).meridian_convergence)
    expected = (*grid(longitude, latitude), turn)
    assert MapFrame(latitude, longitude).in_utm() == pytest.approx(expected, abs=1e-5)
