"""How a rover and a car are each kept on a leg: LQR on the errors in the leg's own frame."""

import cmath
import math
from abc import ABC, abstractmethod

import numpy as np

from kalman_ros.common import Array, wrap
from kalman_ros.control import sampled_lqr
from kalman_ros.controller._actuator import Actuator, Situation
from kalman_ros.controller._gains import linearise
from kalman_ros.controller._integrator import Integrator
from kalman_ros.controller._reference import Target
from kalman_ros.controller._settings import LqgSettings
from kalman_ros.controller.paths._leg import Leg, Limits, Place
from kalman_ros.controller.paths._motors import CREEP, OBSERVER_TIME, Motors
from kalman_ros.controller.paths._waypoints import Pose

_X, _Y, _YAW, _SPEED, _YAW_RATE = range(5)
_SHARE = 0.7
"""Of a limit on an input or its rate: what the reference may use. The rest is for feedback."""
_SCHEDULE = np.array([0.1, 0.2, 0.4, 0.7, 1.0])
"""The shares of the top speed for which gains are solved. At rest there is no solution."""
_STEEPEST = 1.0
"""Radians: the angle at which a robot that is far from its leg comes back to it."""
_GENTLE = 4.0
"""Tolerances over which it may come back, if fixes move the estimate and would make it weave."""

_CURVE_SHARES = (0.5, 0.15)
"""Of the limits on turn rate and on its change: what a curve may use. A base that is a fifth
too fast and turns a fifth too slowly needs half as much again, and late motors need more."""
_SMOOTHING = 0.08
"""Metres. It hides the steps of a 5 cm grid, and cuts no corner by more than 3 cm."""
_FACING, _AVERTED = 0.2, 0.5
"""Radians off course up to which a rover has full speed, and from which it only turns."""
_BACK_IN = 0.5
"""Metres that a rover needs to get back onto a leg."""
_PUSH = 0.25
"""m/s by which the speed asked for may lead the real one, as when the rover is held up."""
_CAR_SPEED = 2.0
"""m/s: a brisk walk."""
_BRAKE_TIME = 0.2
"""Seconds in which a car at its goal loses the last of its speed."""


class Vehicle(ABC):
    """What the two kinds share."""

    limits: Limits
    tolerance: float
    """Metres from the goal that count as arrived."""
    lag = 0.0
    """Seconds for which the vehicle keeps its speed once it is told to stop."""
    observer_time: float | None = None
    """Seconds in which a disturbance is learnt, if it is."""

    def __init__(self, settings: LqgSettings) -> None:
        self._settings = settings
        self._integrator = Integrator(settings.integrated())
        Q, R, _ = settings.weights()
        self._speeds = _SCHEDULE * self.limits.speed
        self._gains = {
            gear: [
                sampled_lqr(linearise(settings, self.cruising(gear * v)), Q, R, settings.period).K
                for v in self._speeds
            ]
            for gear in (1, -1)
        }
        self.rest()

    def adopt(self, other: "Vehicle") -> None:
        """Take the gains and the limits of one that was made with other settings."""
        self._settings, self.limits, self.tolerance = other._settings, other.limits, other.tolerance
        self._speeds, self._gains = other._speeds, other._gains

    def cruising(self, speed: float) -> Target:
        """Return the target on a straight leg along x."""
        return Target(speed * np.eye(len(self._settings.dynamics.states))[_SPEED], np.zeros(2))

    def rest(self) -> None:
        """Forget what only holds while the loop is closed."""
        self._integrator.reset()
        self._speed: float | None = None

    def observe(self, situation: Situation) -> None:  # noqa: B027
        """Learn from this tick, before its input is asked for."""

    @abstractmethod
    def drive(self, leg: Leg, place: Place, yaw: float, situation: Situation) -> Array:
        """Return the input that follows a leg."""

    @abstractmethod
    def halt(self, situation: Situation) -> Array:
        """Return the input that comes to rest."""

    def _gain(self, gear: int, speed: float) -> Array:
        at = float(np.interp(abs(speed), self._speeds, np.arange(len(self._speeds))))
        index, gains = min(int(at), len(self._speeds) - 2), self._gains[gear]
        return np.asarray(gains[index] + (at - index) * (gains[index + 1] - gains[index]))

    def _off_course(
        self, K: Array, place: Place, yaw: float, situation: Situation, within: float = math.inf
    ) -> float:
        """Return the heading's error from the course that leads back onto the leg.

        Near the leg, this times the gain on yaw is the LQR's feedback on y and yaw. The
        course aims to be back ``within`` so many metres at the latest.
        """
        n, steering = len(situation.state), K[1]
        slope = steering[_Y] / steering[_YAW]
        gentlest = min(situation.spread, _GENTLE * self.tolerance)
        aside = math.copysign(1.0, slope) * place.across
        aside /= max(min(1.0 / abs(slope), within), gentlest)
        if len(steering) > n:
            error = place.across * np.eye(n)[_Y]
            aside += steering[n] / steering[_YAW] * self._integrator.value(error, error, 0.0)[0]
            if abs(aside) < _FACING and abs(situation.state[_SPEED]) > self._speeds[0]:
                self._integrator.advance(error, K[:, n:], np.zeros(2), situation)
        return wrap(yaw - place.heading + _clip(math.atan(aside), _STEEPEST))

    def _ramp(self, wanted: float, speed: float, push: float, hold: float) -> float:
        """Return the reference's speed, which gathers pace within limits and waits for ours."""
        last = max(speed, 0.0) if self._speed is None else self._speed
        self._speed = min(wanted, last + self.limits.acceleration * hold, max(speed, 0.0) + push)
        return self._speed


