"""What the broker has refused. It waits, so that the rest can flow, and is offered again from time to time."""

import logging
import math
import time

from agent.upstream.mqtt.outgoing import Key, Outgoing, key_of
from drivers.backoff import Backoff

log = logging.getLogger(__name__)

FIRST_OFFER_S, LONGEST_OFFER_S = 2.0, 60.0
HANG_UP_OFFER_S = 900.0  # such an offer ends the connection, and SCADA sees the will


class Refusals:
    def __init__(self) -> None:
        self._causes: dict[Key, str] = {}  # by topic, or by the `seq` of a single message
        self._waiting: set[Key] = set()
        self._last_refused: set[str] = set()  # topics whose latest message was refused
        self._backoff = Backoff(FIRST_OFFER_S, LONGEST_OFFER_S)
        self._offer_at = math.inf

    @property
    def cause(self) -> str | None:
        return next(iter(self._causes.values()), None)

    @property
    def waiting_topics(self) -> list[str]:
        return [key for key in self._waiting if isinstance(key, str)]

    def waits(self, message: Outgoing) -> bool:
        return message.topic in self._waiting or key_of(message) in self._waiting

    def note_refusal(self, message: Outgoing, cause: str, *, of_topic: bool, hung_up: bool = False) -> None:
        """A message waits alone, unless the cause lies in its topic or the one before it was refused too."""
        key = message.topic if of_topic or message.topic in self._last_refused else key_of(message)
        self._last_refused.add(message.topic)
        if key not in self._causes:
            self._causes[key] = f"the broker refused the publish on {message.topic}: {cause}"
            log.warning("%s; it is kept and offered again", self._causes[key])
        if hung_up or not self._waiting:
            self._offer_at = time.monotonic() + (HANG_UP_OFFER_S if hung_up else self._backoff.next_wait_s())
        self._waiting.add(key)

    def note_acceptance(self, message: Outgoing) -> None:
        self._last_refused.discard(message.topic)
        mended = [self._causes.pop(key, None) for key in (message.topic, key_of(message))]
        if any(mended) and not self._causes:
            log.info("The broker accepts every message again")
            self._backoff.reset()

    def offer_is_due(self) -> bool:
        """If so, nothing waits any longer."""
        if time.monotonic() < self._offer_at:
            return False
        # What was neither accepted nor refused since the last offer has left the outbox.
        self._causes = {key: cause for key, cause in self._causes.items() if key in self._waiting}
        self._waiting.clear()
        self._last_refused.clear()
        self._offer_at = time.monotonic() + HANG_UP_OFFER_S if self._causes else math.inf
        return True
