"""The smoother keeps a long drive in a temporary file, and that changes no result."""

import tempfile

import numpy as np
import pytest
from drives import drive, pipeline_for, run

from kalman_ros import InputError
from kalman_ros.inertial.ekf import _past
from kalman_ros.inertial.solution import _smoother


@pytest.fixture
def little_room(monkeypatch):
    def shrink():
        monkeypatch.setattr(_past, "_IN_MEMORY", 1000)
        monkeypatch.setattr(_past, "_BUNDLE", 16)
        monkeypatch.setattr(_smoother, "_CHUNK", 7)

    return shrink


def test_the_result_is_the_same_from_the_file(little_room):
    source = drive(duration=15.0)
    whole = run(source, smooth=True)
    little_room()
    assert run(source, smooth=True).states == pytest.approx(whole.states, abs=1e-9)


def test_only_the_latest_steps_stay_in_memory(little_room):
    little_room()
    past = run(drive(duration=30.0), smooth=True).pipeline._filter.situation.leader.track.past
    assert len(past._links()) < 40
    assert sum(1 for _ in past) > 300


def test_a_temporary_folder_that_cannot_be_written_is_named(little_room, monkeypatch, tmp_path):
    source = drive(duration=8.0)
    pipeline_for()
    little_room()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.raises(InputError, match="set TMPDIR"):
        run(source, smooth=True)


def test_a_silence_of_all_sensors_does_not_shift_what_came_before():
    source = drive(duration=45.0, wheels=None)  # whose pose would bridge it
    heard = [delivery for delivery in source if not 1025.0 < delivery.arrival < 1037.0]
    assert np.max((result := run(source, heard, smooth=True)).errors[result.during(10, 24)]) < 2.0