class Rover(Vehicle):
    """A differential drive. An observer cancels what its motors do beyond the model.

    It steers by twists, which the model's gains turn into inputs at the end.
    """

    observer_time = OBSERVER_TIME

    def __init__(self, settings: LqgSettings, actuator: Actuator) -> None:
        path, (low, high) = settings.path, settings.rover_limits()
        rates, self._per_input = settings.rover_rates(), settings.rover_gains()
        speed = min(path.max_speed or math.inf, high[0])
        backward = math.inf if path.max_reverse_speed is None else path.max_reverse_speed
        self._spin = min(path.max_turn_rate or math.inf, high[1], -low[1])
        self.limits = Limits(
            speed=speed,
            reverse_speed=min(backward, speed, -low[0]),
            acceleration=_SHARE * rates[0],
            deceleration=_SHARE * rates[0],
            turn_rate=min(_CURVE_SHARES[0] * min(high[1], -low[1]), self._spin),
            turn_acceleration=_CURVE_SHARES[1] * rates[1],
            lateral_acceleration=path.max_lateral_acceleration,
            smoothing=_SMOOTHING,
            spin_rate=self._spin,
            spin_acceleration=_SHARE * rates[1],
        )
        self.tolerance = path.position_tolerance or 0.05
        self.lag = vars(settings.dynamics)["lag"]
        self._motors, self._configured = Motors(settings, actuator, self.lag), self.limits
        super().__init__(settings)

    def adopt(self, other: Vehicle) -> None:
        """Take the gains and the limits of one that was made with other settings."""
        assert isinstance(other, Rover)
        super().adopt(other)
        self._spin, self._configured = other._spin, other._configured
        self._motors.retune(other._settings)

    def cruising(self, speed: float) -> Target:
        """Return the target on a straight leg along x."""
        return super().cruising(speed)._replace(input=(speed, 0.0) / self._per_input)

    def rest(self) -> None:
        """Forget what only holds while the loop is closed."""
        super().rest()
        self._motors.rest()

    def observe(self, situation: Situation) -> None:
        """Learn how the base answers, and plan no more braking than it manages."""
        self._motors.observe(situation)
        (linear, angular), limits = self._motors.shares, self._configured
        self.limits = limits._replace(
            deceleration=linear * limits.deceleration,
            turn_acceleration=angular * limits.turn_acceleration,
            spin_acceleration=angular * limits.spin_acceleration,
        )

    def drive(self, leg: Leg, place: Place, yaw: float, situation: Situation) -> Array:
        """Return the input that follows a leg, after a turn on the spot if one is needed."""
        speed, yaw_rate = situation.state[_SPEED:].tolist()
        K, pace, left = self._gain(leg.gear, speed), leg.gear * speed, leg.length - place.along
        off = self._off_course(K, place, yaw, situation, max(left, _SMOOTHING))
        # The motors lag, so the command is for the place where the rover will be by then.
        ahead = place.along + pace * (self.lag + situation.hold / 2.0)
        stopping = K[0, _X] * left - K[0, _SPEED] * pace
        wanted = max(min(leg.speed(ahead), stopping), min(CREEP[0], self.limits.speed))
        # Near its end a leg leaves no room to make up for a start that is askew.
        askew = abs(off) * max(1.0, min(_BACK_IN / max(left, _SMOOTHING), 2.0))
        wanted *= min(max((_AVERTED - askew) / (_AVERTED - _FACING), 0.0), 1.0)
        wanted = self._ramp(wanted, pace, _PUSH, situation.hold)
        turning = self._turning(K, off, yaw_rate - pace * leg.curvature(place.along))
        feed_forward = (pace + wanted) / 2.0 * leg.curvature(ahead)
        return self._cancelled(leg.gear * wanted, feed_forward + turning)

    def turn(self, pose: Pose, goal: Pose, situation: Situation) -> Array:
        """Return the input that turns on the spot, and stays on the spot."""
        speed, yaw_rate = situation.state[_SPEED:].tolist()
        K, off = self._gain(1, 0.0), wrap(pose.yaw - goal.yaw)
        ahead = ((goal.position - pose.position) * cmath.rect(1.0, -pose.yaw)).real
        turning = self._turning(K, off, yaw_rate)
        if abs(turning) < CREEP[1] and abs(yaw_rate) < 2.0 * CREEP[1]:
            turning = -math.copysign(CREEP[1], off + yaw_rate * self.lag)
        holding = max(K[0, _X] * ahead - K[0, _SPEED] * speed, -self.limits.reverse_speed)
        self._speed = None
        return self._cancelled(holding, turning)

    def halt(self, situation: Situation) -> Array:
        """Return the input that comes to rest."""
        self.rest()
        return np.zeros(2)

    def _gain(self, gear: int, speed: float) -> Array:
        return np.asarray(self._per_input[:, None] * super()._gain(gear, speed))

    def _turning(self, K: Array, off: float, excess_rate: float) -> float:
        """Return the feedback on yaw: linear if small, and otherwise what can be braked in time."""
        damping = K[1, _YAW_RATE]
        rate = K[1, _YAW] / (1.0 + damping) * abs(off)
        rate = min(rate, math.sqrt(2.0 * self.limits.spin_acceleration * abs(off)), self._spin)
        return float(-(1.0 + damping) * math.copysign(rate, off) - damping * excess_rate)

    def _cancelled(self, linear: float, angular: float) -> Array:
        """Return the input for a twist, less the part of it that comes with no command."""
        twist = np.array([linear, _clip(angular, self._spin)]) - self._motors.disturbance
        return np.asarray(twist / self._per_input)


