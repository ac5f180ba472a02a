"""Which of the lines above a table's rows name its columns, and which give their units."""

import re
from collections.abc import Sequence

from drivers.files.clock import is_time_name
from drivers.files.quantities import names_acceleration, names_axis
from drivers.files.stated import names_setting
from drivers.files.tables.cells import BLANKS, Kind, kind_of, padded, split
from drivers.files.text import (
    is_comment,
    is_number,
)
from drivers.files.units import g_per, is_unit, split_unit

_NAME_KEY = re.compile(
    r"(?i)((channel|signal|trace)[ _]?)?names?:?|ch(annels?)?:?"
)  # heads the row of names among other facts


def read_headings(
    above: Sequence[str], separator: str, kinds: Sequence[Kind]
) -> tuple[list[str], list[str], list[str]]:
    """Headings, units and the remaining lines, from the lines above the rows."""
    above, settings = _without_settings(above, separator, kinds)
    rows = {at: row for at, line in enumerate(above) if (row := heading_cells(line, separator, kinds))}
    nearest = sorted(rows, key=lambda at: (is_comment(above[at]), -at))
    # Some programs write many rows about each channel below its name and unit.
    far = (place for place, at in enumerate(nearest) if is_unit(rows[at][0]) and any(map(g_per, rows[at])))
    nearest = nearest[: max(4, next(far, 0) + 2)]
    unit_rows = [at for at in nearest if _are_units(rows[at])]
    units_at = max(unit_rows, key=lambda at: any(map(g_per, rows[at])), default=None)
    if units_at is not None and nearest == [units_at] and not any(map(g_per, rows[units_at])):
        units_at = None  # h, m, s, x are names
    if units_at is not None:
        nearest.sort(key=lambda at: at > units_at)  # names stand above their units
    names_at = next((at for at in nearest if at != units_at and not _is_setting(rows[at])), None)
    if names_at is not None and not _names_columns(rows[names_at]):
        is_title = len(rows[names_at][0].split()) > 3 or any(at > names_at and _is_setting(rows[at]) for at in rows)
        keyed = (at for at in reversed(rows) if _NAME_KEY.fullmatch(rows[at][0]) and len(kinds) > 1 and at + 2 in rows)
        names_at = next(keyed, None if is_title and len(kinds) == 1 else names_at)
    nothing = [""] * len(kinds)
    units = nothing if units_at is None else [cell.strip("()[]") for cell in rows[units_at]]
    preamble = [line for at, line in enumerate(above) if at not in (names_at, units_at)]
    return nothing if names_at is None else rows[names_at], units, preamble + settings


def _without_settings(above: Sequence[str], separator: str, kinds: Sequence[Kind]) -> tuple[list[str], list[str]]:
    """Settings may stand to the right of the headings, or below their names. Each becomes a line of its own."""
    used = max(at for at, kind in enumerate(kinds) if kind != "empty") + 1
    rows, lines, settings = [split(line, separator) for line in above], list(above), []
    for at, (row, below) in enumerate(zip(rows, [*rows[1:], []], strict=False)):
        settings += [f"{name}: {value}" for name, value in zip(row, below, strict=False) if names_setting(name)]
        if (
            separator != BLANKS
            and any(map(is_number, row[used:] + below[used:]))
            and not any(map(is_number, row[:used]))
        ):
            lines[at] = separator.join(row[:used])
            settings.append(above[at])
    return lines, settings


def _names_columns(cells: Sequence[str]) -> bool:
    """Whether a row is surely the headings, and no title or other fact about each channel."""
    named = (split_unit(cell) for cell in cells if len(cell.split()) <= 4)
    known = any(unit or names_axis(name) or names_acceleration(name) or is_time_name(name) for name, unit in named)
    return known and not any(map(is_number, cells))


def heading_cells(line: str, separator: str, kinds: Sequence[Kind]) -> list[str] | None:
    """A line's cells, if it has one for each column."""
    line = re.sub(r"^\s*(#+|//|%)\s*(?=[^\s,;])", "", line) if separator != ";" or line[:1] != ";" else line
    line = line if separator == ";" else line.removeprefix(";")
    width = len(kinds)
    used = max(at for at, kind in enumerate(kinds) if kind != "empty") + 1
    ways = [split(line, separator)]
    if separator == BLANKS:
        ways += [re.split(gap, line.strip()) for gap in (r"\s+(?![(\[])", r"\s{2,}|\t", r"\s*[,;]\s*")]
    for cells in ways:
        while len(cells) > used and (not cells[-1] or (len(cells) > width and cells[-1].lower() == "comment")):
            cells.pop()
        if cells and re.fullmatch(r"(?i)(headers?|columns?|fields|names|units?):?", cells[0]) and len(cells) > used:
            cells.pop(0)
        # One heading may stand over a date and a time, and R puts none over its row names.
        if len(cells) == width - 1 and (kinds[:2] == ["moment", "moment"] or line.count('"') == 2 * len(cells) > 2):
            cells.insert(0, "")
        filled = sum(bool(cell.strip("-=")) for cell in cells)
        if used <= len(cells) <= width and filled and (filled >= used / 2 or _are_units(cells)):
            return padded(cells, width)
    return None


def _are_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    units = sum(is_unit(cell) or bool(re.fullmatch(r"\[.*]|\(.*\)", cell)) for cell in filled)
    return (
        units > 0
        and units >= len(filled) / 2
        and not any(split_unit(cell)[1] and split_unit(cell)[0] for cell in filled)
    )


def _is_setting(cells: Sequence[str]) -> bool:
    """Such as `Rate,1000` or `Rate: 1000 Hz`, which are as wide as a narrow table by chance."""
    valued = len(cells) > 1 and kind_of(cells[0]) == "text" and kind_of(cells[1]) != "text"
    return (valued and not re.search(r"(?i)time|^t$", cells[0])) or bool(re.search(r"[:=]\s*\d|^sep=", cells[0]))
