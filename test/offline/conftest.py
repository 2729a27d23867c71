"""A simulated drive on disk, and the command line run in this process."""

from types import SimpleNamespace

import numpy as np
import pytest

from kalman_ros.cli import main
from kalman_ros.compiled import accelerate
from kalman_ros.fusion import build_pipeline
from kalman_ros.inertial import InertialSettings
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._trajectory import figure_of_eight


@pytest.fixture(scope="session")
def compiled():
    build_pipeline(InertialSettings())
    accelerate(wait=True)


@pytest.fixture(scope="session")
def save_bag(compiled):
    from kalman_ros.offline.bags.writer import write_bag

    def save(path, messages, storage="mcap"):
        with write_bag(path, storage) as bag:
            for message in messages:
                bag.write(*message)
        return path

    return save


@pytest.fixture(scope="session")
def recorded(save_bag, tmp_path_factory):
    """Thirty seconds of a car that is parked at first."""
    folder = tmp_path_factory.mktemp("recorded")
    drive = simulate(figure_of_eight(parked=3.0), 30.0, start=1.7e9)
    times = drive.start + np.arange(1.0, 30.0, 0.25)
    rows = np.column_stack([times, drive.geodetic(times)[:, :2]])
    np.savetxt(folder / "ref.csv", rows, "%.9f", ",", header="t,latitude,longitude", comments="")
    bag = save_bag(folder / "bag", drive)
    return SimpleNamespace(drive=drive, bag=bag, reference=folder / "ref.csv")


@pytest.fixture
def command(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return SimpleNamespace(status=status, out=captured.out, err=captured.err)

    return run
