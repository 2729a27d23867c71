"""The estimate's motion against the commands, and against each sensor."""

import math
from collections import defaultdict

from kalman_ros.controller._actuator import ON_TIME, Actuator
from kalman_ros.controller._settings import LqgSettings
from kalman_ros.controller.watch._checks import Feel, Shortfall
from kalman_ros.controller.watch._trace import FADE, SPAN, TICK, Trace, outside
from kalman_ros.controller.watch._witnesses import Estimate, Imu, Mean, Shown, Told
from kalman_ros.sensors import ImuReading, MotionReading, Mount

_ARM = 0.2
"""Metres that a radian of turning counts for: about what a wheel travels."""
_AT_REST = 0.02
"""m/s and rad/s."""

_MAX_GAIN = 1.6
"""A healthy base moves at most this many times as fast as it is told."""
_LEAST_SHARE, _UNCONFIRMED_SHARE = 0.2, 0.6
"""It moves at least this share of it. Wheels that show so little need the IMU's word for it."""
_PULL = 0.5
"""rad/m by which it may veer."""
_SLIP, _SKID = 1.25, 2.2
"""The factors by which healthy sensors differ, and by which skidding wheels overstate a turn."""
_WHEEL_VEER = 0.1
"""rad/m that wheels of unequal size tell of on a straight line."""
_SPEED_NOISE, _TURN_NOISE = 0.03, 0.05
"""m/s and rad/s by which any two sources may differ."""
_JITTER = 0.8
"""The share of a sensor's roughness that is two deviations of its noise."""

_UNTOLD = (0.4, 1.0)
"""Metres and radians of motion that no command explains. A shove stays below them."""
_DISPUTED = (0.3, 0.3)
"""Metres and radians that one source may show and another not."""
_UNWITNESSED = 1.5
"""Metres that the robot may be sent on after its wheel odometry has fallen silent."""
_DOUBT = 0.5
"""The share of any of these from which no arrival is claimed."""
_SIGMAS = 3.0
_LATENESS, _YAW_NOISE = 0.3, 0.05
"""Seconds by which the estimate may be behind the wheels, and radians that their noise adds."""

_MOVES = "the robot does not move as it is told", "the wiring of motors and encoders, and the IMU"
_WHEELS = "the wheel odometry and the estimate disagree", "the encoders, the IMU and the filter"
_GYRO = "the gyro and the estimate disagree", "the IMU, its TF and the encoders"
_NO_GYRO = "the gyro is silent or stuck, and the estimate does not turn with the wheels", "the IMU"
_SLIDES = "the estimate's pose does not follow its own twist", "the filter"
_SILENT = "the wheel odometry has fallen silent", "its driver"
_UNFELT = "the IMU does not feel the speed that the odometry shows", "the encoders and the IMU's TF"


