"""What a report remembers of a replay, in bounded memory."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from kalman_ros.common import Array
from kalman_ros.estimation import Measurement, Outcome
from kalman_ros.offline.replay import Player, Sink, Track
from kalman_ros.offline.report._story import Story
from kalman_ros.pipeline import Batch, Finding
from kalman_ros.sensors import FixReading

_MOST_POINTS = 12_000  # in one series: several to a pixel, and a page of a few megabytes
_MOST_GAPS = 200  # the longest that are kept of each sensor
_MOST_COMPONENTS = 6  # of an innovation; more cannot be told apart in one plot


class Series:
    """Rows of numbers. When there are too many, every other one is dropped."""

    def __init__(self) -> None:
        self._rows: list[Sequence[float]] = []
        self._offered = 0
        self._stride = 1

    def add(self, row: Sequence[float]) -> None:
        """Offer a row."""
        if self._offered % self._stride == 0:
            self._rows.append(row)
            if len(self._rows) > _MOST_POINTS:
                self._rows, self._stride = self._rows[::2], 2 * self._stride
        self._offered += 1

    def columns(self, least: int) -> Array:
        """Return at least this many columns. Short rows are filled with NaN."""
        table = np.full((len(self._rows), max([least, *map(len, self._rows)])), math.nan)
        for target, row in zip(table, self._rows, strict=True):
            target[: len(row)] = row
        return table.T


@dataclass
class SensorLog:
    """One sensor's history. Each series' rows start with the time."""

    frame: str = ""
    timing: Series = field(default_factory=Series)
    """Messages per second, and seconds from stamp to arrival."""
    innovations: dict[int, Series] = field(default_factory=lambda: defaultdict(Series))
    """Each component of fused measurements in standard deviations, by how many they have."""
    rejections: Series = field(default_factory=Series)
    """The largest component, of the others."""
    fixes: dict[bool, Series] = field(default_factory=lambda: {True: Series(), False: Series()})
    """Latitude and longitude, by whether they were fused."""
    silences: list[tuple[float, float]] = field(default_factory=list)
    """A heap of the longest times between measurements, each with its start."""
    last_stamp: float = math.inf
    counted: tuple[float, int] = (math.inf, 0)


class Log:
    """Listens to a `Player`. Give `add_measurement` to it as ``on_settled``."""

    def __init__(self) -> None:
        self.sensors: dict[str, SensorLog] = defaultdict(SensorLog)
        self.calibration: dict[str, Series] = defaultdict(Series)
        self.first_seen: dict[tuple[str, str], float] = {}
        """When each finding was first raised, by sensor and code."""
        self.story = Story()
        self._commands: set[str] = set()
        self._columns: tuple[str, ...] = ()
        self._rows = Series()
        self.states: tuple[str, ...] = ()
        self.map_since: float | None = None
        """The time of the first estimate in ``map``."""

    @property
    def track(self) -> Track:
        """The estimates, thinned."""
        return Track(self._columns, self._rows.columns(0).T)

    def follow(self, player: Player) -> Sink:
        """Start listening, and return what takes the estimates."""
        self._commands = player.topics.keys() - player.settings.active_sensors().keys()
        self._commands.update(player.settings.commands)
        player.reviewers.append(lambda now, findings: self._review(player, now, findings))
        return self._add_estimates

    def add_measurement(self, measurement: Measurement, outcome: Outcome) -> None:
        """Take a measurement's final outcome."""
        stamp, name, value = measurement
        if name not in self._commands:
            self.story.add_outcome(stamp, name, outcome)
        sensor = self.sensors[name]
        sensor.frame = getattr(value, "frame", sensor.frame)
        if stamp > sensor.last_stamp:
            push = heapq.heappush if len(sensor.silences) < _MOST_GAPS else heapq.heappushpop
            push(sensor.silences, (stamp - sensor.last_stamp, sensor.last_stamp))
        sensor.last_stamp = stamp
        if isinstance(value, FixReading):
            sensor.fixes[outcome.fused].add((stamp, value.latitude, value.longitude))
        pairs = zip(outcome.innovation[:_MOST_COMPONENTS], outcome.variance, strict=False)
        sigmas = [e / math.sqrt(v) if v > 0.0 else math.nan for e, v in pairs]
        if known := [sigma for sigma in sigmas if math.isfinite(sigma)]:
            if outcome.fused:
                sensor.innovations[len(outcome.innovation)].add((stamp, *sigmas))
            else:
                sensor.rejections.add((stamp, max(known, key=abs)))

    def _add_estimates(self, batch: Batch, track: Track) -> None:
        self._columns, self.states = track.columns, batch.names
        for row in track.rows.tolist():
            self._rows.add(row)
        if self.map_since is None:
            times = (e.time for e in batch.estimates() if e.motion and e.motion.in_map)
            self.map_since = next(times, None)

    def _review(self, player: Player, now: float, findings: list[Finding]) -> None:
        self.story.add_findings(now, findings)
        for finding in findings:
            self.first_seen.setdefault((finding.sensor, finding.code), now)
        for name, status in player.pipeline.statuses.items():
            sensor = self.sensors[name]
            then, received = sensor.counted
            if now > then:
                count = status.received - received
                delay = round(status.delay, 4) + 0.0 if count else math.nan
                sensor.timing.add((now, count / (now - then), delay))
            sensor.counted = (now, status.received)
        for name, (value, _) in player.pipeline.calibration().items():
            self.calibration[name].add((now, *np.atleast_1d(value).tolist()))
