"""``ekf_node`` and ``fusion_node``: topics in, a `Pipeline`, topics out."""

import gc
import math
import time
import traceback
from collections.abc import Sequence
from functools import partial
from typing import Any

from kalman_ros.check import check_settings
from kalman_ros.common import InputError
from kalman_ros.compiled import accelerate, accelerate_soon, is_cached
from kalman_ros.fusion import build_pipeline
from kalman_ros.nodes._base import BaseNode, run_node
from kalman_ros.nodes._lock_step import LockStep
from kalman_ros.nodes._queues import Deliver, drain
from kalman_ros.nodes.filtering import (
    Diagnostics,
    Numbers,
    Outputs,
    Picture,
    SensorTopics,
    Services,
    SimSchedule,
    Trails,
    Transforms,
    WallSchedule,
    explain_silence,
)
from kalman_ros.pipeline import ERROR, WARNING, Estimate, Finding, Host

_REVIEW_PERIOD = 1.0  # s between diagnostics
_GRAPH_PERIOD = 0.25  # s between looks at who publishes a quiet sensor
_SAVE_PERIOD = 10.0  # s between writes of state_file: what a power cut may lose
_CLOCK_PATIENCE = 3.0  # s to wait for /clock before saying so


class FilterNode(BaseNode):
    """Runs whichever filter its parameters describe."""

    def __init__(self, executable: str, arguments: Sequence[str]) -> None:
        super().__init__(executable, arguments)
        self._pipeline = build_pipeline(self.settings)
        self._estimate: Estimate | None = None
        self._started = self._saved = self._reviewed = self._looked = time.monotonic()
        self._reviewed_at = -math.inf  # on the node's clock
        self._time = 0.0  # likewise, of the latest waking
        self._diagnostics = Diagnostics(self, self._pipeline)
        self._numbers = Numbers(self, self._pipeline)
        self._picture = Picture(self, self._pipeline)
        self._trails = Trails(self, self._pipeline)
        self._transforms = Transforms(self, self._pipeline)
        self._turns = LockStep(self, self._take_turn) if self.lock_step else None
        self._outputs = Outputs(self, self.settings, self._turns)
        self._requests = Services(self, self._pipeline, lambda: self._time, self._warn)
        # Loading cached code beside the filter would stall both, and a run in lock step repeats
        # to the last digit only if the code is not switched midway.
        accelerate(wait=is_cached())
        accelerate_soon(only=Host(self._pipeline).entries if self.lock_step else ())
        self._queues = [*self._transforms.queues, *self._requests.queues]
        self._sensors = SensorTopics(
            self,
            self._pipeline,
            self._queues,
            lambda: self._requests.fusing,
            self._trails.fixes.append,
        )
        self._sensors.subscribe(self._turns, self._call)
        for finding in check_settings(self.settings):  # Field paths need the types imported.
            self._diagnostics.log(finding)
        timed = SimSchedule if self.get_parameter("use_sim_time").value else WallSchedule
        period = 1.0 / self.settings.frequency
        self._schedule = self._turns or timed(self, self._queues, period, self._call)
        topics = (status.topic for status in self._pipeline.statuses.values())
        self.get_logger().info(f"{self.settings.model} model, reading {', '.join(topics)}")
        self.allow_tuning(self._sensors.tunable())
        gc.freeze()  # A full collection over all that is imported would cost an output.

    def step(self) -> None:
        """Sleep, then fuse what has come and publish what is due."""
        schedule = self._schedule
        if isinstance(schedule, LockStep):
            schedule.spin()
            return
        called = schedule.sleep()
        due, self._time = schedule.advance(), schedule.now
        if due:
            self._publish(schedule.now)
        if (steady := time.monotonic()) - self._looked >= _GRAPH_PERIOD:
            self._looked = steady
            try:
                self._sensors.follow_publishers(schedule.now)
            except Exception as error:
                self._survive(error, schedule.now, "a sensor's publisher was not followed")
        if called or self._review_if_due(schedule.now):
            self.dispatch(0.0)

    def close(self) -> None:
        """Keep what has been learnt."""
        self._save()

    def retune(self, settings: Any) -> None:
        """Switch sensors off or on, or give them another noise. The estimate stays."""
        check_settings(settings)
        self._sensors.retune(settings)

    def _call(self, deliver: Deliver, data: bytes, arrival: float) -> None:
        try:
            deliver(data, arrival)
        except Exception as error:
            self._survive(error, arrival, "a message was dropped")

    def _take_turn(self, now: float) -> None:
        self._time = now
        for _, data, deliver in drain(self._queues):
            self._call(deliver, data, now)
        self._publish(now)
        self._review_if_due(now)

    def _publish(self, now: float) -> None:
        if not self._requests.fusing:
            self._hold(now)
            return
        was_publishing = self._estimate is not None
        try:
            self._estimate = self._pipeline.output(now)
        except Exception as error:
            self._survive(error, now, "the filter has started afresh")
            self._estimate = None
            self._pipeline.reset()
        if (estimate := self._estimate) is None:
            if was_publishing:
                self._reviewed = -math.inf  # Say why at once.
        elif self._requests.publishing:
            self._send(estimate, estimate, now)

    def _hold(self, now: float) -> None:
        """While toggled off, keep TF whole. The topics keep their stamp, which shows their age."""
        if (estimate := self._estimate) is not None and self._requests.publishing:
            if motion := estimate.motion:
                estimate = estimate._replace(motion=motion._replace(twist=(0.0,) * 6))
            self._send(estimate, estimate._replace(time=now), now)

    def _send(self, estimate: Estimate, for_tf: Estimate, now: float) -> None:
        try:
            estimate, for_tf = map(self._transforms.agreed, (estimate, for_tf))
            self._outputs.publish(estimate, self._pipeline.resets)
            self._transforms.publish(for_tf)
            self._trails.add(estimate)
            if self._picture.is_watched:
                self._picture.draw(for_tf)
        except Exception as error:
            self._survive(error, now, "an output was skipped")

    def _survive(self, error: Exception, now: float, consequence: str) -> None:
        """Report a failure, as of a user's model class. A robot needs the node to go on."""
        text = f"{consequence} after {type(error).__name__}: {error}"
        self._pipeline.report(Finding(ERROR, "", "failure", text), now)
        self._diagnostics.log(Finding(ERROR, "", "failure", f"{text}\n{traceback.format_exc()}"))

    def _review_if_due(self, now: float) -> bool:
        """Publish diagnostics each second of either clock, as one may race or stand still."""
        steady = time.monotonic()
        if max(steady - self._reviewed, abs(now - self._reviewed_at)) < _REVIEW_PERIOD:
            return False
        self._reviewed, self._reviewed_at = steady, now
        if steady - self._saved >= _SAVE_PERIOD:
            self._saved = steady
            self._save()
        try:
            findings = self._findings(now, steady)
            self._diagnostics.publish(now, findings, self._estimate)
            self._numbers.review(now)
            self._picture.review(findings, self._estimate if self._requests.publishing else None)
        except Exception as error:
            self._survive(error, now, "diagnostics were skipped")
        return True

    def _findings(self, now: float, steady: float) -> list[Finding]:
        if not now and not self.lock_step:
            text = (
                "use_sim_time is set, but no time has come on /clock: play the bag with --clock, "
                "or set use_sim_time to false"
            )
            overdue = steady - self._started >= _CLOCK_PATIENCE
            return [Finding(WARNING, "", "no_clock", text)] if overdue else []
        idle = self._requests.why_idle()
        if idle and not self._requests.fusing:
            return [idle]
        findings = explain_silence(self, self._pipeline, self._pipeline.findings(now))
        findings = self._sensors.excuse(findings)
        return [*findings, *self._transforms.conflicts(), *([idle] if idle else [])]

    def _save(self) -> None:
        try:
            self._pipeline.save_state()
        except InputError as error:
            self._warn("state_file", str(error))

    def _warn(self, code: str, text: str) -> None:
        finding = Finding(WARNING, "", code, text)
        self._pipeline.report(finding, self._time)
        self._diagnostics.log(finding)


def main(executable: str, arguments: Sequence[str]) -> int:
    """Run ``ekf_node`` or ``fusion_node``, and return the exit status."""
    return run_node(partial(FilterNode, executable), arguments)
