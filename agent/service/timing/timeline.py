"""Where each block of one device belongs: after which gap, at what time and at which rate."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from agent.service.timing.clock import SampleClock
from agent.service.timing.rate import MeasuredRate, RateMeter
from agent.service.timing.silence import SETTLE_S, StreamSilence, shortfall
from drivers.block_queue import Arrival
from drivers.source import Block, Source

RATE_TOLERANCE = 0.1  # a rate that is off by more is no oscillator's error
RATE_STEP = 0.001  # a smaller correction is not made
STATED_SMOOTHING_S = 10.0
PATIENCE_S = 25.0  # for a network that stalls, where the sender's count or stamps will show what is missing
TRACEABLE_SETTLE_S = 5.0  # such a sender is more likely to be catching up slowly than to have paused
FIRST_HOLD_S, LONGEST_HOLD_S = 2.0, 60.0
SHORT_LOSS_S = 0.5


class Placement(NamedTuple):
    lost: int  # frames of gap before the block
    too_late: int  # its first frames, which were declared lost before they came


def is_near(rate_hz: float, nominal_hz: float) -> bool:
    return abs(rate_hz / nominal_hz - 1) <= RATE_TOLERANCE


class Timeline:
    """Positions count all frames, lost ones too. Moments are monotonic seconds."""

    def __init__(self, source: Source) -> None:
        self.clock = SampleClock()
        self.rate_hz = self.stated_hz = 0.0  # the one to judge by, and the one that the config or the sender gives
        self.measured: MeasuredRate | None = None
        self._source, self._streams = source, source.endless and not source.snapshots
        self._silence = StreamSilence()
        self._meter = RateMeter(1.0)
        self._position = self._failures = 0
        self._anew = True  # the next block is the first at its rate
        self._stamped = self._traceable = False  # the latter: a count or a stamp came with the last block
        self._missing_s: float | None = None  # in the silence before the next block
        self._surplus = 0  # frames that were declared lost, and may still come
        self._lead_s = 0.0

    @property
    def silent(self) -> bool:
        return self._silence.skipped > 0

    @property
    def wrong_rate_hz(self) -> float | None:
        """The measured rate, where it is too far from the stated one to be used."""
        return self.measured.hz if self.measured and not is_near(self.measured.hz, self.stated_hz) else None

    def begin(self, rate_hz: float) -> None:
        """The next block is the first at this rate."""
        self.rate_hz = self.stated_hz = rate_hz
        self.measured, self._meter, self._anew, self._surplus = None, RateMeter(rate_hz), True, 0
        self.clock.set_rate(self._position, rate_hz)

    def holds(self, first: Arrival, waiting: Callable[[], Sequence[Arrival]], now: float, *, hurry: bool) -> bool:
        """Whether the next block must wait. After a silence, only those behind it tell a backlog from a pause."""
        if not (self._streams and self._source.networked):
            return False
        block, held_s = first.block, now - first.moment
        if not self._position and block.time is None:  # a sender that begins with a backlog began earlier
            began = first.moment - (block.lost + len(block.samples)) / block.rate_hz
            missing_s, final = shortfall(waiting(), began, now, block.rate_hz)
            self._lead_s = max(0.0, -missing_s)
            return not (final or hurry or held_s > FIRST_HOLD_S)
        if not (self._silence.was_silent_until(first.moment) and is_near(block.rate_hz, self.stated_hz)):
            return False
        since = self._silence.arrived_at
        missing_s, final = shortfall(
            waiting(), since, now, self.clock.rate_hz, TRACEABLE_SETTLE_S if self._traceable else SETTLE_S
        )
        whole = self._silence.is_jitter(missing_s, first.moment - since - missing_s)
        if not (final or hurry or held_s > LONGEST_HOLD_S or (not self.silent if whole else missing_s < 0)):
            return True
        if whole or missing_s > 0:  # more signal than the silence lasted is no backlog, but a sender in a hurry
            self._missing_s = 0.0 if whole else missing_s
        return False

    def place(self, arrival: Arrival) -> Placement:
        block, now = arrival.block, arrival.moment
        stamp = self.clock.believed(block.time, now)
        self._follow_stated(block)
        lost, too_late, unbroken = self._gap_before(arrival) if self._streams else (block.lost, 0, False)
        frames = len(block.samples) - too_late
        if self._anew or block.snapshot:
            arrived = now - self._lead_s if self._source.endless else now + frames / self.rate_hz
            self.clock.pin(self._position, lost, frames, arrived, stamp)
        elif self._streams and lost + frames:
            self.clock.advance(self._position, lost, frames, now, None if too_late else stamp)
        self._position += lost + frames
        self._anew, self._lead_s, self._traceable = False, 0.0, block.counted or stamp is not None
        if self._streams:
            self._measure(block, now, stamp, unbroken=unbroken)
        return Placement(lost, too_late)

    def overdue(self, now: float, *, failed: bool) -> int:
        """Frames to declare lost now, when nothing is waiting."""
        patience_s = self._source.max_silence_s or (PATIENCE_S if self._traceable and self._source.networked else 0)
        frames = self._silence.overdue(now, 0 if failed else patience_s)
        self._position += frames
        return frames

    def _gap_before(self, arrival: Arrival) -> tuple[int, int, bool]:
        """Frames lost, frames too late, and whether the count of frames is still exact."""
        block, rate_hz = arrival.block, self.clock.rate_hz
        reopened, self._failures = arrival.failures != self._failures and not block.counted, arrival.failures
        missing_s, self._missing_s = self._missing_s, None
        by_clock, exact = 0, not self.silent and not reopened
        if missing_s is not None:
            balance = self._silence.settle(missing_s)
            by_clock, self._surplus, reopened = max(0, balance), self._surplus + max(0, -balance), False
            exact = block.counted and not missing_s and not balance
        lost = self._silence.arrived(arrival.moment, len(block.samples), rate_hz, lost=block.lost, reopened=reopened)
        lost += by_clock
        excused = min(self._surplus, lost + len(block.samples))
        self._surplus -= excused
        exact = exact and not excused and (block.counted or lost < SHORT_LOSS_S * rate_hz)
        return max(0, lost - excused), max(0, excused - lost), exact

    def _follow_stated(self, block: Block) -> None:
        """A sender that measures its own rate states a slightly different one each time."""
        if block.rate_hz != self.stated_hz:
            share = 1.0 if block.snapshot else 1 - math.exp(-len(block.samples) / block.rate_hz / STATED_SMOOTHING_S)
            self.stated_hz += share * (block.rate_hz - self.stated_hz)
            if self.measured is None and (block.snapshot or abs(self.stated_hz / self.rate_hz - 1) > RATE_STEP):
                self.rate_hz = self.stated_hz
                self.clock.set_rate(self._position, self.rate_hz)

    def _measure(self, block: Block, arrived: float, stamp: float | None, *, unbroken: bool) -> None:
        if not unbroken or (stamp is not None) != self._stamped:
            self._meter.interrupt()
        self._stamped = stamp is not None
        if not len(block.samples):
            return
        sample, moment = (self._position, arrived) if stamp is None else (self._position - len(block.samples), stamp)
        if measured := self._meter.add(sample, moment, counted=block.counted):
            self.measured = measured
            if abs(measured.hz / self.clock.rate_hz - 1) > max(RATE_STEP, 2 * measured.error):
                self.clock.set_rate(self._position, measured.hz)
                self.rate_hz = round(measured.hz, 2) if is_near(measured.hz, self.stated_hz) else self.stated_hz
