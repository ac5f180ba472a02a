"""The `mqtt` source: waveforms that a sensor or another gateway publishes."""

from collections.abc import Iterator
from threading import Event
from typing import TYPE_CHECKING, Literal

import numpy as np
from msgspec import field

from drivers.block_queue import BlockQueue
from drivers.broker.settings import MAX_PAYLOAD_BYTES, PASSWORD_CREDENTIAL, BrokerSettings, check_topic_filter
from drivers.broker.subscription import Subscription
from drivers.mqtt.drops import DropLog, Dropped
from drivers.mqtt.payload import BINARY_TYPES, JsonPaths, Payload, RecordLayout, decode_binary, decode_json
from drivers.mqtt.sequence import SequenceFollower
from drivers.source import Block, Rate, Source, SourceError, SourceSettings

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

_POLL_S = 0.2
_SAME_RATE = 0.01  # a sensor that measures its own clock reports a slightly different rate each time


class MqttSettings(SourceSettings, tag="mqtt", kw_only=True, frozen=True):
    topic: str
    mqtt: BrokerSettings | None = None  # default: the gateway's broker
    format: Literal["f32le", "i16le", "json"] = "json"
    rate: Rate | None = None
    snapshots: bool = False
    paths: JsonPaths = JsonPaths()
    match: dict[str, str] = field(default_factory=dict)  # path: value, such as a sensor's id
    record: RecordLayout | None = None

    def __post_init__(self) -> None:
        check_topic_filter(self.topic)
        channels = len(self.channels)
        if self.rate is None and not (self.paths.rate or self.paths.interval):
            raise ValueError("give the `rate` in Hz or, for JSON that holds it, `paths.rate` or `paths.interval`")
        if self.format == "json":
            if self.record:
                raise ValueError("`record` is for the formats f32le and i16le")
            if isinstance(self.paths.samples, list) and len(self.paths.samples) != channels:
                raise ValueError(f"`paths.samples` has {len(self.paths.samples)} paths for {channels} channel(s)")
        elif self.match or self.paths != JsonPaths():
            raise ValueError("`paths` and `match` are for the format json")
        elif self.record and self.record.offset + channels * BINARY_TYPES[self.format].itemsize > self.record.bytes:
            raise ValueError(f"{channels} channel(s) from `record.offset` on do not fit into `record.bytes`")

    def build(self, broker: BrokerSettings) -> Source:
        return MqttSource(self, broker)


class MqttSource(Source):
    """Decodes on the network thread, so that the broker is never kept waiting by a busy agent.

    Silence on the topic yields nothing and is no error: only the caller knows the wall clock.
    """

    def __init__(self, settings: MqttSettings, gateway_broker: BrokerSettings) -> None:
        super().__init__()
        self.snapshots = settings.snapshots
        self._settings = settings
        self._broker = settings.mqtt or gateway_broker
        # The gateway's password must not go to another broker.
        self._credential = PASSWORD_CREDENTIAL if self._broker.address == gateway_broker.address else None
        self._gains = settings.gains()
        self._drops = DropLog(settings.topic, self.counters)
        self._sequence = SequenceFollower(self._drops.note)
        self._backlog = BlockQueue(live=True)
        self._rate_hz: float | None = None  # of the last usable message
        self._problem: str | None = None
        self._open: Subscription | None = None
        self._subscription()  # an unreadable password or certificate is refused before anything starts

    @property
    def listening(self) -> bool:
        subscription = self._open
        return subscription is not None and subscription.active

    def blocks(self, stop: Event) -> Iterator[Block]:
        self._problem = None
        subscription = self._open = self._subscription()
        subscription.open()
        try:
            while not stop.is_set():
                self._backlog.wait(_POLL_S)
                if arrival := self._backlog.take(""):
                    yield arrival.block
                elif problem := self._problem:
                    raise SourceError(problem)
        finally:
            self._open = None
            subscription.close()

    def _subscription(self) -> Subscription:
        return Subscription(self._broker, [self._settings.topic], self._receive, self._fail, self._credential)

    def _fail(self, problem: str) -> None:
        self._problem = problem

    def _receive(self, message: "MQTTMessage") -> None:
        self._problem = None  # the connection came back while the backlog was still being read
        try:
            payload = self._decode(message)
            block = self._block(payload)
        except Dropped as drop:
            # Once its own sensor has been heard, the others on a shared topic are no news.
            if drop.cause != "unmatched" or self._rate_hz is None:
                self._drops.note(drop.cause, f"dropped a message, as {drop}")
            return
        for ready in [block] if payload.seq is None else self._sequence.admit(payload.seq, block):
            if shed := self._backlog.put(ready):
                self._drops.note("shed", f"the agent cannot keep up: {shed / ready.rate_hz:.1f} s become a gap")

    def _decode(self, message: "MQTTMessage") -> Payload:
        settings = self._settings
        if message.retain:
            raise Dropped("the broker kept it from an earlier time", "retained")
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            raise Dropped(f"it is over {MAX_PAYLOAD_BYTES >> 20} MiB", "oversized")
        content = bytes(message.payload)
        if settings.format == "json":
            return decode_json(content, settings.paths, len(settings.channels), settings.match)
        return decode_binary(content, BINARY_TYPES[settings.format], len(settings.channels), settings.record)

    def _block(self, payload: Payload) -> Block:
        settings = self._settings
        rate_hz = payload.rate_hz or settings.rate
        if rate_hz is None:
            raise Dropped(f"it has no rate at {settings.paths.rate or settings.paths.interval}")
        if self._rate_hz is None or abs(rate_hz / self._rate_hz - 1) > _SAME_RATE:
            self._rate_hz = rate_hz
        with np.errstate(all="ignore"):
            samples = (payload.values * (self._gains * payload.scale)).astype(np.float32, order="C", copy=False)
        samples[~np.isfinite(samples)] = np.nan
        return Block(samples, self._rate_hz, "g" if settings.unit else None, snapshot=self.snapshots, time=payload.time)
