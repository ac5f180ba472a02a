"""An averaged power spectrum, and what is read from it: bands and lines."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agent.condition.frames import Power
from agent.messages.condition import Line

FLOOR_BINS = 32  # a line is compared with the median of about this many bins around it
LEAST_PROMINENCE = 4.0  # in power
CHANCE_SIGMAS = 5.5
LOBE = np.arange(-2, 3)  # the bins that hold a tone's power


def rounded(level: float) -> float:
    """To five digits, which keeps a summary short."""
    return float(f"{level:.5g}")


@dataclass(frozen=True)
class Spectrum:
    power: Power
    bin_hz: float
    frames: float  # how many independent frames the average is worth

    def mean_square(self, low_hz: float, high_hz: float) -> float:
        """A bin on an edge is shared, so that bands which adjoin add up to the whole."""
        top = len(self.power) - 1
        low = min(low_hz / self.bin_hz + 0.5, top + 1) if low_hz else 0
        high = high_hz / self.bin_hz + 0.5 if high_hz / self.bin_hz < top - 1e-6 else top + 1
        first, last = min(int(low), top), min(int(high), top)
        outside = self.power[first] * (low - first) + self.power[last] * (last + 1 - high)
        return max(0.0, float(self.power[first : last + 1].sum() - outside))

    def lines(self, most: int, least_rms: float) -> list[Line]:
        """The strongest tones that stand out of the noise around them by more than chance."""
        _, centres_hz, powers = self._tones()
        strongest = [i for i in np.argsort(-powers)[:most] if powers[i] > least_rms**2]
        return [Line(round(float(centres_hz[i]), 2), rounded(math.sqrt(powers[i]))) for i in strongest]

    def amplitudes(self) -> Power:
        """The RMS in each bin, for a plot. A tone's top bin holds the whole tone, so it reads as in `lines`."""
        bins, _, powers = self._tones()
        power = self.power.copy()
        power[bins] = powers
        return np.sqrt(power)

    def _tones(self) -> tuple[NDArray[np.intp], Power, Power]:
        """The top bin, the frequency and the power of each."""
        power = self.power
        width = min(FLOOR_BINS, len(power))
        blocks = power[: len(power) // width * width].reshape(-1, width)
        floors = np.sort(blocks)[:, width // 2]
        limits = np.repeat(floors * self._prominence(), width)
        limits = np.concatenate([limits, np.full(len(power) - len(limits), limits[-1])])
        bins = np.flatnonzero(power[2:-2] > limits[2:-2]) + 2
        lobes = power[bins[:, None] + LOBE]
        tops = lobes.argmax(axis=1) == len(LOBE) // 2
        bins, lobes = bins[tops], lobes[tops]
        lobes = np.maximum(lobes - floors[np.minimum(bins // width, len(floors) - 1), None], 0)
        powers = lobes.sum(axis=1)
        return bins, (bins + lobes @ LOBE / powers) * self.bin_hz, powers

    def _prominence(self) -> float:
        """The multiple of its median that averaged noise hardly reaches (Wilson and Hilferty's chi-square)."""
        variance = 1 / (9 * self.frames)
        return max(LEAST_PROMINENCE, (1 + CHANCE_SIGMAS * math.sqrt(variance) / (1 - variance)) ** 3)
