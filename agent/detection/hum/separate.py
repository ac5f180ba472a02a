"""Parts the hum in a harmonic's amplitude from the machine's lines beside it.

This is a Wiener filter over the last seconds, solved in time so that it holds up to the newest knot and across gaps
(Rasmussen and Williams 2006 call it Gaussian process regression). It needs to know the spectra of both parts. Hum
changes slowly, and whatever modulates it lies on both sides of it alike. A machine's line lies on one side.

It fails on a line that stays within about 0.2 Hz of the hum, which it takes away with the hum.
"""

from collections.abc import Sequence

import numpy as np

BINS = 128  # of the spectra: twice as many as the knots, so that the window's ends do not meet
WANDER_HZ = 0.04  # how fast the fundamental's amplitude changes; a harmonic's does so faster
OWN_HZ, MODULATION_HZ = 0.15, 0.8  # all power up to the first is the hum's, and up to the second what is on both sides
LINE_HZ = 0.03  # how fast the amplitude of a shaft's order changes
PRECISION = 1e-6  # of the hum's power: noise is taken to be no weaker than that


def hum_in(
    measured: np.ndarray,
    weights: np.ndarray,
    step_s: float,
    order: int,
    *,
    ahead: int,
    shaft_hz: float | None = None,
    folded_hz: Sequence[float] = (),
) -> np.ndarray:
    """The hum's amplitude at each knot, and at `ahead` more on either side.

    A knot's noise is the inverse of its weight. `shaft_hz` is how far above the harmonic a shaft's order is known to
    be, and `folded_hz` how far above it lie the higher harmonics that fold onto it.
    """
    count, used = len(measured), np.flatnonzero(weights)
    if not len(used):
        return np.zeros(count + 2 * ahead, complex)
    hz, faster = np.fft.fftfreq(BINS, step_s), min(np.sqrt(order), 4.0)
    taper = weights * np.sin(np.pi * (np.arange(count) - used[0] + 1) / (used[-1] - used[0] + 2)) ** 2
    level, power = _level_and_rest(measured, taper)
    floor = np.sort(power)[BINS // 4] + PRECISION * level / BINS + 1e-300

    nearest = np.abs(hz[:, None] - np.array([0, *folded_hz])).min(axis=1)
    both_sides = np.minimum(power, np.roll(power[::-1], 1)) * (np.abs(hz) < MODULATION_HZ)
    own = np.maximum(np.where(nearest < OWN_HZ * faster, power, both_sides) - 4 * floor, 0)
    hum, machine = own + level * _line(hz, WANDER_HZ * faster), np.maximum(power - own - 4 * floor, 0)
    for offset in folded_hz:
        hum += level / 25 * _line(hz - offset, WANDER_HZ)
    if shaft_hz is not None:
        machine += power.sum() * _line(hz - shaft_hz, LINE_HZ)

    hum_kernel, machine_kernel = np.fft.ifft([hum, machine]) * BINS
    covariance = (hum_kernel + machine_kernel)[used[:, None] - used]
    covariance[np.diag_indices(len(used))] += 2 * BINS * floor / weights[used]
    return np.asarray(
        hum_kernel[np.arange(-ahead, count + ahead)[:, None] - used] @ np.linalg.solve(covariance, measured[used])
    )


def _level_and_rest(measured: np.ndarray, taper: np.ndarray) -> tuple[float, np.ndarray]:
    """The power of the straight line that fits best, and the spectrum of what is left."""
    share = taper / taper.sum()
    times = np.arange(len(measured)) - share @ np.arange(len(measured))
    line = share @ measured + times * (share @ (times * measured)) / (share @ times**2 + 1e-9)
    rest = np.abs(np.fft.fft((measured - line) * taper, BINS)) ** 2 / (BINS * taper @ taper)
    return float(share @ np.abs(line) ** 2), rest


def _line(hz: np.ndarray, width_hz: float) -> np.ndarray:
    """The spectrum of a line of unit power whose amplitude bends smoothly."""
    shape = (1 + (hz / width_hz) ** 2) ** -3
    return np.asarray(shape / shape.sum())
