"""What the last summaries of a channel show, in the terms in which a cause is named."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from agent.condition.analysis import Analysis
from agent.condition.wear.indicators import Indicators
from agent.condition.wear.reference import Comparison
from agent.condition.wear.sound import Sound, count_harmonics, sound_in
from agent.detection.spans import median
from agent.messages.condition import Defect

BAND_RISEN = 1.2  # times its healthy level; with less, what fills a band is mostly what was there before
NEAR_ORDER = 0.025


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
    defect_on_order: bool = False  # its rate is close to a multiple of the shaft's speed
    harmonics: int = 0  # the number of their lines, likewise

    @classmethod
    def of(cls, analysis: Analysis, comparison: Comparison, indicators: Indicators) -> "Seen":
        summary, levels = analysis.summary, _levels([comparison], indicators) if comparison.over else {}
        bands = [(levels[name], hz) for name, hz in indicators.bands_hz.items() if name in levels]
        risen = [(level.over, level.added_power, hz) for level, hz in bands if level.rise > BAND_RISEN]
        sound = sound_in(analysis, *max(risen)[-1]) if risen else None
        envelope = summary.clean.envelope
        defect, defect_hz = (envelope.defect, envelope.defect_hz) if envelope else (None, None)
        order = defect_hz / summary.shaft_hz if defect_hz and summary.shaft_hz else None
        on_order = order is not None and abs(round(order) / order - 1) < NEAR_ORDER
        harmonics = count_harmonics(analysis, indicators.own_orders) if comparison.over else 0
        return cls(
            summary.start_sample,
            comparison,
            defect,
            analysis.tone_floors,
            analysis.unresolved,
            sound,
            on_order,
            harmonics,
        )


@dataclass(frozen=True)
class Signs:
    """The medians and the majorities of a row of summaries."""

    levels: dict[str, Level] = field(default_factory=dict)  # of the indicators that have a reference
    tones: tuple[str, ...] = ()  # which of them are tones
    unit: Literal["g"] | None = None
    unresolved: frozenset[tuple[str, str]] = frozenset()
    sound: Sound | None = None
    harmonics: int = 0
    defect: Defect | None = None
    any_defect: bool = False  # even one of the summaries named one
    defect_on_order: bool = False
    in_alarm: bool = False  # by a stage, a defect, a zone or a limit

    @property
    def over(self) -> set[str]:
        """The indicators that are over their limits."""
        return {name for name, level in self.levels.items() if level.over}

    @classmethod
    def of(cls, row: Sequence[Seen], indicators: Indicators) -> "Signs":
        if not row:
            return cls()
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
            indicators.unit,
            frozenset(pair for pair, count in pairs.items() if 2 * count > len(row)),
            next((seen.sound for seen in reversed(row) if seen.sound and 2 * forms[seen.sound.form] > len(row)), None),
            sorted(seen.harmonics for seen in row)[len(row) // 2],
            next((defect for defect, count in defects.items() if 2 * count > len(row)), None),
            bool(defects),
            any(seen.defect_on_order for seen in row),
        )


Neighbours = Callable[[], Sequence[Signs]]  # gives those of a machine's other channels


def _levels(row: Sequence[Comparison], indicators: Indicators) -> dict[str, Level]:
    """NaN sorts last, so an indicator that most of the row knows has a median."""
    healthy = np.array([each.value - each.rise for each in row])
    logarithms = [np.array([each.value for each in row]), healthy, healthy + [each.limit for each in row]]
    columns = np.exp([median(each) for each in logarithms]).T.tolist()
    return {name: Level(*column) for name, column in zip(indicators.names, columns, strict=True) if column[1] > 0}
