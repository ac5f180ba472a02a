"""The alarm that a machine has begun to fail.

After Xie et al., Sensors 22 (2022) 6480: an indicator of the cleaned signal lies 3σ outside a healthy reference five
times in a row. Here only a rise counts, there is a floor under 3σ, and each operating state has its own mean and σ.
A bearing defect that the reference did not have raises the first stage too.
"""

import math
from collections import Counter, deque
from typing import get_args

import numpy as np

from agent.condition.analysis import TrendedLevel
from agent.condition.steady import DEFECT_IN, DEFECT_OF, FALLS_BELOW, SteadyDefect
from agent.condition.wear.indicators import INDICATORS, RMS, Point
from agent.condition.wear.operating_state import OperatingState
from agent.condition.wear.reference import SHARE_ALIKE, START_UP, Comparison
from agent.condition.wear.references import References
from agent.detection.judged import Learned
from agent.messages.condition import Defect, Degradation

IN_A_ROW = 5
STAGE_FACTORS = (1, 2, 4)  # of the limit
STAGES = range(len(STAGE_FACTORS) + 1)
STAGE_WORDS = ("Wear has begun", "The wear has grown", "The wear is severe")
INDICATOR_WORDS = {"rms": "RMS", "kurtosis": "kurtosis", "envelope": "envelope's RMS"}
DEFECTS: tuple[Defect, ...] = get_args(Defect)
VERSION = 2
ONE_STATE = OperatingState()


class WearAlarm:
    """Follows one channel's summaries. Each stage is raised once, and after the first nothing more is learned."""

    def __init__(self, reference_points: int) -> None:
        self.stage = self.stage_now = 0
        self.levels: dict[str, TrendedLevel] = {}  # of the last summary
        self.named = SteadyDefect()
        self._references = References(reference_points)
        self._recent: deque[tuple[int, Comparison]] = deque(maxlen=IN_A_ROW)
        self._named_in_health: Counter[Defect] = Counter()
        self._often = max(2, SHARE_ALIKE * reference_points)

    @property
    def armed(self) -> bool:
        return self._references.armed

    def add(
        self, point: Point, start: int, end: int, state: OperatingState = ONE_STATE, defect: Defect | None = None
    ) -> list[Degradation]:
        """Take in the summary of the samples from `start` to `end`."""
        armed, own, self.levels = self.armed, self._references.own(state), {}
        self.named.add(start, defect)
        if own and own.complete:
            comparison = own.compare(point)
            # Wear passes through the first stage on its way up; a start is there within a few summaries.
            leaps = comparison and not self.stage and comparison.rise[RMS] > math.log(START_UP / 2)
            if leaps and own.was_standstill(point):
                self._references.forget(own)
                self._recent.clear()
                return []
            if not self.stage:
                own.settle(point, comparison)
        else:
            comparison = self._references.compare_with_neighbours(point, state)
            suspect = comparison is not None and (comparison.excess.max() > 0 or self._is_new(defect))
            if not (self.stage or suspect):
                self._references.learn(point, state)
                self._named_in_health.update([defect] if defect and not armed else [])
        if comparison:
            self._note(point, start, comparison)
        return self._judge(end - 1) if armed else []

    def add_lower_bound(
        self, point: Point, start: int, end: int, state: OperatingState, doubtful: bool
    ) -> list[Degradation]:
        """Take in a summary that the machine was at least as loud as. It can raise a stage, and nothing else.

        A `doubtful` one can only open a row: a sudden failure is cut as knocks at first, but bad data must not alarm.
        """
        comparison, self.levels = self._references.compare_with_neighbours(point, state), {}
        in_a_row = self._recent and self._recent[-1][1].excess.max() > 0
        if comparison is None or comparison.excess.max() <= 0 or (doubtful and in_a_row):
            return []
        self._recent.append((start, comparison))
        return self._judge(end - 1)

    def _note(self, point: Point, start: int, comparison: Comparison) -> None:
        self._recent.append((start, comparison))
        values = point[: len(INDICATORS)].astype(np.float64)
        rows = np.exp([values, values - comparison.rise, values - comparison.excess]).T.tolist()
        self.levels = {
            name: TrendedLevel(value, healthy, tuple(limit * factor for factor in STAGE_FACTORS))
            for name, (value, healthy, limit) in zip(INDICATORS, rows, strict=True)
        }

    def _is_new(self, defect: Defect | None) -> bool:
        return defect is not None and self._named_in_health[defect] < self._often

    def _judge(self, position: int) -> list[Degradation]:
        alarms = self._judge_levels(position) if len(self._recent) == IN_A_ROW else []
        defect = self.named.defect
        if defect and self._is_new(defect):
            self.stage_now = max(self.stage_now, 1)
            if not self.stage:
                self.stage = 1
                reason = (
                    f"{STAGE_WORDS[0]}: the envelope spectrum has shown a defect of the {defect.replace('_', ' ')} "
                    f"in {DEFECT_IN} of the last {DEFECT_OF} summaries, and did not in the healthy reference."
                )
                onset = min(self.named.starts(defect), default=position)
                return [
                    Degradation(
                        indicator="envelope", stage=1, onset_sample=onset, raised_sample=position, reason=reason
                    )
                ]
        return alarms

    def _judge_levels(self, position: int) -> list[Degradation]:
        row = [comparison for _, comparison in self._recent]
        excess = np.array([comparison.excess for comparison in row])
        lasting = excess.min(axis=0)
        worst = int(lasting.argmax())
        least = _stage_of(lasting[worst])
        self.stage_now = max(self.stage_now, least)
        if not any(comparison.understated for comparison in row):
            self.stage_now = min(self.stage_now, _stage_of(excess.max() - math.log(FALLS_BELOW)))
        times_usual = math.exp(min(comparison.rise[worst] for comparison in row))
        alarms = [
            Degradation(
                indicator=INDICATORS[worst],
                stage=stage,
                onset_sample=self._recent[0][0],
                raised_sample=position,
                reason=f"{STAGE_WORDS[stage - 1]}: the {INDICATOR_WORDS[INDICATORS[worst]]} has been at least "
                f"{times_usual:.1f} times its healthy level in {IN_A_ROW} summaries in a row.",
            )
            for stage in range(self.stage + 1, least + 1)
        ]
        self.stage = max(self.stage, least)
        return alarms

    def learned(self) -> Learned:
        return {
            "version": np.array(VERSION),
            "stage": np.array(self.stage),
            "stage_now": np.array(self.stage_now),
            "defects": np.array([self._named_in_health[defect] for defect in DEFECTS]),
            **self._references.learned(),
        }

    def restore(self, learned: Learned) -> None:
        """Before the first summary. Raises ValueError for what this version cannot use."""
        version = learned["version"].tolist() if "version" in learned else None
        if version not in (1, VERSION):
            raise ValueError(f"the degradation reference has version {version}, and this vibgate reads 1 to {VERSION}")
        try:
            self.stage = self.stage_now = STAGES.index(learned["stage"].tolist())
            if version == 1:
                self._references.restore_version_1(learned, alarmed=self.stage > 0)
            else:
                self.stage_now = STAGES.index(learned["stage_now"].tolist())
                self._named_in_health.update(dict(zip(DEFECTS, map(int, learned["defects"]), strict=True)))
                self._references.restore(learned)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"the degradation reference is damaged: {error}") from error


def _stage_of(excess: float) -> int:
    return sum(bool(excess > math.log(factor)) for factor in STAGE_FACTORS)
