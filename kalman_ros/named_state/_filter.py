"""The filter for models with named states, in the form that the `Estimator` can rewind."""

import contextvars
import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import UNKNOWN_ANGLE, Array, wrap
from kalman_ros.estimation import FUSED, Measurement, Outcome, root_if_needed
from kalman_ros.models import FreeBicycle
from kalman_ros.named_state._belief import Belief, Predictor, Track, stacked
from kalman_ros.named_state._correction import Corrector
from kalman_ros.named_state._kernels import pose_and_twist
from kalman_ros.named_state._motion import Kinematics, as_pose, has_pose
from kalman_ros.named_state._sensors import Sensor, Surroundings
from kalman_ros.named_state._settings import FIXED_GAIN, StateSettings
from kalman_ros.named_state._system import System
from kalman_ros.parameters import POSE_FIELDS
from kalman_ros.pipeline import Estimate, Motion
from kalman_ros.sensors import FixReading, MapFrame

RESTARTED = "the filter restarted"
COMMAND = "\U0010ffff"
"""The input's name in the estimator. It sorts last: a command answers a sample of its stamp."""

_HEADINGS = 4  # an extended filter converges from an error of 45 degrees
_HEADING_VARIANCE = (math.pi / _HEADINGS) ** 2
_YAW_UNKNOWN = 1.0  # rad^2: above it, one linearisation cannot cover the possible headings
_YAW_FOUND = 0.4**2  # rad^2: GPS alone gets below it on a winding road
_SAME_LINE = 0.15  # rad by which headings, or their opposites, count as agreeing
_MOVING = 3.0  # sigmas by which the speed must differ from 0 before it shows a heading
_FORWARDS = 5.0  # log-likelihood by which driving forwards wins a tie with reversing
_HOPELESS = 30.0  # log-likelihood behind the best heading


class NewPose(NamedTuple):
    """The value of a measurement that sets the pose."""

    pose: Array
    """x, y, z, roll, pitch, yaw."""
    covariance: Array
    in_map: bool


def _quietly(function: Callable[..., Any]) -> Any:
    """Silence NumPy's warnings of overflow. A context that is kept costs less than `errstate`."""
    if np.__version__.startswith("1."):  # its setting is the thread's, not the context's
        return np.errstate(all="ignore")(function)
    context = contextvars.copy_context()
    context.run(np.seterr, all="ignore")
    return functools.partial(context.run, function)


