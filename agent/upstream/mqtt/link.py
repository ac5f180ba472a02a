"""Keeps a connection to the broker and feeds it from the outbox. For one thread."""

import logging
import math
import os
import time
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from agent.config.root import Config
from agent.messages.health import BrokerHealth
from agent.upstream.mqtt.connection import Accepted, Answered, Connection, Ended, Heard, News, Subscribed
from agent.upstream.mqtt.flow import Flow, Traffic
from agent.upstream.mqtt.limits import BrokerLimits
from agent.upstream.mqtt.outgoing import Outgoing, Retained
from agent.upstream.mqtt.pace import BacklogWatch, Pace
from agent.upstream.mqtt.refusals import Refusals
from agent.upstream.mqtt.retained import RetainedStates
from agent.upstream.mqtt.status import StatusWriter
from agent.upstream.mqtt.twins import TwinWatch
from agent.upstream.outbox import Outbox
from agent.upstream.sender import topic
from agent.upstream.terms import WillSearch
from drivers.backoff import Backoff
from drivers.source import SourceError

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 4.0  # AWS IoT Core takes one CONNECT a second from a client
MOST_FAILED_SUBSCRIPTIONS = 3  # some brokers hang up on a subscription that their access rules forbid
RETAINED = ("state", "machine")
REPEAT_STATES_S = 60.0  # where the broker does not retain them
NO_RETAIN = "the broker keeps no retained messages, so the states are sent once a minute"
NO_QOS = "the broker has no QoS 1, so messages go at QoS 0"


