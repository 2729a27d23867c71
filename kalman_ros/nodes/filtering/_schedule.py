"""When a filter node reads its messages and publishes, on the wall clock or on ``/clock``."""

import math
import struct
import time
from bisect import bisect_right
from collections.abc import Callable, Sequence
from operator import itemgetter

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from kalman_ros.nodes._base import MAX_WAIT
from kalman_ros.nodes._queues import Deliver, Queue, Sleeper, drain
from kalman_ros.nodes._shedding import Load

_CLOCK = struct.Struct("<4xiI")
_ROUNDING = 1e-6  # s: a tick of /clock that is this near to being due is due
_ATTENTION = 1.0  # s after a service call for which the next one is answered at once

Call = Callable[[Deliver, bytes, float], None]
"""Hands a message and its arrival to the function that takes it."""


class WallSchedule:
    """Wakes once for each output, however many messages have come."""

    def __init__(self, node: Node, queues: Sequence[Queue], period: float, call: Call) -> None:
        self._queues, self._period, self._call = queues, period, call
        self._sleeper = Sleeper(node)
        self._load = Load(min(period, MAX_WAIT))
        self._listened = self._swept = time.monotonic()
        self._called = -math.inf
        self._beat = self._listened // period
        self.now = time.time()

    def sleep(self) -> bool:
        """Sleep until there may be work. Return whether a service call is waiting."""
        self._load.end()
        steady = time.monotonic()
        timeout = min(max(0.0, (self._beat + 1.0) * self._period - steady), MAX_WAIT)
        if steady + timeout - self._listened < MAX_WAIT and steady - self._called > _ATTENTION:
            time.sleep(timeout)  # This costs a quarter of what listening for services does.
            return False
        self._listened = steady + timeout
        if called := self._sleeper.sleep(timeout):
            self._called = steady
        return called

    def advance(self) -> bool:
        """Deliver the waiting messages, and move `now`. Return whether an output is due."""
        self._load.begin()
        steady, queues = self._load.woke, self._queues
        if steady - self._swept < MAX_WAIT:
            queues = [queue for queue in queues if not queue.rare]
        else:
            self._swept = steady
        for arrival, data, deliver in drain(queues, self._load):
            self._call(deliver, data, arrival)
        self.now = time.time()
        previous, self._beat = self._beat, time.monotonic() // self._period
        return self._beat != previous


class SimSchedule:
    """Wakes for each tick of ``/clock``. A message arrives at the latest tick before it."""

    def __init__(self, node: Node, queues: Sequence[Queue], period: float, call: Call) -> None:
        self._clock = Queue(node, Clock, "/clock", self._tick)
        self._queues, self._period, self._call = queues, period, call
        self._sleeper = Sleeper(node, [self._clock])
        self._beat = -1.0
        self._held: list[tuple[float, bytes, Deliver]] = []
        self.now = 0.0
        """0 until the clock has started."""

    def sleep(self) -> bool:
        """Sleep until there may be work. Return whether a service call is waiting."""
        return self._sleeper.sleep(0.0 if self._held else MAX_WAIT)

    def advance(self) -> bool:
        """Deliver the waiting messages, and move `now`. Return whether an output is due."""
        if not self.now:  # Other messages wait in their queues until there is a time for them.
            ticks = (_seconds(data) for _, data, _ in drain([self._clock]))
            self.now = max(ticks, default=0.0)
            if not self.now:
                return False
        for _, data, deliver in self._take():
            if deliver is self._clock.deliver:
                deliver(data, self.now)
            else:
                self._call(deliver, data, self.now)
        previous, self._beat = self._beat, (self.now + _ROUNDING) // self._period
        return self._beat != previous

    def _take(self) -> list[tuple[float, bytes, Deliver]]:
        """Return what has come, up to any tick that came while the queues were being read.

        From that tick on some queues have been read and others not, so the rest waits a turn.
        Else a sensor would seem to be silent, or to stamp its messages in the future.
        """
        taken = sorted(self._held + drain([self._clock, *self._queues]), key=itemgetter(0))
        ticks = drain([self._clock])
        end = bisect_right(taken, ticks[0][0], key=itemgetter(0)) if ticks else len(taken)
        self._held = ticks + taken[end:]
        return taken[:end]

    def _tick(self, data: bytes, _: float) -> None:
        self.now = _seconds(data)


def _seconds(clock: bytes) -> float:
    seconds, nanoseconds = _CLOCK.unpack_from(clock)
    return float(seconds + nanoseconds * 1e-9)
