"""From a parameter file and overrides to a node's settings."""

import importlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

from kalman_ros.common import InputError
from kalman_ros.config._sections import (
    Sections,
    applies,
    choose,
    is_shared,
    node_name,
    split_sections,
)
from kalman_ros.config._yaml import parse_yaml, read_yaml
from kalman_ros.config.robot_localization import CHECK, DROPPED, Conversion, convert, is_filter
from kalman_ros.parameters import (
    FORMAT_VERSION,
    MAX_KEYS,
    MAX_SECTIONS,
    NEAR_MISS,
    as_bool,
    as_int,
    as_str,
    correct,
    flatten,
    nearest,
    parse,
    show,
)

Path: TypeAlias = str | os.PathLike[str]
Warn: TypeAlias = Callable[[str], object]

FILTER_NODES = ("ekf_node", "fusion_node")
# Imported on demand, so that a node loads only what it runs.
_CLASSES = {
    "ekf_node": ("inertial", "InertialSettings"),
    "fusion_node": ("named_state", "StateSettings"),
    "lqg_node": ("controller", "LqgSettings"),
    "sim_node": ("simulation", "SimSettings"),
}
NODES = tuple(_CLASSES)
# Parameters that belong to rclpy or to the loading itself, and so to no settings class.
_GENERAL = (
    "use_sim_time",
    "qos_overrides",
    "start_type_description_service",
    "config_file",
    "lock_step",
    "format_version",
)


class _Found(NamedTuple):
    """What one file has for a node."""

    section: str | None
    own: dict[str, Any]
    shared: dict[str, Any]
    """From ``/**``, where the keys of other nodes live too."""
    converted: frozenset[str] = frozenset()
    """The keys of robot_localization that ``own`` stands for."""


def print_warning(text: str) -> None:
    """Print a warning on standard error."""
    print(f"warning: {text}", file=sys.stderr)


def load_settings(
    node: str | None,
    path: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    name: str | None = None,
    namespace: str = "",
    warn: Warn = print_warning,
) -> Any:
    """Return a node's validated settings.

    The section named for the node is used; failing that, the only one that holds
    such settings. A robot_localization file is converted. No code is run, except
    the model class that the settings name.

    Args:
        node: ``ekf_node``, ``fusion_node``, ``lqg_node`` or ``sim_node``, or None
            for whichever filter the file holds.
        path: A ROS parameter file. Without one, the defaults are used.
        overrides: Values by dotted name. They win over the file's.
        name: The node's name, if it was renamed.
        namespace: The node's namespace.
        warn: Called with each warning.

    Raises:
        InputError: If the file or a value is wrong.
    """
    if node is not None and node not in NODES:
        raise InputError(f"there is no node {show(node)}: choose from {', '.join(NODES)}")
    assigned = flatten(overrides or {})
    if not path:
        return _settings(node, [], assigned, warn)
    with naming(path):
        sections = read_sections(path)
        ours = _override_theirs(sections, assigned)
        found = _find(sections, node, name, namespace, warn)
        _require([found], list(sections), node)
        if not assigned:
            return _settings(node, [found], {}, warn)
    return _settings(node, [found], ours, warn)


def load_node_settings(
    node: str,
    parameters: Mapping[str, Any],
    params_files: Sequence[Path] = (),
    *,
    assigned: Mapping[str, Any] | None = None,
    name: str | None = None,
    namespace: str = "",
    warn: Warn = print_warning,
) -> Any:
    """Return the settings of a running node, from all its ROS ``parameters``.

    rcl has already merged ``params_files`` into them. They are read again, because
    rcl does not say which values came from ``/**``, and skips a misnamed section in
    silence. The file that the parameter ``config_file`` names lies beneath all else,
    and what ``-p`` has ``assigned`` above.
    """
    on_top, layers = dict(assigned or {}), []
    overrides = {key: value for key, value in parameters.items() if key not in on_top}
    listed: list[str] = []
    config_file = as_str((overrides | on_top).get("config_file") or "", "config_file")
    for path in [config_file, *params_files] if config_file else params_files:
        with naming(path):
            sections = read_sections(path)
            on_top = _override_theirs(sections, on_top)
            found = _find(sections, node, name, namespace, warn)
            if path is config_file:
                _require([found], list(sections), node)
        layers.append(found)
        listed += sections
    _give_back(overrides, layers, layers[bool(config_file) :])
    overrides |= on_top
    if not all(map(is_shared, listed)) and not _without_general(overrides):
        _require(layers, listed, node)
    return _settings(node, layers, overrides, warn)


