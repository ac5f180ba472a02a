"""Commands on `PREFIX/GATEWAY/command`, and their replies on `PREFIX/GATEWAY/reply`."""

import base64
import logging
import threading
from typing import Any

from msgspec.structs import replace
from paho.mqtt.client import MQTTMessage, MQTTv5
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from agent.commands.intake import BUSY, Intake
from agent.commands.reading import MOST_BYTES, read_command, reply_to
from agent.config.root import Config
from agent.messages.base import encode
from agent.messages.command import Command, Reply
from agent.upstream.sender import topic
from agent.upstream.terms import NO_LIMIT, packet_bytes
from drivers.broker.client import BrokerClient

log = logging.getLogger(__name__)

ORIGIN = "MQTT"
MOST_WAITING_REPLIES, MOST_WAVEFORMS_UNDER_WAY, MOST_IN_DOUBT = 1000, 10, 100
RETAINED = "A retained command is never run. Remove it from the broker, and send it without the retain flag."
LINK_BUSY = "Earlier waveforms are still on their way to the broker. Ask again later."
LINK_LOST = "The connection ended while the waveform was sent. The broker may not take so large a message."
SAMPLE_BYTES = 4
ROOM_FOR_REASON = 100  # bytes


class CommandLink:
    """A connection of its own, so that no waveform holds up an event.

    Its session is clean, so the broker keeps nothing for it while it is away. Callbacks run on paho's thread.
    """

    def __init__(self, config: Config, intake: Intake) -> None:
        self.problem: str | None = None  # why no command can arrive
        self._intake = intake
        self._command_topic, self._reply_topic = topic(config, "command"), topic(config, "reply")
        self._qos, self._most_bytes = 1, NO_LIMIT
        self._under_way: dict[int | None, Reply] = {}  # by receipt, what to say if a waveform does not arrive
        self._lock = threading.Lock()
        self._subscription: int | None = None  # the number of this connection's first SUBSCRIBE
        self._retained = b""  # what the broker is known to keep on the command topic
        self._in_doubt: dict[int | None, tuple[bytes, Command]] = {}  # by receipt, those that may be retained
        self._client = client = BrokerClient(config.mqtt, None)
        client.max_queued_messages_set(MOST_WAITING_REPLIES)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_unsubscribe = self._on_message, self._on_receipt
        client.on_publish = self._on_publish
        client.on_connect_fail = lambda *_: self._report(client.explain())
        client.on_disconnect = lambda _client, _data, _flags, reason, _properties: self._report(client.explain(reason))

    def start(self) -> None:
        self._client.dial()
        self._client.loop_start()

    def stop(self) -> None:
        self._client.close()

    def _report(self, cause: str) -> None:
        if self.problem is None:
            log.warning("Commands: %s", cause)
        self.problem = f"commands: {cause}"

    def _on_connect(self, _client: object, _data: object, _flags: object, reason: ReasonCode, announced: Any) -> None:
        if not reason.is_failure:  # a refusal is followed by on_disconnect
            self._most_bytes = getattr(announced, "MaximumPacketSize", NO_LIMIT)
            # Otherwise a broker hides the retain flag of what it passes on at once.
            options = SubscribeOptions(qos=1, retainAsPublished=True) if self._client.protocol == MQTTv5 else 1
            filters: list[Any] = [(self._command_topic, options)]
            self._subscription, self._retained, self._in_doubt = self._client.subscribe(filters)[1], b"", {}

    def _on_subscribe(self, _client: object, _data: object, mid: int, reasons: list[ReasonCode], _: object) -> None:
        if mid != self._subscription:
            return
        if reasons[0].is_failure:
            self._report(f"{self._client.place} refused the subscription to {self._command_topic}")
            return
        self._qos, self.problem = reasons[0].value, None  # a broker without QoS 1 grants 0
        log.info("Commands are taken on %s", self._command_topic)
        with self._lock:
            lost, self._under_way = self._under_way, {}
        for refusal in lost.values():
            self._refuse(refusal)

    def _on_publish(self, _client: object, _data: object, _mid: int, reason: ReasonCode, _: object) -> None:
        if reason.is_failure:
            self._report(f"{self._client.place} refuses the replies on {self._reply_topic}: {str(reason).lower()}")
        elif self._client.is_connected():
            self.problem = None

    def _on_message(self, _client: object, _data: object, message: MQTTMessage) -> None:
        payload = bytes(message.payload)
        if message.retain or not payload:  # an empty one removes a retained command
            self._retained = payload[: MOST_BYTES + 1]
        if not payload or (message.retain and self._in_doubt):  # the latter answers `_ask_whether_retained`
            return
        command = read_command(payload)
        if isinstance(command, Reply):
            self._refuse(command)
        elif message.retain:
            self._refuse(reply_to(command, RETAINED, ok=False))
        elif self._client.protocol == MQTTv5:
            self._intake.submit(command, ORIGIN, self._send)
        else:
            self._ask_whether_retained(payload, command)

    def _ask_whether_retained(self, payload: bytes, command: Command) -> None:
        """MQTT 3.1.1 hides the flag from a listener. But each SUBSCRIBE brings what is retained, with the flag."""
        if len(self._in_doubt) >= MOST_IN_DOUBT:
            self._refuse(reply_to(command, BUSY, ok=False))
            return
        self._client.subscribe(self._command_topic, self._qos)
        self._in_doubt[self._ask_for_receipt()] = payload, command

    def _ask_for_receipt(self) -> int | None:
        return self._client.ask_for_receipt(f"{self._reply_topic}/receipt")

    def _refuse(self, refusal: Reply) -> None:
        self._send(self._intake.answered(refusal, ORIGIN))

    def _send(self, reply: Reply) -> None:
        if reply.samples is None:
            self._client.publish(self._reply_topic, encode(reply), self._qos)
        elif len(self._under_way) >= MOST_WAVEFORMS_UNDER_WAY:
            self._refuse(_without_samples(reply, LINK_BUSY))
        else:
            self._send_waveform(reply)

    def _send_waveform(self, reply: Reply) -> None:
        """At QoS 0, as paho would send it again and again to a broker that hangs up on its size."""
        payload = encode(reply)
        if (excess := packet_bytes(self._reply_topic, len(payload)) - self._most_bytes) > 0:
            payload = encode(_shortened(reply, excess + ROOM_FOR_REASON))
        self._client.publish(self._reply_topic, payload)
        with self._lock:
            self._under_way[self._ask_for_receipt()] = _without_samples(reply, LINK_LOST)

    def _on_receipt(self, _client: object, _data: object, mid: int, *_: object) -> None:
        with self._lock:
            self._under_way.pop(mid, None)
        if mid in self._in_doubt:
            payload, command = self._in_doubt.pop(mid)
            if payload == self._retained:
                self._refuse(reply_to(command, RETAINED, ok=False))
            else:
                self._intake.submit(command, ORIGIN, self._send)


def _without_samples(reply: Reply, reason: str) -> Reply:
    return replace(reply, ok=False, reason=reason, channel=None, samples=None, rate_hz=None, unit=None)


def _shortened(reply: Reply, by_bytes: int) -> Reply:
    """With only the latest samples. In base64, three samples take 16 bytes."""
    kept = base64.b64decode(reply.samples or "")[-(-by_bytes // 16) * 3 * SAMPLE_BYTES :]
    if not kept or not reply.rate_hz:
        return _without_samples(reply, "The broker's size limit leaves no room for samples.")
    seconds = len(kept) / SAMPLE_BYTES / reply.rate_hz
    reason = f"The last {seconds:.3g} s of {reply.channel}. The broker's size limit allows no more."
    return replace(reply, samples=base64.b64encode(kept).decode(), reason=reason)
