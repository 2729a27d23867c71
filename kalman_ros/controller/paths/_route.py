"""From a goal or a path to the legs that a vehicle can drive, starting from where it is."""

import cmath
import itertools
import math
from typing import NamedTuple

import numpy as np

from kalman_ros.common import Array, InputError, wrap
from kalman_ros.controller.paths._dubins import dubins_path
from kalman_ros.controller.paths._leg import (
    SAMPLES_PER_SMOOTHING,
    Leg,
    Limits,
    lengths_of,
    resample,
)
from kalman_ros.controller.paths._waypoints import SAME_PLACE, Points, Pose

_MAX_SAMPLES, _MAX_LEGS = 200_000, 500
"""More would take over a tenth of a second to plan, with no command meanwhile."""
_REPEATED = 1e-6
"""Metres. A shorter step has no direction: planners repeat poses at joins, cusps and goals."""
_CORNER = 1.0
"""Radians. A rover stops and turns on the spot at a sharper corner."""
_CHORD = 1.5
"""Smoothing lengths over which a corner is measured, so that a grid's steps make none."""
_ON_PATH = 2.5
"""Smoothing lengths within which the robot is on a path, and feedback does the rest."""
_ALIGNED, _MOSTLY = 0.85, 0.9
"""Headings tell the gear if this share of a path runs along them, to within this cosine."""
_BACK_UP = 0.4
"""Metres. A rover may reverse to a goal that is nearer, blind as it may be behind."""
_EASY_TURN = 1.4
"""A car's way to a goal has this many times its least radius, which leaves room to steer."""
_JOIN_ANGLE = 0.8
"""Radians. A car that points further from its path is led onto it by arcs."""
_ROUNDING = 1.02
"""The factor by which sampling may overstate a curvature."""


class Route(NamedTuple):
    """Legs with a stop after each, and the pose to end in."""

    legs: list[Leg]
    end: Pose

    def timetable(self, start: Pose, speed: float, limits: Limits) -> Array:
        """Return rows of time, x, y and yaw, for a robot that is never held up."""
        first = self.legs[0].points[0] if self.legs else start.position
        rows, clock, yaw = [np.array([[0.0, *_xy(first), start.yaw]])], 0.0, start.yaw
        for leg in self.legs:
            if math.isinf(limits.curvature) and not speed:
                clock += _turn_time(leg.headings[0] - yaw, limits)
            times = clock + leg.times(speed)
            rows.append(np.column_stack([times, leg.points.real, leg.points.imag, leg.headings]))
            clock, yaw, speed = times[-1], leg.headings[-1], 0.0
        if math.isinf(limits.curvature) and not math.isnan(self.end.yaw):
            clock += _turn_time(self.end.yaw - yaw, limits)
            rows.append(np.array([[clock, *_xy(self.end.position), self.end.yaw]]))
        table = np.vstack(rows)
        return table[np.diff(table[:, 0], prepend=-1.0) > 0.0]


def route_to_goal(start: Pose, speed: float, goal: Pose, limits: Limits, near: float) -> Route:
    """Return the direct way to a goal. From within ``near`` of it there is no need to drive."""
    offset = goal.position - start.position
    if math.isfinite(limits.curvature):
        yaw = cmath.phase(offset) if math.isnan(goal.yaw) else goal.yaw
        if abs(offset) < near and not abs(wrap(goal.yaw - start.yaw)) > _JOIN_ANGLE / 4.0:
            return Route([], goal)
        # A car cannot mend its heading at the goal, so the last stretch is straight.
        run_in = cmath.rect(min(_ON_PATH * limits.smoothing, abs(offset) / 2.0), yaw)
        way = dubins_path(start, Pose(goal.position - run_in, yaw), _EASY_TURN / limits.curvature)
        return Route(_legs([(np.append(way, goal.position), 1)], limits), goal)
    # A robot under way keeps its course for as long as it would take to stop.
    run = math.copysign(speed**2 / (2.0 * limits.deceleration), speed)
    if abs(run) < limits.smoothing / 2.0 and abs(offset) < near:
        return Route([], goal)
    gear = 1
    if limits.reverse_speed and abs(offset) < _BACK_UP:
        course = cmath.phase(offset)
        turns = [
            abs(wrap(way - start.yaw)) + np.nan_to_num(abs(wrap(goal.yaw - way)))
            for way in (course, course + math.pi)
        ]
        gear = 1 if turns[0] <= turns[1] else -1
    corners = [start.position, goal.position]
    if gear * run > limits.smoothing / 2.0 and abs(offset) > _BACK_UP:
        corners.insert(1, start.position + cmath.rect(run, start.yaw))
    return Route(_legs([(np.array(corners), gear)], limits), goal)


def route_along(
    start: Pose, points: Points, headings: Array, limits: Limits, under_way: bool
) -> Route:
    """Return the way onto a path and along it. Raises `InputError` if it cannot be driven."""
    end = Pose(complex(points[-1]), float(headings[-1]))
    _check_length(lengths_of(points)[-1], limits)
    parts = _by_gear(points, headings, limits)
    if math.isfinite(limits.curvature):
        _check_curvature(_legs(parts, limits), limits)
    step = limits.smoothing / SAMPLES_PER_SMOOTHING
    samples = [resample(corners, step) for corners, _ in parts]
    index, along = _where_to_join(start.position, samples, limits, under_way)
    (corners, gear), later = parts[index], parts[index + 1 :]
    lengths = lengths_of(corners)
    entry = complex(np.interp(along, lengths, corners))
    gap, on_path = abs(entry - start.position), _ON_PATH * limits.smoothing
    if along > 0.0 and gap > on_path:  # merge at a slant
        along = min(along + gap, lengths[-1])
        entry = complex(np.interp(along, lengths, corners))
    rest = np.append(entry, corners[lengths > along + SAME_PLACE])
    lead = np.array([start.position, entry]) if gap > on_path else np.zeros(0, complex)
    if math.isfinite(limits.curvature):
        before, after = np.interp([along - on_path / 4, along + on_path / 4], lengths, corners)
        yaw = cmath.phase(gear * (after - before))
        if len(lead) or abs(wrap(yaw - start.yaw)) > _JOIN_ANGLE:
            lead = dubins_path(start, Pose(entry, yaw), _EASY_TURN / limits.curvature)
    first = [(np.append(lead, rest), 1)] if gear > 0 else [(lead, 1), (rest, gear)]
    return Route(_legs(first + later, limits), end)


