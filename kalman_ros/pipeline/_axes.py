"""Name the components of a sensor's innovations and of learnt values, for a plot."""

from typing import Any

from kalman_ros.sensors import (
    ANGLE_FIELDS,
    FIX,
    KINDS,
    POSITION_FIELDS,
    RATE_FIELDS,
    VELOCITY_FIELDS,
)

_ON_EARTH = {"x": "east", "y": "north", "z": "up"}
_ON_EARTH |= {f"v{axis}": f"velocity {name}" for axis, name in _ON_EARTH.items()}
_RATE_OF = dict(zip(POSITION_FIELDS, VELOCITY_FIELDS, strict=True))
_RATE_OF |= {rate.removesuffix("_rate"): rate for rate in RATE_FIELDS}
# The inertial filter updates with one group at a time, and reports the first that it has.
_GROUPS = (POSITION_FIELDS, VELOCITY_FIELDS, ("yaw",), ("roll", "pitch"), RATE_FIELDS[::-1])


def axis_names(sensor: Any, count: int, inertial: bool) -> list[str]:
    """Return a name for each of the ``count`` components of an update by this sensor."""
    fields = list(sensor.fields or ())
    if inertial:
        kind = KINDS.get(sensor.type)
        if kind and not fields:  # An IMU's rates and accelerations have no innovation.
            whole = sensor.mode or "ax" in kind.fields
            fields = list(kind.fields if whole else kind.default_fields)
        if sensor.mode == "differential":
            fields = [_RATE_OF.get(field, field) for field in fields]
        groups = ([field for field in group if field in fields] for group in _GROUPS)
        fields = next((group[:count] for group in groups if len(group) >= count), fields)
        fields.sort(key=lambda field: RATE_FIELDS.index(field) if field in RATE_FIELDS else 0)
    if len(fields) != count:  # The message lacked some, and there is no telling which.
        return ["some of " + ", ".join(fields)] * count
    on_earth = sensor.type == FIX or sensor.axes == "enu"
    return [_ON_EARTH.get(field, field) if on_earth else field for field in fields]


def component_names(name: str, count: int) -> list[str]:
    """Return a name for each of the ``count`` components of a learnt value."""
    axes = ANGLE_FIELDS if name.endswith("mounting") else POSITION_FIELDS
    return list(axes) if count == len(axes) else [str(index) for index in range(count)]
