"""One connection to the broker, from the attempt to its end.

Each has a paho client of its own, so paho never resends from its queue: the outbox alone decides the order.
"""

import socket
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

from paho.mqtt.client import MQTTMessage, MQTTv5
from paho.mqtt.reasoncodes import ReasonCode

from agent.upstream.terms import BrokerTerms
from drivers.broker.client import BrokerClient
from drivers.broker.settings import BrokerSettings

WINDOW = 20  # messages sent and not yet acknowledged, unless the broker wants fewer
_OF_THE_TOPIC = (135, 144, 151)  # not authorized, topic name invalid, quota exceeded


class PublishRefusal(NamedTuple):
    cause: str
    of_topic: bool  # other messages on the topic would fare no better


class Accepted(NamedTuple):
    window: int
    announced: Any  # the properties of the CONNACK
    reports_refusals: bool


class Subscribed(NamedTuple):
    granted: bool


class Answered(NamedTuple):
    mid: int
    refusal: PublishRefusal | None


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Ended(NamedTuple):
    cause: str
    will_in_doubt: bool = False


News = Accepted | Subscribed | Answered | Heard | Ended


class Connection:
    """`report` is called on paho's thread. Raises SourceError for an unreadable password or certificate."""

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        will: tuple[str, bytes],
        will_terms: BrokerTerms,
        report: Callable[[News], None],
    ) -> None:
        # The callbacks do not refer to self, so a finished client's sockets are freed without waiting for the GC.
        def end(client: Any, reason: ReasonCode | None) -> None:
            report(Ended(client.explain(reason), client.will_in_doubt))
            client.disconnect()  # or paho would try again by itself

        def on_connect(client: Any, _: None, flags: Any, reason: ReasonCode, properties: Any) -> None:
            if reason.is_failure:
                end(client, reason)
            else:
                client.set_tcp_option(socket.TCP_NODELAY)
                window = min(WINDOW, getattr(properties, "ReceiveMaximum", WINDOW))
                report(Accepted(window, properties, client.protocol == MQTTv5))

        def on_publish(client: Any, _: None, mid: int, reason: ReasonCode, properties: Any) -> None:
            if hasattr(socket, "TCP_QUICKACK"):  # or a broker that uses Nagle's algorithm stalls each window for 40 ms
                client.set_tcp_option(socket.TCP_QUICKACK)
            refusal = PublishRefusal(str(reason).lower(), reason.value in _OF_THE_TOPIC) if reason.is_failure else None
            report(Answered(mid, refusal))

        def on_message(client: Any, _: None, message: MQTTMessage) -> None:
            report(Heard(message.topic, bytes(message.payload), bool(message.retain)))

        self._client = client = BrokerClient(settings, client_id)
        self._unsent = count(-1, -1)
        client.on_connect, client.on_publish, client.on_message = on_connect, on_publish, on_message
        client.on_subscribe = lambda client, _, mid, reasons, properties: report(Subscribed(not reasons[0].is_failure))
        client.on_unsubscribe = lambda client, _, mid, reasons, properties: report(Answered(mid, None))
        client.on_connect_fail = lambda client, _: end(client, None)
        client.on_disconnect = lambda client, _, flags, reason, properties: end(client, reason)
        client.max_inflight_messages_set(WINDOW)
        client.will_set(*will, qos=will_terms.qos, retain=will_terms.retain)
        client.dial()
        client.loop_start()

    def subscribe(self, topics: list[str]) -> None:
        """`Subscribed` tells whether the first one was granted."""
        self._client.subscribe([(topic, 0) for topic in topics])

    def publish(self, topic: str, payload: bytes, *, qos: int, retain: bool) -> int:
        """Returns the number that `Answered` will have."""
        mid = self._client.publish(topic, payload, qos=qos, retain=retain).mid
        return mid if qos else self._client.ask_for_receipt(f"{topic}/receipt") or next(self._unsent)

    def close(self) -> None:
        """The broker discards the will."""
        self._client.disconnect()

    def abandon(self) -> None:
        """The broker, if it is there, publishes the will."""
        self._client.cut_off()
        self._client.disconnect()
