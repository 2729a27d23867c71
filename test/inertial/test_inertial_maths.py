"""The kernels against SciPy, FilterPy and numerical Jacobians, compiled and plain."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from drives import drive, run
from hypothesis import given, settings
from hypothesis import strategies as st
from references import filterpy
from scipy.spatial.transform import Rotation

from kalman_ros.compiled import on_numpy
from kalman_ros.compiled import so3 as _so3
from kalman_ros.inertial.ekf import Observation, Track
from kalman_ros.inertial.ekf._bank import YawBank
from kalman_ros.inertial.kernels import layout as at
from kalman_ros.inertial.kernels import observations, view
from kalman_ros.inertial.kernels.correction import correct, difference, inject
from kalman_ros.inertial.kernels.output import describe

DELAY, SLOW, JUMP, BLOCK = (at.CORE_SIZE + offset for offset in (0, 1, 4, 6))
SIZE = BLOCK + at.BLOCK_SIZE
EARTH = np.array([0.0, 5e-5, 5e-5, 9.81])
LEVER = np.array([0.5, -0.3, 1.0])


def step(dt, gyro=True, accel=True, carried=False):
    values = np.zeros(at.STEP_SIZE)
    values[at.DURATION] = dt
    values[at.SUMS] = np.array([0.1, -0.2, 0.5, 1.0, 0.5, 9.7]) * dt
    values[at.RECENT_RATE] = 0.1, -0.2, 0.5
    values[[at.HAS_GYRO, at.HAS_ACCEL, at.CARRIED]] = gyro, accel, carried
    return values


def moving_track():
    track = Track(SIZE, False, [BLOCK])
    track.x[:] = np.random.default_rng(0).normal(0.0, 0.002, SIZE)
    track.x[at.ATTITUDE], track.x[at.VELOCITY], track.x[BLOCK] = 0.0, (6.0, -3.0, 0.5), 1.02
    track.x[at.TURN_RATE], track.x[DELAY], track.x[at.LEAN] = (0.0, 0.0, 0.4), 0.002, 0.0
    track.aux[at.QUATERNION] = Rotation.from_euler("xyz", [0.1, -0.1, -0.5]).as_quat()
    for _ in range(30):
        track.advance(step(0.01), np.zeros(SIZE), EARTH)
    return track


def numerical_jacobian(function, track):
    def nudged(error):
        other = track.copy()
        inject(other.x, other.aux, error)
        return function(other)

    return np.array([(nudged(e) - nudged(-e)) / 2e-6 for e in np.eye(SIZE) * 1e-6]).T


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.sampled_from([0.0, 1e-12, 1.0, np.pi - 1e-9]), st.integers(0, 1000))
def test_rotations_match_scipy_also_at_zero_and_a_half_turn(size, seed):
    axis, vector = np.random.default_rng(seed).normal(size=(2, 3))
    angle = size * axis / np.linalg.norm(axis)
    q, expected = _so3.exp(angle), Rotation.from_rotvec(angle)
    assert _so3.matrix(q) == pytest.approx(expected.as_matrix(), abs=1e-12)
    assert _so3.apply(q, vector) == pytest.approx(expected.apply(vector), abs=1e-12)
    assert _so3.log(q) == pytest.approx(angle, abs=1e-9)


@pytest.mark.parametrize(
    "mode", [(True, True, False), (True, False, True), (False, False, True), (False, False, False)]
)
def test_the_transition_matrix_is_the_derivative_of_the_step(mode):
    track, taken = moving_track(), step(0.02, *mode)
    after = track.copy()
    after.P = np.eye(SIZE)
    after.advance(taken, np.zeros(SIZE), EARTH)

    def stepped(other):
        other.advance(taken, np.zeros(SIZE), EARTH)
        return difference(other.x, other.aux, after.x, after.aux)

    F = numerical_jacobian(stepped, track)
    np.testing.assert_allclose(after.P, F @ F.T, atol=2e-3)


@pytest.mark.parametrize(
    ("observe", "more"),
    [
        (observations.position, (SLOW, JUMP)),
        (observations.velocity, (SLOW,)),
        (observations.twist, (BLOCK, 0.0, np.eye(3), True)),
        (observations.twist, (BLOCK, 0.1, np.eye(3), True)),
        (observations.twist, (BLOCK, 0.0, np.eye(3), False)),
        (observations.twist, (BLOCK, 0.1, np.eye(3), False)),
    ],
    ids=["position", "velocity", "twist", "mean twist", "twist, no gyro", "mean twist, no gyro"],
)
def test_each_observation_has_the_right_jacobian(observe, more):
    """An error is put in before the samples that a reading spans, so that it acts in them too."""
    gyro, start = more[-1] is not False, moving_track()

    def later(track):
        for count in range(14):
            if count == 4:
                track.clear(slice(BLOCK + at.TRAVEL, SIZE))
            track.advance(step(0.01, gyro, gyro, carried=True), np.zeros(SIZE), EARTH)
        return track

    def seen(track):
        return observe(track.x, track.aux, track.trail, LEVER, 0.0, DELAY, *more)

    def moved(track):
        return difference(later(track).x, track.aux, end.x, end.aux)

    end = later(start.copy())
    claimed = seen(end)[1] @ numerical_jacobian(moved, start)
    expected = numerical_jacobian(lambda track: seen(later(track))[0], start)
    if observe is not observations.position and not gyro:
        claimed[:, DELAY] = expected[:, DELAY] = 0.0  # Their delays are only learnt beside an IMU.
    # Each column to 3 % of its largest entry, or to what 5 ms of the motion change.
    allowed = 0.03 * abs(expected).max(axis=0) + 0.03
    allowed[DELAY] += 0.06 * 2.0  # H takes the mean acceleration of 0.12 s, and the jerk is 2 m/s^3
    assert (abs(claimed - expected) < allowed).all(), np.argwhere(abs(claimed - expected) > allowed)


def test_rest_has_the_right_jacobian_and_teaches_no_heading():
    track, scales = moving_track(), np.array([10.0, 10.0, -5.0])
    track.x[at.VELOCITY] = 0.0

    def seen(track):
        return observations.rest(track.x, track.aux, track.trail, 0.0, EARTH, scales)

    expected = numerical_jacobian(lambda track: seen(track)[0], track)
    np.testing.assert_allclose(seen(track)[1], expected, atol=1e-3)
    track.x[at.VELOCITY] = 3.0
    assert not seen(track)[1][:, at.YAW].any()


def test_the_outputs_covariance_is_that_of_its_values():
    track, seen = moving_track(), np.zeros(view.SIZE)
    seen[view.LEVER], seen[view.REMOUNT], seen[view.EARTH] = LEVER, True, EARTH
    seen[[view.CLOCK, view.FRAME_YAW, view.GUESSED_YAW]] = -1, -1, np.inf
    root, taken = np.random.default_rng(2).normal(size=(SIZE, SIZE)), step(0.0)
    root[at.GYRO_BIAS] = 0.0  # The rate is the last step's, so no nudge of the bias moves it.

    def described(track):
        state, result = (track.x, root @ root.T, track.aux), (np.empty(16), np.empty((12, 12)))
        assert describe(*state, seen, taken, taken[at.ASSUMED], 0.0, 0.0, (0.0,) * 4, *result)
        return result

    linear = [0, 1, 2, 6, 7, 8]
    track.aux[at.RATE] = 0.0
    J = numerical_jacobian(lambda track: described(track)[0][linear], track) @ root
    np.testing.assert_allclose(described(track)[1][np.ix_(linear, linear)], J @ J.T, atol=2.0)


def test_a_delayed_observation_sees_the_state_as_it_was():
    track = moving_track()
    position, velocity = track.x[at.POSITION].copy(), track.x[at.VELOCITY].copy()
    for _ in range(37):
        track.advance(step(0.01), np.zeros(SIZE), EARTH)
    p, v, *_ = observations.recall(track.x, track.aux, track.trail, 0.37)
    assert p == pytest.approx(position, abs=1e-3)
    assert v == pytest.approx(velocity, abs=1e-3)


def test_the_update_matches_filterpy_and_skips_nan_rows():
    random = np.random.default_rng(1)
    root, H = random.normal(size=(SIZE, SIZE)), random.normal(size=(3, SIZE))
    track = Track(SIZE, recording=False)
    track.P, R = (
        root @ root.T * 1e-4,
        np.array([[0.2, 0.0, 0.05], [0.0, 1.0, 0.0], [0.05, 0.0, 0.3]]),
    )
    used = [0, 2]
    x, P = filterpy.update(
        np.zeros(SIZE), track.P.copy(), [0.3, -0.1], R[np.ix_(used, used)], H[used]
    )
    before = track.copy()
    innovation = np.array([0.3, np.nan, -0.1])
    found = np.empty((3, 2))
    learn, white = np.ones(SIZE), np.ones(3)
    correct(
        track.x,
        track.P,
        track.aux,
        track.trail,
        innovation,
        H,
        R,
        learn,
        white,
        0.0,
        9.0,
        20.0,
        found,
    )
    np.testing.assert_allclose(found[1], (H @ before.P @ H.T + R).diagonal()[used])
    np.testing.assert_allclose(difference(track.x, track.aux, before.x, before.aux), x, atol=1e-12)
    turn = np.eye(SIZE)
    turn[at.VELOCITY, at.VELOCITY] = turn[at.ATTITUDE, at.ATTITUDE] = _so3.about_z(x[at.YAW])
    np.testing.assert_allclose(track.P, turn @ P @ turn.T, atol=1e-12)


def test_the_smoother_learns_a_state_that_the_filter_held():
    random, track = np.random.default_rng(1), Track(SIZE, True)
    root, H = random.normal(size=(SIZE, SIZE)) / SIZE, random.normal(size=(1, SIZE))
    track.P[:] = root @ root.T
    x, P = filterpy.update(np.zeros(SIZE), track.P.copy(), np.array([0.1]), np.eye(1), H)
    learn = np.ones(SIZE)
    learn[BLOCK] = 0.0
    seen = Observation(0.0, None, lambda *_: (np.zeros(1), H), [0.1], np.eye(1))
    YawBank([track]).fuse(seen, None, learn)
    track.record()
    (back,) = track.past
    assert track.x[BLOCK] == 0.0 != x[BLOCK]
    assert back.x[BLOCK] == pytest.approx(x[BLOCK])
    smoothed = back.remainder + back.gain @ track.P @ back.gain.T
    assert smoothed[BLOCK, BLOCK] == pytest.approx(P[BLOCK, BLOCK], rel=1e-5)


def test_numpy_and_numba_give_the_same_drive():
    pytest.importorskip("numba")
    compiled = run(drive(duration=10.0)).states[-1]
    assert not [name for name in on_numpy() if "inertial" in name]
    program = "from drives import *; print(*run(drive(duration=10.0)).states[-1].tolist())"
    plain = subprocess.run(
        [sys.executable, "-c", program],
        cwd=Path(__file__).parent,
        env={**os.environ, "KALMAN_ROS_NUMBA": "0"},
        capture_output=True,
        check=True,
        timeout=300,
    )
    np.testing.assert_allclose(np.array(plain.stdout.split(), dtype=float), compiled, atol=1e-6)
