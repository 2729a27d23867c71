"""``sensor_msgs/Range``: to a beacon that TF places in map, or down to the ground."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled import so3
from kalman_ros.estimation import FUSED, Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.arbiter import Hypothesis
from kalman_ros.inertial.channels import OwnFrame, Positions, Readings
from kalman_ros.inertial.ekf import (
    EARTH,
    Body,
    Needs,
    Observation,
    Quantity,
    State,
    Track,
    diagonal,
)
from kalman_ros.inertial.ekf.thresholds import RECENT, SURPRISE
from kalman_ros.inertial.inputs._sensor import Sensor
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import observations
from kalman_ros.inertial.learning import NoiseLevel
from kalman_ros.inertial.situation import Situation
from kalman_ros.sensors import COINCIDENT, NAN, Kind, Mount

_UNPLACED = Outcome(False, "its frame is not in TF")
_NOT_DOWN = Outcome(False, "it does not point down")
_WAITING = Outcome(False, "too few beacons for a first position")
_TO_BEACON, _TO_GROUND = (0.1, 0.02), (0.05, 0.005)  # m: the first guess at the noise, the least
_ANTENNAS = 0.1  # m that their delay adds to every range
# The share of ranges that walls make too long; by how many deviations; and as how many one counts.
_DETOUR = (0.3, 5.0, 2.4)
_LOCATED = (0.3, 8)  # m: the deviation of a position from one range to each beacon; and iterations
_MOST_BEACONS = 64
_GROUND = (3000.0, 0.01, 2.0)  # m: its height at first, its change in a second, and a step in it
_DOWN = 0.8  # the least cosine between the beam and the vertical


class RangeReading(NamedTuple):
    """A distance, and its variance or NaN."""

    frame: str
    distance: float
    variance: float


def _numbers(message: Any) -> Sequence[float]:
    return message.min_range, message.max_range, message.range, getattr(message, "variance", 0.0)


def _reading(frame: str, numbers: Sequence[float]) -> RangeReading | None:
    least, most, distance, variance = map(float, numbers)
    if not 0.0 < distance < 1e5 or distance < least or least < most <= distance:
        return None
    return RangeReading(frame.lstrip("/"), distance, variance if 1e-8 < variance < 1e4 else NAN)


class RangeSensor(Sensor):
    """Ranges to beacons, as UWB measures them, or from a rangefinder."""

    KIND = Kind("sensor_msgs/msg/Range", ("x", "y", "z"), ("x", "y", "z"), _numbers, None, _reading)

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now, name, settings)
        register = now.register
        self.readings = Readings(now, name, settings, Needs.SPEED)
        self._offset, self._ground = (register.reserve(1).start for _ in range(2))
        offset = State(self._offset, _ANTENNAS, jump=SURPRISE * _ANTENNAS, always=True)
        ground = State(self._ground, _GROUND[0], 0.0, *_GROUND[1:], always=True)
        self._ranges = register.declare(
            name, Quantity.POSITION, self.readings.delay, offset, kind="beacon", indirect=True
        )
        self._height = register.declare(name, Quantity.PRESSURE, ground, kind="rangefinder")
        self._frame = OwnFrame(now, name, settings.origin)
        self._located = Positions(now, name, settings, "beacon", self._frame)
        self._noise = NoiseLevel(*_TO_BEACON, settings.position_noise)
        self._height_noise = NoiseLevel(*_TO_GROUND, settings.position_noise)
        self._located_at = -math.inf

    def calibration(self) -> dict[str, tuple[Any, Any]]:
        """Return its delay, and the origin of the beacons' frame."""
        return self.readings.calibration() | self._frame.calibration()

    def admit(self, stamp: float, spacing: float) -> bool:
        """Admit all ranges to beacons, as those to several may share a stamp."""
        return super().admit(stamp, 0.0 if self._now.ranges else spacing)

    def fuse(self, stamp: float, reading: RangeReading) -> Outcome | None:
        """Propose a range."""
        now = self._now
        if beacon := now.lookup(now.settings.map_frame, reading.frame):
            return self._to_beacon(stamp, reading, beacon.translation)
        if mount := now.mount(self._settings.frame or reading.frame):
            return self._to_ground(stamp, reading, mount)
        text = (
            f"ranges on {self._settings.topic} are in the frame {reading.frame}, which /tf_static "
            f"lacks: place a beacon in {now.settings.map_frame}, or a rangefinder on the robot"
        )
        now.warn(self._name, "frame", text)
        return _UNPLACED

    def _to_beacon(self, stamp: float, reading: RangeReading, beacon: Array) -> Outcome | None:
        now, offset, delay = self._now, self._offset, self.readings.delay.index
        tag = (self._mount("") if self._settings.frame else COINCIDENT).translation
        recent = [entry for entry in now.ranges.items() if stamp - entry[1][0] < RECENT]
        now.ranges = {**dict(recent[-_MOST_BEACONS:]), reading.frame: (stamp, beacon, reading[1])}
        level = self._noise.variance(reading.variance)
        fused_at = now.leader.heard.get(self._ranges, (0.0, 0.0, -math.inf))[2]
        located = self._locate(stamp, tag) if stamp - fused_at > RECENT else None

        def observe(track: Track, body: Body) -> tuple[Array, Array]:
            x, arm = track.x, tag - body.origin
            place, H = observations.position(x, track.aux, track.trail, arm, 0.0, delay, -1, -1)
            distance = max(math.dist(place, beacon), 1e-3)
            row = (place - beacon) / distance @ H
            row[offset] = 1.0
            innovation = reading.distance - distance - x.item(offset)
            bent = 0.5 * (3.0 * track.variance(at.POSITION) / distance) ** 2  # Ranges are curved.
            share = math.sqrt(level / (level + bent))
            judged, slope = _direct(innovation, float(row @ track.P @ row), level + bent)
            return np.array((reading.distance - share * judged,)), share * slope * row[None]

        seen = Observation(
            *(stamp, self._ranges, observe, (reading.distance,), diagonal(level)),
            gate=self._settings.gate,
            when=self._is_in_map,
            earth=True,
            point=tag,
        )
        if not (fit := now.propose(seen)):
            return located or _WAITING
        now.lasting = {**now.lasting, self._ranges: (level, 0.0, 0.0)}  # Detours last.
        if fit.outcome.innovation[0] < 0.0:  # Only these are surely direct.
            self._noise.learn(stamp, fit)
        return fit.outcome

    def _is_in_map(self, hypothesis: Hypothesis) -> bool:
        """Return whether the beacons' frame is the world's. If not, only positions are fused."""
        located = self._located.channel
        return located in hypothesis.placed and not (
            located in hypothesis.loose or self._frame.stored
        )

    def _locate(self, stamp: float, tag: Array) -> Outcome | None:
        """While no range fits, propose the position that the latest to each beacon give."""
        now = self._now
        if len(now.ranges) < 3:
            return None
        if stamp - self._located_at < 0.1 * RECENT:
            return FUSED  # the next position holds it
        _, beacons, ranges = (np.array(own) for own in zip(*now.ranges.values(), strict=True))
        height = now.leader.track.x.item(at.HEIGHT) + tag[2]
        if (place := _intersect(beacons, ranges, height)) is None:
            return None
        self._located_at, world = stamp, self._frame.world(now.settings.map_frame, True)
        if now.settings.datum:  # Whoever gives a datum has surveyed the beacons against it.
            world = world._replace(name=EARTH.name)
        given = ((*place, NAN), (_LOCATED[0] ** 2,) * 3, 0.0, tag)
        return self._located.propose(stamp, *given, typical=0.0, world=world)

    def _to_ground(self, stamp: float, reading: RangeReading, mount: Mount) -> Outcome | None:
        now, ground, beam = self._now, self._ground, mount.rotation[:, 0]  # along x (REP 117)
        if -(now.leader.track.rotation @ beam)[2] < _DOWN:
            if -beam[2] < _DOWN:
                text = f"the x axis of {reading.frame} does not point down, so it is not used"
                now.warn(self._name, "frame", f"{text}: correct its transform, or disable it")
            return _NOT_DOWN

        def observe(track: Track, body: Body) -> tuple[Array, Array]:
            arm, down = mount.translation - body.origin, track.rotation @ beam
            place, H = observations.position(track.x, track.aux, track.trail, arm, 0.0, -1, -1, -1)
            H[2, ground] = -1.0
            H[2, at.ATTITUDE] -= reading.distance * so3.skew(down)[2]
            hit = place[2] + reading.distance * down[2] - track.x.item(ground)
            return np.array((hit,)), H[2:]

        R = diagonal(self._height_noise.variance(reading.variance))
        seen = Observation(stamp, self._height, observe, (0.0,), R, self._settings.gate)
        fit = now.propose(seen._replace(persistence=self._height_noise.persistence))
        assert fit is not None
        self._height_noise.learn(stamp, fit)
        return fit.outcome


