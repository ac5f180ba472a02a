"""What the last summaries of a channel show, in the terms in which a cause is named."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from agent.condition.analysis import Analysis
from agent.condition.wear.indicators import Indicators
from agent.condition.wear.reference import Comparison
from agent.condition.wear.sound import Sound, sound_in
from agent.detection.spans import median
from agent.messages.condition import Defect

BAND_RISEN = 1.2  # times its healthy level; with less, what fills a band is mostly what was there before


class Level(NamedTuple):
    """In the indicator's unit."""

    value: float
    healthy: float
    limit: float  # where stage 1 begins
    floor: float = 0.0  # for a tone, what the noise around it alone would read

    @property
    def over(self) -> bool:
        return self.value > self.limit

    @property
    def rise(self) -> float:
        return self.value / self.healthy

    @property
    def added_power(self) -> float:
        return self.value**2 - self.healthy**2


@dataclass(frozen=True)
class Seen:
    """What is kept of one summary that was held against the reference."""

    start: int
    comparison: Comparison
    defect: Defect | None = None
    floors: dict[str, float] = field(default_factory=dict)
    unresolved: tuple[tuple[str, str], ...] = ()
    sound: Sound | None = None  # of the band that rose most, if a limit was passed

    @classmethod
    def of(cls, analysis: Analysis, comparison: Comparison, indicators: Indicators) -> "Seen":
        summary, levels = analysis.summary, _levels([comparison], indicators) if comparison.over else {}
        bands = [(levels[name], hz) for name, hz in indicators.bands_hz.items() if name in levels]
        risen = [(level.over, level.added_power, hz) for level, hz in bands if level.rise > BAND_RISEN]
        sound = sound_in(analysis, *max(risen)[-1]) if risen else None
        defect = summary.clean.envelope.defect if summary.clean.envelope else None
        return cls(summary.start_sample, comparison, defect, analysis.tone_floors, analysis.unresolved, sound)


@dataclass(frozen=True)
class Signs:
    """The medians and the majorities of a row of summaries."""

    levels: dict[str, Level] = field(default_factory=dict)  # of the indicators that have a reference
    tones: tuple[str, ...] = ()  # which of them are tones
    unit: Literal["g"] | None = None
    unresolved: frozenset[tuple[str, str]] = frozenset()
    sound: Sound | None = None
    defect: Defect | None = None
    any_defect: bool = False  # even one of the summaries named one
    in_alarm: bool = False  # by a stage, a defect, a zone or a limit

    @classmethod
    def of(cls, row: Sequence[Seen], indicators: Indicators, unit: Literal["g"] | None) -> "Signs":
        if not row:
            return cls(unit=unit)
        levels = _levels([seen.comparison for seen in row], indicators)
        tones = tuple(name for name in indicators.tones if name in levels)
        for name in tones:
            floors = sorted(seen.floors.get(name, 0.0) for seen in row)
            levels[name] = levels[name]._replace(floor=floors[len(row) // 2])
        pairs = Counter(pair for seen in row for pair in seen.unresolved)
        forms = Counter(seen.sound.form for seen in row if seen.sound)
        defects = Counter(seen.defect for seen in row if seen.defect)
        return cls(
            levels,
            tones,
            unit,
            frozenset(pair for pair, count in pairs.items() if 2 * count > len(row)),
            next((seen.sound for seen in reversed(row) if seen.sound and 2 * forms[seen.sound.form] > len(row)), None),
            next((defect for defect, count in defects.items() if 2 * count > len(row)), None),
            bool(defects),
        )


Neighbours = Callable[[], Sequence[Signs]]  # gives those of a machine's other channels


def _levels(row: Sequence[Comparison], indicators: Indicators) -> dict[str, Level]:
    """NaN sorts last, so an indicator that most of the row knows has a median."""
    healthy = np.array([each.value - each.rise for each in row])
    logarithms = [np.array([each.value for each in row]), healthy, healthy + [each.limit for each in row]]
    columns = np.exp([median(each) for each in logarithms]).T.tolist()
    return {name: Level(*column) for name, column in zip(indicators.names, columns, strict=True) if column[1] > 0}
