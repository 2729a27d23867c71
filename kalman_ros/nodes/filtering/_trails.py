"""For rviz: the recent path of the estimate, and the recent raw fixes."""

import math
from collections import deque

from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from kalman_ros.pipeline import Estimate, Pipeline, Pose
from kalman_ros.pipeline.cdr import frame_of, split_time
from kalman_ros.sensors import FIX, KINDS

MAX_POSES = 300
MAX_FIXES = 300
_SPACING = 0.2  # s between poses, so that the path covers a minute
_PERIOD = 0.5  # s between messages
_DOT_SIZE = 0.4  # m


class Trails:
    """Keeps a bounded past, and makes messages of it only for a subscriber."""

    def __init__(self, node: Node, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._path = node.create_publisher(Path, "path", 1)
        self._markers = node.create_publisher(Marker, "fix_markers", 1)
        self._poses: deque[tuple[float, Pose]] = deque(maxlen=MAX_POSES)
        self._frame, self._resets = "", 0
        self._published = -math.inf
        self.fixes: deque[bytes] = deque(maxlen=MAX_FIXES)
        """Serialised ``NavSatFix`` messages, which the node appends."""

    def add(self, estimate: Estimate) -> None:
        """Extend the path, and publish if that is due."""
        time, motion = estimate.time, estimate.motion
        if self._resets != self._pipeline.resets:
            self._resets, self._published = self._pipeline.resets, -math.inf
            self._poses.clear()
            self.fixes.clear()
        if motion is None or (self._poses and 0.0 <= time - self._poses[-1][0] < _SPACING):
            return
        if (frame := frame_of(motion, self._pipeline.settings)) != self._frame:
            self._frame = frame
            self._poses.clear()
        self._poses.append((time, motion.pose))
        if time - self._published < _PERIOD:
            return
        self._published = time
        if self._path.get_subscription_count():
            poses = [self._pose(*entry) for entry in self._poses]
            self._path.publish(Path(header=self._header(time), poses=poses))
        if motion.in_map and self._markers.get_subscription_count():
            self._publish_fixes(time, motion.pose.position[2])

    def _header(self, time: float) -> Header:
        header = Header(frame_id=self._frame)
        header.stamp.sec, header.stamp.nanosec = split_time(time)
        return header

    def _pose(self, time: float, pose: Pose) -> PoseStamped:
        message = PoseStamped(header=self._header(time))
        point, turn = message.pose.position, message.pose.orientation
        point.x, point.y, point.z = map(float, pose.position)
        turn.x, turn.y, turn.z, turn.w = map(float, pose.orientation)
        return message

    def _publish_fixes(self, time: float, height: float) -> None:
        """Draw the fixes at the robot's height: their own is noisy, or missing."""
        if (map_frame := self._pipeline.map_frame) is None:
            return
        marker = Marker(header=self._header(time), ns="fixes", type=Marker.SPHERE_LIST)
        marker.scale.x = marker.scale.y = marker.scale.z = _DOT_SIZE
        marker.color = ColorRGBA(r=1.0, g=0.6, b=0.1, a=0.8)
        for data in self.fixes:
            if fix := KINDS[FIX].from_cdr(data)[1]:
                x, y, _ = map_frame.to_map(fix.latitude, fix.longitude)
                if math.isfinite(x + y):
                    marker.points.append(Point(x=x, y=y, z=float(height)))
        if marker.points:
            self._markers.publish(marker)
