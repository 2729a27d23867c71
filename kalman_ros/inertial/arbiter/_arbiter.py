"""The bank of hypotheses. It holds one while the sensors agree."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from kalman_ros.common import Array, wrap
from kalman_ros.inertial.arbiter import _prices as price
from kalman_ros.inertial.arbiter._hypothesis import Event, Hypothesis
from kalman_ros.inertial.arbiter._moves import Move, doubts, pardons
from kalman_ros.inertial.arbiter._verdict import Use
from kalman_ros.inertial.ekf import Channel, Fit, Rewindable, Tick
from kalman_ros.inertial.kernels import layout as at

_KEPT = 8  # copies of a hypothesis, one a second: so far back a trial can start
_EXPLAINS = 0.6  # of the leader's misfit: a rival that has as much explains nothing
_OVERTAKE = 1.0  # nats by which a rival must win, so that the lead does not flicker
_HOPELESS = 12.0  # nats behind the leader, or half as many beyond its own price
_CLOSE = 5.0  # nats behind the leader within which the evidence has not decided
_LIFE, _LASTING = 20.0, 4.0  # s after which a rival is dropped if it is so many nats behind
_MOST = 7  # rivals
_CATCHING_UP = 60  # old events that rivals' tracks take for each new one, so no output is late
_IN_THE_LONG_RUN = (12, 4000)  # the same on average, and how many may be saved up


class Arbiter(Rewindable):
    """Lets the cheapest hypothesis lead.

    When the leader's misfits add up to an alarm, each of `doubts` is tried on the events since
    they began. Those that explain them go on as rivals until the evidence decides.
    """

    def __init__(self, first: Hypothesis) -> None:
        self.leader = first
        self.rivals: list[Hypothesis] = []
        self._log: tuple[Event, ...] = ()
        self._latest: tuple[Event, ...] = ()  # its end, kept apart as each event copies that
        self.count = 0
        """Of all events, of which the log holds the last."""
        # A trial: its moves that wait, where they start, and the rival that is catching up.
        self._tried: tuple[Move, ...] = ()
        self._start = (first, 0)
        self._trying: tuple[Hypothesis, int] | None = None
        self._spent = 0  # of the old events that all new ones have earned
        self._limit = (0, 0.0)  # the count of events at the alarm, and the misfit allowed by then
        self._kept_at, self._next_trial, self._failures = -math.inf, -math.inf, 0

    def save(self) -> Any:
        """Return the state, with copies of the hypotheses, since these do change in place."""
        return _detached(self.__dict__)

    def load(self, saved: Any) -> None:
        """Go back to a saved state."""
        self.__dict__ = _detached(saved)

    def take(self, event: Event) -> Fit | None:
        """Give an event to every hypothesis, and return how it fitted the leader."""
        self._latest += (event,)
        self.count += 1
        fit = self.leader.take(event)
        for rival in self.rivals:
            rival.take(event)
        if self._trying or self._tried:
            self._catch_up()
        if type(event) is Tick:
            if self.rivals and self.leader.guesses_gain():  # To be mended first is no evidence.
                for rival in self.contenders():
                    if any(not self.leader.is_mended(name) for name in rival.blamed()):
                        rival.cost -= rival.rent() * event.elapsed
            self._review(event.stamp)
        return fit

    def contenders(self) -> list[Hypothesis]:
        """Return the rivals that the evidence has not ruled out."""
        return [rival for rival in self.rivals if rival.cost < self.leader.cost + _CLOSE]

    def spread(self) -> Array | None:
        """Return the covariance of x, y, yaw and speed that covers the rivals by their weights."""
        if not self.rivals:
            return None
        leader = self.leader
        weights = np.exp([0.5 * min(leader.cost - rival.cost, 0.0) for rival in self.rivals])
        apart = np.array([_apart(rival, leader) for rival in self.rivals])
        return np.asarray(apart.T * (weights / (1.0 + weights.sum())) @ apart)

    def _review(self, time: float) -> None:
        # First, as the leader with one doubt more may beat the rival that is about to pass it.
        busy = time < self._next_trial or self._tried or self._trying
        if not self.leader.alarm:
            self._failures = 0
        elif self.leader.alarm > price.ALARM and self.leader.earlier and not busy:
            self._open_trial(time)
        if self.rivals:
            self._rank(time)
        leader = self.leader
        if time - self._kept_at >= 1.0:
            self._kept_at, self._log, self._latest = time, self._log + self._latest, ()
            for parent in (leader, *self.rivals):
                for move in pardons(parent, leader):
                    refuted = self._admit(move.made(parent))
                    if move.gain != 1.0 and parent is not leader and leader.guesses_gain():
                        parent.cost += refuted  # It only stands in for its mended self.
            for hypothesis in (leader, *self.rivals):
                self._keep(hypothesis, self.count)
            if not (self._trying or self._tried):
                oldest = min(h.earlier[0][0] for h in (leader, *self.rivals))
                self._log = self._log[len(self._log) - (self.count - oldest) :]

    def _keep(self, hypothesis: Hypothesis, count: int) -> None:
        earlier, hypothesis.earlier = hypothesis.earlier[1 - _KEPT :], ()
        hypothesis.earlier = (*earlier, (count, hypothesis.copy()))

    def _rank(self, time: float) -> None:
        leader = self.leader
        for rival in self.rivals if leader.body.has_gyro and leader.gyro_seems_sound else ():
            if (
                rival.is_unchecked()
            ):  # Wheels slip far more often than an IMU that seems sound lies.
                rival.cost = max(rival.cost, leader.cost)
        best = min(self.rivals, key=lambda rival: rival.cost)
        if best.cost < leader.cost - _OVERTAKE:
            self.rivals = [leader, *(rival for rival in self.rivals if rival is not best)]
            if best.move and best.move.afresh and leader.verdict(best.move.channels[0]).use:
                best = best.move._replace(price=best.cost - leader.cost).made(leader)
                self._keep(best, self.count)
            for track in best.bank.tracks:
                track.take_odom(leader.track)
            leader.born, leader.allowance, leader.move = time, 0.0, None
            self.leader = best
            self._next_trial, self._failures = min(self._next_trial, time + 0.5), 0
            leader = best
        kept = []
        for rival in sorted(self.rivals, key=lambda rival: rival.cost)[:_MOST]:
            behind, old = rival.cost - leader.cost, time - rival.born > _LIFE + rival.allowance
            if old and _verdicts(rival) == _verdicts(leader):
                _absorb(leader, rival)
            elif behind < (_LASTING if old else max(_HOPELESS, rival.allowance + 0.5 * _HOPELESS)):
                kept.append(rival)
        self.rivals = kept

    def _open_trial(self, time: float) -> None:
        leader = self.leader
        before = [entry for entry in leader.earlier if entry[1].time <= leader.onset]
        count, start = before[-1] if before else leader.earlier[0]
        start = start.copy()
        while count < self.count and (event := self._event(count)).stamp <= leader.onset:
            start.take(event)
            count += 1
        self._limit = (self.count, _EXPLAINS * (leader.misfit - start.misfit))
        close = {r.move[:2] for r in self.contenders() if _is_one_move_from(r, leader)}
        moves = sorted((m for m in doubts(leader) if m[:2] not in close), key=lambda m: m.price)
        self._tried, self._start = tuple(moves), (start, count)
        self._next_trial, self._failures = time + 2.0 ** min(self._failures, 3), self._failures + 1
        leader.alarm = 0.5 * price.ALARM
        self._catch_up()

    def _catch_up(self) -> None:
        """Let the rivals of a trial take past events, one rival after another."""
        earned, tracks = _IN_THE_LONG_RUN[0] * self.count, len(self.leader.bank.tracks)
        self._spent = max(self._spent, earned - _IN_THE_LONG_RUN[1])
        for _ in range(min(_CATCHING_UP, earned - self._spent) // tracks):
            if self._trying is None:
                if not self._tried:
                    return
                (start, count), move, self._tried = self._start, self._tried[0], self._tried[1:]
                self._trying = (move.made(start), count)
                self._keep(*self._trying)
            rival, count = self._trying
            if count == self.count:
                self._trying = None
                self._admit(rival)
                continue
            rival.take(self._event(count))
            self._spent += tracks
            self._trying = (rival, count + 1) if self._explains(rival, count) else None

    def _explains(self, rival: Hypothesis, count: int) -> bool:
        """Return whether a rival is on course to have clearly less misfit than the leader."""
        (start, first), (last, allowed) = self._start, self._limit
        if count >= last:
            return True
        so_far = price.ALARM + allowed * (count - first) / (last - first)
        return rival.misfit - start.misfit <= min(allowed, so_far)

    def _event(self, count: int) -> Event:
        index = count - self.count + len(self._latest)
        return self._latest[index] if index >= 0 else self._log[index]

    def _admit(self, rival: Hypothesis) -> float:
        """Add a rival, in place of a dearer one with the same account. Return by how much."""
        same = [other for other in self.rivals if _account(other) == _account(rival)]
        if all(rival.cost < other.cost for other in same):
            if not rival.earlier:
                self._keep(rival, self.count)
            self.rivals = [*(other for other in self.rivals if other not in same), rival]
        return max([0.0, *(other.cost - rival.cost for other in same)])


def _detached(state: dict[str, Any]) -> dict[str, Any]:
    trying = state["_trying"]
    return {
        **state,
        "leader": state["leader"].copy(),
        "rivals": [rival.copy() for rival in state["rivals"]],
        "_trying": trying and (trying[0].copy(), *trying[1:]),
    }


def _account(rival: Hypothesis) -> Hashable:
    return rival.move and rival.move[:2], _verdicts(rival)


def _is_one_move_from(rival: Hypothesis, leader: Hypothesis) -> bool:
    differing = {channel for channel, _, _ in _verdicts(rival) ^ _verdicts(leader)}
    return bool(rival.move) and differing <= set(rival.move.channels)


def _verdicts(hypothesis: Hypothesis) -> frozenset[tuple[Channel, Use, bool]]:
    verdicts = hypothesis.verdicts.items()
    return frozenset((c, v.use, v.gain == 1.0) for c, v in verdicts if v.use or v.gain != 1.0)


def _apart(rival: Hypothesis, leader: Hypothesis) -> tuple[float, float, float, float]:
    one, other = rival.track, leader.track
    x, y = (one.x[at.HORIZONTAL_POSITION] - other.x[at.HORIZONTAL_POSITION]).tolist()
    yaw = wrap(one.yaw - other.yaw) if rival.heading is leader.heading else 0.0
    return x, y, yaw, one.speed - other.speed


def _absorb(leader: Hypothesis, rival: Hypothesis) -> None:
    """Let the leader's covariance cover a rival that no evidence to come can tell from it."""
    error = np.zeros(leader.track.x.size)
    error[0], error[1], error[at.YAW], _ = _apart(rival, leader)
    weight = 1.0 / (1.0 + math.exp(min(0.5 * (rival.cost - leader.cost), 50.0)))
    leader.track.inflate_along(math.sqrt(weight) * error)
