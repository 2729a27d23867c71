"""Faults of a rover's motors, encoders, IMU and estimate, drawn from a seed.

Each is a function that spoils a command or a message in place, and has a dict for its memory.
"""

import cmath
import copy
import itertools
import math
from typing import NamedTuple

import numpy as np
from closed_loop import Loop, goal, waypoints

from kalman_ros.controller import Mode
from kalman_ros.simulation import messages

HALF_TRACK = 0.15  # m
PARKED = 3.0  # s before the first goal
MATTERS = 0.25  # m between the truth and the estimate, or the straight way to the goal
NOT_THERE = 0.5  # m from the goal. A healthy rover's odometry drifts by less on these drives.


def sides(left, right):
    """Return what becomes of a speed and a turn rate if each wheel is scaled."""
    mean, half = (right + left) / 2.0, (right - left) / 2.0
    return lambda v, w, _: (mean * v + half * HALF_TRACK * w, mean * w + half * v / HALF_TRACK)


def hang(v, w, memory):
    return memory.setdefault("twist", (v, w))


def gyro(change):
    def spoil(message, _):
        message.angular_velocity.z = change(message.angular_velocity.z)

    return spoil


def freeze(*fields):
    def spoil(message, memory):
        for field in fields:
            setattr(
                message, field, memory.setdefault(field, copy.deepcopy(getattr(message, field)))
            )

    return spoil


def distort(scale=1.0, drift=0j, jump=0j, turn=0.0):
    """Return a fault of the estimate from its start on. Only ``scale`` shows in the twist."""

    def spoil(message, memory):
        pose, now = message.pose.pose, message.header.stamp.sec + message.header.stamp.nanosec / 1e9
        place, yaw = complex(pose.position.x, pose.position.y), pose.orientation
        start, since = memory.setdefault("start", (place, now))
        place = (
            start + scale * (place - start) + drift * (now - since) + jump * (now > PARKED + 1.5)
        )
        pose.position.x, pose.position.y = place.real, place.imag
        yaw = 2.0 * math.atan2(yaw.z, yaw.w) + turn * (now - since)
        pose.orientation = messages.quaternion((0.0, 0.0, yaw))
        message.twist.twist.linear.x *= scale

    return spoil


def silent(*_):
    return "lost"


FAULTS = {
    "motors": {
        "both backwards": sides(-1, -1),
        "one backwards": sides(-1, 1),
        "swapped": lambda v, w, _: (v, -w),
        "speed backwards": lambda v, w, _: (-v, w),
        "one dead": sides(1, 0),
        "stalled": sides(0, 0),
        "three times as fast": sides(3, 3),
    },
    "encoders": {
        "both backwards": sides(-1, -1),
        "one backwards": sides(1, -1),
        "swapped": lambda v, w, _: (v, -w),
        "speed backwards": lambda v, w, _: (-v, w),
        "one dead": sides(0, 1),
        "zero": sides(0, 0),
        "nearly zero": lambda *_: (8e-5, 0.0),
        "hung": hang,
        "a third": sides(1 / 3, 1 / 3),
        "threefold": sides(3, 3),
        "NaN": lambda *_: (math.nan, math.nan),
        "silent": silent,
    },
    "IMU": {
        "gyro backwards": gyro(lambda rate: -rate),
        "gyro zero": gyro(lambda rate: 0.0),
        "gyro in degrees": gyro(math.degrees),
        "gyro offset": gyro(lambda rate: rate + 0.3),
        "frozen": freeze("angular_velocity", "linear_acceleration"),
        "silent": silent,
    },
    "estimate": {
        "frozen": freeze("pose", "twist"),
        "pose frozen": freeze("pose"),
        "a third": distort(scale=1 / 3),
        "backwards": distort(scale=-1.0),
        "drifts": distort(drift=0.15j),
        "turns": distort(turn=0.15),
        "jumps": distort(jump=1j),
        "silent": silent,
    },
}
ALL = [(part, name) for part, faults in FAULTS.items() for name in faults]
PAIRS = [pair for pair in itertools.combinations(ALL, 2) if pair[0][0] != pair[1][0]]
SENDERS = ("once", "replanning", "resending")


class Outcome(NamedTuple):
    strayed: float
    """Metres that the rover went from where the fault began to matter."""
    miss: float
    """Its true distance from the goal when it said that it had arrived, or NaN."""
    loop: Loop


