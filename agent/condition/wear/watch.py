"""Holds each summary against the healthy reference, or learns it, and hands what it finds to the alarm."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from agent.condition.analysis import Analysis, Learning, TrendedLevel
from agent.condition.steady import SteadyDefect
from agent.condition.wear.alarm import STAGES, WearAlarm
from agent.condition.wear.episode import Episode, Record
from agent.condition.wear.indicators import RMS, Indicators, Point
from agent.condition.wear.operating_state import OperatingState
from agent.condition.wear.reference import SHARE_ALIKE, START_UP, Comparison, HealthyReference
from agent.condition.wear.references import References
from agent.condition.wear.screening import Screening
from agent.condition.wear.signs import Neighbours, Seen
from agent.condition.wear.stored import decoded_or, encoded
from agent.detection.judged import Learned
from agent.messages.condition import DEFECTS, Defect, Degradation

VERSION = 3


@dataclass(frozen=True)
class Observation:
    """One summary of a running machine, with enough good data."""

    analysis: Analysis
    point: Point
    state: OperatingState
    doubt: Callable[[], str] = str  # says why a working sensor could not have given these samples, if so
    in_doubt: bool = False  # a sensor fault may lie hidden in it, so it is judged and not learned
    troubled: bool = False  # the channel is in alarm, if only by a zone or a fixed limit


class WearWatch:
    """One channel's references and its alarm. While a stage stands, nothing is learned."""

    def __init__(self, reference_points: int, indicators: Indicators, neighbours: Neighbours = tuple) -> None:
        self.alarm, self.named, self.screening = (
            WearAlarm(indicators, neighbours),
            SteadyDefect(),
            Screening(indicators),
        )
        self._neighbours = neighbours
        self._size, self._indicators = reference_points, indicators
        self._references = References(reference_points, indicators)
        self._named_in_health: Counter[Defect] = Counter()

    @property
    def armed(self) -> bool:
        return self._references.armed

    def add(self, observation: Observation) -> tuple[Analysis, list[Degradation]]:
        """The analysis comes back with the levels that it was held against."""
        analysis, state, armed = observation.analysis, observation.state, self.armed
        own, envelope = self._references.own(state), analysis.summary.clean.envelope
        defect = envelope.defect if envelope else None
        self.named.add(analysis.summary.start_sample, defect)

        def compare(point: Point) -> Comparison | None:
            return (
                own.compare(point) if own and own.complete else self._references.compare_with_neighbours(point, state)
            )

        comparison = self.screening.without_whine(observation.point, analysis, compare)
        if own and own.complete and self._is_first_start(own, observation.point, comparison):
            self._references.forget(own)
            self.alarm = WearAlarm(self._indicators, self._neighbours)
            return analysis, []
        suspect = comparison is not None and (comparison.over or self._is_new(defect))
        learning = None if self.alarm.stage or suspect else self._learn(observation, own, comparison)
        if learning and defect and not armed:
            self._named_in_health[defect] += 1
        name = learning.state if learning else self._references.name_of(own) if own else None
        analysis = replace(analysis, trended=self._trended(comparison), learning=learning, operating_state=name)
        trusted = not self.screening.doubt
        raising = comparison if comparison and self.alarm.needs_second_look(comparison, trusted=trusted) else None
        if self.screening.holds_back(raising, analysis, observation.doubt):
            return analysis, []
        if comparison:
            self.alarm.add(Seen.of(analysis, comparison, self._indicators))
        return analysis, self._judge(analysis.summary.end_sample - 1) if armed else []

    def add_lower_bound(
        self, point: Point, start: int, end: int, state: OperatingState, doubtful: bool
    ) -> list[Degradation]:
        """Take in a summary that the machine was at least as loud as. It can raise a stage, and nothing else.

        A `doubtful` one can only open a row: a sudden failure is cut as knocks at first, but bad data must not alarm.
        """
        comparison = self._references.compare_with_neighbours(point, state)
        if comparison is None or not comparison.over or (doubtful and self.alarm.rising):
            return []
        self.alarm.add(Seen(start, comparison))
        return self._judge(end - 1)

    def _is_first_start(self, own: HealthyReference, point: Point, comparison: Comparison | None) -> bool:
        # Wear passes through the first stage on its way up; a start is there within a few summaries.
        leaps = comparison is not None and comparison.rise[RMS] > math.log(START_UP / 2)
        return leaps and not self.alarm.stage and own.was_standstill(point)

    def _learn(
        self, observation: Observation, own: HealthyReference | None, comparison: Comparison | None
    ) -> Learning | None:
        point = observation.point
        if observation.in_doubt:
            return None
        if not (own and own.complete):
            own = self._references.learn(point, observation.state)
            return Learning(self._references.name_of(own), len(own.points), own.size) if own else None
        own.settle(point, comparison)
        if comparison is None or not own.lacks(point):
            return None
        if observation.troubled or any(signs.in_alarm for signs in self._neighbours()):
            own.pending = []
            return None
        # An earlier release kept no healthy spectra, so these points stand for them too.
        upgraded = not any(baseline.judges.any() for baseline in own.baselines)
        learning = Learning(self._references.name_of(own), len(own.pending) + 1, self._size)
        own.catch_up(point, self._size)
        return learning if upgraded else None

    def _is_new(self, defect: Defect | None) -> bool:
        return defect is not None and self._named_in_health[defect] < max(2, SHARE_ALIKE * self._size)

    def _judge(self, position: int) -> list[Degradation]:
        defect = self.named.defect if self._is_new(self.named.defect) else None
        alarms = self.alarm.judge(position, defect, min(self.named.starts(defect), default=None), self.screening.doubt)
        if alarms:
            self._references.drop_pending()  # they led up to the alarm
        return alarms

    def _trended(self, comparison: Comparison | None) -> dict[str, TrendedLevel]:
        if comparison is None:
            return {}
        value = comparison.value.astype(np.float64)
        limits = value - comparison.excess + np.arange(STAGES)[:, None] * self._indicators.stage_step
        columns = np.exp(np.vstack([value, value - comparison.rise, limits])).T.tolist()
        return {
            name: TrendedLevel(level, healthy, tuple(stage_limits))
            for name, (level, healthy, *stage_limits) in zip(self._indicators.names, columns, strict=True)
            if stage_limits[0] < math.inf
        }

    def learned(self) -> Learned:
        return {
            "version": np.array(VERSION),
            "stage": np.array(self.alarm.stage),
            "stage_now": np.array(self.alarm.stage_now),
            "defects": np.array([self._named_in_health[defect] for defect in DEFECTS]),
            "episode": encoded(self.alarm.episode.record),
            **self._references.learned(),
        }

    def restore(self, learned: Learned) -> None:
        """Before the first summary. Raises ValueError for what this version cannot use."""
        version, alarm, stages = (
            learned["version"].tolist() if "version" in learned else None,
            self.alarm,
            range(STAGES + 1),
        )
        if version not in range(1, VERSION + 1):
            raise ValueError(f"the degradation reference has version {version}, and this vibgate reads 1 to {VERSION}")
        try:
            alarm.stage = alarm.stage_now = stages.index(learned["stage"].tolist())
            if version == 1:
                self._references.restore_version_1(learned, alarmed=alarm.stage > 0)
            else:
                alarm.stage_now = stages.index(learned["stage_now"].tolist())
                self._named_in_health.update(dict(zip(DEFECTS, map(int, learned["defects"]), strict=True)))
                self._references.restore(learned)
            sent = Record(alarm.stage if alarm.stage_now else 0)
            alarm.episode = Episode(decoded_or(sent, learned, "episode", Record))
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise ValueError(f"the degradation reference is damaged: {error}") from error
