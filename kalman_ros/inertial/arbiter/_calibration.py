"""The sensors' own states in one hypothesis: their priors, their drift and their size."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from kalman_ros.inertial._settings import InertialSettings
from kalman_ros.inertial.ekf import (
    Channel,
    Fit,
    Navigator,
    Needs,
    Observation,
    Quantity,
    Register,
    State,
)
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import RECENT, SURPRISE
from kalman_ros.inertial.kernels import layout as at

_FORGIVEN = (600.0, 30.0)  # s in which a grown error falls e-fold: while borne out, and otherwise
_SUSTAINED = 0.1  # of its variance: a slow error that is seen to be so large bears that out
_LONGER = 0.1  # an error that has n times the usual variance lasts n to this power times as long
_STEPS = 5.0  # deviations that a slow error can reach in one step
_JITTER = 0.03  # s by which a stamp may be off
_BLIP = 0.25  # s of rejections that are more than one outlier
_YOUNG = 60.0  # s from the start in which a sensor's noise is still being found
_POOR = 1.0  # m^2: a receiver that admits to more has had reflections all along
_LARGEST = 100.0**2  # m^2
_OUTGROWN = 6.0  # times its variance: the most that one slow error counts toward a larger one
_GROWING = (
    25.0,
    8.0,
)  # s over which that is averaged: if the sensor states it, and if it was a guess
_ADAPTING = 0.1  # the most by which the accelerometer's log noise follows one innovation
_PRECISE = 0.2**2  # m^2: positions that show how a speed's scale changes
_CREEP = 0.05  # m/s
_SLIPPING = (0.5, 1e4)  # the gain on the log of that scale's walk, and its most over the usual
_ROUGHEST = 1000.0  # times its samples' noise power


class Calibrated(Navigator):
    """A `Navigator` that learns what the channels declare."""

    def __init__(self, settings: InertialSettings, register: Register, recording: bool) -> None:
        super().__init__(settings, register, recording)
        self.began = math.inf
        self.begun: frozenset[int] = frozenset()
        """The states that are being learnt."""
        self.sizes: Mapping[Channel, float] = {}
        """How many times its usual variance a channel's white noise has, where that is not 1."""
        self.excess: Mapping[Channel, float] = {}
        """The variance that a channel's slow error has shown beyond its usual one."""
        self.usual: Mapping[Channel, Observation] = {}
        """The latest observation of each channel that has a slow error."""
        self._slow: Mapping[Channel, Sequence[float]] = {}
        self._rejected: Mapping[Channel, tuple[float, Sequence[float]]] = {}
        self._power: Mapping[
            Channel, float
        ] = {}  # a slow error's recent mean square, over its variance
        self._misfit = 0j
        self._counted: tuple[tuple[Observation, int, int, float], ...] = ()
        self._slip, self._walked = (0.0, 1.0), 1.0
        self.start_states()

    def start_states(self) -> None:
        """Give each state its prior value."""
        for state in (state for channel in self.register.channels for state in channel.states):
            value, spread = self._prior(state)
            if state.key or state.index not in self.begun:
                self.reset(state.index, spread if state.index in self.begun else 0.0, value)

    def size(self, channel: Channel) -> float:
        """Return how many times its usual variance a channel's error has."""
        return self.sizes.get(channel, 1.0)

    def forgive(self, elapsed: float) -> None:
        """Let the errors that have grown fall back."""
        if self.sizes:
            keep = math.exp(-elapsed / _FORGIVEN[1])
            self.sizes = {c: size * keep for c, size in self.sizes.items() if size * keep > 1.0}
        if self.excess:
            self.excess = {
                channel: excess * math.exp(-elapsed / _FORGIVEN[not self._borne_out(channel)])
                for channel, excess in self.excess.items()
            }

    def _borne_out(self, channel: Channel) -> bool:
        return self.usual[channel].guessed or self._power.get(channel, 0.0) > _SUSTAINED

    def begin(self, seen: Observation) -> None:
        """Start to learn those of a channel's states that can now be told from the estimate's."""
        for state in seen.channel.states:
            if state.index not in self.begun and self._reveals(state.needs, seen.channel):
                self.begun |= {state.index}
                self.set_walk(state.index, state.walk**2)
                if state.always:
                    self.always_learn(state.index)
                self._open(seen, state.index, self._prior(state)[1])

    def always_learn(self, states: int | slice) -> None:
        """Let some states be learnt in any situation."""
        self.learn_always = self.learn_always.copy()
        self.learn_always[states] = 1.0

    def note_counted(self, seen: Observation, value: int, state: int, variance: float) -> None:
        """Note that a value was fused whose noise is partly that of an encoder's counting."""
        self._counted += ((seen, value, state, variance),)

    def end_travel(self, states: slice) -> None:
        """Start states of travel again: from zero, or from what an encoder has yet to count.

        That part of its noise comes back in the next reading, and so does not add up.
        """
        counted, self._counted = self._counted, ()
        for track in self.bank.tracks:
            rests = []
            for seen, value, state, variance in counted:
                assert isinstance(seen.persistence, float)
                noise = seen.R.item(value, value) * seen.persistence
                (predicted, H), share = seen.observe(track, self.body), variance / noise
                scale = share / H.item(value, state)
                left = scale * (predicted.item(value) - seen.values[value])
                rests.append(
                    (state, left, scale * H[value], scale**2 * noise * (1.0 / share - 1.0))
                )
            first = states.start
            for rest in rests:
                track.derive(*rest)
            for state in (*sorted(rest[0] for rest in rests), states.stop):
                track.clear(slice(first, state))
                first = state + 1

    def age(self, seen: Observation, elapsed: float) -> None:
        """Take a Gauss-Markov step of a channel's slow error."""
        channel, excess = seen.channel, self.excess.get(seen.channel, 0.0)
        assert channel.slow is not None
        slow = [variance + excess * seen.restless + 1e-12 for variance in seen.slow]
        life = prior.ERROR_LIFE * (1.0 + excess / seen.claimed) ** _LONGER
        decay, keep, fresh = math.exp(-elapsed / life), [], []
        known = self._slow.get(channel, (0.0,) * len(slow))
        young = seen.guessed and channel.offset and self.time - self.began < _YOUNG
        gained = seen.slow[0] - self.usual.get(channel, seen).slow[0]
        if young and gained > 0.05 * known[0]:
            self._backdate(channel.slow, gained)  # A better guess, and no change of the sensor.
            known = [variance + gained for variance in known]
        for now, before in zip(slow, known, strict=True):
            # When the error grows, new causes join the old ones; when it shrinks, some have gone.
            keep.append(decay * now / before if now < before else decay)
            fresh.append(now - keep[-1] ** 2 * before)
        for track in self.bank.tracks:
            track.fade(channel.slow, keep, fresh)
        self._slow, self.usual = {**self._slow, channel: slow}, {**self.usual, channel: seen}

    def take_step(self, seen: Observation, fit: Fit) -> bool | None:
        """Allow for a rejected reading as a step that lasts, and return True.

        A slow error steps when a satellite sets. And with no odometry, an estimate that a sensor
        keeps contradicting by a little is no better than that sensor.

        Returns:
            False if the next reading has yet to confirm it, and None if it is too large.
        """
        innovation, channel, slow = fit.outcome.innovation, seen.channel, seen.channel.slow
        assert slow is not None
        if len(innovation) != slow.stop - slow.start:
            return None
        step, after = math.hypot(*innovation), math.hypot(*(self.track.x[slow] + innovation))
        since, before = self._rejected.get(channel, (-math.inf, innovation))
        if math.dist(before, innovation) > 0.5 * step or since <= self.fused_at[channel.quantity]:
            since = self.time
        self._rejected = {**self._rejected, channel: (since, innovation)}
        deviation = math.sqrt(self.slow_variance(channel) + (_JITTER * self.track.speed) ** 2)
        if after < _STEPS * deviation:
            # As after so long a time: the error before the step was no likelier than the new one.
            keep = max(1.0 - 0.5 * (step / deviation) ** 2 / len(innovation), 0.0)
            fresh = max(
                (1.0 - keep**2) * deviation**2, (0.5 * max(step, after * (1.0 - keep))) ** 2
            )
            for track in self.bank.tracks if since < self.time else ():
                track.fade(slow, keep, fresh)
            return since < self.time
        reckons = self.has(Quantity.SPEED, Quantity.VELOCITY) or channel.offset is None
        if reckons or self.time - since < _BLIP or step > SURPRISE * _STEPS * deviation:
            return None
        self.inflate(at.HORIZONTAL_POSITION, step)
        self.inflate(at.HORIZONTAL_VELOCITY, step / RECENT)
        return True

    def slow_variance(self, channel: Channel) -> float:
        """Return all the variance that a channel's slow error is taken to have, on each axis."""
        return self.usual[channel].claimed + self.excess.get(channel, 0.0)

    def enlarge(self, channel: Channel, variance: float, all_along: bool = False) -> None:
        """Let a channel's slow error have at least this variance."""
        gained = min(variance, _LARGEST) - self.slow_variance(channel)
        if gained > 0.0:
            self.excess = {**self.excess, channel: self.excess.get(channel, 0.0) + gained}
            assert channel.slow is not None
            self.always_learn(channel.slow)
            proven = self.heading_known and self.time - self.began > prior.ERROR_LIFE
            if channel.quantity is Quantity.POSITION and (all_along or not proven):
                self._backdate(channel.slow, gained)

    def acquit_positions(self) -> None:
        """Take back what was put down to the positions' slow errors: the estimate was wrong."""
        for channel, seen in self.usual.items():
            if channel.quantity is Quantity.POSITION and channel.slow:
                self.inflate(
                    at.HORIZONTAL_POSITION, SURPRISE * math.hypot(*self.track.x[channel.slow])
                )
                self.reset(channel.slow, math.sqrt(seen.slow[0]), 0.0)
                self.excess = {c: excess for c, excess in self.excess.items() if c is not channel}
                self._power = {**self._power, channel: 0.0}

    def _backdate(self, slow: slice, variance: float) -> None:
        """Allow that a position's slow error has had this much more variance from the start."""
        for axis in range(2):
            error = np.zeros(self.walk.size)
            error[axis], error[slow.start + axis] = -1.0, 1.0
            for track in self.bank.tracks:
                track.inflate_along(math.sqrt(variance) * error)

    def follow_error(self, channel: Channel, elapsed: float) -> float:
        """Let the variance follow a slow error that has outgrown it. Return by how many nats."""
        error, before = self.track.x[channel.slow], self.slow_variance(channel)
        seen = min(float(error @ error) / (error.size * before), _OUTGROWN)
        weight = min(elapsed, 1.0) / _GROWING[self.usual[channel].guessed]
        power = self._power.get(channel, 0.0)
        power += weight * (seen - power)
        self._power = {**self._power, channel: min(power, 1.0)}
        if power <= 1.0:
            return 0.0
        self.enlarge(channel, before * power, all_along=self.usual[channel].claimed > _POOR)
        return math.log(self.slow_variance(channel) / before)

    def learn(self, seen: Observation, fit: Fit, elapsed: float) -> None:
        """Keep the states possible, and scale the accelerometer's noise to whiten innovations.

        A filter that trusts its prediction too much lags, so they agree (Mehra's test).
        """
        for state in seen.channel.states:
            (least, most), index = state.limits, state.index
            for track in self.bank.tracks if least > -math.inf else ():
                if not least <= (value := track.x.item(index)) <= most:
                    track.x[index] = min(max(value, least), most)
        fused, _, innovation, variance, *_ = fit.outcome
        if seen.channel.quantity is Quantity.POSITION and seen.claimed < _PRECISE and fused:
            self._learn_slip(seen, fit, min(elapsed, 1.0))
        teacher = Quantity.POSITION if self.frame.earth_fixed else Quantity.SPEED
        if seen.channel.quantity is not teacher or not (fused and self.has_accel) or self.still:
            return
        misfit = complex(*innovation[: 2 if self.frame.earth_fixed else 1]) / math.sqrt(variance[0])
        agreement, self._misfit = (misfit * self._misfit.conjugate()).real, misfit
        if self.frame.earth_fixed:  # A pair counts as far as an error of the velocity shows in it.
            shown = self.track.variance(at.HORIZONTAL_VELOCITY) * min(elapsed, RECENT) ** 2
            share, evidence = 0.5 * shown / variance[0] * self.heading_known, 0.5 * agreement
        else:  # A sensor far better than the prediction shows that prediction's error directly.
            share = 1.0 - seen.R.item(0, 0) / variance[0]
            evidence = agreement + share * (0.5 * (misfit.real**2 - 1.0) - agreement)
        if elapsed < RECENT:
            change = min(share, _ADAPTING) * min(max(evidence, -SURPRISE), SURPRISE)
            scale = self.accel_noise_scale * math.exp(change)
            self.roughness = (self.regime, min(max(scale, 1.0), _ROUGHEST))

    def _learn_slip(self, seen: Observation, fit: Fit, elapsed: float) -> None:
        """Let the speeds' scales wander faster while precise positions keep leading or trailing."""
        velocity = complex(*self.track.x[at.HORIZONTAL_VELOCITY].tolist())
        if seen.channel.indirect or not (self.heading_known and abs(velocity) > _CREEP):
            return
        _, _, innovation, variance, *_ = fit.outcome
        ahead = (complex(*innovation[:2]) * abs(velocity) / velocity).real / math.sqrt(variance[0])
        lead, slip = self._slip
        slip *= math.exp(_SLIPPING[0] * min(ahead * lead, SURPRISE) - elapsed / _FORGIVEN[1])
        self._slip = (lead + (ahead - lead) * elapsed / RECENT, min(max(slip, 1.0), _SLIPPING[1]))
        for channel in (
            self.register.channels if abs(math.log(self._slip[1] / self._walked)) > 0.3 else ()
        ):
            if (
                channel.quantity is Quantity.SPEED
                and channel.states
                and channel.states[0].index in self.begun
            ):
                self._walked = self._slip[1]
                self.set_walk(channel.states[0].index, self._walked * channel.states[0].walk ** 2)

    def deviation_of(self, state: State) -> float:
        """Return a state's deviation, also while it is not being learnt."""
        if state.index in self.begun:
            return math.sqrt(max(self.track.variance(state.index), 0.0))
        return self._prior(state)[1]

    def _prior(self, state: State) -> tuple[float, float]:
        value, spread = self.prior_of(state.key, state.deviation, np.array(state.nominal))
        return float(value), spread

    def _open(self, seen: Observation, index: int, deviation: float) -> None:
        """Give a state its deviation, as if it had been in the earlier readings too."""
        states = None if seen.channel.indirect else _MEASURED.get(seen.channel.quantity)
        for track in self.bank.tracks:
            error = np.zeros(track.x.size)
            error[index] = 1.0
            if states is not None:
                H = seen.observe(track, self.body)[1][: states.stop - states.start]
                error[states] = -H[:, index]
                if seen.channel.quantity is Quantity.SPEED:
                    error[states] = track.rotation @ error[states]
            track.inflate_along(deviation * error)

    def _reveals(self, needs: Needs, channel: Channel) -> bool:
        if needs is Needs.GLOBAL_SENSOR:
            return self.frame.earth_fixed
        if needs is Needs.ACCELEROMETER:
            return self.has_accel
        if needs is Needs.SPEED:
            return self.has_accel or self.has(Quantity.SPEED)
        if needs is Needs.TURNS:
            return self.body.has_gyro or self.frame.earth_fixed or self.has(Quantity.HEADING)
        if needs is Needs.WHEELS_AND_HEADING:
            return self.heading_known and self.wheeled and self.has(Quantity.SPEED)
        return True


_MEASURED = {
    Quantity.POSITION: at.HORIZONTAL_POSITION,
    Quantity.SPEED: at.VELOCITY,
    Quantity.HEADING: slice(at.YAW, at.YAW + 1),
}
