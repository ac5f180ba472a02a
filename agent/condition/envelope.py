"""The envelope spectrum of the band in which a bearing's impacts ring."""

import numpy as np

from agent.condition.frames import FrameWindow, Spectra, fast_length, window_of
from drivers.source import Samples

LOW_HZ, HIGH_HZ = 2000.0, 10_000.0
LOWEST_RATE_HZ = 1000  # a slower sensor hears no ringing


def envelope_band_hz(rate_hz: float) -> tuple[float, float] | None:
    """Above the shaft's and the gears' tones, as far as the rate allows."""
    return (min(LOW_HZ, rate_hz / 4), min(HIGH_HZ, rate_hz / 2)) if rate_hz >= LOWEST_RATE_HZ else None


def envelopes_of(band: Spectra, window: FrameWindow) -> tuple[Samples, FrameWindow]:
    """The envelopes of frames that `window` has transformed, each without its mean, and the window that they bear.

    The inverse transform of the band's bins alone is its analytic signal, already filtered, slowed and windowed.
    """
    slow = window_of(fast_length(band.shape[1]), window.sine_power)
    # The default `norm` is the one that stays in single precision here; it divides by the length.
    envelopes = np.abs(np.fft.ifft(band, slow.length))
    means = envelopes @ slow.shape / (slow.shape @ slow.shape)
    envelopes -= means[:, None] * slow.shape
    envelopes *= 2 * slow.length
    return envelopes, slow
