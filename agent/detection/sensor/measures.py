"""Measures of a stretch of samples that show the marks of a broken sensor, cable, amplifier or link.

A structure rings, so its signal is band-limited, roughly symmetric and never the same twice. Each group of measures
looks at one way in which that can fail. None depends on the gain, the sign or the offset. The classifier is trained
on them, so a change here needs `python -m agent.training.sensor_model`.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np

from agent.detection.spans import median

FEWEST_SAMPLES, MOST_SAMPLES = 32, 8192  # of a longer stretch, only the zero line is followed all through
BANDS = 32
HISTOGRAM_BINS = 32
SHARES = np.array([0, 0.002, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.998, 1])
SLOW_S = (0.02, 0.08, 0.32)  # the zero line is followed in means over these times
PREDICTOR_ORDER = 12
LOUDEST = 6.0  # times the typical power: no piece counts for more, so that one stroke does not set the level
TINY = 1e-9


@dataclass(frozen=True)
class Measures:
    values: np.ndarray  # the measures that need no unit
    bands: np.ndarray  # log power in equal bands, in the samples' unit
    levels: np.ndarray  # in the samples' unit: the mean, the RMS about it, the peak, and the RMS without slow swings
    slow: np.ndarray  # the zero line, as short means
    count: int

    def about(self, zero: float) -> "Measures":
        """The same signal on another zero line."""
        return replace(self, levels=np.append(zero, self.levels[1:]))

    def packed(self) -> np.ndarray:
        """All that a comparison with later samples needs."""
        return np.concatenate([self.levels, self.bands, self.values])

    @classmethod
    def unpacked(cls, packed: np.ndarray) -> "Measures":
        return cls(packed[4 + BANDS :], packed[4 : 4 + BANDS], packed[:4], np.empty(0), 0)


def measure(samples: np.ndarray, rate_hz: float) -> Measures | None:
    """None for samples that are too few or do not vary."""
    if len(samples) < FEWEST_SAMPLES:
        return None
    count = min(len(samples), MOST_SAMPLES)
    count -= count % (1 << max(count.bit_length() - 4, 1))  # a length with small factors transforms quickly
    last = samples[-count:].astype(float)
    mean, sigma = float(last.mean()), float(last.std())
    if not sigma > 1e-12 * abs(mean):
        return None
    swing = (last - mean) / sigma
    ordered, steps, spectrum = np.sort(swing), swing[1:] - swing[:-1], np.fft.rfft(swing)
    spectral, bands = _spectrum(swing, spectrum)
    piece = max(round(SLOW_S[0] * rate_hz), 4)
    pieces = samples[len(samples) % piece :].reshape(-1, piece) if len(samples) >= 2 * piece else samples[None]
    slow = pieces.mean(axis=1, dtype=float)
    swings = pieces - slow[:, None]
    powers = np.sort(np.vecdot(swings, swings)) / pieces.shape[1]
    fast = math.sqrt(np.minimum(powers, LOUDEST * powers[len(powers) // 2] or np.inf).mean()) + TINY * sigma
    values = [
        *_distribution(swing, ordered),
        *_steps(swing, steps),
        *_envelope(swing, spectrum),
        *_residual(swing, spectrum),
        *spectral,
        *_zero_line((slow - slow.mean()) / fast),
    ]
    levels = np.array([slow.mean(), math.hypot(fast, slow.std()), sigma * max(ordered[-1], -ordered[0]), fast])
    return Measures(np.array(values), bands + 2 * math.log(sigma), levels, slow, len(samples))


def _log(value: float, least: float = 1e-3) -> float:
    return math.log(max(value, 0) + least)


def _quantiles(ordered: np.ndarray) -> list[float]:
    return ordered[(SHARES * (len(ordered) - 1)).astype(np.intp)].tolist()


def _moments(values: np.ndarray) -> tuple[float, float]:
    """The skew without its sign, and the kurtosis, as logarithms."""
    squares = values * values
    variance = squares.sum() / len(values) + TINY**2
    skew, kurtosis = squares @ values / variance**1.5, squares @ squares / variance**2
    return _log(abs(skew) / len(values), 0.1), _log(kurtosis / len(values) - 1, 0.05)


def _distribution(swing: np.ndarray, ordered: np.ndarray) -> list[float]:
    """Are the values bent? Short tails, lopsided tails, piles and holes."""
    marks, count = _quantiles(ordered), len(ordered)
    spans = [_log(high - low, 0.02) for low, high in pairwise(marks)]
    lower, upper = spans[:5], spans[:4:-1]
    sides = [*lower, *upper] if marks[5] - marks[2] < marks[8] - marks[5] else [*upper, *lower]
    histogram = np.diff(np.searchsorted(ordered, np.linspace(marks[1], marks[-2] + TINY, HISTOGRAM_BINS + 1))) / count
    ends, roots = sorted([histogram[:3].sum(), histogram[-3:].sum()]), np.sqrt(histogram)
    gaps = ordered[1:] - ordered[:-1]
    changes = np.flatnonzero(gaps)
    largest_pile = np.diff(changes, prepend=-1, append=count - 1).max()
    middle = gaps[count // 20 : count - count // 20]
    return [
        *sides,
        *_moments(swing),
        _log(histogram.max()),
        _log(ends[0]),
        _log(ends[1]),
        abs(histogram.argmax() / (HISTOGRAM_BINS - 1) - 0.5),
        np.count_nonzero(histogram[4:-4] == 0) / HISTOGRAM_BINS,
        _log(np.abs(np.diff(roots)).sum() / roots.max()),
        _log(largest_pile / count),
        _log(len(changes) / count),
        _log(gaps[changes].min(), 0.01),
        _log(middle.max(), 0.01),
    ]


def _steps(swing: np.ndarray, steps: np.ndarray) -> list[float]:
    """Is the stream analogue? Equal neighbours, jumps, a limited slope, and samples that take turns."""
    sizes, count = np.abs(steps), len(swing)
    marks, span = _quantiles(np.sort(sizes)), swing.max() - swing.min()
    typical = math.sqrt(steps @ steps / len(steps))
    outer = np.abs(swing[1:-1]) > 1.2
    bends = np.abs(steps[1:] - steps[:-1])
    turns = [swing[: count - count % period].reshape(-1, period) for period in (2, 3)]
    return [
        _log(typical),
        *_moments(steps),
        *(_log(marks[index] / typical, 0.02) for index in (3, 5, 7, 8, 10)),
        _log(np.count_nonzero(steps == 0) / count),
        _log(np.count_nonzero(bends < 1e-3 * typical) / count, 3e-3),
        marks[10] / span,
        _log(np.count_nonzero(sizes > 0.6 * span) / count),
        _log((bends @ outer + TINY) / (bends.mean() * outer.sum() + TINY), 0.05),
        _log(max(np.ptp(np.einsum("ij->j", each)) / len(each) for each in turns), 0.05),
        _log(abs(turns[0][:, 0] @ turns[0][:, 0] / count - 0.5), 0.02),
    ]


def _envelope(swing: np.ndarray, spectrum: np.ndarray) -> list[float]:
    """Has the loudness a ceiling, or holes?"""
    quadrature = np.fft.irfft(-1j * spectrum, len(swing))
    marks = _quantiles(np.sort(swing * swing + quadrature * quadrature))
    pieces = swing[: len(swing) // 8 * 8].reshape(-1, 8)
    local = _quantiles(np.sort(np.vecdot(pieces, pieces) / 8 - (pieces @ np.full(8, 0.125)) ** 2))
    return [
        *(_log(marks[index]) for index in (3, 5, 7, 8, 9)),
        *(_log(local[index] / (local[7] + TINY)) for index in (2, 3, 4, 5, 8, 10)),
    ]


def _residual(swing: np.ndarray, spectrum: np.ndarray) -> list[float]:
    """What a model of the signal's own ringing cannot predict. An impact gives a few such samples, a jump just one."""
    power = spectrum.real**2 + spectrum.imag**2
    echoes = np.fft.irfft(power / len(swing), len(swing))
    order = min(PREDICTOR_ORDER, len(swing) // 12)
    lags = np.arange(order)
    weights = np.linalg.solve(echoes[np.abs(lags - lags[:, None])] + 1e-6 * np.eye(order), echoes[1 : order + 1])
    errors = np.convolve(swing, np.append(1, -weights), "valid")
    sizes, spread = np.abs(errors), math.sqrt(errors @ errors / len(errors)) + TINY
    wild = np.flatnonzero(sizes[:-3] > max(0.4 * sizes.max(), 3 * spread)) + order
    top, loudness = np.sort(sizes), np.abs(swing[order - 1 : -1])
    lag = 2 + int(echoes[2 : len(swing) // 2].argmax())
    return [
        _log(spread),
        *_moments(errors),
        _log(top[len(top) // 2] / spread, 0.02),
        _log(len(wild) / len(swing), 1e-4),
        _log(np.abs(swing[wild + 2]).mean() / (np.abs(swing[wild]).mean() + TINY) if len(wild) else 1, 0.05),
        float(sizes @ loudness / (sizes.sum() * loudness.mean() + TINY)),
        _log(1 - echoes[lag], 0.01),
        _log(1 - np.count_nonzero(swing[lag:] == swing[:-lag]) / (len(swing) - lag), 0.01),
    ]


@cache
def _taper(count: int) -> np.ndarray:
    return np.hanning(count)


def _spectrum(swing: np.ndarray, whole: np.ndarray) -> tuple[list[float], np.ndarray]:
    """Is it band-limited, flat like hiss, or a few lines? Also returns the log power in each band."""
    length = min(1 << (len(swing).bit_length() - 1), 4 * BANDS)
    pieces = np.lib.stride_tricks.sliding_window_view(swing, length)[:: length // 2]
    spectra = np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * _taper(length))[:, 1:]
    power = np.vecdot(spectra.T, spectra.T).real / (len(pieces) * length * 0.375)
    bands = np.log(np.repeat(power, 4 * BANDS // length).reshape(BANDS, 2).mean(axis=1) + 1e-7)
    lines = np.sort(whole.real**2 + whole.imag**2)[::-1].cumsum()
    shares = [_log(1 - lines[index] / lines[-1]) for index in (2, len(lines) // 30 + 3, len(lines) // 4)]
    coarse = np.log(np.exp(bands).reshape(8, -1).mean(axis=1))
    upper = np.log(np.exp(bands[BANDS * 5 // 8 : BANDS * 7 // 8]).mean())
    values = [*shares, *coarse.tolist(), bands[0], bands[-1], bands[-1] - upper, bands[-2] - upper]
    return [*values, bands.mean(), _log(bands[1:].std(), 0.05), _log(np.abs(np.diff(bands)).mean(), 0.05)], bands


def _zero_line(slow: np.ndarray) -> list[float]:
    """How the zero line moves, in multiples of the faster vibration: how far, how slowly, and whether in waves."""
    if len(slow) < 4:
        return [0.0] * (len(SLOW_S) + 5)
    sums, sizes = np.append(0, np.cumsum(slow)), []
    for seconds in SLOW_S:
        length = min(round(seconds / SLOW_S[0]), len(slow) // 2)
        sizes.append(_log((sums[length:] - sums[:-length]).std() / length, 0.05))
    steps, lines = np.diff(slow), np.abs(np.fft.rfft(slow * _taper(len(slow)))) ** 2 + TINY
    top = int(lines.argmax())
    return [
        *sizes,
        _log(steps.std() / (slow.std() + TINY), 0.02),
        _moments(steps - steps.mean())[1],
        _log(top / len(slow), 0.005),
        _log(1 - lines[max(top - 1, 0) : top + 2].sum() / lines.sum(), 0.02),
        _log(int(np.count_nonzero(np.diff(slow > 0))), 0.5),
    ]


def compare(now: Measures, usual: Measures) -> list[float]:
    """What has changed since `usual`: the level, the zero line, and what is left of the spectrum or added to it."""
    ratios = np.clip(now.bands - usual.bands, -30, 30)
    weights = np.exp(usual.bands - usual.bands.max())
    scale = max(now.bands.max(), usual.bands.max())
    added = np.maximum(np.exp(now.bands - scale) - np.exp(usual.bands - scale), 0.05 * np.exp(now.bands - scale))
    added = np.log(added / (added.mean() + 1e-300) + 1e-5)
    bias = (now.slow - usual.levels[0]) / usual.levels[1]
    louder = max(now.levels[3] / usual.levels[1], 1)
    return [
        *np.clip(np.log(now.levels[1:] / usual.levels[1:]), -7, 7).tolist(),
        _log(weights @ np.exp(np.minimum(ratios, 0)) / weights.sum()),
        *(float(np.clip(value, -12, 12)) for value in (ratios.min(), median(ratios), ratios.max(), ratios[-1])),
        _log(ratios.std(), 0.05),
        _log(ratios[1:-4].std(), 0.05),
        _log(added[1:].std(), 0.05),
        added[0],
        added[-1],
        *(_log(min(size / louder, 30), 0.1) for size in (abs(bias.mean()), np.abs(bias).mean(), np.abs(bias).max())),
        _log(min(abs(bias.mean()), 100), 0.1),
    ]
