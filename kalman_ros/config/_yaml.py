"""Read YAML as people save it, within the limits, and without running any of it."""

import os
from collections.abc import Iterator
from typing import Any

import yaml

from kalman_ros.common import InputError, encoding_of
from kalman_ros.parameters import MAX_BYTES, MAX_DEPTH, MAX_VALUES, Unquoted, show

# launch_ros writes a list of parameters as a tuple.
_PLAIN_KINDS = ("str", "int", "float", "bool", "null", "seq", "map", "python/tuple")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in _PLAIN_KINDS}
_NULLS = ("", "~", "null", "Null", "NULL")
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
# What web pages and editors leave behind: no-break and zero-width spaces, a DOS end mark.
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u200b": None, "\ufeff": None, "\x1a": None})
_CURLY_QUOTES = "\u2018\u2019\u201c\u201d\u201e"


def read_yaml(path: str | os.PathLike[str]) -> Any:
    """Return a file's content as dicts, lists, text and None."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes for a config")
    # A comment in a legacy code page is harmless, and values are checked.
    return parse_yaml(data.decode(encoding_of(data), errors="replace").rstrip("\0"))


def parse_yaml(text: str) -> Any:
    """Return the one document in ``text``. Scalars without quotes come back as `Unquoted`."""
    text = text.translate(_TYPOGRAPHY)
    events = yaml.parse(text, Loader=getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    builder = _Builder(events)
    try:
        starts = (event for event in events if isinstance(event, yaml.DocumentStartEvent))
        documents = [builder.build(next(events), 0) for _ in starts]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        tabbed = "\t" in "".join(text.splitlines()[line : line + 1])
        hint = "indent with spaces, not tabs" if tabbed else "check the indents and brackets"
        raise InputError(f"line {line + 1} is not YAML ({error.problem}): {hint}") from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError("it holds characters that are not text: save it as UTF-8") from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise InputError("it holds several YAML documents: remove the --- between them")
    return documents[0] if documents else None


class _Builder:
    """Builds values from parser events, and counts them as if aliases were written out."""

    def __init__(self, events: Iterator[yaml.Event]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, its count, its height
        self._count = 0
        self._deepest = 0

    def build(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _at(event, f"the alias *{event.anchor} follows no complete &{event.anchor}")
            value, count, height = self._anchors[event.anchor]
            self._spend(event, count, depth + height)
            return value
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise _at(event, f"remove the tag {show(event.tag)}: a config holds only plain data")
        before, deepest, self._deepest = self._count, self._deepest, depth
        self._spend(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.build(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor is not None:
            self._anchors[event.anchor] = (value, self._count - before, self._deepest - depth)
        self._deepest = max(self._deepest, deepest)
        return value

    def _children(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for event in self._children():
            key = self.build(event, depth)
            if not isinstance(key, str) or not key.isprintable():
                raise _at(event, f"{show(key)} cannot be a parameter's name")
            if key in result:
                raise _at(event, f"{key} is given twice: keep one")
            result[str(key)] = self.build(next(self._events), depth)
        bases = result.pop("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise InputError(f"<< merges mappings, not {show(base)}")
            result = base | result
        return result

    def _spend(self, event: yaml.Event, count: int, depth: int) -> None:
        self._count += count
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise _at(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self._count > MAX_VALUES:
            raise _at(event, f"more than the limit of {MAX_VALUES:,} values, counting aliases")


def _scalar(event: Any) -> str | None:
    text: str = event.value
    if _UNDECODED in text:
        raise _at(event, f"{show(text)} is in an unknown encoding: save the file as UTF-8")
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    if text and text[0] in _CURLY_QUOTES:
        raise _at(event, f"{show(text)} is in curly quotes: use straight ones")
    return None if text in _NULLS else Unquoted(text)


def _at(event: Any, problem: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {problem}")
