"""One connection to the broker, from the attempt to its end.

Each has a paho client of its own, so paho never resends from its queue: the outbox alone decides the order.
"""

import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.reasoncodes import ReasonCode

from drivers.broker.client import BrokerClient
from drivers.broker.settings import BrokerSettings

KEEPALIVE_S = 10
WINDOW = 20  # messages sent and not yet acknowledged, unless the broker wants fewer


class Accepted(NamedTuple):
    window: int


class Answered(NamedTuple):
    mid: int
    refusal: str | None


class Ended(NamedTuple):
    cause: str


News = Accepted | Answered | Ended


class Connection:
    """`report` is called on paho's thread. Raises SourceError for an unreadable password or certificate."""

    def __init__(
        self, settings: BrokerSettings, client_id: str, will: tuple[str, bytes], report: Callable[[News], None]
    ) -> None:
        # The callbacks do not refer to self, so a finished client's sockets are freed without waiting for the GC.
        def end(client: Any, reason: ReasonCode | None) -> None:
            report(Ended(client.explain(reason)))
            client.disconnect()  # or paho would try again by itself

        def on_connect(client: Any, _: None, flags: Any, reason: ReasonCode, properties: Any) -> None:
            if reason.is_failure:
                end(client, reason)
            else:
                client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                report(Accepted(min(WINDOW, getattr(properties, "ReceiveMaximum", WINDOW))))

        def on_publish(client: Any, _: None, mid: int, reason: ReasonCode, properties: Any) -> None:
            if hasattr(socket, "TCP_QUICKACK"):  # or a broker that uses Nagle's algorithm stalls each window for 40 ms
                with suppress(OSError, AttributeError):  # the socket may just have been closed
                    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            report(Answered(mid, str(reason).lower() if reason.is_failure else None))

        self._client = client = BrokerClient(settings, client_id)
        client.on_connect, client.on_publish = on_connect, on_publish
        client.on_connect_fail = lambda client, _: end(client, None)
        client.on_disconnect = lambda client, _, flags, reason, properties: end(client, reason)
        client.max_inflight_messages_set(WINDOW)
        client.will_set(*will, qos=1, retain=True)
        client.connect_async(*settings.address, keepalive=KEEPALIVE_S)
        client.loop_start()

    def publish(self, topic: str, payload: bytes, *, retain: bool) -> int:
        return self._client.publish(topic, payload, qos=1, retain=retain).mid

    def close(self) -> None:
        """Take leave. The broker discards the will."""
        self._client.disconnect()

    def abandon(self) -> None:
        """Hang up. The broker, if it is there, publishes the will."""
        if isinstance(link := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(link, socket.SHUT_RDWR)  # beneath TLS, whose state is the other thread's
        self._client.disconnect()
