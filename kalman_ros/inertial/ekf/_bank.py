"""One track, or several that differ in heading until the measurements pick one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalman_ros.common import Array, wrap
from kalman_ros.estimation import OUTSIDE_GATE, Outcome, gate_bound
from kalman_ros.inertial.ekf._declaration import Body, Observation
from kalman_ros.inertial.ekf._track import Track
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.correction import correct

HEADINGS = 6  # a track converges from half the 60 degrees between two
HEADING_DEVIATION = math.pi / HEADINGS
_EVIDENCE = 0.5  # weight of a log-likelihood: real errors are not independent
_HOPELESS = 12.0  # log-weight behind the leader at which a track is dropped
_OVERTAKE = 1.0  # log-weight by which a track must win to lead, so that the lead does not flicker
_SETTLED = 0.2  # rad: a deviation of heading that one track handles by itself
_HUMILITY = 1.5  # by how much the deviations of the track that wins are widened
_WHITE = np.empty(0)
_DOUBT = (6.63, 9.21, 11.34, 13.28, 15.09, 16.81)  # chi-square at 99 % for 1 to 6 values


def diagonal(*variances: float) -> Array:
    """Return a diagonal matrix, at a third of the cost of NumPy's function."""
    matrix = np.zeros((len(variances), len(variances)))
    matrix.ravel()[:: len(variances) + 1] = variances
    return matrix


def _holds_calibration(learn: Array) -> bool:
    return bool(learn[at.NAVIGATION].all() and not learn.all())


class Fit(NamedTuple):
    """How a measurement fitted the leading track."""

    outcome: Outcome
    noise: Sequence[float]
    """For each value, the expected square of the sensor's noise given this sample."""
    distance: float
    """The least squared Mahalanobis distance among the tracks."""


class YawBank:
    """A Gaussian sum over the heading. The first track leads."""

    def __init__(self, tracks: list[Track]) -> None:
        self._hold(tracks)

    def _hold(self, tracks: list[Track]) -> None:
        self.tracks, self.leader = tracks, tracks[0]

    def fuse(self, seen: Observation, body: Body, learn: Array | None) -> Fit:
        """Update every track with the values that are not NaN. With no ``learn``, just test."""
        size = len(seen.values) - sum(map(math.isnan, seen.values))
        bound, doubt, values = gate_bound(size, seen.gate), _DOUBT[size - 1], np.array(seen.values)
        R, slack = seen.R, seen.slack
        persistence = _WHITE if seen.persistence == 1.0 else np.full(len(values), seen.persistence)
        gate, learn = (-1.0, values) if learn is None else (bound, learn)
        found, evidence, least = np.empty((3, size)), [], math.inf
        for track in reversed(self.tracks):
            if track.recording:
                track.record()
            predicted, H = seen.observe(track, body)
            misfit = values - predicted
            given = (persistence, slack, doubt, gate, found)
            if partly := track.recording and gate > 0.0 and _holds_calibration(learn):
                best, whole = track.copy(recording=False), np.ones(learn.size)
                correct(best.x, best.P, best.aux, best.trail, misfit, H, R, whole, *given)
            x, P, aux, trail = track.x, track.P, track.aux, track.trail
            distance, likelihood = correct(x, P, aux, trail, misfit, H, R, learn, *given)
            if partly and distance <= gate:
                track.descend_from(best)
            evidence.append((track, _EVIDENCE * likelihood))
            least = min(least, distance)
        for track, gain in (
            evidence if least <= gate else ()
        ):  # An outlier says nothing of headings.
            track.log_weight += gain
        innovation, variance, noise = found.tolist()
        ratio, reason = float(distance / bound), "" if distance <= gate else OUTSIDE_GATE
        outcome = Outcome(not reason, reason, innovation, variance, ratio, float(likelihood))
        return Fit(outcome, noise, float(least))

    def split(self, first_turn: float, pivot: Array, anchored: bool) -> None:
        """Replace the leader by tracks that face all round, the first turned by ``first_turn``."""
        self._hold([self.leader.copy() for _ in range(HEADINGS)])
        for index, track in enumerate(self.tracks):
            track.turn(first_turn + math.tau * index / HEADINGS, HEADING_DEVIATION, pivot, anchored)

    def keep_leader(self) -> None:
        """Drop all other tracks."""
        del self.tracks[1:]

    def weights(self) -> Array:
        """Return each track's probability."""
        weights = np.exp([track.log_weight - self.leader.log_weight for track in self.tracks])
        return np.asarray(weights / weights.sum())

    def scatter(self, origin: Array) -> tuple[Array, Array]:
        """Return the mean of base_link's positions, from the leader's, and their covariance."""
        places = np.array([track.x[at.POSITION] - track.rotation @ origin for track in self.tracks])
        apart, weights = places - places[0], self.weights()
        mean = weights @ apart
        return mean, (apart - mean).T * weights @ (apart - mean)

    def review(self) -> bool:
        """Let the best track lead and drop the hopeless. Return whether the heading is settled."""
        leader, best = self.leader, max(self.tracks, key=lambda track: track.log_weight)
        if best.log_weight > leader.log_weight + _OVERTAKE:
            best.take_odom(leader)
            leader = best
        others = [track for track in self.tracks if track is not leader]
        self._hold([leader, *(t for t in others if t.log_weight > best.log_weight - _HOPELESS)])
        apart = np.array([wrap(track.yaw - leader.yaw) for track in self.tracks])
        weights = self.weights()
        spread = float(weights @ apart**2)
        # A rival that faces elsewhere must be hopeless, not just unlikely.
        if spread + leader.variance(at.YAW) > _SETTLED**2 or abs(apart).max() > HEADING_DEVIATION:
            return False
        # It was linearised far from the truth at first, so it knows less than it believes.
        leader.widen(slice(at.VELOCITY.start, at.BIASES.stop), _HUMILITY)
        leader.inflate(at.YAW, math.sqrt(spread))
        self.keep_leader()
        return True
