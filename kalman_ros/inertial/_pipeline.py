"""The pipeline of ``ekf_node`` with the inertial model."""

import importlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kalman_ros.common import Array, euler_from_quaternion
from kalman_ros.estimation import Estimator, Measurement
from kalman_ros.inertial import _continuity as continuity
from kalman_ros.inertial import _plugin
from kalman_ros.inertial._filter import InertialFilter
from kalman_ros.inertial._output import batch_of, estimate_of, present
from kalman_ros.inertial._sensor_settings import NOISES, InertialSensorSettings
from kalman_ros.inertial._settings import KINDS, InertialSettings
from kalman_ros.inertial._state_file import StoredState
from kalman_ros.inertial.arbiter import findings_of
from kalman_ros.inertial.ekf import Placement
from kalman_ros.inertial.situation import Gnss
from kalman_ros.inertial.solution import Solution, smooth
from kalman_ros.models import users_code
from kalman_ros.pipeline import NOTE, WARNING, Batch, Estimate, Finding, OnSettled, Pipeline, Pose
from kalman_ros.sensors import DETAILED_FIX, FIX, MapFrame, stamp_of, unit_quaternion

_OPENING = 30.0  # s from the start within which a late static transform redoes everything
_MAX_OPENING = 20_000  # measurements
_PLACED = (0.5, 0.26)  # m and rad: rviz's own deviations, for a pose that states none
_CONFIGURED = ("_arguments", "settings", "_settings", "_least")  # where the parts keep settings


