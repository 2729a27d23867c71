"""Keep the published pose in odom from jumping."""

import math
from collections.abc import Sequence

from kalman_ros._rotations import wrap

# A step beyond these, over what the twist explains, is a jump: metres, then radians.
_ALLOWED = (0.02, 0.02, 0.02, 0.01)
_EASING = (0.25, 0.25, 0.25, 0.2)  # m/s and rad/s at which a held-back jump is let through
_EASING_TIME = 5.0  # s: a large jump is let through in about this long
_MANOEUVRE = (5.0, 5.0, 5.0, 10.0)  # m/s^2 and rad/s^2 that may hide between two outputs


class Continuity:
    """Holds back any step that the velocity does not explain, and lets it through slowly.

    The filter keeps corrections out of odom by itself. Steps remain where a late message
    rewrites the last moments, and where a sensor's own pose in odom leaps.
    """

    def __init__(self) -> None:
        self._time = -math.inf
        self._pose: Sequence[float] = ()
        self._rates: Sequence[float] = ()
        self._held = [0.0] * 4

    def follow(self, time: float, pose: Sequence[float], rates: Sequence[float]) -> Sequence[float]:
        """Take x, y, z and yaw with their rates of change, and return the pose to publish."""
        dt, before, rates_before = time - self._time, self._pose, self._rates
        self._time, self._pose, self._rates = time, pose, rates
        held = self._held
        if not 0.0 <= dt < math.inf:
            held[:] = (0.0,) * 4
            return pose
        for i in range(4):
            step = pose[i] - before[i] - 0.5 * dt * (rates[i] + rates_before[i])
            step = wrap(step) if i == 3 else step
            if abs(step) > _ALLOWED[i] + _MANOEUVRE[i] * dt * dt:
                held[i] -= step
            if held[i]:
                eased = dt * max(_EASING[i], abs(held[i]) / _EASING_TIME)
                held[i] = math.copysign(max(abs(held[i]) - eased, 0.0), held[i])
        if not any(held):
            return pose
        return pose[0] + held[0], pose[1] + held[1], pose[2] + held[2], wrap(pose[3] + held[3])
