"""Scores every reading of a journey's fragments against a model."""

from dataclasses import dataclass

import numpy as np

from agent.patterns.columns import Floats, Levels, Mask, SensorColumn, discretise
from agent.patterns.estimate import Estimator
from agent.patterns.fragments import Moment
from agent.patterns.knowledge import Knowledge
from agent.patterns.lattice import Context
from agent.patterns.leaps import Leaps
from agent.patterns.model import Model

ABNORMAL = -0.5
OFFSET_WIDTH = 1.5  # of one level, in standard deviations
EXPLAINED_WITHIN = 3.0  # standard deviations


@dataclass(slots=True)
class Reading:
    """One row, judged. The arrays are by sensor."""

    moment: Moment
    compared_with: Context
    fragment: Levels
    row: int  # in the fragment
    offsets: Floats
    spreads: Floats
    level_scores: Floats
    blocked: Mask
    scores: Floats  # the worst of level, offset, being blocked and having leapt

    @property
    def misfits(self) -> Floats:
        return np.abs(self.offsets) / self.spreads


class Discretiser:
    def __init__(self, sensors: list[SensorColumn], estimator: Estimator) -> None:
        self._middles = np.array([sensor.middle for sensor in sensors])
        self._widths = np.array([sensor.width for sensor in sensors])
        self._estimator = estimator

    def __call__(self, fragment: list[Moment]) -> tuple[Levels, Floats, Floats]:
        """The itemsets, each with every sensor's level and then every offset's; and the offsets and spreads."""
        values = np.array([moment.values for moment in fragment])
        estimates = np.array([self._estimator.estimate(moment.drivers, moment.values) for moment in fragment])
        offsets, spreads = estimates[:, 0], estimates[:, 1]
        steps = np.hstack([(values - self._middles) / self._widths, offsets / spreads / OFFSET_WIDTH])
        return discretise(steps), offsets, spreads


class ReadingScorer:
    def __init__(self, model: Model) -> None:
        self.knowledge = Knowledge(model.classes)
        self._estimator = model.estimator()
        self._discretise = Discretiser(model.sensors, self._estimator)
        self._max_repeats = np.array([sensor.max_repeats for sensor in model.sensors])
        self._leaps = Leaps(self._estimator, np.array([sensor.max_leap for sensor in model.sensors]))

    def __call__(self, fragment: list[Moment]) -> list[Reading]:
        levels, offsets, spreads = self._discretise(fragment)
        context = self.knowledge.known(fragment[0].context)
        level_scores, offset_scores = np.hsplit(self.knowledge.scores(context, levels), 2)
        # A new level is no fault if the context explains it: after a hard climb, or on the hottest day so far.
        for row in np.flatnonzero((level_scores < 0).any(axis=1)).tolist():
            offset, spread = self._estimator.from_context(fragment[row].drivers, fragment[row].values)
            explained = np.abs(offset) < EXPLAINED_WITHIN * spread
            level_scores[row, explained] = level_scores[row, explained].clip(0.0)
        blocked = (np.array([moment.repeats for moment in fragment]) > self._max_repeats) & ~np.isnan(offsets)
        scores = np.where(blocked, -1.0, np.minimum(level_scores, offset_scores))
        for row, moment in enumerate(fragment):
            leaps, leapt = self._leaps.follow(moment)
            leapt &= scores[row] >= ABNORMAL
            scores[row, leapt], offsets[row, leapt] = -1.0, leaps[leapt]
            spreads[row, leapt] = self._leaps.limits[leapt] / EXPLAINED_WITHIN
        by_row = zip(fragment, offsets, spreads, level_scores, blocked, scores, strict=True)
        return [Reading(moment, context, levels, row, *arrays) for row, (moment, *arrays) in enumerate(by_row)]
