"""RMS, peak, crest and kurtosis of any number of samples, in constant memory."""

import math
from dataclasses import dataclass

import numpy as np

from agent.messages.condition import Levels
from drivers.source import Samples

# Single precision is twice as quick. It is exact to five digits while the samples span this much, and no peak rules.
SAFE_SPANS, MOST_CREST = (1e-6, 1e6), 40.0
ROUGH_SAMPLES = 61  # for a guess at the mean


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
    def of(cls, samples: Samples) -> "Moments":
        """Its count is zero if a sample is not finite."""
        if not len(samples):
            return cls()
        lowest, highest = samples.item(samples.argmin()), samples.item(samples.argmax())
        if not math.isfinite(highest - lowest):
            return cls()
        if SAFE_SPANS[0] < highest - lowest < SAFE_SPANS[1]:
            rough = samples[:: len(samples) // ROUGH_SAMPLES + 1]
            guess = rough.sum() / len(rough)
            moments = cls._about_a_guess(samples - guess, lowest, highest, float(guess))
            if moments.peak**2 * moments.count < MOST_CREST**2 * moments.squares:
                return moments
        # Double precision holds the fourth power of every float32.
        mean = float(samples.mean(dtype=np.float64))
        return cls._about_a_guess(samples - np.float64(mean), lowest, highest, mean)

    @classmethod
    def _about_a_guess(cls, centred: np.ndarray, lowest: float, highest: float, guess: float) -> "Moments":
        """From samples less a guess at their mean."""
        count, squared = len(centred), centred * centred
        shift = float(np.einsum("i->", centred)) / count
        second, third, fourth = float(centred @ centred), float(squared @ centred), float(squared @ squared)
        return cls(
            count,
            guess + shift,
            max(second - count * shift**2, 0.0),
            third - 3 * shift * second + 2 * count * shift**3,
            fourth - 4 * shift * third + 6 * shift**2 * second - 3 * count * shift**4,
            lowest,
            highest,
        )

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
