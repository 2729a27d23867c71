"""Read a rosbag2 or a ROS 1 bag as a stream, whole or damaged."""

import os
import shutil
import weakref
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import pairwise
from operator import itemgetter
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

from kalman_ros.common import InputError
from kalman_ros.offline.bags._container import (
    EVERY_CHANNEL,
    Channel,
    Load,
    Storage,
    decompress,
)
from kalman_ros.offline.bags._decoding import decoder
from kalman_ros.offline.bags._locate import ZSTD_MAGIC, Listing, list_files, open_storage
from kalman_ros.offline.bags._recording import Message, Topic
from kalman_ros.offline.bags._timeline import Timeline
from kalman_ros.pipeline import NOTE, WARNING, Finding

# Seconds. A shorter stretch before a jump of the clock holds only latched messages.
_SHORTEST_SPAN = 1.0
_NO_LOSS = "No message is lost from the files that are there"


class _IndexEntry(NamedTuple):
    """What is remembered of a block."""

    earliest: int
    first: int
    """The number of its first message in the whole bag."""
    counts: Counter[int]
    storage: Storage
    load: Load


class Bag:
    """A bag on disk: a rosbag2 folder, an ``.mcap`` or ``.db3`` file, or a ROS 1 ``.bag``.

    Messages come in order of time. Where the recorder's clock jumped back, the
    stretches before and after follow each other, as a node would have seen them.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.findings: list[Finding] = []
        """What is wrong with the recording itself. Reading it may add more."""
        self.topics: dict[str, Topic] = {}
        self._parts: list[_IndexEntry] = []
        self._count = 0
        timeline = Timeline()
        try:
            listing = list_files(self.path)
            damage = [self._index(file, timeline) for file in listing.files]
        except OSError as error:
            raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from error
        self.files = listing.files
        problems = [f"{f.name} {text}" for f, text in zip(self.files, damage, strict=True) if text]
        if not self.topics:
            cause = "; ".join(problems) or "it is empty"
            raise InputError(f"no message can be read from {path}: {cause}")
        spans = timeline.finish()
        lasting = [span for span in spans if span[1] - span[0] >= _SHORTEST_SPAN] or spans
        self.start, self.end = lasting[0][0], lasting[-1][1]
        self.duration = sum(last - first for first, last in spans)
        self._restarts = [number for number, _ in timeline.jumps]
        if timeline.jumps:
            self.end = self.start  # where the last stretch ends, only its messages tell
        self._report_damage(listing, problems)
        self._report_jumps(timeline.jumps, spans)

    def messages(
        self, topics: Collection[str] | None = None, raw: Collection[str] = ()
    ) -> Iterator[Message]:
        """Yield the messages of these topics, or of all. Those in ``raw`` may stay CDR bytes."""
        topics = self.topics if topics is None else topics
        unreadable = [0]
        for first, last in pairwise([0, *self._restarts, self._count]):
            for batch in self._in_time_order(first, last, topics, unreadable):
                for time, channel, data in batch:
                    if data[:1] == b"\x28" and data.startswith(ZSTD_MAGIC):  # compressed singly
                        data = decompress(data, "zstd")
                    topic = channel.topic
                    if topic in raw and channel.encoding == "cdr":
                        yield time / 1e9, topic, channel.type, data
                    elif (message := decoder(channel)(data)) is not None:
                        yield time / 1e9, topic, channel.type, message
                    else:
                        unreadable[0] += 1
        if unreadable[0]:
            text = f"{unreadable[0]:,} messages in the bag are damaged, and were left out."
            self.findings = [
                finding._replace(text=finding.text.removesuffix(f" {_NO_LOSS}."))
                for finding in self.findings
                if finding.code != "unreadable"
            ]
            self.findings.append(Finding(WARNING, "", "unreadable", text))

    def _in_time_order(
        self, first: int, last: int, topics: Collection[str], unreadable: list[int]
    ) -> Iterator[list[tuple[int, Channel, bytes]]]:
        """Yield the messages numbered ``first`` to ``last``, holding only blocks that overlap."""
        parts = [p for p in self._parts if p.first < last and p.first + p.counts.total() > first]
        if first or last < self._count:
            # A block that straddles a jump also holds times from the other side of it.
            parts = [self._cut(part, first, last) for part in parts]
        pending: list[tuple[int, Channel, bytes]] = []
        for part in sorted(parts, key=itemgetter(0, 1)):
            wanted = {
                number: channel
                for number, channel in part.storage.channels.items()
                if number in part.counts and channel.topic in topics and self._is_main(channel)
            }
            if not wanted:
                continue
            ready = bisect_left(pending, part.earliest, key=itemgetter(0))
            yield pending[:ready]
            del pending[:ready]
            try:
                records = part.load(wanted)
            except OSError as error:
                raise InputError(f"cannot read {self.path}: {error.strerror}") from error
            unreadable[0] += max(sum(part.counts[number] for number in wanted) - len(records), 0)
            pending += [(time, wanted[number], data) for time, number, data in records]
            pending.sort(key=itemgetter(0))
        yield pending

    @staticmethod
    def _cut(part: _IndexEntry, first: int, last: int) -> _IndexEntry:
        if first <= part.first and part.first + part.counts.total() <= last:
            return part
        records = part.load(EVERY_CHANNEL)[max(first - part.first, 0) : last - part.first]
        return part._replace(
            earliest=min((record[0] for record in records), default=0),
            counts=Counter(record[1] for record in records),
            load=lambda wanted: [record for record in records if record[1] in wanted],
        )

    def _is_main(self, channel: Channel) -> bool:
        return channel.topic in self.topics and channel.type == self.topics[channel.topic].type

    def _index(self, file: Path, timeline: Timeline) -> str:
        """Walk one file. Return what is wrong with it."""
        storage = open_storage(file, self._scratch_folder)
        if storage is None:
            return "is not an MCAP, sqlite3 or ROS 1 bag" if file.stat().st_size else "is empty"
        counts: Counter[int] = Counter()
        for times, channels, load in storage.blocks():
            if len(times):
                timeline.add(times, channels)
                part = _IndexEntry(
                    int(times.min()), self._count, Counter(channels.tolist()), storage, load
                )
                self._parts.append(part)
                self._count += len(times)
                counts += part.counts
        for number, count in counts.most_common():  # of several types, a topic keeps its main one
            if channel := storage.channels.get(number):
                known = self.topics.get(channel.topic, Topic(channel.type, 0))
                if known.type == channel.type:
                    self.topics[channel.topic] = Topic(channel.type, known.messages + count)
        return storage.damage

    def _scratch_folder(self) -> Path:
        folder = mkdtemp(prefix="kalman_ros-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _report_damage(self, listing: Listing, problems: list[str]) -> None:
        if listing.problem:
            problems.insert(0, f"its folder {listing.problem}")
        read = sum(topic.messages for topic in self.topics.values())
        lost = 0 if listing.messages is None else max(listing.messages - self._count, 0)
        if not problems and not lost:
            return
        level, loss = WARNING, "Whatever was recorded after them is lost"
        if lost:
            seconds = max(listing.duration - self.duration, 0.0)
            loss = f"{lost:,} of {listing.messages:,} messages and {seconds:.1f} s are lost"
        elif listing.messages is not None or (listing.problem and len(problems) == 1):
            level, loss = NOTE, _NO_LOSS
        cause = "; ".join(problems) or "it holds less than metadata.yaml lists"
        text = f"The bag is incomplete: {cause}. Read {read:,} messages over {self.duration:.1f} s."
        self.findings.append(Finding(level, "", "incomplete", f"{text} {loss}."))

    def _report_jumps(
        self, jumps: list[tuple[int, float]], spans: list[tuple[float, float]]
    ) -> None:
        if jumps:
            text = (
                f"The bag's clock jumps back {len(jumps)} time(s), first by {jumps[0][1]:.1f} s. "
                "The stretches are replayed one after the other, so `t` steps back there."
            )
            self.findings.append(Finding(WARNING, "", "bag_clock", text))
        elif len(spans) > 1:
            text = (
                f"The bag's clock jumps forward by {spans[1][0] - spans[0][1]:.0f} s, and no rows "
                "are written for that time. Set the robot's clock before recording."
            )
            self.findings.append(Finding(WARNING, "", "bag_clock", text))
