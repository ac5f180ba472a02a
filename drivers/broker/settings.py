"""How to reach an MQTT broker, for sources and for the upstream alike."""

import re
from pathlib import Path
from typing import Annotated, ClassVar, Literal

from msgspec import Meta

from drivers.settings import Port, Settings

PASSWORD_CREDENTIAL = "mqtt-password"
MAX_PAYLOAD_BYTES = 16 << 20
_PORTS = {"tcp": (1883, 8883), "websockets": (80, 443)}  # without and with TLS


class TlsSettings(Settings, frozen=True):
    ca: Annotated[
        Path | None, Meta(description="The PEM file that the broker is verified against. By default, the system's.")
    ] = None
    cert: Annotated[Path | None, Meta(description="The client's certificate, as a PEM file.")] = None
    key: Annotated[Path | None, Meta(description="The client's key, as a PEM file. By default, inside `cert`.")] = None

    def __post_init__(self) -> None:
        if self.key and not self.cert:
            raise ValueError("a `key` needs its `cert`")


class BrokerSettings(Settings, frozen=True):
    id_is_reserved: ClassVar[bool] = False  # `client_id` belongs to the connection that publishes

    host: Annotated[str, Meta(description="The broker's host name or address.")] = "127.0.0.1"
    port: Annotated[
        Port | None, Meta(description="By default 1883, or 8883 with TLS. For WebSockets 80, or 443 with TLS.")
    ] = None
    username: Annotated[str | None, Meta(description="The name to log in with.")] = None
    password_file: Annotated[
        Path | None,
        Meta(description="A file that holds only the password. By default, the systemd credential `mqtt-password`."),
    ] = None
    tls: Annotated[
        TlsSettings | None,
        Meta(description="Encrypts the connection. `{}` verifies the broker against the system's certificates."),
    ] = None
    protocol: Annotated[
        Literal[5, "5", "3.1.1"], Meta(description="The MQTT version. 3.1.1 is also used when the broker refuses 5.")
    ] = 5
    transport: Annotated[
        Literal["tcp", "websockets"], Meta(description="Use `websockets` where a firewall lets only web traffic pass.")
    ] = "tcp"
    websocket_path: Annotated[str, Meta(description="The path in the broker's WebSocket address.")] = "/mqtt"
    client_id: Annotated[
        str | None,
        Meta(
            description="The MQTT client id, made up by default. "
            "Further connections with these settings add an ending, so that none ends another."
        ),
    ] = None
    keepalive_s: Annotated[
        int, Meta(ge=1, le=65_535, description="After so many seconds of silence, the connection is checked.")
    ] = 10

    def __post_init__(self) -> None:
        if not _is_host(self.host):
            raise ValueError(
                "`host` must be a bare host name or address, such as broker.plant; the port goes in `port`"
            )
        if self.client_id is not None and not (self.client_id.isprintable() and 0 < len(self.client_id) <= 128):
            raise ValueError("`client_id` must be printable text of 1 to 128 characters")
        if not re.fullmatch(r"/[!-~]*", self.websocket_path):
            raise ValueError("`websocket_path` must start with / and hold only ASCII without spaces, such as /mqtt")
        if self.password_file and not self.username:
            raise ValueError("a `password_file` needs a `username`")

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or _PORTS[self.transport][self.tls is not None]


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
