"""Numbers to plot: each sensor's innovations, and the learnt calibration."""

import array
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import JointState

from kalman_ros.estimation import Measurement, Outcome
from kalman_ros.pipeline import Host, Pipeline, axis_names, component_names
from kalman_ros.pipeline.cdr import split_time

_DEPTH = 1000  # messages: a backlog is fused, and so published, all at once
_VERDICT_PERIOD = 0.2  # s between messages that have no innovation, as an IMU's


class Numbers:
    """Nothing is built, and the pipeline is not watched, for a topic that nobody reads."""

    def __init__(self, node: Node, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        settings: Any = pipeline.settings
        self._sensors = settings.active_sensors()
        self._inertial = settings.model == "inertial"
        self._publishers = {
            name: node.create_publisher(JointState, f"innovations/{_token(name)}", _DEPTH)
            for name in self._sensors
            if name not in settings.commands
        }
        self._calibration = node.create_publisher(JointState, "state/calibration", 10)
        self._sent: dict[str, float] = {}  # the latest stamp of each sensor that is listened to

    def review(self, now: float) -> None:
        """See who listens, and publish the calibration."""
        self._sent = {
            name: self._sent.get(name, -math.inf)
            for name, publisher in self._publishers.items()
            if publisher.get_subscription_count()
        }
        Host(self._pipeline).watch(self._publish, bool(self._sent))
        if self._calibration.get_subscription_count() and (values := self._learnt()):
            self._calibration.publish(_named(now, values))

    def _publish(self, measurement: Measurement, outcome: Outcome) -> None:
        stamp, name, _ = measurement
        count = len(outcome.innovation)
        if name not in self._sent or not (count or abs(stamp - self._sent[name]) > _VERDICT_PERIOD):
            return
        self._sent[name] = stamp
        values = {"fused": float(outcome.fused)}
        if count:
            values["test_ratio"] = outcome.test_ratio
            axes = axis_names(self._sensors[name], count, self._inertial)
            if len(set(axes)) < count or axes[0].startswith("some of"):
                axes = [f"value_{index}" for index in range(count)]
            for axis, error, variance in zip(
                axes, outcome.innovation, outcome.variance, strict=True
            ):
                axis = axis.replace(" ", "_")
                values |= {f"{axis}/innovation": error, f"{axis}/variance": variance}
        self._publishers[name].publish(_named(stamp, values))

    def _learnt(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for name, learnt in sorted(self._pipeline.calibration().items()):
            path = name.removeprefix("sensors.").replace(".", "/")
            value, deviation = np.broadcast_arrays(*map(np.atleast_1d, learnt))
            for axis, *pair in zip(
                component_names(name, len(value)), value, deviation, strict=True
            ):
                key = f"{path}/{axis}" if len(value) > 1 else path
                values |= {f"{key}/value": pair[0], f"{key}/std": pair[1]}
        return {key: value for key, value in values.items() if math.isfinite(value)}


def _named(time: float, values: Mapping[str, float]) -> JointState:
    message = JointState(name=list(values), position=array.array("d", values.values()))
    message.header.stamp.sec, message.header.stamp.nanosec = split_time(time)
    return message


def _token(name: str) -> str:
    """Return a sensor's name as a part of a topic's, which allows less."""
    token = re.sub("[^A-Za-z0-9]+", "_", name)[:100]
    return token if token[:1].isalpha() else "sensor_" + token.lstrip("_")
