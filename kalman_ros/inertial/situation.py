"""What the sensors share: the settings, TF, the datum, and the way to the arbiter."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial._settings import InertialSettings
from kalman_ros.inertial.arbiter import Arbiter, Hypothesis
from kalman_ros.inertial.ekf import Channel, Fit, Observation, Register, Rewindable
from kalman_ros.inertial.ekf.priors import GRAVITY
from kalman_ros.sensors import MapFrame, Mount, StaticFrames


class Gnss(NamedTuple):
    """The datum, and what fixes have shown of the place on Earth."""

    map_frame: MapFrame | None = None
    datum_has_altitude: bool = True
    datum_taken_at: float = -math.inf
    """When a fix became the datum. The next ones have yet to bear it out."""
    has_altitude: bool = False
    convergence: float = 0.0
    """The yaw in the world frame of true east, where the robot is."""
    earth: Array = np.array((0.0, 0.0, 0.0, GRAVITY))
    """The Earth's rotation in the world frame, then gravity."""
    fix_deviation: float = 0.0
    """The latest fix's horizontal deviation."""


class Speed(NamedTuple):
    """The latest single reading of a forward speed."""

    stamp: float
    value: float
    variance: float
    period: float
    channel: Channel


class Notice(NamedTuple):
    """A warning about how a sensor is set up."""

    until: float
    text: str


class Situation(Rewindable):
    """Sensors propose observations through it. None of them can change the estimate."""

    def __init__(
        self, settings: InertialSettings, frames: StaticFrames, gnss: Gnss, register: Register
    ) -> None:
        self.settings, self.register, self.gnss = settings, register, gnss
        self._frames = frames
        self.mounts: dict[str, Mount | None] = {}
        """Each frame that was looked up. A cache that is shared by all saved states."""
        self.began = math.inf
        self.heard = self.placed_at = -math.inf
        """When any sensor last spoke, and when a person last set the pose."""
        self.notices: Mapping[tuple[str, str], Notice] = {}
        self.speed: Speed | None = None
        """From the least noisy sensor of speed."""
        self.slides: Mapping[str, bool] = {}
        """For each sensor on wheels, whether it measures a sideways speed."""
        self.ranges: Mapping[str, tuple[float, Array, float]] = {}
        """For each beacon, the stamp of the latest range, its position, and that range."""
        self.frames: Mapping[str, tuple[str, int]] = {}
        """For each source of poses, the name of its frame and the index of that frame's states."""
        self.lasting: Mapping[Channel, tuple[float, float, float]] = {}
        """For each channel of positions: see `PositionError.lasting`."""

    def start(self, recording: bool) -> None:
        """Start the filter, once all sensors have declared themselves."""
        self.arbiter = Arbiter(Hypothesis(self.settings, self.register, recording))

    @property
    def leader(self) -> Hypothesis:
        """The leading hypothesis, to be read only."""
        return self.arbiter.leader

    def propose(self, observation: Observation) -> Fit | None:
        """Return how an observation fits the leading hypothesis, if it applies to that."""
        return self.arbiter.take(observation)

    def warn(self, sensor: str, code: str, text: str, seconds: float = 10.0) -> None:
        """Raise a warning for a while."""
        self.notices = {**self.notices, (sensor, code): Notice(self.heard + seconds, text)}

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


class Component(Rewindable):
    """Something that shares the situation, as ``_now``."""

    def __init__(self, now: Situation) -> None:
        self._now = now
