"""`replay` as a user runs it, on a simulated drive."""

import copy
import json
import os
import pty
import re
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from kalman_ros.config import load_settings
from kalman_ros.offline.bags import Bag
from kalman_ros.offline.replay import Gaps, Transform, east_north
from kalman_ros.offline.replay._replay import replay
from kalman_ros.simulation._drive import simulate
from kalman_ros.simulation._sensor_settings import Gps, Imu, Wheels

ROOT = Path(__file__).parents[3]
COLUMNS = "t,x,y,z,roll,pitch,yaw,vx,vy,vz,latitude,longitude,altitude,std_x,std_y,std_z,std_yaw"


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_the_csv_follows_the_drive_and_the_printed_score_is_its_own(recorded, command, tmp_path):
    output = tmp_path / "est.csv"
    result = command("replay", recorded.bag, "--output", output, "--reference", recorded.reference)
    assert (result.status, result.err) == (0, "")
    assert "gps_velocity: /gps/vel (Twist" in result.out
    assert result.out.splitlines()[-1].lstrip().startswith(("Findings", "note"))
    assert output.read_text().startswith(COLUMNS)
    assert "nan" not in output.read_text()
    rows, truth = table(output), table(recorded.reference)
    np.testing.assert_allclose(np.diff(rows["t"]), 0.02, atol=2e-6)
    parked = (rows["t"] < recorded.drive.start + 2.5) & np.isfinite(rows["latitude"])
    assert parked.any() and np.isnan(rows["yaw"][parked]).all()
    end = recorded.drive.truth(rows["t"][-1])
    assert np.cos(rows["yaw"][-1] - end.angles[2]) > 0.995
    assert rows["vx"][-1] == pytest.approx(end.body_velocity[0], abs=0.2)
    names = ("latitude", "longitude")
    places = np.column_stack([np.interp(truth["t"], rows["t"], rows[name]) for name in names])
    errors = east_north(places, np.column_stack([truth[name] for name in names]))
    rms = np.sqrt(np.mean(np.sum(errors**2, axis=1)))
    assert rms < 1.5
    assert float(re.search(r"([\d.]+) m RMS", result.out)[1]) == pytest.approx(rms, abs=1e-3)


def test_a_row_uses_only_what_had_arrived(recorded):
    cut = recorded.drive.start + 12.0
    whole = replay(recorded.drive).track
    early = replay(message for message in recorded.drive if message[0] <= cut).track
    assert early["t"][-1] == pytest.approx(cut, abs=1e-6)
    np.testing.assert_array_equal(early.rows, whole.rows[: len(early)])


def test_serialised_messages_give_the_same_track_as_objects(recorded):
    from_bag, from_memory = replay(Bag(recorded.bag)).track, replay(recorded.drive).track
    np.testing.assert_allclose(from_bag.rows, from_memory.rows, atol=1e-6)


def test_gaps_withhold_exactly_the_fixes_and_velocities(recorded):
    def withheld(arrival, topic, *_):
        return topic.startswith("gps") and 10 <= arrival - recorded.drive.start < 25

    by_hand = replay(message for message in recorded.drive if not withheld(*message))
    result = replay(recorded.drive, gaps=Gaps(10.0, 15.0, 100.0))
    np.testing.assert_array_equal(result.track.rows, by_hand.track.rows)
    assert "silent" in {finding.code for finding in by_hand.findings}
    assert "silent" not in {finding.code for finding in result.findings}


def test_smoothing_helps(recorded, command):
    arguments = ("replay", recorded.bag, "--reference", recorded.reference, "--drop-gnss", "1:9:99")
    outputs = (command(*arguments).out, command(*arguments, "--smooth").out)
    causal, smoothed = (float(re.search(r"([\d.]+) m RMS", out)[1]) for out in outputs)
    assert "36 reference rows inside the gaps" in outputs[1]
    assert smoothed < causal


