"""Timed trajectories that give a vehicle only its places."""

import math

import pytest
from closed_loop import Loop
from safety_loops import send_trajectory, standing_car


def test_a_trajectory_with_no_yaw_is_driven_forward():
    loop = standing_car()
    send_trajectory(loop, [(0, 2 * t) for t in range(20)])
    loop.run(12.0)
    assert loop.columns()["true_speed"].min() >= 0.0
    assert loop.plant.state == pytest.approx((0, 24, math.pi / 2, 2), abs=0.4)


def test_a_rover_finds_its_turn_rate_from_a_trajectory_of_places():
    lqg = {"reference.type": "JointTrajectory", "linearise_at": "reference", "frequency": 10}
    loop = Loop("rover", {"rover.gains": [1, 1], "rover.pull": 0.0}, lqg=lqg, perfect=True)
    loop.run(0.1)
    send_trajectory(loop, [(math.sin(t / 4), 1 - math.cos(t / 4)) for t in range(20)])
    loop.run(8.0)
    assert loop.plant.state[:2] == pytest.approx((math.sin(2), 1 - math.cos(2)), abs=0.04)