class StateFilter:
    """Keeps one belief or, while GPS has yet to reveal the heading, one for each quarter turn.

    Args:
        settings: The model, the estimator and the sensors.
        sensors: Those sensors, built.
        surroundings: What they share.
        keep: Whether beliefs link back to their past, for the smoother.
    """

    def __init__(
        self,
        settings: StateSettings,
        sensors: Mapping[str, Sensor],
        surroundings: Surroundings,
        keep: bool = False,
    ) -> None:
        self.system = system = System(settings, sensors)
        self._settings, self._sensors, self._around = settings, sensors, surroundings
        self._keep = keep
        self._predictor = Predictor(settings, system, keep)
        self._corrector = Corrector(settings, system, sensors, keep)
        states = system.model.states
        self._names, self._has_pose = tuple(states), has_pose(system.model)
        self._yaw = states.index("yaw") if self._has_pose and "yaw" in states else None
        body = Kinematics(system.model).pose_and_twist
        self._body = system.function("", lambda x, u, _: body(x, u), 12)
        self._searches = not system.is_linear and settings.estimator not in FIXED_GAIN
        self.beliefs: tuple[Belief, ...] = ()
        """The likeliest first."""
        self.failure: tuple[float, str] | None = None
        """When and why the filter last could not go on."""
        self.process = _quietly(self._process)
        """Advance to a measurement's stamp and fuse it."""
        self.predict = _quietly(self._predict)
        """Return the estimate at a time, or None if there is none."""

    def snapshot(self) -> tuple[Belief, ...]:
        """Return everything that `process` can change."""
        return self.beliefs

    def restore(self, snapshot: tuple[Belief, ...]) -> None:
        """Go back to a snapshot."""
        self.beliefs = snapshot

    def _process(self, measurement: Measurement) -> Outcome:
        if isinstance(fix := measurement.value, FixReading) and self._around.map_frame is None:
            altitude = 0.0 if math.isnan(fix.altitude) else fix.altitude
            self._around.map_frame = MapFrame(fix.latitude, fix.longitude, altitude)
        for beliefs in (self.beliefs, ()):  # if it fails, once more from the initial state
            try:
                starts = beliefs or (self._initial(measurement.stamp),)
                if len(starts) == 1:
                    belief, outcome = self._step(starts[0], measurement)
                    self.beliefs = self._search(belief)
                    return outcome
                results = [self._step(belief, measurement) for belief in starts]
                self.beliefs = self._rank([belief for belief, _ in results])
                return results[0][1]
            except Exception as error:  # a user's model may raise anything
                self._fail(measurement.stamp, error)
        self.beliefs = ()
        return Outcome(False, RESTARTED)

    def _predict(self, time: float) -> Estimate | None:
        if not self.beliefs:
            return None
        try:
            belief = self.beliefs[0]
            if time > belief.time and self._settings.fixed_step is None:
                belief = self._predictor.advance(belief, time)
            return self.describe(belief, time, len(self.beliefs) > 1)
        except Exception as error:  # as above
            self._fail(time, error)
            return None

    @np.errstate(all="ignore")
    def pass_time(self, time: float) -> None:
        """Advance with no measurement, so that the smoother has a link at this time."""
        try:
            if self._settings.fixed_step is None:
                self.beliefs = tuple(self._predictor.advance(b, time) for b in self.beliefs)
        except Exception as error:  # as above
            self._fail(time, error)

    def _fail(self, time: float, error: Exception) -> None:
        self.failure = (time, f"{type(error).__name__}: {' '.join(str(error).split())}")

    def _initial(self, time: float) -> Belief:
        system = self.system
        P = system.initial_covariance(self._sensors)
        tracks = {name: Track(sensor.guess) for name, sensor in self._sensors.items()}
        Z, root = stacked(system.wrap(system.start), P), root_if_needed(P)
        return Belief(time, Z, root, None, time, tracks, 0.0, system.no_input, time)

    def _step(self, belief: Belief, measurement: Measurement) -> tuple[Belief, Outcome]:
        stamp, name, value = measurement
        if (fixed := self._settings.fixed_step) is None:
            belief = self._predictor.advance(belief, stamp)
        elif name in self._sensors and stamp > belief.time:
            belief = self._predictor.stepped(belief, stamp, self.system.elapsed(0.0, 0.0, fixed))
        belief = belief.hearing(stamp)
        if isinstance(value, NewPose):
            return self._with_pose(belief, value), FUSED
        if name == COMMAND:
            return self._with_input(belief, np.array(value)), FUSED
        return self._corrector.fuse(belief, name, value)

    def _with_input(self, belief: Belief, u: Array) -> Belief:
        variance = np.zeros(len(u))
        if isinstance(model := self.system.model, FreeBicycle):
            u, variance = model.command(self._settings.dynamics, belief.z[: self.system.n], u)
        if self.system.known > self.system.n:
            given = np.flatnonzero(~np.isnan(u))
            rows = (self.system.n + given).tolist()
            return belief.replaced(rows, u[given], np.diag(variance[given]), self._keep)
        held = belief.u if belief.heard < belief.input_until else self.system.no_input
        until = belief.heard + (self._settings.input.timeout or math.inf)
        return belief._replace(u=np.where(np.isnan(u), held, u), input_until=until)

    def _with_pose(self, belief: Belief, new: NewPose) -> Belief:
        states = self.system.model.states
        fields = [i for i, name in enumerate(POSE_FIELDS) if name in states]
        rows = [states.index(POSE_FIELDS[i]) for i in fields]
        covariance = new.covariance[np.ix_(fields, fields)]
        return belief.replaced(rows, new.pose[fields], covariance, self._keep)._replace(
            placed=belief.placed | {"yaw"},
            in_map=belief.in_map or new.in_map,
            tracks={name: track._replace(earlier=None) for name, track in belief.tracks.items()},
        )

    def _search(self, only: Belief) -> tuple[Belief, ...]:
        """Start the search for the heading, if that is unknown and a sensor can reveal it."""
        yaw = self._yaw
        if (
            yaw is None
            or only.Z.item(yaw, yaw) < _YAW_UNKNOWN
            or not (only.owns_map and self._searches)
        ):
            return (only,)
        turns = only.z[yaw] + np.arange(_HEADINGS) * math.tau / _HEADINGS
        return tuple(only.replaced([yaw], wrap(a), _HEADING_VARIANCE, self._keep) for a in turns)

    def _rank(self, beliefs: list[Belief]) -> tuple[Belief, ...]:
        """Narrow or end that search."""
        yaw = self._yaw
        assert yaw is not None
        top = max(belief.score for belief in beliefs)
        beliefs = [belief for belief in beliefs if belief.score > top - _HOPELESS]
        beliefs.sort(key=lambda b: -b.score - _FORWARDS * (self._body(b.z, b.u)[6] >= 0.0))
        best = beliefs[0]
        if best.P[yaw, yaw] < _YAW_FOUND:
            result = self._pose_and_twist(best)
            twist, covariance = result[13], result[6:12]
            settled = all(
                abs(math.remainder(other.z[yaw] - best.z[yaw], math.pi)) < _SAME_LINE
                for other in beliefs
            )
            steady = twist[:3] @ twist[:3] >= _MOVING**2 * np.trace(covariance[:3, :3])
            agreed = best.found and all(
                abs(wrap(b.z[yaw] - best.z[yaw])) < _SAME_LINE for b in beliefs
            )
            if (settled and steady) or agreed or "yaw" in self._measured(best):
                return (best,)
        return tuple(beliefs)

    def _measured(self, belief: Belief) -> set[str]:
        fused = (name for name, track in belief.tracks.items() if track.fused_at == belief.time)
        return {quantity for name in fused for quantity in self._sensors[name].quantities}

    def _pose_and_twist(self, belief: Belief) -> Array:
        """Return the result of `pose_and_twist`."""
        tape, result = self._body.tape(), np.zeros((14, 6))
        if tape is None or not pose_and_twist(tape, belief.Z, belief.u, result):
            result.fill(0.0)
            inspect.unwrap(pose_and_twist)(self._body, belief.Z, belief.u, result)
        return result

    def describe(self, belief: Belief, time: float, searching: bool = False) -> Estimate:
        """Return a belief as the estimate for ``time``."""
        n, Z = self.system.n, belief.Z
        P, motion = Z[:n, :n].copy(), None
        if searching and self._yaw is not None:
            P[self._yaw, self._yaw] = max(P[self._yaw, self._yaw], UNKNOWN_ANGLE)
        if self._has_pose:
            motion = self._motion(belief, time, P)
        return tuple.__new__(Estimate, (time, self._names, tuple(Z[-1, :n].tolist()), P, motion))

    def _motion(self, belief: Belief, time: float, P: Array) -> Motion:
        result, frame, yaw = self._pose_and_twist(belief), self._around.map_frame, self._yaw
        covariance, twist_covariance = result[:6], result[6:12]
        place, twist = result[12:].tolist()
        pose = as_pose(place)
        if time > belief.heard and not self._predictor.is_coasting(belief, time):
            twist, twist_covariance = [0.0] * 6, twist_covariance + np.diag(result[13] ** 2)
        covariance[5, 5] = yaw_variance = UNKNOWN_ANGLE if yaw is None else P.item(yaw, yaw)
        geodetic = None
        if frame is not None and belief.in_map:
            latitude, longitude, altitude = frame.to_geodetic(*pose.position)
            known = "z" in self.system.model.states
            if math.isfinite(latitude):
                geodetic = (latitude, longitude, altitude if known else math.nan)
        estimate = belief.in_map, pose, covariance, tuple(twist), twist_covariance
        rest = pose, covariance, yaw_variance < _YAW_UNKNOWN, geodetic, belief.owns_map, ()
        return tuple.__new__(Motion, estimate + rest)
