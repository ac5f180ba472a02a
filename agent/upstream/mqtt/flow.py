"""The messages on one connection: which goes next, and what each answer means."""

import math
import time
from collections import deque
from dataclasses import dataclass

from agent.upstream.mqtt.connection import Connection, PublishRefusal
from agent.upstream.mqtt.limits import BrokerLimits
from agent.upstream.mqtt.outgoing import Outgoing, Probe, Retained
from agent.upstream.mqtt.pace import Pace
from agent.upstream.mqtt.refusals import Refusals
from agent.upstream.mqtt.retained import RetainedStates
from agent.upstream.mqtt.status import StatusWriter
from agent.upstream.outbox import Outbox
from agent.upstream.store import OutboxEntry

ANSWER_S = 12.0  # a link that acknowledges nothing for so long is dead, and a message that others overtook is lost
ECHO_S = 2.0  # the wait to learn whether the broker sends the status back
MOST_PER_TURN = 500
_ECHO = 0  # in place of a packet's number, for a probe that is answered by its echo


@dataclass
class Traffic:
    """What outlives a connection."""

    outbox: Outbox
    states: RetainedStates
    status: StatusWriter
    limits: BrokerLimits
    refusals: Refusals
    pace: Pace


class Flow:
    """With `expects_echo`, the broker reports no refusals, but may send the status topic back."""

    def __init__(self, connection: Connection, window: int, traffic: Traffic, *, expects_echo: bool) -> None:
        self._connection, self._window = connection, window
        self._outbox, self._states, self._status = traffic.outbox, traffic.states, traffic.status
        self._limits, self._refusals, self._pace = traffic.limits, traffic.refusals, traffic.pace
        self._next: deque[Outgoing] = deque()
        self._sent: dict[int, Outgoing] = {}
        self._sent_at: dict[int, float] = {}  # the oldest first
        self._answered_up_to = 0.0  # when the newest message that has an answer was sent
        self._sent_alone = False
        self._answer_by = 0.0
        self._expects_echo, self._echo_by = expects_echo, time.monotonic() + ECHO_S
        self._probe_came_back = False

    @property
    def quiet(self) -> bool:
        return not self._sent and not self._next

    @property
    def overdue(self) -> bool:
        return bool(self._sent) and time.monotonic() > self._answer_by

    @property
    def has_lost_one(self) -> bool:
        """The broker answers, but has passed over a message. On a slow link, answers keep their order."""
        oldest = next(iter(self._sent_at.values()), math.inf)
        return oldest < min(self._answered_up_to, time.monotonic() - ANSWER_S)

    def put_status(self, status: Retained) -> None:
        self._next = deque([status, *(message for message in self._next if message.topic != status.topic)])

    def put_last(self, status: Retained) -> None:
        """Send nothing more but this."""
        self._give_back(*self._next)
        self._next.clear()
        if fitted := self._limits.fit(status):
            self._publish(fitted)

    def send(self) -> bool:
        """Send what there is room for. True if the turn was too short for that."""
        for _ in range(MOST_PER_TURN):
            room = self._window - len(self._sent)
            if not self._next and room > self._window // 2:  # refilling by halves spares a query for each answer
                self._next += self._states.take(room)
                self._next += self._outbox.take(room - len(self._next), but_for=self._refusals.waiting_topics)
            if self.quiet:
                self._limits.note_idle()
            has_turn = self._next and room and not (self._sent and self._sent_alone)
            if not (has_turn and self._pace.allows_one() and self._send_next()):
                return False
        return True

    def hear_answer(self, mid: int, refusal: PublishRefusal | None) -> None:
        if (message := self._sent.pop(mid, None)) is None:
            return
        self._answer_by = time.monotonic() + ANSWER_S
        self._answered_up_to = max(self._answered_up_to, self._sent_at.pop(mid))
        if refusal is None:
            self._accept(message)
        elif isinstance(message, Probe) and (refusal.of_topic or not message.payload.endswith(b" ")):
            self._limits.note_answer(message, accepted=False)
            self._limits.can_probe = False
        elif refusal.of_topic or self._limits.note_failure([message]):
            self._limits.note_answer(message, accepted=False)
            self._refusals.note_refusal(message, refusal.cause, of_topic=refusal.of_topic)
            self._give_back(message)
        elif not isinstance(message, Probe):
            self._next.appendleft(message)

    def hear_status(self, payload: bytes) -> None:
        """A status that the broker has just passed on."""
        self._limits.probe_each_size = self._expects_echo
        if probe := self._sent.get(_ECHO):
            self._probe_came_back |= payload == probe.payload
            if payload == probe.payload.rstrip():
                self.hear_answer(
                    _ECHO, None if self._probe_came_back else PublishRefusal("it is dropped", of_topic=False)
                )

    def expect_no_echo(self) -> None:
        self._expects_echo = False

    def end(self) -> list[Outgoing]:
        """Returns what had no answer."""
        self._give_back(*self._next, *self._sent.values())
        return list(self._sent.values())

    def _send_next(self) -> bool:
        """False if the next message must wait."""
        message = None if self._refusals.waits(self._next[0]) else self._limits.fit(self._next[0])
        if message is None:
            self._give_back(self._next.popleft())
            return True
        echo_unknown = self._expects_echo and not self._limits.probe_each_size and time.monotonic() < self._echo_by
        if echo_unknown and message.topic != self._status.topic:
            return False
        probe_size, alone = self._limits.probe_before(message), self._limits.goes_alone(message)
        if alone and self._sent:
            return False
        self._sent_alone = alone
        if probe_size is None:
            self._next.popleft()
        self._publish(message if probe_size is None else self._status.probe(self._outbox.health(), probe_size))
        return True

    def _publish(self, message: Outgoing) -> None:
        if not self._sent:
            self._answer_by = time.monotonic() + ANSWER_S
        terms = self._limits.terms
        retain = terms.retain and isinstance(message, Retained)
        mid = self._connection.publish(message.topic, message.payload, qos=terms.qos, retain=retain)
        if isinstance(message, Probe) and self._limits.probe_each_size and message.payload.endswith(b" "):
            # The same without its padding follows. If that comes back alone, the probe was dropped.
            self._connection.publish(message.topic, message.payload.rstrip(), qos=terms.qos, retain=False)
            mid, self._probe_came_back = _ECHO, False
        self._sent[mid], self._sent_at[mid] = message, time.monotonic()
        self._pace.note_sent()

    def _accept(self, message: Outgoing) -> None:
        self._limits.note_answer(message, accepted=True)
        if isinstance(message, OutboxEntry):
            self._outbox.acknowledge(message.seq)
        elif isinstance(message, Retained):
            self._states.acknowledge(message)
        if not isinstance(message, Probe):
            self._refusals.note_acceptance(message)

    def _give_back(self, *messages: Outgoing) -> None:
        self._outbox.give_back([message.seq for message in messages if isinstance(message, OutboxEntry)])
