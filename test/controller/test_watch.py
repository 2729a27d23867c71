"""The watch on a rover's motion. benchmarks/rover_safety.py sweeps these faults with the filter.

Here the estimate is plain dead reckoning, which believes whatever its sensors say.
"""

import cmath
import math

import numpy as np
import pytest
from closed_loop import Loop, goal
from rover_faults import NOT_THERE, cheap_base, inject, run

from kalman_ros.cli import main
from kalman_ros.controller import Mode, Outcome
from kalman_ros.nodes import share_path
from kalman_ros.sensors import ImuReading
from kalman_ros.simulation import messages

MOTORS, ENCODERS, IMU, ESTIMATE = "motors", "encoders", "IMU", "estimate"


class Reckoning(Loop):
    """Adds up the wheels' speed and the gyro's rate."""

    def __init__(self, sim=None, lqg=None):
        base = cheap_base(3) | {"imu.rate": 25, "imu.gyro_bias": [0.01, -0.01, 0.0]}
        super().__init__("rover", base | (sim or {}), lqg=lqg)
        self._place, self._yaw, self._speed, self._rate = 0j, 0.0, 0.0, 0.0

    def _fuse(self, topic, message):
        if topic == "wheel/odom":
            self._speed = message.twist.twist.linear.x
        elif topic == "imu/data":
            self._rate = message.angular_velocity.z

    def _estimate(self):
        step = 1.0 / self.world.settings.frequency
        self._place += cmath.rect(self._speed * step, self._yaw)
        self._yaw += self._rate * step
        place, none = (self._place.real, self._place.imag, 0.0), np.zeros(36)
        return messages.Message(
            header=messages.header(self.now, "odom"),
            pose=messages.pose(place, (0.0, 0.0, self._yaw), none),
            twist=messages.twist((self._speed, 0.0, 0.0), (0.0, 0.0, self._rate), none),
        )


@pytest.mark.parametrize(
    ("faults", "onset", "words"),
    [
        ([(MOTORS, "speed backwards")], 0.0, "does not move as it is told"),
        ([(MOTORS, "three times as fast")], 1.0, "does not move as it is told"),
        ([(ENCODERS, "nearly zero")], 0.0, "does not feel"),
        ([(ENCODERS, "a third")], 1.5, "does not feel"),
        ([(MOTORS, "speed backwards"), (ENCODERS, "speed backwards")], 0.0, "does not feel"),
        ([(MOTORS, "stalled"), (ENCODERS, "hung")], 1.5, "it is told"),
        ([(ENCODERS, "silent")], 1.5, "fallen silent"),
        ([(IMU, "gyro offset")], 1.0, "wheel odometry and the estimate disagree"),
        ([(ESTIMATE, "a third")], 1.0, "wheel odometry and the estimate disagree"),
        ([(ESTIMATE, "drifts")], 0.5, "its own twist"),
    ],
)
def test_a_fault_stops_the_rover_however_often_it_is_sent_a_plan(faults, onset, words):
    strayed, miss, loop = run(Reckoning(), 5.0, faults, onset, "replanning")
    assert (loop.mode, math.isnan(miss)) == (Mode.HALTED, True)
    assert words in loop.controller.problem
    assert strayed < 2.0
    assert not loop.commands[-1][1].any()


@pytest.mark.parametrize("fault", ["nearly zero", "a third"])
def test_a_rover_that_no_sensor_sees_moving_is_not_sent_far(fault):
    loop = Reckoning({"rover.gains": [1.2, 1.0]}, {"path.patience": 8.0})
    run(loop, 5.0, [(ENCODERS, fault), (IMU, "frozen")], sender="resending")
    assert "too little motion" in loop.controller.problem
    assert abs(complex(*loop.plant.state[:2])) < 2.5


def test_a_slight_veer_that_a_stuck_gyro_hides_ends_in_no_arrival():
    _, miss, loop = run(Reckoning({"rover.pull": 0.08}), 4.0, [(IMU, "gyro zero")])
    assert math.isnan(miss)
    assert "the gyro is silent or stuck" in loop.controller.problem


def test_no_arrival_is_claimed_while_the_imu_disputes_the_way_there():
    loop = Reckoning()
    _, miss, _ = run(loop, 0.3, [(MOTORS, "speed backwards"), (ENCODERS, "speed backwards")])
    assert loop.plant.state[0] < -0.1
    assert math.isnan(miss)
    assert "does not feel" in loop.controller.problem


def test_only_the_service_lifts_a_stop_and_the_rover_then_waits_for_a_goal():
    loop = Loop("rover", perfect=True)
    loop.run(0.1)
    inject(loop, [(MOTORS, "speed backwards")])
    order = loop.controller.receive_waypoints(goal(2.0), loop.now)
    loop.run(5.0, until=lambda: loop.mode is Mode.HALTED)
    assert order.outcome is Outcome.STOPPED
    assert "commands +" in order.reason and "estimate -" in order.reason
    loop.motors = None
    for _ in range(2):
        assert loop.controller.receive_waypoints(goal(1.0), loop.now).outcome is Outcome.STOPPED
        loop.run(0.5)
    assert loop.commands[-1][0] < loop.now - 0.4  # a joystick may take over
    loop.controller.set_enabled(True, loop.now)
    loop.run(0.2)
    assert loop.mode is Mode.ABORTED
    loop.drive(goal(0.0))
    assert loop.mode is Mode.ARRIVED


