"""Estimates as a table of named columns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from kalman_ros.common import Array
from kalman_ros.pipeline import Batch
from kalman_ros.sensors import MapFrame

GEODETIC = ("latitude", "longitude", "altitude")
RATES = ("roll_rate", "pitch_rate", "yaw_rate")
_INERTIAL = ("x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz")


def column_name(state: str) -> str:
    """Return the column of a state. ``t`` is taken."""
    return "state_t" if state == "t" else state


@dataclass(frozen=True)
class Track:
    """One row for each estimate, as in the CSV file. An unknown value is NaN."""

    columns: tuple[str, ...]
    rows: Array
    map_frame: MapFrame | None = None
    """Where on Earth its axes are."""

    @classmethod
    def of(cls, batch: Batch, geodetic: bool = True, frame: MapFrame | None = None) -> "Track":
        """Return the table of a batch of estimates, with or without their place on Earth."""
        names = tuple(column_name(name) for name in batch.names)
        times, states, covariances = batch.times, batch.states, batch.covariances
        deviations = np.sqrt(np.maximum(covariances.diagonal(axis1=1, axis2=2), 0.0))
        values = dict(zip(names, states.T, strict=True))
        spreads = {f"std_{name}": column for name, column in zip(names, deviations.T, strict=True)}
        columns = {"t": times}
        if batch.yaw_known is not None and batch.places is not None:
            if "yaw" in values:
                values["yaw"] = np.where(batch.yaw_known, values["yaw"], math.nan)
            if names == _INERTIAL + RATES:
                columns |= {name: values[name] for name in _INERTIAL}
                spreads = {f"std_{name}": spreads[f"std_{name}"] for name in ("x", "y", "z", "yaw")}
            else:
                columns |= values
            if geodetic:
                columns |= dict(zip(GEODETIC, batch.places.T, strict=True))
            columns |= spreads
        columns |= values | spreads
        if "x" in names and "y" in names:
            columns["cov_xy"] = covariances[:, names.index("x"), names.index("y")]
        return cls(tuple(columns), np.column_stack(list(columns.values())), frame)

    @classmethod
    def joined(cls, tracks: Sequence["Track"]) -> "Track":
        """Return the rows of several tracks, one after the other."""
        rows = np.concatenate([track.rows for track in tracks])
        return cls(tracks[0].columns, rows, tracks[-1].map_frame)

    def __getitem__(self, name: str) -> Array:
        """Return a column."""
        return self.rows[:, self.columns.index(name)]

    def __len__(self) -> int:
        return len(self.rows)


Sink: TypeAlias = Callable[[Batch, Track], None]
"""Takes the next estimates, and the same as a table."""
