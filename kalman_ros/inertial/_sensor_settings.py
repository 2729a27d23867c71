"""Settings of one sensor of the inertial model."""

from dataclasses import dataclass

from kalman_ros.parameters import SensorSettings, parameter
from kalman_ros.sensors import FIELDS

NOISES = (
    *("position_noise", "orientation_noise", "velocity_noise", "rate_noise"),
    *("gyro_noise_density", "accel_noise_density"),
)
"""The parameters that may change while the filter runs."""


@dataclass(frozen=True, kw_only=True)
class InertialSensorSettings(SensorSettings):
    """One entry under ``sensors``."""

    fields: tuple[str, ...] | None = parameter(
        None,
        "What to fuse. Unset: an IMU's rates and accelerations; an Odometry's `vx`, `vy` and "
        "`yaw_rate`, or its pose if `mode` is set; all that any other type holds. An IMU's "
        "own `yaw` counts only when it is listed here.",
        choices=FIELDS,
    )
    mode: str | None = parameter(
        None,
        "How a pose or an orientation counts: `absolute` (the default), `relative` to the first "
        "message, or `differential`, as the motion between messages.",
        choices=("absolute", "relative", "differential"),
    )
    axes: str | None = parameter(
        None,
        "The axes of a Twist: the sensor's own (`body`), or east-north-up (`enu`). Unset, `enu` "
        "if the name of the sensor or of its topic speaks of GPS, and otherwise `body`.",
        choices=("body", "enu"),
    )
    frame: str | None = parameter(
        None, "The sensor's frame in `/tf_static`. Unset, the frame that its messages name."
    )
    yaw_offset: float = parameter(
        0.0,
        "Added to this sensor's absolute yaw to make it counter-clockwise from true east. "
        "It includes the magnetic declination.",
        unit="rad",
    )
    position_noise: float | None = parameter(
        None,
        "Horizontal standard deviation, in place of the message's. The filter learns on from this "
        "and the next three, down to half.",
        unit="m",
        positive=True,
    )
    orientation_noise: float | None = parameter(
        None, "Standard deviation, in place of the message's.", unit="rad", positive=True
    )
    velocity_noise: float | None = parameter(
        None, "Standard deviation, in place of the message's.", unit="m/s", positive=True
    )
    rate_noise: float | None = parameter(
        None,
        "Standard deviation of a Twist's or an Odometry's rates, in place of the message's.",
        unit="rad/s",
        positive=True,
    )
    gyro_noise_density: float | None = parameter(
        None,
        "The least to assume. More is measured from the samples, as under vibration.",
        unit="rad/s/sqrt(Hz)",
        positive=True,
    )
    accel_noise_density: float | None = parameter(
        None,
        "The least to assume. More is measured from the samples, as under vibration.",
        unit="m/s^2/sqrt(Hz)",
        positive=True,
    )
    mounting: tuple[float, ...] | None = parameter(
        None,
        "An IMU's roll, pitch and yaw in `base_link`, where TF does not give them.",
        unit="rad",
        lengths=(3,),
    )
    scale: float | None = parameter(
        None,
        "True speed over the speed that these wheels report. Unset, it is estimated from 1.",
        minimum=0.1,
        maximum=10.0,
    )
    origin: tuple[float, ...] | None = parameter(
        None,
        "East, north, up and yaw against the datum of the frame that its poses are in. Unset, it "
        "is learnt beside a GPS.",
        unit="m, m, m, rad",
        lengths=(4,),
    )
    wheel_radius: float | None = parameter(
        None, "For wheels in a `JointState`: a first guess.", unit="m", positive=True
    )
    track_width: float | None = parameter(
        None, "Likewise: from the left wheels to the right ones.", unit="m", positive=True
    )
    left_joints: tuple[str, ...] = parameter(
        (),
        "The left wheels' joints, with `-` before one that counts backwards. Unset, those whose "
        "names say left.",
    )
    right_joints: tuple[str, ...] = parameter((), "Likewise, on the right.")
    plugin: str | None = parameter(
        None,
        "Your own `Sensor`, as `module:Class` or `path/file.py:Class`. `type` may then be any.",
    )

    @property
    def is_standard(self) -> bool:
        """Whether its type says how it is read."""
        return not self.plugin
