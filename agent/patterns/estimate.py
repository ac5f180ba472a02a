"""What each sensor should read, given the context and the sensors that can be trusted.

The context's numbers and the sensors are taken as jointly Gaussian. Whatever is missing or at odds with the rest
is left out, so that a faulty sensor does not make its neighbours look wrong.
"""

from collections.abc import Iterable
from functools import lru_cache

import msgspec
import numpy as np
from numpy.typing import NDArray

from agent.patterns.columns import Floats, Mask, Positive

Places = NDArray[np.intp]

# The squared misfit, in variances, that leaving out must remove: 4σ for one sensor, and more for several.
COST_OF_DOUBT = 12.0
COST_PER_SENSOR = 4.0
CACHED_REGRESSIONS = 8


class Gaussian(msgspec.Struct):
    """The joint distribution of drivers and sensors. The scales say how much wider each spread is on new rows."""

    mean: list[float]
    covariance: list[list[float]]
    sensor_scales: list[Positive]  # when the rest of the sensor's component is known
    component_scales: list[Positive]  # when it is not


class Estimator:
    def __init__(self, gaussian: Gaussian, components: Iterable[list[int]]) -> None:
        self._mean, self._covariance = np.array(gaussian.mean), np.array(gaussian.covariance)
        self._precision = np.asarray(np.linalg.inv(self._covariance), np.float64)
        self._sensor_scales, self._component_scales = np.array([gaussian.sensor_scales, gaussian.component_scales])
        self._first = len(self._mean) - len(self._sensor_scales)
        self._regression = lru_cache(CACHED_REGRESSIONS)(self._regress)
        self._groups = [np.array(members) for members in components if len(members) > 1]
        self._siblings = np.zeros((len(self._sensor_scales),) * 2, bool)
        for members in self._groups:
            self._siblings[np.ix_(members, members)] = members[:, None] != members

    def estimate(self, drivers: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Each sensor's offset from its estimate, and the standard deviation of that. NaN where it is missing."""
        deviation = np.concatenate([drivers, values]) - self._mean
        missing = np.isnan(deviation)
        precision = _without(self._precision, np.flatnonzero(missing))
        pull = (precision @ np.where(missing, 0.0, deviation))[self._first :]
        present = np.flatnonzero(~missing[self._first :])
        offsets, spreads = np.full((2, len(values)), np.nan)

        whole = precision[self._first :, self._first :]
        rest, rest_pull, trusted = whole, pull, ~missing[self._first :]
        while len(suspects := self._suspects(rest, rest_pull, trusted)):
            block = rest[suspects][:, suspects]
            rest_pull = rest_pull - rest[:, suspects] @ np.linalg.solve(block, rest_pull[suspects])
            rest, trusted[suspects] = _without(rest, suspects), False

        variance = 1 / rest.diagonal()[trusted]
        offsets[trusted], spreads[trusted] = rest_pull[trusted] * variance, np.sqrt(variance)
        if len(doubted := present[~trusted[present]]):
            covariance = np.linalg.inv(whole[doubted][:, doubted])
            offsets[doubted], spreads[doubted] = covariance @ pull[doubted], np.sqrt(covariance.diagonal())
        return offsets, spreads * self._scales(trusted)

    def from_context(self, drivers: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Each sensor's offset from what the context alone would give, and the standard deviation of that."""
        known = ~np.isnan(drivers)
        weights, spreads = self._regression(known.tobytes())
        offsets = values - self._mean[self._first :] - (drivers - self._mean[: self._first])[known] @ weights
        return offsets, spreads

    def _regress(self, known_drivers: bytes) -> tuple[Floats, Floats]:
        known = np.flatnonzero(np.frombuffer(known_drivers, bool))
        cross = self._covariance[known, self._first :]
        weights = np.asarray(np.linalg.solve(self._covariance[known][:, known], cross), np.float64)
        spreads = np.sqrt(self._covariance.diagonal()[self._first :] - (cross * weights).sum(axis=0))
        return weights, spreads * self._component_scales

    def _scales(self, trusted: Mask) -> Floats:
        accompanied = np.asarray(self._siblings @ trusted)
        return np.asarray(np.where(accompanied, self._sensor_scales, self._component_scales))

    def _suspects(self, precision: Floats, pull: Floats, trusted: Mask) -> Places:
        """The sensor or component whose absence would best explain the rest; empty if none is worth it."""
        scaled = pull / self._scales(trusted)
        gains = np.divide(scaled**2, precision.diagonal(), out=np.zeros(len(pull)), where=trusted)
        best, best_gain = np.array([gains.argmax()]), gains.max() - COST_PER_SENSOR
        for group in self._groups:
            if len(members := group[trusted[group]]) > 1:
                misfit = pull[members] @ np.linalg.solve(precision[members][:, members], pull[members])
                gain = misfit / self._component_scales[members].max() ** 2 - COST_PER_SENSOR * len(members)
                if gain > best_gain:
                    best, best_gain = members, gain
        return best if best_gain > COST_OF_DOUBT else best[:0]


def _without(precision: Floats, places: Places) -> Floats:
    """The precision of the other variables when these are unknown; their own rows and columns become zero."""
    if not len(places):
        return precision
    rows = precision[places]
    return precision - rows.T @ np.linalg.solve(rows[:, places], rows)
