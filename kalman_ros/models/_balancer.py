"""A robot that balances on two wheels."""

import math

import numpy as np

from kalman_ros.common import Array, InputError
from kalman_ros.models._model import Model


class Balancer(Model):
    """A body on two driven wheels, which are discs and do not slip.

    ``tilt`` is 0 with the centre of mass over the axle, and positive forward. With T the
    motors' torques less their friction, and M, l, I, m and r as below::

        (M + 3 m) speed' + M l cos(tilt) tilt'' = M l sin(tilt) tilt'^2 + (T_left + T_right) / r
        M l cos(tilt) speed' + (I + M l^2) tilt'' = M g l sin(tilt) - (T_left + T_right)
        yaw_inertia yaw_rate' = (T_right - T_left) track / (2 r)

    Turning does not act on the tilt, which holds while the robot is nearly upright.

    Args:
        body_mass: M, in kg.
        height: l, from the axle to the body's centre of mass, in metres.
        inertia: I, the body's in pitch about that centre, in kg m^2.
        yaw_inertia: The whole robot's about the vertical, with the wheels' spin, in kg m^2.
        friction: Of each motor, in N m for each rad/s. It includes a DC motor's back EMF.
        imu_height: From the axle to the IMU, along the body, in metres.
        wheel_mass: m, of each wheel, in kg.
        wheel_radius: r, in metres.
        track: Between the wheels, in metres.
        gravity: g, in m/s^2.
    """

    states = ("speed", "tilt", "tilt_rate", "yaw_rate")
    inputs = ("left_torque", "right_torque")
    angles = ("tilt",)
    # Large for the speed and the rates, so that the sensors lead while the masses are guesses.
    # The tilt's allows for a gyro's bias of about 0.01 rad/s.
    process_noise = (0.1, 1e-4, 10.0, 1.0)
    known_parameters = ("wheel_mass", "wheel_radius", "track", "gravity")
    max_step = 0.01

    def __init__(
        self,
        body_mass: float = 1.5,
        height: float = 0.1,
        inertia: float = 0.01,
        yaw_inertia: float = 0.008,
        friction: float = 0.002,
        imu_height: float = 0.05,
        wheel_mass: float = 0.1,
        wheel_radius: float = 0.05,
        track: float = 0.2,
        gravity: float = 9.81,
    ) -> None:
        if not min(body_mass, height, inertia, yaw_inertia, wheel_radius, track) > 0.0:
            raise InputError(
                "body_mass, height, inertia, yaw_inertia, wheel_radius and track must be above 0"
            )
        if not min(friction, wheel_mass) >= 0.0:
            raise InputError("friction and wheel_mass must be 0 or more")
        self.body_mass, self.height, self.inertia = body_mass, height, inertia
        self.yaw_inertia, self.friction, self.imu_height = yaw_inertia, friction, imu_height
        self.wheel_mass, self.wheel_radius, self.track = wheel_mass, wheel_radius, track
        self.gravity = gravity

    def derivative(self, x: Array, u: Array) -> Array:
        """Return dx/dt."""
        _, tilt, tilt_rate, _ = x
        left, right = u - self.friction * self.encoders(x, u)
        moment, radius = self.body_mass * self.height, self.wheel_radius
        mass, inertia = self.body_mass + 3.0 * self.wheel_mass, self.inertia + moment * self.height
        coupling, lean = moment * math.cos(tilt), moment * math.sin(tilt)
        push = lean * tilt_rate**2 + (left + right) / radius
        tip = lean * self.gravity - (left + right)
        determinant = mass * inertia - coupling**2
        return np.array(
            [
                (inertia * push - coupling * tip) / determinant,
                tilt_rate,
                (mass * tip - coupling * push) / determinant,
                (right - left) * self.track / (2.0 * radius * self.yaw_inertia),
            ]
        )

    def encoders(self, x: Array, u: Array) -> Array:
        """Return how fast the left and the right wheel turn against the body, in rad/s forward."""
        speed, _, tilt_rate, yaw_rate = x
        turning = yaw_rate * self.track / 2.0
        return np.array([speed - turning, speed + turning]) / self.wheel_radius - tilt_rate

    def imu(self, x: Array, u: Array) -> Array:
        """Return the rates about y and z and the accelerations along x, forward, and z, up."""
        _, tilt, tilt_rate, yaw_rate = x
        acceleration, _, tipping, _ = self.derivative(x, u)
        cos, sin = math.cos(tilt), math.sin(tilt)
        forward = acceleration * cos + self.imu_height * tipping - self.gravity * sin
        upward = acceleration * sin - self.imu_height * tilt_rate**2 + self.gravity * cos
        return np.array([tilt_rate, yaw_rate * cos, forward, upward])
