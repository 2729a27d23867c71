"""Which sensor was left out or doubted, when, and why."""

import heapq
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from kalman_ros.estimation import Outcome
from kalman_ros.pipeline import NOTE, Finding

_LEAST_SECONDS, _LEAST_MESSAGES = 1.0, 3  # in a row and not fused: fewer are outliers
_PAUSE = 3.0  # s by which a finding may come late, or lapse, in one episode
_MOST = 200  # spans of each kind that are kept: the longest


class Episode(NamedTuple):
    """A time in which something was amiss with one sensor."""

    start: float
    end: float
    sensor: str
    left_out: int
    """How many messages in a row were not fused."""
    why: str


@dataclass(order=True)
class _Span:
    length: float
    start: float
    sensor: str
    said: Counter[str] = field(default_factory=Counter, compare=False)

    @property
    def end(self) -> float:
        return self.start + self.length

    def meets(self, other: "_Span") -> bool:
        near = self.start < other.end + _PAUSE and other.start < self.end + _PAUSE
        return near and self.sensor == other.sensor


class Story:
    """Outcomes tell exactly when a sensor was not fused, and findings tell why."""

    def __init__(self) -> None:
        self._runs: dict[str, _Span] = {}
        self._doubts: dict[tuple[str, str], _Span] = {}
        self._past_runs: list[_Span] = []
        self._past_doubts: list[_Span] = []

    def add_outcome(self, stamp: float, sensor: str, outcome: Outcome) -> None:
        """Take a measurement's final outcome."""
        run = self._runs.get(sensor)
        if run and (outcome.fused or stamp < run.end):
            if _is_long(self._runs.pop(sensor)):
                _keep(self._past_runs, run)
            run = None
        if not outcome.fused:
            run = self._runs[sensor] = run or _Span(0.0, stamp, sensor)
            run.length = stamp - run.start
            run.said[outcome.reason] += 1

    def add_findings(self, now: float, findings: list[Finding]) -> None:
        """Take the findings of one review."""
        for level, sensor, code, text in findings:
            # The outcomes count rejections better, and the table of sensors has the silences.
            if level == NOTE or not sensor or code in ("rejected", "silent"):
                continue
            doubt = self._doubts.get((sensor, code))
            if doubt and not 0.0 <= now - doubt.end <= _PAUSE:
                _keep(self._past_doubts, doubt)
                doubt = None
            doubt = self._doubts[sensor, code] = doubt or _Span(0.0, now, sensor)
            doubt.length = now - doubt.start
            doubt.said[text.partition(": ")[0]] += 1  # The verdict has the advice.

    def episodes(self) -> list[Episode]:
        """Return all, in the order of time."""
        runs = [*self._past_runs, *filter(_is_long, self._runs.values())]
        doubts = sorted([*self._past_doubts, *self._doubts.values()], key=lambda span: span.start)
        episodes = []
        for run in runs:
            reasons = [_commonest(doubt) for doubt in doubts if doubt.meets(run)]
            why = "; ".join(dict.fromkeys(reasons)) or _commonest(run)
            episodes.append(Episode(run.start, run.end, run.sensor, run.said.total(), why))
        for doubt in doubts:
            if not any(doubt.meets(run) for run in runs):
                episodes.append(Episode(doubt.start, doubt.end, doubt.sensor, 0, _commonest(doubt)))
        return sorted(episodes)


def _is_long(run: _Span) -> bool:
    return run.length >= _LEAST_SECONDS and run.said.total() >= _LEAST_MESSAGES


def _keep(spans: list[_Span], span: _Span) -> None:
    (heapq.heappush if len(spans) < _MOST else heapq.heappushpop)(spans, span)


def _commonest(span: _Span) -> str:
    return span.said.most_common(1)[0][0]
