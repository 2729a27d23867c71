"""Settings of the sensors and the input of a filter with named states."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kalman_ros.common import Array, InputError, arrays
from kalman_ros.models import Model
from kalman_ros.parameters._declare import parameter
from kalman_ros.parameters._filter import SensorSettings
from kalman_ros.parameters._limits import MAX_STATES
from kalman_ros.parameters._matrix import Matrix
from kalman_ros.parameters._model import index_of, own_method
from kalman_ros.parameters._scalars import show
from kalman_ros.sensors import (
    FIX,
    IMU,
    JOINT_STATE,
    KINDS,
    MAGNETIC_FIELD,
    ODOMETRY,
    FieldPath,
    FieldReader,
    expand,
)

POSE_FIELDS = ("x", "y", "z", "roll", "pitch", "yaw")
EACH = "[*]"
"""The index that stands for each landmark in a message."""
_BUILT_IN = {
    "range": ("range",),
    "bearing": ("bearing",),
    "range_and_bearing": ("range", "bearing"),
}
# What a model must have among its states before a field says anything about it by default.
_NEEDS = {"vz": "z", "roll_rate": "roll", "pitch_rate": "pitch", "yaw_rate": "yaw", "az": "z"}
_NEEDS |= {field: field for field in POSE_FIELDS}
_SHORT_TYPES = {name.rpartition("/")[2]: name for name in (*KINDS, JOINT_STATE)}


@dataclass(frozen=True, kw_only=True)
class StateSensorSettings(SensorSettings):
    """One entry under ``sensors``."""

    fields: tuple[str, ...] | None = parameter(
        None,
        "With `states`, `H` or `function`: the path of each value, such as `pose.position.x`, "
        "`pose.orientation.yaw`, `data[0:2]` or a JointState's `velocity[elbow]`. Without: which "
        "of `x`, `y`, `yaw`, `vx`, `yaw_rate`, `ax` and so on to fuse from a standard sensor.",
    )
    states: tuple[str, ...] | None = parameter(
        None, "The state that each field measures. A short way to write `H`."
    )
    H: Matrix | None = parameter(None, "The measurement: fields = H x + D u + noise.")
    D: Matrix | None = parameter(None, "How the inputs enter the measurement.")
    function: str | None = parameter(
        None,
        "The name of a method `h(x, u)` of your model class that predicts the fields. "
        "With `landmark` it is `h(x, u, landmark)`, or one of the built-in `range`, `bearing` and "
        "`range_and_bearing`.",
    )
    angles: tuple[str, ...] = parameter(
        (), "Which of `fields` wrap at pi, beside the `roll`, `pitch` and `yaw` of a quaternion."
    )
    landmark: str | None = parameter(
        None,
        "The path of the number or the name of the landmark that was seen. For a message that "
        "lists several, write `[*]` as the index, here and in `fields`.",
    )
    landmarks: dict[str, tuple[float, ...]] = parameter(
        {},
        "The map: for each landmark, the numbers that `function` gets, such as x and y in `map`. "
        "Unset, your model class's dictionary `landmarks`.",
    )
    R: Matrix | None = parameter(
        None,
        "The noise covariance of one message. Unset, the message's own is used; where that is "
        "unknown, it is learnt from the innovations.",
    )
    covariance: str | None = parameter(
        None,
        "The path of the fields' covariance in a message of your own type. It may hold a full "
        "matrix, a diagonal or one variance. `R` then stands in where it is unknown.",
    )
    noise_time_constant: float | None = parameter(
        None,
        "Makes the noise coloured, with this correlation time and the covariance `R`.",
        unit="s",
        minimum=1e-3,
    )
    rate: float | None = parameter(
        None,
        "The expected rate, for `check` and for fixed gains. Unset, `frequency`.",
        unit="Hz",
        minimum=1e-3,
        maximum=1e4,
    )
    mode: str | None = parameter(
        None,
        "How a standard sensor's pose counts: `absolute` (the default), `relative` to the first "
        "message, or `differential`, as the motion between messages.",
        choices=("absolute", "relative", "differential"),
    )
    axes: str | None = parameter(
        None,
        "The axes of a standard Twist: the sensor's own (`body`), or east-north-up (`enu`). "
        "Unset, `enu` for the sensor named `gps_velocity` and `body` for others.",
        choices=("body", "enu"),
    )
    frame: str | None = parameter(
        None,
        "The frame in `/tf_static` of a standard sensor or a built-in function. Unset, the one "
        "that its messages name.",
    )
    yaw_offset: float = parameter(0.0, "Added to a standard sensor's absolute yaw.", unit="rad")

    @property
    def is_standard(self) -> bool:
        """Whether the message type says what is measured, rather than the config."""
        return self.states is None and self.H is None and self.function is None

    def reader(self, name: str, index: int = 0) -> FieldReader:
        """Return the reader of a sensor that is not standard, for one entry of its ``[*]``."""
        covariance, *paths = (
            path.replace(EACH, f"[{index}]")
            for path in (self.covariance or "", *(self.fields or ()))
        )
        return FieldReader(self.type, paths, covariance, f"sensors.{name}")

    def built_in(self, model: Model) -> tuple[str, ...]:
        """Return what each field is if ``function`` is a built-in one, and else nothing."""
        function = self.function or ""
        return () if hasattr(model, function) else _BUILT_IN.get(function, ())

    def known_landmarks(self, name: str, model: Model) -> dict[str, Array]:
        """Return the numbers of each landmark, by its name."""
        given, where = self.landmarks or getattr(model, "landmarks", None), f"sensors.{name}"
        if not given or not isinstance(given, Mapping):
            raise InputError(f"{where} needs landmarks, such as landmarks: {{door: [2.0, 5.0]}}")
        places = {str(k): arrays.vector(f"{where}: landmark {k}", v) for k, v in given.items()}
        sizes = {len(place) for place in places.values()}
        if len(sizes) > 1 or (self.built_in(model) and not sizes <= {2, 3}):
            raise InputError(f"{where}.landmarks: give each as many numbers, such as x and y")
        return places

    def matrices(self, name: str, model: Model) -> tuple[Array, Array]:
        """Return H and D of a sensor that has ``states`` or ``H``."""
        where, size = f"sensors.{name}", len(self.fields or ())
        if self.H is not None:
            H = self.H.shaped(size, len(model.states), f"{where}.H (fields by states)")
        else:
            rows = [index_of(state, model.states, f"{where}.states") for state in self.states or ()]
            if len(rows) != size:
                raise InputError(f"{where} has {size} fields but {len(rows)} states: match them")
            H = np.eye(len(model.states))[rows]
        if self.D is None:
            return H, np.zeros((size, len(model.inputs)))
        return H, self.D.shaped(size, len(model.inputs), f"{where}.D (fields by inputs)")

    def noise(self, name: str) -> Array | None:
        """Return R, if it is given."""
        if self.R is None:
            return None
        return self.R.covariance(len(self.fields or ()), f"sensors.{name}.R", definite=True)


@dataclass(frozen=True, kw_only=True)
class InputSettings:
    """Where the filter learns the input that was applied."""

    topic: str = parameter("command", "The topic, for a model that has inputs. Empty for none.")
    type: str = parameter(JOINT_STATE, "The message type.")
    fields: tuple[str, ...] | None = parameter(
        None,
        "The path of each input. Unset, a JointState is read by the inputs' names, from the "
        "first of `position`, `effort` and `velocity` that is filled.",
    )
    delay: float = parameter(
        0.0, "How long after its stamp a command takes effect.", unit="s", minimum=0.0, maximum=2.0
    )
    timeout: float | None = parameter(
        None,
        "How long a command holds before the input counts as zero. Unset, until the next one.",
        unit="s",
        positive=True,
    )
    drift: Matrix | None = parameter(
        None,
        "The variance that each input gains per second between commands. If it is above 0, the "
        "inputs are estimated too. Unset, the model class's `input_drift`, or 0; `bicycle` "
        "then estimates its acceleration and yaw rate.",
    )


def full_type(type_name: str, where: str) -> str:
    """Return ``package/msg/Type`` for that, for ``package/Type``, or for a standard ``Type``."""
    if type_name in _SHORT_TYPES:
        return _SHORT_TYPES[type_name]
    if match := re.fullmatch(r"([a-z]\w*)/(?:msg/)?([A-Z]\w*)", type_name, re.ASCII):
        return f"{match[1]}/msg/{match[2]}"
    raise InputError(f"{where} must be like geometry_msgs/msg/PointStamped, not {show(type_name)}")


def complete_sensor(name: str, sensor: StateSensorSettings, model: Model) -> StateSensorSettings:
    """Check a sensor against the model, and fill in its full type and its fields."""
    where = f"sensors.{name}"
    if not sensor.topic or not sensor.type:
        raise InputError(f"{where} needs a topic and a type")
    sensor = replace(sensor, type=full_type(sensor.type, f"{where}.type"))
    complete = _standard if sensor.is_standard else _by_fields
    sensor = complete(name, sensor, model)
    if sensor.noise(name) is None and sensor.noise_time_constant is not None:
        raise InputError(f"{where}.noise_time_constant needs R, the size of that noise")
    return sensor


def _refuse(where: str, sensor: StateSensorSettings, names: tuple[str, ...], why: str) -> None:
    for name in names:
        if getattr(sensor, name):
            raise InputError(f"{where}.{name} {why}: remove it")


def _by_fields(name: str, sensor: StateSensorSettings, model: Model) -> StateSensorSettings:
    where = f"sensors.{name}"
    if sum(getattr(sensor, key) is not None for key in ("states", "H", "function")) > 1:
        raise InputError(f"{where} takes only one of states, H and function")
    unused = ("mode", "axes", "yaw_offset", *(() if sensor.built_in(model) else ("frame",)))
    _refuse(where, sensor, unused, "has no effect beside states, H or function")
    fields = sensor.fields
    if fields is None and sensor.type == JOINT_STATE:
        fields = sensor.states
    paths = expand((fields or ())[: MAX_STATES + 1], sensor.type)
    if not 0 < len(paths) <= MAX_STATES:
        raise InputError(f"{where}.fields needs 1 to {MAX_STATES} paths, such as pose.position.x")
    angles = expand(sensor.angles[: MAX_STATES + 1], sensor.type)
    for angle in set(angles) - set(paths):
        raise InputError(f"{where}.angles: {show(angle)} is none of {', '.join(paths)}")
    sensor = replace(sensor, fields=tuple(paths), angles=tuple(angles))
    _check_landmarks(name, sensor, model)
    if sensor.function is None:
        sensor.matrices(name, model)
    else:
        _refuse(where, sensor, ("D",), "has no effect beside function")
    if sensor.function is not None and not sensor.built_in(model):
        own_method(model, sensor.function, f"{where}.function")
    if not sensor.reader(name).has_covariance and sensor.R is None:
        raise InputError(f"{where} needs R: {sensor.type} has no covariance for these fields")
    return sensor


def _check_landmarks(name: str, sensor: StateSensorSettings, model: Model) -> None:
    where, parts, fields = f"sensors.{name}", sensor.built_in(model), sensor.fields or ()
    listed = any(EACH in path for path in fields)
    if sensor.landmark is None:
        if parts or listed or sensor.landmarks:
            raise InputError(f"{where} needs landmark, the path that says which one was seen")
        return
    if sensor.function is None:
        raise InputError(f"{where}.landmark needs a function, such as range_and_bearing")
    if listed != (EACH in sensor.landmark):
        raise InputError(f"{where}: write {EACH} in both landmark and fields, or in neither")
    FieldPath(sensor.landmark, f"{where}.landmark")
    _refuse(where, sensor, ("noise_time_constant",), "cannot follow several landmarks")
    sensor.known_landmarks(name, model)
    if parts and len(parts) != len(fields):
        raise InputError(f"{where}.fields needs one path for each of {', '.join(parts)}")
    for state in ("x", "y") * bool(parts) + ("yaw",) * ("bearing" in parts):
        index_of(state, model.states, f"{where}.function {sensor.function}")


def _standard(name: str, sensor: StateSensorSettings, model: Model) -> StateSensorSettings:
    where, kind = f"sensors.{name}", KINDS.get(sensor.type)
    by_path = any("." in field for field in sensor.fields or ())
    if kind is None or kind.type == MAGNETIC_FIELD or by_path:
        raise InputError(f"{where} needs states or H, to say what its fields measure")
    if not {"x", "y"} <= set(model.states):
        raise InputError(
            f"{where} needs fields and states or H, since the model has no states x and y"
        )
    _refuse(where, sensor, ("D", "covariance"), "needs states or H")
    _refuse(where, sensor, ("angles", "landmark", "landmarks"), "needs field paths and a function")
    fields = sensor.fields
    if fields is None:
        fields = POSE_FIELDS if kind.type == ODOMETRY and sensor.mode else kind.default_fields
        if kind.type == IMU and "pitch" not in model.states:
            fields = ("yaw_rate",)  # on a slope, gravity would pass for acceleration
        fields = tuple(field for field in fields if _NEEDS.get(field, "x") in model.states)
    for field in fields:
        if field not in kind.fields:
            raise InputError(
                f"{where}.fields: {kind.type} has no {show(field)}; choose from "
                f"{', '.join(kind.fields)}, or give field paths with states or H"
            )
    if not fields or len(set(fields)) < len(fields):
        raise InputError(f"{where}.fields must list what to fuse, each field once")
    if kind.type == FIX and sensor.mode not in (None, "absolute"):
        raise InputError(f"{where}.mode: a fix is always absolute; remove it")
    axes = sensor.axes or ("enu" if name == "gps_velocity" else "body")
    if axes == "enu" and sensor.fields is None and "vx" in fields:
        fields = tuple(field for field in fields if field in ("vx", "vy", "vz"))
    return replace(sensor, fields=fields, axes=axes)
