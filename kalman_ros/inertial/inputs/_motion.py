"""Odometry, poses and twists: absolute, relative or differential."""

import cmath
import math

import numpy as np

from kalman_ros.common import Array, matrix_from_quaternion, quaternion_from_matrix
from kalman_ros.compiled import so3
from kalman_ros.estimation import FUSED, Outcome
from kalman_ros.inertial._settings import InertialSensorSettings, InertialSettings
from kalman_ros.inertial.channels import (
    Attitudes,
    MeanTwist,
    OwnFrame,
    Positions,
    Twists,
    Velocities,
)
from kalman_ros.inertial.ekf.thresholds import longest_silence
from kalman_ros.inertial.inputs._averager import Averager
from kalman_ros.inertial.inputs._pose_check import PoseCheck
from kalman_ros.inertial.inputs._sensor import Sensor
from kalman_ros.inertial.inputs._tracker import LOST, Tracker
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.situation import Situation
from kalman_ros.pipeline import UNUSABLE
from kalman_ros.sensors import (
    ANGLE_FIELDS,
    COINCIDENT,
    JOINT_STATE,
    MISSING,
    NAN,
    ODOMETRY,
    POSITION_FIELDS,
    RATE_FIELDS,
    VELOCITY_FIELDS,
    MotionReading,
    Mount,
    PoseReading,
    TwistReading,
    is_from_wheels,
)

_POSE_FIELDS = POSITION_FIELDS + ANGLE_FIELDS
_TWIST_FIELDS = VELOCITY_FIELDS + RATE_FIELDS
_TYPICAL_ERROR = 0.05  # m: a cell of a common map
_AVERAGE_FOR = 0.09  # s of twists in one update, while an accelerometer bridges the time between
_AVERAGE_ALONE_FOR = 0.018  # s otherwise
_BASELINE = (0.04, 2.0)  # s between two poses whose difference is worth fusing
_NO_TWIST = Outcome(False, UNUSABLE)


