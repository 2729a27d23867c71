"""The control law for a set point or a timed trajectory."""

import numpy as np

from kalman_ros.common import Array
from kalman_ros.controller._actuator import Situation
from kalman_ros.controller._gains import build_gains, linearise
from kalman_ros.controller._integrator import Integrator
from kalman_ros.controller._progress import Progress
from kalman_ros.controller._reference import Reference, Target
from kalman_ros.controller._safety import IN_CONTROL, Mode, Status
from kalman_ros.controller._settings import LqgSettings
from kalman_ros.models import Bicycle, LinearModel
from kalman_ros.systems import controllable_form

_WINDOWS = (1.0, 600.0)
"""Seconds: the range of the time over which progress is judged."""


class Tracker:
    """u = u_r - K(h) (x - x_r), where x may include the integrals of its errors."""

    def __init__(self, settings: LqgSettings) -> None:
        self._settings, self._model = settings, settings.dynamics
        self._max_error, self._tolerance = settings.error_limit(), settings.tolerance()
        self.reference = Reference(settings)
        self._gains, self.warnings = build_gains(settings, self.reference)
        self._integrator = Integrator(settings.integrated())
        self._progress = Progress(settings, self._time_constant())
        self._target, self._revision = self.reference.resting(), self.reference.revision
        self._out_of_reach: tuple[bytes, Array] | None = None
        self._complaint = self._dropped = ""
        self._carried, self._carry = settings.carried(), np.zeros(0)
        self.reverse = False

    def adopt(self, other: "Tracker") -> None:
        """Take the tuning of a law that differs in nothing else, and keep our reference."""
        self._settings, self._progress = other._settings, other._progress
        self._max_error, self._tolerance = other._max_error, other._tolerance
        self.reference.retune(other._settings)
        self._gains = other._gains
        self._gains.follow(self.reference)

    def status(self, now: float) -> Status:
        """Return how following the reference is going."""
        self.reference.expire(now)
        if problem := self.reference.problem(now):
            waits = self._dropped and self.reference.revision == self._revision
            return Status(Mode.ABORTED, self._dropped) if waits else Status(Mode.IDLE, problem)
        if complaint := self._complaint or self._progress.complaint:
            return Status(Mode.NOT_CLOSING, f"it is not getting there: {complaint}")
        return IN_CONTROL

    def drop(self, reason: str) -> None:
        """Give up the reference."""
        self.reference.clear()
        self._dropped, self._revision = reason, self.reference.revision

    def rest(self) -> None:
        """Forget what only holds while the loop is closed."""
        self._integrator.reset()
        self._progress.reset()
        self._complaint, self._carry = "", np.zeros(0)

    def input(self, situation: Situation) -> Array:
        """Return the input, before its limits."""
        time, hold, tick, state, *_ = situation
        settings, reference, n = self._settings, self.reference, len(state)
        # A held input best matches the reference's in the middle of the hold.
        middle = reference.at(time + (0.0 if settings.time_step else hold / 2.0))
        target = reference.at(time)
        if self._carried:
            target, middle = self._carry_on(situation, target, middle)
        K = self._gains.at(middle, hold, tick)
        error = self._model.wrap(state - target.state)
        counted = np.clip(error, -self._max_error, self._max_error)
        u: Array = middle.input - K[:, :n] @ counted
        # The prediction does not know a disturbance, so it shows an offset where there is none.
        measured = error
        if K.shape[1] > n:
            then = reference.at(situation.stamp).state.copy()
            then[self._carried] = target.state[self._carried]
            measured = self._model.wrap(situation.measured - then)
            # Far from the reference the proportional part is clipped, and would be overwhelmed.
            near = np.abs(measured) <= self._max_error
            lead = settings.actuator_delay
            u = u - K[:, n:] @ self._integrator.value(measured * near, counted * near, lead)
            self._integrator.advance(measured * near, K[:, n:], u, situation)
        saturated = bool(((u < situation.low) | (u > situation.high)).any())
        self._watch(target, measured, saturated, time)
        self.reverse = isinstance(self._model, Bicycle) and bool(middle.state[3] < 0.0)
        return u

    def _carry_on(self, situation: Situation, *targets: Target) -> list[Target]:
        """Put the carried states into targets. They lead the plant by ``max_error`` at most."""
        own, state = self._carried, situation.state
        lead = np.zeros(len(state))
        if len(self._carry):
            lead[own] = self._carry - state[own]
        lead = np.clip(self._model.wrap(lead), -self._max_error, self._max_error)
        moved = [Target(target.state.copy(), target.input) for target in targets]
        for target in moved:
            target.state[own] = (state + lead)[own]
        rates = np.asarray(self._model.derivative(*moved[0]))
        self._carry = (moved[0].state + situation.hold * rates)[own]
        return moved

    def _watch(self, target: Target, error: Array, saturated: bool, time: float) -> None:
        replaced = self._revision != self.reference.revision
        if replaced and (np.abs(target.state - self._target.state) > self._tolerance).any():
            self._progress.reset()
        self._target, self._revision, self._dropped = target, self.reference.revision, ""
        self._progress.add(error, saturated, time)
        complaint = ""
        rests = self.reference.holds(time) and not self._carried
        if rests and not isinstance(self._model, LinearModel):
            stuck = np.abs(self._uncontrollable(target) @ error) / self._tolerance
            if stuck.max() > (0.5 if self._complaint else 1.0):
                complaint = self._complaint or (
                    f"no input moves {self._model.states[stuck.argmax()]} at this set point: send "
                    "a trajectory, or a goal with reference.type: Path"
                )
        self._complaint = complaint

    def _uncontrollable(self, target: Target) -> Array:
        """Return the projection onto the errors that stay as they are near a target."""
        key, n = target.state.tobytes(), len(target.state)
        if self._out_of_reach is None or self._out_of_reach[0] != key:
            system = linearise(self._settings, target)
            _, T, rank = controllable_form(system)
            rest = T[:, rank:]
            fades = np.linalg.eigvals(rest.T @ system.A @ rest).real.min(initial=0.0) < -1e-9
            self._out_of_reach = key, (rest @ rest.T)[:n, :n] * (not fades)
        return self._out_of_reach[1]

    def _time_constant(self) -> float:
        """Return that of the closed loop's slowest mode, if it has one at ``set_point``."""
        settings, target = self._settings, self.reference.resting()
        if settings.linearise_at == "reference" and not isinstance(self._model, LinearModel):
            return _WINDOWS[0]
        system = linearise(settings, target)
        with np.errstate(all="ignore"):
            loop = system.A - system.B @ self._gains.at(target, settings.period, 0.0)
            poles = np.linalg.eigvals(np.nan_to_num(loop))
            rates = -np.log(np.abs(poles)) / system.dt if system.dt else -poles.real
        return float(np.clip(1.0 / rates[rates > 1e-9].min(initial=1.0), *_WINDOWS))
