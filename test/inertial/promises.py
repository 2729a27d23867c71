"""Play a simulated trip with default settings, and hold the result against the three promises."""

import math
from typing import NamedTuple

import numpy as np
from drives import pipeline_for, wrapped
from robots import DATUM, ON_WHEELS, PARKED, PLATFORMS, START, Robot, Trip, reckoned

from kalman_ros.pipeline import NOTE
from kalman_ros.sensors import MapFrame

RATE = 5  # Hz at which estimates are scored
SETTLING = 20.0  # s that are not scored where there is a GPS, since the heading is still open
INSIDE = 0.85


class Result(NamedTuple):
    trip: Trip
    pipeline: object
    times: np.ndarray
    states: np.ndarray
    errors: np.ndarray  # x, y and yaw
    deviations: np.ndarray
    error: float
    baseline: float  # of the raw fixes or else of wheels and gyro integrated
    inside: float  # the share of errors inside the 95 % bound
    yaw_inside: float
    warnings: dict  # the text by sensor and code

    @property
    def limit(self):
        return 1.2 * self.baseline + 0.05

    def broken(self):
        """Return the promises that a trip with healthy sensors has broken."""
        checks = {
            "worse than no filter": self.error > self.limit,
            "overconfident in position": self.inside < INSIDE,
            "overconfident in yaw": self.yaw_inside < INSIDE,
            "false alarm": bool(self.warnings),
        }
        return [name for name, failed in checks.items() if failed]


def draw(seed, seconds=90.0):
    """Return a robot at random."""
    random = np.random.default_rng([seed, 1])

    def pick(*choices):
        return choices[random.integers(len(choices))]

    platform = pick("differential", *PLATFORMS)
    fastest = {"ackermann": 30.0, "multirotor": 8.0, "boat": 3.0}.get(platform, 2.0)
    slowest = 0.3 if platform == "ackermann" else 0.02
    speed = float(f"{math.exp(random.uniform(math.log(slowest), math.log(fastest))):.2g}")
    subsets = (
        ("iwg", "iw", "iw", "w", "wg", "ig", "g") if platform in ON_WHEELS else ("ig", "ig", "g")
    )
    sensors = pick(*subsets)
    return Robot(
        platform=platform,
        speed=speed,
        seconds=seconds,
        imu_rate=pick(10, 25, 50, 50, 100, 200, 400) * ("i" in sensors),
        low_pass=pick(0, 0, 5, 20),
        imu_grade=pick(0.1, 1.0, 1.0, 3.0),
        vibration=pick(0.0, 1.0, 1.0, 3.0),
        wheel_rate=pick(10, 20, 30, 50, 100) * ("w" in sensors),
        tick=pick(0.0, 0.0, 0.0005, 0.01),
        fix_rate=pick(1, 5, 10) * ("g" in sensors),
        fix_error=pick(0.015, 0.3, 1.0, 2.5),
        gps_velocity="g" in sensors and pick(False, False, True),
        wheels_state=pick(0.0, 1.0, 0.01, 100.0),
        fixes_state=pick(0.0, 1.0, 1.0, 0.01, 100.0),
        jitter=pick(0.0, 0.0, 0.8),
        parked="g" not in sensors or pick(True, True, False),
        seed=seed,
    )


