"""The `simulator` source, for trying a set-up before there is a sensor."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from threading import Event

import numpy as np

from drivers.simulation.faults import FAULTS, inject
from drivers.simulation.machine import Machine
from drivers.simulation.pump import Pump, PumpSettings
from drivers.simulation.settings import SITE_S, SimulatorSettings
from drivers.source import Block, Samples, Source

BLOCK_S = 0.1
FAULT_S = 0.6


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
