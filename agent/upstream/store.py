"""The outbox's SQLite file."""

import sqlite3
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import msgspec

from agent.upstream.salvage import PAGE_BYTES, readable_rows

VERSION = 1
EMPTY_PAGES = 4  # the schema, the vacuum map and the two tables
LOG_BYTES = 1_000_000  # the write-ahead log's share of the limit, at most
COPY_BATCH = 2000
INSERT = "INSERT OR IGNORE INTO messages VALUES (?, ?, ?, ?, ?)"
TABLES = f"""
    BEGIN;
    CREATE TABLE messages (seq INTEGER PRIMARY KEY, summary INTEGER, crc INTEGER, topic BLOB, payload BLOB);
    CREATE TABLE totals (json BLOB);
    INSERT INTO totals VALUES ('{{}}');
    PRAGMA user_version = {VERSION};
    COMMIT;
"""


class Corrupt(Exception):
    """The file cannot be trusted, and trying again will not help."""


class OtherVersion(Corrupt):
    """The file is of a format that this release does not know."""


class OutboxEntry(NamedTuple):
    seq: int
    topic: str
    payload: bytes
    summary: bool  # goes first when the outbox is full


class Totals(msgspec.Struct):
    """Written in the same transaction as the messages."""

    last: int = 0
    dropped: int = 0
    pending: int = 0
    open_events: dict[str, str] = {}  # by event, the payload that opened it


@contextmanager
def _classified() -> Iterator[None]:
    """Sort SQLite's errors into a bad file (Corrupt) and a bad disk (OSError)."""
    try:
        yield
    except sqlite3.OperationalError as error:
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) == sqlite3.SQLITE_ERROR:  # a table is missing
            raise Corrupt(str(error)) from error
        raise OSError(str(error)) from error
    except (sqlite3.DatabaseError, msgspec.DecodeError, TypeError, UnicodeDecodeError) as error:
        raise Corrupt(str(error)) from error


def _row(entry: OutboxEntry) -> tuple[int, bool, int, bytes, bytes]:
    topic, packed = entry.topic.encode(), zlib.compress(entry.payload)  # a summary shrinks to less than half
    return entry.seq, entry.summary, zlib.crc32(topic + packed), topic, packed


def _intact(crc: object, topic: object, packed: object) -> bool:
    return isinstance(topic, bytes) and isinstance(packed, bytes) and crc == zlib.crc32(topic + packed)


