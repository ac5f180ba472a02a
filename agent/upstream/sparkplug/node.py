"""The edge node: takes in messages, and keeps a connection to report them on. Each channel is one of its devices."""

import logging
import math
import time
from collections import deque
from pathlib import Path
from threading import Thread

from agent.config.root import Config
from agent.messages.base import Message
from agent.upstream.sparkplug.connection import FAREWELL_S, NodeConnection, now_ms
from agent.upstream.sparkplug.counter import ConnectionCounter
from agent.upstream.sparkplug.history import UpdateHistory
from agent.upstream.sparkplug.host import PrimaryHost
from agent.upstream.sparkplug.packing import Pacer
from agent.upstream.sparkplug.session import BirthTooLarge, Session
from agent.upstream.sparkplug.tags import NODE, Tags, device_of, epoch_ms
from agent.upstream.terms import WillSearch
from drivers.backoff import Backoff
from drivers.source import SourceError

log = logging.getLogger(__name__)

MOST_QUEUED = 10_000  # messages on their way to the node's thread
MOST_PER_TURN = 1000
MOST_PAYLOAD_BYTES = 32_000
TICK_S = 0.1
FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 4.0
DRAIN_S = 2.0


class SparkplugNode:
    """Has a connection of its own, as a connection has only one will. All its work is done on one thread."""

    def __init__(self, config: Config, state_dir: Path) -> None:
        if config.sparkplug is None:
            raise ValueError("the config has no sparkplug section")
        settings, folder = config.sparkplug, state_dir / "sparkplug"
        self.problem: str | None = None  # why the node is not online, for the agent's health
        self._broker, self._group, self._name = config.mqtt, settings.group, settings.node or config.gateway
        self._host = PrimaryHost(settings.primary_host) if settings.primary_host else None
        self._history = UpdateHistory(folder, int(settings.history_mb * 1e6), recalls=self._host is not None)
        self._counter = ConnectionCounter(folder / "bdseq.json")
        # Any other channel becomes a device with its first message.
        self._tags = {device: Tags(device, now_ms()) for device in [NODE, *config.channel_names]}
        self._queue: deque[Message] = deque()
        self._wills, self._pacer = WillSearch(retain=False), Pacer()
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        self._most_bytes, self._size_in_doubt, self._may_watch = MOST_PAYLOAD_BYTES, False, True
        self._give_up_at = math.inf
        self._reported: str | None = None
        self._thread = Thread(target=self._run, name="sparkplug", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def publish(self, message: Message) -> None:
        """Never blocks."""
        if len(self._queue) < MOST_QUEUED:
            self._queue.append(message)
            return
        self._history.never_added += 1
        if self._history.never_added == 1:
            log.warning("Sparkplug cannot keep up: messages are dropped, and counted in History/Dropped")

    def stop(self) -> None:
        """Deliver what can be delivered in a moment, keep the rest for the next start, and announce the death."""
        self._give_up_at = time.monotonic() + DRAIN_S
        if self._thread.ident is None:
            self._history.close()
        else:
            self._thread.join(DRAIN_S + FAREWELL_S + 5)

    @property
    def _stopping(self) -> bool:
        return self._give_up_at < math.inf

    def _run(self) -> None:
        while True:
            try:
                if self._connect_and_report():
                    continue
            except SourceError as error:
                self._report(logging.WARNING, str(error))
            except Exception:  # a fault in one connection must not end the node for months
                log.exception("Sparkplug: starting over after an internal error")
            retry_at = time.monotonic() + self._backoff.next_wait_s()
            while not self._stopping and time.monotonic() < retry_at:
                self._take_in()
                time.sleep(TICK_S)
            if self._stopping:
                break
        while self._queue:
            self._take_in()
        self._history.close()

    def _connect_and_report(self) -> bool:
        """One connection. True if the next is to follow at once."""
        if self._host:
            self._host.online = False  # until this connection hears otherwise
        connection = NodeConnection(self._broker, self._group, self._name, self._counter, self._host, self._wills)
        dialling = Thread(target=connection.connect, name="sparkplug-connect", daemon=True)
        dialling.start()
        while dialling.is_alive():  # which can take long, and the history must be saved meanwhile
            if time.monotonic() > self._give_up_at:
                return False
            self._take_in()
            dialling.join(TICK_S)
        session = Session(
            connection, self._history, self._tags, self._pacer, self._most_bytes, may_watch=self._may_watch
        )
        try:
            while not connection.failure and time.monotonic() < self._give_up_at and self._step(connection, session):
                connection.poll(0 if self._queue else TICK_S)
            if not connection.try_again_at_once:
                self._learn_from(connection)
        finally:
            connection.close()
            self._history.give_back()
        return connection.try_again_at_once and time.monotonic() < self._give_up_at

    def _step(self, connection: NodeConnection, session: Session) -> bool:
        """Do what is due on a connection. False when it is to end."""
        stopping = self._stopping  # read first: whatever was published before the stop is then in the queue
        self._take_in()
        if not connection.ready:
            return True
        if connection.dropped_by_broker:
            return False
        if self._host and not self._host.online:
            self._report(logging.INFO, f"waiting for the primary host {self._host.name}")
            if session.born:
                self._history.recall()
            return not session.born
        try:
            busy = session.step()
        except BirthTooLarge as error:
            self._report(logging.WARNING, str(error))
            return not stopping
        if connection.largest_read > 2 * self._most_bytes:  # what failed before passes now
            self._most_bytes = session.most_bytes = MOST_PAYLOAD_BYTES
        if connection.largest_read:
            self._report(logging.INFO, f"online as {self._group}/{self._name}")
        return busy or not stopping or bool(self._queue)

    def _learn_from(self, connection: NodeConnection) -> None:
        """A broker may hang up on a message that is too large. If it seems so twice in a row, the size is halved."""
        size = connection.largest_unread
        lost_new_size = bool(connection.failure) and size > connection.largest_read
        if connection.largest_read:
            self._backoff.reset()
        if connection.failure and connection.watch_unanswered:
            self._may_watch = False  # some brokers hang up on a subscription that their access rules forbid
        if connection.dropped_by_broker or (lost_new_size and self._size_in_doubt):
            self._most_bytes = min(self._most_bytes, size // 2)
            self._report(logging.WARNING, f"the broker's size limit is below {size + -size % 100} bytes")
        elif connection.failure:
            self._report(logging.WARNING, connection.failure)
            if connection.largest_read and not lost_new_size:
                self._most_bytes = MOST_PAYLOAD_BYTES
        self._size_in_doubt = lost_new_size

    def _take_in(self) -> None:
        for _ in range(min(len(self._queue), MOST_PER_TURN)):
            message = self._queue.popleft()
            device = device_of(message)
            if device not in self._tags:
                self._tags[device] = Tags(device, min(now_ms(), max(0, epoch_ms(message.time) - 1)))
            if metrics := self._tags[device].update(message):
                self._history.add(device, metrics, summary=message.type == "summary")
        self._history.save()

    def _report(self, level: int, news: str) -> None:
        if news != self._reported:
            log.log(level, "Sparkplug: %s", news)
        self._reported, self.problem = news, f"Sparkplug: {news}" if level >= logging.WARNING else None
