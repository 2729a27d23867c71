"""One IMU: bring its samples into the body frame and SI units, whatever it sends."""

import math

import numpy as np

from kalman_ros._rotations import Quaternion, euler_from_matrix, matrix_from_euler
from kalman_ros._types import Array
from kalman_ros.config._inertial import InertialSensorSettings
from kalman_ros.models._inertial import _so3
from kalman_ros.navigation import _priors as prior
from kalman_ros.navigation._core import Core
from kalman_ros.navigation._imu_feed import ImuFeed
from kalman_ros.navigation._imu_noise import ImuNoise
from kalman_ros.navigation._part import Part
from kalman_ros.sensors._frames import COINCIDENT, Mount
from kalman_ros.sensors._imu import ImuReading
from kalman_ros.sensors._kind import ACCELERATION_FIELDS, RATE_FIELDS

_WARM_UP = 0.25  # s of samples from which gravity is found
_HOLD = 0.5  # s for which a missing value is replaced by the last one
_LONG_SILENCE = 2.0  # s after which the tilt is found again
_SPIKE = (40.0,) * 3 + (160.0,) * 3  # rad/s and m/s^2: the full scale of common parts
_ON_ITS_SIDE = 0.6  # cosine of the tilt beyond which the mounting must be wrong
_IN_G = (0.7, 1.4)
_PLAUSIBLE = (0.4 * prior.GRAVITY, 2.5 * prior.GRAVITY)
_IMPLAUSIBLE_FOR = 3.0  # s


