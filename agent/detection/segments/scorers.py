"""The configured scorers, each with a threshold set from its own reference."""

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.segments.iforest import IsolationForest
from agent.detection.segments.wmlof import Wmlof
from agent.detection.spans import quantile

# How far above a typical score a threshold lies: at least this much, and this many times what the reference reaches.
MARGINS = {"wmlof": (0.6, 1.5), "iforest": (0.45, 1.5)}

REACHED = 0.97  # the quantile of the reference's own scores


class Scorers:
    """Scores as multiples of the threshold: 0 is typical, and above 1 is abnormal.

    The outskirts of `heavy_tailed` points, such as peak heights, say nothing of what is usual and raise no threshold.
    """

    def __init__(
        self, points: np.ndarray, settings: DetectionSettings, resolution: float, heavy_tailed: bool = False
    ) -> None:
        self._members: dict[str, tuple[Wmlof | IsolationForest, float, float]] = {}
        for name in settings.scorers:
            scorer = Wmlof(points, resolution) if name == "wmlof" else IsolationForest(points, settings.subsample)
            own = _unbounded(scorer, scorer.own_scores)
            typical, (least, times) = float(quantile(own, 0.5)), MARGINS[name]
            reached = 0.0 if heavy_tailed else float(quantile(own, REACHED)) - typical
            self._members[name] = scorer, typical, max(least, times * reached) / settings.sensitivity

    def score(self, queries: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: np.maximum(_unbounded(scorer, scorer.score(queries)) - typical, 0) / margin
            for name, (scorer, typical, margin) in self._members.items()
        }


def _unbounded(scorer: Wmlof | IsolationForest, scores: np.ndarray) -> np.ndarray:
    """The forest's score saturates at 1. How many times sooner a point is isolated does not."""
    return scores if isinstance(scorer, Wmlof) else -1 / np.log2(np.minimum(scores, 0.99))
