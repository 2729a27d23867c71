"""Find a recording's sensors by message type, and match a config's topics to its own."""

import difflib
from collections.abc import Container, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from kalman_ros.common import InputError
from kalman_ros.inertial import DEFAULT_SENSORS, InertialSensorSettings, InertialSettings
from kalman_ros.inertial import KINDS as INERTIAL_KINDS
from kalman_ros.offline.bags import Source
from kalman_ros.offline.replay import _extras as extras
from kalman_ros.pipeline import WARNING, Finding, Pipeline, Subscription
from kalman_ros.sensors import (
    COMMANDS,
    DETAILED_FIX,
    FIX,
    HEADINGS,
    IMU,
    JOINT_STATE,
    KINDS,
    ODOMETRY,
    POSES,
    TWISTS,
    first_hand,
    is_from_wheels,
    is_heading,
    is_satellite_velocity,
    stand_ins,
    why_no_sensor,
)

_TYPES = {
    "imu": (IMU,),
    "gps": (FIX, DETAILED_FIX.type),
    "gps_velocity": TWISTS,
    "wheels": (ODOMETRY, *TWISTS),
}
_ON_REQUEST = {"heading": tuple(HEADINGS)}  # only its owner knows how the antennas stand


class Choice(NamedTuple):
    """A recording's sensors."""

    settings: Any
    unused: dict[str, str]
    """Topics of a sensor's type that were passed over, each with the reason."""


def discover(
    source: Source,
    settings: Any,
    namespace: str = "",
    transforms: Iterable[Any] = (),
    use: Iterable[str] = (),
) -> Choice:
    """Return settings that list the recording's sensors, unless they list some already.

    The topics in ``use`` are added in either case.

    Raises:
        InputError: If there is no sensor, or no telling which topic is meant.
    """
    active, inertial = settings.active_sensors(), isinstance(settings, InertialSettings)
    prefix, kinds = _join(namespace, ""), INERTIAL_KINDS if inertial else KINDS
    free = [t for t, held in source.topics.items() if held.type in kinds and t.startswith(prefix)]
    asked = [_asked(source, topic, namespace, inertial) for topic in use]
    commands = {
        name: _in_role(source, active[name], COMMANDS, namespace)
        for name in settings.commands
        if name in active
    }
    if settings.lists_sensors:
        listed = {
            name: _as_recorded(source, sensor, active.get(name), namespace)
            for name, sensor in settings.sensors.items()
        }
        listed |= {n: _in_role(source, active[n], HEADINGS, namespace) for n in settings.headings}
        used = {_resolve(source, sensor.topic, namespace) for sensor in active.values()}
        listed = _with_topics(source, listed, [topic for topic in asked if topic not in used])
        passed = [t for t in free if inertial and t not in used and t not in asked]
        return Choice(replace(settings, sensors=listed | commands), _reasons(source, passed))
    unused = {t: reason for t in free if (reason := _not_a_sensor(source, t))}
    blank = _blank_sensor(settings)
    entries = dict.fromkeys(_TYPES, blank) | settings.sensors
    sensors: dict[str, Any] = {
        name: entry
        for name, entry in settings.sensors.items()
        if entry.type and name not in (*_TYPES, *_ON_REQUEST, *settings.commands)
    }
    # Topics that the user named come first: their namespace settles the other choices.
    for name, entry in sorted(entries.items(), key=lambda item: not item[1].topic):
        if not entry.enabled or name not in _TYPES | _ON_REQUEST:
            continue
        if entry.type and entry.topic and name not in _ON_REQUEST and name != "gps_velocity":
            sensors[name] = entry  # beside the default sensors
            continue
        if name in _ON_REQUEST:
            entry = replace(entry, topic=active[name].topic, fields=active[name].fields)
        if entry.topic:
            topic: str | None = _named(source, name, entry.topic, namespace)
        else:
            chosen = {role: sensor.topic for role, sensor in sensors.items()}
            taken = (*unused, *(_resolve(source, t, namespace) for t in chosen.values()))
            remaining = [t for t in free if t not in taken]
            candidates = _candidates(source, name, remaining, chosen.get("gps"))
            if inertial and (halves := extras.imu_halves(source, candidates)):
                candidates, sensors["accel"] = halves[:1], replace(blank, topic=halves[1], type=IMU)
            topic = _pick(name, candidates, chosen)
        if topic is not None:
            sensors[name] = replace(entry, topic=topic, type=source.topics[topic].type)
    twist, fix = sensors.get("gps_velocity"), sensors.get("gps")
    if inertial and twist and fix and not twist.axes and fix.topic in source.topics:
        axes = extras.twist_axes(source, twist.topic, fix.topic)
        sensors["gps_velocity"] = replace(twist, axes=axes)
    used = {_resolve(source, sensor.topic, namespace) for sensor in sensors.values()}
    left = [topic for topic in free if topic not in used]
    beacons, downward = extras.ranges(source, left, settings, transforms)
    more = [*asked, *beacons, *(downward if len(downward) == 1 else ())]
    bounding = (FIX, DETAILED_FIX.type, *POSES)
    types = [*(s.type for s in sensors.values()), *(source.topics[t].type for t in more)]
    if not (beacons or set(types) & set(bounding)) and (inertial or not sensors):
        poses = extras.poses(source, left)
        if len(poses) == 1:
            sensors["pose"] = replace(blank, topic=poses[0], type=source.topics[poses[0]].type)
    sensors = _with_topics(source, sensors, [topic for topic in more if topic not in used])
    if not sensors:
        raise InputError(
            f"no usable topic among {_listing(source, unused)}: record an Imu, NavSatFix or "
            "Odometry, or name the sensors with --config"
        )
    sensors |= {name: entries[name] for name in settings.commands if name in entries} | commands
    used = {_resolve(source, s.topic, namespace) for s in sensors.values() if s.topic}
    reasons = _reasons(source, [topic for topic in free if topic not in used], inertial)
    found = replace(settings, sensors=sensors)
    return Choice(replace(found, default_sensors=False) if inertial else found, reasons)


