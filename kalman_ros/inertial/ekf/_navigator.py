"""Move an estimate through time: by an IMU, or by coasting when there is none."""

import math

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled.so3 import about_z
from kalman_ros.inertial._settings import InertialSettings
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf._bank import HEADING_DEVIATION
from kalman_ros.inertial.ekf._declaration import Body, LeadImu, Quantity, Register, Step
from kalman_ros.inertial.ekf._ekf import Ekf, Heading
from kalman_ros.inertial.ekf._track import States, Track
from kalman_ros.inertial.ekf.thresholds import SURPRISE
from kalman_ros.inertial.kernels import layout as at

_COAST = 3.0  # s for which motion is assumed to go on when all sensors are silent
_BRAKE = 3.0  # s: the time constant with which it then dies away
_TILT_LIFE = 2.0  # s for which an error of tilt lasts while the heading is being found
_REMAINS = 0.25  # of a prior deviation, for a value that an earlier run stored
_BIAS_WALKS = np.repeat((prior.GYRO_BIAS_WALK, prior.ACCEL_BIAS_WALK), 3) ** 2
_BACKING = 1.5  # nats a second against a heading under which the robot drives backwards
_GENTLE = 0.45  # of a manoeuvre: with more, slip passes for one; with less, the wheels get blamed
_PACE_WALK = (0.03, 0.1)  # of the top speed, per root second: of a slow robot, and of a fast one
_SETTLING = 0.5  # s after rest in which a speed may only show that the tilt is still being found
_NO_EARTH = np.zeros(4)


