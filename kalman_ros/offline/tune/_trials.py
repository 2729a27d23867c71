"""Run a filter with trial values over a part of a bag, and collect its innovations."""

import math
import multiprocessing.pool
import os
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled import accelerate, is_cached
from kalman_ros.estimation import Measurement, Outcome
from kalman_ros.offline.bags import Recording
from kalman_ros.offline.replay import Player, Transform
from kalman_ros.parameters import parse

Values: TypeAlias = Mapping[str, Any]
"""Parameters by dotted name. None unsets one."""

# Hz. The output rate never changes the estimate, and a trial needs no output.
_IDLE_FREQUENCY = 1.0
_MOST_WORKERS = 8  # a search has about as many runs to do at once


class Innovations(NamedTuple):
    """One sensor's measurements in one run. What the filter did not compare is NaN."""

    stamps: Array
    """As in the messages, whatever delay is set."""
    errors: Array
    """A row for each measurement."""
    variances: Array
    rejected: np.ndarray


Run: TypeAlias = dict[str, Innovations]


@dataclass(frozen=True)
class Segment:
    """A stretch of the bag, as one or more recordings with different GPS gaps."""

    variants: Sequence[Any]
    gap_length: float = 0.0
    counted_from: float = -math.inf
    """Earlier measurements only prepare the filter."""


@dataclass(frozen=True)
class Setup:
    """What all trials share."""

    settings_class: Any
    values: Values
    transforms: Sequence[Transform]

    def settings(self, values: Values) -> Any:
        """Return the settings with these changes."""
        merged = {**self.values, "frequency": _IDLE_FREQUENCY, **values}
        return parse(self.settings_class, {k: v for k, v in merged.items() if v is not None})

    def player(self, source: Recording, values: Values, **options: Any) -> Player:
        """Return a player whose settings have these changes."""
        return Player(source, self.settings(values), transforms=self.transforms, **options)

    def with_values(self, values: Values) -> "Setup":
        """Return the setup with these changes."""
        return replace(self, values={**self.values, **values})

    def run(self, source: Recording, values: Values) -> Run:
        """Return the innovations of one run."""
        outcomes: list[tuple[Measurement, Outcome]] = []
        player = self.player(source, values, on_settled=lambda *pair: outcomes.append(pair))
        player.run()
        sensors = player.settings.active_sensors()
        own = (pair for pair in outcomes if pair[0].sensor in sensors)
        return tabulate(own, {name: sensor.delay or 0.0 for name, sensor in sensors.items()})


class Trials(Protocol):
    """Runs a filter with changed values over one of a part's variants."""

    def run(self, source: Any, values: Values, /) -> Run:
        """Return the innovations."""


def tabulate(outcomes: Iterable[tuple[Measurement, Outcome]], delays: Mapping[str, float]) -> Run:
    """Return the innovations by sensor. ``delays`` were taken off the stamps."""
    rows: dict[str, list[tuple[float, Outcome]]] = defaultdict(list)
    for (stamp, name, _), outcome in outcomes:
        if len(outcome.innovation):
            rows[name].append((stamp, outcome))
    return {name: _table(kept, delays.get(name, 0.0)) for name, kept in rows.items()}


def _table(rows: list[tuple[float, Outcome]], delay: float) -> Innovations:
    stamps, outcomes = zip(*rows, strict=True)
    errors, variances = (
        np.array(list(zip_longest(*column, fillvalue=math.nan))).T
        for column in ([o.innovation for o in outcomes], [o.variance for o in outcomes])
    )
    variances[~(variances > 0.0)] = math.nan
    rejected = np.array([o.test_ratio > 1.0 and not o.fused for o in outcomes])
    return Innovations(np.array(stamps) + delay, errors, variances, rejected)


class Clock:
    """The time that tuning may take, and how far it has come.

    Args:
        limit: Seconds, after which no new trial starts.
        show: Called with the share that is done.
    """

    def __init__(self, limit: float, show: Callable[[float], object] = lambda _: None) -> None:
        self._limit, self._show = limit, show
        self._began = time.monotonic()
        self._done = 0.0
        self.ran_out = False

    def allows(self, share: float = 1.0, seconds: float = 0.0) -> bool:
        """Return whether work of this many seconds would end within this share of the time."""
        allowed = time.monotonic() - self._began + seconds < share * self._limit
        self.ran_out |= not allowed
        return allowed

    def warnings(self) -> list[str]:
        """Say so if the time limit has changed the result."""
        text = (
            f"the search was cut short by the time limit of {self._limit:g} s, so a faster or "
            "less busy machine would write other values: raise --time-limit"
        )
        return [text] if self.ran_out else []

    def reach(self, share: float) -> None:
        """Report progress."""
        self._done = max(self._done, share, (time.monotonic() - self._began) / self._limit)
        self._show(self._done)


Runner: TypeAlias = Callable[[Segment, Sequence[Values]], list[list[Run]]]
"""Returns, for each set of values, the run of each of the part's variants."""

# Forked workers inherit the messages through this, which spares copying them for every trial.
_shared: list[tuple[Trials, Sequence[Segment]]] = []


def _work(job: tuple[int, int, Values]) -> Run:
    setup, parts = _shared[-1]
    if is_cached():  # The compiler may have finished since this worker was forked.
        accelerate(wait=True)
    return setup.run(parts[job[0]].variants[job[1]], job[2])


def _start_worker() -> None:
    """Leave Ctrl-C and a closing terminal to the parent, which ends the pool."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    # An idle worker holds the lock of the queue. If it died with that, the parent would hang.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())


def _work_in_pool(job: tuple[int, int, Values]) -> Run:
    idle = signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a model's code might swallow an exit
    try:
        return _work(job)
    finally:
        signal.signal(signal.SIGTERM, idle)


class _Pool(multiprocessing.pool.Pool):
    """Kills its workers when it ends. One that is just starting to wait would miss a SIGTERM."""

    @staticmethod
    def Process(ctx: Any, *args: Any, **kwds: Any) -> Any:
        worker = ctx.Process(*args, **kwds)
        worker.terminate = worker.kill
        return worker


@contextmanager
def open_runner(setup: Trials, parts: Sequence[Segment]) -> Iterator[Runner]:
    """Yield a runner for these parts that uses every core."""
    _shared.append((setup, parts))
    pool = None
    if hasattr(os, "sched_getaffinity") and (cores := len(os.sched_getaffinity(0))) > 1:
        pool = _Pool(
            min(cores, _MOST_WORKERS), _start_worker, context=multiprocessing.get_context("fork")
        )

    def run(part: Segment, trials: Sequence[Values]) -> list[list[Run]]:
        number, count = [p is part for p in parts].index(True), len(part.variants)
        jobs = [(number, variant, values) for values in trials for variant in range(count)]
        runs = pool.map(_work_in_pool, jobs, chunksize=1) if pool else [_work(job) for job in jobs]
        return [runs[start : start + count] for start in range(0, len(runs), count)]

    try:
        yield run
    finally:
        if pool:
            pool.terminate()
            pool.join()
        _shared.pop()
