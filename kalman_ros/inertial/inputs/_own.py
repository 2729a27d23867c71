"""A user's own sensor: its Jacobian is derived from what it predicts."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kalman_ros.common import Array, InputError, matrix_from_euler
from kalman_ros.compiled import so3
from kalman_ros.estimation import Outcome
from kalman_ros.inertial import _plugin
from kalman_ros.inertial._plugin import PluginReading, Robot
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.channels import Readings, Repeats, twist_model
from kalman_ros.inertial.ekf import Body, Needs, Observation, Quantity, State, Track
from kalman_ros.inertial.ekf.thresholds import SURPRISE
from kalman_ros.inertial.inputs._sensor import Sensor
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import observations
from kalman_ros.inertial.learning import NoiseLevel
from kalman_ros.inertial.situation import Situation

_FAILED = Outcome(False, "the plugin failed")
_STEP = 1e-6
_TURNS = [so3.matrix(so3.exp(_STEP * axis)) for axis in np.eye(3)]
_LEAST = 0.05  # of the first guess at the noise
_ANY_ROBOT = Robot(
    np.array((1.3, -2.1, 0.7)),
    matrix_from_euler(0.05, -0.08, 0.6),
    np.array((0.4, 0.1, 0.03)),
    np.array((0.02, -0.03, 0.2)),
)
# What a sensor measures is the first of these on whose errors its values depend. Those are the
# errors of position, attitude, velocity and rate, three each.
_DEPENDS = {
    Quantity.POSITION: ([0, 1],),
    Quantity.VELOCITY: ([5], [6, 7, 8]),
    Quantity.HEADING: ([5],),
    Quantity.SPEED: ([6, 7, 8],),
    Quantity.TURN: ([11],),
    Quantity.PRESSURE: (),
}


class OwnSensor(Sensor):
    """Proposes a plugin's values, on the channel of the quantity that they depend on."""

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now, name, settings)
        assert settings.plugin
        cls, register = _plugin.find_plugin(settings.plugin, name), now.register
        self._states = {
            key: State(
                *(register.reserve(1).start, own.deviation, own.start, own.drift),
                jump=SURPRISE * own.deviation,
                key=f"sensors.{name}.{key}",
                always=True,
            )
            for key, own in _plugin.states_of(cls).items()
        }
        self._block = register.reserve_block()
        self.readings = Readings(now, name, settings, Needs.ACCELEROMETER)
        states = (*self._states.values(), self.readings.delay)
        self._channels = {
            quantity: register.declare(
                name,
                quantity,
                *states,
                patience=math.inf if quantity is not Quantity.HEADING else 1e9,
                kind="own",
                indirect=True,
            )
            for quantity in _DEPENDS
        }
        self._quantity: Quantity | None = None
        self._noise, self._repeats = NoiseLevel(cls.noise, _LEAST * cls.noise), Repeats(parked=True)

    def calibration(self) -> dict[str, tuple[Any, Any]]:
        """Return its states, by their names."""
        leader = self._now.leader
        return super().calibration() | {
            key: (leader.track.x.item(state.index), leader.deviation_of(state))
            for key, state in self._states.items()
        }

    def admit(self, stamp: float, spacing: float) -> bool:
        """Admit all: messages with one stamp may tell of different things, such as landmarks."""
        return super().admit(stamp, 0.0)

    def fuse(self, stamp: float, reading: PluginReading) -> Outcome | None:
        """Propose the values, unless the plugin fails."""
        now, failures = self._now, [reading.failure] if reading.failure else []
        observe = self._model(reading, failures)
        if not failures and self._quantity is None:
            self._classify(reading, failures)
        fit = None
        if not failures and self._quantity is not None:
            size, quantity = len(reading.values), self._quantity
            seen = Observation(
                *(stamp, self._channels[quantity], observe, reading.values),
                *(np.eye(size) * self._noise.variance(math.nan), self._settings.gate),
                persistence=self._noise.persistence,
                weight=self._repeats.weight(reading.values),
                ends=slice(self._block + at.TRAVEL, self._block + at.BLOCK_SIZE),
                earth=quantity in (Quantity.POSITION, Quantity.VELOCITY, Quantity.HEADING),
            )
            fit = now.propose(seen)
        if failures:
            now.warn(self._name, "plugin", failures[0])
            return _FAILED
        if fit and seen.weight == 1.0 and not now.leader.still:
            self._noise.learn(stamp, fit)
        return fit and fit.outcome

    def _classify(self, reading: PluginReading, failures: list[str]) -> None:
        own = {key: state.nominal for key, state in self._states.items()}
        if found := _differentiate(reading, _ANY_ROBOT, own, failures):
            used = abs(found[1]).max(axis=0) > 1e-6 * abs(found[1]).max()
            self._quantity = next(
                quantity
                for quantity, groups in _DEPENDS.items()
                if all(used[group].any() for group in groups)
            )

    def _model(
        self, reading: PluginReading, failures: list[str]
    ) -> Callable[[Track, Body], tuple[Array, Array]]:
        mount, delay = self._mount(reading.frame), self.readings.delay.index
        twist, states = twist_model(self._block, 0.0, mount, 0.0, delay), self._states

        def observe(track: Track, body: Body) -> tuple[Array, Array]:
            x, aux, trail, arm = track.x, track.aux, track.trail, mount.translation - body.origin
            place, of_place = observations.position(x, aux, trail, arm, 0.0, delay, -1, -1)
            rotation = observations.attitude(x, aux, trail, x.item(delay)) @ mount.rotation
            motion, of_motion = twist(track, body)
            robot = Robot(place, rotation, motion[:3], motion[3:])
            own = {key: x.item(state.index) for key, state in states.items()}
            if not (found := _differentiate(reading, robot, own, failures)):
                return np.nan_to_num(reading.values), np.zeros((len(reading.values), x.size))
            predicted, J = found
            H = J[:, :3] @ of_place + J[:, 6:12] @ of_motion
            H[:, at.ATTITUDE] += J[:, 3:6]
            H[:, [state.index for state in states.values()]] += J[:, 12:]
            return predicted, H

        return observe


