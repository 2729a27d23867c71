"""What the rover's demo asks for: a path with tight curves, and then three goals.

Where there is a hall, it asks for a path into that and back.
"""

import math
from collections.abc import Sequence

import numpy as np

from kalman_ros.simulation import messages
from kalman_ros.simulation.messages import Delivery, Message

TOPICS = {"plan": messages.PATH, "goal_pose": messages.POSE}

_RADIUS = 0.6
"""Metres, of the path's two circles."""
_CIRCLE = 1j * _RADIUS * (1.0 - np.exp(1j * np.linspace(0.0, math.tau, 76)))
_PATH = np.concatenate([_CIRCLE, _CIRCLE[1:].conj()])
"""A figure of eight from the origin, as x + iy, with a point every 5 cm."""
_GOALS = ((0.0, 2.0, 0.0), (-2.0, 1.0, -math.pi / 2.0), (0.0, 0.0, 0.0))
"""x, y and yaw: one beside the rover, one behind it, and the start."""
_NEVER = 1e12
_TIMES: tuple[float, ...] = (1.0, 22.0, 35.0, 48.0)
_LAP = 60.5
"""Seconds at which the path and each goal are sent, and after which it all repeats."""


class Tour:
    """Sends each task at its time, as a person at rviz would."""

    def __init__(self, frame: str, hall: Sequence[float] | None = None) -> None:
        self._frame, self._sent = frame, 0
        self._path, self._times, self._lap = _PATH, _TIMES, _LAP
        if hall is not None:
            centre = complex(sum(hall[:2]), sum(hall[2:])) / 2.0
            out = np.arange(0.0, abs(centre) + 0.05, 0.05)
            there_and_back = (out, out[-1] + _CIRCLE[1:38], out[::-1] + 2j * _RADIUS)
            self._path = np.concatenate(there_and_back) * np.exp(1j * np.angle(centre))
            self._times, self._lap = _TIMES[:1], _NEVER

    def due(self, time: float, now: float) -> list[Delivery]:
        """Return the message that is newly due, ``time`` seconds into the run."""
        lap, task = divmod(self._sent, len(self._times))
        if time < lap * self._lap + self._times[task]:
            return []
        self._sent += 1
        if task:
            return [Delivery(now, "goal_pose", messages.POSE, self._pose(now, *_GOALS[task - 1]))]
        poses = [self._pose(now, point.real, point.imag, 0.0) for point in self._path]
        path = Message(header=messages.header(now, self._frame), poses=poses)
        return [Delivery(now, "plan", messages.PATH, path)]

    def target(self, x: float, y: float) -> tuple[float, float, int]:
        """Return x, y and the number of the goal. The nearest point of the path has number 0."""
        task = max(self._sent - 1, 0) % len(self._times)
        if task:
            return *_GOALS[task - 1][:2], task
        starts, steps = self._path[:-1], np.diff(self._path)
        feet = starts + steps * np.clip(((complex(x, y) - starts) / steps).real, 0.0, 1.0)
        nearest = feet[np.argmin(abs(feet - complex(x, y)))]
        return nearest.real, nearest.imag, 0

    def _pose(self, now: float, x: float, y: float, yaw: float) -> Message:
        pose = messages.pose((x, y, 0.0), (0.0, 0.0, yaw), np.zeros(36)).pose
        return Message(header=messages.header(now, self._frame), pose=pose)
