"""The filter's time, where all sensors share a clock that is not the host's."""

import math

_FOREIGN = 10.0  # s: no link delays a sensor's first message by more
_BEHIND, _AHEAD = 5.0, 30.0  # s from the newest stamp within which another is of the same clock
_MEMORY = 2.0  # s of the host's over which the rate is averaged
_RATES = (0.01, 10.0)


class Timeline:
    """Follows the stamps of a simulator or a recording, which may run slower, faster or in fits.

    The motion then is integrated over the sensors' own seconds. As soon as one sensor is on any
    other clock, the host's is all that they have in common, and it is used for good.
    """

    def __init__(self) -> None:
        self.shared: bool | None = None
        """Whether it follows the stamps. None before the first message."""
        self.rate = 1.0
        """Seconds of the stamps in a second of the host's."""
        self._offset = 0.0
        self._stamp = self._arrival = -math.inf  # the newest
        self._spans = (0.1, 0.1)  # fading sums of the steps of both
        self._last: dict[str, float] = {}

    def at(self, now: float) -> float:
        """Return the filter's time for one of the host's."""
        if not self.shared:
            return now
        return self._stamp + self._offset + min(self.rate, 1.0) * (now - self._arrival)

    def place(self, sensor: str, stamp: float, arrival: float) -> float | None:
        """Return the filter's time for a stamp, or None if the timeline is the host's."""
        if self.shared is None:
            self.shared = stamp > 0.0 and abs(arrival - stamp) > _FOREIGN
            self._offset, self._stamp, self._arrival = arrival - stamp, stamp, arrival
        if not self.shared:
            return None
        step, waited = stamp - self._stamp, max(arrival - self._arrival, 0.0)
        frozen, self._last[sensor] = self._last.get(sensor) == stamp, stamp
        if frozen or not -_BEHIND < step < _AHEAD + self.rate * waited:
            self.shared = False
            return None
        if step > 0.0:
            keep = math.exp(-waited / _MEMORY)
            step = min(step, _RATES[1] * waited + 0.1)  # Messages were lost.
            own, hosts = self._spans = keep * self._spans[0] + step, keep * self._spans[1] + waited
            self.rate = min(max(own / hosts, _RATES[0]), _RATES[1])
            self._stamp, self._arrival = stamp, arrival
        return stamp + self._offset
