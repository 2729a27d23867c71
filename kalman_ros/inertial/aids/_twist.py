"""Fuse velocities and rates in a sensor's own frame, such as wheel odometry."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from kalman_ros.common import Array
from kalman_ros.estimation import Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.aids._speedometer import Speedometer
from kalman_ros.inertial.aids._status import AidStatus
from kalman_ros.inertial.aids._traction import Grip, Traction
from kalman_ros.inertial.aids._turn_rate import TurnRateAid
from kalman_ros.inertial.ekf import Component, Ekf, Fit, Observe, Track, Twists, diagonal
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import RECENT, UNREMARKABLE, longest_silence
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import observations
from kalman_ros.inertial.learning import AccelNoiseAdapter, Delay, NoiseLevel, Resolution
from kalman_ros.sensors import NAN, Mount, TwistReading

_GUESS, _FLOOR = 0.2, 0.003  # m/s
_RESIDUE = 1e-5  # m/s and rad/s: what rounding leaves of zero
_ONE_COUNT = 0.015  # m, of a coarse encoder
_CREEPING = 0.2  # m/s^2
_SLOWEST_MEAN = 0.1  # s
_WRONG_SCALE = 0.3  # what is assumed of a scale that keeps being contradicted
_WRONG_RADIUS = 0.2  # a scale this far from the given one is no wear
_SCALE_PATIENCE = 10.0  # s: longer than wheels spin or skid
_SCALE_LIMITS = (0.1, 10.0)
_DISBELIEVED = Outcome(False, "contradicted by other sensors")


class MeanTwist(NamedTuple):
    """A sensor's mean twist over the time up to a stamp, with NaN for what is not measured."""

    stamp: float
    duration: float
    period: float
    """The usual time between the messages, each of which has the stated variances."""
    twist: TwistReading


