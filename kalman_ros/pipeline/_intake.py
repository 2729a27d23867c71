"""Decide when one sensor's message was taken, and whether it is to be fused at all."""

import math
from itertools import islice
from typing import Any

from kalman_ros.pipeline._results import SensorStatus

DUPLICATE = "duplicate"
FLOOD = "too many messages"
TOO_LATE = "too late"

MAX_RATE = 1500.0  # Hz per sensor: half as much again as the fastest common IMU
_BURST = 2.0 * MAX_RATE  # messages, so that a host may stall or its clock tick slowly
_REMEMBERED = 4096  # stamps that a duplicate is compared with
_SURELY_FOREIGN = 10.0  # s: no link delays a sensor's first message by more
_STEADY_FOR = 1.0  # s for which an offset must hold to count as another clock
_STEADY_WITHIN = 0.5  # s: the backlog of a stalled link changes by more
_CLOCK_DRIFT = 1e-3  # s/s by which another clock may fall behind
_RATE_WINDOW = 1.0  # s
_SYNC_ERROR = 0.1  # s by which a stamp may lead a clock that ticks smoothly
_DELAY_MEMORY = 10  # messages
_SPACING_MEMORY = 50  # messages over which their period is averaged
_BUNCHED = (0.15, 0.3)  # of the period, for this share of the messages: they come in batches


class _Spacing:
    """A driver that reads a batch and stamps each sample on arrival bunches the stamps."""

    def __init__(self) -> None:
        self._time = self._evened = -math.inf
        self._period = self._bunched = self._longest = 0.0
        self._count = 0

    def even_out(self, time: float) -> float:
        """Return a time as it is or, for such a driver, a period after the one before."""
        step = time - self._time
        if step < 0.0:
            return time
        self._time = time
        if step < _STEADY_FOR:
            self._count += self._count < _SPACING_MEMORY
            self._period += (step - self._period) / self._count
            bunched = step < _BUNCHED[0] * self._period
            self._bunched += (bunched - self._bunched) / _SPACING_MEMORY
            self._longest = max(step, self._longest * (1.0 - 1.0 / _SPACING_MEMORY))
        if self._bunched > _BUNCHED[1]:
            due = max(self._evened + 1.02 * self._period, time - self._longest)
            time = min(time, due)
        self._evened = time
        return time


class Intake:
    """One sensor's clock, duplicates and rate limit.

    Of readings that are ``hashable`` it remembers only the hash, which saves megabytes. Their NaNs
    must all be one object, since Python hashes a NaN by its identity.
    """

    def __init__(self, status: SensorStatus, history: float, hashable: bool) -> None:
        self._status, self._hashable = status, hashable
        self._max_lateness = max(history, _STEADY_WITHIN)
        self._seen: dict[float, Any] = {}
        self._newest = -math.inf
        self._tokens = _BURST
        self._arrival = -math.inf
        self._stamp = math.nan
        self._window = (-math.inf, 0)  # when it began, and the count of messages then
        self._suspect: tuple[float, float] | None = None  # since when, and the offset then
        self.offset: float | None = None
        """Arrival minus stamp while the sensor is on another clock."""
        self.pace: float | None = None
        """The rate of its clock, while the filter follows that: see `Timeline`."""
        self.unstamped = False
        """Whether the latest message had a zero or frozen stamp, or one in whole seconds."""
        self._whole_seconds = False
        self._spacing = _Spacing()

    def count(self, arrival: float) -> bool:
        """Count a message. Return False if the sensor floods and it must be dropped."""
        status = self._status
        status.received += 1
        status.last_arrival = arrival
        began, received = self._window
        if arrival - began >= _RATE_WINDOW:
            status.rate = (status.received - received) / (arrival - began)
            self._window = (arrival, status.received)
        tokens = self._tokens
        if arrival > self._arrival:
            tokens += (arrival - self._arrival) * MAX_RATE
            self._arrival = arrival
        passes = tokens >= 1.0
        self._tokens = min(tokens - passes, _BURST - 1.0)
        return passes

    def is_duplicate(self, stamp: float, value: Any) -> bool:
        """Return whether the same stamp came before with the same contents."""
        seen, value = self._seen, hash(value) if self._hashable else value
        if stamp > self._newest:
            self._newest = stamp
        elif (
            stamp > 0.0
            and not self._whole_seconds
            and stamp in seen
            and repr(seen[stamp]) == repr(value)
        ):
            return True
        if len(seen) >= _REMEMBERED:
            seen = self._seen = dict(islice(seen.items(), len(seen) - _REMEMBERED // 2, None))
        seen[stamp] = value
        return False

    def time_of(self, stamp: float, arrival: float, tick: float) -> float | None:
        """Return the stamp on the host's clock, or None if the message is too late.

        That clock may be behind by ``tick``, the step in which it advances.
        """
        time = self._on_host_clock(stamp, arrival, tick)
        return None if time is None else self._spacing.even_out(time)

    def _on_host_clock(self, stamp: float, arrival: float, tick: float) -> float | None:
        lateness, max_lead = arrival - stamp, tick + _SYNC_ERROR
        previous, self._stamp = self._stamp, stamp
        self._whole_seconds = not stamp % 1.0 and (self._whole_seconds or stamp == previous)
        self.unstamped = self._whole_seconds or (stamp == 0.0 and arrival > max_lead)
        if not self.unstamped and -max_lead <= lateness <= self._max_lateness:
            self.offset = self._suspect = None
            self._status.delay += (lateness - self._status.delay) / _DELAY_MEMORY
            return stamp
        if self.unstamped or stamp == previous:
            self.unstamped = True
            return arrival
        if self.offset is not None and lateness < self.offset + self._max_lateness:
            # The quickest delivery marks the offset. That keeps the spacing of the stamps.
            self.offset = min(lateness, self.offset + _CLOCK_DRIFT * abs(stamp - previous))
            return stamp + self.offset
        if self._suspect is None or abs(lateness - self._suspect[1]) > _STEADY_WITHIN:
            self._suspect = (arrival, lateness)
        from_the_start = math.isnan(previous) and abs(lateness) > _SURELY_FOREIGN
        if from_the_start or arrival - self._suspect[0] >= _STEADY_FOR:
            self.offset = lateness
            return arrival
        return arrival if lateness < 0.0 else None
