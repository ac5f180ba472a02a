"""Finds the grid's line and its harmonics in a spectrum.

The grid stays within about 0.1 Hz of 50 or 60 Hz. A line further off is hum only if it has a comb of odd harmonics
and no even ones, and the shaft is seen beside it. That is how hum looks on a sample clock that is off.
"""

from typing import NamedTuple

import numpy as np

from agent.detection.hum.shaft import Claim, whose_line
from agent.detection.hum.spectrum import LOWEST_HZ, STANDS_OUT, Spectrum, folded
from agent.detection.spans import median

MAINS_HZ = (50, 60)
GRID_TOLERANCE_HZ = 0.1
PRECISION = 0.05  # of a strong line's frequency, in multiples of 1 / duration
CLOCK_TOLERANCE = 0.045
ODD, EVEN = np.array([3, 5, 7, 9]), np.array([2, 4])
COMB = 2  # so many odd harmonics make a comb
EVEN_SHARE = 0.05  # of the odd harmonics' power
NEAR_NYQUIST_HZ = 0.5  # a line closer to half the rate beats with its own image
HIGHEST_FOLDED, HIGHEST_LONE = 15, 9  # orders: beyond them, a machine's line is too likely to fall on one
BELOW_FILTER = 0.8  # of half the rate
NARROWEST_BAND, RISE = 100, 2.5  # in multiples of 1 / duration; a sensor's own noise never rises by that factor


class GridLine(NamedTuple):
    hz: float
    nominal_hz: int
    power: float  # of the line, where it stands out, and of its lowest odd harmonics
    velocity: float
    is_comb: bool
    claim: Claim


def grid_line(spectrum: Spectrum, shaft_hz: float | None, least_power: float = 0.0) -> GridLine | None:
    """The strongest line that may be the grid's, with the verdict on whose it is."""
    found = []
    for hz, nominal in _candidates(spectrum):
        orders = np.r_[1, ODD]
        stands = spectrum.stands_out(hz * orders) & _is_apart(hz * orders, spectrum)
        power, is_comb = spectrum.at(hz * orders) * stands, stands[1:].sum() >= COMB
        on_grid = abs(hz - nominal) <= GRID_TOLERANCE_HZ + PRECISION / spectrum.seconds
        evens = spectrum.at(hz * EVEN) @ spectrum.stands_out(hz * EVEN)
        is_odd = stands[0] and (is_comb or shaft_hz) and evens < EVEN_SHARE * power[1:].sum()
        if power.sum() > least_power and ((on_grid and (stands[0] or is_comb)) or is_odd):
            claim = whose_line(spectrum, hz, shaft_hz)
            if not on_grid and shaft_hz and claim == Claim("hum"):
                claim = whose_line(spectrum, hz, shaft_hz * hz / nominal)  # the shaft is seen by the same clock
            if on_grid or claim.beside_hz is not None:
                velocity = float(np.sqrt(power @ (hz * orders) ** -2))
                found.append(GridLine(hz, nominal, float(power.sum()), velocity, bool(is_comb), claim))
    return max(found, key=lambda line: (line.claim.owner == "hum", line.power), default=None)


def _candidates(spectrum: Spectrum) -> list[tuple[float, int]]:
    """Lines near the grid's frequency, and a third of those near three times that: a buzz may have no fundamental."""
    found, rate_hz = [], spectrum.rate_hz
    for line in spectrum.lines[0].tolist():
        for nominal in MAINS_HZ:
            is_folded = nominal > rate_hz / 2
            hz = rate_hz - line if is_folded else line
            if abs(hz / nominal - 1) < CLOCK_TOLERANCE and line > LOWEST_HZ and rate_hz / 2 - line > NEAR_NYQUIST_HZ:
                found.append((hz, nominal))
            elif abs(line / 3 - nominal) < GRID_TOLERANCE_HZ:
                found.append((line / 3, nominal))
    return found


def _is_apart(hz: np.ndarray, spectrum: Spectrum) -> np.ndarray:
    """False for each frequency that folds onto an earlier one, so that no line is counted twice."""
    seen = folded(hz, spectrum.rate_hz)
    return np.asarray(~np.tril(np.abs(seen[:, None] - seen) < 2 / spectrum.seconds, -1).any(axis=1))


def harmonics(spectrum: Spectrum, hz: float, exactly: bool = False) -> tuple[float, np.ndarray]:
    """The frequency near `hz` that fits a comb best, and the orders that stand out at it."""
    orders = np.arange(1, max(int(spectrum.rate_hz / 2 / hz), HIGHEST_FOLDED) + 1)
    reach = 0 if exactly else 2 * PRECISION / spectrum.seconds
    trials = hz + np.linspace(-reach, reach, 2 * (len(orders) // 2) + 1)
    hz = float(trials[np.log(STANDS_OUT + spectrum.contrast(trials[:, None] * orders[::2])).sum(axis=1).argmax()])
    seen = folded(hz * orders, spectrum.rate_hz)
    stands = spectrum.stands_out(seen) & (seen > LOWEST_HZ) & (spectrum.rate_hz / 2 - seen > NEAR_NYQUIST_HZ)
    beside = np.pad(stands, 2)
    return hz, orders[stands & ((orders <= HIGHEST_LONE) | beside[:-4] | beside[4:])]


def shows_a_machine(spectrum: Spectrum, hz: float) -> bool:
    """Whether there is more than hum at `hz` and a sensor's own noise, which has no lines and no resonances."""
    lines = spectrum.lines[0]
    comb = folded(hz * np.arange(1, max(int(spectrum.rate_hz / 2 / hz), HIGHEST_FOLDED) + 2), spectrum.rate_hz)
    apart = np.abs(lines[lines > LOWEST_HZ, None] - comb).min(axis=1)
    if (apart > max(3 / spectrum.seconds, 1.5)).any():
        return True
    power = spectrum.power[: int(BELOW_FILTER * len(spectrum.power))]
    narrowest = round(NARROWEST_BAND / spectrum.seconds / spectrum.step_hz)
    edges = narrowest * (2 ** np.arange(int(np.log2(len(power) / narrowest + 1)) + 1) - 1)
    bands = np.array([median(band) for band in np.split(power, edges[1:]) if len(band) >= narrowest])
    return bool((bands > RISE * np.minimum.accumulate(bands)).any())
