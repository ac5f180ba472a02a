"""Mains hum that rules a short stretch, and that the canceller has not subtracted: a burst, or an open cable.

Twice the grid's frequency alone is a real vibration of motors and transformers, and is never hum.
"""

from typing import NamedTuple

import numpy as np

from agent.detection.hum.grid import ODD, grid_line, shows_a_machine
from agent.detection.hum.spectrum import MAINS_HZ, Spectrum, nominal_of, slowed

SURE_S = 0.5  # a shorter stretch cannot tell a slipping motor by frequency, so the third harmonic must speak too
FEWEST_CYCLES = 3
LEAST_SHARE = 0.25  # of the signal's power; less moves the RMS by under 15 %
WORKING_RATE_HZ = 2000  # enough for the harmonics that are tested
FAINT_HARMONIC = 1e-4  # of a line's power


class Hum(NamedTuple):
    hz: int
    is_bare: bool  # with no harmonics and no machine beneath it, as from a shaker or a generator


def mains_hum(
    samples: np.ndarray, rate_hz: float, shaft_hz: float | None, least_rms: float, machine_is_gone: bool = False
) -> Hum | None:
    """Hum of at least `least_rms` that is a large part of the samples.

    A line that may be the shaft's is hum only if the rest of the machine's vibration is gone.
    """
    if len(samples) < FEWEST_CYCLES * rate_hz / MAINS_HZ[0]:
        return None
    merged = max(int(rate_hz // WORKING_RATE_HZ), 1)
    spectrum = Spectrum(slowed(samples[len(samples) % merged :], merged), rate_hz / merged)
    line = grid_line(spectrum, shaft_hz, max(LEAST_SHARE * float(samples.var(dtype=float)), least_rms**2))
    if not line or line.claim.owner == "machine":
        return None
    second, *odd = spectrum.at(line.hz * np.r_[2, ODD])
    if spectrum.seconds < SURE_S and odd[0] < max(2 * second, 25 * FAINT_HARMONIC * line.power):
        return None
    is_alone = not shows_a_machine(spectrum, line.hz, np.sqrt(line.power))
    higher = line.hz * np.arange(2, ODD[-1] + 1)
    has_harmonics = bool((spectrum.stands_out(higher) & (spectrum.at(higher) > FAINT_HARMONIC * line.power)).any())
    # No shaft shakes the sensor at nothing else, and more at its odd harmonics than at its second.
    is_open_cable = machine_is_gone or (is_alone and (not shaft_hz or (has_harmonics and max(odd) > second)))
    return (
        Hum(nominal_of(line.hz), is_alone and not has_harmonics) if line.claim.owner == "hum" or is_open_cable else None
    )
