"""The acceleration of ``base_link``, from the change of the estimated twist."""

from collections import deque

import numpy as np
from geometry_msgs.msg import AccelWithCovarianceStamped, Vector3

from kalman_ros.pipeline import Estimate, Motion
from kalman_ros.pipeline.cdr import split_time

_SPAN = 0.1  # s: over less, the sensors' noise would swamp it
_LONGEST = 1.5  # s: older estimates were made before a pause


class Acceleration:
    """Makes ``accel/filtered``: in the robot's axes, with no gravity, and for any model."""

    def __init__(self, frame: str) -> None:
        self._frame = frame
        self._past: deque[tuple[float, Motion]] = deque()

    def message(self, estimate: Estimate) -> AccelWithCovarianceStamped | None:
        """Take the next estimate. Return the mean acceleration lately, once there is one."""
        time, motion, past = estimate.time, estimate.motion, self._past
        if motion is None:
            return None
        if past and not 0.0 < time - past[-1][0] < _LONGEST:
            past.clear()
        past.append((time, motion))
        while len(past) > 2 and time - past[1][0] >= _SPAN:
            past.popleft()
        then, earlier = past[0]
        if time - then < _SPAN:
            return None
        change = np.subtract(motion.twist, earlier.twist) / (time - then)
        mean = 0.5 * np.add(motion.twist, earlier.twist)
        change[:3] += np.cross(mean[3:], mean[:3])
        # As if the two errors were unrelated, which they are at worst.
        covariance = (motion.twist_covariance + earlier.twist_covariance) / (time - then) ** 2
        message = AccelWithCovarianceStamped()
        message.header.stamp.sec, message.header.stamp.nanosec = split_time(time)
        message.header.frame_id = self._frame
        x, y, z, roll, pitch, yaw = change.tolist()
        message.accel.accel.linear = Vector3(x=x, y=y, z=z)
        message.accel.accel.angular = Vector3(x=roll, y=pitch, z=yaw)
        message.accel.covariance = covariance.ravel()
        return message
