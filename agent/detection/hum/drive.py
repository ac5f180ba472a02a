"""A drive's switching, where its lines are plainly electrical.

No structure passes a square wave on unchanged: its resonances raise some harmonics and swallow others. So a comb of odd
harmonics that fall as 1/3, 1/5 and 1/7 came in through the cable. A carrier with sidebands may be the motor's own
whine, and is never taken for electrical.
"""

import numpy as np

from agent.detection.hum.grid import are_apart
from agent.detection.hum.spectrum import Spectrum

LOWEST_HZ = 70.0  # below it lie the grid and the shafts
STRONGEST = 3  # the fundamental is one of the strongest lines
SQUARE, LIKENESS = np.array([3, 5, 7]), 1.4  # those harmonics are within that factor of a square wave's
EVEN_SHARE = 0.01  # of the fundamental's power
COMB = np.arange(1, 9)  # of pulses; most of these stand out


def switching_hz(spectrum: Spectrum, is_electrical: bool) -> float | None:
    """The fundamental of a drive's comb. Any comb will do where the signal `is_electrical` by other evidence."""
    lines, powers = spectrum.lines
    for hz, power in sorted(zip(lines.tolist(), powers.tolist(), strict=True), key=lambda line: -line[1])[:STRONGEST]:
        if hz < LOWEST_HZ:
            continue
        apart = are_apart(hz * COMB, spectrum)
        stands = spectrum.stands_out(hz * COMB) & apart
        odd = SQUARE[(stands | (apart & (SQUARE[:, None] * hz < spectrum.rate_hz / 2.5)).any(axis=0))[SQUARE - 1]]
        misfit = np.abs(np.log(spectrum.at(hz * odd) * odd**2 / power)) / 2
        is_square = len(odd) >= 2 and (misfit < np.log(LIKENESS)).all()
        if is_square and (spectrum.at(hz * COMB) * stands)[1::2].sum() < EVEN_SHARE * power:
            return float(hz)
        if is_electrical and stands.sum() > len(COMB) / 2:
            return float(hz)
    return None
