"""Find a model class by its name, build it, and check that it keeps the contract."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from kalman_ros.common import InputError
from kalman_ros.models._balancer import Balancer
from kalman_ros.models._bicycle import Bicycle
from kalman_ros.models._cart_pole import CartPole
from kalman_ros.models._differential_drive import DifferentialDrive
from kalman_ros.models._model import Model

_Base = TypeVar("_Base")

MODELS: dict[str, type[Model]] = {
    "balancer": Balancer,
    "bicycle": Bicycle,
    "cart_pole": CartPole,
    "differential_drive": DifferentialDrive,
}


def find_model_class(name: str) -> type[Model]:
    """Return a built-in model, or import ``module:Class`` or ``path/file.py:Class``."""
    return MODELS.get(name) or find_class(name, "model", Model, "kalman_ros.models")  # type: ignore[type-abstract]


def find_class(name: str, what: str, base: type[_Base], package: str) -> type[_Base]:
    """Import ``module:Class`` or ``path/file.py:Class``, which must derive from ``base``."""
    source, _, class_name = name.rpartition(":")
    with users_code(f"{what} {name} cannot be imported (is it on PYTHONPATH?)"):
        module = _import_file(source) if source.endswith(".py") else importlib.import_module(source)
    cls = getattr(module, class_name, None)
    if cls is None:
        raise InputError(f"{what} {name}: {source} has no class {class_name}")
    # Checked before anything is called, so that a config cannot name a function to run.
    if not (isinstance(cls, type) and issubclass(cls, base)):
        raise InputError(f"{what} {name} must be a subclass of {package}.{base.__name__}")
    return cls


def _import_file(path: str) -> ModuleType:
    file = Path(path).expanduser().resolve()
    spec = importlib.util.spec_from_file_location(f"_kalman_ros_model_{file.stem}", file)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def arguments_of(cls: type[Model]) -> dict[str, Any] | None:
    """Return the defaults of a model's arguments by name, or None if it takes any name."""
    parameters = inspect.signature(cls).parameters.values()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return {parameter.name: parameter.default for parameter in parameters}


def construct(cls: type[Model], arguments: Mapping[str, Any]) -> Model:
    """Build a model, and check its names."""
    with users_code(f"model {cls.__name__} cannot be built"):
        model = cls(**arguments)
    for group in ("states", "inputs", "angles"):
        names = getattr(model, group)
        if not isinstance(names, tuple | list) or not all(isinstance(n, str) for n in names):
            raise InputError(f'{cls.__name__}.{group} must be a tuple of names, such as ("x",)')
    if not (isinstance(model.max_step, int | float) and model.max_step > 0.0):
        raise InputError(f"{cls.__name__}.max_step must be a number above 0")
    return model


def try_out(model: Model, x: np.ndarray, u: np.ndarray) -> None:
    """Call a model once, so that a mistake in it shows at the start and by name."""
    n, m = len(model.states), len(model.inputs)
    shapes = {"derivative": (n,), "state_jacobian": (n, n), "input_jacobian": (n, m)}
    for method, shape in shapes.items():
        name = f"{type(model).__name__}.{method}"
        with users_code(f"{name} fails at the state {x.tolist()}"), np.errstate(all="ignore"):
            result = np.asarray(getattr(model, method)(x.copy(), u.copy()), dtype=float)
        if result.shape != shape:
            raise InputError(f"{name} returns shape {result.shape} but must return {shape}")
        if not np.isfinite(result).all():
            raise InputError(f"{name} is not finite at the state {x.tolist()}: start elsewhere")


@contextmanager
def users_code(context: str) -> Iterator[None]:
    """Turn whatever a user's code raises into one line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{context}: {kind}{' '.join(str(error).split())}") from error
