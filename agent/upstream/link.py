"""Keeps a connection to the broker and feeds it from the outbox. For one thread."""

import logging
import random
import time
from collections.abc import Callable
from functools import partial

from agent import __version__
from agent.config.root import Config
from agent.messages.base import rfc3339
from agent.messages.health import BrokerHealth, GatewayStatus, OutboxCounts
from agent.upstream.connection import Accepted, Answered, Connection, Ended, News
from agent.upstream.outbox import Outbox
from agent.upstream.retained import Retained, RetainedQueue
from agent.upstream.sender import encode, topic
from agent.upstream.store import OutboxEntry
from drivers.source import SourceError

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 4.0
ANSWER_S = 12.0  # a link that acknowledges nothing for so long is dead
FIRST_OFFER_S, LONGEST_OFFER_S = 2.0, 60.0  # until a refused message is offered again
STATUS_CHANGED_S, STATUS_UNCHANGED_S = 1.0, 60.0


class Link:
    """`defer` runs a function on the link's thread; the connection's news comes in that way."""

    def __init__(self, config: Config, client_id: str, outbox: Outbox, defer: Callable[[Callable[[], None]], None]):
        self.retained = RetainedQueue()
        self._config, self._client_id, self._outbox, self._defer = config, client_id, outbox, defer
        self._status_topic = topic(config, "status")
        self._connection: Connection | None = None
        self._attempt = 0  # tells this connection's news from an earlier one's
        self._window = 0  # until the broker has accepted
        self._sent: dict[int, OutboxEntry | Retained] = {}
        self._error: str | None = None
        self._refusals: dict[str, str] = {}  # by topic
        self._held_back: set[str] = set()  # refused topics wait, so that the others flow
        self._connected_at = self._retry_at = self._answer_by = self._offer_at = self._status_at = 0.0
        self._retry_s, self._offer_s = FIRST_RETRY_S, FIRST_OFFER_S
        self._status_figures: object = None
        self._leaving = False

    @property
    def connected(self) -> bool:
        return self._window > 0

    @property
    def quiet(self) -> bool:
        """After `pump`: all that can be sent has been answered, and no first attempt to connect is under way."""
        return not self._sent and (self.connected or self._error is not None or self._leaving)

    def health(self) -> BrokerHealth:
        error = self._error or next(iter(self._refusals.values()), None)
        return BrokerHealth("{}:{}".format(*self._config.mqtt.address), self.connected, error)

    def reconfigure(self, config: Config) -> None:
        moved, self._config = config.mqtt != self._config.mqtt, config
        if moved:
            self._hang_up()
            self._retry_at, self._offer_at, self._error = 0.0, 0.0, None
            self._refusals.clear()

    def pump(self) -> None:
        now = time.monotonic()
        if self._sent and now > self._answer_by:
            self._fail(f"the broker at {self.health().address} does not answer")
        if self._connection is None and now >= self._retry_at and not self._leaving:
            self._connect()
        if not self.connected or self._leaving:
            return
        if self._held_back and now >= self._offer_at:
            self._offer_s = min(2 * self._offer_s, LONGEST_OFFER_S)
            self._held_back.clear()
            self._start_over()
        self._update_status(now)
        if self._room > self._window // 2:  # refilling by halves spares a query for each acknowledgement
            for retained in self.retained.take(self._room):
                self._send(retained)
            for entry in self._outbox.take(self._room, but_for=self._held_back):
                self._send(entry)

    def take_leave(self) -> None:
        """Send nothing more but the offline status."""
        self._leaving = True
        self._send(Retained(self._status_topic, self._status(online=False), 0.0))

    def close(self) -> None:
        if self._connection and self.connected and self.quiet:
            self._connection.close()
        else:
            self._hang_up()

    @property
    def _room(self) -> int:
        return self._window - len(self._sent)

    def _connect(self) -> None:
        self._attempt += 1
        will, hear = (self._status_topic, self._status(online=False)), partial(self._hear, self._attempt)
        try:
            self._connection = Connection(
                self._config.mqtt, self._client_id, will, lambda news: self._defer(partial(hear, news))
            )
        except SourceError as error:
            self._fail(str(error))

    def _hear(self, attempt: int, news: News) -> None:
        if attempt != self._attempt or self._connection is None:
            return
        match news:
            case Accepted(window):
                log.info("Connected to the broker at %s", self.health().address)
                self._window, self._error, self._connected_at = window, None, time.monotonic()
                self._start_over()
            case Answered(mid, refusal):
                self._answer_by = time.monotonic() + ANSWER_S
                self._settle(self._sent.pop(mid), refusal)
            case Ended(cause):
                self._fail(cause)

    def _settle(self, message: OutboxEntry | Retained, refusal: str | None) -> None:
        if refusal is None:
            if isinstance(message, OutboxEntry):
                self._outbox.acknowledge(message.seq)
            if self._refusals.pop(message.topic, None) and not self._refusals:
                log.info("The broker accepts every topic again")
                self._offer_s = FIRST_OFFER_S
            return
        if isinstance(message, OutboxEntry):
            self._outbox.give_back([message.seq])
        if message.topic not in self._refusals:
            self._refusals[message.topic] = f"the broker refused the publish on {message.topic}: {refusal}"
            log.warning("%s; it is kept and offered again", self._refusals[message.topic])
        if not self._held_back:
            self._offer_at = time.monotonic() + self._offer_s
        self._held_back.add(message.topic)

    def _start_over(self) -> None:
        self._outbox.rewind()
        self.retained.repeat()
        self._status_at = time.monotonic() - STATUS_UNCHANGED_S

    def _send(self, message: OutboxEntry | Retained) -> None:
        if self._connection and self.connected:
            if not self._sent:
                self._answer_by = time.monotonic() + ANSWER_S
            mid = self._connection.publish(message.topic, message.payload, retain=isinstance(message, Retained))
            self._sent[mid] = message

    def _update_status(self, now: float) -> None:
        if now - self._status_at < STATUS_CHANGED_S or self._room <= 0:
            return
        # A few messages that are merely under way are no news.
        outbox = self._outbox.health()
        figures = (
            outbox.pending if outbox.pending > self._window else 0,
            outbox.dropped,
            outbox.warning,
            self.health().error,
        )
        if figures != self._status_figures or now - self._status_at >= STATUS_UNCHANGED_S:
            self._send(Retained(self._status_topic, self._status(online=True), now))
            self._status_at, self._status_figures = now, (outbox.pending, *figures[1:])

    def _status(self, *, online: bool) -> bytes:
        outbox = self._outbox.health()
        warnings = [next(iter(self._refusals.values()), None), outbox.warning]
        status = GatewayStatus(
            gateway=self._config.gateway,
            time=rfc3339(time.time()),
            online=online,
            version=__version__,
            outbox=OutboxCounts(outbox.pending, outbox.dropped),
            warning="; ".join(filter(None, warnings)) or None,
        )
        return encode(status)

    def _fail(self, cause: str) -> None:
        if self.connected and time.monotonic() - self._connected_at > LONGEST_RETRY_S:
            self._retry_s = FIRST_RETRY_S  # but a broker that accepts and then hangs up is not hammered
        self._hang_up()
        if cause != self._error:
            log.warning("Upstream: %s. Messages wait in the outbox", cause)
        self._error = cause
        self._retry_at = time.monotonic() + self._retry_s * random.uniform(0.7, 1)  # a fleet must not return in step
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _hang_up(self) -> None:
        if self._connection:
            self._connection.abandon()
        self._outbox.give_back([message.seq for message in self._sent.values() if isinstance(message, OutboxEntry)])
        self._connection, self._window = None, 0
        self._sent.clear()
