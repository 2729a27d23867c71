"""From the path that a user gives to the files of a bag."""

import re
import shutil
import sqlite3
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import yaml

from kalman_ros.common import InputError, writing
from kalman_ros.offline.bags import _mcap, _ros1, _sqlite_pages
from kalman_ros.offline.bags._container import ZSTD, Storage
from kalman_ros.offline.bags._sqlite import JOURNALS, SqliteStorage

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_FILE_NAME = re.compile(r"(.*?)(?:_(\d+))?\.(?:mcap|db3|bag)(?:\.zstd|\.active)?")
_METADATA = "metadata.yaml"


class Listing(NamedTuple):
    """The files of a bag, and what its metadata promise."""

    files: list[Path]
    problem: str = ""
    """What is wrong with the folder, as the end of a sentence."""
    messages: int | None = None
    duration: float = 0.0


def list_files(path: Path) -> Listing:
    """Return the files of the bag at ``path``: a folder, its metadata, or one file."""
    if not path.exists():
        raise InputError(f"there is no bag at {path}: give a rosbag2 folder or a bag file")
    if path.name == _METADATA:
        path = path.parent
    if not path.is_dir():
        return Listing([path])
    names, count, duration = _read_metadata(path / _METADATA)
    if present := [path / name for name in names if (path / name).is_file()]:
        missing = [name for name in names if path / name not in present]
        return Listing(present, f"lacks {', '.join(missing)}" if missing else "", count, duration)
    matches = [match for file in path.iterdir() if (match := _FILE_NAME.fullmatch(file.name))]
    # A recorder that stops while it compresses a file leaves both forms.
    matches = [m for m in matches if not (m[0].endswith(".zstd") and (path / m[0][:-5]).exists())]
    if not matches:
        inner = sorted(str(found.parent) for found in path.glob(f"*/{_METADATA}"))
        hint = f"did you mean {' or '.join(inner[:3])}?" if inner else "give the bag's own folder"
        raise InputError(f"{path} holds no .mcap, .db3 or .bag file: {hint}")
    if len({match[1] for match in matches}) > 1:
        choices = ", ".join(sorted(match[0] for match in matches)[:8])
        raise InputError(f"{path} holds several recordings: name one of {choices}")
    files = [path / match[0] for match in sorted(matches, key=lambda match: int(match[2] or 0))]
    if names or ".bag" in files[0].suffixes:
        return Listing(files, "", count, duration)
    return Listing(files, f"has no {'readable ' * (path / _METADATA).exists()}{_METADATA}")


def _read_metadata(path: Path) -> tuple[list[str], int | None, float]:
    try:
        information = yaml.safe_load(path.read_bytes())["rosbag2_bagfile_information"]
        return (
            [Path(name).name for name in information["relative_file_paths"]],
            int(information["message_count"]),
            int(information["duration"]["nanoseconds"]) / 1e9,
        )
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
        return [], None, 0.0


def open_storage(path: Path, scratch: Callable[[], Path]) -> Storage | None:
    """Return the reader that a file's first bytes call for, or None if it is no bag.

    ``scratch`` makes a temporary folder, for files that must be unpacked or repaired.
    """
    with path.open("rb") as file:
        header = file.read(32)
    if header.startswith(ZSTD_MAGIC) and path.suffix == ".zstd":
        return open_storage(_unpack(path, scratch() / path.stem), scratch)
    if header.startswith(_mcap.MAGIC):
        return _mcap.McapStorage(path)
    if header.startswith(_ros1.MAGIC):
        return _ros1.Ros1Storage(path)
    if header.startswith(_sqlite_pages.MAGIC):
        return _open_database(path, header, scratch)
    return None


def _open_database(path: Path, header: bytes, scratch: Callable[[], Path]) -> Storage:
    journals = [file for suffix in JOURNALS if (file := Path(f"{path}{suffix}")).exists()]
    page_size, pages = _sqlite_pages.page_layout(header)
    if not journals and path.stat().st_size < page_size * pages:
        return _sqlite_pages.SalvagedStorage(path)
    copy = path
    if journals:  # applying them writes to the database, which the user's own copy is spared
        folder = scratch()
        for file in (*journals, path):
            with (
                file.open("rb") as source,
                writing(copy := folder / file.name),
                copy.open("wb") as sink,
            ):
                shutil.copyfileobj(source, sink)
    try:
        for _ in SqliteStorage(copy).blocks():
            pass
    except (sqlite3.DatabaseError, UnicodeDecodeError):
        return _sqlite_pages.SalvagedStorage(path)
    return SqliteStorage(copy)


def _unpack(path: Path, target: Path) -> Path:
    zstd = import_module(ZSTD)
    with zstd.open(path) as source, writing(target), target.open("wb") as sink:
        try:
            while piece := source.read1(1 << 16):
                sink.write(piece)
        except (EOFError, zstd.ZstdError):
            pass  # what was unpacked is read, and reported, as any file that is cut short
    return target
