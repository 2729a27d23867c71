"""The base class of every model with named states."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from kalman_ros.common import Array
from kalman_ros.systems import Slopes


class Model(ABC):
    """Dynamics dx/dt = f(x, u), with named states x and inputs u.

    A subclass sets `states` and writes `derivative`. The rest is optional.
    Arguments of its constructor come from the parameter ``model_parameters``.

    States named ``x`` and ``y``, and any of ``z``, ``roll``, ``pitch`` and
    ``yaw``, are the pose of ``base_link``. A filter then publishes odometry,
    and knows what a GPS, an IMU or wheel odometry should read.
    """

    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()
    """The states that wrap at plus and minus pi."""
    process_noise: tuple[float, ...] | None = None
    """The default W: for each state, the variance that it gains per second."""
    input_drift: tuple[float, ...] | None = None
    """The same for each input while no command arrives. If set, a filter estimates them."""
    input_time_constant: float | None = None
    """Seconds in which an estimated input fades to 0. Unset, it keeps its value."""
    known_parameters: tuple[str, ...] = ("gravity", "g")
    """The arguments that ``identify`` takes as known, unless they are given bounds."""
    max_step: float = 0.02
    """The longest step of integration, in seconds. Keep it below the fastest time constant."""

    @abstractmethod
    def derivative(self, x: Array, u: Array) -> Array:
        """Return dx/dt."""

    def state_jacobian(self, x: Array, u: Array) -> Array:
        """Return df/dx. The default is numerical."""
        return self._slopes[0](lambda near: self.derivative(near, u), x)

    def input_jacobian(self, x: Array, u: Array) -> Array:
        """Return df/du. The default is numerical."""
        return self._slopes[1](lambda near: self.derivative(x, near), u)

    @cached_property
    def _slopes(self) -> tuple[Slopes, Slopes]:
        return Slopes(), Slopes()

    def step(self, x: Array, u: Array, duration: float) -> Array:
        """Return the state after holding ``u`` for ``duration``, by Runge-Kutta steps."""
        count = max(1, math.ceil(abs(duration) / self.max_step - 1e-9))
        h, f = duration / count, self.derivative
        for _ in range(count):  # with copies, as f may reuse its output array
            k1 = np.array(f(x, u))
            k2 = np.array(f(x + h / 2 * k1, u))
            k3 = np.array(f(x + h / 2 * k2, u))
            k4 = np.array(f(x + h * k3, u))
            x = x + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return x

    def wrap(self, x: Array) -> Array:
        """Return a state, or a difference of states, with its `angles` within pi of 0."""
        wrapped = np.array(x, dtype=float)
        for name in self.angles:
            index = self.states.index(name)
            wrapped[index] = (wrapped[index] + math.pi) % math.tau - math.pi
        return wrapped
