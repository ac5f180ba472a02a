"""Impacts that ring, as a damaged bearing's do. They overrule the classifier, which can take short ones for sparks.

An impact makes a structure swing back past its zero line. An electrical pulse or a wrong bit does not swing back, and
one that has passed a converter's filter ripples as much before its peak as after it.
"""

import numpy as np

from agent.detection.sensor.measures import Measures
from agent.detection.spans import quantile

FEWEST_IMPACTS, MOST_IMPACTS = 6, 48
REACH = 12  # samples on each side of a peak; the classifier knows longer ringing by itself
RISE = 3  # samples before a peak that may be part of its impact
TALLER = 1.3  # times the usual peak: impacts that were there before excuse no fault
SWINGS_BACK = 0.1  # of the peak
ONE_WAY = 2.0  # times as far after the peak as before it
CALM = 2.0  # times the usual RMS, or the swing back: just before an impact, the signal is no louder


def rings_like_impacts(samples: np.ndarray, usual: Measures | None) -> bool:
    """Whether the tallest peaks rise out of a calm signal and swing back."""
    if len(samples) < FEWEST_IMPACTS * 2 * REACH:
        return False
    pieces = np.lib.stride_tricks.sliding_window_view(samples - quantile(samples, 0.5), 2 * REACH + 1)
    heights = np.abs(pieces[:, REACH])
    tallest = np.argsort(heights)[-REACH * MOST_IMPACTS :]
    least = max(TALLER * usual.levels[2] if usual else 0, heights[tallest[-FEWEST_IMPACTS]] / 2)
    tallest = tallest[heights[tallest] > least]
    tallest = tallest[np.abs(pieces[tallest]).argmax(axis=1) == REACH][-MOST_IMPACTS:]
    if len(tallest) < FEWEST_IMPACTS:
        return False
    shapes = pieces[tallest] / pieces[tallest, REACH, None]
    typical = quantile(shapes, 0.5)
    before, after = -typical[:REACH].min(), -typical[REACH:].min()
    lead_in = float(quantile(np.abs(pieces[tallest, : REACH - RISE]).mean(axis=1), 0.5))
    calm = usual.levels[1] if usual else after * heights[tallest[0]] / CALM**2
    return bool(after > max(SWINGS_BACK, ONE_WAY * before) and lead_in < CALM * calm)
