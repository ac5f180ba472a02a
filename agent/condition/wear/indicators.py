"""What is trended of each summary: its indicators by name, and the same as one row of numbers."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from agent.condition.analysis import Analysis
from agent.condition.interval import Measured
from agent.condition.velocity import lowest_hz, velocity_band_hz, velocity_mean_square
from agent.config.condition import MachineSettings
from agent.detection.spans import median
from agent.messages.condition import ACCELERATION_INDICATORS, TONE_INDICATORS, Levels, band_indicator
from drivers.source import Samples

# The logarithms of a summary's octave bands, then of its indicators, with NaN for one that is not known.
Point = Samples

OCTAVE_EDGES = (0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)  # of half the sample rate
OCTAVES = len(OCTAVE_EDGES) - 1
# Every point has the basic indicators, which come first. With the octaves, they tell one load from another.
BASIC = len(ACCELERATION_INDICATORS)
RMS, KURTOSIS, ENVELOPE = range(BASIC)
LOAD = slice(OCTAVES + BASIC)
BACKGROUND = "(background)"  # the noise between the lines

# A rise under these factors is no alarm, however steady the reference was: healthy machines wander.
LEAST_RISE = {"rms": 4 / 3, "kurtosis": 5 / 3, "envelope": 2.0, "velocity": 2.0, "tone": 2.5, "band": 3.0}
# A tone or a band can grow many times over and still be nothing, so it must also reach a share of the whole.
TONE_SHARE, OWN_ORDER_SHARE, BAND_SHARE = 1 / 3, 0.1, 0.05
STAGE_STEP, PART_STAGE_STEP = 2.0, 3.0  # from the limit of one stage to the next; the second for tones and bands
BAND_MARGIN = 1.1  # a band's limit rests on one this much wider, so that a tone that slips over its edge is no rise
WITH_SKIRTS = 1.005  # a line's power, with what it leaks into the bins around it
HISS_WITHIN = 2.0  # the factor by which the octaves of a sensor's own noise may differ from those of white noise


def indicator_values(analysis: Analysis, bands_hz: Sequence[tuple[float, float]]) -> dict[str, float]:
    """Those that the summary knows, each in its unit. `bands_hz` are the config's."""
    clean = analysis.summary.clean
    values = {
        "rms": clean.rms,
        "kurtosis": clean.kurtosis,
        "envelope": clean.envelope.rms if clean.envelope else None,
        "velocity": clean.velocity_rms_mm_s,
        **(analysis.tones if analysis.summary.unit else {}),
    }
    measured_hz = [band_hz for band_hz in bands_hz if band_hz[0] < analysis.summary.rate_hz / 2]
    values |= {band_indicator(*hz): band.rms for hz, band in zip(measured_hz, clean.bands or (), strict=False)}
    return {name: value for name, value in values.items() if value is not None}


