"""The mean speed of one summary, from a tacho's angle."""

import math
from typing import NamedTuple

import numpy as np

from agent.condition.tacho import TurnsAt

STEP_S = 0.1
MOST_UNKNOWN = 0.25  # of the time
MOST_ERROR = 0.003  # that the unknown time may put into the mean, if the speed stayed within what was seen


class Speed(NamedTuple):
    hz: float | None  # the mean; None where it is not known, and zero at rest
    spread: float = 0.0  # from its lowest to its highest, as a share of the mean
    stood: bool = False  # at some time


class SpeedLog:
    """A tacho forgets, so its angle is read as each piece of a summary comes in."""

    def __init__(self, turns_at: TurnsAt, rate_hz: float) -> None:
        self._turns_at, self._step = turns_at, STEP_S * rate_hz
        self._begin_anew()

    def _begin_anew(self) -> None:
        self._samples, self._known, self._turns = 0, 0.0, 0.0
        self._lowest, self._highest = math.inf, 0.0  # in turns a sample

    def add(self, start: int, end: int) -> None:
        if end == start:
            return
        steps = math.ceil((end - start) / self._step)
        step = (end - start) / steps
        turns = np.diff(self._turns_at(start + step * np.arange(steps + 1)))
        turns = turns[turns >= 0]
        self._samples += end - start
        if len(turns):
            self._known, self._turns = self._known + step * len(turns), self._turns + float(turns.sum())
            self._lowest, self._highest = min(self._lowest, turns.min() / step), max(self._highest, turns.max() / step)

    def take(self, true_rate_hz: float) -> Speed:
        """Begins anew."""
        unknown, mean = 1 - self._known / self._samples, self._turns / (self._known or 1)
        spread, stood = float(self._highest - self._lowest) / mean if mean else 0.0, bool(self._lowest == 0)
        self._begin_anew()
        if unknown > MOST_UNKNOWN or unknown * spread / 2 > MOST_ERROR:
            return Speed(None, stood=stood)
        return Speed(mean * true_rate_hz, spread, stood)
