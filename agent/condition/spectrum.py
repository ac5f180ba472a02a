"""An averaged power spectrum, and what is read from it: bands and lines."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.condition.frames import Power
from agent.messages.condition import Line

FLOOR_BINS = 32  # a line is compared with the median of about this many bins around it
LEAST_PROMINENCE = 4.0  # in power
CHANCE_SIGMAS, QUARTILE_SIGMAS = 5.5, -0.674
LOBE = np.arange(-2, 3)  # the bins that hold a tone's power
TINY = 1e-300  # keeps the logarithm of silence finite


def rounded(level: float) -> float:
    """To five digits, which keeps a summary short."""
    return float(f"{level:.5g}")


class Tones(NamedTuple):
    """In order of frequency."""

    bins: NDArray[np.intp]  # the top one of each
    hz: NDArray[np.float64]
    power: Power


NO_TONES = Tones(np.empty(0, np.intp), np.empty(0), np.empty(0))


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
        outside = self.power.item(first) * (low - first) + self.power.item(last) * (last + 1 - high)
        return max(0.0, float(np.add.reduce(self.power[first : last + 1])) - outside)

    def lines(self, most: int, least_rms: float) -> list[Line]:
        """The strongest tones."""
        _, hz, power = self.tones
        strongest = ((hz.item(i), math.sqrt(power.item(i))) for i in power.argsort()[: -most - 1 : -1].tolist())
        return [Line(round(line_hz, 2), rounded(rms)) for line_hz, rms in strongest if rms > least_rms]

    def amplitudes(self) -> Power:
        """The RMS in each bin, for a plot. A tone's top bin holds the whole tone, so it reads as in `lines`."""
        power = self.power.copy()
        power[self.tones.bins] = self.tones.power
        return np.sqrt(power)

    def floor_at(self, bins: np.ndarray) -> Power:
        """The power of the noise between the lines, as a running median."""
        width = min(FLOOR_BINS, len(self.power))
        return np.interp((bins + 0.5) / width - 0.5, np.arange(len(self._floors)), self._floors) + TINY

    def noise_at(self, hz: float) -> float:
        """The mean power of the noise in one bin. It is judged by the lower quartile, as lines may fill most bins."""
        lows, place = self._quartiles[1], (hz / self.bin_hz + 0.5) / min(FLOOR_BINS, len(self.power)) - 0.5
        below = min(max(int(place), 0), len(lows) - 1)
        low, high = lows.item(below), lows.item(min(below + 1, len(lows) - 1))
        return (low + (high - low) * max(place - below, 0)) / self._noise_quantile(QUARTILE_SIGMAS)

    def power_at(self, hz: np.ndarray) -> Power:
        """Of the higher of the two bins around each frequency; next to nothing beyond the spectrum's end."""
        below = (hz / self.bin_hz).astype(np.intp)
        higher = np.maximum(self.power.take(below, mode="clip"), self.power.take(below + 1, mode="clip"))
        return np.where(below < len(self.power), higher, 0) + TINY

    def height_db(self, hz: np.ndarray) -> NDArray[np.float64]:
        """How far the spectrum stands above its floor, at least zero."""
        return np.maximum(10 * (np.log10(self.power_at(hz)) - np.log10(self.floor_at(hz / self.bin_hz))), 0)

    @cached_property
    def tone_heights_db(self) -> NDArray[np.float64]:
        """How far each of `tones` stands above the floor."""
        bins = self.tones.bins
        return 10 * (np.log10(self.power[bins]) - np.log10(self.floor_at(bins))) if len(bins) else NO_TONES.hz

    @cached_property
    def tones(self) -> Tones:
        """All that stand out of the noise around them by more than chance."""
        return self.tones_above(self._prominence())

    def tones_above(self, prominence: float, top_hz: float = math.inf) -> Tones:
        """Those whose top bin has this many times the power of the noise around them."""
        power, floors = self.power, self._floors
        width = min(FLOOR_BINS, len(power))
        end = int(min(top_hz / self.bin_hz + 1, len(power) - 2))
        limits = np.concatenate([floors, floors[-1:]])[: end // width + 1] * prominence
        bins = (power[2:end] > limits.repeat(width)[2:end]).nonzero()[0] + 2
        if not len(bins):
            return NO_TONES
        lobes = power[bins[:, None] + LOBE]
        tops = lobes.argmax(axis=1) == len(LOBE) // 2
        bins, lobes = bins[tops], lobes[tops]
        lobes = np.maximum(lobes - floors[np.minimum(bins // width, len(floors) - 1), None], 0)
        powers = lobes.sum(axis=1)
        return Tones(bins, (bins + lobes @ LOBE / powers) * self.bin_hz, powers)

    @property
    def _floors(self) -> Power:
        return self._quartiles[0]

    @cached_property
    def _quartiles(self) -> tuple[Power, Power]:
        """The median and the lower quartile of each block of bins."""
        width = min(FLOOR_BINS, len(self.power))
        blocks = np.sort(self.power[: len(self.power) // width * width].reshape(-1, width))
        return blocks[:, width // 2].copy(), blocks[:, width // 4].copy()

    def _prominence(self) -> float:
        """The multiple of its median that averaged noise hardly reaches."""
        return max(LEAST_PROMINENCE, self._noise_quantile(CHANCE_SIGMAS) / self._noise_quantile(0))

    def _noise_quantile(self, sigmas: float) -> float:
        """Of averaged noise, in multiples of its mean (Wilson and Hilferty's chi-square)."""
        variance = 1 / (9 * self.frames)
        return (1 - variance + sigmas * math.sqrt(variance)) ** 3
