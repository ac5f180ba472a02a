"""What the edge node says on one connection: births, then data, and the deaths of its devices."""

import logging
import math
import time
from collections import deque

from agent import __version__
from agent.outputs.sparkplug.codec import HISTORICAL, REBIRTH, DataType, Metric, payload_bytes
from agent.outputs.sparkplug.connection import NodeConnection, now_ms
from agent.outputs.sparkplug.device import Device, oldest_first
from agent.outputs.sparkplug.history import UpdateHistory
from agent.outputs.sparkplug.names import NODE
from agent.outputs.sparkplug.packing import Pacer, Update, encode_within, packed, size_of

log = logging.getLogger(__name__)

LEAST_BATCH, MOST_BATCH, BATCH_PER_DEVICE = 1000, 5000, 25  # updates that are packed together
ROUND_BYTES = 32_000  # sent before a receipt is awaited, so that a slow link still answers within its keep-alive
REBIRTH_PAUSE_S = 1.0  # requests that come faster are answered together


class BirthTooLarge(Exception):
    """Sparkplug has no way to split a birth."""


class Session:
    """`devices` are kept up by the caller. No payload is made larger than `most_bytes` if that can be avoided."""

    def __init__(
        self,
        connection: NodeConnection,
        history: UpdateHistory,
        devices: dict[str, Device],
        pacer: Pacer,
        most_bytes: int,
        *,
        may_watch: bool,
    ) -> None:
        self._connection, self._history, self._devices, self._pacer = connection, history, devices, pacer
        self.most_bytes, self._may_watch = most_bytes, may_watch
        self._born: dict[str, int] = {}  # by device, the number of the newest update that its birth has told
        self._declared: dict[str, set[str]] = {}  # by device, the metrics of its birth
        self._also_told: dict[str, dict[str, Metric]] = {}  # by device, nulls of those that an update had beyond that
        self._born_at = -math.inf
        self._packs: deque[list[Update]] = deque()
        self._unconfirmed: list[int] = []
        self._largest_tried = self._replayed = 0

    @property
    def born(self) -> bool:
        return bool(self._born)

    def step(self) -> bool:
        """Send what is due. False when nothing waits. Raises BirthTooLarge."""
        connection = self._connection
        if connection.awaiting_receipt:
            return True
        self._history.confirm(self._unconfirmed)
        self._unconfirmed = []
        if connection.rebirth_wanted or not self._born:
            if time.monotonic() < self._born_at + REBIRTH_PAUSE_S:
                return True  # and no data until then
            self._be_born()
        self._packs = self._packs or self._plan()
        self._send_round()
        if connection.largest_unread:
            connection.ask_for_receipt()
        if self._packs or self._unconfirmed:
            return True
        if self._replayed >= LEAST_BATCH:
            log.info("Sparkplug: the history is replayed, %d updates", self._replayed)
        self._replayed = 0
        for device in sorted(self._born):  # only now, as a dead device may send nothing more
            if device not in self._devices or self._devices[device].lost:
                connection.send("DEATH", device)
                del self._born[device]
        return False

    def _be_born(self) -> None:
        births = {device: self._birth(device) for device in self._devices}
        for device, metrics in births.items():
            self._connection.send("BIRTH", device, metrics)
        self._connection.rebirth_wanted = False
        self._born, self._born_at = dict.fromkeys(births, self._history.last), time.monotonic()

    def _birth(self, device: str) -> list[bytes]:
        current = self._devices[device].metrics if device in self._devices else []
        by_name = self._also_told.get(device, {}) | {metric.name: metric for metric in current}
        metrics, self._declared[device] = oldest_first(list(by_name.values())), set(by_name)
        if device == NODE:
            first_ms = metrics[0].time_ms  # these stay in front, and a birth's metrics go oldest first
            metrics = [
                self._connection.bd_seq._replace(time_ms=first_ms),
                Metric(REBIRTH, DataType.BOOLEAN, False, first_ms),
                Metric("Properties/Version", DataType.STRING, __version__, first_ms),
                Metric("History/Dropped", DataType.INT64, self._history.dropped, first_ms),
                *metrics,
            ]
        encoded = encode_within(metrics, self._room(device))
        if payload_bytes(encoded) > (most := self._connection.most_bytes(device)):
            size = payload_bytes(encoded)
            raise BirthTooLarge(f"a birth has about {size} bytes, and the broker takes {most}; raise its packet limit")
        return encoded

    def _room(self, device: str) -> int:
        return min(self.most_bytes, self._connection.most_bytes(device))

    def _plan(self) -> deque[list[Update]]:
        """The next messages: one for each update where the rate allows that."""
        batch = self._history.take(min(MOST_BATCH, max(LEAST_BATCH, BATCH_PER_DEVICE * len(self._devices))))
        updates = []
        for number, device, metrics in batch:
            self._declare(device, metrics)
            updates.append(Update(number, device, encode_within(metrics, self._room(device))))
        if len(updates) <= max(0, self._pacer.messages_allowed):
            return deque([update] for update in updates)
        return deque(packed(updates, min(map(self._room, {update.device for update in updates}))))

    def _declare(self, device: str, metrics: list[Metric]) -> None:
        """Data may only hold metrics of the birth, and the history can date from another config."""
        declared = self._declared.get(device, set())
        if new := [metric for metric in metrics if metric.name not in declared]:
            nulls = {metric.name: metric._replace(value=None, time_ms=now_ms()) for metric in new}
            self._also_told.setdefault(device, {}).update(nulls)
            if device == NODE:
                self._be_born()
            else:
                self._born.pop(device, None)

    def _send_round(self) -> None:
        connection, sent_bytes = self._connection, 0
        while self._packs and sent_bytes < ROUND_BYTES and self._pacer.messages_allowed > 0:
            if (device := self._packs[0][0].device) not in self._born:  # new or back, or gone with history to tell
                connection.send("BIRTH", device, self._birth(device))
                self._born[device] = self._history.last
            size = size_of(self._packs[0])
            if self._may_watch and len(self._packs[0]) > 1 and size > self._largest_tried:
                if not connection.largest_unread:  # a trial needs a round of its own
                    self._try_size()
                return
            self._send(self._packs.popleft())
            sent_bytes += size

    def _try_size(self) -> None:
        """Send the next pack under watch, followed by one small update: the next that waits, or the pack's last."""
        pack = self._packs.popleft()
        if self._packs and self._packs[0][0].device in self._born:
            small = self._packs[0].pop(0)
            if not self._packs[0]:
                self._packs.popleft()
        else:
            small = pack.pop()
        self._largest_tried = max(self._largest_tried, size_of(pack))
        self._connection.watch_own_data()
        self._send(pack)
        self._send([small])

    def _send(self, pack: list[Update]) -> None:
        device, metrics = pack[0].device, list[bytes]()
        for update in pack:
            historical = update.number <= self._born[device]
            metrics += [metric + HISTORICAL for metric in update.metrics] if historical else update.metrics
            self._replayed += historical
            self._unconfirmed.append(update.number)
        self._pacer.pay(len(pack))
        self._connection.send("DATA", device, metrics)
