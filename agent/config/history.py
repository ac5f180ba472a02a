"""The `history` section."""

from typing import Annotated

from msgspec import Meta

from drivers.settings import Settings


class HistorySettings(Settings, frozen=True):
    captures_mb: Annotated[
        Annotated[float, Meta(ge=0, le=1000)] | None,
        Meta(description="Disk space for the signal around events, in MB. 0 keeps none. By default, 50."),
    ] = None
