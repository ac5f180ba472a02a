"""A table's rows as numbers, a chunk at a time."""

import math
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.files.contents import Unreadable, Warn
from drivers.files.stated import change_between
from drivers.files.tables.cells import BLANKS
from drivers.files.tables.dialect import Dialect
from drivers.files.text import (
    is_comment,
    is_missing,
    is_number,
    is_total,
    open_text,
    parse_number,
    time_of_day,
    without_padding,
)
from drivers.files.units import split_unit

_CHUNK_CHARS = 1 << 19
_SWAP_MARKS = str.maketrans(",.", ".,")
_COMPARED_ROWS = 300  # with a last row that may be cut short
_MOST_EMPTY_ROWS = 4  # more in a run are missing samples, not layout
_LONGEST_EMPTY_RUN = 1 << 20


class Rows:
    """Iterates over arrays of (rows, columns). Empty cells are NaN, and moments are seconds of the day.

    `key` is the column of the time. A line with words there is no row, such as a footer or a repeated heading.
    """

    def __init__(self, path: Path, dialect: Dialect, columns: Sequence[int], key: int | None, warn: Warn):
        self._path, self._dialect, self._columns, self._key, self._warn = path, dialect, list(columns), key, warn
        self._moments = {at for at in columns if dialect.kinds[at] == "moment"}
        self._oddities: Counter[str] = Counter()
        self._empty_run = 0
        self._change: str | None = None  # of the rate or the unit, which matters only if rows follow
        self.chars = 0  # read so far

    def __iter__(self) -> Iterator[NDArray[np.float64]]:
        number = self._dialect.first_line + 1
        with open_text(self._path) as file:
            deque(islice(iter(file.readline, ""), self._dialect.first_line), maxlen=0)
            above: list[str] = []
            while text := file.read(_CHUNK_CHARS):
                rest = file.readline(_CHUNK_CHARS)
                if len(rest) == _CHUNK_CHARS and rest.strip("\0"):
                    raise Unreadable(f"a line after line {number} is too long for a row of a table")
                self.chars += len(text) + len(rest)
                *lines, unended = without_padding(text + rest).split("\n")
                above = [*above, *lines[-_COMPARED_ROWS:]][-_COMPARED_ROWS:]
                if unended.strip() and self._is_whole(unended, above, number + len(lines)):
                    lines.append(unended)
                values = self._all_at_once(lines)
                yield self._one_by_one(lines, number) if values is None else values
                number += len(lines)
        for what, count in self._oddities.items():
            if count > 1:
                self._warn(f"{count} times in all, {what}")

    def _all_at_once(self, lines: list[str]) -> NDArray[np.float64] | None:
        """numpy's parser, for chunks that hold nothing but plain rows."""
        dialect, text = self._dialect, "\n".join(lines)
        blanks = dialect.separator == BLANKS
        cells = len(text.split()) if blanks else text.count(dialect.separator) + len(lines)
        if not lines or self._empty_run or self._change or "" in lines or "#" in text or cells % len(lines):
            return None
        if cells // len(lines) > len(dialect.kinds) or (dialect.decimal == dialect.separator):
            return None
        try:
            values = np.loadtxt(
                text.translate(_SWAP_MARKS).split("\n") if dialect.decimal == "," else lines,
                delimiter=None if blanks else dialect.separator,
                usecols=self._columns,
                converters=dict.fromkeys(self._moments, _moment) or None,
                comments=None,
                quotechar='"',
                ndmin=2,
            )
        except ValueError:
            return None
        return values if len(values) == len(lines) else None

    def _one_by_one(self, lines: list[str], first_number: int) -> NDArray[np.float64]:
        rows: list[list[float]] = []
        nothing = [math.nan] * len(self._columns)
        for number, line in enumerate(lines, first_number):
            if is_comment(line, self._dialect.separator):
                self._check_settings(line, self._dialect.preamble, number)
                continue
            cells = self._dialect.cells(line)
            if not any(cells):
                if line.strip() == '""':  # how a table of one column writes an empty cell
                    rows.append(nothing)
                else:
                    self._empty_run += self._key is None
            elif (row := self._row(cells, number)) is None:
                self._check_settings(line, self._dialect.preamble, number)
                for heading, cell in zip(self._dialect.headings, cells, strict=False):
                    self._check_settings(f"unit: {split_unit(cell)[1]}", [f"unit: {split_unit(heading)[1]}"], number)
            elif self._change:
                raise Unreadable(self._change)
            else:
                if self._empty_run > _MOST_EMPTY_ROWS:
                    self._note(number - self._empty_run, "a run of empty rows is read as a gap")
                    rows += [nothing] * min(self._empty_run, _LONGEST_EMPTY_RUN)
                elif self._empty_run:
                    self._note(number - 1, "an empty row is skipped; write NaN for a missing sample")
                self._empty_run = 0
                rows.append(row)
        return np.array(rows, float).reshape(-1, len(self._columns))

    def _check_settings(self, line: str, earlier: Sequence[str], number: int) -> None:
        if line not in earlier and (change := change_between(earlier, line, self._dialect.decimal)):
            self._change = f"line {number}: {change}"

    def _row(self, cells: list[str], number: int) -> list[float] | None:
        kinds = self._dialect.kinds
        may_be_long = kinds[-1] == "text" or len(cells) in self._dialect.long_widths
        surplus = not may_be_long and any(self._value(cell) is not None for cell in cells[len(kinds) :] if cell)
        # Without separators there is no telling which cell is missing.
        shifted = self._dialect.separator == BLANKS and len(cells) < len(kinds) and kinds[-1] != "text"
        worded = kinds[0] == "number" and cells[0][:1].isalpha() and not is_missing(cells[0])
        is_footer = worded and (len(cells) < len(kinds) or is_total(cells[0]))
        cells += [""] * (len(kinds) - len(cells))
        row = [self._value(cells[at], at in self._moments) for at in self._columns]
        if self._key is not None:
            is_row = self._value(cells[self._key], self._key in self._moments) is not None
        else:
            is_row = None not in row or any(cell and self._value(cell) is not None for cell in cells)
        if is_footer or not is_row:
            if not self._dialect.has_sections:
                self._note(number, "a line that is no row of numbers is skipped")
            return None
        if surplus or shifted:
            self._note(number, f"a row that does not have {len(kinds)} cells is read as a gap")
            return [math.nan] * len(row)
        if None in row:
            self._note(number, "a cell that is no number is read as a gap", cells[self._columns[row.index(None)]])
        return [math.nan if value is None else value for value in row]

    def _value(self, cell: str, moment: bool = False) -> float | None:
        value = time_of_day(cell) if moment else parse_number(cell, self._dialect.decimal)
        return math.nan if value is None and is_missing(cell) else value

    def _is_whole(self, line: str, above: Sequence[str], number: int) -> bool:
        """Whether a last line without a line end is complete. Cut inside an exponent, it would be a spike."""
        cells, others = self._dialect.cells(line), [self._dialect.cells(other) for other in above if other.strip()]
        if len(others) < 10 or is_comment(line, self._dialect.separator) or not any(cells):
            return True
        endings, shortest = {_ending(other[-1]) for other in others}, min(len(other[-1]) for other in others)
        shorter = len(others) == _COMPARED_ROWS and len(cells[-1]) < shortest
        odd = len(endings) == 1 and _ending(cells[-1]) not in endings
        if len(cells) >= min(map(len, others)) and not ((shorter or odd) and is_number(others[-1][-1])):
            return True
        if self._value(cells[0], 0 in self._moments) is not None or self._dialect.kinds[0] != "number":
            self._note(number, "the file is truncated, and its unfinished last row is left out")
        return False

    def _note(self, number: int, what: str, cell: str = "") -> None:
        if not self._oddities[what]:
            self._warn(f"line {number}: {what}" + (f" ({cell[:40]!r})" if cell else ""))
        self._oddities[what] += 1


def _moment(cell: str) -> float:
    seconds = time_of_day(cell)
    if seconds is None:
        raise ValueError(cell)
    return seconds


def _ending(cell: str) -> tuple[int, bool]:
    """The shape of a number: how many decimals it has, and whether an exponent."""
    decimals = re.search(r"[.,](\d*)", cell)
    return len(decimals[1]) if decimals else -1, bool(re.search(r"\d[eE][+-]?\d", cell))
