"""Settings that every filter node has, whatever its model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kalman_ros.common import InputError
from kalman_ros.parameters._declare import parameter
from kalman_ros.sensors import FIELDS, KINDS, ODOMETRY


@dataclass(frozen=True, kw_only=True)
class SensorSettings:
    """What every entry under ``sensors`` has."""

    topic: str = parameter("", "The topic to read.")
    type: str = parameter("", "The message type, such as `sensor_msgs/msg/Imu`.")
    enabled: bool = parameter(True, "Whether to use this sensor.")
    delay: float | None = parameter(
        None,
        "How much later than the event the messages are stamped. Unset, the inertial model "
        "estimates it for GPS and wheels, and it is 0 otherwise. Set, it follows only the drift.",
        unit="s",
        minimum=-2.0,
        maximum=2.0,
    )
    gate: float | None = parameter(
        None,
        "The largest Mahalanobis distance that is fused; 0 fuses everything. Unset, the "
        "chi-square bound that a good measurement fails about once in 30,000.",
        unit="sigmas",
        minimum=0.0,
    )


def fields_in_use(sensor: Any) -> tuple[str, ...]:
    """Return the fields that a sensor lists, or else those that its type gives by default."""
    if sensor.fields or not sensor.is_standard or sensor.type not in KINDS:
        return tuple(sensor.fields or ())
    return (
        FIELDS[:6] if sensor.type == ODOMETRY and sensor.mode else KINDS[sensor.type].default_fields
    )


def lists_sensors(entries: Mapping[str, SensorSettings]) -> bool:
    """Return whether entries replace a vehicle's default sensors, rather than adjust them.

    Some are of no use alone, so their type can only be meant as an adjustment.
    """
    additions = ("gps_velocity", "heading", "control")
    return any(entry.type for name, entry in entries.items() if name not in additions)


@dataclass(frozen=True, kw_only=True)
class FilterSettings:
    """What every filter has."""

    frequency: float = parameter(
        50.0, "How often the estimate is published.", unit="Hz", minimum=0.1, maximum=1000.0
    )
    history: float = parameter(
        2.0,
        "How late a message may arrive and still be fused in its place.",
        unit="s",
        minimum=0.0,
        maximum=30.0,
    )
    silence_timeout: float | None = parameter(
        None,
        "How long the estimate is still published when no sensor is fused. Unset, 0.4 s, or for "
        "slow sensors three periods of the fastest less 0.6 s.",
        unit="s",
        positive=True,
    )
    map_frame: str = parameter("map", "The frame that is fixed to the Earth.")
    odom_frame: str = parameter("odom", "The frame in which the pose never jumps.")
    base_frame: str = parameter("base_link", "The robot's frame.")
    output_frame: str | None = parameter(
        None,
        "Another name for `base_frame` in all that is published, so that two filters can be "
        "compared in one TF tree.",
    )
    publish_odom_tf: bool = parameter(True, "Whether to publish `odom -> base_link`.")
    publish_map_tf: bool = parameter(
        True, "Whether to publish `map -> odom`, once a global sensor has been fused."
    )
    utm_tf: str | None = parameter(
        None,
        "Publish the static frame `utm`, in the datum's zone, as the `child` or the `parent` of "
        "`map`.",
        choices=("child", "parent"),
    )
    odom_tf_offset: float = parameter(
        0.0, "How far to post-date `odom -> base_link`.", unit="s", minimum=-10.0, maximum=10.0
    )
    map_tf_offset: float = parameter(
        0.0, "How far to post-date `map -> odom`.", unit="s", minimum=-10.0, maximum=10.0
    )
    datum: tuple[float, ...] | None = parameter(
        None,
        "Latitude, longitude and, optionally, altitude of the origin of `map`. Unset, the "
        "first good fix.",
        unit="deg, deg, m",
        lengths=(2, 3),
    )
    marker_size: float = parameter(
        0.5,
        "The length of the body that rviz shows. Lines and words are in proportion.",
        unit="m",
        minimum=0.001,
        maximum=1000.0,
    )
    disabled_at_startup: bool = parameter(
        False, "Neither fuse nor publish until the service `enable` or `toggle` is called."
    )
    lifecycle: bool = parameter(
        False, "Be a managed node, which publishes only once it is configured and activated."
    )

    @property
    def child_frame(self) -> str:
        """The robot's frame as the outputs name it."""
        return self.output_frame or self.base_frame

    @property
    def commands(self) -> tuple[str, ...]:
        """The names of the sensors that carry commands, not measurements."""
        return ()

    @property
    def headings(self) -> tuple[str, ...]:
        """The names of the sensors that are a receiver's heading, in whichever type."""
        return ()

    def __post_init__(self) -> None:
        """Check what no single declaration can."""
        if self.datum is not None and (abs(self.datum[0]) > 90.0 or abs(self.datum[1]) > 360.0):
            raise InputError(
                f"datum {list(self.datum)} is not on Earth: give latitude, then longitude, "
                "in degrees"
            )
        if len({self.map_frame, self.odom_frame, self.base_frame} - {""}) < 3:
            raise InputError("map_frame, odom_frame and base_frame need three different names")
        if self.output_frame in (self.map_frame, self.odom_frame):
            raise InputError("output_frame must differ from map_frame and odom_frame")
