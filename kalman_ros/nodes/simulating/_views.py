"""What the simulator publishes for people: ground truth, paths and markers."""

import math
from collections import deque
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from sensor_msgs.msg import JointState

from kalman_ros.common import Array
from kalman_ros.nodes._canvas import BLUE, WHITE, YELLOW, Canvas, around
from kalman_ros.nodes._figure import Figure
from kalman_ros.nodes.simulating._messages import as_ros
from kalman_ros.simulation import Car, World
from kalman_ros.simulation import messages as plain

_DEPTH = 100
_PERIODS = {"pose": 0.1, "path": 0.5, "robot": 0.1, "figure": 0.04}
"""Seconds between the poses of a path, between paths, and between pictures of either kind."""
_BEHIND = 0.05
"""Body lengths by which the truth lies below the estimate, so as not to hide it."""


class Views:
    """Builds no message for a topic that has no subscriber."""

    def __init__(self, node: Node, world: World) -> None:
        self._world, self._frame = world, world.settings.frame
        self._ticks: dict[str, int] = {}
        self._state = node.create_publisher(JointState, "ground_truth/state", _DEPTH)
        self._trail: deque[Any] = deque(maxlen=world.settings.path_length)
        self._lap: list[Any] = []
        self._awaits_goal = world.settings.is_rover and not world.tour
        self._odometry = None
        self._figure: Figure | None = None
        self._paths: dict[str, tuple[Any, deque[tuple[float, float, float, float]]]] = {}
        if {"x", "y"} <= set(world.plant.model.states):
            self._odometry = node.create_publisher(Odometry, "ground_truth/odom", _DEPTH)
            for name in ["ground_truth"] + ["reference"] * world.publishes_reference:
                publisher = node.create_publisher(Path, f"{name}/path", 1)
                self._paths[name] = (publisher, deque(maxlen=world.settings.path_length))
        else:
            self._figure = Figure(world.settings)
        size = self._figure.size if self._figure else world.settings.marker_size
        self._canvas = Canvas(node, "markers", size)

    def anchor(self) -> list[plain.Delivery]:
        """Return a static transform if no filter will send any: rviz wants its frame in TF."""
        if self._figure is None:
            return []
        now = self._world.epoch
        pose = plain.Message(
            translation=plain.vector((0, 0, 0)), rotation=plain.quaternion((0, 0, 0))
        )
        entry = plain.Message(
            header=plain.header(now, self._frame), child_frame_id="sim_origin", transform=pose
        )
        return [plain.Delivery(now, "/tf_static", plain.TF, plain.Message(transforms=[entry]))]

    def publish(self, estimate: Array | None) -> None:
        """Publish the world as it is now."""
        world, plant = self._world, self._world.plant
        now = world.epoch + world.time
        if self._state.get_subscription_count():
            state = plain.joint_state(now, plant.model.states, plant.state)
            self._state.publish(as_ros(JointState, state))
        if self._odometry is not None and self._odometry.get_subscription_count():
            self._odometry.publish(as_ros(Odometry, self._true_odometry(now)))
        if self._paths and self._is_due("pose"):
            self._paths["ground_truth"][1].append((now, *self._pose()))
            if "reference" in self._paths and isinstance(plant, Car):
                x, y, yaw, _ = plant.reference(plant.time)[0]
                self._paths["reference"][1].append((now, x, y, yaw))
        for publisher, poses in self._paths.values() if self._is_due("path") else ():
            if publisher.get_subscription_count():
                path = as_ros(Path, plain.Message(header=plain.header(now, self._frame)))
                path.poses = [_pose_stamped(self._frame, *pose) for pose in poses]
                publisher.publish(path)
        due = self._is_due("figure" if self._figure else "robot")
        if due and self._canvas.is_watched():
            self._draw(estimate)
            self._canvas.publish(self._frame, now)
        elif due:
            self._trail.clear()

    def _is_due(self, what: str) -> bool:
        """Return whether the clock has passed a tick. The filter draws on the same ones."""
        tick = math.floor((self._world.epoch + self._world.time) / _PERIODS[what])
        due, self._ticks[what] = tick != self._ticks.get(what), tick
        return due

    def _pose(self) -> tuple[float, float, float]:
        plant = self._world.plant
        values = dict(zip(plant.model.states, plant.state.tolist(), strict=True))
        return values["x"], values["y"], values.get("yaw", 0.0)

    def _true_odometry(self, now: float) -> Any:
        plant, (x, y, yaw) = self._world.plant, self._pose()
        slopes = plant.model.derivative(plant.state, plant.input)
        rates = dict(zip(plant.model.states, slopes, strict=True))
        velocity = complex(rates["x"], rates["y"]) * np.exp(-1j * yaw)
        linear, angular = (velocity.real, velocity.imag, 0.0), (0.0, 0.0, rates.get("yaw", 0.0))
        return plain.Message(
            header=plain.header(now, self._frame),
            child_frame_id="base_link",
            pose=plain.pose((x, y, 0.0), (0.0, 0.0, yaw), np.zeros(36)),
            twist=plain.twist(linear, angular, np.zeros(36)),
        )

    def _draw(self, estimate: Array | None) -> None:
        canvas, plant = self._canvas, self._world.plant
        if figure := self._figure:
            values = figure.pick(plant.state)
            label = f"truth ({figure.axes})" if figure.axes else "truth"
            figure.draw(canvas, "truth", values, WHITE, bold=True)
            canvas.words("words", figure.foot(values), [(label, WHITE)], below=True)
            if estimate is not None:
                figure.draw(canvas, "estimate", figure.pick(estimate), BLUE, bold=False)
            return
        (x, y, yaw), lines = self._pose(), [("truth", WHITE)]
        place = (x, y, -_BEHIND * canvas.size)
        self._trail.extend(around(place, [0j]))
        canvas.line("truth", self._trail, WHITE)
        canvas.body("truth", place, yaw if "yaw" in plant.model.states else None, WHITE, 2.6)
        if self._world.publishes_reference and isinstance(plant, Car):
            settings = self._world.settings.car
            if not self._lap:
                times = settings.parked + settings.ramp + settings.period * np.linspace(0, 1, 121)
                lap = [complex(*plant.reference(time)[0][:2]) for time in times]
                self._lap = around((0.0, 0.0, 2.0 * place[2]), lap)
            canvas.line("reference", self._lap, YELLOW, 0.4)
            lines.append(("reference", YELLOW))
        if hall := self._world.settings.hall:
            corners = [
                complex(hall[i], hall[j]) for i, j in ((0, 2), (1, 2), (1, 3), (0, 3), (0, 2))
            ]
            canvas.line("hall", around((0.0, 0.0, place[2]), corners), YELLOW)
            lines.append(("hall: no GPS inside", YELLOW))
        self._awaits_goal = self._awaits_goal and not plant.input.any()
        if self._awaits_goal:
            lines.append(('Click "2D Goal Pose" above, then drag on the grid', YELLOW))
        if lies := self._world.settings.lies.active(self._world.time):
            lines.append((f"simulated fault: {', '.join(lies)}", WHITE))
        canvas.words("words", (x, y, canvas.size), lines, below=True)


def _pose_stamped(frame: str, time: float, x: float, y: float, yaw: float) -> PoseStamped:
    pose = plain.Message(
        position=plain.vector((x, y, 0.0)), orientation=plain.quaternion((0, 0, yaw))
    )
    return as_ros(PoseStamped, plain.Message(header=plain.header(time, frame), pose=pose))
