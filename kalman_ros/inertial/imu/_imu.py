"""One IMU: bring its samples into the body frame and SI units, whatever it sends."""

import math
from itertools import starmap

import numpy as np

from kalman_ros.common import Array, euler_from_matrix, matrix_from_euler
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.ekf import LeadImu, Quantity
from kalman_ros.inertial.ekf.priors import GRAVITY
from kalman_ros.inertial.imu._feed import SILENT, ImuFeed
from kalman_ros.inertial.imu._gaps import GapFiller
from kalman_ros.inertial.imu._noise import ImuNoise
from kalman_ros.inertial.imu._setup import PLAUSIBLE, Units, judge_units, up_of, upright_mounting
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.situation import Component, Situation
from kalman_ros.sensors import COINCIDENT, ImuReading, Mount

_BEYOND = "sends accelerations that are NaN or over 16 g, so none are used: check its units"
_WARM_UP = 0.25  # s of samples from which gravity is found
_AT_ONCE = 0.15  # of gravity: a first sample that is this near it needs no warm-up
_BETTER = (4.0, 30)  # times less noise power, over so many blocks, with which an IMU takes over
_IMPLAUSIBLE_FOR = 3.0  # s of nonsense after which the units are judged again
_SEEN = 0.9  # the share of a body axis that working gyro axes must cover


