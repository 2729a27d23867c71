"""Say what the leading hypothesis holds against each sensor."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from kalman_ros.common import wrap
from kalman_ros.inertial.arbiter._arbiter import Arbiter
from kalman_ros.inertial.arbiter._hypothesis import Hypothesis
from kalman_ros.inertial.arbiter._standing import NEVER
from kalman_ros.inertial.arbiter._verdict import Use, Verdict
from kalman_ros.inertial.ekf import Channel, Quantity
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import BURST, RECENT, SURPRISE
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.pipeline import NOTE, WARNING, Finding

_SHOWN = 30.0  # s for which something that happened once stays a finding
_USUAL_GAINS = {Quantity.SPEED: (0.8, 1.25), Quantity.TURN: (0.45, 1.6)}  # wear, and skid steering
# For each quantity: the finding's code, what the values are called, and what to check.
_WORDS = {
    Quantity.POSITION: ("position", "the positions", "check its frame and its stamps"),
    Quantity.VELOCITY: ("velocity", "the velocities", "check their axes and units"),
    Quantity.SPEED: ("wheels", "the speeds", "check for slip, and the encoders or the odometry"),
    Quantity.TURN: (
        "turns",
        "the yaw rates",
        "check the encoders, their sides and the track width",
    ),
    Quantity.HEADING: ("heading", "the yaws", "check its mounting"),
    Quantity.TILT: ("tilt", "roll and pitch", "check the order and the frame of its quaternion"),
    Quantity.PRESSURE: ("height", "the readings", "shield it from wind and light"),
    Quantity.GYRO: ("gyro", "the gyro's rates", "check its driver, its range and its mounting"),
    Quantity.ACCELERATION: ("accel", "the accelerations", "check the IMU's frame and units"),
}
_ADVICE = {
    "gps": "check the antenna's view, the corrections and the driver",
    "beacon": "check the beacons' transforms, and that the tag has a clear view",
    "rangefinder": "check its mounting, and what lies below it",
    "own": "check the sensor, and the signs and units in its plugin",
    "compass": "move the compass away from motors and iron",
}


def findings_of(arbiter: Arbiter, topics: Mapping[str, str], file: str) -> Iterator[Finding]:
    """Yield what is wrong at present. ``topics`` are the sensors', and ``file`` the state's."""
    leader = arbiter.leader
    blamed = _blamed(leader)
    for channel in blamed:
        if channel.quantity is Quantity.TURN and any(
            c.on_wheels and c.sensor == channel.sensor and leader.verdict(c).use for c in blamed
        ):
            continue
        rivals = [_blamed(rival) for rival in arbiter.contenders()]
        others = {c: None for own in rivals if channel not in own for c in own if c not in blamed}
        suspects = [other for other in others if other.sensor != channel.sensor]
        age = leader.time - leader.verdict(channel).since
        if age > (BURST if suspects else RECENT):
            yield from _accuse(leader, channel, suspects, topics)
    for channel, (stamp, _, _) in leader.heard.items():
        if channel.sensor and channel not in blamed and leader.time - stamp < RECENT:
            yield from _calibration(leader, channel, topics[channel.sensor])
    for (channel, what), (stamp, figure) in leader.news.items():
        if leader.time - stamp < _SHOWN:
            yield from _event(leader, channel, what, figure, topics[channel.sensor])
    if leader.register.stored and (not leader.uses_stored or _has_left_stored(leader)):
        text = (
            f"the calibration in state_file {file} does not fit the sensors, so it is learnt "
            "afresh: if no sensor was changed, check their mounting and temperature"
        )
        yield Finding(WARNING, "", "stale_state", text)


def _has_left_stored(leader: Hypothesis) -> bool:
    """Return whether the gyro's bias has turned out far from the stored one."""
    if not (leader.imu and leader.doubts_file):
        return False
    key = f"sensors.{leader.imu.gyro.sensor}.gyro_bias"
    stored, deviation = leader.prior_of(key, prior.GYRO_BIAS, np.zeros(3))
    apart = abs(leader.track.x[at.GYRO_BIAS] - leader.imu.rotation @ stored).max()
    return key in leader.register.stored and apart > SURPRISE * deviation


def _blamed(hypothesis: Hypothesis) -> list[Channel]:
    return [
        channel
        for channel, verdict in hypothesis.verdicts.items()
        if channel.quantity in _WORDS
        and channel.kind != "command"
        and (verdict.disbelieved or not _is_usual(channel, verdict.gain))
        and hypothesis.time - hypothesis.heard.get(channel, NEVER)[0] < RECENT
    ]


def _is_usual(channel: Channel, gain: float) -> bool:
    least, most = _USUAL_GAINS.get(channel.quantity, _USUAL_GAINS[Quantity.SPEED])
    return least < gain < most


def _accuse(
    leader: Hypothesis, channel: Channel, suspects: list[Channel], topics: Mapping[str, str]
) -> Iterator[Finding]:
    def name(channel: Channel) -> str:
        values = "the readings" if channel.indirect else _WORDS[channel.quantity][1]
        return f"{values} on {topics[channel.sensor]}"

    if not suspects:
        verdict = leader.verdict(channel)
        if channel.quantity is Quantity.GYRO and verdict.gain > 1.0:
            verdict = verdict._replace(gain=verdict.gain * (1.0 + leader.track.x[at.YAW_SCALE]))
        code, text = _charge(channel, verdict, leader.heard[channel][1] < 1.0)
        yield Finding(WARNING, channel.sensor, code, f"{name(channel)} {text}")
        return
    text = (
        f"{name(channel)} and {' or '.join(map(name, suspects))} contradict each other, and no "
        "third sensor has shown which is right: drive ahead and turn left, and check both"
    )
    for each in (channel, *suspects):
        yield Finding(WARNING, each.sensor, "disputed", text)


