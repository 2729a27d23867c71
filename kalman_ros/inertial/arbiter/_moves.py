"""The ways in which a rival may differ from the hypothesis that it starts from."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from kalman_ros.inertial.arbiter import _prices as price
from kalman_ros.inertial.arbiter._hypothesis import Hypothesis
from kalman_ros.inertial.arbiter._verdict import Use
from kalman_ros.inertial.ekf import Channel, Quantity, State
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import BURST, RECENT, SURPRISE
from kalman_ros.inertial.kernels import layout as at

_WORSE = (25.0, 4.0)  # times the variance of a slow error, and of a white one, after a change
_SLIP = 0.3  # m/s by which a wrong speed may have misled the estimate, beside its own size
_LIKELY = 0.6  # of the price, for a channel that repeats itself or has failed before
_LATELY = 30.0  # s within which a verdict may have hit the wrong sensor
_MISLEADING = (Quantity.GYRO, Quantity.SPEED, Quantity.ACCELERATION)
_SHOW_BIAS = (Quantity.REST, Quantity.HEADING, Quantity.POSITION)
_ASSUMED = (Quantity.REST, Quantity.ROLLING)


class Move(NamedTuple):
    """One change of a hypothesis, and its price."""

    act: Callable[..., None]
    channels: tuple[Channel, ...]
    price: float
    gain: float = 1.0
    afresh: bool = False
    """Whether it is made again when it wins, as the fault's last moments may be in the rival."""

    def made(self, parent: Hypothesis) -> Hypothesis:
        """Return the rival."""
        rival = parent.copy()
        for channel in self.channels or (None,):
            self.act(rival, channel, self.gain)
        rival.cost += self.price
        rival.move, rival.born, rival.allowance = self, rival.time, self.price
        rival.alarm, rival.earlier = 0.0, ()
        return rival


def doubts(leader: Hypothesis) -> Iterator[Move]:
    """Yield what could explain a run of misfits."""
    sensors: dict[str, list[tuple[float, Channel]]] = {}
    for channel, (stamp, weight, _) in leader.heard.items():
        verdict = leader.verdict(channel)
        if verdict.use is Use.LEFT_OUT or channel.quantity is Quantity.BOUND:
            continue
        if stamp < min(leader.onset, leader.time - RECENT):
            continue
        failure = price.failure(channel, leader.loss(channel))
        if (
            weight < 1.0
            or channel.quantity is Quantity.REST
            or (verdict.offences and channel.sensor)
        ):
            failure *= _LIKELY
        yield Move(_leave_out, (channel,), failure)
        if verdict.gain != 1.0:
            yield Move(_take_back, (channel,), price.RETURN)
        if channel.quantity in _ASSUMED or verdict.disbelieved:
            continue
        if channel.quantity not in (Quantity.HEIGHT, Quantity.CLIMB):
            sensors.setdefault(channel.sensor, []).append((failure, channel))
        if (
            channel.quantity is not Quantity.POSITION
            or channel.indirect
            or leader.loss(channel) < 2
        ):
            yield Move(_recalibrate, (channel,), _change(leader, channel))
        if channel.quantity is Quantity.TURN and leader.body.has_gyro:
            yield Move(_roughen, (channel,), price.CHANGE - price.RETURN)
        if channel.quantity in _MISLEADING and set(_lately_blamed(leader)) - {channel}:
            yield Move(_blame_instead, (channel,), failure)
        if channel.quantity is Quantity.GYRO and leader.frame.earth_fixed:
            skid = max((leader.track.x.item(s.index) for s in _turn_scales(leader)), default=0.0)
            if (odd := skid / prior.TURN_SCALE) > 1.0:  # The less likely that skid, the cheaper.
                cost = max(failure, price.LOST - odd**2)
                yield Move(_blame_for_skid, (channel,), cost, verdict.gain * (1.0 + skid))
        if channel.offset is not None and weight == 1.0:
            yield Move(_shift, (channel,), failure)
        spins = channel.on_wheels and weight == 1.0 and leader.time - leader.moved_at < RECENT
        if spins and leader.has_accel:
            yield Move(_stick, (channel,), price.FAILURE)
    for own in sensors.values():
        failures, channels = zip(*own, strict=True)
        if len(own) > 1 and Quantity.GYRO not in (channel.quantity for channel in channels):
            yield Move(_leave_out, channels, max(failures))
            if leader.wheeled and leader.frame.earth_fixed and channels[0].on_wheels:  # It skids.
                yield Move(
                    _leave_out,
                    (*channels, leader.register.rolling),
                    max(failures) + 2.0 * price.RETURN,
                )
        if framed := tuple(
            channel
            for channel in leader.placed
            if channel.sensor == channels[0].sensor and leader.is_outranked(channel)
        ):
            tied = framed[0] not in leader.loose
            yield Move(_untie, framed, price.FAILURE if tied else price.CHANGE)
    if leader.doubts_file:
        yield Move(_forget_file, (leader.register.file,), 0.5 * price.FAILURE)
    yield Move(_drift, (), price.CHANGE + price.RETURN)
    if leader.frame.earth_fixed or leader.has_accel:
        yield Move(_lose_bearings, (), price.LOST)
    if leader.given_heading > 0.0 and leader.has(Quantity.POSITION):
        yield Move(_search_heading, (), 0.5 * price.FAILURE)
    if leader.seems_to_back() > 0.5:
        yield Move(_turn_about, (), price.CHANGE)


