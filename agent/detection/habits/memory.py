"""A long memory of what the machine has done. What has enough close neighbours in it is the machine's habit.

This is the density test of the local outlier factor, with fixed radii: a habit must be known by its third
occurrence, long before there are points enough to fit a scorer. Only what a structure could have sent is ever
entered, so a sensor fault stays a fault however often it comes.
"""

import numpy as np

from agent.detection.features import HIGH, LEVEL, LOW, POWER, SHAPE

CAPACITY = 192
FORGOTTEN_S = 30 * 86_400.0  # of signal
SAME = 1.0  # the distance between two occurrences of one thing
# So many neighbours, seen in this many seconds, make a habit:
STROKES, STROKES_S = 2, 600.0  # a stroke that comes back
FAMILIAR, LIKE = 4, 1.7 * SAME  # an odd one of those strokes
RARE = 5  # something rarer, or from before a long stop, at any time
VARIED, VARIED_S, NEAR = 4, 180.0, 2.5 * SAME  # strokes that were each new, as in a crusher
ENOUGH = 8  # of one thing; more would only crowd out the others

# The differences that each count as a distance of 1.
HEIGHT_RATIO, DURATION_RATIO, SPECTRUM_DISTANCE = 2.5, 4.0, 0.55
LEAST_ADDED = 0.1  # of a band's energy; less is lost in the machine's own scatter


def fingerprint(rows: np.ndarray, usual_bands: np.ndarray) -> np.ndarray:
    """How high, how long and how it sounds: of what some frames hold beyond the usual log band energies."""
    energies = np.exp((rows[:, SHAPE] + rows[:, LEVEL, None]).astype(float)).sum(axis=0)
    added = np.maximum(energies - len(rows) * np.exp(usual_bands.astype(float)), LEAST_ADDED * energies)
    height = np.log(float((rows[:, HIGH] - rows[:, LOW]).max()) + 1e-300)
    duration = np.log(np.exp(rows[:, POWER].astype(float)).sum() * added.sum() / energies.sum()) - 2 * height
    sizes = height / np.log(HEIGHT_RATIO), duration / np.log(DURATION_RATIO)
    return np.concatenate([sizes, np.sqrt(added / added.sum()) / SPECTRUM_DISTANCE])


def _comes_back(ages_s: np.ndarray) -> bool:
    return bool(np.count_nonzero(ages_s < FORGOTTEN_S) >= RARE or np.count_nonzero(ages_s < STROKES_S) >= STROKES)


class HabitMemory:
    """Holds at most CAPACITY fingerprints. Time is counted in seconds of signal, so it needs no clock."""

    def __init__(self, width: int) -> None:
        self._points, self._seen_s, self._was_new = np.empty((0, width), np.float32), np.empty(0), np.empty(0, bool)

    def knows(self, point: np.ndarray, now_s: float, often: bool = False) -> bool:
        """Whether this is a habit, or close to one. With `often`, only many just like it count."""
        distances, ages = np.linalg.norm(self._points - point, axis=1), now_s - self._seen_s
        familiar = np.count_nonzero((distances < LIKE) & (ages < STROKES_S)) >= FAMILIAR
        varied = np.count_nonzero(self._was_new & (distances < NEAR) & (ages < VARIED_S)) >= VARIED
        alike = ages[distances < SAME]
        return bool(len(alike) >= RARE if often else varied or familiar or _comes_back(alike))

    def remember(self, point: np.ndarray, now_s: float) -> None:
        """What was cut is remembered too, or a first stroke could never get company."""
        ages = now_s - self._seen_s
        alike = np.flatnonzero(np.linalg.norm(self._points - point, axis=1) < SAME)
        is_new = not _comes_back(ages[alike])
        if len(alike) < ENOUGH and len(ages) < CAPACITY:
            self._points = np.vstack([self._points, point], dtype=np.float32)
            self._seen_s, self._was_new = np.append(self._seen_s, now_s), np.append(self._was_new, is_new)
        else:
            oldest = alike[ages[alike].argmax()] if len(alike) >= ENOUGH else ages.argmax()
            self._points[oldest], self._seen_s[oldest], self._was_new[oldest] = point, now_s, is_new

    def learned(self, now_s: float) -> np.ndarray:
        """A row for each: its age, whether it was new, then the fingerprint."""
        return np.column_stack([now_s - self._seen_s, self._was_new, self._points]).astype(np.float32)

    def restore(self, rows: np.ndarray) -> None:
        rows = rows[:CAPACITY]
        self._seen_s, self._was_new, self._points = -rows[:, 0].astype(float), rows[:, 1] > 0, rows[:, 2:].copy()
