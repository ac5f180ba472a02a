"""Each channel's trend on disk, in `trend/` in the state folder.

A file is a series of records of one size, oldest first, each with its own checksum. New points are appended, so a
power cut or a damaged byte costs only the records that it hits. A file that has doubled is thinned and replaced. The
format's version is in the file's name, so there is no header to lose.
"""

import hashlib
import os
import threading
import zlib
from pathlib import Path

import numpy as np

from agent.errors import RunError
from agent.storage import sync_folder, write_atomically
from agent.web.trend.points import MOST_POINTS, NO_POINTS, POINT, Points, TrendBuffer, thinned
from drivers.backoff import Backoff

VERSION = 1
SUFFIX = f".v{VERSION}"
RECORD = np.dtype([("point", POINT), ("checksum", "<u4")])
LARGEST_FILE = 2 * MOST_POINTS * RECORD.itemsize
MOST_FILES = 512  # the sensors of a fleet come and go; the file that was written longest ago makes room
FIRST_SAVE_S, LONGEST_SAVE_S = 5.0, 600.0
STOP_S = 10.0


class TrendStore:
    """Writes on a thread of its own. What the disk does not take waits in memory, thinned like the rest."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._unsaved: dict[str, TrendBuffer] = {}
        self._unsaved_lock = threading.Lock()  # never held while the disk is used, as `add` must not wait
        self._files_lock = threading.Lock()
        self._due, self._stopping = threading.Event(), False
        self._writer = threading.Thread(target=self._keep_saving, name="web-trend", daemon=True)
        self._error: str | None = None

    def start(self) -> None:
        self._writer.start()

    def stop(self) -> None:
        self._stopping = True
        self._due.set()
        if self._writer.is_alive():
            self._writer.join(STOP_S)

    def add(self, channel: str, points: Points) -> None:
        with self._unsaved_lock:
            self._unsaved.setdefault(channel, TrendBuffer()).add(points)

    def raise_stage(self, channel: str, stage: int) -> None:
        """Saves at once, as what led up to an alarm must outlast a power cut."""
        with self._unsaved_lock:
            self._unsaved.get(channel, TrendBuffer()).raise_stage(stage)
        self._due.set()

    def read(self, channel: str) -> Points:
        """In the order in which they came. Raises OSError."""
        with self._files_lock:
            saved = _read(self._path(channel))
            with self._unsaved_lock:
                return np.concatenate([saved, self._unsaved.get(channel, TrendBuffer()).points()])

    def save(self) -> None:
        error = None
        for channel in list(self._unsaved):
            try:
                self._save(channel)
            except OSError as cause:
                error = f"cannot save in {self._folder}: {cause.strerror}"
        self._error = error

    def check(self) -> None:
        """Raises RunError if the last save failed."""
        if error := self._error:
            raise RunError(error)

    def _keep_saving(self) -> None:
        waits = Backoff(FIRST_SAVE_S, LONGEST_SAVE_S)  # short at first, for an agent that is restarted often
        last = False
        while not last:
            self._due.wait(waits.next_wait_s())
            self._due.clear()
            last = self._stopping
            self.save()

    def _save(self, channel: str) -> None:
        with self._files_lock:
            with self._unsaved_lock:
                taken = self._unsaved.pop(channel)
            try:
                self._append(self._path(channel), thinned(taken.points()))
            except OSError:
                with self._unsaved_lock:
                    taken.add(self._unsaved.get(channel, TrendBuffer()).points())
                    self._unsaved[channel] = taken
                raise

    def _append(self, path: Path, points: Points) -> None:
        if not path.exists():
            self._make_room()
        elif (size := path.stat().st_size) + len(points) * RECORD.itemsize <= LARGEST_FILE:
            _write_at(path, size - size % RECORD.itemsize, _encoded(points))  # over what is left of a torn record
            return
        write_atomically(path, _encoded(thinned(np.concatenate([_read(path), points]))))

    def _make_room(self) -> None:
        self._folder.mkdir(exist_ok=True)
        sync_folder(self._folder.parent)
        newest_first = sorted(self._folder.glob(f"*{SUFFIX}"), key=lambda path: -path.stat().st_mtime)
        for path in newest_first[MOST_FILES - 1 :]:
            path.unlink()

    def _path(self, channel: str) -> Path:
        return self._folder / f"{hashlib.sha256(channel.encode()).hexdigest()[:16]}{SUFFIX}"


def _write_at(path: Path, offset: int, content: bytes) -> None:
    """All of it or none, so that it can be tried again once a full disk has room."""
    try:
        with path.open("r+b") as file:
            file.seek(offset)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        os.truncate(path, offset)
        raise


def _checksums(points: Points) -> list[int]:
    content = points.tobytes()
    return [zlib.crc32(content[at : at + POINT.itemsize]) for at in range(0, len(content), POINT.itemsize)]


def _encoded(points: Points) -> bytes:
    records = np.empty(len(points), RECORD)
    records["point"], records["checksum"] = points, _checksums(points)
    return records.tobytes()


def _read(path: Path) -> Points:
    try:
        content = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return NO_POINTS
    records = np.frombuffer(content, RECORD, len(content) // RECORD.itemsize)
    return records["point"][records["checksum"] == _checksums(records["point"])]
