"""Learn a sensor's noise from its innovations."""

import math
from collections.abc import Sequence

from kalman_ros.inertial.ekf import Fit, Rewindable
from kalman_ros.inertial.ekf.thresholds import BURST, SURPRISE

_MEMORY = 20.0  # s over which the noise is averaged
_USUAL_FOR = 60.0  # s in which a stated variance that is e times larger becomes the usual one
_CLIP = 9.0  # a sample counts as 3 deviations at most
_GIVEN_SHARE = 0.25  # of a configured variance, at least: noise changes with road and sky
_YOUNG = 20  # samples in which a rejection more likely means a wrong first guess
_CHANCE = 0.05  # a correlation that white noise shows by chance
_MAX_CORRELATION = 0.9
_CHANCE_SCATTER = 2.0  # by how much a short run of samples may understate the scatter
_RUN, _CHANGED = 7, (25.0, 0.25)  # so many samples in a row, all this far off, are a new noise
_HALVING = math.log(2.0) / BURST  # 1/s: a burst makes half of the recent samples rejected ones


class NoiseLevel(Rewindable):
    """The variance of a sensor's white noise, by online expectation-maximisation.

    It is bounded by the scatter between neighbouring innovations. A smooth misfit is a
    fault, in the sensor or in the estimate, and learning it as noise would hide that.

    A stated variance is a hint, as drivers often send a placeholder. It gives the first guess,
    and when it rises above its usual value the variance in use rises with it.

    Args:
        guess: The deviation to start from where messages state none.
        floor: The least deviation that is believed.
        given: The user's deviation. It takes the place of a stated one, and may be halved.
        white: Whether lasting errors are modelled elsewhere, so that only scatter is left.
    """

    def __init__(
        self, guess: float, floor: float, given: float | None = None, *, white: bool = False
    ) -> None:
        self._floor = floor**2
        self._given = given
        self._learnt = self._scatter = self._guess = guess**2
        self._most = _CHANCE_SCATTER if white else 1.0 / (1.0 - _MAX_CORRELATION)
        self._white = white
        self._count = 0
        self._stated = self._usual = math.inf
        self._stamp = -math.inf
        self._rejected = 0.0  # the recent share
        self._last = self._lagged = 0.0  # the last misfit, and the mean product of neighbours
        self._power = 1.0
        self._innovation: Sequence[float] = ()
        self._recent: tuple[float, ...] = ()  # of the scatter
        self.used = self._learnt
        """The variance that `variance` last returned."""

    def variance(self, stated: float, share: float = 1.0) -> float:
        """Return the variance to use. ``share`` of a stated one is taken to be white."""
        if self._given is not None:
            if self._count == 0:
                self._learnt = self._scatter = self._given**2
            self.used = max(self._learnt, _GIVEN_SHARE * self._given**2)
        elif not stated < math.inf:
            self.used = self._learnt
        else:
            self._stated = stated
            if self._count == 0 and stated > self._floor:
                self._learnt = self._scatter = stated if self._white else min(stated, self._guess)
            self.used = max(self._learnt, min(share * stated, self._learnt * self.worsening))
        return self.used

    def variances(self, stated: Sequence[float], learnt: int) -> list[float]:
        """Return those of several values, given which of them the noise is learnt from."""
        level, own = self.variance(stated[learnt]), stated[learnt]
        return [level * min(v / own, _CLIP**2) if math.inf > v > own else level for v in stated]

    @property
    def worsening(self) -> float:
        """How many times its usual variance the sensor states at present, or 1."""
        return self._stated / self._usual if self._stated > self._usual else 1.0

    @property
    def settled(self) -> bool:
        """Whether the samples have outweighed the first guess."""
        return self._count >= _YOUNG // 2

    @property
    def persistence(self) -> float:
        """How many samples it takes to get one independent error, were the errors AR(1)."""
        correlation = min(max(self._lagged / self._power - _CHANCE, 0.0), _MAX_CORRELATION)
        return (1.0 + correlation) / (1.0 - correlation)

    def learn(
        self,
        stamp: float,
        fit: Fit,
        values: slice = slice(None),
        messages: float = 1.0,
    ) -> None:
        """Take what an update showed of the noise in some values, each a mean of ``messages``."""
        (fused, _, innovation, variance, _, _), samples, _ = fit
        innovation, before, used = innovation[values], self._innovation, self.used
        self._innovation, scatter = innovation, used
        if len(before) == len(innovation):
            scatter = 0.5 * messages * math.dist(innovation, before) ** 2 / len(before)
        self._recent = recent = (*self._recent[1 - _RUN :], scatter)
        passing = self._white and not fused and self._count >= _YOUNG and self._rejected < 0.5
        # Scatter that a vague prediction accounts for is the robot's motion, and no noise.
        expected = max(used, messages * variance[values][0])
        rose = expected < _CHANGED[1] * min(recent) and not passing
        if len(recent) == _RUN and (rose or used > _CHANGED[0] * max(recent)):
            self._learnt = self._scatter = max(sum(recent) / _RUN, self._floor)
            self._recent, self._count = (), max(self._count, 1)
        elapsed, self._stamp = min(stamp - self._stamp, 1.0), stamp
        self._rejected += ((not fused) - self._rejected) * elapsed * _HALVING
        if not (fused or self._count < _YOUNG or self._rejected > 0.5):
            return
        sample, misfit = scatter, 0.0
        if fused:
            sample = messages * sum(samples[values]) / len(innovation)
            misfit = innovation[0] / math.sqrt(variance[values][0])
            misfit = misfit if abs(misfit) < SURPRISE else math.copysign(SURPRISE, misfit)
        self._count += 1
        self._usual = min(self._stated, self._usual * (1.0 + elapsed / _USUAL_FOR))
        weight = max(4.0 / (self._count + 16.0), elapsed / _MEMORY)
        factor = 1.0 + weight * (min(sample / used, _CLIP) - 1.0)
        quick = weight if self._white else max(weight, 4.0 / (self._count + 4.0))
        self._scatter += quick * (min(scatter, _CLIP * used) - self._scatter)
        self._learnt = max(min(self._learnt * factor, self._most * self._scatter), self._floor)
        self._lagged += weight * (misfit * self._last - self._lagged)
        self._power += weight * (misfit * misfit + 1e-6 - self._power)
        self._last = misfit
