"""Mains hum: a line, or a comb of lines, that is locked to the grid.

The grid stays within 0.1 Hz of 50 or 60 Hz, while an induction motor slips further behind it. Twice that frequency
alone is a real vibration of motors and transformers. A shaft that turns in step with the grid cannot be told from hum
by its signal, so its speed must be given.
"""

from typing import NamedTuple

import numpy as np

from agent.detection.spans import quantile

MAINS_HZ = (50, 60)
GRID_TOLERANCE_HZ = 0.1
PRECISION = 0.04  # of a strong line's frequency, in multiples of 1 / duration
SURE_S = 0.5  # a shorter stretch cannot tell a slipping motor by frequency, so the third harmonic must speak too
FEWEST_CYCLES = 3
LEAST_SHARE = 0.25  # of the signal's power; less moves the RMS by under 15 %
STANDS_OUT = 20.0  # a line's power over that of the spectrum beside it
SHAFT_TOLERANCE = 0.005  # less than any induction motor slips under load
SHAFT_ORDERS = 12  # the multiples of its speed at which a machine may vibrate strongly
WORKING_RATE_HZ = 2000  # enough for the harmonics that are tested
HARMONICS = 15
USABLE = 0.45  # of the rate
BARE_BANDS = 4
FAINT_HARMONIC, NO_FLOOR = 1e-4, 3e-7  # of a line's power
FLAT = 2.5  # the highest of a flat noise floor's bands over its lowest, in power


class _Lines:
    """The power spectrum of a stretch, scaled so that a tone's peak is its mean square."""

    def __init__(self, samples: np.ndarray, rate_hz: float) -> None:
        self.seconds, self.variance = len(samples) / rate_hz, float(samples.var(dtype=float))
        merged = max(int(rate_hz // WORKING_RATE_HZ), 1)
        slow = samples[len(samples) % merged :].reshape(-1, merged) @ np.full(merged, 1 / merged)
        taper, length = np.hanning(len(slow)), 2 << len(slow).bit_length()
        self.power = 2 * (np.abs(np.fft.rfft((slow - slow.mean()) * taper, length)) / taper.sum()) ** 2
        self.power += 1e-9 * self.variance + 1e-300
        self.step_hz, self.top_hz = rate_hz / merged / length, USABLE * rate_hz / merged

    def at(self, hz: np.ndarray) -> np.ndarray:
        return self.power[np.minimum(np.rint(hz / self.step_hz).astype(int), len(self.power) - 1)]

    def peak_near(self, hz: float) -> tuple[float, float]:
        """The frequency and power of the highest point that the stretch's resolution cannot part from `hz`."""
        reach, centre = round(1 / self.seconds / self.step_hz), round(hz / self.step_hz)
        first = max(centre - reach, 1)
        top = first + int(self.power[first : min(centre + reach + 1, len(self.power) - 1)].argmax())
        before, highest, after = np.log(self.power[top - 1 : top + 2]).tolist()
        shift = (before - after) / (2 * min(before + after - 2 * highest, -1e-9))
        return (top + min(max(shift, -1), 1)) * self.step_hz, float(self.power[top])

    def comb(self, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each fundamental, the power of its harmonics, and how far each stands over the spectrum between."""
        orders = np.arange(1, min(HARMONICS, int(self.top_hz / hz.max())) + 1)
        on, lower, upper = (self.at(np.outer(hz, orders + shift)) for shift in (0, -0.5, 0.5))
        return on, on / ((lower + upper) / 2)


class Hum(NamedTuple):
    hz: int
    is_bare: bool  # with no harmonics and no machine beneath it, as from a shaker or a generator


def mains_hum(samples: np.ndarray, rate_hz: float, shaft_hz: float | None, least_rms: float) -> Hum | None:
    """Hum of at least `least_rms` that is a large part of the samples."""
    candidates = [hz for hz in MAINS_HZ if hz < USABLE * rate_hz and not _is_shaft_order(hz, shaft_hz)]
    if not candidates or len(samples) < FEWEST_CYCLES * rate_hz / MAINS_HZ[0]:
        return None
    lines = _Lines(samples, rate_hz)
    least = max(LEAST_SHARE * lines.variance, least_rms**2)
    for mains in candidates:
        if _has_line(lines, mains, least) or _has_comb(lines, mains, least):
            return Hum(mains, _is_bare(lines, mains))
    return None


def _is_shaft_order(mains: int, shaft_hz: float | None) -> bool:
    if not shaft_hz:
        return False
    order = round(mains / shaft_hz)
    return order <= SHAFT_ORDERS and abs(order * shaft_hz / mains - 1) < SHAFT_TOLERANCE


def _has_line(lines: _Lines, mains: int, least: float) -> bool:
    hz, power = lines.peak_near(mains)
    if power < least or abs(hz - mains) > GRID_TOLERANCE_HZ + PRECISION / lines.seconds:
        return False
    half_hz, half = lines.peak_near(hz / 2)
    if half > LEAST_SHARE * power and abs(2 * half_hz - hz) < GRID_TOLERANCE_HZ:
        return False  # the second order of a shaft at half that speed
    second, third = lines.at(hz * np.array([2, 3]))
    return lines.seconds >= SURE_S or bool(third > 2 * second and third > power / STANDS_OUT**2)


def _has_comb(lines: _Lines, mains: int, least: float) -> bool:
    """A buzz has a weak fundamental, and many odd harmonics."""
    on, contrast = lines.comb(mains + np.linspace(-GRID_TOLERANCE_HZ, GRID_TOLERANCE_HZ, 9))
    odd = contrast[:, ::2]
    if odd.shape[1] < 3 or lines.seconds < SURE_S:
        return False
    typical = quantile(odd.T, 0.49)
    best = int(typical.argmax())
    spread = on[best, ::2].sum() - on[best, ::2].max()  # one strong line on a harmonic may be the machine's
    return bool(typical[best] > STANDS_OUT and on[best].sum() > least and spread > least / 3)


def _is_bare(lines: _Lines, mains: int) -> bool:
    """No harmonics, and no machine underneath: only a flat noise floor."""
    hz, power = lines.peak_near(mains)
    used = lines.power[: int(lines.top_hz / lines.step_hz)]
    floors = quantile(used[len(used) % BARE_BANDS :].reshape(BARE_BANDS, -1).T, 0.5)
    harmonics = lines.comb(np.array([hz]))[0][0, 1:]
    if len(harmonics) < 2:
        return True  # the sensor is too slow to tell
    has_harmonics = harmonics.max(initial=0) > max(STANDS_OUT * floors.max(), FAINT_HARMONIC * power)
    return not has_harmonics and bool(floors.max() < max(FLAT * floors.min(), NO_FLOOR * power))
