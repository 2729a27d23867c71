"""Which channels one hypothesis believes, and what would be lost without each."""

import math
from collections.abc import Mapping

from kalman_ros.inertial._settings import InertialSettings
from kalman_ros.inertial.arbiter import _prices as price
from kalman_ros.inertial.arbiter._calibration import Calibrated
from kalman_ros.inertial.arbiter._verdict import Use, Verdict
from kalman_ros.inertial.ekf import Channel, Quantity, Register
from kalman_ros.inertial.ekf.thresholds import RECENT

NEVER = (-math.inf, 0.0, -math.inf)
_TRUSTED = Verdict()


class Standing(Calibrated):
    """Keeps a verdict on each channel, and when it was heard."""

    def __init__(self, settings: InertialSettings, register: Register, recording: bool) -> None:
        super().__init__(settings, register, recording)
        self.verdicts: Mapping[Channel, Verdict] = {}
        self.judge(register.rolling, Use.FUSED if settings.platform == "wheeled" else Use.LEFT_OUT)
        self.has_wheels = settings.platform is not None
        """Whether the question of wheels is settled, by wheel odometry or by the user."""
        self.wheels = ""
        """The first sensor of wheel odometry."""
        self.heard: dict[Channel, tuple[float, float, float]] = {}
        """Each channel's latest stamp and weight, and when it was last fused."""
        self.news: Mapping[tuple[Channel, str], tuple[float, float]] = {}
        """When something was concluded of a channel, and a figure for it."""

    @property
    def has_tilt(self) -> bool:
        """Whether the accelerometer shows the tilt, which takes some sensor of motion."""
        aided = self.has(Quantity.POSITION, Quantity.VELOCITY, Quantity.SPEED, within=10.0)
        return self.has_accel and (aided or not self.time - self.began > RECENT)

    def verdict(self, channel: Channel) -> Verdict:
        """Return a channel's standing."""
        return self.verdicts.get(channel, _TRUSTED)

    def judge(self, channel: Channel, use: Use, gain: float = 1.0) -> None:
        """Change a channel's standing."""
        before = self.verdict(channel)
        forgiven = before.use is Use.FUSED and self.time - before.since > price.FORGIVEN
        offences = (0 if forgiven and channel.sensor else before.offences) + (use is not Use.FUSED)
        self.verdicts = {**self.verdicts, channel: Verdict(use, gain, self.time, offences)}
        self.wheeled = self.verdict(self.register.rolling).use is Use.FUSED

    def tell(self, channel: Channel, what: str, figure: float) -> None:
        """Note a conclusion for the findings."""
        self.news = {**self.news, (channel, what): (self.time, figure)}

    def rent(self) -> float:
        """Return what the channels that are not believed cost in a second."""
        due: dict[str, float] = {}
        for channel, verdict in self.verdicts.items():
            stamp, weight, _ = self.heard.get(channel, NEVER)
            if verdict.disbelieved and self.time - stamp < RECENT:
                own = weight * price.rent(channel, verdict, self.loss(channel))
                rolls = channel is self.register.rolling  # A skid spoils both.
                name = self.wheels if rolls and self.wheels in self.blamed() else channel.sensor
                own /= price.SOLE if name != channel.sensor else 1.0
                other = due.get(name, 0.0)
                due[name] = max(own, other) + price.SAME_SENSOR * min(own, other)
        return sum(due.values())

    def guesses_gain(self) -> bool:
        """Return whether it has mended one of two yaw rates, with no third to say which."""
        turns = [c for c in self.heard if c.quantity in (Quantity.TURN, Quantity.GYRO)]
        witnessed = self.has(Quantity.POSITION, Quantity.VELOCITY, Quantity.HEADING)
        return len(turns) == 2 and not witnessed and any(self.verdict(c).gain != 1.0 for c in turns)

    def is_unchecked(self) -> bool:
        """Return whether it has dropped the IMU, and so has nothing to contradict the wheels."""
        fused = {c.sensor for c, (*_, at) in self.heard.items() if self.time - at < RECENT}
        imu = self.imu.gyro if self.imu else None
        dropped = imu and self.verdict(imu).use is Use.LEFT_OUT and self.heard[imu][1] == 1.0
        return bool(imu and dropped and fused - {"", imu.sensor} == {self.wheels})

    def is_mended(self, sensor: str) -> bool:
        """Return whether it gives any of a sensor's channels a gain."""
        return any(c.sensor == sensor and v.gain != 1.0 for c, v in self.verdicts.items())

    def blamed(self) -> set[str]:
        """Return the sensors of which something is not believed."""
        return {
            c.sensor for c, verdict in self.verdicts.items() if verdict.disbelieved and c.sensor
        }

    def loss(self, channel: Channel) -> int:
        """Return 1 if nothing else would show what a channel does, 2 if nothing even stands in."""
        quantity = channel.quantity
        if quantity is Quantity.GYRO:
            return not self.has(Quantity.TURN, Quantity.HEADING)
        if quantity is Quantity.ROLLING:
            return self.has_wheels
        if quantity is Quantity.POSITION and not self.covers(channel):
            return 2 - self.has(Quantity.SPEED, Quantity.VELOCITY)
        if quantity is Quantity.HEADING and not self.covers(channel):
            outvoted = self.body.has_gyro and self.has(Quantity.TURN)
            return 2 * (not (outvoted or self.has(Quantity.POSITION, Quantity.VELOCITY)))
        if quantity in (Quantity.SPEED, Quantity.TURN):
            return not (self.covers(channel) or self.has(Quantity.POSITION, Quantity.VELOCITY))
        return 0

    def covers(self, channel: Channel, by_gyro: bool = True) -> bool:
        """Return whether something else measures a channel's quantity."""
        quantity = channel.quantity
        if quantity is Quantity.TURN and self.body.has_gyro and by_gyro:
            return True
        if quantity is Quantity.TILT and self.has_tilt:
            return True
        return any(
            other.quantity is quantity and other is not channel and self.time - fused_at < RECENT
            for other, (_, _, fused_at) in self.heard.items()
        )
