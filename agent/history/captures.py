"""The signal around recent events, on disk, so that what happened overnight can be looked at in the morning.

A capture is one line of JSON, with the version and the event, and then the excerpt as MessagePack.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Collection
from pathlib import Path

import msgspec
import numpy as np

from agent.history.events import Event
from agent.history.excerpt import Excerpt
from agent.history.files import encode
from agent.history.logbook import oldest_of_commonest
from agent.storage import open_atomically

VERSION = 1
SUFFIX = ".capture"
MOST_CAPTURES = 200
WAITING_BYTES, WAITING_ALARM_BYTES = 2 << 20, 16 << 20
LONGEST_HEADER = 1 << 16
REFILL_S = 6 * 3600  # alarms may write the whole cap once in this time, and so may all other events together
KEEPS_COMING, RECENT_CAPTURES = 3, 20

log = logging.getLogger(__name__)


class _Versioned(msgspec.Struct):
    version: int


class _CaptureHeader(_Versioned):
    event: Event


class _Allowance:
    """Spares an SD card. It counts in shares of the cap, and fills up again with time."""

    def __init__(self) -> None:
        self._left, self._at = 1.0, time.monotonic()

    def take(self, share: float, reserve: float) -> bool:
        now = time.monotonic()
        self._left, self._at = min(self._left + (now - self._at) / REFILL_S, 1.0), now
        if allowed := share + reserve <= self._left:
            self._left -= share
        return allowed


class CaptureStore:
    """Holds at most `max_bytes`. `standing` gives the events of the alarms that stand, whose captures go last."""

    def __init__(self, folder: Path, max_bytes: float, standing: Callable[[], Collection[int]]) -> None:
        self._folder, self._standing = folder, standing
        self.max_bytes = max_bytes  # what is over a lower limit goes with the next capture
        self._held: dict[int, tuple[Event, int]] = {}  # with its size, by id
        self._waiting: deque[tuple[Event, Excerpt]] = deque()
        self._for_alarms, self._for_others = _Allowance(), _Allowance()
        self._recent: deque[tuple[str, bool]] = deque(maxlen=RECENT_CAPTURES)
        self.next_id = 1

    def load(self) -> list[Event]:
        """The events that earlier runs captured, oldest first."""
        events = []
        for event_id in sorted(int(path.stem) for path in self._folder.glob(f"*{SUFFIX}") if path.stem.isdecimal()):
            self.next_id, path = event_id + 1, self._path(event_id)
            try:
                # One that cannot be read still counts toward the cap, and goes when its turn comes.
                self._held[event_id] = Event(event_id, "", "", 0, ""), (size := path.stat().st_size)
                with path.open("rb") as file:
                    events.append(_read_header(file.readline(LONGEST_HEADER)))
                self._held[event_id] = events[-1], size
            except (OSError, ValueError) as error:
                log.warning("%s is left out of the history: %s", path, error)
        return events

    def offer(self, event: Event, excerpt: Excerpt) -> None:
        """Never waits: a capture that the disk has no time for is left out."""
        pieces = {id(piece): piece for _, each in self._waiting.copy() for piece in each.pieces}
        room = WAITING_ALARM_BYTES if event.is_alarm else WAITING_BYTES
        if (
            self.max_bytes
            and sum(piece.size for piece in pieces.values()) < room
            and len(self._waiting) < MOST_CAPTURES
        ):
            self._waiting.append((event, excerpt))

    def read(self, event: Event) -> Excerpt | None:
        for waiting, excerpt in self._waiting.copy():
            if waiting.id == event.id:
                return excerpt
        try:
            with self._path(event.id).open("rb") as file:
                _read_header(file.readline(LONGEST_HEADER))
                return msgspec.msgpack.decode(file.read(), type=Excerpt)
        except (OSError, ValueError):
            return None

    def save(self) -> bool:
        """Returns whether any capture was waiting. Raises OSError; an alarm's capture then waits on."""
        for event, excerpt in (waiting := self._waiting.copy()):
            try:
                self._write(event, excerpt)
            except OSError:
                if event.is_alarm:
                    self._waiting.append((event, excerpt))
                raise
            finally:
                self._waiting.popleft()
        return bool(waiting)

    def _path(self, event_id: int) -> Path:
        return self._folder / f"{event_id}{SUFFIX}"

    def _write(self, event: Event, excerpt: Excerpt) -> None:
        header = encode(_CaptureHeader(VERSION, event)) + b"\n"
        body = msgspec.msgpack.encode(excerpt, enc_hook=np.generic.item)
        size = len(header) + len(body)
        if (displaced := self._displaced_by(event, size)) is None or not self._allow(event, size):
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            for event_id in displaced:
                del self._held[event_id]
                self._path(event_id).unlink(missing_ok=True)
            with open_atomically(self._path(event.id)) as file:
                file.writelines((header, body))
        except OSError:
            self._allow(event, -size)
            raise
        self._held[event.id] = event, size

    def _allow(self, event: Event, size: int) -> bool:
        """A channel whose events keep coming leaves half of the allowance to the others, and to any degradation."""
        group = event.channel, event.is_alarm
        reserve = 0.5 if self._recent.count(group) >= KEEPS_COMING and event.kind != "degradation" else 0.0
        allowed = (self._for_alarms if event.is_alarm else self._for_others).take(size / self.max_bytes, reserve)
        self._recent.extend([group] if allowed and size > 0 else [])
        return allowed

    def _displaced_by(self, new: Event, size: int) -> list[int] | None:
        """None if it would displace weightier ones. Alarms that are over keep up to half of the room."""
        held, standing = dict(self._held), self._standing()
        while len(held) >= MOST_CAPTURES or sum(size for _, size in held.values()) + size > self.max_bytes:
            past = [each for each in held.values() if each[0].is_alarm and each[0].id not in standing]
            crowded = 2 * len(past) > MOST_CAPTURES or 2 * sum(size for _, size in past) > self.max_bytes
            candidates = [event for event, _ in held.values() if not event.is_alarm]
            if crowded or (new.is_alarm and not candidates):
                candidates = [event for event, _ in past]
            if new.id in standing and not candidates:
                candidates = [event for event, _ in held.values()]
            if not candidates:
                return None
            del held[oldest_of_commonest(candidates).id]
        return [event_id for event_id in self._held if event_id not in held]


def _read_header(line: bytes) -> Event:
    version = msgspec.json.decode(line, type=_Versioned).version
    if version != VERSION:
        raise ValueError(f"it is a capture of version {version}, and this vibgate reads version {VERSION}")
    return msgspec.json.decode(line, type=_CaptureHeader).event
