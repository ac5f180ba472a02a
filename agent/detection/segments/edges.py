"""Places an edge to the sample, where one autoregressive model of the signal takes over from another."""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from agent.detection.buffer import SignalBuffer
from agent.detection.spans import MAD_TO_SIGMA, moving_mean, quantile, runs

ORDER = 8
MOST_FITTED = 4096
ABRUPT = 0.5  # of the usual evidence for the earlier model must be left right up to the edge
SAMPLES_PER_WEIGHT = 16
FREEDOM = 5  # of the errors' Student distribution
SURE = 3  # standard errors
WEAK = 0.25  # the quantile of the usual evidence that counts, since it is faint between a machine's impacts
SMOOTHED_FRAMES, SEARCHED_FRAMES = 4, 25  # for the edges of a bias
NEGLIGIBLE_BIAS = 0.5  # of the machine's standard deviation


@dataclass(frozen=True)
class Autoregression:
    """An autoregressive model of a stretch of signal, with heavy tails so that an impact is no surprise."""

    mean: float
    scale: float  # of the prediction's errors
    whitener: np.ndarray = field(default_factory=lambda: np.ones(1))

    @classmethod
    def of(cls, samples: np.ndarray) -> "Autoregression":
        samples = samples[-MOST_FITTED:]
        mean, order = samples.mean(), min(ORDER, len(samples) // SAMPLES_PER_WEIGHT)
        rows = np.ascontiguousarray(sliding_window_view(samples - mean, order + 1).T)
        gram = rows @ rows.T
        past = gram[:-1, :-1] + np.eye(order) * (1e-7 * gram[-1, -1] + 1e-200)
        whitener = np.append(-np.linalg.solve(past, gram[:-1, -1]), 1.0)
        errors = np.abs(whitener @ rows)
        return cls(
            mean, max(MAD_TO_SIGMA * float(quantile(errors, 0.5)), WEAK * float(errors.mean()), 1e-100), whitener
        )

    def surprise(self, samples: np.ndarray) -> np.ndarray:
        """The negative log likelihood of each sample after the first ORDER."""
        errors = np.correlate(samples - self.mean, self.whitener)[ORDER + 1 - len(self.whitener) :]
        return np.log(self.scale) + (FREEDOM + 1) / 2 * np.log1p((errors / self.scale) ** 2 / FREEDOM)


def find_edge(buffer: SignalBuffer, earliest: int, latest: int, before: Autoregression, after: Autoregression) -> int:
    """The likeliest place in a range for one texture to give way to the other."""
    first, last = buffer.clamp(earliest - ORDER, latest)
    if last - first <= ORDER:
        return max(first, min(earliest, last))
    samples = buffer.bridged(first, last).astype(float)
    odds = after.surprise(samples) - before.surprise(samples)
    odds[buffer.cut[first + ORDER : last]] = 0
    return first + ORDER + int(np.argmax(np.concatenate([[0], np.cumsum(odds)])))


def is_abrupt(before: np.ndarray, way: np.ndarray, inside: np.ndarray, frame: int) -> bool:
    """Whether the samples on the `way` are like those `before` right up to an edge, and like those `inside` from it.

    A rotor needs time to stop, and a structure to ring down. A contact breaks from one sample to the next.
    """
    if min(len(before), len(way), len(inside)) < 2 * ORDER:
        return False
    earlier, later = Autoregression.of(before), Autoregression.of(inside)
    usual, evidence, after = (
        later.surprise(each) - earlier.surprise(each) for each in (before, way, inside[:MOST_FITTED])
    )
    edge = int(np.argmax(np.cumsum(evidence))) + 1
    return _holds_up_to(usual, evidence[:edge], frame) and _holds_up_to(-after, -evidence[edge:][::-1], frame)


def _holds_up_to(usual: np.ndarray, nearest: np.ndarray, frame: int) -> bool:
    """Whether the last frame of evidence is about as strong as usual. Where it is weak, more frames are taken."""
    if usual.mean() <= 0:
        return False
    length = max(int(min((SURE * usual.std() / usual.mean()) ** 2, MOST_FITTED)), min(frame, len(usual)))
    if length > min(len(usual), len(nearest)):
        return False
    return bool(
        nearest[-length:].mean() > ABRUPT * max(quantile(moving_mean(usual, length), WEAK), WEAK * usual.mean())
    )


def bias_end(buffer: SignalBuffer, start: int, end: int, centre: float, sigma: float) -> int:
    """Where a bias that is there at `start` is gone for good."""
    first, last = buffer.clamp(start, end)
    if last - first < 2 * SMOOTHED_FRAMES * buffer.length or not sigma > 0:
        return start
    _, found = bias_span(buffer, first, last, centre, sigma, first)
    return start if found == last else found


def bias_span(
    buffer: SignalBuffer, start: int, end: int, centre: float, sigma: float, earliest: int
) -> tuple[int, int]:
    """Where a bias inside a span rises above the negligible, and where it is gone again."""
    smooth = SMOOTHED_FRAMES * buffer.length
    first, last = buffer.clamp(
        max(start - SEARCHED_FRAMES * buffer.length, earliest), end + SEARCHED_FRAMES * buffer.length
    )
    if last <= first:
        return start, start
    raw = (buffer.bridged(first, last) - centre) / sigma
    bias = moving_mean(np.pad(raw, (smooth // 2, smooth // 2 - 1), "reflect"), smooth)
    spans = [
        (a, b)
        for a, b in runs(np.abs(bias) > NEGLIGIBLE_BIAS).tolist()
        if b > start - first and a < end - first and np.abs(bias[a:b]).max() > 2 * NEGLIGIBLE_BIAS
    ]
    if not spans:
        return start, end
    a, b = spans[0][0], spans[-1][1]
    return first + _sharpen(raw, a, smooth), last - _sharpen(raw[::-1], len(raw) - b, smooth)


def _sharpen(bias: np.ndarray, edge: int, smooth: int) -> int:
    """Smoothing moves a jump outward by up to half its length. A gradual rise stays where it is."""
    near = bias[edge : edge + smooth]
    height = bias[edge + smooth // 2 : edge + smooth].mean() if len(near) == smooth else 0.0
    if abs(height) < SURE * NEGLIGIBLE_BIAS:
        return edge
    return edge + int(np.argmax(np.concatenate([[0], np.cumsum(0.5 - near / height)])))
