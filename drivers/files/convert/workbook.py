"""A sheet of an xlsx workbook as a text table, through openpyxl."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from drivers.files.convert.parts import choose_part
from drivers.files.convert.scratch import Converted, Scratch

_COUNTED_ROWS = 2000  # enough to tell a recording from a sheet of notes
_MOST_ROWS = 1 << 20  # that a sheet can have
_WIDEST_GAP = 64  # of empty cells; what lies further right is a note, and would widen every row


def convert(path: Path, scratch: Scratch) -> Converted:
    with (
        warnings.catch_warnings(action="ignore"),  # of styles and charts that it passes over
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets if sheet.sheet_state == "visible"}
        sizes = {title: _count_numbers(sheet) if len(sheets) > 1 else 1 for title, sheet in sheets.items()}
        title, notes = choose_part(sizes, "save the sheet that you need as CSV")
        return Converted(scratch.write_table(_rows(sheets[title])), "xlsx", notes)


def _count_numbers(sheet: Any) -> int:
    return sum(isinstance(cell, int | float) for row in islice(_rows(sheet), _COUNTED_ROWS) for cell in row)


def _rows(sheet: Any) -> Iterator[list[object]]:
    """A sheet stores no empty cells at the end of a row, so they are added."""
    sheet.reset_dimensions()  # some writers state wrong ones
    width = 0
    for row in islice(sheet.iter_rows(values_only=True), _MOST_ROWS):
        row = row[
            : next((at for at in range(0, len(row), _WIDEST_GAP) if set(row[at : at + _WIDEST_GAP]) == {None}), None)
        ]
        width = max(width, len(row))
        yield [*map(_cell, row), *[None] * (width - len(row))] if row else []


def _cell(value: object) -> object:
    if isinstance(value, timedelta):
        return value.total_seconds()
    return value.isoformat(timespec="milliseconds") if isinstance(value, datetime | time) else value