@pytest.mark.parametrize("place", [2.0, 1j])
def test_a_rover_that_is_held_up_says_so_and_goes_on_within_its_patience(place):
    loop = Loop("rover", {"rover.stalls": [0.8, 7.0]}, lqg={"path.patience": 9.0}, perfect=True)
    loop.run(0.1)
    loop.drive(goal(place), 6.0)
    assert (loop.mode, "held up" in loop.controller.problem) == (Mode.NOT_CLOSING, True)
    loop.run(12.0, until=lambda: not loop.mode.drives)
    assert loop.modes[-3:] == [Mode.NOT_CLOSING, Mode.IN_CONTROL, Mode.ARRIVED]
    assert loop.columns()["true_x"].max() < 2.05


def test_a_rover_that_stays_stuck_gives_up_though_its_goal_is_sent_again():
    loop = Loop("rover", {"rover.stalls": [4.0, 99.0]}, lqg={"path.patience": 3.0}, perfect=True)
    run(loop, 3.0, sender="replanning", seconds=8.0)
    assert (loop.mode, "given up after 3 s" in loop.controller.problem) == (Mode.HALTED, True)


@pytest.mark.parametrize(
    "sim",
    [
        {"rover.gains": [0.45, 0.8]},
        {"rover.track_scale": 1.7, "wheels.yaw_rate_noise": 0.1},
        {"imu.accel_noise_density": 0.1},
        {"imu.mounting": [0.0, 0.1, math.pi], "imu.lever_arm": [0.3, -0.1, 0.2]},
    ],
    ids=["slow", "skid steer", "shaking", "IMU backwards"],
)
def test_a_healthy_base_is_not_stopped(sim):
    _, miss, loop = run(Reckoning(sim), 1.0 + 1.0j, sender="replanning")
    assert miss < NOT_THERE
    assert not loop.controller.warnings


def test_an_imu_that_is_not_in_tf_can_be_given_its_mounting_and_check_asks_for_it(capsys, tmp_path):
    sim = {"imu.mounting": [0.0, 0.0, math.pi], "imu.publish_tf": False}
    assert run(Reckoning(sim, {"watch.imu_mounting": [0, 0, math.pi]}), 1.0).miss < NOT_THERE
    config = share_path("config", "rover.yaml").read_text()
    config = config.replace("{topic: imu/data}", "{topic: imu/data, mounting: [0, 0, 3.1]}")
    (tmp_path / "mine.yaml").write_text(config.replace("{topic: wheel/odom}", "{topic: odom}"))
    assert main(["check", str(tmp_path / "mine.yaml")]) == 0
    said = capsys.readouterr().out
    assert "set watch.imu_mounting to [0.0, 0.0, 3.1]" in said
    assert "set watch.wheels_topic to odom" in said


def test_a_bump_costs_a_pause_and_a_ramp_nothing():
    def drive(start, length, pitch_rate, shock):
        loop, pitch = Reckoning(), [0.0]

        def sense(topic, message):
            if topic == "imu/data":
                within = start <= loop.plant.time < start + length
                pitch[0] += within * pitch_rate / 25.0
                message.angular_velocity.y += within * pitch_rate
                message.linear_acceleration.x += within * shock - 9.81 * math.sin(pitch[0])
            return message

        loop.run(3.0)
        loop.sense = sense
        loop.drive(goal(2.5))
        return loop.modes[2:] if loop.modes[0] is Mode.NO_ESTIMATE else loop.modes[1:]

    assert drive(5.0, 0.5, -0.3, 0.0) == [Mode.IN_CONTROL, Mode.ARRIVED]
    assert drive(5.0, 0.1, 0.0, -5.0)[1:] == [Mode.NOT_CLOSING, Mode.IN_CONTROL, Mode.ARRIVED]


def test_a_sensor_that_never_comes_is_named_and_absurd_ones_are_survived():
    loop = Loop("rover", lqg={"watch.imu_topic": "imu/raw"}, perfect=True)
    loop.run(0.1)
    loop.drive(goal(1.0), 1.0)
    assert "nothing comes on imu/raw" in loop.controller.warnings[0]
    random = np.random.default_rng(0)
    for _ in range(100):
        rate, force = random.choice([0.0, 9.8, 5e3, -5e2, math.nan], (2, 3)).tolist()
        reading = ImuReading("", tuple(rate), tuple(force), None, *[(0.0,) * 3] * 3)
        loop.controller.receive_imu(reading, loop.now)
        loop.run(0.04)
    assert np.isfinite(list(loop.sent())[1]).all()
