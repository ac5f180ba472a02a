"""The shaft's angle from a channel of pulses or a sine."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples

# The shaft's angle in turns at each of some sample positions, which may have fractions. It is NaN where unknown.
TurnsAt = Callable[[NDArray[np.float64]], NDArray[np.float64]]

MOST_EDGES = 4096


class Tacho:
    def __init__(self, rate_hz: float, pulses: int) -> None:
        self._rate_hz, self._pulses = rate_hz, pulses
        self._position = 0
        self._edges = np.empty(0)

    @property
    def shaft_hz(self) -> float | None:
        """The latest speed: None where it is not known, and zero at rest."""
        if len(self._edges) < 2:
            return None
        return self._rate_hz / self._pulses / float(self._edges[-1] - self._edges[-2])

    def correct_rate(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz

    def push(self, samples: Samples) -> None:
        if np.isfinite(samples).all() and len(samples):
            high = samples > (samples.max() + samples.min()) / 2
            self._edges = np.append(self._edges, self._position + np.flatnonzero(high[1:] & ~high[:-1]))[-MOST_EDGES:]
        self._position += len(samples)

    def push_snapshot(self, samples: Samples) -> None:
        self._edges = np.empty(0)
        self.push(samples)

    def turns_at(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        if len(self._edges) < 2:
            return np.full(len(positions), np.nan)
        return np.interp(positions, self._edges, np.arange(len(self._edges)) / self._pulses, np.nan, np.nan)
