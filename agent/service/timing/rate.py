"""The rate that a stream really has, measured against the clock or the sender's stamps."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

WINDOW_S = 3.0
LEAST_WINDOWS, MOST_WINDOWS = 8, 80
MOST_ERROR = 0.0015
REGULAR = 0.3  # how far a block's interval may differ from its length
MOST_INTERVALS = 2048


class MeasuredRate(NamedTuple):
    hz: float
    error: float  # relative


class RateMeter:
    """Fits a line to the least delayed block of each window, by the median of all slopes (Theil and Sen).

    It gives no rate while the blocks stray from a line. Without a count from the sender, time that passes
    unsampled between all blocks alike looks like a slow rate.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._points: deque[tuple[int, int, float]] = deque(maxlen=MOST_WINDOWS)  # run, sample, moment
        self._periods: deque[float] = deque(maxlen=MOST_INTERVALS)  # by single blocks, where none is counted
        self._run = 0
        self._last: tuple[int, float] | None = None
        self._best = (math.inf, 0, 0.0)  # delay, sample, moment
        self._window_began = 0.0

    def interrupt(self) -> None:
        """An unknown number of samples is missing: the next block begins a line of its own."""
        self._run, self._last, self._best = self._run + 1, None, (math.inf, 0, 0.0)

    def add(self, sample: int, moment: float, *, counted: bool) -> MeasuredRate | None:
        """`sample` was taken at `moment`, or earlier by however long it took to arrive. Returns any new result."""
        if self._last is None:
            self._window_began = moment
        elif not counted and sample > self._last[0]:
            self._periods.append((moment - self._last[1]) / (sample - self._last[0]))
        self._last = sample, moment
        self._best = min(self._best, (moment - sample / self._rate_hz, sample, moment))
        if abs(moment - self._window_began) < WINDOW_S:
            return None
        self._points.append((self._run, *self._best[1:]))
        self._window_began, self._best = moment, (math.inf, 0, 0.0)
        measured = self._fit() if len(self._points) >= LEAST_WINDOWS else None
        if measured is None or self._blocks_are_missing(measured.hz):
            return None
        self._rate_hz = measured.hz
        return measured

    def _fit(self) -> MeasuredRate | None:
        runs, samples, moments = np.array(self._points).T
        earlier, later = np.nonzero((runs[:, None] == runs) & (samples[:, None] < samples))
        if len(earlier) < math.comb(LEAST_WINDOWS, 2):
            return None
        spans = samples[later] - samples[earlier]
        lasted = moments[later] - moments[earlier]
        period = _median(lasted / spans)
        if period <= 0:
            return None
        error = 2 * _median(np.abs(lasted - spans * period)) / (spans.max() * period)
        # A rate that is far off need not be known as well.
        sure = error < max(MOST_ERROR, abs(period * self._rate_hz - 1) / 20)
        return MeasuredRate(1 / period, float(error)) if sure else None

    def _blocks_are_missing(self, rate_hz: float) -> bool:
        """Blocks that vanish unseen slow the line down, but not the regular intervals between the others."""
        paces = np.array(self._periods) * rate_hz
        if not len(paces):
            return False
        regular = paces[np.abs(paces / max(_median(paces), 1e-9) - 1) < REGULAR]
        if len(regular) < 0.7 * len(paces):
            return False
        # Jitter cancels along each unbroken row of regular intervals.
        doubt = 4 * regular.std() * math.sqrt(1 + len(paces) - len(regular)) / len(regular)
        return bool(1 - regular.mean() > max(2 * MOST_ERROR, doubt))


def _median(values: np.ndarray) -> float:
    """numpy's own would import its masked arrays, at a cost in memory."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
