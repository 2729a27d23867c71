"""Closed loops in which something is about to go wrong, and what must then hold."""

from types import SimpleNamespace

from closed_loop import Loop, goal

from kalman_ros.controller import Mode
from kalman_ros.simulation import messages

QUICK_CAR = {"car.parked": 0.0, "car.ramp": 2.0, "frequency": 25, "imu.rate": 50}


def silence(start, *sensors, seconds=100.0):
    return {f"{sensor}.dropouts": [start, seconds] for sensor in sensors}


def without_pose(topic, message):
    """The pose of wheel odometry would tell the filter what happened in a silence."""
    if topic == "wheel/odom":
        message.pose.pose.position.x = message.pose.pose.position.y = 0.0
        message.pose.pose.orientation.z, message.pose.pose.orientation.w = 0.0, 1.0
    return message


def under_way(sim=None, lqg=None, filter=None, perfect=True):
    """Return a rover at full speed, 2 s after the start."""
    loop = Loop("rover", sim, filter, lqg, perfect=perfect)
    loop.run(0.4)
    loop.drive(goal(2.0), 1.6)
    assert loop.mode is Mode.IN_CONTROL
    assert loop.plant.state[3] > 0.3
    return loop


def stops_within(loop, seconds, words):
    loop.run(seconds, until=lambda: not loop.mode.drives)
    assert words in loop.controller.problem
    assert list(loop.commands[-1][1]) == list(loop.controller.safe.input)


def stays_put(loop, seconds=1.5):
    sent = len(loop.commands)
    loop.run(seconds)
    assert all((u == loop.controller.safe.input).all() for _, u in loop.commands[sent:])
    assert abs(loop.plant.state[3]) < 0.01


def changed(change):
    def link(message):
        change(message)
        return message

    return link


def standing_car(**lqg):
    options = {"reference.timeout": None, "frequency": 10} | lqg
    sim = {"initial_state": 0.0, "frequency": 10}
    loop = Loop("car", sim, lqg=options, perfect=True)
    loop.world._reference_points = list  # the test sends its own
    loop.run(0.1)
    return loop


def send_trajectory(loop, places):
    points = [
        SimpleNamespace(time_from_start=messages.header(t).stamp, positions=xy, velocities=())
        for t, xy in enumerate(places)
    ]
    message = SimpleNamespace(header=messages.header(0.0), joint_names=["x", "y"], points=points)
    assert not loop.controller.receive_reference(message, loop.now)
