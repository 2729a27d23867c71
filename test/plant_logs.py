"""Logs of plants that share no code with the product, for `identify`'s tests and benchmark."""

import math
from collections import deque

import numpy as np
import yaml
from scipy.linalg import solve_continuous_are

from kalman_ros.offline.bags.writer import write_bag
from kalman_ros.pipeline.cdr import split_time

EPOCH = 1.7e9
FINE = 0.001  # s: the step of the plants
JOINT_STATE = "sensor_msgs/msg/JointState"
ARM = {"inertia": 0.05, "friction": 0.04, "load": 1.2}
CART = {"cart_mass": 1.0, "pole_mass": 0.3, "length": 0.6}
MODELS = """
import math
import numpy as np
from kalman_ros.models import Model

class Arm(Model):
    states, inputs = ("angle", "rate"), ("torque",)

    def __init__(self, inertia=1.0, friction=0.1, load=1.0):
        self.inertia, self.friction, self.load = inertia, friction, load

    def derivative(self, x, u):
        torque = u[0] - self.friction * x[1] - self.load * math.sin(x[0])
        return np.array([x[1], torque / self.inertia])

class WeighedArm(Arm):
    def __init__(self, inertia=1.0, friction=0.1, mass=1.0, reach=1.0, colour=1.0):
        super().__init__(inertia, friction, 9.81 * mass * reach)
"""


def header(time, frame=""):
    sec, nanosec = split_time(EPOCH + time)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}


def joints(time, topic, **values):
    message = {"header": header(time), "name": list(values), "position": list(values.values())}
    return EPOCH + time, topic, JOINT_STATE, message


def save(path, messages):
    with write_bag(path) as bag:
        for message in messages:
            bag.write(*message)
    return path


def steps(random, size, mean_length):
    """Return a function of time that jumps to a new level now and then."""
    times = np.cumsum(random.uniform(0.3, 1.7, 5000) * mean_length)
    levels = random.uniform(-size, size, len(times) + 1)
    return lambda time: float(levels[np.searchsorted(times, time)])


def _run(acceleration, x, seconds, rate, delay, sample):
    """Integrate by the midpoint rule. ``sample`` takes the time and x, and returns the command."""
    x, every, u = np.array(x, dtype=float), round(1.0 / rate / FINE), None
    on_their_way = deque([0.0] * round(delay / FINE))
    for tick in range(round(seconds / FINE)):
        if tick % every == 0:
            u = sample(tick * FINE, x)
        on_their_way.append(u)
        acting = on_their_way.popleft()
        x = x + FINE * acceleration(x + 0.5 * FINE * acceleration(x, acting, tick), acting, tick)


def arm(seed, seconds=60.0, rate=100.0, delay=0.023, size=0.4, dry=0.0, later=None):
    """A hanging arm under steps of torque, with 5 mrad of noise on its angle."""
    random, log = np.random.default_rng(seed), []
    torque = steps(random, size, 0.7)
    gusts = random.normal(0.0, 0.002 * bool(size) / math.sqrt(FINE), round(seconds / FINE))

    def rates(x, u, tick):
        p = later if later and tick * FINE > 0.7 * seconds else ARM
        drag = p["friction"] * x[1] + dry * math.tanh(50.0 * x[1])
        return np.array(
            [x[1], (u + gusts[tick] - drag - p["load"] * math.sin(x[0])) / p["inertia"]]
        )

    def sample(time, x):
        log.append(joints(time, "joint_states", angle=random.normal(x[0], 0.005)))
        log.append(joints(time, "command", torque=torque(time)))
        return torque(time)

    _run(rates, [0.0, 0.0], seconds, rate, delay, sample)
    return log


def arm_config(folder, parameters, model="Arm", **more):
    (folder / "arms.py").write_text(MODELS)
    sensor = {"topic": "joint_states", "type": "JointState", "states": ["angle"], "R": 1e-3}
    values = {"model": f"{folder / 'arms.py'}:{model}", "model_parameters": parameters}
    values |= {"W": [0.0, 0.1], "sensors": {"encoder": sensor}, **more}
    (folder / "arm.yaml").write_text(yaml.safe_dump({"ekf_node": {"ros__parameters": values}}))
    return folder / "arm.yaml"


