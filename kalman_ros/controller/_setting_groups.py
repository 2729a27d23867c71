"""The groups among the settings of ``lqg_node``."""

from dataclasses import dataclass

from kalman_ros.common import InputError
from kalman_ros.parameters import EstimateSource, Matrix, full_type, parameter
from kalman_ros.sensors import FieldPath, expand

TWIST_FIELDS = tuple(f"{half}.{axis}" for half in ("linear", "angular") for axis in "xyz")
_OWN_TYPES = ("JointState", "JointTrajectory", "Path", "PoseStamped")
_ONE, _TOLERANCE = Matrix.of(1.0), Matrix.of(0.05)


@dataclass(frozen=True, kw_only=True)
class EstimateSettings(EstimateSource):
    """The estimate, and when it is good enough to act on."""

    timeout: float = parameter(
        0.5,
        "The safe command goes out within this time of the last estimate's stamp.",
        unit="s",
        minimum=0.01,
        maximum=60.0,
    )
    max_position_std: float | None = parameter(
        None,
        "An Odometry that is less sure than this of x or y is not acted on.",
        unit="m",
        positive=True,
    )
    max_yaw_std: float | None = parameter(
        None,
        "The same for its yaw. Set it if the filter may not know its heading.",
        unit="rad",
        positive=True,
    )
    max_speed_std: float | None = parameter(
        None,
        "The same for its forward speed. It stops a robot that has only its IMU left. Unset, "
        "goals and paths end once it has grown to half of the top speed.",
        unit="m/s",
        positive=True,
    )
    max_jump: float | None = parameter(
        None,
        "A larger step in position, beyond what speed and covariance explain, is a jump of the "
        "frame. Unset, 0.3 m for Odometry, and 2 m for a JointState, which has no covariance.",
        unit="m",
        positive=True,
    )
    reset_topic: str = parameter(
        "state/reset", "Where the filter tells of its resets. Empty for none."
    )


@dataclass(frozen=True, kw_only=True)
class ReferenceSettings:
    """Where the set point, the trajectory, the path or the goal comes from."""

    topic: str | None = parameter(
        None,
        "Unset, `plan` for a Path, `goal_pose` for a PoseStamped, and otherwise `reference`. "
        "Empty for none.",
    )
    type: str = parameter(
        "JointState",
        "A `JointState` is one point of a trajectory or, with a zero stamp, a set point. A "
        "`JointTrajectory` is a whole trajectory. Either names states and, optionally, inputs. "
        "A `Path` or a `PoseStamped` is for `differential_drive` and `bicycle`. With `fields`, "
        "any type, such as `geometry_msgs/msg/Twist`.",
    )
    fields: tuple[str, ...] = parameter(
        (), "The paths of the numbers in each message that are a set point, such as `linear.x`."
    )
    states: tuple[str, ...] = parameter((), "The state that each of `fields` sets.")
    scales: Matrix = parameter(_ONE, "The factor from each of `fields` to its state.")
    carried: tuple[str, ...] = parameter(
        (),
        "States whose set point starts where they are, and moves as the model would at the "
        "reference: a position, when the reference is a speed.",
    )
    goal_topic: str = parameter(
        "goal_pose", "With `Path`, a second topic, for a PoseStamped. Empty for none."
    )
    required: bool = parameter(
        False, "Wait for a reference, rather than start with `set_point`. Paths always do."
    )
    timeout: float | None = parameter(
        None,
        "Send the safe command this long after a trajectory's last point. Unset, hold that point. "
        "With `fields`, go back to `set_point` this long after the last message; unset, 0.5 s.",
        unit="s",
        minimum=0.0,
    )
    tolerance: Matrix = parameter(
        _TOLERANCE,
        "For each state, the error that may last without a warning. For paths see `path`.",
        positive=True,
    )

    @property
    def is_path(self) -> bool:
        """Whether the reference is a place or a way to go, with no times."""
        return self.type in ("Path", "PoseStamped") and not self.fields

    @property
    def topic_name(self) -> str:
        """The topic, or the default for the type."""
        default = {"Path": "plan", "PoseStamped": "goal_pose"}.get(self.type, "reference")
        if self.topic is None:
            return default if self.is_path else "reference"
        return self.topic

    def topics(self) -> dict[str, str]:
        """Return the type of each topic."""
        has_goals = self.is_path and self.type == "Path" and self.goal_topic
        goals = {self.goal_topic: "PoseStamped"} if has_goals else {}
        return goals | ({self.topic_name: self.type} if self.topic_name else {})

    def paths(self) -> list[FieldPath]:
        """Return `fields`, parsed."""
        fields = expand(self.fields, full_type(self.type, "reference.type"))
        return [FieldPath(field, "reference.fields") for field in fields]

    def __post_init__(self) -> None:
        """Check what no single declaration can."""
        if not self.fields and (self.type not in _OWN_TYPES or self.states):
            raise InputError(
                f"reference.type cannot be {self.type[:60]!r} with these settings: choose from "
                f"{', '.join(_OWN_TYPES)}, or give both reference.fields and reference.states"
            )
        if self.fields:
            count = len(self.paths())
            if not count == len(self.states) == len(set(self.states)):
                raise InputError(f"reference.states needs its own state for each of {count} fields")
            self.scales.vector(count, "reference.scales")


