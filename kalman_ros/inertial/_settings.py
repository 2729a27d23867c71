"""Settings of ``ekf_node`` with the inertial model."""

from dataclasses import dataclass, replace

from kalman_ros import sensors as common_sensors
from kalman_ros.common import InputError
from kalman_ros.inertial._plugin import find_plugin
from kalman_ros.inertial._sensor_settings import InertialSensorSettings as InertialSensorSettings
from kalman_ros.parameters import FilterSettings, lists_sensors, parameter
from kalman_ros.sensors import (
    COMMAND,
    COMMANDS,
    DETAILED_FIX,
    FIX,
    HEADINGS,
    IMU,
    JOINT_STATE,
    ODOMETRY,
    TWIST,
    default_axes,
    find_kind,
)

KINDS = dict(common_sensors.KINDS)
"""The types of message that this filter reads. ``inputs/_registry.py`` adds to them."""
DEFAULT_SENSORS = {
    "imu": InertialSensorSettings(topic="imu/data", type=IMU),
    "gps": InertialSensorSettings(topic="gps/fix", type=FIX),
    "gps_velocity": InertialSensorSettings(topic="gps/vel", type=TWIST, axes="enu"),
    "wheels": InertialSensorSettings(topic="wheel/odom", type=ODOMETRY),
}
CONTROL = "control"
# These run only when asked for. An entry with no `type` gets their type and fields.
_OPTIONAL_SENSORS = {
    "heading": InertialSensorSettings(topic="heading", type=IMU, fields=("yaw",)),
    CONTROL: InertialSensorSettings(
        topic="cmd_vel", type=COMMAND, fields=("vx", "vy", "vz", "yaw_rate")
    ),
}


@dataclass(frozen=True, kw_only=True)
class InertialSettings(FilterSettings):
    """All parameters of the inertial model."""

    model: str = parameter("inertial", "The model.", choices=("inertial",))
    platform: str | None = parameter(
        None,
        "`wheeled` neither slides sideways nor lifts; `free` may. Unset, it is `wheeled` once "
        "wheel odometry is seen, or while the GPS track bends as the gyro turns.",
        choices=("wheeled", "free"),
    )
    planar: bool = parameter(False, "Report z, roll, pitch and their rates as zero.")
    initial_position: tuple[float, ...] | None = parameter(
        None, "Where the robot starts, until a sensor says otherwise.", unit="m", lengths=(2, 3)
    )
    initial_yaw: float | None = parameter(
        None,
        "The starting heading, counter-clockwise from east. Unset, it is found from motion.",
        unit="rad",
    )
    state_file: str | None = parameter(
        None, "A file in which the node keeps its datum and calibration across restarts."
    )
    use_control: bool = parameter(
        False,
        "Take the command on `cmd_vel` as a weak aid wherever no sensor measures the speed or the "
        "turn rate. `sensors.control` adjusts its topic and fields.",
    )
    control_timeout: float = parameter(
        0.5, "How long the base follows a command before it stops.", unit="s", positive=True
    )
    control_acceleration: tuple[float, ...] = parameter(
        (1.0, 3.0),
        "The linear and the angular acceleration with which the base follows a command.",
        unit="m/s^2, rad/s^2",
        lengths=(2,),
        positive=True,
    )
    sensors: dict[str, InertialSensorSettings] = parameter(
        {},
        "The sensors, by name. Entries without a `type` adjust the default sensors `imu`, `gps`, "
        "`gps_velocity` and `wheels`, or add a receiver's `heading`. Once `imu`, `gps`, `wheels` "
        "or an entry of your own has a `type`, the entries are the whole list, unless "
        "`default_sensors` is true.",
    )
    default_sensors: bool = parameter(
        False, "Keep the default sensors beside the entries under `sensors` that have a `type`."
    )

    @property
    def lists_sensors(self) -> bool:
        """Whether ``sensors`` replaces the default sensors."""
        return lists_sensors(self.sensors) and not self.default_sensors

    @property
    def commands(self) -> tuple[str, ...]:
        """The names of the sensors that carry commands, not measurements."""
        return (CONTROL,) if self.use_control else ()

    @property
    def headings(self) -> tuple[str, ...]:
        """The names of the sensors that are a receiver's heading, in whichever type."""
        sensor = self.active_sensors().get("heading", InertialSensorSettings())
        only_yaw = sensor.type in HEADINGS and sensor.fields == ("yaw",) and not sensor.mode
        return ("heading",) if only_yaw else ()

    def active_sensors(self) -> dict[str, InertialSensorSettings]:
        """Return the enabled sensors, each with its topic, full type name and axes."""
        entries = self.sensors if self.lists_sensors else DEFAULT_SENSORS | self.sensors
        if self.use_control:
            entries = entries | {CONTROL: entries.get(CONTROL, InertialSensorSettings())}
        sensors = {
            name: _complete(name, entry, name in self.commands)
            for name, entry in entries.items()
            if entry.enabled and (name != CONTROL or self.use_control or entry.type)
        }
        fixes = [sensor.topic for sensor in sensors.values() if sensor.type == FIX]
        return {
            name: replace(s, axes=s.axes or default_axes(name, s.topic, s.type, fixes))
            for name, s in sensors.items()
        }

    def __post_init__(self) -> None:
        """Check what no single declaration can."""
        super().__post_init__()
        if not self.active_sensors():
            raise InputError("every sensor is disabled: enable at least one under sensors")


def _complete(
    name: str, sensor: InertialSensorSettings, is_command: bool
) -> InertialSensorSettings:
    default = (DEFAULT_SENSORS | _OPTIONAL_SENSORS).get(name, InertialSensorSettings())
    if is_command or not sensor.type:
        sensor = replace(sensor, fields=sensor.fields or default.fields)
    topic, type_name = sensor.topic or default.topic, sensor.type or default.type
    if not topic or not type_name:
        raise InputError(
            f"sensors.{name} needs a topic and a type, or one of the names "
            + ", ".join(DEFAULT_SENSORS)
        )
    if sensor.plugin:
        find_plugin(sensor.plugin, name)
        package, _, short = type_name.replace("/msg/", "/").partition("/")
        if not (package.isidentifier() and short.isidentifier()):
            raise InputError(f"sensors.{name}.type must be whole, such as sensor_msgs/msg/Range")
        return replace(sensor, topic=topic, type=f"{package}/msg/{short}")
    kind = find_kind(type_name, f"sensors.{name}.type", COMMANDS if is_command else KINDS)
    if missing := [field for field in sensor.fields or () if field not in kind.fields]:
        raise InputError(
            f"sensors.{name}.fields: {kind.type} has no {missing[0]}; choose from "
            + ", ".join(kind.fields)
        )
    if kind is DETAILED_FIX:  # The pipeline takes whichever of the two is published.
        kind = KINDS[FIX]
    if kind.type == JOINT_STATE and not (sensor.wheel_radius and sensor.track_width):
        raise InputError(f"sensors.{name} reads wheels' joints: give wheel_radius and track_width")
    if not is_command and kind.type not in common_sensors.KINDS:
        sensor = replace(sensor, fields=sensor.fields or kind.default_fields)
    return replace(sensor, topic=topic, type=kind.type)
