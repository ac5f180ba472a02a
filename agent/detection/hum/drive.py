"""A drive's switching, where its lines are plainly electrical.

No structure passes a square wave on unchanged: its resonances raise some harmonics and swallow others. So a comb of odd
harmonics that fall as 1/3, 1/5 and 1/7 came in through the cable. A comb of another shape could be a gear's, and
counts only where the judge has already found it electrical. A carrier with sidebands may be the motor's own
whine, and is never taken for electrical.
"""

from typing import NamedTuple

import numpy as np

from agent.detection.hum.grid import are_apart
from agent.detection.hum.spectrum import Spectrum

LOWEST_HZ = 70.0  # below it lie the grid and the shafts
STRONGEST = 4  # the fundamental is one of the strongest lines
SQUARE, LIKENESS = np.array([3, 5, 7]), 1.4  # those harmonics are within that factor of a square wave's
EVEN_SHARE = 0.01  # of the fundamental's power
COMB = np.arange(1, 9)  # of pulses; most of these stand out


class Switching(NamedTuple):
    hz: float
    is_square: bool  # else it is a comb of pulses, which proves nothing by its shape


def switching(spectrum: Spectrum) -> Switching | None:
    """A square wave on one of the strongest lines, or else the comb on the lowest of them."""
    (lines, powers), combs = spectrum.lines, []
    for hz in np.sort(lines[np.argsort(-powers)[:STRONGEST]]).tolist():
        power, apart = spectrum.at(hz * COMB), are_apart(hz * COMB, spectrum)
        stands = spectrum.stands_out(hz * COMB) & apart
        if hz < LOWEST_HZ or (spectrum.at(hz / SQUARE) > power[0]).any():
            continue  # it is a harmonic of a lower line
        # A harmonic above the anti-alias filter may be missing.
        odd = SQUARE[(stands | (apart & (COMB * hz < spectrum.rate_hz / 2.5)))[SQUARE - 1]]
        is_like = np.abs(np.log(power[odd - 1] * odd**2 / power[0])) < 2 * np.log(LIKENESS)
        is_square = len(odd) >= 2 and is_like.all() and (power * stands)[1::2].sum() < EVEN_SHARE * power[0]
        if is_square or stands.sum() >= 3 * len(COMB) / 4:
            combs.append((power[0] * is_square, Switching(hz, bool(is_square))))
    return max(combs, key=lambda weighed: weighed[0])[1] if combs else None
