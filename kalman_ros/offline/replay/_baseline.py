"""How far off the raw sensors are: what a filter has to beat."""

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from kalman_ros.common import Array
from kalman_ros.estimation import Measurement
from kalman_ros.offline.replay._replay import Player
from kalman_ros.offline.replay._scoring import Reference, Score
from kalman_ros.pipeline import Claims
from kalman_ros.sensors import FixReading, MapFrame

_COASTING = 6.0  # s over which positions give the velocity, where no sensor measures it
_COVERED = 0.9  # the share of the scored rows that a sensor must reach, to be compared


class RawScore(NamedTuple):
    """One sensor's error with no filter, at the scored rows that it reaches."""

    label: str
    times: Array
    distances: Array
    filtered_rms: float
    """The filter's error at the same rows."""

    @property
    def rms(self) -> float:
        """The root mean square of the errors."""
        return float(np.sqrt(np.mean(self.distances**2)))


class _Course:
    """A place that moves on in a straight line, noted at each row of the reference."""

    def __init__(self, times: Array, stamp: float) -> None:
        self._times, self._next = times, int(np.searchsorted(times, stamp))
        self.places = np.full(len(times), complex(math.nan))
        self.stamp, self.place, self.velocity, self.yaw = stamp, 0j, 0j, 0.0
        self.recent: deque[tuple[float, complex]] = deque()

    def advance(self, stamp: float) -> None:
        if self._next < len(self._times) and self._times[self._next] < stamp:
            rows = slice(self._next, int(np.searchsorted(self._times, stamp)))
            self.places[rows] = self.place + self.velocity * (self._times[rows] - self.stamp)
            self._next = rows.stop
        self.place += self.velocity * (stamp - self.stamp)
        self.stamp = stamp


class Baseline:
    """Follows each sensor by itself, as someone with no filter would.

    A sensor's last position is carried on at the GPS's velocity, or else at its own recent one.
    Wheels are summed from the origin of ``odom``.
    """

    def __init__(self, player: Player, reference: Reference) -> None:
        self._player, self._reference, self._claims = player, reference, Claims(player.pipeline)
        self._frame = MapFrame(*reference.positions[0]) if reference.geodetic else None
        self._placed: dict[str, _Course] = {}
        self._summed: dict[str, _Course] = {}
        self._velocity = (-math.inf, 0j)

    def add(self, measurement: Measurement) -> None:
        """Take the next measurement, in the order of time."""
        stamp, name, reading = measurement
        if name not in self._player.topics or not self._claims.can_place(measurement):
            return
        claim = self._claims.of(measurement, self._frame)
        if claim.velocity is not None:
            self._velocity = (stamp, claim.velocity)
            for course in self._placed.values():
                course.advance(stamp)
                course.velocity = claim.velocity
        if claim.place is not None and (self._frame is None or isinstance(reading, FixReading)):
            self._put(self._course(self._placed, name, stamp), stamp, claim.place)
        if claim.speed is not None and claim.yaw_rate is not None and self._frame is None:
            course = self._course(self._summed, name, stamp)
            turn = claim.yaw_rate * (stamp - course.stamp)
            course.velocity = claim.speed * cmath.rect(1.0, course.yaw + 0.5 * turn)
            course.advance(stamp)
            course.yaw += turn

    def result(self, score: Score) -> RawScore | None:
        """Return the score of the best sensor, or None if none gives a track by itself."""
        player, reference = self._player, self._reference
        courses = {f"the positions on {player.topics[n]}": c for n, c in self._placed.items()}
        last = player.pipeline.estimate(player.source.end)
        if last and last.motion and not last.motion.in_map:
            courses = {f"the odometry on {player.topics[n]}": c for n, c in self._summed.items()}
        rows = np.searchsorted(reference.times, score.times)
        truth = reference.positions[rows].T
        x, y = self._frame.to_map(*truth)[:2] if self._frame else truth
        scores = []
        for label, course in courses.items():
            course.advance(score.times[-1] + 1.0)
            distances = np.hypot(course.places[rows].real - x, course.places[rows].imag - y)
            if (known := np.isfinite(distances)).mean() >= _COVERED:
                ours = float(np.sqrt(np.mean(score.distances[known] ** 2)))
                scores.append(RawScore(label, score.times[known], distances[known], ours))
        return min(scores, key=lambda raw: raw.rms, default=None)

    def _course(self, courses: dict[str, _Course], name: str, stamp: float) -> _Course:
        if name not in courses:
            courses[name] = _Course(self._reference.times, stamp)
        return courses[name]

    def _put(self, course: _Course, stamp: float, place: complex) -> None:
        course.advance(stamp)
        course.place, recent = place, course.recent
        recent.append((stamp, place))
        while len(recent) > 1 and not 0.0 <= stamp - recent[1][0] < _COASTING:
            recent.popleft()
        elapsed = stamp - recent[0][0]
        if stamp - self._velocity[0] < _COASTING:
            course.velocity = self._velocity[1]
        elif elapsed > 0.0:
            course.velocity = (place - recent[0][1]) / max(elapsed, _COASTING)
