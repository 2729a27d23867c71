"""Read a reference trajectory from a CSV file, as people and spreadsheets save it."""

import csv
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kalman_ros.common import InputError, encoding_of
from kalman_ros.offline.replay._scoring import Reference

_NAMES = {
    "t": ("t", "time", "timestamp", "stamp"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "x": ("x", "true_x"),
    "y": ("y", "true_y"),
    "yaw": ("yaw", "true_yaw"),
}
_SEPARATORS = (",", ";", "\t", "|", " ")
_MISSING = {"", "nan", "na", "n/a", "null", "none", "-"}
# What spreadsheets write for a failed formula, in any language: #DIV/0!, #NAME?, #NV, Err:502.
_FAILED = re.compile(r"#[^\s\d#]\S*[!?]|#n/?[a-z]|#{3,}|err:\d+", re.IGNORECASE)
_MAX_BYTES = 100_000_000  # an hour at 200 Hz, with a dozen columns
_MOST_AMBIGUOUS = 0.1  # of the rows: with more, t has lost digits
_LONGEST_TITLE = 200  # lines above the header
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$|_(s|sec|deg|rad|m)$")
_UNITS = {
    "t": {"s", "sec", "seconds"},
    "latitude": {"deg", "degrees", "°"},
    "longitude": {"deg", "degrees", "°"},
    "x": {"m"},
    "y": {"m"},
    "yaw": {"rad", "radians", "deg", "degrees", "°"},
}
_QUANTITIES = {"t": "seconds", "x": "metres", "y": "metres", "yaw": "radians"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
# Digits in groups of three. One mark alone, as in 1,234, is a decimal mark.
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+|\1\d{3})")
_SPACERS = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3})")


