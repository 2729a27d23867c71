"""The controller: its schedule, and how estimate, control law and safety meet."""

import math
from typing import Any

import numpy as np

from kalman_ros.common import Array, matrix_from_euler
from kalman_ros.controller._actuator import Actuator, Command, Situation
from kalman_ros.controller._estimate import SPEED_LOST, EstimateMonitor
from kalman_ros.controller._order import Order, Orders, Outcome
from kalman_ros.controller._runaway import Runaway
from kalman_ros.controller._safety import Mode, Status, Supervisor
from kalman_ros.controller._settings import LqgSettings
from kalman_ros.controller._state_limits import StateLimits
from kalman_ros.controller._tracker import Tracker
from kalman_ros.controller.paths import Follower, Frames, Waypoints
from kalman_ros.controller.watch import Watch
from kalman_ros.models import Bicycle
from kalman_ros.sensors import COINCIDENT, ImuReading, MotionReading, Mount, stamp_of

_CLOCK_JUMP = 1e-3
"""Seconds. A clock that goes back further has been reset."""
_OFF_PHASE = 0.05
"""Periods by which a timer may seem to be off the schedule before the schedule is moved."""
_STREAM_PAUSE = 1.0
"""Seconds between two timed points from which the second starts a new trajectory."""
_BLEND = 0.2
"""Seconds in which the command goes over to new gains."""
_MOUNT_PERIOD = 1.0
"""Seconds between two looks at where TF has the IMU."""
_NO_HEADING = "the filter does not know its heading (drive a few metres, or set its initial_yaw)"