def _override_theirs(sections: Sections, assigned: Mapping[str, Any]) -> dict[str, Any]:
    """Write robot_localization's own keys into its sections, if any, and return the rest."""
    filters, ours = [values for values in sections.values() if is_filter(values)], {}
    for key, value in assigned.items():
        holders = [values for values in sections.values() if key in values]
        right = correct(settings_class("ekf_node"), key, NEAR_MISS) if filters else key
        if right == key or key.split(".")[0] in _GENERAL or (right and not holders):
            ours[key] = value
        else:
            for values in holders or filters:
                values[key] = value
    return ours


def _give_back(
    parameters: dict[str, Any], layers: Sequence[_Found], read_by_rcl: Sequence[_Found]
) -> None:
    """Take from a node's parameters what its files explain better than rcl's flat list does."""
    own = {key for layer in layers for key in layer.own}
    for layer in read_by_rcl:
        # robot_localization's keys have been converted, and its datum means something else.
        for key in (layer.converted - layer.own.keys()) | (layer.converted & {"datum"}):
            parameters.pop(key, None)
        for key, value in layer.own.items():
            if value is None and parameters.get(key) == "null":  # as `ros2 param dump` writes
                del parameters[key]
        for key in (layer.shared.keys() & parameters.keys()) - own:
            layers[-1].shared[key] = parameters.pop(key)


def find_section(
    sections: Sections, node: str | None, namespace: str = ""
) -> tuple[str | None, dict[str, Any]]:
    """Return the name of a node's own section, if any, and its values with those of ``/**``."""
    found = _find(sections, node, None, namespace, lambda _: None)
    return found.section, found.shared | found.own


