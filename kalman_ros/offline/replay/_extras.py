"""The sensors that a recording has beside IMU, GPS and wheels, as its messages show them."""

import cmath
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from kalman_ros.common import InputError
from kalman_ros.inertial import KINDS, InertialSensorSettings
from kalman_ros.offline.bags import Source
from kalman_ros.sensors import (
    IMU,
    ODOMETRY,
    POSES,
    MapFrame,
    MotionReading,
    StaticFrames,
    is_motion_capture,
    why_no_sensor,
    xyz,
    xyzw,
)

RANGE = "sensor_msgs/msg/Range"

_SAMPLE = 20  # messages that show what a topic holds
_DOWN = 0.8  # the least cosine between a rangefinder's beam and the vertical
_COURSE = (3.0, 30)  # m between two fixes that show the course, and how many such are enough
_MISFIT = (0.3, 0.6)  # of the track's spread: summed velocities that follow it, and that do not
_AHEAD = 0.95  # of the distance that a vehicle covers along its own x
_FAR = 5.0  # m of spread, from which a track stands out from its fixes' error
_ANY_ERROR = (AttributeError, IndexError, OverflowError, TypeError, ValueError)


def readings(source: Source, topic: str) -> Iterable[tuple[float, Any]]:
    """Yield the arrival and the reading of each usable message."""
    kind = KINDS[source.topics[topic].type]
    for arrival, _, _, message in source.messages({topic}, {topic} if kind.layout else ()):
        try:
            _, reading = (kind.from_cdr if type(message) is bytes else kind.from_message)(message)
        except _ANY_ERROR:
            continue
        if reading is not None:
            yield arrival, reading


def imu_halves(source: Source, topics: Sequence[str]) -> list[str]:
    """Return the topic of a gyro and that of an accelerometer, if the IMUs are just those two."""
    if len(topics) != 2 or any(source.topics[topic].type != IMU for topic in topics):
        return []
    sent = {}
    for topic in topics:
        values = [reading[1:3] for _, reading in islice(readings(source, topic), _SAMPLE)]
        nonzero = (abs(np.reshape(values, (-1, 2, 3))) > 0.0).sum(axis=(0, 2))
        sent[bool(nonzero[0]), bool(nonzero[1])] = topic
    halves = [sent.get(half, "") for half in ((True, False), (False, True))]
    return halves if all(halves) else []


def ranges(
    source: Source, topics: Iterable[str], settings: Any, transforms: Iterable[Any]
) -> tuple[list[str], list[str]]:
    """Return the topics of ranges to beacons in map, and those of rangefinders that point down."""
    topics = [topic for topic in topics if source.topics[topic].type == RANGE]
    frames, beacons, downward = StaticFrames(), [], []
    static = {topic for topic in source.topics if topic.endswith("/tf_static")}
    for *_, message in source.messages(static) if topics and static else ():
        for entry in getattr(message, "transforms", ()):
            pose, parent = entry.transform, entry.header.frame_id
            frames.add(parent, entry.child_frame_id, xyz(pose.translation), xyzw(pose.rotation))
    for transform in transforms:
        frames.add(*transform)
    for topic in topics:
        named = {reading.frame for _, reading in islice(readings(source, topic), _SAMPLE)}
        mounts = (frames.lookup(settings.base_frame, frame) for frame in named)
        if any(frames.lookup(settings.map_frame, frame) for frame in named):
            beacons.append(topic)
        elif any(mount and -mount.rotation[2, 0] > _DOWN for mount in mounts):
            downward.append(topic)
    return beacons, downward


def poses(source: Source, topics: Iterable[str]) -> list[str]:
    """Return the topics of poses that are neither a filter's, nor a goal, nor named as truth."""
    return [
        topic
        for topic in topics
        if (kind := source.topics[topic].type) in POSES
        and (is_motion_capture(topic) or not why_no_sensor(topic, kind))
    ]


def twist_axes(source: Source, twist: str, fix: str) -> str | None:
    """Return ``enu`` or ``body``, whichever fits the fixes' track, or None if it is open."""
    frame = None
    marks: list[tuple[float, complex]] = []
    for arrival, reading in readings(source, fix):
        frame = frame or MapFrame(reading.latitude, reading.longitude)
        place = complex(*frame.to_map(reading.latitude, reading.longitude)[:2])
        if cmath.isfinite(place) and (not marks or abs(place - marks[-1][1]) > _COURSE[0]):
            marks.append((arrival, place))
        if len(marks) > _COURSE[1]:
            break
    times, speeds = [], []
    for arrival, reading in readings(source, twist) if len(marks) > 3 else ():
        if arrival > marks[-1][0]:
            break
        assert isinstance(reading, MotionReading) and reading.twist
        times.append(arrival)
        speeds.append(complex(*np.nan_to_num(reading.twist.velocity[:2])))
    steps = np.array(speeds[1:]) * np.diff(times)
    if not steps.any():
        return None
    stamps, places = (np.array(column) for column in zip(*marks, strict=True))
    summed = np.interp(stamps, times[1:], np.cumsum(steps))
    misfit = np.std(places - summed) / np.std(places)
    ahead = abs(steps.real).sum() > _AHEAD * abs(steps).sum()
    if misfit < _MISFIT[0]:
        return None if ahead else "enu"  # Due east, the two are the same.
    return "body" if ahead and misfit > _MISFIT[1] and np.std(summed) > _FAR else None


def entry_for(source: Source, topic: str, taken: Iterable[str]) -> tuple[str, Any]:
    """Return a name and the settings for a topic that is to be used whatever it is."""
    kind = source.topics[topic].type
    if kind not in KINDS:
        raise InputError(f"--use {topic}: {kind} is no sensor type, so it needs a plugin")
    name = re.sub("[^a-zA-Z0-9]+", "_", topic).strip("_") or "sensor"
    while name in taken or name in ("control", "heading") or name[0].isdigit():
        name = f"other_{name}"
    entry = InertialSensorSettings(topic=topic, type=kind)
    if kind == ODOMETRY:  # One whose twist is left at zero has only its pose to give.
        sample = [reading for _, reading in islice(readings(source, topic), 50 * _SAMPLE)]
        parents = {reading.parent.lstrip("/") for reading in sample}
        if not any(r.twist and any(abs(v) > 0.0 for v in r.twist.velocity) for r in sample):
            entry = replace(entry, mode="differential" if "odom" in parents else "absolute")
    return name, entry
