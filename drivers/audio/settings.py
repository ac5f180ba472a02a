"""The keys of an `audio` source."""

from typing import Annotated

from msgspec import Meta

from drivers.broker.settings import BrokerSettings
from drivers.daq.source import IepeSettings
from drivers.source import Rate, Source


class AudioSettings(IepeSettings, tag="audio", kw_only=True, frozen=True):
    device: Annotated[str, Meta(min_length=1, description="A part of its name, as `vibgate devices` shows it.")] = (
        "default"
    )
    rate: Annotated[Rate | None, Meta(description="In Hz. Default: the device's own.")] = None

    def build(self, broker: BrokerSettings) -> Source:
        from drivers.audio.source import AudioSource

        return AudioSource(self)
