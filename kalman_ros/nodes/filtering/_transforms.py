"""TF without tf2_ros: read the sensors' mounts, and publish ``map -> odom -> base_link``."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from kalman_ros.common import quaternion_from_euler, quaternion_from_matrix
from kalman_ros.nodes._base import BaseNode
from kalman_ros.nodes._queues import ANY_PUBLISHER, LAST_LATCHED, LATCHED, Queue
from kalman_ros.nodes.filtering._outputs import DEPTH
from kalman_ros.nodes.filtering._topic_check import name_of, publishers_of
from kalman_ros.pipeline import WARNING, Estimate, Finding, Host, Motion, Pipeline, Pose, cdr
from kalman_ros.sensors import Link, MapFrame, StaticFrames, read_links, unit_quaternion

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

_MAX_AGE = 0.5  # s over which another node's odometry can be lined up with ours by the twist
_MAX_DISTANCE = 1e8  # m: farther from `odom` than any robot has driven
_REMEMBERED = 1000  # static transforms that a repeated one is compared with
_NAMED = 4  # publishers of TF that a warning lists
_LISTENING = 2.0  # s in which a frame's parent shows on /tf, if it has one
_FORGOTTEN = 10.0  # s of silence after which a parent counts as gone
_UTM = "utm"


class Transforms:
    """A filter node's part in the TF tree. Without ``tf2_msgs`` it says so, and does nothing."""

    def __init__(self, node: BaseNode, pipeline: Pipeline) -> None:
        self._node, self._pipeline, self._settings = node, pipeline, pipeline.settings
        self._host = Host(pipeline)
        self._frames = StaticFrames()
        self._links: dict[str, Link] = {}
        self._foreign: tuple[float, Pose] | None = None
        self._correction: Pose | None = None
        self._publisher: Any = None
        self._static_publisher: Any = None
        self._utm_of: MapFrame | None = None
        self._sent: deque[bytes] = deque(maxlen=DEPTH)
        self._ours: dict[str, str] = {}  # the parent of each frame that we publish
        self._rivals: dict[str, str] = {}  # other nodes' parents for them, since the last review
        self._parents: dict[str, tuple[float, str]] = {}  # from /tf, and when they were heard
        self._offered: dict[str, float] = {}  # since when each of the sensors' frames is known
        self._time = self._utm_at = 0.0
        self._lengths: set[int] = set()  # of the messages on /tf that were read since then
        self._odom = self._settings.odom_frame.encode() + b"\0"
        self.queues: list[Queue] = []
        if TFMessage is None:
            node.warn(
                "tf2_msgs is not installed, so this node runs without TF: it neither reads "
                "/tf_static nor publishes /tf. `make setup` in a checkout builds it"
            )
            return
        # The second queue hears publishers that are not latched, as in some bags.
        for qos in (LATCHED, ANY_PUBLISHER):
            self.queues.append(
                Queue(node, TFMessage, "/tf_static", self._take_static, qos, rare=True)
            )
        self.queues.append(Queue(node, TFMessage, "/tf", self._take_moving))
        if self._settings.publish_map_tf or self._settings.publish_odom_tf:
            self._publisher = node.create_publisher(TFMessage, "/tf", DEPTH)
        if self._settings.utm_tf:
            self._static_publisher = node.create_publisher(TFMessage, "/tf_static", LAST_LATCHED)

    def agreed(self, estimate: Estimate) -> Estimate:
        """Return an estimate in a frame where TF has the robot at that pose.

        A pose that a person has set is in map only if no localiser, such as AMCL, owns that.
        """
        motion, settings = estimate.motion, self._settings
        if motion is None or not motion.in_map or motion.owns_map:
            return estimate
        if settings.publish_map_tf and self._parent_of(settings.odom_frame) is None:
            return estimate
        pose, covariance = motion.local_pose, motion.local_covariance
        return estimate._replace(
            motion=motion._replace(in_map=False, pose=pose, pose_covariance=covariance)
        )

    def publish(self, estimate: Estimate) -> None:
        """Publish the transforms that are switched on, and ours to publish."""
        time, motion, settings = estimate.time, estimate.motion, self._settings
        self._time, frame = time, self._pipeline.map_frame
        if self._static_publisher and frame is not self._utm_of:
            self._publish_utm(time, frame)
        if motion is None or not self._publisher:
            return
        entries = []
        if settings.publish_odom_tf:
            frames = (settings.odom_frame, settings.child_frame)
            pose = motion.local_pose
            entries.append(cdr.Transform(time + settings.odom_tf_offset, *frames, pose))
        if settings.publish_map_tf and motion.in_map:
            links = self._learnt(time, motion)
            if self._parent_of(settings.odom_frame) not in links:  # Or else map reaches it so.
                links[settings.odom_frame] = self._map_to_odom(time, motion)
            stamp = time + settings.map_tf_offset
            entries += [cdr.Transform(stamp, settings.map_frame, *link) for link in links.items()]
        self._ours = {entry.child: entry.parent for entry in entries}
        if entries:
            self._sent.appendleft(cdr.transforms(entries))
            self._publisher.publish(self._sent[0])

    def conflicts(self) -> Iterator[Finding]:
        """Yield a finding for each of our frames that another node gives a parent too."""
        rivals, self._rivals, self._lengths = self._rivals, {}, set()
        for child, ours in self._ours.items():
            if child in self._offered:  # Those yield by themselves.
                continue
            static = self._links.get(child)
            if (theirs := static.parent if static else rivals.get(child)) is None:
                continue
            which = "map" if child == self._settings.odom_frame else "odom"
            if static and theirs != ours and which == "odom":
                key = "output_frame" if self._settings.output_frame else "base_frame"
                text = f"{child} has two parents in TF, {theirs} and {ours}: set {key} to {theirs}"
                yield Finding(WARNING, "", "two_parents", text)
                continue
            topic = self._node.resolve_topic_name("/tf_static" if static else "/tf")
            names = sorted(set(map(name_of, publishers_of(self._node, topic))))[:_NAMED]
            text = (
                f"another node publishes {theirs} -> {child} too, so the robot jumps between two "
                f"poses: stop that in {' or '.join(names) or 'that node'}, or set "
                f"publish_{which}_tf to false"
            )
            yield Finding(WARNING, "", f"rival_{which}_tf", text)

    def _parent_of(self, frame: str) -> str | None:
        """Return the parent that another node gives a frame."""
        if static := self._links.get(frame):
            return static.parent
        heard, parent = self._parents.get(frame, (-math.inf, None))
        return parent if abs(self._time - heard) < _FORGOTTEN else None

    def _learnt(self, time: float, motion: Motion) -> dict[str, Pose]:
        """Return the sensors' frames that can hang from map: no other node places them."""
        if not motion.frames:
            return {}
        self._offered = {name: self._offered.get(name, time) for name, _ in motion.frames}
        above: list[str | None] = [self._settings.map_frame, self._settings.odom_frame]
        while (parent := self._parent_of(above[0] or "")) not in (None, *above):
            above.insert(0, parent)
        return {
            name: pose
            for name, pose in motion.frames
            if name not in (*above, self._settings.base_frame, self._settings.child_frame)
            and self._parent_of(name) is None
            and abs(time - self._offered[name]) >= _LISTENING
        }

    def _publish_utm(self, time: float, frame: MapFrame | None) -> None:
        same_datum = frame and self._utm_of and frame.datum == self._utm_of.datum
        if same_datum and abs(time - self._utm_at) < _LISTENING:  # A localiser's map is refined.
            return
        self._utm_of, self._utm_at, settings = frame, time, self._settings
        if frame is None:
            return
        easting, northing, yaw = frame.in_utm()
        height = 0.0 if getattr(settings, "planar", False) else frame.datum[2]
        pose = Pose((easting, northing, height), quaternion_from_euler(0.0, 0.0, yaw))
        entry = cdr.Transform(time, _UTM, settings.map_frame, pose)
        if settings.utm_tf == "child":
            entry = cdr.Transform(time, settings.map_frame, _UTM, _inverse(pose))
        if math.isfinite(easting + northing + yaw):
            self._static_publisher.publish(cdr.transforms([entry]))

    def _map_to_odom(self, time: float, motion: Motion) -> Pose:
        """Return what carries ``odom -> base_link``, whoever publishes it, onto the estimate."""
        if self._foreign is None:
            return _compose(motion.pose, _inverse(motion.local_pose))
        stamp, odometry = self._foreign
        if abs(stamp - time) <= _MAX_AGE:
            x, y, z, roll, pitch, yaw = (rate * (stamp - time) for rate in motion.twist)
            then = _compose(motion.pose, Pose((x, y, z), quaternion_from_euler(roll, pitch, yaw)))
            self._correction = _compose(then, _inverse(odometry))
        return self._correction or _compose(motion.pose, _inverse(odometry))

    def _take_static(self, data: bytes, arrival: float) -> None:
        for link in read_links(data):
            known = self._links.get(link.child)
            if known is None or known[1:] != link[1:]:
                if known or len(self._links) < _REMEMBERED:
                    self._links[link.child] = link
                self._frames.add(*link[1:])
                self._pipeline.set_transform(*link[1:])

    def _take_moving(self, data: bytes, arrival: float) -> None:
        if data in self._sent:
            return
        # Most of /tf is wheels and arms, which would cost more than the filter does. A sample of
        # each publisher's messages, told apart by their length, shows whether it matters to us.
        if len(data) in self._lengths and not (self._odom in data or self._host.follows_joints):
            return
        self._lengths.add(len(data))
        settings = self._settings
        for link in read_links(data):
            self._pipeline.move_joint(*link)
            if link.child in self._parents or len(self._parents) < _REMEMBERED:
                self._parents[link.child] = (arrival, link.parent)
            if link.child in self._ours:
                self._rivals[link.child] = link.parent
            elif link.parent != settings.odom_frame:
                continue
            elif not settings.publish_odom_tf:
                self._take_foreign_odometry(link)
            elif self._frames.lookup(settings.child_frame, link.child):  # fixed to our frame
                self._rivals[settings.child_frame] = link.parent

    def _take_foreign_odometry(self, link: Link) -> None:
        # Wheel drivers often publish odom -> base_footprint, with base_link fixed to that.
        mount = self._frames.lookup(link.child, self._settings.base_frame)
        rotation = unit_quaternion(*link.rotation)
        if mount and rotation and all(abs(value) < _MAX_DISTANCE for value in link.translation):
            base = Pose(mount.translation.tolist(), quaternion_from_matrix(mount.rotation))
            self._foreign = (link.stamp, _compose(Pose(link.translation, rotation), base))


