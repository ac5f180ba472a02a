"""Text tables with one row for each moment, from loggers, phones and spreadsheets."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.files.clock import is_index_name
from drivers.files.contents import Column, Contents, Piece, Unreadable, Warn, same_rate
from drivers.files.gaps import with_gaps
from drivers.files.quantities import may_be_accelerations
from drivers.files.stated import change_between, lengths_in, names_setting, rate_in, scale_in, start_in, unit_in
from drivers.files.tables.dialect import Dialect
from drivers.files.tables.packed import packed_rows
from drivers.files.tables.rows import Rows
from drivers.files.tables.time_columns import Field, TableTime, find_time, is_step_name, stamped
from drivers.files.text import ambiguous_date, encoding_doubts, last_text, midnight_of, open_text, time_of_day
from drivers.files.units import g_per, split_unit

_HEAD_ROWS = 10_000
_MOST_HEAD_CELLS = 2_000_000
_FEWEST_TICKS = 6  # of a coarse clock, to measure a rate by


def examine(path: Path, dialect: Dialect, rate_hint: float | None) -> Contents:
    timed = [any(time_of_day(row[at]) is not None for row in dialect.sample[:9]) for at in range(len(dialect.kinds))]
    usable = [
        at
        for at, kind in enumerate(dialect.kinds)
        if kind == "number" or (kind == "moment" and timed[at]) or (kind == "empty" and dialect.headings[at])
    ]
    fields, rows_guess = read_head(path, dialect, usable)
    settings = _settings_in_rows(dialect)
    beside = [";".join(row) for row in (dialect.headings, *dialect.sample)]  # notes among the first rows
    places = [list(settings.values()), dialect.preamble, beside, last_text(path).splitlines()[1:]]
    stated_rate = next(filter(None, (rate_in(lines, dialect.decimal) for lines in places)), None)
    time, not_channels = find_time(fields, stated_rate or rate_hint)
    time = time and replace(time, clock=time.clock.settled_by(rate_hint))
    channels = [field for field in fields if field.index not in {*not_channels, *settings}]
    if not channels:
        raise Unreadable("it has no column of numbers besides its time or index")
    fitted_rate = time.clock.rate_hz if time else None
    _refuse_changes(path, dialect, {at: said for at, said in settings.items() if not (fitted_rate and rate_in([said]))})
    rate_hz, is_rough = fitted_rate or stated_rate, bool(time and fitted_rate and time.clock.is_uneven)
    start_time = _start_time(dialect, fields, time)
    fullest = max(np.isfinite(field.head).mean() for field in channels)
    columns = [
        Column(field.name, field.unit, rate_hz, None, start_time, 1.0, _is_aside(field, fullest, time), is_rough)
        for field in channels
    ]
    unit = next(filter(None, map(unit_in, places)), "")
    warnings = encoding_doubts(path, (field.name for field in fields if re.search(r"[^\0-\x7f]{2}", field.name)))
    if (
        unit
        and (scale := scale_in(dialect.preamble))
        and not any(np.nanmax(field.head % 1, initial=0) for field in channels)
    ):
        warnings.append(f"its values seem to be counts, as it says {scale[:40]!r}; they need a scale and a unit")
        unit = ""
    for at in may_be_accelerations(columns):
        columns[at] = replace(columns[at], unit=columns[at].unit or unit)

    def read(picked: Sequence[int], warn: Warn) -> Iterator[Piece]:
        return read_pieces(path, dialect, [channels[at].index for at in picked], time, rate_hz or rate_hint, warn)

    contents = Contents("table", columns, read, [], warnings, rows_guess)
    if not (fitted_rate and same_rate(fitted_rate, stated_rate or rate_hint, 0.1)):
        lengths = [length / rows_guess for length in lengths_in(dialect.preamble, rate_hz or rate_hint)]
        contents.channel_doubt = packed_rows(channels, fitted_rate, stated_rate or rate_hint, lengths)
    if time:
        contents.notes.append(f"{'time' if fitted_rate else 'sample count'} in {time.label}")
        contents.warnings += filter(None, [time.clock.doubt])
        if fitted_rate:
            contents.first_stamp_s = _first_stamp(fields, time) / time.clock.period / fitted_rate
    if start_time is None:
        moments = [cell for cell, kind in zip(dialect.sample[0], dialect.kinds, strict=True) if kind == "moment"]
        starts = [line for line in dialect.preamble if "start" in line.lower()]
        contents.warnings += filter(None, [ambiguous_date(moments + starts)])
    if dialect.decimal == ",":
        contents.notes.append("decimal comma")
    for at in (at for at, kind in enumerate(dialect.kinds) if kind == "text"):
        name, cell = dialect.headings[at] or f"column {at + 1}", dialect.sample[-1][at]
        if len({re.sub(r"\D", "", row[at]) for row in dialect.sample}) > 10:
            contents.warnings.append(f"{name} is left out, as cells such as {cell[:40]!r} are no plain numbers")
        else:
            contents.notes.append(f"text in {name}")
    return contents


def read_head(path: Path, dialect: Dialect, columns: Sequence[int]) -> tuple[list[Field], int]:
    """The first rows of these columns, and about how many rows the file has."""
    rows, head = Rows(path, dialect, columns, key=columns[0], warn=lambda _: None), np.empty((0, len(columns)))
    for chunk in rows:
        head = np.concatenate([head, chunk])
        steps = np.diff(head, axis=0)
        ticks = np.count_nonzero(steps > 0, axis=0)[~(steps < 0).any(axis=0)]  # of the columns that may be time
        if head.size > _MOST_HEAD_CELLS or (
            len(head) >= _HEAD_ROWS and (not len(ticks) or max(ticks) >= _FEWEST_TICKS)
        ):
            break
    if len(head) < 2:
        raise Unreadable("it has fewer than two rows of numbers")
    fields = []
    for at, values in zip(columns, head.T, strict=True):
        name, unit = split_unit(dialect.headings[at])
        fields.append(Field(at, name, unit or dialect.units[at], values, dialect.kinds[at] == "moment"))
    return fields, round(len(head) * path.stat().st_size / rows.chars)


def read_pieces(
    path: Path, dialect: Dialect, columns: Sequence[int], time: TableTime | None, rate_hz: float | None, warn: Warn
) -> Iterator[Piece]:
    if time and rate_hz:
        rows = Rows(path, dialect, [*columns, *time.weights], min(time.weights), warn)
        return with_gaps(stamped(rows, time, len(columns)), rate_hz, warn)
    rows = Rows(path, dialect, columns, 0 if dialect.has_sections else None, warn)
    return ((0, values) for values in rows if len(values))


def _is_aside(field: Field, fullest: float, time: TableTime | None) -> bool:
    """A column that is filled only now and then, or that keeps the logger's books."""
    filled = np.flatnonzero(np.isfinite(field.head))
    share = len(filled) / len(field.head) / fullest if fullest else 0
    if share < 0.02:
        return g_per(field.unit) is None
    sparse = share <= 0.5 and np.all(np.diff(filled) > 1)
    steady_before_time = time and field.index < min(time.weights) and not field.name and not np.any(np.diff(field.head))
    counting = field.name and is_index_name(field.name) and np.nanmin(field.head) >= 0
    repeating = counting and np.mean(np.diff(field.head) < 0) < 0.2
    return bool(sparse or steady_before_time or repeating or is_step_name(field.name))