class Controller:
    """Commands within limits, and only while the estimate can be trusted.

    Times are seconds on the host's clock. No method raises.
    """

    def __init__(self, settings: LqgSettings) -> None:
        self.settings, self._period = settings, settings.period
        self._guard = settings.guard * self._period
        self._compensate = settings.compensate and settings.time_step is None
        self._actuator = Actuator(settings)
        self._supervisor = Supervisor(settings)
        self.frames = Frames()
        """The host adds what it hears of TF."""
        self.law: Tracker | Follower = (
            Follower(settings, self._actuator) if settings.reference.is_path else Tracker(settings)
        )
        self.warnings = list(self.law.warnings)
        """What the user should be told. The host takes them out."""
        self.safe = self._actuator.safe
        self._now = self._referenced_at = self._streamed_at = -math.inf
        self._orders = (
            Orders(self.law, self.frames, self.warnings) if isinstance(self.law, Follower) else None
        )
        self._renamed = self._sensors_checked = False
        self._base_frame = ""
        self._limits = StateLimits(settings)
        self._bump: Array | None = np.zeros(len(self.safe.input))
        """What is left of the step that new gains would have made. None: not known yet."""
        self._forget()
        self.watch(self._now)

    def _forget(self) -> None:
        self._estimate = EstimateMonitor(self.settings, self._top_speed)
        self._runaway = Runaway(self._actuator)
        self._watch = Watch(self.settings, self._actuator) if self.settings.is_watched else None
        self._imu_mount: tuple[float, Mount] = -math.inf, COINCIDENT
        self._fault = ""
        self._arrival = self._tick = -math.inf
        self._estimate_gap = math.inf
        self._origin: float | None = None
        self._predicted: tuple[Array, Array, float] | None = None

    @property
    def _top_speed(self) -> float:
        return self.law.vehicle.limits.speed if isinstance(self.law, Follower) else math.inf

    @property
    def status(self) -> Status:
        """The state of control."""
        return self._supervisor.status

    @property
    def problem(self) -> str:
        """Why the controller is not in control, or "" if it is."""
        return "" if self.status.mode is Mode.IN_CONTROL else self.status.reason

    @property
    def stale_at(self) -> float:
        """When the safe command is due, unless another estimate comes."""
        return self._estimate.stale_at

    def receive_estimate(self, message: Any, now: float) -> None:
        """Take a JointState or an Odometry. One that cannot be used voids the one before."""
        self._follow_clock(now)
        self._estimate_gap, self._arrival = now - self._arrival, now
        estimate = self._estimate
        frame = estimate.frame
        with np.errstate(all="ignore"):
            cause = estimate.receive(message, now)
        if estimate.state is not None and isinstance(self.settings.dynamics, Bicycle):
            speed = float(estimate.state[3])
            self._runaway.add(estimate.stamp, speed, estimate.speed_std, self.law.reverse)
        if estimate.state is not None and self.settings.state_limits.states:
            self._check_limits(estimate.state, now)
        if self._watch:
            if cause or frame != estimate.frame:
                self._watch.add_estimate(None, now)
            self._watch.add_estimate(estimate.shown(message), now)
            self._base_frame = getattr(message, "child_frame_id", "").lstrip("/")
        if cause == SPEED_LOST and self.status.mode.drives:
            self._halt(cause)
        elif cause:
            self._drop_reference(cause, moved=cause != SPEED_LOST)
        elif frame and frame != estimate.frame and estimate.has_pose:
            # `set_point` is meant for the frame that the first fix brings.
            if self._renamed or self._referenced_at > -math.inf:
                self._drop_reference(
                    f"the estimate has changed from {frame[:60]} to {estimate.frame[:60]}"
                )
            self._renamed = True

    def receive_imu(self, reading: ImuReading | None, now: float) -> None:
        """Take a sample for the watch."""
        if self._watch and reading:
            if now > self._imu_mount[0] + _MOUNT_PERIOD:
                mount = self.frames.mount(reading.frame, self._base_frame or "base_link")
                mount = mount or COINCIDENT
                if angles := self.settings.watch.imu_mounting:
                    mount = mount._replace(rotation=matrix_from_euler(*angles))
                self._imu_mount = now, mount
            self._watch.add_imu(reading, self._imu_mount[1], now)

    def receive_wheels(self, reading: MotionReading | None, now: float) -> None:
        """Take the wheel odometry for the watch."""
        if self._watch and reading:
            self._watch.add_wheels(reading, now)

    def receive_reset(self, stamp: float, now: float) -> None:
        """Take a filter's notice that its estimates from ``stamp`` on are a fresh start."""
        self._follow_clock(now)
        is_news = self._estimate.first_stamp < stamp - _CLOCK_JUMP and self._referenced_at < stamp
        if is_news and (self._estimate.has_pose or self._referenced_at > -math.inf):
            self._drop_reference("the filter was reset", moved=True)
        if is_news and self._watch:
            self._watch.add_estimate(None, now)

    def receive_reference(self, message: Any, now: float) -> str:
        """Take a JointState or a JointTrajectory. Return why it was ignored, or ""."""
        self._follow_clock(now)
        assert isinstance(self.law, Tracker)
        is_point = not hasattr(message, "points") and not self.settings.reference.fields
        if is_point and stamp_of(message):
            goes_on, self._streamed_at = abs(now - self._streamed_at) < _STREAM_PAUSE, now
            if goes_on and self._estimate.is_elsewhere:
                return (
                    "it goes on with the trajectory from before the estimate jumped: pause for "
                    f"{_STREAM_PAUSE:g} s, or call the service enable"
                )
        try:
            self.law.reference.receive(message, now)
        except ValueError as error:
            return str(error)
        self._estimate.accept_place()
        self._referenced_at = now
        return ""

    def receive_waypoints(self, waypoints: Waypoints, now: float) -> Order:
        """Take a goal or a path. If it is refused, `warnings` and `status` say why too."""
        self._follow_clock(now)
        assert self._orders
        order = self._orders.receive(waypoints, now)
        self._start_pending(now)
        return order

    def refuse(self, kind: str, reason: str) -> None:
        """Tell of a ``goal`` or a ``path`` that the host could not read."""
        assert self._orders
        self._orders.refuse(kind, reason)

    def cancel(self, order: Order, reason: str) -> None:
        """Take back a goal or a path, unless it has ended. Then call `watch`."""
        assert self._orders
        self._orders.cancel(order, reason)

    def adopt(self, other: "Controller") -> None:
        """Take the `TUNABLE` settings of a controller that has not run, with no jump.

        Making that one takes long, so a host does it beside its loop.
        """
        self.settings = settings = other.settings
        self.law.adopt(other.law)  # type: ignore[arg-type]
        self._actuator.retune(settings)
        self._limits.retune(settings)
        self._estimate.retune(self._top_speed)
        if self._watch:
            self._watch.retune(settings)
        if self.status.mode.drives:
            self._bump = None

    def set_enabled(self, enabled: bool, now: float) -> Command | None:
        """Start or stop. After a stop the safe command repeats for one timeout, then nothing."""
        if self._watch and enabled and (self._supervisor.halted or not self.status.mode.drives):
            self._watch.reset()
        self._supervisor.set_enabled(enabled)
        if enabled and self._estimate.state is not None:
            self._limits.arm()
            self._limits.check(self._estimate.state, now)
        self._runaway.reset()
        self._estimate.accept_place()
        if isinstance(self.law, Follower):
            self.law.forget_refusals()
        return self.watch(now)

    def set_suspended(self, suspended: bool, now: float) -> Command | None:
        """Stop before the host is suspended, or go on afterwards."""
        self._supervisor.is_suspended = suspended
        return self.watch(now)

    def align(self, tick: float) -> None:
        """Learn the phase of the host's timer from one of its scheduled times."""
        if self._origin is None or abs(math.remainder(tick - self._origin, self._period)) > (
            _OFF_PHASE * self._period
        ):
            self._origin, self._tick = tick, -math.inf

    def wake(self, now: float, early: float | None = None) -> Command | None:
        """Return the command, if a tick is due or at most ``early`` away, by default the guard."""
        command = self.watch(now)
        if now < self._tick - (self._guard if early is None else early):
            return command
        if self._origin is None:
            self._origin = now
        index = math.floor((now - self._origin + self._guard) / self._period) + 1
        self._tick = self._origin + index * self._period
        if self.status.mode.drives or self.status.mode is Mode.FAULT:
            try:
                with np.errstate(all="ignore"):
                    command, self._fault = self._control(now), ""
            except Exception as error:  # a user's model may raise anything
                self._fault = f"no command can be computed: {' '.join(str(error).split())}"
            self._update(now)
            if command is not None and self.status.mode.drives:
                self._supervisor.note_command()
                return self._actuator.send(command, now)
        return self.interrupt(now)

    def wake_on_estimate(self, now: float) -> Command | None:
        """Like `wake`, for a host that wakes on each estimate, of which there may be more."""
        if self.status.mode is Mode.NO_ESTIMATE:  # a filter that has come back keeps another phase
            self._origin, self._tick = None, -math.inf
        return self.wake(now, min(self._guard, self._estimate_gap / 2.0))

    def watch(self, now: float) -> Command | None:
        """Return the safe command if control has to end now. Call it often."""
        self._follow_clock(now)
        self._start_pending(now)
        return self.interrupt(now) if self._update(now) else None

    def interrupt(self, now: float) -> Command | None:
        """Return the safe command as sent now, unless the controller has left the robot alone."""
        return self._actuator.send(self.safe, now) if self._supervisor.owns_robot(now) else None

    def shut_down(self) -> Command | None:
        """Return the safe command, unless the controller had left the robot alone."""
        return self.safe if self._supervisor.owns_robot(self._now) else None

    def _update(self, now: float) -> bool:
        """Let the supervisor choose the state. Return whether driving has just ended."""
        flaw = self._estimate.flaw(now) or self._runaway.flaw
        if self._watch:
            self._keep_watch(self._watch, now)
        if self._supervisor.has_waited(now):
            self._drop_reference("the estimate was missing for longer than path.patience")
        ended = self._supervisor.update(
            now, flaw, self._fault, self._guidance(now), self._limits.breach
        )
        if ended:
            self.law.rest()
            self._bump = np.zeros(len(self.safe.input))
        if self._orders:
            self._orders.settle()
        return ended

    def _keep_watch(self, watch: Watch, now: float) -> None:
        watch.advance(now, self.status.mode.drives)
        if watch.fault and not self._supervisor.halted:
            self._halt(watch.fault)
        if isinstance(self.law, Follower):
            self.law.doubt = watch.doubt
        if self.status.mode.drives and watch.is_moving and not self._sensors_checked:
            self._sensors_checked = True
            self.warnings += [
                f"nothing comes on {topic}, so the estimate is not checked against that sensor: "
                "set watch.imu_topic and watch.wheels_topic to the filter's topics"
                for topic in watch.unheard()
            ]

    def _check_limits(self, state: Array, now: float) -> None:
        before = self._limits.breach
        self._limits.check(state, now)
        if self._limits.breach and not before and self._orders:
            self._orders.end(Outcome.STOPPED, self._limits.breach)
            self._drop_reference("it was outside state_limits")

    def _halt(self, fault: str) -> None:
        self._supervisor.halted = fault
        if self._orders:  # after a repair it must not set off by itself
            self._orders.end(Outcome.STOPPED, fault)
            self._drop_reference("it was stopped for a fault")

    def _guidance(self, now: float) -> Status:
        mode, reason = status = self.law.status(now)
        if mode.drives and self._watch and self._watch.complaint:
            mode, reason = status = Status(Mode.NOT_CLOSING, self._watch.complaint)
        if not self._estimate.lacks_heading or not (mode.drives or mode is Mode.ARRIVED):
            return status
        # Commands go on, since only motion shows a filter its heading.
        reason = f"{reason}, and {_NO_HEADING}" if reason else _NO_HEADING
        return Status(Mode.NOT_CLOSING if mode.drives else mode, reason)

    def _drop_reference(self, cause: str, moved: bool = False) -> None:
        """Give up. If ``odom`` has ``moved``, the numbers of a goal in it mean another place."""
        reason = f"{cause}, so it waits for a new reference"
        if self._orders:
            self._orders.end(Outcome.GIVEN_UP, cause)
        if moved and self._estimate.in_odom and isinstance(self.law, Follower):
            self.law.outdate()
        self.law.drop(reason)

    def _start_pending(self, now: float) -> None:
        is_halted = bool(self._supervisor.halted or self._limits.breach)
        if self._orders and self._orders.start(self._estimate, is_halted, now):
            self._referenced_at = now

    def _follow_clock(self, now: float) -> None:
        if now < self._now - _CLOCK_JUMP:
            self._forget()
            self._actuator.forget()
            self._supervisor.shift_clock(now - self._now)
            self._referenced_at = min(self._referenced_at, now)
            if isinstance(self.law, Tracker):
                self.law.reference.forget_times()
            else:
                self._drop_reference("the clock has jumped back")
        self._now = now

    def _control(self, now: float) -> Command:
        measured, delay = self._estimate.state, self.settings.actuator_delay
        assert measured is not None
        stamp = self._estimate.stamp if self._compensate else now
        state, since = measured, stamp
        if self._compensate and self._predicted and self._predicted[0] is measured:
            _, state, since = self._predicted
        state = self._actuator.predict(state, since, now + delay)
        self._predicted = measured, state, now + delay
        hold = self._tick - now if self._compensate else self._period
        situation = Situation(
            now + delay,
            hold,
            self._tick + delay,
            state,
            measured,
            stamp,
            self._estimate.spread,
            *self._actuator.bounds(now),
        )
        if self._watch and self._watch.pauses:
            self.law.rest()
            return self._actuator.command(self.safe.input, situation, False)
        u = self.law.input(situation)
        if self._bump is None:
            self._bump = np.nan_to_num(self._actuator.last - np.clip(u, *self.settings.limits()))
        if self._bump.any():
            u = np.clip(u, *self.settings.limits()) + self._bump
            self._bump = self._bump * math.exp(-hold / _BLEND) * (np.abs(self._bump) > 1e-9)
        return self._actuator.command(u, situation, self.law.reverse)
