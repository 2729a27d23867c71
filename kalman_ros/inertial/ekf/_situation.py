"""What is known of the robot's circumstances. Everyone reads it; each fact has one writer."""

import math
from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial._settings import InertialSettings
from kalman_ros.inertial.ekf._rewindable import Rewindable
from kalman_ros.inertial.ekf.priors import GRAVITY, UNSPRUNG
from kalman_ros.inertial.ekf.thresholds import RECENT
from kalman_ros.sensors import MapFrame, Mount, StaticFrames

_FAST = 2.5  # m/s
_ORIGIN = np.zeros(3)
_NOBODY: Mapping[str, float] = {}


class Heading(Enum):
    """Yaw alignment: UNALIGNED <-> SEARCHING -> ALIGNED, and back after a reset."""

    UNALIGNED = auto()
    """The yaw counts from where the robot started, not from east."""
    SEARCHING = auto()
    """Several tracks, which face different ways, compete."""
    ALIGNED = auto()


class Frame(NamedTuple):
    """What the world frame is tied to, and how the pose in odom relates to it."""

    earth_fixed: bool = False
    """Whether a sensor ties it to the Earth. Corrections then stay out of odom."""
    anchored: bool = False
    """Whether a global sensor has given the position in map."""
    placed: bool = False
    """Whether a person has."""
    odom_is_free: bool = True
    """Whether the pose in odom is the estimate itself: at the start, or once it is set."""
    odom_resets: int = 0
    departure: Array = _ORIGIN
    """Where the position was last set without a sensor."""

    @property
    def in_odom(self) -> bool:
        """Whether it still is odom: no sensor and no person has tied it to another."""
        return not (self.earth_fixed or self.placed)


class LeadImu(NamedTuple):
    """The IMU that drives the prediction, and whose errors the state holds."""

    name: str = ""
    has_gyro: bool = False
    has_accel: bool = False
    origin: Array = _ORIGIN
    """Its position in base_link, which is the body frame's origin."""
    scale_observed: bool = False
    """Whether the error of its yaw rate's scale is being learnt."""
    along_travel: bool = False
    """Whether base_link is taken to point along the direction of travel, for want of TF."""
    lost_at: float = -math.inf


class Gnss(NamedTuple):
    """The datum, and what fixes have shown of the place on Earth."""

    map_frame: MapFrame | None = None
    datum_has_altitude: bool = True
    datum_on_trial: bool = False
    """Whether the datum is a first fix that the next ones have yet to bear out."""
    has_altitude: bool = False
    convergence: float = 0.0
    """The yaw in the world frame of true east, where the robot is."""
    earth: Array = np.array((0.0, 0.0, 0.0, GRAVITY))
    """The Earth's rotation in the world frame, then gravity."""
    fix_deviation: float = 0.0
    """The latest fix's horizontal deviation."""


class Positions(NamedTuple):
    """The sensor that gave the latest position."""

    antenna: Array = _ORIGIN
    """The point in base_link that it measures."""
    period: float = 0.0
    disputed: bool = False
    """Whether its positions keep landing to one side of the estimate."""
    stamp: float = -math.inf
    place: complex = 0j
    """The latest one as it came, fused or not: x + i y."""
    deviation: float = 0.0
    jumped: bool = False
    """Whether it does not follow from the one before."""
    unmodelled: float = 0.0
    """The variance of its error that no state holds, which the output must own up to."""


class Speed(NamedTuple):
    """What one sensor by itself says of the motion."""

    stamp: float
    speed: float
    moving: bool
    decisive: bool
    """Whether it would show the slowest motion, as an encoder does and a GPS does not."""
    yaw_rate: float = math.nan
    """The mean over the last second."""


class Twists(NamedTuple):
    """The latest speed from wheels or their like."""

    forward_speed: float = 0.0
    scale_deviation: float = 0.0
    """The share by which distances may be wrong without the covariance knowing."""
    stamp: float = -math.inf
    since: float = math.inf
    """From when this sensor's speeds, and no other's, have all been fused."""
    travel: complex = 0j
    """How far it has gone since then in odom, by its speeds and the estimate's heading."""
    place: Array = _ORIGIN
    """Its position in the body frame."""
    duration: float = 0.0
    """The time over which the speed is the mean."""


class Rest(NamedTuple):
    """The standstill detector's verdict. It holds until the motion is reset or the IMU is lost."""

    still: bool = False
    motion_resets: int = 0
    imu_lost_at: float = -math.inf


class Notice(NamedTuple):
    """A warning from inside the filter."""

    until: float
    text: str


