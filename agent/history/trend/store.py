"""Each channel's trend on disk, in `trend/` in the state folder.

A file names its columns in a line, which it holds twice. Records of one size follow, oldest first, each with its own
checksum. New points are appended. A file that has doubled, or that lacks a column, is thinned and replaced.
Version 1 has no such lines, and only the columns that every point has.
"""

import threading
import zlib
from pathlib import Path

import numpy as np

from agent.history.files import as_lines, channel_file, content_of, from_lines, make_room, write_at
from agent.history.trend.points import (
    MOST_POINTS,
    NO_POINTS,
    VALUES,
    Points,
    TrendBuffer,
    columns_of,
    joined,
    point_type,
    thinned,
    widened,
)
from agent.storage import write_atomically

VERSION = 2
MOST_RECORDS = 2 * MOST_POINTS
LONGEST_HEAD = 1 << 18


class TrendStore:
    """What the disk does not take waits in memory, thinned like the rest."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._unsaved: dict[str, TrendBuffer] = {}
        self._unsaved_lock = threading.Lock()  # never held while the disk is used, as `add` must not wait
        self._files_lock = threading.Lock()

    def add(self, channel: str, points: Points) -> None:
        with self._unsaved_lock:
            self._unsaved.setdefault(channel, TrendBuffer()).add(points)

    def raise_stage(self, channel: str, stage: int) -> None:
        with self._unsaved_lock:
            self._unsaved.get(channel, TrendBuffer()).raise_stage(stage)

    def unsaved(self) -> list[str]:
        return list(self._unsaved)

    def read(self, channel: str) -> Points:
        """In the order in which they came. Raises OSError."""
        with self._files_lock:
            saved = self._saved(channel)
            with self._unsaved_lock:
                return joined([*saved, self._unsaved.get(channel, TrendBuffer()).points()])

    def save(self, channel: str) -> None:
        """Raises OSError."""
        with self._files_lock:
            with self._unsaved_lock:
                taken = self._unsaved.pop(channel, None)
            if taken is None:
                return
            try:
                self._append(channel, thinned(taken.points()))
            except OSError:
                with self._unsaved_lock:
                    taken.add(self._unsaved.get(channel, TrendBuffer()).points())
                    self._unsaved[channel] = taken
                raise

    def _saved(self, channel: str) -> list[Points]:
        """A file of version 1 is the newer one, if an earlier release has run in between."""
        content = content_of(channel_file(self._folder, channel, VERSION))
        columns, head = _head(content)
        points = _decoded(memoryview(content)[head:], columns) if head else NO_POINTS
        old = _decoded(content_of(channel_file(self._folder, channel, 1)), VALUES)
        taken_over = len(old) and old["time_s"][-1] in points["time_s"]  # a power cut came before it was deleted
        return [points] if taken_over else [points, old]

    def _append(self, channel: str, points: Points) -> None:
        path, old_path = channel_file(self._folder, channel, VERSION), channel_file(self._folder, channel, 1)
        columns, head = _head(content_of(path, LONGEST_HEAD))
        if head and set(columns_of(points)) <= set(columns) and not old_path.exists():
            size = _record_type(columns).itemsize
            whole = (path.stat().st_size - head) // size  # what is left of a torn record is written over
            if whole + len(points) <= MOST_RECORDS:
                write_at(path, head + whole * size, _encoded(widened(points, columns)))
                return
        points = thinned(joined([*self._saved(channel), points]))
        if not (path.exists() or old_path.exists()):
            make_room(self._folder)
        write_atomically(path, _head_of(columns_of(points)) + _encoded(points))
        old_path.unlink(missing_ok=True)


def _head_of(columns: tuple[str, ...]) -> bytes:
    return as_lines([columns, columns]) + b"\n"


def _head(content: bytes) -> tuple[tuple[str, ...], int]:
    """The columns, and the place of the first record. That is 0 if neither line can be read."""
    columns = next(from_lines(content[:LONGEST_HEAD], tuple[str, ...]), ())
    return columns, len(_head_of(columns)) if columns else 0


def _record_type(columns: tuple[str, ...]) -> np.dtype:
    return np.dtype([("point", point_type(columns)), ("checksum", "<u4")])


def _checksums(records: np.ndarray) -> list[int]:
    content, size = records.view(np.uint8).data, records.itemsize
    return [zlib.crc32(content[at : at + size - 4]) for at in range(0, len(content), size)]


def _encoded(points: Points) -> bytes:
    records = np.empty(len(points), _record_type(columns_of(points)))
    records["point"] = points
    records["checksum"] = _checksums(records)
    return records.tobytes()


def _decoded(content: bytes | memoryview, columns: tuple[str, ...]) -> Points:
    record = _record_type(columns)
    records = np.frombuffer(content, record, len(content) // record.itemsize)
    return records["point"][records["checksum"] == _checksums(records)]
