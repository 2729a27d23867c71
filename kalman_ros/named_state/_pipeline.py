"""The pipeline of ``fusion_node``, and of ``ekf_node`` with any model but the inertial one."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kalman_ros.common import Array, InputError, euler_from_matrix, matrix_from_quaternion
from kalman_ros.estimation import Measurement, Outcome
from kalman_ros.named_state._build import build_sensors
from kalman_ros.named_state._filter import COMMAND, NewPose, StateFilter
from kalman_ros.named_state._kernels import ENTRIES
from kalman_ros.named_state._landmarks import SightingsReader
from kalman_ros.named_state._motion import LocalPose, has_pose
from kalman_ros.named_state._rerun import Rerun
from kalman_ros.named_state._sensors import Surroundings
from kalman_ros.named_state._settings import FIXED_GAIN, INPUT, StateSettings
from kalman_ros.named_state._smoother import smooth
from kalman_ros.parameters import SensorSettings, show
from kalman_ros.pipeline import (
    ERROR,
    NOTE,
    WARNING,
    Estimate,
    Finding,
    Motion,
    OnSettled,
    Pipeline,
    Pose,
)
from kalman_ros.sensors import FieldError, FieldReader, MapFrame, Mount, stamp_of, unit_quaternion

_POSE_VARIANCES = (0.25, 0.25, 0.25, 0.07, 0.07, 0.07)  # m^2 and rad^2: what rviz sends
_MAX_POSE = 1e8  # m, and the largest variance that a pose may come with
_RECENT = 3.0  # s for which an event stays among the findings
_RATE_ERROR = 1.5  # the factor by which a rate may miss the one that a gain was made for


class StatePipeline(Pipeline):
    """Fuses sensors into a model with named states."""

    settings: StateSettings
    _motion: Motion | None
    _entries = ENTRIES

    def __init__(
        self, settings: StateSettings, *, on_settled: OnSettled | None = None, smooth: bool = False
    ) -> None:
        active = settings.active_sensors()
        self._around = Surroundings()
        self._sensors = build_sensors(settings, self._around)
        self._readers = {
            name: sensor.reader(name) if sensor.landmark is None else SightingsReader(name, sensor)
            for name, sensor in active.items()
            if not sensor.is_standard
        }
        self._commands: list[FieldReader] = []  # the first that finds anything counts
        subscriptions: dict[str, SensorSettings] = dict(active)
        if (source := settings.active_input()) is not None:
            subscriptions[INPUT] = SensorSettings(topic=source.topic, type=source.type)
            by_name = [
                [f"{array}[{name}]" for name in settings.dynamics.inputs]
                for array in ("position", "effort", "velocity")
            ]
            choices = [source.fields] if source.fields else by_name
            self._commands = [FieldReader(source.type, paths, where=INPUT) for paths in choices]
        self._hosts_callback = on_settled
        self._runs: list[list[Measurement]] | None = [] if smooth else None  # between resets
        super().__init__(settings, subscriptions, self._settled)
        self._around.frames, self._around.map_frame = self._frames, self.map_frame
        if source is not None:
            self._health.may_be_silent.add(INPUT)

    def reads_cdr(self, name: str) -> bool:
        """Return whether `receive_cdr` can take this subscription's messages."""
        return name in self._sensors and name not in self._readers

    def estimate(self, now: float) -> Estimate | None:
        """Return the estimate for ``now``, or None while there is none."""
        if now != self._now:
            self._see_clock(now)
        if self._pending:
            self._release(now)
        estimate = self._estimator.estimate(now)
        self.map_frame = self._around.map_frame
        if estimate is None or estimate.motion is None:
            return estimate
        continuous = not estimate.motion.in_map
        self._motion = self._local.follow(now, estimate.motion, continuous=continuous)
        return estimate if continuous else tuple.__new__(Estimate, (*estimate[:4], self._motion))

    def set_pose(
        self, time: float, pose: Pose, covariance: Array | None = None, frame: str = ""
    ) -> None:
        """Put the robot at ``pose`` in ``frame``. A model without a pose ignores it."""
        frame, quaternion = frame.lstrip("/"), unit_quaternion(*pose.orientation)
        valid = quaternion is not None and all(abs(value) < _MAX_POSE for value in pose.position)
        frames = ("", self.settings.map_frame, self.settings.odom_frame)
        if not (valid and frame in frames and has_pose(self.settings.dynamics)):
            text = (
                f"a new pose is ignored: it needs finite numbers, the frame {frames[1]} or "
                f"{frames[2]}, and a model with the states x and y"
            )
            self.report(Finding(WARNING, "", "bad_pose", text), time)
            return
        place = _as_mount(pose)
        if frame == self.settings.odom_frame and self._motion is not None:
            odom = _as_mount(self._motion.pose).then(_as_mount(self._motion.local_pose).inverse())
            place = odom.then(place)
        values = np.concatenate([place.translation, euler_from_matrix(place.rotation)])
        new = NewPose(values, _pose_covariance(covariance), frame == self.settings.map_frame)
        self._estimator.add(Measurement(time, "", new))

    def finish(self) -> list[Finding]:
        """Settle every measurement, and return every finding that was ever raised."""
        self._release(math.inf)
        findings = super().finish()
        self.map_frame = self._around.map_frame
        return findings

    def smoothed(self, times: Iterable[float]) -> Iterator[Estimate]:
        """After `finish`, yield the smoothed estimate at each time that has one.

        The times are in order, but for a step back wherever the clock jumped back.
        The smoother is built on Kalman gains, so it uses them in place of fixed ones.
        """
        if self._runs is None:
            raise InputError("this pipeline cannot smooth: build it with smooth=True")
        settings, remaining = self.settings, list(times)
        if settings.estimator in FIXED_GAIN and settings.W is not None:
            settings = replace(settings, estimator="kalman")
        runs = [run for run in self._runs if run]
        for run, following in zip(runs, [*runs[1:], None], strict=False):
            # A run's times end where the clock jumps back, or where a later run begins.
            begins = following[0].stamp if following else math.inf
            end = begins if begins > run[-1].stamp else math.inf
            pairs = enumerate(zip([-math.inf, *remaining], remaining, strict=False))
            count = next((i for i, (last, t) in pairs if t < last or t >= end), len(remaining))
            filter = StateFilter(settings, self._sensors, self._around, keep=True)
            yield from smooth(filter, run, remaining[:count])
            remaining = remaining[count:]

    def rerun(self, settings: StateSettings, measurements: Sequence[Measurement]) -> Rerun:
        """Return a run with other settings over measurements that this pipeline has settled."""
        return Rerun(settings, self._around, measurements)

    def noise_parameters(self) -> list[str]:
        """Return the parameters that `set_noises` takes."""
        return [f"sensors.{name}.R" for name in self._with_plain_noise()]

    def set_noises(self, settings: StateSettings) -> None:
        """Go on with the `noise_parameters` of these settings. The estimate stays."""
        active = settings.active_sensors()
        for name in self._with_plain_noise() & active.keys():
            self._sensors[name].noise = active[name].noise(name)

    def _with_plain_noise(self) -> set[str]:
        """Return the sensors whose R is read at each update, and is in no gain or state."""
        if self.settings.estimator in FIXED_GAIN:
            return set()
        return {name for name, s in self._sensors.items() if not s.settings.noise_time_constant}

    def _settled(self, measurement: Measurement, outcome: Outcome) -> None:
        if self._runs is not None:
            self._runs[-1].append(measurement)
        if self._hosts_callback is not None and not isinstance(measurement.value, NewPose):
            self._hosts_callback(_as_subscribed(measurement), outcome)

    def _record(self, measurement: Measurement, outcome: Outcome) -> None:
        super()._record(_as_subscribed(measurement), outcome)

    def _new_filter(self) -> StateFilter:
        self._filter = StateFilter(self.settings, self._sensors, self._around)
        self._local = LocalPose()
        self._motion = None
        self._pending: list[Measurement] = []  # commands that have yet to take effect
        if self._runs is not None:
            self._runs.append([])
        return self._filter

    def _decode(self, name: str, message: Any) -> tuple[float, Any]:
        if self.reads_cdr(name):
            return super()._decode(name, message)
        # A type without a header is no driver's fault, so it gets its arrival time in silence.
        stamp = stamp_of(message) if hasattr(message, "header") else self._now
        try:
            if name != INPUT:
                return stamp, self._readers[name].read(message)
            reading = next(filter(None, (reader.read(message) for reader in self._commands)), None)
            return stamp, reading and reading.values
        except FieldError as error:
            where = INPUT if name == INPUT else f"sensors.{name}"
            self.report(Finding(ERROR, name, "unreadable", f"{where}.fields: {error}"), self._now)
            raise

    def _add(self, measurement: Measurement) -> bool:
        if measurement.sensor != INPUT:
            return self._estimator.add(measurement)
        delay = self.settings.input.delay
        command = Measurement(measurement.stamp + delay, COMMAND, measurement.value)
        if not delay:
            return super()._add(command)
        self._pending.append(command)
        self._release(self._now)
        return True

    def _release(self, now: float) -> None:
        """Pass on the delayed commands that are due. Earlier, they would pull the filter ahead."""
        while self._pending and self._pending[0].stamp <= now:
            super()._add(self._pending.pop(0))

    def _move_map(self, frame: MapFrame) -> None:
        self._estimator.settle()
        self._around.map_frame = frame
        super()._move_map(frame)

    def _diagnose(self, now: float) -> Iterator[Finding]:
        if (failure := self._filter.failure) is not None and now - failure[0] < _RECENT:
            text = (
                f"the model could not be followed ({failure[1]}), so the filter starts afresh: "
                "check the model, and that a sensor sees each unstable state"
            )
            yield Finding(ERROR, "", "diverged", text)
        for note in self._filter.system.notes()[:1]:
            yield Finding(NOTE, "", "plain_python", note)
        tracks = self._filter.beliefs[0].tracks if self._filter.beliefs else {}
        for name, sensor in self._sensors.items():
            status = self.statuses[name]
            if name in tracks and now - tracks[name].forced_at < _RECENT:
                text = (
                    f"{status.topic} kept contradicting the estimate, which now follows it: if "
                    f"the sensor did not jump, raise W or sensors.{name}.R"
                )
                yield Finding(WARNING, name, "jump", text)
            if name in tracks and tracks[name].learnt_from:
                text = (
                    f"{status.topic} gives no usable covariance, so its noise is learnt: set "
                    f"sensors.{name}.R if you know it"
                )
                yield Finding(NOTE, name, "learnt_noise", text)
            if (frame := self._around.unplaced.get(name)) is not None:
                text = (
                    f"no static transform joins {self.settings.base_frame} and {frame}, so "
                    f"{status.topic} counts as aligned with it: publish one if it is not"
                )
                yield Finding(NOTE, name, "no_transform", text)
            if unknown := getattr(sensor, "unknown", ""):
                text = (
                    f"{status.topic} sees the landmark {show(unknown)}, which is not on the map "
                    f"and is ignored: add it to sensors.{name}.landmarks"
                )
                yield Finding(NOTE if status.fused else WARNING, name, "unknown_landmark", text)
            expected = sensor.settings.rate or self.settings.frequency
            fits = expected / _RATE_ERROR < status.rate < expected * _RATE_ERROR
            if self.settings.estimator in FIXED_GAIN and status.rate and not fits:
                text = (
                    f"{status.topic} comes at {status.rate:.3g} Hz, but its gain is for "
                    f"{expected:g} Hz: set sensors.{name}.rate"
                )
                yield Finding(WARNING, name, "wrong_rate", text)


def _as_subscribed(measurement: Measurement) -> Measurement:
    return measurement._replace(sensor=INPUT) if measurement.sensor == COMMAND else measurement


def _as_mount(pose: Pose) -> Mount:
    return Mount(matrix_from_quaternion(pose.orientation), np.array(pose.position, dtype=float))


def _pose_covariance(covariance: Array | None) -> Array:
    """Keep the variances that are usable, as rviz leaves the others at zero."""
    given = np.zeros(6) if covariance is None else np.reshape(covariance, (6, 6)).diagonal()
    return np.diag(np.where((given > 0.0) & (given < _MAX_POSE), given, _POSE_VARIANCES))
