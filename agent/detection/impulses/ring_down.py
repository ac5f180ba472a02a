"""Where an impulse begins and ends."""

import numpy as np

from agent.detection.spans import Span, quantile

SPIKE_SAMPLES = 8  # at most
RISE_SAMPLES = 32  # an impulse's first swings are no further apart
# Shares of an impulse's height:
WILD = 0.45  # a spike's samples all lie above it
FLAT_TOP = 0.8  # and its last one above this share of its first, or it decays as a knock does
RUNG_DOWN = 0.12  # below it, what is left says nothing of the impulse
ABOVE_NOISE = 2.5  # times the machine's RMS
FITTED_BLOCKS = 24  # of the envelope, at most
LEAST_DECAY = 0.7  # of the log envelope over those blocks, or the impulse does not die away
TOO_SHORT_TO_FIT = 2 * RISE_SAMPLES


def spike_span(swing: np.ndarray, top: int, sigma: float) -> Span | None:
    """Start and end of the impulse that peaks at `top`, if it is a few wild samples of one sign that do not ring."""
    first = max(top - RISE_SAMPLES, 0)
    near = swing[first : top + 2 * RISE_SAMPLES] / swing[top]
    wild = np.flatnonzero(np.abs(near) > max(WILD, min(2 * ABOVE_NOISE * sigma / abs(swing[top]), FLAT_TOP)))
    start, end = int(wild[0]), int(wild[-1]) + 1
    if end - start > SPIKE_SAMPLES or near[start:end].min() < 0 or near[end - 1] < FLAT_TOP * near[start]:
        return None
    quiet = max(RUNG_DOWN, ABOVE_NOISE * sigma / abs(swing[top]))
    rings = any(
        np.mean(near[end : end + n] ** 2) > quiet**2 for n in (SPIKE_SAMPLES // 2, RISE_SAMPLES) if end < len(near)
    )
    return None if rings else (first + start, first + end)


def knock_span(swing: np.ndarray, top: int, border: float, sigma: float) -> Span | None:
    """Start and end of the knock that peaks at `top`. None if it does not die away."""
    size, start = np.abs(swing), top
    while len(earlier := np.flatnonzero(size[max(start - RISE_SAMPLES, 0) : start] > border)):
        start = max(start - RISE_SAMPLES, 0) + int(earlier[0])
    length = decay_length(swing[top:], sigma)
    return None if length is None else (start, top + length)


def density_trough(peaks: np.ndarray, height: float) -> float:
    """The emptiest height between the usual peaks and half the impulse's, by a Gaussian kernel density estimate."""
    usual = float(quantile(peaks, 0.5))
    heights = np.linspace(usual, max(height / 2, usual), FITTED_BLOCKS)
    width = max(float(peaks.std()), 1e-3 * height) * len(peaks) ** -0.2  # Scott's rule
    density = np.exp(-0.5 * ((heights[:, None] - peaks) / width) ** 2).sum(axis=1)
    return float(heights[np.argmax(density.round(1) <= density.round(1).min())])


def decay_length(swing: np.ndarray, sigma: float) -> int | None:
    """How long an exponential fitted to the envelope takes to sink to `sigma`. None if it does not decay."""
    block = 2
    while block * 3 <= len(swing):
        count = min(len(swing) // block, FITTED_BLOCKS)
        envelope = np.sqrt(2 * np.mean(swing[: count * block].reshape(count, block) ** 2, axis=1))
        loud = envelope > max(ABOVE_NOISE * sigma, RUNG_DOWN * abs(swing[0]))
        quiet = np.flatnonzero(~(loud[:-2] | loud[1:-1] | loud[2:]))
        if len(quiet):
            count = max(int(quiet[0]), 2)
            fitted, times = count * block, (np.arange(count) - (count - 1) / 2) * block
            logs = np.log(np.maximum(envelope[:count] / sigma, 0.5))
            slope = times @ logs / (times @ times)
            if slope * fitted > -LEAST_DECAY:
                return fitted if fitted <= TOO_SHORT_TO_FIT else None
            return int(np.clip(fitted / 2 - logs.mean() / slope, fitted, min(3 * fitted, len(swing))))
        block *= 2
    return None if len(swing) > 4 * TOO_SHORT_TO_FIT else len(swing)  # the stream ended first
