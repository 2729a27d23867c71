"""Decide whether the estimate can be acted on, and notice when its frame has moved."""

import math
import statistics
from collections import deque
from typing import Any, NamedTuple

from kalman_ros.common import Array, wrap
from kalman_ros.controller._messages import EstimateReader
from kalman_ros.controller._settings import USABLE_SHARE, LqgSettings
from kalman_ros.controller.watch import Shown
from kalman_ros.models import Bicycle
from kalman_ros.sensors import FieldError, stamp_of

_SILENCE = 0.8
"""Seconds without a correction, which leave time to react within 1 s."""
_SILENT_PERIODS = 2.8
"""The same for slow sensors, in their periods."""
_GROWTH = 1.5
"""The factor by which variances must have grown, as a filter that is settling has them creep up."""
_MOVING = 0.05
"""m/s or rad/s: a twist above any filter's noise at rest."""
_JUMP, _BLIND_JUMP, _YAW_JUMP = 0.3, 2.0, 0.4
"""Metres with and without a covariance, and radians, that no correction explains."""
_SIGMAS = 3.0
_LOST_YAW_STD = math.pi / 4.0
"""The yaw's deviation at which two of them make a right angle."""
_SETTLING = 2.0
"""Seconds from the first estimate in which a filter's corrections may have any size."""
_BRAKING = 1.0
"""Seconds for which a robot may keep its speed after the safe command."""
_NO_SPEEDOMETER = 1.0
"""m/s. No sensor of speed is so poor, however late it is."""
_ABSURD = 1e6
"""Beyond any robot's speed or turn rate, and safe to add up."""
SPEED_LOST = "the filter has lost track of the speed: check the wheel odometry and the IMU"


class _Pose(NamedTuple):
    """What is needed to tell a jump from motion."""

    stamp: float
    position: complex
    yaw: float
    speed: float
    yaw_rate: float
    position_std: float = 0.0
    yaw_std: float = 0.0


class _Support:
    """Notices a filter that predicts on with no sensor: its twist only gets less sure."""

    def __init__(self) -> None:
        self._last = self._corrected = (math.inf, math.inf)
        self._corrected_at = -math.inf
        self._periods: deque[float] = deque(maxlen=3)

    def is_lost(self, stamp: float, variances: tuple[float, float]) -> bool:
        last, self._last = self._last, variances
        if not all(now > before for now, before in zip(variances, last, strict=True)):
            if self._corrected_at > -math.inf:
                self._periods.append(stamp - self._corrected_at)
            self._corrected, self._corrected_at = variances, stamp
            return False
        period = statistics.median_low(self._periods or [math.inf])
        return stamp - self._corrected_at > max(_SILENCE, _SILENT_PERIODS * period) and all(
            now > _GROWTH * then for now, then in zip(variances, self._corrected, strict=True)
        )


class _Speed:
    """Notices a filter that has lost track of the speed, as one does with only an IMU left."""

    def __init__(self, top_speed: float) -> None:
        self._limit, self._useless = (top_speed / 2.0) ** 2, max(top_speed, _NO_SPEEDOMETER) ** 2
        self._least, self._most = math.inf, -math.inf
        self._stamp = self._known_at = -math.inf

    @property
    def is_lost(self) -> bool:
        return self._stamp - self._known_at > _SILENCE

    def add(self, stamp: float, variance: float) -> None:
        self._least, self._most = min(self._least, variance), max(self._most, variance)
        usual = min(_GROWTH**2 * self._least, self._useless)
        # Some sources state a large variance that never changes, and means nothing.
        known = self._least == self._most or not variance > max(self._limit, usual)
        if known or stamp - self._stamp > _SILENCE:  # after an outage it needs a moment
            self._known_at = stamp
        self._stamp = stamp