def _asked(source: Source, wanted: str, namespace: str, inertial: bool) -> str:
    if not inertial:
        raise InputError("--use is for the inertial model: list this model's sensors in its config")
    if (topic := _resolve(source, wanted, namespace)) is None:
        near = _suggestion(source, wanted, tuple(INERTIAL_KINDS))
        raise InputError(f"--use {wanted}: the bag has no such topic{near}")
    return topic


def _with_topics(source: Source, sensors: dict[str, Any], topics: list[str]) -> dict[str, Any]:
    for topic in dict.fromkeys(topics):
        name, entry = extras.entry_for(source, topic, (*sensors, *_TYPES))
        sensors = sensors | {name: entry}
    return sensors


def _reasons(source: Source, topics: list[str], by_flag: bool = True) -> dict[str, str]:
    """Say of each topic why it was passed over, and how to take it."""
    reasons = {}
    for topic in topics:
        why, how = _not_a_sensor(source, topic), "name it in a config to use it"
        if source.topics[topic].type == JOINT_STATE:
            how = "a config with wheel_radius and track_width takes its wheels"
        elif by_flag:
            how = f"--use {topic} takes it"
        reasons[topic] = why if why == "a command" else f"{why}; {how}" if why else how
    return reasons


def follow_types(source: Source, pipeline: Pipeline, namespace: str) -> None:
    """Let each subscription take the type that its topic holds, if that type will do."""
    for name, wanted, type_name in pipeline.subscriptions:
        topic = _resolve(source, wanted, namespace)
        held = source.topics[topic].type if topic else type_name
        if held != type_name and held in pipeline.accepted_types(name):
            pipeline.set_type(name, held)


def route(
    source: Source, subscriptions: tuple[Subscription, ...], namespace: str = ""
) -> tuple[dict[str, str], list[Finding]]:
    """Return the recording's topic for each subscription that has one, and why others have none.

    Raises:
        InputError: If none has, or a relative topic is there in several namespaces.
    """
    topics, findings = {}, []
    for name, wanted, type_name in subscriptions:
        topic = _resolve(source, wanted, namespace)
        if topic is not None and source.topics[topic].type == type_name:
            topics[name] = topic
            continue
        if topic is None:
            text = f"the bag has no topic {wanted}{_suggestion(source, wanted, (type_name,))}"
        else:
            text = (
                f"{topic} holds {source.topics[topic].type}, not {type_name}: change the type or "
                f"the topic of {name}"
            )
        findings.append(Finding(WARNING, name, "silent", text))
    if not topics:
        raise InputError(f"no usable topic among {_listing(source, {})}: {findings[0].text}")
    return topics, findings


def _blank_sensor(settings: Any) -> Any:
    if isinstance(settings, InertialSettings):
        return InertialSensorSettings()
    from kalman_ros.parameters import StateSensorSettings

    return StateSensorSettings()