class Indicators:
    """Those of one channel, in the order that its points have them. The arrays hold logarithms."""

    def __init__(
        self, machine: MachineSettings, bands_hz: Sequence[tuple[float, float]], unit: Literal["g"] | None
    ) -> None:
        self.unit = unit
        self.bands_hz = {band_indicator(*band_hz): band_hz for band_hz in bands_hz}
        self.own_orders = tuple(machine.orders.values())
        self.tones = (*TONE_INDICATORS, *machine.orders) if machine.has_speed else ("2x_mains",)
        self.names = (*ACCELERATION_INDICATORS, "velocity", *self.tones, *self.bands_hz)
        self.names += (BACKGROUND, *map(_widened, self.bands_hz))  # these help, and raise no alarm
        self.columns = (*(f"(octave {number})" for number in range(OCTAVES)), *self.names)
        kinds = ["tone" if name in self.tones else "band" if name in self.bands_hz else name for name in self.names]
        # Without a unit, the velocity is only something to hold the tones against.
        least = LEAST_RISE if unit else LEAST_RISE | {"velocity": math.inf}
        self.least_rise = np.log([least.get(kind, math.inf) for kind in kinds])
        self.stage_step = np.log([PART_STAGE_STEP if kind in ("tone", "band") else STAGE_STEP for kind in kinds])
        shares = dict.fromkeys(self.tones, TONE_SHARE) | dict.fromkeys(machine.orders, OWN_ORDER_SHARE)
        self._share = np.log([shares.get(name, BAND_SHARE if name in self.bands_hz else np.nan) for name in self.names])
        self._whole = np.array([self.names.index("velocity" if kind == "tone" else "rms") for kind in kinds])
        self._around = np.array(
            [self.names.index(_widened(name) if name in self.bands_hz else name) for name in self.names]
        )
        # What the config decides of an indicator. Once that has changed, its reference is of something else.
        given_hz = machine.shaft_hz({})
        self.basis = {name: (given_hz or 1.0) * machine.orders.get(name, 1.0) for name in self.tones}
        self.basis |= {"2x_mains": 1.0, "velocity": lowest_hz(given_hz)}

    def limit(self, healthy: np.ndarray, least_rise: np.ndarray) -> np.ndarray:
        """The rise at which stage 1 begins, once tones and bands are seen beside what is around them."""
        return np.fmax(least_rise + healthy[self._around], self._share + healthy[self._whole]) - healthy

    def point(self, values: dict[str, float], octaves_rms: Sequence[float] = (0.0,) * OCTAVES) -> Point:
        """`values` must have the RMS and the kurtosis."""
        rms = values["rms"]
        # A kurtosis under 3 speaks of tones, not of impacts, and the level of an all but empty band means nothing.
        basic = [rms, max(values["kurtosis"], 3), max(values.get("envelope", 0.0), 0.001 * rms)]
        further = [max(values[name], 1e-6 * rms) if name in values else math.nan for name in self.names[BASIC:]]
        return np.log([math.hypot(octave, 0.03 * rms) for octave in octaves_rms] + basic + further).astype(np.float32)

    def measure(self, analysis: Analysis, measured: Measured, at_least: Levels | None) -> Point:
        """A summary's point. `at_least` is what its clipped samples show."""
        summary, spectrum = analysis.summary, measured.sharpest.spectrum
        values, top_hz = indicator_values(analysis, list(self.bands_hz.values())) | analysis.tones, summary.rate_hz / 2
        if not self.unit and (
            band_hz := velocity_band_hz(spectrum.bin_hz, summary.rate_hz, lowest_hz(summary.shaft_hz))
        ):
            values["velocity"] = math.sqrt(velocity_mean_square(spectrum, band_hz))
        octaves = [measured.band_rms(low * top_hz, high * top_hz) for low, high in pairwise(OCTAVE_EDGES)]
        sparse = spectrum.power[:: len(spectrum.power) // 256 + 1]
        values |= {
            # One knock is no wear, but it rules the kurtosis of a short snapshot.
            "kurtosis": measured.moments.kurtosis_without(measured.knock),
            BACKGROUND: math.sqrt(median(sparse) / spectrum.bin_hz),
        }
        values |= {
            _widened(name): measured.band_rms(low / BAND_MARGIN, min(high * BAND_MARGIN, top_hz))
            for name, (low, high) in self.bands_hz.items()
            if name in values
        }
        point = self.point(values, octaves)
        return np.fmax(point, self.lower_bound(at_least)) if at_least else point

    def lower_bound(self, levels: Levels) -> Point:
        """A point of which only the RMS and the kurtosis are known."""
        assert levels.rms and levels.kurtosis
        return self.point({"rms": levels.rms, "kurtosis": levels.kurtosis})

    def without_lines(self, point: Point, hz: np.ndarray, power: np.ndarray, analysis: Analysis) -> Point:
        """The point as it would be without these lines, which lie above the velocity's band."""

        def rest(level: float, low_hz: float, high_hz: float) -> float:
            return math.sqrt(
                max(level**2 - WITH_SKIRTS * power[(hz >= low_hz) & (hz < high_hz)].sum(), 1e-6 * level**2)
            )

        levels, top_hz = np.exp(point.astype(np.float64)).tolist(), analysis.summary.rate_hz / 2
        edges_hz = pairwise(edge * top_hz for edge in OCTAVE_EDGES)
        octaves = [rest(level, *band_hz) for level, band_hz in zip(levels[:OCTAVES], edges_hz, strict=True)]
        values = {name: level for name, level in zip(self.names, levels[OCTAVES:], strict=True) if level > 0}
        spans_hz = {"rms": (0.0, top_hz), **self.bands_hz}
        values |= {name: rest(values[name], *span_hz) for name, span_hz in spans_hz.items() if name in values}
        if (envelope := analysis.summary.clean.envelope) and analysis.acceleration:
            # Lines beat with each other and with the noise, so their part of the envelope cannot be taken out.
            # What is left of its band is a bound on it.
            band_rms = math.sqrt(analysis.acceleration.mean_square(envelope.low_hz, envelope.high_hz))
            values["envelope"] = min(values["envelope"], rest(band_rms, envelope.low_hz, envelope.high_hz))
        return self.point(values, octaves)


def is_hiss(point: Point) -> bool:
    # The top octave is left out, as a converter's filter takes it down.
    density = (point[:OCTAVES] - np.log(np.diff(OCTAVE_EDGES)) / 2)[:-1]
    return bool(np.ptp(density) < math.log(HISS_WITHIN))


def _widened(band: str) -> str:
    return f"({band}, widened)"
