"""Numbered messages, from when they are made until the broker acknowledges them. For one thread."""

import logging
import math
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

from agent.messages.health import OutboxHealth
from agent.storage import set_aside
from agent.upstream.ledger import Mark, SeqLedger
from agent.upstream.salvage import readable_rows
from agent.upstream.store import Corrupt, OtherVersion, OutboxEntry, Store, Totals

log = logging.getLogger(__name__)

FILE_NAME = "outbox.db"
MEMORY_BYTES = 8_000_000  # held while the disk cannot be written
RETRY_DISK_S = 5.0
DAMAGE_SHOWN_S = 86_400.0
DELETE_WAIT_S, DELETE_BATCH = 15.0, 1000  # an acknowledged message is deleted with the next write, or after either


class Outbox:
    """Never raises for a bad disk or file: it goes on in memory, or with what is intact, and warns."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.open_events: dict[str, str] = {}  # the caller's to keep up; stored with the messages
        self._path = folder / FILE_NAME
        self._store: Store | None = None
        self._memory: dict[int, OutboxEntry] = {}  # newer than all in the store
        self._acknowledged: set[int] = set()  # still in the store
        self._in_flight: set[int] = set()
        self._dropped_in_flight: set[int] = set()
        self._cursor = 0
        self._disk_error: str | None = None
        self._damage: str | None = None
        self._damaged_at = 0.0
        self._retry_at = 0.0
        self._overflowing = False
        self._log_path = folder / f"{FILE_NAME}-wal"
        self._ledger = SeqLedger(folder)
        mark = self._ledger.mark
        self.last, self._dropped = mark.last, mark.dropped
        log_at_start = self._read_log()  # SQLite silently drops a damaged log from the damage on
        self._open()
        kept_to = self._store.totals.last if self._store else mark.last
        is_short = mark.last > kept_to and (mark.on_disk > self._on_disk or self._log_goes_past(kept_to, log_at_start))
        if is_short and log_at_start and not self._damage:
            with self._guarded():
                self._replace_file(Corrupt("its newest messages are missing"), 0, log_at_start)
        stored = self._store.totals if self._store else Totals(pending=mark.on_disk)
        self.open_events = dict(stored.open_events)
        # Delivered messages may have come back in the place of the newest, so the number that waits does not tell all.
        missing = self._count_missing(mark, kept_to) if is_short else 0
        lost = mark.in_memory + max(missing, mark.on_disk - stored.pending)
        if lost and (self._damage or mark.last > stored.last):
            log.warning("%d undelivered messages were lost when the last run ended; they are counted as dropped", lost)
            self._dropped += lost
        self.commit([])

    @property
    def pending(self) -> int:
        return self._on_disk + len(self._memory)

    @property
    def commit_within_s(self) -> float:
        """How long the next `commit` can wait, new messages aside."""
        if self._disk_error:
            return RETRY_DISK_S
        if len(self._acknowledged) >= DELETE_BATCH:
            return 0.0
        return DELETE_WAIT_S if self._acknowledged else math.inf

    def health(self) -> OutboxHealth:
        damage = self._damage if time.monotonic() - self._damaged_at < DAMAGE_SHOWN_S else None
        return OutboxHealth(self.pending, self._dropped, self._disk_error or damage)

    def commit(self, entries: Iterable[OutboxEntry]) -> None:
        """Make new messages ready to be taken, and forget the acknowledged ones."""
        for entry in entries:
            self._memory[entry.seq], self.last = entry, entry.seq
        if not self._disk_error:
            self._write()
        elif time.monotonic() >= self._retry_at:
            self._open()
            self._write()
        self._bound_memory()
        self._ledger.record(Mark(self.last, self._dropped, self._on_disk, len(self._memory)))

    def take(self, limit: int, but_for: Collection[str] = ()) -> list[OutboxEntry]:
        """The next messages to send, oldest first."""
        taken: list[OutboxEntry] = []
        while len(taken) < limit and self._cursor < self.last:
            wanted = limit - len(taken)
            found = self._read(wanted, but_for)
            held = (e for e in self._memory.values() if e.seq > self._cursor and e.topic not in but_for)
            found |= {entry.seq: entry for entry in islice(held, wanted - len(found))}
            self._cursor = max(found) if len(found) == wanted else self.last
            for seq, entry in found.items():
                if seq in self._acknowledged or seq in self._in_flight:
                    continue
                if entry:
                    taken.append(entry)
                else:
                    self._acknowledged.add(seq)  # which has it deleted
                    self._dropped += 1
                    self._note_damage(f"{self._path} is damaged: message {seq} fails its checksum and is dropped")
        self._in_flight.update(entry.seq for entry in taken)
        return taken

    def acknowledge(self, seq: int) -> None:
        if seq in self._dropped_in_flight:
            self._dropped -= 1  # it arrived after all
        elif self._memory.pop(seq, None) is None:
            self._acknowledged.add(seq)
        self.give_back([seq])
        self._overflowing &= self.pending > 0

    def give_back(self, seqs: Collection[int]) -> None:
        """These are no longer under way. Unless acknowledged, they are taken again after `rewind`."""
        self._in_flight.difference_update(seqs)
        self._dropped_in_flight.difference_update(seqs)

    def rewind(self) -> None:
        self._cursor = 0

    def close(self) -> None:
        self._retry_at = 0.0
        self.commit([])
        if self._memory:
            log.error("%d undelivered messages were only in memory and are lost", len(self._memory))
        self._close_store()

    @property
    def _on_disk(self) -> int:
        return max(0, self._store.totals.pending - len(self._acknowledged)) if self._store else 0

    def _open(self) -> None:
        held = self._on_disk
        delivered = bool(self._acknowledged) and self._store is not None and not held
        self._close_store()
        with self._guarded():
            if delivered:  # a full disk may lack the room to delete row by row
                self._remove_files()
            self._path.parent.mkdir(parents=True, exist_ok=True)
            try:
                self._store = Store(self._path)
            except Corrupt as error:
                self._replace_file(error, held, self._read_log())
        if self._store:
            self.last = max(self.last, self._store.totals.last)
            self._dropped = max(self._dropped, self._store.totals.dropped)
        self.rewind()

    def _read(self, limit: int, but_for: Collection[str]) -> dict[int, OutboxEntry | None]:
        for _ in range(2):  # the second time, from the file that has replaced a damaged one
            with self._guarded():
                return self._store.read(self._cursor, limit, but_for) if self._store else {}
        return {}

    def _log_goes_past(self, seq: int, write_ahead_log: bytes) -> bool:
        with suppress(OSError), self._path.open("rb") as file:
            return any(row > seq and len(columns) > 1 for row, columns in readable_rows(file, write_ahead_log))
        return False

    def _count_missing(self, mark: Mark, after: int) -> int:
        """Of the newest messages that waited on disk."""
        newest = mark.last - mark.in_memory
        with suppress(OSError, Corrupt):
            waited = range(max(after, newest - mark.on_disk) + 1, newest + 1)
            return sum(not self._store.holds(seq) for seq in waited) if self._store else 0
        return 0

    def _read_log(self) -> bytes:
        try:
            return self._log_path.read_bytes()
        except OSError:
            return b""

    def _write(self) -> None:
        if self._store is None:
            return
        with self._guarded():
            totals = Totals(self.last, self._dropped, open_events=dict(self.open_events))
            evicted = self._store.write(self._memory.values(), self._acknowledged, totals, self.max_bytes)
            self._memory.clear()
            self._acknowledged.clear()
            self._drop(evicted)
            self._store.tidy(self.max_bytes)
            if self._disk_error:
                log.info("The outbox is on disk again")
            self._disk_error = None

    def _bound_memory(self) -> None:
        excess = sum(len(entry.payload) for entry in self._memory.values()) - min(self.max_bytes, MEMORY_BYTES)
        if excess > 0:
            for entry in sorted(self._memory.values(), key=lambda entry: not entry.summary):
                del self._memory[entry.seq]
                self._drop([entry.seq])
                if (excess := excess - len(entry.payload)) <= 0:
                    return

    def _drop(self, seqs: list[int]) -> None:
        self._dropped += len(seqs)
        self._dropped_in_flight.update(self._in_flight.intersection(seqs))
        if seqs and not self._overflowing:
            self._overflowing = True
            log.warning("The outbox is full: the oldest summaries are dropped, and events once none is left")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            try:
                yield
            except Corrupt as error:
                self._replace_file(error, self._on_disk, self._read_log())
        except (OSError, Corrupt) as error:
            cause = getattr(error, "strerror", None) or error
            warning = f"{self._path} cannot be written ({cause}), so messages are kept in memory"
            if not self._disk_error:
                log.warning("%s", warning)
            self._disk_error, self._retry_at = warning, time.monotonic() + RETRY_DISK_S

    def _replace_file(self, cause: Corrupt, held: int, write_ahead_log: bytes) -> None:
        """Set the file aside, and go on with a new one that has what is intact of its `held` messages."""
        self._close_store()
        aside, delivered = set_aside(self._path), set(self._acknowledged)
        self._remove_files()
        self._cursor = 0
        try:
            self._store = store = Store(self._path)
            if not isinstance(cause, OtherVersion):
                store.salvage(aside, write_ahead_log, self.last, delivered)
        finally:
            self._dropped += max(0, held - self._on_disk)
            self._note_damage(
                f"{self._path} is corrupt or unusable ({cause}) and was set aside as {aside.name}; "
                f"{self._on_disk} messages were saved from it"
            )
        self._dropped_in_flight.update(seq for seq in self._in_flight - self._memory.keys() if not store.holds(seq))

    def _note_damage(self, warning: str) -> None:
        self._damage, self._damaged_at = warning, time.monotonic()
        log.warning("%s", warning)

    def _remove_files(self) -> None:
        self._log_path.unlink(missing_ok=True)
        self._path.unlink(missing_ok=True)
        self._acknowledged.clear()

    def _close_store(self) -> None:
        if self._store:
            with suppress(Exception):
                self._store.close()
        self._store = None
