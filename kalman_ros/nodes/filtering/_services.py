"""What others may ask of a filter node, under robot_localization's names and with its types."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from std_srvs.srv import Empty, Trigger

from kalman_ros.common import InputError, euler_from_quaternion
from kalman_ros.nodes._queues import Queue
from kalman_ros.pipeline import NOTE, WARNING, Finding, Pipeline, Pose
from kalman_ros.sensors import FIX, MapFrame, unit_quaternion, xyz, xyzw

try:
    from robot_localization import srv as their_types
except ImportError:
    their_types = None

_NOWHERE = (math.nan,) * 3
_NO_HEADING = 1e-3  # rad: a datum's heading below this is rounding


class Services:
    """The services and the pose topics, and whether they leave the filter running.

    Args:
        node: The node.
        pipeline: Its filter.
        now: Returns the time on the filter's clock.
        warn: Takes a finding's code and text.
    """

    def __init__(
        self,
        node: Node,
        pipeline: Pipeline,
        now: Callable[[], float],
        warn: Callable[[str, str], None],
    ) -> None:
        self._pipeline, self._settings, self._now, self._warn = (
            pipeline,
            pipeline.settings,
            now,
            warn,
        )
        self._logger = node.get_logger()
        self._enabled, self._on, self._state = (
            not self._settings.disabled_at_startup,
            True,
            "active",
        )
        self.fusing = self.publishing = True
        if self._settings.lifecycle:
            from kalman_ros.nodes.filtering._lifecycle import Lifecycle

            Lifecycle(node, self._enter)
            self._state = "unconfigured"
        self._update()
        self.queues = [
            Queue(node, PoseWithCovarianceStamped, topic, self._take_pose, rare=True)
            for topic in ("initialpose", "set_pose")
        ]
        node.create_service(Trigger, "~/reset", self._reset)
        node.create_service(Empty, "reset", self._their_reset)
        node.create_service(Empty, "enable", self._enable)
        self._serve_theirs(node)

    def why_idle(self) -> Finding | None:
        """Return why the node does not fuse or does not publish, and how to change that."""
        if self._state != "active":
            text = f"the node is {self._state}, and publishes only when it is active"
            return Finding(NOTE if self._state == "finalized" else WARNING, "", self._state, text)
        if not self._enabled:
            text = "disabled_at_startup is set, so nothing is published: call the service enable"
            return Finding(WARNING, "", "disabled", text)
        if not self._on:
            text = "the filter is toggled off, so the pose stands still: call toggle with on: true"
            return Finding(WARNING, "", "toggled_off", text)
        return None

    def _serve_theirs(self, node: Node) -> None:
        handlers = {"set_pose": ("SetPose", self._set_pose)}
        handlers["toggle"] = ("ToggleFilterProcessing", self._toggle)
        # A filter that knows nothing of the Earth must not answer in place of one that does.
        if self._settings.datum or any(s.type == FIX for s in self._pipeline.subscriptions):
            handlers["fromLL"] = ("FromLL", self._from_ll)
            handlers["fromLLArray"] = ("FromLLArray", self._from_ll_array)
            handlers["toLL"] = ("ToLL", self._to_ll)
            handlers["datum"] = ("SetDatum", self._set_datum)
        missing = []
        for name, (type_name, handler) in handlers.items():
            if (kind := getattr(their_types, type_name, None)) is None:
                missing.append(name)
            else:
                node.create_service(kind, name, handler)
        if missing:
            self._logger.info(
                f"not serving {', '.join(missing)}: their types come with the package "
                "robot_localization, which is " + ("too old" if their_types else "not installed")
            )

    def _update(self) -> None:
        self.publishing = self._enabled and self._state == "active"
        self.fusing = self._enabled and self._on and self._state in ("inactive", "active")

    def _enter(self, state: str) -> None:
        self._state = state
        self._update()
        self._logger.info(f"the node is {state}")
        if state == "unconfigured":
            self._pipeline.reset()

    def _reset(self, _: Any, response: Any) -> Any:
        self._pipeline.reset()
        response.success, response.message = True, "the filter has started afresh"
        self._logger.info(response.message)
        return response

    def _their_reset(self, request: Any, response: Any) -> Any:
        self._reset(request, Trigger.Response())
        return response

    def _enable(self, _: Any, response: Any) -> Any:
        self._enabled = True
        self._update()
        return response

    def _toggle(self, request: Any, response: Any) -> Any:
        response.status = request.on != (self._on and self._enabled)  # whether anything changes
        self._on, self._enabled = request.on, self._enabled or request.on
        self._update()
        return response

    def _take_pose(self, data: bytes, arrival: float) -> None:
        self._place(deserialize_message(data, PoseWithCovarianceStamped), arrival)

    def _set_pose(self, request: Any, response: Any) -> Any:
        self._place(request.pose, self._now())
        return response

    def _place(self, message: Any, now: float) -> None:
        frame, position = message.header.frame_id.lstrip("/"), xyz(message.pose.pose.position)
        orientation = unit_quaternion(*xyzw(message.pose.pose.orientation))
        frames = (self._settings.map_frame, self._settings.odom_frame)
        if frame and frame not in frames:
            text = f"an initialpose in {frame} is ignored: give it in {' or '.join(frames)}"
            self._warn("initialpose", text)
        elif orientation is None or not math.isfinite(sum(position)):
            text = "an initialpose is ignored: give it finite numbers and a unit quaternion"
            self._warn("initialpose", text)
        else:
            covariance = np.reshape(message.pose.covariance, (6, 6))
            self._pipeline.set_pose(now, Pose(position, orientation), covariance, frame)

    def _set_datum(self, request: Any, response: Any) -> Any:
        place = request.geo_pose.position
        try:
            self._pipeline.set_datum(place.latitude, place.longitude, place.altitude)
        except InputError as error:
            self._warn("datum", f"a new datum is ignored: {error}")
            return response
        self._logger.info(f"the datum is {place.latitude:.9f}, {place.longitude:.9f}")
        turn = unit_quaternion(*xyzw(request.geo_pose.orientation))
        if turn and abs(euler_from_quaternion(turn)[2]) > _NO_HEADING:
            text = f"a datum's heading is not used, as {self._settings.map_frame}'s x points east"
            self._warn("datum", text)
        return response

    def _from_ll(self, request: Any, response: Any) -> Any:
        response.map_point = self._in_map(request.ll_point)
        return response

    def _from_ll_array(self, request: Any, response: Any) -> Any:
        response.map_points = list(map(self._in_map, request.ll_points))
        return response

    def _to_ll(self, request: Any, response: Any) -> Any:
        point = response.ll_point
        place = self._convert(MapFrame.to_geodetic, xyz(request.map_point))
        point.latitude, point.longitude, point.altitude = place
        return response

    def _in_map(self, point: Any) -> Any:
        place = (point.latitude, point.longitude, point.altitude)
        x, y, z = self._convert(MapFrame.to_map, place)
        flat = getattr(self._settings, "planar", False) or math.isnan(z)
        return Point(x=x, y=y, z=0.0 if flat and not math.isnan(x) else z)

    def _convert(
        self, conversion: Callable[..., Any], point: tuple[float, ...]
    ) -> tuple[float, ...]:
        """Return a point in the other form, or NaN: a reply has no field for failure."""
        if (frame := self._pipeline.map_frame) is None:
            text = (
                "a point cannot be converted before there is a datum, so the answer is NaN: wait "
                "for the first fix, or set datum"
            )
            self._warn("no_datum", text)
            return _NOWHERE
        converted = tuple(map(float, conversion(frame, *point)))
        if math.isfinite(converted[0] + converted[1]):
            return converted
        text = f"{point[0]:g}, {point[1]:g} is not on this side of the Earth, so the answer is NaN"
        self._warn("bad_point", text)
        return _NOWHERE
