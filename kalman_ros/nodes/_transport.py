"""Keep a node off Fast DDS's shared memory, so that no other process can hold it up.

Over shared memory, a sender locks the receiver's port. If it is frozen just then, every other
sender to that port blocks for a second. UDP has no such lock.

No setting turns shared memory off in every case: with a discovery range of LOCALHOST, ROS adds it
whatever the profiles and FASTDDS_BUILTIN_TRANSPORTS say. But Fast DDS does without it where it
cannot make its segment, as in a container with a full /dev/shm. So the segment is denied.
"""

import os
import re
import resource
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from rclpy.utilities import get_rmw_implementation_identifier

# Whoever sets one of these has chosen the transports, and may have peers without UDP.
_OWN_CHOICE = (
    "FASTDDS_BUILTIN_TRANSPORTS",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
)
_SEGMENT_SIZE = 512 * 1024  # bytes, before Fast DDS adds its own records
# What Fast DDS logs of the denial, from a thread of its own. The group is the segment's name.
_COMPLAINT = re.compile(
    rb"^.*Failed to create segment (\w+):(?s:.*)Register SHM Transport.*\n", re.M
)
_COMPLAINT_PATIENCE = 1.0  # s


@contextmanager
def without_shared_memory() -> Iterator[None]:
    """Have the process's first node, if it is made in here, and all later ones use UDP alone."""
    is_possible = "fastrtps" in get_rmw_implementation_identifier() and hasattr(os, "memfd_create")
    if not is_possible or any(map(os.getenv, _OWN_CHOICE)):
        yield
        return
    with open(os.memfd_create("output"), "r+b") as log:  # A robot's disk may be read-only.
        try:
            with _output_into(log), _file_size_limit(_SEGMENT_SIZE):
                yield
                deadline = time.monotonic() + _COMPLAINT_PATIENCE
                while not _COMPLAINT.search(_contents(log)) and time.monotonic() < deadline:
                    time.sleep(0.01)
        finally:
            output = _contents(log)
            for segment in _COMPLAINT.findall(output):  # It is left behind, empty.
                Path("/dev/shm", segment.decode()).unlink(missing_ok=True)
            os.write(2, _COMPLAINT.sub(b"", output))


@contextmanager
def _file_size_limit(size: int) -> Iterator[None]:
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (soft if 0 <= soft < size else size, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


@contextmanager
def _output_into(file: IO[bytes]) -> Iterator[None]:
    with ExitStack() as undo:
        for stream in (1, 2):
            original = os.dup(stream)
            undo.callback(os.close, original)
            undo.callback(os.dup2, original, stream)
            os.dup2(file.fileno(), stream)
        yield


def _contents(file: IO[bytes]) -> bytes:
    return os.pread(file.fileno(), _SEGMENT_SIZE, 0)
