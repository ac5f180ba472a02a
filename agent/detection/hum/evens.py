"""Which of the grid's even harmonics belong to the hum.

A motor vibrates at twice the grid's frequency, and a fault of its stator shows there. So even harmonics are kept,
unless they came together with the hum. If both were there from the start, the second harmonic is the hum's only as part
of a comb of even ones. Even then, no more of them is subtracted than the share that they came with.
"""

from typing import NamedTuple

import numpy as np

from agent.detection.hum.spectrum import MAINS_HZ, Size, Spectrum, nominal_of

GROWN = 2.0  # times its earlier RMS: a line has arrived, or a machine has started
ROOM = 1.2  # times the share that an even harmonic came with
COMB_SHARE = 0.5  # of a second harmonic as large as the odd ones, in the higher even ones: a motor has less there


class Before(NamedTuple):
    """The signal when it was last found free of hum."""

    size: Size
    lines: dict[int, list[float]]  # by grid: the RMS at its first seven harmonics

    @classmethod
    def of(cls, spectrum: Spectrum, size: Size) -> "Before":
        near = np.linspace(-0.1, 0.1, 5)[:, None]
        return cls(
            size, {hz: np.sqrt(spectrum.at((hz + near) * np.arange(1, 8)).max(axis=0)).tolist() for hz in MAINS_HZ}
        )

    def lacked(self, spectrum: Spectrum, hz: float) -> bool:
        """Whether the hum at `hz` is new."""
        return bool(spectrum.at(hz * np.array([1, 3])).sum() > GROWN**2 * (self.at(hz, 1) ** 2 + self.at(hz, 3) ** 2))

    def at(self, hz: float, order: int) -> float:
        lines = self.lines.get(nominal_of(hz), [])
        return lines[order - 1] if order <= len(lines) else 0.0


def even_shares(spectrum: Spectrum, hz: float, orders: np.ndarray, before: Before | None) -> dict[int, float]:
    """By order, the most to subtract as a share of the odd harmonics' RMS. `before` is given if the hum is new."""
    odd = float(np.sqrt(spectrum.at(hz * np.union1d(orders[orders % 2 == 1], 1)).sum()))
    sizes = {order: float(np.sqrt(spectrum.at(np.array(hz * order)))) for order in orders[orders % 2 == 0].tolist()}
    if before:
        earlier = {order: before.at(hz, order) for order in sizes}
        sizes = {order: size - earlier[order] for order, size in sizes.items() if size > GROWN * earlier[order]}
    elif second := sizes.pop(2, 0.0):
        # The larger the second harmonic is, the more the higher ones must show that it is part of a comb.
        if np.linalg.norm(list(sizes.values())) < COMB_SHARE * second**2 / odd:
            return {}
        sizes[2] = second
    return {order: ROOM * size / odd for order, size in sizes.items()}
