"""Windowed frames and their power spectra, in single precision."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples

Power = NDArray[np.float64]  # per frequency bin; the bins add up to the mean square
Spectra = NDArray[np.complex64]  # one frame a row

FRAMES_S = (1.0, 0.5, 0.3, 0.2, 0.17, 0.14, 0.12, 0.1, 0.08, 0.065, 0.05, 0.04, 0.03, 0.02)
FEWEST_SAMPLES = 8
SAFE_EXPONENTS = range(-16, 25)  # of two


@lru_cache(maxsize=64)
def fast_length(least: int) -> int:
    """The next length with no prime factor above 7, for which an FFT is quick."""
    length = least
    while pow(2 * 3 * 5 * 7, length.bit_length(), length):  # only such a length divides a power of those primes
        length += 1
    return length


class FrameWindow:
    """A sine window or its square (Hann). Laid `hop` apart, either gives every sample the same weight."""

    def __init__(self, length: int, sine_power: int) -> None:
        self.length, self.sine_power = length, sine_power
        self.hop = length // (sine_power + 1)
        sine = np.sin(np.pi * np.arange(length) / length)
        self.shape = (sine**sine_power).astype(np.float32)
        self.mean_weights = (sine**2 / (sine @ sine)).astype(np.float32)
        self._gain = 2 / float(np.mean(sine ** (2 * sine_power)))

    def transform(self, samples: Samples, starts: list[int]) -> Spectra:
        """The spectra of the frames at `starts`, each without its mean."""
        frames = np.empty((len(starts), self.length), np.float32)
        for frame, start in zip(frames, starts, strict=True):
            part = samples[start : start + self.length]
            np.subtract(part, part @ self.mean_weights, out=frame)
        frames *= self.shape
        return spectra_of(frames)

    def power(self, spectra: Spectra, weights: Samples) -> Samples:
        """The weighted sum of the rows' power. Overwrites `spectra`, as a copy would cost as much as the rest."""
        parts = spectra.view(np.float32)
        summed = np.dot(weights * self._gain, np.square(parts, out=parts))  # `@` is ten times slower on one row
        power: Samples = summed[::2] + summed[1::2]
        power[0] /= 2
        if self.length % 2 == 0:
            power[-1] /= 2
        return power


def spectra_of(frames: Samples) -> Spectra:
    # With the default `norm`, numpy converts to double precision.
    return np.asarray(np.fft.rfft(frames, norm="forward"), np.complex64)


window_of = lru_cache(maxsize=64)(FrameWindow)


@lru_cache(maxsize=16)
def frame_lengths(rate_hz: float, frames_s: tuple[float, ...]) -> tuple[int, ...]:
    """Longest first."""
    lengths = {fast_length(max(FEWEST_SAMPLES, math.ceil(round(seconds * rate_hz, 6)))) for seconds in frames_s}
    return tuple(sorted(lengths, reverse=True))


def frame_window(length: int, rate_hz: float) -> FrameWindow:
    """The sine window needs the fewest frames; a short frame needs Hann's lower leakage, to measure 10 Hz."""
    return window_of(length, 1 if length >= rate_hz / 2 else 2)


def normalised(samples: Samples) -> tuple[Samples, float]:
    """The samples at a size at which no square overflows or vanishes, and the factor back. Most are not copied."""
    exponent = math.frexp(max(float(samples.max()), -float(samples.min())))[1]
    if exponent in SAFE_EXPONENTS:
        return samples, 1.0
    scale = 2.0 ** min(max(exponent, -120), 120)
    return samples * np.float32(1 / scale), scale


def scaled_back(power: Samples, scale: float) -> np.ndarray:
    return power if scale == 1 else power.astype(np.float64) * scale**2
