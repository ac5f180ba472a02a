"""Finds the impulses that need a verdict, tallest first."""

from collections.abc import Callable

import numpy as np

from agent.detection.evidence.impulse import Impulse
from agent.detection.evidence.known import Known
from agent.detection.features import HIGH, LOW, MEAN
from agent.detection.impulses.neighbourhood import BESIDE, FEWEST_PEAKS, Neighbourhood, usual_peak
from agent.detection.ring import Ring
from agent.detection.segments.profile import Profile
from agent.detection.spans import centre_of

STANDS_OUT = 0.85  # above the usual peaks, as a share of their height
BEFORE_S, AFTER_S = 2.0, 1.5  # the neighbourhood
MOST_PER_STEP = 32


class ImpulseFinder:
    def __init__(self, known: Known) -> None:
        self._known, buffer = known, known.buffer
        self._buffer, self._times = buffer, 1 + STANDS_OUT / known.settings.sensitivity
        self._before, self.lookahead = max(buffer.frames_in(BEFORE_S), 4 * BESIDE), buffer.frames_in(AFTER_S)
        self._stroke = 0, 0.0  # the frame up to which a known stroke rings, and its height
        self._flagged: set[int] = set()  # frames that the scorers found abnormal all by themselves
        self._heights = Ring(3 * (self._before + self.lookahead), np.float32)
        self._calm = 0.0, 0.0, 0  # the bounds that held a moment ago, and the frame up to which they count

    def flag(self, frames: list[int]) -> None:
        """These may hold a spike even if the machine was louder a moment before."""
        self._flagged.update(frames)

    def first_suspect(self, start: int, end: int) -> int | None:
        """The first frame of a range that towers over the usual peaks."""
        self._flagged = {frame for frame in self._flagged if frame >= self._buffer.frame_at(self._buffer.released)}
        if not self._flagged and self._is_calm(start, end):
            return None
        around = self._neighbourhood(start, end)
        if len(around.numbers) < FEWEST_PEAKS:
            return None
        reach = (1 + self._times) / 2 * usual_peak(around.peaks[: self._before])
        self._calm = around.centre - reach, around.centre + reach, start + 2 * self._before
        suspects = around.numbers[self._towering(around, start, end) | self._alone(around, start, end)]
        return int(suspects[0]) if len(suspects) else None

    def present(self, start: int, end: int, usual: Profile | None, is_cut: Callable[[Impulse], bool]) -> None:
        """Hand each impulse in a range of frames to `is_cut`. A verdict stands for all frames that it explains."""
        self._heights.append(np.zeros(self._buffer.frames.end - self._heights.end))
        around = self._neighbourhood(start, end)
        numbers, peaks, earliest = around.numbers, around.peaks, self._buffer.sample_at(start)
        towering, alone = self._towering(around, start, end), self._alone(around, start, end)
        waiting = alone | (towering & ((numbers >= self._stroke[0]) | (peaks > self._times * self._stroke[1])))
        for _ in range(MOST_PER_STEP):
            if not waiting.any():
                break
            at = int(np.argmax(peaks * waiting))
            waiting[at], impulse = False, Impulse(self._known, around, at, earliest, usual, bool(alone[at]))
            if not (towering[at] or (impulse.spike and impulse.is_wild)):
                continue
            if is_cut(impulse):
                self._heights[impulse.frame : impulse.frame + 1][:] = impulse.height
                peaks[impulse.own], waiting[impulse.own] = 0, False
            elif impulse.is_habit:
                waiting[impulse.ringing] = False
                self._stroke = max(self._stroke, (int(numbers[impulse.ringing][-1]) + 1, impulse.height))
            else:
                waiting &= ~impulse.own & (peaks < impulse.height / self._times if impulse.has_company else True)

    def _is_calm(self, start: int, end: int) -> bool:
        """Whether a range stays well inside the bounds that held a moment ago. It saves most of the work."""
        low, high, until = self._calm
        rows = self._buffer.frames[start:end]
        recent = self._buffer.origin_frame < start < until and len(rows) > 0
        return bool(recent and low < rows[:, LOW].min() and rows[:, HIGH].max() < high)

    def _neighbourhood(self, start: int, end: int) -> Neighbourhood:
        numbers = self._buffer.usable_frames(start - self._before, end + self.lookahead)
        rows = self._buffer.rows(numbers).astype(float)
        centre = centre_of(rows[:, MEAN]) if len(rows) else 0.0
        peaks = np.maximum(rows[:, HIGH] - centre, centre - rows[:, LOW])
        return Neighbourhood(numbers, rows, centre, peaks, self._heights, (self._before, self.lookahead), self._times)

    def _towering(self, around: Neighbourhood, start: int, end: int) -> np.ndarray:
        """Measured against the past where there is one: it is cleaned already, while the future may crackle."""
        numbers, peaks = around.numbers, around.peaks
        past = int(np.searchsorted(numbers, start))
        if past >= self._before // 2 and start > self._buffer.origin_frame:
            usual = usual_peak(peaks[:past])
        elif self._buffer.origin and len(peaks) - past >= FEWEST_PEAKS:
            usual = usual_peak(peaks[past:])  # a snapshot has only itself
        else:
            usual = usual_peak(peaks)
        return (peaks > self._times * usual) & (numbers >= start) & (numbers < end)

    def _alone(self, around: Neighbourhood, start: int, end: int) -> np.ndarray:
        """The flagged frames of a range that tower over those beside them."""
        alone = np.zeros(len(around.numbers), bool)
        for frame in self._flagged:
            distances = np.abs(around.numbers - frame)
            if start <= frame < end and (beside := around.peaks[(distances > 1) & (distances <= BESIDE)]).any():
                alone |= (distances == 0) & (around.peaks > self._times * beside.max())
        return alone
