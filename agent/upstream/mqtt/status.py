"""The gateway's status message: what it says, and when it is due."""

import math
import time

from agent import __version__
from agent.messages.base import encode, rfc3339
from agent.messages.health import GatewayStatus, OutboxCounts, OutboxHealth
from agent.upstream.mqtt.connection import WINDOW
from agent.upstream.mqtt.outgoing import Probe, Retained
from agent.upstream.terms import packet_bytes

CHANGED_S, UNCHANGED_S = 1.0, 60.0


class StatusWriter:
    def __init__(self, topic: str, gateway: str, instance: str) -> None:
        self.topic, self._gateway, self._instance = topic, gateway, instance
        self._sent_at = -math.inf
        self._figures: object = None
        self.wait_s = math.inf  # after `take_due`, until the status that it held back is due

    def message(self, outbox: OutboxHealth, *, online: bool, warning: str | None = None) -> Retained:
        status = GatewayStatus(
            gateway=self._gateway,
            time=rfc3339(time.time()),
            online=online,
            version=__version__,
            outbox=OutboxCounts(outbox.pending, outbox.dropped),
            warning=warning,
            instance=self._instance,
        )
        return Retained(self.topic, encode(status), time.monotonic())

    def probe(self, outbox: OutboxHealth, size: int) -> Probe:
        """One of `size` bytes on the wire, unless the status alone is larger."""
        bare, length = self.message(outbox, online=True).payload, size
        while length and packet_bytes(self.topic, length - 1) >= size:
            length -= 1
        return Probe(self.topic, bare.ljust(length))

    def make_due(self) -> None:
        self._sent_at = -math.inf

    def take_due(self, outbox: OutboxHealth, warning: str | None) -> Retained | None:
        age_s = time.monotonic() - self._sent_at
        pending = outbox.pending if outbox.pending > WINDOW else 0  # a few messages that are under way are no news
        wait_s = (UNCHANGED_S if (pending, outbox.dropped, warning) == self._figures else CHANGED_S) - age_s
        if wait_s > 0:
            self.wait_s = wait_s
            return None
        self._sent_at, self._figures = time.monotonic(), (outbox.pending, outbox.dropped, warning)
        return self.message(outbox, online=True, warning=warning)
