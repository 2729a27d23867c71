"""Given a barometer, then the height follows it, whatever the weather's offset."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest
from drives import drive, pipeline_for, run
from trajectories import aircraft

from kalman_ros.simulation._sensor_settings import Gps
from kalman_ros.simulation.messages import header

SENSORS = {
    "imu": {"topic": "imu/data", "type": "Imu"},
    "gps": {"topic": "gps/fix", "type": "NavSatFix"},
    "baro": {"topic": "baro", "type": "FluidPressure"},
}


def pressure_at(height):
    """The standard atmosphere, from its lapse rate and the gas constant."""
    return 101325.0 * (1.0 - 0.0065 * height / 288.15) ** (9.80665 / (287.053 * 0.0065))


def flight(barometer=True, step=0.0):
    """Return the largest change of the height's error in 40 s with no GPS."""
    gps = Gps(noise=0.5, dropouts=(25.0, 100.0))
    source = drive(aircraft(parked=3.0), 65.0, gps=gps, velocity=None, wheels=None)
    times = source.start + np.arange(0.0, 65.0, 0.1)
    heights = source.truth(times).position[:, 2] + 340.0 + step * (times > source.start + 8.0)
    heights += np.random.default_rng(0).normal(0.0, 0.2, len(times))
    deliveries = list(source)
    for time, height in zip(times.tolist(), heights.tolist(), strict=True) if barometer else ():
        message = SimpleNamespace(
            header=header(time, "base_link"), fluid_pressure=pressure_at(height), variance=0.0
        )
        deliveries.append(deliveries[0]._replace(arrival=time, topic="baro", message=message))
    result = run(source, deliveries, {"sensors": SENSORS})
    return np.ptp((result.states[:, 2] - result.truth.position[:, 2])[result.during(25.0)])


def test_it_holds_the_height_through_an_outage():
    assert flight() < 0.8 < 0.3 * flight(barometer=False)


def test_a_lasting_step_of_pressure_moves_the_offset():
    assert flight(step=30.0) < 0.8


@pytest.mark.parametrize(("pressure", "fused"), [(95e3, 1), (950.0, 0), (float("nan"), 0)])
def test_it_reads_serialised_pascals_and_nothing_else(pressure, fused):
    pipeline = pipeline_for({"sensors": SENSORS})
    data = b"\0\1\0\0" + struct.pack("<iII4s2d", 10, 0, 4, b"air\0", pressure, 4.0)
    pipeline.receive_cdr("baro", data, 10.0)
    pipeline.finish()
    assert pipeline.statuses["baro"].fused == fused
