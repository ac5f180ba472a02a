"""The typical level and spectrum of a stretch of frames, and how two stretches compare."""

import math
from dataclasses import dataclass

import numpy as np

from agent.detection.features import KURTOSIS, LEVEL, POWER, SHAPE
from agent.detection.spans import quantile, runs

ALIKE = 0.4  # root mean square difference of log band energies: 1.7 dB
WHITE, TINTED = 0.3, 0.6  # spread of log band energies: of white noise, and of a sensor's own noise at most
RUNNING = 0.85  # the quantile of the frames that stands for the machine, where breaks may be most of them
IMPACTS = 4.0  # kurtosis: noise has 3, and tones have less
FAINT, FLOOR = 0.1, 0.3  # of the machine's level: below the first it is gone, and below the second if noise is left
IMPULSE = 4.0  # times the power of the frames around it


@dataclass(frozen=True)
class Profile:
    bands: np.ndarray  # typical log energy
    sigma: float  # standard deviation, impacts included
    typical_sigma: float  # of the median frame
    kurtosis: float = 3.0  # of all the frames together, so that sparse impacts count

    @classmethod
    def of(cls, rows: np.ndarray) -> "Profile":
        middle, power = quantile(rows, 0.5), np.exp(rows[:, POWER], dtype=float)
        mean = power.sum() / len(power)
        kurtosis = float(np.expm1(rows[:, KURTOSIS]) @ (power / mean) ** 2) / len(power)
        return cls(middle[SHAPE] + middle[LEVEL], math.sqrt(mean), math.exp(middle[POWER] / 2), max(kurtosis, 1.0))

    @property
    def colour(self) -> float:
        """How far from white. The outer bands are left out: filters shape them, not machines."""
        return float(self.bands[1 : len(self.bands) - len(self.bands) // 8].std())

    @property
    def is_white(self) -> bool:
        return self.colour < WHITE

    @property
    def is_noise(self) -> bool:
        return self.colour < TINTED

    @property
    def holds_impacts(self) -> bool:
        return self.kurtosis > IMPACTS

    def is_reshaped(self, other: "Profile") -> bool:
        """Whether more than the level differs."""
        return float((self.bands - other.bands).std()) > ALIKE

    def resembles(self, other: "Profile") -> bool:
        return float(np.sqrt(np.mean((self.bands - other.bands) ** 2))) < ALIKE

    def is_floor_beside(self, machine: "Profile") -> bool:
        level = self.typical_sigma / machine.typical_sigma
        return level < FAINT or (level < FLOOR and self.is_noise)


def breaks_in(rows: np.ndarray) -> np.ndarray:
    """The frames that are a floor beside the louder ones."""
    return rows[:, POWER] < quantile(rows[:, POWER], RUNNING) + 2 * math.log(FLOOR)


def between_impulses(rows: np.ndarray) -> np.ndarray:
    """The runs of frames that no impulse or its ringing touches."""
    power = rows[:, POWER] - quantile(rows[:, POWER], 0.5)
    calm = np.ones(len(rows), bool)
    for start, end in runs(power > math.log(IMPULSE) / 2).tolist():
        calm[start:end] = power[start:end].max() < math.log(IMPULSE)
    return runs(calm)
