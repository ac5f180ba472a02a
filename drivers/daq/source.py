"""What the cards for IEPE accelerometers share: a sensitivity, a settling time, and overruns."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from threading import Event
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from drivers.capture_clock import CaptureClock
from drivers.mqtt.drops import DropLog
from drivers.source import Block, Source, SourceError, SourceSettings, as_factor

BLOCK_S = 0.05
BUFFER_S = 10
SETTLE_S = 3.0  # an IEPE sensor's bias swings this long after its current comes on
STALL_S = 5.0

Sensitivity = Annotated[float, Meta(gt=0, le=1e6)]


class IepeSettings(SourceSettings, kw_only=True, frozen=True):
    mv_per_g: Annotated[
        Sensitivity | list[Sensitivity] | None,
        Meta(description="The sensors' sensitivity in mV/g, for all channels or for each. Default: read volts."),
    ] = None

    def __post_init__(self) -> None:
        if isinstance(self.mv_per_g, list) and len(self.mv_per_g) != len(self.channels):
            raise ValueError(f"`mv_per_g` has {len(self.mv_per_g)} values for {len(self.channels)} channel(s)")
        if self.mv_per_g and self.unit not in (None, "g"):
            raise ValueError("with `mv_per_g` the values are in g: leave `unit` out")

    @property
    def millivolts_per_unit(self) -> list[float]:
        return self.mv_per_g if isinstance(self.mv_per_g, list) else [self.mv_per_g or 1000.0] * len(self.channels)


@dataclass(frozen=True)
class Scan:
    """A card that is running."""

    rate_hz: float
    read: Callable[[], NDArray[np.float64] | None]  # (frames, channels) within a second, or None after an overrun
    restart: Callable[[], None]


class DaqSource(Source):
    """`scanning` runs the card for the length of a `with` block, and turns its library's errors into SourceError."""

    def __init__(
        self, settings: IepeSettings, place: str, scanning: Callable[[], AbstractContextManager[Scan]]
    ) -> None:
        super().__init__()
        self._place, self._scanning = place, scanning
        self._gains = as_factor(settings.gains())
        self._unit: Literal["g"] | None = "g" if settings.mv_per_g or settings.unit else None
        self._drops = DropLog(place, self.counters)

    def blocks(self, stop: Event) -> Iterator[Block]:
        with self._scanning() as scan:
            clock = CaptureClock(scan.rate_hz)
            unsettled, lost, heard = round(SETTLE_S * scan.rate_hz), 0, time.monotonic()
            while not stop.is_set():
                values = scan.read()
                if values is None:
                    scan.restart()
                    lost += 0 if unsettled else clock.lost_until(time.monotonic())
                    self._drops.note("overrun", "samples were not read in time, and are a gap")
                elif len(values):
                    clock.took(len(values), time.monotonic())
                    values, unsettled = values[unsettled:], max(0, unsettled - len(values))
                    if len(values):
                        samples = values.astype(np.float32, order="C") * self._gains
                        yield Block(samples, scan.rate_hz, self._unit, lost)
                    lost, heard = 0, time.monotonic()
                if time.monotonic() - heard > STALL_S:
                    raise SourceError(f"{self._place}: frozen, nothing came for {STALL_S:g} s")
