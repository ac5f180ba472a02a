"""What the good samples say of the machine."""

from typing import Literal

import msgspec

from agent.messages.base import Numbered

Zone = Literal["A", "B", "C", "D"]
Defect = Literal["outer_race", "inner_race", "ball", "cage"]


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

    @property
    def sample(self) -> int:
        return self.raised_sample
