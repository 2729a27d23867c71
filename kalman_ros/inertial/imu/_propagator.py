"""Move the tracks through time: by the best IMU, or by coasting when there is none."""

import math

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial.ekf import HEADING_DEVIATION, Component, Ekf, Track
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.imu._imu import Imu
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.samples import integrate
from kalman_ros.inertial.kernels.so3 import about_z

_COAST = 3.0  # s for which motion is assumed to go on when all sensors are silent
_BRAKE = 3.0  # s: the time constant with which it then dies away
_BETTER = 4.0  # how much less noise power another IMU needs to take over
_SETTLED_BLOCKS = 30  # before which an IMU's noise is too rough to compare
_TILT_LIFE = 2.0  # s for which an error of tilt lasts while the heading is being found
_STILL_DEVIATIONS = 4.0
_BIAS_WALKS = np.repeat((prior.GYRO_BIAS_WALK, prior.ACCEL_BIAS_WALK), 3) ** 2


class Propagator(Component):
    """Builds each step from the leading IMU and the robot's situation."""

    def __init__(self, ekf: Ekf) -> None:
        super().__init__(ekf)
        self.imu: Imu | None = None
        """The IMU that drives the filter."""
        self._pitched = self._mounted = False

    def advance(self, time: float) -> None:
        """Bring the tracks to the last IMU sample or, if the IMU is silent, to ``time``."""
        ekf, now = self._ekf, self._now
        imu = self.imu
        if imu is not None:
            feed = imu.feed
            if feed.step[at.DURATION] > 0.0:
                for track in ekf.tracks:
                    track.advance(feed.step, ekf.walk, now.gnss.earth)
                feed.clear()
                now.time = feed.stamp
            if imu.ready and imu.has_gyro and time - now.time <= feed.timeout:
                return
            self._lose_imu()
        if time > now.time > -math.inf:
            for track in ekf.tracks:
                self._coast(track, now.time, time)
        now.time = max(now.time, time)

    def predict(self, time: float) -> tuple[Track, Array, float]:
        """Return a track, a short step, and for how long to hold it. Change nothing."""
        ekf, now = self._ekf, self._now
        imu = self.imu
        track, start = ekf.leader, now.time
        if imu is not None and time - imu.feed.stamp <= imu.feed.timeout:
            return track, imu.feed.step, time - imu.feed.stamp
        track = track.copy()
        track.recording = False
        if imu is not None:
            step = imu.feed.step.copy()
            integrate(step, step[at.LATEST], imu.feed.timeout)
            track.advance(step, ekf.walk, now.gnss.earth)
            start = imu.feed.stamp + imu.feed.timeout
            self._keep_turning(track)
        if time > start:
            self._coast(track, start, time)
        return track, np.zeros(at.STEP_SIZE), 0.0

    def offer(self, imu: Imu, time: float) -> None:
        """Let an IMU that is ready lead, if none does or if it is much quieter."""
        if not imu.has_gyro:
            return
        self.advance(time)
        rival = self.imu
        if rival is None or (rival is not imu and _outranks(imu, rival)):
            self._adopt(imu, time)

    def remount(self, imu: Imu) -> None:
        """Take up a static transform that has changed, keeping the pose."""
        ekf, now = self._ekf, self._now
        if imu.remount() and imu.name == now.imu.name:
            for track in ekf.tracks if now.imu.along_travel else ():
                track.absorb_mounting()
            now.imu = now.imu._replace(name="", along_travel=False)
            ekf.reset_motion()

    def refresh(self) -> None:
        """Bring the noise and the mode of the coming steps up to date."""
        ekf, now = self._ekf, self._now
        imu = self.imu
        if imu is None:
            return
        if now.imu.has_accel != imu.has_accel:
            now.imu = now.imu._replace(has_accel=imu.has_accel)
        density = imu.feed.noise.density
        if imu.has_accel:
            p, q, r, x, y, z = density.tolist()
            rough, leader, doubt = now.accel_noise_scale, ekf.leader, 0.0
            if now.frame.earth_fixed and not now.still:
                # Errors of tilt and heading multiply, which the Jacobian leaves out.
                yaw = min(leader.variance(at.YAW), HEADING_DEVIATION**2)
                doubt = prior.GRAVITY**2 * leader.variance(at.TILT) * yaw * _TILT_LIFE
            step = np.zeros(at.STEP_SIZE)
            step[at.NOISES] = p, q, r, x * rough + doubt, y * rough + doubt, z * rough + doubt
            step[at.HAS_ACCEL] = 1.0
        else:
            step = self._unmeasured()
            step[at.GYRO_NOISE] = density[:3]
        step[at.HAS_GYRO] = 1.0
        if any(imu.blind_axes):
            step[at.GYRO_NOISE] = np.where(imu.blind_axes, prior.TILT_CHANGE**2, density[:3])
        if now.still:
            scatter = math.sqrt(imu.feed.noise.level[2] / max(imu.feed.period, 0.01))
            step[at.STILL] = _STILL_DEVIATIONS * scatter
        imu.feed.step[at.ASSUMED] = step[at.ASSUMED]
        ekf.set_walk(at.BIASES, _BIAS_WALKS * density)
        if not now.imu.scale_observed and (
            now.agrees("heading") or (now.frame.earth_fixed and now.heading_known)
        ):
            now.imu = now.imu._replace(scale_observed=True)
            ekf.reset(at.YAW_SCALE, prior.GYRO_SCALE)
        given = imu.described or imu.settings.mounting is not None
        mounting = prior.KNOWN_MOUNTING if given else prior.UNKNOWN_MOUNTING
        if now.wheeled and not self._pitched:
            self._pitched = True
            ekf.reset(at.MOUNTING_PITCH, mounting, 0.0)  # A level floor shows it.
        if now.wheeled and now.frame.earth_fixed and not self._mounted:
            # Only now does the direction of travel matter, and only now can it be seen.
            self._mounted, now.imu = True, now.imu._replace(along_travel=not imu.described)
            ekf.reset(at.MOUNTING, mounting, 0.0)
            ekf.reset(at.LEAN, prior.LEAN, 0.0)

    def _adopt(self, imu: Imu, time: float) -> None:
        ekf, now = self._ekf, self._now
        if now.imu.name != imu.name:
            shift = imu.mount.translation - now.imu.origin
            for track in ekf.tracks:
                track.x[at.POSITION] += track.rotation @ shift
                track.aux[at.ODOM_POSITION] += (
                    about_z(track.aux[at.ODOM_TURN]) @ track.rotation @ shift
                )
            for states, key, deviation in (
                (at.GYRO_BIAS, "gyro_bias", prior.GYRO_BIAS),
                (at.ACCEL_BIAS, "accel_bias", prior.ACCEL_BIAS),
            ):
                ekf.begin(states, f"sensors.{imu.name}.{key}", deviation)
                for track in ekf.tracks:  # they are stored in the sensor's axes
                    track.x[states] = imu.mount.rotation @ track.x[states]
            ekf.reset(at.GYRO_SCALE, prior.GYRO_SCALE, 0.0)
            ekf.reset(at.YAW_SCALE, 0.0)  # until there is a heading to learn it from
            if now.imu.name:
                ekf.inflate(at.ATTITUDE, prior.KNOWN_MOUNTING)
            origin, self._pitched, self._mounted = imu.mount.translation, False, False
            now.imu = now.imu._replace(name=imu.name, origin=origin, scale_observed=False)
        up, after_silence = imu.take_vertical(), time - now.imu.lost_at > 1.0
        if up is not None and after_silence and not now.imu.has_gyro and not now.agrees("tilt"):
            for track in ekf.tracks:
                x, y, z = track.rotation @ up
                angle = math.atan2(math.hypot(x, y), z) / max(math.hypot(x, y), 1e-12)
                track.tilt(np.array((y, -x, 0.0)) * angle, prior.TILT)
        imu.feed.clear()
        self.imu, now.imu, now.time = imu, now.imu._replace(has_gyro=True), time
        self.refresh()

    def _lose_imu(self) -> None:
        ekf, now = self._ekf, self._now
        for track in ekf.tracks:
            self._keep_turning(track)
        self.imu = None
        now.imu = now.imu._replace(has_gyro=False, has_accel=False, lost_at=now.time)

    def _keep_turning(self, track: Track) -> None:
        track.reset(at.TILT_RATE, 0.0, 0.0)
        track.reset(at.YAW_RATE, prior.TURN_CHANGE, track.aux[at.RATE][2])

    def _unmeasured(self) -> Array:
        """Return a step in which nothing is measured."""
        now = self._now
        step = np.zeros(at.STEP_SIZE)
        carried = now.agrees("speed", within=math.inf) or (now.wheeled and not now.yaw_is_arbitrary)
        held = now.wheeled and not now.yaw_is_arbitrary and not now.agrees("sideways")
        side = prior.SIDE_MANOEUVRE if held else prior.MANOEUVRE
        step[at.CARRIED] = carried
        step[at.ACCEL_NOISE] = np.square((prior.MANOEUVRE, side, side))
        step[at.GYRO_NOISE] = np.square((prior.TILT_CHANGE, prior.TILT_CHANGE, 0.0))
        return step

    def _coast(self, track: Track, start: float, end: float) -> None:
        """Go on as before. Once all sensors have been silent for a while, slow to a stop."""
        ekf, now = self._ekf, self._now
        step = self._unmeasured()
        walk = ekf.walk.copy()
        steered = step[at.CARRIED] or now.agrees("rate", "heading", within=math.inf)
        if not steered:
            track.reset(at.YAW_RATE, 0.0, 0.0)
        silent_at = now.heard + max(_COAST, 1.5 * now.position.period)
        steady = min(end - start, max(0.0, silent_at - start))
        left = math.exp((steady - (end - start)) / _BRAKE)
        step[at.DURATION] = steady + _BRAKE * (1.0 - left)
        # A twist is the mean over the step that it ends, but says little of a silence before it.
        spanned = end - start <= now.twist_span
        step[at.HELD] = spanned and now.agrees("speed")
        if steered:
            # Else half before and half after, so that the step feels its own change of rate.
            early = 1.0 if spanned and now.agrees("rate") else 0.5
            track.inflate(at.YAW_RATE, prior.TURN_CHANGE * math.sqrt(early * step[at.DURATION]))
            walk[at.YAW_RATE] = (1.0 - early) * prior.TURN_CHANGE**2
        track.advance(step, walk, now.gnss.earth)
        if left < 1.0:
            self._brake(track, left, end - start - step[at.DURATION])

    def _brake(self, track: Track, left: float, unaccounted: float) -> None:
        """Slow the estimate, while its covariance allows that the robot went on."""
        lost = float(np.linalg.norm(track.x[at.VELOCITY])) * (1.0 - left)
        wander = prior.MANOEUVRE * math.sqrt(unaccounted)
        speed = math.hypot(lost, wander, math.sqrt(track.variance(at.VELOCITY)))
        turn = abs(track.x[at.YAW_RATE]) * (1.0 - left)
        track.inflate(at.POSITION, speed * unaccounted)
        track.inflate(at.YAW, min(math.pi, math.hypot(turn, prior.TURN_CHANGE) * unaccounted))
        track.fade(at.VELOCITY, left, speed**2 * (1.0 - left**2))
        track.fade(at.TURN_RATE, left, (0.0, 0.0, prior.TURN_RATE**2 * (1.0 - left**2)))


def _outranks(imu: Imu, rival: Imu) -> bool:
    if imu.has_accel != rival.has_accel:
        return imu.has_accel
    noise, other = imu.feed.noise, rival.feed.noise
    settled = min(noise.count, other.count) > _SETTLED_BLOCKS
    return settled and bool(_BETTER * noise.quiet[:3].sum() < other.quiet[:3].sum())
