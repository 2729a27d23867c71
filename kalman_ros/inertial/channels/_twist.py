"""Velocities and rates in a sensor's own frame, such as wheel odometry."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from kalman_ros.common import Array
from kalman_ros.estimation import Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.channels._readings import Calibration, Readings, Repeats
from kalman_ros.inertial.ekf import (
    Body,
    Channel,
    Needs,
    Observation,
    Observe,
    Quantity,
    State,
    Track,
    diagonal,
)
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import SURPRISE
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import observations
from kalman_ros.inertial.learning import Jitter, Movement, NoiseLevel, Resolution, Skid
from kalman_ros.inertial.situation import Situation, Speed
from kalman_ros.sensors import COINCIDENT, NAN, Mount, TwistReading

_SPEED_NOISE = (0.2, 0.003)  # m/s: the first guess, and the least
_RATE_NOISE = (0.1, 0.005)  # rad/s, likewise
_RESIDUE = 1e-4  # m/s and rad/s: what rounding or a driver's filter leaves of zero
_SLOWEST_MEAN = 0.25  # s: slower sensors send their latest value, and no mean
_SKIDS = (-0.15, 9.0)  # skidding overstates turns, and nothing but a fault understates them
_OPTICAL = 0.8  # of the trust in wheels: a camera or a lidar is fooled more often
_ALIGNED = 2.99  # the trace of a rotation of under 6 degrees
_SCALE_JUMP, _SCALE_LIMITS = 0.6, (0.1, 10.0)


class MeanTwist(NamedTuple):
    """A sensor's mean twist over the time up to a stamp, with NaN for what is not measured."""

    stamp: float
    duration: float
    period: float
    """The usual time between the messages, each of which has the stated variances."""
    twist: TwistReading
    aside: float = 0.0
    """The sideways speed that its pose shows over a silence."""


def twist_model(
    block: int,
    span: float = 0.0,
    mount: Mount = COINCIDENT,
    lag: float = 0.0,
    delay: int = -1,
    scaled: tuple[bool, bool] = (True, True),
) -> Observe:
    """Return what a twist should read, as the mean over ``span`` seconds or else at an instant.

    ``scaled`` says whether it can show its yaw rate's scale without a gyro, and beside one.
    """
    axes = mount.rotation.T.copy()

    def observe(track: Track, body: Body) -> tuple[Array, Array]:
        lever, gyro = mount.translation - body.origin, body.has_gyro
        predicted, H = observations.twist(
            track.x, track.aux, track.trail, lever, lag, delay, block, span, axes, gyro
        )
        if not scaled[gyro]:
            H[5, block + at.TURN_SCALE] = 0.0
        return predicted, H

    return observe