def _by_gear(points: Points, headings: Array, limits: Limits) -> list[tuple[Points, int]]:
    """Split a path where it changes gear. It is driven forward unless its headings say not."""
    steps = np.diff(points)
    moves = np.abs(steps) > _REPEATED
    points, steps = np.append(points[0], points[1:][moves]), steps[moves]
    facing = np.exp(1j * headings[:-1][moves]) + np.exp(1j * headings[1:][moves])
    cosines = np.nan_to_num(np.cos(np.angle(steps) - np.angle(facing)))
    if np.average(np.abs(cosines) > _ALIGNED, weights=np.abs(steps)) < _MOSTLY:
        return [(points, 1)]
    gears = np.where(cosines < -_ALIGNED, -1, 1)
    if not limits.reverse_speed and math.isinf(limits.curvature):
        return [(points, 1)]
    if not limits.reverse_speed and gears.min() < 0:
        raise InputError(
            f"it reverses at {_named(points[gears.argmin()])}: set path.max_reverse_speed"
        )
    cuts = [0, *(np.flatnonzero(np.diff(gears)) + 1), len(gears)]
    _check_stops(len(cuts))
    return [(points[a : b + 1], int(gears[a])) for a, b in itertools.pairwise(cuts)]


def _where_to_join(
    position: complex, parts: list[Points], limits: Limits, under_way: bool
) -> tuple[int, float]:
    """Return the part, and the distance along it, at which to join a path.

    That is where the path first stops coming nearer, so that a loop is driven whole. A
    robot that is not near there, but on the path further along, goes on from where it is.
    """
    gaps, on_path = np.abs(np.concatenate(parts) - position), _ON_PATH * limits.smoothing

    def descend(first: int) -> int:
        rises = gaps[first:] > np.minimum.accumulate(gaps[first:]) + limits.smoothing / 2.0
        return first + int(gaps[first : first + (rises.argmax() or len(gaps))].argmin())

    index = descend(0)
    if gaps[index] > 2.0 * on_path and gaps.min() < on_path:
        index = descend(int((gaps < on_path).argmax()))
    if not under_way and len(gaps) - index <= 2 * SAMPLES_PER_SMOOTHING < index:
        index = 0  # a path that leads to the robot is not done by standing still
    part = 0
    while index >= len(parts[part]):
        index, part = index - len(parts[part]), part + 1
    return part, float(lengths_of(parts[part])[index])


def _legs(parts: list[tuple[Points, int]], limits: Limits) -> list[Leg]:
    _check_length(sum(lengths_of(corners)[-1] for corners, _ in parts), limits)
    pieces = []
    for corners, gear in parts:
        if lengths_of(corners)[-1] > SAME_PLACE:
            stops = _sharp_corners(corners, limits) if math.isinf(limits.curvature) else []
            cuts = itertools.pairwise([0, *stops, len(corners) - 1])
            pieces += [(corners[a : b + 1], gear) for a, b in cuts]
    _check_stops(len(pieces))
    return [Leg(corners, gear, limits) for corners, gear in pieces]


def _sharp_corners(points: Points, limits: Limits) -> list[int]:
    lengths, chord = lengths_of(points), _CHORD * limits.smoothing
    before, after = (np.interp(lengths + way, lengths, points) for way in (-chord, chord))
    turns = np.abs(np.angle((after - points) * np.conj(points - before)))
    inside = np.minimum(lengths, lengths[-1] - lengths) > limits.smoothing / 2.0
    corners: list[int] = []
    for index in np.flatnonzero(inside & (turns > _CORNER)).tolist():
        if not corners or lengths[index] - lengths[corners[-1]] > chord:
            corners.append(index)
        elif turns[index] > turns[corners[-1]]:
            corners[-1] = index
    return corners


def _check_length(length: float, limits: Limits) -> None:
    longest = _MAX_SAMPLES * limits.smoothing / SAMPLES_PER_SMOOTHING
    if not length <= longest:
        raise InputError(f"it is too far: {length:.0f} m, where the limit is {longest:.0f} m")


def _check_stops(count: int) -> None:
    if count > _MAX_LEGS:
        raise InputError(f"it has over {_MAX_LEGS} sharp corners: send it in parts")


def _check_curvature(legs: list[Leg], limits: Limits) -> None:
    for leg in legs:
        bends = np.abs(leg.curvatures)
        if bends.max() > _ROUNDING * limits.curvature:
            raise InputError(
                f"it is too tight at {_named(leg.points[bends.argmax()])}: its radius there is "
                f"{1.0 / bends.max():.2f} m, and the steering allows {1.0 / limits.curvature:.2f} m"
            )


def _turn_time(angle: float, limits: Limits) -> float:
    angle = abs(wrap(angle))
    peak = min(limits.spin_rate, math.sqrt(angle * limits.spin_acceleration))
    return angle / peak + peak / limits.spin_acceleration if peak else 0.0


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag


def _named(point: complex) -> str:
    return f"x = {point.real:.2f}, y = {point.imag:.2f}"