class Navigator(Ekf):
    """An `Ekf` with its prediction step."""

    def __init__(self, settings: InertialSettings, register: Register, recording: bool) -> None:
        super().__init__(settings, register, recording)
        self.imu: LeadImu | None = None
        """The IMU whose errors the state holds, whether or not it drives the filter at present."""
        self.uses_stored = bool(register.stored)
        self.scale_observed = False
        """Whether the scale of the yaw rate is being learnt."""
        self.top_speed = self.position_period = 0.0
        self.turns_until = -math.inf
        """Until when the next yaw rate of a twist is due."""
        self.roughness = ((False, False), prior.UNSPRUNG)
        """A `regime`, and how many times its samples' noise power the accelerometer has in it."""
        self._assumed = (np.zeros(at.STEP_SIZE)[at.ASSUMED],) * 2  # in motion, and at rest
        self.slides = False
        """Whether its wheels let it move sideways."""
        self._pitched = self._mounted = False
        self._axle = 0.0

    @property
    def regime(self) -> tuple[bool, bool]:
        """The circumstances that decide how far the accelerometer can be trusted."""
        return self.frame.earth_fixed, self.top_speed > prior.LARGE

    @property
    def accel_noise_scale(self) -> float:
        """How many times more noise power the accelerometer shows in use than its samples do."""
        regime, scale = self.roughness
        return scale if regime == self.regime else 1.0 if self.regime[1] else prior.UNSPRUNG

    @property
    def _turn_scale(self) -> float:
        return prior.FAST_TURN_SCALE if self.regime[1] else prior.TURN_SCALE

    def prior_of(self, key: str, deviation: float, nominal: Array) -> tuple[Array, float]:
        """Return the value and the deviation that a calibration starts from."""
        value, spread = self.register.stored.get(key, (math.nan, math.nan))
        if not (self.uses_stored and np.size(value) == nominal.size and np.isfinite(value).all()):
            return nominal, deviation
        # Sensors change between runs, so a part of the prior always remains.
        spread = min(deviation, math.hypot(np.max(spread), _REMAINS * deviation))
        return np.reshape(value, nominal.shape), spread

    def begin_biases(self, imu: LeadImu) -> None:
        """Start an IMU's biases from their priors."""
        biases: tuple[tuple[States, str, float], ...] = (
            (at.GYRO_BIAS, "gyro_bias", prior.GYRO_BIAS),
            (at.ACCEL_BIAS, "accel_bias", prior.ACCEL_BIAS),
        )
        for states, key, deviation in biases:
            value, spread = self.prior_of(
                f"sensors.{imu.gyro.sensor}.{key}", deviation, np.zeros(3)
            )
            self.reset(states, spread, (imu.rotation @ value).tolist())  # stored in its own axes

    def drive(self, step: Step, accel: bool, gain: float, sizes: tuple[float, float]) -> None:
        """Take an IMU's step, with its rates times ``gain`` and its noises times ``sizes``."""
        imu = step.imu
        if not self.body.has_gyro or imu is not self.imu or accel != self.has_accel:
            known = self.imu and self.imu.gyro is imu.gyro and self.imu.rotation is imu.rotation
            if not (known and self.body.has_gyro):
                self.reach(step.stamp - step.sums.item(at.DURATION))
                self._adopt(step, bool(known), accel)
            self.imu, self.has_accel = imu, accel
            if gain != self.body.gyro_gain:
                self.body = self.body._replace(gyro_gain=gain)
            self._assume(imu, gain, sizes)
        if step.sums[at.DURATION] > 0.0:
            sums = self.assuming(step.sums)
            for track in self.bank.tracks:
                track.advance(sums, self.walk, imu.earth)
        self.time = max(self.time, step.stamp)

    def assuming(self, sums: Array) -> Array:
        """Return a step of these sums, with what this filter assumes of them."""
        step = sums.copy()
        step[at.ASSUMED] = self.assumed
        return step

    @property
    def assumed(self) -> Array:
        """What this filter assumes of a step at present."""
        return self._assumed[1 if self.still else 0]

    def reach(self, stamp: float, bridged: bool = False) -> None:
        """Coast to a time that no IMU has reached."""
        if stamp > self.time + 1e-5:
            self.drop_imu()
            for track in self.bank.tracks if self.time > -math.inf else ():
                self.coast(track, self.time, stamp, bridged)
            self.time = stamp

    def drop_imu(self) -> None:
        """Go on without the IMU."""
        if self.body.has_gyro:
            for track in self.bank.tracks:
                self.keep_turning(track)
            self.body, self.has_accel = self.body._replace(has_gyro=False), False
            self.scale_observed = False

    def keep_turning(self, track: Track) -> None:
        """Start the turn rate that stands in for a gyro."""
        track.reset(at.TILT_RATE, 0.0, 0.0)
        track.reset(at.YAW_RATE, prior.TURN_CHANGE, track.yaw_rate)
        track.reset(at.YAW_SCALE, 0.0, 0.0)

    def review(self, elapsed: float) -> None:
        """Start to learn what the circumstances now reveal. Call it a few times a second."""
        track, earth_fixed = self.track, self.frame.earth_fixed
        faster = track.speed > max(self.top_speed, SURPRISE * track.speed_deviation)
        if faster and self.has(*_MOTION) and not self.has(Quantity.REST, within=_SETTLING):
            self.top_speed = max(self.top_speed, track.speed - track.speed_deviation)
            self.set_walk(at.PACE, (_PACE_WALK[self.regime[1]] * max(self.top_speed, 0.3)) ** 2)
        if not self.scale_observed and (
            self.has(Quantity.HEADING) or (earth_fixed and self.heading_known)
        ):
            self.scale_observed = self.body.has_gyro or self.has(Quantity.TURN)
            if self.scale_observed:
                scale = prior.GYRO_SCALE if self.body.has_gyro else self._turn_scale
                self.reset(at.YAW_SCALE, scale)
        if self.heading is Heading.SEARCHING and self.wheeled and not self.has(Quantity.SPEED):
            # Gentle motion looks the same to an IMU under the opposite heading, driven backwards.
            for each in self.bank.tracks:
                each.log_weight -= elapsed * _BACKING * (1.0 + 0.1 * track.speed**2) * backing(each)
        if self.wheeled and self.imu:
            self._learn_mounting(self.imu)
        if self.wheeled and earth_fixed:
            axle = prior.KNOWN_AXLE if self.imu and self.imu.described else prior.UNKNOWN_AXLE
            axle = axle if self.regime[1] else prior.SMALL_AXLE
            if axle > self._axle:
                self._axle = axle
                self.inflate(at.AXLE, axle)

    def _learn_mounting(self, imu: LeadImu) -> None:
        mounting = prior.KNOWN_MOUNTING if imu.mounted else prior.UNKNOWN_MOUNTING
        if not self._pitched:
            self._pitched = True
            self.reset(at.MOUNTING_PITCH, mounting, 0.0)  # A level floor shows it.
        if self.frame.earth_fixed and not self._mounted:
            # Only now does the direction of travel matter, and only now can it be seen.
            self._mounted, self._axle = True, 0.0
            self.body = self.body._replace(along_travel=not imu.described)
            self.reset(at.MOUNTING, mounting, 0.0)
            self.reset(at.LEAN, prior.LEAN, 0.0)
            self.reset(at.AXLE, 0.0, 0.0)

    def lose_bearings(self) -> None:
        """Find velocity, tilt, heading and the IMU's errors afresh."""
        self.doubt_motion(prior.TILT)
        if self.frame.earth_fixed:
            self.forget_heading()
        if self.body.has_gyro:
            self.inflate(at.GYRO_BIAS, prior.DOUBTED_GYRO_BIAS)
            self.inflate(at.ACCEL_BIAS, prior.ACCEL_BIAS)
        else:
            self.reset(at.YAW_RATE, prior.TURN_CHANGE, 0.0)
        self._mounted = False  # It was learnt under a wrong heading.

    def _assume(self, imu: LeadImu, gain: float, sizes: tuple[float, float]) -> None:
        """Bring the noise and the mode of the coming steps up to date."""
        p, q, r, x, y, z = imu.density.tolist()
        if self.has_accel:
            rough, track, doubt = sizes[1] * self.accel_noise_scale, self.track, 0.0
            if self.frame.earth_fixed and not self.still:
                # Errors of tilt and heading multiply, which the Jacobian leaves out.
                yaw = min(track.variance(at.YAW), HEADING_DEVIATION**2)
                doubt = prior.GRAVITY**2 * track.variance(at.TILT) * yaw * _TILT_LIFE
            step = np.zeros(at.STEP_SIZE)
            step[at.ACCEL_NOISE] = x * rough + doubt, y * rough + doubt, z * rough + doubt
        else:
            step = self._unmeasured()
        size = sizes[0] * gain**2
        step[at.GYRO_NOISE] = p * size, q * size, r * size
        if any(imu.blind_axes):
            step[at.GYRO_NOISE][list(imu.blind_axes)] = prior.TILT_CHANGE**2
        step[at.HAS_GYRO], step[at.HAS_ACCEL], step[at.MISREAD] = 1.0, self.has_accel, gain - 1.0
        moving = step[at.ASSUMED].copy()
        step[at.STILL] = (SURPRISE + 1.0) * imu.scatter * abs(gain)
        self._assumed = (moving, step[at.ASSUMED])
        self.set_walk(at.BIASES, _BIAS_WALKS * imu.density)
        if gain != 1.0:
            self.walk[at.GYRO_BIAS] *= gain**2

    def _adopt(self, step: Step, known: bool, accel: bool) -> None:
        imu, before = step.imu, self.imu
        if not known:
            shift = imu.origin - self.body.origin
            for track in self.bank.tracks:
                if self.body.along_travel:
                    track.absorb_mounting()
                moved = track.rotation @ shift
                track.x[at.POSITION] += moved
                track.aux[at.ODOM_POSITION] += about_z(track.aux[at.ODOM_TURN]) @ moved
            self.begin_biases(imu)
            self.reset(at.GYRO_SCALE, prior.GYRO_SCALE, 0.0)
            self.body, self._pitched, self._mounted = Body(imu.origin), False, False
            if before and before.gyro is imu.gyro:  # TF has moved it.
                self.lose_bearings()
            elif before:
                self.inflate(at.ATTITUDE, prior.KNOWN_MOUNTING)
        self.reset(at.YAW_SCALE, 0.0, 0.0)  # until there is a heading to learn it from
        self.body, self.scale_observed = self.body._replace(has_gyro=True), False
        vague = self.track.variance(at.TILT) > (0.5 * prior.TILT) ** 2
        for track in self.bank.tracks:
            track.aux[at.RATE] = step.sums[at.RECENT_RATE] - track.x[at.GYRO_BIAS]
            if imu.up is not None and vague and (accel or not imu.has_accel):
                x, y, z = track.rotation @ imu.up
                angle = math.atan2(math.hypot(x, y), z) / max(math.hypot(x, y), 1e-12)
                track.tilt(np.array((y, -x, 0.0)) * angle, prior.TILT)

    def _unmeasured(self) -> Array:
        """Return a step in which nothing is measured."""
        step = np.zeros(at.STEP_SIZE)
        rolls = self.wheeled and not self.yaw_is_arbitrary
        held = rolls and not self.slides
        side = prior.SIDE_MANOEUVRE if held else prior.MANOEUVRE
        if not self.body.has_gyro:  # The body frame swings about the wheels.
            side += prior.SUDDEN_TURN * math.hypot(*self.body.origin.tolist()[:2])
        step[at.CARRIED] = rolls or self.fused_at[Quantity.SPEED] > -math.inf
        # To contradict an accelerometer, wheels must show what a robot could do.
        ahead = prior.MANOEUVRE * (_GENTLE if rolls and self.imu and self.imu.has_accel else 1.0)
        step[at.ACCEL_NOISE] = ahead**2, side**2, side**2
        step[at.GYRO_NOISE] = prior.TILT_CHANGE**2, prior.TILT_CHANGE**2, 0.0
        return step

    def coast(self, track: Track, start: float, end: float, bridged: bool = False) -> None:
        """Go on as before. Once all sensors have been silent for a while, slow to a stop."""
        step, walk = self._unmeasured(), self.walk.copy()
        if step[at.CARRIED] or self.has(Quantity.TURN, Quantity.HEADING, within=math.inf):
            change = prior.SUDDEN_TURN if end < self.turns_until else prior.TURN_CHANGE
            walk[at.YAW_RATE] = change**2
            if self.frame.earth_fixed and self.heading_known and self.has(Quantity.TURN):
                walk[at.YAW] = (prior.SKID * self._turn_scale) ** 2 * abs(track.yaw_rate)
        else:
            track.reset(at.YAW_RATE, 0.0, 0.0)
        steady = end - start
        if not bridged:
            steady = min(steady, max(_COAST, 1.5 * self.position_period))
        left = math.exp((steady - (end - start)) / _BRAKE)
        step[at.DURATION] = steady + _BRAKE * (1.0 - left)
        late = (
            0.5 * walk[at.YAW_RATE] * (end - start > 1.0)
        )  # A long step feels half of its change.
        walk[at.YAW_RATE] -= late
        track.advance(step, walk, _NO_EARTH)
        if late:
            track.inflate(at.YAW_RATE, math.sqrt(late * step[at.DURATION]))
        if left < 1.0:
            _brake(track, left, end - start - step[at.DURATION])


