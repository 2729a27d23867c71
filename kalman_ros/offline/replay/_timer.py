"""The node's timers, on a recording's clock."""

from collections.abc import Callable, Iterator
from typing import Any

from kalman_ros.offline.bags import LONGEST_SILENCE
from kalman_ros.pipeline import Host, Pipeline

# Seconds. A step back of the clock by more starts the timer afresh, as it does the filter.
_JUMP_BACK = 1.0
_REVIEW_PERIOD = 1.0  # s between looks at the findings, as in the live node


class Timer:
    """Ticks at the pipeline's frequency from ``start``, and calls ``review`` once a second."""

    def __init__(self, pipeline: Pipeline, start: float, review: Callable[[float], None]) -> None:
        self._pipeline, self._on_review, self._draft = pipeline, review, Host(pipeline).draft
        self._restart(start)

    def _restart(self, time: float) -> None:
        self._origin = self._review = self.due = time
        self._ticks = 0

    def advance(self, last: float, time: float) -> Iterator[Any]:
        """Go from ``last`` to ``time``, and yield the draft of an estimate at each tick before."""
        if not last - _JUMP_BACK <= time <= self.due + LONGEST_SILENCE:
            self._restart(time)
        while (due := self.due) < time:
            if (draft := self._draft(due)) is not None:
                yield draft
            if due >= self._review:
                self._on_review(due)
                self._review = due + _REVIEW_PERIOD - 1e-6  # less the rounding of times
            self._ticks += 1
            self.due = self._origin + self._ticks / self._pipeline.settings.frequency
