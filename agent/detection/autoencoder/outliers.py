"""Single bad samples, by an autoencoder's reconstruction error.

After Wan et al., "Outlier Detection for Monitoring Data Using Stacked Autoencoder", IEEE Access 7, 2019: an error
above a threshold makes a suspect, and Grubbs' or PauTa's criterion decides. Here the threshold follows the
surrounding second of signal, and a suspect counts only if repairing a few samples makes its window normal again.
"""

import math
from collections.abc import Iterable
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from agent.config.detection import AutoencoderSettings
from agent.detection.autoencoder.model import Autoencoder, Floats
from drivers.source import Samples

LONGEST_RUN = 8  # consecutive bad samples
CONTEXT_S = 0.5
FEW_WINDOWS = 8  # a context shorter than this is dominated by one outlier's errors
CHANCE_SIGMAS = 6.8  # Gaussian errors pass it once in 10¹¹ samples
PEERS = 10  # this many like errors in the context are the machine's own impacts
PEER_FACTOR = 2.0
PEER_SPACING = 16  # samples; errors closer than this are one
SIGNIFICANCE = 0.001  # of the criterion, for a window
COST_PER_SAMPLE = 1.35  # a sample joins a run if that divides the remaining squared error by this
LEFT_OVER = 0.1  # the share of a suspect's error that may remain beside a repaired run
WILDEST = 1e15
MEDIAN_PER_SIGMA = 0.6745

Outlier = tuple[int, int, float]  # start, end, and score as a multiple of the threshold


def critical_deviation(count: int, significance: float = SIGNIFICANCE) -> float:
    """How many standard deviations of the other errors one of `count` must lie from their mean."""
    normal = -NormalDist().inv_cdf(significance / (2 * count))
    if count > 100:
        return normal  # PauTa's 3Mσ, with M set by the significance
    # Grubbs' statistic with the suspect left out follows Student's t, here by Wallace's approximation.
    freedom = count - 2
    return math.sqrt(freedom * math.expm1(normal**2 / (freedom - 0.5)) * count / (count - 1))


