"""The `summary`, `machines` and `degradation` sections."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from agent.config.detection import DetectionOverrides
from drivers.settings import Name, Settings

Hertz = Annotated[float, Meta(ge=0, le=1e6)]
Positive = Annotated[float, Meta(gt=0, le=1e6)]
MachineClass = Literal["group1-rigid", "group1-flexible", "group2-rigid", "group2-flexible"]

WILDCARD = re.compile(r"[*?]|\{\w+\}")
SLOWEST_RPM = 1.0  # below it the machine stands still

# Where zones B, C and D of ISO 20816-3 begin, as secondary sources give them.
ZONE_LIMITS_MM_S: dict[MachineClass, tuple[float, float, float]] = {
    "group1-rigid": (2.3, 4.5, 7.1),
    "group1-flexible": (3.5, 7.1, 11.0),
    "group2-rigid": (1.4, 2.8, 4.5),
    "group2-flexible": (2.3, 4.5, 7.1),
}


class SummarySettings(Settings, frozen=True):
    interval_s: Annotated[float, Meta(ge=0.1, le=86_400, description="The length of a summary, in seconds.")] = 10.0
    bands_hz: Annotated[
        tuple[tuple[Hertz, Hertz], ...],
        Meta(
            max_length=32,
            description="Pairs of frequencies in Hz, between which a summary gives the RMS. "
            "A band ends at half the sample rate, and one above that is left out.",
        ),
    ] = (
        (10, 100),
        (100, 300),
        (300, 1000),
        (1000, 3000),
        (3000, 10_000),
        (10_000, 48_000),
    )

    def __post_init__(self) -> None:
        for low, high in self.bands_hz:
            if low >= high:
                raise ValueError(f"the band [{low:g}, {high:g}] in bands_hz must go from a lower to a higher frequency")


class BearingSettings(Settings, frozen=True):
    balls: Annotated[int, Meta(ge=3, le=500, description="The number of balls or rollers in one row.")]
    ball_mm: Annotated[Positive, Meta(description="The diameter of a ball or roller, in mm.")]
    pitch_mm: Annotated[Positive, Meta(description="The diameter of the circle through the balls' centres, in mm.")]
    contact_deg: Annotated[float, Meta(ge=0, le=90, description="The contact angle, in degrees.")] = 0.0

    def __post_init__(self) -> None:
        if self.ball_mm >= self.pitch_mm:
            raise ValueError(
                "ball_mm must be less than pitch_mm, the diameter of the circle through the balls' centres"
            )

    @property
    def ball_to_pitch(self) -> float:
        return self.ball_mm / self.pitch_mm * math.cos(math.radians(self.contact_deg))


class MachineSettings(Settings, frozen=True):
    channels: Annotated[
        Annotated[list[Name], Meta(min_length=1)] | None,
        Meta(
            description="The channels on this machine: names, or patterns with `*`, `?` or `{device}`. "
            "By default, all that no other machine names."
        ),
    ] = None
    machine_class: Annotated[
        MachineClass | None,
        Meta(description="The group and support after ISO 20816-3, which set the limits of the zones."),
    ] = msgspec.field(default=None, name="class")
    zone_limits_mm_s: Annotated[
        tuple[Positive, Positive, Positive] | None,
        Meta(description="Where zones B, C and D begin, in mm/s RMS, in place of the class's limits."),
    ] = None
    rpm: Annotated[
        Positive | Name | None,
        Meta(description="The shaft's speed in turns a minute, to within 5 %: a number, or the name of a reading."),
    ] = None
    states: Annotated[
        tuple[Name, ...],
        Meta(
            max_length=4,
            description="The names of other readings than speed, such as load or product. "
            "Each of their values gets a healthy reference of its own.",
        ),
    ] = ()
    bearing: Annotated[
        BearingSettings | None,
        Meta(description="The bearing's geometry, to name its defects. Its inner ring turns. Needs `rpm`."),
    ] = None
    detection: Annotated[DetectionOverrides, Meta(description="Any keys of `detection`, for this machine alone.")] = (
        DetectionOverrides()
    )

    def __post_init__(self) -> None:
        if self.zone_limits_mm_s and list(self.zone_limits_mm_s) != sorted(set(self.zone_limits_mm_s)):
            raise ValueError("zone_limits_mm_s must rise: they are where zones B, C and D begin")
        if self.bearing and self.rpm is None:
            raise ValueError("a bearing needs rpm: a number, or the name of one of the readings")

    @property
    def zone_limits(self) -> tuple[float, float, float] | None:
        return self.zone_limits_mm_s or (ZONE_LIMITS_MM_S[self.machine_class] if self.machine_class else None)

    def shaft_hz(self, readings: Mapping[str, float | str]) -> float | None:
        """Zero at a standstill, None where it is not known."""
        rpm = readings.get(self.rpm) if isinstance(self.rpm, str) else self.rpm
        if rpm is None or isinstance(rpm, str) or not math.isfinite(rpm):
            return None
        return abs(rpm) / 60 if abs(rpm) >= SLOWEST_RPM else 0.0


class DegradationSettings(Settings, frozen=True):
    reference_points: Annotated[
        int,
        Meta(
            ge=3,
            le=100_000,
            description="How many summaries or snapshots are taken as healthy, in each operating state. "
            "A complete reference keeps its size until a reset.",
        ),
    ] = 360


def is_pattern(name: str) -> bool:
    return WILDCARD.search(name) is not None


def matches(pattern: str, channel: str) -> bool:
    """`*` and a template's `{field}` stand for any text, and `?` for one character. Brackets are plain text."""
    return fnmatchcase(
        channel, WILDCARD.sub(lambda found: "?" if found[0] == "?" else "*", pattern).replace("[", "[[]")
    )


def machine_of(channel: str, machines: Sequence[MachineSettings], exact: Collection[str] = ()) -> MachineSettings:
    """The machine that names the channel, else the first with a pattern for it, else the one that names none.

    The names in `exact` are those of real channels, and so are no patterns whatever characters they hold.
    """
    naming = [machine for machine in machines if channel in (machine.channels or ())]
    matching = [
        machine
        for machine in machines
        if any(name not in exact and matches(name, channel) for name in machine.channels or ())
    ]
    general = [machine for machine in machines if machine.channels is None]
    return [*naming, *matching, *general, MachineSettings()][0]