class EstimateMonitor:
    """Keeps the newest usable estimate. ``top_speed`` is the vehicle's, if it is known."""

    def __init__(self, settings: LqgSettings, top_speed: float = math.inf) -> None:
        self._limits, self._model = settings.estimate, settings.dynamics
        self._is_odometry = settings.estimate.is_odometry
        self._reader = EstimateReader(settings.estimate, self._model)
        self._no_input = 0.0 * settings.safe()
        throttle = settings.limits()[1][0] if isinstance(self._model, Bicycle) else 0.0
        self._acceleration = float(throttle) if 0.0 < throttle < math.inf else 0.0
        self.has_pose = self._is_odometry or {"x", "y"} <= set(self._model.states)
        self.state: Array | None = None
        self.stamp = -math.inf
        self.first_stamp = math.inf
        self.frame = ""
        self.speed_std = 0.0
        """That of the forward speed, or 0 if the estimate does not tell."""
        self._flaw = f"there is no estimate yet on {self._limits.topic_name}"
        self._pose: _Pose | None = None
        self.accept_place()
        self._support, self._speed = _Support(), _Speed(top_speed)
        self._changes = 0
        self._changed_at = -math.inf

    @property
    def spread(self) -> float:
        """Metres by which a correction may well move the position."""
        return self._sigmas * self._pose.position_std if self._pose else 0.0

    @property
    def lacks_heading(self) -> bool:
        """Whether the yaw is so unsure that the robot may drive away from where it should go."""
        if self._pose is None or self.in_odom:  # where a slow drift of the yaw is normal
            return False
        return self._reader.reads_yaw and self._pose.yaw_std > _LOST_YAW_STD

    @property
    def in_odom(self) -> bool:
        """Whether the estimate is dead reckoning."""
        return self.frame.endswith("odom")

    @property
    def _sigmas(self) -> float:
        return 0.0 if self.in_odom else _SIGMAS  # REP 105: odom has no steps

    @property
    def stale_at(self) -> float:
        """When the estimate will be too old to act on."""
        return self.stamp + USABLE_SHARE * self._limits.timeout

    def retune(self, top_speed: float) -> None:
        """Take another top speed."""
        self._speed = _Speed(top_speed)

    def accept_place(self) -> None:
        """Forget where the estimate was before it jumped."""
        self._left: tuple[str, _Pose] | None = None
        self._farthest = 0.0
        self.is_elsewhere = False
        """Whether the estimate has jumped, and is not most of the way back, with its heading."""

    def shown(self, message: Any) -> Shown | None:
        """Return what a rover's estimate, which was just taken, says of its motion."""
        if self.state is None or self._pose is None:
            return None
        x, y, yaw, *twist = self.state.tolist()
        twist.append(message.twist.twist.linear.y if self._is_odometry else 0.0)
        speed, turn, aside = (value if abs(value) < _ABSURD else 0.0 for value in twist)
        variance, reckons = self._pose.position_std**2, self._is_odometry and self.in_odom
        return Shown(self.stamp, complex(x, y), yaw, complex(speed, aside), turn, variance, reckons)

    def flaw(self, now: float) -> str:
        """Return why the estimate cannot be acted on, or ""."""
        if self.state is None:
            return self._flaw
        if now > self.stale_at:
            return (
                f"the estimate on {self._limits.topic_name} is stale: its filter has stopped, or "
                "has no sensor left"
            )
        return ""

    def receive(self, message: Any, now: float) -> str:
        """Take an estimate, and return why its old coordinates no longer hold, or "".

        A bad one voids the one before.
        """
        stamp, was_lost = stamp_of(message) or now, self._speed.is_lost
        try:
            state = self._reader.read(message)
            if abs(stamp - now) > self._limits.timeout:
                raise FieldError(
                    "the estimate's stamp is further from now than estimate.timeout: check the "
                    "clocks and use_sim_time"
                )
            stamp = min(stamp, now)
            if self.state is not None and stamp < self.stamp:
                return ""
            pose = self._pose_of(message, state, stamp)
            if pose is not None and self._is_odometry:
                self._check_covariance(message, stamp)
                self._check_motion(pose)
                self.speed_std = math.sqrt(max(message.twist.covariance[0], 0.0))
        except FieldError as error:
            self.state, self._flaw = None, str(error)
            # At rest such a filter is sure again, and the robot would lurch on from a wrong place.
            return SPEED_LOST if self._speed.is_lost and not was_lost else ""
        frame = message.header.frame_id.lstrip("/")
        jump = self._jump(self._pose, pose) if pose and self._pose and frame == self.frame else ""
        # With no covariance, a jump between two estimates in a row may be a mere correction.
        may_be_new = self._is_odometry or stamp > self.stale_at
        if self._pose and (jump or frame != self.frame) and may_be_new:
            self._left = self._left or (self.frame, self._pose)
        self.state, self.stamp, self.frame, self._pose = state, stamp, frame, pose
        self.first_stamp = min(self.first_stamp, stamp)
        if self._left and pose:
            self.is_elsewhere = self._is_away(*self._left, pose)
        return jump

    def _is_away(self, frame: str, before: _Pose, now: _Pose) -> bool:
        if frame != self.frame:
            return self.in_odom  # as a filter is that waits for its first fix
        distance = abs(now.position - before.position)
        if self._has_stepped(before, now):
            self._farthest = max(self._farthest, distance)
            return True
        return self._has_lost_heading(before, now) or 0.0 < self._farthest < 2.0 * distance

    def _pose_of(self, message: Any, state: Array, stamp: float) -> _Pose | None:
        if self._is_odometry:
            point, q = message.pose.pose.position, message.pose.pose.orientation
            place, twist = complex(point.x, point.y), message.twist.twist
            x, y, yaw = (max(float(message.pose.covariance[i]), 0.0) for i in (0, 7, 35))
            heading = math.atan2(
                2.0 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z
            )
            speeds = math.hypot(twist.linear.x, twist.linear.y), abs(twist.angular.z)
            return _Pose(stamp, place, heading, *speeds, math.sqrt(x + y), math.sqrt(yaw))
        if not self.has_pose:
            return None
        x, y = map(self._model.states.index, "xy")
        try:
            rates = self._model.derivative(state, self._no_input)
            speed = math.hypot(rates[x], rates[y])
        except Exception:  # a user's model may raise anything, which the control law reports
            speed = math.inf
        return _Pose(stamp, complex(state[x], state[y]), 0.0, speed, 0.0)

    def _check_covariance(self, message: Any, stamp: float) -> None:
        limits, pose, twist = self._limits, message.pose.covariance, message.twist.covariance
        if stamp != self.stamp and self._support.is_lost(stamp, (twist[0], twist[35])):
            raise FieldError("no sensor supports the estimate: its variance only grows")
        if not limits.max_speed_std:
            self._speed.add(stamp, twist[0])
        if self._speed.is_lost:
            raise FieldError(SPEED_LOST)
        for name, limit, variances in (
            ("position", limits.max_position_std, (pose[0], pose[7])),
            ("yaw", limits.max_yaw_std, (pose[35],)),
            ("speed", limits.max_speed_std, (twist[0],)),
        ):
            if limit and not all(0.0 <= variance <= limit**2 for variance in variances):
                raise FieldError(f"the estimate's {name} is less sure than estimate.max_{name}_std")

    def _check_motion(self, pose: _Pose) -> None:
        """Refuse a pose that was changing, and has been the same since, against its own twist."""
        if self._pose is None or pose[1:3] != self._pose[1:3]:
            recent = pose.stamp - self._changed_at < self._limits.timeout
            self._changes, self._changed_at = self._changes + 1 if recent else 0, pose.stamp
        elif max(pose.speed, pose.yaw_rate) < _MOVING:
            self._changes = 0
        elif (
            self._changes > 2
            and pose.stamp - self._changed_at > USABLE_SHARE * self._limits.timeout
        ):
            raise FieldError("the estimate is frozen: it has a speed, but its pose stays the same")

    def _jump(self, before: _Pose, after: _Pose) -> str:
        if not self._is_odometry and after.stamp < self.first_stamp + _SETTLING:
            return ""
        if self._has_lost_heading(before, after):
            return "the filter has lost its heading"
        if self._has_stepped(before, after):
            return f"the estimate has jumped by {abs(after.position - before.position):.2f} m"
        turn = abs(wrap(after.yaw - before.yaw))
        turned = self._moving_time(before, after) * max(before.yaw_rate, after.yaw_rate)
        if turn > _YAW_JUMP + turned + self._sigmas * before.yaw_std:
            return f"the estimate's yaw has jumped by {turn:.2f} rad"
        return ""

    def _has_lost_heading(self, before: _Pose, after: _Pose) -> bool:
        return self._reader.reads_yaw and after.yaw_std > math.hypot(before.yaw_std, _LOST_YAW_STD)

    def _has_stepped(self, before: _Pose, after: _Pose) -> bool:
        allowed = self._limits.max_jump or (_JUMP if self._is_odometry else _BLIND_JUMP)
        time = self._moving_time(before, after)
        gained = self._acceleration * min(time, self._limits.timeout)  # until the safe command
        driven = time * max(before.speed + gained, after.speed)
        explained = driven + self._sigmas * before.position_std
        return abs(after.position - before.position) > allowed + explained

    def _moving_time(self, before: _Pose, after: _Pose) -> float:
        return min(abs(after.stamp - before.stamp), self._limits.timeout + _BRAKING)
