"""The spectrum in which hum is looked for, and the lines that stand out of it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from agent.detection.spans import quantile

MAINS_HZ, GRID_TOLERANCE_HZ = (50, 60), 0.1
STANDS_OUT, BEYOND_CHANCE = 20.0, 50.0  # a line's power over the floor: at a given frequency, and anywhere
LOWEST_HZ = 10.0  # velocity is measured from here up
FLOOR_HZ, FLOOR_BINS = 10.0, 40  # the floor is the median of bands that are at least this wide
MOST_LINES = 32
MAIN_LOBE = 2.0  # how far a line spreads under a Hann window, in multiples of 1 / duration


class Size(NamedTuple):
    """The two levels by which hum is judged."""

    rms: float
    velocity: float  # RMS, with each line divided by its frequency in Hz

    def share_of(self, other: "Size") -> float:
        """The larger of the two ratios."""
        return max(self.rms / (other.rms or 1e-30), self.velocity / (other.velocity or 1e-30))


def nominal_of(hz: float) -> int:
    return min(MAINS_HZ, key=lambda nominal: abs(nominal - hz))


def folded(hz: np.ndarray, rate_hz: float) -> np.ndarray:
    """Where frequencies appear in the samples of a sensor that has no filter against aliasing."""
    return np.abs(hz - rate_hz * np.rint(hz / rate_hz))


def slowed(samples: np.ndarray, merged: int) -> np.ndarray:
    """The mean of every `merged` samples, of which there must be a whole multiple."""
    return samples.reshape(-1, merged) @ np.full(merged, 1 / merged, np.float32)


class Spectrum:
    """The power of a stretch under a Hann window, scaled so that a tone's peak is its mean square."""

    def __init__(self, samples: np.ndarray, rate_hz: float) -> None:
        self.rate_hz, self.seconds = rate_hz, len(samples) / rate_hz
        unit = 1 << max(len(samples).bit_length() - 2, 0)
        length = -(-2 * len(samples) // unit) * unit  # about twice as long, and quick to transform
        swing = samples - np.float32(samples.mean(dtype=float))
        swing *= np.sin(np.linspace(0, np.pi, len(samples), dtype=np.float32)) ** 2
        self.power = np.square(np.abs(np.fft.rfft(swing, length, norm="forward")), dtype=float)
        self.power *= 8 * (length / len(samples)) ** 2
        self.power += 1e-10 * self.power.max() + 1e-300
        self.step_hz, self._spread = rate_hz / length, 1.5 * length / len(samples)
        width = min(round(max(FLOOR_HZ, FLOOR_BINS / self.seconds) / self.step_hz), len(self.power))
        self._width, self._stride = width, max(length // len(samples), 1)

    @cached_property
    def size(self) -> Size:
        first = min(int(LOWEST_HZ / self.step_hz) + 1, len(self.power))
        velocity = self.power[first:] @ (np.arange(first, len(self.power)) * self.step_hz) ** -2
        return Size(float(np.sqrt(self.power.sum() / self._spread)), float(np.sqrt(velocity / self._spread)))

    @cached_property
    def floors(self) -> np.ndarray:
        bands = self.power[: len(self.power) // self._width * self._width].reshape(-1, self._width)
        return quantile(bands[:, :: self._stride].T, 0.5)

    def at(self, hz: np.ndarray) -> np.ndarray:
        return self.power[self._bins(hz)]

    def stands_out(self, hz: np.ndarray) -> np.ndarray:
        """Whether there is a line at each frequency, and not only the flank of one beside it."""
        power, aside = self.at(hz), 0.75 / self.seconds
        is_peak = power >= np.maximum(self.at(hz - aside), self.at(hz + aside))
        return np.asarray(is_peak & (self.contrast(hz) > STANDS_OUT))

    def contrast(self, hz: np.ndarray) -> np.ndarray:
        return np.asarray(self.at(hz) / self._floor_at(self._bins(hz)))

    @cached_property
    def lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies and powers of the strongest lines, without the side lobes that the window gives them."""
        power = self.power
        tops = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
        tops = tops[power[tops] > BEYOND_CHANCE * self._floor_at(tops)]
        tops = tops[np.argsort(power[tops] / tops)[::-1][: 3 * MOST_LINES]]
        apart = np.maximum(np.abs(tops[:, None] - tops) * self.step_hz * self.seconds, MAIN_LOBE)
        leaked = (power[tops] / (np.pi * apart * (apart**2 - 1)) ** 2).max(axis=1, initial=0)
        tops = tops[power[tops] > 4 * leaked][:MOST_LINES]
        before, highest, after = np.log(power[tops + np.array([[-1], [0], [1]])])
        return (tops + (before - after) / (2 * np.minimum(before + after - 2 * highest, -1e-9))) * self.step_hz, power[
            tops
        ]

    def _bins(self, hz: np.ndarray) -> np.ndarray:
        return (folded(hz, self.rate_hz) / self.step_hz + 0.499).astype(int)

    def _floor_at(self, bins: np.ndarray) -> np.ndarray:
        return self.floors[np.minimum(bins // self._width, len(self.floors) - 1)]
