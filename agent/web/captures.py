"""The signal around recent events, on disk, so that what happened overnight can be looked at in the morning.

A capture is one line of JSON, with the version and the event, and then the excerpt as MessagePack.
"""

import logging
import queue
import threading
import time
from pathlib import Path

import msgspec

from agent.storage import open_atomically
from agent.web.events import Event
from agent.web.excerpt import Excerpt

VERSION = 1
SUFFIX = ".capture"
MOST_CAPTURES, MOST_WAITING = 200, 16
LONGEST_HEADER = 1 << 16
REFILL_S = 3600  # the whole cap is written at most once in this time, to spare an SD card

log = logging.getLogger(__name__)


class _Versioned(msgspec.Struct):
    version: int


class _CaptureHeader(_Versioned):
    event: Event


class CaptureStore:
    """Holds at most `max_bytes`; the oldest capture goes first. Writes on a thread of its own."""

    def __init__(self, folder: Path, max_bytes: float) -> None:
        self._folder, self._max_bytes = folder, max_bytes
        self._sizes: dict[int, int] = {}  # by event id, oldest first
        self._waiting: queue.Queue[tuple[Event, Excerpt] | None] = queue.Queue()
        self._allowance, self._allowance_at = max_bytes, time.monotonic()
        self._failing = False
        self._writer = threading.Thread(target=self._write_all, name="web-captures", daemon=True)
        self.next_id = 1

    def load(self) -> list[Event]:
        """The events that earlier runs captured, oldest first."""
        events = []
        for event_id in sorted(int(path.stem) for path in self._folder.glob(f"*{SUFFIX}") if path.stem.isdecimal()):
            self.next_id, path = event_id + 1, self._path(event_id)
            try:
                # One that cannot be read still counts toward the cap, and goes when its turn comes.
                self._sizes[event_id] = path.stat().st_size
                with path.open("rb") as file:
                    events.append(_read_header(file.readline(LONGEST_HEADER)))
            except (OSError, ValueError) as error:
                log.warning("%s is left off the status page: %s", path, error)
        return events

    def limit_to(self, max_bytes: float) -> None:
        """What is over a lower limit goes with the next capture."""
        self._allowance = max(self._allowance + max_bytes - self._max_bytes, 0)
        self._max_bytes = max_bytes

    def start(self) -> None:
        self._writer.start()

    def stop(self) -> None:
        if self._writer.is_alive():
            self._waiting.put(None)
            self._writer.join(timeout=3)

    def offer(self, event: Event, excerpt: Excerpt) -> None:
        """Never waits: a capture that the disk has no time for is left out."""
        if self._max_bytes and self._waiting.qsize() < MOST_WAITING:
            self._waiting.put((event, excerpt))

    def read(self, event_id: int) -> Excerpt | None:
        try:
            with self._path(event_id).open("rb") as file:
                _read_header(file.readline(LONGEST_HEADER))
                return msgspec.msgpack.decode(file.read(), type=Excerpt)
        except (OSError, ValueError):
            return None

    def _path(self, event_id: int) -> Path:
        return self._folder / f"{event_id}{SUFFIX}"

    def _write_all(self) -> None:
        while capture := self._waiting.get():
            try:
                self._write(*capture)
                self._failing = False
            except OSError as error:
                if not self._failing:
                    log.warning("cannot save the signal around events in %s: %s", self._folder, error)
                self._failing = True

    def _write(self, event: Event, excerpt: Excerpt) -> None:
        header, body = msgspec.json.encode(_CaptureHeader(VERSION, event)) + b"\n", msgspec.msgpack.encode(excerpt)
        size = len(header) + len(body)
        if not self._allow(size):
            return
        while self._sizes and self._is_full(size):
            oldest = next(iter(self._sizes))
            del self._sizes[oldest]
            self._path(oldest).unlink(missing_ok=True)
        self._folder.mkdir(parents=True, exist_ok=True)
        with open_atomically(self._path(event.id)) as file:
            file.writelines((header, body))
        self._sizes[event.id] = size

    def _is_full(self, size: int) -> bool:
        return len(self._sizes) >= MOST_CAPTURES or sum(self._sizes.values()) + size > self._max_bytes

    def _allow(self, size: int) -> bool:
        now = time.monotonic()
        refill = (now - self._allowance_at) / REFILL_S * self._max_bytes
        self._allowance, self._allowance_at = min(self._allowance + refill, self._max_bytes), now
        if size > self._allowance:
            return False
        self._allowance -= size
        return True


def _read_header(line: bytes) -> Event:
    version = msgspec.json.decode(line, type=_Versioned).version
    if version != VERSION:
        raise ValueError(f"it is a capture of version {version}, and this vibgate reads version {VERSION}")
    return msgspec.json.decode(line, type=_CaptureHeader).event
