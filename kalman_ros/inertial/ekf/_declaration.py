"""What a sensor declares: its states, what can fail by itself, and what it should read.

All of it is immutable, so that any number of hypotheses can take the same events, and again.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial.ekf._track import States, Track
from kalman_ros.inertial.kernels import layout as at

ORIGIN = np.zeros(3)


class Quantity(IntEnum):
    """What a channel measures. The first two are in the world frame, and the speed is not."""

    POSITION = 0
    VELOCITY = 1
    SPEED = 2
    TURN = 3
    HEADING = 4
    TILT = 5
    HEIGHT = 6
    CLIMB = 7
    PRESSURE = 8
    GYRO = 9
    ACCELERATION = 10
    REST = 11
    ROLLING = 12
    STORED = 13
    BOUND = 14


class Needs(IntEnum):
    """What it takes to tell a state from the estimate's own error. Until then it stays put."""

    NOTHING = 0
    GLOBAL_SENSOR = 1
    ACCELEROMETER = 2
    SPEED = 3
    """An accelerometer or a sensor of speed."""
    TURNS = 4
    """Another sensor that shows them."""
    WHEELS_AND_HEADING = 5


class State(NamedTuple):
    """One of a sensor's own states, such as a scale or a delay."""

    index: int  # type: ignore[assignment]
    deviation: float
    nominal: float = 0.0
    walk: float = 0.0
    """Per root second."""
    jump: float = 0.0
    """The deviation of a sudden change, as in a fault."""
    limits: tuple[float, float] = (-math.inf, math.inf)
    needs: Needs = Needs.NOTHING
    key: str = ""
    """Its name in ``state_file``."""
    always: bool = False
    """Whether it is learnt even while heading and velocity are not known against the Earth."""


class World(NamedTuple):
    """A frame in which a sensor gives positions or headings."""

    name: str
    rank: int
    """Its claim to be the filter's own: 3 for fixes, 2 for map, 1 for any other, or 0."""


EARTH = World("", 3)


@dataclass(frozen=True, eq=False)
class Channel:
    """Values of one sensor that fail together."""

    sensor: str
    quantity: Quantity
    states: tuple[State, ...] = ()
    slow: slice | None = None
    """The states of an error that wanders about zero."""
    offset: slice | None = None
    """The states that hold a jump of its positions."""
    patience: float = math.inf
    """Seconds for which the estimate outweighs it, if it alone says that the robot is elsewhere."""
    on_wheels: bool = False
    trust: float = 1.0
    """A factor on the prices of doubting it."""
    kind: str = ""
    """What findings call the sensor, if its quantity does not tell."""
    frame: int = -1
    """The index of the states of its frame, if it has any: see `layout`."""
    indirect: bool = False
    """Whether its values only depend on its quantity, as a range does on the position."""


class Body(NamedTuple):
    """How the frame that the filter runs in relates to base_link."""

    origin: Array = ORIGIN
    has_gyro: bool = False
    along_travel: bool = False
    """Whether base_link is taken to point along the direction of travel, for want of TF."""
    gyro_gain: float = 1.0

    @property
    def gyro_gains(self) -> Array:
        """What the gyro's rates are multiplied by. A wrong sign shows about the vertical alone."""
        return np.array((abs(self.gyro_gain), abs(self.gyro_gain), self.gyro_gain))


Observe = Callable[[Track, Body], tuple[Array, Array]]
"""Returns what a track expects a sensor to read, and the Jacobian of that."""