def read_reference(path: str | os.PathLike[str]) -> Reference:
    """Return the rows that have ``t`` and either ``latitude``, ``longitude`` or ``x``, ``y``.

    A ``yaw`` is read too. If it cannot be, the places are still good for scoring.

    Raises:
        InputError: With the line and the value at fault.
    """
    try:
        with Path(path).open("rb") as file:
            return _parse(_decode(file.read(_MAX_BYTES + 1)))
    except OSError as error:
        raise InputError(f"cannot read the reference {path}: {error.strerror}") from error
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _decode(data: bytes) -> str:
    if len(data) > _MAX_BYTES:
        raise InputError(
            f"it is larger than the limit of {_MAX_BYTES:,} bytes: keep fewer rows or columns"
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a workbook or an archive: save or unpack it as CSV")
    encoding = encoding_of(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:  # digits and column names are the same in every code page
        return data.decode("cp1252" if encoding == "utf-8-sig" else encoding, errors="replace")


def _parse(text: str) -> Reference:
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a\0"))
    start, separator, header, columns = _find_header(lines)
    rows, incomplete, texts = [], 0, {}
    for number, cells in _rows(lines, start, separator):
        if cells == header:  # files that were joined
            continue
        if any(cells[len(header) :]) or len(cells) <= max(columns.values()):
            cure = "use ';' between columns if the numbers have decimal commas"
            raise InputError(
                f"line {number} has {len(cells)} values but the header has {len(header)}: "
                + (cure if len(cells) > len(header) else "complete or remove that line")
            )
        values = [_number(cells[index], name, number) for name, index in columns.items()]
        if all(map(math.isfinite, values)):
            rows.append((*values, number))
            texts[number] = cells
        else:
            incomplete += 1
    if not rows:
        raise InputError(f"no row below the header has a value for each of {', '.join(columns)}")
    table = np.array(sorted(rows))
    _check(table, geodetic="latitude" in columns)
    ambiguous = _ambiguous(table)
    table = table[np.r_[True, np.diff(table[:, 0]) > 0.0] & ~ambiguous]
    reference = Reference(table[:, 0], table[:, 1:3], "latitude" in columns, incomplete)
    reference = reference._replace(ambiguous=int(ambiguous.sum()))
    try:
        return reference._replace(yaws=_yaws(header, {n: texts[n] for n in map(int, table[:, 3])}))
    except InputError as error:
        return reference._replace(yaw_problem=str(error))


def _yaws(header: list[str], rows: dict[int, list[str]]) -> np.ndarray | None:
    if not (indices := _column(header, "yaw")):
        return None
    index = _checked(header, "yaw", indices)
    yaws = np.array([_number("".join(row[index : index + 1]), "yaw", n) for n, row in rows.items()])
    if _unit(header[index]).startswith(("deg", "°")):
        return np.radians(yaws)
    # An angle that counts whole turns gets there in small steps. Degrees take large ones.
    known = yaws[np.isfinite(yaws)]
    steps = abs(np.diff(known, prepend=0.0))
    if not _unit(header[index]) and (steps > math.tau + 0.1).any():
        raise InputError("it does not look like radians: name the column yaw_deg or yaw_rad")
    return yaws


def _find_header(lines: list[str]) -> tuple[int, str, list[str], dict[str, int]]:
    """Return the header's line number, its separator, its cells, and where our columns are."""
    for number, line in enumerate(lines[:_LONGEST_TITLE], 1):
        for separator in _SEPARATORS:
            header = _cells(line.lstrip("#% \ufeff"), separator)
            found = {name: _column(header, name) for name in _NAMES}
            for wanted in (("t", "latitude", "longitude"), ("t", "x", "y")):
                if all(found[name] for name in wanted):
                    columns = {name: _checked(header, name, found[name]) for name in wanted}
                    return number, separator, header, columns
    first = next((line for line in lines if line.strip()), "")
    raise InputError(
        "no header names the columns t, latitude and longitude (or t, x and y): "
        + (f"the file starts with {first[:60]!r}" if first else "the file is empty")
    )


def _column(header: list[str], name: str) -> list[int]:
    plain = [_UNIT.sub("", cell.lower()) for cell in header]
    matches = ([i for i, cell in enumerate(plain) if cell == alias] for alias in _NAMES[name])
    return next(filter(None, matches), [])


def _checked(header: list[str], name: str, indices: list[int]) -> int:
    if len(indices) > 1:
        raise InputError(f"the header has {len(indices)} columns for {name}: keep one")
    if _unit(header[indices[0]]) not in {"", *_UNITS[name]}:
        raise InputError(f"the column {header[indices[0]]!r} must be in {min(_UNITS[name])}")
    return indices[0]


def _unit(title: str) -> str:
    unit = _UNIT.search(title.lower())
    return (unit[1] or unit[2] or "").strip() if unit else ""


def _rows(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader(
        (line.lstrip("\ufeff") + "\n" for line in lines[start:]),
        delimiter=separator,
        skipinitialspace=separator != " ",
    )
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells) and not _is_comment(cells):
            yield start + reader.line_num, cells


def _is_comment(cells: list[str]) -> bool:
    if len(cells) > 2 and _FAILED.fullmatch(cells[0]):  # a row, unless only words follow
        return not any(_FAILED.fullmatch(c) or _NUMBER.match(c) for c in cells[1:] if c.strip("#"))
    return cells[0].startswith(("#", "%"))


def _cells(line: str, separator: str) -> list[str]:
    return next((cells for _, cells in _rows([line.replace("\0", "")], 0, separator)), [])


def _number(cell: str, name: str, line: int) -> float:
    text = _SPACERS.sub("", cell.lower().replace("\u2212", "-"))
    if text in _MISSING or _FAILED.fullmatch(text):
        return math.nan
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        unit = _QUANTITIES.get(name, "decimal degrees")
        raise InputError(f"line {line}: {name} is {cell[:40]!r}, but must be a number of {unit}")
    return float(text)


def _check(table: np.ndarray, geodetic: bool) -> None:
    if geodetic and (off := table[(abs(table[:, 1]) > 90.0) | (abs(table[:, 2]) > 360.0)]).size:
        raise InputError(
            f"line {off[0, 3]:.0f}: latitude {off[0, 1]:g}, longitude {off[0, 2]:g} is not on "
            "Earth: give degrees, and check the order of the columns"
        )


def _ambiguous(table: np.ndarray) -> np.ndarray:
    """Return which rows share their time with one of another place."""
    steps = np.diff(table, axis=0)
    clashes = np.flatnonzero((steps[:, 0] == 0.0) & steps[:, 1:3].any(axis=1))
    ambiguous = np.isin(table[:, 0], table[clashes, 0])
    if ambiguous.all() or ambiguous.sum() > max(_MOST_AMBIGUOUS * len(table), 2):
        first, second = sorted(table[clashes[0] : clashes[0] + 2, 3])
        raise InputError(
            f"lines {first:.0f} and {second:.0f} give two places for t = {table[clashes[0], 0]:.6f}"
            ": save t with all its digits, which spreadsheets round away"
        )
    return ambiguous
