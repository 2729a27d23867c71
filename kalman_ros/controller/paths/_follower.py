"""The control law for a goal or a path. Its reference is the robot's own place on the route."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from kalman_ros.common import Array, InputError, wrap
from kalman_ros.controller._actuator import Actuator, Situation
from kalman_ros.controller._safety import IN_CONTROL, Mode, Status
from kalman_ros.controller._settings import LqgSettings
from kalman_ros.controller.paths._route import Route, route_along, route_to_goal
from kalman_ros.controller.paths._vehicles import Car, Rover, Vehicle
from kalman_ros.controller.paths._waypoints import (
    SAME_PLACE,
    Link,
    Points,
    Pose,
    Waypoints,
    pose_of,
)
from kalman_ros.models import DifferentialDrive

_AIM = 0.2
"""The share of a tolerance at which the robot is told to stop."""
_ACCEPT = (0.7, 0.6)
"""The shares of the tolerances on position and heading that are accepted while tries are left.
An estimate moves a little at rest, and a heading is quick to mend."""
_ATTEMPTS = 5
"""How often a rover goes for a goal that it keeps missing."""
_STILL, _SETTLING = 0.03, (0.4, 1.5)
"""m/s or rad/s that count as rest, and the least and most seconds to wait for it."""
_HELD_UP = 2.0
"""Seconds without progress from which the robot is said to be held up."""
_PROGRESS, _TURN_WORTH = 0.02, 0.3
"""Metres that count as progress, and metres that one radian toward the course is worth."""
_LOST = 12.0
"""Smoothing lengths from its route at which a robot has lost it: about 1 m for a rover."""
_WASTED = 25.0
"""Smoothing lengths of motion with no progress that show a fault: a full turn of a rover."""
_SAME_END = 0.5
"""Metres within which two paths lead to the same place, or a path back to its start."""
_LAST_CELLS = 0.2
"""Metres from the goal within which a new plan to it holds nothing new."""
_SAME_GOAL = 0.1
"""Metres by which a planner's grid may move the end of its plans for one goal."""
_FRAME_JUMP = (0.5, 0.4)
"""Metres and radians. A localiser that corrects by more has put the robot somewhere else."""


class Progress(NamedTuple):
    """Where the robot is, and the metres and seconds that are left of its route."""

    frame: str
    pose: Pose
    speed: float
    distance: float
    time: float


class _Phase(Enum):
    DRIVING = auto()
    TURNING = auto()
    SETTLING = auto()


