"""When the signal is checked although nothing stands out. A fault may be there from the start, or creep in."""

import numpy as np

from agent.detection.evidence.checked import Checked
from agent.detection.evidence.known import Known
from agent.detection.ledger import Ledger
from agent.detection.segments.reference import RecentReference
from agent.detection.segments.segment import EDGE_FRAMES, Segment
from agent.detection.sensor.diagnosis import ODDS_UNPROMPTED, Exam

ROUTINE_S, ROUTINE_SNAPSHOTS = 60.0, 4  # between two checks; after a change they come sooner


class Checks:
    def __init__(self, known: Known, ledger: Ledger) -> None:
        self._known, self._buffer, self._ledger = known, known.buffer, ledger
        self.soon()

    def soon(self) -> None:
        self._pause, self._snapshots_left = self._known.stretch, 0
        self._due_at = self._buffer.end + self._pause

    def is_bad_from_the_start(self, numbers: np.ndarray, final: bool) -> bool:
        """With nothing to compare with, two thirds of the frames must each be beyond doubt."""
        start = max(self._buffer.sample_at(numbers[0]), self._buffer.released)
        third, segment = (self._buffer.end - start) // 3, Segment(self._buffer, numbers, start, {}, False, False)
        spans = (start + third, start + 2 * third), (start, start + third)
        return self._ledger.cuts_out(Checked(self._known, segment, None, final, spans, None, "start"))

    def by_routine(self, steady_from: int, earliest: int, final: bool) -> None:
        """The pause triples after each check that passes. The signal has not changed since `steady_from`."""
        known, end, stretch = self._known, self._buffer.end, self._known.stretch
        is_due = end >= self._due_at or known.history.standstill.is_contradicted
        if not is_due or not self._buffer.is_whole(end - stretch):
            return
        steady = known.frames_from(steady_from, earliest)
        spans = (end - stretch, end), (end - stretch * 3 // 2, end - stretch // 2)
        checked = Checked(known, steady, self._ledger.reference, final, spans, known.history.usual, "routine")
        if len(steady.numbers) > EDGE_FRAMES and self._ledger.commit(checked) == "keep":
            self._pause = min(3 * self._pause, round(ROUTINE_S * self._buffer.rate_hz))
            self._due_at = end + self._pause

    def of_snapshot(self, earlier: RecentReference | None) -> None:
        """What is left of a snapshot is compared with those before it."""
        known, origin = self._known, self._buffer.origin
        self._snapshots_left -= 1
        left = known.frames_from(origin, origin)
        if self._snapshots_left <= 0 and not self._ledger.open and len(left.numbers) > EDGE_FRAMES:
            self._snapshots_left = ROUTINE_SNAPSHOTS
            spans = ((origin, self._buffer.end),)
            self._ledger.commit(Checked(known, left, earlier, True, spans, known.history.usual, "snapshot"))
            self._ledger.end_snapshot(earlier)

    def are_dead_pulses(self, start: int, final: bool) -> bool:
        """Before impulses are judged one by one and can become a habit, they are judged together."""
        known, span, usual = self._known, (start, self._buffer.end), self._known.history.usual
        if self._ledger.open or not (pulses := Exam(known, span, usual, ODDS_UNPROMPTED).pulses):
            return False
        segment = known.frames_from(start, start + pulses.start)
        return self._ledger.cuts_out(Checked(known, segment, self._ledger.reference, final, (span,), usual, "pulses"))
