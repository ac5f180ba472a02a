"""How far a window lies from the reference's windows of the same length."""

import numpy as np

from agent.detection.segments.scorers import REACHED, Scorers
from agent.detection.spans import quantile

TAMED = 0.01  # of the values at each end
MOST_POINTS, FEWEST_WINDOWS = 128, 22


class WindowSpace:
    """The reference's windows of one length, whitened, so that what the machine often does counts for little."""

    def __init__(self, frames: np.ndarray, length: int, covariance: np.ndarray, least_spread: np.ndarray) -> None:
        self.length = length
        hop = max(length // 2, (len(frames) - length) // MOST_POINTS + 1)
        starts = np.arange(len(frames) - length, -1, -hop)
        windows = frames[np.arange(length)[:, None] + starts].mean(axis=0, dtype=float)
        centre, own = moments(windows)
        # Long windows are too few to give a covariance alone: independent frames would give the other half.
        values, axes = np.linalg.eigh((own + covariance / length) / 2 / np.outer(least_spread, least_spread))
        whitener = (axes / np.sqrt(np.maximum(values, 0) + 1)) @ axes.T / least_spread[:, None]
        self.centre, self._whitener = centre.astype(np.float32), whitener.astype(np.float32)
        points = self.standardise(windows.astype(np.float32))
        self.reached = float(quantile((points * points).mean(axis=1), REACHED))  # mean square distance
        self._points = points.clip(-1e4, 1e4).astype(np.float16)
        self.scorers: Scorers | None = None

    @property
    def points(self) -> np.ndarray:
        """They are needed only when something strays, and are held in half precision until then."""
        return self._points.astype(np.float32)

    def standardise(self, windows: np.ndarray) -> np.ndarray:
        return (windows - self.centre) @ self._whitener


def moments(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centre and covariance, with the extremes tamed and the correlations trusted as far as the count allows."""
    ordered, tail = np.sort(points, axis=0), int(TAMED * len(points))
    tamed = np.clip(points, ordered[tail], ordered[-1 - tail])
    centre = tamed.mean(axis=0)
    tamed -= centre
    covariance = tamed.T @ tamed / len(points)
    doubt = min(1.0, (points.shape[1] / len(points)) ** 1.5 * 2)
    return centre, (1 - doubt) * covariance + doubt * np.diag(np.diag(covariance))
