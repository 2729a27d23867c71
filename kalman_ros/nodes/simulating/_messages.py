"""From the simulation's plain messages to rclpy's."""

from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.serialization import serialize_message

from kalman_ros.common import InputError
from kalman_ros.sensors import FieldError, FieldPath

MessageT = TypeVar("MessageT")


def as_ros(message_class: type[MessageT], plain: SimpleNamespace) -> MessageT:
    """Return a message with the values of a plain one."""
    message = message_class()
    fill(message, plain)
    return message


def fill(message: Any, plain: SimpleNamespace) -> None:
    """Copy values into a message. A header is left out if the type has none."""
    for name, value in vars(plain).items():
        if name == "header" and not hasattr(message, name):
            continue
        current = getattr(message, name)
        if isinstance(value, SimpleNamespace):
            fill(current, value)
        elif name == "poses":
            message.poses = [as_ros(PoseStamped, pose) for pose in value]
        elif isinstance(current, np.ndarray):
            current[: len(value)] = value
        else:
            setattr(message, name, value.tolist() if isinstance(value, np.ndarray) else value)


def check_fields(message_class: type, blank: SimpleNamespace, paths: list[str], topic: str) -> None:
    """Refuse paths that do not lead to real numbers in this type."""
    try:
        for path in paths:
            FieldPath(path).number(message_class())
            if not isinstance(FieldPath(path).find(message_class()), float | np.floating):
                raise FieldError(f"{path} must be a floating-point field")
        serialize_message(as_ros(message_class, blank))
    except (FieldError, AttributeError, AssertionError, TypeError, ValueError) as error:
        raise InputError(f"the fields of the sensor on {topic}: {error}") from None
