"""Settings of the simulated sensors, faults included."""

from dataclasses import dataclass

from kalman_ros.common import InputError
from kalman_ros.parameters import parameter

_ZERO = (0.0, 0.0, 0.0)
DATUM = (50.0, 15.0, 200.0)
"""Latitude, longitude and altitude of the simulated world's origin, unless another is given."""
MAX_RATE = 10_000.0
"""Hz. Twice the flood that the filter nodes must survive."""


def require_spans(**spans: tuple[float, ...]) -> None:
    """Refuse a list of times that is not made of pairs."""
    for name, times in spans.items():
        if len(times) % 2:
            raise InputError(f"{name} needs pairs of start and length, such as [20.0, 10.0]")


def _rate(default: float) -> float:
    doc = "Messages per second; 0 switches the sensor off."
    rate: float = parameter(default, doc, unit="Hz", minimum=0.0, maximum=MAX_RATE)
    return rate


@dataclass(frozen=True, kw_only=True)
class SimulatedSensor:
    """When a sensor samples, and when and whether its messages arrive."""

    topic: str = parameter("", "The topic to publish.")
    rate: float = _rate(10.0)
    latency: float = parameter(
        0.0, "Time from the event to the message's arrival.", unit="s", minimum=0.0, maximum=60.0
    )
    latency_jitter: float = parameter(
        0.0,
        "A further, uniformly random latency of up to this much. It can reorder messages.",
        unit="s",
        minimum=0.0,
        maximum=60.0,
    )
    stamp_delay: float = parameter(
        0.0,
        "How much later than the event a message is stamped. It never arrives before its stamp.",
        unit="s",
        minimum=-60.0,
        maximum=60.0,
    )
    dropouts: tuple[float, ...] = parameter(
        (), "Silences, as pairs of start and length from the start of the run.", unit="s"
    )
    loss: float = parameter(0.0, "The share of messages lost at random.", minimum=0.0, maximum=1.0)
    outliers: float = parameter(
        0.0, "The share of messages that are outliers.", minimum=0.0, maximum=1.0
    )
    outlier_bursts: tuple[float, ...] = parameter(
        (), "Spans in which every message is an outlier, as pairs of start and length.", unit="s"
    )
    outlier_size: float = parameter(
        25.0, "An outlier's distance from the truth, in a random direction.", unit="sigmas"
    )

    def __post_init__(self) -> None:
        """Check what no single declaration can."""
        require_spans(dropouts=self.dropouts, outlier_bursts=self.outlier_bursts)


@dataclass(frozen=True, kw_only=True)
class MountedSensor(SimulatedSensor):
    """A sensor on a vehicle."""

    frame: str = parameter("base_link", "The sensor's frame.")
    lever_arm: tuple[float, ...] = parameter(
        _ZERO, "The sensor's position in `base_link`.", unit="m", lengths=(3,)
    )
    mounting: tuple[float, ...] = parameter(
        _ZERO, "The sensor's roll, pitch and yaw in `base_link`.", unit="rad", lengths=(3,)
    )
    publish_tf: bool = parameter(True, "Whether `/tf_static` tells the lever arm and mounting.")
    report_covariance: bool = parameter(
        True, "Whether messages state their true noise. Otherwise the covariance is all zero."
    )


@dataclass(frozen=True, kw_only=True)
class Imu(MountedSensor):
    """A gyro and an accelerometer. The defaults are those of a consumer MEMS part."""

    topic: str = parameter("imu/data", "The topic to publish.")
    frame: str = parameter("imu_link", "The sensor's frame.")
    rate: float = _rate(100.0)
    gyro_noise_density: float = parameter(3e-4, "White noise.", unit="rad/s/sqrt(Hz)", minimum=0.0)
    accel_noise_density: float = parameter(3e-3, "White noise.", unit="m/s^2/sqrt(Hz)", minimum=0.0)
    gyro_bias: tuple[float, ...] = parameter(
        (0.002, -0.003, 0.004), "The bias at the start.", unit="rad/s", lengths=(3,)
    )
    accel_bias: tuple[float, ...] = parameter(
        (0.05, -0.04, 0.06), "The bias at the start.", unit="m/s^2", lengths=(3,)
    )
    gyro_bias_walk: float = parameter(
        0.0, "Random walk of the bias.", unit="rad/s/sqrt(s)", minimum=0.0
    )
    accel_bias_walk: float = parameter(
        0.0, "Random walk of the bias.", unit="m/s^2/sqrt(s)", minimum=0.0
    )
    orientation_noise: float | None = parameter(
        None, "Noise of the orientation. Unset, the IMU reports none.", unit="rad", minimum=0.0
    )
    gravity: float = parameter(9.80665, "Local gravity.", unit="m/s^2", minimum=0.0)


@dataclass(frozen=True, kw_only=True)
class Gps(MountedSensor):
    """A satellite receiver's fixes."""

    topic: str = parameter("gps/fix", "The topic to publish.")
    frame: str = parameter("gps_link", "The sensor's frame.")
    rate: float = _rate(5.0)
    latency: float = parameter(
        0.1, "Time from the event to the message's arrival.", unit="s", minimum=0.0, maximum=60.0
    )
    noise: float = parameter(2.0, "Standard deviation on each axis.", unit="m", minimum=0.0)
    correlation_time: float = parameter(
        0.0, "How long an error lasts; 0 is white noise.", unit="s", minimum=0.0
    )


@dataclass(frozen=True, kw_only=True)
class GpsVelocity(MountedSensor):
    """A satellite receiver's velocity, east-north-up."""

    topic: str = parameter("gps/vel", "The topic to publish.")
    frame: str = parameter("gps_link", "The sensor's frame.")
    rate: float = _rate(5.0)
    latency: float = parameter(
        0.1, "Time from the event to the message's arrival.", unit="s", minimum=0.0, maximum=60.0
    )
    noise: float = parameter(0.1, "Standard deviation on each axis.", unit="m/s", minimum=0.0)
    report_covariance: bool = parameter(
        True, "Whether to send a TwistWithCovarianceStamped, rather than a TwistStamped."
    )


@dataclass(frozen=True, kw_only=True)
class Wheels(MountedSensor):
    """Wheel odometry: forward speed, yaw rate, and the pose that they add up to."""

    topic: str = parameter("wheel/odom", "The topic to publish.")
    rate: float = _rate(20.0)
    noise: float = parameter(0.05, "Standard deviation of the speed.", unit="m/s", minimum=0.0)
    yaw_rate_noise: float = parameter(0.02, "Standard deviation.", unit="rad/s", minimum=0.0)
    scale: float = parameter(1.0, "True speed over reported speed.", positive=True)
    report_yaw_rate: bool = parameter(True, "If not, the yaw rate is left at zero.")


@dataclass(frozen=True, kw_only=True)
class Slam(MountedSensor):
    """A localiser's poses, in a map of its own."""

    topic: str = parameter("slam/pose", "The topic to publish.")
    rate: float = _rate(0.0)
    map_frame: str = parameter("slam_map", "The frame that the poses are in.")
    origin: tuple[float, ...] = parameter(
        _ZERO, "That frame's x, y and yaw in `map`.", unit="m, m, rad", lengths=(3,)
    )
    noise: float = parameter(0.03, "Standard deviation on each axis.", unit="m", minimum=0.0)
    yaw_noise: float = parameter(0.01, "Standard deviation.", unit="rad", minimum=0.0)
    reach: float = parameter(
        5.0, "How far outside `hall` it still finds its place.", unit="m", minimum=0.0
    )