class MotionSensor(Sensor):
    """A sensor of pose, twist or both.

    A pose in odom, or a relative one, drifts. It counts as absolute only until a sensor ties
    the estimate to the Earth, and as differential from then on.
    """

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now, name, settings)
        odometry = settings.type in (ODOMETRY, JOINT_STATE)
        self._uses_pose = bool(set(self._fields) & set(_POSE_FIELDS))
        self._uses_twist = bool(set(self._fields) & set(_TWIST_FIELDS))
        self._enu = settings.axes == "enu"
        wheels = "vx" in self._fields and not self._enu and (odometry or name == "wheels")
        if self._uses_pose and settings.mode != "differential":
            frame = self.frame = OwnFrame(now, name, settings.origin)
            self.position = Positions(now, name, settings, frame=frame)
            self._attitude = Attitudes(
                now,
                name,
                settings,
                compass=False,
                delay=self.position.delay.index,
                frame=frame.index,
            )
        if self._uses_pose:
            self._tracker = Tracker(now, name, settings.topic)
        if self._enu:
            self.velocity = Velocities(now, name, settings)
        if self._uses_pose or not self._enu:
            self.twist = Twists(now, name, settings, wheels, _skids(name, now.settings))
        self._previous: tuple[float, Mount] | None = None
        self._origin: Mount | None = None  # of the sensor's parent frame in the world frame
        self._averager = Averager()
        self._check = PoseCheck(now, name, settings.topic)
        self._average: MeanTwist | None = None
        self._verdict = FUSED  # on the last mean, for the messages that wait for the next

    def collect(self, stamp: float, reading: MotionReading) -> Outcome | None:
        """Average twists in the sensor's frame. Return None once the mean is due."""
        self._average = None
        if not self._uses_twist or self._enu or reading.twist is None:
            return None
        span = _AVERAGE_FOR if self._now.leader.imu else _AVERAGE_ALONE_FOR
        twist = reading.twist if reading.twist.disowned is None else _reclaimed(reading.twist)
        mean = self._average = self._averager.add(stamp, twist, span)
        if "vx" in self._fields and self._mount(reading.frame).rotation.item(0) > 0.999:
            self.twist.note_speed(stamp, twist.velocity[0], self._averager.period)
        if mean is not None and reading.pose is not None and self._settings.fields is None:
            self._average = self._check.mend(mean, reading.pose)
        return self._verdict if mean is None and not self._uses_pose else None

    def fuse(self, stamp: float, reading: MotionReading) -> Outcome | None:
        """Fuse the chosen fields of a message."""
        mount = self._mount(reading.frame)
        moved = placed = None
        if self._uses_twist:
            moved = self._fuse_twist(stamp, reading.twist, mount) if reading.twist else _NO_TWIST
        if self._uses_pose and reading.pose is not None:
            placed = self._fuse_pose(stamp, reading.pose, reading.parent, mount)
        return placed or moved

    def _fuse_twist(self, stamp: float, twist: TwistReading, mount: Mount) -> Outcome | None:
        now = self._now
        if self._enu:
            velocity = self._pick(VELOCITY_FIELDS, twist.velocity, NAN)
            if now.gnss.convergence and not math.isnan(velocity[0]) and not math.isnan(velocity[1]):
                turned = complex(*velocity[:2]) * cmath.rect(1.0, now.gnss.convergence)
                velocity = (turned.real, turned.imag, velocity[2])
            # Drivers name the frame of the axes, such as map. It is the antenna's velocity.
            lever = now.leader.antenna if mount is COINCIDENT else mount.translation
            return self.velocity.propose(stamp, velocity, twist.velocity_variance, lever)
        if self._average is None:
            return None
        mean, twist = self._average, self._average.twist
        _, duration, period, *_ = mean
        velocity = self._pick(VELOCITY_FIELDS, twist.velocity, NAN)
        rate = self._pick(RATE_FIELDS, twist.rate, NAN)
        mean = mean._replace(twist=TwistReading(velocity, rate, twist[2], twist[3]))
        outcome = self.twist.propose(mean, mount, timed=duration > longest_silence(period))
        if outcome is None and math.isnan(velocity[0]) and math.isnan(rate[2]):
            outcome = _NO_TWIST
        if outcome is not None:
            self._verdict = FUSED if outcome.fused else Outcome(False, outcome.reason)
        return outcome

    def _fuse_pose(
        self, stamp: float, pose: PoseReading, parent: str, mount: Mount
    ) -> Outcome | None:
        now = self._now
        mode = self._settings.mode
        upright, restarted = self._tracker.take(stamp, pose, parent, mount)
        if upright is None:
            return LOST
        if restarted:
            self._previous = self._origin = None
            if mode != "differential":
                self.frame.restart()
        pose, in_odom = upright, now.lookup(now.settings.odom_frame, parent)
        drifts = mode == "relative" or in_odom is not None
        if mode == "differential" or (drifts and not now.leader.frame.in_odom):
            return (
                None
                if self._uses_twist and mode != "differential"
                else self._fuse_difference(stamp, pose, mount)
            )
        seen = Mount(self._rotation(pose, mount), np.nan_to_num(pose.position))
        in_map = now.lookup(now.settings.map_frame, parent or now.settings.map_frame)
        world = None if drifts else self.frame.world(parent, in_map is not None)
        if mode != "relative" and not (drifts and self._tracker.has_restarted):
            self._origin = in_odom or in_map or COINCIDENT
        elif self._origin is None:
            self._origin = self._origin_that_fits(seen, mount)
        seen = self._origin.then(seen)
        outcome = None
        if pose.orientation is not None:
            variance = self._pick(ANGLE_FIELDS, pose.orientation_variance, math.inf)
            measured = seen.rotation @ mount.rotation.T
            if variance[2] != math.inf:
                outcome = self._attitude.propose_yaw(stamp, measured, variance[2], world)
            outcome = self._attitude.propose_tilt(stamp, measured, variance) or outcome
        position = self._pick(
            POSITION_FIELDS,
            (seen.translation + np.multiply(pose.position, 0.0)).tolist(),
            NAN,
        )
        if not all(map(math.isnan, position)):
            outcome = self.position.propose(
                stamp,
                position,
                pose.position_variance,
                pose.correlation,
                mount.translation,
                typical=0.0 if drifts else _TYPICAL_ERROR,
                world=world,
            )
        return outcome

    def _rotation(self, pose: PoseReading, mount: Mount) -> Array:
        if pose.orientation is None:
            return np.asarray(self._now.leader.track.rotation @ mount.rotation)
        return matrix_from_quaternion(pose.orientation)

    def _origin_that_fits(self, seen: Mount, mount: Mount) -> Mount:
        """Return the level frame in which the sensor's first pose is the present estimate."""
        leader = self._now.leader.track
        base = seen.rotation @ mount.rotation.T
        turn = so3.about_z(leader.yaw - math.atan2(base[1, 0], base[0, 0]))
        here = leader.x[at.POSITION] + leader.rotation @ (
            mount.translation - self._now.leader.body.origin
        )
        return Mount(turn, here - turn @ seen.translation)

    def _fuse_difference(self, stamp: float, pose: PoseReading, mount: Mount) -> Outcome | None:
        """Fuse the mean twist since the previous pose."""
        previous = self._previous
        if previous is not None and stamp - previous[0] < _BASELINE[0]:
            return Outcome(True)  # the next difference spans it
        now = Mount(self._rotation(pose, mount), np.array(pose.position))
        self._previous = (stamp, now)
        if previous is None or stamp - previous[0] > _BASELINE[1]:
            return None
        elapsed, before = stamp - previous[0], previous[1]
        angle = so3.log(np.array(quaternion_from_matrix(before.rotation.T @ now.rotation)))
        midway = before.rotation @ so3.matrix(so3.exp(0.5 * angle))
        moved = now.translation - before.translation
        if np.isnan(moved[:2]).any():
            velocity = MISSING
        else:
            arc = 1.0 / np.sinc(float(np.linalg.norm(angle)) / math.tau)  # over its chord
            own = np.nan_to_num(moved) @ midway * (arc / elapsed) + (0.0, 0.0, moved[2] * 0.0)
            velocity = self._pick(POSITION_FIELDS, own.tolist(), NAN)
        unmeasured = np.where(np.isinf(pose.orientation_variance), NAN, 0.0)
        rate = self._pick(ANGLE_FIELDS, (angle / elapsed + unmeasured).tolist(), NAN)
        # Each difference holds the errors of two poses.
        stated = (*pose.position_variance, *pose.orientation_variance)
        x, y, z, p, q, r = (2.0 * v / elapsed**2 if v < math.inf else NAN for v in stated)
        twist = TwistReading(
            velocity, MISSING if pose.orientation is None else rate, (x, y, z), (p, q, r)
        )
        return self.twist.propose(MeanTwist(stamp, elapsed, elapsed, twist), mount, timed=True)


def _reclaimed(twist: TwistReading) -> TwistReading:
    """Take back what a huge variance disowns, to count wherever nothing else measures it."""
    (x, y, z), (p, q, r), of_velocity, of_rate, sent = twist
    assert sent is not None
    if math.isnan(x):
        x, of_velocity = sent[0], (math.inf, *of_velocity[1:])
    if math.isnan(r):
        r, of_rate = sent[1], (*of_rate[:2], math.inf)
    return TwistReading((x, y, z), (p, q, r), of_velocity, of_rate)


def _skids(name: str, settings: InertialSettings) -> bool:
    """Return whether a sensor is the wheels: by its name, or as no other is."""
    sensors = settings.active_sensors().items()
    named = [
        other
        for other, sensor in sensors
        if other == "wheels" or sensor.type == JOINT_STATE or is_from_wheels(sensor.topic)
    ]
    return name in named or not named