def pardons(parent: Hypothesis, leader: Hypothesis) -> Iterator[Move]:
    """Yield the ways in which channels that are not believed could be used again."""
    sensors: dict[str, list[Channel]] = {}
    for channel, verdict in parent.verdicts.items():
        stamp, weight, _ = parent.heard.get(channel, (-math.inf, 0.0, 0.0))
        if not (verdict.disbelieved and weight and parent.time - stamp < RECENT):
            continue
        unproven = channel.quantity is Quantity.ROLLING and not parent.has_wheels
        cost = min(
            price.RETURN
            * (2.0 + unproven) ** (min(verdict.offences, 9) - (channel.offset is not None)),
            price.LOST,
        )
        # Between two speeds, the one that happens to be mended first must not win for that.
        may_mend = parent is leader or channel.quantity is Quantity.GYRO or not leader.blamed()
        gain = _gain_of(parent, channel) if verdict.use is Use.LEFT_OUT else None
        if may_mend and gain is not None:
            yield Move(_take_back, (channel,), 2.0 * price.RETURN, gain)
        if parent is not leader or _is_untested(parent, channel):
            continue
        sensors.setdefault(channel.sensor, []).append(channel)
        afresh = channel.quantity is Quantity.GYRO and not parent.loss(channel)
        yield Move(_take_back, (channel,), cost, afresh=afresh)
        if channel.offset is not None or channel.quantity is Quantity.PRESSURE:
            yield Move(_take_back_reopened, (channel,), cost + 0.5 * price.RETURN)
        if channel.quantity not in _ASSUMED and verdict.gain and parent.loss(channel) < 2:
            yield Move(_take_back_changed, (channel,), max(cost, _change(parent, channel)))
    for channels in sensors.values():
        if len(channels) > 1 and channels[0].sensor:
            yield Move(_take_back, tuple(channels), price.FAILURE)
        if lasting := tuple(channel for channel in channels if _has_outlasted(parent, channel)):
            yield Move(_relocate, tuple(channels), 0.5 * price.RETURN)
            if any(channel.quantity is Quantity.POSITION for channel in lasting):
                yield Move(_start_again, tuple(channels), price.CHANGE)


def _is_untested(parent: Hypothesis, channel: Channel) -> bool:
    """Return whether a yaw rate would alone teach the gyro's bias, and no turn has cleared it."""
    alone = channel.quantity is Quantity.TURN and not parent.has(*_SHOW_BIAS, within=math.inf)
    sums = parent.regressions.get(channel)
    return alone and parent.body.has_gyro and not (sums and sums.agrees())


def _change(parent: Hypothesis, channel: Channel) -> float:
    """Return the price of `_recalibrate`. Vaguer positions excuse anything, at each position."""
    if channel.quantity is not Quantity.POSITION or channel.indirect:
        return price.CHANGE * (2.0 if channel.quantity is Quantity.GYRO else 1.0)
    cost = price.CHANGE + 2.0 / max(parent.position_period, price.INDEPENDENT)
    if parent.usual[channel].guessed:
        return price.GUESSED * cost
    return max(cost, price.STATED * price.CHANGE)


def _has_outlasted(parent: Hypothesis, channel: Channel) -> bool:
    """An estimate outweighs a sensor for as long as the two had agreed, up to its patience."""
    if channel not in parent.placed or parent.heard[channel][1] < 1.0:
        return False
    since = parent.verdict(channel).since
    agreed = math.inf if channel.kind == "compass" else since - parent.placed[channel][1]
    if channel.quantity is Quantity.POSITION and parent.loss(channel) > 1:
        agreed = min(agreed, BURST)
    return parent.time - since > min(channel.patience, agreed)


