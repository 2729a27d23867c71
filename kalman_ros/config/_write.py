"""Write settings as a commented parameter file that rcl loads as it is."""

import dataclasses
import json
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from kalman_ros.common import InputError
from kalman_ros.parameters import (
    FORMAT_VERSION,
    Matrix,
    Unquoted,
    as_float,
    flatten,
    is_group,
    is_list,
    parameters_of,
)

_WIDTH = 100
# Words that rcl or YAML 1.1 would read as something other than text.
_RESERVED = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}


def changed_values(settings: Any, default: Any = None) -> dict[str, Any]:
    """Return the values of a settings object that differ from the defaults, by dotted name."""
    values: dict[str, Any] = {}
    for name, parameter in parameters_of(settings.__class__).items():
        value = getattr(settings, name)
        base = parameter.default if default is None else getattr(default, name)
        if value != base:
            values[name] = _changed(value, base) if is_group(parameter.kind) else value
    return flatten(values)


def _changed(value: Any, base: Any) -> Any:
    if isinstance(value, dict):
        bases = base if isinstance(base, dict) else {}
        return {key: _changed(item, bases.get(key)) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, Matrix):
        return changed_values(value, base if isinstance(base, type(value)) else None)
    return value


def format_parameters(
    node: str,
    values: Mapping[str, Any],
    comments: Mapping[str, str] | None = None,
    header: Iterable[str] = (),
    footer: Iterable[str] = (),
) -> str:
    """Return the text of a parameter file.

    Args:
        node: The name of the section.
        values: Values by dotted name. None is left out.
        comments: A comment for any of those names, or for a group such as ``sensors.gps``.
        header: Paragraphs for the top of the file.
        footer: Paragraphs for its end.
    """
    sections = {node: {"format_version": FORMAT_VERSION, **values}}
    text = format_sections(sections, {node: comments or {}}, header)
    return text + "".join(f"{line}\n" for paragraph in footer for line in _comment(paragraph, ""))


def format_sections(
    sections: Mapping[str, Mapping[str, Any]],
    comments: Mapping[str, Mapping[str, str]],
    header: Iterable[str],
) -> str:
    """Return the text of a file with several nodes. Comments are by section, then by name."""
    lines = [line for paragraph in header for line in _comment(paragraph, "")]
    for number, (node, values) in enumerate(sections.items()):
        flat = {name: value for name, value in flatten(values).items() if value is not None}
        tree: dict[str, Any] = {}
        for name, value in flat.items():
            branch, group, key = tree, "", name
            # Another package may have both `a` and `a.b`.
            while "." in key and group + (head := key.partition(".")[0]) not in flat:
                branch, group = branch.setdefault(head, {}), f"{group}{head}."
                key = name.removeprefix(group)
            branch[key] = value
        title = node if re.fullmatch(r"[\w/][\w/*]*", node) else format_value(node)
        lines += [""] * bool(number) + [f"{title}:", "  ros__parameters:" + " {}" * (not tree)]
        lines += _lines(tree, comments.get(node, {}), "", "    ")
    return "\n".join(lines) + "\n"


def _lines(tree: Mapping[str, Any], comments: Mapping[str, str], at: str, indent: str) -> list[str]:
    lines = []
    for key, value in tree.items():
        plain = re.fullmatch(r"[A-Za-z_]\w*", key) and key.lower() not in _RESERVED
        line = f"{indent}{key if plain else format_value(key)}:"
        if not isinstance(value, dict):
            line += f" {format_value(value)}"
        comment = _comment(comments[at + key], indent) if comments.get(at + key) else []
        if len(comment) == 1 and len(line) + len(comment[0].lstrip()) + 2 <= _WIDTH:
            lines.append(f"{line}  {comment[0].lstrip()}")
        else:
            lines += [*comment, line]
        if isinstance(value, dict):
            lines += _lines(value, comments, f"{at}{key}.", indent + "  ")
    return lines


def _comment(text: str, indent: str) -> list[str]:
    """Wrap a comment. A user's text in it can never start a line of its own."""
    printable = "".join(char if char.isprintable() else " " for char in text)
    hanging = "  " if text.startswith("- ") else ""
    lines = textwrap.wrap(
        printable, _WIDTH - len(indent) - 2, subsequent_indent=hanging, break_on_hyphens=False
    )
    return [f"{indent}# {line}".rstrip() for line in lines or [""]]


def format_value(value: Any) -> str:
    """Return one value as YAML that rcl and PyYAML read alike."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Unquoted) and re.fullmatch(r"[-+.]?[\w/][-+\w./]*", value):
        return str(value)  # as it was read: quotes would make a number text
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Matrix) and value.shape is None:
        return format_value(value.values[0] if len(value.values) == 1 else value.values)
    if isinstance(value, Matrix):
        return format_value(value.shaped(None, None, "").tolist())
    if is_list(value):
        return _format_list(list(value))
    if isinstance(value, complex):
        return f'"{value.real!r}{value.imag:+}j"' if value.imag else f'"{value.real!r}"'
    if isinstance(value, int):
        return str(value)
    mantissa, e, exponent = repr(float(value)).partition("e")
    return (mantissa if "." in mantissa else mantissa + ".0") + e + exponent


def _format_list(items: list[Any]) -> str:
    """Write a list in a form that rcl takes: not empty, not nested, and of one type."""
    if not items:
        return '""'
    if isinstance(items[0], Mapping):
        raise InputError("a list of mappings is no ROS parameter: remove it from the config")
    if is_list(items[0]):
        rows = (
            " ".join(format_value(as_float(number, "a list in a list")) for number in row)
            for row in items
        )
        return "[" + ", ".join(f'"{row}"' for row in rows) + "]"
    if any(isinstance(item, float) for item in items):
        items = [float(item) for item in items]
    return "[" + ", ".join(map(format_value, items)) + "]"
