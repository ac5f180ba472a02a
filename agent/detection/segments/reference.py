"""What the machine has been like lately: a bounded ring of clean frames."""

import math

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.features import CREST, ECHO, KURTOSIS, LEVEL, MEAN, MEAN_FREQUENCY, POWER
from agent.detection.judged import Learned
from agent.detection.ring import Ring
from agent.detection.segments.asw import Window, doubt
from agent.detection.segments.profile import Profile
from agent.detection.segments.scorers import Scorers
from agent.detection.segments.window_space import FEWEST_WINDOWS, WindowSpace, moments
from agent.detection.spans import centre_of, moving_mean, quantile

CAPACITY = 1536  # frames
LENGTHS = (1, 4, 8, 16)  # of the windows compared, in frames; powers of two
CALM_REFITS = 6  # a fit that nothing has strayed from lasts this many rings
FEWEST_FRAMES = 40
FITTED_FRAMES = 512  # about so many, evenly spread, give the profile and the covariance
FAINTEST = 0.01  # the quantile of the frames
BIAS_WEIGHT = 16  # frames: the zero line follows the last second or so, so that a slow wander is no fault
WILDEST_BIAS = 6e4  # standard deviations: it must fit a float16

# Differences below these do not matter, however steady the machine. MEAN is in standard deviations.
LEAST_SPREAD = {MEAN: 0.1, POWER: 0.08, LEVEL: 0.08, CREST: 0.03, KURTOSIS: 0.04, MEAN_FREQUENCY: 0.01}
LEAST_SPREAD |= dict.fromkeys(range(ECHO.start, ECHO.stop), 0.04)
LEAST_BAND_SPREAD = 0.13
RESOLUTION = 2.0  # between whitened windows; those of noise lie about 4 apart


class RecentReference:
    def __init__(self, rows: np.ndarray, settings: DetectionSettings) -> None:
        self.settings = settings
        self._ring = Ring(CAPACITY, np.float16, rows.shape[1])
        self.least_spread = least_spread(rows.shape[1])
        self.bias = centre_of(rows[:, MEAN])
        self._fitted_at, self._strayed = 0, False
        self._unit = math.exp(quantile(rows[:, POWER], 0.5) / 2)
        self._offsets = np.zeros(rows.shape[1], np.float32)
        self._offsets[[POWER, LEVEL]] = 2 * np.log(self._unit)
        self._append(rows)
        self._fit()

    def learn(self, rows: np.ndarray) -> None:
        self._append(rows)
        self.bias = (float(rows[:, MEAN].sum(dtype=float)) + BIAS_WEIGHT * self.bias) / (len(rows) + BIAS_WEIGHT)
        due = self._fitted_at if self._fitted_at < CAPACITY else CAPACITY * (1 if self._strayed else CALM_REFITS)
        if self._ring.end - self._fitted_at >= due:
            self._fit()

    def learned(self) -> Learned:
        """Part of the ring is enough to start from, and spares the disk."""
        return {"reference": self._latest(CAPACITY * 2 // 3), "bias_and_unit": np.array([self.bias, self._unit])}

    @classmethod
    def restored(cls, learned: Learned, settings: DetectionSettings) -> "RecentReference":
        rows, (bias, unit) = learned["reference"].astype(float), learned["bias_and_unit"]
        rows[:, MEAN] = rows[:, MEAN] * unit + bias
        return cls(rows, settings)

    def describe(self, rows: np.ndarray) -> np.ndarray:
        """The columns that are scored, with the mean as a bias in standard deviations."""
        described = rows[:, MEAN:].copy()
        described[:, 0] = ((rows[:, MEAN] - np.float64(self.bias)) / self.rms).clip(-WILDEST_BIAS, WILDEST_BIAS)
        return described

    def score(self, windows: list[Window], described: np.ndarray) -> None:
        """Score each window against the longest reference windows that fit in it."""
        self._strayed |= bool(windows)
        for space in reversed(self.spaces):
            batch = [window for window in windows if len(window) >= space.length and not window.scores]
            if not batch:
                continue
            means = np.array([described[window.start : window.end].mean(axis=0) for window in batch])
            doubts = [doubt(len(window)) for window in batch]
            for name, scores in self._scorers(space).score(space.standardise(means)).items():
                for window, score in zip(batch, (scores / doubts).tolist(), strict=True):
                    window.scores[name] = round(score, 2)

    def trace(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The scores of consecutive short windows, for people to look at."""
        space = self.spaces[:2][-1 if len(rows) >= 16 else 0]
        if not len(rows):
            return {}
        windows = moving_mean(self.describe(rows), space.length)[:: space.length]
        scores = self._scorers(space).score(space.standardise(windows))
        return {name: (values / doubt(space.length)).astype(np.float32) for name, values in scores.items()}

    def _scorers(self, space: WindowSpace) -> Scorers:
        space.scorers = space.scorers or Scorers(space.points, self.settings, RESOLUTION)
        return space.scorers

    def _append(self, rows: np.ndarray) -> None:
        """In half precision, and so relative to the signal's level. The extremes are not scored, and are left out."""
        stored = rows[-CAPACITY:] - self._offsets
        stored[:, MEAN] = ((rows[-CAPACITY:, MEAN] - np.float64(self.bias)) / self._unit).clip(
            -WILDEST_BIAS, WILDEST_BIAS
        )
        stored[:, :MEAN] = 0
        self._ring.append(stored)

    def _latest(self, count: int) -> np.ndarray:
        return self._ring[self._ring.end - count : self._ring.end] + self._offsets

    def _fit(self) -> None:
        self._fitted_at, self._strayed = self._ring.end, False
        rows = self._latest(CAPACITY)
        some = rows[:: len(rows) // FITTED_FRAMES + 1].astype(float)
        self.profile = Profile.of(some)
        # With the swings that are slower than a frame: what a bias is measured against.
        self.rms = math.hypot(self.profile.sigma, float(rows[:, MEAN].std(dtype=float)) * self._unit)
        self.faintest_power = float(quantile(some[:, POWER], FAINTEST))
        self.dead_power = self.faintest_power + 2 * np.log(0.5)  # under half their RMS
        frames = rows[:, MEAN:].copy()
        frames[:, 0] *= self._unit / self.rms
        lengths = [n for n in LENGTHS if len(frames) >= max(FEWEST_FRAMES, (FEWEST_WINDOWS + 1) * n // 2)]
        _, covariance = moments(frames[:: len(frames) // FITTED_FRAMES + 1].astype(float))
        self.spaces = [WindowSpace(frames, length, covariance, self.least_spread) for length in lengths]


def least_spread(width: int) -> np.ndarray:
    return np.array([LEAST_SPREAD.get(column, LEAST_BAND_SPREAD) for column in range(MEAN, width)])
