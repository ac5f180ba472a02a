"""Finds what is unlike the recent reference: ASW places the windows, and the scorers decide which are abnormal."""

import math
from dataclasses import dataclass, replace

import numpy as np

from agent.detection.buffer import SignalBuffer
from agent.detection.features import POWER
from agent.detection.segments.asw import find_windows, merge_neighbours
from agent.detection.segments.profile import FLOOR, IMPULSE
from agent.detection.segments.reference import RecentReference
from agent.detection.segments.segment import EDGE_FRAMES, Segment
from agent.detection.spans import quantile, runs

CONTEXT_FRAMES = 16  # before the first frame that awaits a verdict
CALM_S, CALM_FRAMES = 0.4, 16  # of the usual signal end a disturbance: the longer of the two


@dataclass
class Disturbance:
    """Segments that follow each other closely: one fault, a train of impacts, or a zero line that wanders."""

    segments: list[Segment]
    ringing: list[bool]  # by segment: it rings down, and so is the impulse finder's to judge
    is_over: bool

    @property
    def first_frame(self) -> int:
        return int(self.segments[0].numbers[0])

    def whole(self) -> Segment:
        """All its frames that are not cut. If none is left, those of its first segment stand for it."""
        first, last = self.segments[0], self.segments[-1]
        scores = max(self.segments, key=lambda each: each.score).scores
        numbers = first.buffer.usable_frames(self.first_frame, int(last.numbers[-1]) + 1)
        return replace(first, numbers=numbers if len(numbers) else first.numbers, scores=scores, has_exit=False)


def find_disturbances(
    buffer: SignalBuffer, reference: RecentReference, since: int, settled: int, judged_to: int
) -> list[Disturbance]:
    """Those that reach past the frame `judged_to`. The reference holds from the frame `since` on."""
    numbers = buffer.usable_frames(max(settled - CONTEXT_FRAMES, since, buffer.origin_frame), buffer.frames.end)
    rows = buffer.rows(numbers)
    described = reference.describe(rows)
    windows = find_windows(described, reference.spaces, reference.settings.sensitivity)
    windows = [window for window in windows if numbers[window.end - 1] >= judged_to]
    if not windows:
        return []
    last = len(numbers) - EDGE_FRAMES
    ringing = [w for w in windows if _rings_down(rows[w.start : w.end], described[w.start : w.end], reference)]
    others = [window for window in windows if window not in ringing]
    reference.score(others, described)
    abnormal = merge_neighbours([window for window in others if window.score > 1 or window.end > last])

    found: list[Disturbance] = []
    calm, calm_from = max(buffer.frames_in(CALM_S), CALM_FRAMES), -math.inf
    seen_from = max(since, buffer.origin_frame or since)
    for window in sorted(abnormal + ringing, key=lambda window: window.start):
        if window.start - calm_from >= calm:
            found.append(Disturbance([], [], True))
        own, calm_from = numbers[window.start : window.end], window.end
        segment = Segment(
            buffer, own, buffer.sample_at(settled), window.scores, own[0] > seen_from + 1, window.end <= last
        )
        pieces = [segment] if window in ringing else _breaks(segment, rows[window.start : window.end], reference)
        found[-1].segments += pieces
        found[-1].ringing += [window in ringing] * len(pieces)
        found[-1].is_over = len(numbers) - window.end >= calm
    return found


def _rings_down(rows: np.ndarray, described: np.ndarray, reference: RecentReference) -> bool:
    """Loud at first and dying away, about a zero line that stays where it was."""
    power = np.exp(rows[:, POWER] - 2 * math.log(reference.profile.sigma), dtype=float)
    half = (len(power) + 1) // 2
    if power.max() < IMPULSE or (len(power) > EDGE_FRAMES and power[:half].sum() < IMPULSE * power[half:].sum()):
        return False
    return bool(
        described[:, 0] @ described[:, 0] < power.sum() / IMPULSE and rows[:, POWER].min() > reference.dead_power
    )


def _breaks(segment: Segment, rows: np.ndarray, reference: RecentReference) -> list[Segment]:
    """A window may take in several breaks of a loose contact, or one break and the machine's own doing beside it."""
    dead = rows[:, POWER] < reference.dead_power
    spans = [(start, end) for start, end in runs(dead).tolist() if end - start > 1]
    if not spans or (len(spans) == 1 and len(rows) - dead.sum() <= 2 * EDGE_FRAMES):
        return [segment]
    fading = ~dead & (rows[:, POWER] < reference.faintest_power)
    contrast = quantile(rows[~dead, POWER], 0.5) - quantile(rows[dead, POWER], 0.5)
    if fading.sum() > 2 * len(spans) or contrast < -2 * math.log(FLOOR):
        return [segment]  # the machine fades in and out, or a floor hovers at the limit
    return [
        replace(
            segment,
            numbers=segment.numbers[start:end],
            has_entry=segment.has_entry or start > 0,
            has_exit=segment.has_exit or end <= len(rows) - EDGE_FRAMES,
        )
        for start, end in spans
    ]
