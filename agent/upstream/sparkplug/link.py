"""One MQTT connection of the edge node, from its will to its end. It is not used again, so nothing stale is resent."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import MQTTMessage, MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from agent.upstream.sparkplug.codec import DataType, Metric, asks_for_rebirth, encode
from agent.upstream.sparkplug.counter import ConnectionCounter
from agent.upstream.sparkplug.host import PrimaryHost
from agent.upstream.sparkplug.tags import NODE
from drivers.broker.client import BrokerClient
from drivers.broker.settings import BrokerSettings

log = logging.getLogger(__name__)

KEEPALIVE_S = 10
FAREWELL_S = 1.0
MOST_COMMAND_BYTES = 1 << 16
WITH_WILL_MESSAGE = 4


def now_ms() -> int:
    return int(time.time() * 1000)


class Link:
    """Callbacks run inside `poll`, on the caller's thread."""

    def __init__(
        self, broker: BrokerSettings, group: str, node: str, counter: ConnectionCounter, host: PrimaryHost | None
    ) -> None:
        self.ready = False  # connected and subscribed
        self.failure: str | None = None
        self.rebirth_wanted = False
        self.awaiting_receipt = False
        self._group, self._node, self._counter, self._host = group, node, counter, host
        self._seq = 0
        self._on_receipt: Callable[[], None] = lambda: None
        self._topics = [self._topic("NCMD"), *([host.topic] if host else [])]
        self._client = client = BrokerClient(broker, f"vibgate-sparkplug-{group}-{node}")
        client.on_socket_open = self._set_will
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_unsubscribe
        client.on_message = self._on_message
        client.on_disconnect = self._on_disconnect
        clean: dict[str, Any] = {"clean_start": True} if client.protocol == MQTTv5 else {}
        client.connect_async(*broker.address, keepalive=KEEPALIVE_S, **clean)

    @property
    def bd_seq(self) -> Metric:
        return Metric("bdSeq", DataType.INT64, self._counter.value, now_ms())

    def connect(self) -> None:
        """Blocks for as long as the network takes."""
        try:
            self._client.reconnect()
        except OSError:
            self.failure = self._client.explain()

    def poll(self, timeout_s: float) -> None:
        if self._client.loop(timeout_s) and not self.failure:
            self.failure = self._client.explain()

    def send(self, verb: str, device: str, metrics: Sequence[Metric] = (), *, historical: bool = False) -> None:
        """Publish a BIRTH, DATA or DEATH of a device or of the node."""
        kind = ("N" if device == NODE else "D") + verb
        self._seq = 0 if kind == "NBIRTH" else (self._seq + 1) % 256
        payload = encode(metrics, now_ms(), self._seq, typed=verb == "BIRTH", historical=historical)
        self._client.publish(self._topic(kind, device), payload)

    def ask_for_receipt(self, on_receipt: Callable[[], None]) -> None:
        """Learn when the broker has read all that was sent.

        Sparkplug data goes at QoS 0, which nobody acknowledges. But a broker reads a connection in order, and it
        answers an UNSUBSCRIBE even for a topic that was never subscribed to.
        """
        self.awaiting_receipt, self._on_receipt = True, on_receipt
        self._client.unsubscribe(self._topic("DCMD", "+"))

    def close(self, *, announce: bool) -> None:
        client = self._client
        if not self.failure and client.is_connected():
            if announce:
                death, deadline = client.publish(self._topic("NDEATH"), self._death(), 1), time.monotonic() + FAREWELL_S
                while not (self.failure or death.rc or death.is_published()) and time.monotonic() < deadline:
                    self.poll(0.05)
            with_will = announce and client.protocol == MQTTv5
            client.disconnect(ReasonCode(PacketTypes.DISCONNECT, identifier=WITH_WILL_MESSAGE) if with_will else None)
        if sock := client.socket():
            with suppress(OSError):
                sock.close()
        # The callbacks hold this link, and paho closes its own sockets only when it is freed.
        client.on_socket_open = client.on_connect = client.on_subscribe = None
        client.on_unsubscribe = client.on_message = client.on_disconnect = None

    def _topic(self, kind: str, device: str = NODE) -> str:
        return "/".join(filter(None, ["spBv1.0", self._group, kind, self._node, device]))

    def _death(self) -> bytes:
        return encode([self.bd_seq], now_ms(), None, typed=True)

    def _set_will(self, *_: object) -> None:
        self._counter.advance()  # once for each CONNECT, which follows at once
        self._client.will_set(self._topic("NDEATH"), self._death(), qos=1)

    def _on_connect(self, _client: object, _data: object, _flags: object, reason: ReasonCode, _: object) -> None:
        if reason.is_failure:
            self.failure = self._client.explain(reason)
            return
        self._counter.save()
        self._client.subscribe([(topic, 1) for topic in self._topics])

    def _on_subscribe(self, _client: object, _data: object, _mid: int, reasons: list[ReasonCode], _: object) -> None:
        for topic, reason in zip(self._topics, reasons, strict=False):
            if reason.is_failure:
                log.warning("Sparkplug: %s refused the subscription to %s: %s", self._client.place, topic, reason)
        self.ready = True

    def _on_unsubscribe(self, *_: object) -> None:
        self.awaiting_receipt = False
        self._on_receipt()

    def _on_message(self, _client: object, _data: object, message: MQTTMessage) -> None:
        if self._host and message.topic == self._host.topic:
            self._host.hear(bytes(message.payload))
        elif not message.retain and len(message.payload) <= MOST_COMMAND_BYTES:
            with suppress(ValueError):  # not for this node to mend, and rebirth is its only command
                self.rebirth_wanted |= asks_for_rebirth(bytes(message.payload))

    def _on_disconnect(self, _client: object, _data: object, _flags: object, reason: ReasonCode, _: object) -> None:
        self.failure = self.failure or self._client.explain(reason)
