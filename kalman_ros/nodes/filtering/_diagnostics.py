"""Tell the user how the filter is doing: on ``/diagnostics``, and sparingly in the log."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from kalman_ros.compiled import on_numpy
from kalman_ros.nodes.filtering._topic_check import ABSENT
from kalman_ros.pipeline import ERROR, NOTE, WARNING, Estimate, Finding, Pipeline, SensorStatus
from kalman_ros.pipeline.cdr import frame_of, split_time

# A warning that stays true is repeated at doubling intervals, between these two.
_FIRST_REPEAT, _LAST_REPEAT = 30.0, 3600.0  # s


class Diagnostics:
    """One status for each sensor, and one for the filter."""

    def __init__(self, node: Node, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._logger = node.get_logger()
        self._name = node.get_fully_qualified_name()
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._repeats: dict[tuple[str, str, int], tuple[float, float]] = {}

    def publish(self, now: float, findings: Sequence[Finding], estimate: Estimate | None) -> None:
        """Log what is new among the current findings, and publish them all."""
        for finding in findings:
            self.log(finding)
        if not self._publisher.get_subscription_count():
            return
        message = DiagnosticArray()
        message.header.stamp.sec, message.header.stamp.nanosec = split_time(now)
        statuses, calibration = self._pipeline.statuses, self._pipeline.calibration()
        own = [finding for finding in findings if finding.sensor not in statuses]
        summary = "running" if estimate else "waiting for a measurement"
        message.status.append(self._status("filter", own, summary, self._filter_values(estimate)))
        for name, status in statuses.items():
            prefix = f"sensors.{name}."
            values = _sensor_values(status) | {
                "learnt " + key.removeprefix(prefix): value
                for key, (value, _) in calibration.items()
                if key.startswith(prefix)
            }
            own = [finding for finding in findings if finding.sensor == name]
            message.status.append(self._status(name, own, _summary(status), values))
        self._publisher.publish(message)

    def log(self, finding: Finding) -> None:
        """Log a finding, unless its like was logged lately."""
        level = NOTE if finding.code == ABSENT else finding.level
        key, now = (finding.sensor, finding.code, level), time.monotonic()
        due, interval = self._repeats.get(key, (-math.inf, _FIRST_REPEAT))
        if now < due:
            return
        wait = math.inf if finding.code == ABSENT else interval
        self._repeats[key] = (now + wait, min(2.0 * interval, _LAST_REPEAT))
        # rclpy allows one severity for each line of code.
        if finding.level == ERROR:
            self._logger.error(finding.text)
        elif finding.level == WARNING:
            self._logger.warning(finding.text)
        else:
            self._logger.info(finding.text)

    def _status(
        self, name: str, findings: Iterable[Finding], summary: str, values: Mapping[str, Any]
    ) -> DiagnosticStatus:
        gravest_first = sorted(findings, key=lambda finding: -finding.level)
        return DiagnosticStatus(
            level=bytes([gravest_first[0].level if gravest_first else NOTE]),
            name=f"{self._name.lstrip('/')}: {name}",
            message="; ".join(finding.text for finding in gravest_first) or summary,
            hardware_id=self._name,
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )

    def _filter_values(self, estimate: Estimate | None) -> dict[str, Any]:
        values: dict[str, Any] = {"compiled": not on_numpy()}
        if map_frame := self._pipeline.map_frame:
            values["datum"] = "{:.9f} {:.9f} {:.3f}".format(*map_frame.datum)
        if estimate is None:
            return values
        if motion := estimate.motion:
            values["frame"] = frame_of(motion, self._pipeline.settings)
            values["yaw known"] = bool(motion.yaw_known)
        deviations = np.sqrt(np.abs(estimate.covariance.diagonal())).tolist()
        return values | {f"std {n}": std for n, std in zip(estimate.names, deviations, strict=True)}


def _summary(status: SensorStatus) -> str:
    if not status.received:
        return "no message yet"
    return f"not fused: {status.reason}" if status.reason else "fused"


def _sensor_values(status: SensorStatus) -> dict[str, Any]:
    return {
        "topic": status.topic,
        "received": status.received,
        "fused": status.fused,
        **{f"skipped: {reason}": count for reason, count in status.skipped.items()},
        "rate": status.rate,
        "delay": status.delay,
        "innovation": status.innovation,
        "innovation variance": status.variance,
        "test ratio": status.test_ratio,
    }


def _text(value: Any) -> str:
    if isinstance(value, str | int):
        return str(value)
    if isinstance(value, float):
        return f"{value:.5g}" if math.isfinite(value) else "unknown"
    return " ".join(_text(float(number)) for number in np.ravel(value))
