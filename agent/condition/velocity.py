"""Velocity from an acceleration spectrum, and its zone after ISO 20816-3."""

import math
from bisect import bisect_right

import numpy as np

from agent.condition.spectrum import Spectrum
from agent.messages.condition import Zone

LOW_HZ, HIGH_HZ = 10.0, 1000.0
SLOW_SHAFT_HZ, SLOW_LOW_HZ = 10.0, 2.0  # at 600 rpm and below, the band begins lower
MM_S2_PER_G = 9806.65
FEWEST_CYCLES = 2  # in a frame; a slower sine cannot be told from an offset
LOBE_BINS = 1.5  # a sine on the band's edge spreads this far beyond it
SPREAD_BINS2 = 0.85  # a sine's spread would make 1/f² too large in the lowest bins; this offsets it
ZONES: tuple[Zone, ...] = ("A", "B", "C", "D")


def lowest_hz(shaft_hz: float | None) -> float:
    return SLOW_LOW_HZ if shaft_hz and shaft_hz <= SLOW_SHAFT_HZ else LOW_HZ


def velocity_band_hz(bin_hz: float, rate_hz: float, low_hz: float) -> tuple[float, float] | None:
    """The part of the band from `low_hz` to 1000 Hz that frames of this resolution can measure."""
    low, high = max(low_hz, round(FEWEST_CYCLES * bin_hz, 1)), min(HIGH_HZ, rate_hz / 2)
    return (low, high) if low < high else None


def velocity_spectrum(spectrum: Spectrum, band_hz: tuple[float, float]) -> Spectrum:
    """In mm/s, from a spectrum in g. It is zero below the band, and ends with it."""
    power = spectrum.power[: int(band_hz[1] / spectrum.bin_hz + LOBE_BINS) + 1]
    bins = np.arange(len(power), dtype=np.float64)
    power = power * ((MM_S2_PER_G / (2 * math.pi * spectrum.bin_hz)) ** 2 / (bins * bins + SPREAD_BINS2))
    power[: math.ceil(band_hz[0] / spectrum.bin_hz - LOBE_BINS)] = 0
    return Spectrum(power, spectrum.bin_hz, spectrum.frames)


def velocity_mean_square(spectrum: Spectrum, band_hz: tuple[float, float]) -> float:
    return float(velocity_spectrum(spectrum, band_hz).power.sum())


def slow_tones_mean_square(spectrum: Spectrum, below_hz: float) -> float:
    """In (mm/s)², of the tones that a band from `below_hz` misses."""
    _, hz, power = spectrum.tones
    missed = (hz >= SLOW_LOW_HZ) & (hz < below_hz - spectrum.bin_hz)
    return float(power[missed] @ (MM_S2_PER_G / (2 * math.pi * hz[missed])) ** 2)


def zone_of(velocity_rms_mm_s: float, limits_mm_s: tuple[float, float, float]) -> Zone:
    return ZONES[bisect_right(limits_mm_s, velocity_rms_mm_s)]
