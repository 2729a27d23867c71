"""Imperfect sensors: true motion in, ROS-shaped messages out."""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from kalman_ros.common import Array
from kalman_ros.simulation import messages
from kalman_ros.simulation._sensor_settings import (
    Gps,
    GpsVelocity,
    Imu,
    MountedSensor,
    SimulatedSensor,
    Slam,
    Wheels,
)
from kalman_ros.simulation._trajectory import Kinematics, angles_of, rotation_of
from kalman_ros.simulation.messages import Delivery, Message, diagonal, header, vector

Settings = TypeVar("Settings", bound=SimulatedSensor)
Mounted = TypeVar("Mounted", bound=MountedSensor)

_NOT_MEASURED = 1e3
"""The standard deviation by which many drivers mark a field that they do not fill."""


def random_stream(seed: int, name: str) -> np.random.Generator:
    """Return a generator of its own for each name, so that one fault changes nothing else."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


class Sensor(Generic[Settings]):
    """Noise, outliers, delays and dropouts. Samples must be taken in time order."""

    def __init__(self, settings: Settings, seed: int) -> None:
        self.settings = settings
        self._noise, self._outliers, self._link = (
            random_stream(seed, f"{settings.topic} {use}") for use in ("noise", "outliers", "link")
        )

    def errors(self, times: Array, size: int) -> Array:
        """Return a row of errors for each time, in standard deviations."""
        return self._spoil(times, self._noise.standard_normal((len(times), size)))

    def deliver(
        self, times: Array, epoch: float, type_name: str, frame: str, bodies: Iterable[Message]
    ) -> list[Delivery]:
        """Stamp the messages of events at ``epoch + times``, and delay or lose them."""
        settings = self.settings
        chance, jitter = self._link.random((len(times), 2)).T
        lost = (chance < settings.loss) | within(times, settings.dropouts)
        wait = max(settings.latency, settings.stamp_delay) + settings.latency_jitter * jitter
        deliveries = []
        for time, late, gone, body in zip(times.tolist(), wait.tolist(), lost, bodies, strict=True):
            if not gone:
                body.header = header(epoch + (time + settings.stamp_delay), frame)
                deliveries.append(Delivery(epoch + (time + late), settings.topic, type_name, body))
        return deliveries

    def _spoil(self, times: Array, errors: Array) -> Array:
        settings = self.settings
        if not settings.outliers and not settings.outlier_bursts:
            return errors
        wild = self._outliers.random(len(times)) < settings.outliers
        wild |= within(times, settings.outlier_bursts)
        direction = self._outliers.standard_normal(errors.shape)
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        return np.where(wild[:, None], settings.outlier_size * direction, errors)


def within(times: Array, spans: Sequence[float]) -> NDArray[np.bool_]:
    """Return which times lie in one of the spans, given as pairs of start and length."""
    inside = np.zeros(len(times), bool)
    for start, length in zip(spans[::2], spans[1::2], strict=True):
        inside |= (times >= start) & (times < start + length)
    return inside


class VehicleSensor(Sensor[Mounted], ABC):
    """A sensor that is fixed to ``base_link``."""

    type: str

    def __init__(self, settings: Mounted, seed: int, datum: Sequence[float]) -> None:
        super().__init__(settings, seed)
        self._datum = datum

    @property
    def frame(self) -> str:
        """The frame named in the header."""
        return self.settings.frame

    def sample(self, times: Array, base: Kinematics, epoch: float) -> list[Delivery]:
        """Measure the motion of ``base_link`` at these times since ``epoch``."""
        motion = base.mounted(self.settings.lever_arm, self.settings.mounting)
        return self.deliver(times, epoch, self.type, self.frame, self._measure(times, motion))

    @abstractmethod
    def _measure(self, times: Array, motion: Kinematics) -> Iterator[Message]:
        """Yield one message, without its header, for each time."""

    def _covariance(self, *deviations: float) -> Array:
        return diagonal(*deviations) * self.settings.report_covariance


class ImuSensor(VehicleSensor[Imu]):
    """Rate and specific force, on a flat Earth that does not turn."""

    type = messages.IMU

    def __init__(self, settings: Imu, seed: int, datum: Sequence[float]) -> None:
        super().__init__(settings, seed, datum)
        self._walk = random_stream(seed, f"{settings.topic} bias")
        self._bias = np.array([*settings.gyro_bias, *settings.accel_bias], float)
        root = math.sqrt(settings.rate)
        gyro, accel = settings.gyro_noise_density * root, settings.accel_noise_density * root
        self._deviations = np.repeat([gyro, accel, settings.orientation_noise or 0.0], 3)
        self._bias_steps = np.repeat([settings.gyro_bias_walk, settings.accel_bias_walk], 3) / root
        self._covariances = [self._covariance(*row) for row in self._deviations.reshape(3, 3)]
        if settings.orientation_noise is None:
            self._covariances[2][0] = -1.0

    def _measure(self, times: Array, motion: Kinematics) -> Iterator[Message]:
        steps = self._bias_steps * self._walk.standard_normal((len(times), 6))
        bias = self._bias + np.cumsum(steps, axis=0)
        self._bias = bias[-1]
        noise = self._deviations * self.errors(times, 9)
        force = motion.to_body(motion.acceleration + (0.0, 0.0, self.settings.gravity))
        readings = np.hstack([motion.rate, force]) + bias + noise[:, :6]
        orientations = (Message(x=0.0, y=0.0, z=0.0, w=1.0) for _ in times)
        if self.settings.orientation_noise is not None:
            angles = angles_of(rotation_of(noise[:, 6:]) @ motion.rotation)
            orientations = (messages.quaternion(row) for row in angles)
        for row, orientation in zip(readings.tolist(), orientations, strict=True):
            yield Message(
                orientation=orientation,
                orientation_covariance=self._covariances[2].copy(),
                angular_velocity=vector(row[:3]),
                angular_velocity_covariance=self._covariances[0].copy(),
                linear_acceleration=vector(row[3:]),
                linear_acceleration_covariance=self._covariances[1].copy(),
            )


class GpsSensor(VehicleSensor[Gps]):
    """Fixes, with white or first-order Gauss-Markov errors."""

    type = messages.FIX
    last_fix: Array
    """In ``map``."""
    last_error: Array
    _error: Array | None = None

    def _measure(self, times: Array, motion: Kinematics) -> Iterator[Message]:
        settings = self.settings
        errors = self._noise.standard_normal((len(times), 3))
        if settings.correlation_time:
            memory = math.exp(-1.0 / (settings.rate * settings.correlation_time))
            for row in errors:
                if self._error is not None:
                    row[:] = memory * self._error + math.sqrt(1.0 - memory**2) * row
                self._error = row
        errors = settings.noise * self._spoil(times, errors)
        positions = motion.position + errors
        self.last_fix, self.last_error = positions[-1], errors[-1]
        for latitude, longitude, altitude in to_geodetic(self._datum, positions).tolist():
            yield Message(
                status=Message(status=0, service=1),
                latitude=latitude,
                longitude=longitude,
                altitude=altitude,
                position_covariance=self._covariance(*[settings.noise] * 3),
                position_covariance_type=2 if settings.report_covariance else 0,
            )


class GpsVelocitySensor(VehicleSensor[GpsVelocity]):
    """The antenna's velocity, east-north-up."""

    def __init__(self, settings: GpsVelocity, seed: int, datum: Sequence[float]) -> None:
        super().__init__(settings, seed, datum)
        self.type = messages.TWIST if settings.report_covariance else messages.BARE_TWIST

    def _measure(self, times: Array, motion: Kinematics) -> Iterator[Message]:
        noise = self.settings.noise
        covariance = self._covariance(*[noise] * 3, *[_NOT_MEASURED] * 3)
        for row in (motion.velocity + noise * self.errors(times, 3)).tolist():
            twist = messages.twist(row, (0.0, 0.0, 0.0), covariance.copy())
            yield Message(twist=twist if self.settings.report_covariance else twist.twist)


