"""Salvage a sqlite3 bag that SQLite calls malformed, by reading its pages one at a time.

The pages that index a table are written late: in a bag cut after 2,916 rows, SQLite reached
none. Each leaf page can be read on its own, by SQLite's documented file format.
"""

import struct
from collections.abc import Container, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

from kalman_ros.offline.bags._container import BLOCK_MESSAGES, Block, Record, Storage

MAGIC = b"SQLite format 3\x00"
_TABLE_LEAF = b"\x0d"
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 7: 8}


def page_layout(header: bytes) -> tuple[int, int]:
    """Return a database's page size, and the number of pages that it should have."""
    size, count = struct.unpack_from(">16xH10xI", header.ljust(32, b"\0"))
    return (65536 if size == 1 else max(size, 512)), count


@dataclass
class SalvagedStorage(Storage):
    """The rows that are left of a damaged database."""

    _page_size: int = 4096

    def blocks(self) -> Iterator[Block]:
        """Yield runs of pages in the order of their rows."""
        self._page_size, expected = page_layout(self.read(0, 32))
        present = self.path.stat().st_size // self._page_size
        # After a power loss, a file may have its length but only zeros in its last pages.
        with self.path.open("rb") as file:
            blank = sum(not self._page(file, n).strip(b"\0") for n in range(1, present + 1))
        self.damage = "is damaged"
        if lost := blank + max(expected - present, 0):
            share = f"{lost / max(present, expected):.0%} of the file is missing"
            self.damage = f"is cut short ({share}{' or blank' * bool(blank)})"
        pages: list[int] = []
        count, newest = 0, -1
        for first, last, page in sorted(self._survey(present)):
            if first <= newest:  # a stale copy of rows that moved
                continue
            pages.append(page)
            count, newest = count + last - first + 1, last
            if count >= BLOCK_MESSAGES:
                yield self.block(partial(self._load, pages))
                pages, count = [], 0
        yield self.block(partial(self._load, pages))

    def _survey(self, count: int) -> list[tuple[int, int, int]]:
        """Find the topics, and return the first row, last row and number of each message page."""
        pages, definitions = [], {}
        with self.path.open("rb") as file:
            for page in range(2, count + 1):
                rows = []
                for row, values in self._rows(file, page):
                    if _is_message(values):
                        rows.append(row)
                    elif len(values) >= 4 and all(isinstance(v, str) for v in values[1:4]):
                        if values[2] in ("ros2msg", "ros2idl"):
                            definitions[values[1]] = values[3]
                        elif values[3] == "cdr":
                            self.declare(row, *values[1:4])
                if rows:
                    pages.append((rows[0], rows[-1], page))
        for number, channel in self.channels.items():
            self.channels[number] = channel._replace(definition=definitions.get(channel.type, ""))
        return pages

    def _load(self, pages: list[int], wanted: Container[int]) -> list[Record]:
        with self.path.open("rb") as file:
            rows = (values for page in pages for _, values in self._rows(file, page))
            return [(v[2], v[1], v[3]) for v in rows if _is_message(v) and v[1] in wanted]

    def _page(self, file: BinaryIO, number: int) -> bytes:
        file.seek(max(number - 1, 0) * self._page_size)
        return file.read(self._page_size)

    def _rows(self, file: BinaryIO, number: int) -> Iterator[tuple[int, list[Any]]]:
        page = self._page(file, number)
        if page[:1] != _TABLE_LEAF:
            return
        try:
            for position in struct.unpack_from(f">{page[3] << 8 | page[4]}H", page, 8):
                size, position = _varint(page, position)
                row, position = _varint(page, position)
                payload = self._payload(file, page, position, size)
                if len(payload) == size:
                    yield row, _values(payload)
        except (IndexError, struct.error):
            return

    def _payload(self, file: BinaryIO, page: bytes, position: int, size: int) -> bytes:
        """Return a row's bytes: those in its page, then those in its chain of overflow pages."""
        usable = self._page_size
        if size <= usable - 35:
            return page[position : position + size]
        least = (usable - 12) * 32 // 255 - 23
        local = least + (size - least) % (usable - 4)
        local = local if local <= usable - 35 else least
        parts = [page[position : position + local]]
        link, seen = page[position + local : position + local + 4], set()
        while (following := int.from_bytes(link, "big")) and following not in seen:
            seen.add(following)
            overflow = self._page(file, following)
            link = overflow[:4]
            parts.append(overflow[4:])
        return b"".join(parts)[:size]


def _is_message(values: list[Any]) -> bool:
    return [type(value) for value in values[1:]] == [int, int, bytes]


def _varint(data: bytes, position: int) -> tuple[int, int]:
    value = 0
    for index in range(position, position + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[position + 8], position + 9


def _values(payload: bytes) -> list[Any]:
    header_size, position = _varint(payload, 0)
    values: list[Any] = []
    start = header_size
    while position < header_size:
        serial, position = _varint(payload, position)
        size = (serial - 12) // 2 if serial >= 12 else _INTEGER_SIZES.get(serial, 0)
        raw, start = payload[start : start + size], start + size
        if serial >= 12:
            values.append(raw.decode(errors="replace") if serial % 2 else raw)
        elif 1 <= serial <= 6:
            values.append(int.from_bytes(raw, "big", signed=True))
        else:
            values.append({8: 0, 9: 1}.get(serial))
    return values
