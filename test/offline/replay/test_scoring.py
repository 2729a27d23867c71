import numpy as np
import pytest
from pyproj import Geod

from kalman_ros import InputError
from kalman_ros.offline.replay import Gaps, Reference, Scorer, Track, east_north
from kalman_ros.offline.replay._scoring import score
from kalman_ros.sensors import MapFrame


def track(times, first, second, place=("x", "y"), std_x=1.0, std_y=1.0, cov_xy=0.0):
    columns = np.broadcast_arrays(times, first, second, std_x, std_y, cov_xy)
    return Track(("t", *place, "std_x", "std_y", "cov_xy"), np.column_stack(columns))


@pytest.mark.parametrize("origin", [(0.0, 0.0), (-44.0, 179.9999), (78.0, -15.0)])
def test_metres_between_places_match_the_geodesic(origin):
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(origin[1], origin[0], 60.0, 30.0)
    offset = east_north(np.array([[latitude, longitude]]), np.array([origin]))
    np.testing.assert_allclose(offset, [[30.0 * np.sin(np.pi / 3), 15.0]], atol=1e-3)


def test_the_track_is_interpolated_across_pieces_and_the_antimeridian():
    reference = Reference(np.array([-1.0, 0.5, 9.0]), np.array([[0.0, 180.0]] * 3))
    scorer = Scorer(reference)
    scorer.add(track([0.0], 1e-5, 179.9999, ("latitude", "longitude")))
    scorer.add(track([1.0], 1e-5, -179.9999, ("latitude", "longitude")))
    result = scorer.result()
    np.testing.assert_allclose(result.errors, [[0.0, 1.10574]], atol=1e-4)
    assert result.unscored == 2


def test_only_rows_inside_the_gaps_count_and_edges_survive_rounding():
    start = 1752003240.499
    times = np.array([float(f"{start + second:.3f}") for second in range(200)])
    reference = Reference(times, np.zeros((200, 2)), geodetic=False)
    result = score(track(times, np.arange(200.0), 0.0), reference, Gaps(100, 15, 60), start)
    assert result.distances.tolist() == [*range(100, 115), *range(160, 175)]


def test_gaussian_errors_lie_inside_their_ellipse_95_times_in_100():
    x, y = np.random.default_rng(0).multivariate_normal([0, 0], [[4, 1.8], [1.8, 1]], 20_000).T
    times = np.arange(20_000.0)
    reference = Reference(times, np.zeros((20_000, 2)), geodetic=False)
    result = score(track(times, x, y, std_x=2.0, cov_xy=1.8), reference)
    assert result.inside_95 == pytest.approx(0.95, abs=0.005)
    assert result.rms == pytest.approx(result.reported_rms, rel=0.02)
    assert result.reported_rms == pytest.approx(np.sqrt(5.0))


def test_yaw_is_scored_across_half_a_turn_and_only_where_both_sides_know_it():
    plain = track(np.arange(5.0), 0.0, 0.0)
    yaws = np.column_stack([[np.nan, 3.1, -3.1, -3.0, -3.0], np.full(5, 0.1)])
    times, truth = np.arange(4.0) + 0.5, np.array([0.0, 0.1 - np.pi, np.nan, -3.3])
    reference = Reference(times, np.zeros((4, 2)), geodetic=False, yaws=truth)
    whole = Track((*plain.columns, "yaw", "std_yaw"), np.hstack([plain.rows, yaws]))
    result = score(whole, reference)
    np.testing.assert_allclose(result.yaws[:, 0], [-0.1, 0.3])
    assert (result.yaw_rms, result.yaw_inside_95) == pytest.approx((np.sqrt(0.05), 0.5))
    assert np.isnan(score(plain, reference).yaw_rms)


def test_a_reference_on_another_clock_is_explained():
    reference = Reference(np.array([1e18]), np.zeros((1, 2)), geodetic=False)
    with pytest.raises(InputError, match="in seconds on the bag's clock"):
        score(track([0.0, 1.0], 0.0, 0.0), reference)


@pytest.mark.parametrize("text", ["", "1:2", "a:b:c", "0:0:5", "0:6:5", "-1:1:5", "0:1:nan"])
def test_a_bad_gap_pattern_is_refused(text):
    with pytest.raises(InputError, match="FIRST:LENGTH:PERIOD"):
        Gaps.parse(text)


def test_far_from_the_datum_yaw_and_ellipse_are_scored_in_the_local_axes():
    frame, geod = MapFrame(78.0, 15.0), Geod(ellps="WGS84")
    (latitude, longitude, _), ahead = (frame.to_geodetic(x, 0.0) for x in (200e3, 200e3 + 10.0))
    bearing, *_ = geod.inv(longitude, latitude, ahead[1], ahead[0])  # of the map's x axis
    columns = ("t", "latitude", "longitude", "std_x", "std_y", "cov_xy", "yaw", "std_yaw")
    rows = np.array([[t, *ahead[:2], 10.0, 0.1, 0.0, 0.0, 0.01] for t in (0.0, 1.0)])
    yaws = np.radians([90.0 - bearing])
    assert abs(np.degrees(yaws[0])) > 8.0
    reference = Reference(np.array([0.5]), np.array([[latitude, longitude]]), yaws=yaws)
    result = score(Track(columns, rows, frame), reference)
    assert np.degrees(result.yaw_rms) < 0.05
    assert result.inside_95 == 1.0  # the error lies along the ellipse's long axis
