"""What each sensor's reading says about a model's states."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from kalman_ros.common import (
    Array,
    euler_from_matrix,
    matrix_from_euler,
    matrix_from_quaternion,
    quaternion_from_matrix,
)
from kalman_ros.compiled import so3
from kalman_ros.models import Model
from kalman_ros.named_state._motion import Kinematics, mount_numbers
from kalman_ros.named_state._settings import StateSettings
from kalman_ros.parameters import POSE_FIELDS, StateSensorSettings
from kalman_ros.sensors import (
    COINCIDENT,
    FIELDS,
    FIX,
    FixReading,
    ImuReading,
    MapFrame,
    MotionReading,
    Mount,
    PoseReading,
    StaticFrames,
)

_POSITION, _ANGLES, _VELOCITY, _RATE, _FORCE = (slice(i, i + 3) for i in range(0, 15, 3))
_POSE = slice(0, 6)
# Where a message gives no variance, learning starts from a cheap sensor's: 2 m, 0.05 rad,
# 0.2 m/s, 0.05 rad/s and 0.5 m/s^2.
_CHEAP_SENSOR = np.repeat([2.0, 0.05, 0.2, 0.05, 0.5], 3) ** 2
_MAX_INTERVAL = 2.0  # s: poses further apart say little about the present velocity


class Observation(NamedTuple):
    """One message as y = h(x, u) + noise, with a row for each of the sensor's fields."""

    values: Array
    """NaN: not measured."""
    covariance: Array
    """The message's own. NaN on the diagonal: unknown."""
    predict: Callable[[Array, Array, Array], Any]
    """Takes x, u and ``given``. It is traced once, so it must not be made anew for each message."""
    given: Array = np.zeros(0)
    absolute: tuple[str, ...] = ()
    """The pose states that it ties to the world."""
    is_global: bool | None = False
    """Whether that world is ``map``. None: if h depends on the position."""


class Sensor(Protocol):
    """A sensor, as the filter sees it."""

    settings: StateSensorSettings
    noise: Array | None
    """R, if it is configured."""
    guess: Array
    """The variances to begin with, where they are unknown."""
    angles: Array
    """1 for each row that wraps at pi."""
    quantities: frozenset[str]
    """What it measures, to tell whether other sensors cover the same."""

    def observe(self, reading: Any, time: float, state: Any, earlier: Any) -> tuple[Any, Any]:
        """Return the observation, and what the next call is to get as ``earlier``.

        ``state`` is a function that returns the estimate's x and u.
        """

    def typical(self) -> list[Observation]:
        """Return a message's observations with only their h, for design and for `check`."""


@dataclass
class Surroundings:
    """What the sensors share and the filter never rewinds."""

    map_frame: MapFrame | None = None
    frames: StaticFrames = field(default_factory=StaticFrames)
    unplaced: dict[str, str] = field(default_factory=dict)
    """By sensor, its frame if no static transform leads there."""

    def note_frame(self, sensor: str, unplaced: str | None) -> None:
        """Keep the frame that no transform leads to, or forget it."""
        if unplaced is None:
            self.unplaced.pop(sensor, None)
        else:
            self.unplaced[sensor] = unplaced


class FieldSensor:
    """Fields that the config relates to the states, by H and D or by a model's method."""

    def __init__(self, name: str, settings: StateSensorSettings, model: Model) -> None:
        self.settings, self.noise = settings, settings.noise(name)
        paths = settings.reader(name).paths
        size = len(paths)
        self.guess: Array = np.ones(size) if self.noise is None else self.noise.diagonal()
        named = [field in settings.angles for field in settings.fields or ()]
        self.angles: Array = np.maximum([float(path.is_angle) for path in paths], named)
        blank = (np.full(size, math.nan), np.diag(np.full(size, math.nan)))
        if settings.function is not None:
            method: Any = getattr(model, settings.function, None)
            self.quantities = frozenset([settings.function])
            self._blank = Observation(*blank, lambda x, u, _: method(x, u), is_global=None)
            return
        H, D = settings.matrices(name, model)
        used = [tuple(model.states[i] for i in np.flatnonzero(row)) for row in H]
        self.quantities = frozenset("+".join(states) for states in used)
        for row, states in enumerate(used):
            if len(states) == 1 and states[0] in model.angles and abs(H[row].sum()) == 1.0:
                self.angles[row] = 1.0
        absolute = tuple(f for f in POSE_FIELDS if any(f in states for states in used))
        self._blank = Observation(
            *blank,
            predict=lambda x, u, _: H @ x + D @ u,
            absolute=absolute,
            is_global="x" in absolute or "y" in absolute,
        )

    def typical(self) -> list[Observation]:
        """Return an observation that has only its h."""
        return [self._blank]

    def observe(self, reading: Any, time: float, state: Any, earlier: Any) -> tuple[Any, Any]:
        """Return the observation of a `FieldsReading`. Nothing needs remembering."""
        (values, covariance), blank = reading, self._blank
        covariance = blank.covariance if covariance is None else covariance
        return tuple.__new__(Observation, (np.array(values), covariance, *blank[2:])), None