class Imu(Component):
    """An IMU's mounting, units and usable parts, and the feed of its samples."""

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now)
        self._channels = [
            now.register.declare(name, q) for q in (Quantity.GYRO, Quantity.ACCELERATION)
        ]
        self.name, self.settings = name, settings
        self.filler = GapFiller(settings)
        self.feed = ImuFeed(ImuNoise(settings.gyro_noise_density, settings.accel_noise_density))
        self._frame: str | None = None
        self._set_mount(COINCIDENT)
        self.described = False
        """Whether TF gives the mounting."""
        self.has_gyro = self.has_accel = False
        self.blind_axes = (False, False, False)
        """The body's axes about which the gyro measures nothing."""
        self._stamp = -math.inf
        self._fresh: tuple[bool, ...] = ()
        self._begin_warm_up()

    def add(self, stamp: float, reading: ImuReading) -> int:
        """Take a reading. Return what `ImuFeed.add` does, or `SILENT` while warming up."""
        self._stamp = stamp
        if self._frame is None:
            self._begin_warm_up()
            self._frame = self.settings.frame or reading.frame
            self._find_mount()
        sample = self.filler.fill(stamp, reading)
        if self.filler.fresh is not self._fresh:
            self._see_usable_parts()
            if any(self._fresh[3:]) and not all(self._fresh[3:]) and self.settings.fields is None:
                self.warn("accel", _BEYOND, 10.0)
        if not self.ready and not self._warm_up(np.array(sample[3:])):
            return SILENT
        if self._units.complaint:
            sample = self._in_si_units(*sample)
        return self.feed.add(stamp, sample)

    def status(self) -> LeadImu:
        """Return what the hypotheses need to know of it."""
        feed, noise, orientation = self.feed, self.feed.noise, self.filler.orientation
        up = feed.step[at.LATEST][3:].copy() if self.has_accel else None
        if up is None and orientation is not None:
            up = self.mount.rotation @ up_of(orientation)
        return LeadImu(
            self._channels[0],
            self._channels[1],
            self.mount.rotation,
            self.mount.translation,
            self.described,
            self.described or self.settings.mounting is not None,
            self.has_accel,
            self.blind_axes,
            noise.density,
            math.sqrt(noise.level.item(2) / max(feed.period, 0.01)),
            up,
            self._now.gnss.earth,
            feed.weights,
        )

    def outranks(self, rival: "Imu") -> bool:
        """Return whether it is so much better that it should drive the filter."""
        if self.has_accel != rival.has_accel:
            return self.has_accel
        noise, other = self.feed.noise, rival.feed.noise
        settled = min(noise.count, other.count) > _BETTER[1]
        return settled and bool(_BETTER[0] * noise.quiet[:3].sum() < other.quiet[:3].sum())

    def remount(self) -> None:
        """Look up the mounting again, and warm up again if it has changed."""
        before = self.mount
        self._find_mount()
        if not self.described or all(map(np.allclose, before, self.mount)):
            self._set_mount(before)
            return
        self.warn("mounting", "", -math.inf)
        self._begin_warm_up()

    def check_gravity(self) -> None:
        """Judge the units again if what was decided at the start keeps giving nonsense."""
        forces = self.feed.noise.blocks[:, 3:].tolist()
        size = sum(starmap(math.hypot, forces)) / len(forces)
        if not self.has_accel or PLAUSIBLE[0] < size < PLAUSIBLE[1]:
            self._plausible_at = self._stamp
        elif self._stamp - self._plausible_at > _IMPLAUSIBLE_FOR:
            self._begin_warm_up()

    def warn(self, code: str, text: str, seconds: float = math.inf) -> None:
        """Raise a warning about this IMU."""
        self._now.warn(self.name, code, f"the IMU on {self.settings.topic} {text}", seconds)

    def _in_si_units(
        self, p: float, q: float, r: float, x: float, y: float, z: float
    ) -> tuple[float, ...]:
        scale, lacks_gravity, _ = self._units
        x, y, z = x * scale, y * scale, z * scale
        if lacks_gravity and self.filler.orientation is not None:
            x, y, z = (GRAVITY * up_of(self.filler.orientation) + (x, y, z)).tolist()
        return p, q, r, x, y, z

    def _see_usable_parts(self) -> None:
        fresh = self._fresh = self.filler.fresh
        x, y, z = (self.mount.rotation**2 @ fresh[:3] < _SEEN).tolist()
        self.blind_axes, self.has_gyro = (x, y, z), not z
        self.has_accel = self.has_gyro and all(fresh[3:]) and self._units.scale != 0.0

    def _begin_warm_up(self) -> None:
        self.ready = False
        self._units = Units()
        self._fresh = ()
        self._plausible_at = self._stamp
        self._warm: tuple[float, int, Array] = (self._stamp, 0, np.zeros(3))  # since, count, sum

    def _warm_up(self, force: Array) -> bool:
        """Average the force, and return True once that has shown the units and the vertical."""
        since, count, total = self._warm = (self._warm[0], self._warm[1] + 1, self._warm[2] + force)
        level = abs(self.mount.rotation[2] @ force / GRAVITY - 1.0) < _AT_ONCE or not self.has_accel
        if self._stamp - since < _WARM_UP and not (level and count == 1):
            return False
        self.ready = True
        orientation = self.filler.orientation
        up = None if orientation is None else up_of(orientation)
        if self.has_accel:
            units = self._units = judge_units(total / count, orientation)
            self.has_accel = units.scale != 0.0
            self.warn("accel_units", units.complaint, math.inf if units.complaint else -math.inf)
            if self.has_accel and not units.lacks_gravity:
                up = total / np.linalg.norm(total)
        if up is not None and self.feed.stamp == -math.inf:
            self._stand_upright(self.mount.rotation @ up)
        return True

    def _find_mount(self) -> None:
        frame = self._frame or ""
        mount = self._now.mount(frame)
        self.described = mount is not None and frame.lstrip("/") != self._now.settings.base_frame
        mount = mount or COINCIDENT
        if self.settings.mounting is not None and not self.described:
            mount = Mount(matrix_from_euler(*self.settings.mounting), mount.translation)
        self._set_mount(mount)

    def _set_mount(self, mount: Mount) -> None:
        self.mount = mount
        self.feed.orient(mount.rotation)

    def _stand_upright(self, up: Array) -> None:
        """Turn an IMU that lies on its side or its back, unless someone said how it lies."""
        guess = upright_mounting(up)
        if guess is None:
            return
        tilt = math.degrees(math.acos(max(up[2], -1.0)))
        seen = f"sees gravity {tilt:.0f} degrees from where it should be"
        link = f"the static transform {self._now.settings.base_frame} -> {self._frame}"
        if self.described or self.settings.mounting is not None:
            self.warn("mounting", f"{seen}: unless the robot lies that way, correct {link}")
            return
        self._set_mount(Mount(guess, self.mount.translation))
        angles = ", ".join(f"{angle + 0.0:.2f}" for angle in euler_from_matrix(guess))
        self.warn(
            "mounting",
            f"{seen}, so it is taken to be mounted upside down or sideways, at roll, pitch, yaw "
            f"{angles}: publish {link}, or set sensors.{self.name}.mounting",
        )
