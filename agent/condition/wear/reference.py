"""What a healthy machine looks like in one operating state, and how far a summary lies above that."""

import math

import numpy as np

from agent.condition.wear.indicators import BASIC, KURTOSIS, LOAD, OCTAVES, RMS, Indicators, Point, is_hiss
from agent.detection.spans import median
from drivers.source import Samples

SIGMAS = 3
SIGMA_PER_MEDIAN_DEVIATION = 1.4826
FEWEST_ALIKE, SHARE_ALIKE = 5, 0.05  # of the reference's points, to stand for one load
FEWEST_AS_LOUD = 3  # points, to show that the machine can be this loud in health
STANDSTILL = 0.5  # of the usual RMS
SETTLED_BETWEEN = (0.25, 0.9)  # of the usual RMS
MOST_SETTLED = 8  # levels that are remembered
START_UP = 10.0  # times the RMS of a sensor's own noise, at least


class Comparison:
    """In natural logarithms, for each indicator. One that cannot be judged has NaN, and the lowest excess there is."""

    def __init__(
        self, indicators: Indicators, point: Point, rise: np.ndarray, limit: np.ndarray, *, understated: bool = False
    ) -> None:
        self.value = point[OCTAVES:]
        self.rise = rise  # over the healthy level
        self.limit = indicators.limit(self.value - rise, limit)  # the rise at which stage 1 begins
        self.excess = np.fmax(rise - self.limit, -np.inf)
        self.over = bool(self.excess.max() > 0)
        self.understated = understated  # so that it can show wear, but not that the level is back to normal


class Baseline:
    """One run of healthy points. It judges those of the `wanted` indicators that at least half of them know."""

    def __init__(self, points: Samples, wanted: np.ndarray) -> None:
        self.points = points
        self.judges = wanted & (2 * np.isfinite(points[:, OCTAVES:]).sum(axis=0) >= len(points))
        self.loudest = loudest_of(points)


