"""Finds the grid's line and its harmonics in a spectrum.

The grid stays within about 0.1 Hz of 50 or 60 Hz. A line further off is hum only if it has a comb of odd harmonics
and no even ones, and the shaft is seen beside it. That is how hum looks on a sample clock that is off.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from agent.detection.hum.shaft import Claim, whose_line
from agent.detection.hum.spectrum import (
    GRID_TOLERANCE_HZ,
    LOWEST_HZ,
    MAINS_HZ,
    STANDS_OUT,
    Spectrum,
    folded,
    nominal_of,
)
from agent.detection.spans import median

PRECISION = 0.05  # of a strong line's frequency, in multiples of 1 / duration
CLOCK_TOLERANCE = 0.045
MEASURES_S = 0.75  # a shorter stretch cannot show a motor's slip
ODD, EVEN = np.array([3, 5, 7, 9]), np.array([2, 4])
COMB = 2  # so many odd harmonics make a comb
EVEN_SHARE = 0.05  # of the odd harmonics' power
NEAR_ZERO_HZ, NEAR_NYQUIST_HZ = 2.0, 0.6  # a line closer to 0 or to half the rate is mixed with its own image
HIGHEST_FOLDED, HIGHEST_LONE = 15, 9  # orders: beyond them, a machine's line is too likely to fall on one
HIGHEST_SWITCHING, WIDEST_HOLE = 127, 4
RESIDUE = 0.003  # of the hum: a line as faint as that may be a trace of it
BELOW_FILTER = 0.8  # of half the rate
NARROWEST_BAND, RISE = 100, 2.5  # in multiples of 1 / duration; a sensor's own noise never rises by that factor


class GridLine(NamedTuple):
    hz: float
    power: float  # of the line, where it stands out, and of its lowest odd harmonics
    velocity: float
    odd_count: int  # of the harmonics that stand out
    claim: Claim


def grid_line(spectrum: Spectrum, shaft_hz: float | None, least_power: float = 0.0) -> GridLine | None:
    """The strongest line that may be the grid's, with the verdict on whose it is."""
    found, orders = [], np.append(1, ODD)
    for hz, nominal in _candidates(spectrum):
        if spectrum.at(hz * orders).sum() <= least_power:
            continue
        stands = spectrum.stands_out(hz * orders) & are_apart(hz * orders, spectrum)
        power, is_comb = spectrum.at(hz * orders) * stands, stands[1:].sum() >= COMB
        on_grid = abs(hz - nominal) <= GRID_TOLERANCE_HZ + PRECISION / spectrum.seconds
        evens = spectrum.at(hz * EVEN) @ (spectrum.contrast(hz * EVEN) > STANDS_OUT)
        is_odd = stands[0] and (is_comb or shaft_hz) and evens < EVEN_SHARE * power[1:].sum()
        if power.sum() > least_power and ((on_grid and (stands[0] or is_comb)) or is_odd):
            claim = whose_line(spectrum, hz, shaft_hz)
            if not on_grid and shaft_hz and claim == Claim("hum"):
                claim = whose_line(spectrum, hz, shaft_hz * hz / nominal)  # the shaft is seen by the same clock
            if is_odd and shaft_hz and _is_beyond_the_shaft(spectrum, hz, shaft_hz, claim, stands[1:].sum()):
                claim = Claim("hum")
            if on_grid or claim.shaft_hz is not None:
                velocity = float(np.sqrt(power @ (hz * orders) ** -2))
                found.append(GridLine(hz, float(power.sum()), velocity, int(stands[1:].sum()), claim))
    return max(found, key=lambda line: (line.claim.owner == "hum", line.power), default=None)


def _is_beyond_the_shaft(spectrum: Spectrum, hz: float, shaft_hz: float, claim: Claim, odd_count: int) -> bool:
    """Whether odd harmonics without even ones settle the question, where the shaft could not be measured.

    A given speed explains one line, but hardly such a comb. A two-pole pump with five vanes comes nearest.
    """
    order, is_short = round(hz / shaft_hz), spectrum.seconds < MEASURES_S
    is_open = claim.owner == "unknown" or (claim.owner == "machine" and is_short)
    return is_open and odd_count >= COMB + (order == 1) - is_short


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


def are_apart(hz: np.ndarray, spectrum: Spectrum) -> np.ndarray:
    """False for each frequency that folds onto an earlier one, so that no line is counted twice."""
    seen = folded(hz, spectrum.rate_hz)
    return np.asarray(~np.tril(np.abs(seen[:, None] - seen) < 2 / spectrum.seconds, -1).any(axis=1))


def _orders(spectrum: Spectrum, hz: float) -> np.ndarray:
    """Those below half the rate, and those that may fold back. A drive's sharp edges reach further than the grid's."""
    is_mains = abs(hz / nominal_of(hz) - 1) < 0.15
    return np.arange(1, max(int(spectrum.rate_hz / 2 / hz), HIGHEST_FOLDED if is_mains else HIGHEST_SWITCHING) + 1)


def harmonics(spectrum: Spectrum, hz: float, known: Collection[int] = ()) -> np.ndarray:
    """The orders that stand out. A high one counts only where the comb leads up to it without a wide hole."""
    orders = _orders(spectrum, hz)
    seen = folded(hz * orders, spectrum.rate_hz)
    stands = spectrum.stands_out(seen) & (seen > NEAR_ZERO_HZ)
    teeth = np.union1d(orders[stands], [1, *known])
    holes = np.flatnonzero((np.diff(teeth) > WIDEST_HOLE) & (teeth[1:] > HIGHEST_LONE))
    return orders[stands & (orders <= teeth[holes[0] if len(holes) else -1])]


def refined(spectrum: Spectrum, hz: float) -> float:
    """The frequency near `hz` that fits its harmonics best. Each round finds higher ones, which tell it more finely."""
    for _ in range(3):
        orders = np.union1d(harmonics(spectrum, hz), 1)
        trials = hz + np.linspace(-0.4, 0.4, 17) / spectrum.seconds / max(orders[-1], HIGHEST_LONE)
        fits = np.sqrt(spectrum.at(trials[:, None] * orders)).sum(axis=1)
        hz = float(trials[fits == fits.max()].mean())
    return hz


def shows_a_machine(spectrum: Spectrum, hz: float, hum_rms: float) -> bool:
    """Whether there is more than hum at `hz` and a sensor's own noise, which has no lines and no resonances."""
    lines, powers = spectrum.lines
    comb = folded(hz * _orders(spectrum, hz), spectrum.rate_hz)
    apart = np.abs(lines[(lines > LOWEST_HZ) & (powers > (RESIDUE * hum_rms) ** 2), None] - comb).min(axis=1)
    if (apart > max(3 / spectrum.seconds, 1.5)).any():
        return True
    power = spectrum.power[: int(BELOW_FILTER * len(spectrum.power))]
    narrowest = round(NARROWEST_BAND / spectrum.seconds / spectrum.step_hz)
    edges = narrowest * (2 ** np.arange(int(np.log2(len(power) / narrowest + 1)) + 1) - 1)
    bands = np.array([median(band) for band in np.split(power, edges[1:]) if len(band) >= narrowest])
    return bool((bands > RISE * np.minimum.accumulate(bands)).any())
