"""Withhold GPS in a pattern of gaps, and score a track against a reference."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.offline.replay._track import Track
from kalman_ros.sensors import MapFrame

# The squared Mahalanobis distance that 95 % of two-dimensional Gaussian errors stay within.
INSIDE_95 = -2.0 * math.log(0.05)
_SIGMAS_95 = 1.959964  # the same for one dimension, and not squared
# Seconds. Times near 1e9 s are rounded to less, which must not move a message across an edge.
_ROUNDING = 1e-6
# Seconds between rows, beyond which the track is not interpolated: the slowest output rate's.
_LONGEST_STEP = 10.5


class Gaps(NamedTuple):
    """No GPS for ``length`` seconds in every ``period``, from ``first`` after the start."""

    first: float
    length: float
    period: float

    @classmethod
    def parse(cls, text: str) -> "Gaps":
        """Read ``FIRST:LENGTH:PERIOD``."""
        try:
            first, length, period = map(float, text.split(":"))
        except ValueError:
            first = length = period = math.nan
        if not (0.0 <= first < math.inf and 0.0 < length <= period < math.inf):
            raise InputError(
                f"--drop-gnss {text!r} should be FIRST:LENGTH:PERIOD in seconds, such as "
                "100:15:60, with LENGTH above 0 and at most PERIOD"
            )
        return cls(first, length, period)

    def cover(self, elapsed: Any) -> Any:
        """Return whether these seconds from the start, one or an array, lie in a gap."""
        since = elapsed - self.first + _ROUNDING
        return (since >= 0.0) & (since % self.period < self.length)


class Reference(NamedTuple):
    """Where the robot really was, in order of time."""

    times: Array
    positions: Array
    """Rows of latitude and longitude in degrees, or of x and y in metres."""
    geodetic: bool = True
    incomplete: int = 0
    """How many rows of its file lacked a value, and were left out."""
    yaws: Array | None = None
    """Radians, counter-clockwise from the local east, or from x. NaN where unknown."""
    yaw_problem: str = ""
    """Why the file's yaw column could not be read."""
    ambiguous: int = 0
    """How many rows were left out because another gave another place for the same time."""


@dataclass(frozen=True)
class Score:
    """The horizontal error at each scored row of a reference."""

    times: Array
    errors: Array
    """Rows of the estimate's error to the east and to the north, in metres."""
    covariances: Array
    """Rows of the reported variance to the east and to the north, and their covariance."""
    unscored: int
    """Rows that should count, but at which there was no estimate."""
    yaws: Array = field(default_factory=lambda: np.empty((0, 2)))
    """Rows of the yaw's error and reported deviation, where both sides know the yaw."""

    @property
    def yaw_rms(self) -> float:
        """The root mean square of the yaw's errors, in radians. NaN if there are none."""
        return float(np.sqrt(np.mean(self.yaws[:, 0] ** 2))) if len(self.yaws) else math.nan

    @property
    def yaw_inside_95(self) -> float:
        """The share of the yaw's errors inside the reported 95 % bound. NaN if there are none."""
        errors, deviations = self.yaws.T
        return float(np.mean(abs(errors) <= _SIGMAS_95 * deviations)) if len(errors) else math.nan

    @property
    def distances(self) -> Array:
        """The size of each error."""
        return np.hypot(self.errors[:, 0], self.errors[:, 1])

    @property
    def rms(self) -> float:
        """The root mean square of the errors."""
        return float(np.sqrt(np.mean(self.distances**2)))

    @property
    def reported_rms(self) -> float:
        """What `rms` should be, by the filter's own covariance."""
        return float(np.sqrt(np.mean(self.covariances[:, 0] + self.covariances[:, 1])))

    @property
    def inside_95(self) -> float:
        """The share of errors inside the reported 95 % ellipse."""
        (east, north), (a, b, c) = self.errors.T, self.covariances.T
        weighted = b * east**2 - 2.0 * c * east * north + a * north**2
        return float(np.mean(weighted <= INSIDE_95 * (a * b - c * c)))