class Store:
    """Every method raises Corrupt or OSError."""

    def __init__(self, path: Path) -> None:
        self._log = path.with_name(path.name + "-wal")
        self._no_summary_until = 0  # spares each eviction a walk over the old events
        with _classified():
            self._db = sqlite3.connect(path, timeout=1, check_same_thread=False)
            self._db.text_factory = bytes  # damage can make text of any column
            try:
                self.totals = self._open()
            except BaseException:
                self._db.close()
                raise

    def _open(self) -> Totals:
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        version = self._pragma("user_version")
        if version == 0:
            self._db.executescript(f"PRAGMA page_size = {PAGE_BYTES}; PRAGMA auto_vacuum = INCREMENTAL")
        elif (version ^ VERSION).bit_count() == 1:  # likelier a flipped bit than a later release
            raise Corrupt(f"its version reads {version}")
        elif version != VERSION:
            raise OtherVersion(f"its format is version {version}, and this vibgate reads version {VERSION}")
        self._db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF; PRAGMA cache_size = -512"
        )
        if version == 0:
            self._db.executescript(TABLES)
        if not all(sql in TABLES.encode() for (sql,) in self._db.execute("SELECT sql FROM sqlite_master").fetchall()):
            raise Corrupt("its tables are not those of an outbox")
        if self._db.execute("PRAGMA quick_check(1)").fetchone()[0] != b"ok":  # or a query could pass over rows unseen
            raise Corrupt("it fails SQLite's own check")
        totals = msgspec.json.decode(self._db.execute("SELECT json FROM totals").fetchone()[0], type=Totals)
        totals.pending, newest = self._db.execute("SELECT count(*), max(seq) FROM messages").fetchone()
        if (newest or 0) > totals.last:
            raise Corrupt(f"it holds message {newest}, which was never written")
        return totals

    def read(self, after: int, limit: int, but_for: Collection[str]) -> dict[int, OutboxEntry | None]:
        """By `seq`, the oldest messages past `after`, leaving out some topics. None for one that is damaged."""
        marks = ",".join("?" * len(but_for))
        query = f"SELECT * FROM messages WHERE seq > ? AND topic NOT IN ({marks}) ORDER BY seq LIMIT ?"
        with _classified():
            rows = self._db.execute(query, (after, *(topic.encode() for topic in but_for), limit)).fetchall()
            seqs = [after, *(row[0] for row in rows), self.totals.last + 1]
            if rows and any(a >= b for a, b in pairwise(seqs)):  # `after` can be a newer message, held in memory
                raise Corrupt("its messages are out of order")
            return {
                seq: OutboxEntry(seq, topic.decode(), zlib.decompress(packed), bool(summary))
                if _intact(crc, topic, packed)
                else None
                for seq, summary, crc, topic, packed in rows
            }

    def salvage(self, damaged: Path, log: bytes, last: int, but_for: Collection[int]) -> None:
        """Copy in the intact messages of a damaged file and its log. `last` is the last `seq`, or 0 if unknown."""

        def intact(rows: Iterable[tuple[int, list[int | bytes]]]) -> Iterator[tuple[int | bytes, ...]]:
            for seq, columns in rows:
                match columns:
                    case [_, summary, crc, topic, packed] if _intact(crc, topic, packed):
                        if 0 < seq <= (last or seq) and seq not in but_for:
                            yield seq, bool(summary), crc, topic, packed
                    case [bytes(totals)]:
                        with suppress(msgspec.DecodeError, UnicodeDecodeError):
                            self.totals.open_events = msgspec.json.decode(totals, type=Totals).open_events

        with _classified(), damaged.open("rb") as file:
            rows = intact(readable_rows(file, log))
            while batch := list(islice(rows, COPY_BATCH)):  # in parts, so that a full disk keeps the first ones
                totals = Totals(max(self.totals.last, *(int(row[0]) for row in batch)))
                with self._db:
                    totals.pending = self.totals.pending + self._db.executemany(INSERT, batch).rowcount
                    totals.open_events = self.totals.open_events
                    self._db.execute("UPDATE totals SET json = ?", (msgspec.json.encode(totals),))
                self.totals = totals

    def holds(self, seq: int) -> bool:
        with _classified():
            return bool(self._db.execute("SELECT 1 FROM messages WHERE seq = ?", (seq,)).fetchone())

    def write(
        self, entries: Iterable[OutboxEntry], acknowledged: Iterable[int], totals: Totals, max_bytes: int
    ) -> list[int]:
        """In one transaction: add, delete, and evict what does not fit. Returns the evicted."""
        log_bytes = min(LOG_BYTES, max_bytes // 8)
        max_pages = max(EMPTY_PAGES, (max_bytes - log_bytes) // PAGE_BYTES)
        rows = map(_row, entries)
        with _classified():
            with self._db:
                gone = self._db.executemany("DELETE FROM messages WHERE seq = ?", zip(acknowledged)).rowcount
                added = self._db.executemany(INSERT, rows).rowcount
                evicted = list(self._evict(max_pages))
                totals.pending = self.totals.pending + added - gone - len(evicted)
                totals.dropped += len(evicted)
                self._db.execute("UPDATE totals SET json = ?", (msgspec.json.encode(totals),))
            self.totals = totals
        return evicted

    def tidy(self, max_bytes: int) -> None:
        """Keep the files within the limit, and give back the room that a backlog took."""
        log_bytes = min(LOG_BYTES, max_bytes // 8)
        with _classified():
            size, free = self._pragma("page_count") * PAGE_BYTES, self._pragma("freelist_count") * PAGE_BYTES
            if free and (size > max_bytes - log_bytes or free > max(LOG_BYTES, size * 0.9)):
                self._db.executescript("PRAGMA incremental_vacuum")
            if self._log.exists() and self._log.stat().st_size > log_bytes:
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()

    def close(self) -> None:
        self._db.close()

    def _evict(self, max_pages: int) -> Iterator[int]:
        oldest_summary = "SELECT min(seq) FROM messages WHERE seq > ? AND summary"
        while self._pragma("page_count") - self._pragma("freelist_count") > max_pages:
            seq = self._db.execute(oldest_summary, (self._no_summary_until,)).fetchone()[0]
            self._no_summary_until = seq or self._db.execute("SELECT max(seq) FROM messages").fetchone()[0] or 0
            seq = seq or self._db.execute("SELECT min(seq) FROM messages").fetchone()[0]
            if seq is None:
                return
            self._db.execute("DELETE FROM messages WHERE seq = ?", (seq,))
            yield seq

    def _pragma(self, name: str) -> int:
        return int(self._db.execute(f"PRAGMA {name}").fetchone()[0])
