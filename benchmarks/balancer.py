"""From guesses that are 30 % off to a balancing robot, with MuJoCo as the plant.

python benchmarks/balancer.py
"""

import importlib.util
import itertools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from kalman_ros.nodes import share_path
from kalman_ros.offline.bags.writer import write_bag

if not importlib.util.find_spec("mujoco"):
    print("skipped: it needs `pip install mujoco`")
    sys.exit(0)

from _mujoco_balancer import DELAY, STEP, TRUTH, Robot

OFF = 0.3
SPEED, SHOVE = 0.5, (5.0, 0.1)  # m/s; N and s
FELLINGS = ((40.0, 0.1), (-12.0, 1.0), (6.0, 3.0))  # N and s
MOST_MISS, LATEST_CUT = 0.05, 0.1  # the targets: a share of the speed, and seconds


def write_config(path: Path, signs: tuple[int, int]) -> Path:
    """Write balancer.yaml with the mass and the height too high (1), too low (-1) or right (0)."""
    sections = yaml.safe_load(share_path("config", "balancer.yaml").read_text())
    errors = zip(TRUTH.items(), itertools.cycle(signs))
    values = {name: value * (1.0 + OFF * sign) for (name, value), sign in errors}
    for node in ("ekf_node", "lqg_node"):
        sections[node]["ros__parameters"]["model_parameters"] |= values
    path.write_text(yaml.safe_dump(sections))
    return path


def stand_up(robot: Robot) -> Robot:
    """Raise it in a second, hold it until its motors start, and let it settle."""
    for tilt in np.linspace(robot.tilt, 0.0, 50):
        robot.run(0.02, held=tilt)
    for _ in range(30):
        if not robot.controller.status.mode.drives:
            robot.run(0.1, held=0.0)
    robot.run(0.2, held=0.0)
    robot.run(5.0)
    return robot


def record(config: Path, bag: Path) -> None:
    """Drive about for 30 s."""
    robot = stand_up(Robot(config, seed=1))
    robot.log.clear()
    for wanted in np.random.default_rng(1).uniform(-1.0, 1.0, (30, 2)) * (0.4, 1.0):
        robot.run(1.0, tuple(wanted))
    with write_bag(bag) as writer:
        for message in robot.log:
            writer.write(*message)


def cost(robot: Robot, rows: np.ndarray) -> float:
    """Return what the controller minimises, with the true states."""
    settings = robot.controller.settings
    (Q, R, _), errors = settings.weights(), rows[:, :4] - (SPEED, 0.0, 0.0, 0.0)
    errors = np.hstack([errors, STEP * errors[:, settings.integrated()].cumsum(axis=0)])
    torques = rows[:, 4:] - TRUTH["friction"] * SPEED / settings.dynamics.wheel_radius
    return STEP * float(np.sum(errors @ Q * errors) + np.sum(torques @ R * torques)) / 2.0


def judge(name: str, config: Path) -> bool:
    """Drive, take a shove, and then fall and be stood up three times. Print a row."""
    robot, wanted = stand_up(Robot(config)), (SPEED, 0.0)
    start = robot.run(8.0, wanted)
    shoved = np.vstack([robot.run(SHOVE[1], wanted, SHOVE[0]), robot.run(8.0, wanted)])
    second, rows = round(1.0 / STEP), np.vstack([start, shoved])
    miss = max(np.abs(part[-second:, 0] / SPEED - 1.0).max() for part in (start, shoved))
    limit, cuts, stood = robot.controller.settings.state_bounds()[2][0], [], 0
    for force, seconds in FELLINGS:
        fall = np.vstack([robot.run(seconds, push=force), robot.run(3.0)])
        fallen = np.flatnonzero(np.abs(fall[:, 1]) > limit)[0]
        cuts.append(STEP * (np.flatnonzero(fall[:, 4:].any(axis=1))[-1] + 1 - fallen))
        stood += stand_up(robot).controller.status.mode.drives and abs(robot.tilt) < 0.1
    tilt = np.abs(rows[:, 1]).max()
    figures = f"{miss:.1%} | {tilt:.2f} rad | {cost(robot, rows):.2f} | {max(cuts):+.3f} s"
    print(f"| {name} | {figures} | {stood} of {len(FELLINGS)} |", flush=True)
    return bool(
        miss <= MOST_MISS and tilt < limit and max(cuts) <= LATEST_CUT and stood == len(FELLINGS)
    )


def main() -> int:
    """Print what `identify` finds, and the table."""
    program = [sys.executable, "-m", "kalman_ros"]
    with tempfile.TemporaryDirectory() as folder:
        guess, found, bag = (Path(folder, name) for name in ("guess.yaml", "found.yaml", "bag"))
        record(write_config(guess, (1, -1)), bag)
        subprocess.run(
            [*program, "identify", bag, "--config", guess, "--output", found], check=True
        )
        subprocess.run([*program, "check", found], check=True, stdout=subprocess.DEVNULL)
        print("True:", ", ".join(f"{name} {value:g}" for name, value in TRUTH.items()), f"{DELAY=}")
        print("| Values | Speed error | Largest tilt | Cost | Latest cut | Stood up again |")
        print("|---" * 6 + "|")
        for signs in itertools.product((1, -1), repeat=2):
            name = "Mass {:+.0%}, height {:+.0%}".format(*np.multiply(OFF, signs))
            judge(name, write_config(guess, signs))
        judge("True", write_config(guess, (0, 0)))
        return 0 if judge("Identified", found) else 1


if __name__ == "__main__":
    sys.exit(main())
