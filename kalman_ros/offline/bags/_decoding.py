"""Turn a bag's bytes into message objects."""

import dataclasses
import os
import struct
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from kalman_ros.common import InputError
from kalman_ros.offline.bags._container import Channel

_ALIGNMENT = 8  # bytes
_IDL_SEPARATOR = "=" * 80 + "\nIDL: "


@cache
def decoder(channel: Channel) -> Callable[[bytes], Any]:
    """Return a function from bytes to a message, or to None if they are damaged.

    The type's definition comes from the bag; failing that, from the standard
    types or a sourced workspace, since Humble's sqlite3 bags hold none.
    """
    from rosbags.serde import SerdeError

    if channel.encoding not in ("cdr", "ros1"):
        raise InputError(
            f"{channel.topic} is encoded as {channel.encoding!r}: only ROS messages can be read"
        )
    store = _from_definition(channel) or _from_installation(channel)
    deserialize = store.deserialize_cdr if channel.encoding == "cdr" else store.deserialize_ros1

    def decode(data: bytes) -> Any:
        try:
            return deserialize(data, channel.type)
        except (SerdeError, AssertionError, IndexError):
            return _padded(store, channel.type, data) if channel.encoding == "cdr" else None

    return decode


def _padded(store: Any, type_name: str, data: bytes) -> Any:
    """Read a message with bytes to spare: rclpy leaves room to align even an empty array."""
    from rosbags.serde import SerdeError

    definition = store.get_msgdef(type_name)
    readers = {b"\0\0": definition.deserialize_cdr_be, b"\0\1": definition.deserialize_cdr_le}
    try:
        message, used = readers[bytes(data[:2])](data[4:], 0, definition.cls, store)
    except (SerdeError, LookupError, ValueError, AssertionError, struct.error):
        return None
    return message if 0 <= len(data) - 4 - used <= _ALIGNMENT * _empty_arrays(message) else None


def _empty_arrays(value: Any) -> int:
    if isinstance(value, list):
        return sum(map(_empty_arrays, value)) if value else 1
    if dataclasses.is_dataclass(value):
        return sum(_empty_arrays(getattr(value, f.name)) for f in dataclasses.fields(value))
    return int(getattr(value, "size", 1) == 0)


def _from_definition(channel: Channel) -> Any:
    from rosbags import typesys

    if not channel.definition:
        return None
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    try:
        if channel.definition.startswith(_IDL_SEPARATOR):
            for part in channel.definition.split(_IDL_SEPARATOR)[1:]:
                store.register(typesys.get_types_from_idl(part.partition("\n")[2]))
        else:
            store.register(typesys.get_types_from_msg(channel.definition, channel.type))
        store.get_msgdef(channel.type)
    except (typesys.TypesysError, KeyError, SyntaxError, RecursionError):
        return None
    return store


def _from_installation(channel: Channel) -> Any:
    from rosbags import typesys

    stores = typesys.Stores
    store = typesys.get_typestore(
        stores.ROS2_HUMBLE if channel.encoding == "cdr" else stores.ROS1_NOETIC
    )
    prefixes = [Path(p) for p in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if p]
    while True:
        try:
            store.get_msgdef(channel.type)
            return store
        except KeyError as error:
            name = str(error.args[0])
        files = [file for p in prefixes if (file := p / "share" / f"{name}.msg").is_file()]
        if not files or name in store.fielddefs:
            raise InputError(
                f"the bag does not define {name}, which {channel.topic} needs: source the "
                "workspace that has it, or record to MCAP"
            )
        store.register(typesys.get_types_from_msg(files[0].read_text("utf-8"), name))
