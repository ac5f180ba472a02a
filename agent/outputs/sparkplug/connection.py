"""One MQTT connection of the edge node, from its will to its end. It is not used again, so nothing stale is resent."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import MQTTMessage, MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from agent.outputs.sparkplug.codec import REBIRTH, DataType, Metric, encode_metric, encode_payload, set_to_true
from agent.outputs.sparkplug.counter import ConnectionCounter
from agent.outputs.sparkplug.host import PrimaryHost
from agent.outputs.sparkplug.names import NODE, without_dots
from agent.upstream.terms import NO_LIMIT, BrokerTerms, WillSearch, packet_bytes
from drivers.broker.client import BrokerClient
from drivers.broker.settings import BrokerSettings

log = logging.getLogger(__name__)

FAREWELL_S = 1.0
MOST_COMMAND_BYTES = 1 << 16
WITH_WILL_MESSAGE = 4


def now_ms() -> int:
    return int(time.time() * 1000)


class NodeConnection:
    """Callbacks run inside `poll`, on the caller's thread. Sizes are those of payloads.

    `on_write` gets a device's id and the name of a metric that a host has set to true. Without it, none is listened to.
    """

    def __init__(
        self,
        broker: BrokerSettings,
        group: str,
        node: str,
        counter: ConnectionCounter,
        host: PrimaryHost | None,
        wills: WillSearch,
        on_write: Callable[[str, str], None] | None = None,
    ) -> None:
        self.ready = False  # connected and subscribed
        self.failure: str | None = None
        self.try_again_at_once = False  # with another will
        self.rebirth_wanted = False
        self.awaiting_receipt = False
        self.largest_read = self.largest_unread = 0  # by the broker, as far as its receipts show
        self.dropped_by_broker = False
        self.watch_unanswered = False
        self._group, self._node, self._counter, self._host, self._wills = group, node, counter, host, wills
        self._terms: BrokerTerms | None = None
        self._seq = 0
        self._echoed_sizes: list[int] | None = None  # while it watches its own data
        self._topics = [self._topic("NCMD"), *([host.topic] if host else [])]
        self._on_write = on_write
        self._write_topics = [self._topic("DCMD", "#")] if on_write else []  # + would miss a dotted id on RabbitMQ
        self._data_topics = [self._topic("NDATA"), self._topic("DDATA", "#")]
        client_id = f"{broker.client_id}-sparkplug" if broker.client_id else f"vibgate-sparkplug-{group}-{node}"
        self._client = client = BrokerClient(broker, client_id)
        client.on_socket_open = self._set_will
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_receipt
        client.on_message = self._on_message
        client.on_disconnect = self._on_disconnect
        client.dial(**({"clean_start": True} if client.protocol == MQTTv5 else {}))

    @property
    def bd_seq(self) -> Metric:
        return Metric("bdSeq", DataType.INT64, self._counter.value, now_ms())

    def most_bytes(self, device: str) -> int:
        """The largest payload that the broker has announced to take for a device."""
        limit = self._terms.max_bytes if self._terms else NO_LIMIT
        return limit - (packet_bytes(self._topic("DBIRTH", device), limit) - limit)

    def connect(self) -> None:
        """Blocks for as long as the network takes."""
        try:
            self._client.reconnect()
        except OSError:
            self._fail()

    def poll(self, timeout_s: float) -> None:
        if self._client.loop(timeout_s):
            self._fail()

    def send(self, verb: str, device: str, metrics: Sequence[bytes] = ()) -> None:
        """Publish a BIRTH, DATA or DEATH of a device or of the node."""
        kind = ("N" if device == NODE else "D") + verb
        self._seq = 0 if kind == "NBIRTH" else (self._seq + 1) % 256
        payload = encode_payload(metrics, now_ms(), self._seq)
        self.largest_unread = max(self.largest_unread, len(payload))
        self._client.publish(self._topic(kind, device), payload)

    def watch_own_data(self) -> None:
        """Until the next receipt, see which data the broker passes on: it may drop a large message silently.

        The last message before the receipt must be a small one. If not even that comes back, access rules forbid it.
        """
        self._echoed_sizes, self.watch_unanswered = [], True
        self._client.subscribe([(topic, 0) for topic in self._data_topics])

    def ask_for_receipt(self) -> None:
        self.awaiting_receipt = True
        if self._echoed_sizes is None:
            self._client.ask_for_receipt(self._topic("DCMD", "+"))  # not the filter of the writes, which would end
        else:
            self._client.unsubscribe(self._data_topics)

    def close(self) -> None:
        """Announce the death, if the connection still works."""
        client = self._client
        if client.is_connected():
            if self._terms and not self.failure:
                death = client.publish(self._topic("NDEATH"), self._death(), self._terms.qos)
                deadline = time.monotonic() + FAREWELL_S
                while not (self.failure or death.rc or death.is_published()) and time.monotonic() < deadline:
                    self.poll(0.05)
            with_will = self._terms and client.protocol == MQTTv5
            client.disconnect(ReasonCode(PacketTypes.DISCONNECT, identifier=WITH_WILL_MESSAGE) if with_will else None)
        if sock := client.socket():
            with suppress(OSError):
                sock.close()
        # The callbacks hold this connection, and paho closes its own sockets only when it is freed.
        client.on_socket_open = client.on_connect = client.on_subscribe = None
        client.on_unsubscribe = client.on_message = client.on_disconnect = None

    def _topic(self, kind: str, device: str = NODE) -> str:
        return "/".join(filter(None, ["spBv1.0", self._group, kind, self._node, device]))

    def _death(self) -> bytes:
        return encode_payload([encode_metric(self.bd_seq)], now_ms(), None)

    def _fail(self, reason: ReasonCode | None = None) -> None:
        if self.failure is None:
            self.failure = self._client.explain(reason)
            if self._terms is None:
                self.try_again_at_once = self._wills.failed(will_in_doubt=self._client.will_in_doubt)

    def _set_will(self, *_: object) -> None:
        self._counter.advance()  # once for each CONNECT, which follows at once
        self._client.will_set(self._topic("NDEATH"), self._death(), qos=self._wills.will.qos)

    def _on_connect(self, _client: object, _data: object, _flags: object, reason: ReasonCode, announced: Any) -> None:
        if reason.is_failure:
            self._fail(reason)
            return
        self._counter.save()
        self._terms = self._wills.accepted(announced)
        if self._terms:
            qos = self._terms.qos
            # So that a retained write shows as one, also when the broker passes it on at once.
            options = SubscribeOptions(qos, retainAsPublished=True) if self._client.protocol == MQTTv5 else qos
            filters: list[Any] = [(topic, qos) for topic in self._topics]
            self._client.subscribe(filters + [(topic, options) for topic in self._write_topics])
        else:
            self.failure, self.try_again_at_once = "the broker may take a better will", True

    def _on_subscribe(self, _client: object, _data: object, _mid: int, reasons: list[ReasonCode], _: object) -> None:
        for topic, reason in zip(self._topics + self._write_topics, reasons, strict=False):
            if reason.is_failure and not self.ready:
                log.warning("Sparkplug: %s refused the subscription to %s: %s", self._client.place, topic, reason)
        self.ready, self.watch_unanswered = True, False

    def _on_receipt(self, *_: object) -> None:
        echoed, self._echoed_sizes = self._echoed_sizes, None
        self.awaiting_receipt = False
        if echoed and max(echoed) < self.largest_unread:
            self.dropped_by_broker = True
            return
        self.largest_read, self.largest_unread = max(self.largest_read, self.largest_unread), 0

    def _on_message(self, _client: object, _data: object, message: MQTTMessage) -> None:
        topic, writes = without_dots(message.topic), without_dots(self._topic("DCMD")) + "/"
        if self._host and topic == without_dots(self._host.topic):
            self._host.hear(bytes(message.payload))
        elif topic == without_dots(self._topic("NCMD")):
            self.rebirth_wanted |= REBIRTH in _commands_in(message)
        elif self._on_write and topic.startswith(writes):
            for metric in _commands_in(message):
                self._on_write(message.topic[len(writes) :], metric)
        elif self._echoed_sizes is not None:
            self._echoed_sizes.append(len(message.payload))

    def _on_disconnect(self, _client: object, _data: object, _flags: object, reason: ReasonCode, _: object) -> None:
        self._fail(reason)


def _commands_in(message: MQTTMessage) -> list[str]:
    if not message.retain and len(message.payload) <= MOST_COMMAND_BYTES:
        with suppress(ValueError):  # not for this node to mend
            return set_to_true(bytes(message.payload))
    return []