def _gain_of(parent: Hypothesis, channel: Channel) -> float | None:
    if (sums := parent.regressions.get(channel)) is None:
        return None
    gain = sums.gain(biased=channel.quantity is Quantity.GYRO)
    if channel.quantity is not Quantity.SPEED:
        return gain or None
    # Robots mostly drive forwards. If the wheels say so, it is the IMU that faces backwards.
    return None if gain and gain < 0.0 and sums.h < 0.0 else gain


def _leave_out(rival: Hypothesis, channel: Channel, _: float) -> None:
    """Leave a channel out, and doubt what it may have taught before its misfits showed."""
    rival.judge(channel, Use.LEFT_OUT)
    rival.regressions = {c: sums for c, sums in rival.regressions.items() if c is not channel}
    quantity, track = channel.quantity, rival.track
    _clear_offset(rival, channel)
    if quantity is Quantity.REST:
        rival.inflate(at.HORIZONTAL_VELOCITY, 0.0 if rival.has(Quantity.SPEED) else _SLIP)
    elif quantity is Quantity.TURN and not rival.has(*_SHOW_BIAS, within=math.inf):
        rival.reset(at.YAW_BIAS, prior.GYRO_BIAS, 0.0)
    elif not rival.frame.earth_fixed:
        return
    elif quantity is Quantity.GYRO:
        for scale in _turn_scales(rival):
            if track.x[scale.index] < 0.5 * scale.limits[0]:  # Wheels skid, but they miss no turn.
                rival.reset(scale.index, scale.jump, 0.0)
                rival.inflate(at.YAW, prior.TURN_SCALE)
    elif quantity is Quantity.SPEED:
        rival.inflate(at.HORIZONTAL_VELOCITY, _SLIP * track.speed)
    elif quantity is Quantity.ROLLING:
        rival.inflate(at.YAW, prior.UNKNOWN_MOUNTING)
    elif quantity is Quantity.HEADING and channel.slow and rival.has(Quantity.POSITION):
        rival.forget_heading()


def _turn_scales(parent: Hypothesis) -> list[State]:
    return [c.states[0] for c in parent.heard if c.quantity is Quantity.TURN and c.states]


def _blame_for_skid(rival: Hypothesis, channel: Channel, gain: float) -> None:
    """Scale up a gyro that reads too little. That passes for skidding, and spoils each turn."""
    for scale in _turn_scales(rival):
        rival.reset(scale.index, scale.jump, 0.0)
    _take_back(rival, channel, gain)
    rival.inflate(at.YAW_SCALE, prior.TURN_SCALE)  # The skid may have been learnt only in part.
    _search_heading(rival)
    rival.acquit_positions()


def _lately_blamed(parent: Hypothesis) -> Iterator[Channel]:
    for channel, verdict in parent.verdicts.items():
        changed = verdict.use or verdict.gain != 1.0
        if (
            changed
            and parent.time - verdict.since < _LATELY
            and (channel.sensor or parent.has_wheels)
        ):
            yield channel
    for (channel, what), (stamp, _) in parent.news.items():
        if what == "scale" and parent.time - stamp < _LATELY:
            yield channel


def _blame_instead(rival: Hypothesis, channel: Channel, gain: float) -> None:
    """Leave a channel out, and take back what was lately held against the others."""
    for other in list(_lately_blamed(rival)):
        if other is not rival.register.rolling or rival.wheels:
            _take_back(rival, other, 1.0)
        if (other, "scale") in rival.news:
            rival.reset(
                other.states[0].index, other.states[0].deviation, rival.news[other, "scale"][1]
            )
    rival.news, rival.sizes = {}, {}
    _leave_out(rival, channel, gain)


def _stick(rival: Hypothesis, channel: Channel, _: float) -> None:
    """Let the wheels turn on while the robot comes to a stop."""
    rival.judge(channel, Use.FUSED, 0.0)


def _shift(rival: Hypothesis, channel: Channel, _: float) -> None:
    rival.judge(channel, Use.SHIFTED)
    assert channel.offset is not None
    rival.always_learn(channel.offset)


def _reopen(rival: Hypothesis, channel: Channel, _: float) -> None:
    """Allow that a channel's own states have jumped."""
    for state in channel.states:
        if state.jump and (state.index in rival.begun or state.always):
            rival.inflate(state.index, state.jump)
            rival.always_learn(state.index)


