"""A two-wheeled robot in MuJoCo, under the filter and the controller of a config."""

from collections import deque
from pathlib import Path

import mujoco
import numpy as np

from kalman_ros.config import load_settings
from kalman_ros.controller import ON_TIME, Controller
from kalman_ros.fusion import build_pipeline
from kalman_ros.simulation import messages

TRUTH = {"body_mass": 1.5, "height": 0.1, "inertia": 0.01, "friction": 0.002, "imu_height": 0.05}
TRUTH["yaw_inertia"] = 0.004 + 2 * (0.1 * 0.1**2 + 0.1 * 0.05**2 / 4) + 0.1 * 0.2**2 / 4
PERIOD, STEP, DELAY = 0.01, 0.001, 0.006  # s
_IMU_BIAS, _IMU_NOISE = np.repeat([[0.005, 0.05], [0.005, 0.2]], 3, axis=1)  # rad/s and m/s^2
_HAND = (10.0, 0.5)  # N m/rad and N m s/rad, with which a hand turns the body
_GRIP = 50.0  # N s/m, with which it keeps the robot in its place
_WHEEL = """<body pos="0 {y} 0"><joint name="{side}" axis="0 1 0" damping="0.002"/>
  <inertial pos="0 0 0" mass="0.1" diaginertia="6.25e-5 1.25e-4 6.25e-5"/>
  <geom type="ellipsoid" size="0.05 0.01 0.05" friction="1.5"/></body>"""
_ROBOT = f"""<mujoco><option timestep="{STEP}" integrator="implicit" cone="elliptic" impratio="10"/>
<worldbody><geom type="plane" size="0 0 1"/>
<body name="body" pos="0 0 0.05"><freejoint/><site name="imu" pos="0 0 0.05"/>
  <inertial pos="0 0 0.1" mass="1.5" diaginertia="0.012 0.01 0.004"/>
  <geom type="sphere" pos="0 0 0.2" size="0.06"/>
  {_WHEEL.format(side="left", y=0.1)}{_WHEEL.format(side="right", y=-0.1)}</body></worldbody>
<actuator><motor joint="left"/><motor joint="right"/></actuator>
<sensor><gyro site="imu"/><accelerometer site="imu"/></sensor></mujoco>"""


class Robot:
    """It starts upright. ``log`` has its messages, and ``rows`` what really happened."""

    def __init__(self, config: Path, seed: int = 0) -> None:
        self._model = mujoco.MjModel.from_xml_string(_ROBOT)
        self._data, self._random = mujoco.MjData(self._model), np.random.default_rng(seed)
        mujoco.mj_step(self._model, self._data, 100)  # it settles on its tyres
        self._pipeline = build_pipeline(load_settings("ekf_node", config))
        self.controller = Controller(load_settings("lqg_node", config))
        self._u = np.zeros(2)
        self._on_their_way = deque([self._u] * round(DELAY / STEP))
        self.log: list[tuple] = []
        self.rows: list[list[float]] = []
        """For each STEP: the model's four states, and both torques."""

    @property
    def tilt(self) -> float:
        """Radians forward."""
        return -float(np.arcsin(self._data.body("body").xmat[6]))

    def run(
        self,
        seconds: float,
        wanted: tuple = (0.0, 0.0),
        push: float = 0.0,
        held: float | None = None,
    ) -> np.ndarray:
        """Ask for a speed and a yaw rate, push in N, or hold it at a tilt. Return the new rows."""
        data, first = self._data, len(self.rows)
        body = data.body("body")
        for _ in range(round(seconds / PERIOD)):
            self._tick(100.0 + STEP * len(self.rows), wanted)
            for _ in range(round(PERIOD / STEP)):
                left = body.xmat[1::3]
                forward = np.array([left[1], -left[0], 0.0])
                self._on_their_way.append(self._u)
                data.ctrl[:] = self._on_their_way.popleft()
                speed, (tilt_rate, yaw_rate) = data.qvel[:3] @ forward, data.qvel[4:6]
                self.rows.append([speed, self.tilt, tilt_rate, yaw_rate, *data.ctrl])
                force, torque = push, 0.0
                if held is not None:
                    force, torque = -_GRIP * speed, np.dot(_HAND, (held - self.tilt, -tilt_rate))
                body.xfrc_applied = np.append(force * forward, torque * left)
                mujoco.mj_step(self._model, data)
        return np.array(self.rows[first:])

    def _tick(self, now: float, wanted: tuple) -> None:
        random, controller = self._random, self.controller
        noisy = random.normal(self._data.sensordata + _IMU_BIAS, _IMU_NOISE)
        imu = messages.Message(header=messages.header(now, "base_link"))
        imu.angular_velocity, imu.linear_acceleration = map(messages.vector, np.split(noisy, 2))
        imu.angular_velocity_covariance = imu.linear_acceleration_covariance = np.zeros(9)
        wheels = messages.joint_state(now, ["left_wheel", "right_wheel"], [])
        wheels.velocity = random.normal(self._data.qvel[6:], 0.1).tolist()
        self._send(now, "imu", imu)
        self._send(now, "encoders", wheels)
        controller.receive_reference(messages.joint_state(0.0, ["speed", "yaw_rate"], wanted), now)
        if (estimate := self._pipeline.output(now)) is not None:
            message = messages.joint_state(now, estimate.names, estimate.state)
            controller.receive_estimate(message, now)
        if (command := controller.wake(now, ON_TIME)) is not None:
            self._u = command.input
            names = ["left_torque", "right_torque"]
            self._send(now, "input", messages.joint_state(now, names, self._u))

    def _send(self, now: float, name: str, message: object) -> None:
        _, topic, type_name = next(s for s in self._pipeline.subscriptions if s.name == name)
        self.log.append((now, topic, type_name, message))
        self._pipeline.receive(name, message, now)
