"""Average a fast sensor's twists, since ten updates a second tell as much as a hundred."""

import math

from kalman_ros.inertial.channels import MeanTwist
from kalman_ros.inertial.ekf import Rewindable
from kalman_ros.inertial.ekf.thresholds import LOST, longest_silence
from kalman_ros.sensors import TwistReading

_EMPTY = (0.0,) * 6
_MEMORY = 20  # messages over which the period is averaged


class Averager(Rewindable):
    """Collects twists until they span a given time.

    An encoder's twist is its mean since the message before, and so each counts for that time.
    The means then add up to the distance that the encoder counted, however uneven the stamps.
    """

    def __init__(self) -> None:
        self._sums: tuple[float, ...] = _EMPTY
        self._duration = self._period = 0.0
        self._stamp, self._count = -math.inf, 0

    @property
    def period(self) -> float:
        """The usual time between the messages, or 0."""
        return self._period

    def add(self, stamp: float, twist: TwistReading, span: float) -> MeanTwist | None:
        """Take a twist, and return the mean if it is due."""
        elapsed, self._stamp = stamp - self._stamp + 1e-9, stamp
        lost = elapsed > longest_silence(self._period)
        if elapsed < math.inf:
            self._count += self._count < _MEMORY
            usual = min(elapsed, LOST[1] * self._period + LOST[0])
            self._period += (usual - self._period) / self._count
        if lost:
            self._sums, self._duration, elapsed = _EMPTY, 0.0, self._period or 1e-9
        (x, y, z), (p, q, r), (a, b, c, d, e, f) = twist.velocity, twist.rate, self._sums
        t = elapsed
        sums = self._sums = (a + t * x, b + t * y, c + t * z, d + t * p, e + t * q, f + t * r)
        duration = self._duration = self._duration + elapsed
        if duration < span and not lost:
            return None
        self._sums, self._duration = _EMPTY, 0.0
        x, y, z, p, q, r = (total / duration for total in sums)
        mean = TwistReading((x, y, z), (p, q, r), twist.velocity_variance, twist.rate_variance)
        return MeanTwist(stamp, duration, self._period or duration, mean)
