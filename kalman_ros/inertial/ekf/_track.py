"""One hypothesis of the state, and the changes to it that are not measurements."""

import cmath
import math
from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from kalman_ros.common import Array, wrap
from kalman_ros.compiled.so3 import about_z, exp, matrix, multiply
from kalman_ros.inertial.ekf._past import Past, Transition
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.correction import clear, fade
from kalman_ros.inertial.kernels.dynamics import propagate
from kalman_ros.inertial.kernels.observations import mounting

States = slice | int


class Track:
    """An estimate with its covariance: see `kalman_ros.inertial.kernels.layout`."""

    def __init__(self, size: int, recording: bool, blocks: Sequence[int] = ()) -> None:
        self.x = np.zeros(size)
        self.P = np.zeros((size, size))
        self.aux = np.zeros(at.AUX_SIZE)
        self.aux[at.QUATERNION] = (0.0, 0.0, 0.0, 1.0)
        self.trail = np.zeros((at.TRAIL_ROWS, at.TRAIL_WIDTH))
        self.log_weight = 0.0
        self.recording = recording
        self.past: Past | None = None
        self.coasting = True
        travels = (block + i for block in blocks for i in range(at.TRAVEL, at.BLOCK_SIZE))
        self._moving: Any = np.array((*range(at.NAVIGATION.stop), *travels), dtype=np.int64)
        self._rows = np.empty((len(self._moving), size))  # scratch space, which copies share
        self._open: tuple[Array, Array, Array, Array] | None = None  # x, P, aux; then F so far

    def copy(self, recording: bool = True) -> "Track":
        """Return a track that shares nothing changeable with this one."""
        twin = Track.__new__(Track)
        twin.__dict__ = {**self.__dict__}
        twin.x, twin.P = self.x.copy(), self.P.copy()
        twin.aux, twin.trail = self.aux.copy(), self.trail.copy()
        if not recording:
            twin.recording, twin._open = False, None
        return twin

    @property
    def rotation(self) -> Array:
        """The body's axes in the world frame."""
        return matrix(self.aux[at.QUATERNION].tolist())  # Plain floats take half the time.

    @property
    def yaw(self) -> float:
        """The body's heading."""
        x, y, z, w = self.aux[at.QUATERNION].tolist()
        return math.atan2(2.0 * (x * y + z * w), 1.0 - 2.0 * (y * y + z * z))

    @property
    def speed(self) -> float:
        """The horizontal speed."""
        return math.hypot(self.x.item(at.VELOCITY.start), self.x.item(at.VELOCITY.start + 1))

    @property
    def forward_speed(self) -> float:
        """The velocity along the body's x."""
        (x, y, z, w), (u, v, up) = self.aux[at.QUATERNION].tolist(), self.x[at.VELOCITY].tolist()
        return u + 2.0 * (v * (x * y + z * w) + up * (x * z - y * w) - u * (y * y + z * z))

    @property
    def speed_deviation(self) -> float:
        """That of the horizontal velocity, along one axis."""
        return math.sqrt(self.variance(at.HORIZONTAL_VELOCITY))

    @property
    def yaw_rate(self) -> float:
        """The rate about the body's z."""
        return self.aux.item(at.RATE.stop - 1)

    def variance(self, states: States) -> float:
        """Return the mean variance of some states."""
        if isinstance(states, int):
            return self.P.item(states, states)
        total, count = 0.0, states.stop - states.start
        for i in range(states.start, states.stop):
            total += self.P.item(i, i)
        return total / count

    def pose_in(self, frame: int) -> tuple[complex, float, float]:
        """Return x + iy, z and the yaw in the frame whose states start at this index."""
        x, y, z, yaw, *anchor = self.x[frame : frame + at.FRAME_SIZE].tolist()
        way = complex(self.x.item(0) - x, self.x.item(1) - y) * cmath.rect(1.0, -yaw)
        return complex(*anchor) + way, self.x.item(at.HEIGHT) - z, self.yaw - yaw

    def take_odom(self, other: "Track") -> None:
        """Go on from another track's pose in odom."""
        self.aux[at.ODOM_POSITION] = other.aux[at.ODOM_POSITION]
        self.aux[at.ODOM_TURN] = wrap(other.aux[at.ODOM_TURN] + other.yaw - self.yaw)

    def advance(self, step: Array, walk: Array, earth: Array) -> None:
        """Move on in time."""
        if self.recording:
            if self._open and self._open[2][at.CLOCK] < self.aux[at.CLOCK]:
                self.record()
            self._begin()
        propagate(self.x, self.P, self.aux, self.trail, step, walk, earth, self._moving, self._rows)
        if self._open:
            self.coasting = not step[at.HAS_GYRO]
            self._chain(self._moving, self._rows)

    def clear(self, states: slice) -> None:
        """Set some states to exactly zero."""
        self._scale_rows(states, 0.0)
        clear(self.x, self.P, states.start, states.stop)

    def fade(
        self,
        states: States,
        keep: float | Sequence[float] | Array,
        variance: float | Sequence[float] | Array,
        toward: float | Sequence[float] | Array = 0.0,
    ) -> None:
        """Take a Gauss-Markov step: x = toward + keep (x - toward) + noise of ``variance``."""
        self._scale_rows(states, keep)
        indices = (states,) if isinstance(states, int) else range(states.start, states.stop)
        for state, a, b, c in zip(
            indices, _each(keep), _each(variance), _each(toward), strict=False
        ):
            fade(self.x, self.P, state, a, b, c)

    def inflate(self, states: States, deviation: float) -> None:
        """Trust some states less."""
        self.fade(states, 1.0, deviation**2)

    def inflate_along(self, error: Array) -> None:
        """Allow for an error of the states that has this shape and this deviation."""
        self._begin()
        self.P += np.outer(error, error)

    def shear(self, states: slice, source: int, factors: Sequence[float]) -> None:
        """Let the errors of some states gain that of another, times these factors."""
        self._begin()
        self.P[states] += np.outer(factors, self.P[source])
        self.P[:, states] += np.outer(self.P[:, source], factors)
        if self._open:
            rows = np.eye(self.x.size)[states]
            rows[:, source] += factors
            self._chain(states, rows)

    def derive(self, state: int, value: float, row: Array, variance: float) -> None:
        """Give a state a value whose error is ``row`` times all errors, plus noise."""
        self._begin()
        cross = row @ self.P
        self.P[state] = self.P[:, state] = cross
        self.x[state], self.P[state, state] = value, cross @ row + variance
        self._chain(state, row)

    def widen(self, states: slice, factor: float) -> None:
        """Multiply the deviations of some states by adding noise that is shaped like them."""
        self._begin()
        self.P[states, states] *= factor**2

    def reset(
        self, states: States, deviation: float, value: float | Sequence[float] | Array | None = None
    ) -> None:
        """Drop all that is known of some states. They start from ``value``, or stay."""
        self.fade(states, 0.0, deviation**2, self.x[states].tolist() if value is None else value)

    def tilt(self, angle: Array, deviation: float) -> None:
        """Turn the body by a rotation vector, and drop what was known of its tilt."""
        self.reset(at.TILT, deviation)
        self.aux[at.QUATERNION] = multiply(exp(angle), self.aux[at.QUATERNION])

    def absorb_mounting(self) -> None:
        """Make the body point along the direction of travel."""
        self.aux[at.QUATERNION] = multiply(self.aux[at.QUATERNION], mounting(self.x))
        self.reset(at.MOUNTING, 0.0, 0.0)

    def turn(self, angle: float, deviation: float, pivot: Array, anchored: bool) -> None:
        """Take another heading, and doubt it. The point ``pivot`` of the body stays in place."""
        arm = self.rotation @ pivot
        turned = about_z(angle) @ arm
        self.reframe(angle, arm - turned, anchored)
        doubt = np.zeros(self.x.size)
        doubt[at.YAW], doubt[at.HORIZONTAL_POSITION] = 1.0, (turned[1], -turned[0])
        self.inflate_along(deviation * doubt)

    def reframe(self, turn: float, shift: Array, anchored: bool = False) -> None:
        """Turn the world about the robot and shift it. The pose in odom stays.

        An ``anchored`` position was measured against the Earth, so its error does not turn.
        """
        self._begin()
        R = about_z(turn)
        F, moved = np.eye(at.NAVIGATION.stop), at.NAVIGATION
        for states in (at.VELOCITY, at.ATTITUDE, *(() if anchored else (at.POSITION,))):
            F[states, states] = R
        self.P[moved] = F @ self.P[moved]
        self.P[:, moved] = self.P[:, moved] @ F.T
        self.x[at.POSITION] += shift
        self.x[at.VELOCITY] = R @ self.x[at.VELOCITY]
        self.trail[:, at.GAINED] = self.trail[:, at.GAINED] @ R.T
        self.aux[at.QUATERNION] = multiply(exp(np.array((0.0, 0.0, turn))), self.aux[at.QUATERNION])
        self.aux[at.ODOM_TURN] -= turn
        self._chain(moved, F @ np.eye(len(F), self.x.size))

    def record(self, reframed: bool = False, anchored: bool = False) -> None:
        """Keep for the smoother all changes since the last call, as one. Updates come between."""
        if self._open is None:
            return
        (x, P, aux, F), self._open = self._open, None
        used = np.flatnonzero(P.diagonal() + self.P.diagonal())
        P, F, after = (matrix.take(used, 0).take(used, 1) for matrix in (P, F, self.P))
        cross = F @ P
        # Scaled to a unit diagonal, as variances span many orders.
        scale = 1.0 / np.sqrt(abs(after.diagonal()) + 1e-18)
        after *= scale * scale[:, None]
        after.ravel()[:: used.size + 1] += 1e-10
        gain = np.linalg.solve(after, cross * scale[:, None]).T * scale
        matrices: tuple[Any, Any] = (gain.astype(np.float32), (P - gain @ cross).astype(np.float32))
        states = (x, aux, self.x.copy(), self.aux.copy())
        self.past = Past(
            self.past, Transition(*states, used, *matrices, reframed, anchored, self.coasting)
        )

    def descend_from(self, best: "Track") -> None:
        """Tell the smoother that an update which held some states was a whole one, and then noise.

        That gives the same covariance, and the backward pass is sound for whole updates only.
        """
        self._open = (best.x, best.P, best.aux, np.eye(self.x.size))

    def _begin(self) -> None:
        if self.recording and self._open is None:
            self._open = (self.x.copy(), self.P.copy(), self.aux.copy(), np.eye(self.x.size))

    def _chain(self, states: Any, rows: Array) -> None:
        """Note for the smoother that the errors of some states are now ``rows`` times all."""
        if self._open:
            F = self._open[3].copy()
            F[states] = rows @ F
            self._open = (*self._open[:3], F)

    def _scale_rows(self, states: States, factors: float | Sequence[float] | Array) -> None:
        if self.recording:
            self._begin()
            assert self._open
            scales = np.ones(self.x.size)
            scales[states] = factors
            self._open = (*self._open[:3], scales[:, None] * self._open[3])


def _each(values: float | Sequence[float] | Array) -> Iterable[float]:
    return repeat(values) if isinstance(values, (float, int)) else values