def play(trip, watch=None):
    """Feed the readings as a node would. ``watch`` is called with the pipeline at each estimate."""
    messages = trip.messages()
    heard = {message[1] for message in messages}
    sensors = {
        name: {"enabled": name in heard} for name in ("imu", "gps", "gps_velocity", "wheels")
    }
    for name, entry in trip.settings.get("sensors", {}).items():
        sensors[name] = sensors.get(name, {}) | entry
    pipeline = pipeline_for({"datum": list(DATUM), **trip.settings, "sensors": sensors})
    for frame, place in trip.frames.items():
        pipeline.set_transform("base_link", frame, place, (0.0, 0.0, 0.0, 1.0))
    for link in trip.links:
        pipeline.set_transform(*link)
    estimates, waiting = [], messages[::-1]
    for tick in range(1, int(trip.t[-1] * RATE)):
        now = START + tick / RATE
        while waiting and waiting[-1][0] <= now:
            arrival, sensor, *decoded = waiting.pop()
            if decoded[0] is None:
                pipeline.receive(sensor, decoded[1], arrival)
            else:
                pipeline._take(sensor, tuple, decoded, arrival)
        if (estimate := pipeline.estimate(now)) is not None:
            estimates.append(estimate)
            if watch:
                watch(pipeline, estimate)
        if tick % RATE == 0:
            pipeline.findings(now)
    warnings = {(f.sensor, f.code): f.text for f in pipeline.finish() if f.level > NOTE}
    return _scored(trip, pipeline, estimates, warnings)


def _scored(trip, pipeline, estimates, warnings):
    times = np.array([estimate.time for estimate in estimates]) - START
    states = np.array([estimate.state for estimate in estimates])
    covariances = np.array([estimate.covariance for estimate in estimates])
    if len(trip.fix_t):  # A localiser's map need not be the datum's.
        places = np.array([e.motion.geodetic or (np.nan,) * 3 for e in estimates])
        known = ~np.isnan(places[:, 0])
        states[known, :2] = np.transpose(MapFrame(*DATUM).to_map(*places[known].T))[:, :2]
    errors = states[:, [0, 1, 5]] - trip.at(
        times, np.column_stack((trip.position[:, :2], trip.yaw))
    )
    errors[:, 2] = wrapped(errors[:, 2])
    deviations = np.sqrt(covariances[:, [0, 1, 5], [0, 1, 5]])
    scored = times > (SETTLING if len(trip.fix_t) else 0.0)
    # A millimetre and a milliradian are no error, whatever the covariance says.
    weighed = np.linalg.solve(covariances[:, :2, :2] + 1e-6 * np.eye(2), errors[:, :2, None])
    inside = (weighed[:, :, 0] * errors[:, :2]).sum(axis=1) < 5.99
    yaw_inside = abs(errors[:, 2]) < 1.96 * np.hypot(deviations[:, 2], 1e-3)
    return Result(
        *(trip, pipeline, times, states, errors, deviations),
        *(rms(errors[scored, :2]), baseline(trip)),
        *(inside[scored].mean(), yaw_inside[scored].mean(), warnings),
    )


def baseline(trip):
    """Return the error with no filter.

    Without wheels the heading may never show, so a fix stands for base_link, lever arm and all.
    With no IMU either, it is carried on at the velocity between the last two until the next.
    """
    if len(trip.fix_t):
        times, fixes = trip.fix_t, trip.fixes
        if not (trip.imus or len(trip.wheel_t)):
            ahead = 0.5 * np.diff(times)[:, None]
            times, fixes = times[1:] + ahead[:, 0], fixes[1:] + 0.5 * np.diff(fixes, axis=0)
        truth = trip.antenna if len(trip.wheel_t) else trip.at(times, trip.position)
        return rms((fixes - truth)[times > SETTLING, :2])
    if not len(trip.wheel_t):
        return math.inf  # An IMU alone gives no position.
    twists = trip.wheels.copy()
    if imu := trip.imus.get("imu"):
        rate = imu["rate"][:, 2] - imu["rate"][imu["t"] < PARKED - 1.0, 2].mean()
        turned = np.cumsum(0.5 * (rate + np.roll(rate, 1)) * np.diff(imu["t"], prepend=imu["t"][0]))
        twists[:, 2] = np.diff(np.interp(trip.wheel_t, imu["t"], turned), prepend=0.0)
        twists[:, 2] /= np.diff(trip.wheel_t, prepend=0.0)
    return rms(reckoned(trip.wheel_t, twists)[:, :2] - trip.at(trip.wheel_t, trip.position)[:, :2])


def rms(errors):
    return float(np.sqrt(np.mean(np.sum(errors**2, axis=1))))
