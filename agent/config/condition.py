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
Order = Annotated[float, Meta(gt=0, le=1000)]  # in multiples of the shaft's speed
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
    """Either the geometry, or the defect orders from a catalogue."""

    balls: Annotated[
        Annotated[int, Meta(ge=3, le=500)] | None, Meta(description="The number of balls or rollers in one row.")
    ] = None
    ball_mm: Annotated[Positive | None, Meta(description="The diameter of a ball or roller, in mm.")] = None
    pitch_mm: Annotated[
        Positive | None, Meta(description="The diameter of the circle through the balls' centres, in mm.")
    ] = None
    contact_deg: Annotated[float, Meta(ge=0, le=90, description="The contact angle, in degrees.")] = 0.0
    bpfo: Annotated[
        Order | None, Meta(description="In place of the geometry: the outer race's defect order, from a catalogue.")
    ] = None
    bpfi: Annotated[Order | None, Meta(description="The inner race's defect order. It goes with `bpfo`.")] = None
    bsf: Annotated[
        Order | None,
        Meta(description="The order at which a ball spins. Some catalogues give twice that: halve it then."),
    ] = None
    ftf: Annotated[Annotated[float, Meta(gt=0, lt=1)] | None, Meta(description="The cage's order.")] = None

    def __post_init__(self) -> None:
        geometry = {"balls": self.balls, "ball_mm": self.ball_mm, "pitch_mm": self.pitch_mm}
        races = {"bpfo": self.bpfo, "bpfi": self.bpfi}
        from_catalogue = any([*races.values(), self.bsf, self.ftf])
        if from_catalogue and any([*geometry.values(), self.contact_deg]):
            raise ValueError("give either the geometry (balls, ball_mm, pitch_mm) or the orders (bpfo, bpfi), not both")
        for key, value in (races if from_catalogue else geometry).items():
            if value is None:
                raise ValueError(f"the key '{key}' is missing: give balls, ball_mm and pitch_mm, or else bpfo and bpfi")
        if self.ball_mm and self.pitch_mm and self.ball_mm >= self.pitch_mm:
            raise ValueError(
                "ball_mm must be less than pitch_mm, the diameter of the circle through the balls' centres"
            )
        if self.bpfo and self.bpfi and self.bpfo > self.bpfi:
            raise ValueError("bpfo cannot be above bpfi: they may be swapped")

    @property
    def ball_to_pitch(self) -> float:
        if self.ball_mm and self.pitch_mm:
            return self.ball_mm / self.pitch_mm * math.cos(math.radians(self.contact_deg))
        assert self.bpfo and self.bpfi
        return (self.bpfi - self.bpfo) / (self.bpfi + self.bpfo)


class TachoSettings(Settings, frozen=True):
    channel: Annotated[Name, Meta(description="The channel with the pulses, or with a sine. It gets no summaries.")]
    pulses: Annotated[int, Meta(ge=1, le=4096, description="The number of pulses in one turn of the shaft.")] = 1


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
        Meta(description="The bearing, to name its defects. Its inner ring turns. It needs `rpm` or `tacho`."),
    ] = None
    detection: Annotated[DetectionOverrides, Meta(description="Any keys of `detection`, for this machine alone.")] = (
        DetectionOverrides()
    )
    name: Annotated[
        Name | None,
        Meta(
            description="With a name, the channels are one machine: they witness for each other, and get one verdict. "
            "In a fleet, `{device}` makes each device a machine. Without a name, the channels only share settings."
        ),
    ] = None
    tacho: Annotated[TachoSettings | None, Meta(description="A channel that gives the speed, in place of `rpm`.")] = (
        None
    )
    orders: Annotated[
        dict[Name, Order],
        Meta(
            max_length=16,
            description="The machine's own tones by name, in multiples of the shaft's speed, such as `vane_pass: 6`. "
            "They need `rpm` or `tacho`.",
        ),
    ] = msgspec.field(default_factory=dict)
    limits: Annotated[
        dict[Name, Positive],
        Meta(max_length=32, description="Fixed limits by indicator, each in its unit, such as `1x: 3.0` in mm/s."),
    ] = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.zone_limits_mm_s and list(self.zone_limits_mm_s) != sorted(set(self.zone_limits_mm_s)):
            raise ValueError("zone_limits_mm_s must rise: they are where zones B, C and D begin")
        if self.tacho and self.rpm is not None:
            raise ValueError("give the speed either as `rpm` or by a `tacho`, not both")
        if (self.bearing or self.orders) and not self.has_speed:
            subject = "a bearing needs" if self.bearing else "orders need"
            raise ValueError(f"{subject} rpm (a number, or the name of one of the readings) or a tacho")

    def __hash__(self) -> int:
        return hash((self.name, self.rpm, self.machine_class))

    @property
    def has_speed(self) -> bool:
        return self.rpm is not None or self.tacho is not None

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
