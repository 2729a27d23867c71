"""A robot that steers by driving its two sides at different speeds."""

import math

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.models._model import Model


class DifferentialDrive(Model):
    """A base that takes a velocity command, located at the middle of its axle.

    dx/dt = speed cos(yaw), dy/dt = speed sin(yaw), dyaw/dt = yaw_rate,
    dspeed/dt = (linear_gain linear_velocity - speed) / lag,
    dyaw_rate/dt = (angular_gain angular_velocity - yaw_rate) / lag.

    Args:
        lag: The time constant of the motors, in seconds.
        linear_gain: The speed that it reaches over the one commanded.
        angular_gain: The same for the yaw rate.
    """

    states = ("x", "y", "yaw", "speed", "yaw_rate")
    inputs = ("linear_velocity", "angular_velocity")
    angles = ("yaw",)
    # In one second a small robot slips by about 1 cm and 0.01 rad, and its motors miss their
    # command by about 0.1 m/s and 0.3 rad/s.
    process_noise = (1e-4, 1e-4, 1e-4, 0.01, 0.1)
    # In one second its command changes by about 0.5 m/s and 1.5 rad/s.
    input_drift = (0.25, 2.25)

    def __init__(
        self, lag: float = 0.2, linear_gain: float = 1.0, angular_gain: float = 1.0
    ) -> None:
        if not lag >= 0.005:
            raise InputError(f"lag must be 0.005 s or more, not {lag}")
        if not (linear_gain and angular_gain):
            raise InputError("linear_gain and angular_gain must not be 0")
        self.lag, self.linear_gain, self.angular_gain = lag, linear_gain, angular_gain
        self.max_step = min(lag / 2.0, 0.1)

    def derivative(self, x: Array, u: Array) -> Array:
        """Return dx/dt."""
        _, _, yaw, speed, yaw_rate = x
        linear, angular = self.linear_gain * u[0], self.angular_gain * u[1]
        motors = (linear - speed) / self.lag, (angular - yaw_rate) / self.lag
        return np.array([speed * math.cos(yaw), speed * math.sin(yaw), yaw_rate, *motors])

    def state_jacobian(self, x: Array, u: Array) -> Array:
        """Return df/dx."""
        _, _, yaw, speed, _ = x
        cos, sin, fade = math.cos(yaw), math.sin(yaw), -1.0 / self.lag
        return np.array(
            [
                [0.0, 0.0, -speed * sin, cos, 0.0],
                [0.0, 0.0, speed * cos, sin, 0.0],
                [0.0, 0.0, 0.0, 0.0, 1.0],
                [0.0, 0.0, 0.0, fade, 0.0],
                [0.0, 0.0, 0.0, 0.0, fade],
            ]
        )

    def input_jacobian(self, x: Array, u: Array) -> Array:
        """Return df/du."""
        return np.eye(5, 2, -3) * [self.linear_gain, self.angular_gain] / self.lag
