"""From guesses that are 30 % off to a balancing robot, with MuJoCo as the plant.

python benchmarks/balancer.py
"""

import importlib.util
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np
import yaml

from kalman_ros.config import load_settings
from kalman_ros.controller import ON_TIME, Controller
from kalman_ros.fusion import build_pipeline
from kalman_ros.nodes import share_path
from kalman_ros.offline.bags.writer import write_bag
from kalman_ros.simulation import messages

TRUTH = {"body_mass": 1.5, "height": 0.1, "inertia": 0.01, "friction": 0.002, "imu_height": 0.05}
TRUTH["yaw_inertia"] = 0.004 + 2 * (0.1 * 0.1**2 + 0.1 * 0.05**2 / 4) + 0.1 * 0.2**2 / 4
FACTORS = (1.3, 0.7, 1.3, 0.7, 1.3, 1.3)  # of the guesses
PERIOD, STEP, DELAY = 0.01, 0.001, 0.006  # s
FALLEN = 0.5  # rad
WHEEL = """<body pos="0 {y} 0"><joint name="{side}" axis="0 1 0" damping="0.002"/>
  <inertial pos="0 0 0" mass="0.1" diaginertia="6.25e-5 1.25e-4 6.25e-5"/>
  <geom type="ellipsoid" size="0.05 0.01 0.05" friction="1.5"/></body>"""
ROBOT = f"""<mujoco><option timestep="{STEP}" integrator="implicit" cone="elliptic" impratio="10"/>
<worldbody><geom type="plane" size="0 0 1"/>
<body name="body" pos="0 0 0.05"><freejoint/><site name="imu" pos="0 0 0.05"/>
  <inertial pos="0 0 0.1" mass="1.5" diaginertia="0.012 0.01 0.004"/>
  {WHEEL.format(side="left", y=0.1)}{WHEEL.format(side="right", y=-0.1)}</body></worldbody>
<actuator><motor joint="left"/><motor joint="right"/></actuator>
<sensor><gyro site="imu"/><accelerometer site="imu"/></sensor></mujoco>"""


def drive(
    config: Path, seconds: float, wanted: Callable[[float], tuple], shove_at: float = np.inf
) -> tuple[list, np.ndarray]:
    """Return the messages, and rows of time, speed, tilt, yaw rate and both torques."""
    import mujoco

    model = mujoco.MjModel.from_xml_string(ROBOT)
    data, random = mujoco.MjData(model), np.random.default_rng(0)
    mujoco.mj_step(model, data, 100)  # it settles on its tyres
    pipeline = build_pipeline(load_settings("ekf_node", config))
    controller = Controller(load_settings("lqg_node", config))
    log, rows, u = [], [], np.zeros(2)
    on_their_way = deque([u] * round(DELAY / STEP))

    def send(now: float, name: str, message: object) -> None:
        _, topic, type_name = next(s for s in pipeline.subscriptions if s.name == name)
        log.append((now, topic, type_name, message))
        pipeline.receive(name, message, now)

    for time in np.arange(0.0, seconds, PERIOD).tolist():
        now, noisy = 100.0 + time, random.normal(data.sensordata, [0.005] * 3 + [0.2] * 3)
        imu = messages.Message(header=messages.header(now, "base_link"))
        imu.angular_velocity, imu.linear_acceleration = map(messages.vector, np.split(noisy, 2))
        imu.angular_velocity_covariance = imu.linear_acceleration_covariance = np.zeros(9)
        wheels = messages.joint_state(now, ["left_wheel", "right_wheel"], [])
        wheels.velocity = random.normal(data.qvel[6:], 0.1).tolist()
        send(now, "imu", imu)
        send(now, "encoders", wheels)
        reference = messages.joint_state(now, ["speed", "yaw_rate"], wanted(time))
        controller.receive_reference(reference, now)
        estimate = pipeline.output(now)
        controller.receive_estimate(messages.joint_state(now, estimate.names, estimate.state), now)
        if (command := controller.wake(now, ON_TIME)) is not None:
            u = command.input
            send(now, "input", messages.joint_state(now, ["left_torque", "right_torque"], u))
        axes = data.body("body").xmat.reshape(3, 3)
        forward = np.array([axes[1, 1], -axes[0, 1], 0.0])
        rows.append([time, data.qvel[:3] @ forward, -np.arcsin(axes[2, 0]), data.qvel[5], *u])
        data.body("body").xfrc_applied[:3] = 5.0 * forward * (0.0 <= time - shove_at < 0.1)
        for _ in range(round(PERIOD / STEP)):
            on_their_way.append(u)
            data.ctrl[:] = on_their_way.popleft()
            mujoco.mj_step(model, data)
    return log, np.array(rows)


def judge(name: str, config: Path) -> bool:
    """Stand, drive at 0.5 m/s, and take a shove of 0.5 N s. Print a row."""
    _, rows = drive(config, 16.0, lambda time: (0.5 * (time > 2.0), 0.0), shove_at=10.0)
    time, speed, tilt, _, *torques = rows.T
    miss = np.abs(speed[((time > 8.0) & (time < 10.0)) | (time > 15.0)] / 0.5 - 1.0).max()
    cost = (
        4.0 * (speed - 0.5 * (time > 2.0)) ** 2 + 10.0 * tilt**2 + 100.0 * np.square(torques).sum(0)
    )
    print(f"| {name} | {miss:.1%} | {np.abs(tilt).max():.2f} rad | {PERIOD * cost.sum():.2f} |")
    return bool(miss <= 0.05 and np.abs(tilt).max() < FALLEN)


def main() -> int:
    """Print the table."""
    if importlib.util.find_spec("mujoco") is None:
        print("skipped: it needs `pip install mujoco`")
        return 0
    sections = yaml.safe_load(share_path("config", "balancer.yaml").read_text())
    for node in ("ekf_node", "lqg_node"):
        guesses = {name: v * f for (name, v), f in zip(TRUTH.items(), FACTORS, strict=True)}
        sections[node]["ros__parameters"]["model_parameters"] |= guesses
    levels = np.random.default_rng(1).uniform(-1.0, 1.0, (40, 2)) * (0.4, 1.0)
    with tempfile.TemporaryDirectory() as folder:
        guessed, found, bag = (Path(folder, name) for name in ("guess.yaml", "found.yaml", "bag"))
        guessed.write_text(yaml.safe_dump(sections))
        log, rows = drive(guessed, 30.0, lambda time: tuple(levels[int(time)]))
        if np.abs(rows[:, 2]).max() > FALLEN:
            print("It fell with the guessed values.")
            return 1
        with write_bag(bag) as writer:
            for message in log:
                writer.write(*message)
        command = ["identify", bag, "--config", guessed, "--output", found]
        subprocess.run([sys.executable, "-m", "kalman_ros", *command], check=True)
        print("True:", ", ".join(f"{name} {value:g}" for name, value in TRUTH.items()), f"{DELAY=}")
        print("| Values | Speed error | Largest tilt | Cost |\n" + "|---" * 4 + "|")
        judge("Guessed", guessed)
        return 0 if judge("Identified", found) else 1


if __name__ == "__main__":
    sys.exit(main())
