"""From messages to estimates: what the live nodes, replay and the tests all drive."""

import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from kalman_ros.common import Array, InputError
from kalman_ros.estimation import Estimator, Filter, Measurement, Outcome
from kalman_ros.parameters import FilterSettings, SensorSettings
from kalman_ros.pipeline._batch import Batch
from kalman_ros.pipeline._health import UNREADABLE, UNUSABLE, Health
from kalman_ros.pipeline._intake import DUPLICATE, FLOOD, TOO_LATE, Intake
from kalman_ros.pipeline._joints import Joints
from kalman_ros.pipeline._results import (
    ERROR,
    WARNING,
    Estimate,
    Finding,
    Pose,
    SensorStatus,
    Subscription,
)
from kalman_ros.pipeline._support import Support
from kalman_ros.pipeline._timeline import Timeline
from kalman_ros.sensors import COMMANDS, HEADINGS, KINDS, Link, MapFrame, StaticFrames, stand_ins

OnSettled = Callable[[Measurement, Outcome], None]

_JUMP_BACK = 1.0  # s: the host's times may be out of order by less
_MAX_TICK = 2.0  # s: the slowest clock that stamps may run ahead of
_SPACE = 100e3  # m of altitude
_MALFORMED = (AttributeError, IndexError, OverflowError, TypeError, ValueError, struct.error)


