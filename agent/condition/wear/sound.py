"""What a spectrum says of a rise that the indicators cannot: its form, a drive's whine, and a wandering sensor."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from agent.condition.analysis import Analysis
from agent.condition.orders import HALF_HARMONICS, WHOLE_HARMONICS
from agent.condition.spectrum import Spectrum
from agent.condition.velocity import MM_S2_PER_G
from agent.detection.spans import median

IN_LINES = 0.6  # of a band's power, for it to be lines and not noise
BROAD = 1 / 3  # a noise's width over its frequency; a resonance with a Q of 10 is just under it
RHYTHM = 0.15  # of the envelope's RMS in one line, for the noise to come in beats
NO_IMPACTS = 3.5  # a kurtosis
ON_ORDER, HARMONIC_SHARE = 0.05, 0.06  # in orders, and of the power of all the harmonics

LOWEST_CARRIER_HZ, CARRIER_STEP_HZ, CARRIER_ERROR = 1500.0, 500.0, 0.0015
SIDEBANDS_WITHIN_HZ, MOST_WHINE_LINES = 600.0, 16
MIRRORED_WITHIN = 10.0  # the ratio of the powers of two sidebands

SLOPE_EDGES_HZ = ((3, 10), (10, 20), (40, 80))
SLOPE_FALL = 2.0  # in power, from each of these spans to the next
FEWEST_SLOPE_BINS = 4


class Sound(NamedTuple):
    form: Literal["impacts", "lines", "resonance", "noise"]
    hz: float  # the rate of impacts, the strongest line, or the middle of a noise


class Whine(NamedTuple):
    carrier_hz: float
    hz: np.ndarray  # of its lines
    power: np.ndarray


def sound_in(analysis: Analysis, low_hz: float, high_hz: float) -> Sound | None:
    """What fills a band that has risen. None if the spectrum has too little of that band."""
    spectrum, clean = analysis.acceleration, analysis.summary.clean
    if spectrum is None:
        return None
    first = round(low_hz / spectrum.bin_hz)
    power = spectrum.power[first : round(high_hz / spectrum.bin_hz)].astype(np.float64)
    if len(power) < 8 or not (total := power.sum()):
        return None
    _, hz, line_power = spectrum.tones
    inside = np.where((hz >= low_hz) & (hz < high_hz), line_power, 0)
    beat = clean.envelope.lines[0] if clean.envelope and clean.envelope.lines else None
    rhythmic = beat and clean.envelope and beat.rms > RHYTHM * clean.envelope.rms
    if beat and rhythmic and (clean.kurtosis or 0) > NO_IMPACTS:
        return Sound("impacts", beat.hz)
    if inside.sum() > IN_LINES * total:
        return Sound("lines", float(hz[inside.argmax()]))
    if beat and rhythmic:
        return Sound("impacts", beat.hz)
    middle = first + float(np.arange(len(power)) @ power**2 / (power @ power))
    # The width of a flat band with the same power and the same squares. Chance makes noise uneven, and so narrower.
    width = total**2 / (power @ power) * (1 + 1 / spectrum.frames)
    return Sound("noise" if width > BROAD * middle else "resonance", middle * spectrum.bin_hz)


def count_harmonics(analysis: Analysis, own_orders: Iterable[float]) -> int:
    """How many lines make up the sum of the higher harmonics. A vane or a tooth makes one or two."""
    spectrum, shaft_hz, total = analysis.acceleration, analysis.summary.shaft_hz, analysis.tones.get("harmonics")
    if not (spectrum and shaft_hz and total):
        return 0
    _, hz, power = spectrum.tones
    found = hz[power * (MM_S2_PER_G / (2 * np.pi * hz)) ** 2 > HARMONIC_SHARE * total**2] / shaft_hz
    orders = {*WHOLE_HARMONICS, *HALF_HARMONICS}.difference(own_orders)
    return sum(bool((np.abs(found - order) < ON_ORDER).any()) for order in orders)


def drive_whine(analysis: Analysis) -> Whine | None:
    """The lines of a frequency converter: sidebands that mirror each other about a round switching frequency.

    A bearing's ringing has a comb of lines too, but it strikes, and a gear's sidebands lie one shaft's speed from the
    mesh. It misses a carrier that the sampling has folded back, and one that the converter sweeps.
    """
    spectrum, summary = analysis.acceleration, analysis.summary
    named = summary.clean.envelope and summary.clean.envelope.defect
    if spectrum is None or named or (summary.clean.kurtosis or 0) > NO_IMPACTS:
        return None
    _, hz, power = spectrum.tones
    high = np.flatnonzero(hz > LOWEST_CARRIER_HZ - CARRIER_STEP_HZ)
    strongest = high[np.argsort(-power[high])[:MOST_WHINE_LINES]]
    hz, power = hz[strongest], power[strongest]
    for one, other in [pair for pair in ((0, 1), (0, 2), (1, 2)) if pair[1] < len(hz)]:
        spacing_hz, middle_hz = abs(hz[one] - hz[other]) / 2, (hz[one] + hz[other]) / 2
        carrier_hz = round(middle_hz / CARRIER_STEP_HZ) * CARRIER_STEP_HZ
        if carrier_hz < LOWEST_CARRIER_HZ or abs(spacing_hz - (summary.shaft_hz or 0)) < spectrum.bin_hz:
            continue
        mirrored = _mirrored(hz, power, carrier_hz)
        if abs(middle_hz / carrier_hz - 1) < CARRIER_ERROR and mirrored[[0, one, other]].all():
            return Whine(carrier_hz, hz[mirrored], power[mirrored])
    return None


def _mirrored(hz: np.ndarray, power: np.ndarray, carrier_hz: float) -> np.ndarray:
    """Which lines lie on a multiple of the carrier, or have their like on the other side of it."""
    centres_hz = np.maximum(np.round(hz / carrier_hz), 1) * carrier_hz
    opposite = np.abs((hz + hz[:, None]) / 2 / centres_hz - 1) < CARRIER_ERROR
    alike = np.abs(np.log(power / power[:, None])) < np.log(MIRRORED_WITHIN)
    return (opposite & alike).any(axis=0) & (np.abs(hz - centres_hz) < SIDEBANDS_WITHIN_HZ)


def has_ski_slope(spectrum: Spectrum) -> bool:
    """Whether the noise between the lines grows towards 0 Hz, as it does when a sensor's zero wanders or jumps.

    A machine's acceleration falls there. Frames under about 0.6 s are too short to tell.
    """
    spans = [
        spectrum.power[round(low / spectrum.bin_hz) : round(high / spectrum.bin_hz)] for low, high in SLOPE_EDGES_HZ
    ]
    if min(map(len, spans)) < FEWEST_SLOPE_BINS:
        return False
    lowest, low, higher = (float(median(span)) for span in spans)
    return lowest > SLOPE_FALL * low > SLOPE_FALL**2 * higher
