"""Velocities in the world frame, such as a GPS receiver's."""

import math
from collections.abc import Sequence

from kalman_ros.common import Array
from kalman_ros.estimation import Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.arbiter import Hypothesis
from kalman_ros.inertial.channels._readings import Calibration, Readings, Repeats
from kalman_ros.inertial.ekf import EARTH, Body, Needs, Observation, Quantity, Track, diagonal
from kalman_ros.inertial.ekf.thresholds import SURPRISE
from kalman_ros.inertial.kernels import observations
from kalman_ros.inertial.learning import NoiseLevel
from kalman_ros.inertial.situation import Situation
from kalman_ros.sensors import NAN

_SLOW = 0.04  # m/s that multipath adds for seconds on end, unless the sensor is better than that
_DILUTION = 0.02  # m/s for each metre of a fix's deviation: both suffer from the same geometry
_SLACK = 0.1  # m/s: a receiver's filter lags, and its antenna sways
_GUESS, _FLOOR = 0.3, 0.03  # m/s: a poor receiver's Doppler velocity, and a good one's


class Velocities(Readings):
    """A velocity is v + R (w x l) + a slow error."""

    def __init__(self, now: Situation, name: str, settings: InertialSensorSettings) -> None:
        super().__init__(now, name, settings, Needs.ACCELEROMETER)
        self._noise = NoiseLevel(_GUESS, _FLOOR, settings.velocity_noise)
        self._climb_noise = NoiseLevel(2.0 * _GUESS, _FLOOR, settings.velocity_noise)
        self._slow = now.register.reserve(2)
        self._channel = now.register.declare(name, Quantity.VELOCITY, self.delay, slow=self._slow)
        self._climb = now.register.declare(name, Quantity.CLIMB)
        self._repeats = Repeats()
        self._climbs = False  # many drivers leave the vertical at zero

    def calibration(self, known_delay: float = 0.0) -> Calibration:
        """Return what was learnt, by the name of its parameter."""
        return super().calibration() | {"velocity_noise": (math.sqrt(self._noise.used), NAN)}

    def propose(
        self,
        stamp: float,
        velocity: Sequence[float],
        variance: Sequence[float],
        lever: Array,
        lag: float = 0.0,
    ) -> Outcome | None:
        """Propose the velocity of ``lag`` seconds ago, with NaN for what is not measured."""
        now, noise, (east, north, up) = self._now, self._noise, velocity
        delay, slow = self.delay.index, self._slow.start

        def observe(track: Track, body: Body) -> tuple[Array, Array]:
            arm = lever - body.origin
            return observations.velocity(track.x, track.aux, track.trail, arm, lag, delay, slow)

        level = noise.variance(0.5 * (variance[0] + variance[1]))
        least = (_DILUTION * now.gnss.fix_deviation) ** 2 if math.isnan(variance[0]) else 0.0
        flat, climb = max(level, least), max(self._climb_noise.variance(variance[2]), least)
        R, gate, outcome = diagonal(flat, flat, climb), self._settings.gate, None
        if not (math.isnan(east) and math.isnan(north)):
            speed = math.hypot(*(v for v in (east, north) if not math.isnan(v)))
            seen = Observation(
                *(stamp, self._channel, observe, (east, north, NAN), R, gate, noise.persistence),
                excuse=_SLACK**2,
                claimed=_SLOW**2,
                weight=self._repeats.weight((east, north)),
                slow=(min(level, _SLOW**2),) * 2,
                moving=speed > _SLOW + SURPRISE * math.sqrt(level) or None,
                earth=True,
                when=_is_east_north,
            )
            fit = now.propose(seen)
            if fit is None:
                return None
            outcome = fit.outcome
            if not now.leader.still and level >= least and seen.weight == 1.0:
                noise.learn(stamp, fit)
        self._climbs = self._climbs or abs(up) > 0.1 * _FLOOR
        if self._climbs and not math.isnan(up) and (outcome is None or outcome.fused):
            lasting = self._climb_noise.persistence
            fit = now.propose(
                Observation(
                    stamp,
                    self._climb,
                    observe,
                    (NAN, NAN, up),
                    R,
                    gate,
                    lasting,
                    excuse=(2.0 * _SLACK) ** 2,
                )
            )
            assert fit is not None
            self._climb_noise.learn(stamp, fit)
            outcome = outcome or fit.outcome
        return outcome


def _is_east_north(hypothesis: Hypothesis) -> bool:
    return hypothesis.world is None or hypothesis.world.name == EARTH.name