class Observation(NamedTuple):
    """A reading that is proposed for fusion."""

    stamp: float
    channel: Channel
    observe: Observe
    values: Sequence[float]
    """NaN for what is not measured."""
    R: Array
    gate: float | None = None
    persistence: float | tuple[float, ...] = 1.0
    """For how many readings an error lasts: of all values, or of each."""
    slack: float = 0.0
    """The variance of the model's own error, which is no sign of a fault."""
    excuse: float = 0.0
    """Likewise, of outliers that are common: they are discounted, but no sign of a fault."""
    weight: float = 1.0
    """The share of the usual price at which it may be left out: little if it repeats itself."""
    suspicion: float = 0.0
    """What it costs to believe it, in nats, even if it fits."""
    slow: Sequence[float] = ()
    """The variances of the channel's slow error."""
    claimed: float = 0.0
    """The most variance that a healthy sensor's slow error has."""
    restless: float = 1.0
    """The share of that which its wandering bears out."""
    guessed: bool = False
    """Whether its variance is a mere guess, as the sensor states none."""
    fallback: bool = False
    """Whether it counts only while nothing else measures its quantity."""
    when: Callable[[Any], bool] | None = None
    """For an assumption: whether it applies to a hypothesis."""
    only: Sequence[States] = ()
    """The states that it may change, if not all."""
    ends: slice | None = None
    """The states of travel that start again from zero."""
    counted: tuple[int, float] | None = None
    """The state that an encoder counts, and the variance in `R` that is due to whole counts."""
    moving: bool | None = None
    """Whether it shows motion, or vouches for rest. None: neither."""
    bridge: tuple[float, complex, float] | None = None
    """The seconds of silence that a twist spans, and the velocity and the yaw rate in it."""
    beside: tuple[float, float] | None = None
    """For a yaw rate that another sensor measures too: the variance of skidding, and for how many
    readings that lasts."""
    earth: bool = False
    """Whether its frame is fixed to the Earth."""
    world: World | None = None
    """Which frame that is, for a position, a height or a heading."""
    epoch: int = 0
    """Counts the changes of its origin."""
    point: Array = ORIGIN
    """Where in base_link a position is measured."""


class LeadImu(NamedTuple):
    """The IMU that drives the prediction, as its latest block of samples shows it."""

    gyro: Channel
    accel: Channel
    rotation: Array
    origin: Array
    described: bool
    """Whether TF gives its mounting."""
    mounted: bool
    """Whether TF or a parameter does."""
    has_accel: bool
    blind_axes: tuple[bool, bool, bool]
    density: Array
    scatter: float
    """Of the yaw rate, in rad/s."""
    up: Array | None
    """Any vector along the vertical, in the body frame."""
    earth: Array
    weights: tuple[float, float]
    """As `Observation.weight`, of the gyro and of the accelerometer."""


class Step(NamedTuple):
    """An IMU's samples up to a stamp, summed."""

    stamp: float
    imu: LeadImu
    sums: Array


class Tick(NamedTuple):
    """Comes about ten times a second."""

    stamp: float
    elapsed: float


class Placement(NamedTuple):
    """A pose on the ground that a person gives. Height and tilt stay as the sensors have them."""

    stamp: float
    position: tuple[float, float]
    yaw: float
    position_deviation: float
    yaw_deviation: float
    in_odom: bool


class Register:
    """The states and channels of all sensors. It is complete before the filter starts.

    Args:
        stored: What an earlier run learnt: each value and its deviation, by dotted name.
    """

    def __init__(self, stored: Mapping[str, tuple[Any, Any]]) -> None:
        self.stored = stored
        self.size = at.CORE_SIZE
        self.blocks: list[int] = []
        self.channels: list[Channel] = []
        self.file = self.declare("", Quantity.STORED)
        self.rolling = self.declare("", Quantity.ROLLING)

    def reserve(self, count: int) -> slice:
        """Return ``count`` new states."""
        self.size += count
        return slice(self.size - count, self.size)

    def reserve_block(self) -> int:
        """Return the index of the states of a twist: see `layout`."""
        self.blocks.append(self.reserve(at.BLOCK_SIZE).start)
        return self.blocks[-1]

    def declare(self, sensor: str, quantity: Quantity, *states: State, **more: Any) -> Channel:
        """Return a new channel."""
        self.channels.append(Channel(sensor, quantity, states, **more))
        return self.channels[-1]
