"""What the inertial filter itself learns from a stretch of the bag, and what it cannot."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from kalman_ros.offline._recording import Recording
from kalman_ros.offline._summary import describe_value, unit_of
from kalman_ros.offline._tune._motion import Survey
from kalman_ros.offline._tune._result import Tuning, rounded
from kalman_ros.offline._tune._trials import Setup

NOISES = (
    "gyro_noise_density",
    "accel_noise_density",
    "position_noise",
    "velocity_noise",
    "rate_noise",
    "orientation_noise",
)
# The standard deviation above which a learnt constant is a guess, and what would reveal it.
_CONSTANTS = {
    "delay": (0.03, "that takes hard braking or turning, with an IMU and GPS"),
    "scale": (0.005, "that takes a longer drive with GPS"),
    "mounting": (0.02, "that takes a wheeled robot that speeds up, brakes and turns, with GPS"),
}
_DECIMALS = 4  # of a constant: 0.1 ms, 0.01 %, 0.1 mrad
_ENOUGH_TURNING = math.pi  # rad in all
_TURNING = 0.05  # rad/s: slower is lane keeping, or noise


def measure(
    setup: Setup, source: Recording, motion: Survey, held: Collection[str], tuning: Tuning
) -> None:
    """Run with nothing set that the filter can learn, and put what it learns into ``tuning``."""
    tunable = (*NOISES, *_CONSTANTS)
    unset = {n: None for n in setup.values if n.rpartition(".")[2] in tunable and n not in held}
    player = setup.player(source, unset)
    history: dict[str, list[Any]] = defaultdict(list)

    def sample(now: float, _: object) -> None:
        # Vibration comes with motion, and it is in motion that the noise matters.
        if not motion.speeds.any() or np.interp(now, motion.times, motion.speeds) > 0.0:
            for name, (value, _) in player.pipeline.calibration().items():
                history[name].append(value)

    player.reviewers.append(sample)
    for _ in player.estimates():
        pass
    for name, (value, deviation) in player.pipeline.calibration().items():
        kind = name.rpartition(".")[2]
        if name in held:
            continue
        if kind in NOISES and history[name]:
            typical = float(np.median(np.sqrt(np.mean(_rows(history[name]) ** 2, axis=1))))
            if typical > 0.0:
                tuning.found[name] = rounded(typical)
                tuning.remarks[name] = f"{unit_of(name)}, measured"
        elif kind in _CONSTANTS:
            _record_constant(tuning, name, value, deviation)


def _rows(values: list[Any]) -> np.ndarray:
    return np.array(values, dtype=float).reshape(len(values), -1)


def _record_constant(tuning: Tuning, name: str, value: Any, deviation: Any) -> None:
    limit, cure = _CONSTANTS[name.rpartition(".")[2]]
    deviations = np.atleast_1d(np.asarray(deviation, dtype=float))
    deviations = deviations[deviations > 0.0]
    if not deviations.size or deviations.max() > limit:
        tuning.unrevealed.append(f"{name}: {cure}")
        return
    tuning.found[name] = (np.round(value, _DECIMALS) + 0.0).tolist()
    unit = unit_of(name)
    spread = describe_value(deviations.max(), 1)
    tuning.remarks[name] = f"{unit}, " * bool(unit) + f"measured to about {spread}"


def blind_spots(motion: Survey, has_fix: bool) -> list[str]:
    """Return what a recording with this motion cannot show, whatever the sensors."""
    if not motion.speeds.any():
        return ["delays, wheel scale, mounting or vibration: the robot is not seen to move"]
    spots = [] if has_fix else ["drift over long distances: there is no GPS"]
    rates = np.abs(motion.yaw_rates)
    if rates[rates > _TURNING].sum() < _ENOUGH_TURNING:
        return [*spots, "lever arms: a straight drive does not show them; give them in /tf_static"]
    return [*spots, "lever arms, which are never fitted: give them in /tf_static"]