def wants_sim_time(node: str, path: Path, *, name: str | None = None, namespace: str = "") -> bool:
    """Return whether a ``config_file`` sets ``use_sim_time``, which rcl does not see there."""
    with naming(path):
        found = _find(read_sections(path), node, name, namespace, lambda _: None)
        return as_bool((found.shared | found.own).get("use_sim_time", False), "use_sim_time")


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split ``NAME=VALUE`` (or ROS's ``NAME:=VALUE``), where the value is YAML."""
    name, equals, value = text.partition("=")
    name = name.strip().removesuffix(":")
    if not equals or not name or not name.isprintable():
        raise InputError(f"{show(text)} should be NAME=VALUE, such as platform=wheeled")
    with naming(f"the value of {name}"):
        return name, parse_yaml(value)


@contextmanager
def naming(source: Path) -> Iterator[None]:
    """Put the name of a file in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(source)}: {error}") from None


def read_sections(path: Path) -> Sections:
    """Return the sections of a parameter file."""
    sections = split_sections(read_yaml(path), lambda k: k.split(".")[0] in ("sensors", "input"))
    if len(sections) > MAX_SECTIONS or sum(map(len, sections.values())) > MAX_KEYS:
        raise InputError(
            f"it is beyond the limit of {MAX_SECTIONS} sections and {MAX_KEYS:,} parameters"
        )
    return sections


def settings_class(node: str) -> Any:
    """Return the settings class of a node's default model."""
    module, name = _CLASSES[node]
    return getattr(importlib.import_module(f"kalman_ros.{module}"), name)


def node_of(section: str, values: Mapping[str, Any]) -> str | None:
    """Return which of our nodes a section is for, by its name or else by its keys."""
    if node_name(section) in NODES:
        return node_name(section)
    keys = list(_without_general(values))[:200]  # enough to tell, and bounds the fuzzy search
    scores = {node: [_likeness(node, key) for key in keys] for node in NODES}
    best = max(NODES, key=lambda node: sum(scores[node]))
    # Other packages share a few names with us, such as `odom_frame`, but never most of theirs.
    return best if keys and (all(scores[best]) or 2 * sum(scores[best]) > len(keys)) else None


def _likeness(node: str, key: str) -> float:
    right = correct(settings_class(node), key, NEAR_MISS)
    return 1.0 if right == key else 0.5 if right else 0.0


def _find(
    sections: Sections, node: str | None, name: str | None, namespace: str, warn: Warn
) -> _Found:
    kinds = FILTER_NODES if node is None or node in FILTER_NODES else (node,)
    names = [name] if name else [node] if node else list(FILTER_NODES)
    foreign = [section for section, values in sections.items() if is_filter(values)]
    native = {section: sections[section] for section in sections if section not in foreign}
    if foreign and node in (None, "ekf_node") and not any(node_name(s) in names for s in native):
        rivals = [s for s in native if _lists_sensors(native[s]) and not is_shared(s)]
        if rivals and not any(node_name(section) in names for section in foreign):
            raise _several(rivals + foreign, f"{namespace}/{names[0]}")
        return _converted(sections, names[0], namespace, warn)
    own = choose(native, names, namespace, lambda s: node_of(s, native[s]) in kinds)
    own = [section for section in own if node_name(section) == node] or own
    if len(own) > 1:
        raise _several(own, f"{namespace}/{names[0]}")
    full_names = [f"{namespace}/{names[0]}", *own]
    wildcards = [section for section in sections if is_shared(section)]
    matching = [s for s in wildcards if any(applies(s, full) for full in full_names)]
    if not own and not matching and len(wildcards) == 1:
        matching = wildcards
    shared = {key: value for section in matching for key, value in sections[section].items()}
    return _Found(own[0] if own else None, native[own[0]] if own else {}, shared)


def _several(sections: Sequence[str], full_name: str) -> InputError:
    return InputError(
        f"several sections could be meant ({', '.join(sections[:20])}): keep one, or give one the "
        f"node's full name, /{full_name.lstrip('/')}"
    )


def _lists_sensors(values: Mapping[str, Any]) -> bool:
    return any(key.startswith("sensors.") for key in values)


def convert_sections(sections: Sections, name: str = "", namespace: str = "") -> Conversion:
    """Convert robot_localization's sections, keeping any of our own keys among them."""
    cls = settings_class("ekf_node")
    return convert(
        sections,
        lambda key: key == "use_sim_time" or correct(cls, key, 1.0) == key,
        name,
        namespace,
    )


def _converted(sections: Sections, name: str, namespace: str, warn: Warn) -> _Found:
    values, notes, used = convert_sections(sections, name, namespace)
    dropped = {note.setting.rpartition(".")[2]: None for note in notes if note.level == DROPPED}
    warn(
        "this is a robot_localization file, so it is converted; `kalman_ros migrate` shows how"
        + (f". Not used: {', '.join(dropped)}" if dropped else "")
    )
    for note in notes:
        if note.level == CHECK:
            warn(f"{note.setting}: {note.text}")
    old = frozenset(key for section in sections.values() for key in section)
    return _Found(used[0], values, {}, old)


def _require(layers: Sequence[_Found], sections: Sequence[str], node: str | None) -> None:
    """Refuse to run on defaults when the user has given a file."""
    kinds = [node] if node else FILTER_NODES
    for found in layers:
        known = (_likeness(kind, key) for key in found.shared for kind in kinds)
        if found.section is not None or any(known):
            return
    raise InputError(
        f"no section holds settings for {node or 'a filter'} (found {', '.join(sections[:20])}): "
        f"name one {' or '.join(kinds)}"
    )


def _without_general(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key.split(".")[0] not in _GENERAL}


def _settings(
    node: str | None, layers: Sequence[_Found], overrides: dict[str, Any], warn: Warn
) -> Any:
    if node in (None, "ekf_node") and is_filter(overrides):
        layers, overrides = [*layers, _converted({"": overrides}, "", "", warn)], {}
    everything: dict[str, Any] = {}
    for values in [*(part for layer in layers for part in (layer.shared, layer.own)), overrides]:
        _check_version(values.get("format_version", FORMAT_VERSION))
        everything |= values
    own = overrides.keys() | {key for layer in layers for key in layer.own}
    if node is None and any(node_name(layer.section or "") == "fusion_node" for layer in layers):
        node = "fusion_node"
    cls = _choose_class(node, everything)
    values = {}
    for key, value in _without_general(everything).items():
        right = correct(cls, key, NEAR_MISS) or nearest(key, _GENERAL, NEAR_MISS)
        if key in own and right in _GENERAL:
            raise InputError(f"unknown parameter {key}: did you mean {right}?")
        if key in own or right == key:
            values[key] = value
        elif right is not None:
            warn(f"{key} under /** is not a parameter of this node: did you mean {right}?")
    return parse(cls, values)


def _choose_class(node: str | None, values: Mapping[str, Any]) -> Any:
    if node is not None and node not in FILTER_NODES:
        return settings_class(node)
    linear = node == "fusion_node" or "states" in values or "A" in values
    model = as_str(values.get("model", "linear" if linear else "inertial"), "model")
    if node == "fusion_node" and model != "linear":
        raise InputError(f"fusion_node runs linear models: run model {show(model)} in ekf_node")
    if model != "inertial" and nearest(model, ["inertial"], NEAR_MISS) and ":" not in model:
        raise InputError(f"there is no model {show(model)}: did you mean inertial?")
    return settings_class("ekf_node" if model == "inertial" else "fusion_node")


def _check_version(value: Any) -> None:
    version = as_int(value, "format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"format_version {version} is newer than this kalman_ros reads ({FORMAT_VERSION}): "
            "upgrade kalman_ros"
        )
    if version < 1:
        raise InputError(f"format_version must be at least 1, not {version}")
