"""What every source shares: its settings, the blocks it yields and the error it raises."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from threading import Event
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from drivers.broker.settings import BrokerSettings
from drivers.errors import SourceError as SourceError
from drivers.settings import Name, Settings

Samples = NDArray[np.float32]
Unit = Literal["g", "mg", "m/s2", "mm/s2"]
G_PER_UNIT: dict[str, float] = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / 9.80665, "mm/s2": 1e-3 / 9.80665}
LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 50, 96_000
Rate = Annotated[float, Meta(ge=LOWEST_RATE_HZ, le=HIGHEST_RATE_HZ)]
DEVICE = "{device}"  # in the channel names of a fleet, it stands for each device's name


def match_template(template: str, channel: str) -> re.Match[str] | None:
    """Fits a channel's name to a template of a fleet. Each DEVICE in it is a group of the match."""
    return re.fullmatch("(.+)".join(map(re.escape, template.split(DEVICE))), channel)


def as_factor(gains: Samples) -> Samples:
    """To multiply frames by. Equal gains become one, which numpy applies several times as fast."""
    return gains[:1] if (gains == gains[0]).all() else gains


@dataclass(frozen=True)
class Block:
    """Consecutive samples of all of a source's channels."""

    samples: Samples  # (frames, channels), scaled; NaN where a value is missing; the receiver's to keep
    rate_hz: float  # what the device really runs at
    unit: Literal["g"] | None
    lost: int = 0  # frames that never arrived, just before these
    snapshot: bool = False  # a whole capture of its own: the pause after it is no gap
    time: float | None = None  # epoch seconds of the first frame, where the sender says
    counted: bool = False  # the sender numbers its data, so `lost` is exact however late the block comes
    device: str = ""  # its sender, in a fleet
    units: tuple[Literal["g"] | None, ...] = ()  # of each channel, where they may differ

    def unit_of(self, column: int) -> Literal["g"] | None:
        return self.units[column] if self.units else self.unit


class ChannelSettings(Settings, frozen=True):
    name: Annotated[Name, Meta(description="The channel's name, as it appears in topics.")]
    scale: Annotated[float, Meta(description="Multiplies the channel: units per count, or per full scale.")] = 1.0


class Source:
    """One input. Building it touches no device; `blocks` does."""

    endless = True  # false for a recording, which ends and can wait for a slow reader
    snapshots = False  # true where silence between blocks is no gap
    networked = False  # true where blocks can be held up on their way, and a sender states the rate
    max_silence_s: float | None = None  # in place of the service's own limit, after which silence is a gap

    def __init__(self) -> None:
        self.counters: Counter[str] = Counter()  # input that was dropped, by cause

    @property
    def listening(self) -> bool:
        """True where the input is known to be in order, even while it yields nothing."""
        return False

    def blocks(self, stop: Event) -> Iterator[Block]:
        """Open the input and yield until it ends or `stop` is set, which it notices within a second.

        Raises SourceError when the input fails or freezes. It may then be called again, and the
        caller counts the time in between as lost.
        """
        raise NotImplementedError

    def run(self, deliver: Callable[[Block], None], stop: Event) -> None:
        """As `blocks`, but hands each block over. A source with a thread of its own may do so from there."""
        for block in self.blocks(stop):
            deliver(block)
            if stop.is_set():
                return

    def warnings(self) -> dict[str, str]:
        """What is doubtful now, as a sentence for each subject. Called from other threads."""
        return {}

    def expect(self, devices: Sequence[str]) -> list[str]:
        """Keep places in a fleet for the devices of an earlier run. Returns those that have one."""
        return []


class SourceSettings(Settings, tag_field="type", kw_only=True, frozen=True):
    channels: Annotated[
        list[Name | ChannelSettings],
        Meta(min_length=1, description="The channels in input order: each a name, or a `name` with a `scale`."),
    ]
    unit: Annotated[
        Unit | None, Meta(description="The unit of the samples, after `scale`. Without it, velocity and zone are null.")
    ] = None

    @property
    def channel_names(self) -> list[str]:
        return [channel if isinstance(channel, str) else channel.name for channel in self.channels]

    @property
    def is_fleet(self) -> bool:
        """True where devices appear at run time. `channel_names` are then templates, each with DEVICE in it."""
        return False

    @property
    def most_channels(self) -> int:
        return len(self.channels)

    @property
    def exclusive_devices(self) -> list[str]:
        """The hardware that no second source can use, each named as in a sentence."""
        return []

    def channels_of(self, device: str) -> list[str]:
        return [name.replace(DEVICE, device) for name in self.channel_names] if self.is_fleet else self.channel_names

    def can_have(self, channel: str) -> bool:
        """Whether this is one of its channels, or a name that a device of its fleet could get."""
        if not self.is_fleet:
            return channel in self.channel_names
        return any(match_template(name, channel) for name in self.channel_names)

    def gains(self, unit: Unit | None = None) -> Samples:
        """Per channel, the factor from a raw value to g, or its bare scale where no unit is known."""
        scales = [1.0 if isinstance(channel, str) else channel.scale for channel in self.channels]
        return np.array(scales, np.float32) * np.float32(G_PER_UNIT.get(unit or self.unit or "g", 1.0))

    def build(self, broker: BrokerSettings) -> Source:
        """Make the source. `broker` is the gateway's own, for sources that name none."""
        raise NotImplementedError