def test_a_given_transform_wins_over_the_bags(compiled):
    drive = simulate(duration=8.0, sensors=(Imu(mounting=(np.pi, 0.0, 0.0)), Wheels()))
    wrong = copy.deepcopy(drive.deliveries)
    for entry in wrong[0].message.transforms:
        entry.transform.rotation.x, entry.transform.rotation.w = 0.0, 1.0
    mended = replay(wrong, transforms=[Transform.parse("0 0 0 1 0 0 0 base_link imu_link")])
    np.testing.assert_allclose(mended.track.rows, replay(drive).track.rows, atol=1e-6)
    assert np.isnan(mended.track["latitude"]).all()


@pytest.mark.parametrize("jump", [-500.0, 1e9])
def test_rows_follow_a_clock_that_jumps(compiled, jump):
    drives = [simulate(duration=4.0, start=1000.0 + offset) for offset in (0.0, jump)]
    times = replay([*drives[0], *drives[1]]).track["t"]
    for drive in drives:
        assert 190 < np.count_nonzero(abs(times - drive.start - 2.0) < 2.2) < 210
    assert len(times) < 420


def test_the_robots_state_file_is_left_alone(recorded, tmp_path):
    (tmp_path / "state").write_text("not even valid")
    settings = load_settings(None, None, {"state_file": str(tmp_path / "state")})
    replay(recorded.drive.deliveries[:200], settings).pipeline.save_state()
    assert (tmp_path / "state").read_text() == "not even valid"


def test_a_linear_model_writes_its_own_states(save_bag, command, tmp_path):
    messages = [
        (
            t,
            "/beacon",
            "geometry_msgs/msg/PointStamped",
            {"header": {"stamp": {"sec": t}}, "point": {"x": 2.0 * t}},
        )
        for t in range(1, 30)
    ]
    bag, output = save_bag(tmp_path / "bag", messages, "sqlite3"), tmp_path / "est.csv"
    result = command("replay", bag, "--config", ROOT / "config/tracker.yaml", "--output", output)
    assert "the bag has no topic camera" in result.out
    assert output.read_text().startswith("t,x,y,vx,vy,std_x,std_y,std_vx,std_vy")
    assert table(output)["vx"][-1] == pytest.approx(2.0, abs=0.01)


