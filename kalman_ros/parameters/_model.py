"""Settings that say which model to use. Filters, the controller and the simulator share them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.models import MODELS, LinearModel, Model, arguments_of, construct, find_model_class
from kalman_ros.parameters._declare import parameter
from kalman_ros.parameters._limits import MAX_STATES
from kalman_ros.parameters._matrix import Matrix
from kalman_ros.parameters._parse import nearest
from kalman_ros.parameters._scalars import as_float, show

_LINEAR_ONLY = ("states", "inputs", "angles", "A", "B", "time_step")


@dataclass(frozen=True, kw_only=True)
class ModelSettings:
    """Which model, and its parameters."""

    model: str = parameter(
        "linear",
        "`linear`, `bicycle`, `differential_drive`, `cart_pole`, `balancer`, or your own class as "
        "`module:Class` or `path/file.py:Class`.",
    )
    model_parameters: dict[str, Any] = parameter(
        {},
        "Arguments of the model's class. `bicycle` has `wheelbase` (2.5 m). "
        "`differential_drive` has `lag` (0.2 s), its motors' time constant, and "
        "`linear_gain` and `angular_gain` (1), its speeds over those commanded. `cart_pole` has "
        "`cart_mass` (1 kg), `pole_mass` (0.1 kg), `length` (0.5 m) and `gravity` (9.81 m/s^2). "
        "Those of `balancer` are in config/balancer.yaml.",
    )
    states: tuple[str, ...] = parameter((), "The names of a linear model's states.")
    inputs: tuple[str, ...] = parameter(
        (), "The names of a linear model's inputs. Unset, `u0`, `u1`... for the columns of `B`."
    )
    angles: tuple[str, ...] = parameter((), "Which of a linear model's states wrap at pi.")
    A: Matrix | None = parameter(None, "A linear model's dynamics: dx/dt = A x + B u + F w.")
    B: Matrix | None = parameter(None, "How the inputs enter a linear model.")
    time_step: float | None = parameter(
        None,
        "Makes a linear model discrete, with this period: x[k+1] = A x[k] + B u[k] + F w[k].",
        unit="s",
        minimum=1e-6,
    )

    @cached_property
    def dynamics(self) -> Model:
        """The model, built on first use. Raises `InputError` if it cannot be."""
        model = self._linear() if self.model == "linear" else self._from_class()
        for group in ("states", "inputs"):
            _check_names(getattr(model, group), group)
        if not model.states:
            raise InputError(f"model {self.model} has no states: set its attribute `states`")
        for angle in model.angles:
            index_of(angle, model.states, "angles")
        return model

    def _linear(self) -> LinearModel:
        if not self.states or self.A is None:
            raise InputError(
                "a linear model needs `states` and `A`, such as states: [position, velocity] "
                'and A: "0 1; 0 0"'
            )
        if self.model_parameters:
            raise InputError("a linear model has no model_parameters: remove them")
        if self.inputs and self.B is None:
            raise InputError("inputs need B, which says how they move the states")
        _check_names(self.states, "states")
        n = len(self.states)
        return LinearModel(
            self.A.square(n, "A"),
            None if self.B is None else self.B.shaped(n, len(self.inputs) or None, "B"),
            states=self.states,
            inputs=self.inputs or None,
            angles=self.angles,
            time_step=self.time_step,
        )

    def _from_class(self) -> Model:
        if self.model not in MODELS and ":" not in self.model:
            names = ["linear", *MODELS]
            raise InputError(
                f"there is no model {show(self.model)}: did you mean {nearest(self.model, names)}? "
                "Name your own as module:Class"
            )
        for name in _LINEAR_ONLY:
            if getattr(self, name) not in (None, ()):
                raise InputError(f"{name} is for a linear model, not {self.model}: remove it")
        cls = find_model_class(self.model)
        defaults, arguments = arguments_of(cls), dict(self.model_parameters)
        for key, value in self.model_parameters.items() if defaults is not None else ():
            assert defaults is not None
            name = f"model_parameters.{key}"
            if key not in defaults:
                hint = f"did you mean {nearest(key, defaults)}?" if defaults else "it takes none"
                raise InputError(f"unknown parameter {name} of {self.model}: {hint}")
            if isinstance(defaults[key], float):
                arguments[key] = as_float(value, name)
        return construct(cls, arguments)


@dataclass(frozen=True, kw_only=True)
class NoisyModelSettings(ModelSettings):
    """A model and the noise that drives it."""

    F: Matrix | None = parameter(None, "How the noise w enters the states. Unset, one for each.")
    W: Matrix | None = parameter(
        None,
        "The intensity of w (variance per second), or its covariance per step if the model is "
        "discrete. Unset, the model class's own `process_noise`.",
    )

    def noise_matrices(self) -> tuple[Array, Array]:
        """Return F and W. W is zero if neither the settings nor the model give one."""
        n = len(self.dynamics.states)
        if self.F is not None and self.W is None:
            raise InputError("F needs W, the size of the noise that it lets in")
        F = np.eye(n) if self.F is None else self.F.shaped(n, None, "F")
        if F.shape[1] > MAX_STATES:
            raise InputError(f"F has {F.shape[1]} columns, above the limit of {MAX_STATES}")
        if self.W is not None:
            return F, self.W.covariance(F.shape[1], "W")
        own, name = self.dynamics.process_noise, f"process_noise of {self.model}"
        return F, Matrix.of(0.0 if own is None else own, name).covariance(n, name)


def index_of(name: str, names: tuple[str, ...], where: str) -> int:
    """Return the position of a state's or an input's name, or say which one was meant."""
    if name not in names:
        hint = f"did you mean {nearest(name, names)}?" if names else "the model has none"
        raise InputError(f"{where}: the model has no {show(name)}: {hint}")
    return names.index(name)


def own_method(model: Model, name: str, where: str) -> Any:
    """Return a public method that the model's class adds to `Model`."""
    own = not name.startswith("_") and not hasattr(Model, name)
    if not own or not callable(method := getattr(model, name, None)):
        raise InputError(
            f"{where}: {type(model).__name__} has no method {show(name)}(x, u) of its own"
        )
    return method


def _check_names(names: tuple[str, ...], group: str) -> None:
    if len(names) > MAX_STATES:
        raise InputError(f"{len(names)} {group} are above the limit of {MAX_STATES}")
    for index, name in enumerate(names):
        if not name or name in names[:index]:
            raise InputError(f"{group} need different names, but {show(name)} is empty or repeated")