class Imu(Part):
    """An IMU's mounting, units and usable parts, and the feed of its samples."""

    def __init__(self, core: Core, name: str, settings: InertialSensorSettings) -> None:
        self._core, self.name, self.settings = core, name, settings
        fields = settings.fields or RATE_FIELDS + ACCELERATION_FIELDS
        self._wanted = tuple(field in fields for field in RATE_FIELDS + ACCELERATION_FIELDS)
        self._wants_all = all(self._wanted)
        self.feed = ImuFeed(ImuNoise(settings.gyro_noise_density, settings.accel_noise_density))
        self._frame = ""
        self.mount = COINCIDENT
        self.described = False
        """Whether TF or the config gives the mounting."""
        self._rotation: list[list[float]] | None = None
        self._accel_scale = 1.0
        self._lacks_gravity = self._accel_useless = False
        self.ready = False
        """Whether the warm-up is over."""
        self.up: Array | None = None
        """The vertical in the body frame at the end of the warm-up, until the filter takes it."""
        self.has_gyro = self.has_accel = False
        self.blind_axes = (False, False, False)
        """The body's axes about which the gyro measures nothing."""
        self._warm: tuple[float, int, Array] = (0.0, 0, np.zeros(3))  # since, count, sum of forces
        self._last = (0.0,) * 6
        self._seen = (-math.inf,) * 6
        self._complete_at = self._stamp = -math.inf
        self._orientation: tuple[float, Quaternion] | None = None
        self._implausible_since = math.inf

    def add(self, stamp: float, reading: ImuReading) -> bool:
        """Take a reading. Return whether the feed now holds samples up to its stamp."""
        if stamp - self._stamp > _LONG_SILENCE:
            self._begin_warm_up(stamp)
        self._stamp = stamp
        values = reading.rate + reading.acceleration
        p, q, r, x, y, z = values
        sound = abs(p) + abs(q) + abs(r) < _SPIKE[0] and abs(x) + abs(y) + abs(z) < _SPIKE[3]
        if sound and self._wants_all:
            self._last, self._complete_at, self.has_gyro = values, stamp, True
            self.has_accel, self.blind_axes = not self._accel_useless, (False, False, False)
        else:
            p, q, r, x, y, z = self._fill_in(stamp, values, reading.orientation)
        if reading.orientation is not None:
            self._orientation = (stamp, reading.orientation)
        if not self.ready:
            self._warm_up(stamp, reading, np.array((x, y, z)))
            if not self.ready:
                return False
        if self._accel_scale != 1.0:
            x, y, z = x * self._accel_scale, y * self._accel_scale, z * self._accel_scale
        if self._lacks_gravity and self._orientation is not None:
            x, y, z = ((x, y, z) + prior.GRAVITY * _up(self._orientation[1])).tolist()
        if self._rotation is not None:
            p, q, r = [a * p + b * q + c * r for a, b, c in self._rotation]
            x, y, z = [a * x + b * y + c * z for a, b, c in self._rotation]
        return self.feed.add(stamp, (p, q, r, x, y, z))

    def remount(self) -> bool:
        """Look up the mounting again. If it has changed, warm up again and return True."""
        before, described = self.mount, self.described
        self._find_mount(self._frame)
        if not self.described or (described and all(map(np.allclose, before, self.mount))):
            self._set_mount(before)
            return False
        self._core.warn(self.name, "mounting", "", -math.inf)
        self._begin_warm_up(self._stamp)
        return True

    def check_gravity(self) -> None:
        """Look at the units again if what was decided at the start keeps giving nonsense."""
        blocks = self.feed.noise.blocks
        if not len(blocks) or not self.has_accel:
            return
        if _PLAUSIBLE[0] < np.linalg.norm(blocks[:, 3:], axis=1).mean() < _PLAUSIBLE[1]:
            self._implausible_since = math.inf
        elif self._stamp - self._implausible_since > _IMPLAUSIBLE_FOR:
            self._begin_warm_up(self._stamp)
        else:
            self._implausible_since = min(self._implausible_since, self._stamp)

    def _fill_in(
        self, stamp: float, values: tuple[float, ...], orientation: Quaternion | None
    ) -> tuple[float, ...]:
        """Replace missing values by the orientation's rate, by the last value, or by zero."""
        filled = [
            v if w and abs(v) < s else math.nan for v, w, s in zip(values, self._wanted, _SPIKE)
        ]
        if max(map(abs, values[:3])) >= _SPIKE[0]:
            self._warn(
                "units",
                f"reports over {_SPIKE[0]:.0f} rad/s: if it sends degrees per second, make its driver send radians (REP 145)",
                10.0,
            )
        if orientation is not None and self._orientation is not None:
            then, before = self._orientation
            if 0.0 < stamp - then < _HOLD:
                turn = _so3.multiply(_so3.inverse(np.array(before)), np.array(orientation))
                rate = (_so3.log(turn) / (stamp - then)).tolist()
                filled[:3] = [v if v == v else own for v, own in zip(filled, rate)]
        self._seen = tuple(
            stamp if v == v else max(seen, self._complete_at) for v, seen in zip(filled, self._seen)
        )
        fresh = [stamp - seen < _HOLD for seen in self._seen]
        self._last = tuple(
            v if v == v else last if ok else 0.0 for v, last, ok in zip(filled, self._last, fresh)
        )
        x, y, z = (np.abs(self.mount.rotation) @ fresh[:3] < 0.9).tolist()
        self.blind_axes, self.has_gyro = (x, y, z), not z
        self.has_accel = self.has_gyro and all(fresh[3:]) and not self._accel_useless
        return self._last

    def _begin_warm_up(self, stamp: float) -> None:
        self.ready = self._lacks_gravity = self._accel_useless = False
        self._warm, self._accel_scale = (stamp, 0, np.zeros(3)), 1.0
        self._implausible_since = math.inf

    def _warm_up(self, stamp: float, reading: ImuReading, force: Array) -> None:
        since, count, total = self._warm
        self._warm = (since, count + 1, total + force)
        if count == 0 and self.feed.stamp == -math.inf:
            self._find_mount(reading.frame)
        if stamp - since < _WARM_UP:
            return
        self.ready = True
        up = self._judge_units((total + force) / (count + 1)) if self.has_accel else None
        if up is None and reading.orientation is not None:
            up = _up(reading.orientation)
        if up is not None:
            if self.feed.stamp == -math.inf:
                self._judge_mount(up)
            self.up = self.mount.rotation @ up

    def _find_mount(self, frame: str) -> None:
        frame = self._frame = self.settings.frame or frame
        mount = self._core.mount(frame)
        self.described = mount is not None and frame.lstrip("/") != self._core.settings.base_frame
        mount = mount or COINCIDENT
        if self.settings.mounting is not None and not self.described:
            mount = Mount(matrix_from_euler(*self.settings.mounting), mount.translation)
        self._set_mount(mount)

    def _set_mount(self, mount: Mount) -> None:
        self.mount = mount
        self._rotation = (
            None if np.array_equal(mount.rotation, np.eye(3)) else mount.rotation.tolist()
        )

    def _judge_units(self, force: Array) -> Array | None:
        """Return the vertical in the sensor's frame, if the accelerometer shows it."""
        size = float(np.linalg.norm(force))
        if _PLAUSIBLE[0] < size < _PLAUSIBLE[1]:
            return force / size
        vertical = (
            self.mount.rotation[2] if self._orientation is None else _up(self._orientation[1])
        )
        if _IN_G[0] < size < _IN_G[1] and (
            self._orientation is None or abs(force @ vertical) > _IN_G[0]
        ):
            self._accel_scale = prior.GRAVITY
            self._warn(
                "accel_units",
                "reads gravity as 1, so it is taken to be in g: make its driver send m/s^2 (REP 145)",
            )
            return force / size
        self._lacks_gravity = size < _PLAUSIBLE[0] and self._orientation is not None
        self._accel_useless = not self._lacks_gravity
        self.has_accel = self._lacks_gravity
        remedy = "added back from its orientation" if self._lacks_gravity else "not used"
        self._warn(
            "accel_units",
            f"reads gravity as {size:.2g} m/s^2, so "
            + ("gravity is " if self._lacks_gravity else "its accelerations are ")
            + f"{remedy}: make its driver send m/s^2 with gravity left in (REP 145)",
        )
        return None

    def _judge_mount(self, up: Array) -> None:
        """Stand an IMU upright that lies on its side or its back, unless TF says how it lies."""
        x, y, z = self.mount.rotation @ up
        if z > _ON_ITS_SIDE:
            return
        core, frame = self._core, self._frame
        seen = f"sees gravity {math.degrees(math.acos(max(z, -1.0))):.0f} degrees from where it should be"
        if self.described or self.settings.mounting is not None:
            self._warn(
                "mounting",
                f"{seen}: unless the robot lies that way, correct the static transform {core.settings.base_frame} -> {frame}",
            )
            return
        if -z > max(abs(x), abs(y)):
            guess = matrix_from_euler(math.pi, 0.0, 0.0)
        elif abs(y) > abs(x):
            guess = matrix_from_euler(math.copysign(0.5 * math.pi, y), 0.0, 0.0)
        else:
            guess = matrix_from_euler(0.0, math.copysign(0.5 * math.pi, -x), 0.0)
        self._set_mount(Mount(guess, self.mount.translation))
        angles = ", ".join(f"{angle + 0.0:.2f}" for angle in euler_from_matrix(guess))
        self._warn(
            "mounting",
            f"{seen}, so it is taken to be mounted upside down or sideways, at roll, pitch, yaw "
            f"{angles}: publish the static transform {core.settings.base_frame} -> {frame}, or set "
            f"sensors.{self.name}.mounting",
        )

    def _warn(self, code: str, text: str, seconds: float = math.inf) -> None:
        self._core.warn(self.name, code, f"the IMU on {self.settings.topic} {text}", seconds)


def _up(orientation: Quaternion) -> Array:
    """Return the vertical in the frame that has this orientation."""
    return np.asarray(_so3.matrix(np.array(orientation))[2])