def test_every_format_holds_the_same_track(recorded, command, tmp_path):
    file_interface = pytest.importorskip("evo.tools.file_interface")
    paths = {kind: tmp_path / f"est.{kind}" for kind in ("csv", "tum", "geojson", "mcap")}
    outputs = [f"--output={path}" for path in paths.values()]
    assert command("replay", recorded.bag, "--set", "frequency=5", *outputs).status == 0
    rows = table(paths["csv"])
    positions = np.column_stack([rows[name] for name in "xyz"])

    tum = file_interface.read_tum_trajectory_file(paths["tum"])
    assert tum.check()[0]
    np.testing.assert_allclose(tum.timestamps, rows["t"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(tum.positions_xyz, positions, atol=1e-5)
    assert tum.get_orientations_euler()[-1, 2] == pytest.approx(rows["yaw"][-1], abs=1e-6)

    (feature,) = json.loads(paths["geojson"].read_text())["features"]
    places = np.column_stack([rows["longitude"], rows["latitude"]])[np.isfinite(rows["latitude"])]
    np.testing.assert_array_equal(np.array(feature["geometry"]["coordinates"])[:, :2], places)

    with AnyReader([paths["mcap"]]) as reader:
        last = {c.topic: reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()}
    odometry, (local, correction) = last["/odometry/filtered"], last["/tf"].transforms
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("map", "base_link")
    assert odometry.pose.pose.position.x == pytest.approx(rows["x"][-1])
    assert last["/gps/filtered"].latitude == pytest.approx(rows["latitude"][-1], abs=1e-8)
    q, a, b = (
        correction.transform.rotation,
        correction.transform.translation,
        local.transform.translation,
    )
    chained = Rotation.from_quat([q.x, q.y, q.z, q.w]).apply([b.x, b.y, b.z]) + [a.x, a.y, a.z]
    np.testing.assert_allclose(chained, positions[-1], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--set", "frequncy=3"], "did you mean frequency"),
        (["--set", "sensors.gps.topic=/nowhere"], "did you mean /gps/fix"),
        (["--config", "absent.yaml"], "absent.yaml"),
        (["--config", ROOT / "config/tracker.yaml"], "no usable topic"),
        (["--static-tf", "0 0 0 0 0 0 0 a b"], "unit quaternion"),
        (["--static-tf", "-1 0 0 a b"], "X Y Z QX QY QZ QW PARENT CHILD"),
        (["--drop-gnss", "5"], "FIRST:LENGTH:PERIOD"),
        (["--reference", "elsewhen.csv"], "on the bag's clock"),
        (["--reference", "est.csv"], "would also read it"),
        (["--output", "est.xlsx"], "cannot tell the format"),
        (["--output", "no/folder.csv"], "there is no folder"),
        (["--set", "sensors.gps.enabled=false", "--output", "a.geojson"], "not on Earth"),
        (["--smoth"], "unrecognized arguments"),
    ],
)
def test_bad_input_is_one_line_and_changes_no_file(
    recorded, command, tmp_path, monkeypatch, options, cause
):
    monkeypatch.chdir(tmp_path)
    files = {"est.csv": "old", "report.html": "old", "elsewhen.csv": "t,lat,lon\n5,50,15\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = command("replay", recorded.bag, "--output=est.csv", "--report=report.html", *options)
    assert result.status == 2
    assert cause in result.err and result.err.count("\n") == 1
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_a_terminal_gets_a_progress_bar_and_ros_is_never_imported(recorded):
    code = (
        "import sys; sys.modules['rclpy'] = None; from kalman_ros.cli._main import main; "
        "sys.exit(main(sys.argv[1:]))"
    )
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-c", code, "replay", recorded.bag]
    subprocess.run(arguments, stderr=theirs, cwd=ROOT, check=True, timeout=120)
    shown = os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)
    assert b"100%|" in shown


def test_memory_does_not_grow_with_the_bag(save_bag, command, tmp_path):
    peaks = []
    for duration in (2.0, 150.0, 450.0):  # the first run only imports
        drive = simulate(duration=duration, sensors=(Gps(rate=0.2),))
        bag = save_bag(tmp_path / f"{duration}.mcap", drive)
        tracemalloc.start()
        assert (
            command("replay", bag, "--set=frequency=10", "--output", tmp_path / "a.csv").status == 0
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 300_000  # the 3,000 further rows alone would take 500 kB


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
@pytest.mark.parametrize("full", ["a.csv", "b.tum", "report.html"])
def test_a_full_disk_is_blamed_on_the_file_that_is_on_it(recorded, command, tmp_path, full):
    (tmp_path / full).symlink_to("/dev/full")
    outputs = [f"--output={tmp_path / name}" for name in ("a.csv", "b.tum", "c.csv")]
    result = command("replay", recorded.bag, *outputs, "--report", tmp_path / "report.html")
    assert result.status == 2
    assert f"{full}: No space left" in result.err
    assert [path.name for path in tmp_path.iterdir()] == [full]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_unfinished_file(recorded, tmp_path, number):
    code = (
        "import signal, sys; from kalman_ros.cli import _main, _replay; "
        f"signal.signal({number:d}, signal.SIG_DFL); "
        f"_replay._play = lambda *_: signal.raise_signal({number:d}); "
        "sys.exit(_main.main(sys.argv[1:]))"
    )
    arguments = [sys.executable, "-c", code, "replay", recorded.bag, "--output", tmp_path / "a.csv"]
    done = subprocess.run(arguments, capture_output=True, cwd=ROOT, timeout=120)
    assert (done.returncode, done.stderr, list(tmp_path.iterdir())) == (128 + number, b"", [])
