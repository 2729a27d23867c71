"""Ask the ROS graph why a topic is silent."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import Any

from rclpy.node import Node

from kalman_ros.pipeline import NOTE, WARNING, Finding, Pipeline, Subscription
from kalman_ros.sensors import (
    FIX,
    IMU,
    TWISTS,
    first_hand,
    is_from_wheels,
    is_heading,
    is_satellite_velocity,
    why_no_sensor,
)

ABSENT = "absent"
"""The code for a sensor that was never heard, and that nothing publishes."""

_MAX_MATCHES = 3
_OPTIONAL = {"gps": "gps/fix", "gps_velocity": "gps/vel"}  # what an indoor robot lacks


def publishers_of(node: Node, topic: str) -> list[Any]:
    """Return what the graph knows of other nodes' publishers on a topic."""
    us = (node.get_namespace(), node.get_name())
    infos = node.get_publishers_info_by_topic(topic)
    return [info for info in infos if (info.node_namespace, info.node_name) != us]


def name_of(publisher: Any) -> str:
    """Return the name of a publisher's node."""
    return str(publisher.node_name.replace("_NODE_NAME_UNKNOWN_", "unnamed"))


def explain_silence(node: Node, pipeline: Pipeline, findings: Sequence[Finding]) -> list[Finding]:
    """Return the findings, with what the graph shows in place of a bare "silent"."""
    silent = {finding.sensor: finding for finding in findings if finding.code == "silent"}
    explained = [finding for finding in findings if finding.code != "silent"]
    for entry in pipeline.subscriptions:
        if entry.name in silent or not pipeline.statuses[entry.name].received:
            finding = _explain(node, pipeline, entry, silent.get(entry.name))
            explained += [finding] if finding else []
    return explained


def _explain(
    node: Node, pipeline: Pipeline, entry: Subscription, silence: Finding | None
) -> Finding | None:
    name, status = entry.name, pipeline.statuses[entry.name]
    topic, accepted = status.topic, pipeline.accepted_types(name)
    where = f"sensors.{name}" if name != "input" else name
    offers = {offer.topic_type: name_of(offer) for offer in publishers_of(node, topic)}
    readable = [type_name for type_name in accepted if type_name in offers]
    if offers and not readable:
        text = (
            f"{topic} carries {' and '.join(sorted(offers))}, not {' or '.join(accepted)}: set "
            f"{where}.topic to a topic of that type"
        )
        ending = f", or {where}.enabled to false" if name != "input" else ""
        return Finding(WARNING, name, "wrong_type", text + ending)
    if silence is None or (offers and status.received):
        return silence
    if offers:
        text = (
            f"{topic} has a publisher ({offers[readable[0]]}) that sends nothing: check that node"
        )
        return Finding(WARNING, name, "silent", text)
    if matches := _near_matches(node, pipeline, name):
        text = (
            f"nothing publishes {topic}: did you mean {' or '.join(matches)}? Set {where}.topic "
            "to it, or remap it"
        )
        return Finding(WARNING, name, "wrong_topic", text)
    if status.received:
        return silence
    if _is_optional(node, pipeline, name):
        text = f"nothing publishes {topic}, so the filter runs without it until something does"
        return Finding(NOTE, name, ABSENT, text)
    return silence._replace(code=ABSENT)


def _is_optional(node: Node, pipeline: Pipeline, name: str) -> bool:
    """Return whether the robot works without this sensor, and nothing says that it has one."""
    default = f"{node.get_namespace().rstrip('/')}/{_OPTIONAL.get(name)}"
    return (
        pipeline.statuses[name].topic == default
        and any(status.received for status in pipeline.statuses.values())
        and (name != "gps" or pipeline.map_frame is None)
    )


def _near_matches(node: Node, pipeline: Pipeline, name: str) -> list[str]:
    """Return the topics that could be this sensor, the nearest by name first."""
    accepted, topic = pipeline.accepted_types(name), pipeline.statuses[name].topic
    in_use = {status.topic for status in pipeline.statuses.values()}
    matches = [
        other
        for other, types in node.get_topic_names_and_types()
        if other not in in_use and any(type_name in accepted for type_name in types)
        for type_name in {offer.topic_type for offer in publishers_of(node, other)}
        if type_name in accepted and _could_be(pipeline, name, other, type_name)
    ]
    matches.sort(key=lambda other: -SequenceMatcher(None, topic.lower(), other.lower()).ratio())
    return first_hand(matches)[:_MAX_MATCHES]


def _could_be(pipeline: Pipeline, name: str, topic: str, type_name: str) -> bool:
    if name == "input":
        return True
    if why_no_sensor(topic, type_name):
        return False
    if name in pipeline.settings.headings:  # Other IMUs and poses abound.
        return is_heading(topic)
    if type_name == IMU:
        return not is_heading(topic)
    if type_name not in TWISTS:
        return True
    fixes = [pipeline.statuses[s.name].topic for s in pipeline.subscriptions if s.type == FIX]
    if pipeline.settings.active_sensors()[name].axes == "enu":  # type: ignore[attr-defined]
        return is_satellite_velocity(topic, fixes)
    return is_from_wheels(topic) or (name != "wheels" and not is_satellite_velocity(topic, fixes))
