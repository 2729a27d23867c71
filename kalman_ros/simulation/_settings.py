"""Settings of ``sim_node``."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.models import Model, try_out, users_code
from kalman_ros.parameters import (
    MAX_STATES,
    EstimateSource,
    Matrix,
    NoisyModelSettings,
    full_type,
    index_of,
    own_method,
    parameter,
)
from kalman_ros.sensors import JOINT_STATE, FieldPath, expand
from kalman_ros.simulation._lies import Lies
from kalman_ros.simulation._sensor_settings import (
    DATUM,
    MAX_RATE,
    Gps,
    GpsVelocity,
    Imu,
    MountedSensor,
    SimulatedSensor,
    Slam,
    Wheels,
    require_spans,
)

_NODE_NAME = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_ZERO = Matrix.of(0.0)


@dataclass(frozen=True, kw_only=True)
class LinearSensor(SimulatedSensor):
    """A sensor that reports H x or h(x, u), and noise, in fields of any message."""

    type: str = parameter("JointState", "The message type.")
    frame: str = parameter("map", "The frame named in the header.")
    rate: float | None = parameter(  # type: ignore[assignment]
        None,
        "Messages per second; 0 switches the sensor off. Unset, one at each wake-up of the timer.",
        unit="Hz",
        minimum=0.0,
        maximum=MAX_RATE,
    )
    fields: tuple[str, ...] | None = parameter(
        None,
        "The path of each value, such as `point.x` or `data[0]`, or its name in a JointState. "
        "Unset, the names in `states`.",
    )
    states: tuple[str, ...] | None = parameter(None, "The state that each field measures.")
    H: Matrix | None = parameter(None, "In place of `states`: fields = H x + noise.")
    function: str | None = parameter(
        None, "In place of either: the name of a method `h(x, u)` of the model class."
    )
    R: Matrix = parameter(_ZERO, "The noise covariance of one message.")

    @property
    def type_name(self) -> str:
        """The message type in full."""
        return full_type(self.type, "type")

    def paths(self) -> list[str]:
        """Return the path of each value."""
        names = self.fields or (self.states if self.type_name == JOINT_STATE else None) or ()
        paths = expand(names[: MAX_STATES + 1], self.type_name)
        if not 0 < len(paths) <= MAX_STATES:
            raise InputError(f"fields needs 1 to {MAX_STATES} paths, such as point.x")
        return [FieldPath(path).text for path in paths]

    def measurement(self, model: Model) -> tuple[Callable[[Array, Array], Array], Array]:
        """Return the function of x and u that gives the fields, and R."""
        size, n = len(self.paths()), len(model.states)
        R = self.R.covariance(size, "R")
        if sum(each is not None for each in (self.H, self.states, self.function)) != 1:
            raise InputError("give either states or H or function, to say what the fields measure")
        if self.function is not None:
            method = own_method(model, self.function, "function")
            return lambda x, u: np.array(method(x.copy(), u.copy()), dtype=float).reshape(size), R
        if self.H is not None:
            H = self.H.shaped(size, n, "H (fields by states)")
        else:
            H = np.eye(n)[[index_of(name, model.states, "states") for name in self.states or ()]]
        if len(H) != size:
            raise InputError(f"there are {size} fields but {len(H)} states: match them")
        return lambda x, _: H @ x, R


@dataclass(frozen=True, kw_only=True)
class CarSettings:
    """The car, and its figure of eight."""

    driver: str = parameter(
        "path",
        "With `path` the car follows the figure exactly. With `command` it obeys the topic "
        "`command`, and the figure goes to the topic `reference`.",
        choices=("path", "command"),
    )
    length: float = parameter(60.0, "The figure's extent east to west.", unit="m", positive=True)
    width: float = parameter(30.0, "Its extent north to south.", unit="m", positive=True)
    period: float = parameter(40.0, "The time for one lap.", unit="s", minimum=1.0)
    parked: float = parameter(2.0, "How long the car stands at the start.", unit="s", minimum=0.0)
    ramp: float = parameter(5.0, "How long it takes to get up to speed.", unit="s", minimum=0.1)


@dataclass(frozen=True, kw_only=True)
class RoverSettings:
    """How the rover departs from its commands. Its motors' lag is ``model_parameters.lag``."""

    twist_type: str = parameter(
        "Twist", "The type that it takes on `cmd_vel`.", choices=("Twist", "TwistStamped")
    )
    delay: float = parameter(
        0.0, "How long a command takes to reach the motors.", unit="s", minimum=0.0, maximum=10.0
    )
    gains: tuple[float, ...] = parameter(
        (1.0, 1.0),
        "The wheels' speed and yaw rate over those commanded. A negative one is wired backwards.",
        lengths=(2,),
        minimum=-10.0,
        maximum=10.0,
    )
    pull: float = parameter(
        0.0,
        "How much it veers left, as when one motor is weaker.",
        unit="rad/m",
        minimum=-10.0,
        maximum=10.0,
    )
    track_scale: float = parameter(
        1.0,
        "The true track width over the one that the base assumes. Above 1, it turns less than it "
        "is told, and less than its odometry says.",
        minimum=0.1,
        maximum=10.0,
    )
    slip: float = parameter(
        0.0, "The share of the wheels' motion that does not move it.", minimum=0.0, maximum=1.0
    )
    slips: tuple[float, ...] = parameter(
        (), "When `slip` applies, as pairs of start and length. Empty, always.", unit="s"
    )
    stalls: tuple[float, ...] = parameter(
        (), "When its wheels are held still, as pairs of start and length.", unit="s"
    )
    tour: bool = parameter(
        False, "Whether to send the demo's path to `plan`, and its goals to `goal_pose`."
    )

    def __post_init__(self) -> None:
        """Check what no single declaration can."""
        require_spans(slips=self.slips, stalls=self.stalls)


