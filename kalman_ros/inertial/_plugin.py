"""What a user writes to fuse a sensor of their own."""

import math
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.models import find_class, users_code

_MOST_VALUES = 6


@dataclass(frozen=True)
class State:
    """A value of the sensor's that the filter learns, such as a scale or an offset.

    Args:
        start: The first guess.
        deviation: How far off that may be.
        drift: How far the value wanders in a second. It grows with the root of the time.
    """

    start: float
    deviation: float
    drift: float = 0.0


class Robot(NamedTuple):
    """The estimate for the sensor's own frame, when the message was stamped."""

    position: Array
    """x, y and z in ``map``, or in ``odom`` while there is none."""
    rotation: Array
    """3 by 3: the sensor's axes in that frame."""
    velocity: Array
    """Along the sensor's axes."""
    rate: Array
    """About the sensor's axes."""


class Sensor:
    """Derive from this, and name the class under ``sensors.NAME.plugin``.

    Each `State` among the class's attributes is learnt. In `predict` it is a float.
    """

    noise: float = 0.1
    """A first guess at the deviation of one value. The filter learns on from it."""
    angles: Sequence[int] = ()
    """The indices of the values that are angles, which wrap."""

    def read(self, message: Any) -> float | Sequence[float] | None:
        """Return up to six values, with NaN for any that is missing, or None to skip a message."""
        raise NotImplementedError(f"{type(self).__name__} must define read")

    def predict(self, robot: Robot, message: Any) -> float | Sequence[float] | Array:
        """Return what `read` should give. It is called many times, so it must change nothing."""
        raise NotImplementedError(f"{type(self).__name__} must define predict")


class PluginReading(NamedTuple):
    """What a plugin made of a message."""

    frame: str
    values: Sequence[float]
    message: Any
    plugin: Sensor
    failure: str = ""


def find_plugin(name: str, sensor: str) -> type[Sensor]:
    """Import a plugin's class, and check what it declares."""
    cls = find_class(name, f"sensors.{sensor}.plugin", Sensor, "kalman_ros.inertial")
    with users_code(f"sensors.{sensor}.plugin {name}"):
        if not 0.0 < cls.noise < math.inf:
            raise InputError("noise must be one number above 0")
        for key, state in states_of(cls).items():
            if not (math.isfinite(state.start + state.deviation + state.drift)):
                raise InputError(f"{key} must be a State of finite numbers")
    return cls


def states_of(cls: type[Sensor]) -> dict[str, State]:
    """Return a plugin's states by name."""
    return {key: value for key in dir(cls) if isinstance(value := getattr(cls, key), State)}


def read(plugin: Sensor, message: Any) -> PluginReading | None:
    """Return what a plugin reads in a message, or how it failed."""
    frame = str(getattr(getattr(message, "header", None), "frame_id", ""))
    try:
        if (found := plugin.read(message)) is None:
            return None
        values = np.array(found, dtype=float).ravel()
        if not 0 < values.size <= _MOST_VALUES:
            raise InputError(f"it returns {values.size} values, and may return 1 to {_MOST_VALUES}")
    except (Exception, SystemExit) as error:
        return PluginReading(frame, (), message, plugin, describe(error, plugin, "read"))
    values[~(abs(values) < 1e12)] = math.nan
    if np.isnan(values).all():
        return None
    return PluginReading(frame, values.tolist(), message, plugin)


def describe(error: BaseException, plugin: Sensor, method: str) -> str:
    """Return one line that names the class, the file and the line of a plugin's failure."""
    code = getattr(getattr(type(plugin), method), "__code__", None)
    file, line = (code.co_filename, code.co_firstlineno) if code else ("its file", 0)
    lines = [
        entry.lineno for entry in traceback.extract_tb(error.__traceback__) if entry[0] == file
    ]
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return (
        f"{type(plugin).__name__}.{method} failed in {file}, line {[line, *lines][-1]}, so its "
        f"message is skipped: {kind}{' '.join(str(error).split())}"
    )