@dataclass(frozen=True, kw_only=True)
class StateLimitSettings:
    """Limits on the estimate. Outside them the safe command goes out, until `~/enable`."""

    states: tuple[str, ...] = parameter((), "The states that have limits.")
    max: Matrix | None = parameter(None, "The upper limit of each.")
    min: Matrix | None = parameter(None, "The lower limit of each. Unset, `-max`.")
    arm_within: Matrix | None = parameter(
        None,
        "Control starts, and starts again, by itself once each is this near its `set_point`. "
        "Unset, it starts anywhere within the limits, and again only on `~/enable`.",
        positive=True,
    )
    arm_after: float = parameter(
        0.5, "How long they must stay that near.", unit="s", minimum=0.0, maximum=60.0
    )


@dataclass(frozen=True, kw_only=True)
class ArraySettings:
    """The command as a `Float64MultiArray`, as ros2_control's forward controllers take it."""

    topic: str = parameter("", "The topic, such as `effort_controller/commands`. Empty for none.")
    mix: Matrix | None = parameter(
        None,
        "A row for each of that controller's joints, with the share of each input that it gets. "
        "Unset, the inputs in their order.",
    )


@dataclass(frozen=True, kw_only=True)
class IntegralSettings:
    """Integral action, which leaves no offset under a constant disturbance."""

    states: tuple[str, ...] = parameter(
        (), "The states whose error is integrated: at most one for each input."
    )
    weight: Matrix = parameter(_ONE, "The cost of those integrals, as `Q` is of the errors.")


@dataclass(frozen=True, kw_only=True)
class PathSettings:
    """How goals and paths are driven. The limits on the inputs hold as well."""

    max_speed: float | None = parameter(
        None, "Unset, a rover's `input_max`, and 2 m/s for `bicycle`.", unit="m/s", positive=True
    )
    max_reverse_speed: float | None = parameter(
        None,
        "0 forbids reversing. Unset, a rover's `input_min`, and 0 for `bicycle`.",
        unit="m/s",
        minimum=0.0,
    )
    max_turn_rate: float | None = parameter(
        None, "Unset, what the inputs allow.", unit="rad/s", positive=True
    )
    max_lateral_acceleration: float = parameter(
        2.0, "It slows the robot in curves.", unit="m/s^2", positive=True
    )
    position_tolerance: float | None = parameter(
        None,
        "How near the goal counts as arrived. Unset, 0.05 m, or a fifth of a bicycle's wheelbase.",
        unit="m",
        minimum=0.005,
    )
    yaw_tolerance: float = parameter(
        0.05, "The same for a rover's final heading.", unit="rad", minimum=0.005
    )
    patience: float = parameter(
        30.0,
        "How long a goal is kept while the robot is held up, or has no estimate.",
        unit="s",
        minimum=2.0,
    )


@dataclass(frozen=True, kw_only=True)
class WatchSettings:
    """The watch on a `differential_drive`, which stops it if it does not move as it is told."""

    enabled: bool = parameter(True, "Whether to keep it.")
    imu_topic: str = parameter(
        "", "The `Imu` that the estimate is checked against. Empty for none."
    )
    imu_mounting: tuple[float, ...] | None = parameter(
        None,
        "That IMU's roll, pitch and yaw in `base_link`, where TF does not give them.",
        unit="rad",
        lengths=(3,),
    )
    wheels_topic: str = parameter("", "The wheels' `Odometry`, likewise.")


@dataclass(frozen=True, kw_only=True)
class TwistSettings:
    """The command as a velocity, for a mobile base."""

    type: str = parameter(
        "none",
        "The message type. `auto` is the one that the topic's subscriber wants.",
        choices=("none", "Twist", "TwistStamped", "auto"),
    )
    topic: str = parameter("cmd_vel", "The topic.")
    frame: str = parameter("base_link", "The frame that a TwistStamped names.")
    fields: tuple[str, ...] | None = parameter(
        None,
        "The field of each input. Unset, `linear.x` and `angular.z` for `differential_drive`. For "
        "other models, the velocity that the model predicts under the command, from its states "
        "`x`, `y` and `yaw`; the safe command is then a zero twist.",
        choices=TWIST_FIELDS,
    )
