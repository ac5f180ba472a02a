"""Tables in long form, where a column says which channel each row belongs to, as databases export them.

Each channel's rows are copied to a table of their own, so they may be stacked or mixed, and differ in rate.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from pathlib import Path
from typing import TextIO

import numpy as np

from drivers.files.clock import is_time_name
from drivers.files.contents import BLOCK_FRAMES, Column, Contents, Piece, Unreadable, Warn, same_rate, side_by_side
from drivers.files.convert.scratch import Scratch
from drivers.files.gaps import LONGEST_GAP_S
from drivers.files.quantities import KEY_HEADING, is_other_quantity, is_side_reading
from drivers.files.tables import wide
from drivers.files.tables.dialect import Dialect, sniff
from drivers.files.text import epoch_of, is_comment, is_missing, open_text, parse_number, time_of_day, without_padding
from drivers.files.units import split_unit

_MOST_KEYS = 64
_NUMBERED_KEY_HEADING = re.compile(r"(?i)(sensor|channel|device|node|imu)[ _]?(id|no|type)?|axis|id")
_VALUE_HEADING = re.compile(r"(?i)_?(value|val|reading|wert|messwert)")
_UNIT_HEADING = re.compile(r"(?i)units?|uom|einheit")
_PROBE_CHARS = 1 << 13  # a row is looked at this often
_FEWEST_ROWS = 20
_RATE_SCATTER = 0.02  # of channels that were sampled together, as each has its own fit


@dataclass(frozen=True)
class _Part:
    """The rows of one key."""

    key: str
    contents: Contents


def key_columns(path: Path, dialect: Dialect) -> list[int]:
    """The columns that say whose a row is. A label, such as a machine's state, does not."""
    candidates = [
        at
        for at, (heading, kind) in enumerate(zip(dialect.headings, dialect.kinds, strict=True))
        if (kind == "text" and not _UNIT_HEADING.fullmatch(heading)) or _is_numbered_key(dialect, at)
    ]
    probed = _probe(path, dialect) if candidates else []
    keys = [at for at in candidates if _is_key(dialect, at, probed)]
    return [at for at in keys if KEY_HEADING.fullmatch(dialect.headings[at])] or keys


def examine(path: Path, dialect: Dialect, keys: Sequence[int], rate_hint: float | None, scratch: Scratch) -> Contents:
    parts: list[_Part] = []
    columns: list[Column] = []
    homes: list[tuple[_Part, int]] = []
    failures = {}
    for key, (table, unit) in _split(path, dialect, keys, scratch).items():
        try:
            parts.append(part := _Part(key, wide.examine(table, sniff(table), rate_hint)))
        except Unreadable as error:
            failures[key] = f"among the rows of {key}: {error}"
            continue
        for at, column in _channels(part, unit, {dialect.headings[at] for at in keys}).items():
            rates = (other.rate_hz for other in columns if same_rate(other.rate_hz, column.rate_hz, _RATE_SCATTER))
            columns.append(replace(column, rate_hz=next(rates, column.rate_hz)))
            homes.append((part, at))
    if not columns:
        raise Unreadable(next(iter(failures.values()), "it has no column of values"))

    def read(picked: Sequence[int], warn: Warn) -> Iterator[Piece]:
        delays = _delays([homes[at][0].contents.first_stamp_s for at in picked], columns[picked[0]].rate_hz or 0)
        streams = [_values(*homes[at], delay, warn) for at, delay in zip(picked, delays, strict=True)]
        return ((0, values) for values in side_by_side(streams))

    named = ", ".join(repr(dialect.headings[at]) if dialect.headings[at] else str(at + 1) for at in keys)
    notes = [f"channels named in column {named}", *parts[0].contents.notes[:1]]
    warnings = [warning for part in parts for warning in part.contents.warnings]
    for key, failure in failures.items():
        if is_side_reading(key, "") or is_other_quantity(key, ""):
            notes.append(f"not read: {key}")
        else:
            warnings.append(f"{failure}; they are left out")
    model = parts[0].contents
    return Contents("table in long form", columns, read, notes, warnings, model.frames_guess, 0.0, model.channel_doubt)


def _is_numbered_key(dialect: Dialect, at: int) -> bool:
    cells = {row[at] for row in dialect.sample}
    few = len(cells) <= len(dialect.sample) / 3 and all(map(str.isdecimal, cells))
    return (
        few
        and sum(kind in ("number", "moment") for kind in dialect.kinds) > 2 - ("device" in dialect.headings[at].lower())
        and bool(_NUMBERED_KEY_HEADING.fullmatch(dialect.headings[at]))
    )


