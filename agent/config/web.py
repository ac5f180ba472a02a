"""The `web` section."""

import ipaddress
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from drivers.settings import Port, Settings


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class WebSettings(Settings, frozen=True):
    host: Annotated[
        str, Meta(min_length=1, description="The address to listen on. Any but loopback needs `token_file`.")
    ] = "127.0.0.1"
    port: Annotated[Port, Meta(description="The TCP port. If it is in use, `run` exits 1 and says so.")] = 8750
    token_file: Annotated[
        Path | None,
        Meta(description="A file with one line of at least 16 ASCII characters. Every route then asks for it."),
    ] = None
    captures_mb: Annotated[
        float, Meta(ge=0, le=1000, description="The older name of `history.captures_mb`, which goes first.")
    ] = 50.0

    def __post_init__(self) -> None:
        if self.token_file is None and not is_loopback(self.host):
            raise ValueError(
                f"host {self.host} opens the status page to the network, which needs a token: "
                "set token_file to a file that holds one, or leave host at 127.0.0.1"
            )
