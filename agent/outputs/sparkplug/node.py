"""The edge node: takes in messages, and keeps a connection to report them. Channels and machines are its devices."""

import logging
import math
import os
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from threading import Thread

from agent.config.root import Config
from agent.messages.base import Message
from agent.messages.command import LONGEST_TARGET, Command, Reply, Submit
from agent.messages.condition import Summary
from agent.outputs.output import Output
from agent.outputs.sparkplug.connection import FAREWELL_S, NodeConnection
from agent.outputs.sparkplug.counter import ConnectionCounter
from agent.outputs.sparkplug.device import CONTROLS
from agent.outputs.sparkplug.devices import Devices
from agent.outputs.sparkplug.history import UpdateHistory
from agent.outputs.sparkplug.host import PrimaryHost
from agent.outputs.sparkplug.packing import Pacer
from agent.outputs.sparkplug.session import BirthTooLarge, Session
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


class SparkplugNode(Output):
    """Has a connection of its own, as a connection has only one will. All its work is done on one thread."""

    def __init__(self, config: Config, state_dir: Path, submit: Submit | None = None) -> None:
        if config.sparkplug is None:
            raise ValueError("the config has no sparkplug section")
        settings, folder = config.sparkplug, state_dir / "sparkplug"
        self._broker, self._group, self._name = config.mqtt, settings.group, settings.node or config.gateway
        self._host = PrimaryHost(settings.primary_host) if settings.primary_host else None
        self._history = UpdateHistory(folder, int(settings.history_mb * 1e6), recalls=self._host is not None)
        self._counter = ConnectionCounter(folder / "bdseq.json")
        self._submit, self._devices = submit, Devices(config, writable=submit is not None)
        self._queue: deque[Message | Reply] = deque()
        self._wills, self._pacer = WillSearch(retain=False), Pacer()
        self._backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        self._most_bytes, self._size_in_doubt, self._may_watch = MOST_PAYLOAD_BYTES, False, True
        self._give_up_at = math.inf
        self._reported: str | None = None
        self._thread = Thread(target=self._run, name="sparkplug", daemon=True)

    @staticmethod
    def depends_on(config: Config) -> object:
        fleets = [source for source in config.sources if source.is_fleet]
        machines = [(each.name, each.channels, each.tacho, list(each.orders)) for each in config.machines]
        return config.sparkplug, config.mqtt, config.commands, config.channel_names, fleets, machines

    @staticmethod
    def describe(config: Config, state_dir: Path) -> Iterator[str]:
        if config.sparkplug:
            yield f"group {config.sparkplug.group}"

    def start(self) -> None:
        self._thread.start()

    def publish(self, message: Message | Reply) -> None:
        """Safe from any thread."""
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
        on_write = self._obey if self._submit else None
        connection = NodeConnection(
            self._broker, self._group, self._name, self._counter, self._host, self._wills, on_write
        )
        dialling = Thread(target=connection.connect, name="sparkplug-connect", daemon=True)
        dialling.start()
        while dialling.is_alive():  # which can take long, and the history must be saved meanwhile
            if time.monotonic() > self._give_up_at:
                return False
            self._take_in()
            dialling.join(TICK_S)
        session = Session(
            connection, self._history, self._devices.by_id, self._pacer, self._most_bytes, may_watch=self._may_watch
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
            for device, metrics in self._devices.update(message):
                if metrics:
                    self._history.add(device, metrics, summary=isinstance(message, Summary))
        self._history.save()

    def _obey(self, device: str, metric: str) -> None:
        """A write has no id and no note. It cannot come twice, as every connection starts clean."""
        if self._submit and (action := CONTROLS.get(metric)):
            target = self._devices.name_of(device)[:LONGEST_TARGET]
            self._submit(Command(id=os.urandom(8).hex(), action=action, target=target), "Sparkplug", self.publish)

    def _report(self, level: int, news: str) -> None:
        if news != self._reported:
            log.log(level, "Sparkplug: %s", news)
        self._reported, self.problem = news, f"Sparkplug: {news}" if level >= logging.WARNING else None
