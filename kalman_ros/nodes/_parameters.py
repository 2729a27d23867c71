"""A node's ROS parameters: those on its command line, the values in force, and changes."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import yaml

from kalman_ros.common import InputError
from kalman_ros.config import format_value, parse_assignment
from kalman_ros.parameters import Matrix, parameters_of, parse

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def after(arguments: Sequence[str], *flags: str) -> list[str]:
    """Return the argument that follows each of these flags."""
    return [value for flag, value in itertools.pairwise(arguments) if flag in flags]


def assignments(arguments: Sequence[str], name: str, full_name: str) -> dict[str, Any]:
    """Return what ``-p`` sets for this node. rcl would let a later file win over it."""
    values = {}
    for text in after(arguments, "-p", "--param"):
        target, value = parse_assignment(text)
        node, _, key = target.rpartition(":")
        if node in ("", name, full_name):
            values[key] = value
    return values


def in_force(settings: Any, prefix: str = "") -> Iterator[tuple[str, Any, str]]:
    """Yield each setting's name, its value as a file would give it (None if unset), and its doc."""
    for name, parameter in parameters_of(settings.__class__).items():
        value = getattr(settings, name)
        if name == "sensors" and hasattr(settings, "active_sensors"):
            value = value | settings.active_sensors()
        yield from _values(prefix + name, value, parameter.declaration.doc)


def _values(name: str, value: Any, doc: str) -> Iterator[tuple[str, Any, str]]:
    if isinstance(value, dict):
        for key, entry in value.items():
            yield from _values(f"{name}.{key}", entry, doc)
    elif dataclasses.is_dataclass(value) and not isinstance(value, Matrix):
        yield from in_force(value, f"{name}.")
    else:
        yield name, None if value is None else yaml.load(format_value(value), _LOADER), doc


def changed(settings: Any, changes: Mapping[str, Any]) -> Any:
    """Return the settings after ``ros2 param set``. Raises `InputError`."""
    for name, value in changes.items():
        if value is None:
            raise InputError(f"{name} cannot be unset while the node runs: give it a value")
    if any(name.startswith("sensors.") for name in changes):  # Those by default have no entry yet.
        sensors = settings.sensors | settings.active_sensors()
        settings = dataclasses.replace(settings, sensors=sensors)
    return parse(type(settings), changes, settings)
