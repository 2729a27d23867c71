"""Hold the pose in odom at rest and, with no global sensor, let corrections in gradually."""

import math
from collections.abc import Sequence

from kalman_ros._rotations import wrap
from kalman_ros._types import Array
from kalman_ros.models._inertial import _layout as at
from kalman_ros.navigation._core import Core
from kalman_ros.navigation._part import Part

_TIME = 0.5  # s: the time constant
_FINDING_ITS_FEET = 0.5  # s from the start in which sensors may still set the pose in odom


class Easing(Part):
    """Draws the correction-free pose toward where it should be, on the sensors' time.

    So the pose in odom has no steps, and does not depend on when it is asked for.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        self._owed: Sequence[float] = ()  # x, y, z and yaw
        self._since = 0.0
        self._resting_at: Array | None = None

    def tick(self) -> None:
        """Take over what has been let through, and see what remains."""
        core = self._core
        *shift, turn = self.applied(core.time, (0.0,) * 4)
        for track in core.bank.tracks if self._owed else ():
            track.aux[at.ODOM_POSITION] += shift
            track.aux[at.ODOM_TURN] += turn
        if core.time - core.began >= _FINDING_ITS_FEET:
            core.fix_odom()
        self._owed, self._since = (), core.time
        x, aux = core.bank.leader.x, core.bank.leader.aux
        if not core.still or core.odom_is_free or (core.in_odom and core.agrees("position")):
            self._resting_at = None
        elif self._resting_at is None:
            self._resting_at = aux[at.ODOM_POSITION].copy()
        if self._resting_at is not None:
            self._owed = (*(self._resting_at - aux[at.ODOM_POSITION]).tolist(), 0.0)
        elif core.in_odom and not core.odom_is_free:
            apart = (x[at.POSITION] - aux[at.ODOM_POSITION]).tolist()
            self._owed = (*apart, wrap(-float(aux[at.ODOM_TURN])))

    def applied(self, time: float, pose: Sequence[float]) -> Sequence[float]:
        """Return x, y, z and yaw, with what has been let through by ``time``."""
        if not self._owed:
            return pose
        share = 1.0 - math.exp(min(self._since - time, 0.0) / _TIME)
        return [value + share * owed for value, owed in zip(pose, self._owed, strict=True)]