class Pipeline(ABC):
    """Checks messages, fuses them in time order, and says what is wrong with them.

    Make one with `build_pipeline`. Times are seconds on the host's clock.
    """

    _KINDS = KINDS
    _FOLLOWS_STAMPS = False
    """Whether the filter may run on a `Timeline` that is not the host's clock."""
    _entries: tuple[Callable[..., Any], ...] = ()
    """Compiled code that switches itself in midway, unless a host loads it first."""

    def __init__(
        self,
        settings: FilterSettings,
        sensors: Mapping[str, SensorSettings],
        on_settled: OnSettled | None = None,
    ) -> None:
        """Start the filter. A subclass calls this last, since it calls `_new_filter`."""
        self.settings = settings
        self.subscriptions = tuple(Subscription(n, s.topic, s.type) for n, s in sensors.items())
        self.statuses = {name: SensorStatus(s.topic) for name, s in sensors.items()}
        self.map_frame: MapFrame | None = MapFrame(*settings.datum) if settings.datum else None
        self.resets = 0
        """Counts restarts, poses that were set, and changes of the datum. Coordinates that
        were noted under another count may mean another place."""
        self._published_datum: tuple[float, ...] | None = None
        # Whoever asks for dead reckoning wants no sensor fused, so any message supports it.
        self._open_loop = getattr(settings, "estimator", None) == "dead_reckoning"
        self._frames = StaticFrames()
        self._roles = dict.fromkeys(settings.commands, COMMANDS)
        self._roles |= dict.fromkeys(settings.headings, HEADINGS)
        self._kinds = {
            name: kind
            for name, sensor in sensors.items()
            if (kind := self._roles.get(name, self._KINDS).get(sensor.type))
        }
        self._sensor_settings = sensors
        self._delays = {name: sensor.delay or 0.0 for name, sensor in sensors.items()}
        self._on_settled = on_settled
        self._watchers: list[OnSettled] = []
        self._health = Health(self.statuses, settings.history)
        self._health.may_be_silent.update(settings.commands)
        self._joints = Joints(self, self._frames, sensors)
        self._now = -math.inf
        self._tick = 1.0
        self._open_intakes()
        self._estimator = self._new_estimator()

    def receive(self, name: str, message: Any, arrival: float) -> None:
        """Take a message of the subscription ``name``, from rclpy or from a bag."""
        self._take(name, partial(self._decode, name), message, arrival)

    def reads_cdr(self, name: str) -> bool:
        """Return whether `receive_cdr` can take this subscription's messages."""
        return False

    def receive_cdr(self, name: str, data: bytes, arrival: float) -> None:
        """Take a serialised message, which is much cheaper than deserialising it."""
        self._take(name, self._kinds[name].from_cdr, data, arrival)

    def accepted_types(self, name: str) -> tuple[str, ...]:
        """Return the message types that a subscription can take, the configured one first."""
        sensor: Any = self._sensor_settings[name]
        if name in self._roles:
            return tuple(dict.fromkeys((sensor.type, *self._roles[name])))
        if not self.reads_cdr(name):
            return (sensor.type,)
        return stand_ins(sensor.type, sensor.fields, sensor.mode)

    def set_type(self, name: str, type_name: str) -> None:
        """Take a subscription's messages as another of its `accepted_types` from now on."""
        if type_name not in self.accepted_types(name):
            raise InputError(f"{name} takes {' or '.join(self.accepted_types(name))}")
        self._kinds[name] = self._roles.get(name, self._KINDS)[type_name]
        self.subscriptions = tuple(
            entry._replace(type=type_name) if entry.name == name else entry
            for entry in self.subscriptions
        )

    def set_transform(
        self, parent: str, child: str, translation: Sequence[float], rotation: Sequence[float]
    ) -> None:
        """Take one static transform. ``rotation`` is a quaternion: x, y, z, w."""
        if self._frames.add(parent, child, translation, rotation):
            self._joints.forget_chains()
            self._frames_changed()
        else:
            text = (
                f"the static transform {parent} -> {child} is ignored: give it finite numbers and "
                "a unit quaternion, and let it close no loop"
            )
            self._health.report(Finding(WARNING, "", "bad_transform", text), math.inf)

    def move_joint(
        self,
        stamp: float,
        parent: str,
        child: str,
        translation: Sequence[float],
        rotation: Sequence[float],
    ) -> None:
        """Take one transform from ``/tf``. Only those between the robot and a sensor count."""
        frames = (parent.lstrip("/"), child.lstrip("/"))
        self._joints.add(Link(stamp, *frames, tuple(translation), tuple(rotation)))
        self._release_joints()

    @abstractmethod
    def set_pose(
        self, time: float, pose: Pose, covariance: Array | None = None, frame: str = ""
    ) -> None:
        """Put the robot at ``pose`` in ``frame``, as rviz's "2D Pose Estimate" does.

        Without a frame, the pose is in the one that the estimate is in.
        """

    def set_datum(self, latitude: float, longitude: float, altitude: float = 0.0) -> None:
        """Move the origin of ``map`` to this place.

        Raises:
            InputError: If it is not on Earth.
        """
        if not (abs(latitude) <= 90.0 and abs(longitude) <= 360.0 and abs(altitude) < _SPACE):
            raise InputError(f"{latitude:g}, {longitude:g}, {altitude:g} is not on Earth")
        if not self.map_frame or tuple(self.map_frame.datum) != (latitude, longitude, altitude):
            self._move_map(MapFrame(latitude, longitude, altitude))

    def reset(self) -> None:
        """Start the filter afresh. The datum and the static transforms stay."""
        self._estimator.settle()
        self._estimator = self._new_estimator()
        self.resets += 1

    def estimate(self, now: float) -> Estimate | None:
        """Return the estimate for ``now``, or None while there is none."""
        self._see_clock(now)
        return self._estimator.estimate(now)

    def output(self, now: float) -> Estimate | None:
        """Return what a node publishes: `estimate`, but None once no sensor supports it.

        A prediction on its own would look as fresh as any estimate, and a robot would act on it.
        """
        estimate = self.estimate(now)
        if estimate is None:
            return None
        datum = self.map_frame.datum if self.map_frame else None
        self.resets += self._published_datum not in (None, datum)
        self._published_datum = datum
        silence = self._support.silence(now)
        if 0.0 < silence < math.inf:
            text = (
                f"no sensor was fused for {silence:.1f} s, and without one no estimate is "
                "published: check the sensors' drivers"
            )
            self.report(Finding(ERROR, "", "unsupported", text), now)
        return None if silence else estimate

    def findings(self, now: float) -> list[Finding]:
        """Return what is wrong at present. Call it about once a second."""
        self._see_clock(now)
        return self._health.review(now, self._intakes, self._diagnose(now))

    def report(self, finding: Finding, now: float) -> None:
        """Add a finding of the host's for a few seconds, in place of ours of the same code."""
        self._health.report(finding, now)

    def finish(self) -> list[Finding]:
        """Settle every measurement, and return every finding that was ever raised."""
        self._estimator.settle()
        if self._now > -math.inf:
            self.findings(self._now)
        return self._health.summary()

    def smoothed(self, times: Iterable[float]) -> Iterator[Estimate]:
        """After `finish`, yield the smoothed estimate at each time that has one."""
        raise InputError("this pipeline cannot smooth: build it with smooth=True")

    def calibration(self) -> dict[str, tuple[Any, Any]]:
        """Return each learnt value and its deviation, by dotted name."""
        return {}

    def save_state(self) -> None:  # noqa: B027 (most models have nothing to keep)
        """Write the datum and the calibration to ``state_file``, if there is one."""

    @abstractmethod
    def _new_filter(self) -> Filter[Estimate]:
        """Return the filter in its initial state."""

    def _draft(self, now: float) -> Any:
        """Return what `_batch` needs of the estimate for ``now``, or None while there is none."""
        return self.estimate(now)

    def _batch(self, drafts: Sequence[Any]) -> Batch:
        """Return the estimates of one or more drafts."""
        return Batch.of(drafts)

    def _decode(self, name: str, message: Any) -> tuple[float, Any]:
        """Return the stamp (0 if none) and the value to fuse (None if nothing is usable)."""
        return self._kinds[name].from_message(message)

    def _add(self, measurement: Measurement) -> bool:
        """Hand a checked measurement to the estimator. Return False if it is too late."""
        return self._estimator.add(measurement)

    def _move_map(self, frame: MapFrame) -> None:
        """Start afresh in another ``map``."""
        self.map_frame = frame
        self.reset()

    def _frames_changed(self) -> None:  # noqa: B027 (most models use no transforms)
        """React to a new static transform."""

    def _diagnose(self, now: float) -> Iterable[Finding]:
        """Return the model's own findings."""
        return ()

    def _new_estimator(self) -> Estimator[Estimate]:
        self._support = Support(self.statuses, self.settings.silence_timeout)
        return Estimator(
            self._new_filter(),
            self.settings.history,
            on_processed=self._record,
            on_settled=self._on_settled,
        )

    def _open_intakes(self) -> None:
        history, self._timeline = self.settings.history, Timeline()
        self._intakes = {
            name: Intake(status, history, hashable=name in self._kinds and self.reads_cdr(name))
            for name, status in self.statuses.items()
        }

    def _take(
        self, name: str, decode: Callable[[Any], tuple[float, Any]], data: Any, arrival: float
    ) -> None:
        if arrival != self._now:
            self._see_clock(arrival)
        intake = self._intakes[name]
        if not intake.count(arrival):
            return self._skip(name, FLOOD)
        try:
            stamp, value = decode(data)
        except _MALFORMED:
            return self._skip(name, UNREADABLE)
        if value is None:
            return self._skip(name, UNUSABLE)
        if intake.is_duplicate(stamp, value):
            return self._skip(name, DUPLICATE)
        time = None
        if self._FOLLOWS_STAMPS and self._timeline.shared is not False:
            time = self._follow_stamp(name, stamp, arrival)
        if time is None:
            time = intake.time_of(stamp, arrival, self._tick)
        if time is None:
            return self._skip(name, TOO_LATE)
        measurement = Measurement(time - self._delays[name], name, value)
        if self._joints.known and self._joints.hold(measurement):
            return self._release_joints()
        return None if self._add(measurement) else self._skip(name, TOO_LATE)

    def _follow_stamp(self, name: str, stamp: float, arrival: float) -> float | None:
        timeline, before = self._timeline, self._timeline.at(arrival)
        if not stamp and name in self._health.may_be_silent:  # a command with no header
            return before if timeline.shared else None
        time = timeline.place(name, stamp, arrival)
        self._intakes[name].pace = None if time is None else timeline.rate
        if time is None:
            for intake in self._intakes.values():
                intake.pace = None
            if before - arrival > _JUMP_BACK:
                self.reset()
        return time

    def _release_joints(self) -> None:
        for measurement in self._joints.release(self._now):
            if not self._add(measurement):
                self._skip(measurement.sensor, TOO_LATE)

    def _see_clock(self, now: float) -> None:
        step = now - self._now
        if step > 0.0:
            if step <= 0.9 * self._tick:
                self._tick *= 0.9
            elif step < math.inf:
                self._tick = step if step < _MAX_TICK else _MAX_TICK
            self._now = now
        elif step < -_JUMP_BACK:
            self._now = now
            self._open_intakes()
            self._joints.clock_jumped()
            self.reset()
            self._health.clock_jumped(now, -step)

    def _skip(self, name: str, reason: str, count: int = 1) -> None:
        status = self.statuses[name]
        status.reason = reason
        status.skipped[reason] = status.skipped.get(reason, 0) + count

    def _record(self, measurement: Measurement, outcome: Outcome) -> None:
        status = self.statuses.get(measurement.sensor)
        if status is None:  # Only a pose that was set has no sensor.
            self.resets += 1
            return
        if len(outcome.innovation):
            status.innovation, status.variance = outcome.innovation, outcome.variance
            status.test_ratio = outcome.test_ratio
        if outcome.fused:
            status.fused += 1
            status.reason = ""
        else:
            self._skip(measurement.sensor, outcome.reason)
        is_command = measurement.sensor in self._health.may_be_silent
        if (outcome.fused and not is_command) or self._open_loop:
            self._support.note(measurement.sensor, measurement.stamp, status.last_arrival or 0.0)
        for watcher in self._watchers:
            try:
                watcher(measurement, outcome)
            except Exception as error:  # A plot or a picture must not cost the estimate.
                text = f"a plot or a picture lacks a message after {type(error).__name__}: {error}"
                self.report(Finding(WARNING, "", "not_shown", text), self._now)
