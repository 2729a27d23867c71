"""Gross faults at random, on robots that have a third sensor which could tell.

Each is played twice: with the fault, and with that sensor silent for as long. A lie should cost
no more than the silence.
"""

import copy
from typing import NamedTuple

import numpy as np
from promises import play
from robots import Robot, Trip, reckoned

# What can fail: its sensor, its columns of that sensor's values, and the size of a gross error.
PARTS = {
    "gyro": ("imu", [0, 1, 2], 0.3),
    "yaw gyro": ("imu", [2], 0.3),
    "accelerometer": ("imu", [3, 4, 5], 2.0),
    "encoders": ("wheels", [0, 2], 0.3),
    "speed": ("wheels", [0], 0.3),
    "yaw rate": ("wheels", [2], 0.3),
    "fixes": ("gps", [0, 1], 8.0),
}
LIES = {
    "frozen": lambda x, size, random: np.tile(x[0], (len(x), 1)),
    "noisy": lambda x, size, random: random.normal(x, size),
    "spiky": lambda x, size, random: x + random.normal(0, 20 * size, x.shape) * rare(x, random),
    "biased": lambda x, size, random: x + size,
    "mirrored": lambda x, size, random: -x,
    "dead": lambda x, size, random: 0.0 * x,
    "halved": lambda x, size, random: 0.4 * x,
    "tripled": lambda x, size, random: 3.0 * x,
    "in degrees": lambda x, size, random: np.degrees(x),
    "saturated": lambda x, size, random: np.clip(x, *np.outer((-0.4, 0.4), abs(x).max(axis=0))),
}
OF_FIXES = ("frozen", "noisy", "spiky")
TO_BE_NAMED = ("frozen", "mirrored", "dead", "halved", "tripled", "in degrees")


def rare(values, random):
    return random.random((len(values), 1)) < 0.03


class Lie(NamedTuple):
    part: str
    kind: str
    start: float
    end: float

    @property
    def sensor(self):
        return PARTS[self.part][0]


class Verdict(NamedTuple):
    lies: list
    error: float
    limit: float
    broken: list


def draw(seed, count=1):
    """Return a trip, and lies that follow each other."""
    random = np.random.default_rng([seed, 2])
    robot = Robot(
        speed=random.choice((0.3, 0.6, 1.2)),
        seconds=40.0 + 35.0 * count,
        imu_rate=random.choice((25, 50, 100)),
        wheel_rate=random.choice((10, 30)),
        fix_rate=random.choice((1, 5)),
        fix_error=random.choice((0.015, 0.7)),
        seed=seed,
    )
    lies = []
    for start in 30.0 + 35.0 * np.arange(count) + random.uniform(0.0, 10.0, count):
        part = str(
            random.choice([p for p in PARTS if all(PARTS[p][0] != lie.sensor for lie in lies)])
        )
        kind = str(random.choice(OF_FIXES if part == "fixes" else list(LIES)))
        lasts = 25.0 if part == "fixes" or random.random() < 0.5 else np.inf
        lies.append(Lie(part, kind, start, start + lasts))
    return Trip(robot), lies


def told(trip, lies):
    """Return the trip with the lies in it."""
    trip = copy.deepcopy(trip)
    imu = trip.imus["imu"]
    samples = np.hstack((imu["rate"], imu["force"]))
    trip.fixes = trip.fixes.copy()
    series = {
        "imu": (imu["t"], samples),
        "wheels": (trip.wheel_t, trip.wheels),
        "gps": (trip.fix_t, trip.fixes),
    }
    for lie in lies:
        sensor, columns, size = PARTS[lie.part]
        times, values = series[sensor]
        where = np.ix_((times >= lie.start) & (times < lie.end), columns)
        values[where] = LIES[lie.kind](values[where], size, trip.random)
    imu["rate"], imu["force"] = samples[:, :3], samples[:, 3:]
    return trip


def silenced(trip, lies):
    """Return the trip without the messages that would have held the lies."""
    trip = copy.deepcopy(trip)
    for lie in lies:
        times = {"imu": trip.imus["imu"]["t"], "wheels": trip.wheel_t, "gps": trip.fix_t}[
            lie.sensor
        ]
        kept = (times < lie.start) | (times >= lie.end)
        if lie.sensor == "imu":
            trip.imus["imu"] |= {key: trip.imus["imu"][key][kept] for key in ("t", "rate", "force")}
        elif lie.sensor == "wheels":  # Their pose must not tell what happened meanwhile.
            trip.wheel_pose = reckoned(times, trip.wheels * kept[:, None])[kept]
            trip.wheel_t, trip.wheels = times[kept], trip.wheels[kept]
        else:
            for name in ("fix_t", "fixes", "antenna", "fix_variance"):
                setattr(trip, name, getattr(trip, name)[kept])
    return trip


def judge(trip, lies):
    lying, silent = play(told(trip, lies)), play(silenced(trip, lies))
    named, limit = {sensor for sensor, _ in lying.warnings}, 1.5 * silent.error + 0.1
    due = {lie.sensor for lie in lies if lie.kind in TO_BE_NAMED}
    checks = {
        "too far": lying.error > limit,
        "overconfident": lying.inside < min(0.7, silent.inside - 0.1),
        "not named": not due <= named,
        "blames another": bool(named) and not named & {lie.sensor for lie in lies},
    }
    return Verdict(lies, lying.error, limit, [name for name, failed in checks.items() if failed])
