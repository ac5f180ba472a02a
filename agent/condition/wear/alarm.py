"""The alarm that a machine has begun to fail.

After Xie et al., Sensors 22 (2022) 6480: an indicator of the cleaned signal lies 3σ outside a healthy reference five
times in a row. Here only a rise counts, and there is a floor under 3σ. A bearing defect that the reference did not
have raises the first stage too.
"""

import math
from collections import deque

import numpy as np

from agent.condition.steady import FALLS_BELOW
from agent.condition.wear.cause import RISEN, causes_of, indicator_of
from agent.condition.wear.episode import Episode
from agent.condition.wear.indicators import BASIC, Indicators
from agent.condition.wear.reference import Comparison
from agent.condition.wear.signs import Neighbours, Seen, Signs
from agent.condition.wear.wording import alarm_reason
from agent.messages.condition import DEFECTS, Defect, Degradation

IN_A_ROW = 5
MOST_OF_A_ROW = 3
STAGES = 3


class WearAlarm:
    """Follows the summaries of one channel that were held against its reference."""

    def __init__(self, indicators: Indicators, neighbours: Neighbours) -> None:
        self.stage = 0  # the highest since it was last cleared
        self.stage_now = 0
        self.episode = Episode()
        self._indicators, self._neighbours = indicators, neighbours
        self._row: deque[Seen] = deque(maxlen=IN_A_ROW)
        self._signs: Signs | None = None

    @property
    def signs(self) -> Signs:
        self._signs = self._signs or Signs.of(self._row, self._indicators)
        return self._signs

    @property
    def rising(self) -> bool:
        """The last summary was over a limit."""
        return bool(self._row) and self._row[-1].comparison.over

    def needs_second_look(self, comparison: Comparison, *, trusted: bool) -> bool:
        """Whether it would raise a stage that most of a `trusted` row has not shown already."""
        stage, latest = self._stage_of(comparison.excess), list(self._row)[-MOST_OF_A_ROW:]
        shown = sum(seen.comparison.over and self._stage_of(seen.comparison.excess) >= stage for seen in latest)
        return comparison.over and stage > self.stage_now and not (trusted and shown == MOST_OF_A_ROW)

    def add(self, seen: Seen) -> None:
        self._row.append(seen)
        self._signs = None

    def clear(self) -> None:
        """The stage falls to that of the recent summaries, and a higher one is sent again when it comes."""
        self.stage = self.stage_now
        self.episode.record.stage = min(self.episode.record.stage, self.stage)
        if not self.stage:
            self.episode = Episode()

    def judge(
        self,
        position: int,
        new_defect: Defect | None = None,
        defect_since: int | None = None,
        doubt: str = "",
    ) -> list[Degradation]:
        """`new_defect` is named steadily, and was not in the reference. `doubt` is about the sensor."""
        lasting = np.full(len(self._indicators.names), -np.inf)
        if len(self._row) == IN_A_ROW and (self.stage_now or self.rising):
            excess = np.array([seen.comparison.excess for seen in self._row])
            lasting = excess.min(axis=0)
            if self._can_fall(lasting):
                self.stage_now = min(self.stage_now, self._stage_of(excess.max(axis=0) - math.log(FALLS_BELOW)))
        by_levels = self._stage_of(lasting)
        shown = max(by_levels, 1 if new_defect else 0)
        self.stage_now, self.stage = max(self.stage_now, shown), max(self.stage, shown)
        if not self.stage_now:
            self.episode.end()
        if not shown:
            return []
        causes, record = [] if doubt else causes_of(self.signs, self._neighbours(), new_defect), self.episode.record
        events = self.episode.follow(shown, causes)
        if events or record.cause in (None, *causes):
            record.indicator, record.reason = self._account(lasting, shown, record.cause, doubt)
        alarms = []
        for stage, cause in events:
            indicator, reason = self._account(lasting, stage, cause, doubt)
            onset = self._row[0].start if by_levels else position if defect_since is None else defect_since
            alarms.append(
                Degradation(
                    indicator=indicator,
                    stage=stage,
                    onset_sample=onset,
                    raised_sample=position,
                    reason=reason,
                    cause=cause,
                )
            )
        return alarms

    def _can_fall(self, lasting: np.ndarray) -> bool:
        """Not while the indicator that raised the alarm cannot be measured, or is judged by another state."""
        names, raised_by = self._indicators.names, self.episode.record.indicator
        lost = raised_by in names and lasting[names.index(raised_by)] == -np.inf
        return not (lost or any(seen.comparison.understated for seen in self._row))

    def _stage_of(self, excess: np.ndarray) -> int:
        return min(math.ceil(max((excess / self._indicators.stage_step).max(), 0)), STAGES)

    def _account(self, lasting: np.ndarray, stage: int, cause: str | None, doubt: str) -> tuple[str, str]:
        """The indicator that stands for this stage, and the reason."""
        names, steps = self._indicators.names, lasting / self._indicators.stage_step
        telling = indicator_of(cause) if cause and cause not in ("noise", *DEFECTS) else None
        reached = sorted(np.flatnonzero(steps > stage - 1), key=lambda i: (names[i] != telling, i >= BASIC, -steps[i]))
        indicator, levels = names[reached[0]] if reached else "envelope", self.signs.levels
        told = [telling] if telling in levels and telling != indicator and levels[telling].rise > RISEN else []
        return indicator, alarm_reason(self.signs, told + [indicator] * bool(reached), cause, doubt)
