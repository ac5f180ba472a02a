"""The summaries' spectra, reduced for a plot."""

import msgspec
import numpy as np

from agent.condition.analysis import Analysis
from agent.condition.averager import Averager
from agent.condition.spectrum import Spectrum
from agent.detection.judged import Judged
from agent.messages.condition import Defect, Line
from agent.web.excerpt import Excerpt
from agent.web.outline import significant

LINEAR_TOP_HZ = 1000
DEFECT_HARMONICS = 4.5  # of the fastest defect, that an envelope spectrum holds at least
MOST_BINS, MOST_LINES = 4000, 60
HEIGHT_STEPS = 10_000
LOGARITHMIC_POINTS = 500


class LinearSpectrum(msgspec.Struct):
    """Bin i lies at i × `bin_hz` and has an RMS of `heights[i]` × `step`. Whole numbers keep the JSON short."""

    bin_hz: float
    step: float
    heights: list[int]
    lines: list[Line]  # as a summary gives them, for the cursor


class MachineSpectra(msgspec.Struct):
    """What an analyst confirms an alarm on, from one summary."""

    time_s: float
    unit: str | None
    shaft_hz: float | None
    velocity: LinearSpectrum | None
    acceleration: LinearSpectrum | None  # only in place of the velocity
    envelope: LinearSpectrum | None
    envelope_band_hz: tuple[float, float] | None
    defect: Defect | None
    defect_rates_hz: dict[Defect, float]


def plot_machine_spectra(time_s: float, analysis: Analysis) -> MachineSpectra:
    summary, envelope, velocity = analysis.summary, analysis.summary.clean.envelope, analysis.velocity
    rates_hz: dict[Defect, float] = {}
    if rates := analysis.defect_rates:
        # A ball's flaw strikes both races in each turn.
        rates_hz = {
            "outer_race": rates.bpfo_hz,
            "inner_race": rates.bpfi_hz,
            "ball": 2 * rates.bsf_hz,
            "cage": rates.ftf_hz,
        }
    envelope_top_hz = max(LINEAR_TOP_HZ, DEFECT_HARMONICS * max(rates_hz.values(), default=0))
    return MachineSpectra(
        time_s=time_s,
        unit=summary.unit,
        shaft_hz=summary.shaft_hz,
        velocity=_linear(velocity, LINEAR_TOP_HZ),
        acceleration=None if velocity else _linear(analysis.acceleration, LINEAR_TOP_HZ),
        envelope=_linear(analysis.envelope, envelope_top_hz) if envelope else None,
        envelope_band_hz=(envelope.low_hz, envelope.high_hz) if envelope else None,
        defect=envelope.defect if envelope else None,
        defect_rates_hz=rates_hz,
    )


def _linear(spectrum: Spectrum | None, top_hz: float) -> LinearSpectrum | None:
    if spectrum is None:
        return None
    rms = spectrum.amplitudes()[: min(int(top_hz / spectrum.bin_hz) + 1, MOST_BINS)]
    step = float(rms.max()) / HEIGHT_STEPS
    if not 0 < step < np.inf:
        return None
    lines = [line for line in spectrum.lines(len(spectrum.power), step) if line.hz < len(rms) * spectrum.bin_hz]
    return LinearSpectrum(spectrum.bin_hz, step, np.round(rms / step).astype(int).tolist(), lines[:MOST_LINES])


class SignalSpectra(msgspec.Struct):
    """Frequencies and RMS over the whole band, without and with the cut samples."""

    clean: tuple[list[float], list[float]]
    raw: tuple[list[float], list[float]]


class SpectraSketch:
    """Averages any stretch of a signal in the way that a summary averages its interval."""

    def __init__(self, rate_hz: float) -> None:
        self._clean = Averager(rate_hz, envelope=False)
        self._raw: Averager | None = None  # the same as the clean one until a sample is cut

    def add(self, judged: Judged, last: bool) -> None:
        samples, keep = judged.samples, judged.keep
        if last:  # a lost sample keeps frames from spanning two snapshots
            samples, keep = np.append(samples, np.float32("nan")), np.append(keep, False)
        finite = np.isfinite(samples)
        if self._raw or (finite & ~keep).any():
            self._raw = self._raw or self._clean.fork()
            self._raw.add(samples, finite)
        self._clean.add(samples, keep & finite)

    def plot(self, rate_ratio: float = 1.0) -> SignalSpectra:
        """`rate_ratio` is the measured sample rate over the nominal one."""
        clean, raw = self._clean.take_spectrum(), self._raw.take_spectrum() if self._raw else None
        return SignalSpectra(_logarithmic(clean, rate_ratio), _logarithmic(raw, rate_ratio))


def plot_signal_spectra(excerpt: Excerpt, rate_ratio: float) -> SignalSpectra:
    sketch = SpectraSketch(excerpt.rate_hz)
    for piece in excerpt.pieces:
        sketch.add(piece.unpack(), piece.last)
    return sketch.plot(rate_ratio)


def _logarithmic(spectrum: Spectrum | None, rate_ratio: float) -> tuple[list[float], list[float]]:
    """Of the bins that share a point on a logarithmic axis, the strongest. The first two hold the mean's remains."""
    if spectrum is None:
        return [], []
    rms = spectrum.amplitudes()
    firsts = np.unique(np.geomspace(2, len(rms) - 1, LOGARITHMIC_POINTS).astype(int))
    strongest = firsts + [pool.argmax() for pool in np.split(rms, firsts)[1:]]
    return significant(strongest * spectrum.bin_hz * rate_ratio, 4), significant(rms[strongest], 3)
