"""Simulated robots of many kinds, as arrays that a test may alter before it plays them.

It shares no code with the package's simulator or with the filter's models.
"""

import math
from dataclasses import dataclass

import numpy as np
from pyproj import Geod
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from kalman_ros.sensors import FixReading, ImuReading, MotionReading, PoseReading, TwistReading

START, STEP, GRAVITY = 1000.0, 0.0025, 9.8107
DATUM = (50.0, 15.0, 200.0)
ON_WHEELS = ("differential", "skid", "ackermann", "mecanum")
PLATFORMS = (*ON_WHEELS, "multirotor", "boat")
PARKED = 5.0  # s at the start
IMU_AT, ANTENNA_AT = (0.1, -0.03, 0.1), (-0.15, 0.05, 0.4)
_UNKNOWN = (math.nan,) * 3


@dataclass(frozen=True)
class Robot:
    """What robots differ in. A rate of 0 leaves a sensor out."""

    platform: str = "differential"
    speed: float = 0.3
    seconds: float = 90.0
    imu_rate: float = 50.0
    low_pass: float = 0.0  # Hz, inside the IMU
    imu_grade: float = 1.0  # times the errors of a cheap part
    vibration: float = 1.0
    wheel_rate: float = 30.0
    tick: float = 0.0  # m between two counts of a wheel's encoder
    fix_rate: float = 0.0
    fix_error: float = 1.0
    gps_velocity: bool = False
    wheels_state: float = 1.0  # the stated variance over the true one
    fixes_state: float = 1.0
    jitter: float = 0.0  # of a period
    parked: bool = True
    seed: int = 0


def lagged(values, seconds, step=STEP):
    """Pass values through a first-order lag that starts at the first of them."""
    keep = math.exp(-step / seconds)
    return values[0] + lfilter([1.0 - keep], [1.0, -keep], values - values[0], axis=0)


def ramped(values, seconds):
    """Turn steps into ramps with round corners, which end exactly."""
    for span in (round(seconds / STEP), round(0.25 * seconds / STEP)):
        sums = np.cumsum(np.concatenate((np.repeat(values[:1], span, axis=0), values)), axis=0)
        values = (sums[span:] - sums[:-span]) / span
    return np.where(abs(values) < 1e-9, 0.0, values)


def wander(random, count, step, life, columns=3):
    """Return Gauss-Markov noise of unit variance."""
    keep = math.exp(-step / life)
    kicks = random.normal(size=(count, columns))
    kicks[1:] *= math.sqrt(1.0 - keep**2)
    return lfilter([1.0], [1.0, -keep], kicks, axis=0)


def integral(values):
    return (np.cumsum(values, axis=0) - 0.5 * values - 0.5 * values[0]) * STEP


def errand(robot, random):
    """Return legs of seconds, forward speed, sideways speed and yaw rate."""
    speed, steered = robot.speed, robot.platform == "ackermann"
    slowly = speed / 2.5  # s to get up to speed
    turn = min(0.6, 3.0 / speed, speed / 0.4 if steered else math.inf)
    legs = [(PARKED, 0.0, 0.0, 0.0)] * robot.parked + [(8.0 + slowly, speed, 0.0, 0.0)]
    while sum(leg[0] for leg in legs) < robot.seconds:
        side, share = random.choice((-1.0, 1.0)), random.uniform(0.5, 1.0)
        manoeuvres = [
            (random.uniform(3.0, 8.0), share * speed, 0.0, side * share * turn),
            (random.uniform(3.0, 8.0), speed, 0.0, 0.3 * side * turn),
            (random.uniform(2.0, 4.0) + slowly, 0.0, 0.0, 0.0),
        ]
        if speed < 3.0:
            manoeuvres += [(3.0, -0.5 * speed, 0.0, 0.0)]
            manoeuvres += [(random.uniform(2.0, 5.0), 0.0, 0.0, side * turn)] * (not steered)
        if robot.platform in ("mecanum", "multirotor"):
            manoeuvres += [(6.0, (1.0 - share) * speed, side * share * speed, 0.0)] * 3
        legs += [manoeuvres[random.integers(len(manoeuvres))]]
        legs += [(random.uniform(3.0, 8.0), share * speed, 0.0, 0.0)]
    return legs