class _Sample:
    """The 15 standard fields of one message, and their covariance."""

    def __init__(self) -> None:
        self.values = np.full(len(FIELDS), math.nan)
        self.variances = np.full(len(FIELDS), math.nan)
        self.correlation = 0.0  # of x and y
        self.rotation: Array | None = None  # of the sensor

    def put(self, part: slice, values: Any, variances: Any) -> None:
        self.values[part], self.variances[part] = values, variances

    def put_pose(self, pose: PoseReading) -> None:
        self.put(_POSITION, pose.position, pose.position_variance)
        self.correlation = pose.correlation
        self.put_orientation(pose.orientation, pose.orientation_variance)

    def put_orientation(self, quaternion: Any, variances: Any) -> None:
        self.rotation = None if quaternion is None else matrix_from_quaternion(quaternion)
        self.variances[_ANGLES] = variances

    def move(self, by: Mount) -> None:
        """Express the pose in the parent frame of ``by``."""
        position = self.values[_POSITION]
        moved = by.translation + by.rotation @ np.nan_to_num(position)
        self.values[_POSITION] = np.where(np.isnan(position), math.nan, moved)
        if self.rotation is not None:
            self.rotation = by.rotation @ self.rotation

    def covariance(self) -> Array:
        covariance = np.diag(self.variances)
        if self.correlation:
            cross = self.correlation * math.sqrt(self.variances[0] * self.variances[1])
            covariance[0, 1] = covariance[1, 0] = cross
        return covariance


