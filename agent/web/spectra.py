"""The spectrum of a stretch of signal over its whole band, reduced for a plot."""

import msgspec
import numpy as np

from agent.condition.averager import Averager
from agent.condition.spectrum import Spectrum
from agent.detection.judged import Judged
from agent.history.excerpt import Excerpt
from agent.web.outline import significant

LOGARITHMIC_POINTS = 500


class SignalSpectra(msgspec.Struct):
    """Frequencies and RMS over the whole band, without and with the cut samples and the subtracted hum."""

    clean: tuple[list[float], list[float]]
    raw: tuple[list[float], list[float]]


class SpectraSketch:
    """Averages any stretch of a signal in the way that a summary averages its interval."""

    def __init__(self, rate_hz: float) -> None:
        self._clean = Averager(rate_hz, envelope=False)
        self._raw: Averager | None = None  # the same as the clean one until a sample is cut or changed

    def add(self, judged: Judged, last: bool) -> None:
        samples, cleaned, keep = judged.samples, judged.cleaned, judged.keep
        if last:  # a lost sample keeps frames from spanning two snapshots
            samples, cleaned = (np.append(each, np.float32("nan")) for each in (samples, cleaned))
            keep = np.append(keep, False)
        finite = np.isfinite(samples)
        if self._raw or judged.hum is not None or (finite & ~keep).any():
            self._raw = self._raw or self._clean.fork()
            self._raw.add(samples, finite)
        self._clean.add(cleaned, keep & finite)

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