@dataclass(frozen=True, kw_only=True)
class TimerSettings:
    """How late the simulator's timer wakes. In lock step, every node wakes with it."""

    delays: tuple[float, ...] = parameter(
        (), "The delay of each tick in turn, repeated.", unit="s", minimum=0.0, maximum=60.0
    )
    jitter: float = parameter(
        0.0, "A further, uniformly random delay of up to this.", unit="s", minimum=0.0, maximum=60.0
    )


@dataclass(frozen=True, kw_only=True)
class PushSettings:
    """Pushes: sudden changes of one state. The topic `push` gives one at any time."""

    state: str | None = parameter(
        None, "The state that a push adds to. Unset, the last: for `cart_pole`, `theta_dot`."
    )
    times: tuple[float, ...] = parameter((), "When to push unasked.", unit="s", minimum=0.0)
    size: float = parameter(0.8, "How much each of those pushes adds.", minimum=-1e6, maximum=1e6)


@dataclass(frozen=True, kw_only=True)
class CostSettings:
    """The cost to report: the integral of (x' Q x + u' R u) / 2 over the true state."""

    Q: Matrix = parameter(_ZERO, "The weight on the state.")
    R: Matrix = parameter(_ZERO, "The weight on the input.")


@dataclass(frozen=True, kw_only=True)
class SimSettings(NoisyModelSettings):
    """All parameters of the simulator."""

    model: str = parameter(
        "bicycle",
        "`bicycle` is the car, and `differential_drive` the rover. Others are `cart_pole`, "
        "`linear`, and your own `module:Class`.",
    )
    seed: int = parameter(0, "The seed of all noise.", minimum=0)
    duration: float | None = parameter(
        None, "When to end. Unset, the run goes on until Ctrl-C.", unit="s", positive=True
    )
    frequency: float = parameter(
        100.0, "How often the simulator wakes.", unit="Hz", minimum=0.1, maximum=1000.0
    )
    timer: TimerSettings = parameter(TimerSettings(), "Late wake-ups.")
    participants: tuple[str, ...] = parameter(
        (), "In lock step, the other nodes in the order of their turns: filter, then controller."
    )
    real_time_factor: float = parameter(
        0.0,
        "In lock step, the most simulated seconds per second; 0 is as fast as the machine allows.",
        minimum=0.0,
    )
    wait_for_command: bool = parameter(
        False,
        "On the wall clock, hold the plant still until the first command. The run starts then.",
    )
    held_for: float = parameter(
        0.0,
        "Hold the plant still for so long first, as a hand holds a robot until its motors start.",
        unit="s",
        minimum=0.0,
        maximum=3600.0,
    )
    initial_state: Matrix | None = parameter(
        None, "Unset, the start of the figure for the car, and otherwise 0."
    )
    datum: tuple[float, ...] = parameter(
        DATUM, "Latitude, longitude and altitude of the origin.", unit="deg, deg, m", lengths=(3,)
    )
    car: CarSettings = parameter(CarSettings(), "The car.")
    rover: RoverSettings = parameter(RoverSettings(), "The rover.")
    imu: Imu = parameter(Imu(), "The vehicle's IMU.")
    gps: Gps = parameter(Gps(), "Its GPS.")
    gps_velocity: GpsVelocity = parameter(
        GpsVelocity(rate=0.0, report_covariance=False), "Its GPS velocity."
    )
    wheels: Wheels = parameter(Wheels(), "Its wheel odometry.")
    slam: Slam = parameter(Slam(), "Its localiser.")
    hall: tuple[float, ...] | None = parameter(
        None,
        "The least and the most x, then y, of a hall in which there is no GPS. The rover's tour "
        "then leads into it and back.",
        unit="m",
        lengths=(4,),
    )
    lies: Lies = parameter(Lies(), "When its GPS or its wheels lie.")
    sensors: dict[str, LinearSensor] = parameter({}, "Further sensors, for any model, by name.")
    push: PushSettings = parameter(PushSettings(), "Pushes.")
    cost: CostSettings = parameter(CostSettings(), "The cost.")
    estimate: EstimateSource = parameter(EstimateSource(), "The estimate to draw and to score.")
    path_length: int = parameter(
        600, "The most poses in a path, at ten a second.", minimum=2, maximum=100_000
    )
    marker_size: float = parameter(
        0.5, "The length of the body that rviz shows.", unit="m", minimum=0.001, maximum=1000.0
    )
    output: str = parameter("", "A CSV file for truth, estimate and command, written at the end.")
    plot: str = parameter("", "An image file for a plot of the same.")
    record: str = parameter("", "A new rosbag2 folder, or `.mcap` file, for the sensors' messages.")

    @property
    def is_car(self) -> bool:
        """Whether the plant is the car."""
        return self.model == "bicycle"

    @property
    def is_rover(self) -> bool:
        """Whether the plant is the rover."""
        return self.model == "differential_drive"

    @property
    def frame(self) -> str:
        """The frame of the truth. A rover with no GPS has nothing that links it to ``map``."""
        return "odom" if self.is_rover and not self.gps.rate else "map"

    def vehicle_sensors(self) -> list[MountedSensor]:
        """Return the sensors of the car or the rover, or none for another plant."""
        sensors = [self.imu, self.gps, self.gps_velocity, self.wheels, self.slam]
        return sensors if self.is_car or self.is_rover else []

    def hears(self, sensor: MountedSensor, x: float, y: float) -> bool:
        """Return whether a sensor works at a place: a GPS outside the hall, SLAM in or near it."""
        if self.hall is None or not isinstance(sensor, Gps | GpsVelocity | Slam):
            return True
        west, east, south, north = self.hall
        outside = math.hypot(max(west - x, x - east, 0.0), max(south - y, y - north, 0.0))
        return outside <= sensor.reach if isinstance(sensor, Slam) else outside > 0.0

    def linear_sensors(self) -> list[LinearSensor]:
        """Return those of ``sensors`` that are switched on. The topic defaults to the name."""
        return [replace(s, topic=s.topic or n) for n, s in self.sensors.items() if s.rate != 0.0]

    def start(self) -> Array:
        """Return ``initial_state``, or zeros."""
        return (self.initial_state or _ZERO).vector(len(self.dynamics.states), "initial_state")

    def weights(self) -> tuple[Array, Array]:
        """Return Q and R of the cost."""
        n, m = len(self.dynamics.states), len(self.dynamics.inputs)
        R = self.cost.R.covariance(m, "cost.R") if m else np.zeros((0, 0))
        return self.cost.Q.covariance(n, "cost.Q"), R

    def pushed_state(self) -> int:
        """Return the index of the state that a push adds to."""
        states = self.dynamics.states
        return index_of(self.push.state or states[-1], states, "push.state")

    def __post_init__(self) -> None:
        """Check what no single declaration can."""
        model = self.dynamics
        try_out(model, self.start(), np.zeros(len(model.inputs)))
        self.noise_matrices()
        self.weights()
        self.pushed_state()
        self.estimate.paths(model)
        if self.vehicle_sensors() and self.W is not None:
            name = "car" if self.is_car else "rover"
            raise InputError(f"the {name} takes no W, since its IMU could not feel it: remove W")
        if self.rover != RoverSettings() and not self.is_rover:
            raise InputError("the settings under rover need model: differential_drive")
        if self.hall and not (self.hall[0] < self.hall[1] and self.hall[2] < self.hall[3]):
            raise InputError("hall needs the least x, the most x, the least y and the most y")
        if self.lies != Lies() and not self.vehicle_sensors():
            raise InputError("the settings under lies need model: bicycle or differential_drive")
        if self.is_rover and self.model_parameters.keys() - {"lag"}:
            raise InputError("the simulated rover's gains are rover.gains, not model_parameters")
        if self.is_car and self.car.driver == "path" and (self.initial_state or self.push.times):
            raise InputError("initial_state and push.times need car.driver: command")
        if abs(self.datum[0]) > 90.0 or abs(self.datum[1]) > 360.0:
            raise InputError("datum is not on Earth: give latitude, then longitude, in degrees")
        for name in self.participants:
            if not _NODE_NAME.fullmatch(name):
                raise InputError(f"participants: {name!r} is not a node's name, such as ekf_node")
        for name, sensor in self.sensors.items():
            try:
                measure, _ = sensor.measurement(model)
                with users_code("its function must give a value for each field at the start"):
                    measure(self.start(), np.zeros(len(model.inputs)))
            except InputError as error:
                raise InputError(f"sensors.{name}: {error}") from None
