"""The command on ``cmd_vel``, as a weak aid for a robot with no encoders."""

import math

import numpy as np

from kalman_ros.estimation import FUSED, Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.channels import (
    twist_model,
)
from kalman_ros.inertial.ekf import (
    Observation,
    Quantity,
    State,
)
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import REPEATING
from kalman_ros.inertial.inputs._sensor import Sensor
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.vibration import BLOCK
from kalman_ros.inertial.situation import Situation
from kalman_ros.sensors import NAN, RATE_FIELDS, VELOCITY_FIELDS, MotionReading

_NOT_NEEDED = Outcome(False, "other sensors measure the motion")
_GAIN_ERROR = 0.2  # of the command: motors with no feedback feel the load and the battery
_RIPPLE = 0.1  # of the command: what changes with the ground
_LEAST_ERROR = 0.02  # m/s or rad/s
_ERROR_LIFE = 1.0  # s for which such an error lasts
_MOTOR_LAG = 0.2  # s
_STOPPED_FOR = 2.0  # s after the stop for which a robot that nobody commands is taken to stand
_GAIN_LIMITS = (0.1, 10.0)
_LINEAR, _ANGULAR = slice(0, 3), slice(3, 6)


class CommandSensor(Sensor):
    """Expects the robot to follow the latest command, within its accelerations.

    A command counts only for what no sensor measures. Its gain is a state, so the covariance
    owns up to the error of that, and a GPS reveals it.
    """

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now, name, settings)
        block = now.register.reserve_block()
        gain = State(block + at.SPEED_SCALE, _GAIN_ERROR, 1.0, limits=_GAIN_LIMITS)
        turning = State(block + at.TURN_SCALE, prior.TURN_SCALE)
        self._speed = now.register.declare(name, Quantity.SPEED, gain, kind="command")
        self._turn = now.register.declare(name, Quantity.TURN, turning, kind="command")
        self._observe = twist_model(block)
        self._limits = np.repeat(self._now.settings.control_acceleration, 3)
        self._used = np.array(
            [1.0 if f in self._fields else NAN for f in VELOCITY_FIELDS + RATE_FIELDS]
        )
        self._command = self._expected = np.zeros(6)
        self._commanded_at = self._moved_at = self._time = -math.inf
        self._outcome = FUSED

    def collect(self, stamp: float, reading: MotionReading) -> Outcome | None:
        """While an IMU ticks, a command needs no step of the filter."""
        return self.fuse(stamp, reading) if self._now.leader.body.has_gyro else None

    def fuse(self, stamp: float, reading: MotionReading) -> Outcome | None:
        """Note a command. Return what became of the one before it."""
        assert reading.twist is not None
        self._follow(stamp)
        self._command = np.nan_to_num(reading.twist.velocity + reading.twist.rate)
        self._commanded_at = self._moved_at = stamp
        return self._outcome

    def tick(self, stamp: float) -> None:
        """Fuse the twist that the robot should have by now."""
        now = self._now
        self._follow(stamp)
        leader = now.leader
        uncommanded = stamp - self._moved_at > now.settings.control_timeout + _STOPPED_FOR
        if uncommanded and (leader.has_accel or leader.has(Quantity.POSITION, Quantity.VELOCITY)):
            return  # It may be pushed, or driven by other means.
        self._outcome = _NOT_NEEDED
        for channel, part in ((self._turn, _ANGULAR), (self._speed, _LINEAR)):
            expected, measured = self._expected[part], np.full(6, NAN)
            measured[part] = expected * self._used[part]
            if np.isnan(measured).all():
                continue
            lacking = math.dist(self._command[part], expected)
            R = np.eye(6) * (_LEAST_ERROR + _RIPPLE * math.hypot(*expected) + lacking) ** 2
            seen = Observation(
                *(stamp, channel, self._observe, measured.tolist(), R, self._settings.gate),
                # An accelerometer would otherwise be overruled by the same error, told many times.
                persistence=_ERROR_LIFE / BLOCK if leader.has_accel else 1.0,
                weight=REPEATING,
                fallback=True,
                moving=math.hypot(*expected) > _LEAST_ERROR
                or abs(self._expected[5]) > _LEAST_ERROR,
            )
            if fit := now.propose(seen):
                self._outcome = fit.outcome

    def _follow(self, stamp: float) -> None:
        """Move the expected twist toward the command, or toward rest once that has timed out."""
        elapsed, self._time = min(stamp - self._time, _ERROR_LIFE), stamp
        if stamp - self._commanded_at > self._now.settings.control_timeout:
            self._command = np.zeros(6)
        change = (self._command - self._expected) * -math.expm1(-elapsed / _MOTOR_LAG)
        self._expected = self._expected + np.clip(
            change, -self._limits * elapsed, self._limits * elapsed
        )
        if abs(self._expected).max() > _LEAST_ERROR:
            self._moved_at = stamp