class Situation(Rewindable):
    """Each fact is an immutable value, which only the file that is named beside it replaces."""

    def __init__(self, settings: InertialSettings, frames: StaticFrames, gnss: Gnss) -> None:
        self.settings = settings
        self._frames = frames
        self.mounts: dict[str, Mount | None] = {}
        """Each frame that was looked up. A cache that is shared by all saved states."""
        # _filter.py
        self.began = math.inf
        self.heard = -math.inf
        """When any sensor last spoke."""
        # imu/_propagator.py
        self.time = -math.inf
        """The time of the estimate."""
        self.imu = LeadImu()
        # ekf/_ekf.py
        self.frame = Frame()
        self.heading = Heading.UNALIGNED if settings.initial_yaw is None else Heading.ALIGNED
        self.velocity_from_body = False
        """Whether the velocity was learnt in the body frame, and so turns with the heading."""
        self.motion_resets = 0
        self.lost_at = -math.inf
        """When the filter last found that it was lost."""
        self.compass_barred_until = -math.inf
        """Until when the motion gets to show the heading, as a compass may have misled it."""
        self.agreed: Mapping[str, Mapping[str, float]] = {}
        """When each sensor's "position", "velocity" or "speed", and so on, was last fused."""
        self.notices: Mapping[tuple[str, str], Notice] = {}
        # inputs/_fix.py
        self.gnss = gnss
        # aids/_platform.py
        self.wheeled = settings.platform == "wheeled"
        self.crab = 0.0
        """The angle by which a robot that only seems wheeled may drift, as a boat does."""
        self.top_speed = 0.0
        """The highest speed that the robot has surely had."""
        # aids/_position.py
        self.position = Positions()
        # aids/_twist.py
        self.twist = Twists()
        self.twist_span = 0.0
        """The longest time over which the next twist may be the mean."""
        # aids/_standstill.py
        self.rest = Rest()
        # aids/_speedometer.py
        self.speeds: Mapping[str, Speed] = {}
        # aids/_turn_check.py
        self.turns_disputed = False
        """Whether the gyro and the wheels contradict each other about the turns."""
        # learning/_accel_noise.py
        self.accel_noise = ((False, False), UNSPRUNG)
        """The `regime` in which `accel_noise_scale` was learnt, and its value."""

    @property
    def heading_known(self) -> bool:
        """Whether the yaw is aligned with the world frame."""
        return self.heading is Heading.ALIGNED

    @property
    def yaw_is_arbitrary(self) -> bool:
        """Whether the velocity is known against the Earth but the heading is a mere guess."""
        unaligned = self.heading is Heading.UNALIGNED
        return unaligned and self.frame.earth_fixed and not self.velocity_from_body

    @property
    def still(self) -> bool:
        """Whether the robot is at rest."""
        return self.rest == (True, self.motion_resets, self.imu.lost_at)

    @property
    def accel_noise_scale(self) -> float:
        """How many times more noise power the accelerometer shows in use than its samples do."""
        regime, scale = self.accel_noise
        return scale if regime == self.regime else 1.0 if self.large else UNSPRUNG

    @property
    def large(self) -> bool:
        """Whether the robot has gone so fast that it may be as large as a car."""
        return self.top_speed > _FAST

    @property
    def regime(self) -> tuple[bool, bool]:
        """The circumstances that decide how far the accelerometer can be trusted."""
        return self.frame.earth_fixed, self.large

    def agrees(self, *quantities: str, within: float = RECENT, besides: str = "") -> bool:
        """Return whether one of these quantities was fused lately."""
        since = self.heard - within
        for quantity in quantities:
            for sensor, time in self.agreed.get(quantity, _NOBODY).items():
                if time > since and sensor != besides:
                    return True
        return False

    def recent_speeds(self) -> list[Speed]:
        """Return the word of each sensor of speed that has spoken lately."""
        return [said for said in self.speeds.values() if self.heard - said.stamp < RECENT]

    def mount(self, frame: str) -> Mount | None:
        """Return a frame's pose in base_link, or None if TF does not give it."""
        if frame not in self.mounts:
            if len(self.mounts) > 1000:  # a driver that numbers its frames
                self.mounts.clear()
            self.mounts[frame] = self._frames.lookup(self.settings.base_frame, frame)
        return self.mounts[frame]

    @property
    def described(self) -> bool:
        """Whether TF places any frame on the robot, so that base_link means a certain point."""
        return self._frames.knows(self.settings.base_frame)

    def lookup(self, parent: str, frame: str) -> Mount | None:
        """Return a frame's pose in another."""
        return self._frames.lookup(parent, frame)
