"""Two checks that may pause the robot, since only another try can settle them."""

import math

from kalman_ros.controller.watch._trace import SPAN, TICK, Trace
from kalman_ros.controller.watch._witnesses import Told

_STILL = 0.03
"""m/s below which there is no motion to speak of."""
_PUSH, _MOST_UNSEEN = 0.4, 1.5
"""Metres commanded and not shown: before the first pause, and by the end of the patience."""
_EARNED = 2.0
"""Metres that each metre shown takes off that account."""

_RATIO = 1.25
"""By this factor a healthy accelerometer and healthy wheels may differ on a change of speed."""
_LEAST_STEP = 0.05
"""m/s. A smaller change of speed, or a smaller difference, says nothing."""
_SIGMAS = 3.0
_STEP_NOISE = (2.0, 0.35)
"""A step's noise over the roughness of a trace: for a random walk, and for white noise."""
_PER_TURN = 0.15
"""m/s of false step for each rad/s, from an IMU that is not quite where TF says."""
_AGREEING = 8
"""Ticks for which both must show a change of speed alike."""


class Shortfall:
    """Motion on one axis that was commanded and did not show.

    The robot may be held up, or its sensors may be blind while it drives on. So it is sent
    no further than would be safe in the second case, in nudges that last out the first.
    """

    def __init__(self, told: Told, metres: float, patience: float) -> None:
        self._told, self._metres, self._patience = told, metres, patience
        self.clear()

    def clear(self) -> None:
        """Close the account."""
        self.unseen, self._allowed, self._pace = 0.0, _PUSH, 0.0
        self.held_for = 0.0
        self.is_short = self.is_held = self.waits = False

    @property
    def is_spent(self) -> bool:
        """Whether the robot has been waited for long enough, or may be too far off."""
        return self.held_for > self._patience or self.unseen > _MOST_UNSEEN + _PUSH

    def add(self, shown: float, share: float, slack: float) -> None:
        """Take what the estimate shows, which should be ``share`` of the command less ``slack``."""
        told, scale = self._told, math.copysign(self._metres, self._told.value)
        asked, least = scale * told.value, min(scale * told.low, scale * told.high)
        shown, slack = scale * shown, self._metres * slack
        # Motion the other way is no hold-up. The comparison with the commands ends it sooner.
        lags = -2.0 * _STILL < shown < share * (least - slack)
        if asked <= slack or least < -_STILL:  # a sluggish base may still be going the other way
            lags = False
        elif shown < share * (asked - slack):
            self.unseen += asked * TICK
        elif shown >= share * (self._metres * told.peak - slack):  # and not only when it brakes
            self.unseen = max(self.unseen - _EARNED * shown * TICK, 0.0)
            if min(shown, least) > _STILL:
                self.is_held = self.waits = False
                self.held_for, self._allowed = 0.0, min(self.unseen + _PUSH, _MOST_UNSEEN)
        if self.is_held:
            self.held_for += TICK
            self._allowed += self._pace * TICK
            self.waits &= self._allowed < self.unseen
        if lags and least > _STILL and self.unseen > self._allowed:
            if not self.is_held:
                self._allowed = self.unseen
                self._pace = max(_MOST_UNSEEN - self.unseen, _PUSH) / self._patience
            self.is_held = self.waits = True
        self.is_short = lags or self.is_held


class Feel:
    """Whether the accelerometer feels the changes of speed that the wheels tell of.

    One difference may be a bump. The robot then pauses, and its next start decides.
    """

    def __init__(self) -> None:
        self.felt, self.claimed = Trace(), Trace()
        self.strikes = 0
        self.vouches = False
        """Whether they agreed on the last change of speed."""
        self._agreeing = self._deaf = 0

    def add(self, imu: Trace, wheels: Trace, turn: Trace, counts: bool) -> bool:
        """Take the two speeds and the turn rate. Return whether they have just agreed."""
        felt, claimed = self.felt, self.claimed
        felt.add(imu.step())
        claimed.add(wheels.step())
        self._deaf = max(self._deaf - 1, 0)
        self.vouches &= bool(imu)
        if self._deaf or not (counts and felt and claimed):
            return False
        noise = math.hypot(_STEP_NOISE[0] * imu.roughness(), _STEP_NOISE[1] * wheels.roughness())
        turning = math.sqrt(sum(rate**2 for rate in turn.values) / SPAN)
        slack = _LEAST_STEP + _SIGMAS * noise + _PER_TURN * turning
        difference = max(felt.beyond(claimed, _RATIO), claimed.beyond(felt, _RATIO))
        if difference > slack:
            self.strikes, self.vouches = self.strikes + 1, False
            self._agreeing, self._deaf = 0, SPAN
        elif difference > _LEAST_STEP / 2.0 + noise:
            self._agreeing = 0
        elif min(abs(felt.middle), abs(claimed.middle)) > _LEAST_STEP:
            self._agreeing += 1
        if self._agreeing < _AGREEING:
            return False
        self.strikes, self.vouches, self._agreeing = 0, True, 0
        return True

    @property
    def waits(self) -> bool:
        """Whether the robot should stand until the last difference has left the traces."""
        return self._deaf > 0