class Twists(Readings):
    """One sensor's speeds and rates, which can fail apart.

    Drivers leave what they do not measure at zero. So a field other than the forward
    speed counts only once it has been something else, or if the config lists it.

    Args:
        now: The situation.
        name: The sensor's name.
        settings: Its settings.
        odometry: Whether it suggests that the robot has wheels.
        skids: Whether its yaw rate comes from the wheels.
    """

    def __init__(
        self,
        now: Situation,
        name: str,
        settings: InertialSensorSettings,
        odometry: bool,
        skids: bool,
    ) -> None:
        super().__init__(now, name, settings, Needs.ACCELEROMETER)
        block = self._block = now.register.reserve_block()
        given, share = settings.scale, 1.0 if skids else prior.GYRO_SCALE / prior.TURN_SCALE
        self._scale = State(
            block + at.SPEED_SCALE,
            prior.SPEED_SCALE if given is None else prior.GIVEN_SPEED_SCALE,
            *(given or 1.0, prior.SPEED_SCALE_WALK, _SCALE_JUMP, _SCALE_LIMITS),
            needs=Needs.GLOBAL_SENSOR,  # An accelerometer must not overrule it.
            key=f"sensors.{name}.scale" if given is None else "",
        )
        turning = (
            State(
                block + at.TURN_SCALE,
                share * prior.TURN_SCALE,
                jump=0.5 * share * prior.TURN_SCALE,
                limits=_SKIDS,
                always=True,
            ),
            State(
                *(block + at.CURVATURE, share * prior.CURVATURE, 0.0),
                *(share * prior.CURVATURE_WALK, SURPRISE * prior.CURVATURE),
                needs=Needs.TURNS,
                always=True,
            ),
        )
        declare = partial(now.register.declare, trust=1.0 if skids else _OPTICAL)
        self._speed = declare(name, Quantity.SPEED, self._scale, self.delay, on_wheels=odometry)
        self._turn = declare(name, Quantity.TURN, *turning)
        self._skid, self._jitter = Skid(skids), Jitter()
        self._speed_noise = NoiseLevel(*_SPEED_NOISE, settings.velocity_noise)
        self._rate_noise = NoiseLevel(*_RATE_NOISE, settings.rate_noise)
        self._counts, self._turn_counts = Resolution(), Resolution()
        self._repeats, self._turn_repeats = Repeats(parked=True), Repeats(parked=True)
        self._movement = Movement()
        listed = settings.fields is not None
        self._alive: tuple[bool, ...] = (True, listed, listed, False, False, False)
        self._stamp, self._late, self._rate = -math.inf, 0.0, NAN

    def calibration(self, known_delay: float = 0.0) -> Calibration:
        """Return what was learnt, by the name of its parameter."""
        leader = self._now.leader
        if self._scale.index not in leader.begun:
            return {}
        scale = leader.track.x.item(self._scale.index) * leader.verdict(self._speed).gain
        learnt = super().calibration(self._late)
        learnt["velocity_noise"] = (math.sqrt(self._speed_noise.used), NAN)
        if _SCALE_LIMITS[0] <= scale <= _SCALE_LIMITS[1]:
            learnt["scale"] = (scale, leader.deviation_of(self._scale))
        if self._alive[5]:
            learnt["rate_noise"] = (math.sqrt(self._rate_noise.used), NAN)
        return learnt

    def note_speed(self, stamp: float, speed: float, period: float) -> None:
        """Offer a single forward speed for the published twist."""
        now, other = self._now, self._now.speed
        variance = max(self._jitter.variance(speed), (self._counts.step / max(period, 1e-3)) ** 2)
        free = other is None or other.channel is self._speed or stamp - other.stamp > 1.0
        if free or (other and variance < 0.5 * other.variance):
            now.speed = Speed(stamp, speed, variance, period, self._speed)

    def propose(self, mean: MeanTwist, mount: Mount, *, timed: bool = False) -> Outcome | None:
        """Propose a mean twist. It is ``timed`` if its stamp surely ends the time that it spans."""
        now, (stamp, duration, period, twist, _) = self._now, mean
        values = [0.0 if abs(v) < _RESIDUE else v for v in (*twist.velocity, *twist.rate)]
        if not all(self._alive[:2]) or not self._alive[5] or any(values[2:5]):
            self._alive = tuple(a or abs(v) > 0.0 for a, v in zip(self._alive, values, strict=True))
        *velocity, roll, pitch, _ = (
            v if a else NAN for a, v in zip(self._alive, values, strict=True)
        )
        if self._speed.on_wheels and now.slides.get(self._name) != (
            slides := velocity[1] == velocity[1]
        ):
            now.slides = {**now.slides, self._name: slides}
        elapsed, self._stamp = stamp - self._stamp, stamp
        summed = abs(elapsed - duration) < 0.1 * duration and (timed or period < _SLOWEST_MEAN)
        self._late = 0.5 * (period if summed else min(period, 0.4 * _SLOWEST_MEAN))
        lag = (0.0 if summed else self._late) - (
            0.0 if self._settings.delay is None else self._late
        )
        moving = self._movement.note(stamp, velocity, values[5], self._counts.step)
        turning = abs(now.leader.track.yaw_rate), abs(values[5])
        levels = self._rate_noise.variances(twist.rate_variance, 2)
        # Only another sensor in a turn shows the scale. Noise would teach that turns are missed.
        shown = min(turning) ** 2 > SURPRISE**2 * levels[2] * period / duration
        scaled = (shown and now.leader.covers(self._turn, by_gyro=False), shown)
        observe = twist_model(self._block, duration * summed, mount, lag, self.delay.index, scaled)
        counts = summed and mount.rotation.trace() > _ALIGNED
        ends = slice(self._block + at.TRAVEL, self._block + at.BLOCK_SIZE)
        rates = (roll, pitch, values[5])
        has_speed, has_rate = (not all(map(math.isnan, part)) for part in (velocity, rates))
        outcome = None
        if has_speed:
            bridge = (
                (duration, complex(values[0], mean.aside), values[5])
                if duration > 2.0 * period and timed
                else None
            )
            outcome = self._propose_speed(
                mean, observe, velocity, None if has_rate else ends, moving, bridge, counts
            )
        if has_rate:
            turned = self._propose_rate(mean, observe, rates, levels, ends, moving, shown, counts)
            outcome = outcome or turned
        return outcome

    def _propose_speed(
        self,
        mean: MeanTwist,
        observe: Observe,
        velocity: Sequence[float],
        ends: slice | None,
        moving: bool,
        bridge: tuple[float, complex, float] | None,
        counts: bool,
    ) -> Outcome | None:
        now, noise, (stamp, duration, period, twist, _) = self._now, self._speed_noise, mean
        forward, messages = 0.0 if math.isnan(velocity[0]) else velocity[0], duration / period
        levels = noise.variances(twist.velocity_variance, 0)
        least = self._counts.variance(forward, duration)
        x, y, z = (max(level / messages, least) for level in levels)
        seen = Observation(
            *(stamp, self._speed, observe, (*velocity, NAN, NAN, NAN), diagonal(x, y, z, 1, 1, 1)),
            gate=self._settings.gate,
            persistence=noise.persistence
            if now.leader.frame.earth_fixed and now.leader.imu
            else 1.0,
            slack=(prior.SPEED_SCALE * forward) ** 2,
            weight=self._repeats.weight(velocity),
            fallback=twist.velocity_variance[0] == math.inf,
            ends=ends,
            counted=self._counted(at.TRAVEL, velocity[0], least * counts, x, _SPEED_NOISE[1]),
            moving=moving,
            bridge=bridge,
        )
        fit = now.propose(seen)
        if fit and forward and least * messages < levels[0]:
            noise.learn(stamp, fit, slice(0, 1), messages / self._gain(self._speed) ** 2)
        return fit and fit.outcome

    def _propose_rate(
        self,
        mean: MeanTwist,
        observe: Observe,
        rates: Sequence[float],
        levels: Sequence[float],
        ends: slice,
        moving: bool,
        shows_scale: bool,
        counts: bool,
    ) -> Outcome | None:
        now, noise, (stamp, duration, period, twist, _) = self._now, self._rate_noise, mean
        leader, yaw, messages = now.leader, rates[2], duration / period
        p, q, r = (level / messages for level in levels)
        least = self._turn_counts.variance(yaw, duration)
        if not (moving or yaw):
            r, least = _RATE_NOISE[1] ** 2, 0.0
        # A yaw rate that has only ever been 0, with no variance, may be no measurement at all.
        stated = 0.0 < twist.rate_variance[2] < math.inf or self._settings.rate_noise is not None
        unproven = not (self._alive[5] or stated or not moving)
        gain = self._gain(self._turn)
        faster = max(0.5 * abs(leader.track.yaw_rate / gain), abs(yaw)) if yaw == yaw else 0.0
        unscaled = 0.0 if shows_scale else leader.track.variance(self._block + at.TURN_SCALE)
        change, self._rate = yaw - self._rate, yaw  # Stamps are never quite in step.
        skid = self._skid.variance(faster, duration) + unscaled * faster**2
        slack = (self._skid.most * faster) ** 2 + (0.0 if math.isnan(change) else 0.25 * change**2)
        seen = Observation(
            *(stamp, self._turn, observe, (NAN, NAN, NAN, *rates)),
            *(diagonal(1, 1, 1, p, q, max(r, least)), self._settings.gate),
            weight=self._turn_repeats.weight(rates),
            fallback=twist.rate_variance[2] == math.inf or not (self._alive[5] or stated),
            when=(lambda hypothesis: not hypothesis.frame.earth_fixed) if unproven else None,
            slack=slack,
            ends=ends,
            counted=self._counted(at.SWING, yaw, least * counts, max(r, least), _RATE_NOISE[1]),
            beside=(skid, max(noise.persistence, Skid.LIFE / duration)),
        )
        fit = now.propose(seen)
        if fit and fit.outcome.fused and leader.covers(self._turn) and not math.isnan(yaw):
            self._skid.learn(fit.outcome.innovation[-1], yaw * gain, duration)
        if fit and abs(yaw) > 0.0 and least + skid * leader.body.has_gyro < r:
            noise.learn(stamp, fit, slice(-1, None), messages / gain**2)
        return fit and fit.outcome

    def _counted(
        self, state: int, value: float, of_counts: float, whole: float, floor: float
    ) -> tuple[int, float] | None:
        """Return `Observation.counted`, where counting makes most of the noise. Some is slip."""
        variance = min(whole - floor**2 - (prior.SPEED_SCALE * value) ** 2, of_counts)
        return (self._block + state, variance) if variance > 0.5 * whole else None

    def _gain(self, channel: Channel) -> float:
        return self._now.leader.verdict(channel).gain or 1.0
