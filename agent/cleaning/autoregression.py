"""Fill a cut with the samples that continue the signal's own resonances best.

Least-squares autoregressive interpolation, after Janssen, Veldhuis and Vries (1986).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from agent.detection.autoencoder.model import Floats
from drivers.source import Samples

LOWEST_ORDER, HIGHEST_ORDER = 48, 256
ROWS_PER_COEFFICIENT = 8
RIDGE = 1e-9  # a pure tone leaves most coefficients undetermined


def context_for(length: int) -> int:
    """The samples that `interpolate` uses on each side of a cut of this length."""
    return 2 * ROWS_PER_COEFFICIENT * _order_for(length)


def straight_line(samples: Samples) -> Samples:
    known = np.flatnonzero(np.isfinite(samples))
    return np.interp(np.arange(len(samples)), known, samples[known]).astype(np.float32)


def interpolate(samples: Samples, start: int, end: int) -> Samples:
    """Values for samples[start:end], a run of NaN with a number on each side. Others may be NaN too."""
    context = context_for(end - start)
    first = max(start - context, 0)
    around, start, end = samples[first : end + context], start - first, end - first
    mean = np.nanmean(around, dtype=float)
    centred = around.astype(float) - mean
    predictor = _predictor(centred, min(_order_for(end - start), start, len(around) - end))
    if predictor is None:
        return straight_line(around)[start:end]

    order = len(predictor) - 1
    span = centred[start - order : end + order]
    unknown = np.flatnonzero(np.isnan(span))
    # Each row is one prediction error; its column for an unknown sample is that sample's coefficient.
    lags = unknown - np.arange(len(span) - order)[:, None]
    effects = np.where((lags >= 0) & (lags <= order), predictor[lags.clip(0, order)], 0)
    values = _least_squares(effects, -np.correlate(np.nan_to_num(span), predictor))
    return (values[(unknown >= order) & (unknown < len(span) - order)] + mean).astype(np.float32)


def _order_for(length: int) -> int:
    return min(LOWEST_ORDER + 3 * length, HIGHEST_ORDER)


def _predictor(centred: Floats, order: int) -> Floats | None:
    """The filter that leaves a sample's prediction error, of as high an order as the unbroken data supports."""
    lost_before = np.concatenate([[0], np.cumsum(np.isnan(centred))])
    while order >= 2:
        whole = lost_before[order + 1 :] == lost_before[: -order - 1]
        if whole.sum() >= ROWS_PER_COEFFICIENT * order:
            rows = sliding_window_view(centred, order + 1)[whole]
            return np.append(_least_squares(rows[:, :-1], -rows[:, -1]), 1.0)
        order = order * 2 // 3
    return None


def _least_squares(matrix: Floats, target: Floats) -> Floats:
    gram = matrix.T @ matrix
    gram += (RIDGE * gram.diagonal().mean() + 1e-300) * np.eye(len(gram))
    return np.asarray(np.linalg.solve(gram, matrix.T @ target), float)
