"""What lies behind a summary, for those who draw it."""

from dataclasses import dataclass, field

from agent.condition.bearing import DefectRates
from agent.condition.spectrum import Spectrum
from agent.condition.velocity import velocity_spectrum
from agent.messages.condition import Summary


@dataclass(frozen=True)
class TrendedLevel:
    """One indicator of a summary, beside the levels that the alarm holds it against."""

    value: float
    healthy: float
    stage_limits: tuple[float, ...]  # where stages 1, 2 and 3 begin


@dataclass(frozen=True)
class Learning:
    """How far the healthy reference that a summary joined has come."""

    state: str  # the operating state in plain words; empty where there is only one
    points: int  # so far, this one included
    size: int  # it is complete at so many


@dataclass(frozen=True)
class Analysis:
    """The spectra are those that the summary was read from, and are None where it has none."""

    summary: Summary
    acceleration: Spectrum | None = None  # in the summary's unit
    envelope: Spectrum | None = None
    defect_rates: DefectRates | None = None  # at the summary's `shaft_hz`
    zone_limits_mm_s: tuple[float, float, float] | None = None
    trended: dict[str, TrendedLevel] = field(default_factory=dict)  # by indicator; empty if the summary was not judged
    # In mm/s RMS: `1x`, `2x`, `3x`, the machine's own orders, `harmonics` (the higher ones summed) and `2x_mains`.
    # One that cannot be known is left out.
    tones: dict[str, float] = field(default_factory=dict)
    # For each of `tones`, what the noise around it alone would read. A tone that is not well above it is no line.
    tone_floors: dict[str, float] = field(default_factory=dict)
    # Pairs of `tones` that lie too close together to be told apart, such as `2x` and `2x_mains` on a two-pole motor.
    # An order then holds the line that it shares with `2x_mains`, and `2x_mains` is left out.
    unresolved: tuple[tuple[str, str], ...] = ()
    speed_warning: str = ""  # why no order or defect is named, if the given speed is wrong or the tacho gives none
    learning: Learning | None = None
    operating_state: str | None = None  # as in `learning`, on every summary that belongs to a known reference

    @property
    def velocity(self) -> Spectrum | None:
        """In mm/s, over the summary's `velocity_band_hz`. Computed when it is asked for."""
        band_hz = self.summary.clean.velocity_band_hz
        return velocity_spectrum(self.acceleration, band_hz) if self.acceleration and band_hz else None
