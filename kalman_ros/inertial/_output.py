"""From the inertial filter's solutions to estimates: one by one, or as a batch."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from kalman_ros.common import quaternion_from_euler, wrap
from kalman_ros.compiled.so3 import about_z
from kalman_ros.inertial._settings import InertialSettings
from kalman_ros.inertial.kernels.output import LOCAL, NAMES
from kalman_ros.inertial.solution import Origin, Solution
from kalman_ros.pipeline import Batch, Estimate, Motion, Pose

_OUT_OF_PLANE = [2, 3, 4, 8, 9, 10]


def present(solution: Solution, settings: InertialSettings) -> Solution:
    """Change a solution's arrays to what is published, and return it."""
    values, covariance = solution.values, solution.covariance
    if not solution.in_map:
        x, y, z, yaw = values[LOCAL].tolist()
        values[0], values[1], values[2], values[5] = x, y, z, wrap(yaw)
    elif origin := solution.frames.get(settings.map_frame):
        solution = _in_localisers_map(solution, settings.map_frame, origin)
    if settings.planar:
        solution = solution._replace(height=solution.height + float(values[2]))
        values[_OUT_OF_PLANE] = values[LOCAL][2] = 0.0
        covariance[_OUT_OF_PLANE] = covariance[:, _OUT_OF_PLANE] = 0.0
        covariance[_OUT_OF_PLANE, _OUT_OF_PLANE] = 1e-9
    return solution


def _in_localisers_map(solution: Solution, name: str, origin: Origin) -> Solution:
    """Beside a GPS, a localiser calls its frame map. TF has that one, so it is the one to use."""
    values, covariance, R = solution.values, solution.covariance, about_z(-origin[3])
    values[:3], values[5] = R @ (values[:3] - origin[:3]), wrap(values[5] - origin[3])
    for rows in (slice(0, 3), slice(3, 6)):
        covariance[rows] = R @ covariance[rows]
        covariance[:, rows] = covariance[:, rows] @ R.T
    frames: dict[str, Any] = {
        other: (*(R @ np.subtract(own[:3], origin[:3])).tolist(), own[3] - origin[3])
        for other, own in solution.frames.items()
        if other != name
    }
    return solution._replace(
        map_frame=solution.map_frame and solution.map_frame.moved(*origin), frames=frames
    )


def estimate_of(solution: Solution) -> Estimate:
    """Return the estimate of a solution that `present` has seen."""
    time, values, covariance, local_covariance, yaw_known, in_map, anchored = solution[:7]
    map_frame, height, frames = solution[7:]
    *state, local_x, local_y, local_z, local_yaw = values.tolist()
    x, y, z, roll, pitch, yaw = state[:6]
    geodetic = None if map_frame is None else map_frame.to_geodetic(x, y, height + z)
    if local_covariance is None:
        local_covariance = covariance[:6, :6]
    in_odom = Pose((local_x, local_y, local_z), quaternion_from_euler(roll, pitch, local_yaw))
    motion = Motion(
        in_map,
        Pose(state[:3], quaternion_from_euler(roll, pitch, yaw)) if in_map else in_odom,
        covariance[:6, :6] if in_map else local_covariance,
        state[6:],
        covariance[6:, 6:],
        in_odom,
        local_covariance,
        yaw_known,
        geodetic if geodetic and math.isfinite(geodetic[0]) else None,
        anchored,
        tuple(
            (name, Pose(o[:3], quaternion_from_euler(0.0, 0.0, o[3]))) for name, o in frames.items()
        ),
    )
    return Estimate(time, NAMES, state, covariance, motion)


def batch_of(solutions: Sequence[Solution]) -> Batch:
    """Return the batch of solutions that `present` has seen."""
    times, values, covariances, _, yaw_known, _, _, map_frames, heights, _ = zip(
        *solutions, strict=True
    )
    states = np.concatenate(values).reshape(len(values), -1)[:, : len(NAMES)]
    places, start = states[:, :3].copy(), 0
    places[:, 2] += heights
    for map_frame, run in groupby(map_frames):
        rows = places[start : (start := start + len(list(run)))]
        rows.T[:] = math.nan if map_frame is None else map_frame.to_geodetic(*rows.T)
    places[~np.isfinite(places[:, 0])] = math.nan
    return Batch(
        NAMES,
        np.array(times),
        states,
        np.concatenate(covariances).reshape(-1, len(NAMES), len(NAMES)),
        yaw_known,
        places,
        lambda: map(estimate_of, solutions),
    )
