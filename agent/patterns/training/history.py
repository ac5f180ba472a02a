"""The history to learn from: which of its columns are contexts and sensors, and how each is cut up."""

import logging
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from agent.errors import RunError, UsageError
from agent.patterns.columns import (
    FEW_VALUES,
    STOPPED_BELOW,
    Bands,
    Categories,
    Dimension,
    Floats,
    topic_level,
)
from agent.patterns.model import MAX_CONTEXT_COLUMNS, MAX_SENSORS
from agent.patterns.training.journeys import Journey

log = logging.getLogger(__name__)

BANDS = 4
MAX_CATEGORIES = 16  # that enter the estimate; rarer ones are still contexts
MIN_ROWS = 50
MIN_VALUES = 20
SPEED = re.compile(r"speed|velocity|rpm|km/?h|mph|drehzahl|geschwindigkeit|vitesse|velocidad", re.IGNORECASE)


class TrainingHistory:
    def __init__(self, journeys: list[Journey], context: Sequence[str], components: Mapping[str, Sequence[str]]):
        if (rows := sum(map(len, journeys))) < MIN_ROWS:
            raise RunError(f"the history has {rows} rows, and at least {MIN_ROWS} are needed")
        self.journeys = journeys
        self._context = list(context)
        self._named = {column: name for name, columns in components.items() for column in columns}
        self._check_columns()
        found = dict.fromkeys(column for journey in journeys for column in journey.numbers)
        others = [column for column in found if column not in self._context and column not in self._named]
        speed = self._speed(others)
        columns = dict.fromkeys([speed, *context] if speed else context)
        self.dimensions = [self._dimension(column, column == speed) for column in columns]
        self.sensors = self._sensors([column for column in others if column != speed], set(components))

    def numbers(self, column: str) -> Floats:
        """Every value that the column has."""
        values = np.concatenate([journey.numbers[column] for journey in self.journeys if column in journey.numbers])
        return values[~np.isnan(values)]

    def _check_columns(self) -> None:
        if len(self._context) > MAX_CONTEXT_COLUMNS:
            raise UsageError(f"--context takes at most {MAX_CONTEXT_COLUMNS} columns")
        for journey in self.journeys:
            for column in (*self._context, *self._named):
                if column not in journey.numbers:
                    near = get_close_matches(column, journey.numbers, n=1)
                    hint = f"did you mean '{near[0]}'?" if near else f"it has {', '.join(journey.numbers)}"
                    raise UsageError(f"{journey.name}: no column '{column}'; {hint}")

    def _speed(self, others: list[str]) -> str | None:
        """The column whose stops cut a journey up: one that comes to rest, and is named so or is a context."""
        named = [column for column in (*self._context, *others) if SPEED.search(column)]
        for column in (*named, *self._context):
            speeds = self.numbers(column)
            if len(speeds) < MIN_VALUES or self._is_text(column) or not np.ptp(speeds):
                continue
            rest = STOPPED_BELOW * np.quantile(np.abs(speeds), 0.999)
            stops = np.mean(np.abs(speeds) <= rest)
            if column in named and stops >= 0.005:
                return column
            if stops >= 0.05 and speeds.min() >= -rest and len(np.unique(speeds)) > FEW_VALUES:
                moves = (np.ptp(np.nan_to_num(journey.numbers[column])) > 10 * rest for journey in self.journeys)
                if any(moves):
                    return column
        return None

    def _is_text(self, column: str) -> bool:
        """Whether a column holds names. A stray word among numbers, such as "error", is an empty cell."""
        labelled = sum(label is not None for journey in self.journeys for label in journey.labels.get(column, ()))
        return len(self.numbers(column)) < 0.9 * labelled

    def _dimension(self, column: str, is_speed: bool) -> Dimension:
        values = self.numbers(column)
        if is_speed or (len(np.unique(values)) > FEW_VALUES and not self._is_text(column)):
            low, high = np.quantile(values, [0.001, 0.999])
            low, high = (low, high) if high > low else (values.min(), values.max())
            decimals = 1 - math.floor(math.log10((high - low) / BANDS))
            return Bands(column, (np.linspace(low, high, BANDS + 1).round(decimals) + 0.0).tolist(), is_speed)
        counts = Counter(label for journey in self.journeys for label in journey.labels[column] if label is not None)
        if not counts:
            raise RunError(f"the context column '{column}' is empty in every table")
        spellings: dict[str, str] = {}
        for label, count in counts.most_common():
            if (usual := spellings.setdefault(label.casefold(), label)) != label:
                log.warning("in the context '%s', '%s' is taken as '%s'", column, label, usual)
                counts[usual] += count
                del counts[label]
        return Categories(column, [label for label, _ in counts.most_common(MAX_CATEGORIES)])

    def _sensors(self, others: list[str], taken: set[str]) -> dict[str, str]:
        """Each sensor's component. One that was given none is its own."""
        for column in self._named:
            if len(self.numbers(column)) < MIN_VALUES:
                raise RunError(f"the sensor '{column}' has fewer than {MIN_VALUES} numbers in the history")
        sensors = dict(self._named)
        for column in others:
            if cause := self._why_no_sensor(column):
                log.info("leaving out '%s': %s", column, cause)
                continue
            if topic_level(column) in taken:
                raise UsageError(f"the sensor '{column}' has the name of a component; add it there, or rename either")
            sensors[column] = topic_level(column)
            taken.add(sensors[column])
        if not sensors:
            raise RunError("the history has no sensor: no column besides the contexts holds numbers that vary")
        if len(sensors) > MAX_SENSORS:
            raise RunError(f"the history has {len(sensors)} sensors, and a model takes at most {MAX_SENSORS}")
        return sensors

    def _why_no_sensor(self, column: str) -> str | None:
        if len(self.numbers(column)) < MIN_VALUES:
            return "it holds too few numbers; text counts only with --context"
        series = [journey.numbers[column] for journey in self.journeys if column in journey.numbers]
        steps = np.concatenate([np.diff(values[~np.isnan(values)]) for values in series])
        if not steps.any():
            return "it never changes within a table"
        if (steps >= 0).all():
            return "it only counts up"
        return None
