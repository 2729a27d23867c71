"""Describe the report's plots as data, which ``page.js`` draws."""

import math
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np

from kalman_ros.common import Array
from kalman_ros.offline.replay import (
    INSIDE_95,
    Player,
    RawScore,
    Reference,
    Score,
    Track,
    column_name,
    unit_of,
)
from kalman_ros.offline.report._log import Log, SensorLog
from kalman_ros.pipeline import axis_names, component_names

Plot: TypeAlias = dict[str, Any]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_BLUE, _GREEN, _RED, _ORANGE, _GREY = "#0072b2", "#009e73", "#d55e00", "#e69f00", "#777777"
_PALE_GREEN = "#8fd6c2"
_COMPONENTS = (_BLUE, _GREEN, _ORANGE, "#cc79a7", "#56b4e9", _GREY)
_MISSED_MESSAGES = 3.0  # in a row, that make a gap
_MOST_STATES = 24  # plotted
_MOST_BANDS = 1000  # of shading in one plot: about one for each pixel


class Plots:
    """The plots of one replay. Times count from the bag's start."""

    def __init__(self, player: Player, log: Log) -> None:
        self._player, self._log, self._track = player, log, log.track
        self._start = player.source.start
        self._frame = player.pipeline.map_frame
        self.episodes = log.story.episodes()

    @property
    def has_position(self) -> bool:
        """Whether the model has an x and a y."""
        return "cov_xy" in self._track.columns

    def track(self, reference: Reference | None) -> Plot:
        """Return the view from above."""
        placed, series = self._placed(), []
        if reference is not None and (self._frame is not None or not reference.geodetic):
            rows = reference.positions[:: 1 + len(reference.times) // len(placed)]
            x, y = self._frame.to_map(*rows.T)[:2] if self._frame and reference.geodetic else rows.T
            series.append(_series("reference", _GREY, x, y, fit=False))
        # Later series are drawn over earlier ones.
        series += [
            _series("fix used", _PALE_GREEN, *self._fixes(True)[1:], "dots", fit=False),
            _series("fix rejected", _RED, *self._fixes(False)[1:], "crosses", fit=False),
            _series("estimate", _BLUE, placed["x"], placed["y"]),
            _series("start", _ORANGE, placed["x"][:1], placed["y"][:1], "rings"),
        ]
        east, north = ("east", "north") if self._frame else ("x", "y")
        return _plot("Track", f"{north} (m)", series, map=True, xLabel=f"{east} (m)")

    def errors(self, score: Score | None, raw: RawScore | None) -> Plot:
        """Return the error, or failing that the distance to the fixes, and its 95 % bound."""
        placed = self._placed()
        a, b, c = placed["std_x"] ** 2, placed["std_y"] ** 2, placed["cov_xy"]
        major_axis = np.sqrt(INSIDE_95 * (0.5 * (a + b) + np.hypot(0.5 * (a - b), c)))
        series = [_series("95 % bound", _BLUE, placed["t"] - self._start, major_axis)]
        if score is not None:
            label, times, distances = "error", score.times, score.distances
        else:
            times, x, y = self._fixes(True)
            east, north = (np.interp(times, placed["t"], placed[name]) for name in "xy")
            label, distances = "distance to the fix", np.hypot(x - east, y - north)
        thin = slice(None, None, 1 + len(times) // (2 * len(placed)))
        series.insert(0, _series(label, _RED, times[thin] - self._start, distances[thin], "dots"))
        if raw is not None:
            x, y = raw.times[thin] - self._start, raw.distances[thin]
            series.insert(0, _series("error with no filter", _GREY, x, y, "dots"))
        return _plot("Horizontal error and uncertainty", "m", series, log=True, bands=self._gaps())

    def states(self) -> list[Plot]:
        """Return the inertial model's main outputs, or each state of another with its bounds."""
        track, times = self._track, self._track["t"] - self._start
        if self._player.is_inertial:
            speeds = [
                _series(name, colour, times, track[name])
                for name, colour in zip(("vx", "vy", "vz"), _COMPONENTS, strict=False)
            ]
            spread = [_series("standard deviation", _BLUE, times, np.degrees(track["std_yaw"]))]
            return [
                _plot("Velocity in the robot's frame", "m/s", speeds),
                _plot("Heading uncertainty", "deg", spread, log=True),
            ]
        plots = []
        for name in map(column_name, self._log.states[:_MOST_STATES]):
            value, bound = track[name], 2.0 * track[f"std_{name}"]
            series = [
                _series("+2 sigma", _GREY, times, value + bound, fit=False),
                _series("-2 sigma", _GREY, times, value - bound, fit=False),
                _series("estimate", _BLUE, times, value),
            ]
            plots.append(_plot(name, "", series))
        return plots

    def sensor(self, name: str) -> list[Plot]:
        """Return a sensor's rate, delay and innovations."""
        log = self._log.sensors[name]
        times, rate, delay = log.timing.columns(3)
        times = times - self._start
        bands = [[start - self._start, start + s - self._start] for s, start in gaps_of(log)]
        settings, inertial = (
            self._player.settings.active_sensors().get(name),
            self._player.is_inertial,
        )
        axes: dict[str, Array] = {}
        for count, history in log.innovations.items() if settings else ():
            stamps, *components = history.columns(1)
            for axis, values in zip(
                axis_names(settings, count, inertial), components, strict=False
            ):
                axes[axis] = np.hstack([axes.get(axis, np.empty((2, 0))), [stamps, values]])
        series = [
            _series(axis, colour, points[0] - self._start, points[1], "dots")
            for (axis, points), colour in zip(axes.items(), cycle(_COMPONENTS))
        ]
        stamps, largest = log.rejections.columns(2)
        series.append(_series("rejected", _RED, stamps - self._start, largest, "crosses"))
        doubted = [
            [episode.start - self._start, episode.end - self._start]
            for episode in self.episodes
            if episode.sensor == name
        ]
        options = {"guides": [-3.0, 3.0], "limit": 10.0, "wide": True, "bands": doubted}
        plots = [
            _plot("Rate", "Hz", [_series("rate", _BLUE, times, rate)], zero=True, bands=bands),
            _plot("Stamp to arrival", "s", [_series("delay", _BLUE, times, delay)], zero=True),
            _plot("Innovations", "sigmas", series, **options),
        ]
        return [plot for plot in plots if plot["series"]]

    def calibration(self) -> list[Plot]:
        """Return each learnt value over time."""
        plots = []
        for name, history in self._log.calibration.items():
            times, *components = history.columns(2)
            labels = component_names(name, len(components))
            series = [
                _series(label, colour, times - self._start, values)
                for label, colour, values in zip(labels, _COMPONENTS, components, strict=False)
            ]
            plots.append(_plot(name.removeprefix("sensors."), unit_of(name), series))
        return [plot for plot in plots if plot["series"]]

    def _placed(self) -> Track:
        """Return the rows in ``map``, or all if none is."""
        since = self._log.map_since
        first = 0 if since is None else int(np.argmax(self._track["t"] >= since))
        return Track(self._track.columns, self._track.rows[first:])

    def _fixes(self, fused: bool) -> tuple[Array, Array, Array]:
        tables = [sensor.fixes[fused].columns(3) for sensor in self._log.sensors.values()]
        times, latitudes, longitudes = np.hstack([np.empty((3, 0)), *tables])
        if self._frame is None or not len(times):
            return times[:0], times[:0], times[:0]
        x, y, _ = self._frame.to_map(latitudes, longitudes)
        return times, np.asarray(x), np.asarray(y)

    def _gaps(self) -> list[list[float]]:
        gaps = self._player.gaps
        if gaps is None:
            return []
        count = math.ceil((self._track["t"].max() - self._start - gaps.first) / gaps.period)
        starts = (gaps.first + index * gaps.period for index in range(min(count, _MOST_BANDS)))
        return [[start, start + gaps.length] for start in starts]


def gaps_of(log: SensorLog) -> list[tuple[float, float]]:
    """Return the length and start of a sensor's longest gaps."""
    rates = log.timing.columns(3)[1]
    if not (rates > 0.0).any():
        return []
    # Counts per second cannot show the period of a slow sensor, but its shortest silence can.
    period = max(1.0 / np.median(rates[rates > 0.0]), min(log.silences, default=(0.0, 0.0))[0])
    return [gap for gap in log.silences if gap[0] > (_MISSED_MESSAGES + 0.5) * period]


def _plot(title: str, unit: str, series: list[Plot], **options: Any) -> Plot:
    drawn = [entry for entry in series if any(value is not None for value in entry["y"])]
    return {"title": title, "yLabel": unit, "series": drawn, **options}


def _series(
    label: str, colour: str, x: Array, y: Array, style: str = "line", fit: bool = True
) -> Plot:
    """Return one set of points. Unless ``fit``, they do not decide the first view."""
    numbers = {"x": _compact(x, ".3f"), "y": _compact(y, ".7g" if style == "line" else ".6g")}
    return {"label": label, "colour": colour, "style": style, "fit": fit, **numbers}


def _compact(values: Array, precision: str) -> list[float | None]:
    return [float(format(v, precision)) if math.isfinite(v) else None for v in values.tolist()]
