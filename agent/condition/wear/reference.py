"""What a healthy machine looks like in one operating state, and how far a summary lies above that."""

import math
from typing import NamedTuple

import numpy as np

from agent.condition.wear.indicators import COLUMNS, INDICATORS, KURTOSIS, RMS, Point, is_hiss
from agent.detection.spans import median
from drivers.source import Samples

# A rise under these factors is no alarm, however steady the reference was: healthy machines wander.
LEAST_RISE = {"rms": 4 / 3, "kurtosis": 5 / 3, "envelope": 2.0}
SIGMAS = 3
SIGMA_PER_MEDIAN_DEVIATION = 1.4826
FEWEST_ALIKE, SHARE_ALIKE = 5, 0.05  # of the reference's points, to stand for one load
FEWEST_AS_LOUD = 3  # points, to show that the machine can be this loud in health
STANDSTILL = 0.5  # of the usual RMS
SETTLED_BETWEEN = (0.25, 0.9)  # of the usual RMS
MOST_SETTLED = 8  # levels that are remembered
START_UP = 10.0  # times the RMS of a sensor's own noise, at least


class Comparison(NamedTuple):
    """In natural logarithms, for each indicator."""

    rise: np.ndarray  # over the healthy level
    limit: np.ndarray  # the rise at which stage 1 begins
    understated: bool = False  # so that it can show wear, but not that the level is back to normal

    @property
    def excess(self) -> np.ndarray:
        return self.rise - self.limit


class HealthyReference:
    """The first `size` points, and the quieter levels that the machine settles at later, as after its run-in.

    It takes in nothing louder once it is complete, so slow wear cannot become normal.
    """

    def __init__(self, size: int) -> None:
        self._points = np.empty((size, COLUMNS), np.float32)
        self._count = 0
        self.unjudged = 0  # the first so many points came before there was a reference to judge them by
        self.settled = np.empty((0, COLUMNS), np.float32)
        self._quieter: list[Point] = []

    @property
    def points(self) -> Samples:
        return self._points[: self._count]

    @property
    def complete(self) -> bool:
        return self._count == len(self._points)

    def learn(self, points: Samples) -> None:
        taken = points[: len(self._points) - self._count]
        self._points[self._count : self._count + len(taken)] = taken
        self._count += len(taken)

    def settle(self, point: Point, comparison: Comparison | None) -> None:
        """Remember a level that has been quieter than the known ones, with no more impacts, for a row of points."""
        if comparison and comparison.rise[RMS] >= math.log(SETTLED_BETWEEN[1]):
            self._quieter = []
            return
        rise = median(self._rises_over_alike(point))
        quieter = SETTLED_BETWEEN[0] < math.exp(rise[RMS]) < SETTLED_BETWEEN[1] and (rise < _least_rise() / 2).all()
        self._quieter = [*self._quieter, point] if quieter else []
        if len(self._quieter) == self._alike:
            self.settled = np.vstack([self.settled, *self._quieter])[-MOST_SETTLED * self._alike :]
            self._quieter = []

    def was_standstill(self, point: Point) -> bool:
        """Whether it holds only the sensor's hiss, and `point` is the machine's first start: loud, and no impacts."""
        usual = median(self.points)
        rise = point - usual
        starts = rise[RMS] > math.log(START_UP) and rise[KURTOSIS] < math.log(LEAST_RISE["kurtosis"])
        return bool(starts) and is_hiss(usual) and not is_hiss(point)

    def compare(self, point: Point) -> Comparison | None:
        """With the points most like it, not with all: a run-in or a second load would widen σ and hide a fault.

        None if the machine stands still.
        """
        alike = self._rises_over_alike(point)
        rise = median(alike)
        if rise[RMS] < math.log(STANDSTILL):
            return None
        least = _least_rise()
        limit = np.maximum(least, SIGMAS * SIGMA_PER_MEDIAN_DEVIATION * median(np.abs(alike - rise)))
        # Running for a share of the interval divides the kurtosis by that share, and multiplies the power by it.
        rise[KURTOSIS] -= min(max(rise[KURTOSIS], 0), -2 * min(rise[RMS], 0))
        if (rise > limit).any():
            # A rare state, or a load between two known ones, has few like it but exceeds a louder one in nothing.
            leeway = np.concatenate([least, np.full(COLUMNS - len(least), least[RMS])]) / 2
            if np.count_nonzero((point - self.points <= leeway).all(axis=1)) >= FEWEST_AS_LOUD:
                rise[:] = 0
        return Comparison(rise, limit)

    @property
    def _alike(self) -> int:
        return min(self._count, max(FEWEST_ALIKE, round(SHARE_ALIKE * self._count)))

    def _rises_over_alike(self, point: Point) -> Samples:
        rises = point - np.concatenate([self.points, self.settled])
        nearest = np.argpartition(np.einsum("ij,ij->i", rises, rises), self._alike - 1)[: self._alike]
        return rises[nearest, : len(INDICATORS)]


def compare_with_loudest(point: Point, healthy: Samples, allowance: float) -> Comparison:
    """For a point of which the load is not known. `allowance` is the factor by which health may exceed `healthy`."""
    loudest = np.sort(healthy[:, : len(INDICATORS)], axis=0)[-min(FEWEST_AS_LOUD, len(healthy))]
    return Comparison(point[: len(INDICATORS)] - loudest, _least_rise() + math.log(allowance), True)


def _least_rise() -> np.ndarray:
    return np.log([LEAST_RISE[indicator] for indicator in INDICATORS])