class Trip:
    """The truth, and what each sensor reads. Times count from `START`.

    Args:
        robot: The robot.
        legs: As `errand` returns them. A fifth value is the slope, in radians uphill.
    """

    def __init__(self, robot, legs=None):
        self.robot, self.random = robot, np.random.default_rng(robot.seed)
        self._move(legs or errand(robot, self.random), robot.seconds if legs is None else math.inf)
        self.frames = {"imu_link": IMU_AT, "gps_link": ANTENNA_AT}
        self.settings, self.links, self.extras = {}, [], []
        self.imus = {"imu": self.imu()} if robot.imu_rate else {}
        self._wheels()
        self._gps()

    def at(self, times, values):
        columns = np.reshape(values, (len(self.t), -1)).T
        sampled = np.column_stack([np.interp(times, self.t, column) for column in columns])
        return sampled if np.ndim(values) > 1 else sampled[:, 0]

    def _move(self, legs, seconds):
        robot, random = self.robot, self.random
        rows = [np.tile((*leg[1:], 0.0)[:4], (round(leg[0] / STEP), 1)) for leg in legs]
        wanted = np.concatenate(rows)[: round(min(seconds / STEP, 1e9))]
        count, free = len(wanted), robot.platform not in ON_WHEELS
        self.t = np.arange(count) * STEP
        ramp = max(2.0 if free else 0.4, robot.speed / 2.5)
        forward, sideways, turn = ramped(wanted[:, :3], ramp).T
        slope = ramped(wanted[:, 3], 1.0)

        def gusts(life):
            return lagged(lagged(wander(random, count, STEP, life), 0.3 * life), 0.1 * life)

        if robot.platform == "skid":  # It turns about a point that moves with load and ground.
            sideways = sideways + 0.02 * turn * (1.0 + gusts(5.0)[:, 0])
        heading = random.uniform(-np.pi, np.pi) if robot.fix_rate else 0.0
        self.yaw = heading + integral(turn)
        angles = np.column_stack((self.yaw, -slope, 0.0 * slope))
        own = np.column_stack((forward, sideways, 0.0 * forward))
        velocity = Rotation.from_euler("ZYX", angles).apply(own)
        if robot.platform == "boat":  # A current carries it, and waves rock it.
            velocity += (*random.normal(0.0, 0.2, 2), 0.0) + 0.05 * gusts(3.0)
            angles[:, 1:] += 0.03 * np.sin(np.outer(self.t, (2.1, 3.0)))
        elif robot.platform == "multirotor":  # It leans into its acceleration and the wind.
            velocity += 0.2 * gusts(2.0)
            thrust = np.gradient(velocity, STEP, axis=0) + 0.2 * velocity + (0.0, 0.0, GRAVITY)
            x, y, z = Rotation.from_euler("z", -self.yaw[:, None]).apply(thrust).T
            angles[:, 1:] = np.column_stack((np.arctan2(x, z), -np.arctan2(y, np.hypot(x, z))))
            angles[:, 1:] = lagged(angles[:, 1:], 0.03)
        self.turned = Rotation.from_euler("ZYX", angles)
        self.position, self.velocity = integral(velocity), velocity
        self.twist = np.column_stack((forward, sideways, turn))
        (yaw, pitch, roll), (_, tip, bank) = np.gradient(angles, STEP, axis=0).T, angles.T
        self.rate = np.column_stack(
            (
                roll - yaw * np.sin(tip),
                pitch * np.cos(bank) + yaw * np.cos(tip) * np.sin(bank),
                yaw * np.cos(tip) * np.cos(bank) - pitch * np.sin(bank),
            )
        )

    def _velocity_of(self, point):
        return self.velocity + self.turned.apply(np.cross(self.rate, point))

    def _stamps(self, rate):
        if not rate:
            return np.empty(0)
        stamps = np.arange(self.random.uniform(0.5, 1.0), self.t[-1] * rate - 1.0)
        return (stamps + self.robot.jitter * self.random.uniform(-0.5, 0.5, len(stamps))) / rate

    def imu(self):
        """Return the stamps, rates and forces of one more IMU."""
        robot, random = self.robot, self.random
        stamps, period = self._stamps(robot.imu_rate), 1.0 / robot.imu_rate
        pushed = np.gradient(self._velocity_of(IMU_AT), STEP, axis=0) + (0.0, 0.0, GRAVITY)
        true = np.column_stack((self.rate, self.turned.inv().apply(pushed)))
        true[:, :3] += self.turned.inv().apply((0.0, 4.69e-5, 5.59e-5))  # the Earth turns
        busy = np.minimum(abs(self.twist) @ (1.0, 1.0, 0.2) / 0.3, 1.0)
        shaking = {"multirotor": 3.0 + 0.0 * busy, "boat": 0.2 * busy}.get(robot.platform, busy)
        density = np.repeat((2e-4, 3e-3), 3) * robot.imu_grade + np.outer(
            robot.vibration * self.at(stamps, shaking), np.repeat((5e-4, 2e-2), 3)
        )
        noise = density * random.normal(size=density.shape) / math.sqrt(period)
        if robot.low_pass:
            lag = 1.0 / (math.tau * robot.low_pass)
            true, noise = lagged(true, lag), lagged(noise, lag, period)
        bias = np.repeat((0.01, 0.1), 3) * random.normal(size=6)
        bias = bias + np.repeat((1e-4, 3e-3), 3) * wander(random, len(stamps), period, 100.0, 6)
        scale = 1.0 + robot.imu_grade * random.normal(0.0, 0.005, 6)
        sums = integral(true)
        before, after = (np.clip(stamps + side * period, 0.0, self.t[-1]) for side in (-0.5, 0.5))
        read = (self.at(after, sums) - self.at(before, sums)) / (after - before)[:, None]
        read = read * scale + robot.imu_grade * bias + noise
        return {"t": stamps, "rate": read[:, :3], "force": read[:, 3:], "yaw": None}

    def _wheels(self):
        """Each message holds the mean twist since the one before, and exactly zero at rest."""
        robot, random = self.robot, self.random
        stamps = self.wheel_t = self._stamps(robot.wheel_rate)
        spans = np.diff(stamps, prepend=0.0)[:, None]
        travelled = self.at(stamps, integral(self.twist))
        if robot.platform != "mecanum":
            travelled[:, 1] = 0.0
        travelled[:, 2] += random.normal(0.0, 0.003) * travelled[:, 0] / max(1.0, robot.speed)
        travelled *= 1.0 + random.normal(0.0, (0.01, 0.01, 0.02))
        if robot.platform == "skid" and robot.imu_rate:  # Without a gyro its owner has tuned this.
            travelled[:, 2] *= random.uniform(1.2, 2.0)
        noise = np.array((0.002 + 0.005 * robot.speed,) * 2 + (0.01,))
        if robot.tick:
            wheels = travelled[:, :1] + np.outer(travelled[:, 2], (-0.2, 0.2))
            left, right = (np.floor(wheels / robot.tick + random.random(2)) * robot.tick).T
            travelled[:, 0], travelled[:, 2] = 0.5 * (left + right), (right - left) / 0.4
            noise = np.maximum(noise, np.array((0.3, 0.0, 1.5)) * robot.tick * robot.wheel_rate)
        self.wheels = np.diff(travelled, axis=0, prepend=np.zeros((1, 3))) / spans
        if not robot.tick:
            rolling = (abs(self.wheels).sum(axis=1, keepdims=True) > 1e-9) * self.wheels.any(axis=0)
            self.wheels = rolling * (self.wheels + noise * random.normal(size=self.wheels.shape))
        self.wheel_variance = robot.wheels_state * noise**2
        self.wheel_pose = None
        """What the messages hold as a pose, if not the integral of their twists."""

    def _gps(self):
        robot, random = self.robot, self.random
        stamps = self.fix_t = self._stamps(robot.fix_rate)
        self.antenna = self.at(stamps, self.position + self.turned.apply(ANTENNA_AT))
        self.fixes = self.fix_velocity = self.antenna
        self.fix_variance = np.full(len(stamps), robot.fixes_state * robot.fix_error**2)
        if robot.fix_rate:
            period, white = 1.0 / robot.fix_rate, random.uniform(0.1, 0.6)
            slow = wander(random, len(stamps), period, random.uniform(10.0, 40.0))
            error = math.sqrt(1.0 - white**2) * slow + white * random.normal(size=slow.shape)
            self.fixes = self.antenna + robot.fix_error * error * (1.0, 1.0, 2.0)
            error = 0.02 * wander(random, len(stamps), period, 5.0)
            error += random.normal(0.0, 0.04, slow.shape)
            self.fix_velocity = self.at(stamps, self._velocity_of(ANTENNA_AT)) + error

    def messages(self):
        """Return each message's arrival, sensor, stamp and reading, in the order of arrival."""
        found = list(self.extras)  # whole messages, with None for a stamp

        def add(sensor, stamps, latency, readings):
            for stamp, reading in zip((stamps + START).tolist(), readings, strict=True):
                found.append((stamp + latency, sensor, stamp, reading))

        for name, imu in self.imus.items():
            add(name, imu["t"], 0.002, _imu_readings(imu))
        if len(self.wheel_t):
            add("wheels", self.wheel_t, 0.003, self._wheel_readings())
        east, north, up = self.fixes.T
        start = (np.full(len(up), degrees) for degrees in DATUM[1::-1])
        bearing, distance = np.degrees(np.arctan2(east, north)), np.hypot(east, north)
        longitude, latitude, _ = Geod(ellps="WGS84").fwd(*start, bearing, distance)
        places = np.column_stack((latitude, longitude, up + DATUM[2]))
        corrected = self.robot.fix_error < 0.1
        fixes = (
            FixReading("gps_link", *place, _stated(v, v, 4.0 * v), 0.0, corrected)
            for place, v in zip(places.tolist(), self.fix_variance.tolist(), strict=True)
        )
        add("gps", self.fix_t, 0.03, fixes)
        if self.robot.gps_velocity:
            twists = (TwistReading(tuple(v), *(_UNKNOWN,) * 3) for v in self.fix_velocity.tolist())
            readings = (MotionReading("gps_link", "", None, twist) for twist in twists)
            add("gps_velocity", self.fix_t, 0.03, readings)
        return sorted(found, key=lambda message: message[0])

    def _wheel_readings(self):
        poses = reckoned(self.wheel_t, self.wheels) if self.wheel_pose is None else self.wheel_pose
        along, across, about = self.wheel_variance.tolist()
        stated = (_stated(along, across, along), _stated(about, about, about))
        for (x, y, yaw), (vx, vy, rate) in zip(poses.tolist(), self.wheels.tolist(), strict=True):
            pose = PoseReading((x, y, 0.0), _about_z(yaw), _UNKNOWN, 0.0, _UNKNOWN)
            twist = TwistReading((vx, vy, 0.0), (0.0, 0.0, rate), *stated)
            yield MotionReading("base_link", "odom", pose, twist)


def reckoned(stamps, twists):
    """Return x, y and yaw, from twists that are means since the stamp before."""
    moved = twists * np.diff(stamps, prepend=0.0)[:, None]
    yaw = np.cumsum(moved[:, 2])
    path = np.cumsum((moved[:, 0] + 1j * moved[:, 1]) * np.exp(1j * (yaw - 0.5 * moved[:, 2])))
    return np.column_stack((path.real, path.imag, yaw))


def _imu_readings(imu):
    yaws = [None] * len(imu["t"]) if imu["yaw"] is None else imu["yaw"].tolist()
    for rate, force, yaw in zip(imu["rate"].tolist(), imu["force"].tolist(), yaws, strict=True):
        orientation = None if yaw is None else _about_z(yaw)
        yield ImuReading("imu_link", tuple(rate), tuple(force), orientation, *(_UNKNOWN,) * 3)


def _about_z(yaw):
    return (0.0, 0.0, math.sin(0.5 * yaw), math.cos(0.5 * yaw))


def _stated(*variances):
    return tuple(variance if 0.0 < variance < math.inf else math.nan for variance in variances)
