"""The adaptive sliding window (ASW): anchor points around whatever is unlike the reference."""

from dataclasses import dataclass, field

import numpy as np

from agent.detection.segments.window_space import WindowSpace
from agent.detection.spans import quantile

# A seed's mean square distance from the centre: at least this, and this many times what the reference reaches.
LEAST_DISTANCE, TIMES_REACHED = 1.5, 1.5
RETURN_FRAMES = 4  # this many frames like the reference end a window
WILD = 3  # times as far as the reference's frames reach: abnormal whichever way it strays
SURE_FRAMES = 12
MOST_DOUBT = 2.0
MOST_WINDOWS = 64
ROUNDS = 3  # of moving the anchors
REACHED = 0.95  # the quantile of the reference's frames that a vote must lie well beyond
LEAST_BORDER = 0.15  # of the way from the reference to the window
UNSURE_FRAMES, MOST_UNSURE = 6, 1.5  # more frames to wait for, where the reference's scatter reaches the border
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
    wild = (singles * singles).mean(axis=1) > WILD * max(single.reached, 1)
    windows: list[Window] = []
    free = np.ones(len(frames), bool)
    for seed in seeds:
        if len(windows) < MOST_WINDOWS and free[seed.start : seed.end].all():
            windows.append(_grow(singles, free, wild, seed, single.points))
            free[windows[-1].start : windows[-1].end] = False
    return sorted(windows, key=lambda window: window.start)


def doubt(length: int) -> float:
    """Short windows are many, so chance takes them further: they must stray this many times as far."""
    return min(max(SURE_FRAMES / length, 1) ** 0.5, MOST_DOUBT)


def _seeds(frames: np.ndarray, spaces: list[WindowSpace], sensitivity: float) -> list[Window]:
    """The half-overlapping windows of each length that stray, furthest first."""
    seeds: list[tuple[float, int, int]] = []
    sums, length, hop = frames.astype(np.float32), 1, 1
    for space in spaces:
        while length < space.length:
            sums = sums[:-1] + sums[1:] if length == 1 else sums[:-2:2] + sums[2::2]
            length, hop = 2 * length, length
        strayed = space.standardise(sums / length)
        limit = max(LEAST_DISTANCE * doubt(length), TIMES_REACHED * space.reached) / sensitivity * frames.shape[1]
        distances = np.vecdot(strayed, strayed)
        seeds += [(-distances[at] / limit, at * hop, length) for at in (distances > limit).nonzero()[0].tolist()]
    return [Window(start, start + length) for _, start, length in sorted(seeds)]


def _grow(frames: np.ndarray, free: np.ndarray, wild: np.ndarray, seed: Window, usual: np.ndarray) -> Window:
    """Every frame votes on whether it strays the way the window does; the anchors enclose the best tally."""
    window = seed
    for _ in range(ROUNDS):
        way = frames[window.start : window.end].mean(axis=0)
        way /= way @ way + 1e-12
        along, own = frames @ way, usual @ way  # 0 like the reference, 1 like the window
        border = min(0.5, max(2 * float(quantile(own, REACHED)), LEAST_BORDER))
        votes = np.where(free, np.where(wild, 1, np.clip(along / border - 1, -1, 1)), -np.inf)
        heart = seed.start + int(np.argmax(np.convolve(votes[seed.start : seed.end], np.ones(3))[1:-1]))
        # The less a single frame can tell, the longer a window must wait for more.
        patience = RETURN_FRAMES + UNSURE_FRAMES * min(float(own.std()) / border, MOST_UNSURE) ** 2
        grown = Window(heart - _reach(votes[:heart][::-1], patience), heart + 1 + _reach(votes[heart + 1 :], patience))
        if grown == window:
            break
        window = grown
    return window


def _reach(votes: np.ndarray, patience: float) -> int:
    tally = np.concatenate([[0], np.cumsum(votes)])
    given_up = np.maximum.accumulate(tally) - tally >= patience
    return int(tally[: given_up.argmax() if given_up.any() else None].argmax())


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
