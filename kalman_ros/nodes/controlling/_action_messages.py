"""Feedback and results of Nav2's actions. Each distribution from Humble on has other fields."""

import importlib
import math
from typing import Any

from kalman_ros.controller import Outcome, Progress
from kalman_ros.pipeline.cdr import split_time

TYPES = {
    "navigate_to_pose": "NavigateToPose",
    "follow_path": "FollowPath",
    "follow_waypoints": "FollowWaypoints",
}
# The first name that a result has gives its code. Nav2's trees answer FAILED_TO_MAKE_PROGRESS and
# UNKNOWN by spinning and backing up, which a robot that was stopped must not do.
_CODES = {
    Outcome.INVALID: ("INVALID_PATH", "NO_VALID_WAYPOINTS"),
    Outcome.UNPLACED: ("TF_ERROR", "STOP_ON_MISSED_WAYPOINT"),
    Outcome.GIVEN_UP: ("FAILED_TO_MAKE_PROGRESS", "STOP_ON_MISSED_WAYPOINT"),
    Outcome.STOPPED: ("INVALID_CONTROLLER", "STOP_ON_MISSED_WAYPOINT"),
}
_UNKNOWN = 9000
"""NavigateToPose's code from Kilted on. Jazzy's has none for a failure."""
_LONGEST = 1e9
"""Seconds that a Duration holds."""


def feedback_of(action: Any, progress: Progress, index: int, since: float, now: float) -> Any:
    """Return the feedback of a goal that was accepted at ``since``, and is at this waypoint."""
    feedback = action.Feedback()
    part = getattr(feedback, "tracking_feedback", feedback)  # from Lyrical on
    left = progress.distance
    _fill(part, distance_remaining=left, distance_to_goal=left, remaining_path_length=left)
    _fill(part, speed=progress.speed, current_waypoint=index)
    for name, seconds in (
        ("navigation_time", now - since),
        ("estimated_time_remaining", progress.time),
    ):
        if span := getattr(part, name, None):
            span.sec, span.nanosec = split_time(min(max(seconds, 0.0), _LONGEST))
    if stamped := getattr(part, "current_pose", None) or getattr(part, "robot_pose", None):
        header, pose, (place, yaw) = stamped.header, stamped.pose, progress.pose
        header.frame_id, (header.stamp.sec, header.stamp.nanosec) = progress.frame, split_time(now)
        pose.position.x, pose.position.y = place.real, place.imag
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2.0), math.cos(yaw / 2.0)
    return feedback


def result_of(action: Any, request: Any, index: int, outcome: Outcome, reason: str) -> Any:
    """Return the result of a goal that has ended at this waypoint."""
    result = action.Result()
    if outcome is Outcome.ARRIVED:
        return result
    names = [name for name in (*_CODES.get(outcome, ()), "UNKNOWN") if hasattr(result, name)]
    code = getattr(result, names[0]) if names else _UNKNOWN
    code *= outcome is not Outcome.CANCELLED
    _fill(result, error_code=code, error_msg=reason)
    if hasattr(result, "missed_waypoints"):
        missed = list(enumerate(request.poses))[index:]
        entry = result.get_fields_and_field_types()["missed_waypoints"].rstrip(">").split("/")
        if len(entry) == 1:  # Humble's are numbers
            result.missed_waypoints = [number for number, _ in missed]
            return result
        kind = getattr(importlib.import_module("nav2_msgs.msg"), entry[-1])
        for number, pose in missed:
            state = getattr(kind, "FAILED" if number == index else "SKIPPED", 0)
            waypoint = kind(error_code=code)
            _fill(waypoint, index=number, goal=pose, error_msg=reason)
            _fill(waypoint, waypoint_index=number, waypoint_pose=pose, waypoint_status=state)
            result.missed_waypoints.append(waypoint)
    return result


def _fill(message: Any, **values: Any) -> None:
    """Set those of the fields that the message has."""
    for name, value in values.items():
        if hasattr(message, name):
            setattr(message, name, value)
