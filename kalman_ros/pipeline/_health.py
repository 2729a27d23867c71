"""Turn status records into findings that say what to change."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping

from kalman_ros.estimation import OUTSIDE_GATE
from kalman_ros.pipeline._intake import DUPLICATE, FLOOD, MAX_RATE, TOO_LATE, Intake
from kalman_ros.pipeline._results import ERROR, NOTE, WARNING, Finding, SensorStatus

UNREADABLE = "unreadable"
UNUSABLE = "no usable value"

_SILENT = "{} fell silent for {:.0f} s: check its driver and link"
_SILENCE = 3.0  # s: with discovery and the one-second review, a warning comes within 5 s
_MISSED_PERIODS = 3.0  # so that a slow sensor is not called silent between its messages
_HOLD = 3.0  # s for which a reported finding stays current
_RARE = 0.02  # share of a whole run's messages that may be outliers with nothing amiss
_REVIEWS = 5  # how many reviews back the share of skipped messages is counted
_ALL = 0.999  # a bridge may well send each fix a hundred times

# For each reason: the finding's code, the share of recent messages that raises it, and the advice.
_SKIPS = {
    FLOOD: ("flood", 0.0, f"it sends over {MAX_RATE:.0f} Hz; lower the driver's rate"),
    UNREADABLE: ("unreadable", 0.0, "check that the topic has the configured type and fields"),
    UNUSABLE: ("unusable", 0.5, "they hold NaN or report no fix; check the sensor and its driver"),
    DUPLICATE: ("repeats", _ALL, "they repeat an earlier one; check whether the driver has hung"),
    TOO_LATE: (
        "too_late",
        0.0,
        "they are over {history:g} s old; raise history, or synchronise the clocks",
    ),
    OUTSIDE_GATE: (
        "rejected",
        0.5,
        "they contradict the estimate; if this lasts, check the sensor's frame, units and noise",
    ),
}


class Health:
    """Keeps the current findings, and the gravest of each kind that was ever raised."""

    def __init__(self, statuses: Mapping[str, SensorStatus], history: float) -> None:
        self._statuses = statuses
        self._history = history
        self._began: float | None = None
        self._counts: deque[dict[str, tuple[int, dict[str, int]]]] = deque(maxlen=_REVIEWS)
        self._counts.append({name: (0, {}) for name in statuses})
        self._reported: dict[tuple[str, str], tuple[float, Finding]] = {}
        self._ever: dict[tuple[str, str], Finding] = {}
        self._current: dict[tuple[str, str], Finding] = {}
        self._late: dict[str, float] = {}  # sensors whose only silence was before they began
        self._longest: dict[str, float] = {}  # each sensor's longest silence after that
        self.explained: set[str] = set()
        """Sensors whose rejections a finding of the filter's has explained."""
        self.may_be_silent: set[str] = set()
        """Subscriptions, such as commands, whose silence is no fault."""

    def report(self, finding: Finding, now: float) -> None:
        """Hold a finding for a few seconds from ``now``."""
        self._reported[finding.sensor, finding.code] = (now + _HOLD, finding)
        self._remember(finding)

    def clock_jumped(self, now: float, seconds: float) -> None:
        """Forget the times of the old clock."""
        self._began = now
        self._reported = {k: v for k, v in self._reported.items() if v[0] == math.inf}
        for status in self._statuses.values():
            if status.last_arrival is not None:
                status.last_arrival = now
        text = f"the clock jumped back by {seconds:.1f} s, so the filter has started afresh"
        self.report(Finding(NOTE, "", "clock_jump", text), now)

    def review(
        self, now: float, intakes: Mapping[str, Intake], others: Iterable[Finding]
    ) -> list[Finding]:
        """Return the current findings, the gravest first."""
        if self._began is None:
            self._began = now
        found = [*self._silences(now, self._began), *self._skips(), *others]
        for name, intake in intakes.items():
            found += self._clock(name, intake)
        current = {(finding.sensor, finding.code): finding for finding in found}
        current |= {key: finding for key, (end, finding) in self._reported.items() if now <= end}
        for name in self.explained if current else ():
            if sum(sensor == name for sensor, _ in current) > 1:
                current.pop((name, "rejected"), None)
        self._current = current
        for finding in current.values():
            self._remember(finding)
        self._counts.append({n: (s.received, dict(s.skipped)) for n, s in self._statuses.items()})
        return sorted(current.values(), key=lambda finding: -finding.level)

    def summary(self) -> list[Finding]:
        """Return every finding that was ever raised, the gravest first, with whole-run counts."""
        # A note about a passing state is no news once that has passed.
        findings = {
            key: finding
            for key, finding in self._ever.items()
            if finding.level > NOTE or key in self._current or key in self._reported
        }
        for name, status in self._statuses.items():
            if status.received and name in self._late and (name, "silent") in findings:
                text = f"{status.topic} began only {self._late[name]:.0f} s after the start"
                findings[name, "silent"] = Finding(NOTE, name, "silent", text)
            if name in self._longest:
                text = _SILENT.format(status.topic, self._longest[name])
                findings[name, "silent"] = Finding(WARNING, name, "silent", text)
            for reason, (code, _, _) in _SKIPS.items():
                if (name, code) in findings and reason in status.skipped:
                    count = status.skipped[reason]
                    finding = self._skipped(name, reason, count, status.received)
                    rare = reason == OUTSIDE_GATE and count < _RARE * status.received
                    findings[name, code] = finding._replace(level=NOTE) if rare else finding
        for name in self.explained:
            findings.pop((name, "rejected"), None)
        return sorted(findings.values(), key=lambda finding: -finding.level)

    def _remember(self, finding: Finding) -> None:
        key = (finding.sensor, finding.code)
        if key not in self._ever or finding.level >= self._ever[key].level:
            self._ever[key] = finding

    def _silences(self, now: float, began: float) -> Iterator[Finding]:
        watched = {n: s for n, s in self._statuses.items() if n not in self.may_be_silent}
        silent = 0
        for name, status in watched.items():
            quiet = now - (began if status.last_arrival is None else status.last_arrival)
            if quiet < max(_SILENCE, _MISSED_PERIODS / status.rate if status.rate > 0.1 else 0.0):
                continue
            silent += 1
            if status.last_arrival is None:
                self._late[name] = quiet
                text = (
                    f"no message has come on {status.topic}: check the topic's name, or set "
                    f"sensors.{name}.enabled to false"
                )
            else:
                self._late.pop(name, None)
                text = _SILENT.format(status.topic, quiet)
                self._longest[name] = max(self._longest.get(name, 0.0), quiet)
            yield Finding(WARNING, name, "silent", text)
        if watched and silent == len(watched):
            text = "every sensor is silent, so the uncertainty grows: check the drivers and topics"
            yield Finding(ERROR, "", "no_sensors", text)

    def _skips(self) -> Iterator[Finding]:
        for name, status in self._statuses.items():
            received, skipped = self._counts[0][name]
            total = status.received - received
            for reason, (_, share, _) in _SKIPS.items():
                count = status.skipped.get(reason, 0) - skipped.get(reason, 0)
                if count > share * total and (count > 1 or not share):
                    yield self._skipped(name, reason, count, total)

    def _skipped(self, name: str, reason: str, count: int, total: int) -> Finding:
        code, _, advice = _SKIPS[reason]
        text = f"{count} of {total} messages on {self._statuses[name].topic} were not fused: "
        return Finding(WARNING, name, code, text + advice.format(history=self._history))

    def _clock(self, name: str, intake: Intake) -> Iterator[Finding]:
        status = self._statuses[name]
        if intake.unstamped and name not in self.may_be_silent:
            text = (
                f"stamps on {status.topic} are zero, frozen or in whole seconds, so arrival time "
                f"is used (an offset of up to {status.last_arrival or 0.0:.0f} s): make the driver "
                "stamp its messages"
            )
            yield Finding(WARNING, name, "unstamped", text)
        elif intake.pace is not None:
            text = (
                f"stamps on {status.topic} are on another clock, which runs {intake.pace:.2f} "
                "times as fast as this one, so the filter follows that clock: check use_sim_time"
            )
            yield Finding(WARNING, name, "clock_offset", text)
        elif intake.offset is not None:
            side = "behind" if intake.offset > 0.0 else "ahead of"
            text = (
                f"stamps on {status.topic} are {abs(intake.offset):.1f} s {side} this clock, so "
                "arrival time is used: synchronise the clocks, and check use_sim_time"
            )
            yield Finding(WARNING, name, "clock_offset", text)
