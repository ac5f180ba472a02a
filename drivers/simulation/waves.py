"""The building blocks of simulated signals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Wave = NDArray[np.floating]


@dataclass(frozen=True)
class Baseline:
    """What the good samples are like. Faults and machine behaviour are sized by it."""

    rate_hz: float
    mean: float
    sigma: float
    peak: float  # from the mean

    @classmethod
    def of(cls, samples: Wave, rate_hz: float) -> "Baseline":
        known = samples[np.isfinite(samples)].astype(np.float64)
        if not len(known) or known.min() == known.max():
            raise ValueError("a fault is sized by the signal, and these samples do not vary")
        mean = float(known.mean())
        return cls(rate_hz, mean, float(known.std()), float(np.abs(known - mean).max()))

    def times(self, count: int) -> Wave:
        return np.arange(count) / self.rate_hz


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(max(high, low))))


def sign(rng: Generator) -> int:
    return 1 if rng.random() < 0.5 else -1


def unit_rms(wave: Wave) -> Wave:
    return wave / (np.sqrt(np.mean(wave**2)) or 1.0)


def _fft_length(count: int) -> int:
    step = 1 << max(count.bit_length() - 3, 0)
    return -(-count // step) * step


def filtered(wave: Wave, frequencies: Wave, gains: Wave) -> Wave:
    """With no delay. `frequencies` are in cycles per sample, and `gains` are interpolated between them."""
    length = _fft_length(len(wave) + 64)
    spectrum = np.fft.rfft(wave, length) * np.interp(np.fft.rfftfreq(length), frequencies, gains)
    return np.fft.irfft(spectrum, length)[: len(wave)]


def convolved(wave: Wave, response: Wave) -> Wave:
    response = response[: len(wave)]
    length = _fft_length(len(wave) + len(response))
    return np.fft.irfft(np.fft.rfft(wave, length) * np.fft.rfft(response, length), length)[: len(wave)]


def settling(wave: Wave, samples: float) -> Wave:
    """Each value dies away with a time constant of so many samples."""
    return convolved(wave, np.exp(-np.arange(int(8 * samples) + 1) / samples))


def band_noise(rng: Generator, count: int, low: float, high: float, order: int = 2) -> Wave:
    """Of unit RMS, between two frequencies in cycles per sample. A `low` of 0 gives a low-pass."""
    frequencies = np.geomspace(min(low or high, high) / 30, 0.5, 200)
    gains = 1 / np.sqrt((1 + (frequencies / high) ** (2 * order)) * (1 + (low / frequencies) ** (2 * order)))
    return unit_rms(filtered(rng.standard_normal(count), frequencies, gains))


def slow_noise(rng: Generator, count: int, frequency: float) -> Wave:
    """Smooth and of unit RMS in the long run, with most of its power below `frequency` cycles per sample."""
    places = np.arange(count) * 16 * frequency
    knots = np.convolve(rng.standard_normal(int(places[-1]) + 14), np.hanning(13), "valid") / math.sqrt(4.5)
    return np.interp(places, np.arange(len(knots)), knots)


def sloped_noise(rng: Generator, count: int, slope: float) -> Wave:
    """Of unit RMS, with a power that falls as frequency to the `slope`."""
    frequencies = np.geomspace(log_uniform(rng, 3e-4, 3e-3), 0.5, 60)
    return unit_rms(filtered(rng.standard_normal(count), frequencies, frequencies ** (-slope / 2)))


def harmonics(rng: Generator, turns: Wave, heights: Wave | list[float]) -> Wave:
    """A periodic wave of unit RMS, given its phase in turns and the height of each harmonic."""
    spectrum = np.append(0, np.asarray(heights) * np.exp(2j * np.pi * rng.random(len(heights))))
    table = unit_rms(np.fft.irfft(spectrum, 1 << 14))
    return table[(turns * len(table)).astype(np.intp) % len(table)]


def ringing(rng: Generator, rate_hz: float, shortest_s: float, longest_s: float) -> Wave:
    """A structure's answer to an impact: a few damped modes, with a peak of 1."""
    decays = [max(log_uniform(rng, shortest_s, longest_s) * rate_hz, 1.5) for _ in range(rng.choice([1, 1, 2, 3, 5]))]
    steps = np.arange(int(6 * max(decays)))
    wave = np.zeros(len(steps))
    for decay in decays:
        pitch = rng.uniform(0.02, 0.42) if rng.random() < 0.7 else log_uniform(rng, min(1 / decay, 0.1), 0.2)
        phase = 0 if rng.random() < 0.5 else np.pi / 2
        wave += rng.uniform(0.2, 1) * np.exp(-steps / decay) * np.sin(2 * np.pi * pitch * steps + phase)
    return wave / np.abs(wave).max()


def beats(rng: Generator, count: int, period: float, scatter: float) -> NDArray[np.intp]:
    """The places of something that happens about every `period` samples, from the first sample on."""
    pauses = period * (1 + scatter * rng.uniform(-1, 1, int(2 * count / period) + 2))
    places = (np.cumsum(pauses) - pauses[0]).astype(np.intp)
    return places[places < count]


def spells(rng: Generator, count: int, on: float, off: float, scatter: float = 0.2) -> NDArray[np.bool_]:
    """True for about `on` samples, false for about `off`, and so on."""
    lengths = np.tile([on, off], int(2 * count / (on + off)) + 2)
    lengths = np.maximum(lengths * (1 + scatter * rng.uniform(-1, 1, len(lengths))), 1).astype(np.intp)
    return np.resize(np.repeat(np.arange(len(lengths)) % 2 == 0, lengths), count)
