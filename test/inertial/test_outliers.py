"""Given fixes that leap, alone, in bursts or for good, then the estimate keeps to the truth."""

import numpy as np
import pytest
from drives import FIX, altered, assert_as_clean, clean, drive, gps_velocity, run
from trajectories import straight

from kalman_ros.simulation._sensor_settings import Gps
from kalman_ros.simulation._trajectory import figure_of_eight

FEW = {"velocity": None, "wheels": None}
ALONE = FEW | {"imu": None}


def shifted(metres):
    def change(message):
        message.latitude += metres / 111e3

    return change


def test_a_first_fix_from_another_continent_is_not_the_datum_for_long():
    result = run(clean().source, altered(clean().source, FIX, shifted(-3e6), 0.0, 0.2))
    assert result.pipeline.map_frame.datum[0] == pytest.approx(50.0, abs=2e-4)
    assert_as_clean(result, 2.0)


@pytest.mark.parametrize(
    "absent", [(), ("wheels",), ("velocity",), ("wheels", "velocity")], ids=str
)
def test_outliers_are_rejected_alone_and_in_bursts(absent):
    sensors = dict.fromkeys(absent)
    reference = run(drive(**sensors))
    source = drive(gps=Gps(outliers=0.05, outlier_bursts=(15.0, 5.0)), **sensors)
    result = run(source, altered(source, FIX, shifted(60.0), 30.0, 35.0))
    if len(absent) < 2:
        assert result.errors[result.during(10.0)].max() < 6.0
    else:  # An IMU that has only just found its heading drifts further than that in 5 s.
        reported = np.sqrt([estimate.covariance[:2, :2].trace() for estimate in result.estimates])
        assert (result.errors < np.minimum(4.0 * reported, 25.0))[result.during(10.0)].all()
    assert_as_clean(result, 45.0, reference=reference)


def test_steps_in_a_fix_with_no_covariance_are_put_down_to_the_receiver():
    source = drive(gps=Gps(noise=0.5, correlation_time=20.0, report_covariance=False, rate=1.0))
    deliveries = altered(altered(source, FIX, shifted(7.0), 25.0, 37.0), FIX, shifted(-5.0), 42.0)
    assert_as_clean(run(source, deliveries), 25.0, reference=run(source))


@pytest.mark.parametrize("sensors", [{}, FEW], ids=["all", "few"])
def test_a_burst_right_after_a_long_outage_is_left_behind(sensors):
    outage = (20.0, 40.0)
    silent = {"gps": Gps(dropouts=outage), "velocity": gps_velocity(dropouts=outage)} | sensors
    source = drive(duration=90.0, **silent)
    result = run(source, altered(source, FIX, shifted(60.0), 60.0, 65.0))
    assert_as_clean(result, 75.0, reference=run(source))


@pytest.mark.parametrize("sensors", [{}, FEW], ids=["all", "few"])
def test_gps_that_moves_for_good_is_followed_and_odom_does_not_jump(sensors):
    source = drive(duration=70.0, **sensors)
    result = run(source, altered(source, FIX, shifted(50.0), 30.0))
    assert result.errors[result.during(60.0)] == pytest.approx(50.0, abs=2.5)
    assert result.odom_jump() < 0.25
    assert "gps/fix" in result.finding("gps", "jump")


@pytest.mark.parametrize("sensors", [FEW, ALONE], ids=["with an IMU", "alone"])
@pytest.mark.parametrize("seed", range(4))
def test_no_wild_fix_gets_in_while_the_gate_widens(sensors, seed):
    def driven(**gps):
        return run(drive(duration=45.0, seed=seed, gps=Gps(**gps), **sensors))

    result, coasted = driven(outlier_bursts=(20.0, 5.0)), driven(dropouts=(20.0, 5.6))
    burst = result.during(20.0, 35.0)
    assert result.errors[burst].max() < 1.5 * coasted.errors[burst].max() + 10.0
    assert_as_clean(result, 35.0, reference=driven())


@pytest.mark.parametrize("sensors", [FEW, ALONE], ids=["with an IMU", "alone"])
def test_displaced_fixes_are_rejected_but_still_show_the_motion(sensors):
    source = drive(**sensors)
    result = run(source, altered(source, FIX, shifted(60.0), 30.0, 35.0))
    assert result.pipeline.statuses["gps"].skipped["outside the gate"] == 25
    assert result.errors[result.during(30.0)].max() < 10.0  # coasting would end 25 m off


def test_a_fix_that_jumps_and_freezes_is_left_behind():
    source = drive(**FEW)
    latitude, longitude, _ = source.geodetic(1025.0)[0]

    def freeze(message):
        message.latitude, message.longitude = latitude + 1e-3, longitude

    assert_as_clean(
        run(source, altered(source, FIX, freeze, 25.0, 30.0)), 40.0, reference=run(source)
    )


@pytest.mark.parametrize("platform", ["free", "wheeled"])
@pytest.mark.parametrize("rate", [1.0, 5.0])
@pytest.mark.parametrize("which", [0, 1])
def test_an_outlier_among_the_first_fixes_is_not_taken_for_speed(which, rate, platform):
    """The filter starts again, so the robot waits long enough for it to see the rest anew."""
    source = drive(figure_of_eight(parked=8.0), gps=Gps(rate=rate), **FEW)
    settings = {"platform": platform}
    first = [d.arrival - 1000.0 for d in source if d.topic == FIX][which]
    result = run(source, altered(source, FIX, shifted(50.0), first, first + 0.01), settings)
    assert_as_clean(result, 11.0, reference=run(source, settings=settings))


@pytest.mark.parametrize(("sensors", "rate"), [(FEW, 0.5), (FEW, 1.0), (ALONE, 0.1), (ALONE, 1.0)])
def test_speed_between_sparse_fixes_is_not_taken_for_outliers(sensors, rate):
    settled = max(20.0, 3.0 / rate)  # the first four fixes show the period, and then the speed
    result = run(drive(straight(40.0), 2 * settled, gps=Gps(rate=rate, noise=0.1), **sensors))
    assert result.rms(settled) < 2.0
    assert not result.pipeline.statuses["gps"].skipped


def test_a_burst_after_an_outage_is_rejected_once_the_velocity_vouches_for_the_estimate():
    outage = (25.0, 30.0)
    silent = {"gps": Gps(dropouts=outage), "velocity": gps_velocity(dropouts=outage)}
    source = drive(duration=65.0, wheels=None, **silent)
    result = run(source, altered(source, FIX, shifted(60.0), 55.0, 60.0))
    assert result.errors[result.during(55.5)].max() < 15.0


def test_fixes_that_scatter_far_more_than_they_state_are_not_locked_out():
    def understate(message):
        message.position_covariance[:] = np.eye(3).ravel() * 1e-2

    source = drive(gps=Gps(noise=20.0), **FEW)
    result = run(source, altered(source, FIX, understate))
    assert result.rms(20.0) < 0.75 * 20.0 * np.sqrt(2.0)
