"""Tells a drive's carrier with its sidebands from impacts. Both give a family of lines in the envelope spectrum."""

import math

import numpy as np

from agent.condition.spectrum import LOBE, Spectrum

MOST_LINES, MOST_CARRIERS = 7, 3  # a carrier and its sidebands; a drive has such a group at each multiple of it
IN_THESE_LINES = 0.97  # of the power of all the lines with their spacing
ON_COMB, ON_MULTIPLE = 0.04, 0.02  # of the spacing
IN_MULTIPLES = 0.03  # of the power of all tones in the band
EXPLAINS = 0.6  # of the envelope's line
NOISE_SWELL = 1 - math.pi / 4  # the variance of the envelope of Gaussian noise, over its mean square


def is_beat(acceleration: Spectrum, envelope: Spectrum, band_hz: tuple[float, float], hz: float) -> bool:
    """Whether a few steady tones, `hz` apart, make the envelope's line at `hz` by beating with each other.

    Impacts spread their power over many lines, or over none if the balls slip. A narrow resonance leaves them few,
    but those lie at whole multiples of their rate, among the shaft's sidebands, where a carrier falls only by chance.
    """
    _, tones_hz, powers = acceleration.tones
    left = (tones_hz >= band_hz[0]) & (tones_hz <= band_hz[1])
    multiples = left & (np.abs(tones_hz / hz - np.round(tones_hz / hz)) <= ON_MULTIPLE)
    harmonic = multiples.sum() > 1 and powers @ multiples > IN_MULTIPLES * (powers @ left)
    if harmonic and not _are_few(powers[left]) and swells(acceleration, envelope, band_hz):
        return False
    products = 0.0  # of the RMS of neighbouring tones
    for _ in range(MOST_CARRIERS):
        if not left.any():
            break
        steps = (tones_hz - tones_hz[(powers * left).argmax()]) / hz
        comb = left & (np.abs(steps - np.round(steps)) <= ON_COMB)
        left &= ~comb
        if _are_few(powers[comb]):
            places = np.round(steps[comb] - steps[comb][0]).astype(int)
            rms = np.sqrt(np.bincount(places, powers[comb]))
            products += float(rms[1:] @ rms[:-1])
    line = float(envelope.power.take(round(hz / envelope.bin_hz) + LOBE, mode="clip").sum())
    return products**2 > EXPLAINS**2 * line * acceleration.mean_square(*band_hz)


def swells(acceleration: Spectrum, envelope: Spectrum, band_hz: tuple[float, float]) -> bool:
    """Whether the envelope varies at least as much as that of noise. Impacts add to that, and tones take from it."""
    return float(envelope.power.sum()) >= NOISE_SWELL * 2 * acceleration.mean_square(*band_hz)


def _are_few(powers: np.ndarray) -> bool:
    return bool(np.sort(powers)[-MOST_LINES:].sum() >= IN_THESE_LINES * powers.sum())
