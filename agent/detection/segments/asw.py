"""The adaptive sliding window (ASW): anchor points around whatever is unlike the reference."""

from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from agent.detection.segments.window_space import WindowSpace
from agent.detection.spans import Span, quantile

# A seed's mean square distance from the centre: at least this, and this many times what the reference reaches.
LEAST_DISTANCE, TIMES_REACHED = 1.5, 1.5
RETURN_FRAMES = 6  # this many frames like the reference end a window
WILD = 3  # times as far as the reference's frames reach: abnormal whichever way it strays
SURE_FRAMES = 12
MOST_DOUBT = 2.0
MOST_WINDOWS = 64
ROUNDS = 3  # of moving the anchors
REACHED = 0.95  # the quantile of the reference's frames that a vote must lie well beyond
LEAST_BORDER = 0.15  # of the way from the reference to the window
SHADOW, FAINT_SCORE = 8, 3.0  # a neighbour's score is a shadow below a window's by that ratio, or below this


@dataclass
class Window:
    """Frames between an entry and an exit anchor."""

    start: int
    end: int
    scores: dict[str, float] = field(default_factory=dict, compare=False)

    @property
    def score(self) -> float:
        return max(self.scores.values(), default=0.0)

    def __len__(self) -> int:
        return self.end - self.start


def find_windows(frames: np.ndarray, spaces: list[WindowSpace], sensitivity: float) -> list[Window]:
    """Seed a window where frames stray furthest at any length, grow it to its anchors, and repeat."""
    seeds = _seeds(frames, spaces, sensitivity)
    if not seeds:
        return []
    single = spaces[0]
    singles = single.standardise(frames)
    wild = np.vecdot(singles, singles) > WILD * max(single.reached, 1) * singles.shape[1]
    windows: list[Window] = []
    # A frame's vote is held between these: a wild one is always for, and one of another window stops the growth.
    least, most = np.where(wild, 1.0, -1.0), np.ones(len(frames))
    for start, end in seeds:
        if len(windows) < MOST_WINDOWS and all(end <= each.start or each.end <= start for each in windows):
            windows.append(window := _grow(singles, least, most, Window(start, end), single.points))
            most[window.start : window.end] = -np.inf
    return sorted(windows, key=lambda window: window.start)


def doubt(length: int) -> float:
    """Short windows are many, so chance takes them further: they must stray this many times as far."""
    return min(max(SURE_FRAMES / length, 1) ** 0.5, MOST_DOUBT)


def _seeds(frames: np.ndarray, spaces: list[WindowSpace], sensitivity: float) -> list[Span]:
    """The half-overlapping windows of each length that stray, furthest first."""
    seeds: list[tuple[float, int, int]] = []
    sums, length, hop = frames.astype(np.float32, copy=False), 1, 1
    for space in spaces:
        while length < space.length:
            sums = sums[:-1] + sums[1:] if length == 1 else sums[:-2:2] + sums[2::2]
            length, hop = 2 * length, length
        strayed = space.standardise(sums / length if length > 1 else sums)
        limit = max(LEAST_DISTANCE * doubt(length), TIMES_REACHED * space.reached) / sensitivity * frames.shape[1]
        distances = np.vecdot(strayed, strayed)
        if len(far := (distances > limit).nonzero()[0]):
            seeds += zip((distances[far] / -limit).tolist(), (far * hop).tolist(), repeat(length))
    return [(start, start + length) for _, start, length in sorted(seeds)]


def _grow(frames: np.ndarray, least: np.ndarray, most: np.ndarray, seed: Window, usual: np.ndarray) -> Window:
    """Every frame votes on whether it strays the way the window does; the anchors enclose the best tally."""
    window = seed
    for _ in range(ROUNDS):
        way = frames[window.start : window.end].sum(axis=0)
        way *= len(window) / (float(way @ way) + 1e-12)
        along, own = frames @ way, usual @ way  # 0 like the reference, 1 like the window
        border = min(0.5, max(2 * float(quantile(own, REACHED)), LEAST_BORDER))
        votes = np.minimum(np.maximum(along / border - 1, least), most).tolist()
        seeded = [0.0, *votes[seed.start : seed.end], 0.0]
        heart = seed.start + max(range(len(seed)), key=lambda at: sum(seeded[at : at + 3]))
        grown = Window(heart - _reach(votes[:heart][::-1]), heart + 1 + _reach(votes[heart + 1 :]))
        if grown == window:
            break
        window = grown
    return window


def _reach(votes: list[float]) -> int:
    """How many votes give the best tally, before it has fallen from there by RETURN_FRAMES."""
    tally, best, reach = 0.0, 0.0, 0
    for count, vote in enumerate(votes, 1):
        tally += vote
        if tally > best:
            best, reach = tally, count
        elif best - tally >= RETURN_FRAMES:
            break
    return reach


def merge_neighbours(windows: list[Window]) -> list[Window]:
    """Join scored windows that touch, unless one is a faint shadow beside the other."""
    merged: list[Window] = []
    for window in windows:
        last = merged[-1] if merged else None
        if last and window.start - last.end <= min(2, len(window) - 1, len(last) - 1):
            faint, strong = sorted((window, last), key=lambda each: each.score)
            if faint.score > np.clip(FAINT_SCORE, strong.score / SHADOW, strong.score / 2):
                last.end, last.scores = max(last.end, window.end), strong.scores
                continue
        merged.append(window)
    return merged
