"""A table of slow readings, one row for each moment, with columns of numbers and of text."""

import logging
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from drivers.files.clock import calendar_of, is_axis, is_index_name, is_time_name, seconds_per
from drivers.files.contents import Unreadable
from drivers.files.convert.scratch import Scratch
from drivers.files.formats import unpack
from drivers.files.recording import reading
from drivers.files.tables.dialect import Dialect, sniff
from drivers.files.text import (
    ambiguous_date,
    encoding_doubts,
    epoch_of,
    is_comment,
    is_missing,
    is_moment,
    is_total,
    open_text,
    parse_number,
    without_padding,
)
from drivers.files.units import split_unit

log = logging.getLogger(__name__)

MOST_CELLS = 5_000_000  # the table is held whole
_MOST_NAMES = 16
_MOST_TOTALS = 8
_LONGEST_ROW = 20_000  # characters


@dataclass(frozen=True)
class Readings:
    """Columns by heading, in the file's order. Those that hold the time or count the rows are in neither dict."""

    rows: int
    numbers: dict[str, NDArray[np.float64]]  # NaN where a cell is empty
    texts: dict[str, list[str]]  # "" where a cell is empty
    times: NDArray[np.float64] | None  # epoch seconds, where the table has date-times


def read_readings(path: Path | str) -> Readings:
    """Raises SourceError."""
    path = Path(path)
    with reading(path):
        scratch = Scratch(path)
        steps, _ = unpack(path, scratch)
        table = steps[-1].path if steps else path
        dialect = sniff(table)
        if not any(dialect.headings):
            raise Unreadable("a table of readings needs a row that names its columns")
        warnings = [warning for step in steps for warning in step.warnings]
        readings = _readings(_without_totals(_rows(table, dialect), dialect, warnings), dialect, warnings)
        words = (word for cells in (dialect.headings, *readings.texts.values()) for word in cells)
        warnings += encoding_doubts(table, (word for word in words if not word.isascii()))
    for warning in warnings:
        log.warning("%s: %s", path, warning)
    return readings


def _readings(rows: list[list[str]], dialect: Dialect, warnings: list[str]) -> Readings:
    numbers: dict[str, NDArray[np.float64]] = {}
    texts: dict[str, list[str]] = {}
    moments, dates = [], None
    for at, (name, cells) in enumerate(zip(dialect.headings, zip(*rows, strict=True), strict=True)):
        if dialect.kinds[at] == "moment":
            moments.append(cells)
        elif name in numbers or name in texts:
            raise Unreadable(f"two of its columns are headed {name!r}")
        elif name:
            values = np.array([parse_number(cell, dialect.decimal) for cell in cells], float)
            words = [cell for cell, lost in zip(cells, np.isnan(values), strict=True) if lost and not is_missing(cell)]
            if len(words) > np.isfinite(values).sum() or (words and _are_names(cells)):
                texts[name] = list(cells)
            elif _counts_rows(name, values):
                dates = _as_dates(name, values) if dates is None else dates
            else:
                numbers[name] = values
                if words:
                    warnings.append(f"{len(words)} cells of {name} are no numbers, such as {words[0][:40]!r}")
    times = np.array([epoch_of(" ".join(parts)) for parts in zip(*moments[:2], strict=True)], float)
    if np.isnan(times).any():
        warnings += filter(None, [ambiguous_date([cells[np.isnan(times).argmax()] for cells in moments])])
    return Readings(len(rows), numbers, texts, times if np.isfinite(times).any() else dates)


def _as_dates(heading: str, stamps: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """Epoch seconds, from numbers such as a spreadsheet's days. Those are as large as the seconds of a day."""
    name, unit = split_unit(heading)
    seconds, origin = calendar_of(float(np.nanmin(stamps))) or (None, 0)
    are_days = "dat" in name.lower() or np.nanmedian(np.diff(stamps)) < 0.05
    if not seconds or seconds_per(name, unit) not in (None, seconds) or (seconds > 1 and not are_days):
        return None
    return np.round(stamps * seconds + origin, 3)


def _without_totals(rows: list[list[str]], dialect: Dialect, warnings: list[str]) -> list[list[str]]:
    """A spreadsheet's rows of sums and means are no readings. They have a word for a time, or end the table."""
    moment_at = next((at for at, kind in enumerate(dialect.kinds) if kind == "moment"), None)

    def is_extra(number: int, row: list[str]) -> bool:
        is_last = number >= len(rows) - _MOST_TOTALS
        if moment_at is not None and not any(map(str.isdigit, row[moment_at])):
            return not is_missing(row[moment_at]) or (
                is_last and not any(is_moment(r[moment_at]) for r in rows[number:])
            )
        labelled = (at for at, cell in enumerate(row) if is_last and is_total(cell))
        return any(sum(other[at] == row[at] for other in rows) == 1 for at in labelled)  # `max` may be a mode

    totals = {number: row for number, row in enumerate(rows) if is_extra(number, row)}
    if totals:
        first = ", ".join(filter(None, next(iter(totals.values()))))
        warnings.append(f"a row of totals or notes is skipped ({len(totals)} in all): {first[:60]!r}")
    return [row for number, row in enumerate(rows) if number not in totals]


def _rows(path: Path, dialect: Dialect) -> list[list[str]]:
    rows, width = [], len(dialect.kinds)
    with open_text(path) as file:
        for number, line in _records(file, dialect):
            cells = dialect.cells(line)
            if not any(cells) or is_comment(line, dialect.separator) or cells == dialect.headings:
                continue
            if any(cells[width:]):
                raise Unreadable(f"line {number} has {len(cells)} cells, and the table has {width} columns")
            rows.append([sys.intern(cell) for cell in cells[:width]] + [""] * (width - len(cells)))
            if len(rows) * width > MOST_CELLS:
                raise Unreadable(f"it has more than {MOST_CELLS} cells; split it into shifts or days")
    return rows


def _records(file: TextIO, dialect: Dialect) -> Iterator[tuple[int, str]]:
    """Each row's line number and text. A cell in quotes may go on over several lines."""
    separator = re.escape(dialect.separator)
    unclosed = re.compile(f'(^|{separator})"(?!{separator})([^"]|"")*$')
    lines = islice(enumerate(file, 1), dialect.first_line, None)
    for number, line in lines:
        while line.count('"') % 2 and unclosed.search(line) and not is_comment(line, dialect.separator):
            if len(line) > _LONGEST_ROW or (following := next(lines, None)) is None:
                raise Unreadable(f"the quotes that open in line {number} never close")
            line = f"{line.rstrip()} {following[1]}"
        yield number, without_padding(line).removesuffix("\n")


def _are_names(cells: Sequence[str]) -> bool:
    """Such as the gears 1, 2 and R."""
    distinct = set(cells) - {""}
    return len(distinct) <= _MOST_NAMES and all(cell.isalnum() for cell in distinct)


def _counts_rows(heading: str, values: NDArray[np.float64]) -> bool:
    """Whether a column is the time or an index. A reading may rise steadily too, so its heading must say so."""
    name, unit = split_unit(heading)
    if is_index_name(name):
        return bool(np.all(np.diff(values) > 0))
    return is_time_name(name, unit) and is_axis(values, name, unit, leading=True)