class StandardSensor:
    """An Imu, a NavSatFix, an Odometry, a Pose or a Twist, on a model that has a pose."""

    def __init__(
        self, name: str, settings: StateSensorSettings, filter: StateSettings, around: Surroundings
    ) -> None:
        self.settings, self.noise = settings, settings.noise(name)
        self._name, self._filter, self._around = name, filter, around
        self._kinematics = Kinematics(filter.filter_model)
        self._rows = np.array([FIELDS.index(field) for field in settings.fields or ()])
        self._as_twist = np.where(self._rows < _POSE.stop, self._rows + _POSE.stop, self._rows)
        self._beside_gps = any(other.type == FIX for other in filter.active_sensors().values())
        rows = self._as_twist if settings.mode == "differential" else self._rows
        self.guess: Array = _CHEAP_SENSOR[rows] if self.noise is None else self.noise.diagonal()
        self.angles: Array = ((rows >= _ANGLES.start) & (rows < _ANGLES.stop)).astype(float)
        self.quantities = frozenset(FIELDS[row] for row in rows)
        self._block, self._predictor = np.ix_(self._rows, self._rows), functools.cache(self._h)

    def typical(self) -> list[Observation]:
        """Return an observation that has only its h, for a sensor at ``base_link``."""
        enu = self.settings.axes == "enu"
        return [self._observation(_Sample(), COINCIDENT, enu, self.settings.mode == "differential")]

    def observe(self, reading: Any, time: float, state: Any, earlier: Any) -> tuple[Any, Any]:
        """Return the observation, and the pose that a relative or differential one refers to."""
        mount, sample = self._mount(reading.frame), self._sample(reading)
        parent = getattr(reading, "parent", "").lstrip("/")
        in_odom = parent == self._filter.odom_frame
        mode, enu = self.settings.mode, self.settings.axes == "enu"
        if mode in (None, "absolute") and in_odom and self._beside_gps:
            mode = "differential"  # `odom` drifts away from the map that the fixes define
        if mode == "differential" and self._rows.min() < _POSE.stop:
            return self._differential(sample, time, mount, earlier)
        if mode == "relative":
            earlier = earlier or self._origin(sample, state()[0], state()[1], mount)
            sample.move(earlier or COINCIDENT)
        elif parent and (link := self._around.frames.lookup(self._filter.map_frame, parent)):
            sample.move(link)
        if sample.rotation is not None:
            angles = np.array(euler_from_matrix(sample.rotation @ mount.rotation.T))
            angles[2] += 0.0 if mode == "relative" else self.settings.yaw_offset
            sample.values[_ANGLES] = np.where(np.isinf(sample.variances[_ANGLES]), math.nan, angles)
        observation = self._observation(sample, mount, enu, False)
        if mode == "relative":
            return observation, earlier
        seen = [FIELDS[row] for row in self._rows[~np.isnan(observation.values)].tolist()]
        absolute = tuple(field for field in POSE_FIELDS if field in seen)
        is_global = not in_odom and ("x" in absolute or "y" in absolute)
        return observation._replace(absolute=absolute, is_global=is_global), None

    def _mount(self, frame: str) -> Mount:
        frame = self.settings.frame or frame
        mount = self._around.frames.lookup(self._filter.base_frame, frame) if frame else COINCIDENT
        unplaced = mount is None and self.settings.axes != "enu"
        self._around.note_frame(self._name, frame if unplaced else None)
        return mount or COINCIDENT

    def _sample(self, reading: FixReading | ImuReading | MotionReading) -> _Sample:
        sample = _Sample()
        if isinstance(reading, FixReading):
            assert self._around.map_frame is not None
            place = (reading.latitude, reading.longitude, reading.altitude)
            position = np.array(self._around.map_frame.to_map(*place))
            sample.put(
                _POSITION, np.where(np.isinf(position), math.nan, position), reading.variance
            )
            sample.correlation = reading.correlation
        elif isinstance(reading, ImuReading):
            sample.put_orientation(reading.orientation, reading.orientation_variance)
            sample.put(_RATE, reading.rate, reading.rate_variance)
            sample.put(_FORCE, reading.acceleration, reading.acceleration_variance)
        else:
            if reading.pose is not None:
                sample.put_pose(reading.pose)
            if reading.twist is not None:
                sample.put(_VELOCITY, reading.twist.velocity, reading.twist.velocity_variance)
                sample.put(_RATE, reading.twist.rate, reading.twist.rate_variance)
                # Many drivers leave the rates at zero, and then give them no variance either.
                if self.settings.R is None and not any(reading.twist.rate):
                    sample.values[_RATE][np.isnan(sample.variances[_RATE])] = math.nan
        return sample

    def _origin(self, sample: _Sample, x: Array, u: Array, mount: Mount) -> Mount | None:
        """Return the level shift that puts this first pose where the estimate is."""
        position = sample.values[_POSITION]
        if sample.rotation is None and np.isnan(position).all():
            return None
        expected = self._kinematics.sense(x, u, mount_numbers(mount), False, False)
        turn = 0.0
        if sample.rotation is not None:
            turn = expected[_ANGLES][2] - euler_from_matrix(sample.rotation @ mount.rotation.T)[2]
        rotation = matrix_from_euler(0.0, 0.0, turn)
        return Mount(rotation, expected[_POSITION] - rotation @ np.nan_to_num(position))

    def _differential(
        self, sample: _Sample, time: float, mount: Mount, earlier: Any
    ) -> tuple[Observation, Any]:
        """Turn the motion since the last pose into a twist, whose noise is then learnt."""
        now = (time, sample.values[_POSITION].copy(), sample.rotation)
        twist, enu = np.full(6, math.nan), False
        if earlier is not None and 0.0 < time - earlier[0] <= _MAX_INTERVAL:
            then, position, rotation = earlier
            twist[:3] = now[1] - position
            if math.isnan(twist[2]):
                twist[2] = 0.0
            enu = rotation is None or sample.rotation is None
            if not enu:
                *axis, w = quaternion_from_matrix(rotation.T @ sample.rotation)
                angle = 2.0 * math.atan2(math.hypot(*axis), abs(w))
                twist[3:] = math.copysign(2.0, w) * np.array(axis) / np.sinc(angle / math.tau)
                twist[:3] = twist[:3] @ (rotation @ so3.matrix(so3.exp(0.5 * twist[3:])))
            twist /= time - then
        sample.put(_POSE, np.where(np.isinf(sample.variances[_POSE]), math.nan, twist), math.nan)
        sample.correlation = 0.0
        observation = self._observation(sample, mount, enu, True)
        return observation, now

    def _observation(self, sample: _Sample, mount: Mount, enu: bool, as_twist: bool) -> Observation:
        values, covariance = sample.values[self._rows], sample.covariance()[self._block]
        return Observation(values, covariance, self._predictor(enu, as_twist), mount_numbers(mount))

    def _h(self, enu: bool, as_twist: bool) -> Callable[[Array, Array, Array], Array]:
        rows = self._as_twist if as_twist else self._rows
        sense, accelerates = self._kinematics.sense, rows.max() >= _FORCE.start
        return lambda x, u, mount: sense(x, u, mount, enu, accelerates)[rows]
