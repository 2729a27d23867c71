"""One filter: what sensors declare to it, its estimate, and how that moves with time."""

from kalman_ros.inertial.ekf._bank import Fit, diagonal
from kalman_ros.inertial.ekf._declaration import (
    EARTH,
    Body,
    Channel,
    LeadImu,
    Needs,
    Observation,
    Observe,
    Placement,
    Quantity,
    Register,
    State,
    Step,
    Tick,
    World,
)
from kalman_ros.inertial.ekf._ekf import Ekf, Heading, world_velocity
from kalman_ros.inertial.ekf._navigator import Navigator, backing
from kalman_ros.inertial.ekf._past import NoRoomError, Shelf
from kalman_ros.inertial.ekf._rewindable import Rewindable
from kalman_ros.inertial.ekf._track import Track
