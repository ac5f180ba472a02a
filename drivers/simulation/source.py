"""The `simulator` source, for trying a set-up before there is a sensor."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from threading import Event
from typing import Annotated

import numpy as np
from msgspec import Meta

from drivers.broker.settings import BrokerSettings
from drivers.simulation.faults import FAULTS, inject
from drivers.simulation.machine import Machine
from drivers.simulation.pump import Pump, PumpSettings
from drivers.source import Block, Rate, Samples, Source, SourceSettings

BLOCK_S = 0.1
FAULT_S = 0.6
SITE_S = 1.0  # the stretch that a fault is sized by and written into


class SimulatorSettings(SourceSettings, tag="simulator", kw_only=True, frozen=True):
    rate: Annotated[Rate, Meta(description="Samples a second.")] = 12_000.0
    speed: Annotated[float, Meta(ge=0, description="Times real time. 0 is as fast as it goes.")] = 1.0
    duration_s: Annotated[
        Annotated[float, Meta(gt=0, le=1e9)] | None, Meta(description="It ends after so many seconds.")
    ] = None
    fault_every_s: Annotated[
        Annotated[float, Meta(ge=SITE_S, le=1e9)] | None, Meta(description="Seconds from one short fault to the next.")
    ] = None
    defect_g: Annotated[float, Meta(ge=0, le=1000, description="The height of a damaged bearing's impacts, in g.")] = (
        0.0
    )
    seed: Annotated[int, Meta(ge=0, description="Another seed gives another signal.")] = 0
    pump: Annotated[
        PumpSettings | None,
        Meta(description="Puts all channels on one pump, which can get faults. Without it, each is its own machine."),
    ] = None

    def __post_init__(self) -> None:
        if not self.pump:
            return
        if self.pump.tacho not in (None, *self.channel_names):
            raise ValueError(f"pump.tacho must be one of the channels, and {self.pump.tacho!r} is not")
        if not (sensors := len(self.sensor_columns)):
            raise ValueError("the pump needs a channel beside its tacho")
        if any(fault.sensor > sensors for fault in self.pump.faults):
            raise ValueError(f"a fault's sensor must be at most {sensors}, the number of sensors on the pump")
        if self.defect_g:
            raise ValueError("with a pump, leave out defect_g and add {kind: outer_race} to pump.faults")

    @property
    def sensor_columns(self) -> list[int]:
        return [column for column, name in enumerate(self.channel_names) if not self.pump or name != self.pump.tacho]

    def build(self, broker: BrokerSettings) -> Source:
        return Simulator(self)


class Simulator(Source):
    """With `head_start_s`, the machine has already run so long, and those samples come at once."""

    def __init__(self, settings: SimulatorSettings, head_start_s: float = 0.0) -> None:
        super().__init__()
        self.settings, self._head_start_s = settings, head_start_s
        self.endless = settings.duration_s is None and settings.speed == 1  # else it follows no wall clock

    def blocks(self, stop: Event) -> Iterator[Block]:
        settings, gains = self.settings, self.settings.gains("g")
        total = round(settings.duration_s * settings.rate) if settings.duration_s else math.inf
        began, sent = time.monotonic() - self._head_start_s, 0
        first_time = time.time() - self._head_start_s if self._head_start_s else None
        for rows in self.signal():
            samples = rows[: int(min(len(rows), total - sent))] * gains
            sent += len(samples)
            due = began + sent / settings.rate / settings.speed if settings.speed else 0
            if not len(samples) or stop.wait(min(due - time.monotonic(), 1e6)):
                return
            yield Block(samples, settings.rate, "g", time=first_time)
            first_time = None

    def signal(self) -> Iterator[Samples]:
        """All channels, in blocks and without an end."""
        if self.settings.pump:
            return self._pump(self.settings.pump)
        channels = (self.channel(index) for index in range(len(self.settings.channels)))
        return map(np.column_stack, zip(*channels, strict=True))

    def channel(self, index: int) -> Iterator[Samples]:
        """One machine. Each takes the short faults in turn, starting from a different one."""
        settings = self.settings
        rng = np.random.default_rng([settings.seed, index])
        machine = Machine(settings.rate, int(rng.integers(1 << 32)), defect_g=settings.defect_g)
        faults = itertools.islice(itertools.cycle(FAULTS), index, None)
        return self._spoiled(
            machine.take, lambda site: inject(next(faults), site, settings.rate, 0, rng, seconds=FAULT_S)
        )

    def _pump(self, pump_settings: PumpSettings) -> Iterator[Samples]:
        """Its sensors take turns at the short faults."""
        settings, columns = self.settings, self.settings.sensor_columns
        pump, rng = (
            Pump(pump_settings, settings.rate, len(columns), settings.seed),
            np.random.default_rng(settings.seed),
        )
        order = [columns.index(column) if column in columns else -1 for column in range(len(settings.channels))]
        faults, spoiled = itertools.cycle(FAULTS), itertools.cycle(columns)
        return self._spoiled(
            lambda count: pump.take(count)[:, order],
            lambda site: inject(next(faults), site[:, next(spoiled)], settings.rate, 0, rng, seconds=FAULT_S),
        )

    def _spoiled(self, take: Callable[[int], Samples], spoil: Callable[[Samples], object]) -> Iterator[Samples]:
        """Blocks of what `take` gives, in which `spoil` writes a short fault as often as the settings say."""
        settings = self.settings
        block, site_length = round(BLOCK_S * settings.rate), round(SITE_S * settings.rate)
        if settings.fault_every_s is None:
            while True:
                yield take(block)
        clean = period = round(settings.fault_every_s * settings.rate)
        while True:
            for done in range(0, clean, block):
                yield take(min(block, clean - done))
            site = take(site_length)
            spoil(site)
            yield from np.split(site, range(block, site_length, block))
            clean = period - site_length
