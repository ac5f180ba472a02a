"""The frames around a range that may hold an impulse, and which of them tower over the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agent.detection.features import MEAN, POWER
from agent.detection.ring import Ring
from agent.detection.spans import quantile

BESIDE = 8  # frames on each side of a spike, which show how loud the machine is at that moment
FEWEST_PEAKS = 7


@dataclass(frozen=True)
class Neighbourhood:
    numbers: np.ndarray  # of the usable frames
    rows: np.ndarray
    centre: np.float64  # the zero line
    peaks: np.ndarray  # by frame; 0 where an impulse was just cut
    cut_heights: Ring  # by frame number, of the impulses that were cut
    reach: tuple[int, int]  # in frames, before and after an impulse
    times: float  # the usual peak: an impulse is taller

    @cached_property
    def rms(self) -> float:
        return self.rms_of(slice(None))

    def rms_of(self, frames: np.ndarray | slice) -> float:
        """Of the typical one among them."""
        return float(quantile(self._powers[frames], 0.5)) ** 0.5

    @cached_property
    def _powers(self) -> np.ndarray:
        return np.exp(self.rows[:, POWER], dtype=float) + (self.rows[:, MEAN] - self.centre) ** 2

    def heights_around(self, frame: int, among: np.ndarray) -> tuple[np.ndarray, int]:
        """The peak of each frame within reach of one, whether it was cut or not, and that frame's place among them."""
        first, numbers = max(frame - self.reach[0], self.cut_heights.oldest), self.numbers
        heights = self.cut_heights[first : frame + self.reach[1]].copy()
        near = among & (numbers >= first) & (numbers < first + len(heights))
        heights[numbers[near] - first] += self.peaks[near]
        return heights, frame - first


def usual_peak(peaks: np.ndarray) -> float:
    """The height that most of eight stretches reach."""
    return float(quantile(np.maximum.reduceat(peaks, np.arange(0, len(peaks), max(len(peaks) // 8, 1))), 0.45))
