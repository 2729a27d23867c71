"""The inertial filter, as the time-ordered estimator drives it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kalman_ros.estimation import FUSED, Measurement, Outcome
from kalman_ros.inertial._settings import InertialSensorSettings, InertialSettings
from kalman_ros.inertial.arbiter import Use
from kalman_ros.inertial.channels import Assumptions, Rest, SpareGyro
from kalman_ros.inertial.ekf import (
    LeadImu,
    NoRoomError,
    Placement,
    Quantity,
    Register,
    Rewindable,
    Step,
    Tick,
)
from kalman_ros.inertial.ekf.thresholds import RECENT
from kalman_ros.inertial.imu import SILENT, Halves, Imu, ImuWatch
from kalman_ros.inertial.inputs import OrientationSensor, build_sensor
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.samples import A_BLOCK, hold
from kalman_ros.inertial.kernels.vibration import BLOCK
from kalman_ros.inertial.situation import Gnss, Situation
from kalman_ros.inertial.solution import Reporter, Solution, calibration_of
from kalman_ros.sensors import IMU, RATE_FIELDS, ImuReading, StaticFrames

_NOTHING = Outcome(False, "nothing to fuse")
_EARLY = Outcome(False, "came first after a silence")
_TOO_FREQUENT = Outcome(False, "faster than needed")
_LEFT_OUT = Outcome(False, "contradicted by other sensors")
_MIN_SPACING = 0.004  # s between one sensor's updates, for each track: it bounds the work


class InertialFilter(Rewindable):
    """Turns readings into steps, observations and ticks, for the arbiter's hypotheses."""

    def __init__(
        self,
        settings: InertialSettings,
        frames: StaticFrames,
        gnss: Gnss,
        *,
        calibration: Mapping[str, tuple[Any, Any]] | None = None,
        recording: bool = False,
    ) -> None:
        self._arguments = (settings, frames, calibration or {}, recording)
        self._build(gnss)

    def _build(self, gnss: Gnss) -> None:
        settings, frames, calibration, recording = self._arguments
        now = self.situation = Situation(settings, frames, gnss, Register(calibration))
        sensors = settings.active_sensors()
        self._sensors = {name: build_sensor(now, name, s) for name, s in sensors.items()}
        self._imus = {name: Imu(now, name, s) for name, s in sensors.items() if _drives(s)}
        self._spares = {name: SpareGyro(now, name) for name in self._imus if len(self._imus) > 1}
        self._halves = Halves(now, sensors) if len(self._imus) > 1 else None
        self._rest, self._assumptions, self._watch = Rest(now), Assumptions(now), ImuWatch(now)
        now.start(recording)
        self.reporter = Reporter(now)
        self._lead = ""  # the name of the IMU that drives the filter
        self._status: LeadImu | None = None
        self._ticked = self._resumed = -math.inf
        self._of_imu = FUSED
        owners = [self, *self._sensors.values(), *self._imus.values(), *self._spares.values()]
        self._parts = list(dict.fromkeys(part for owner in owners for part in owner.parts()))
        self.restore(self.snapshot())  # see `Rewindable.load`

    def process(self, measurement: Measurement) -> Outcome:
        """Advance to the measurement's stamp and fuse it."""
        stamp, name, reading = measurement
        try:
            if type(reading) is ImuReading:
                return self._process_imu(stamp, name, reading)
            return self._process(stamp, name, reading)
        except NoRoomError:
            raise
        except (ArithmeticError, ValueError, np.linalg.LinAlgError):
            self._restart(measurement)
            return Outcome(False, "broke the filter")

    def predict(self, time: float) -> Solution | None:
        """Return the solution at ``time``, or None before the first measurement."""
        if self.situation.leader.time == -math.inf:
            return None
        return self.reporter.solution(time, self._imus.get(self._lead))

    def snapshot(self) -> Any:
        """Return a copy of everything that `process` can change."""
        return self._parts, [part.save() for part in self._parts]

    def restore(self, snapshot: Any) -> None:
        """Go back to a snapshot."""
        for part, saved in zip(*snapshot, strict=True):
            part.load(saved)

    def remount(self) -> None:
        """Take up static transforms that have changed, keeping the pose."""
        self.situation.mounts.clear()
        self._reach(self.situation.heard)
        for imu in self._imus.values():
            imu.remount()

    def calibration(self) -> dict[str, tuple[Any, Any]]:
        """Return each learnt value and its deviation, by dotted name."""
        leader = self.situation.leader
        imu = self._imus[leader.imu.gyro.sensor] if leader.imu else None
        return calibration_of(leader, self._sensors, imu)

    def _process(self, stamp: float, name: str, reading: Any) -> Outcome:
        if type(reading) is Placement:
            self._reach(stamp)
            self.situation.placed_at = stamp
            self.situation.arbiter.take(reading)
            return FUSED
        sensor = self._sensors[name]
        if self._awaits_wheels(stamp, name):
            return _EARLY
        if (kept := sensor.collect(stamp, reading)) is not None:
            return kept
        if not sensor.admit(stamp, _MIN_SPACING * len(self.situation.leader.bank.tracks)):
            return _TOO_FREQUENT
        self._reach(stamp)
        outcome = sensor.fuse(stamp, reading) or _NOTHING
        if not self._lead and stamp - self._ticked >= 0.9 * BLOCK:
            self._tick(stamp, None)
        return outcome

    def _awaits_wheels(self, stamp: float, name: str) -> bool:
        """After all sensors were silent, the wheels' pose gets to tell first what happened."""
        leader = self.situation.leader
        if stamp - leader.time < RECENT or name == leader.wheels or not leader.has(Quantity.SPEED):
            return False
        if self._resumed < leader.time:
            self._resumed = stamp
        return stamp - self._resumed < BLOCK

    def _process_imu(self, stamp: float, name: str, reading: ImuReading) -> Outcome:
        imu, outcome = self._imus.get(name), FUSED
        if imu is not None and self._halves:
            if (joined := self._halves.join(stamp, name, reading)) is None:
                return FUSED
            if joined is not reading:
                reading = joined
                imu.filler.borrow()
        if imu is not None:
            if name == self._lead and stamp - imu.feed.stamp > imu.feed.timeout:
                self._dismiss()
            completed = imu.add(stamp, reading)
            if name == self._lead and completed != SILENT and imu.has_gyro:
                self.situation.heard, outcome = stamp, self._of_imu
                if completed:
                    if completed == A_BLOCK:
                        self._status = imu.status()
                    self._send(imu, stamp)
                    if completed == A_BLOCK:
                        self._tick(stamp, imu)
            elif name == self._lead or not self._lead or completed == A_BLOCK:
                self._stand_by(stamp, imu, completed)
        if reading.orientation is None:
            return outcome
        sensor = self._sensors[name]
        assert isinstance(sensor, OrientationSensor)
        if sensor.is_due(stamp):
            self._reach(stamp)
            outcome = sensor.fuse(stamp, reading, imu.mount if imu else None) or outcome
        return outcome

    def _stand_by(self, stamp: float, imu: Imu, completed: int) -> None:
        """Let an IMU lead if none does or if it is much better. Else it is a second opinion."""
        if imu.name == self._lead:
            self._dismiss()
        if imu.ready and self._status and not self._lead and completed != A_BLOCK:
            return  # After a silence, the wheels' pose gets to tell what happened in it.
        self._reach(stamp)
        if imu.ready and imu.has_gyro:
            imu.feed.clear()
            if not self._lead or imu.outranks(self._imus[self._lead]):
                self._lead, self._status = imu.name, imu.status()
                self.situation.arbiter.take(Step(stamp, self._status, imu.feed.take()))
                self.reporter.refresh(imu)
            elif completed == A_BLOCK:
                self._spares[imu.name].propose(stamp, imu)
        if not self._lead and stamp - self._ticked >= BLOCK:
            self._tick(stamp, None)

    def _reach(self, stamp: float) -> None:
        """Send the leading IMU's samples up to a stamp."""
        now, imu = self.situation, self._imus.get(self._lead)
        now.heard, now.began = stamp, min(now.began, stamp)
        if imu is not None and stamp - imu.feed.stamp > imu.feed.timeout:
            self._dismiss()
        elif imu is not None:
            hold(imu.feed.step, stamp - imu.feed.stamp)
            self._send(imu, stamp)

    def _send(self, imu: Imu, stamp: float) -> None:
        if imu.feed.step.item(at.DURATION) > 1e-6:
            assert self._status is not None
            self.situation.arbiter.take(Step(stamp, self._status, imu.feed.take()))

    def _dismiss(self) -> None:
        imu, self._lead = self._imus[self._lead], ""
        self._send(imu, imu.feed.stamp + imu.feed.step.item(at.HELD))

    def _tick(self, stamp: float, imu: Imu | None) -> None:
        """Do what needs doing about ten times a second."""
        now = self.situation
        elapsed, self._ticked = min(stamp - self._ticked, 1.0), stamp
        track = now.leader.track
        variances = track.P.diagonal().tolist()
        if not (min(variances) > -1e-9 and math.isfinite(sum(variances) + track.x[0])):
            raise ArithmeticError
        if imu is not None:
            self._rest.tick(stamp, imu)
            self._watch.tick(imu)
            assert self._status is not None
            left_out = now.leader.verdict(self._status.gyro).use is Use.LEFT_OUT
            self._of_imu = _LEFT_OUT if left_out else FUSED
        for sensor in self._sensors.values():
            sensor.tick(stamp)
        self._assumptions.tick(stamp, elapsed)
        now.arbiter.take(Tick(stamp, elapsed))
        self.reporter.tick(elapsed, imu)

    def _restart(self, culprit: Measurement) -> None:
        self._build(Gnss(*self.situation.gnss[:3]))  # only the datum stays
        self.situation.heard = culprit.stamp
        text = "its numbers broke the filter, which has started afresh: check the sensor's driver"
        self.situation.warn(culprit.sensor, "restart", text)


def _drives(sensor: InertialSensorSettings) -> bool:
    """Return whether a sensor is an IMU that gives rates, by its gyro or by its orientation."""
    if sensor.type != IMU or sensor.plugin:
        return False
    rates = sensor.fields is None or bool(set(RATE_FIELDS) & set(sensor.fields))
    return rates or sensor.mode == "differential" or "az" in (sensor.fields or ())