class OutlierFinder:
    """Stateless. `samples` should reach `margin` beyond `start` and `end`, and be NaN where lost or already cut."""

    def __init__(self, settings: AutoencoderSettings, rate_hz: float, sensitivity: float = 1.0) -> None:
        self._model = Autoencoder(settings.model)
        self._model.require_rate(rate_hz)
        self._strictness = self._model.calibration / sensitivity
        self._critical = critical_deviation(self._model.window)
        self.margin = max(round(CONTEXT_S * rate_hz), self._model.window)

    def find(self, samples: Samples, start: int, end: int) -> list[Outlier]:
        """The outliers within samples[start:end], in order, as positions in `samples`."""
        samples = _tamed(samples)
        sizes = np.abs(self._model.errors(samples))
        background = self._background(samples, sizes)
        sigma = _sigma(background)
        # An outlier just outside disturbs the errors inside, so it is repaired too.
        first, last = max(start - self._model.window, 0), end + self._model.window
        suspects = first + np.flatnonzero(sizes[first:last] > self._strictness * CHANCE_SIGMAS * sigma)
        if not len(suspects):
            return []
        peaks, resolution = _peaks(background), _resolution(samples)
        repaired, seen = samples.copy(), np.zeros(len(samples), bool)
        outliers: list[Outlier] = []
        for at in suspects[np.argsort(-sizes[suspects], kind="stable")].tolist():
            if seen[at]:
                continue
            seen[_beside(at, at + 1)] = True
            near = peaks[max(at - self.margin, 0) // PEER_SPACING : (at + self.margin) // PEER_SPACING + 1]
            threshold = self._threshold(sigma, near, resolution)
            if sizes[at] <= threshold:
                continue
            # The error may have come from a larger outlier nearby, which is repaired by now.
            size = self._error_at(repaired, at) if outliers else float(sizes[at])
            if size > threshold and (run := self._repair(repaired, at, sigma)):
                outliers.append((max(run[0], start), min(run[1], end), size / threshold))
        return _merged(outlier for outlier in outliers if outlier[0] < outlier[1])

    def score(self, samples: Samples, start: int, end: int) -> float:
        """The largest error in samples[start:end], as a multiple of the threshold that the rest sets."""
        samples = _tamed(samples)
        sizes = np.abs(self._model.errors(samples))
        inside, around = sizes[start:end], np.delete(self._background(samples, sizes), slice(start, end))
        if not np.isfinite(around).any():
            around = inside
        threshold = self._threshold(_sigma(around), _peaks(around), _resolution(samples))
        return float(inside[np.isfinite(inside)].max(initial=0)) / threshold

    def _background(self, samples: Samples, sizes: Samples) -> Samples:
        """The errors that set the threshold. In a context of few windows, one outlier would raise them all."""
        if not 0 < np.isfinite(sizes).sum() < FEW_WINDOWS * self._model.window:
            return sizes
        repaired, at = samples.copy(), int(np.nanargmax(sizes))
        first = self._window_around(samples, at)
        window = repaired[first : first + self._model.window]
        window[:] = self._model.repair(window, self._locate(window, at - first)[1])
        return np.abs(self._model.errors(repaired))

    def _error_at(self, samples: Samples, at: int) -> float:
        first = self._window_around(samples, at)
        return abs(float(self._model.window_errors(samples[None, first : first + self._model.window])[0, at - first]))

    def _threshold(self, sigma: float, peaks: Samples, resolution: float) -> float:
        peer = float(np.partition(peaks, -PEERS)[-PEERS]) if len(peaks) >= PEERS else 0.0
        return self._strictness * max(CHANCE_SIGMAS * sigma, PEER_FACTOR * max(peer, resolution))

    def _repair(self, samples: Samples, at: int, sigma: float) -> tuple[int, int] | None:
        """If a run of bad samples causes the error at `at`, repair it in place and say where it was."""
        first = self._window_around(samples, at)
        window, at = samples[first : first + self._model.window], at - first
        errors, run = self._locate(window, at)
        repaired = self._model.repair(window, run)
        remaining = self._model.window_errors(repaired[None])[0].astype(float)
        others = np.delete(remaining, run)
        deviation = np.abs(errors[run] - others.mean()).max()
        if not deviation > self._critical * others.std(ddof=1):
            return None
        # An impact rings on, and a step stays: no short repair removes those.
        if np.abs(remaining[_beside(run[0], run[-1] + 1)]).max() > max(self._critical * sigma, LEFT_OVER * deviation):
            return None
        window[:] = repaired
        return first + int(run[0]), first + int(run[-1]) + 1

    def _locate(self, window: Samples, at: int) -> tuple[Floats, NDArray[np.intp]]:
        """A window's errors, and the run that most likely causes the one at `at`."""
        zone = np.arange(len(window))[_beside(at, at + 1)]
        errors, slopes = self._model.linearise(window, zone)
        return errors, zone[_likeliest_run(errors, slopes)]

    def _window_around(self, samples: Samples, at: int) -> int:
        """The start of the window without NaN that is most nearly centred on `at`."""
        length = self._model.window
        low, high = max(at - length, 0), min(at + length, len(samples))
        lost = low + np.flatnonzero(~np.isfinite(samples[low:high]))
        low, high = lost[lost < at].max(initial=low - 1) + 1, lost[lost > at].min(initial=high)
        return int(np.clip(at - length // 2, low, high - length))


def _merged(outliers: Iterable[Outlier]) -> list[Outlier]:
    merged: list[Outlier] = []
    for start, end, score in sorted(outliers):
        if merged and start <= merged[-1][1]:
            start, earlier_end, earlier_score = merged.pop()
            end, score = max(end, earlier_end), max(score, earlier_score)
        merged.append((start, end, score))
    return merged


def _tamed(samples: Samples) -> Samples:
    """Garbled bits can make any float, and a model squares its input in float32."""
    return np.where(np.isfinite(samples), samples.clip(-WILDEST, WILDEST), np.float32(np.nan))


def _beside(start: int, end: int) -> slice:
    return slice(max(start - LONGEST_RUN, 0), end + LONGEST_RUN)


def _likeliest_run(errors: Floats, slopes: Floats) -> slice:
    """The consecutive samples (columns of `slopes`) whose repair leaves the least error, for their number."""
    gram, overlaps, total = slopes.T @ slopes, slopes.T @ errors, errors @ errors
    gram += (1e-9 * gram.trace() + 1e-30) * np.eye(len(gram))
    best, least = slice(0, 1), math.inf
    for length in range(1, min(LONGEST_RUN, len(gram)) + 1):
        runs = np.arange(len(gram) - length + 1)[:, None] + np.arange(length)
        moves = np.linalg.solve(gram[runs[:, :, None], runs[:, None, :]], overlaps[runs, None])[..., 0]
        # No model is exact to more than a percent of a large outlier.
        costs = (total - (moves * overlaps[runs]).sum(axis=1) + 1e-4 * total) * COST_PER_SAMPLE**length
        if costs.min() < least:
            best, least = slice(int(costs.argmin()), int(costs.argmin()) + length), costs.min()
    return best


def _sigma(sizes: Samples) -> float:
    """The errors' standard deviation, unmoved by outliers."""
    some = sizes[:: 1 + len(sizes) // 8192 * 2]  # an odd stride visits every place in the windows
    some = some[np.isfinite(some)]
    return float(np.median(some)) / MEDIAN_PER_SIGMA if len(some) else 0.0


def _peaks(sizes: Samples) -> Samples:
    """The largest error of every few samples; zero where a neighbour's is larger, so that an outlier counts once."""
    padded = np.pad(np.nan_to_num(sizes), (PEER_SPACING, PEER_SPACING + -len(sizes) % PEER_SPACING))
    peaks = padded.reshape(-1, PEER_SPACING).max(axis=1)
    return np.where((peaks[1:-1] >= peaks[:-2]) & (peaks[1:-1] >= peaks[2:]), peaks[1:-1], 0)


def _resolution(samples: Samples) -> float:
    """The smallest step of a signal that often repeats its value: a coarse sensor's last bit flickers at rest."""
    steps = np.abs(np.diff(samples))
    moves = steps[steps > 0]
    return float(moves.min(initial=np.inf)) if 4 * np.count_nonzero(steps == 0) > len(moves) else 1e-30