class WheelSensor(VehicleSensor[Wheels]):
    """Speed and yaw rate, and the drifting pose in ``odom`` that they add up to."""

    type = messages.ODOMETRY
    _pose = (0.0, 0.0, 0.0)
    _last: tuple[float, float] | None = None

    @property
    def frame(self) -> str:
        """The frame of the pose. The sensor's own is the child frame."""
        return "odom"

    def _measure(self, times: Array, motion: Kinematics) -> Iterator[Message]:
        settings = self.settings
        errors = self.errors(times, 2)
        speeds = motion.body_velocity[:, 0] / settings.scale + settings.noise * errors[:, 0]
        rates = motion.rate[:, 2] + settings.yaw_rate_noise * errors[:, 1]
        covariance = self._covariance(
            *[settings.noise] * 2, *[_NOT_MEASURED] * 3, settings.yaw_rate_noise
        )
        for speed, rate in zip(speeds.tolist(), rates.tolist(), strict=True):
            x, y, yaw = self._reckon(speed, rate)
            angular = (0.0, 0.0, rate if settings.report_yaw_rate else 0.0)
            yield Message(
                child_frame_id=settings.frame,
                pose=messages.pose((x, y, 0.0), (0.0, 0.0, yaw), np.zeros(36)),
                twist=messages.twist((speed, 0.0, 0.0), angular, covariance.copy()),
            )

    def _reckon(self, speed: float, rate: float) -> tuple[float, float, float]:
        if self._last is not None:
            x, y, yaw = self._pose
            distance = (speed + self._last[0]) / (2.0 * self.settings.rate)
            turn = (rate + self._last[1]) / (2.0 * self.settings.rate)
            course = yaw + turn / 2.0
            x, y = x + distance * math.cos(course), y + distance * math.sin(course)
            self._pose = (x, y, yaw + turn)
        self._last = (speed, rate)
        return self._pose


