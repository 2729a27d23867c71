"""A smooth stretch of path from one stop to the next, with the speed that it allows."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from kalman_ros.common import Array
from kalman_ros.controller.paths._waypoints import Points

SAMPLES_PER_SMOOTHING = 4
_REACH = 4 * SAMPLES_PER_SMOOTHING
"""Samples on each side of the Gaussian kernel."""
_KERNEL = np.exp(-0.5 * (np.arange(-_REACH, _REACH + 1) / SAMPLES_PER_SMOOTHING) ** 2)
_KERNEL /= _KERNEL.sum()
_SEARCH = 16
"""Samples to either side of its last place among which the robot is looked for."""
_TINY = 1e-9


class Limits(NamedTuple):
    """What a vehicle's reference may ask for. The inputs' own limits leave room for feedback."""

    speed: float
    reverse_speed: float
    acceleration: float
    deceleration: float
    turn_rate: float
    turn_acceleration: float
    lateral_acceleration: float
    smoothing: float
    """Metres: detail of a path that is finer than this is taken for noise."""
    curvature: float = math.inf
    """Infinite for a vehicle that turns on the spot."""
    curvature_rate: float = math.inf
    spin_rate: float = 0.0
    spin_acceleration: float = 0.0
    """For turns on the spot, as ``turn_rate`` and ``turn_acceleration`` are for curves."""


class Place(NamedTuple):
    """Where the robot is, seen from a leg."""

    sample: int
    along: float
    """Metres from the start. It runs on beyond both ends."""
    across: float
    """Metres to the left of the leg, for a robot that has its heading."""
    heading: float


class Leg:
    """A polyline, smoothed and driven in one gear: 1 is forward, -1 is reverse."""

    def __init__(self, corners: Points, gear: int, limits: Limits) -> None:
        self.gear = gear
        self.points = _smooth(corners, limits.smoothing)
        self.distances = lengths_of(self.points) + _TINY * np.arange(len(self.points))
        self.length = float(self.distances[-1])
        self.headings = np.unwrap(np.angle(gear * np.gradient(self.points)))
        self.curvatures = np.gradient(self.headings, self.distances)
        """Radians that the heading turns per metre driven."""
        self._limits: Limits | None = None
        self.keep_to(limits)

    def keep_to(self, limits: Limits) -> None:
        """Work out the speeds that these limits allow."""
        if limits == self._limits:
            return
        self._limits, gear = limits, self.gear
        bend = np.abs(self.curvatures) + _TINY
        change = np.abs(np.gradient(self.curvatures, self.distances)) + _TINY
        # Motors iron out the ripples that a grid leaves, so those need not slow the robot.
        broad = _blur(_blur(self.curvatures, "edge"), "edge")
        swerve = np.abs(np.gradient(broad, self.distances)) + _TINY
        allowed = np.minimum.reduce(
            [
                np.full(len(bend), limits.speed if gear > 0 else limits.reverse_speed),
                limits.turn_rate / bend,
                np.sqrt(limits.lateral_acceleration / bend),
                np.sqrt(limits.turn_acceleration / swerve),
                limits.curvature_rate / change,
            ]
        )
        allowed[-1] = 0.0
        back = self.length - self.distances[::-1]
        self._squares = _ramped(allowed[::-1] ** 2, back, limits.deceleration)[::-1]
        self._acceleration = limits.acceleration

    def speed(self, along: float) -> float:
        """Return the highest speed from which all that lies ahead can be braked for."""
        return math.sqrt(max(self._at(along, self._squares), 0.0))

    def curvature(self, along: float) -> float:
        """Return the curvature."""
        return self._at(along, self.curvatures)

    def locate(self, position: complex, near: int) -> Place:
        """Project a position onto the leg, close to the sample ``near``."""
        first = max(near - _SEARCH, 0)
        index = first + int(np.abs(self.points[first : near + _SEARCH] - position).argmin())
        offset = (position - self.points[index]) * cmath.rect(1.0, -self.headings[index])
        along = float(self.distances[index] + self.gear * offset.real)
        return Place(index, along, float(offset.imag), self._at(along, self.headings))

    def times(self, speed: float) -> Array:
        """Return when each point is reached from a start at ``speed``."""
        squares = self._squares.copy()
        squares[0] = min(squares[0], speed**2)
        speeds = np.sqrt(np.maximum(_ramped(squares, self.distances, self._acceleration), _TINY))
        return np.append(0.0, np.cumsum(2.0 * np.diff(self.distances) / (speeds[1:] + speeds[:-1])))

    def _at(self, along: float, values: Array) -> float:
        index = int(self.distances.searchsorted(along))
        near = slice(max(index - 1, 0), index + 1)
        return float(np.interp(along, self.distances[near], values[near]))


def lengths_of(points: Points) -> Array:
    """Return each point's distance from the first, along the polyline."""
    return np.append(0.0, np.cumsum(np.abs(np.diff(points))))


def resample(points: Points, step: float) -> Points:
    """Return five or more evenly spaced points of a polyline, at most ``step`` apart."""
    lengths = lengths_of(points)
    count = max(math.ceil(lengths[-1] / step), 4) + 1
    return np.asarray(np.interp(np.linspace(0.0, lengths[-1], count), lengths, points), complex)


def _smooth(corners: Points, smoothing: float) -> Points:
    """Filter with a Gaussian, and add back the filtered remainder, so that arcs keep their radius.

    Odd reflection keeps both ends in place.
    """
    points = resample(corners - corners[0], smoothing / SAMPLES_PER_SMOOTHING)
    once = _blur(points, "reflect", reflect_type="odd")
    return np.asarray(corners[0] + once + _blur(points - once, "reflect", reflect_type="odd"))


def _blur(values: Any, *padding: Any, **options: Any) -> Any:
    """Filter with the Gaussian, after `numpy.pad` with these arguments."""
    return np.convolve(np.pad(values, _REACH, *padding, **options), _KERNEL, mode="valid")


def _ramped(squares: Array, distances: Array, acceleration: float) -> Array:
    """Lower squared speeds until they rise no faster than the acceleration allows."""
    gained = 2.0 * acceleration * distances
    return np.asarray(np.minimum.accumulate(squares - gained) + gained)
