"""What a release has offered stays: names, arguments, fields, flags and parameters.

To add new names to the released ones: python test/test_public_interface.py
"""

import argparse
import dataclasses
import enum
import importlib
import inspect
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "test" / "released_interface.txt"
PACKAGES = ("", ".config", ".control", ".estimation", ".fusion", ".models", ".systems")
PACKAGES += (".testing",)
COMMANDS = ("check", "demo", "identify", "migrate", "replay", "tune")


def arguments(function):
    """Return the names that may be given by position, in order, and those that may not."""
    if isinstance(function, enum.EnumMeta):  # Python's own, which differ between its versions
        return [], []
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's
        return [], []
    named = [p for p in parameters if p.name not in ("self", "cls")]
    return (
        [p.name for p in named if p.kind is p.POSITIONAL_OR_KEYWORD],
        [p.name for p in named if p.kind is p.KEYWORD_ONLY],
    )


def members(name, thing):
    yield name, thing
    if inspect.isclass(thing):
        own = [vars(c) for c in thing.__mro__ if c.__module__.startswith("kalman_ros")]
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        for key in {*(key for names in own for key in names), *(field.name for field in fields)}:
            if not key.startswith("_"):
                yield f"{name}.{key}", getattr(thing, key, None)


def launch_arguments(path):
    """Read them from the text, since ``launch`` may be missing."""
    text = path.read_text()
    names = set(re.findall(r'DeclareLaunchArgument\(\s*"(\w+)"', text))
    for included in re.findall(r'"include" / "([\w.]+)"', text):
        names |= launch_arguments(ROOT / "launch" / "include" / included)
    return names


def interface():
    """Return, for each name, its ordered words and its unordered ones."""
    found = {}
    for suffix in PACKAGES:
        package = importlib.import_module("kalman_ros" + suffix)
        for name in package.__all__:
            for key, thing in members(f"{package.__name__}.{name}", getattr(package, name)):
                ours = (
                    inspect.isfunction(thing) or inspect.ismethod(thing) or inspect.isclass(thing)
                )
                found[key] = arguments(thing) if ours else ([], [])
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"kalman_ros.cli._{command}").add_arguments(parser)
        found[f"command:{command}"] = (
            [],
            sorted(set(re.findall(r"--[\w-]+", parser.format_usage()))),
        )
    for path in (ROOT / "launch").glob("*.launch.py"):
        found[f"launch:{path.name}"] = [], sorted(launch_arguments(path))
    for section in (ROOT / "docs" / "parameters.md").read_text().split("\n## ")[1:]:
        title = re.sub(r"\W+", "_", section.partition("\n")[0])
        found[f"parameters:{title}"] = [], re.findall(r"^\| `([\w.]+)`", section, re.MULTILINE)
    return found


def test_nothing_that_was_released_has_gone_or_moved():
    current = interface()
    for line in RELEASED.read_text().splitlines():
        head, _, tail = line.partition(" *")
        name, *ordered = head.split()
        assert name in current
        assert current[name][0][: len(ordered)] == ordered, name
        assert set(tail.split()) <= {*current[name][0], *current[name][1]}, name


if __name__ == "__main__":
    if RELEASED.exists():
        test_nothing_that_was_released_has_gone_or_moved()
    entries = sorted(interface().items())
    lines = [
        " ".join([name, *ordered, *["*"] * bool(rest), *rest]) for name, (ordered, rest) in entries
    ]
    RELEASED.write_text("\n".join(lines) + "\n")
