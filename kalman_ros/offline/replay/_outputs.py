"""Write estimates to a file, in the format that its extension names."""

import csv
import io
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from kalman_ros.common import Array, InputError, atomic_write, writing
from kalman_ros.offline.replay._track import GEODETIC, Sink, Track
from kalman_ros.pipeline import Batch

# A nanodegree is 0.1 mm. A state of unknown scale keeps its significant digits instead.
_DECIMALS = {"t": 6, "latitude": 9, "longitude": 9}
_DIGITS = 10  # significant ones
_POWERS = np.array([float(10**n) for n in range(23)])  # all that a double holds exactly
_FORMULA = re.compile(r"[=+\-@\t\r]")


@contextmanager
def open_output(path: str | os.PathLike[str], settings: Any) -> Iterator[Sink]:
    """Return a context in which to write ``path``, whole or not at all."""
    with _open(path, settings) as sink:
        yield writing(path)(sink)


def _open(path: str | os.PathLike[str], settings: Any) -> AbstractContextManager[Sink]:
    suffix = Path(path).suffix.lower()
    if suffix == ".mcap":
        from kalman_ros.offline.replay._bag_output import open_bag_output

        return open_bag_output(path, settings)
    if suffix not in _OPENERS:
        raise InputError(
            f"cannot tell the format of {path}: end it in .csv, .tum, .geojson or .mcap"
        )
    return _OPENERS[suffix](path)


def _lines(rows: Array, formats: Sequence[str], separator: str, end: str = "\n") -> str:
    return (separator.join(formats) + end) * len(rows) % tuple(rows.ravel().tolist())


@contextmanager
def _open_csv(path: str | os.PathLike[str]) -> Iterator[Sink]:
    import orjson

    with atomic_write(path) as temporary, temporary.open("wb") as file:

        def write(_: Batch, track: Track) -> None:
            if not file.tell():
                file.write(_header(track.columns).encode())
            rows = _rounded(track)
            # A JSON table is nearly CSV, and orjson writes numbers ten times as fast as Python.
            table = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)
            file.write(table[2:-2].replace(b"],[", b"\n").replace(b"null", b"") + b"\n")
            file.flush()  # a full disk must show before another output takes its place

        yield write


def _rounded(track: Track) -> Array:
    """Return the rows without digits that mean nothing."""
    with np.errstate(all="ignore"):
        decimals = _DIGITS - 1 - np.floor(np.log10(abs(track.rows)))
        for name in _DECIMALS.keys() & track.columns:
            decimals[:, track.columns.index(name)] = _DECIMALS[name]
        scale = _POWERS[np.nan_to_num(decimals).clip(0, len(_POWERS) - 1).astype(int)]
        rounded = np.round(track.rows * scale) / scale
    return np.where(decimals < len(_POWERS), rounded, track.rows)


def _header(names: Sequence[str]) -> str:
    """Return the header line, in which no spreadsheet takes a state's name for a formula."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(
        "'" + name if _FORMULA.match(name) else name for name in names
    )
    return line.getvalue()


@contextmanager
def _open_tum(path: str | os.PathLike[str]) -> Iterator[Sink]:
    with atomic_write(path) as temporary, temporary.open("w", encoding="ascii") as file:

        def write(batch: Batch, _: Track) -> None:
            rows = []
            for estimate in batch.estimates():
                if estimate.motion is None:
                    raise InputError(f"cannot write {path}: the model has no pose; use .csv")
                position, orientation = estimate.motion.pose
                rows.append((estimate.time, *position, *orientation))
            file.write(_lines(np.array(rows), ["%.6f"] * 4 + ["%.9f"] * 4, " "))
            file.flush()

        yield write


@contextmanager
def _open_geojson(path: str | os.PathLike[str]) -> Iterator[Sink]:
    with atomic_write(path) as temporary, temporary.open("w", encoding="ascii") as file:
        file.write('{"type": "FeatureCollection", "features": [{"type": "Feature",\n')
        file.write('"geometry": {"type": "LineString", "coordinates": [\n')
        properties: dict[str, Any] = {"points": 0}

        def write(_: Batch, track: Track) -> None:
            if GEODETIC[0] not in track.columns:
                return
            rows = np.column_stack([track[n] for n in ("t", "longitude", "latitude", "altitude")])
            rows = rows[np.isfinite(rows[:, 1])]
            if not len(rows):
                return
            text = _lines(rows[:, 1:], ["[%.9f", "%.9f", "%.3f]"], ", ", ",\n")
            file.write(",\n" * bool(properties["points"]) + text.replace(", nan", "")[:-2])
            file.flush()
            properties.setdefault("start", rows[0, 0])
            properties.update(end=rows[-1, 0], points=properties["points"] + len(rows))

        yield write
        if properties["points"] < 2:
            raise InputError(f"cannot write {path}: with no GPS fix the track is not on Earth")
        file.write(f'\n]}},\n"properties": {json.dumps(properties)}}}]}}\n')


_OPENERS = {
    "": _open_csv,
    ".csv": _open_csv,
    ".tum": _open_tum,
    ".txt": _open_tum,
    ".geojson": _open_geojson,
    ".json": _open_geojson,
}
