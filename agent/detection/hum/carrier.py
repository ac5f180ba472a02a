"""From samples to the slowly changing amplitude of each harmonic, and back.

An amplitude is a complex number, which holds a harmonic's RMS and its phase against a carrier of steady frequency. It
is measured at knots, six in a second. Both ways are one small matrix product for each cell of about 20 ms.
"""

import numpy as np

from drivers.source import Samples

KNOTS_PER_S, CELLS_PER_KNOT = 6, 8
RETABLED_HZ = 0.002  # the carrier may move this far before the waves of a cell are computed again

_RISING = (np.arange(CELLS_PER_KNOT) + 0.5) / CELLS_PER_KNOT


class Carrier:
    """Knot 0 lies at the sample position `origin`, and the knots follow each other every `hop` samples."""

    def __init__(self, rate_hz: float, hz: float, origin: int) -> None:
        self.rate_hz, self.hz, self.origin = rate_hz, hz, origin
        self.cell = max(round(rate_hz / KNOTS_PER_S / CELLS_PER_KNOT), 1)
        self.hop = CELLS_PER_KNOT * self.cell
        self._pivot, self._turns = origin, 0.0  # a position, and the carrier's phase there
        self.use(np.array([1]))

    def use(self, orders: np.ndarray) -> None:
        self.orders, self._table_hz = orders, self.hz
        times = (np.arange(self.cell) - (self.cell - 1) / 2) / self.rate_hz
        self._table = np.exp(-2j * np.pi * self.hz * times[:, None] * orders).astype(np.complex64).view(np.float32)

    def position(self, knot: int) -> int:
        return self.origin + int(knot) * self.hop

    def retune(self, by_hz: float, first: int, count: int) -> np.ndarray:
        """Change the frequency, and return the factors that carry the amplitudes at some knots over to it."""
        pivot = self.position(first)
        self._turns = (self._turns + self.hz * (pivot - self._pivot) / self.rate_hz) % 1
        self._pivot, self.hz = pivot, self.hz + by_hz
        if abs(self.hz - self._table_hz) > RETABLED_HZ:
            self.use(self.orders)
        return np.exp(-2j * np.pi * by_hz * self.hop / self.rate_hz * self.orders[:, None] * np.arange(count))

    def measure(self, samples: np.ndarray, first: int) -> np.ndarray:
        """The amplitudes, as (orders, knots), at the knots between the ends of samples that begin at knot `first`."""
        cells = self.cell_amplitudes(samples)
        return self.around_knots(cells * self._waves(first * CELLS_PER_KNOT, cells.shape[1]).conj().T)

    def cell_amplitudes(self, samples: np.ndarray) -> np.ndarray:
        """As (orders, cells), each with its phase in the middle of its own cell."""
        return np.asarray(
            (samples.reshape(-1, self.cell) @ self._table).view(np.complex64).T * (np.sqrt(2) / self.cell)
        )

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values.reshape(-1, self.cell).mean(axis=1, dtype=float))

    @staticmethod
    def around_knots(cells: np.ndarray) -> np.ndarray:
        """Means under a triangle, whose zeros fall on the frequencies that would pass for the hum's own."""
        hops = cells.reshape(*cells.shape[:-1], -1, CELLS_PER_KNOT)
        return np.asarray((hops[..., :-1, :] @ _RISING + hops[..., 1:, :] @ (1 - _RISING)) / CELLS_PER_KNOT)

    def waveform(self, amplitudes: np.ndarray, first: int, start: int, end: int) -> Samples:
        """The samples of a span, from amplitudes that begin at knot `first`. Beyond those, the outermost hold."""
        cell, last_cell = (start - self.origin) // self.cell, (end - 1 - self.origin) // self.cell
        places = ((np.arange(cell, last_cell + 1) + 0.5) / CELLS_PER_KNOT - first).clip(0, amplitudes.shape[1] - 1)
        before = np.minimum(places.astype(int), amplitudes.shape[1] - 2)
        cells = amplitudes[:, before] + (places - before) * np.diff(amplitudes)[:, before]
        cells = np.ascontiguousarray(np.sqrt(2) * cells.T * self._waves(cell, len(places)), np.complex64)
        skipped = (start - self.origin) % self.cell
        return (cells.view(np.float32) @ self._table.T).ravel()[skipped : skipped + end - start]

    def _waves(self, cell: int, count: int) -> np.ndarray:
        """Each harmonic of the carrier in the middle of some cells."""
        positions = self.origin - self._pivot + np.arange(cell, cell + count) * self.cell + (self.cell - 1) / 2
        return np.exp(2j * np.pi * (self._turns + self.hz / self.rate_hz * positions)[:, None] * self.orders)
