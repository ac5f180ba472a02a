"""Updates, from when they are made until the broker is known to have read them. For one thread."""

import math
import time
from collections import deque
from pathlib import Path

import msgspec

from agent.upstream.outbox import Outbox
from agent.upstream.sparkplug.codec import Metric
from agent.upstream.store import OutboxEntry

SAVE_EVERY_S = 0.4
# A host's will fires one and a half keep-alives after its link died, and a keep-alive is rarely above a minute.
RECALL_S = 90.0
MOST_RECALLED = 1000


class History:
    """An update that is confirmed at once never touches the disk. The others wait in an outbox of their own.

    An entry's `topic` is its device. One batch is under way at a time.
    """

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self._outbox = Outbox(folder, max_bytes)
        self.last = self._outbox.last  # the number of the newest update
        self._unsaved: dict[int, OutboxEntry] = {}
        self._under_way: list[OutboxEntry] = []
        self._confirmed: deque[tuple[float, OutboxEntry]] = deque(maxlen=MOST_RECALLED)
        self._save_at, self._save_up_to = 0.0, self.last

    @property
    def pending(self) -> int:
        return self._outbox.pending + len(self._unsaved)

    @property
    def dropped(self) -> int:
        return self._outbox.health().dropped

    def add(self, device: str, metrics: list[Metric], *, summary: bool) -> None:
        self._append(OutboxEntry(0, device, msgspec.msgpack.encode(metrics), summary))

    def take(self, limit: int) -> list[tuple[int, str, list[Metric]]]:
        """The next batch, oldest first: each update's number, device and metrics."""
        stored = self._outbox.take(limit) if self._outbox.pending else []
        self._under_way = stored or list(self._unsaved.values())[:limit]
        return [(e.seq, e.topic, msgspec.msgpack.decode(e.payload, type=list[Metric])) for e in self._under_way]

    def confirm(self) -> None:
        """The broker has read the batch."""
        for entry in self._under_way:
            if self._unsaved.pop(entry.seq, None) is None:
                self._outbox.acknowledge(entry.seq)
            self._confirmed.append((time.monotonic(), entry))
        self._under_way = []

    def give_back(self) -> None:
        """The batch may have been lost."""
        self._outbox.give_back([entry.seq for entry in self._under_way])
        self._outbox.rewind()
        self._under_way = []

    def recall(self) -> None:
        """Queue again what was confirmed lately: the broker had it, but the host may have been gone already."""
        for confirmed_at, entry in self._confirmed:
            if time.monotonic() - confirmed_at < RECALL_S:
                self._append(entry)
        self._confirmed.clear()

    def save(self) -> None:
        """Call it often. Stores what has waited since the turn before."""
        if time.monotonic() < self._save_at:
            return
        waiting = [self._unsaved.pop(seq) for seq in list(self._unsaved) if seq <= self._save_up_to]
        if waiting or self._outbox.commit_within_s < math.inf:
            self._outbox.commit(waiting)
        self._save_at, self._save_up_to = time.monotonic() + SAVE_EVERY_S, self.last

    def close(self) -> None:
        self._outbox.commit(self._unsaved.values())
        self._outbox.close()

    def _append(self, entry: OutboxEntry) -> None:
        self.last += 1
        self._unsaved[self.last] = entry._replace(seq=self.last)
