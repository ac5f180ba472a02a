"""Tells when the frames that a spectrum already holds can stand for more samples."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples

MOST_ERROR = 0.04  # in power, so half of it in a level
MOST_PASSED_OVER = 4  # samples for each one that was measured
SLOW_RATE_HZ, ROW = 640, 64  # a row of the slowed signal lasts 0.1 s, so that it shows nothing under about 10 Hz
WITHOUT_MEAN = np.eye(ROW) - 1 / ROW
TO_VELOCITY = (WITHOUT_MEAN @ np.triu(np.ones((ROW, ROW))) @ WITHOUT_MEAN).astype(np.float32)

Powers = NDArray[np.float64]
UNKNOWN: Powers = np.full(4, np.nan)


class Steadiness:
    """Follows four mean squares that cost far less than a spectrum: of the velocity, of the low frequencies, of the
    whole signal, and of its high frequencies.

    Samples may be passed over as long as the measured ones misstate none of the four, over the whole interval, by
    more than `MOST_ERROR`. A change in a band too weak to move any of them is seen only in the next measured frames.
    """

    def __init__(self, rate_hz: float) -> None:
        self._block = np.ones(max(int(rate_hz / SLOW_RATE_HZ), 1), np.float32)
        self._measured = self._passed_over = 0
        self._true: Powers = np.zeros(4)  # sums over all samples
        self._stated: Powers = np.zeros(4)  # the same, as the spectrum has them

    def powers_of(self, samples: Samples) -> Powers:
        """NaN where there are too few samples, or their squares overflow."""
        rows = len(samples) // (ROW * len(self._block))
        if not rows:
            return UNKNOWN
        with np.errstate(all="ignore"):
            slowed = samples[: rows * ROW * len(self._block)].reshape(-1, len(self._block)) @ self._block
            velocity = (slowed.reshape(rows, ROW) @ TO_VELOCITY).ravel()
            slow_mean, mean_square = float(slowed.sum()) / len(slowed), float(samples @ samples) / len(samples)
            powers = (
                float(velocity @ velocity) / len(velocity),
                float(slowed @ slowed) / len(slowed) - slow_mean * slow_mean,
                mean_square - (slow_mean / len(self._block)) ** 2,
                mean_square - float(samples[1:] @ samples[:-1]) / (len(samples) - 1),  # half that of the steps
            )
        return np.array(powers) if math.isfinite(sum(powers)) else UNKNOWN

    def passes_over(self, powers: Powers, count: int) -> bool:
        """Whether `count` samples with these powers need no frames. If so, they are counted."""
        if not 0 < self._passed_over + count <= MOST_PASSED_OVER * self._measured:
            return False
        true, stated = self._true + count * powers, self._stated * (1 + count / (self._measured + self._passed_over))
        if not (np.abs(stated - true) < MOST_ERROR * true).all():
            return False
        self._true, self._stated, self._passed_over = true, stated, self._passed_over + count
        return True

    def add_measured(self, powers: Powers, count: int) -> None:
        self._true, self._stated = self._true + count * powers, self._stated + count * powers
        self._measured += count
