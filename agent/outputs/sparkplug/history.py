"""Updates, from when they are made until the broker is known to have read them. For one thread."""

import math
import time
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import msgspec

from agent.outputs.sparkplug.codec import Metric
from agent.outputs.sparkplug.names import device_id
from agent.upstream.outbox import Outbox
from agent.upstream.store import OutboxEntry

SAVE_EVERY_S = 0.4
# A host's will fires one and a half keep-alives after its link died, and a keep-alive is rarely above a minute.
RECALL_S = 90.0
MOST_RECALLED = 1000  # of the updates that never touched the disk


class UpdateHistory:
    """An update that is confirmed at once never touches the disk. The others wait in an outbox of their own.

    An entry's `topic` is its device. One batch is under way at a time. With `recalls`, what was confirmed can be
    sent again for a while.
    """

    def __init__(self, folder: Path, max_bytes: int, *, recalls: bool = False) -> None:
        self._outbox = Outbox(folder, max_bytes)
        self.last = self._outbox.last  # the number of the newest update
        self.never_added = 0  # updates that the caller had to drop
        self._recall_s = RECALL_S if recalls else 0.0
        self._unsaved: dict[int, OutboxEntry] = {}
        self._under_way: dict[int, OutboxEntry] = {}
        self._from_outbox = False  # the batch that is under way
        self._confirmed: deque[tuple[float, OutboxEntry]] = deque(maxlen=MOST_RECALLED if recalls else 0)
        self._confirmed_in_outbox: deque[tuple[float, list[int]]] = (
            deque()
        )  # they stay there while they can be recalled
        self._save_at, self._save_up_to = 0.0, self.last

    @property
    def dropped(self) -> int:
        return self._outbox.health().dropped + self.never_added

    def add(self, device: str, metrics: list[Metric], *, summary: bool) -> None:
        self._append(OutboxEntry(0, device, msgspec.msgpack.encode(metrics), summary))

    def take(self, limit: int) -> Iterator[tuple[int, str, list[Metric]]]:
        """The next batch, oldest first: each update's number, device and metrics.

        Earlier releases stored a device's name as it came, even one that no broker takes.
        """
        stored = self._outbox.take(limit) if self._outbox.pending else []
        batch = stored or list(islice(self._unsaved.values(), limit))
        self._under_way, self._from_outbox = {entry.seq: entry for entry in batch}, bool(stored)
        return ((e.seq, device_id(e.topic), msgspec.msgpack.decode(e.payload, type=list[Metric])) for e in batch)

    def confirm(self, numbers: list[int]) -> None:
        """The broker has read these updates of the batch."""
        entries = [self._under_way.pop(number) for number in numbers]
        if not self._from_outbox:
            for entry in entries:
                if self._unsaved.pop(entry.seq, None) is None:  # it was saved meanwhile
                    self._outbox.acknowledge(entry.seq)
                self._confirmed.append((time.monotonic(), entry))
        elif numbers:
            self._confirmed_in_outbox.append((time.monotonic(), numbers))

    def give_back(self) -> None:
        """The rest of the batch may have been lost."""
        self._outbox.give_back(self._under_way)
        self._outbox.rewind()
        self._under_way = {}

    def recall(self) -> None:
        """Queue again what was confirmed lately: the broker had it, but the host may have been gone already."""
        while self._confirmed_in_outbox:
            self._outbox.give_back(self._confirmed_in_outbox.pop()[1])
        self._outbox.rewind()
        for confirmed_at, entry in self._confirmed:
            if time.monotonic() - confirmed_at < self._recall_s:
                self._append(entry)
        self._confirmed.clear()

    def save(self) -> None:
        """Call it often. Stores what has waited since the turn before."""
        if time.monotonic() < self._save_at:
            return
        self._delete_confirmed(before=time.monotonic() - self._recall_s)
        waiting = [self._unsaved.pop(seq) for seq in list(self._unsaved) if seq <= self._save_up_to]
        if waiting or self._outbox.commit_within_s < math.inf:
            self._outbox.commit(waiting)
        self._save_at, self._save_up_to = time.monotonic() + SAVE_EVERY_S, self.last

    def close(self) -> None:
        self._delete_confirmed(before=math.inf)
        self._outbox.commit(self._unsaved.values())
        self._outbox.close()

    def _delete_confirmed(self, before: float) -> None:
        while self._confirmed_in_outbox and self._confirmed_in_outbox[0][0] <= before:
            for number in self._confirmed_in_outbox.popleft()[1]:
                self._outbox.acknowledge(number)

    def _append(self, entry: OutboxEntry) -> None:
        self.last += 1
        self._unsaved[self.last] = entry._replace(seq=self.last)
