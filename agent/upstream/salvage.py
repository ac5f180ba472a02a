"""Reads the rows of a damaged SQLite file straight from its pages.

SQLite gives up on all rows beneath a damaged header or index page, so this looks at every leaf page by itself. It
knows only the page size and the column types that the outbox uses. The layout is in SQLite's "Database File Format".
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

PAGE_BYTES = 4096
Column = int | bytes

_LEAF, _FREE = 13, 2  # the type of a table's leaf page; that of an unused page in the pointer map
_MAP_EVERY = PAGE_BYTES // 5 + 1  # a pointer map has 5 bytes for each page up to the next map
_MOST_LOCAL, _LEAST_LOCAL = PAGE_BYTES - 35, (PAGE_BYTES - 12) * 32 // 255 - 23  # of a row's bytes, on its leaf
_LOG_HEADER, _FRAME_HEADER = 32, 24
_LONGEST_ROW = 16 << 20


def readable_rows(file: BinaryIO, log: bytes) -> Iterator[tuple[int, list[Column]]]:
    """The id and the columns of each row that can be parsed, in no order. `log` is the write-ahead log's content."""
    pages = _Pages(file, log)
    for number in range(3, pages.count + 1):
        page = pages.read(number)
        may_be_leaf = (page[0] ^ _LEAF).bit_count() <= 1  # the damage may be in this very byte
        if not may_be_leaf or pages.is_free(number):  # a free page still shows the rows that were deleted
            continue
        count = min(int.from_bytes(page[3:5]), PAGE_BYTES // 4)
        for start in struct.unpack_from(f">{count}H", page, 8):
            with suppress(ValueError, IndexError):
                yield _cell(pages, page, start)


class _Pages:
    def __init__(self, file: BinaryIO, log: bytes) -> None:
        self._file = file
        self._logged: dict[int, bytes] = {}
        self.count = -(-file.seek(0, 2) // PAGE_BYTES)
        starts = range(_LOG_HEADER, len(log) - _FRAME_HEADER - PAGE_BYTES + 1, _FRAME_HEADER + PAGE_BYTES)
        most, uncommitted = self.count + len(starts), {}
        for start in starts:
            number, count_at_commit, salt = struct.unpack_from(">II8s", log, start)
            if salt == log[16:24]:  # other frames are left over from before the last checkpoint
                uncommitted[number] = log[start + _FRAME_HEADER : start + _FRAME_HEADER + PAGE_BYTES]
                if count_at_commit:
                    self._logged |= uncommitted
                    self.count, uncommitted = min(count_at_commit, most), {}

    def read(self, number: int) -> bytes:
        """Zeros for what is missing or cannot be read."""
        page = self._logged.get(number, b"")
        if not page:
            with suppress(OSError):
                self._file.seek((number - 1) * PAGE_BYTES)
                page = self._file.read(PAGE_BYTES)
        return page.ljust(PAGE_BYTES, b"\0")

    def is_free(self, number: int) -> bool:
        place = (number - 2) % _MAP_EVERY
        return self.read(number - place)[5 * (place - 1)] == _FREE


def _cell(pages: _Pages, page: bytes, at: int) -> tuple[int, list[Column]]:
    size, at = _varint(page, at)
    row_id, at = _varint(page, at)
    if size > _LONGEST_ROW:
        raise ValueError("no row is so long")
    local = size if size <= _MOST_LOCAL else _LEAST_LOCAL + (size - _LEAST_LOCAL) % (PAGE_BYTES - 4)
    local = local if local <= _MOST_LOCAL else _LEAST_LOCAL
    record, following = bytearray(page[at : at + local]), page[at + local : at + local + 4]
    while len(record) < size:
        overflow = pages.read(int.from_bytes(following))
        following = overflow[:4]
        record += overflow[4:]
    return row_id, _columns(bytes(record[:size]))


def _columns(record: bytes) -> list[Column]:
    """Null is given as 0, and text as bytes."""
    header_end, at = _varint(record, 0)
    start, columns = header_end, list[Column]()
    while at < header_end:
        kind, at = _varint(record, at)
        size = (kind - 12) // 2 if kind >= 12 else (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)[kind]
        content, start = record[start : start + size], start + size
        columns.append(content if kind >= 12 else 1 if kind == 9 else int.from_bytes(content, signed=True))
    return columns


def _varint(data: bytes, at: int) -> tuple[int, int]:
    number = 0
    for end, byte in enumerate(data[at : at + 8], at + 1):
        number = number << 7 | byte & 0x7F
        if byte < 0x80:
            return number, end
    raise ValueError("no number is so long")
