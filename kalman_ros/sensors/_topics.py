"""What a topic's name says about it, by the habits of common drivers."""

import re
from collections.abc import Iterable


def _words(pattern: str) -> re.Pattern[str]:
    """Match any of these words in a topic name, between slashes, underscores or digits."""
    return re.compile(f"(?<![a-z])(?:{pattern})(?![a-z])", re.IGNORECASE)


_COMMAND = _words("cmd|cmdvel|commands?|setpoint|goal|target|desired|teleop|joy|initialpose")
_TRUTH = _words("truth|groundtruth|true|gt|reference|ref|p3d")
_CAPTURE = _words("mocap|vicon|vrpn|optitrack|qualisys|natnet")
_OUTPUT = _words("filtered|fused|fusion|[eu]kf|estimated?|combined|amcl|locali[sz]ation")
_DERIVED = _words("local|global|gps|gnss|navsat|utm|ins|mavros/odometry")
_NOT_WHEELS = _words(
    "visual|vo|vio|vins|camera|zed|lidar|laser|scan|lio|loam|icp|slam|rf2o|rtabmap"
)
_WHEELS = _words("wheels?|encoders?|diff|diffdrive|drive|controller|ackermann|can|vehicle|speed")
_SATELLITE = _words("gps|gnss|fix|navsat|ublox|rtk|nmea|septentrio|twist_ins")
_HEADING = _words("heading|navheading")
# What an autopilot or an inertial receiver has already fused with its own IMU.
_SECOND_HAND = _words("global_position/global|twist_ins")
_WORLD_FRAMES = ("map", "world", "earth", "utm")


def why_no_sensor(topic: str, type_name: str, frame: str = "") -> str:
    """Return why a topic of a sensor's type should not be taken for one, or ""."""
    short = type_name.rpartition("/")[2]
    if _COMMAND.search(topic) or short == "Twist":
        return "a command"
    if _TRUTH.search(topic) or _CAPTURE.search(topic):
        return "ground truth"
    # An IMU's own filter only adds an orientation to the same rates and accelerations.
    if short != "Imu" and _OUTPUT.search(topic):
        return "a filter's output"
    if short == "Odometry" and not _WHEELS.search(topic):
        if _DERIVED.search(topic) or frame in _WORLD_FRAMES:
            return "a filter's output or ground truth"
        if _NOT_WHEELS.search(topic):
            return "not from wheels"
    return ""


def is_motion_capture(topic: str) -> bool:
    """Return whether the name speaks of a motion-capture system, and not of ground truth."""
    return bool(_CAPTURE.search(topic)) and not (_TRUTH.search(topic) or _COMMAND.search(topic))


def is_satellite_velocity(topic: str, fixes: Iterable[str] = ()) -> bool:
    """Return whether a twist comes from a receiver, by its name or by that of a fix beside it."""
    siblings = (fix.removesuffix(fix.rpartition("/")[2]) + "vel" for fix in fixes)
    return bool(_SATELLITE.search(topic)) or topic in siblings


def is_from_wheels(topic: str) -> bool:
    """Return whether the name speaks of wheels."""
    return bool(_WHEELS.search(topic)) and not _SATELLITE.search(topic)


def is_heading(topic: str) -> bool:
    """Return whether the name speaks of a receiver's heading."""
    return bool(_HEADING.search(topic))


def first_hand(topics: list[str]) -> list[str]:
    """Return the topics that no other filter has been at or, if there are none, all."""
    return [t for t in topics if not (_OUTPUT.search(t) or _SECOND_HAND.search(t))] or topics
