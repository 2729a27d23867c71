"""The simulator, a filter and the controller in one process, in the order of the lock step."""

import math

import numpy as np

from kalman_ros.common import euler_from_quaternion
from kalman_ros.config import load_settings
from kalman_ros.controller import ON_TIME, REVERSE, Controller, EstimateReader, Waypoints
from kalman_ros.fusion import build_pipeline
from kalman_ros.nodes import share_path
from kalman_ros.sensors import IMU, KINDS, ODOMETRY, FieldError, xyz, xyzw
from kalman_ros.simulation import World, messages, wake_times
from kalman_ros.simulation._log import RunLog

NO_SENSORS = {f"{name}.rate": 0.0 for name in ("imu", "gps", "wheels")}


def as_message(estimate, odometry):
    if not odometry:
        return messages.joint_state(estimate.time, estimate.names, estimate.state)
    motion = estimate.motion
    angles = euler_from_quaternion(motion.pose.orientation)
    return messages.Message(
        header=messages.header(estimate.time, "map" if motion.in_map else "odom"),
        pose=messages.pose(motion.pose.position, angles, motion.pose_covariance.ravel()),
        twist=messages.twist(motion.twist[:3], motion.twist[3:], motion.twist_covariance.ravel()),
    )


def waypoints(points, yaws=None, frame="", kind="path"):
    """Return a path through points x + iy. Without ``yaws`` any heading will do."""
    points = np.atleast_1d(np.asarray(points, complex))
    zero = np.zeros(len(points))
    half = (zero if yaws is None else zero + yaws) / 2.0
    turns = np.column_stack([zero, zero, np.sin(half), np.cos(half)]) * (yaws is not None)
    return Waypoints(kind, frame, np.column_stack([points.real, points.imag, zero]), turns)


def goal(point, yaw=0.0, frame=""):
    return waypoints(point, yaw, frame, "goal")


def arcs(*parts, step=0.05):
    """Return the points of a path from the origin along x, given as (length, curvature)."""
    turns = np.concatenate([np.full(round(length / step), bend * step) for length, bend in parts])
    chords = step * np.sinc(turns / math.tau) * np.exp(1j * (np.cumsum(turns) - turns / 2.0))
    return np.append(0.0, np.cumsum(chords))


def distances(points, path):
    """Return how far each point is from a polyline."""
    offsets, steps = np.asarray(points)[:, None] - path[:-1], np.diff(path)
    return np.abs(offsets - np.clip((offsets / steps).real, 0.0, 1.0) * steps).min(axis=1)