def _is_key(dialect: Dialect, at: int, probed: Sequence[list[str]]) -> bool:
    """It is headed so and varies; or its cells take turns; or the time starts again where it changes."""
    first = [row[at] for row in dialect.sample]
    names = {*first, *(row[at] for row in probed)}
    if len(names - {""}) < 2 or len(first) < _FEWEST_ROWS // 2 or "" in first:
        return False
    if KEY_HEADING.fullmatch(dialect.headings[at]):
        return True
    if len(set(first)) > len(first) / 3:
        return False
    if len(first) >= _FEWEST_ROWS and sum(a != b for a, b in pairwise(first)) > 0.6 * len(first):
        return True
    for column, (heading, kind) in enumerate(zip(dialect.headings, dialect.kinds, strict=True)):
        if kind == "moment" or (kind == "number" and (is_time_name(*split_unit(heading)) or not column)):
            times = [(row[at], _seconds(row[column], dialect)) for row in (dialect.sample[0], *probed)]
            falls = [a != b for (a, earlier), (b, later) in pairwise(times) if later < earlier]
            if falls and all(falls):
                return True
    return False


def _seconds(cell: str, dialect: Dialect) -> float:
    found = (parse_number(cell, dialect.decimal), epoch_of(cell), time_of_day(cell))
    return next((seconds for seconds in found if seconds is not None), math.nan)


def _probe(path: Path, dialect: Dialect) -> list[list[str]]:
    """Rows from all through the file."""
    step = max(min(_PROBE_CHARS, path.stat().st_size // 200), path.stat().st_size // 2000, 1)
    lines = []
    with open_text(path) as file:
        _above(file, dialect)
        while file.read(step) + file.readline(_PROBE_CHARS):
            lines.append(file.readline(_PROBE_CHARS))
    return [cells for line in lines if line.endswith("\n") and (cells := _row(line, dialect))]


def _above(file: TextIO, dialect: Dialect) -> list[str]:
    return list(islice(iter(file.readline, ""), dialect.first_line))


def _row(line: str, dialect: Dialect) -> list[str] | None:
    """None for a comment, a repeated heading or a footer."""
    cells = dialect.cells(without_padding(line).removesuffix("\n"))
    last = max(at for at, kind in enumerate(dialect.kinds) if kind != "empty")
    first = next(at for at, kind in enumerate(dialect.kinds) if kind in ("number", "moment"))
    if len(cells) <= last or is_comment(line, dialect.separator) or not any(cells):
        return None
    return cells if is_missing(cells[first]) or any(map(str.isdigit, cells[first])) else None


def _split(path: Path, dialect: Dialect, keys: Sequence[int], scratch: Scratch) -> dict[str, tuple[Path, str]]:
    """For each key, its table and the unit that its first row states."""
    unit_at = next((at for at, heading in enumerate(dialect.headings) if _UNIT_HEADING.fullmatch(heading)), None)
    tables: dict[str, tuple[Path, str]] = {}
    files: dict[str, TextIO] = {}
    with open_text(path) as file, ExitStack() as closing:
        above = _above(file, dialect)
        for line in iter(lambda: file.readline(_PROBE_CHARS), ""):
            if not (cells := _row(line, dialect)):
                continue
            if (key := " ".join(cells[at] for at in keys)) not in files:
                if len(files) == _MOST_KEYS:
                    raise Unreadable(f"column {keys[0] + 1} names more than {_MOST_KEYS} channels; export fewer")
                tables[key] = scratch.new_path(), "".join(cells[unit_at:][:1]) if unit_at is not None else ""
                files[key] = closing.enter_context(tables[key][0].open("w", encoding="utf-8"))
                files[key].writelines(above)
            files[key].write(line)
    return tables


def _channels(part: _Part, stated_unit: str, key_headings: set[str]) -> dict[int, Column]:
    """A part's columns, named after its key."""
    found = {at: column for at, column in enumerate(part.contents.columns) if column.name not in key_headings - {""}}
    found = {at: column for at, column in found.items() if _VALUE_HEADING.fullmatch(column.name)} or found
    name, own_unit = split_unit(part.key)
    for at, column in found.items():
        shared_unit = "" if is_other_quantity(name, "") else column.unit
        full_name = name if len(found) == 1 else f"{name} {column.name or at + 1}"
        found[at] = replace(column, name=full_name, unit=stated_unit or own_unit or shared_unit)
    return found


def _delays(first_stamps_s: Sequence[float], rate_hz: float) -> list[int]:
    """How many samples each channel starts after the first. Channels that are read in turn start together."""
    delays_s = np.nan_to_num(np.subtract(first_stamps_s, min(first_stamps_s)))
    return [int(delay_s * rate_hz + 0.1) if 0 < delay_s < LONGEST_GAP_S else 0 for delay_s in delays_s]


def _values(part: _Part, column: int, delay: int, warn: Warn) -> Iterator[np.ndarray]:
    """One channel, with NaN for what is lost."""
    for lost, values in part.contents.read([column], lambda text: warn(f"among the rows of {part.key}: {text}")):
        lost, delay = lost + delay, 0
        yield from (np.full(min(BLOCK_FRAMES, lost - done), np.nan) for done in range(0, lost, BLOCK_FRAMES))
        if len(values):
            yield values[:, 0]
