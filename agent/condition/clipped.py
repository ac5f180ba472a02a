"""A lower bound on the levels of a machine that drives its sensor onto the rails."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from agent.messages.condition import Levels
from drivers.source import Samples

BLOCKS = 7  # in each piece
FEWEST_SAMPLES = 16  # in a block
MOST_PIECES = 64  # the last of an interval


class ClippedLevels:
    """The RMS and kurtosis of the kept and the clipped samples together, which clipping can only have lowered.

    They are medians over short blocks, each about its own mean. So neither a lone overload nor a sensor that sticks
    to a rail raises them, and a damaged bearing, which strikes all the time, does.
    """

    def __init__(self) -> None:
        self._pieces: deque[tuple[float, float]] = deque(maxlen=MOST_PIECES)
        self._samples = 0

    def add(self, samples: Samples, usable: NDArray[np.bool_]) -> None:
        """Take in a piece that has clipping. Samples that are bad for another cause are not `usable`."""
        length = len(samples) // BLOCKS
        if length < FEWEST_SAMPLES:
            return
        whole = (usable & np.isfinite(samples))[: BLOCKS * length].reshape(BLOCKS, length).all(axis=1)
        blocks = samples[: BLOCKS * length].reshape(BLOCKS, length)[whole].astype(np.float64)
        if 2 * len(blocks) < BLOCKS:
            return
        squares = np.square(blocks - blocks.mean(axis=1, keepdims=True))
        variances = squares.mean(axis=1)
        if variance := _lower_median(variances):
            fourths = np.square(squares).mean(axis=1)
            kurtoses = np.divide(fourths, variances**2, out=np.zeros(len(blocks)), where=variances > 0)
            self._pieces.append((variance**0.5, _lower_median(kurtoses)))
            self._samples += len(samples)

    def take(self, interval_samples: int) -> Levels | None:
        """None unless most of the interval has clipping. Begins anew."""
        levels = None
        if 2 * self._samples > interval_samples:
            rms, kurtosis = (_lower_median(column) for column in np.array(self._pieces).T)
            levels = Levels(rms=rms, kurtosis=kurtosis or 3.0)
        self._pieces.clear()
        self._samples = 0
        return levels


def _lower_median(values: np.ndarray) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])