class Follower:
    """DRIVING each leg -> TURNING to the final heading -> SETTLING -> arrived, or DRIVING again."""

    _link: Link

    def __init__(self, settings: LqgSettings, actuator: Actuator) -> None:
        self._settings, self._path = settings, settings.path
        is_rover = isinstance(settings.dynamics, DifferentialDrive)
        self.vehicle: Vehicle = Rover(settings, actuator) if is_rover else Car(settings)
        self.warnings: list[str] = []
        self.reverse = False
        self.timetable: tuple[str, Array] = ("", np.zeros((0, 4)))
        """The frame, and rows of time, x, y and yaw. It is a new object for each new route."""
        topics = " or ".join([*settings.reference.topics(), *settings.actions])
        self._status = Status(Mode.IDLE, f"there is no reference yet on {topics}")
        self._asked: tuple[Points, Array] = (np.zeros(0, complex), np.zeros(0))
        self._progress_at: float | None = None
        self._least, self._wasted = math.inf, 0.0
        self.doubt = ""
        """Why the estimate may be wrong, so that no arrival can be claimed."""
        self._refusal = ""
        self._outdated: complex | None = None
        """Where a route ended whose coordinates no longer hold."""

    def adopt(self, other: "Follower") -> None:
        """Take the tuning of a law that differs in nothing else, and keep our route."""
        self._settings, self._path = other._settings, other._path
        self.vehicle.adopt(other.vehicle)

    def status(self, now: float) -> Status:
        """Return how following the route is going."""
        mode, reason = self._status
        return Status(mode, "; ".join(filter(None, (reason, self._refusal))))

    @property
    def own_status(self) -> Status:
        """The same, with no word of a later goal that was refused."""
        return self._status

    def progress(self, now: float) -> Progress:
        """Return how far the robot has got on the route that is under way."""
        left, planned = self._left(), float(self.timetable[1][:, 0].max(initial=now)) - now
        due = max(planned, left / self.vehicle.limits.speed)
        return Progress(self._link.anchor, self._pose, self._speed, left, due)

    def note_refusal(self, reason: str) -> None:
        """Show in the status that a goal or a path was not taken."""
        if self._status.mode.drives or self._status.mode is Mode.ABORTED:
            self._refusal = reason
        else:
            self._status, self._refusal = Status(Mode.ABORTED), reason

    def forget_refusals(self) -> None:
        """Take the goal from before a jump again."""
        self._outdated = None

    def start(self, waypoints: Waypoints, link: Link, state: Array, now: float) -> None:
        """Take over from the present route. Raises `InputError`."""
        points, headings = waypoints.placed(link.mount)
        origin = link.origin() or Pose(0j, 0.0)
        pose, speed, under_way = pose_of(state, origin), float(state[3]), self._status.mode.drives
        is_old = self._outdated is not None and abs(points[-1] - self._outdated) < _SAME_GOAL
        if is_old and link.anchor == link.estimate_frame:
            raise InputError(
                f"it leads to the goal from before {link.anchor} moved: send another one, or call "
                "the service enable"
            )
        if self._is_repeated(points, headings, pose) and link.anchor == self._link.anchor:
            self._refusal = ""
            return
        limits, end = self.vehicle.limits, Pose(complex(points[-1]), float(headings[-1]))
        if np.abs(points - points[-1]).max() < SAME_PLACE:
            route = route_to_goal(pose, speed, end, limits, _ACCEPT[0] * self.vehicle.tolerance)
        else:
            goes_on = under_way and abs(end.position - self._route.end.position) < _SAME_END
            route = route_along(pose, points, headings, limits, goes_on)
        self._asked, self._link, self._origin = (points, headings), link, origin
        self._attempts, self._status, self._spread = 1, IN_CONTROL, 0.0
        self._outdated, self._refusal = None, ""
        self._begin(route, pose, speed, now)

    def cancel(self, reason: str) -> None:
        """Stop, as the sender asks."""
        self._end(Status(Mode.IDLE, reason))

    def drop(self, reason: str) -> None:
        """Give up the route, if there is one."""
        if self._status.mode.drives:
            self._end(Status(Mode.ABORTED, reason))

    def outdate(self) -> None:
        """Refuse the present goal if it comes again, unless a localiser keeps it in its place."""
        if self._status.mode.drives and self._link.anchor == self._link.estimate_frame:
            self._outdated = self._route.end.position

    def rest(self) -> None:
        """Forget what only holds while the loop is closed."""
        self.vehicle.rest()
        self._progress_at = None

    def input(self, situation: Situation) -> Array:
        """Return the input, before its limits."""
        self._spread = max(self._spread, situation.spread)
        self.vehicle.observe(situation)
        pose, u = self._locate(situation.state), None
        self._pose, self._speed, self._along = pose, float(situation.state[3]), 0.0
        if self._phase is _Phase.DRIVING:
            u = self._drive(pose, situation)
        if self._phase is _Phase.TURNING:
            u = self._turn(pose, situation)
        if self._phase is _Phase.SETTLING:
            self._settle(situation)
        return self.vehicle.halt(situation) if u is None else u

    def _left(self) -> float:
        """Return the metres of the route that are still to be driven."""
        legs = self._route.legs[self._leg :] if self._status.mode.drives else []
        return max(sum(leg.length for leg in legs) - self._along, 0.0) if legs else 0.0

    def _is_repeated(self, points: Points, headings: Array, pose: Pose) -> bool:
        """Return whether this is what the robot is doing already, or has just done."""
        asked = self._asked
        if max(np.abs(points - points[-1]).max(), self._left()) < _LAST_CELLS:
            points, headings, asked = points[-1:], headings[-1:], (asked[0][-1:], asked[1][-1:])
        if points.shape != asked[0].shape or not (
            np.allclose(points, asked[0], rtol=0.0, atol=SAME_PLACE)
            and np.allclose(headings, asked[1], atol=SAME_PLACE, equal_nan=True)
        ):
            return False
        if self._status.mode is Mode.ARRIVED:
            is_loop = len(points) > 1 and abs(points[0] - points[-1]) < _SAME_END
            return not is_loop and max(self._misses(pose)) <= 1.0
        return self._status.mode.drives

    def _begin(self, route: Route, pose: Pose, speed: float, now: float) -> None:
        self._route, self._leg, self._sample = route, 0, 0
        self._pose, self._speed, self._along = pose, speed, 0.0
        self._enter(_Phase.DRIVING, now)
        table = route.timetable(pose, abs(speed) * (abs(speed) > _STILL), self.vehicle.limits)
        table[:, 0] += now
        self.timetable = (self._link.anchor, table)

    def _enter(self, phase: _Phase, now: float) -> None:
        self._phase, self._entered, self._progress_at = phase, now, None

    def _end(self, status: Status) -> None:
        self._status, self.reverse = status, False
        if status.mode is not Mode.ARRIVED:
            self.timetable = (self.timetable[0], np.zeros((0, 4)))

    def _locate(self, state: Array) -> Pose:
        """Return the pose in the route's frame, which a localiser may have moved."""
        before, origin = pose_of(state, self._origin), self._link.origin()
        self._origin = origin or self._origin
        pose = pose_of(state, self._origin)
        step, turn = abs(pose.position - before.position), abs(wrap(pose.yaw - before.yaw))
        farthest = self._settings.estimate.max_jump or _FRAME_JUMP[0]
        if origin is None or step > farthest or turn > _FRAME_JUMP[1]:
            self.drop(f"the frame {self._link.anchor} has jumped, so it waits for a new reference")
        return pose

    def _drive(self, pose: Pose, situation: Situation) -> Array | None:
        vehicle, legs = self.vehicle, self._route.legs
        while self._leg < len(legs):
            leg = legs[self._leg]
            leg.keep_to(vehicle.limits)
            place = leg.locate(pose.position, self._sample)
            self._sample, left = place.sample, leg.length - place.along
            farthest = _LOST * vehicle.limits.smoothing + self._spread
            if abs(pose.position - leg.points[place.sample]) > farthest:
                self.drop(
                    "the robot has left its path: check that it moves as it is told, and send a "
                    "new goal"
                )
                return None
            if left - leg.gear * situation.state[3] * vehicle.lag > _AIM * vehicle.tolerance:
                astray = abs(place.across) + _TURN_WORTH * abs(wrap(pose.yaw - place.heading))
                self._watch(left + astray, situation)
                self._along = place.along
                self.reverse = leg.gear < 0 and isinstance(vehicle, Car)
                return vehicle.drive(leg, place, pose.yaw, situation)
            self._leg, self._sample, self._progress_at = self._leg + 1, 0, None
        self._enter(_Phase.TURNING, situation.time)
        return None

    def _turn(self, pose: Pose, situation: Situation) -> Array | None:
        vehicle, end = self.vehicle, self._route.end
        if isinstance(vehicle, Rover) and not math.isnan(end.yaw):
            yaw_rate = situation.state[4]
            off = abs(wrap(pose.yaw + yaw_rate * vehicle.lag - end.yaw))
            aim = max(_AIM * self._path.yaw_tolerance / 2.0, abs(yaw_rate) * situation.hold / 2.0)
            if off > aim or abs(yaw_rate) > 5.0 * _STILL:
                self._watch(_TURN_WORTH * off, situation)
                return vehicle.turn(pose, end, situation)
        self._enter(_Phase.SETTLING, situation.time)
        return None

    def _settle(self, situation: Situation) -> None:
        waited, end = situation.time - self._entered, self._route.end
        moves = np.abs(situation.measured[3:]).max() > _STILL
        if waited < _SETTLING[int(moves)] + self._settings.actuator_delay:
            return
        # Judge where it will come to rest.
        rates = self._settings.dynamics.derivative(situation.measured, np.zeros(2))
        pose = pose_of(situation.measured + self.vehicle.lag * rates, self._origin)
        may_retry = isinstance(self.vehicle, Rover) and self._attempts < _ATTEMPTS
        where = f"{abs(end.position - pose.position):.3f} m"
        if not math.isnan(end.yaw):
            where += f" and {abs(wrap(end.yaw - pose.yaw)):.3f} rad"
        if np.less_equal(self._misses(pose), _ACCEPT if may_retry else 1.0).all():
            if self.doubt:
                self.drop(f"the estimate is {where} from the goal, but {self.doubt}")
            else:
                self._end(Status(Mode.ARRIVED, f"{where} from the goal"))
        elif may_retry:
            self._attempts += 1
            near = _ACCEPT[0] * self.vehicle.tolerance
            route = route_to_goal(pose, 0.0, end, self.vehicle.limits, near)
            self._route, self._leg, self._sample = route, 0, 0
            self._enter(_Phase.DRIVING, situation.time)
        else:
            self.drop(f"it has stopped {where} from the goal, and cannot get nearer")

    def _misses(self, pose: Pose) -> tuple[float, float]:
        """Return the errors of position and heading, in tolerances. A car cannot mend the last."""
        end = self._route.end
        counts = isinstance(self.vehicle, Rover) and not math.isnan(end.yaw)
        turn = abs(wrap(end.yaw - pose.yaw)) / self._path.yaw_tolerance if counts else 0.0
        return abs(end.position - pose.position) / self.vehicle.tolerance, turn

    def _watch(self, to_go: float, situation: Situation) -> None:
        """Say so if ``to_go``, in metres, has stopped shrinking. Give up in the end."""
        if not self._status.mode.drives:
            return
        now, (speed, *turning) = situation.time, np.abs(situation.measured[3:]).tolist()
        if speed + _TURN_WORTH * sum(turning) > 2.0 * _STILL:
            self._wasted += (speed + _TURN_WORTH * sum(turning)) * situation.hold
        if self._progress_at is None or to_go < self._least - _PROGRESS:
            self._least, self._wasted = to_go, 0.0
            self._progress_at, self._status = now, IN_CONTROL
        elif self._wasted > _WASTED * self.vehicle.limits.smoothing + 2.0 * self._spread:
            self.drop("the robot moves, but gets no nearer: check that it moves as it is told")
        elif now - self._progress_at > self._path.patience:
            self.drop(f"it has given up after {self._path.patience:g} s without progress")
        elif now - self._progress_at > _HELD_UP:
            reason = "it is not getting there: the robot seems held up, and the reference waits"
            self._status = Status(Mode.NOT_CLOSING, reason)
