"""A model with the states that the filter adds to it, and how all of them advance."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from kalman_ros.common import UNKNOWN_ANGLE, Array
from kalman_ros.estimation import Approximation, sigma_rule, wrap_angles
from kalman_ros.models import LinearModel, Model
from kalman_ros.named_state import _kernels
from kalman_ros.named_state._motion import has_pose
from kalman_ros.named_state._sensors import Observation, Sensor
from kalman_ros.named_state._settings import StateSettings
from kalman_ros.parameters import POSE_FIELDS
from kalman_ros.systems import (
    Differentiable,
    Discretiser,
    StateSpace,
    add_coloured_measurement_noise,
    add_coloured_process_noise,
    gauss_markov,
)

WIDE = 1e6
"""The variance of what is unknown: a deviation of 1 km, or of 1000 in any other unit."""
_MODEST = 100.0  # the same for a nonlinear model, which is only linear over a small range
_INPUT_SPREAD = 2.0  # s of drift that an estimated input may have behind it at the start
_WHITE_SHARE = 1e-6  # of a coloured sensor's R, which keeps the innovation's variance above 0


class System:
    """The filter's state z: the model's x, any estimated inputs, then coloured noises."""

    def __init__(self, settings: StateSettings, sensors: Mapping[str, Sensor]) -> None:
        self.model = model = settings.filter_model
        self.is_linear = isinstance(model, LinearModel)
        self.time_step = model.time_step if isinstance(model, LinearModel) else None
        self._settings, self._drift = settings, settings.input_drift()
        self.n = len(model.states)
        self.known = self.n + (0 if self._drift is None else len(model.inputs))
        """How many entries of z the model's own functions take."""
        self._spreads: list[Array] = []  # the steady covariance of each coloured noise
        self._errors: dict[str, slice] = {}
        self._noises = self._with_noise(sensors)
        self._process_noise = self._noises.process_noise.copy()
        self.names = self._noises.states
        self.start: Array = np.pad(settings.start(), (0, len(self.names) - self.n))
        self.no_input: Array = np.zeros(len(model.inputs))
        n, known = self.n, self.known
        self._added = self._noises.A.copy()  # the dynamics of all but the model's own states
        fading = -1.0 / (model.input_time_constant or math.inf) if self.time_step is None else 1.0
        self._added[n:known, n:known] = fading * np.eye(known - n)
        angles = np.array([i < n and name in model.angles for i, name in enumerate(self.names)])
        rule = sigma_rule(len(angles)) if settings.estimator == "unscented" else None
        self.method = Approximation(angles.astype(float), rule)
        self._constants = (
            self._added,
            self._process_noise,
            known,
            self.method.angles,
            self.method.rule,
        )
        self.has_own_wrap = type(model).wrap is not Model.wrap
        self._step, self._rate = self._model_functions()
        self._functions: dict[Any, Differentiable] = {}
        self._exact = Discretiser(self.linearised(self.start)) if self.is_linear else None

    def _with_noise(self, sensors: Mapping[str, Sensor]) -> StateSpace:
        """Return all but the model's own dynamics, whose block of A stays zero."""
        from scipy.linalg import block_diag

        dt, model = self.time_step, self.model
        F, W = self._settings.noise_matrices()
        times, names = self._settings.time_constants(), model.states
        if self._drift is not None:
            F, W = block_diag(F, np.eye(len(self._drift))), block_diag(W, self._drift * (dt or 1.0))
            times, names = np.pad(times, (0, len(self._drift))), (*names, *model.inputs)
        white = times == 0.0
        system = StateSpace(
            np.zeros((self.known, self.known)),
            F=F,
            W=W * np.outer(white, white),
            dt=dt,
            states=names,
        )
        if not white.all():
            E = np.diag([gauss_markov(1.0, time, dt)[0].item() for time in times[~white]])
            decay, W = E.diagonal(), W[np.ix_(~white, ~white)]
            # dz/dt = (w - z) / time keeps the intensity of w at low frequencies.
            scale = -decay if dt is None else np.sqrt(1.0 - decay**2)
            N = W * np.outer(scale, scale)
            fading = -np.add.outer(decay, decay) if dt is None else 1.0 - np.outer(decay, decay)
            self._spreads.append(N / fading)
            system = add_coloured_process_noise(system, E, N, G=F[:, ~white])
        for name, sensor in sensors.items():
            if (time := sensor.settings.noise_time_constant) is not None:
                assert sensor.noise is not None
                size, first = len(sensor.noise), len(system.A)
                E, N = gauss_markov(np.ones(size), time, dt)
                labels = [f"{name} error {index}" for index in range(size)]
                system = add_coloured_measurement_noise(
                    system, E, N @ sensor.noise, G=np.zeros((0, size)), names=labels
                )
                self._errors[name] = slice(first, first + size)
                self._spreads.append(sensor.noise)
        return system

    @property
    def anchors_pose(self) -> bool:
        """Whether the pose starts as the exact origin of ``odom``, until a sensor places it."""
        unset = self._settings.initial_covariance is None
        return unset and not self.is_linear and has_pose(self.model)

    def initial_covariance(self, sensors: Mapping[str, Sensor]) -> Array:
        """Return the covariance of z at the start."""
        from scipy.linalg import block_diag

        model, given = self.model, self._settings.initial_covariance
        if given is not None:
            P = given.covariance(self.n, "initial_covariance")
        elif self._settings.estimator == "dead_reckoning":
            P = np.zeros((self.n, self.n))
        else:
            variances = dict.fromkeys(model.states, WIDE if self.is_linear else _MODEST)
            variances |= dict.fromkeys(model.angles, UNKNOWN_ANGLE)
            if self.anchors_pose and not any(s.settings.function for s in sensors.values()):
                variances |= {name: 0.0 for name in POSE_FIELDS if name in variances}
            P = np.diag(list(variances.values()))
        inputs = [] if self._drift is None else [self._drift * _INPUT_SPREAD]
        return np.array(block_diag(P, *inputs, *self._spreads))

    def split(self, z: Array, u: Array) -> tuple[Array, Array]:
        """Return the model's state and input: the estimated input, or else ``u``."""
        return z[: self.n].copy(), (u if self.known == self.n else z[self.n : self.known]).copy()

    def linearised(self, z: Array, u: Array | None = None) -> StateSpace:
        """Return the system for small deviations from z."""
        A, B = self._jacobians(z, self.no_input if u is None else u)
        return self._noises.replace(A=A, B=B)

    def _jacobians(self, z: Array, u: Array) -> tuple[Array, Array]:
        model, n, known = self.model, self.n, self.known
        A, B = self._added.copy(), np.zeros((len(z), len(u)))
        if isinstance(model, LinearModel):
            A[:n, :n], B[:n] = model.A, model.B
        else:
            slopes = self._rate.linearised(np.concatenate(self.split(z, u)), np.zeros(0))[1:].T
            A[:n, :n], B[:n] = slopes[:, :n], slopes[:, n:]
        if known > n:
            A[:n, n:known], B[:n] = B[:n], 0.0
        return A, B

    def _model_functions(self) -> tuple[Differentiable, Differentiable]:
        """Return the step from z, with the Jacobian of its rate midway; and the rate at x and u."""
        model, n, known, size = self.model, self.n, self.known, len(self.names)

        def slopes(x: Array, u: Array, by_input: bool) -> list[Array]:
            A = np.array(model.state_jacobian(x.copy(), u.copy()))
            return [A, model.input_jacobian(x.copy(), u.copy())] if by_input else [A]

        def step(z: Array, given: Array) -> Array:
            return model.step(
                z[:n].copy(), (z[n:known] if known > n else given[:-1]).copy(), given[-1]
            )

        def midway(z: Array, given: Array) -> Array:
            x = z[:n] + 0.5 * model.wrap(step(z, given) - z[:n])
            found = slopes(x, z[n:known] if known > n else given[:-1], known > n)
            return np.hstack([*found, np.zeros((n, size - known))])

        name = f"{type(model).__name__}.derivative"
        return Differentiable(step, name, n, midway, quiet=True), Differentiable(
            lambda both, _: model.derivative(both[:n], both[n:]),
            name,
            n,
            lambda both, _: np.hstack(slopes(both[:n], both[n:], True)),
            quiet=True,
        )

    def function(
        self, name: str, predict: Callable[[Array, Array, Array], Any], size: int
    ) -> Differentiable:
        """Return a function of x, u and more as one of z, whose given numbers are u and the rest.

        A sensor's includes its coloured error.
        """
        if (key := (name, predict)) not in self._functions:
            n, known, inputs, errors = (
                self.n,
                self.known,
                len(self.no_input),
                self._errors.get(name),
            )

            def of_z(z: Array, given: Array) -> Array:
                u = z[n:known] if known > n else given[:inputs]
                values = np.ravel(predict(z[:n], u, given[inputs:]))
                return values if errors is None else values + z[errors]

            label = f"the prediction of {name or 'the twist'}"
            self._functions[key] = Differentiable(of_z, label, size, quiet=True)
        return self._functions[key]

    def notes(self) -> list[str]:
        """Say which of a user's functions run as plain Python, and why."""
        functions = self._step, self._rate, *self._functions.values()
        return list(dict.fromkeys(each.note for each in functions if each.note))

    def quick_step(self, Z: Array, u: Array, h: float, link: Array) -> Array | None:
        """Return the next Z by `_kernels.advance`, or None if `step` must do it."""
        if self.has_own_wrap or (tape := self._step.tape()) is None:
            return None
        Z = Z.copy()
        return Z if _kernels.advance(tape, Z, u, float(h), *self._constants, link) else None

    def step(self, Z: Array, root: Array | None, u: Array, h: float) -> tuple[Array, Array, Array]:
        """Return z after holding u for h seconds, the transition's Jacobian and its noise."""
        z, method = Z[-1], self.method
        if self._exact is not None:
            Phi, Psi, Gamma = self._exact(round(h, 9))
            return Phi @ z + Psi @ u, Phi, Gamma
        given = np.append(u, h)
        own = np.ascontiguousarray(self._step.linearised(z, given))
        step = _kernels.transition(own, z, float(h), self._added, self._process_noise, self.known)
        if len(method.rule):
            points = method.through(self._step, z, Z[:-1], root, given, method.angles[: self.n])
            _kernels.blend(step, own[0], self.known, points)
        return step

    def standstill_noise(self, h: float) -> Array:
        """Return what the covariance gains while the state is held for h seconds."""
        noise = np.zeros_like(self._process_noise)
        noise[: self.n, : self.n] = self._process_noise[: self.n, : self.n]
        return noise * (h / (self.time_step or 1.0))

    def wrap(self, z: Array) -> Array:
        """Return z, or a difference of two, with the model's angles within pi of 0."""
        if self.has_own_wrap:
            return self.model.wrap(z)
        wrap_angles(z := z.copy(), self.method.angles)
        return z

    def white_noise(self, name: str, R: Array) -> Array:
        """Return the part of a sensor's noise that no state carries."""
        return R * _WHITE_SHARE if name in self._errors else R

    def jacobian(self, name: str, observation: Observation, z: Array, u: Array) -> Array:
        """Return how what a sensor should read changes with z."""
        function = self.function(name, observation.predict, len(observation.values))
        return function.linearised(z, np.concatenate([u, observation.given]))[1:].T

    def elapsed(self, start: float, then: float, now: float) -> float:
        """Return now - then. A discrete model counts the nearest whole steps since ``start``."""
        if (dt := self.time_step) is None:
            return now - then
        return dt * (math.floor((now - start) / dt + 0.5) - math.floor((then - start) / dt + 0.5))
