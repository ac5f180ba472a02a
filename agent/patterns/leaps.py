"""Finds a sensor that has leapt away from what its context gives, by more than it ever moves at once.

A level may vary widely for reasons that no column records, such as the weather. Those change slowly; a shift does not.
"""

import numpy as np

from agent.patterns.columns import Floats, Mask
from agent.patterns.estimate import Estimator
from agent.patterns.fragments import Moment

MEMORY_ROWS = 3
SETTLING_ROWS = 100  # the memory after a leap: a new level that is within the usual range is accepted in time


class Leaps:
    """Follows one journey. `limits` are the largest leaps that are normal, by sensor."""

    def __init__(self, estimator: Estimator, limits: Floats) -> None:
        self._estimator, self.limits = estimator, limits
        self._before = np.full((2, len(limits)), np.nan)  # the offsets and the values, lately

    def follow(self, moment: Moment) -> tuple[Floats, Mask]:
        """How far each sensor is from where it lately was, NaN if that is unknown, and whether that is abnormal."""
        offsets, _ = self._estimator.from_context(moment.drivers, moment.values)
        if np.isnan(moment.drivers).any():  # an estimate from less of the context would leap by itself
            offsets = np.full(len(offsets), np.nan)
        now = np.array([offsets, moment.values])
        leaps = now - self._before
        outward = np.abs(offsets) > np.abs(self._before[0])  # the end of a fault is no fault
        # The value must have leapt too, or it was the estimate that did, at a change of context.
        abnormal = outward & (np.abs(leaps) > self.limits).all(axis=0)
        memory = np.where(abnormal, SETTLING_ROWS, MEMORY_ROWS)
        followed = np.where(np.isnan(self._before), now, self._before + leaps / memory)
        self._before = np.where(np.isnan(now), self._before, followed)
        return leaps[0], abnormal