_MOTION = (Quantity.POSITION, Quantity.VELOCITY, Quantity.SPEED)


def backing(track: Track) -> float:
    """Return 1 if a track surely drives backwards, 0 if forwards, and between if it is unsure."""
    forward = track.forward_speed
    if forward >= 0.0:
        return 0.0
    return forward**2 / (forward**2 + track.variance(at.HORIZONTAL_VELOCITY) + 1e-9)


def _brake(track: Track, left: float, unaccounted: float) -> None:
    """Slow the estimate, while its covariance allows that the robot went on."""
    lost = float(np.linalg.norm(track.x[at.VELOCITY])) * (1.0 - left)
    wander = prior.MANOEUVRE * math.sqrt(unaccounted)
    speed = math.hypot(lost, wander, math.sqrt(track.variance(at.VELOCITY)))
    turn = abs(track.x[at.YAW_RATE]) * (1.0 - left)
    track.aux[at.CLOCK] += unaccounted
    track.inflate(at.POSITION, speed * unaccounted)
    track.inflate(at.YAW, min(math.pi, math.hypot(turn, prior.TURN_CHANGE) * unaccounted))
    track.fade(at.VELOCITY, left, speed**2 * (1.0 - left**2))
    track.fade(at.TURN_RATE, left, (0.0, 0.0, prior.TURN_RATE**2 * (1.0 - left**2)))