def _start_time(dialect: Dialect, fields: Sequence[Field], time: TableTime | None) -> float | None:
    if time and time.clock.start_time:
        return time.clock.start_time
    first = dialect.sample[0]
    dates = (midnight_of(cell) for cell, kind in zip(first, dialect.kinds, strict=True) if kind == "moment")
    midnight = next((date for date in dates if date is not None), None)
    if time and time.daily:
        seconds = _first_stamp(fields, time)
        if midnight is None and min(time.weights) >= 3:  # year, month and day in columns of their own
            midnight = midnight_of("-".join(first[min(time.weights) - 3 : min(time.weights)]))
        return midnight + seconds if midnight is not None and np.isfinite(seconds) else None
    clock_times = (field.head[0] for field in fields if field.is_moment and np.isfinite(field.head[0]))
    return start_in(dialect.preamble) if midnight is None else midnight + float(next(clock_times, 0))


def _first_stamp(fields: Sequence[Field], time: TableTime) -> float:
    return float(sum(field.head[0] * time.weights[field.index] for field in fields if field.index in time.weights))


def _settings_in_rows(dialect: Dialect) -> dict[int, str]:
    """The columns that repeat the rate or the unit in every row, each as a line that states it."""
    cells = ({row[at] for row in dialect.sample} - {""} for at in range(len(dialect.kinds)))
    pairs = enumerate(zip(dialect.headings, cells, strict=True))
    return {at: f"{heading}: {own.pop()}" for at, (heading, own) in pairs if len(own) == 1 and names_setting(heading)}


def _refuse_changes(path: Path, dialect: Dialect, settings: dict[int, str]) -> None:
    seen = set[tuple[int, str]]()
    with open_text(path) as file:
        for line in islice(file, dialect.first_line, None) if settings else ():
            cells = dialect.cells(line.rstrip("\n"))
            for at, cell in {(at, cells[at]) for at in settings if at < len(cells)} - seen:
                if change := change_between([settings[at]], f"{dialect.headings[at]}: {cell}", dialect.decimal):
                    raise Unreadable(change)
                seen = {each for each in seen if each[0] != at} | {(at, cell)}
