"""The alarm that a machine has begun to fail.

After Xie et al., Sensors 22 (2022) 6480: an indicator of the cleaned signal lies 3σ outside a healthy reference five
times in a row. Here only a rise counts, there is a floor under 3σ, and each operating state has its own mean and σ.
"""

import math
from collections import deque

import numpy as np

from agent.condition.analysis import TrendedLevel
from agent.condition.reference import COLUMNS, INDICATORS, RMS, START_UP, Comparison, Point, Reference
from agent.detection.judged import Learned
from agent.messages.condition import Degradation

IN_A_ROW = 5
STAGE_FACTORS = (1, 2, 4)  # of the limit
STAGE_WORDS = ("Wear has begun", "The wear has grown", "The wear is severe")
INDICATOR_WORDS = {"rms": "RMS", "kurtosis": "kurtosis", "envelope": "envelope's RMS"}
SAME_SPEED = 1.05  # speeds within this factor share a reference
MOST_SPEEDS = 32
UNKNOWN_SPEED = 0.0
VERSION = 1


class Trend:
    """Follows one channel's summaries. Each stage is raised once, until a reset."""

    def __init__(self, reference_points: int) -> None:
        self.stage = 0
        self.levels: dict[str, TrendedLevel] = {}  # of the last summary
        self._size = reference_points
        self._references: dict[float, Reference] = {}  # by shaft speed
        self._recent: deque[tuple[int, Comparison]] = deque(maxlen=IN_A_ROW)

    def add(self, point: Point, start: int, end: int, shaft_hz: float = UNKNOWN_SPEED) -> list[Degradation]:
        """Take in the summary of the samples from `start` to `end`."""
        reference, self.levels = self._reference_at(shaft_hz), {}
        if reference is None:
            return []
        if not reference.complete:
            reference.learn(point[None])
        elif comparison := reference.compare(point):
            self._recent.append((start, comparison))
            self.levels = {
                name: TrendedLevel(value, value / usual, tuple(value / limit * factor for factor in STAGE_FACTORS))
                for name, value, usual, limit in zip(INDICATORS, np.exp(point).tolist(), *comparison, strict=False)
            }
            if self._is_first_start(reference, point):
                reference.forget()
                self._recent.clear()
            elif len(self._recent) == IN_A_ROW:
                return self._raise_stages(end - 1)
        return []

    def _is_first_start(self, reference: Reference, point: Point) -> bool:
        """Wear passes through the first stage on its way up; a start is there within a few summaries."""
        risen = self._recent[-1][1].times_usual[RMS] > START_UP / 2
        return risen and not self.stage and reference.was_standstill(point)

    def _reference_at(self, shaft_hz: float) -> Reference | None:
        near = [hz for hz in self._references if hz / SAME_SPEED <= shaft_hz <= hz * SAME_SPEED]
        if near:
            return self._references[min(near, key=lambda hz: abs(hz - shaft_hz))]
        if len(self._references) == MOST_SPEEDS:
            # Speeds that were only passed through on the way up make room.
            emptiest = min(self._references, key=lambda hz: len(self._references[hz].points))
            if self._references[emptiest].complete:
                return None
            del self._references[emptiest]
        return self._references.setdefault(shaft_hz, Reference(self._size))

    def _raise_stages(self, position: int) -> list[Degradation]:
        least = [min(values) for values in zip(*(recent.times_limit for _, recent in self._recent), strict=True)]
        worst = least.index(max(least))
        reached = sum(least[worst] > factor for factor in STAGE_FACTORS)
        if reached <= self.stage:
            return []
        times_usual = min(recent.times_usual[worst] for _, recent in self._recent)
        alarms = [
            Degradation(
                indicator=INDICATORS[worst],
                stage=stage,
                onset_sample=self._recent[0][0],
                raised_sample=position,
                reason=f"{STAGE_WORDS[stage - 1]}: the {INDICATOR_WORDS[INDICATORS[worst]]} has been at least "
                f"{times_usual:.1f} times its healthy level in {IN_A_ROW} summaries in a row.",
            )
            for stage in range(self.stage + 1, reached + 1)
        ]
        self.stage = reached
        return alarms

    def learned(self) -> Learned:
        points = {f"points.{hz!r}": reference.points.copy() for hz, reference in self._references.items()}
        return {"version": np.array(VERSION), "stage": np.array(self.stage), **points}

    def restore(self, learned: Learned) -> None:
        """Raises ValueError for what this version cannot use."""
        if "version" not in learned or learned["version"].tolist() != VERSION:
            raise ValueError(f"the degradation reference has version {learned.get('version')}, not {VERSION}")
        stage = learned["stage"].tolist() if "stage" in learned else -1
        saved = {float(key.removeprefix("points.")): rows for key, rows in learned.items() if key.startswith("points.")}
        whole = all(
            math.isfinite(hz) and points.shape[1:] == (COLUMNS,) and np.isfinite(points).all()
            for hz, points in saved.items()
        )
        if not whole or len(saved) > MOST_SPEEDS or stage not in range(len(STAGE_FACTORS) + 1):
            raise ValueError("the degradation reference is damaged")
        self.stage, self._references = int(stage), {hz: Reference(self._size) for hz in saved}
        for hz, points in saved.items():
            self._references[hz].learn(points)
