"""Read estimates and named vectors from rclpy or plain messages."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kalman_ros.common import Array
from kalman_ros.models import Model
from kalman_ros.parameters import EstimateSource
from kalman_ros.sensors import FieldError, FieldPath


def pick(wanted: Sequence[str], names: Sequence[str], values: Sequence[float]) -> Array:
    """Return the values of the wanted names, with NaN for those that are missing."""
    given = dict(zip(names, values, strict=False))
    return np.array([given.get(name, np.nan) for name in wanted], float)


def named_values(message: Any, wanted: Sequence[str]) -> Array:
    """Read a JointState by name, from the first of position, effort and velocity that is filled."""
    arrays = (message.position, message.effort, message.velocity)
    return pick(wanted, message.name, next((array for array in arrays if len(array)), ()))


class EstimateReader:
    """Turns a filter's message into a model's state."""

    def __init__(self, source: EstimateSource, model: Model) -> None:
        self._frame, self._paths = source.frame, source.paths(model)
        self._paths = [  # a state may have the name of one of a JointState's arrays
            FieldPath(f"position[{path.text}]") if path.text.isidentifier() else path
            for path in self._paths
        ]
        self.reads_yaw = any(path.text.endswith(".yaw") for path in self._paths)

    def read(self, message: Any) -> Array:
        """Return the state. Raises `FieldError`, with the reason, if it cannot be used."""
        frame = message.header.frame_id
        if self._frame is not None and frame.lstrip("/") != self._frame.lstrip("/"):
            raise FieldError(f"the estimate is in the frame {frame[:60]!r}, not {self._frame!r}")
        state = np.array([path.number(message) for path in self._paths])
        for path, value in zip(self._paths, state, strict=True):
            if not np.isfinite(value):
                raise FieldError(f"the estimate's {path.text} is missing or not finite")
        return state