# In plain floats, as this runs for every output: NumPy takes ten times as long on three numbers.


def _compose(a: Pose, b: Pose) -> Pose:
    ax, ay, az, aw = a.orientation
    bx, by, bz, bw = b.orientation
    x, y, z = _rotate(a.orientation, b.position)
    return Pose(
        (a.position[0] + x, a.position[1] + y, a.position[2] + z),
        (
            aw * bx + ax * bw + ay * bz - az * by,
            aw * by - ax * bz + ay * bw + az * bx,
            aw * bz + ax * by - ay * bx + az * bw,
            aw * bw - ax * bx - ay * by - az * bz,
        ),
    )


def _inverse(pose: Pose) -> Pose:
    x, y, z, w = pose.orientation
    rotation = (-x, -y, -z, w)
    x, y, z = _rotate(rotation, pose.position)
    return Pose((-x, -y, -z), rotation)


def _rotate(quaternion: Sequence[float], vector: Sequence[float]) -> tuple[float, float, float]:
    qx, qy, qz, qw = quaternion
    x, y, z = vector
    tx, ty, tz = 2.0 * (qy * z - qz * y), 2.0 * (qz * x - qx * z), 2.0 * (qx * y - qy * x)
    return (
        x + qw * tx + qy * tz - qz * ty,
        y + qw * ty + qz * tx - qx * tz,
        z + qw * tz + qx * ty - qy * tx,
    )