class Watch:
    """Adds up motion that one source shows and another does not, across all references.

    Only `reset` takes a fault back.
    """

    def __init__(self, settings: LqgSettings, actuator: Actuator) -> None:
        self._settings, self._actuator = settings, actuator
        self._told = [Told(rate) for rate in settings.rover_rates()]
        self._per_input = settings.rover_gains().tolist()
        self._estimate, self._imu = Estimate(), Imu()
        self._wheel_speed, self._wheel_turn = Mean(), Mean()
        self._ticked = -math.inf
        self.reset()

    def reset(self) -> None:
        """Forget all evidence."""
        self._evidence: dict[tuple[tuple[str, str], int], float] = defaultdict(float)
        self._shortfalls = [
            Shortfall(told, metres, self._settings.path.patience)
            for told, metres in zip(self._told, (1.0, _ARM), strict=True)
        ]
        self._feel = Feel()
        self._parted = 0.0
        self.fault = ""
        """What is wrong with the machine, or ""."""

    def retune(self, settings: LqgSettings) -> None:
        """Take other limits on the rates."""
        for told, rate in zip(self._told, settings.rover_rates(), strict=True):
            told.rate_limit = rate

    @property
    def pauses(self) -> bool:
        """Whether the robot must stand for now."""
        return any(check.waits for check in self._shortfalls) or self._feel.waits

    @property
    def complaint(self) -> str:
        """Why the robot is not getting on, or ""."""
        if self._feel.waits:
            return f"{_UNFELT[0]}, so it stops and tries again"
        if any(shortfall.is_held for shortfall in self._shortfalls):
            return "it is not getting there: the robot seems held up, and is nudged now and then"
        return ""

    @property
    def doubt(self) -> str:
        """Why the robot may not be where the estimate says, or ""."""
        doubts = [what for (what, _), share in self._evidence.items() if share > _DOUBT]
        doubts = [what for what in doubts if what is not _MOVES] + [_UNFELT] * self._feel.strikes
        return doubts[0][0] if doubts else ""

    @property
    def is_moving(self) -> bool:
        """Whether the robot has been told to move for long enough that its sensors were heard."""
        return any(told.low > 0.0 or told.high < 0.0 for told in self._told)

    def unheard(self) -> list[str]:
        """Return the topics that are set, and on which nothing has come."""
        topics, wheels = self._settings.watch, self._wheel_speed
        heard = self._imu.has_come, wheels.has_spoken or bool(wheels.trace)
        names = topics.imu_topic, topics.wheels_topic
        return [name for name, has_come in zip(names, heard, strict=True) if name and not has_come]

    def add_estimate(self, shown: Shown | None, now: float) -> None:
        """Take an estimate, or None for a break in its coordinates."""
        self._estimate.add(shown, now)

    def add_imu(self, reading: ImuReading, mount: Mount, now: float) -> None:
        """Take a sample, with the IMU's pose on the robot."""
        self._imu.add(reading, mount, now)

    def add_wheels(self, reading: MotionReading, now: float) -> None:
        """Take the wheel odometry."""
        if reading.twist is not None:
            self._wheel_speed.add(reading.twist.velocity[0], now)
            self._wheel_turn.add(reading.twist.rate[2], now)

    def advance(self, now: float, drives: bool) -> None:
        """Look at all sources, if it is time. Unless ours ``drives``, others may move the robot."""
        if now - self._ticked > SPAN * TICK:
            self._ticked = now - TICK
        while now - self._ticked >= TICK - ON_TIME:
            self._ticked += TICK
            self._listen(now, drives)
            if not self.fault:
                self._judge(drives and bool(self._estimate.speed.trace))

    def _listen(self, now: float, drives: bool) -> None:
        spans = self._actuator.inputs(self._ticked - TICK, self._ticked)
        for axis, told in enumerate(self._told):
            told.add(self._per_input[axis] * sum(float(u[axis]) * time for u, time in spans) / TICK)
        self._estimate.tick(now, drives)
        for mean in (self._imu.turn, self._imu.speed, self._wheel_speed, self._wheel_turn):
            mean.tick(now)
        shown = self._estimate.last
        still = shown is not None and max(abs(shown.velocity), abs(shown.yaw_rate)) < _AT_REST
        self._imu.at_rest = still and not any(told.low or told.high for told in self._told)
        if not drives and shown is not None:  # it may be handed over in motion
            for told, rate in zip(self._told, (shown.velocity.real, shown.yaw_rate), strict=True):
                if abs(rate) > _AT_REST:
                    told.low, told.high = min(told.low, rate), max(told.high, rate)

    def _judge(self, drives: bool) -> None:
        for key in self._evidence:
            self._evidence[key] *= FADE
        if drives:
            self._find_shortfall()
            self._compare_with_commands()
            self._compare_with_sensors()
        self._feel_speed(drives)

    def _compare_with_commands(self) -> None:
        speed, turn = (mean.trace.values[-1] for mean in self._axes())
        slacks = _SPEED_NOISE, _TURN_NOISE + _PULL * abs(speed)
        for axis, (told, shown) in enumerate(zip(self._told, (speed, turn), strict=True)):
            excess = outside(shown, _MAX_GAIN * told.low, _MAX_GAIN * told.high) - slacks[axis]
            self._add(_MOVES, axis, excess / _UNTOLD[axis])

    def _compare_with_sensors(self) -> None:
        estimate, gyro = self._estimate, self._imu.turn
        speed, turn = (mean.trace for mean in self._axes())
        self._dispute(_GYRO, 1, turn, gyro.trace, (_SLIP, _SLIP), _TURN_NOISE)
        slides = abs(estimate.slide), abs(estimate.twirl)
        farthest = self._settings.estimate.max_jump or _DISPUTED[0]
        limits = farthest + _SIGMAS * math.sqrt(estimate.leeway), _DISPUTED[1]
        for axis in (0, 1):
            self._set(_SLIDES, axis, slides[axis] / limits[axis])
        if estimate.last is None or not estimate.last.in_odom:
            return  # A global sensor knows better than the wheels.
        if self._wheel_speed.is_lost:
            self._add(_SILENT, 0, abs(self._told[0].value) / _UNWITNESSED)
        # The wheels of a robot that is held up may spin. `Shortfall` bounds that case.
        spin = math.inf if self._is_pinned else 1.0
        if self._wheel_speed.has_spoken:
            ratios = _SLIP, _SLIP * spin
            self._dispute(_WHEELS, 0, speed, self._wheel_speed.trace, ratios, _SPEED_NOISE)
        if self._wheel_turn.has_spoken:
            ratios, veer = (_MAX_GAIN, _SKID * spin), _WHEEL_VEER * abs(speed.middle)
            self._dispute(_WHEELS, 1, turn, self._wheel_turn.trace, ratios, veer)
            self._compare_headings(turn, self._wheel_turn.trace)

    def _compare_headings(self, estimate: Trace, wheels: Trace) -> None:
        """With the gyro silent or stuck, the estimate has no ground to differ from the wheels."""
        if self._imu.turn.trace.values or not self._imu.has_come:
            self._parted = 0.0
        elif estimate and wheels:
            self._parted += TICK * (estimate.middle - wheels.middle)
        lateness = _LATENESS * max(map(abs, wheels.recent), default=0.0)
        askew, speed = abs(self._parted) - lateness - _YAW_NOISE, self._estimate.speed.trace.middle
        self._add(_NO_GYRO, 1, askew * abs(speed) / _DISPUTED[0])

    def _dispute(
        self,
        what: tuple[str, str],
        axis: int,
        estimate: Trace,
        sensor: Trace,
        ratios: tuple[float, float],
        slack: float,
    ) -> None:
        """Add up what each shows beyond the other, times its one of the ``ratios``."""
        excess = estimate.beyond(sensor, ratios[0])
        if math.isfinite(ratios[1]):
            excess = max(excess, sensor.beyond(estimate, ratios[1]))
        if excess > slack:
            slack += _JITTER * sensor.roughness()
        self._add(what, axis, (excess - slack) / _DISPUTED[axis])

    def _find_shortfall(self) -> None:
        speed, turn = (mean.trace.values[-1] for mean in self._axes())
        is_confirmed = self._feel.vouches or not self._settings.watch.imu_topic
        ahead, around = self._shortfalls
        ahead.add(speed, _LEAST_SHARE if is_confirmed else _UNCONFIRMED_SHARE, 0.0)
        around.add(turn, _LEAST_SHARE, _PULL * abs(speed))
        for axis, shortfall in enumerate(self._shortfalls):
            if shortfall.is_spent:
                cause = f"it has given up after {shortfall.held_for:.0f} s of too little motion"
                self._stop((cause, "what holds the robot up, its motors and its encoders"), axis)

    def _feel_speed(self, drives: bool) -> None:
        feel, wheels = self._feel, self._wheel_speed
        # Wheels that spin in place are no fault, as long as the estimate is not fooled.
        source = wheels if wheels.trace and not self._is_pinned else self._estimate.speed
        if feel.add(self._imu.speed.trace, source.trace, self._imu.turn.trace, drives):
            self._shortfalls[0].clear()
        if feel.strikes > 1:
            self._stop(_UNFELT, 0)

    @property
    def _is_pinned(self) -> bool:
        """Whether the estimate has the robot standing, though it is told to move."""
        speed, turn = (abs(mean.trace.middle) for mean in self._axes())
        stands = max(speed, _ARM * turn) < 2.0 * _SPEED_NOISE
        return stands and any(shortfall.is_short for shortfall in self._shortfalls)

    def _axes(self) -> tuple[Mean, Mean]:
        return self._estimate.speed, self._estimate.turn

    def _add(self, what: tuple[str, str], axis: int, rate: float) -> None:
        """Add evidence at a rate per second."""
        self._set(what, axis, self._evidence[what, axis] + max(rate, 0.0) * TICK)

    def _set(self, what: tuple[str, str], axis: int, evidence: float) -> None:
        """Note the evidence. At 1 it is a fault."""
        self._evidence[what, axis] = evidence
        if evidence > 1.0:
            self._stop(what, axis)

    def _stop(self, what: tuple[str, str], axis: int) -> None:
        """Name the fault, with each source's account, so that the odd one out shows."""
        accounts = {
            "commands": self._told[axis].trace,
            "wheels": (self._wheel_speed, self._wheel_turn)[axis].trace,
            "gyro": self._imu.turn.trace if axis else Trace(),
            "estimate": self._axes()[axis].trace,
        }
        unit = ("m", "rad")[axis]
        told = ", ".join(f"{who} {t.total:+.2f} {unit}" for who, t in accounts.items() if t)
        self.fault = self.fault or f"{what[0]} (lately: {told}): check {what[1]}"
