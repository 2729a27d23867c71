"""Fuse one sensor's reading into a belief: gate it, learn its noise, never lock it out."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import UNKNOWN_ANGLE, Array
from kalman_ros.estimation import (
    OUTSIDE_GATE,
    Outcome,
    fuse,
    gate_bound,
)
from kalman_ros.named_state._belief import Belief, Track, require_sound
from kalman_ros.named_state._gains import fixed_gains
from kalman_ros.named_state._landmarks import NONE_IN_SIGHT, UNKNOWN_LANDMARK, Sighting, Sightings
from kalman_ros.named_state._motion import has_pose
from kalman_ros.named_state._resection import resect
from kalman_ros.named_state._sensors import Observation, Sensor
from kalman_ros.named_state._settings import FIXED_GAIN, StateSettings
from kalman_ros.named_state._system import WIDE, System
from kalman_ros.pipeline import UNUSABLE
from kalman_ros.sensors import FIX

DEAD_RECKONING = "dead reckoning"

_PATIENCE = 8.0  # s of rejections before the filter gives way: bursts of outliers are shorter
_LEAST_REJECTIONS = 3  # so that a slow sensor's single outlier is never followed
_VOUCHES_FOR = 2.0  # s for which a fused sensor speaks for the estimate against another one
_DOUBT = 10.0  # by which all variances grow when the filter gives way
_IGNORANT = 100.0  # predicted variance over the sensor's, above which the estimate is a guess
_LEARNING_SPAN = 200  # messages: estimates a variance to about 10 %
_LEAST_SHARE = 1e-2  # of a standard sensor's first guess: repeated values are not exact ones
_LEAST_VARIANCE = 1e-12
_ITERATIONS = 20
_SURELY_SOUND = 1e3  # squared sigmas: a shorter move cannot take a sound belief to an overflow
_ALL = slice(None)


class _Update(NamedTuple):
    """What the filter needs of an update."""

    Z: Array
    root: Array | None
    innovation: list[float]
    innovation_covariance: Array
    squared_distance: float
    log_likelihood: float


class Corrector:
    """Applies the estimator that the settings choose."""

    def __init__(
        self, settings: StateSettings, system: System, sensors: Mapping[str, Sensor], keep: bool
    ) -> None:
        self._settings, self._system, self._sensors, self._keep = settings, system, sensors, keep
        fixed = settings.estimator in FIXED_GAIN
        self._gains = fixed_gains(settings, system, sensors) if fixed else None
        self._reckons = settings.estimator == "dead_reckoning"
        self._places = system.anchors_pose and not self._reckons
        iterates = settings.estimator == "iterated"
        self._options: dict[str, Any] = {
            "iterations": _ITERATIONS if iterates else 1,
            "sequential": settings.scalar_update,
        }
        self._is_plain = not (fixed or iterates or settings.scalar_update or system.has_own_wrap)
        states = system.model.states
        self._position = [states.index(name) for name in "xy" if has_pose(system.model)]

    def fuse(self, belief: Belief, name: str, reading: Any) -> tuple[Belief, Outcome]:
        """Return the belief after a reading that was taken at its time."""
        if type(reading) is Sightings:
            return self._fuse_each(belief, name, reading)
        sensor, track = self._sensors[name], belief.tracks[name]
        observation, earlier = sensor.observe(
            reading, belief.time, lambda: self._system.split(belief.z, belief.u), track.earlier
        )
        if earlier is not track.earlier:
            track = track._replace(earlier=earlier)
        rows: Any = _ALL
        if math.isnan(sum(observation.values.tolist())):
            rows = np.flatnonzero(~np.isnan(observation.values))
            if not len(rows):
                return _with_track(belief, name, track), Outcome(False, UNUSABLE)
        R = _noise(sensor, observation, track)
        prior = belief
        if self._places and not belief.placed.issuperset(observation.absolute):
            prior = self._place(belief, observation)
        update = self._update(prior, name, observation, rows, R)
        _, _, innovation, S, distance, likelihood = update
        ratio = distance / gate_bound(len(innovation), sensor.settings.gate)
        evidence = innovation, S.diagonal().tolist(), ratio, likelihood
        if self._reckons:
            return _with_track(belief, name, track), Outcome(False, DEAD_RECKONING, *evidence)
        if ratio > 1.0:
            track = self._rejected(track, belief.time)
            excused = self._is_first_sight(track, update, R[rows][:, rows])
            if not excused and not self._must_give_way(belief, name, track):
                track = self._learn(sensor, track, observation, rows, R, update)
                rejected = _with_track(belief, name, track, _capped(update, ratio))
                return rejected, Outcome(False, OUTSIDE_GATE, *evidence)
            H = self._system.jacobian(name, observation, prior.z, prior.u)[rows]
            prior = self._doubt(prior, H, np.array(innovation), 1.0 if excused else _DOUBT)
            update = self._update(prior, name, observation, rows, R)
            track = track if excused else track._replace(forced_at=belief.time)
        track = self._learn(sensor, track, observation, rows, R, update)
        track = tuple.__new__(Track, (*track[:3], belief.time, math.inf, 0, track.forced_at))
        if not distance < _SURELY_SOUND:
            require_sound(update.Z)
        fused = prior.fused(update.Z, update.root, name, track, update.log_likelihood)
        if not belief.owns_map and self._is_global(prior, name, observation, rows):
            fused = fused._replace(in_map=True, owns_map=True)
        return fused, tuple.__new__(Outcome, (True, "", *evidence))

    def _fuse_each(self, belief: Belief, name: str, sightings: Sightings) -> tuple[Belief, Outcome]:
        """Fuse and gate each landmark alone. The outcome is that of the worst that was fused."""
        sensor: Any = self._sensors[name]
        known, outcomes = [], []
        for sighting in sightings:
            if sighting.landmark in sensor.landmarks:
                known.append(sighting)
            else:
                sensor.unknown = sighting.landmark
        if known and self._position and not self._reckons:
            belief = self._found(belief, name, known)
        for sighting in known:
            belief, outcome = self.fuse(belief, name, sighting)
            outcomes.append(outcome)
        nothing = Outcome(False, UNKNOWN_LANDMARK if sightings else NONE_IN_SIGHT)
        return belief, max(outcomes, key=lambda o: (o.fused, o.test_ratio), default=nothing)

    def _found(self, belief: Belief, name: str, sightings: list[Sighting]) -> Belief:
        """Go to where the landmarks put the robot, if it has yet to be found or is lost."""
        sensor: Any = self._sensors[name]
        track = belief.tracks[name]
        lost = self._must_give_way(belief, name, track)
        if not lost and (belief.found or not self._system.anchors_pose):
            return belief
        observations = [sensor.observe(each, belief.time, None, None)[0] for each in sightings]
        if sum(len(each.values) for each in observations) <= len(self._position):
            return belief
        seen = [(each, _noise(sensor, each, track)) for each in observations]
        middle = np.mean([sensor.landmarks[each.landmark] for each in sightings], axis=0)
        if (fit := resect(self._system, name, belief, seen, sensor.angles, middle)) is None:
            return belief
        rows, values, covariance = fit  # widened, as the same sightings are fused next
        belief = belief.replaced(rows, values, _IGNORANT * covariance, self._keep)
        track = track._replace(forced_at=belief.time) if lost else track
        return _with_track(belief._replace(found=True), name, track)

    def _is_global(self, belief: Belief, name: str, observation: Observation, rows: Any) -> bool:
        """Whether the reading ties the position to the world, so that it corrects ``map``."""
        if observation.is_global is not None or not self._position:
            return bool(observation.is_global)
        H = self._system.jacobian(name, observation, belief.z, belief.u)
        return bool(H[rows][:, self._position].any())

    def _place(self, belief: Belief, observation: Observation) -> Belief:
        """Let go of the origin of ``odom`` for each state that is measured for the first time."""
        states = self._system.model.states
        fresh = {name for name in observation.absolute if name in states} - belief.placed
        if not fresh:
            return belief
        if fresh & {"x", "y"} and "yaw" in states and "yaw" not in belief.placed:
            fresh.add("yaw")
        rows = sorted(map(states.index, fresh))
        variances = [WIDE if states[row] in "xyz" else UNKNOWN_ANGLE for row in rows]
        belief = belief.replaced(rows, belief.z[rows], np.diag(variances), self._keep)
        return belief._replace(placed=belief.placed | fresh)

    def _update(
        self, belief: Belief, name: str, observation: Observation, rows: Any, R: Array
    ) -> _Update:
        system, y, angles = self._system, observation.values, self._sensors[name].angles
        function, method = system.function(name, observation.predict, len(y)), system.method
        given = (
            np.concatenate([belief.u, observation.given]) if len(observation.given) else belief.u
        )
        R = system.white_noise(name, R)
        if self._is_plain and belief.root is None and (tape := function.tape()) is not None:
            n = len(method.angles)
            Z, result = belief.Z.copy(), np.empty((n + len(y) + 2, n + len(y)))
            likelihood = fuse(tape, Z, given, y, R, angles, method.angles, method.rule, result)
            if math.isfinite(likelihood):
                innovation, S, distance = (
                    result[-1, n:].tolist(),
                    result[n:-2, n:],
                    result.item(-2, 0),
                )
                return tuple.__new__(_Update, (Z, None, innovation, S, distance, likelihood))
        gain = None if self._gains is None else self._gains[name][:, rows]
        update, root = method.update(
            function,
            belief.z,
            belief.P,
            belief.root,
            given,
            y,
            R,
            angles,
            gain=gain,
            **self._options,
        )
        Z = np.ascontiguousarray(np.vstack([update.P, system.wrap(update.x)]))
        return _Update(Z, root, update.innovation.tolist(), *update[4:])

    @staticmethod
    def _rejected(track: Track, time: float) -> Track:
        since = min(track.rejected_since, time)
        return track._replace(rejected_since=since, rejections=track.rejections + 1)

    def _is_first_sight(self, track: Track, update: _Update, R: Array) -> bool:
        """Whether only our own default for the initial covariance speaks against the reading."""
        first = track.fused_at == -math.inf and self._settings.initial_covariance is None
        return bool(first and np.trace(update.innovation_covariance) > _IGNORANT * np.trace(R))

    def _must_give_way(self, belief: Belief, name: str, track: Track) -> bool:
        """Whether a sensor has disagreed for long, with no other one backing the estimate."""
        now = belief.time
        relapse = now - track.forced_at < _PATIENCE
        if track.rejections < _LEAST_REJECTIONS:
            return False
        if not relapse and now - track.rejected_since < _PATIENCE:
            return False
        backed: set[str] = set()
        for other, past in belief.tracks.items():
            if other != name and now - past.fused_at < _VOUCHES_FOR:
                backed |= self._sensors[other].quantities
        return not self._sensors[name].quantities <= backed

    def _doubt(self, belief: Belief, H: Array, innovation: Array, factor: float) -> Belief:
        """Widen the covariance until the innovation looks like a jump of what is measured."""
        jump = np.linalg.pinv(H[:, : self._system.known]) @ innovation
        jump = np.pad(jump, (0, len(belief.z) - len(jump)))
        noise = (factor - 1.0) * belief.P + _IGNORANT * np.outer(jump, jump)
        return belief.moved(belief.time, belief.z, np.eye(len(jump)), noise, self._keep)

    def _learn(
        self,
        sensor: Sensor,
        track: Track,
        observation: Observation,
        rows: Any,
        R: Array,
        update: _Update,
    ) -> Track:
        """Remember the message's variances, or improve the guess by one step of EM."""
        if sensor.noise is not None and sensor.settings.covariance is None:
            return track
        given = observation.covariance.diagonal()
        unknown = np.isnan(given)
        variances = np.where(unknown, track.variances, given)
        if not unknown[rows].any() or sensor.noise is not None:
            return track._replace(variances=variances)
        # The noise given the innovation has the mean R S^-1 innovation and the covariance
        # R - R S^-1 R. An outlier counts as if it lay on the gate.
        R = R[rows][:, rows]
        share = R @ np.linalg.inv(update.innovation_covariance)
        limit = min(1.0, gate_bound(len(R)) / max(update.squared_distance, 1.0))
        evidence = limit * (share @ update.innovation) ** 2 + (R - share @ R).diagonal()
        count = min(track.learnt_from + 1, _LEARNING_SPAN)
        least = _least_variances(sensor)[rows]
        # The weight falls more slowly than a mean's, so that a bad first guess is forgotten.
        learnt = variances[rows] + (evidence - variances[rows]) * min(0.5, 4.0 / count)
        variances[rows] = np.where(unknown[rows], np.maximum(learnt, least), variances[rows])
        return track._replace(variances=variances, learnt_from=count)


def _noise(sensor: Sensor, observation: Observation, track: Track) -> Array:
    """Return R: the configured one, the message's, or what stands in for it."""
    coloured = sensor.settings.noise_time_constant is not None
    if sensor.noise is not None and (sensor.settings.covariance is None or coloured):
        return sensor.noise
    R = observation.covariance.copy()
    if not math.isnan(R.trace()):
        return R
    np.fill_diagonal(R, np.where(np.isnan(R.diagonal()), track.variances, R.diagonal()))
    return R


def _least_variances(sensor: Sensor) -> Array:
    if sensor.settings.type == FIX and sensor.settings.is_standard:
        return sensor.guess  # a fix's error changes too slowly for innovations to show it
    return sensor.guess * (_LEAST_SHARE if sensor.settings.is_standard else _LEAST_VARIANCE)


def _with_track(belief: Belief, name: str, track: Track, score: float = 0.0) -> Belief:
    return belief.fused(belief.Z, belief.root, name, track, score)


def _capped(update: _Update, ratio: float) -> float:
    """Return a rejected measurement's log-likelihood as if it lay on the gate."""
    return update.log_likelihood + 0.5 * update.squared_distance * (1.0 - 1.0 / ratio)