class BrokerLink:
    """`defer` runs a function on the link's thread; the connection's news comes in that way."""

    def __init__(
        self, config: Config, state_dir: Path, outbox: Outbox, defer: Callable[[Callable[[], None]], None]
    ) -> None:
        self._config, self._outbox, self._defer = config, outbox, defer
        # The same across restarts, so that the broker ends a dead connection before its will can follow our status.
        self._default_id = f"vibgate-{config.gateway}-{zlib.crc32(os.fsencode(f'{topic(config)} {state_dir}')):08x}"
        self.states = RetainedStates(state_dir, topic(config))
        self._twins = TwinWatch()
        self._status = StatusWriter(topic(config, "status"), config.gateway, self._twins.instance)
        self._connection: Connection | None = None
        self._flow: Flow | None = None  # once the broker has accepted
        self._attempt = 0  # tells this connection's news from an earlier one's
        self._connected_at = self._repeat_at = self._dialled_at = 0.0
        self._backlog = BacklogWatch()
        self._subscribing = self._leaving = False
        self._warned: list[str] = []
        self._meet_broker()

    @property
    def quiet(self) -> bool:
        """After `pump`: all that can be sent has been answered, and no first attempt to connect is under way."""
        return self._flow.quiet if self._flow else self._error is not None or self._leaving

    @property
    def at_rest(self) -> bool:
        """After `pump`: it is connected, and nothing waits for an answer or for another try."""
        return self._flow is not None and self._flow.quiet and not self._refusals.cause and self._limits.terms.retain

    @property
    def pump_within_s(self) -> float:
        return min(self._pace.wait_s, self._status.wait_s)

    def health(self) -> BrokerHealth:
        address = "{}:{}".format(*self._config.mqtt.address)
        return BrokerHealth(address, self._flow is not None, self._error or self._refusals.cause, self._warnings())

    def reconfigure(self, config: Config) -> None:
        moved, self._config = config.mqtt != self._config.mqtt, config
        if moved:
            self._hang_up()
            self._meet_broker()

    def pump(self) -> None:
        now = time.monotonic()
        self.states.save()
        if self._flow and self._flow.overdue:
            self._fail(Ended(f"the broker at {self.health().address} does not answer"))
        elif self._flow and self._flow.has_lost_one:
            self._slow_down()
        if (
            self._connection is None
            and now >= max(self._retry_at, self._dialled_at + FIRST_RETRY_S)
            and not self._leaving
        ):
            self._connect()
        self._backlog.note(self._outbox.pending, reachable=self._error is None)
        self._pace.wait_s = self._status.wait_s = math.inf
        if self._flow is None or self._leaving:
            return
        if self._refusals.offer_is_due():
            self._start_over()
        if not self._limits.terms.retain and now >= self._repeat_at:
            self._repeat_at = now + REPEAT_STATES_S
            self.states.repeat()
        if status := self._status.take_due(self._outbox.health(), self._status_warning()):
            self._flow.put_status(status)
        if self._flow.send():
            self._defer(lambda: None)  # so that the next turn comes at once
        self._log_warnings()

    def take_leave(self) -> None:
        """Send nothing more but the offline status."""
        self._leaving = True
        if self._flow:
            self._flow.put_last(
                self._status.message(self._outbox.health(), online=False, warning=self._status_warning())
            )

    def close(self) -> None:
        if self._connection and self._flow and self._flow.quiet:
            self._connection.close()
        else:
            self._hang_up()

    def _meet_broker(self) -> None:
        """Start without anything that was learned of a broker."""
        self._wills, self._limits, self._refusals = WillSearch(retain=True), BrokerLimits(), Refusals()
        self._backoff, self._retry_at = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S), 0.0
        self._pace = Pace(self._config.mqtt.max_publish_rate)
        self._error: str | None = None
        self._failed_subscriptions = 0
        self._hangs_up_on_retained = False

    def _connect(self) -> None:
        self._attempt, self._dialled_at = self._attempt + 1, time.monotonic()
        settings, hear = self._config.mqtt, partial(self._hear, self._attempt)
        will = self._status.message(self._outbox.health(), online=False)  # a warning could make the CONNECT too large
        try:
            self._connection = Connection(
                settings,
                settings.client_id or self._default_id,
                (will.topic, will.payload),
                self._wills.will,
                lambda news: self._defer(partial(hear, news)),
            )
        except SourceError as error:
            self._fail(Ended(str(error)))

    def _hear(self, attempt: int, news: News) -> None:
        if attempt != self._attempt or self._connection is None:
            return
        match news:
            case Accepted():
                self._begin(self._connection, news)
            case Subscribed(granted) if self._flow:
                self._subscribing, self._failed_subscriptions = False, 0
                if not granted:
                    self._flow.expect_no_echo()
            case Answered(mid, refusal) if self._flow:
                self._flow.hear_answer(mid, refusal)
            case Heard(self._status.topic, payload, retained) if self._flow:
                if self._twins.hear(payload, retained=retained):
                    self._status.make_due()
                if not retained:
                    self._flow.hear_status(payload)
            case Heard(name, payload, retained) if not (retained and self._twins.warning):
                self.states.hear(name, payload, retained=retained)
            case Ended():
                self._fail(news)

    def _begin(self, connection: Connection, accepted: Accepted) -> None:
        terms = self._wills.accepted(accepted.announced)
        if terms is None:
            connection.close()
            self._connection = None
            return
        log.info("Connected to the broker at %s", self.health().address)
        self._error, self._connected_at = None, time.monotonic()
        self._limits.begin(terms._replace(retain=terms.retain and not self._hangs_up_on_retained))
        self._subscribing = self._failed_subscriptions < MOST_FAILED_SUBSCRIPTIONS
        if self._subscribing:
            connection.subscribe([self._status.topic, *(topic(self._config, "+", each) for each in RETAINED)])
        traffic = Traffic(self._outbox, self.states, self._status, self._limits, self._refusals, self._pace)
        silent = not (accepted.reports_refusals and terms.qos)
        self._flow = Flow(connection, accepted.window, traffic, expects_echo=silent and self._subscribing)
        self._start_over()

    def _start_over(self) -> None:
        self._outbox.rewind()
        self.states.repeat()
        self._status.make_due()

    def _fail(self, ended: Ended) -> None:
        was_connected = self._flow is not None
        unanswered = self._hang_up()
        if was_connected:
            self._learn_from(unanswered)
        elif self._wills.failed(will_in_doubt=ended.will_in_doubt):
            return
        if ended.cause != self._error:
            log.warning("Upstream: %s. Messages wait in the outbox", ended.cause)
        self._error, self._retry_at = ended.cause, time.monotonic() + self._backoff.next_wait_s()

    def _slow_down(self) -> None:
        """MQTT sends a message again only on a new connection. The old one is closed, so that SCADA sees no will."""
        assert self._connection and self._flow
        self._pace.note_loss()
        log.warning("Upstream: the broker drops messages without an answer; sending %.0f a second", self._pace.per_s)
        self._connection.close()
        unanswered, self._connection, self._flow = self._flow.end(), None, None
        self._learn_from(unanswered)

    def _learn_from(self, unanswered: list[Outgoing]) -> None:
        """The connection has ended. Was it over something that was sent?"""
        tested = self._limits.answered and any(map(self._limits.under_test, unanswered))
        lasted = time.monotonic() - self._connected_at > LONGEST_RETRY_S
        if tested or lasted:
            self._backoff.reset()  # but a broker that accepts and then hangs up is not hammered
        if self._subscribing:
            self._failed_subscriptions += 1
            return
        if lasted and not tested:
            self._failed_subscriptions, self._hangs_up_on_retained = 0, False
        culprit = self._limits.note_failure(unanswered)
        if isinstance(culprit, Retained) and culprit.topic == self._status.topic and self._limits.terms.retain:
            self._hangs_up_on_retained = True  # as it took the probes, which are the status without that flag
        elif culprit:
            self._hangs_up_on_retained &= culprit.topic != self._status.topic
            self._refusals.note_refusal(culprit, "it disconnects each time", of_topic=False, hung_up=True)

    def _hang_up(self) -> list[Outgoing]:
        """Returns what had no answer."""
        if self._connection:
            self._connection.abandon()
        unanswered = self._flow.end() if self._flow else []
        self._connection = self._flow = None
        return unanswered

    def _warnings(self) -> list[str]:
        terms = self._limits.terms
        lacks = [None if terms.retain else NO_RETAIN, None if terms.qos else NO_QOS]
        return list(filter(None, [self._twins.warning, self._limits.warning, *lacks, self._backlog.warning]))

    def _status_warning(self) -> str | None:
        return "; ".join(filter(None, [self._refusals.cause, self._outbox.health().warning, *self._warnings()])) or None

    def _log_warnings(self) -> None:
        warnings = self._warnings()
        for warning in warnings:
            if warning not in self._warned:
                log.warning("Upstream: %s", warning)
        self._warned = warnings
