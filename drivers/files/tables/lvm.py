"""LabVIEW measurement files: a header of keys and values, then a table."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.files.clock import is_axis, read_clock, refuse_other_axis
from drivers.files.contents import Column, Contents, Piece, Unreadable, Warn, same_rate
from drivers.files.tables.cells import Kind, split
from drivers.files.tables.dialect import Dialect
from drivers.files.tables.time_columns import Field, TableTime
from drivers.files.tables.wide import read_head, read_pieces
from drivers.files.text import epoch_of, open_text, parse_number

_MOST_HEADER_LINES = 5000
_X = "X_Value"
_ROUNDING = 0.05  # how far off Delta_X can be at the highest rates


def examine(path: Path, rate_hint: float | None) -> Contents:
    dialect, header = _read_header(path)
    fields, rows_guess = read_head(path, dialect, [at for at, kind in enumerate(dialect.kinds) if kind == "number"])
    columns, places, times = [], [], []
    time, axis = None, 0
    for field in fields:
        if dialect.headings[field.index] == _X:
            time, axis = _time(field, rate_hint), field.index
            continue

        def setting(key: str, places: tuple[int, int] = (field.index, axis)) -> str:
            """A channel's setting stands above the channel, or above its X column."""
            cells = header.get(key, [])
            return next((cells[at] for at in (*places, places[1] + 1) if 0 < at < len(cells) and cells[at]), "")

        empty = not np.isfinite(field.head).any()
        if not empty:
            refuse_other_axis(setting("X_Dimension"), setting("X_Unit_Label"))
        stated_hz, measured_hz = _rate(setting("Delta_X"), rate_hint), time.clock.rate_hz if time else None
        # An X column is only sure to hold for the channel next to it.
        foreign = field.index > axis + 1 and stated_hz and not same_rate(stated_hz, measured_hz, _ROUNDING)
        rate_hz = stated_hz if foreign else measured_hz or stated_hz
        start_time = epoch_of(f"{setting('Date')} {setting('Time')}")
        unit = next(iter(header.get("Y_Unit_Label", [])[field.index :]), "") or field.unit
        columns.append(Column(field.name, unit, rate_hz, None, start_time, aside=empty))
        places.append(field.index)
        times.append(None if foreign else time)

    def read(picked: Sequence[int], warn: Warn) -> Iterator[Piece]:
        first = picked[0]
        return read_pieces(
            path, dialect, [places[at] for at in picked], times[first], columns[first].rate_hz or rate_hint, warn
        )

    return Contents("LVM", columns, read, frames_guess=rows_guess)


def _read_header(path: Path) -> tuple[Dialect, dict[str, list[str]]]:
    with open_text(path) as file:
        lines = [line.rstrip("\n") for line in islice(iter(lambda: file.readline(1 << 16), ""), _MOST_HEADER_LINES)]
    named = next((found for line in lines if (found := re.match(r"Separator(.)", line))), None)
    separator = named[1] if named else "\t"
    headings_at = next((at for at, line in enumerate(lines) if line.startswith(_X + separator)), None)
    if headings_at is None:
        raise Unreadable(f"this LabVIEW file has no {_X} line, which heads its data")
    # The first segment's keys follow the file's, and win.
    header = {cells[0]: cells for line in lines[:headings_at] if (cells := split(line, separator))}
    headings = split(lines[headings_at], separator)
    while not headings[-1] or headings[-1] == "Comment":
        headings.pop()
    rows = [split(line, separator)[: len(headings)] for line in lines[headings_at + 1 :][:50]]
    decimal = "," if any(re.fullmatch(r"-?\d+,\d+([eE].*)?", cell) for row in rows for cell in row) else "."
    kinds: list[Kind] = ["number"] * len(headings)
    dialect = Dialect(
        separator, decimal, headings_at + 1, [*headings, ""], [""] * (len(kinds) + 1), [*kinds, "text"], [], rows, True
    )
    return dialect, header


def _time(field: Field, rate_hint: float | None) -> TableTime | None:
    if not is_axis(field.head, _X, "", leading=True):
        return None
    counts = np.nanmedian(np.diff(field.head)) == 1  # what LabVIEW writes for data without timing
    clock = read_clock(field.head, "", "" if counts else "s", rate_hint, _X)
    return TableTime({field.index: 1.0}, clock, _X, daily=False)


def _rate(delta_x: str, rate_hint: float | None) -> float | None:
    """LabVIEW rounds the interval to six decimals, so a given rate that rounds to it is the better one."""
    interval = parse_number(delta_x.replace(",", "."), ".")
    if not interval or interval == 1 or (rate_hint and round(1 / rate_hint, 6) == interval):
        return None
    return float(f"{1 / interval:.7g}")
