"""A sensor of any plant: H x or h(x, u), and noise, written to fields of any message."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.models import Model, users_code
from kalman_ros.sensors import ANGLE_FIELDS
from kalman_ros.simulation._sensors import Sensor
from kalman_ros.simulation._settings import LinearSensor
from kalman_ros.simulation.messages import Delivery, Message, quaternion

_LAST_INDEX = re.compile(r"([^\[]*)(?:\[(.*)\])?")


def square_root(covariance: Array) -> Array:
    """Return the symmetric square root of a covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    root: Array = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
    return root


class StateSensor(Sensor[LinearSensor]):
    """Measures a plant's state."""

    def __init__(self, settings: LinearSensor, seed: int, model: Model) -> None:
        super().__init__(settings, seed)
        self.type = settings.type_name
        self._paths = settings.paths()
        self._measure, R = settings.measurement(model)
        self._root = square_root(R)

    def sample(self, time: float, state: Array, u: Array, epoch: float) -> list[Delivery]:
        """Measure the state at this time since ``epoch``."""
        times = np.array([time])
        with users_code(f"the function of the sensor on {self.settings.topic} failed"):
            values = self._measure(state, u)
        values = values + self._root @ self.errors(times, len(values))[0]
        message = _with_fields(self._paths, values.tolist())
        return self.deliver(times, epoch, self.type, self.settings.frame, [message])

    def blank(self) -> Message:
        """Return a message of zeros, with which a host can check the paths."""
        return _with_fields(self._paths, [0.0] * len(self._paths))


def _with_fields(paths: Sequence[str], values: Sequence[float]) -> Message:
    tree: dict[str, Any] = {}
    for path, value in zip(paths, values, strict=True):
        match = _LAST_INDEX.fullmatch(path)
        if match is None or ((match[2] or "").isdecimal() and len(match[2]) > 4):
            raise InputError(f"fields: in {path}, only the last field can take a (small) index")
        *parents, last = match[1].split(".")
        branch = tree
        for name in parents:
            branch = branch.setdefault(name, {})
            if not isinstance(branch, dict):
                raise InputError(f"fields: {path} lies inside another of the fields")
        if match[2] is None:
            branch[last] = value
            continue
        index = int(match[2]) if match[2].isdecimal() else _named(branch, match[2])
        array = branch.setdefault(last, [])
        array += [0.0] * (index + 1 - len(array))
        array[index] = value
    return _as_message(tree)


def _named(branch: dict[str, Any], name: str) -> int:
    names: list[str] = branch.setdefault("name", [])
    if name not in names:
        names.append(name)
    return names.index(name)


def _as_message(tree: dict[str, Any]) -> Message:
    return Message(**{name: _as_field(name, value) for name, value in tree.items()})


def _as_field(name: str, value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if name in ("orientation", "rotation", "quaternion") and value.keys() <= set(ANGLE_FIELDS):
        return quaternion([value.get(angle, 0.0) for angle in ANGLE_FIELDS])
    return _as_message(value)
