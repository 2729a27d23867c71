"""More sensors for a `Trip`: localisers, beacons, a rangefinder, a magnetometer, wheel joints."""

import numpy as np
from robots import START, integral, wander
from scipy.spatial.transform import Rotation

from kalman_ros.simulation.messages import Message, diagonal, header, pose, vector

POSE, RANGE = "geometry_msgs/msg/PoseWithCovarianceStamped", "sensor_msgs/msg/Range"
OPTICAL = Rotation.from_matrix([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
DOWN = (0.0, np.sqrt(0.5), 0.0, np.sqrt(0.5))
LEVEL = (0.0, 0.0, 0.0, 1.0)


def add(trip, name, kind, times, contents, frames="base_link", late=0.02, **settings):
    """Give a trip one more sensor, with a message of these contents at each time."""
    frames = np.broadcast_to(frames, len(times)).tolist()
    for time, frame, own in zip((times + START).tolist(), frames, contents, strict=True):
        trip.extras.append((time + late, name, None, Message(header=header(time, frame), **own)))
    entry = {"topic": name, "type": kind, **settings}
    trip.settings["default_sensors"] = True
    trip.settings.setdefault("sensors", {})[name] = entry
    return trip


def _times(trip, rate, start=0.0, end=np.inf):
    times = np.arange(0.07, trip.t[-1] - 0.1, 1.0 / rate)
    return times[(times >= start) & (times < end)]


def _attitude(trip, times):
    return trip.turned[np.searchsorted(trip.t, times)]


def in_frame(origin, places, attitudes):
    """Return poses as seen from a frame that lies at x, y and yaw."""
    back = Rotation.from_euler("z", -origin[2])
    return back.apply(places - (*origin[:2], 0.0)), back * attitudes


def localiser(trip, origin=(0.0, 0.0, 0.0), frame="map", span=(), change=None, settings=None):
    """Poses that are good to 3 cm. ``change`` takes and returns times, places and attitudes."""
    random, times = np.random.default_rng([trip.robot.seed, 2]), _times(trip, 5.0, *span)
    error = 0.8 * wander(random, len(times), 0.2, 3.0, 4) + 0.6 * random.normal(
        size=(len(times), 4)
    )
    turned = Rotation.from_euler("z", 0.01 * error[:, 3:]) * _attitude(trip, times)
    places, turned = in_frame(origin, trip.at(times, trip.position) + 0.03 * error[:, :3], turned)
    if change:
        times, places, turned = change(times, places, turned)
    stated = diagonal(0.05, 0.05, 0.05, 0.02, 0.02, 0.02)
    poses = []
    for place, (x, y, z, w) in zip(places, turned.as_quat().tolist(), strict=True):
        poses.append({"pose": pose(place, (0.0, 0.0, 0.0), stated)})
        poses[-1]["pose"].pose.orientation = Message(x=x, y=y, z=z, w=w)
    return add(trip, "slam", POSE, times, poses, frame, **settings or {})


def _ranges(distances):
    return [{"min_range": 0.0, "max_range": 1e4, "range": d} for d in distances.tolist()]


def beacons(trip, origin=(0.0, 0.0, 0.0), blocked=0.2):
    """Ranges to the corners of the trip's ground in turn, of which walls lengthen a share."""
    random, times = np.random.default_rng([trip.robot.seed, 3]), _times(trip, 12.0)
    (west, south, _), (east, north, top) = trip.position.min(0) - 3.0, trip.position.max(0) + 3.0
    corners = np.array([(x, y, top) for x in (west, east) for y in (south, north)])
    for index, place in enumerate(in_frame(origin, corners, Rotation.identity())[0]):
        trip.links.append(("map", f"anchor{index}", place, LEVEL))
    which = np.arange(len(times)) % 4
    distances = np.linalg.norm(trip.at(times, trip.position) - corners[which], axis=1)
    distances += 0.05 + random.normal(0.0, 0.04, len(times))
    distances += random.exponential(0.6, len(times)) * (random.random(len(times)) < blocked)
    return add(trip, "uwb", RANGE, times, _ranges(distances), [f"anchor{i}" for i in which])


def rangefinder(trip, ground=lambda times: 0.0 * times):
    """Ranges to the ground, which lies 5 m under the start plus its own height."""
    random, times = np.random.default_rng([trip.robot.seed, 4]), _times(trip, 10.0)
    height = trip.at(times, trip.position)[:, 2] + 5.0 - ground(times)
    slant = height / _attitude(trip, times).as_matrix()[:, 2, 2]
    trip.links.append(("base_link", "lidar", (0.0, 0.0, 0.0), DOWN))
    distances = slant + random.normal(0.0, 0.02, len(times))
    return add(trip, "lidar", RANGE, times, _ranges(distances), "lidar")


def magnetometer(trip, iron=(0.0, 0.0, 0.0), disturbance=lambda times: 0.0):
    """The field of central Europe. ``iron`` and ``disturbance`` are in microtesla."""
    random, times = np.random.default_rng([trip.robot.seed, 5]), _times(trip, 10.0)
    around = np.array((0.0, 20.0, -44.0)) + disturbance(times)
    field = _attitude(trip, times).inv().apply(around) + iron
    field += random.normal(0.0, 0.3, field.shape)
    fields = [{"magnetic_field": vector(1e-6 * row)} for row in field]
    return add(trip, "compass", "sensor_msgs/msg/MagneticField", times, fields)


def wheel_joints(trip, names=("wheel_left_joint", "wheel_right_joint"), change=None, **settings):
    """The angles of wheels of 5 cm radius that stand 30 cm apart, and of a caster."""
    times = _times(trip, 20.0)
    forward, _, turned = trip.at(times, integral(trip.twist)).T
    angles = np.round((forward[:, None] + np.outer(turned, (-0.15, 0.15))) / 0.05, 3)
    joints = [
        {"name": [*names, "left_caster"], "position": [*row, 1.0], "velocity": []}
        for row in (change(angles) if change else angles).tolist()
    ]
    sizes = {"wheel_radius": 0.05, "track_width": 0.3} | settings
    return add(trip, "joints", "sensor_msgs/msg/JointState", times, joints, "", 0.003, **sizes)


def anywhere(trip):
    x, y, yaw = np.random.default_rng([trip.robot.seed, 6]).uniform(-1.0, 1.0, 3)
    return 30.0 * x, 30.0 * y, np.pi * yaw


HEALTHY = {
    "a pose in its own frame": lambda trip: localiser(trip, anywhere(trip), "slam_map"),
    "a pose in another map": lambda trip: localiser(trip, anywhere(trip)),
    "a pose in map": lambda trip: localiser(trip, settings={"origin": [0.0] * 4}),
    "beacons": beacons,
    "a rangefinder": rangefinder,
    "a magnetometer": magnetometer,
    "a magnetometer near iron": lambda trip: magnetometer(trip, (7.0, -6.0, 4.0)),
}
"""Sensors that can be added to any robot."""
