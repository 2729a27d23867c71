"""The Rauch-Tung-Striebel smoother, run back along a track's recorded transitions."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled.so3 import about_z, inverse, matrix, multiply
from kalman_ros.inertial.ekf import Ekf, Shelf
from kalman_ros.inertial.ekf import priors as prior
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels.correction import difference, inject
from kalman_ros.inertial.kernels.output import POSE, disown_yaw
from kalman_ros.inertial.solution._reporter import Reporter, Solution

_ANGLES = slice(3, 6)
_CHUNK = 2048  # steps that are in memory at once


def smooth(ekf: Ekf, reporter: Reporter, times: Iterable[float]) -> Iterator[Solution]:
    """Yield the smoothed solution at each of the rising times that lies within the run."""

    def solution(time: float, values: Array, covariance: Array) -> Solution:
        if ekf.frame.anchored and not ekf.heading_known:
            disown_yaw(covariance)
        return Solution(time, np.append(values, values.take(POSE)), covariance, None, *setting)

    setting, chunks = reporter.setting(), _chunks(ekf, reporter)
    stamps, rows, velocities, covariances = next(chunks)
    first = stamps[0]
    for time in times:
        while time > stamps[-1] and (following := next(chunks, None)):
            stamps, rows, velocities, covariances = following
        if time > stamps[-1] or len(stamps) < 2:
            if (last := reporter.solution(time, None)) is not None and time >= first:
                yield solution(time, last.values[:12], last.covariance)
            continue
        if time < first - 1e-6:
            continue
        k = min(max(int(np.searchsorted(stamps, time)), 1), len(stamps) - 1)
        span = stamps[k] - stamps[k - 1]
        b = (time - stamps[k - 1]) / span
        a = 1.0 - b
        values = a * rows[k - 1] + b * rows[k]
        slope = (rows[k, :3] - rows[k - 1, :3]) / span
        values[:3] += a * b * span * (a * (velocities[k - 1] - slope) - b * (velocities[k] - slope))
        values[_ANGLES] = (values[_ANGLES] + np.pi) % (2.0 * np.pi) - np.pi
        covariance = a * covariances[k - 1] + b * covariances[k]
        covariance[:3, :3] += np.eye(3) * prior.MANOEUVRE**2 * (a * b * span) ** 3 / 3.0
        yield solution(time, values, covariance)


def _chunks(ekf: Ekf, reporter: Reporter) -> Iterator[tuple[Array, ...]]:
    """Yield stamps, values, velocities and covariances in runs that overlap by one step."""
    shelf, steps = Shelf(), _backward_pass(ekf, reporter)
    places: list[int] = []
    offset, knots = ekf.time - ekf.track.aux[at.CLOCK] - reporter.lead, [next(steps)]
    while len(knots := [knots[-1], *islice(steps, _CHUNK)]) > 1 or not places:
        places.append(shelf.put([np.array(column) for column in zip(*knots[::-1], strict=True)]))
    for place in reversed(places):
        clocks, rows, velocities, covariances = shelf.get(place)
        rows[:, _ANGLES] = np.unwrap(rows[:, _ANGLES], axis=0)
        yield clocks + offset, rows, velocities, covariances


def _backward_pass(ekf: Ekf, reporter: Reporter) -> Iterator[tuple[float, Array, Array, Array]]:
    """Yield the clock, values, world velocity and covariance at each step, the last first."""
    track = ekf.track.copy()
    track.record()
    x, P, aux = track.x, track.P, track.aux
    # From the world frame of that time to the final one: for the yaw, and for the position.
    turn, spin, shift = 0.0, 0.0, np.zeros(3)
    clock = aux[at.CLOCK]
    yield (clock, *_describe(reporter, x, P, aux, track.coasting, turn, spin, shift))
    for transition in track.past or ():
        after_x, after_aux, used = x, aux, transition.used
        gain, error = transition.gain.astype(float), np.zeros(x.size)
        error[used] = gain @ difference(x, aux, transition.x_after, transition.aux_after)[used]
        block, P = P.take(used, 0).take(used, 1), np.zeros_like(P)
        P[used[:, None], used] = transition.remainder + gain @ block @ gain.T
        x, aux = transition.x.copy(), transition.aux.copy()
        inject(x, aux, error)
        if transition.reframed:
            R = matrix(multiply(after_aux[at.QUATERNION], inverse(aux[at.QUATERNION])))
            turn += float(np.arctan2(R[1, 0], R[0, 0]))
            if not transition.anchored:
                place, spin = about_z(spin) @ after_x[at.POSITION] + shift, turn
                shift = place - about_z(spin) @ x[at.POSITION]
        if aux[at.CLOCK] < clock:
            clock = aux[at.CLOCK]
            yield (clock, *_describe(reporter, x, P, aux, transition.coasting, turn, spin, shift))


def _describe(
    reporter: Reporter,
    x: Array,
    P: Array,
    aux: Array,
    coasting: bool,
    turn: float,
    spin: float,
    shift: Array,
) -> tuple[Array, Array, Array]:
    aux = aux.copy()
    aux[at.UNSURE] = False  # hindsight knows
    values, covariance = reporter.describe(x, P, aux, not coasting)
    R = about_z(spin)
    values[:3] = R @ values[:3] + shift
    values[5] += turn
    to_final = np.eye(12)
    to_final[:3, :3] = to_final[_ANGLES, _ANGLES] = R
    return values[:12], R @ x[at.VELOCITY], to_final @ covariance @ to_final.T
