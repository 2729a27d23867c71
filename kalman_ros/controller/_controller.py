"""The controller: its schedule, and how estimate, control law and safety meet."""

import math
from typing import Any

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.controller._actuator import Actuator, Command, Situation
from kalman_ros.controller._estimate import EstimateMonitor
from kalman_ros.controller._runaway import Runaway
from kalman_ros.controller._safety import Mode, Status, Supervisor
from kalman_ros.controller._settings import LqgSettings
from kalman_ros.controller._tracker import Tracker
from kalman_ros.controller.paths import Follower, Frames, Waypoints
from kalman_ros.models import Bicycle
from kalman_ros.sensors import stamp_of

_CLOCK_JUMP = 1e-3
"""Seconds. A clock that goes back further has been reset."""
_OFF_PHASE = 0.05
"""Periods by which a timer may seem to be off the schedule before the schedule is moved."""
_WAIT_FOR_LINK = 1.0
"""Seconds that a goal waits for an estimate and a transform, which may be just behind it."""
_STREAM_PAUSE = 1.0
"""Seconds between two timed points from which the second starts a new trajectory."""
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
        self._pending: tuple[Waypoints, float] | None = None
        self._renamed = False
        self._forget()
        self.watch(self._now)

    def _forget(self) -> None:
        top_speed = self.law.vehicle.limits.speed if isinstance(self.law, Follower) else math.inf
        self._estimate = EstimateMonitor(self.settings, top_speed)
        self._runaway = Runaway(self._actuator)
        self._fault = ""
        self._arrival = self._tick = -math.inf
        self._estimate_gap = math.inf
        self._origin: float | None = None
        self._predicted: tuple[Array, Array, float] | None = None

    @property
    def status(self) -> Status:
        """The state of control."""
        return self._supervisor.status

    @property
    def problem(self) -> str:
        """Why the controller is not in control, or "" if it is."""
        return self.status.reason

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
        if cause:
            self._drop_reference(cause)
        elif frame and frame != estimate.frame and estimate.has_pose:
            # `set_point` is meant for the frame that the first fix brings.
            if self._renamed or self._referenced_at > -math.inf:
                self._drop_reference(
                    f"the estimate has changed from {frame[:60]} to {estimate.frame[:60]}"
                )
            self._renamed = True

    def receive_reset(self, stamp: float, now: float) -> None:
        """Take a filter's notice that its estimates from ``stamp`` on are a fresh start."""
        self._follow_clock(now)
        is_news = self._estimate.first_stamp < stamp - _CLOCK_JUMP and self._referenced_at < stamp
        if is_news and (self._estimate.has_pose or self._referenced_at > -math.inf):
            self._drop_reference("the filter was reset")

    def receive_reference(self, message: Any, now: float) -> str:
        """Take a JointState or a JointTrajectory. Return why it was ignored, or ""."""
        self._follow_clock(now)
        assert isinstance(self.law, Tracker)
        if not hasattr(message, "points") and stamp_of(message):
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

    def receive_waypoints(self, waypoints: Waypoints, now: float) -> None:
        """Take a goal or a path. If it is refused, `warnings` says why."""
        self._follow_clock(now)
        assert isinstance(self.law, Follower)
        if not len(waypoints.positions):
            self._pending = None
            self.law.cancel()
        elif flaw := waypoints.flaw():
            self.warnings.append(f"ignored a {waypoints.kind}: {flaw}")
        else:
            self._pending = waypoints, now
            self._start_pending(now)

    def set_enabled(self, enabled: bool, now: float) -> Command | None:
        """Start or stop. After a stop the safe command repeats for one timeout, then nothing."""
        self._supervisor.set_enabled(enabled)
        self._runaway.reset()
        self._estimate.accept_place()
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
        if self._supervisor.has_waited(now):
            self._drop_reference("the estimate was missing for longer than path.patience")
        ended = self._supervisor.update(now, flaw, self._fault, self._guidance(now))
        if ended:
            self.law.rest()
        return ended

    def _guidance(self, now: float) -> Status:
        mode, reason = status = self.law.status(now)
        if not self._estimate.lacks_heading or not (mode.drives or mode is Mode.ARRIVED):
            return status
        # Commands go on, since only motion shows a filter its heading.
        reason = f"{reason}, and {_NO_HEADING}" if reason else _NO_HEADING
        return Status(Mode.NOT_CLOSING if mode.drives else mode, reason)

    def _drop_reference(self, cause: str) -> None:
        self._pending = None
        self.law.drop(f"{cause}, so it waits for a new reference")

    def _start_pending(self, now: float) -> None:
        if self._pending is None:
            return
        (waypoints, arrival), estimate = self._pending, self._estimate
        reason = estimate.flaw(now)
        link = None if reason else self.frames.link(waypoints.frame, estimate.frame)
        if link is None and now - arrival < _WAIT_FOR_LINK:
            return
        self._pending = None
        if link is None:
            reason = reason or (
                f"TF does not link its frame {waypoints.frame[:60]!r} to the estimate's, "
                f"{estimate.frame[:60]!r}: send it in that frame, which in rviz is the Fixed Frame"
            )
        else:
            assert isinstance(self.law, Follower) and estimate.state is not None
            try:
                with np.errstate(all="ignore"):
                    self.law.start(waypoints, link, estimate.state, now)
                self._referenced_at = now
            except (InputError, ArithmeticError, ValueError) as error:
                reason = str(error)
        if reason:
            self.warnings.append(f"ignored a {waypoints.kind}: {reason}")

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
        return self._actuator.command(self.law.input(situation), situation, self.law.reverse)
