"""Positions in the world frame, from a GPS or a localiser."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from kalman_ros.common import Array
from kalman_ros.estimation import Outcome
from kalman_ros.inertial._settings import InertialSensorSettings
from kalman_ros.inertial.channels._frame import OwnFrame
from kalman_ros.inertial.channels._readings import Calibration, Readings, Repeats
from kalman_ros.inertial.ekf import Body, Needs, Observation, Quantity, State, Track, World
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.ekf.thresholds import BURST, RECENT, SURPRISE
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import observations
from kalman_ros.inertial.learning import VERTICAL, PositionError
from kalman_ros.inertial.situation import Situation
from kalman_ros.sensors import COINCIDENT, NAN

_SWAY = (0.01, 0.01)  # m, and s of travel: an antenna's mast, and the jitter of stamps
_HUNG = 0.5  # m
PATIENCE = {"gps": 20.0, "": 1.0}  # s: multipath passes, while a localiser jumps for a reason


class Positions(Readings):
    """A position is p + R l + a slow error. The height can fail by itself."""

    def __init__(
        self,
        now: Situation,
        name: str,
        settings: InertialSensorSettings,
        kind: str = "",
        frame: OwnFrame | None = None,
    ) -> None:
        super().__init__(now, name, settings, Needs.SPEED)
        register = now.register
        self._slow, self._offset = register.reserve(3).start, register.reserve(2)
        self._lever = register.reserve(2 if kind == "gps" else 0)
        self._frame = index = frame.index if frame else -1
        levers = (
            State(index, prior.ANTENNA, needs=Needs.WHEELS_AND_HEADING)
            for index in range(self._lever.start, self._lever.stop)
        )
        self.channel = register.declare(
            name,
            Quantity.POSITION,
            self.delay,
            *levers,
            *(frame.stored if frame else ()),
            slow=slice(self._slow, self._slow + 2),
            offset=self._offset,
            patience=PATIENCE.get(kind, PATIENCE[""]),
            kind=kind,
            frame=index,
        )
        upward = slice(self._slow + 2, self._slow + 3)
        self._height = register.declare(
            name, Quantity.HEIGHT, slow=upward, patience=BURST, frame=index
        )
        self._hung = 0.0  # m that the robot has gone while the positions repeated
        self.error, self._repeats = PositionError(), Repeats()

    def calibration(self, known_delay: float = 0.0) -> Calibration:
        """Return what was learnt, by the name of its parameter."""
        return super().calibration() | {"position_noise": (self.error.deviation, NAN)}

    def propose(
        self,
        stamp: float,
        position: Sequence[float],
        variance: Sequence[float],
        correlation: float,
        lever: Array | None,
        *,
        typical: float,
        world: World | None,
        epoch: int = 0,
    ) -> Outcome | None:
        """Propose a position, with NaN for what is not measured.

        Args:
            stamp: When it was stamped.
            position: x, y and z.
            variance: What the message states, or NaN.
            correlation: Of the errors in x and y.
            lever: The sensor's position in base_link, or None if that is to be learnt.
            typical: The slow error of such a sensor, to start from where none is stated.
            world: Its frame, or None for odom.
            epoch: As in `Observation`.
        """
        now, error, (x, y, z) = self._now, self.error, position
        if (noise := self._settings.position_noise) is not None:
            variance, correlation = (noise**2, noise**2, (VERTICAL * noise) ** 2), 0.0
            typical = min(typical, noise)
        # On a robot with no static transforms at all, base_link is taken to be at the antenna.
        learnt = self._lever if lever is None and now.described else None
        point = COINCIDENT.translation if lever is None else lever
        delay, slow, offset = self.delay.index, self._slow, self._offset.start

        def observe(track: Track, body: Body) -> tuple[Array, Array]:
            arm = point - body.origin
            if learnt:
                arm[:2] += track.x[learnt]
            predicted, H = observations.position(
                track.x, track.aux, track.trail, arm, 0.0, delay, slow, offset
            )
            if learnt:
                H[:, learnt] = track.rotation[:, :2]
            if self._frame >= 0:
                _through_frame(track.x, self._frame, complex(x, y), predicted, H)
            return predicted, H

        R, leader = error.advance(stamp, variance, correlation, typical), now.leader
        # The product of two errors, which the Jacobian leaves out.
        product = leader.track.variance(delay) * leader.track.variance(at.HORIZONTAL_VELOCITY)
        R[0, 0], R[1, 1] = R.item(0, 0) + product, R.item(1, 1) + product
        slack = (_SWAY[0] + _SWAY[1] * leader.track.speed) ** 2
        gate, outcome = self._settings.gate, None
        seen = Observation(
            stamp,
            self.channel,
            observe,
            (x, y, NAN),
            R,
            gate,
            slack=slack,
            excuse=error.wander,
            earth=world is not None,
            world=world,
            epoch=epoch,
        )
        if not (math.isnan(x) and math.isnan(y)):
            weight = self._repeats.weight((x, y))
            # Fixes may be rounded or sent again, but not for seconds and metres on end.
            moved = (
                leader.track.speed * error.period * leader.has(Quantity.SPEED, Quantity.VELOCITY)
            )
            self._hung = 0.0 if weight == 1.0 else self._hung + moved
            hung = self._hung > _HUNG + RECENT * leader.track.speed
            antenna = np.append(leader.track.x[learnt], 0.0) if learnt else point
            fit = now.propose(
                seen._replace(
                    weight=weight,
                    suspicion=SURPRISE * min(error.period, 1.0) * hung,
                    slow=error.slow[:2],
                    claimed=error.claimed**2,
                    guessed=error.guessed,
                    restless=error.believed,
                    point=antenna,
                )
            )
            assert fit is not None
            outcome = fit.outcome
            if weight == 1.0:
                error.learn(stamp, fit)
            unplaced = learnt and learnt.start not in leader.begun and leader.has(Quantity.SPEED)
            lasting = (*error.lasting, prior.ANTENNA**2 if unplaced else 0.0)
            now.lasting = {**now.lasting, self.channel: lasting}
        if not math.isnan(z) and (outcome is None or outcome.fused):
            fit = now.propose(
                seen._replace(
                    channel=self._height,
                    values=(NAN, NAN, z),
                    excuse=VERTICAL**4 * (slack + error.wander),
                    slow=error.slow[2:],
                    claimed=error.slow[2] + R.item(2, 2),
                )
            )
            assert fit is not None
            error.white_height.learn(stamp, fit)
            outcome = outcome or fit.outcome
        return outcome


def _through_frame(x: Array, frame: int, read: complex, predicted: Array, H: Array) -> None:
    """Change a prediction so that its innovation is that of the reading, taken to the world."""
    east, north, up, yaw, *anchor = x[frame : frame + at.FRAME_SIZE].tolist()
    way = complex(predicted[0] - east, predicted[1] - north)
    turned = 0j if cmath.isnan(read) else (read - complex(*anchor)) * (cmath.rect(1.0, yaw) - 1.0)
    predicted -= east - anchor[0] + turned.real, north - anchor[1] + turned.imag, up
    H[0, frame] = H[1, frame + 1] = H[2, frame + 2] = -1.0
    H[:2, frame + at.FRAME_YAW] = way.imag, -way.real
