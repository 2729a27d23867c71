"""New values for a running node's settings, as ``ros2 param set`` gives them."""

import array
import dataclasses
from collections.abc import Mapping
from typing import Any

from kalman_ros.common import InputError
from kalman_ros.parameters import parse


def changed(settings: Any, changes: Mapping[str, Any], prefix: str = "") -> Any:
    """Return the settings with values under these dotted names. Raises `InputError`."""
    groups: dict[str, dict[str, Any]] = {}
    values = {}
    for name, value in changes.items():
        head, _, rest = name.partition(".")
        if rest:
            groups.setdefault(head, {})[rest] = value
        else:
            values[head] = _read(settings, head, value, prefix)
    for head, group in groups.items():
        part = settings[head] if isinstance(settings, dict) else getattr(settings, head)
        if head == "sensors" and not prefix:  # those by default have no entry yet
            part = part | settings.active_sensors()
        values[head] = changed(part, group, f"{prefix}{head}.")
    if isinstance(settings, dict):
        return settings | values
    return dataclasses.replace(settings, **values)


def _read(settings: Any, name: str, value: Any, prefix: str) -> Any:
    """Parse one value by its declaration, as a file's would be."""
    if value is None:
        raise InputError(f"{prefix}{name} cannot be unset while the node runs: give it a value")
    (declared,) = (field for field in dataclasses.fields(settings) if field.name == name)
    alone = dataclasses.field(default=None, metadata=declared.metadata)
    holder = dataclasses.make_dataclass("Alone", [(name, declared.type, alone)])
    value = list(value) if isinstance(value, array.array) else value
    return getattr(parse(holder, {name: value}), name)
