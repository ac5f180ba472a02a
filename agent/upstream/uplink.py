"""The way to the broker: a thread that stores each message and then sends it."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue

import msgspec

from agent.config.root import Config
from agent.errors import RunError
from agent.messages.base import Message, Numbered, encode
from agent.messages.condition import Summary
from agent.messages.detection import Anomaly, Hum
from agent.messages.health import BrokerHealth, OutboxHealth
from agent.upstream.mqtt.link import BrokerLink
from agent.upstream.outbox import Outbox
from agent.upstream.sender import cut_short, topic
from agent.upstream.store import OutboxEntry
from drivers.broker import client_ids

log = logging.getLogger(__name__)

# Writes are batched to spare the SD card. An event is urgent; summaries can wait for those of other channels.
COMMIT_SPACING_S = 0.1
SUMMARY_WAIT_S = 0.5
BATCH = 500
UNSTORED_LIMIT = 4 * BATCH  # beyond it, `publish` waits for the disk
IDLE_S = 0.5  # between two looks at a link that waits for the broker
REST_S = 10.0  # the same for a link that waits for nothing
STUCK_S = 30.0
LAST_SENDS_S, LEAVE_S = 3.0, 1.0


class Uplink:
    """A Sender. The outbox and the link belong to its thread; everything reaches them through `_tasks`."""

    def __init__(self, config: Config, state_dir: Path) -> None:
        self._config = config
        self._tasks: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self._outbox = Outbox(state_dir, _max_bytes(config))
        self._link = BrokerLink(config, state_dir, self._outbox, self._tasks.put)
        self._last = self._outbox.last
        self._room = threading.Semaphore(UNSTORED_LIMIT)
        self._batch: list[OutboxEntry] = []
        self._commit_at = math.inf
        self._committed_at = 0.0
        self._stopping = False
        self._report()
        self._thread = threading.Thread(target=self._run, name="uplink", daemon=True)

    def start(self) -> None:
        client_ids.reserve(self, self._config.mqtt)
        left_open, self._outbox.open_events = self._outbox.open_events, {}
        events = []
        for name, payload in left_open.items():
            try:
                events.append(event := msgspec.json.decode(payload, type=Anomaly | Hum))
                self._outbox.open_events[event.event] = payload
            except msgspec.DecodeError as error:
                log.warning("The open event %s cannot be closed, as its record is damaged: %s", name, error)
        self._thread.start()
        for event in events:
            self.publish(cut_short(event, "the agent was ended abruptly"))

    def publish(self, message: Message) -> None:
        name = topic(self._config, message.channel, message.type)
        if not isinstance(message, Numbered):
            self._tasks.put(partial(self._link.states.put, name, encode(message)))
            return
        message.seq = self._last + 1
        entry = OutboxEntry(message.seq, name, encode(message), isinstance(message, Summary))
        self._wait(self._room.acquire)
        self._last = message.seq
        self._tasks.put(partial(self._add, entry, message if isinstance(message, Anomaly | Hum) else None))

    def retire(self, name: str, message_type: str = "state") -> None:
        self._tasks.put(partial(self._link.states.put, topic(self._config, name, message_type), b""))

    def retire_unannounced(self) -> None:
        self._tasks.put(self._link.states.clear_left_over)

    def flush(self) -> None:
        done = threading.Event()
        for task in (self._commit, self._report, done.set):
            self._tasks.put(task)
        self._wait(done.wait)

    def reconfigure(self, config: Config) -> None:
        client_ids.reserve(self, config.mqtt)
        self._tasks.put(partial(self._link.reconfigure, config))
        self._tasks.put(partial(setattr, self._outbox, "max_bytes", _max_bytes(config)))

    def health(self) -> tuple[BrokerHealth, OutboxHealth]:
        return self._health

    def working(self) -> bool:
        self._require_thread()
        return time.monotonic() - self._reported_at < STUCK_S

    def stop(self) -> None:
        self._tasks.put(partial(setattr, self, "_stopping", True))
        if self._thread.is_alive():
            self._thread.join(STUCK_S)
        client_ids.release(self)

    def _wait(self, until: Callable[..., bool]) -> None:
        while not until(timeout=IDLE_S):
            self._require_thread()

    def _require_thread(self) -> None:
        if not self._thread.is_alive():
            raise RunError("the thread that stores and sends messages has failed; its error is logged above")

    def _run(self) -> None:
        try:
            self._link.pump()
            while not self._stopping:
                self._turn()
            self._commit()
            self._link.pump()
            self._turn_until(lambda: self._link.quiet, LAST_SENDS_S)
            self._link.take_leave()
            self._turn_until(lambda: self._link.quiet, LEAVE_S)
        finally:
            self._link.close()
            self._commit()
            self._report()
            self._outbox.close()

    def _turn_until(self, done: Callable[[], bool], limit_s: float) -> None:
        deadline = time.monotonic() + limit_s
        while not done() and time.monotonic() < deadline:
            self._turn()

    def _turn(self) -> None:
        look_in_s = REST_S if self._link.at_rest else IDLE_S
        wait_s = min(look_in_s, self._link.pump_within_s, self._commit_at - time.monotonic())
        with suppress(Empty):
            self._tasks.get(timeout=max(0, wait_s))()
            for _ in range(BATCH):
                self._tasks.get_nowait()()
        self._commit_within(self._outbox.commit_within_s)
        if time.monotonic() >= self._commit_at or len(self._batch) >= BATCH:
            self._commit()
        self._link.pump()
        self._report()

    def _add(self, entry: OutboxEntry, event: Anomaly | Hum | None) -> None:
        self._batch.append(entry)
        if event and event.state == "open":
            self._outbox.open_events[event.event] = entry.payload.decode()
        elif event:
            self._outbox.open_events.pop(event.event, None)
        self._commit_within(SUMMARY_WAIT_S if entry.summary else 0)

    def _commit_within(self, delay_s: float) -> None:
        due = max(time.monotonic() + delay_s, self._committed_at + COMMIT_SPACING_S)
        self._commit_at = min(self._commit_at, due)

    def _commit(self) -> None:
        batch, self._batch = self._batch, []
        self._outbox.commit(batch)
        self._commit_at, self._committed_at = math.inf, time.monotonic()
        if batch:
            self._room.release(len(batch))

    def _report(self) -> None:
        self._health, self._reported_at = (self._link.health(), self._outbox.health()), time.monotonic()


def _max_bytes(config: Config) -> int:
    return round(config.outbox.max_mb * 1e6)
