"""What SLAM and visual odometry send when they are lost, start again, or use a camera's axes."""

import math

import numpy as np

from kalman_ros.common import matrix_from_quaternion, quaternion_from_matrix
from kalman_ros.estimation import Outcome
from kalman_ros.inertial.ekf.thresholds import BURST, RECENT
from kalman_ros.inertial.situation import Component, Situation
from kalman_ros.sensors import Mount, PoseReading

LOST = Outcome(False, "the tracker is lost")

_OPTICAL = np.array(((0.0, 0.0, 1.0), (-1.0, 0.0, 0.0), (0.0, -1.0, 0.0)))  # in a body's axes
_AT_ORIGIN = 0.02  # m and rad, beside what the robot moves between two poses
_LEAP = 0.3  # m or rad, likewise: a step that large is no motion
_TRAVEL = (0.1, 3.0)  # m, and times the travel along the other axes: it shows which is forward
_UPRIGHT = 0.9  # the cosine between two verticals that are the same


class Tracker(Component):
    """Watches one source's poses, before any is fused."""

    def __init__(self, now: Situation, name: str, topic: str) -> None:
        super().__init__(now)
        self._name, self._topic = name, topic
        self._last: tuple[float, Mount] | None = None  # the latest pose that was not null
        self._start: Mount | None = None
        self._stamp, self._was_null = -math.inf, False
        self._optical: tuple[bool, bool] | None = None  # whether parent and child are, once known
        self.has_restarted = False

    def take(
        self, stamp: float, pose: PoseReading, parent: str, mount: Mount
    ) -> tuple[PoseReading | None, bool]:
        """Return the pose in REP 103's axes, or None if it is null; and if it is in a new frame."""
        if pose.orientation is None:
            return pose, False
        now, track = self._now, self._now.leader.track
        seen = Mount(matrix_from_quaternion(pose.orientation), np.nan_to_num(pose.position))
        period, self._stamp = min(stamp - self._stamp, 1.0), stamp
        motion = 1.5 * (track.speed + abs(track.yaw_rate))
        size, restarted = _size(seen), False
        near = _LEAP if self._was_null else _AT_ORIGIN
        if self._last is not None and size < near + motion * period:
            since, last = self._last
            leapt = _size(last) > _LEAP + near + motion * period
            if not size and _size(last) > _AT_ORIGIN:
                self._was_null = True
                if stamp - since > RECENT:
                    self._warn("lost", "are all zeros, as from a tracker that is lost", "its view")
                return None, False
            restarted = leapt and stamp - now.placed_at > BURST
        self._last, self._was_null = (stamp, seen), False
        if restarted:
            text = "have started again from the origin, so only their motion counts from here on"
            self._warn("restart", text, "why the tracker resets")
        if self._optical is None:
            restarted |= self._find_axes(seen, parent, mount)
        self.has_restarted |= restarted
        return (_upright(pose, seen, *self._optical) if self._optical else pose), restarted

    def _find_axes(self, seen: Mount, parent: str, mount: Mount) -> bool:
        """See if the poses are a camera's, with z forward. Return if those before were misread."""
        leader, start = self._now.leader, self._start or seen
        first, self._start = self._start is None, start
        if mount.rotation[2, 2] < _UPRIGHT:  # TF knows of the camera.
            self._optical = ("optical" in parent, False)
            return False
        ahead, *others = abs(start.rotation.T @ (seen.translation - start.translation))[::-1]
        level = leader.track.rotation[2, 2] > _UPRIGHT
        if "optical" in parent or (
            leader.wheels and ahead > max(_TRAVEL[0], _TRAVEL[1] * max(others))
        ):
            self._optical = (True, True)
        elif level and -seen.rotation[2, 1] > _UPRIGHT:
            self._optical = (False, True)
        elif max(others) > _TRAVEL[0]:
            self._optical = (False, False)
        if not (self._optical and any(self._optical)):
            return False
        text = "are in a camera's optical axes, which are converted"
        self._warn("optical", text, "the frames that its driver publishes in (REP 103)", math.inf)
        return not first

    def _warn(self, code: str, text: str, check: str, seconds: float = 10.0) -> None:
        self._now.warn(self._name, code, f"poses on {self._topic} {text}: check {check}", seconds)


def _size(pose: Mount) -> float:
    """Return the distance from the origin, plus the angle."""
    cosine = 0.5 * (float(pose.rotation.trace()) - 1.0)
    return math.hypot(*pose.translation.tolist()) + math.acos(min(max(cosine, -1.0), 1.0))


def _upright(pose: PoseReading, seen: Mount, parent: bool, child: bool) -> PoseReading:
    if not (parent or child):
        return pose
    rotation = seen.rotation @ _OPTICAL.T if child else seen.rotation
    if parent:
        (x, y, z), (a, b, c), (p, q, r) = pose[0], pose[2], pose[4]
        pose = PoseReading((z, -x, -y), None, (c, a, b), 0.0, (r, p, q))
        rotation = _OPTICAL @ rotation
    return pose._replace(orientation=quaternion_from_matrix(rotation))
