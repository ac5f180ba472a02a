"""The keys of an `mqtt` source."""

from typing import Annotated

from msgspec import Meta

from drivers.broker.settings import BrokerSettings
from drivers.mqtt.payload.settings import INTERVALS_PER_S, PayloadSettings
from drivers.mqtt.topic import TopicPattern
from drivers.settings import Settings
from drivers.source import DEVICE, Rate, Source

MOST_PIECES = 16_384  # of a capture


class JoinSettings(Settings, frozen=True):
    countdown: Annotated[bool, Meta(description="The pieces' numbers count down to 0.")] = False
    parts: Annotated[
        Annotated[int, Meta(ge=1, le=MOST_PIECES)] | None,
        Meta(description="How many pieces a capture has, where the messages do not say."),
    ] = None
    timeout_s: Annotated[
        float, Meta(gt=0, le=3600, description="The seconds to wait for a capture's next piece. The rest is a gap.")
    ] = 25.0


class TopicSettings(PayloadSettings, kw_only=True, frozen=True):
    topic: Annotated[
        str, Meta(description="The topic to read. With `{device}` in it, each sender gets channels of its own.")
    ]
    mqtt: Annotated[BrokerSettings | None, Meta(description="Another broker than the gateway's.")] = None
    rate: Annotated[Rate | None, Meta(description="The sample rate in Hz, unless the messages say it.")] = None
    snapshots: Annotated[
        bool, Meta(description="Each message is a capture of its own, and the usual pause after it is no gap.")
    ] = False
    join: Annotated[JoinSettings, Meta(description="For a capture that comes in several messages.")] = JoinSettings()
    max_silence_s: Annotated[
        Annotated[float, Meta(gt=0, le=1e9)] | None,
        Meta(
            description="The seconds of silence after which there is a gap. By default four usual periods of "
            "snapshots, 25 for a stream with a count or time stamps, and 1.5 for any other."
        ),
    ] = None
    max_devices: Annotated[int, Meta(ge=1, le=256, description="The most devices that a fleet accepts.")] = 32
    ignore_devices: Annotated[
        tuple[str, ...], Meta(description="Devices of a fleet to leave out and forget, such as removed ones.")
    ] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        TopicPattern(self.topic)
        if self.rate is None and not any(self.maps(fact) for fact in ("rate", *INTERVALS_PER_S)):
            raise ValueError("give the `rate` in Hz or, where messages hold it, its place under `paths` or `header`")
        if self.is_fleet and not all(DEVICE in name for name in self.channel_names):
            raise ValueError(f'each of a fleet\'s `channels` needs {DEVICE} in its name, as in "{DEVICE}-x"')
        if not self.is_fleet and (self.ignore_devices or any(DEVICE in name for name in self.channel_names)):
            raise ValueError(f"a fleet needs {DEVICE} in its `topic`, or `paths.device`")
        if self.maps("part") and self.maps("offset"):
            raise ValueError("a piece of a capture takes its `part` or its `offset`, not both")
        if self.join.countdown and self.maps("offset"):
            raise ValueError("`join.countdown` is for pieces with a `part`")
        if not self.joins and (self.join != JoinSettings() or any(map(self.maps, ("capture", "parts", "total")))):
            raise ValueError("to join a capture, map each piece's `part` or `offset`")
        if self.joins and self.planar and not (self.join.parts or self.maps("parts") or self.maps("total")):
            raise ValueError("a `planar` capture in pieces needs its `total`, its `parts` or `join.parts`")

    def maps(self, fact: str) -> bool:
        return super().maps(fact) or f"{{{fact}}}" in self.topic

    @property
    def is_fleet(self) -> bool:
        return self.maps("device")

    @property
    def most_channels(self) -> int:
        return len(self.channels) * (self.max_devices if self.is_fleet else 1)

    @property
    def joins(self) -> bool:
        return self.maps("part") or self.maps("offset")


class MqttSettings(TopicSettings, tag="mqtt", kw_only=True, frozen=True):
    def build(self, broker: BrokerSettings) -> Source:
        from drivers.mqtt.source import MqttSource

        return MqttSource(self, broker)