def _differentiate(
    reading: PluginReading, robot: Robot, own: dict[str, float], failures: list[str]
) -> tuple[Array, Array] | None:
    """Return the prediction, and its Jacobian in the errors of the robot and the own states."""
    plugin, (position, rotation, velocity, rate) = reading.plugin, robot
    values = np.nan_to_num(reading.values)

    def misfit(robot: Robot, changed: dict[str, float]) -> Array:
        vars(plugin).update(own, **changed)
        predicted = np.array(plugin.predict(robot, reading.message), dtype=float).ravel()
        if predicted.size != values.size:
            raise InputError(f"it returns {predicted.size} values, and read {values.size}")
        if not (abs(predicted) < 1e12).all():
            raise InputError(f"it returns {predicted.tolist()} at {robot.position.tolist()}")
        return predicted - values

    steps = _STEP * np.eye(3)
    robots = [
        *(robot._replace(position=position + step) for step in steps),
        *(robot._replace(rotation=turn @ rotation) for turn in _TURNS),
        *(robot._replace(velocity=velocity + step) for step in steps),
        *(robot._replace(rate=rate + step) for step in steps),
    ]
    try:
        with np.errstate(all="ignore"):
            rows = [misfit(each, {}) for each in (robot, *robots)]
            rows += [misfit(robot, {key: value + _STEP}) for key, value in own.items()]
            apart = np.array(rows)
            apart[1:] -= apart[0]
            angles = list(plugin.angles)
            apart[:, angles] = (apart[:, angles] + math.pi) % math.tau - math.pi
    except (Exception, SystemExit) as error:
        failures[1:] = [_plugin.describe(error, plugin, "predict")]
        return None
    return values + apart[0], apart[1:].T / _STEP
