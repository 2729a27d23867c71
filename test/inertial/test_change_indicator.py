"""States and deviations of a few short drives are committed, so that any change shows in a diff.

After a change that is meant, run this file with Python to write them again.
"""

import io
from pathlib import Path

import numpy as np
import pytest
from promises import play
from robots import Robot, Trip

FOLDER = Path(__file__).with_name("indicator")
LEGS = [(4, 0, 0, 0), (8, 0.5, 0, 0), (4, 0.3, 0, 0.6), (2, 0, 0, 0), (8, 0.5, 0, -0.2)]
HEADER = "t,x,y,z,roll,pitch,yaw,vx,vy,vz,std_x,std_y,std_yaw"


def lying_wheels():
    trip = Trip(Robot(fix_rate=5, fix_error=0.015), LEGS)
    trip.wheels[trip.wheel_t > 10.0, 0] *= 2.0
    return trip


DRIVES = {
    "wheels": lambda: Trip(Robot(imu_rate=0), LEGS),
    "indoors": lambda: Trip(Robot(), LEGS),
    "outdoors": lambda: Trip(Robot(fix_rate=5, fix_error=0.3, gps_velocity=True), LEGS),
    "multirotor": lambda: Trip(Robot("multirotor", 3.0, 26.0, wheel_rate=0, fix_rate=5)),
    "lying_wheels": lying_wheels,
}


def table(name):
    result, text = play(DRIVES[name]()), io.StringIO()
    rows = np.column_stack((result.times, result.states[:, :9], result.deviations))[4::5]
    np.savetxt(text, rows.round(4) + 0.0, "%.4f", ",", header=HEADER, comments="")
    return text.getvalue()


@pytest.mark.parametrize("name", DRIVES)
def test_the_estimate_is_as_committed(name):
    now, committed = (
        np.loadtxt(source, delimiter=",", skiprows=1)
        for source in (io.StringIO(table(name)), FOLDER / f"{name}.csv")
    )
    np.testing.assert_allclose(now, committed, rtol=1e-3, atol=2e-4, err_msg=__doc__)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in DRIVES:
        (FOLDER / f"{name}.csv").write_text(table(name))
