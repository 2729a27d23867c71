"""The error of a sensor's positions: part white, part slow."""

import math
from collections.abc import Sequence

import numpy as np

from kalman_ros.common import Array
from kalman_ros.inertial.ekf import Fit, Rewindable
from kalman_ros.inertial.ekf.priors import ERROR_LIFE
from kalman_ros.inertial.ekf.thresholds import SURPRISE
from kalman_ros.inertial.learning._noise import NoiseLevel

VERTICAL = 2.0  # a receiver sees satellites only above, so its height is this much worse

_WHITE_SHARE = 0.25  # of a stated variance, at least
_ALL_WHITE = 0.6  # share of a stated variance from which the rest is taken for white too
_DISPROVED = 3.0  # white variance over the stated one at which the statement is ignored
_SLOW_USUALLY, _SLOW_AT_MOST = 6.0, 50.0  # the slow error's variance over the white one's
_LASTING = 0.6  # of the slow variance: no averaging removes what lasts, such as the ionosphere's
_CENTIMETRES = 0.06  # m: a receiver that states less has corrections, whatever its status says
_MARGIN = 0.25  # of the expected squared innovation, which leaves room for heavy tails
_ADAPTING, _LEAST_BELIEVED = 8.0, 0.02  # s, and a share of the stated variance
_AT_ONCE = 1.0  # s: a slow error moves in steps, so its change over this long may come at once
_FLOOR = 0.003  # m


class PositionError(Rewindable):
    """White noise, learnt from the innovations, plus a Gauss-Markov state.

    That state makes up the rest of the stated variance, so a run of equal errors counts as one.
    """

    def __init__(self) -> None:
        self.white = NoiseLevel(1.0, _FLOOR, white=True)
        self.white_height = NoiseLevel(VERTICAL, _FLOOR, white=True)
        self.deviation = 1.0
        """The horizontal deviation of one position, slow and white together."""
        self.claimed = 1.0
        """The horizontal deviation with all the slow error that the sensor states."""
        self.guessed = False
        """Whether the sensor states no variance that can be believed."""
        self.wander = 0.0
        """The variance by which the slow error may change between positions, beyond its state's."""
        self.lasting = (0.0, 0.0)
        """For the output: the variance that no state holds, and the least that it may claim."""
        self.slow: Sequence[float] = (0.0, 0.0, 0.0)
        """The variances of the slow error."""
        self._stamp, self.period = -math.inf, 0.0
        self._calm = math.inf  # the white variance, but slow to rise
        self._best = math.inf  # the least variance that was ever stated
        self.believed = 1.0
        """The share of the stated slow variance that the state gets."""

    def learn(self, stamp: float, fit: Fit) -> None:
        """Take what became of a horizontal position.

        Positions that wander far less than they claim are followed more closely, which is safe.
        The output still owns up to all that they claim.
        """
        self.white.learn(stamp, fit)
        _, _, innovation, variance, *_ = fit.outcome
        seen = min(sum(v * v for v in innovation) / sum(variance), SURPRISE**2)
        change = math.exp((seen / _MARGIN - 1.0) * min(self.period, 1.0) / _ADAPTING)
        self.believed = min(max(self.believed * change, _LEAST_BELIEVED), 1.0)

    def advance(
        self, stamp: float, stated: Sequence[float], correlation: float, typical: float
    ) -> Array:
        """Take what a position states, and return the covariance of its white error."""
        level = 0.5 * (stated[0] + stated[1])
        white = self.white.variance(level, _WHITE_SHARE)
        white_height = self.white_height.variance(stated[2], _WHITE_SHARE)
        # Until it is shown to be white, the stated error may just as well last.
        proven = 1.0 / _ALL_WHITE if self.white.settled else 0.0
        self._calm = min(white, self._calm * math.exp(min(stamp - self._stamp, 1.0) / ERROR_LIFE))
        suggested = _SLOW_USUALLY * self._calm * bool(proven and typical)
        self.guessed = not white < _DISPROVED * level
        if not self.guessed:
            east, north = stated[0] / level, stated[1] / level
            admitted = max(0.0, level - proven * white)
            if level > _CENTIMETRES**2:
                admitted = max(admitted, typical**2 - white)
            self._best = min(self._best, level)
            horizontal, usual = admitted * self.believed, self._best / level
        else:
            east, north, correlation, horizontal, usual = 1.0, 1.0, 0.0, typical**2, 1.0
            if not math.isnan(level):  # It has been caught flattering itself.
                horizontal = max(min(horizontal, _SLOW_AT_MOST * white), 2.0 * suggested)
            admitted = max(horizontal, suggested)
        self.lasting = (usual * (admitted - horizontal), _LASTING * admitted * usual)
        if white_height < _DISPROVED * stated[2]:
            vertical = max(0.0, stated[2] - proven * white_height)
        else:
            vertical = (VERTICAL * typical) ** 2
        self.slow = (east * horizontal, north * horizontal, vertical)
        self._stamp, self.period = stamp, stamp - self._stamp
        self.deviation = math.sqrt(white + horizontal)
        self.wander = 2.0 * (admitted - horizontal) * min(self.period / ERROR_LIFE, 0.5)
        self.wander += 2.0 * horizontal * max(_AT_ONCE - self.period, 0.0) / ERROR_LIFE
        self.claimed = math.sqrt(white + admitted)
        across = correlation * white * math.sqrt(east * north)
        return np.array(
            ((white * east, across, 0.0), (across, white * north, 0.0), (0.0, 0.0, white_height))
        )
