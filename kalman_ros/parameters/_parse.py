"""Turn parameter values into a validated settings object, by its declarations."""

import dataclasses
import difflib
import functools
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from kalman_ros.common import InputError
from kalman_ros.parameters._declare import Declaration
from kalman_ros.parameters._limits import MAX_DEPTH, MAX_ENTRIES
from kalman_ros.parameters._matrix import Matrix
from kalman_ros.parameters._scalars import (
    as_bool,
    as_complex,
    as_float,
    as_int,
    as_str,
    as_written,
    is_list,
    show,
    split_items,
)

SettingsT = TypeVar("SettingsT")

# difflib's ratio for a slip of one or two letters. `odom_frame_id` and `odom_frame` pass too.
NEAR_MISS = 0.8

_READERS: dict[Any, Callable[[Any, str], Any]] = {
    bool: as_bool,
    int: as_int,
    float: as_float,
    complex: as_complex,
    str: as_str,
    Matrix: Matrix.of,
    Any: as_written,
}


class Parameter(NamedTuple):
    """One declared field of a settings class."""

    kind: Any
    """Its annotation, without ``| None``."""
    optional: bool
    default: Any
    declaration: Declaration


@functools.cache
def parameters_of(cls: Any) -> dict[str, Parameter]:
    """Return the parameters that a settings class declares, by name."""
    hints, result = typing.get_type_hints(cls), {}
    for field in dataclasses.fields(cls):
        if "declaration" not in field.metadata:
            continue
        kind, optional = hints[field.name], False
        if typing.get_origin(kind) in (types.UnionType, typing.Union):
            (kind,) = (option for option in typing.get_args(kind) if option is not type(None))
            optional = True
        factory = field.default_factory
        default = field.default if factory is dataclasses.MISSING else factory()
        result[field.name] = Parameter(kind, optional, default, field.metadata["declaration"])
    return result


def is_group(kind: Any) -> bool:
    """Whether this annotation holds further parameters: nested settings or a dict."""
    nested = dataclasses.is_dataclass(kind) and kind is not Matrix
    return nested or typing.get_origin(kind) is dict


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested values under their dotted names."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}{key}"
        if not name.isprintable() or "" in name.split("."):
            raise InputError(f"{show(name)} cannot be a parameter's name")
        if name.count(".") > MAX_DEPTH:
            raise InputError(f"{show(name)} is nested deeper than the limit of {MAX_DEPTH} levels")
        if isinstance(value, Mapping):
            items = flatten(value, name + ".") if value else {name: None}
        else:
            items = {name: value}
        if twice := items.keys() & flat.keys():
            raise InputError(f"{min(twice)} is given twice: keep one")
        flat.update(items)
    return flat


def nearest(word: str, names: Iterable[str], cutoff: float = 0.0) -> str | None:
    """Return the name most like ``word``, ignoring case, if it is alike enough."""
    lowered = {name.lower(): name for name in names}
    matches = difflib.get_close_matches(word.lower()[:100], lowered, n=1, cutoff=cutoff)
    return lowered[matches[0]] if matches else None


def correct(cls: Any, name: str, cutoff: float = 0.0) -> str | None:
    """Return ``name`` if ``cls`` has that parameter, or else the nearest name that it has."""
    kind = cls
    parts: list[str] = []
    for part in name.split("."):
        if not is_group(kind):
            return name if kind is Any else ".".join(parts)
        if typing.get_origin(kind) is dict:
            kind = typing.get_args(kind)[1]
        else:
            known = parameters_of(kind)
            match = part if part in known else nearest(part, known, cutoff)
            if match is None:
                return None
            part, kind = match, known[match].kind
        parts.append(part)
    return ".".join(parts)


def parse(
    cls: type[SettingsT], values: Mapping[str, Any], base: SettingsT | None = None
) -> SettingsT:
    """Build ``cls`` from values under dotted or nested names, or raise `InputError`.

    What they leave out is as in ``base``, or else the default.
    """
    flat = flatten(values)
    for name in flat:
        if (right := correct(cls, name)) == name:
            continue
        if name.startswith(f"{right}."):
            raise InputError(f"{right} takes a value, not parameters such as {name}")
        raise InputError(f"unknown parameter {name}: did you mean {right}?")
    return typing.cast(SettingsT, _build(cls, flat, "", base))


