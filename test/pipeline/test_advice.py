"""Each finding that names a fix: applied to the letter, it clears the finding and raises none."""

import math
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from trajectories import straight

from kalman_ros.compiled import accelerate
from kalman_ros.config import load_settings
from kalman_ros.fusion import build_pipeline
from kalman_ros.pipeline import NOTE
from kalman_ros.sensors import xyz, xyzw
from kalman_ros.simulation import messages
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._sensor_settings import DATUM, Gps, GpsVelocity, Imu, Wheels
from kalman_ros.simulation._trajectory import figure_of_eight

IMU, GPS = Imu(rate=25.0), Gps(noise=0.3)
SENSORS = {
    "imu": IMU,
    "gps": GPS,
    "gps_velocity": GpsVelocity(report_covariance=False),
    "wheels": Wheels(rate=10.0),
}
UPSIDE_DOWN = replace(IMU, mounting=(math.pi, 0.0, 0.0), publish_tf=False)
SIDEWAYS = replace(IMU, mounting=(0.0, 0.0, 0.5 * math.pi), publish_tf=False)
BICYCLE = {"model": "bicycle"}
NUMBER = r"[-+]?\d+\.?\d*"


@dataclass(frozen=True)
class Robot:
    """Its parameters, its sensors where they are not the usual ones, and a fault of a driver."""

    parameters: dict = field(default_factory=dict)
    sensors: dict = field(default_factory=dict)
    spoil: object = None
    duration: float = 8.0
    trajectory: object = figure_of_eight(parked=2.0, heading=2.0)

    def set(self, name, value):
        return replace(self, parameters=self.parameters | {name: value})

    def drive(self):
        """Return the findings, the sensors' statuses and the last horizontal error."""
        pipeline = build_pipeline(
            load_settings("ekf_node", None, {"datum": DATUM} | self.parameters)
        )
        accelerate(wait=True)
        sensors = [sensor for sensor in (SENSORS | self.sensors).values() if sensor]
        drive = simulate(self.trajectory, self.duration, sensors)
        waiting = [self.spoil(d) or d if self.spoil else d for d in drive]
        waiting.sort(key=lambda delivery: -delivery.arrival)
        for now in (drive.start + np.arange(self.duration * 4 + 1) / 4).tolist():
            while waiting and waiting[-1].arrival <= now:
                deliver(pipeline, *waiting.pop())
            estimate = pipeline.output(now)
            if now % 1 == 0:
                pipeline.findings(now)
        error = math.dist(estimate.motion.pose.position[:2], drive.truth(now).position[:2])
        return pipeline.finish(), pipeline.statuses, error


def deliver(pipeline, arrival, topic, _, message):
    for entry in getattr(message, "transforms", ()):
        pose = xyz(entry.transform.translation), xyzw(entry.transform.rotation)
        pipeline.set_transform(entry.header.frame_id, entry.child_frame_id, *pose)
    for subscription in pipeline.subscriptions:
        if subscription.topic == topic:
            pipeline.receive(subscription.name, message, arrival)


def sets(value):
    """Set the last parameter that the text names to ``value(the numbers in the text)``."""

    def fix(robot, text):
        name = re.findall(r"sensors\.\w+\.\w+|history|initial_yaw|datum", text)[-1]
        return robot.set(name, value([float(number) for number in re.findall(NUMBER, text)]))

    return fix


def publishes_the_transform(robot, text):
    assert re.search(r"publish|correct", text)
    return replace(
        robot, sensors={n: replace(s, publish_tf=True) for n, s in robot.sensors.items()}
    )


def mends_the_driver(robot, _):
    return replace(robot, spoil=None, sensors={})


def on(topic, change):
    return lambda delivery: change(delivery) if delivery.topic == topic else None


def stalled(delivery):
    return (
        delivery._replace(arrival=max(delivery.arrival, 1005.0)) if delivery[0] > 1002.4 else None
    )


def stamped(stamp):
    def change(delivery):
        header = delivery.message.header
        delivery.message.header = messages.header(stamp(delivery.arrival), header.frame_id)

    return change


def scaled(part, factor):
    def change(delivery):
        values = np.multiply(xyz(getattr(delivery.message, part)), factor)
        setattr(delivery.message, part, messages.vector(values))

    return change


def from_north(delivery):
    x, y, z, w = xyzw(delivery.message.orientation)
    yaw = math.atan2(2.0 * (w * z + x * y), 1.0 - 2.0 * (y * y + z * z))
    delivery.message.orientation = messages.quaternion((0.0, 0.0, yaw - 0.5 * math.pi))


COMPASS = Imu(topic="heading", rate=5.0, orientation_noise=0.02)
CASES = {
    "no such sensor": ("silent", Robot(sensors={"wheels": None}), sets(lambda _: False)),
    "no such sensor on a bicycle": (
        "silent",
        Robot(BICYCLE, {"wheels": None}),
        sets(lambda _: False),
    ),
    "a link that stalls": ("too_late", Robot(spoil=on("gps/fix", stalled)), sets(lambda _: 4.0)),
    "no stamps": (
        "unstamped",
        Robot(spoil=on("gps/fix", stamped(lambda _: 0.0))),
        mends_the_driver,
    ),
    "another clock": (
        "clock_offset",
        Robot(spoil=on("gps/fix", stamped(lambda time: time + 18.0))),
        mends_the_driver,
    ),
    "accelerations in g": (
        "accel_units",
        Robot(spoil=on("imu/data", scaled("linear_acceleration", 1.0 / 9.81))),
        mends_the_driver,
    ),
    "upside down, by parameter": (
        "mounting",
        Robot(sensors={"imu": UPSIDE_DOWN}),
        sets(lambda numbers: numbers[-3:]),
    ),
    "upside down, by TF": (
        "mounting",
        Robot(sensors={"imu": UPSIDE_DOWN}),
        publishes_the_transform,
    ),
    "sideways": (
        "mounting_yaw",
        Robot(sensors={"imu": SIDEWAYS}, duration=30.0),
        sets(lambda numbers: [0.0, 0.0, numbers[-1]]),
    ),
    "a compass that counts from north": (
        "heading",
        Robot(
            {"sensors.heading.topic": "heading"},
            {"heading": COMPASS},
            on("heading", from_north),
            duration=25.0,
        ),
        sets(lambda numbers: -numbers[0]),
    ),
    "no heading": (
        "heading_unknown",
        Robot(trajectory=straight(1.0, parked=99.0, heading=2.0), duration=3.0),
        sets(lambda _: 2.0),
    ),
    "another site's datum": (
        "far_from_datum",
        Robot({"datum": [40.0, -4.0]}),
        sets(lambda _: DATUM),
    ),
    "no noise on a bicycle": (
        "learnt_noise",
        Robot(BICYCLE, {"gps": replace(GPS, report_covariance=False)}),
        sets(lambda _: 0.1),
    ),
    "no frame on a bicycle": (
        "no_transform",
        Robot(BICYCLE, {"imu": replace(IMU, publish_tf=False)}),
        publishes_the_transform,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_fix_clears_the_finding_and_breaks_nothing(case):
    code, robot, fix = CASES[case]
    before, statuses, _ = robot.drive()
    finding = next((finding for finding in before if finding.code == code), None)
    assert finding, before
    after, mended, error = fix(robot, finding.text).drive()
    assert not [f for f in after if f.level > NOTE or f[1:3] == finding[1:3]]
    assert {name for name, status in statuses.items() if status.fused} <= mended.keys()
    assert all(status.fused for name, status in mended.items() if name != "input")
    assert error < 1.0