def _charge(channel: Channel, verdict: Verdict, repeats: bool) -> tuple[str, str]:
    """Return a finding's code, and what it says of the channel's values."""
    code, _, advice = _WORDS[channel.quantity]
    advice, gain = _ADVICE.get(channel.kind, advice), verdict.gain
    if verdict.use is Use.SHIFTED:
        return code, f"have jumped, so only the change between them is fused: {advice}"
    if verdict.use is Use.LEFT_OUT and repeats:
        text = "repeat one value or read zero while the robot moves, so they are left out"
        return (
            "wheels" if channel.quantity in _USUAL_GAINS else "frozen",
            f"{text}: unless it is carried, check the sensor, its driver and its link",
        )
    if verdict.use is Use.LEFT_OUT:
        return code, f"contradict the other sensors, so they are left out: {advice}"
    if not gain:
        return code, "go on while the robot stands still: it may be stuck or jacked up"
    if channel.quantity is Quantity.GYRO and math.isclose(abs(gain), math.pi / 180.0):
        text = "are in degrees per second, and are converted: make its driver send radians"
        return "units", f"{text} (REP 145)"
    if gain < 0.0:
        remedy = {
            Quantity.GYRO: "it counts clockwise; make its driver count anticlockwise (REP 103)",
            Quantity.TURN: "swap left and right",
        }.get(channel.quantity, "make the driver count forwards as positive")
        return (
            "turns" if channel.quantity is Quantity.TURN else "mirrored",
            f"have the wrong sign, which is reversed: {remedy}",
        )
    remedy = {Quantity.GYRO: "its range", Quantity.TURN: "the track width"}.get(
        channel.quantity, "the wheels' radius"
    )
    return (
        "scale",
        f"must be multiplied by {gain:.2f}, which is done: correct {remedy} in the driver",
    )


def _calibration(leader: Hypothesis, channel: Channel, topic: str) -> Iterator[Finding]:
    """Yield what the states and the size of a channel that is believed have to say."""
    x, name = leader.track.x, channel.sensor
    if channel.quantity in _USUAL_GAINS and not channel.kind:
        scale = channel.states[0]
        value, deviation = x.item(scale.index), leader.deviation_of(scale)
        gain = value / scale.nominal if scale.nominal else 1.0 / max(1.0 + value, 0.01)
        gain *= leader.verdict(channel).gain
        if not _is_usual(channel, gain) and deviation < 0.1:
            code, text = _charge(channel, Verdict(gain=gain), False)
            yield Finding(WARNING, name, code, f"{_WORDS[channel.quantity][1]} on {topic} {text}")
    elif channel.kind == "compass" and channel.slow:
        angle = wrap(x.item(channel.states[0].index) + x.item(channel.slow.start))
        if abs(angle) > SURPRISE * prior.COMPASS_BIAS:
            text = (
                f"the yaw on {topic} is {angle:+.2f} rad from the heading that other sensors show: "
                f"{_ADVICE['compass']} or, if the error is constant, subtract it from "
                f"sensors.{name}.yaw_offset"
            )
            yield Finding(WARNING, name, "heading", text)
    elif channel.quantity is Quantity.POSITION and channel in leader.excess:
        expected, found = leader.usual[channel].claimed, leader.slow_variance(channel)
        if found > SURPRISE**2 * expected:
            text = (
                f"the positions on {topic} err by about {found**0.5:.2g} m, "
                f"not {expected**0.5:.2g} m, which the covariance allows for"
            )
            yield Finding(NOTE, name, "poor", text)


def _event(
    leader: Hypothesis, channel: Channel, what: str, figure: float, topic: str
) -> Iterator[Finding]:
    if what == "jump" and channel.quantity is Quantity.POSITION:
        advice = _ADVICE.get(channel.kind, "check the localiser's map and its odometry")
        text = (
            f"positions on {topic} lay {figure:.1f} m from the estimate and stayed there, so the "
            f"estimate has moved to them; if this repeats, {advice}"
        )
        yield Finding(WARNING, channel.sensor, "jump", text)
    elif what == "scale":
        gain = (1.0 + figure) / (1.0 + leader.track.x.item(channel.states[0].index))
        if not 0.6 < gain < 1.6:
            code, text = _charge(channel, Verdict(gain=gain), False)
            yield Finding(WARNING, channel.sensor, code, f"the yaw rates on {topic} {text}")
    elif what == "bias":
        change = leader.track.x.item(at.YAW_BIAS) - figure
        if abs(change) > 2.0 * prior.DOUBTED_GYRO_BIAS and channel.quantity is Quantity.TURN:
            text = (
                f"the gyro and the yaw rates on {topic} have begun to drift apart: check the IMU's "
                "temperature and calibration, the tyres and the ground"
            )
            for name in (channel.sensor, *([leader.imu.gyro.sensor] if leader.imu else ())):
                yield Finding(WARNING, name, "drift", text)
        elif abs(change) > 2.0 * prior.DOUBTED_GYRO_BIAS:
            text = (
                f"the bias of the gyro on {topic} has changed by {change:+.3f} rad/s, and is "
                "learnt again: check the IMU's temperature and calibration"
            )
            yield Finding(WARNING, channel.sensor, "drift", text)
