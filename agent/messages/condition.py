"""What the good samples say of the machine."""

from collections.abc import Iterable
from typing import Literal, get_args

import msgspec

from agent.messages.base import Numbered

Zone = Literal["A", "B", "C", "D"]
Defect = Literal["outer_race", "inner_race", "ball", "cage"]
DEFECTS: tuple[Defect, ...] = get_args(Defect)

# A cause can also be a name from the machine's `orders`.
CAUSES = ("unbalance", "misalignment", "looseness", "electrical", "noise", *DEFECTS)

# What the alarm follows, and what `limits` can name. The summary's bands and the machine's `orders` come on top.
ACCELERATION_INDICATORS = ("rms", "kurtosis", "envelope")
TONE_INDICATORS = ("1x", "2x", "3x", "harmonics", "2x_mains")
INDICATORS = (*ACCELERATION_INDICATORS, "velocity", *TONE_INDICATORS)
BAND_PREFIX = "band_"


def band_indicator(low_hz: float, high_hz: float) -> str:
    """The name of a band of `summary.bands_hz`, such as `band_300_1000`."""
    return f"{BAND_PREFIX}{low_hz:g}_{high_hz:g}"


def indicator_names(bands_hz: Iterable[tuple[float, float]], orders: Iterable[str] = ()) -> tuple[str, ...]:
    return (*INDICATORS, *orders, *(band_indicator(low, high) for low, high in bands_hz))


def indicator_unit(indicator: str, unit: Literal["g"] | None) -> str:
    """`unit` is the channel's. The result is empty for a plain number, and where the channel has no unit."""
    if indicator == "kurtosis" or unit is None:
        return ""
    return unit if indicator in ACCELERATION_INDICATORS or indicator.startswith(BAND_PREFIX) else "mm/s"


class Band(msgspec.Struct):
    """The acceleration between two frequencies."""

    low_hz: float
    high_hz: float
    rms: float


class Line(msgspec.Struct):
    """A tone that stands out of a spectrum."""

    hz: float
    rms: float


class Envelope(msgspec.Struct):
    """The envelope spectrum of the band from `low_hz` to `high_hz`, in which a damaged bearing's impacts show."""

    low_hz: float
    high_hz: float
    rms: float
    lines: list[Line]  # strongest first
    defect: Defect | None = None  # needs the machine's speed and bearing
    defect_hz: float | None = None  # the rate of that defect's impacts, as found


class Levels(msgspec.Struct):
    """In the summary's unit, mean removed. A value that cannot be known is null."""

    rms: float | None = None
    peak: float | None = None
    crest: float | None = None
    kurtosis: float | None = None
    velocity_rms_mm_s: float | None = None


class CleanLevels(Levels):
    """Of the kept samples only."""

    velocity_band_hz: tuple[float, float] | None = None  # 10 (or 2) to 1000, as far as it could be measured
    zone: Zone | None = None
    bands: list[Band] | None = None
    peaks: list[Line] | None = None  # strongest first
    envelope: Envelope | None = None
    orders: dict[str, float | None] | None = None  # mm/s RMS: `1x`, `2x`, `3x` and the machine's `orders`


class Summary(Numbered, tag="summary", kw_only=True):
    """One interval of a channel, with and without its bad data."""

    start_sample: int
    end_sample: int
    rate_hz: float
    unit: Literal["g"] | None
    quality: float
    clean: CleanLevels
    raw: Levels
    shaft_hz: float | None = None  # as given, or refined from the signal where that is sure

    @property
    def sample(self) -> int:
        return self.end_sample


class Degradation(Numbered, tag="degradation", kw_only=True):
    """The machine has left its healthy reference, or has got worse since."""

    indicator: str
    stage: int  # 1 to 3
    onset_sample: int
    raised_sample: int
    reason: str = ""
    cause: str | None = None  # one of CAUSES, or a name from `orders`; null where the signs are unclear

    @property
    def sample(self) -> int:
        return self.raised_sample


class Limit(Numbered, tag="limit", kw_only=True):
    """An indicator has gone over a fixed limit or has come back. Zones C and D are limits on the velocity."""

    indicator: str
    value: float
    limit: float
    state: Literal["open", "closed"]
    zone: Zone | None = None  # the one that begins at this limit; null for an entry of `limits`
    onset_sample: int
    raised_sample: int
    reason: str = ""

    @property
    def sample(self) -> int:
        return self.raised_sample