class InertialPipeline(Pipeline):
    """Fuses IMUs, GPS, odometry, poses and twists into a 3D pose."""

    _KINDS = KINDS
    _FOLLOWS_STAMPS = True
    settings: InertialSettings
    _estimator: Estimator[Any]  # of solutions, which `estimate` turns into estimates
    _odom_resets: int

    def __init__(
        self,
        settings: InertialSettings,
        *,
        on_settled: OnSettled | None = None,
        smooth: bool = False,
    ) -> None:
        self._smooth = smooth
        self._own_times: dict[float, float] = {}  # for the smoother, where they are not the host's
        self._stored = (
            StoredState.load(settings.state_file) if settings.state_file else StoredState()
        )
        self._datum = settings.datum or self._stored.datum
        self._runs: list[InertialFilter] = []  # earlier filters, kept only for the smoother
        sensors = settings.active_sensors()
        if any(sensor.type == FIX for sensor in sensors.values()):
            importlib.import_module("pyproj")  # now, not when the first fix is waiting
        self._plugins = {}
        for name, sensor in sensors.items():
            if sensor.plugin:
                with users_code(f"sensors.{name}.plugin {sensor.plugin} cannot be built"):
                    self._plugins[name] = _plugin.find_plugin(sensor.plugin, name)()
        super().__init__(settings, sensors, on_settled)
        self._restart_output()

    def reads_cdr(self, name: str) -> bool:
        """Return whether this subscription's messages can be read from their bytes."""
        return name not in self._plugins and self._kinds[name].layout is not None

    def accepted_types(self, name: str) -> tuple[str, ...]:
        """Return the message types that a subscription can take, the configured one first."""
        if self._sensor_settings[name].type == FIX and name not in self._plugins:
            return FIX, DETAILED_FIX.type
        return super().accepted_types(name)

    def set_pose(
        self, time: float, pose: Pose, covariance: Array | None = None, frame: str = ""
    ) -> None:
        """Set x, y and yaw. Height and tilt stay as the sensors have them."""
        x, y = pose.position[:2]
        orientation = unit_quaternion(*pose.orientation)
        if orientation is None or not math.hypot(x, y) < 1e8:
            text = "a pose with NaN or with no valid quaternion was ignored: send it again"
            self.report(Finding(WARNING, "", "bad_pose", text), self._now)
            return
        stated = np.zeros(6) if covariance is None else np.reshape(covariance, (6, 6)).diagonal()
        position, yaw = (
            math.sqrt(variance) if 0.0 < variance < 1e6 else default
            for variance, default in zip((max(stated[:2]), stated[5]), _PLACED, strict=True)
        )
        recent = self._now - self.settings.history < time <= self._now or self._now == -math.inf
        stamp, facing = (
            self._timeline.at(time if recent else self._now),
            euler_from_quaternion(orientation)[2],
        )
        in_odom = frame.lstrip("/") in ("", self.settings.odom_frame)
        self._add(Measurement(stamp, "", Placement(stamp, (x, y), facing, position, yaw, in_odom)))

    def reset(self) -> None:
        """Start the filter afresh. The datum and the static transforms stay."""
        self._estimator.settle()
        self._keep_datum()
        self._restart()

    def _move_map(self, frame: MapFrame) -> None:
        """Start afresh in the new ``map``, from the same pose in ``odom``."""
        before = self.estimate(self._now) if self._now > -math.inf else None
        self._datum = frame.datum
        self._restart()
        if before and before.motion:
            self.set_pose(self._now, before.motion.local_pose, frame=self.settings.odom_frame)

    def _restart(self) -> None:
        if self._smooth:
            self._runs.append(self._filter)
        super().reset()
        self._restart_output()

    def estimate(self, now: float) -> Estimate | None:
        """Return the estimate for ``now``, or None while there is none."""
        solution = self._draft(now)
        return None if solution is None else estimate_of(solution)

    def smoothed(self, times: Iterable[float]) -> Iterator[Estimate]:
        """After `finish`, yield the smoothed estimate at each time that has one."""
        if not self._smooth:
            yield from super().smoothed(times)
        runs = [run for run in (*self._runs, self._filter) if run.situation.leader.time > -math.inf]
        mapped = [self._own_times.get(time, time) for time in times]
        hosts = {own: time for time, own in self._own_times.items()}
        for run, own_times in zip(runs, _share_out(mapped, runs), strict=False):
            for solution in smooth(run.situation.leader, run.reporter, own_times):
                solution = solution._replace(time=hosts.get(solution.time, solution.time))
                yield estimate_of(present(solution, self.settings))

    def calibration(self) -> dict[str, tuple[Any, Any]]:
        """Return each learnt value and its deviation, by dotted name."""
        return self._filter.calibration()

    def save_state(self) -> None:
        """Write the datum and the calibration to ``state_file``, if there is one."""
        if self.settings.state_file:
            self._keep_datum()
            self._stored = self._stored.updated(self._datum, self.calibration())
            self._stored.save(self.settings.state_file)

    def noise_parameters(self) -> list[str]:
        """Return the parameters that `set_noises` takes."""
        sensors = (name for name in self.statuses if name not in self.settings.commands)
        return [f"sensors.{name}.{key}" for name in sensors for key in NOISES]

    def set_noises(self, settings: InertialSettings) -> None:
        """Go on with the `noise_parameters` of these settings. The estimate stays."""
        sensors, unset = dict(self.settings.sensors), InertialSensorSettings()
        for name in self.statuses:
            old, wanted = sensors.get(name, unset), settings.sensors.get(name, unset)
            if (new := replace(old, **{key: getattr(wanted, key) for key in NOISES})) != old:
                sensors[name] = new
        if sensors == self.settings.sensors:
            return
        self.settings = replace(self.settings, sensors=sensors)
        self._estimator.settle()
        parts, running = self._filter.snapshot()
        _, fresh = self._fresh_filter(self._filter.situation.gnss).snapshot()
        self._filter.restore((parts, list(map(_reconfigured, running, fresh))))
        self._estimator._swap(self._filter)

    def _draft(self, now: float) -> Solution | None:
        self._see_clock(now)
        time = self._timeline.at(now)
        solution = self._estimator.estimate(time)
        if solution is None:
            return None
        if time != now:
            solution = solution._replace(time=now)
            if self._smooth:
                self._own_times[now] = time
        situation = self._filter.situation
        frame = situation.leader.frame
        if frame.odom_resets != self._odom_resets or frame.odom_is_free:
            self._continuity, self._odom_resets = continuity.new_memory(), frame.odom_resets
        if not self._support.silence(now):  # A pose that is not published binds no later one.
            continuity.follow(self._continuity, time, solution.values)
        solution = present(solution, self.settings)
        self.map_frame = solution.map_frame or situation.gnss.map_frame
        return solution

    def _decode(self, name: str, message: Any) -> tuple[float, Any]:
        if name in self._plugins and message is not None:
            return stamp_of(message), _plugin.read(self._plugins[name], message)
        return super()._decode(name, message) if name in self._kinds else (0.0, None)

    def _batch(self, drafts: Sequence[Solution]) -> Batch:
        return batch_of(drafts)

    def _new_filter(self) -> Any:
        self.map_frame = MapFrame(*self._datum) if self._datum else None
        gnss = Gnss(self.map_frame, datum_has_altitude=len(self._datum or ()) == 3)
        self._filter = self._fresh_filter(gnss)
        return self._filter

    def _fresh_filter(self, gnss: Gnss) -> InertialFilter:
        calibration = self._stored.calibration
        return InertialFilter(
            self.settings, self._frames, gnss, calibration=calibration, recording=self._smooth
        )

    def _restart_output(self) -> None:
        self._opening: list[Measurement] | None = []
        self._continuity, self._odom_resets = continuity.new_memory(), 0

    def _keep_datum(self) -> None:
        situation = self._filter.situation
        if situation.gnss.map_frame is not None:
            self._datum = situation.gnss.map_frame.datum[
                : 3 if situation.gnss.datum_has_altitude else 2
            ]

    def _add(self, measurement: Measurement) -> bool:
        if not self._estimator.add(measurement):
            return False
        opening = self._opening
        if opening is not None:
            opening.append(measurement)
            if measurement.stamp - opening[0].stamp > _OPENING or len(opening) > _MAX_OPENING:
                self._opening = None
        return True

    def _frames_changed(self) -> None:
        """Redo the run with a transform that came late or, long after the start, begin anew."""
        situation = self._filter.situation
        base = self.settings.base_frame
        mounts = situation.mounts.items()
        if all(_same(self._frames.lookup(base, frame), mount) for frame, mount in mounts):
            return
        if self._opening is None:
            self._estimator.settle()
            self._filter.remount()
            self._estimator._swap(self._filter)
            return
        self._estimator._swap(self._new_filter(), self._opening)

    def _diagnose(self, now: float) -> Iterator[Finding]:
        now = self._timeline.at(now)
        self._estimator.estimate(now)
        situation = self._filter.situation
        for (sensor, code), notice in situation.notices.items():
            if now <= notice.until:
                yield Finding(WARNING, sensor, code, notice.text)
        topics = {name: status.topic for name, status in self.statuses.items()}
        for finding in findings_of(situation.arbiter, topics, self.settings.state_file or ""):
            if finding.level and finding.code not in ("drift", "jump"):
                self._health.explained.add(finding.sensor)
            yield finding
        if situation.leader.frame.anchored and not situation.leader.heading_known:
            text = "the heading is unknown until the robot has moved; initial_yaw can give it"
            yield Finding(NOTE, "", "heading_unknown", text)


def _reconfigured(running: dict[str, Any], fresh: dict[str, Any]) -> dict[str, Any]:
    """Return a part's state with new settings. A noise that is given anew is learnt anew."""
    if running.get("_given") != fresh.get("_given"):
        return fresh
    return running | {key: fresh[key] for key in _CONFIGURED if key in fresh}


def _same(mount: Any, other: Any) -> bool:
    if mount is None or other is None:
        return mount is other
    return all(np.allclose(a, b, rtol=0.0, atol=1e-9) for a, b in zip(mount, other, strict=True))


def _share_out(times: list[float], runs: list[InertialFilter]) -> Iterator[list[float]]:
    """Yield each run's times. A run ends where the next begins, or where the clock jumps back."""
    start = 0
    for following in runs[1:]:
        end = start + 1
        restarted_in_order = following.situation.began > times[min(start, len(times) - 1)]
        jumps = [i for i in range(start + 1, len(times)) if times[i] < times[i - 1]]
        if jumps:
            end = jumps[0]
        elif restarted_in_order:
            end = start + sum(time < following.situation.began for time in times[start:])
        yield times[start:end]
        start = end
    yield times[start:]
