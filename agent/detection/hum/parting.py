"""Parts the hum in a harmonic's amplitude from the machine's lines beside it.

This is a Wiener filter over the last seconds, solved in time so that it holds up to the newest knot and across gaps.
Statisticians call it Gaussian process regression. It needs the spectra of both parts, and takes them from the same
seconds. Hum changes slowly, and whatever modulates it lies on both sides of it alike. A machine's line lies on one
side only.

It fails on a line that stays within about 0.2 Hz of the hum, which it takes away with the hum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

BINS = 128  # of the spectra: twice as many as the knots, so that the window's ends do not meet
WANDER_HZ = 0.04  # how fast the fundamental's amplitude changes; a harmonic's does so faster
OWN_HZ, MODULATION_HZ = 0.15, 0.8  # all power up to the first is the hum's, and up to the second what is on both sides
SHAFT_WANDER_HZ, FOLDED_WANDER_HZ = 0.03, 0.15
PRECISION = 1e-6  # of the hum's power: noise is taken to be no weaker than that


class Beside(NamedTuple):
    """What is known to lie near a harmonic, as distances above it."""

    shaft_hz: float | None = None
    folded_hz: Sequence[float] = ()  # higher harmonics of the same hum


class Parting:
    """The hum is free to jump between `pieces`, which has a number for each knot. The machine's lines go on.

    A knot's noise is the inverse of its weight, and at least one weight must be above 0.
    """

    def __init__(
        self, measured: np.ndarray, weights: np.ndarray, pieces: np.ndarray, step_s: float, order: int, beside: Beside
    ) -> None:
        self._count, used = len(measured), np.flatnonzero(weights)
        self._used, self._measured, self._pieces = used, measured[used], pieces[used]
        hz, faster = np.fft.fftfreq(BINS, step_s), min(np.sqrt(order), 4.0)
        taper = weights[used] * np.sin(np.pi * (used - used[0] + 1) / (used[-1] - used[0] + 2)) ** 2
        levels, power = self._levels_and_rest(taper)
        floor = np.sort(power)[BINS // 4] + PRECISION * levels.max() / BINS + 1e-300

        nearest = np.abs(hz[:, None] - np.array([0, *beside.folded_hz])).min(axis=1)
        both_sides = np.minimum(power, np.roll(power[::-1], 1))
        own = np.where(
            nearest < min(OWN_HZ * faster, abs(beside.shaft_hz or np.inf) / 2),
            power,
            both_sides * (np.abs(hz) < MODULATION_HZ),
        )
        machine = np.maximum(power - own - 4 * floor, 0)
        if beside.shaft_hz is not None:
            machine += power.sum() * _line(hz - beside.shaft_hz, SHAFT_WANDER_HZ)
        shape = _line(hz, WANDER_HZ * faster) + sum(
            _line(hz - each, FOLDED_WANDER_HZ) / 20 for each in beside.folded_hz
        )
        self._steady = np.fft.ifft(shape) * BINS, levels
        self._modulation, rest = np.fft.ifft([np.maximum(own - 4 * floor, 0), machine]) * BINS
        self._rest = rest[used[:, None] - used] + np.diag(2 * BINS * floor / weights[used])

    def hum(self, piece_count: int, ahead: int) -> np.ndarray:
        """Each piece's amplitude at every knot and at `ahead` more on either side, as (pieces, knots)."""
        lags = np.arange(-ahead, self._count + ahead)[:, None] - self._used
        kernels = self._steady[0][lags] * self._steady[1] + self._modulation[lags]
        within = kernels[self._used + ahead] * (self._pieces[:, None] == self._pieces)
        shares = np.linalg.solve(within + self._rest, self._measured)
        return np.asarray((shares * (self._pieces == np.arange(piece_count)[:, None])) @ kernels.T)

    def best_step(self, first: int) -> tuple[int, float, float]:
        """The knot from `first` on at which a jump explains the most, the jump's size, and the share it explains."""
        used, knots = self._used, np.arange(first, self._count)
        steady = self._steady[0][used[:, None] - used] * self._steady[1] * (self._pieces[:, None] == self._pieces)
        steps = np.clip(used[:, None] - knots + 0.5, 0, 1)
        whitened = np.linalg.solve(steady + self._rest, np.c_[self._measured, steps])
        overlaps, norms = steps.T @ whitened[:, 0], (steps * whitened[:, 1:].real).sum(axis=0) + 1e-300
        explained = np.abs(overlaps) ** 2 / norms
        best, total = int(explained.argmax()), (self._measured.conj() @ whitened[:, 0]).real + len(used)
        return int(knots[best]), float(np.abs(overlaps[best]) / norms[best]), float(explained[best] / total)

    def _levels_and_rest(self, taper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each knot, the power of the straight line that fits its piece. And the spectrum of what is left."""
        levels, rest = np.empty(len(taper)), np.zeros(BINS, complex)
        for piece in set(self._pieces.tolist()):
            inside = self._pieces == piece
            share, knots, measured = taper[inside] / taper[inside].sum(), self._used[inside], self._measured[inside]
            times = knots - share @ knots
            line = share @ measured + times * (share @ (times * measured)) / (share @ times**2 + 1e-9)
            levels[inside], rest[knots] = share @ np.abs(line) ** 2, (measured - line) * taper[inside]
        return levels, np.abs(np.fft.fft(rest)) ** 2 / (BINS * taper @ taper)


def _line(hz: np.ndarray, width_hz: float) -> np.ndarray:
    """The spectrum of a line of unit power whose amplitude bends smoothly."""
    shape = (1 + (hz / width_hz) ** 2) ** -3
    return np.asarray(shape / shape.sum())