def _direct(innovation: float, doubt: float, noise: float) -> tuple[float, float]:
    """Return an innovation and a factor on H, for a range that may have taken a detour.

    With those, a plain update has the likelihood and the pull of the mixture of both cases.
    """
    if innovation <= 0.0:
        return innovation, 1.0
    longer = max(_DETOUR[1] ** 2, innovation**2 / noise)  # A detour may have any length.
    direct, detour = doubt + noise, doubt + noise * longer
    straight = math.exp(-0.5 * innovation**2 / direct)
    prior = 2.0 * _DETOUR[0] / (1.0 - _DETOUR[0]) * math.sqrt(direct / detour)
    bent = prior * math.exp(-0.5 * innovation**2 / detour)
    weight = (straight + bent / longer) / (straight + bent)
    cost = min(-2.0 * math.log((straight + bent) / (1.0 + prior)), _DETOUR[2] ** 2)
    judged = math.sqrt(max(cost, 1e-12) * (weight * doubt + noise))
    return judged, min(weight * innovation / judged, 1.0)


def _intersect(beacons: Array, ranges: Array, height: float) -> list[float] | None:
    """Return x and y that fit the ranges best, unless the beacons lie in a line."""
    flat, apart = beacons[:, :2], beacons[:, :2] - beacons[:, :2].mean(axis=0)
    level = np.sqrt(np.maximum(ranges**2 - (beacons[:, 2] - height) ** 2, 0.0))
    if np.linalg.svd(apart, compute_uv=False)[1] < _LOCATED[0]:
        return None
    squares = (apart**2).sum(axis=1) - level**2
    place = np.linalg.lstsq(2.0 * apart, squares - squares.mean(), rcond=None)[0]
    for _ in range(_LOCATED[1]):
        distances = np.maximum(np.hypot(*(place - apart).T), 1e-3)
        misfit = level - distances
        weights = 1.0 / np.hypot(1.0, np.maximum(misfit, 0.0) / _LOCATED[0])
        rows = (place - apart) * (weights / distances)[:, None]
        place += np.linalg.lstsq(rows, weights * misfit, rcond=None)[0]
    return list((place + flat.mean(axis=0)).tolist())