class Car(Vehicle):
    """A bicycle, with acceleration and steering."""

    def __init__(self, settings: LqgSettings) -> None:
        path, (low, high) = settings.path, settings.limits()
        self._wheelbase: float = vars(settings.dynamics)["wheelbase"]
        curvature = math.tan(min(high[1], -low[1])) / self._wheelbase
        self.limits = Limits(
            speed=path.max_speed or _CAR_SPEED,
            reverse_speed=path.max_reverse_speed or 0.0,
            acceleration=_SHARE * min(high[0], -low[0]),
            deceleration=_SHARE * min(high[0], -low[0]),
            turn_rate=path.max_turn_rate or math.inf,
            turn_acceleration=math.inf,
            lateral_acceleration=path.max_lateral_acceleration,
            smoothing=0.25 / curvature,
            curvature=curvature,
            curvature_rate=_SHARE * settings.rate_limit()[1] / self._wheelbase,
        )
        self.tolerance = path.position_tolerance or self._wheelbase / 5.0
        super().__init__(settings)

    def drive(self, leg: Leg, place: Place, yaw: float, situation: Situation) -> Array:
        """Return the input that follows a leg."""
        speed, hold = float(situation.state[_SPEED]), situation.hold
        K, pace = self._gain(leg.gear, speed), leg.gear * speed
        before = max(pace, 0.0) if self._speed is None else self._speed
        allowed = leg.speed(place.along + pace * hold)
        wanted = self._ramp(allowed, pace, self.limits.speed / 2.0, hold)
        rate = max((wanted - before) / hold, -self.limits.deceleration)
        cruising = rate + K[0, _SPEED] * (min(before, allowed) - pace)
        stopping = K[0, _X] * (leg.length - place.along) - K[0, _SPEED] * pace
        curvature = leg.gear * leg.curvature(place.along + pace * hold / 2.0)
        steering = math.atan(self._wheelbase * curvature)
        steering -= K[1, _YAW] * self._off_course(K, place, yaw, situation)
        return np.array([leg.gear * min(cruising, stopping), steering])

    def halt(self, situation: Situation) -> Array:
        """Return the input that comes to rest."""
        self.rest()
        braking = situation.state[_SPEED] / max(_BRAKE_TIME, 2.0 * situation.hold)
        return np.array([-braking, 0.0])


def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
