"""The filter under one account of which sensors tell the truth, and what that account costs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kalman_ros.estimation import OUTSIDE_GATE
from kalman_ros.inertial._settings import InertialSettings
from kalman_ros.inertial.arbiter import _prices as price
from kalman_ros.inertial.arbiter._placement import Placed
from kalman_ros.inertial.arbiter._standing import NEVER
from kalman_ros.inertial.arbiter._verdict import Regression, Use, Verdict
from kalman_ros.inertial.ekf import (
    Channel,
    Fit,
    Observation,
    Placement,
    Quantity,
    Register,
    Step,
    Tick,
    backing,
)
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import BURST, RECENT, longest_silence
from kalman_ros.inertial.kernels import layout as at

Event = Observation | Step | Tick | Placement

_SLOWEST = 20.0  # s between positions: more is an outage, however regular
_FRESH_FILE = 120.0  # s
_FASTEST_TURN = 4.0  # rad/s: the deviation of any robot's yaw rate
_FINDING_ITS_FEET = 0.5  # s from the start in which sensors may still set the pose in odom
_STOPPING = 0.5  # s that a robot takes to get stuck
_BEARS_OUT = 20.0  # deviations of a position: so long a way shows a wrong heading
_EXACT = 0.005**2  # the least variance of a reading that a gain has scaled
_ABSOLUTE = (Quantity.POSITION, Quantity.HEADING)
_VALUE = {Quantity.SPEED: 0, Quantity.TURN: 5}  # the one of a twist's values that shows its gain


class Hypothesis(Placed):
    """Takes events in time order. Its `cost` is its misfits, plus a price for each doubt."""

    def __init__(self, settings: InertialSettings, register: Register, recording: bool) -> None:
        super().__init__(settings, register, recording)
        self.cost = self.misfit = self.alarm = 0.0
        self.onset = math.inf
        """When the misfits in `alarm` began."""
        self.regressions: Mapping[Channel, Regression] = {}
        self.vouched_at = -math.inf
        """When wheels last vouched for rest."""
        self._period, self._charged_at, self._credit = 0.0, -math.inf, 0.0
        self._absurd_at = -math.inf
        # The arbiter's records.
        self.move: Any = None
        self.born, self.allowance = -math.inf, 0.0
        self.earlier: tuple[tuple[int, Hypothesis], ...] = ()
        """Copies of itself, each with the count of events that it had taken."""

    def copy(self) -> "Hypothesis":
        """Return a hypothesis that goes on by itself."""
        twin = super().copy()
        twin.heard = self.heard.copy()
        return twin

    @property
    def doubts_file(self) -> bool:
        """Whether it started from stored values that may yet prove stale."""
        return self.uses_stored and not self.time - self.began > _FRESH_FILE

    def take(self, event: Event) -> Fit | None:
        """Take the next event. For an observation that applies, return how it fitted."""
        if type(event) is Observation:
            return self._observe(event)
        if type(event) is Step:
            self._step(event)
        elif type(event) is Tick:
            self._tick(event)
        else:
            assert isinstance(event, Placement)
            self.reach(event.stamp)
            self.place(event)
        return None

    def _tick(self, tick: Tick) -> None:
        self.reach(tick.stamp)
        self.began = min(self.began, tick.stamp)
        if tick.stamp - self.began >= _FINDING_ITS_FEET:
            self.fix_odom()
        self.review(tick.elapsed)
        self._charge(price.BACKING * self.seems_to_back() * tick.elapsed, price.INDEPENDENT)
        bias = math.hypot(*self.track.x[at.GYRO_BIAS].tolist()) / (1.5 * prior.GYRO_BIAS)
        if (
            bias > 2.0
            and self.body.has_gyro
            and any(c.quantity is Quantity.TURN for c in self.heard)
        ):
            self._charge(price.misfit(bias**2, 3), tick.elapsed)  # No sound gyro is so far off.
            self._absurd_at = self.time
        self.forgive(tick.elapsed)
        self.align_yaw()
        self.alarm = max(self.alarm - price.TOLERATED * tick.elapsed, 0.0)
        self.cost += self.rent() * tick.elapsed

    def seems_to_back(self) -> float:
        """Return how surely the robot drives backwards, where no sensor says which way it faces."""
        oriented = self.wheeled and self.frame.earth_fixed and self.heading_known
        unseen = oriented and not self.has(Quantity.SPEED, Quantity.HEADING)
        return backing(self.track) if unseen else 0.0

    def _step(self, step: Step) -> None:
        imu, seconds = step.imu, step.sums.item(at.DURATION)
        gyro, rate = self.verdict(imu.gyro), step.sums.item(at.RECENT_RATE.stop - 1)
        self.heard[imu.gyro] = (step.stamp, imu.weights[0], step.stamp)
        if imu.has_accel:
            self.heard[imu.accel] = (step.stamp, imu.weights[1], step.stamp)
        if gyro.use is Use.LEFT_OUT:
            self.drop_imu()
            if seconds > 0.0 and self.has(Quantity.TURN, Quantity.HEADING, Quantity.POSITION):
                track = self.track
                doubt = 0.0 if self.has(Quantity.TURN) else track.variance(at.YAW_RATE)
                self._compare(imu.gyro, rate, track.yaw_rate, doubt, seconds)
            return
        accel = imu.has_accel and self.verdict(imu.accel).use is Use.FUSED
        self.drive(step, accel, gyro.gain, (self.size(imu.gyro), self.size(imu.accel)))
        if abs(rate * gyro.gain) > _FASTEST_TURN:  # Physics is a witness too.
            self._charge(price.misfit((rate * gyro.gain / _FASTEST_TURN) ** 2, 1), seconds)
            self._absurd_at = self.time

    def _observe(self, seen: Observation) -> Fit | None:
        channel = seen.channel
        verdict = self.verdict(channel)
        if seen.bridge and not verdict.disbelieved:
            self._bridge(seen.stamp, *seen.bridge)
        self.reach(seen.stamp)
        if channel.on_wheels and not self.wheels:
            self.wheels = channel.sensor
            if not self.has_wheels:
                self.has_wheels = True
                self.judge(self.register.rolling, Use.FUSED)
        fit = None
        if (seen.when is None or seen.when(self)) and not (seen.fallback and self.covers(channel)):
            before, _, fused_at = self.heard.get(channel, NEVER)
            fit = self._weigh(seen, verdict, seen.stamp - before)
            if fit is not None and fit.outcome.fused:
                fused_at = self.fused_at[channel.quantity] = seen.stamp
            self.heard[channel] = (seen.stamp, seen.weight, fused_at)
        if seen.ends is not None:
            self.end_travel(seen.ends)
        return fit

    @property
    def gyro_seems_sound(self) -> bool:
        """Whether its rates and its bias have lately been possible ones."""
        return self.time - self._absurd_at > BURST

    def _weigh(self, seen: Observation, verdict: Verdict, elapsed: float) -> Fit | None:
        """Fuse an observation as its channel's verdict allows, and pay for its misfit."""
        channel, quantity = seen.channel, seen.channel.quantity
        if seen.slow:
            self.age(seen, elapsed)
        stopping = not verdict.gain and self.time - verdict.since < _STOPPING
        if verdict.use is Use.LEFT_OUT or stopping:
            fit = self.bank.fuse(seen, self.body, None)
            value, (_, _, innovation, variance, *_) = _VALUE.get(quantity), fit.outcome
            if (
                value is not None
                and not channel.indirect
                and not math.isnan(read := seen.values[value])
            ):
                i = -1 if value else 0
                doubt = variance[i] - seen.R.item(value, value)
                self._compare(channel, read, read - innovation[i], doubt, min(elapsed, 1.0))
            return fit
        if seen.beside and self.covers(channel):
            R = seen.R.copy()
            R[5, 5] += seen.beside[0]
            seen = seen._replace(R=R, persistence=seen.beside[1])
        elif seen.beside and not self.has(Quantity.POSITION, Quantity.VELOCITY, Quantity.HEADING):
            seen = seen._replace(
                slack=prior.SUDDEN_TURN**2
            )  # Nothing would give back a lost count.
        size = self.size(channel)
        if (gain := verdict.gain) != 1.0 or size != 1.0:
            R = seen.R * (size * gain**2) + _EXACT * (gain != 1.0) * np.eye(len(seen.R))
            values = [gain * value for value in seen.values]
            seen = seen._replace(values=values, R=R, slack=seen.slack * gain**2)
        if quantity is Quantity.SPEED and not self.velocity_from_body:
            if self.yaw_is_arbitrary:  # Nothing ties the velocity to the heading, so this does.
                given = 0j if channel.indirect else complex(*np.nan_to_num(seen.values[:2]))
                self.set_body_velocity(given, prior.SPEED if channel.indirect else prior.MANOEUVRE)
                return None
            if not self.frame.earth_fixed:
                self.velocity_from_body = True
                if self.wheeled and not channel.indirect:
                    seen = seen._replace(values=(*np.nan_to_num(seen.values[:3]), *seen.values[3:]))
        self._prepare(seen, elapsed)
        self.begin(seen)
        fit = self.fuse(seen)
        if quantity is Quantity.POSITION:
            fit = self._check_start(seen, fit)
        distance = fit.distance / (1.0 + seen.excuse / fit.outcome.variance[0])
        misfit = 0.0 if seen.only else price.misfit(distance, len(fit.noise), elapsed)
        if verdict.use is Use.SHIFTED and not fit.outcome.fused:
            fit, first = self._jump(seen, fit)
            misfit, verdict = 0.0 if first else misfit, self.verdict(channel)
        elif channel.slow and not fit.outcome.fused and quantity is not Quantity.VELOCITY:
            stepped = self.take_step(seen, fit)
            fit = self.fuse(seen) if stepped else fit
            lone = self.heard.get(channel, NEVER)[2] >= seen.stamp - elapsed - 1e-6
            misfit = misfit if stepped is None and not lone else min(misfit, price.STEP)
        self.learn(seen, fit, elapsed)
        if seen.counted and gain and fit.outcome.fused:
            self.note_counted(seen, _VALUE[quantity], seen.counted[0], seen.counted[1] * gain**2)
        self._charge(max(misfit, seen.suspicion), elapsed)
        if quantity in _ABSOLUTE and channel.slow:
            self._weigh_slow_error(seen, elapsed)
            if quantity is Quantity.POSITION and (not fit.outcome.fused or channel in self.excess):
                self.far_at = self.time
            elif quantity is Quantity.POSITION and self.given_heading > 0.0 and not self.alarm:
                way = self.track.speed * min(elapsed, 1.0)
                self.given_heading -= way / (_BEARS_OUT * math.sqrt(self.slow_variance(channel)))
        if seen.moving is not None and gain:
            if seen.moving:
                self.moved_at = seen.stamp
            else:
                self.vouched_at = seen.stamp
        if seen.earth:
            self.align_yaw()
        if verdict.use is Use.SHIFTED:
            return fit._replace(outcome=fit.outcome._replace(fused=False, reason=OUTSIDE_GATE))
        return fit

    def _weigh_slow_error(self, seen: Observation, elapsed: float) -> None:
        """Pay for one that has outgrown its variance. That follows if other sensors can tell."""
        channel = seen.channel
        if self.loss(channel) < 2:
            share = price.GUESSED if seen.guessed else price.STATED
            grown = self.follow_error(channel, elapsed)
            self._charge(price.GROWTH * share * grown, max(elapsed, price.INDEPENDENT))

    def _jump(self, seen: Observation, fit: Fit) -> tuple[Fit, bool]:
        """Move a shifted channel's offset. Return also if that is the jump out, or the one back."""
        offset, innovation = seen.channel.offset, fit.outcome.innovation
        assert offset is not None
        before, step = self.track.x[offset].copy(), math.hypot(*innovation)
        back = len(innovation) == 2 and math.hypot(*(before + innovation)) < 0.3 * step
        if back:
            self.reset(offset, 0.0, 0.0)
            self.judge(seen.channel, Use.FUSED)
        else:
            self.inflate(offset, 10.0 * step)
        again = self.fuse(seen)
        return again if back else fit, back or not before.any()

    def _prepare(self, seen: Observation, elapsed: float) -> None:
        """Note what an observation says of the sensors, and move to one that defines the frame."""
        channel, quantity = seen.channel, seen.channel.quantity
        if quantity is Quantity.REST:
            self.velocity_from_body = True
        elif quantity is Quantity.TURN:
            self.turns_until = seen.stamp + longest_silence(min(elapsed, 1.0))
        elif quantity is Quantity.ROLLING:
            self.slides = math.isnan(seen.values[1])
        elif quantity is Quantity.POSITION and channel not in self.loose:
            self.antenna, self.position_period = seen.point, min(elapsed, self._period, _SLOWEST)
            self._period = elapsed
        if seen.earth and quantity <= Quantity.VELOCITY:
            self.use_earth_frame()
        if channel.patience < math.inf:
            self._admit(seen)
        elif quantity is Quantity.POSITION and not self.frame.anchored:  # It cannot be moved to.
            self.inflate(at.HORIZONTAL_POSITION, prior.START)
            self.frame = self.frame._replace(anchored=True)

    def _compare(self, channel: Channel, z: float, h: float, doubt: float, seconds: float) -> None:
        sums = self.regressions.get(channel, Regression()).plus(z, h, doubt, seconds)
        self.regressions = {**self.regressions, channel: sums}

    def _charge(self, misfit: float, elapsed: float) -> None:
        if misfit:
            misfit *= min(elapsed / price.INDEPENDENT, 1.0)
            pause, self._charged_at = self.time - self._charged_at, self.time
            if not self.alarm or pause > RECENT:
                self.onset = self.time - 3.0 * min(max(elapsed, price.INDEPENDENT), 1.0)
            self._credit = min(self._credit + pause * price.JOLT[1], price.JOLT[0])
            paid = min(misfit, self._credit)
            self.cost, self._credit = self.cost + paid, self._credit - paid
            self.misfit += misfit
            self.alarm = min(self.alarm + misfit, 2.0 * price.ALARM)
