"""The bag reader against rosbags' own, on whole, damaged and oddly timed bags."""

import re
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from kalman_ros import InputError
from kalman_ros.offline.bags import Bag
from kalman_ros.offline.bags.writer import write_bag

TYPE = "std_msgs/msg/Float64MultiArray"
DRIVES = Path(__file__).parents[4] / "shared" / "drives"
FORMATS = ["mcap", "mcap-storage", "sqlite3", "ros1", "ros1-lz4", "ros1-bz2"]
STEADY = [(100.0 + 0.01 * i, "/b" if i % 3 else "/a") for i in range(1500)]


def record(folder, form, entries=STEADY, size=200):
    """Write messages with rosbags. Each holds its number, then noise that does not compress."""
    container, _, compression = form.partition("-")
    noise = np.random.default_rng(0).random((len(entries), size))
    noise[:, 0] = np.arange(len(entries))
    if container == "ros1":
        store, path = get_typestore(Stores.ROS1_NOETIC), folder / "drive.bag"
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
        writer.chunk_threshold = 100_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
    else:
        store, path = get_typestore(Stores.ROS2_HUMBLE), folder / "drive"
        plugin = rosbag2.StoragePlugin[container.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        serialize = store.serialize_cdr
        if compression:
            mode = rosbag2.CompressionMode[compression.upper()]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    layout = store.types["std_msgs/msg/MultiArrayLayout"]([], 0)
    with writer:
        topics = sorted({topic for _, topic in entries})
        connections = {t: writer.add_connection(t, TYPE, typestore=store) for t in topics}
        for (time, topic), data in zip(entries, noise, strict=True):
            message = serialize(store.types[TYPE](layout, data), TYPE)
            writer.write(connections[topic], round(time * 1e9), message)
    return path


def data_file(path):
    return path if path.is_file() else next(f for f in path.iterdir() if f.suffix != ".yaml")


def numbers(bag, topics=None):
    return [int(message.data[0]) for _, _, _, message in bag.messages(topics)]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    made = {}

    def original(form):
        if form not in made:
            made[form] = record(tmp_path_factory.mktemp("bag"), form)
        return made[form]

    return original


@pytest.fixture
def copy_of(originals, tmp_path):
    def copy(form):
        path = originals(form)
        return Path(
            (shutil.copy if path.is_file() else shutil.copytree)(path, tmp_path / path.name)
        )

    return copy


@pytest.mark.parametrize("form", [*FORMATS, "mcap-file", "sqlite3-file", "sqlite3-message"])
def test_every_format_reads_whole_as_a_folder_or_a_file(originals, form):
    for path in {originals(form), data_file(originals(form))}:
        bag = Bag(path)
        read = [(time, topic, int(m.data[0])) for time, topic, _, m in bag.messages()]
        assert [entry[1:] for entry in read] == [(t, i) for i, (_, t) in enumerate(STEADY)]
        np.testing.assert_allclose([entry[0] for entry in read], [time for time, _ in STEADY])
        assert bag.topics == {"/a": (TYPE, 500), "/b": (TYPE, 1000)}
        assert (bag.start, bag.end, bag.findings) == (100.0, 114.99, [])
    assert numbers(bag, {"/a"}) == list(range(0, 1500, 3))


@pytest.mark.skipif(not DRIVES.is_dir(), reason="../shared/drives is absent")
@pytest.mark.parametrize("name", ["comma_highway/drive", "robot_localization/test2.bag"])
def test_real_bags_read_as_rosbags_reads_them(name):
    with AnyReader([DRIVES / name]) as reader:
        expected = [(time / 1e9, c.topic, c.msgtype) for c, time, _ in reader.messages()]
    read = [message[:3] for message in Bag(DRIVES / name).messages()]
    assert sorted(read) == sorted(expected)
    assert [entry[0] for entry in read] == [entry[0] for entry in expected]


@pytest.mark.parametrize("zero_filled", [False, True])
@pytest.mark.parametrize("share", [0.3, 0.8])
@pytest.mark.parametrize("form", FORMATS)
def test_a_cut_bag_gives_what_is_left_and_says_what_is_not(copy_of, form, share, zero_filled):
    path = copy_of(form)
    data = data_file(path).read_bytes()
    kept = data[: int(share * len(data))]
    data_file(path).write_bytes(kept.ljust(len(data), b"\0") if zero_filled else kept)
    bag = Bag(path)
    read = numbers(bag)
    assert read == list(range(len(read)))
    assert (share - 0.07) * 1500 < len(read) < (share + 0.03) * 1500
    text = " ".join(finding.text for finding in bag.findings)
    assert re.search("cut short|damaged", text)
    assert "lost" in text
    if path.is_dir() and not zero_filled:
        assert f"{1500 - len(read):,} of 1,500 messages" in text


@pytest.mark.parametrize("form", ["mcap-storage", "sqlite3", "ros1"])
def test_no_cut_or_flipped_byte_raises_anything_but_an_input_error(tmp_path, form):
    file = data_file(record(tmp_path, form, STEADY[:60], size=4))
    data, random = file.read_bytes(), np.random.default_rng(1)
    used = np.flatnonzero(np.frombuffer(data, np.uint8))
    readable = 0
    for attempt in range(120):
        changed, position = bytearray(data), random.choice(used)
        changed[position] = random.integers(256)
        file.write_bytes(changed if attempt % 3 else data[:position])
        try:
            readable += bool(list(Bag(file).messages()))
        except InputError as error:
            assert str(error)
    assert readable > 20


def test_a_damaged_chunk_loses_only_its_own_messages(copy_of):
    file = data_file(copy_of("mcap-storage"))
    data = bytearray(file.read_bytes())
    start = data.index(b"\x28\xb5\x2f\xfd", len(data) // 4)  # the second chunk's zstd frame
    data[start : start + 4] = bytes(4)
    file.write_bytes(data)
    bag = Bag(file)
    read = numbers(bag)
    assert (read[0], read[-1]) == (0, 1499)
    assert bag.findings[0].text.startswith(f"{1500 - len(read)} messages in the bag are damaged")


@pytest.mark.parametrize("metadata", [None, "", "rosbag2_bagfile_information: [1"])
@pytest.mark.parametrize("form", ["mcap", "sqlite3"])
def test_metadata_is_not_needed(copy_of, form, metadata):
    path = copy_of(form)
    (path / "metadata.yaml").unlink()
    if metadata is not None:
        (path / "metadata.yaml").write_text(metadata)
    bag = Bag(path)
    assert numbers(bag) == list(range(1500))
    assert "metadata.yaml" in bag.findings[0].text
    assert "No message is lost" in bag.findings[0].text


def test_split_files_are_read_in_order_even_if_the_last_is_empty(tmp_path):
    (tmp_path / "split").mkdir()
    for index in range(11):
        part = record(tmp_path / str(index), "mcap", STEADY[10 * index : 10 * index + 10], 1)
        data_file(part).rename(tmp_path / "split" / f"drive_{index}.mcap")
    (tmp_path / "split" / "drive_11.mcap").touch()
    bag = Bag(tmp_path / "split")
    assert numbers(bag) == list(range(10)) * 11
    assert "drive_11.mcap is empty" in bag.findings[0].text


def test_a_ros1_bag_that_was_never_closed(tmp_path):
    data = bytearray(record(tmp_path, "ros1", STEADY[:30]).read_bytes())
    index = data.index(b"index_pos=") + 10
    data[index : index + 8] = bytes(8)
    header_end = data.index(b"size=", data.index(b"op=\x05") - 40) + 9
    chunk = data.index(b"op=\x07") - 60
    length = data.index(data[header_end - 4 : header_end], header_end)
    assert length < chunk + 60
    data[length : length + 4] = bytes(4)
    (tmp_path / "open.bag.active").write_bytes(data[: data.index(b"op=\x04") - 100])
    assert numbers(Bag(tmp_path / "open.bag.active")) == list(range(29))


def test_rows_still_in_the_write_ahead_log_are_read_and_the_bag_is_left_alone(copy_of, tmp_path):
    file = data_file(copy_of("sqlite3"))
    database = sqlite3.connect(file)
    database.execute("PRAGMA journal_mode=WAL")
    database.execute("INSERT INTO messages SELECT 9999, 1, 115e9, data FROM messages LIMIT 1")
    database.commit()
    left = shutil.copytree(file.parent, tmp_path / "left")
    database.close()
    before = {path: path.read_bytes() for path in left.iterdir()}
    assert len(numbers(Bag(left))) == 1501
    assert {path: path.read_bytes() for path in left.iterdir()} == before


def test_large_rows_are_salvaged_from_their_overflow_pages(tmp_path):
    file = data_file(record(tmp_path, "sqlite3", STEADY[:100], size=2000))
    whole = [message.data for _, _, _, message in Bag(file).messages()]
    file.write_bytes(file.read_bytes()[:-200_000])
    left = [message.data for _, _, _, message in Bag(file).messages()]
    assert len(left) > 80
    np.testing.assert_array_equal(left, whole[: len(left)])


@pytest.mark.parametrize("form", ["mcap", "sqlite3", "ros1"])
def test_a_clock_that_jumps_back_gives_one_stretch_after_the_other(tmp_path, form):
    bag = Bag(record(tmp_path, form, STEADY + STEADY[:700] + STEADY[200:], size=50))
    assert numbers(bag) == list(range(3500))
    assert "jumps back 2 time(s), first by 15.0 s" in bag.findings[0].text


@pytest.mark.parametrize(
    "entries",
    [
        sorted(STEADY, key=lambda entry: entry[1]),
        STEADY + STEADY[:300:3],
        [*STEADY[:700], (100.0, "/a"), *STEADY[700:]],
    ],
    ids=["topic after topic", "one topic appended", "a stray time"],
)
def test_other_disorder_is_sorted(tmp_path, entries):
    bag = Bag(record(tmp_path, "mcap", entries))
    assert [message[0] for message in bag.messages()] == pytest.approx(
        sorted(t for t, _ in entries)
    )
    assert bag.findings == []


def test_the_start_is_not_a_latched_message_from_1970(tmp_path):
    bag = Bag(record(tmp_path, "mcap", [(0.0, "/a")] + [(t + 1e9, n) for t, n in STEADY], size=1))
    assert (bag.start, bag.duration) == (1e9 + 100.0, pytest.approx(14.99))
    assert "jumps forward" in bag.findings[0].text


def test_a_type_that_the_bag_does_not_define_comes_from_the_workspace(tmp_path, monkeypatch):
    name, store = "robot_msgs/msg/Depth", get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg("float64 metres", name))
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        data = store.serialize_cdr(store.types[name](2.5), name)
        writer.write(writer.add_connection("/depth", name, typestore=store), 10**9, data)
    with sqlite3.connect(tmp_path / "bag" / "bag.db3") as database:
        database.execute("DROP TABLE message_definitions")  # as Humble records
    database.close()
    with pytest.raises(InputError, match="does not define robot_msgs/msg/Depth"):
        list(Bag(tmp_path / "bag").messages())
    (tmp_path / "share/robot_msgs/msg").mkdir(parents=True)
    (tmp_path / "share/robot_msgs/msg/Depth.msg").write_text("float64 metres\n")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert [message[3].metres for message in Bag(tmp_path / "bag").messages()] == [2.5]


def test_what_is_no_bag_is_named(tmp_path):
    with pytest.raises(InputError, match="there is no bag at"):
        Bag(tmp_path / "absent")
    record(tmp_path, "mcap", STEADY[:3])
    with pytest.raises(InputError, match=r"did you mean .*drive\?"):
        Bag(tmp_path)
    (tmp_path / "notes.mcap").write_text("not a bag")
    with pytest.raises(InputError, match="is not an MCAP, sqlite3 or ROS 1 bag"):
        Bag(tmp_path / "notes.mcap")
    (tmp_path / "other.mcap").touch()
    with pytest.raises(InputError, match="several recordings"):
        Bag(tmp_path)


def test_the_writer_fills_absent_fields_and_leaves_nothing_on_failure(tmp_path):
    with write_bag(tmp_path / "bag") as bag:
        bag.write(1.25, "imu", "sensor_msgs/msg/Imu", {"angular_velocity": {"z": 0.5}})
    with AnyReader([tmp_path / "bag"]) as reader:
        ((connection, time, data),) = reader.messages()
        rate = reader.deserialize(data, connection.msgtype).angular_velocity
    assert (connection.topic, time, rate.x, rate.z) == ("/imu", 1_250_000_000, 0.0, 0.5)
    with pytest.raises(KeyboardInterrupt), write_bag(tmp_path / "other.mcap"):
        raise KeyboardInterrupt
    with pytest.raises(InputError, match="folder of that name exists"), write_bag(tmp_path / "bag"):
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["bag"]


def test_blank_pages_count_as_missing(copy_of):
    file = data_file(copy_of("sqlite3"))
    data = file.read_bytes()
    file.write_bytes(data[: int(0.6 * len(data))].ljust(int(0.99 * len(data)), b"\0"))
    assert "40% of the file is missing or blank" in Bag(file).findings[0].text


def test_a_bag_with_damaged_messages_never_says_that_none_is_lost(copy_of):
    path = copy_of("mcap-storage")
    (path / "metadata.yaml").unlink()
    data = bytearray(data_file(path).read_bytes())
    start = data.index(b"\x28\xb5\x2f\xfd", len(data) // 4)
    data[start : start + 4] = bytes(4)
    data_file(path).write_bytes(data)
    bag = Bag(path)
    assert len(numbers(bag)) < 1500
    text = " ".join(finding.text for finding in bag.findings)
    assert "are damaged" in text and "No message is lost" not in text


def test_the_padding_that_rclpy_adds_for_empty_arrays_is_no_damage(tmp_path):
    serialize = pytest.importorskip("rclpy.serialization").serialize_message
    JointState = pytest.importorskip("sensor_msgs.msg").JointState
    sent = [
        JointState(name=["a" * length], **{array: [1.5]})
        for length in range(1, 9)
        for array in ("position", "velocity", "effort")
    ]
    with write_bag(tmp_path / "bag") as writer:
        for time, data in enumerate([*map(serialize, sent), serialize(sent[0]) + bytes(64)]):
            writer.write_cdr(time, "joints", "sensor_msgs/msg/JointState", data)
    bag = Bag(tmp_path / "bag")
    read = [(m.name, list(m.position), list(m.effort)) for *_, m in bag.messages()]
    assert read == [(m.name, list(m.position), list(m.effort)) for m in sent]
    assert bag.findings[0].text.startswith("1 messages in the bag are damaged")
