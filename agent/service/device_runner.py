"""Takes one device's blocks from the queue to its channels, with the gaps in their places."""

import logging
import math
import time
from collections.abc import Mapping
from functools import partial

import numpy as np

from agent.config.machines import is_tacho
from agent.machine.engine import Machine
from agent.service.archive import MOST_FORMATS, SignalFormat
from agent.service.channel_runner import ChannelRunner
from agent.service.devices_file import DeviceRecord
from agent.service.shared import SharedServices
from agent.service.timing.silence import SnapshotSilence
from agent.service.timing.timeline import Timeline, is_near
from drivers.block_queue import Arrival, BlockQueue
from drivers.source import Block, Samples, Source, SourceSettings

log = logging.getLogger(__name__)

TURN_VALUES = 1 << 17  # a device's share of one turn, so that a busy one does not hold up the others
MISSED_FRAMES = 1 << 20
FIRST_BLOCK_S = 5.0
NEW_PERIOD = 0.25  # a smaller change of the snapshots' period is not worth a write
NEVER_BEGAN = "No sample has arrived since the source was started. Check the sensor's link and power, and its settings."
NO_SNAPSHOT = "No snapshot has arrived for {:.0f} s. Check the sensor's battery and link."


class DeviceRunner:
    """A device is one sensor of a fleet, or all of any other source. Its channels share one sample clock."""

    def __init__(
        self,
        name: str,
        record: DeviceRecord,
        settings: SourceSettings,
        source: Source,
        queue: BlockQueue,
        shared: SharedServices,
    ) -> None:
        self.record, self._name, self._source, self._queue = record, name, source, queue
        self._shared, self._stated_hz = shared, getattr(settings, "rate", None)
        self._names = names = settings.channels_of(name)
        self.label = f"{settings.__struct_config__.tag} source of {', '.join(names)}"
        self._timeline = Timeline(source)
        self._tachos = [channel for channel in names if is_tacho(shared.config, channel)]
        self.runners = [
            ChannelRunner(channel, gain, shared, self.label, self._timeline.clock.time_of)
            for channel, gain in zip(names, settings.gains().tolist(), strict=True)
            if channel not in self._tachos
        ]
        self._started_at = time.monotonic()
        self._snapshots = SnapshotSilence(self._started_at, record.period_s)
        self._signal: SignalFormat | None = None
        self._rate_hz = 0.0  # the corrected one that the channels have been given
        self._position = self._snapshot_frames = 0
        self._owed = 0  # lost frames that the channels have not been told of yet
        self._snapshot: Samples | None = None  # comes after those, or else `_unread` does
        self._unread: Samples | None = None
        self._gathered: list[Samples] = []
        self._turn_frames = max(1, TURN_VALUES // len(names))
        self.too_late = 0  # frames that came after they had been reported as a gap

    @property
    def silent(self) -> bool:
        return self._timeline.silent or self._absence() is not None

    @property
    def samples_per_s(self) -> float:
        """Its load, as far as that is known. Snapshots count by their share of the time."""
        rate_hz = self._rate_hz or next(reversed(self.record.rates_hz), self._stated_hz or 0)
        if self._source.snapshots:
            period_s = self._snapshots.period_s
            rate_hz = min(rate_hz, self._snapshot_frames / period_s) if period_s else 0
        return rate_hz * len(self._names)

    @property
    def rate_warning(self) -> str | None:
        if (rate_hz := self._timeline.wrong_rate_hz) is None:
            return None
        stated_hz = self._timeline.stated_hz
        return (
            f"samples come at {rate_hz:.0f} Hz, {abs(rate_hz / stated_hz - 1):.0%} off the stated rate of "
            f"{stated_hz:.0f} Hz, so frequencies and velocity may be wrong by as much; check `rate` and the sender"
        )

    def start(self, earlier: Mapping[str, ChannelRunner]) -> None:
        """`earlier` holds the channels from before a reload."""
        for runner in self.runners:
            if runner.name in earlier:
                runner.succeed(earlier[runner.name])
            runner.announce()
        self._shared.machines.devices.add(self)

    def join_machines(self) -> None:
        for runner in self.runners:
            runner.join_machine()
        self._add_tachos()

    def turn(self, *, failed: bool, stopping: bool) -> bool:
        """Do a bounded amount of work. True if there may be more."""
        self._timeline.clock.set_wall(time.time(), time.monotonic())
        budget = self._turn_frames
        while budget > 0 and (done := self._step(budget, hurry=stopping)) is not None:
            budget -= max(1, done)
        self._push_gathered()
        if budget > 0 and not self._queue.first(self._name):
            self._idle(failed=failed, stopping=stopping)
        return budget <= 0 or self._owed > 0

    def finish(self) -> None:
        for runner in self.runners:
            runner.close_absence()
        self.end_channels()
        self._shared.machines.devices.discard(self)

    def end_channels(self) -> None:
        """More samples start them anew."""
        if self.runners:
            ChannelRunner.finish(*self.runners)

    def _step(self, budget: int, *, hurry: bool) -> int | None:
        """Returns the frames dealt with, or None when nothing can be done now."""
        if self._owed:
            return self._push_gap(budget)
        if (samples := self._snapshot) is not None:
            self._snapshot = None
            self._push(samples, snapshot=True)
            return len(samples)
        if (samples := self._unread) is not None:
            self._unread = samples[budget:] if len(samples) > budget else None
            self._gathered.append(samples[:budget])
            return len(self._gathered[-1])
        first, waiting = self._queue.first(self._name), partial(self._queue.waiting, self._name)
        if not first or self._timeline.holds(first, waiting, time.monotonic(), hurry=hurry or self._queue.crowded):
            return None
        if arrival := self._queue.take(self._name):
            self._admit(arrival)
        return 0

    def _admit(self, arrival: Arrival) -> None:
        block = arrival.block
        if self._signal is None or not self._fits(block, self._signal):
            self._retune(block)
        self._owed, too_late = self._timeline.place(arrival)
        self.too_late += too_late
        if self._timeline.rate_hz != self._rate_hz:
            self._push_gathered()
            self._rate_hz = self._timeline.rate_hz
            for runner in self.runners:
                runner.correct_rate(self._rate_hz)
            for machine in self._timed_machines():
                machine.correct_tacho_rate(self._rate_hz)
        if len(block.samples) == too_late:
            return
        if block.snapshot:
            self._note_snapshot(arrival)
            self._snapshot = block.samples
        else:
            self._unread = block.samples[too_late:]

    def _fits(self, block: Block, signal: SignalFormat) -> bool:
        if block.rate_hz == signal.rate_hz or (self._source.networked and is_near(block.rate_hz, signal.rate_hz)):
            return block.unit == signal.unit
        return signal.matches(SignalFormat(block.rate_hz, block.unit, signal.gain))

    def _retune(self, block: Block) -> None:
        self._push_gathered()
        nominal_hz = float(block.rate_hz)
        if self._source.networked:  # a sender that measures its rate may state another one after each restart
            known = self.record.rates_hz
            nominal_hz = next((rate_hz for rate_hz in known if is_near(block.rate_hz, rate_hz)), nominal_hz)
            if nominal_hz not in known:
                self.record = DeviceRecord((*known, nominal_hz)[-MOST_FORMATS:], self.record.period_s)
        log.info("%s: %g Hz, %s", self.label, block.rate_hz, f"in {block.unit}" if block.unit else "unit unknown")
        self._signal, self._rate_hz = SignalFormat(nominal_hz, block.unit, 1.0), nominal_hz
        self.end_channels()
        for runner in self.runners:
            runner.close_absence()
            unit = block.unit_of(self._names.index(runner.name))
            runner.tune_to(SignalFormat(nominal_hz, unit, runner.gain))
        self._add_tachos()
        self._timeline.begin(block.rate_hz)

    def _note_snapshot(self, arrival: Arrival) -> None:
        block, frames = arrival.block, len(arrival.block.samples)
        self._snapshots.arrived(arrival.moment, frames / block.rate_hz, missed=block.lost / frames)
        self._snapshot_frames, period_s = frames, self._snapshots.period_s
        if period_s and not math.isclose(period_s, self.record.period_s or 0, rel_tol=NEW_PERIOD):
            self.record = DeviceRecord(self.record.rates_hz, period_s)
        for runner in self.runners:
            runner.close_absence()

    def _push_gap(self, budget: int) -> int:
        self._push_gathered()
        count = min(self._owed, MISSED_FRAMES if self._source.snapshots else budget)
        self._owed -= count
        # Missed captures must not run into the next one's summary.
        self._push(np.broadcast_to(np.float32("nan"), (count, len(self._names))), snapshot=self._source.snapshots)
        return count

    def _push_gathered(self) -> None:
        """Many small blocks cost less as one, and the channels' output is the same."""
        if gathered := self._gathered:
            self._gathered = []
            self._push(np.concatenate(gathered) if len(gathered) > 1 else gathered[0], snapshot=False)

    def _push(self, frames: Samples, *, snapshot: bool) -> None:
        for runner in self.runners:
            runner.prepare()
        columns = dict(zip(self._names, frames.T, strict=True))
        self._shared.machines.drive(lambda plant: plant.push(columns, snapshot=snapshot), self.runners, len(frames))
        self._position += len(frames)

    def _timed_machines(self) -> list[Machine]:
        return [machine for tacho in self._tachos for machine in self._shared.machines.of(tacho)]

    def _add_tachos(self) -> None:
        first, time_of = self._position, self._timeline.clock.time_of
        for machine in self._timed_machines() if self._rate_hz else ():
            machine.add_tacho(self._rate_hz, lambda n: time_of(first + n), self.label, first)

    def _absence(self) -> tuple[float, str] | None:
        """For how long, and in what words, where a silence cannot be counted in samples."""
        source, now = self._source, time.monotonic()
        if source.endless and source.snapshots:
            waited_s = now - self._snapshots.since
            if waited_s > (source.max_silence_s or self._snapshots.limit_s):
                return waited_s, NO_SNAPSHOT.format(waited_s)
        elif source.endless and self._signal is None and not self._queue.first(self._name):
            waited_s = now - self._started_at
            if waited_s > max(FIRST_BLOCK_S, source.max_silence_s or 0):
                return waited_s, NEVER_BEGAN
        return None

    def _idle(self, *, failed: bool, stopping: bool) -> None:
        if self._signal is None or self._source.snapshots or not self._source.endless:
            absence = self._absence()
            for runner in self.runners:
                runner.show_absent(failed or absence is not None)
                if absence:
                    runner.open_absence(*absence)
        elif not stopping:
            was_silent = self._timeline.silent
            self._owed = self._timeline.overdue(time.monotonic(), failed=failed)
            if self._owed and not was_silent and not failed:
                log.warning("%s has fallen silent", self.label)