class HealthyReference:
    """The first `size` points, and the quieter levels that the machine settles at later, as after its run-in.

    It takes in nothing louder once it is complete, so slow wear cannot become normal. An indicator that those points
    lack, as after an upgrade, gets a baseline of later points, while the others stay armed.
    """

    def __init__(self, size: int, indicators: Indicators) -> None:
        self._indicators, self._least = indicators, indicators.least_rise
        self._points = np.empty((size, len(indicators.columns)), np.float32)
        self._count = 0
        self.unjudged = 0  # the first so many points came before there was a reference to judge them by
        self.settled = np.empty((0, LOAD.stop), np.float32)
        self._quieter: list[Point] = []
        self.baselines: list[Baseline] = []  # of the indicators beyond the basic ones; the first has `points`
        self.pending: list[Point] = []  # for the next baseline
        self._wanted = np.arange(len(indicators.names)) >= BASIC
        self.loudest = np.full(len(indicators.names), np.nan)  # of each indicator that it can judge

    @property
    def points(self) -> Samples:
        return self._points[: self._count]

    @property
    def size(self) -> int:
        return len(self._points)

    @property
    def complete(self) -> bool:
        return self._count == self.size

    def learn(self, points: Samples) -> None:
        """Until it is complete."""
        self._points[self._count : self._count + len(points)] = points
        self._count += len(points)
        if self.complete:
            self.loudest[:BASIC] = loudest_of(self.points)[:BASIC]
            self.add_baseline(self.points)

    def lacks(self, point: Point) -> bool:
        """Whether the point knows an indicator that has no baseline."""
        return bool(np.isfinite(point[OCTAVES:][self._wanted]).any())

    def catch_up(self, point: Point, size: int) -> None:
        self.pending.append(point)
        if len(self.pending) >= size:
            self.add_baseline(np.array(self.pending))
            self.pending = []

    def add_baseline(self, points: Samples) -> None:
        baseline = Baseline(points, self._wanted)
        if baseline.judges.any() or not self.baselines:
            self.baselines.append(baseline)
            self._wanted = self._wanted & ~baseline.judges
            self.loudest[baseline.judges] = baseline.loudest[baseline.judges]

    def settle(self, point: Point, comparison: Comparison | None) -> None:
        """Remember a level that has been quieter than the known ones, with no more impacts, for a row of points."""
        if comparison and comparison.rise[RMS] >= math.log(SETTLED_BETWEEN[1]):
            self._quieter = []
            return
        rise, row = median(self._basic_rises(point)), _alike(self._count)
        quieter = SETTLED_BETWEEN[0] < math.exp(rise[RMS]) < SETTLED_BETWEEN[1]
        self._quieter = [*self._quieter, point[LOAD]] if quieter and (rise < self._least[:BASIC] / 2).all() else []
        if len(self._quieter) == row:
            self.settled = np.vstack([self.settled, *self._quieter])[-MOST_SETTLED * row :]
            self._quieter = []

    def was_standstill(self, point: Point) -> bool:
        """Whether it holds only the sensor's hiss, and `point` is the machine's first start: loud, and no impacts."""
        usual = median(self.points[:, LOAD])
        rise = (point[LOAD] - usual)[OCTAVES:]
        starts = rise[RMS] > math.log(START_UP) and rise[KURTOSIS] < self._least[KURTOSIS]
        return bool(starts) and is_hiss(usual) and not is_hiss(point)

    def compare(self, point: Point) -> Comparison | None:
        """With the points most like it, not with all: a run-in or a second load would widen σ and hide a fault.

        None if the machine stands still.
        """
        rise, limit = np.full(len(self._least), np.nan), self._least.copy()
        found = [_middle_and_spread(_rises_over_alike(point, each.points, len(each.points))) for each in self.baselines]
        basic_rise, spread = _middle_and_spread(self._basic_rises(point)) if len(self.settled) else found[0]
        rise[:BASIC] = basic_rise[:BASIC]
        if (louder := rise[RMS]) < math.log(STANDSTILL):
            return None
        limit[:BASIC] = np.maximum(limit[:BASIC], spread[:BASIC])
        # Running for a share of the interval divides the kurtosis by that share, and multiplies the power by it.
        rise[KURTOSIS] -= min(max(rise[KURTOSIS], 0), -2 * min(louder, 0))
        if (rise > limit).any() and self._is_known_load(point):
            rise[:BASIC] = 0
        for baseline, (rises, spread) in zip(self.baselines, found, strict=True):
            # A later baseline may never have seen this load, which the first points show to be healthy.
            rises = rises - max(rises[RMS] - louder, 0)
            over_loudest = baseline.loudest + self._least / 2 - (point[OCTAVES:] - rises)
            np.copyto(rise, rises, where=baseline.judges)
            np.copyto(limit, np.fmax(self._least, np.fmax(spread, over_loudest)), where=baseline.judges)
        return Comparison(self._indicators, point, rise, limit)

    def _is_known_load(self, point: Point) -> bool:
        """A rare load, or one between two known ones, has few points like it but exceeds a louder one in nothing."""
        leeway = np.concatenate([np.full(OCTAVES, self._least[RMS]), self._least[:BASIC]]) / 2
        return int(np.count_nonzero((point[LOAD] - self.points[:, LOAD] <= leeway).all(axis=1))) >= FEWEST_AS_LOUD

    def _basic_rises(self, point: Point) -> Samples:
        return _rises_over_alike(point[LOAD], np.concatenate([self.points[:, LOAD], self.settled]), self._count)


def compare_with_loudest(indicators: Indicators, point: Point, loudest: np.ndarray, allowance: float) -> Comparison:
    """For a point of which the load is not known. `allowance` is the factor by which health may exceed `loudest`."""
    limit = indicators.least_rise + math.log(allowance)
    # At another speed, a tone may meet a resonance or move into another band.
    limit[BASIC:] += math.log(allowance)
    return Comparison(indicators, point, point[OCTAVES:] - loudest, limit, understated=True)


def loudest_of(points: Samples) -> np.ndarray:
    """For each indicator, the highest level that a few points reach."""
    return -np.sort(-points[:, OCTAVES:], axis=0)[min(FEWEST_AS_LOUD, len(points)) - 1]


def _alike(size: int) -> int:
    return min(size, max(FEWEST_ALIKE, round(SHARE_ALIKE * size)))


def _rises_over_alike(point: Point, points: Samples, size: int) -> Samples:
    distances, count = point[LOAD] - points[:, LOAD], _alike(size)
    nearest = np.argpartition(np.einsum("ij,ij->i", distances, distances), count - 1)[:count]
    return point[OCTAVES:] - points[nearest, OCTAVES:]


def _middle_and_spread(rises: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The median and 3σ of each column. NaN sorts last and is passed over, so it is left where nothing is known."""
    known, columns = np.isfinite(rises).sum(axis=0), np.arange(rises.shape[1])

    def middle(values: Samples) -> np.ndarray:
        ordered = np.sort(values, axis=0)
        return (ordered[known // 2, columns] + ordered[(known - 1) // 2, columns]) / 2

    rise = middle(rises)
    return rise, SIGMAS * SIGMA_PER_MEDIAN_DEVIATION * middle(np.abs(rises - rise))
