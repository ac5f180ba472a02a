"""The samples of one summary, taken in piece by piece, with and without the bad ones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agent.condition.averager import Average, Averager, sharpest
from agent.condition.moments import Moments
from drivers.source import Samples

KNOCK_S, FEWEST_KNOCK_SAMPLES = 0.01, 16  # for which an impact rings
NOTHING = Moments()


@dataclass(frozen=True)
class Measured:
    """All that is kept of an interval's samples."""

    moments: Moments
    averages: Sequence[Average]  # none where every run was too short for a frame
    knock: Moments = NOTHING  # of the samples around the highest peak

    @property
    def sharpest(self) -> Average:
        return sharpest(self.averages)

    def rms(self, mean_square: Callable[[Average], float]) -> float:
        """Of some part of the signal, over the frames of every length."""
        total = sum(average.samples * mean_square(average) for average in self.averages)
        return math.sqrt(total / sum(average.samples for average in self.averages))

    def band_rms(self, low_hz: float, high_hz: float) -> float:
        return self.rms(lambda average: average.spectrum.mean_square(low_hz, high_hz))


class Interval:
    def __init__(self, rate_hz: float) -> None:
        self._kept = self._cut = self._knock = NOTHING
        self._knock_length, self._knock_peak = max(round(KNOCK_S * rate_hz), FEWEST_KNOCK_SAMPLES), 0.0
        self._clean = Averager(rate_hz)
        self._raw: Averager | None = None  # the same as the clean one until a sample is cut

    def add(self, samples: Samples, keep: NDArray[np.bool_]) -> None:
        finite = np.isfinite(samples)
        kept = keep & finite
        if kept.all():
            self._keep(samples)
        else:
            self._keep(samples[kept])
            self._cut += Moments.of(samples[finite & ~kept])
        if self._cut.count:
            self._raw = self._raw or self._clean.fork()
            self._raw.add(samples, finite)
        self._clean.add(samples, kept)

    def take(self, true_rate_hz: float) -> tuple[Measured, Measured]:
        """The clean and the raw samples since the last call."""
        clean = Measured(self._kept, self._clean.take(true_rate_hz), self._knock)
        raw = Measured(self._kept + self._cut, self._raw.take(true_rate_hz)) if self._raw else clean
        self._kept = self._cut = self._knock = NOTHING
        self._raw, self._knock_peak = None, 0.0
        return clean, raw

    def _keep(self, samples: Samples) -> None:
        moments = Moments.of(samples)
        self._kept += moments
        if moments.count and moments.peak > self._knock_peak:
            top = int(samples.argmax() if moments.highest - moments.mean == moments.peak else samples.argmin())
            length = min(self._knock_length, len(samples) // 8)
            first = max(top - length // 4, 0)
            self._knock, self._knock_peak = Moments.of(samples[first : first + length]), moments.peak
