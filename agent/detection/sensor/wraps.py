"""An integer that overflows, in a signal that is slow beside the rate.

The signal runs into one end of the converter's range, and goes on at the other end in the very next sample. A fast
signal wraps too often to be told from noise in this way, and is left to the classifier.
"""

import numpy as np

from agent.detection.buffer import LARGEST_VALUE
from agent.detection.spans import quantile

WHOLE = 0.8  # of the range: a step that is longer has wrapped
SMOOTH = 0.08  # of the range: the typical step at most
FEWEST_WRAPS = 2  # each way


def wraps_around(samples: np.ndarray) -> bool:
    """Whether a smooth signal jumps across its whole range and back. Unlike a square wave, it passes the middle too."""
    low, span = float(samples.min()), float(samples.max()) - float(samples.min())
    if not span < LARGEST_VALUE:
        return False
    steps = np.diff(samples)
    if min(np.count_nonzero(steps > WHOLE * span), np.count_nonzero(steps < -WHOLE * span)) < FEWEST_WRAPS:
        return False
    sizes = np.abs(steps)
    in_middle = np.abs(samples - low - span / 2) < span / 4
    is_smooth = quantile(sizes, 0.5) < SMOOTH * span
    return bool(is_smooth and 0.02 < in_middle.mean() < 0.6)
