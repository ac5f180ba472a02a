"""A connection that listens to some topics, and subscribes again whenever it reconnects."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from drivers.broker.settings import PASSWORD_CREDENTIAL, BrokerSettings

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage
    from paho.mqtt.reasoncodes import ReasonCode

log = logging.getLogger(__name__)

FILTERS_AT_ONCE = 8  # the most that AWS IoT Core takes in one SUBSCRIBE


class Subscription:
    """Both callbacks run on the network thread. `on_problem` gets a sentence for a technician."""

    def __init__(
        self,
        broker: BrokerSettings,
        topics: Sequence[str],
        on_message: Callable[["MQTTMessage"], None],
        on_problem: Callable[[str], None],
        credential: str | None = PASSWORD_CREDENTIAL,
    ) -> None:
        from drivers.broker.client import BrokerClient  # paho loads only for commands that connect

        self._topics, self._on_message, self._on_problem = topics, on_message, on_problem
        self._granted = False
        self._asked: dict[int | None, Sequence[str]] = {}  # by packet, the topics that await their answer
        self._refused = False
        self._new_client = partial(BrokerClient, broker, credential=credential)
        self._client = self._new_client("")  # it only checks the files; one that is never opened must take no id

    @property
    def active(self) -> bool:
        return self._granted and self._client.is_connected()

    def open(self) -> None:
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        client, on_problem = self._new_client(None), self._on_problem
        self._client, client.reads_ahead = client, True
        client.on_connect = lambda _client, _data, _flags, reason, _properties: self._connected(reason)
        client.on_connect_fail = lambda *_: on_problem(client.explain())
        client.on_disconnect = lambda _client, _data, _flags, reason, _properties: on_problem(client.explain(reason))
        client.on_subscribe = lambda _client, _data, mid, reasons, _properties: self._subscribed(mid, reasons)
        client.on_message = self._received
        # Without this, a broker sends a burst twenty messages at a time and drops what its queue cannot hold.
        properties = Properties(PacketTypes.CONNECT)
        properties.ReceiveMaximum = 65_535
        client.dial(properties=properties)
        client.loop_start()

    def close(self) -> None:
        self._client.close()

    def _connected(self, reason: "ReasonCode") -> None:
        self._granted, self._refused, self._asked = False, False, {}
        if not reason.is_failure:  # a refusal is followed by on_disconnect
            for start in range(0, len(self._topics), FILTERS_AT_ONCE):
                topics = self._topics[start : start + FILTERS_AT_ONCE]
                self._asked[self._client.subscribe([(topic, 1) for topic in topics])[1]] = topics

    def _subscribed(self, mid: int, reasons: Sequence["ReasonCode"]) -> None:
        topics = self._asked.pop(mid, ())
        self._refused |= any(reason.is_failure for reason in reasons)
        self._granted = not (self._asked or self._refused)
        for topic, reason in zip(topics, reasons, strict=False):
            if reason.is_failure:
                self._on_problem(f"{self._client.place} refused the subscription to {topic}: {str(reason).lower()}")
            else:
                log.info("subscribed to %s on %s", topic, self._client.place)

    def _received(self, _client: Any, _data: Any, message: "MQTTMessage") -> None:
        try:
            self._on_message(message)
        except Exception:  # paho would swallow it
            log.exception("a message on %s could not be handled", ", ".join(self._topics))
