"""The register of the message types that are read as sensors."""

from collections.abc import Iterable, Mapping

from kalman_ros.common import InputError
from kalman_ros.sensors import _command, _fix, _heading, _imu, _kind, _magnetic, _motion
from kalman_ros.sensors._topics import is_satellite_velocity

KINDS = {
    kind.type: kind
    for kind in (
        _imu.KIND,
        _fix.KIND,
        _motion.ODOMETRY,
        _motion.POSE,
        _motion.POSE_WITH_COVARIANCE,
        _motion.TWIST,
        _motion.TWIST_WITH_COVARIANCE,
        _magnetic.KIND,
        _heading.KIND,
    )
}
IMU, FIX, MAGNETIC_FIELD = _imu.KIND.type, _fix.KIND.type, _magnetic.KIND.type
ODOMETRY, TWIST = _motion.ODOMETRY.type, _motion.TWIST.type
DETAILED_FIX = _fix.DETAILED
HEADING, COMMAND = _heading.KIND.type, _command.KIND.type
COMMANDS = {COMMAND: _command.KIND, TWIST: _motion.TWIST}
HEADINGS = {kind.type: kind for kind in (_imu.KIND, _heading.KIND, _heading.POSE)}
FIELDS = _motion.ODOMETRY.fields + _kind.ACCELERATION_FIELDS

TWISTS = (TWIST, _motion.TWIST_WITH_COVARIANCE.type)
POSES = (_motion.POSE.type, _motion.POSE_WITH_COVARIANCE.type)


def find_kind(
    type_name: str, parameter: str = "type", kinds: Mapping[str, _kind.Kind] = KINDS
) -> _kind.Kind:
    """Return the kind for ``sensor_msgs/msg/Imu``, ``sensor_msgs/Imu`` or ``Imu``."""
    package, _, short_name = type_name.rpartition("/")
    by_short_name = {name.rpartition("/")[2]: kind for name, kind in kinds.items()}
    kind = by_short_name.get(short_name)
    if kind is None or not kind.type.startswith(package):
        raise InputError(
            f"{parameter}: {type_name!r} is not a sensor type; choose from "
            + ", ".join(by_short_name)
        )
    return kind


def stand_ins(type_name: str, fields: Iterable[str] | None, mode: str | None) -> tuple[str, ...]:
    """Return the types that hold all that a sensor of this type is set to fuse, its own first."""
    pose = _motion.POSE.fields
    twist_only = mode is None if fields is None else not any(field in pose for field in fields)
    others: tuple[str, ...] = POSES if type_name in POSES else ()
    if type_name in TWISTS or (type_name == ODOMETRY and twist_only):
        others = TWISTS
    elif type_name == IMU and tuple(fields or ()) == ("yaw",) and not mode:
        others = (HEADING,)
    return tuple(dict.fromkeys((type_name, *others)))


def default_axes(name: str, topic: str, type_name: str, fixes: Iterable[str] = ()) -> str:
    """Return ``enu`` for what seems a receiver's velocity, and otherwise ``body``."""
    seems = name != "wheels" and (
        is_satellite_velocity(name) or is_satellite_velocity(topic, fixes)
    )
    return "enu" if name == "gps_velocity" or (seems and type_name in TWISTS) else "body"