class Scorer:
    """Interpolates a track, given piece by piece, to the rows of a reference.

    With ``gaps``, counted from ``start``, only the rows inside them are scored.
    """

    def __init__(self, reference: Reference, gaps: Gaps | None = None, start: float = 0.0) -> None:
        counted = gaps.cover(reference.times - start) if gaps else slice(None)
        self._reference = reference
        self._times, self._positions = reference.times[counted], reference.positions[counted]
        unknown = np.full(len(reference.times), math.nan)
        self._yaws = (unknown if reference.yaws is None else reference.yaws)[counted]
        self._results = np.full((len(self._times), 7), math.nan)
        self._last = np.empty((0, 8))
        self._span = (math.inf, -math.inf)
        self._placed = False

    def add(self, track: Track) -> None:
        """Score the reference rows that this piece reaches."""
        place = ("latitude", "longitude") if self._reference.geodetic else ("x", "y")
        names = ("t", *place, "std_x", "std_y", "cov_xy")
        if missing := [name for name in names if name not in track.columns]:
            raise InputError(f"cannot score against the reference: the model has no {missing[0]}")
        unknown = np.full(len(track), math.nan)
        columns = [track[n] if n in track.columns else unknown for n in (*names, "yaw", "std_yaw")]
        rows = np.concatenate([self._last, np.column_stack(columns)])
        self._last = rows[-1:]
        self._span = (min(self._span[0], rows[:, 0].min()), max(self._span[1], rows[:, 0].max()))
        self._placed = self._placed or bool(np.isfinite(rows[:, 1]).any())
        steps = np.diff(rows[:, 0])
        for stretch in np.split(rows, np.flatnonzero((steps <= 0) | (steps > _LONGEST_STEP)) + 1):
            self._add_stretch(stretch[np.isfinite(stretch[:, 1])], track.map_frame)

    def result(self) -> Score:
        """Return the score.

        Raises:
            InputError: If not one row could be scored.
        """
        scored = np.isfinite(self._results[:, 0])
        if not scored.any():
            raise InputError(f"no row of the reference can be scored: {self._why_none()}")
        results = self._results[scored]
        yaws, unscored = results[np.isfinite(results[:, 5]), 5:], int((~scored).sum())
        return Score(self._times[scored], results[:, :2], results[:, 2:5], unscored, yaws)

    def _add_stretch(self, rows: Array, frame: MapFrame | None) -> None:
        if not len(rows):
            return
        times, first, second, std_x, std_y, covariance, yaw, std_yaw = rows.T
        reached = slice(*np.searchsorted(self._times, times[[0, -1]] + (-_ROUNDING, _ROUNDING)))
        if self._reference.geodetic:
            second = np.degrees(np.unwrap(np.radians(second)))
        known = np.isfinite(yaw)
        yaw[known] = np.unwrap(yaw[known])
        columns = (first, second, std_x**2, std_y**2, covariance, yaw, std_yaw)
        results = np.column_stack([np.interp(self._times[reached], times, c) for c in columns])
        truth = self._positions[reached]
        if self._reference.geodetic and frame is not None:
            _to_local_axes(results, np.array([frame.convergence(*place) for place in truth]))
        results[:, 5] = np.angle(np.exp(1j * (results[:, 5] - self._yaws[reached])))
        if self._reference.geodetic:
            results[:, :2] = east_north(results[:, :2], truth)
        else:
            results[:, :2] -= truth
        self._results[reached] = results

    def _why_none(self) -> str:
        times = self._reference.times
        if not self._placed:
            return "without a GPS fix the estimate has no latitude; give a reference with x and y"
        if (
            times[-1] >= self._span[0]
            and times[0] <= self._span[1]
            and len(times) > len(self._times)
        ):
            return "none lies inside the gaps; change --drop-gnss"
        return (
            f"its t runs from {times[0]:.3f} to {times[-1]:.3f}, but the estimate's from "
            f"{self._span[0]:.3f} to {self._span[1]:.3f}; give t in seconds on the bag's clock"
        )


def _to_local_axes(results: Array, east: Array) -> None:
    """Turn the covariance and the yaw from ``map`` to where true east has these yaws."""
    mean, half = (results[:, 2] + results[:, 3]) / 2.0, (results[:, 2] - results[:, 3]) / 2.0
    turned = (half + 1j * results[:, 4]) * np.exp(-2j * east)
    results[:, 2:5] = np.column_stack([mean + turned.real, mean - turned.real, turned.imag])
    results[:, 5] -= east


def east_north(places: Array, origins: Array) -> Array:
    """Return the metres from each row of latitude and longitude in ``origins`` to one nearby."""
    from pyproj import Geod

    ends: Any = np.broadcast_arrays(*origins.T[::-1], *places.T[::-1])
    bearing, _, distance = Geod(ellps="WGS84").inv(*ends)
    return distance[:, None] * np.sin(np.radians(np.column_stack([bearing, 90.0 - bearing])))


def score(
    track: Track, reference: Reference, gaps: Gaps | None = None, start: float = 0.0
) -> Score:
    """Return the score of a whole track."""
    scorer = Scorer(reference, gaps, start)
    scorer.add(track)
    return scorer.result()