def _by_head(flat: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Group dotted names by their first part. The value of that part itself is under ""."""
    groups: dict[str, dict[str, Any]] = {}
    for name, value in flat.items():
        head, _, rest = name.partition(".")
        groups.setdefault(head, {})[rest] = value
    return groups


def _build(cls: Any, flat: Mapping[str, Any], prefix: str, base: Any = None) -> Any:
    groups = _by_head(flat)
    arguments: dict[str, Any] = {}
    for key, parameter in parameters_of(cls).items():
        name = prefix + key
        default = parameter.default if base is None else getattr(base, key)
        required = default is dataclasses.MISSING
        if parameter.optional and len(groups.get(key, ())) == 1 and groups[key].get("", 0) is None:
            arguments[key] = None
        elif key in groups or (required and is_group(parameter.kind)):
            given = groups.get(key, {})
            arguments[key] = _read(parameter.kind, given, name, None if required else default)
            _check(arguments[key], parameter.declaration, name)
        elif required:
            raise InputError(f"{name} is required. {parameter.declaration.doc}")
    try:
        return cls(**arguments) if base is None else dataclasses.replace(base, **arguments)
    except InputError as error:
        where = prefix.rstrip(".")
        raise InputError(str(error) if where in str(error) else f"{where}: {error}") from None


def _read(kind: Any, given: dict[str, Any], name: str, default: Any) -> Any:
    if not is_group(kind):
        if given.keys() != {""}:  # only an undeclared value can have parts
            return {key: _read(Any, part, name, None) for key, part in _by_head(given).items()}
        return _read_value(kind, given[""], name)
    if (value := given.pop("", None)) is not None:
        raise InputError(f"{name} takes `name: value` lines under it, not {show(value)}")
    if typing.get_origin(kind) is not dict:
        return _build(kind, given, name + ".", default)
    entries, defaults = _by_head(given), default or {}
    if len(entries) > MAX_ENTRIES:
        raise InputError(f"{name} has {len(entries)} entries, above the limit of {MAX_ENTRIES}")
    return defaults | {
        key: _read(typing.get_args(kind)[1], entry, f"{name}.{key}", defaults.get(key))
        for key, entry in entries.items()
    }


def _read_value(kind: Any, value: Any, name: str) -> Any:
    if value is None and kind is not Any:
        raise InputError(f"{name} has no value: give one or leave it out")
    if typing.get_origin(kind) is not tuple:
        return _READERS[kind](value, name)
    if isinstance(value, str):
        value = split_items(value, name)
    read = _READERS[typing.get_args(kind)[0]]
    items = value if is_list(value) else [value]
    return tuple(read(item, f"each entry of {name}") for item in items)


def _check(value: Any, declaration: Declaration, name: str) -> None:
    items: Iterable[Any] = (value,)
    if isinstance(value, Matrix):
        items = value.values
    elif isinstance(value, tuple):
        items = value
        if declaration.lengths and len(value) not in declaration.lengths:
            lengths = " or ".join(map(str, declaration.lengths))
            raise InputError(f"{name} must have {lengths} entries, not {len(value)}")
    unit = f" {declaration.unit}" if declaration.unit else ""
    for item in items:
        if declaration.choices and item not in declaration.choices:
            guess = nearest(str(item), declaration.choices, 0.6)
            raise InputError(
                f"{name} cannot be {show(item)}: choose from {', '.join(declaration.choices)}"
                + (f" (did you mean {guess}?)" if guess else "")
            )
        if declaration.positive and item <= 0:
            raise InputError(f"{name} must be above 0, not {item:g}")
        if declaration.minimum is not None and item < declaration.minimum:
            raise InputError(f"{name} must be at least {declaration.minimum:g}{unit}, not {item:g}")
        if declaration.maximum is not None and item > declaration.maximum:
            raise InputError(f"{name} must be at most {declaration.maximum:g}{unit}, not {item:g}")