class TwistAid(Component):
    """One sensor's twists, with its scales and delay.

    Drivers leave what they do not measure at zero. So a field other than the forward
    speed counts only once it has been something else, or if the config lists it.
    """

    def __init__(self, ekf: Ekf, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(ekf)
        self._name, self._settings = name, settings
        self.delay = Delay(ekf, name, settings.delay)
        self.block = ekf.reserve(3)
        self.noise = NoiseLevel(_GUESS, _FLOOR, settings.velocity_noise)
        self._resolution = Resolution()
        self._turning = TurnRateAid(ekf, name, settings, self.block)
        self._status = AidStatus()
        self._traction = Traction(ekf, name, settings.topic)
        self._speedometer = Speedometer(ekf, name)
        self._accel_noise = AccelNoiseAdapter(ekf)
        listed = settings.fields is not None
        self._alive: tuple[bool, ...] = (True, listed, listed, False, False, False)
        self._calibrating = False
        self._scale_deviation = self._late = self._misfit = 0.0
        self._unstuck = [NAN] * 6  # the last twist before the wheels counted as stuck

    def start(self) -> None:
        """Set the priors."""
        ekf = self._ekf
        self._begin_scale()
        self._scale_deviation = math.sqrt(ekf.leader.variance(self.block + at.SPEED_SCALE))
        ekf.reset(self.block + at.SPEED_SCALE, 0.0)  # an accelerometer must not overrule it

    def calibration(self) -> dict[str, tuple[float, float]]:
        """Return what was learnt, by the name of its parameter."""
        if not self._calibrating:
            return {}
        leader, scale = self._ekf.leader, self.block + at.SPEED_SCALE
        learnt = self.delay.calibration(self._late) | {
            "scale": (float(leader.x[scale]), math.sqrt(leader.variance(scale))),
            "velocity_noise": (math.sqrt(self.noise.used), NAN),
        }
        if self._alive[5]:
            learnt["rate_noise"] = (math.sqrt(self._turning.noise.used), NAN)
        return learnt

    def fuse(self, mean: MeanTwist, mount: Mount, *, timed: bool = False) -> Outcome | None:
        """Fuse a mean twist. It is ``timed`` if its stamp surely ends the time that it spans."""
        ekf, now = self._ekf, self._now
        stamp, duration, period, twist = mean
        now.twist_span = longest_silence(period)
        if now.frame.earth_fixed and not self._calibrating:
            self._calibrating = True
            self._begin_scale()
            ekf.set_walk(self.block + at.SPEED_SCALE, prior.SPEED_SCALE_WALK**2)
            ekf.inflate(at.VELOCITY, self._scale_deviation * abs(now.twist.forward_speed))
        values = [0.0 if abs(v) < _RESIDUE else v for v in (*twist.velocity, *twist.rate)]
        self._alive = tuple(
            alive or abs(v) > 0.0 for alive, v in zip(self._alive, values, strict=True)
        )
        values = [v if alive else NAN for alive, v in zip(self._alive, values, strict=True)]
        lever, axes = mount.translation - now.imu.origin, mount.rotation.T.copy()
        # A mean is half a period late. The slowest sensors send their latest value instead.
        self._late = 0.5 * (period if timed else min(period, _SLOWEST_MEAN))
        lag = now.time - stamp + 0.5 * (duration - period) + self.delay.beside_given(self._late)
        delay, block, has_gyro = self.delay.index(), self.block, now.imu.has_gyro

        def observe(track: Track) -> tuple[Array, Array]:
            return observations.twist(
                track.x, track.aux, track.trail, lever, lag, delay, block, axes, has_gyro
            )

        forward, sideways = (0.0 if math.isnan(v) else v for v in values[:2])
        velocity, rate = complex(forward, sideways), values[5]
        if not math.isnan(values[0]):
            self._traction.see(stamp, duration, velocity, rate)
        grip = self._traction.state
        if grip is Grip.DEAD:
            self._speedometer.withdraw()
            return _DISBELIEVED
        if grip is Grip.STUCK:
            self._speedometer.withdraw()
            fit = ekf.fuse(
                observe, (0.0, NAN, NAN, NAN, NAN, NAN), diagonal(*[self.noise.used] * 6)
            )
            self._traction.judge(stamp, velocity, fit.outcome)
            # A driver that hangs on one reading looks the same, and its robot may drive on.
            if any(abs(a - b) > _RESIDUE for a, b in zip(values, self._unstuck, strict=True)):
                ekf.note_agreement(self._name, "stuck")
            return _DISBELIEVED
        self._unstuck = values
        turned = self._turning.fuse(stamp, observe, values[3:], twist, duration, period)
        if all(map(math.isnan, values[:3])):
            if not math.isnan(rate):
                self._speedometer.note_twist(stamp, None, rate, 0.0)
            return turned
        self._speedometer.note_twist(stamp, velocity, rate, self._resolution.step)
        outcome = self._fuse_speed(mean, observe, values[:3])
        if not math.isnan(values[0]):
            self._traction.judge(stamp, velocity, outcome)
        if outcome.fused or math.hypot(*outcome.innovation) * duration < _ONE_COUNT:
            self._post(mean, velocity, mount)
        return outcome

    def _post(self, mean: MeanTwist, velocity: complex, mount: Mount) -> None:
        """Add a twist that was fused, or nearly so, to the dead reckoning."""
        now, leader = self._now, self._ekf.leader
        _, _, stamp, since, travel, *_ = now.twist
        unbroken = abs(mean.stamp - mean.duration - stamp) < 0.5 * mean.period
        if unbroken and not now.frame.earth_fixed:
            x, y = leader.rotation[:2] @ mount.rotation[:, :2] @ (velocity.real, velocity.imag)
            ago = now.time - mean.stamp + 0.5 * mean.duration
            turn = leader.aux.item(at.ODOM_TURN) - ago * leader.yaw_rate
            scale = leader.x.item(self.block + at.SPEED_SCALE)
            travel += complex(x, y) * cmath.rect(scale * mean.duration, turn)
        else:
            since, travel = mean.stamp, 0j
        doubt = 0.0 if self._calibrating else self._scale_deviation
        place = mount.translation - now.imu.origin
        now.twist = Twists(velocity.real, doubt, mean.stamp, since, travel, place, mean.duration)

    def _begin_scale(self) -> None:
        scale = self._settings.scale
        given = prior.SPEED_SCALE if scale is None else prior.GIVEN_SPEED_SCALE
        key = f"sensors.{self._name}.scale" if scale is None else ""
        self._ekf.begin(self.block + at.SPEED_SCALE, key, given, scale or 1.0)

    def _fuse_speed(self, mean: MeanTwist, observe: Observe, velocity: Sequence[float]) -> Outcome:
        ekf, now = self._ekf, self._now
        stamp, duration, period, twist = mean
        forward, sideways, up = (0.0 if math.isnan(v) else v for v in velocity)
        messages = duration / period
        levels = self.noise.variances(twist.velocity_variance, 0)
        least = self._resolution.variance(forward, duration)
        R = diagonal(*(max(level / messages, least) for level in levels), 1.0, 1.0, 1.0)
        if not now.velocity_from_body and (now.yaw_is_arbitrary or not now.frame.earth_fixed):
            # Nothing ties the velocity to the heading yet, so let this sensor define it whole.
            ekf.reset(at.VELOCITY, prior.SPEED, 0.0)
            if (unmeasured := now.time - now.began) < RECENT and not now.agrees("position"):
                ekf.reset(at.POSITION, unmeasured * math.hypot(forward, sideways))
            ekf.note_body_velocity()
            velocity = (
                (forward, sideways, up) if now.wheeled or "wheels" in now.agreed else velocity
            )
        fit = self._update(observe, (*velocity, NAN, NAN, NAN), R, duration)
        outcome = fit.outcome
        if forward != 0.0 and least * messages < levels[0]:
            self.noise.learn(stamp, fit, slice(0, 1), messages)
        if outcome.fused and not now.frame.earth_fixed:
            # With no third witness, a lasting disagreement is the accelerometer's fault.
            misfit = outcome.innovation[0] / math.sqrt(outcome.variance[0])
            self._accel_noise.note_speed(stamp, misfit, 1.0 - R.item(0, 0) / outcome.variance[0])
        self._status.note(stamp, outcome.fused)
        if abs(sideways) > 0.0:
            ekf.note_agreement(self._name, "sideways")
        if abs(up) > 0.0:
            ekf.note_agreement(self._name, "climb")
        if outcome.fused:
            ekf.note_agreement(self._name, "speed")
        elif self._status.rejected_for > _SCALE_PATIENCE and forward != 0.0:
            if outcome.innovation[0] / forward > 1.0:  # The estimate is going the other way.
                ekf.reset_motion()
            else:
                ekf.reset(self.block + at.SPEED_SCALE, _WRONG_SCALE)
            self._status.restart()
        ekf.clamp(self.block + at.SPEED_SCALE, *_SCALE_LIMITS)
        scale = ekf.leader.x.item(self.block + at.SPEED_SCALE)
        if abs(scale / (self._settings.scale or 1.0) - 1.0) > _WRONG_RADIUS:
            text = (
                f"the robot goes {scale:.2f} times as fast as the wheels on {self._settings.topic} "
                "say: correct the wheels' radius in their driver"
            )
            ekf.warn(self._name, "scale", text)
        return outcome

    def _update(self, observe: Observe, values: Sequence[float], R: Array, duration: float) -> Fit:
        """With no accelerometer a sudden change is no outlier, if a robot could have made it."""
        ekf, now = self._ekf, self._now
        gate, persistence = (
            self._settings.gate,
            self.noise.persistence if self._calibrating else 1.0,
        )
        if gate is None and not now.imu.has_accel and not now.agrees("speed", besides=self._name):
            fit = ekf.fuse(observe, values, R, UNREMARKABLE, persistence)
            if fit.outcome.fused:
                return fit
            if (change := math.hypot(*fit.outcome.innovation)) < prior.MANOEUVRE:
                ekf.doubt_speed(change, duration)
                ekf.inflate(at.VELOCITY, math.hypot(*fit.outcome.innovation[1:]))
        fit = ekf.fuse(observe, values, R, gate, persistence)
        before, misfit = self._misfit, fit.outcome.innovation[0]
        crept = abs(misfit - before) < _CREEPING * duration
        if crept and not (fit.outcome.fused or now.frame.earth_fixed) and now.imu.has_accel:
            # Wheels lose their grip at once. What creeps up to the gate is an error of tilt.
            ekf.doubt_speed(misfit, 0.0)
            ekf.inflate(at.TILT, _CREEPING / prior.GRAVITY)
            fit = ekf.fuse(observe, values, R, gate, persistence)
        self._misfit = misfit if fit.outcome.fused else NAN
        return fit