def _as_recorded(source: Source, sensor: Any, complete: Any, namespace: str) -> Any:
    """Return a listed sensor with the type that its topic holds, if that type will do."""
    topic = complete and _resolve(source, complete.topic, namespace)
    if not topic or not getattr(complete, "is_standard", True):
        return sensor
    held = source.topics[topic].type
    others = stand_ins(complete.type, complete.fields, complete.mode)[1:]
    return replace(sensor, type=held) if held in others else sensor


def _in_role(source: Source, sensor: Any, types: Container[str], namespace: str) -> Any:
    topic = _resolve(source, sensor.topic, namespace)
    held = topic and source.topics[topic].type
    return replace(sensor, type=held) if held in types else sensor


def _not_a_sensor(source: Source, topic: str) -> str:
    type_name = source.topics[topic].type
    return why_no_sensor(topic, type_name, _frame(source, topic) if type_name == ODOMETRY else "")


def _candidates(source: Source, name: str, topics: list[str], fix: str | None) -> list[str]:
    typed = [topic for topic in topics if source.topics[topic].type in _TYPES[name]]
    if name == "gps_velocity":
        return first_hand([topic for topic in typed if _is_satellite_velocity(source, topic, fix)])
    if name == "wheels":
        odometry = [topic for topic in typed if source.topics[topic].type == ODOMETRY]
        return list(filter(is_from_wheels, odometry or typed)) or odometry
    plain = [topic for topic in typed if source.topics[topic].type == _TYPES[name][0]]
    return first_hand([topic for topic in plain or typed if not is_heading(topic)])


def _is_satellite_velocity(source: Source, topic: str, fix: str | None) -> bool:
    if is_satellite_velocity(topic, [fix] if fix else []):
        return True
    if fix is None or is_from_wheels(topic):
        return False
    frame = _frame(source, topic)
    return frame == _frame(source, fix) and frame != "" and not frame.startswith("base")


def _pick(name: str, candidates: list[str], chosen: dict[str, str]) -> str | None:
    """Return the one candidate that is meant: the node's default, or the nearest to the others."""
    default = "/" + DEFAULT_SENSORS[name].topic
    if default in candidates:
        return default
    best = [topic for topic in candidates if topic.endswith(default)] or candidates
    roots = {topic.split("/")[1] for topic in chosen.values()}
    best = [topic for topic in best if topic.split("/")[1] in roots] or best
    if len(best) > 1:
        raise InputError(
            f"several topics could be the {name} ({', '.join(sorted(candidates))}): choose with "
            f"--set sensors.{name}.topic={min(best)}, or list several sensors in a --config"
        )
    return best[0] if best else None


def _named(source: Source, name: str, wanted: str, namespace: str) -> str:
    topic, types = _resolve(source, wanted, namespace), (_TYPES | _ON_REQUEST)[name]
    if topic is None or source.topics[topic].type not in types:
        held = "is not in the bag" if topic is None else f"holds {source.topics[topic].type}"
        raise InputError(
            f"sensors.{name}.topic: {wanted} {held}{_suggestion(source, wanted, types)}"
        )
    return topic


def _resolve(source: Source, wanted: str, namespace: str) -> str | None:
    exact = wanted if wanted.startswith("/") else _join(namespace, wanted)
    if exact in source.topics:
        return exact
    if wanted.startswith("/") or namespace:
        return None
    matches = sorted(topic for topic in source.topics if topic.endswith("/" + wanted))
    if len(matches) > 1:
        raise InputError(
            f"{wanted} could be {' or '.join(matches)}: choose with "
            f"--namespace {matches[0].removesuffix('/' + wanted)}"
        )
    return matches[0] if matches else None


def _join(namespace: str, topic: str) -> str:
    return f"/{namespace.strip('/')}/{topic}" if namespace.strip("/") else f"/{topic}"


def _suggestion(source: Source, wanted: str, types: tuple[str, ...]) -> str:
    alike = [topic for topic, held in source.topics.items() if held.type in types]
    near = difflib.get_close_matches(wanted, alike, 3, 0.0)
    return f"; did you mean {' or '.join(near)}?" if near else "; record it, or leave it out"


def _frame(source: Source, topic: str) -> str:
    first = next(source.messages({topic}), None)
    header = getattr(first[3], "header", None) if first else None
    return str(getattr(header, "frame_id", "")).lstrip("/")


def _listing(source: Source, reasons: dict[str, str], limit: int = 12) -> str:
    names = [
        f"{topic} ({reasons.get(topic) or held.type.rpartition('/')[2]})"
        for topic, held in source.topics.items()
    ]
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more
