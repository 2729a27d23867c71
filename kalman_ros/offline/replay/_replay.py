"""Drive a filter through a recording, as the live node would have been driven."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from kalman_ros.common import InputError
from kalman_ros.fusion import build_pipeline
from kalman_ros.inertial import InertialSettings
from kalman_ros.offline.bags import Message, Recording, Source
from kalman_ros.offline.replay._discovery import discover, follow_types, route
from kalman_ros.offline.replay._joints import joint_topics
from kalman_ros.offline.replay._scoring import Gaps, Reference, Score, score
from kalman_ros.offline.replay._timer import Timer
from kalman_ros.offline.replay._track import Track
from kalman_ros.pipeline import NOTE, WARNING, Batch, Finding, Host, OnSettled, Pipeline
from kalman_ros.sensors import FIX, stamp_of, xyz, xyzw

# Estimates that become rows at once: enough to hide NumPy's overhead, too few to show in memory.
_BATCH = 512


class Transform(NamedTuple):
    """A static transform, in the order of `Pipeline.set_transform`."""

    parent: str
    child: str
    translation: Sequence[float]
    rotation: Sequence[float]

    @classmethod
    def parse(cls, text: str) -> "Transform":
        """Read ``X Y Z QX QY QZ QW PARENT CHILD``."""
        words = text.replace(",", " ").split()
        try:
            numbers = [float(word) for word in words[:7]]
        except ValueError:
            numbers = []
        if len(words) != 9 or len(numbers) != 7 or not all(map(math.isfinite, numbers)):
            raise InputError(
                f'--static-tf {text!r} should be "X Y Z QX QY QZ QW PARENT CHILD", such as '
                '"0 0 0.5 0 0 0 1 base_link imu_link"'
            )
        if not 0.9 < math.hypot(*numbers[3:]) < 1.1:
            raise InputError(f"--static-tf {text!r}: QX QY QZ QW must be a unit quaternion")
        if words[7].lstrip("/") == words[8].lstrip("/"):
            raise InputError(f"--static-tf {text!r}: PARENT and CHILD must differ")
        return cls(words[7], words[8], numbers[:3], numbers[3:])


class Player:
    """One run of a filter over a recording.

    Args:
        source: The recording.
        settings: A filter's settings. If they list no sensors, those are found by type.
        transforms: Static transforms. They win over the recording's for the same child.
        gaps: When to withhold GPS fixes and velocities.
        smooth: Whether to give the smoothed estimate instead of the causal one.
        namespace: Where relative topics are. Unset, wherever the recording has them.
        on_settled: Called with each measurement and its final outcome.
        use: Topics to fuse beside those that are listed or found.
    """

    def __init__(
        self,
        source: Source,
        settings: Any = None,
        *,
        transforms: Iterable[Transform] = (),
        gaps: Gaps | None = None,
        smooth: bool = False,
        namespace: str = "",
        on_settled: OnSettled | None = None,
        use: Iterable[str] = (),
    ) -> None:
        transforms, given = list(transforms), settings or InertialSettings()
        settings, self.unused = discover(source, given, namespace, transforms, use)
        self.settings = settings
        self.is_inertial = isinstance(settings, InertialSettings)
        self.source, self.gaps, self.smooth = source, gaps, smooth
        self.pipeline = build_pipeline(_stateless(settings), on_settled=on_settled, smooth=smooth)
        follow_types(source, self.pipeline, namespace)
        self.topics, self._missing = route(source, self.pipeline.subscriptions, namespace)
        self._routes: dict[str, list[str]] = {}
        for name, topic in self.topics.items():
            self._routes.setdefault(topic, []).append(name)
        if not self.is_inertial and settings.input_drift() is not None:  # it needs no commands
            self._missing = [
                f._replace(level=NOTE) if f.sensor == "input" else f for f in self._missing
            ]
        self.withheld = satellite_sensors(settings) & self.topics.keys() if gaps else set()
        if gaps and not self.withheld:
            raise InputError("--drop-gnss has nothing to withhold: no GPS topic is in use")
        self.findings: list[Finding] = []
        """All that was found wrong, once the estimates have run out."""
        self.reviewers: list[Callable[[float, list[Finding]], object]] = []
        """Called each second of the recording, with its time and the current findings."""
        self.transforms = list(transforms)
        """Those that were given, then the latest of the recording's for each other frame."""
        self.given_frames = {transform.child.lstrip("/") for transform in self.transforms}
        for transform in self.transforms:
            self.pipeline.set_transform(*transform)
        self.static_topics = {topic for topic in source.topics if topic.endswith("/tf_static")}
        if namespace:
            self.static_topics &= {"/tf_static", f"/{namespace.strip('/')}/tf_static"}
        self._joint_topics = joint_topics(
            source, settings, set(self.topics.values()), self.static_topics, self.given_frames
        )

    @property
    def message_count(self) -> int:
        """How many messages will be read."""
        topics = {*self.topics.values(), *self.static_topics, *self._joint_topics}
        return sum(self.source.topics[topic].messages for topic in topics)

    def messages(self) -> Iterator[Message]:
        """Yield the messages that the filter reads, still serialised where it takes them so."""
        slow = {t for name, t in self.topics.items() if not self.pipeline.reads_cdr(name)}
        topics = set(self.topics.values())
        return self.source.messages(topics | self.static_topics | self._joint_topics, topics - slow)

    def run(self) -> None:
        """Play it all, for the sake of ``on_settled``, the reviewers and the pipeline."""
        deque(self._drafts(), maxlen=0)

    def batches(self) -> Iterator[tuple[Batch, Track]]:
        """Yield an estimate for each tick, a few hundred at a time, and the same as a table.

        A causal one uses only what had arrived by then.

        Raises:
            InputError: If there is none.
        """
        # Rows come from the filter's raw output: an `Estimate` for each takes a sixth longer.
        batch_of: Callable[[Sequence[Any]], Batch] = Host(self.pipeline).batch
        items, empty = self._drafts(), True
        if self.smooth:
            items = self.pipeline.smoothed([draft.time for draft in items])
            batch_of = Batch.of
        geodetic = self.is_inertial or any(s.type == FIX for s in self.pipeline.subscriptions)
        while some := list(islice(items, _BATCH)):
            batch, empty = batch_of(some), False
            yield batch, Track.of(batch, geodetic, self.pipeline.map_frame)
        if empty:
            cause = self.findings[0].text if self.findings else "the bag is too short"
            raise InputError(f"the filter gave no estimate: {cause}")

    def _drafts(self) -> Iterator[Any]:
        """Deliver the messages, and yield the draft of an estimate at each tick between them."""
        timer = Timer(self.pipeline, self.source.start, self._review)
        receive, receive_cdr = self.pipeline.receive, self.pipeline.receive_cdr
        last = start = self.source.start
        tf_topics = self.static_topics | self._joint_topics
        for arrival, topic, _, content in self.messages():
            if not last <= arrival <= timer.due:
                yield from timer.advance(last, arrival)
            last = arrival
            for name in self._routes.get(topic, ()):
                if not (name in self.withheld and self.gaps and self.gaps.cover(arrival - start)):
                    (receive_cdr if type(content) is bytes else receive)(name, content, arrival)
            if topic in tf_topics:
                self.take_transforms(content, static=topic in self.static_topics)
        yield from timer.advance(last, math.nextafter(max(last, self.source.end), math.inf))
        self._finish()

    def _review(self, now: float) -> None:
        findings = self.pipeline.findings(now)
        for listener in self.reviewers:
            listener(now, findings)

    def take_transforms(self, message: Any, static: bool) -> None:
        """Take a message from ``/tf_static`` or ``/tf``."""
        for entry in getattr(message, "transforms", ()):
            child, pose = entry.child_frame_id, entry.transform
            new = Transform(
                entry.header.frame_id, child, xyz(pose.translation), xyzw(pose.rotation)
            )
            if not static:
                self.pipeline.move_joint(stamp_of(entry), *new)
            elif child.lstrip("/") not in self.given_frames:
                self.transforms = [*(old for old in self.transforms if old.child != child), new]
                self.pipeline.set_transform(*new)

    def _finish(self) -> None:
        # A silent topic needs no second finding if it is missing or was withheld.
        explained = {(name, "silent") for name in self.withheld}
        explained |= {(finding.sensor, finding.code) for finding in self._missing}
        raised = [f for f in self.pipeline.finish() if (f.sensor, f.code) not in explained]
        for name, status in self.pipeline.statuses.items():
            told = name in self.settings.commands or any(f.sensor == name for f in raised)
            if status.received and not status.fused and not told:
                reason = max(status.skipped, key=status.skipped.__getitem__, default="unknown")
                text = f"no message on {status.topic} was fused ({reason}): check that sensor"
                raised.append(Finding(WARNING, name, "never_fused", text))
        findings = [*self.source.findings, *self._missing, *raised]
        self.findings = sorted(findings, key=lambda finding: -finding.level)


class Result(NamedTuple):
    """A finished replay."""

    track: Track
    findings: list[Finding]
    pipeline: Pipeline
    """For its statuses, calibration and map frame."""
    score: Score | None


def replay(
    source: Source | Iterable[Message],
    settings: Any = None,
    *,
    reference: Reference | None = None,
    **options: Any,
) -> Result:
    """Run a whole recording in memory, as the command does. ``options`` are those of `Player`."""
    if isinstance(source, Iterable):
        source = Recording(source)
    player = Player(source, settings, **options)
    track = Track.joined([piece for _, piece in player.batches()])
    scored = None if reference is None else score(track, reference, player.gaps, source.start)
    return Result(track, player.findings, player.pipeline, scored)


def satellite_sensors(settings: Any) -> set[str]:
    """Return the names of the GPS fixes and velocities."""
    return {
        name
        for name, sensor in settings.active_sensors().items()
        if sensor.type == FIX or sensor.axes == "enu" or sensor.topic.endswith("gps/vel")
    }


def _stateless(settings: Any) -> Any:
    """Return settings with which a replay neither reads nor changes the robot's saved state."""
    return replace(settings, state_file=None) if getattr(settings, "state_file", None) else settings