def cart(seed, seconds=60.0, rate=100.0, delay=0.01):
    """An inverted pendulum, balanced on its noisy encoders while its cart follows steps."""
    (M, m, length), g = CART.values(), 9.81
    random, log, last = np.random.default_rng(seed), [], [np.zeros(2)]
    place = steps(random, 0.5, 2.0)
    gusts = random.normal(0.0, 0.01 / math.sqrt(FINE), (round(seconds / FINE), 2))
    A = np.diag([1.0, 0.0, 1.0], 1)
    A[1, 2], A[3, 2] = -m * g / M, (M + m) * g / (M * length)
    B = np.array([[0.0], [1.0 / M], [0.0], [-1.0 / (M * length)]])
    K = (B.T @ solve_continuous_are(A, B, np.diag([10.0, 1.0, 10.0, 1.0]), np.eye(1)))[0]

    def rates(x, u, tick):  # Lagrange's equations
        sin, cos = math.sin(x[2]), math.cos(x[2])
        push, tip = u + m * length * sin * x[3] ** 2, g * sin
        determinant = (M + m) * length - m * length * cos * cos
        a = (length * push - m * length * cos * tip) / determinant
        b = ((M + m) * tip - cos * push) / determinant
        return np.array([x[1], a + gusts[tick, 0], x[3], b + gusts[tick, 1]])

    def sample(time, x):
        seen = random.normal(x[::2], 0.0005)
        speeds, last[0] = (seen - last[0]) * rate, seen
        force = float(-K @ [seen[0] - place(time), speeds[0], seen[1], speeds[1]])
        log.append(joints(time, "measurement", x=seen[0], theta=seen[1]))
        log.append(joints(time, "command", force=force))
        return force

    _run(rates, np.zeros(4), seconds, rate, delay, sample)
    return log


def _motion(time, random, speed, yaw_rate):
    imu = {"angular_velocity": {"z": random.normal(yaw_rate, 0.005)}}
    imu |= {"linear_acceleration": {"z": 9.81}, "orientation_covariance": [-1.0] + [0.0] * 8}
    twist = {"linear": {"x": random.normal(speed, 0.01)}, "angular": {"z": 1.05 * yaw_rate}}
    wheels = {"header": header(time, "odom"), "child_frame_id": "base_link"}
    return [
        (
            EPOCH + time,
            "imu/data",
            "sensor_msgs/msg/Imu",
            {"header": header(time, "base_link"), **imu},
        ),
        (
            EPOCH + time,
            "wheel/odom",
            "nav_msgs/msg/Odometry",
            {**wheels, "twist": {"twist": twist}},
        ),
    ]


def rover(seed, seconds=60.0, rate=25.0, lag=0.35, gains=(0.85, 1.15), delay=0.09, turns=1.0):
    """A rover that is driven by hand on ``cmd_vel``."""
    random, log = np.random.default_rng(seed), []
    wanted = steps(random, 0.4, 1.5), steps(random, turns, 1.2)

    def sample(time, x):
        linear, angular = (each(time) for each in wanted)
        twist = {"linear": {"x": linear}, "angular": {"z": angular}}
        log.extend(_motion(time, random, *x))
        log.append((EPOCH + time, "cmd_vel", "geometry_msgs/msg/Twist", twist))
        return np.array([linear, angular])

    _run(
        lambda x, u, _: (np.multiply(gains, u) - x) / lag, [0.0, 0.0], seconds, rate, delay, sample
    )
    return log


def car(seed, seconds=60.0, rate=25.0, wheelbase=2.9):
    """A car that weaves at about 5 m/s."""
    random, log, speed, steering = np.random.default_rng(seed), [], 0.0, 0.0
    wanted = steps(random, 2.0, 5.0)
    for time in np.arange(0.0, seconds, 1.0 / rate):
        log.extend(_motion(time, random, speed, speed * math.tan(steering) / wheelbase))
        acceleration = float(np.clip(5.0 + wanted(time) - speed, -2.0, 2.0))
        steering = 0.2 * math.sin(0.8 * time)
        log.append(joints(time, "command", acceleration=acceleration, steering=steering))
        speed += acceleration / rate
    return log
