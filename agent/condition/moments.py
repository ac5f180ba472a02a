"""RMS, peak, crest and kurtosis of any number of samples, in constant memory."""

import math
from dataclasses import dataclass

import numpy as np

from agent.messages.condition import Levels
from drivers.source import Samples


@dataclass(frozen=True, slots=True)
class Moments:
    """Sums of powers about the mean, so that gravity or a converter's offset costs no precision."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    cubes: float = 0.0
    fourths: float = 0.0
    lowest: float = math.inf
    highest: float = -math.inf

    @classmethod
    def of(cls, finite: Samples) -> "Moments":
        if not len(finite):
            return cls()
        # Double precision holds the fourth power of every float32.
        centred = finite.astype(np.float64)
        mean = float(centred.sum()) / len(finite)
        centred -= mean
        squared = centred * centred
        sums = float(centred @ centred), float(squared @ centred), float(squared @ squared)
        return cls(len(finite), mean, *sums, float(finite.min()), float(finite.max()))

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        mean = self.mean + (other.mean - self.mean) * other.count / count
        squares, cubes, fourths = (a + b for a, b in zip(self._about(mean), other._about(mean), strict=True))
        lowest, highest = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return Moments(count, mean, squares, cubes, fourths, lowest, highest)

    def _about(self, centre: float) -> tuple[float, float, float]:
        shift = self.mean - centre
        return (
            self.squares + self.count * shift**2,
            self.cubes + 3 * shift * self.squares + self.count * shift**3,
            self.fourths + 4 * shift * self.cubes + 6 * shift**2 * self.squares + self.count * shift**4,
        )

    def kurtosis_without(self, part: "Moments") -> float:
        """Of the other samples than `part`; zero where next to nothing is left."""
        squares, _, fourths = part._about(self.mean)
        rest = self.squares - squares
        return (self.fourths - fourths) * (self.count - part.count) / rest**2 if rest > 1e-6 * self.squares else 0.0

    @property
    def peak(self) -> float:
        return max(self.highest - self.mean, self.mean - self.lowest)

    def levels(self) -> Levels:
        if not self.count:
            return Levels()
        if self.lowest == self.highest:
            return Levels(rms=0.0, peak=0.0)
        variance = self.squares / self.count
        rms, peak = math.sqrt(variance), self.peak
        return Levels(rms=rms, peak=peak, crest=peak / rms, kurtosis=self.fourths / self.count / variance**2)
