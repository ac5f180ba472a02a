"""Slow values from MQTT topics: a shaft speed, a load, a product's name."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated

from msgspec import Meta

from drivers.broker.settings import BrokerSettings, check_topic_filter
from drivers.broker.subscription import Subscription
from drivers.mqtt.drops import DropLog, Dropped
from drivers.mqtt.payload import json_paths
from drivers.settings import Settings

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

log = logging.getLogger(__name__)

MAX_PAYLOAD_BYTES = 1 << 20
MAX_TEXT_LENGTH = 128
_UNKNOWN = (0.0, -math.inf)


class ReadingSettings(Settings, frozen=True):
    topic: Annotated[str, Meta(description="The topic on the gateway's broker. A retained message counts.")]
    path: Annotated[
        json_paths.JsonPath | None, Meta(description="Where JSON holds the value. By default it is the whole payload.")
    ] = None
    max_age_s: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        Meta(description="An older value, in seconds, is unknown. Use null for a sender that reports only changes."),
    ] = 300.0

    def __post_init__(self) -> None:
        check_topic_filter(self.topic)


class ReadingFeed:
    """The latest value of each reading. A retained value counts, as of the moment it is received."""

    def __init__(
        self,
        readings: Mapping[str, ReadingSettings],
        broker: BrokerSettings,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.counters: Counter[str] = Counter()
        self._readings, self._clock = readings, clock
        self._drops = {name: DropLog(f"reading {name}", self.counters) for name in readings}
        # Value and expiry. The keys never change, so the network thread and a reader need no lock.
        self._values: dict[str, tuple[float | str, float]] = dict.fromkeys(readings, _UNKNOWN)
        self._problem: str | None = None
        topics = sorted({reading.topic for reading in readings.values()})
        self._subscription = Subscription(broker, topics, self._receive, self._warn) if topics else None

    def start(self) -> None:
        if self._subscription:
            self._subscription.open()

    def stop(self) -> None:
        if self._subscription:
            self._subscription.close()

    def latest(self) -> dict[str, float | str]:
        """Readings that were never received, are too old or were last sent empty are left out."""
        now = self._clock()
        return {name: value for name, (value, expiry) in self._values.items() if now <= expiry}

    def _receive(self, message: "MQTTMessage") -> None:
        from paho.mqtt.client import topic_matches_sub

        self._problem = None
        for name, reading in self._readings.items():
            if not topic_matches_sub(reading.topic, message.topic):
                continue
            try:
                value = _value_of(bytes(message.payload), reading.path)
            except Dropped as drop:
                self._drops[name].note(drop.cause, f"dropped a message on {reading.topic}, as {drop}")
            else:
                expiry = self._clock() + (reading.max_age_s or math.inf)
                self._values[name] = _UNKNOWN if value is None else (value, expiry)

    def _warn(self, problem: str) -> None:
        if problem != self._problem:
            log.warning("readings: %s", problem)
        self._problem = problem


def _value_of(payload: bytes, path: str | None) -> float | str | None:
    """None where the sender says that it has no value."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise Dropped(f"it is over {MAX_PAYLOAD_BYTES >> 20} MiB", "oversized")
    text = payload.decode("utf-8-sig", "replace").strip("\0 \t\r\n")
    if not text:
        return None
    try:
        value = json_paths.parse(payload)
    except Dropped:
        if path:
            raise
        value = text
    if path and (value := json_paths.find(value, path)) is None:
        raise Dropped(f"it has nothing at {path}")
    if isinstance(value, json_paths.Selection) and value.filtered and value:
        value = value[-1]
    if isinstance(value, dict | list):
        raise Dropped("it holds several values; set `path` to one of them")
    if value is None or str(value).lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return None
    if (number := json_paths.number(value)) is not None:
        return number
    if not isinstance(value, str) or len(value) > MAX_TEXT_LENGTH or not value.isprintable():
        raise Dropped(f"it is neither a number nor a line of up to {MAX_TEXT_LENGTH} characters")
    return value
