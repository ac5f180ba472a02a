"""The ways in which the machine has run or stood: its speeds, its loads and its standstill."""

import math

import numpy as np

from agent.detection.segments.profile import ALIKE, Profile

CAPACITY = 64
KNOWN_WITHIN = 1.5 * ALIKE  # wider than a state, so that there is no gap between two neighbours
KNOWN_S = 0.7  # a state counts once the machine has been in it for so long
LONGEST_S = 3600.0  # more time in a state adds no weight, so that a new one can take an old one's place
HALF_LIFE_S = 7 * 86_400.0  # of that weight


class OperatingStates:
    """At most CAPACITY spectra, each weighted by the time spent in it. The lightest gives way to a new one."""

    def __init__(self, bands: int) -> None:
        self._points, self._seconds = np.empty((0, bands + 2), np.float32), np.empty(0, np.float32)

    def knows(self, profile: Profile) -> bool:
        return bool(self._seconds[self._distances(_point(profile)) < KNOWN_WITHIN].sum() >= KNOWN_S)

    def add(self, profile: Profile, seconds: float) -> None:
        point = _point(profile)
        distances = self._distances(point)
        self._seconds *= 0.5 ** (seconds / HALF_LIFE_S)
        if distances.min(initial=ALIKE) < ALIKE:
            nearest = distances.argmin()
            self._seconds[nearest] = min(self._seconds[nearest] + seconds, LONGEST_S)
        elif len(distances) < CAPACITY:
            self._points = np.vstack([self._points, point], dtype=np.float32)
            self._seconds = np.append(self._seconds, np.float32(seconds))
        else:
            lightest = self._seconds.argmin()
            self._points[lightest], self._seconds[lightest] = point, seconds

    def learned(self) -> np.ndarray:
        return np.column_stack([self._seconds, self._points])

    def restore(self, rows: np.ndarray) -> None:
        self._seconds, self._points = rows[:CAPACITY, 0].copy(), rows[:CAPACITY, 1:].copy()

    def _distances(self, point: np.ndarray) -> np.ndarray:
        differences = self._points - point
        bands = np.sqrt(np.vecdot(differences[:, 2:], differences[:, 2:]) / (len(point) - 2))
        return np.maximum(bands, np.abs(differences[:, :2]).max(axis=1))


def _point(profile: Profile) -> np.ndarray:
    """Mean power and kurtosis come first: sparse impacts raise them, and leave the typical spectrum as it was."""
    return np.concatenate([[2 * math.log(profile.sigma), math.log(profile.kurtosis)], profile.bands])
