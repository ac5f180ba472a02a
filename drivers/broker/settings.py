"""How to reach an MQTT broker, for sources and for the upstream alike."""

from pathlib import Path
from typing import Literal

from drivers.settings import Port, Settings

PASSWORD_CREDENTIAL = "mqtt-password"
MAX_PAYLOAD_BYTES = 16 << 20


class TlsSettings(Settings, frozen=True):
    ca: Path | None = None  # default: the system's store
    cert: Path | None = None
    key: Path | None = None  # default: inside `cert`

    def __post_init__(self) -> None:
        if self.key and not self.cert:
            raise ValueError("a `key` needs its `cert`")


class BrokerSettings(Settings, frozen=True):
    host: str = "127.0.0.1"
    port: Port | None = None  # default: 1883, or 8883 with TLS
    username: str | None = None
    password_file: Path | None = None
    tls: TlsSettings | None = None
    protocol: Literal[5, "5", "3.1.1"] = 5

    def __post_init__(self) -> None:
        if not _is_host(self.host):
            raise ValueError(
                "`host` must be a bare host name or address, such as broker.plant; the port goes in `port`"
            )
        if self.password_file and not self.username:
            raise ValueError("a `password_file` needs a `username`")

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.tls else 1883)


def check_topic_filter(topic: str) -> None:
    """Raise ValueError for what a broker would not accept in a subscription."""
    levels = topic.split("/")
    if not 0 < len(topic.encode()) < 1 << 16 or not topic.isprintable():
        raise ValueError("`topic` must be printable text, and not empty")
    if "#" in levels[:-1] or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels):
        raise ValueError("in `topic`, + and # must each be a whole level, and # the last one")


def _is_host(host: str) -> bool:
    try:
        host.encode("idna")
    except UnicodeError:
        return False
    has_port = host.count(":") == 1  # an IPv6 address has at least two
    return bool(host) and host.isprintable() and not has_port and not set(host) & set("/@ []")
