"""Telling a device that has fallen silent from one that is merely late, and sizing the gap."""

import math
from collections import deque
from collections.abc import Iterable

from drivers.block_queue import Arrival

GRACE_S = 1.5  # network jitter up to this, plus half a block, is no gap
LAG_S = 0.5  # a live gap stays this far behind, so that it does not outgrow the loss that is reported later
CONFIRM_S = 0.25  # after the agent itself was paused, the source's thread needs a moment to deliver
MAX_LEAD_S = 10.0  # a sender that delivers in bursts may then pause as long as the burst lasts, up to this
LEAD_DECAY = 1.02  # so that a fast sample clock does not build up a lead
GAIN_S, SETTLE_S = 0.1, 1.5  # a backlog is in once it has not gained so much on the clock for so long
NEXT_BURST_S = 5.0
RATE_DOUBT = 0.05

LATE_PERIODS = 3
LEAST_WAIT_S = 5.0
SAME_BURST_S = 0.25
REMEMBERED_PAUSES = 12


class StreamSilence:
    """Times are monotonic seconds."""

    def __init__(self) -> None:
        self.skipped = 0  # frames declared lost since the last block
        self.arrived_at = 0.0
        self._rate_hz = 0.0
        self._due = math.inf  # when the next block should be here
        self._grace_s = GRACE_S
        self._overdue_since: float | None = None
        self._credit, self._credit_until = 0, 0.0  # frames declared lost by the clock that no source has reported yet

    def was_silent_until(self, moment: float) -> bool:
        return self.skipped > 0 or moment > self._due + self._grace_s

    def is_jitter(self, missing_s: float, silent_s: float) -> bool:
        """Whether so little is missing after a silence that all samples may have come."""
        return abs(missing_s) < self._grace_s + RATE_DOUBT * silent_s

    def overdue(self, now: float, patience_s: float = 0.0) -> int:
        """Frames to declare lost now, when nothing is waiting."""
        if now < self._due + (self._grace_s if self.skipped else max(self._grace_s, patience_s)):
            return 0
        if self._overdue_since is None:
            self._overdue_since = now
        if now - self._overdue_since < CONFIRM_S:
            return 0
        frames = max(0, int((now - self._due - LAG_S) * self._rate_hz) - self.skipped)
        self.skipped += frames
        return frames

    def settle(self, missing_s: float) -> int:
        """The silence turned out to hide so much signal. Frames still to declare lost; negative if too many were."""
        skipped, self.skipped = self.skipped, 0
        return round(missing_s * self._rate_hz) - skipped

    def arrived(self, now: float, frames: int, rate_hz: float, *, lost: int, reopened: bool) -> int:
        """Frames still to declare lost before this block. A loss that the source reports is believed over the clock."""
        length_s, waited_s = frames / rate_hz, now - self.arrived_at
        broken = bool(self.skipped or reopened)
        credit = self.skipped + (self._credit if now < self._credit_until else 0)
        if lost:
            owed = max(0, lost - credit)
        elif self.skipped or (reopened and waited_s > 1.5 * length_s):
            owed = max(0, round((waited_s - length_s) * self._rate_hz) - self.skipped)
        else:
            owed = 0
        # A device may hand over what it still held before it reports the loss.
        self._credit = credit + owed - lost
        if broken:
            self._credit_until = now + self._grace_s
        lead_s = 0.0 if broken or not self._rate_hz else max(0.0, self._due - self.arrived_at - waited_s * LEAD_DECAY)
        self._due = now + max(length_s, min(lead_s + length_s, MAX_LEAD_S))
        self._grace_s = GRACE_S + length_s / 2
        self.skipped, self._rate_hz, self.arrived_at, self._overdue_since = 0, rate_hz, now, None
        return owed


def shortfall(
    arrivals: Iterable[Arrival], since: float, now: float, rate_hz: float, settle_s: float = SETTLE_S
) -> tuple[float, bool]:
    """The seconds after `since` that these blocks do not fill, and whether that is final.

    A backlog comes faster than it was taken, and maybe in several bursts. So the result is final once blocks have
    come at their own pace for `settle_s`, or have stopped coming.
    """
    least, signal_s, steady_s, last = math.inf, 0.0, 0.0, since
    for block, moment, _ in arrivals:
        length_s = (block.lost + len(block.samples)) / rate_hz
        signal_s, steady_s, last = signal_s + length_s, steady_s + min(moment - last, 2 * length_s), moment
        if (missing_s := moment - since - signal_s) < least - GAIN_S:
            least, steady_s = missing_s, 0.0
        elif steady_s > settle_s:
            return least, True
    return least, now > last + NEXT_BURST_S


class SnapshotSilence:
    """Learns how often captures come. `period_s` is what an earlier run has learned."""

    def __init__(self, since: float, period_s: float | None = None) -> None:
        self.since = since  # monotonic: the last capture, or else the start
        self._heard = False
        self._pauses = deque([period_s] * 2 if period_s else [], maxlen=REMEMBERED_PAUSES)

    @property
    def period_s(self) -> float | None:
        """The second longest of the last pauses: captures may come in groups, and one outage says nothing."""
        pauses = sorted(self._pauses)
        return None if len(pauses) < 2 else pauses[-2 if len(pauses) > 3 else -1]

    @property
    def limit_s(self) -> float:
        period_s = self.period_s
        return max(LEAST_WAIT_S, (1 + LATE_PERIODS) * period_s) if period_s else math.inf

    def arrived(self, now: float, length_s: float, missed: float = 0.0) -> None:
        if self._heard and now - self.since > SAME_BURST_S:
            self._pauses.append(max((now - self.since) / (1 + missed), length_s))
        self.since, self._heard = now, True