class SlamSensor(VehicleSensor[Slam]):
    """Poses with white noise, in a frame that TF does not link to ``map``."""

    type = messages.COVARIANT_POSE

    @property
    def frame(self) -> str:
        """The frame of the pose."""
        return self.settings.map_frame

    def _measure(self, times: Array, motion: Kinematics) -> Iterator[Message]:
        (x, y, yaw), noise = self.settings.origin, self.settings.noise
        deviations = np.repeat((noise, self.settings.yaw_noise), 3)
        back = rotation_of(np.array([(0.0, 0.0, -yaw)]))
        places = (motion.position - (x, y, 0.0)) @ back[0].T
        poses = np.hstack((places, angles_of(back @ motion.rotation)))
        for row in (poses + deviations * self.errors(times, 6)).tolist():
            yield Message(pose=messages.pose(row[:3], row[3:], self._covariance(*deviations)))


_SENSORS: dict[type, type[VehicleSensor[Any]]] = {
    Imu: ImuSensor,
    Gps: GpsSensor,
    GpsVelocity: GpsVelocitySensor,
    Wheels: WheelSensor,
    Slam: SlamSensor,
}


def build_sensors(
    sensors: Iterable[MountedSensor], seed: int, datum: Sequence[float]
) -> list[VehicleSensor[Any]]:
    """Return those of the sensors that are switched on."""
    return [_SENSORS[type(sensor)](sensor, seed, datum) for sensor in sensors if sensor.rate]


def static_transforms(sensors: Iterable[MountedSensor], time: float) -> list[Delivery]:
    """Return the ``/tf_static`` message, if any sensor has a frame to tell of."""
    told = [s for s in sensors if s.rate and s.publish_tf and s.frame != "base_link"]
    transforms = [
        Message(
            header=header(time, "base_link"),
            child_frame_id=frame,
            transform=Message(
                translation=vector(sensor.lever_arm), rotation=messages.quaternion(sensor.mounting)
            ),
        )
        for frame, sensor in {sensor.frame: sensor for sensor in reversed(told)}.items()
    ]
    message = Message(transforms=transforms)
    return [Delivery(time, "/tf_static", messages.TF, message)] if transforms else []


def to_geodetic(datum: Sequence[float], positions: Array) -> Array:
    """Return rows of latitude, longitude and altitude, by geodesics from the datum."""
    from pyproj import Geod

    east, north, up = np.atleast_2d(positions).T
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(
        [datum[1]] * len(up),
        [datum[0]] * len(up),
        np.degrees(np.arctan2(east, north)).tolist(),
        np.hypot(east, north).tolist(),
    )
    return np.column_stack([latitude, longitude, datum[2] + up])
