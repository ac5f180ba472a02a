"""From one source's blocks to its channels: gaps, time and changes of rate."""

import logging
import time
from collections.abc import Mapping

import numpy as np

from agent.messages.health import SourceHealth
from agent.service.channel_runner import ChannelRunner, SharedServices
from agent.service.clock import SampleClock
from agent.service.feed import Arrival, Feed
from agent.service.memory import Signal
from agent.service.silence import Silence
from drivers.source import Block, Samples, Source, SourceSettings

log = logging.getLogger(__name__)

TURN_VALUES = 1 << 17  # a source's share of one turn, so that a busy one does not hold up the others
MISSED_FRAMES = 1 << 20
FIRST_BLOCK_S = 5.0


class Pipeline:
    def __init__(self, settings: SourceSettings, source: Source, shared: SharedServices) -> None:
        self.settings = settings
        self._type = str(settings.__struct_config__.tag)
        self._label = f"{self._type} source of {', '.join(settings.channel_names)}"
        self.feed = Feed(source, self._label, len(settings.channels))
        self._shared = shared
        self._clock, self._silence = SampleClock(), Silence()
        self._streams = source.endless and not source.snapshots
        self.runners: list[ChannelRunner] = []
        self.finished = False
        self._started_at = time.monotonic()
        self._signal: Signal | None = None
        self._position = 0  # frames taken in, lost ones too
        self._owed = 0  # lost frames that the channels have not been told of yet
        self._waiting: Block | None = None  # comes after those
        self._gathered: list[Samples] = []
        self._turn_frames = max(1, TURN_VALUES // len(settings.channels))

    def start(self, earlier: Mapping[str, ChannelRunner]) -> None:
        """`earlier` holds the channels from before a reload."""
        gains = zip(self.settings.channel_names, self.settings.gains().tolist(), strict=True)
        self.runners = [ChannelRunner(name, gain, self._shared, self._clock.time_of) for name, gain in gains]
        for runner in self.runners:
            if runner.name in earlier:
                runner.succeed(earlier[runner.name])
            runner.announce()
        self.feed.start()

    def health(self) -> SourceHealth:
        error = self.feed.error or ("no samples arrive" if self._silence.skipped or self._never_delivered else None)
        return SourceHealth(self._type, self.settings.channel_names, error, self.feed.counters)

    def turn(self) -> bool:
        """Do a bounded amount of work. True if there may be more."""
        self._clock.set_wall(time.time(), time.monotonic())
        budget = self._turn_frames
        while budget > 0 and (done := self._step(budget)) is not None:
            budget -= max(1, done)
        self._push_gathered()
        if budget > 0 and not self.finished:
            self._idle()
        return budget <= 0 or self._owed > 0

    def finish(self) -> None:
        for runner in self.runners:
            runner.close_absence()
            runner.finish()
        self.finished = True

    @property
    def _never_delivered(self) -> bool:
        return self._streams and self._signal is None and time.monotonic() - self._started_at > FIRST_BLOCK_S

    def _step(self, budget: int) -> int | None:
        """Returns the frames dealt with, or None when nothing is waiting."""
        if self._owed and self.feed.source.snapshots:  # missed captures must not run into the next one's summary
            count = min(self._owed, MISSED_FRAMES)
            self._owed -= count
            for runner in self.runners:
                runner.push_snapshot(np.full(count, np.nan, np.float32))
            return count
        if count := min(self._owed, budget):
            self._push_gathered()
            self._owed -= count
            for runner in self.runners:
                runner.skip(count)
            return count
        if block := self._waiting:
            self._waiting = None
            if block.snapshot:
                for runner, samples in zip(self.runners, np.ascontiguousarray(block.samples.T), strict=True):
                    runner.push_snapshot(samples)
            else:
                self._gathered.append(block.samples)
            return len(block.samples)
        if arrival := self.feed.take():
            self._admit(arrival)
            return 0
        return None

    def _admit(self, arrival: Arrival) -> None:
        block, now = arrival.block, arrival.moment
        frames, signal = len(block.samples), Signal(float(block.rate_hz), block.unit, 1.0)
        self._owed = block.lost
        if self._streams:
            self._owed = self._silence.arrived(now, frames, block.rate_hz, lost=block.lost, reopened=arrival.reopened)
        told = self._clock.moment_told(block.time, now)
        endless = self.feed.source.endless
        began = told if told is not None else now - frames / block.rate_hz if endless else now
        first = self._position + self._owed
        if self._signal is None or not self._signal.matches(signal):
            self._retune(signal)
            self._clock.pin(self._position, began - self._owed / block.rate_hz, block.rate_hz, now)
        elif block.snapshot and frames:
            self._clock.pin(first, began, block.rate_hz, now)
        elif self._streams:
            self._clock.observe(first, began, now, after_gap=self._silence.resumed)
        self._position = first + frames
        self._waiting = block if frames else None

    def _retune(self, signal: Signal) -> None:
        self._push_gathered()
        log.info("%s: %g Hz, %s", self._label, signal.rate_hz, f"in {signal.unit}" if signal.unit else "unit unknown")
        self._signal = signal
        for runner in self.runners:
            runner.close_absence()
            runner.tune_to(Signal(signal.rate_hz, signal.unit, runner.gain))

    def _push_gathered(self) -> None:
        """Many small blocks cost less as one, and the channels' output is the same."""
        if self._gathered:
            columns, self._gathered = np.concatenate(self._gathered).T, []
            for runner, samples in zip(self.runners, columns, strict=True):
                runner.push(np.ascontiguousarray(samples))

    def _idle(self) -> None:
        if self._signal is None or not self._streams:
            absent = self._never_delivered
            for runner in self.runners:
                runner.show_absent(absent or self.feed.error is not None)
                if absent:
                    runner.open_absence(time.monotonic() - self._started_at)
        if self.feed.ended:
            self.finish()
        elif self._streams and not self.feed.stopping:
            was_silent = self._silence.skipped > 0
            self._owed = self._silence.overdue(time.monotonic())
            self._position += self._owed
            if self._owed and not was_silent and not self.feed.error:
                log.warning("%s has fallen silent", self._label)
