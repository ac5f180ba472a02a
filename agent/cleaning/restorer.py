"""Short cuts filled in, as a channel's samples stream by."""

import numpy as np

from agent.cleaning.autoregression import context_for, interpolate, straight_line
from agent.detection.autoencoder.model import Autoencoder
from agent.detection.spans import runs
from drivers.source import Samples

LONGEST_CUT_S = 0.02
LONGEST_CUT_LIMITS = 32, 1024  # in samples, whatever the rate
MODEL_SHARE = 1 / 8  # of its window; a model restores more than that badly
TRIAL_PLACES = -2, -1, 1, 2  # in windows from the cut
CLEARLY_WORSE = 2.0  # a ratio of squared errors
MOST_OVERSHOOT = 0.5  # of the range of the samples around a cut


class Restorer:
    """Takes samples with NaN where they were cut, and gives them back a little later with short cuts filled."""

    def __init__(self, rate_hz: float, model: Autoencoder | None = None) -> None:
        self.longest = int(np.clip(LONGEST_CUT_S * rate_hz, *LONGEST_CUT_LIMITS))
        self._model = model
        self._context = max(context_for(self.longest), 3 * model.window if model else 0)
        self._held = np.empty(0, np.float32)
        self._given = 0  # of the held samples, those that are only context by now

    def push(self, samples: Samples) -> Samples:
        self._held = np.concatenate([self._held, samples])
        return self._release(max(len(self._held) - self._context - self.longest, self._given))

    def finish(self) -> Samples:
        return self._release(len(self._held))

    def _release(self, until: int) -> Samples:
        held = self._held
        for start, end in runs(np.isnan(held)).tolist():
            if max(self._given, 1) <= start < until and end < len(held) and end - start <= self.longest:
                first = max(start - self._context, 0)
                held[start:end] = self._fill(held[first : end + self._context], start - first, end - first)
        ready = held[self._given : until].copy()
        self._given = min(until, self._context)
        self._held = held[until - self._given :]
        return ready

    @np.errstate(over="ignore", invalid="ignore")
    def _fill(self, samples: Samples, start: int, end: int) -> Samples:
        low, high = np.nanmin(samples), np.nanmax(samples)
        slack = MOST_OVERSHOOT * (high - low)
        methods = (self._from_model, interpolate) if self._model_fits(samples, start, end) else (interpolate,)
        for method in methods:
            values = method(samples, start, end)
            # Amid dense cuts, either can be far off.
            if values is not None and low - slack <= values.min() and values.max() <= high + slack:
                return values
        return straight_line(samples)[start:end]

    def _model_fits(self, samples: Samples, start: int, end: int) -> bool:
        """Whether to use the model: yes, unless interpolation restores good samples nearby clearly better."""
        if not self._model or end - start > MODEL_SHARE * self._model.window:
            return False
        squared_errors = np.zeros(2)
        for shift in np.multiply(TRIAL_PLACES, self._model.window):
            first, last = start + shift, end + shift
            if first > 0 and last < len(samples) and np.isfinite(samples[first - 1 : last + 1]).all():
                hidden = samples.copy()
                hidden[first:last] = np.nan
                if (values := self._from_model(hidden, first, last)) is not None:
                    guesses = np.stack([values, interpolate(hidden, first, last)], dtype=float)
                    squared_errors += ((guesses - samples[first:last]) ** 2).sum(axis=1)
        return bool(squared_errors[0] <= CLEARLY_WORSE * squared_errors[1])

    def _from_model(self, samples: Samples, start: int, end: int) -> Samples | None:
        if not self._model or len(samples) < self._model.window:
            return None
        length = self._model.window
        first = int(np.clip((start + end - length) // 2, 0, len(samples) - length))
        window = samples[first : first + length]
        lost = np.flatnonzero(np.isnan(window))
        if len(lost) > MODEL_SHARE * length:
            return None
        return self._model.repair(straight_line(window), lost)[start - first : end - first]
