"""Fuse measurements in the order of their stamps, whatever order they arrive in."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any, Generic, Protocol, TypeVar

from kalman_ros.estimation._measurement import Measurement, Outcome

EstimateT = TypeVar("EstimateT", covariant=True)

# Seconds between saved states: the least and the most while measurements are late, and else.
_OFTEN, _SELDOM, _CALM = 0.05, 0.25, 1.0
_CALM_AFTER = 5.0  # s for which a sensor that was late is expected to be so again
_JITTER = 0.1  # of its period, by which its next stamp may be early
# Measurements kept for redoing. Bounds memory when stamps stop advancing.
_MAX_KEPT = 50_000

_order = attrgetter("stamp", "sensor")


class Filter(Protocol[EstimateT]):
    """A filter that the `Estimator` can rewind."""

    def process(self, measurement: Measurement) -> Outcome:
        """Advance to the measurement's stamp and fuse it. Stamps never decrease."""

    def predict(self, time: float) -> EstimateT | None:
        """Return the estimate at ``time``, or None before there is one. Change nothing."""

    def snapshot(self) -> Any:
        """Return a copy of everything that `process` can change."""

    def restore(self, snapshot: Any) -> None:
        """Go back to a snapshot, which must stay usable afterwards."""


class Estimator(Generic[EstimateT]):
    """Feeds a `Filter` in time order, and redoes what followed a late measurement.

    Equal stamps are ordered by sensor name, so the result does not depend on the
    order of arrival. Work waits until an estimate is asked for, so several late
    measurements share one rewind.

    Args:
        filter: The filter, in its initial state.
        history: How late, in seconds, a measurement may be.
        on_processed: Called the first time that each measurement is processed.
        on_settled: Called once for each measurement, in time order, when its
            outcome can change no more.
    """

    def __init__(
        self,
        filter: Filter[EstimateT],
        history: float = 2.0,
        *,
        on_processed: Callable[[Measurement, Outcome], None] | None = None,
        on_settled: Callable[[Measurement, Outcome], None] | None = None,
    ) -> None:
        self._filter = filter
        self._history = history
        self._on_processed = on_processed
        self._on_settled = on_settled
        self._measurements: list[Measurement] = []
        self._outcomes: list[Outcome | None] = []
        self._done = 0  # how many of the measurements the filter holds
        self._checkpoints: list[tuple[int, Any]] = [(0, filter.snapshot())]
        self._checkpoint_due = -math.inf
        self._late: dict[str, tuple[float, float]] = {}  # each sensor's stamp and period
        self._rewind_to: int | None = None
        self._settled = (-math.inf, "")
        self._newest = -math.inf
        self._too_late = 0

    @property
    def too_late(self) -> int:
        """How many measurements were dropped for being older than the history."""
        return self._too_late

    def add(self, measurement: Measurement) -> bool:
        """Put a measurement in its place. Return False if it is too late for that."""
        stamp = measurement.stamp
        if self._newest < stamp < math.inf:
            self._newest = stamp
            self._measurements.append(measurement)
            self._outcomes.append(None)
        elif self._newest - self._history <= stamp < math.inf and (
            _order(measurement) >= self._settled
        ):
            index = bisect_right(self._measurements, _order(measurement), key=_order)
            self._measurements.insert(index, measurement)
            self._outcomes.insert(index, None)
            if index < self._done:
                self._rewind_to = index if self._rewind_to is None else min(index, self._rewind_to)
                period = stamp - self._late.get(measurement.sensor, (stamp,))[0]
                self._late[measurement.sensor] = (stamp, max(period, _OFTEN))
        else:
            self._too_late += 1
            return False
        if len(self._outcomes) > _MAX_KEPT:
            self.settle()
        return True

    def estimate(self, time: float) -> EstimateT | None:
        """Fuse all that has been added, and return a prediction for ``time``."""
        self._catch_up()
        return self._filter.predict(time)

    def settle(self) -> None:
        """Fuse all that has been added, and give up the history before it."""
        self._catch_up()
        self._checkpoints.append((self._done, self._filter.snapshot()))
        self._forget(len(self._checkpoints) - 1)

    def _swap(self, filter: Filter[EstimateT], redo: Iterable[Measurement] = ()) -> None:
        """Go on with another filter, which first takes those of ``redo`` that have settled."""
        kept = set(map(id, self._measurements))
        for measurement in sorted(redo, key=_order):
            if id(measurement) not in kept:
                filter.process(measurement)
        self._filter, self._done, self._rewind_to = filter, 0, None
        self._checkpoints, self._checkpoint_due = [(0, filter.snapshot())], -math.inf

    def _catch_up(self) -> None:
        if self._rewind_to is not None:
            while self._checkpoints[-1][0] > self._rewind_to:
                self._checkpoints.pop()
            self._done, snapshot = self._checkpoints[-1]
            self._filter.restore(snapshot)
            self._rewind_to = None
            self._checkpoint_due = self._next_checkpoint(self._measurements[self._done].stamp)
        process, outcomes, notify = self._filter.process, self._outcomes, self._on_processed
        index, saved = self._done, False
        for measurement in self._measurements[index:]:
            if measurement.stamp >= self._checkpoint_due:
                self._checkpoints.append((index, self._filter.snapshot()))
                self._checkpoint_due = self._next_checkpoint(measurement.stamp)
                saved = True
            outcome = process(measurement)
            if notify is not None and outcomes[index] is None:
                notify(measurement, outcome)
            outcomes[index] = outcome
            index += 1
        self._done = index
        # Forget in batches: the lists then shift a few times per history, not at every step.
        if saved and self._newest - self._measurements[0].stamp > 1.25 * self._history:
            oldest = (self._newest - self._history, "")
            expired = bisect_left(self._measurements, oldest, key=_order)
            self._forget(bisect_right(self._checkpoints, expired, key=lambda c: c[0]) - 1)

    def _next_checkpoint(self, last: float) -> float:
        """Return when to save the state: just before a sensor that was late takes its sample."""
        due = last + _CALM
        for stamp, period in self._late.values():
            if self._newest - stamp < _CALM_AFTER:
                step = period / math.ceil(period / _SELDOM)
                steps = max(math.floor((last - stamp) / step + _JITTER), 0) + 1
                due = min(due, stamp + (steps - _JITTER) * step)
        return max(due, last + _OFTEN)

    def _forget(self, checkpoint: int) -> None:
        """Drop everything before the checkpoint with this index."""
        count = self._checkpoints[checkpoint][0]
        self._checkpoints = [(i - count, state) for i, state in self._checkpoints[checkpoint:]]
        if count == 0:
            return
        if self._on_settled is not None:
            for measurement, outcome in zip(
                self._measurements[:count], self._outcomes, strict=False
            ):
                assert outcome is not None
                self._on_settled(measurement, outcome)
        self._settled = _order(self._measurements[count - 1])
        del self._measurements[:count], self._outcomes[:count]
        self._done -= count
