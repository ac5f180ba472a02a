"""Finds the impulses that need a verdict, tallest first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from agent.detection.evidence.impulse import Impulse
from agent.detection.evidence.known import Known
from agent.detection.features import HIGH, LOW, MEAN
from agent.detection.impulses.neighbourhood import BESIDE, FEWEST_PEAKS, Neighbourhood, usual_peak
from agent.detection.ring import Ring
from agent.detection.segments.profile import Profile
from agent.detection.sensor.pulses import FEWEST_PULSES
from agent.detection.spans import centre_of, runs

STANDS_OUT = 0.85  # above the usual peaks, as a share of their height
BEFORE_S, AFTER_S = 2.0, 1.5  # the neighbourhood
MOST_PER_STEP = 32


@dataclass(frozen=True)
class Suspects:
    """The frames of a range that may hold an impulse. The masks are by frame of the neighbourhood."""

    known: Known
    around: Neighbourhood
    earliest: int
    usual: Profile | None
    towering: np.ndarray  # over the usual peaks, in the range or not
    alone: np.ndarray
    waiting: np.ndarray  # those in the range that await a verdict

    def first_from(self, frame: int) -> int | None:
        numbers = self.around.numbers
        left = numbers[self.waiting & (numbers >= frame) & (self.around.peaks > 0)]
        return int(left[0]) if len(left) else None

    def tallest_first(self, waiting: np.ndarray) -> Iterator[Impulse]:
        """The caller takes out of `waiting` the frames that an impulse explains."""
        for _ in range(MOST_PER_STEP):
            if not waiting.any():
                return
            at = int((self.around.peaks * waiting).argmax())
            waiting[at] = False
            impulse = Impulse(self.known, self.around, at, self.earliest, self.usual, bool(self.alone[at]))
            if self.towering[at] or (impulse.spike and impulse.is_wild):
                yield impulse

    def lone_strokes(self) -> list[Impulse]:
        """Its impulses, if all are the machine's strokes, and too few to be a train of pulses."""
        if len(runs(self.towering)) >= FEWEST_PULSES:
            return []
        strokes, waiting = [], self.waiting.copy()
        for impulse in self.tallest_first(waiting):
            if not impulse.is_habit:
                return []
            strokes.append(impulse)
            waiting[impulse.ringing] = False
        return strokes


class ImpulseFinder:
    def __init__(self, known: Known, is_cut: Callable[[Impulse], bool]) -> None:
        self._known, self._is_cut, buffer = known, is_cut, known.buffer
        self._buffer, self._times = buffer, 1 + STANDS_OUT / known.settings.sensitivity
        self._before, self.lookahead = max(buffer.frames_in(BEFORE_S), 4 * BESIDE), buffer.frames_in(AFTER_S)
        self._stroke = 0, 0.0  # the frame up to which a known stroke rings, and its height
        self._flagged: set[int] = set()  # frames that the scorers found abnormal all by themselves
        self._heights = Ring(3 * (self._before + self.lookahead), np.float32)
        self._calm = 0.0, 0.0, 0  # the bounds that held a moment ago, and the frame up to which they count

    def flag(self, frames: list[int]) -> None:
        """These may hold a spike even if the machine was louder a moment before."""
        self._flagged.update(frames)

    def suspects(self, start: int, end: int, usual: Profile | None) -> Suspects | None:
        """The frames of a range that tower over the usual peaks. None if there are none."""
        buffer = self._buffer
        self._flagged = {frame for frame in self._flagged if frame >= buffer.frame_at(buffer.released)}
        if not self._flagged and self._is_calm(start, end):
            return None
        around = self._neighbourhood(start, end)
        numbers, peaks = around.numbers, around.peaks
        if len(numbers) < FEWEST_PEAKS:
            return None
        typical = self._usual_peak(around, start)
        reach = (1 + self._times) / 2 * typical
        self._calm = around.centre - reach, around.centre + reach, start + 2 * self._before
        towering, alone = peaks > self._times * typical, self._alone(around)
        is_new = (numbers >= self._stroke[0]) | (peaks > self._times * self._stroke[1])
        waiting = (alone | (towering & is_new)) & (numbers >= start) & (numbers < end)
        if not waiting.any():
            return None
        self._heights.append(np.zeros(buffer.frames.end - self._heights.end))
        return Suspects(self._known, around, buffer.sample_at(start), usual, towering, alone, waiting)

    def present(self, suspects: Suspects, end: int) -> None:
        """Have each impulse before a frame judged. A verdict stands for all frames that it explains."""
        peaks, waiting = suspects.around.peaks, suspects.waiting & (suspects.around.numbers < end)
        for impulse in suspects.tallest_first(waiting):
            if self.judge(impulse):
                peaks[impulse.own], waiting[impulse.own] = 0, False
            elif impulse.is_habit:
                waiting[impulse.ringing] = False
            else:
                waiting &= ~impulse.own & (peaks < impulse.height / self._times if impulse.has_company else True)

    def judge(self, impulse: Impulse) -> bool:
        """Whether it was cut."""
        if is_cut := self._is_cut(impulse):
            self._heights[impulse.frame : impulse.frame + 1][:] = impulse.height
        elif impulse.is_habit:
            self._stroke = max(self._stroke, (int(impulse.around.numbers[impulse.ringing][-1]) + 1, impulse.height))
        return is_cut

    def _is_calm(self, start: int, end: int) -> bool:
        """Whether a range stays well inside the bounds that held a moment ago. It saves most of the work."""
        low, high, until = self._calm
        rows = self._buffer.frames[start:end]
        is_recent = self._buffer.origin_frame < start < until
        return bool(is_recent and low < rows[:, LOW].min() and rows[:, HIGH].max() < high)

    def _neighbourhood(self, start: int, end: int) -> Neighbourhood:
        numbers = self._buffer.usable_frames(start - self._before, end + self.lookahead)
        rows = self._buffer.rows(numbers)
        centre = np.float64(centre_of(rows[:, MEAN]) if len(rows) else 0)
        peaks = np.maximum(rows[:, HIGH] - centre, centre - rows[:, LOW])
        return Neighbourhood(numbers, rows, centre, peaks, self._heights, (self._before, self.lookahead), self._times)

    def _usual_peak(self, around: Neighbourhood, start: int) -> float:
        """Of the past where there is one: it is cleaned already, while the future may crackle."""
        peaks, past = around.peaks, int(around.numbers.searchsorted(start))
        if past >= self._before // 2 and start > self._buffer.origin_frame:
            return usual_peak(peaks[:past])
        is_snapshot = self._buffer.origin and len(peaks) - past >= FEWEST_PEAKS  # it has only itself
        return usual_peak(peaks[past:] if is_snapshot else peaks)

    def _alone(self, around: Neighbourhood) -> np.ndarray:
        """The flagged frames that tower over those beside them."""
        alone = np.zeros(len(around.numbers), bool)
        for frame in self._flagged:
            distances = np.abs(around.numbers - frame)
            if (beside := around.peaks[(distances > 1) & (distances <= BESIDE)]).any():
                alone |= (distances == 0) & (around.peaks > self._times * beside.max())
        return alone
