"""Reads the tables of a history, as many as the bounds allow."""

import logging
import random
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent.patterns.columns import Cell, Floats, Row, number_in, text_in
from drivers.files.readings import Readings, read_readings

log = logging.getLogger(__name__)

MAX_ROWS = 150_000
MAX_CELLS = 5_000_000


@dataclass
class Journey:
    """One table. `numbers` has every column, NaN where a cell is no number; `labels` has the context columns."""

    name: str
    numbers: dict[str, Floats]
    labels: dict[str, list[str | None]]

    def __len__(self) -> int:
        return len(next(iter(self.numbers.values()), ()))

    def rows(self) -> Iterator[Row]:
        columns: dict[str, Sequence[Cell]] = {name: values.tolist() for name, values in self.numbers.items()}
        columns |= self.labels
        return (dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True))


def read_journeys(
    paths: Sequence[Path],
    context: Sequence[str],
    advance: Callable[[float], None] = lambda tables: None,
    sensors: Sequence[str] = (),
) -> list[Journey]:
    """In a fixed random order, so that any run of them is a fair sample, whatever the files' names.

    Headings that differ in case only are one column, spelt as in `context` or `sensors`, or as first found.
    """
    spellings = {name.casefold(): name for name in (*context, *sensors)}
    paths = sorted(set(paths))
    random.Random(0).shuffle(paths)
    journeys: list[Journey] = []
    rows = 0
    for path in paths:
        table = read_readings(path)
        room = min(MAX_ROWS, MAX_CELLS // max(len(table.numbers) + len(table.texts), 1)) - rows
        if room > 0:
            journeys.append(_journey(str(path), table, context, room, spellings))
            rows += len(journeys[-1])
        advance(1)
        if table.rows > room:
            log.warning("the history is long: learning from %d rows, of %d tables drawn at random", rows, len(journeys))
            break
    return journeys


def _journey(name: str, table: Readings, context: Sequence[str], rows: int, spellings: dict[str, str]) -> Journey:
    columns: dict[str, Sequence[Cell]] = {column: values[:rows].tolist() for column, values in table.numbers.items()}
    columns |= {column: cells[:rows] for column, cells in table.texts.items()}
    folded = Counter(column.casefold() for column in columns)
    columns = {
        spellings.setdefault(column.casefold(), column) if folded[column.casefold()] == 1 else column: cells
        for column, cells in columns.items()
    }
    numbers = {column: np.array([number_in(cell) for cell in cells]) for column, cells in columns.items()}
    labels = {column: [text_in(cell) for cell in columns[column]] for column in context if column in columns}
    return Journey(name, numbers, labels)