def cheap_base(seed):
    """Return a healthy base with flaws, and a cheap IMU away from its axle."""
    random = np.random.default_rng([seed, 0])
    lag, delay, speed, turn, pull, noise, skid = random.random(7)
    return {
        "seed": seed,
        "frequency": 25,
        "model_parameters.lag": 0.1 + 0.2 * lag,
        "rover.delay": 0.1 * delay,
        "rover.gains": [0.8 + 0.4 * speed, 0.8 + 0.4 * turn],
        "rover.pull": 0.2 * (2.0 * pull - 1.0),
        "rover.track_scale": 1.0 + 0.1 * skid,
        "imu.rate": 50,
        "imu.accel_noise_density": 0.003 + 0.02 * noise,
        "imu.gyro_bias": random.normal(0.0, 0.01, 3).tolist(),
        "imu.lever_arm": random.uniform(-0.1, 0.1, 3).tolist(),
    }


def sluggish(loop, share):
    """Give the base limits on its acceleration, at a share of those that the controller has."""
    step = share * loop.controller.settings.rate_limit() / loop.world.settings.frequency
    twist = np.zeros(2)

    def motors(command):
        twist[:] += np.clip(command - twist, -step, step)
        return twist

    loop.motors = motors


def inject(loop, faults):
    """Start these faults, each a part and a name."""
    spoil = {part: (FAULTS[part][name], {}) for part, name in faults}

    def through(part, message):
        change, memory = spoil.get(part, (lambda *_: None, None))
        return None if change(message, memory) == "lost" else message

    def sense(topic, message):
        if topic != "wheel/odom" or "encoders" not in spoil:
            return through("IMU" if topic == "imu/data" else "", message)
        (change, memory), twist = spoil["encoders"], message.twist.twist
        if (told := change(twist.linear.x, twist.angular.z, memory)) == "lost":
            return None
        twist.linear.x, twist.angular.z = told
        return message

    loop.sense, loop.link = sense, lambda message: through("estimate", message)
    if "motors" in spoil:
        loop.motors = lambda command: spoil["motors"][0](*command, None)


def navfn(start, end, yaw):
    """Return a straight plan as NavFn makes it: only the goal has a heading, and it repeats."""
    points = np.linspace(start, end, 2 + int(abs(end - start) / 0.05))
    return waypoints(np.append(points, end), np.append(np.zeros(len(points)), yaw))


def run(loop, place, faults=(), onset=0.0, sender="once", seconds=45.0):
    """Drive to a goal, with faults from ``onset`` seconds after it is sent, or from power-on."""
    if not onset:
        inject(loop, faults)
    loop.run(PARKED)
    start, mattered, strayed, miss, rested = loop.now, None, 0.0, math.nan, 0
    for step in range(round(seconds * 5)):
        if onset and loop.now - start >= onset:
            inject(loop, faults)
            onset = 0.0
        believed = 0j if loop.estimate is None else complex(*loop.estimate[:2])
        if step == 0 or (step % 5 == 0 and sender != "once"):
            yaw = cmath.phase(place)
            loop.send(navfn(believed, place, yaw) if sender == "replanning" else goal(place, yaw))
        loop.run(0.2)
        truth = complex(*loop.plant.state[:2])
        believed = believed if loop.estimate is None else complex(*loop.estimate[:2])
        aside = abs(truth - place * min(max((truth / place).real, 0.0), 1.0))
        if mattered is None and max(abs(truth - believed), aside) > MATTERS:
            mattered = truth
        strayed = max(strayed, 0.0 if mattered is None else abs(truth - mattered) + MATTERS)
        if loop.mode is Mode.ARRIVED:
            miss = abs(truth - place)
            break
        rested = 0 if loop.mode.drives else rested + 1
        if rested > (10 if loop.mode is Mode.HALTED or sender == "once" else 25):
            break
    return Outcome(strayed, miss, loop)


def draw(seed, count):
    """Return the arguments of `run` for a seed, with so many faults in different parts."""
    random = np.random.default_rng([seed, 1])
    # Successive seeds go through all faults, or in wide strides through all pairs.
    faults = ([], [ALL[seed % len(ALL)]], PAIRS[101 * seed % len(PAIRS)])[count]
    bearing = random.choice([0.0, random.uniform(-math.pi, math.pi)])
    place = cmath.rect(random.uniform(2.0, 6.0), bearing)
    onset = random.choice([0.0, random.uniform(0.1, 4.0)])
    return place, faults, onset, SENDERS[random.integers(3)]
