"""A magnetometer's field: the Earth's, plus that of the robot's own iron."""

import math
from typing import Any

import numpy as np

from kalman_ros.common import Array, wrap
from kalman_ros.estimation import Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.channels._attitude import BEND, NEVER, NORTH
from kalman_ros.inertial.channels._readings import Repeats
from kalman_ros.inertial.ekf import Body, Observation, Quantity, State, Track, diagonal
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.so3 import skew
from kalman_ros.inertial.learning import NoiseLevel
from kalman_ros.inertial.situation import Component, Situation
from kalman_ros.sensors import NAN

# In microtesla.
_USUAL = 50.0
_NOISE = (1.0, 0.1)  # the first guess, and the least
_IRON = (8.0, 0.01, 50.0)  # the deviation, the walk in a second, and a jump
_EARTH = ((25.0, 15.0), (0.0, 50.0))  # horizontal and vertical, each with its deviation
_WANDER = 0.03  # of those in a second, from place to place
_SOFT_IRON = 1.5  # by which the strength may change with the heading
_LEAST_HORIZONTAL = 2.5  # nearer a magnetic pole a compass says nothing
_IRON_KEYS = ("hard_iron_x", "hard_iron_y", "hard_iron_z")


class Fields(Component):
    """It reads R' e + b. Turns tell the two apart, and then a change of strength is a misfit."""

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now)
        self._settings, register = settings, now.register
        self._errors, self._iron, self._earth = (register.reserve(count) for count in (2, 3, 2))
        self._states = {
            key: State(index, _IRON[0], 0.0, *_IRON[1:], key=f"sensors.{name}.{key}", always=True)
            for index, key in enumerate(_IRON_KEYS, self._iron.start)
        }
        self._channel = register.declare(
            *(name, Quantity.HEADING),
            State(self._errors.start, prior.COMPASS_BIAS, jump=2.0, always=True),
            *self._states.values(),
            *(
                State(index, deviation, value, _WANDER, deviation, always=True)
                for index, (value, deviation) in enumerate(_EARTH, self._earth.start)
            ),
            slow=slice(self._errors.start + 1, self._errors.stop),
            patience=NEVER,
            kind="compass",
            indirect=True,
        )
        self._noise, self._repeats, self._unit = NoiseLevel(*_NOISE), Repeats(), 0.0

    def calibration(self) -> dict[str, tuple[Any, Any]]:
        """Return the hard iron's offset in base_link, in microtesla."""
        leader = self._now.leader
        return {
            key: (leader.track.x.item(state.index), leader.deviation_of(state))
            for key, state in self._states.items()
        }

    def propose(self, stamp: float, direction: Array, strength: float) -> Outcome | None:
        """Propose the field in base_link."""
        now, errors, iron, earth = self._now, self._errors, self._iron, self._earth
        leader, channel = now.leader, self._channel
        if not 0.01 < self._unit * strength / _USUAL < 100.0:  # Drivers send gauss and microtesla.
            self._unit = 10.0 ** round(math.log10(_USUAL) - math.log10(max(strength, 1e-30)))
        field = direction * (strength * self._unit)
        north = 0.5 * math.pi + self._settings.yaw_offset + now.gnss.convergence
        horizontal = math.hypot(*(leader.track.rotation @ (field - leader.track.x[iron]))[:2])
        if horizontal < _LEAST_HORIZONTAL:
            return None

        def as_vector(track: Track, _: Body) -> tuple[Array, Array]:
            angle, (flat, up), back = (
                north - track.x[errors].sum(),
                track.x[earth],
                track.rotation.T,
            )
            along = np.array((math.cos(angle), math.sin(angle), 0.0))
            own, H = flat * along + (0.0, 0.0, up), np.zeros((3, track.x.size))
            H[:, at.ATTITUDE], H[:, iron] = back @ skew(own), np.eye(3)
            H[:, errors] = H[:, at.YAW, None]
            H[:, earth.start], H[:, earth.start + 1] = back @ along, back[:, 2]
            return back @ own + track.x[iron], H

        def as_angle(track: Track, _: Body) -> tuple[Array, Array]:
            x, y, z = track.rotation @ (field - track.x[iron])
            square, H = max(x * x + y * y, _LEAST_HORIZONTAL**2), np.zeros((1, track.x.size))
            H[0, at.ATTITUDE], H[0, errors] = (-x * z / square, -y * z / square, 1.0), 1.0
            H[0, iron] = np.array((y, -x, 0.0)) @ track.rotation / square
            return np.array((-wrap(north - math.atan2(y, x) - track.x[errors].sum()),)), H

        level, given = self._noise.variance(NAN), self._settings.orientation_noise or 0.0
        level = max(level, (0.5 * given * horizontal) ** 2)
        # The product of two errors, which the Jacobian leaves out.
        product = (0.5 * horizontal * leader.track.variance(at.YAW)) ** 2
        seen = Observation(
            *(stamp, channel, as_vector, field.tolist(), np.eye(3) * (level + product)),
            gate=self._settings.gate,
            persistence=self._noise.persistence,
            weight=self._repeats.weight(field.tolist()),
            slack=_SOFT_IRON**2,
            slow=(BEND**2,),
            claimed=BEND**2,
            guessed=True,
            earth=True,
            world=NORTH,
        )
        turns = channel not in leader.placed or not (
            leader.loose.get(channel) or leader.heading_known
        )
        if turns:
            R = diagonal(level / horizontal**2)
            seen = seen._replace(observe=as_angle, values=(0.0,), R=R, slack=0.0)
        fit = now.propose(seen)
        assert fit is not None
        if seen.weight == 1.0 and product < level and not turns:
            self._noise.learn(stamp, fit)
        return fit.outcome
