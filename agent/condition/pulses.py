"""The rising edges of a tacho's signal, whatever its level, offset and shape."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples

LEVELS_S = 2.0  # the thresholds follow the lowest and the highest sample of so long
LOW, HIGH = 0.35, 0.65  # of the swing between them
# A swing under these shares of the last and of the largest good pulses' is the hum or the noise of a tacho at rest.
OF_LAST_SWING, OF_LARGEST_SWING = 0.25, 0.03
# Noise swings further than a sine or a square wave of its RMS, and most of its steps are a good part of that.
NOISE_SIGMAS, NOISE_STEPS = 4.0, 15.0
NO_EDGES: NDArray[np.float64] = np.empty(0)


class EdgeFinder:
    """A Schmitt trigger that sets its own thresholds. It is given a fraction of a second at a time."""

    def __init__(self) -> None:
        self._swing = self._good_swing = self._largest_swing = 0.0
        self.begin_anew()

    def begin_anew(self) -> None:
        """The next samples do not follow the last."""
        self._levels: deque[tuple[float, float, float]] = deque()  # the time, the lowest and the highest of each push
        self._last, self._armed = np.nan, False

    def confirm(self) -> None:
        """The last edges were regular, so their swing is that of real pulses."""
        self._good_swing, self._largest_swing = self._swing, max(self._largest_swing, self._swing)

    def find(self, samples: Samples, now_s: float) -> NDArray[np.float64]:
        """Where the signal rises through the upper threshold, in samples from the first, with fractions."""
        signal = np.append(self._last, samples)
        signal[np.isinf(signal)] = np.nan
        self._last, known = signal[-1], signal[~np.isnan(signal)]
        if len(known) < 2:
            return NO_EDGES
        self._levels.append((now_s, known.min(), known.max()))
        while self._levels[0][0] < now_s - LEVELS_S:
            self._levels.popleft()
        _, lows, highs = zip(*self._levels, strict=True)
        lowest, swing = min(lows), max(highs) - min(lows)
        if swing <= max(OF_LAST_SWING * self._good_swing, OF_LARGEST_SWING * self._largest_swing):
            return NO_EDGES
        if NOISE_SIGMAS * known.std() < swing and 2 * np.count_nonzero(
            NOISE_STEPS * np.abs(np.diff(known)) > swing
        ) > len(known):
            return NO_EDGES
        threshold = lowest + HIGH * swing
        is_low = signal < lowest + LOW * swing
        decided = np.flatnonzero(is_low | (signal > threshold))
        armed = np.append(self._armed, is_low[decided])
        rises = decided[armed[:-1] & ~armed[1:]]
        rises, self._armed = rises[rises > 0], bool(armed[-1])
        before, after = signal[rises - 1], signal[rises]
        edges = rises - 1 - (after - threshold) / (after - before)
        self._swing = swing if len(edges) else self._swing
        return np.asarray(edges[~np.isnan(edges)])
