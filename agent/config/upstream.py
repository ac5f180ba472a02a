"""The `mqtt` and `outbox` sections."""

from typing import Annotated, ClassVar

from msgspec import Meta

from drivers.broker.settings import BrokerSettings
from drivers.settings import Settings


class UpstreamSettings(BrokerSettings, frozen=True):
    id_is_reserved: ClassVar[bool] = True

    prefix: Annotated[str, Meta(description="The start of every topic. It may have several levels.")] = "vibgate"
    max_publish_rate: Annotated[
        Annotated[float, Meta(ge=1, le=1e6)] | None,
        Meta(
            description="The most messages to publish in a second, for a broker with a quota. "
            "By default there is no limit until the broker drops messages."
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        levels_ok = all(level.isprintable() and level for level in self.prefix.split("/"))
        if not levels_ok or set(self.prefix) & set("+#") or self.prefix.startswith("$") or len(self.prefix) > 256:
            raise ValueError(
                f"prefix {self.prefix!r} cannot start a topic: use up to 256 characters, "
                "without +, #, a leading $ or an empty level"
            )


class OutboxSettings(Settings, frozen=True):
    max_mb: Annotated[
        float, Meta(ge=0.01, le=1_000_000, description="The most disk that undelivered messages may take, in MB.")
    ] = 256.0