class Loop:
    """A shipped configuration, with overrides for each node.

    With ``perfect`` there is no filter, and the estimate is the truth, which is much quicker.
    A ``filter`` that names a model takes the place of the file's.
    """

    def __init__(self, name, sim=None, filter=None, lqg=None, *, perfect=False):
        path = share_path("config", f"{name}.yaml")
        if perfect and name == "rover":
            lqg = {"watch.imu_topic": "", "watch.wheels_topic": ""} | (lqg or {})
        self.controller = Controller(load_settings("lqg_node", path, lqg))
        if perfect:
            sim = NO_SENSORS | {"frequency": 1.0 / self.controller.settings.period} | (sim or {})
        settings = load_settings("sim_node", path, sim)
        self.world = World(settings, 1.0)
        self.plant, self.now = self.world.plant, self.world.epoch
        for delivery in self.world.transforms():
            for link in delivery.message.transforms:
                pose = xyz(link.transform.translation), xyzw(link.transform.rotation)
                self.controller.frames.add(link.header.frame_id, link.child_frame_id, *pose)
        source = ("ekf_node", None) if "model" in (filter or {}) else (None, path)
        self._filter = None if perfect else load_settings(*source, filter)
        self.restart_filter()
        self._reader = EstimateReader(settings.estimate, settings.dynamics)
        self._log, self._wakes = RunLog(self.world), wake_times(settings)
        self.link = lambda message: message
        """What becomes of each estimate on its way to the controller. None loses it."""
        self.sense = lambda topic, message: message
        """The same for each sensor's message."""
        self.motors = None
        """What the base makes of the last command, at each step."""
        self.estimate = None
        self.commands = []
        """The time and the input of each one that was sent."""
        self.modes = []
        """Each state that the controller has entered."""

    @property
    def mode(self):
        return self.controller.status.mode

    def restart_filter(self):
        self.pipeline, self._resets = self._filter and build_pipeline(self._filter), None

    def send(self, waypoints):
        self.controller.receive_waypoints(waypoints, self.now)

    def sent(self):
        """Return the commands' times, and their inputs as rows."""
        return map(np.array, zip(*self.commands, strict=True))

    def columns(self):
        return self._log.columns()

    def run(self, seconds=math.inf, until=lambda: False):
        """Run for so long, or until the condition holds. Return the time that it took."""
        start = self.now
        while self.now < start + seconds - ON_TIME and not self.world.finished:
            self._step()
            if until():
                break
        return self.now - start

    def drive(self, waypoints, seconds=60.0):
        """Send a goal or a path, and return the time until the controller is done with it."""
        self.send(waypoints)
        return self.run(seconds, until=lambda: not self.mode.drives)

    def apply(self, command):
        if command is None:
            return
        self.commands.append((self.now, command.input))
        names = [*self.plant.model.inputs, *[REVERSE] * command.reverse]
        message = messages.joint_state(self.now, names, [*command.input, *[1.0] * command.reverse])
        self.world.command(message)
        self._fuse("command", message)

    def _step(self):
        time, controller = next(self._wakes), self.controller
        self.now = now = self.world.epoch + time
        for _, topic, _, message in self.world.wake(time):
            if topic == "reference" and not controller.settings.reference.is_path:
                controller.receive_reference(message, now)
            elif topic in ("plan", "goal_pose"):
                self.send(Waypoints.of(message))
            elif (message := self.sense(topic, message)) is not None:
                self._fuse(topic, message)
                self._witness(topic, message)
        if (message := self._estimate()) is not None and (message := self.link(message)):
            controller.receive_estimate(message, now)
            try:
                self.estimate = self._reader.read(message)
            except FieldError:
                self.estimate = None
        self.apply(controller.wake(now, ON_TIME))
        if self.motors and self.commands:
            self.plant.input = np.array(self.motors(self.commands[-1][1]))
        if self.modes[-1:] != [self.mode]:
            self.modes.append(self.mode)
        self._log.add(self.estimate)

    def _fuse(self, topic, message):
        for subscription in self.pipeline.subscriptions if self.pipeline else ():
            if subscription.topic == topic:
                self.pipeline.receive(subscription.name, message, self.now)

    def _witness(self, topic, message):
        controller, watch = self.controller, self.controller.settings.watch
        if topic == watch.imu_topic:
            controller.receive_imu(KINDS[IMU].from_message(message)[1], self.now)
        elif topic == watch.wheels_topic:
            controller.receive_wheels(KINDS[ODOMETRY].from_message(message)[1], self.now)

    def _estimate(self):
        odometry = self.world.settings.estimate.is_odometry
        if self.pipeline is None:
            return self._truth(odometry)
        if (estimate := self.pipeline.output(self.now)) is None:
            return None
        if self._resets != self.pipeline.resets:
            self._resets = self.pipeline.resets
            self.controller.receive_reset(estimate.time, self.now)
        return as_message(estimate, odometry)

    def _truth(self, odometry):
        plant, settings = self.plant, self.world.settings
        if not odometry:
            return messages.joint_state(self.now, plant.model.states, plant.state)
        x, y, yaw, speed, *rate = plant.state
        return messages.Message(
            header=messages.header(self.now, settings.frame),
            pose=messages.pose((x, y, 0.0), (0.0, 0.0, yaw), np.zeros(36)),
            twist=messages.twist((speed, 0.0, 0.0), (0.0, 0.0, sum(rate)), np.zeros(36)),
        )


def run_loop(name, sim, filter=None, lqg=None):
    """Run for the simulator's ``duration``, and return the log's columns."""
    loop = Loop(name, sim, filter, lqg)
    loop.run()
    return loop.columns()