def _recalibrate(rival: Hypothesis, channel: Channel, gain: float) -> None:
    """Allow for that, and that its error has grown."""
    _reopen(rival, channel, gain)
    if channel.quantity is Quantity.SPEED and rival.frame.earth_fixed:
        rival.inflate(at.HORIZONTAL_VELOCITY, _SLIP * rival.track.speed)
    if channel.quantity is Quantity.TURN and not channel.kind:
        rival.tell(channel, "scale", rival.track.x.item(channel.states[0].index))
        if rival.body.has_gyro:  # On a straight, the two could have drifted apart either way.
            rival.inflate(at.YAW_BIAS, SURPRISE * prior.DOUBTED_GYRO_BIAS)
            rival.tell(channel, "bias", rival.track.x.item(at.YAW_BIAS))
        elif rival.scale_observed:
            rival.inflate(at.YAW_SCALE, prior.TURN_SCALE)
    elif channel.quantity is Quantity.GYRO:
        rival.inflate(at.GYRO_BIAS, prior.GYRO_BIAS)
        rival.tell(channel, "bias", rival.track.x.item(at.YAW_BIAS))
    elif channel.quantity is Quantity.ACCELERATION:
        rival.inflate(at.ACCEL_BIAS, SURPRISE * prior.ACCEL_BIAS)
    _roughen(rival, channel, gain)


def _roughen(rival: Hypothesis, channel: Channel, _: float) -> None:
    """Allow only that its error has grown. Wheels that skid more say nothing of the gyro's bias."""
    if channel in rival.usual:
        rival.enlarge(channel, _WORSE[0] * rival.slow_variance(channel))
    else:
        rival.sizes = {**rival.sizes, channel: _WORSE[1] * rival.size(channel)}


def _take_back(rival: Hypothesis, channel: Channel, gain: float) -> None:
    rival.judge(channel, Use.FUSED, gain)
    _clear_offset(rival, channel)
    if gain != 1.0:
        rival.sizes = {c: size for c, size in rival.sizes.items() if c is not channel}
        if channel.quantity is Quantity.GYRO:
            rival.reset(at.GYRO_BIAS, prior.GYRO_BIAS, 0.0)
        for state in channel.states[:1]:  # its scale
            if state.index in rival.begun:
                rival.reset(state.index, max(state.deviation, 0.2 * state.jump), state.nominal)


def _take_back_reopened(rival: Hypothesis, channel: Channel, gain: float) -> None:
    _take_back(rival, channel, gain)
    _reopen(rival, channel, gain)


def _take_back_changed(rival: Hypothesis, channel: Channel, gain: float) -> None:
    _take_back(rival, channel, gain)
    _recalibrate(rival, channel, gain)


def _relocate(rival: Hypothesis, channel: Channel, gain: float) -> None:
    _take_back(rival, channel, gain)
    rival.relocate(channel)


def _untie(rival: Hypothesis, channel: Channel, _: float) -> None:
    rival.untie(channel)


def _start_again(rival: Hypothesis, channel: Channel, gain: float) -> None:
    _relocate(rival, channel, gain)
    if channel.quantity is Quantity.POSITION:
        rival.lose_bearings()


def _forget_file(rival: Hypothesis, channel: Channel, _: float) -> None:
    rival.uses_stored = False
    rival.start_states()
    if rival.imu:
        rival.begin_biases(rival.imu)


def _drift(rival: Hypothesis, *_: object) -> None:
    """Allow that the estimate is further off than it believes: dead reckoning has heavy tails."""
    for track in rival.bank.tracks:
        track.widen(at.NAVIGATION, SURPRISE)


def _lose_bearings(rival: Hypothesis, *_: object) -> None:
    if rival.has(Quantity.POSITION, within=math.inf):
        rival.inflate(at.HORIZONTAL_POSITION, BURST * rival.track.speed)
    rival.lose_bearings()


def _search_heading(rival: Hypothesis, *_: object) -> None:
    rival.inflate(at.HORIZONTAL_POSITION, BURST * rival.track.speed)
    rival.forget_heading()


def _turn_about(rival: Hypothesis, *_: object) -> None:
    if rival.heading_known:
        rival.turn_about()


def _clear_offset(rival: Hypothesis, channel: Channel) -> None:
    if channel.offset is not None:
        rival.reset(channel.offset, 0.0, 0.0)
