"""The samples of one summary, taken in piece by piece, with and without the bad ones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agent.condition.angle import AngleAverager
from agent.condition.averager import Average, Averager, sharpest
from agent.condition.fine import FineAverager
from agent.condition.moments import Moments
from agent.condition.spectrum import Spectrum
from drivers.source import Samples

KNOCK_S, FEWEST_KNOCK_SAMPLES = 0.01, 16  # for which a knock rings
NOTHING = Moments()


@dataclass(frozen=True)
class Measured:
    """All that is kept of an interval's samples."""

    moments: Moments
    averages: Sequence[Average]  # none where every run was too short for a frame
    knock: Moments = NOTHING  # of the samples around the highest peak
    fine: Spectrum | None = None  # of the low frequencies, where the runs were long enough

    @property
    def sharpest(self) -> Average:
        return sharpest(self.averages)

    def rms(self, mean_square: Callable[[Average], float]) -> float:
        """Of some part of the signal, over the frames of every length."""
        if len(self.averages) == 1:
            return math.sqrt(mean_square(self.averages[0]))
        total = sum(average.samples * mean_square(average) for average in self.averages)
        return math.sqrt(total / sum(average.samples for average in self.averages))

    def band_rms(self, low_hz: float, high_hz: float) -> float:
        return self.rms(lambda average: average.spectrum.mean_square(low_hz, high_hz))


class Interval:
    def __init__(self, rate_hz: float, *, fine: bool = False) -> None:
        self._kept = self._knock = NOTHING
        self._knock_length, self._knock_peak = max(round(KNOCK_S * rate_hz), FEWEST_KNOCK_SAMPLES), 0.0
        self._clean, self._fine = Averager(rate_hz), FineAverager(rate_hz) if fine else None
        # The raw side is the same as the clean one until a sample is cut, or hum is subtracted.
        self._raw: Averager | None = None
        self._raw_moments = NOTHING

    def follow_shaft(self, by_angle: AngleAverager) -> None:
        self._clean.by_angle = by_angle

    def add(self, samples: Samples, keep: NDArray[np.bool_], hum: Samples | None = None) -> None:
        good = cleaned = samples if hum is None else samples - hum
        finite = kept = None  # stands for all of them
        moments = Moments.of(cleaned) if keep.all() else NOTHING
        if not moments.count:
            finite = np.isfinite(cleaned)
            kept = keep & finite
            good = cleaned[kept]
            moments = Moments.of(good)
        differs = hum is not None or (finite is not None and moments.count < np.count_nonzero(finite))
        if differs and not self._raw:
            self._raw, self._raw_moments = self._clean.fork(), self._kept
        if self._raw:
            self._raw.add(samples, finite)
            self._raw_moments += Moments.of(samples if finite is None else samples[finite]) if differs else moments
        self._keep(good, moments)
        self._clean.add(cleaned, kept)
        if self._fine:
            self._fine.add(cleaned, kept)

    def take(self, true_rate_hz: float) -> tuple[Measured, Measured]:
        """The clean and the raw samples since the last call."""
        fine = self._fine.take(true_rate_hz) if self._fine else None
        clean = Measured(self._kept, self._clean.take(true_rate_hz), self._knock, fine)
        raw = Measured(self._raw_moments, self._raw.take(true_rate_hz)) if self._raw else clean
        self._kept = self._knock = NOTHING
        self._raw, self._knock_peak = None, 0.0
        return clean, raw

    def _keep(self, samples: Samples, moments: Moments) -> None:
        self._kept += moments
        if moments.count and moments.peak > self._knock_peak:
            top = int(samples.argmax() if moments.highest - moments.mean == moments.peak else samples.argmin())
            length = min(self._knock_length, len(samples) // 8)
            first = max(top - length // 4, 0)
            self._knock, self._knock_peak = Moments.of(samples[first : first + length]), moments.peak
