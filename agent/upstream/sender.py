"""What the service hands its messages to, and how they are put on the wire."""

from collections.abc import Callable
from typing import Protocol

import msgspec

from agent.config.root import Config
from agent.messages.base import Message, Numbered, encode
from agent.messages.detection import Anomaly, Hum
from agent.messages.health import BrokerHealth, OutboxHealth


class Sender(Protocol):
    """Called from the engine's thread, but for `health` and `working`."""

    def start(self) -> None: ...

    def publish(self, message: Message) -> None:
        """Set its `seq`, if it has one, and send it."""

    def retire(self, name: str, message_type: str = "state") -> None:
        """Take back the retained state of a channel or a machine that is no longer configured."""

    def retire_unannounced(self) -> None:
        """Take back the retained states of earlier runs, but for the channels that have published one in this run."""

    def flush(self) -> None:
        """Return once everything published is stored."""

    def reconfigure(self, config: Config) -> None: ...

    def health(self) -> tuple[BrokerHealth, OutboxHealth]: ...

    def working(self) -> bool: ...

    def stop(self) -> None: ...


def topic(config: Config, *levels: str) -> str:
    return "/".join([config.mqtt.prefix, config.gateway, *levels])


def cut_short(event: Anomaly | Hum, cause: str) -> Anomaly | Hum:
    """Close an open event whose real end nobody saw."""
    reason = f"{event.reason} It may have lasted longer: {cause}."
    return msgspec.structs.replace(event, state="closed", time=event.end, reason=reason)


class SinkSender:
    """Hands (topic, payload) straight to a function: no broker and no outbox."""

    def __init__(self, config: Config, sink: Callable[[str, bytes], None]) -> None:
        self._config, self._sink = config, sink
        self._last = 0

    def publish(self, message: Message) -> None:
        if isinstance(message, Numbered):
            message.seq = self._last = self._last + 1
        self._sink(topic(self._config, message.channel, message.type), encode(message))

    def health(self) -> tuple[BrokerHealth, OutboxHealth]:
        return BrokerHealth("none", connected=True), OutboxHealth(0, 0)

    def working(self) -> bool:
        return True

    def start(self) -> None: ...

    def retire(self, name: str, message_type: str = "state") -> None: ...

    def retire_unannounced(self) -> None: ...

    def flush(self) -> None: ...

    def reconfigure(self, config: Config) -> None: ...

    def stop(self) -> None: ...
