"""What is trended of each summary."""

import math
from itertools import pairwise

import numpy as np

from agent.condition.interval import Measured
from agent.messages.condition import CleanLevels, Levels
from drivers.source import Samples

INDICATORS = ("rms", "kurtosis", "envelope")
RMS, KURTOSIS = INDICATORS.index("rms"), INDICATORS.index("kurtosis")
OCTAVE_EDGES = (0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)  # of half the sample rate
COLUMNS = len(INDICATORS) + len(OCTAVE_EDGES) - 1
HISS_WITHIN = 2.0  # the factor by which the octaves of a sensor's own noise may differ from those of white noise

# The logarithms of a summary's indicators, then of its octave bands, which tell operating states apart.
Point = Samples


def point_of(levels: CleanLevels, measured: Measured, rate_hz: float, at_least: Levels | None = None) -> Point | None:
    """None where too little was kept to tell. `at_least` is what clipped samples show, which were not kept."""
    if not (levels.rms and measured.averages):
        return None
    octaves = [measured.band_rms(low * rate_hz / 2, high * rate_hz / 2) for low, high in pairwise(OCTAVE_EDGES)]
    # One knock is no wear, but it rules the kurtosis of a short snapshot.
    kurtosis = measured.moments.kurtosis_without(measured.knock)
    point = make_point(levels.rms, kurtosis, levels.envelope.rms if levels.envelope else 0.0, octaves)
    return np.maximum(point, lower_bound_point(at_least)) if at_least else point


def lower_bound_point(levels: Levels) -> Point:
    """A point of which only the RMS and the kurtosis are known."""
    assert levels.rms and levels.kurtosis
    return make_point(levels.rms, levels.kurtosis, 0.0, [0.0] * (COLUMNS - len(INDICATORS)))


def make_point(rms: float, kurtosis: float, envelope_rms: float, octaves_rms: list[float]) -> Point:
    # A kurtosis under 3 speaks of tones, not of impacts, and the level of a band that is all but empty means nothing.
    indicators = [rms, max(kurtosis, 3), max(envelope_rms, 0.001 * rms)]
    return np.log(indicators + [math.hypot(octave, 0.03 * rms) for octave in octaves_rms]).astype(np.float32)


def is_hiss(point: Point) -> bool:
    # The top octave is left out, as a converter's filter takes it down.
    density = (point[len(INDICATORS) :] - np.log(np.diff(OCTAVE_EDGES)) / 2)[:-1]
    return bool(np.ptp(density) < math.log(HISS_WITHIN))
