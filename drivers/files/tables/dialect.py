"""How a text table is written: its separator, decimal mark and headings, and where its rows begin."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise, zip_longest
from pathlib import Path
from typing import Literal

from drivers.files.contents import Unreadable
from drivers.files.text import (
    are_plain_numbers,
    is_comment,
    is_missing,
    is_moment,
    is_number,
    may_be_grouped,
    open_text,
    parse_number,
    trim,
    without_padding,
)
from drivers.files.units import g_per, is_unit, split_unit

Kind = Literal["number", "moment", "text", "empty"]

BLANKS = " "  # as a separator: any run of white space
_SEPARATORS = ("\t", ";", "|", ",", BLANKS)  # the earlier wins a tie
_DIGIT, _WORD = re.compile(r"\d"), re.compile(r"(?<!\d)[^\W\d]")
_PADDING = re.compile(r"""[\s"';]""")  # what `trim` may take off
_HEAD_CHARS = 1 << 19
_HEAD_LINES = 1200
_SAMPLE_ROWS = 50
_MOST_COLUMNS = 512


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    first_line: int  # of the rows, from 0
    headings: list[str]  # as written; empty strings where the table has none
    units: list[str]  # from a row of units
    kinds: list[Kind]
    preamble: list[str]  # the lines above the rows, but for the headings
    sample: list[list[str]]  # the cells of the first rows
    has_sections: bool = False  # headings recur between the rows, and are no cause for a warning
    long_widths: frozenset[int] = frozenset()  # of rows to which the logger adds cells that have no heading

    def cells(self, line: str) -> list[str]:
        return split(line, self.separator)


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split() if separator == BLANKS else line.split(separator)
    else:
        line = line.replace("\t", " ").strip() if separator == BLANKS else line
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
        if len(cells) == 1 and separator not in (BLANKS, ",") and separator in cells[0]:  # the row is quoted whole
            cells = cells[0].split(separator)
    return cells if line.isascii() and not _PADDING.search("".join(cells)) else [trim(cell) for cell in cells]


def sniff(path: Path) -> Dialect:
    with open_text(path) as file:
        text = file.read(_HEAD_CHARS)
    lines = without_padding(text).split("\n", _HEAD_LINES)
    if len(lines) > _HEAD_LINES or (len(text) == _HEAD_CHARS and len(lines) > 1):
        lines.pop()  # the rest, or half a line
    body = [line for line in lines if _DIGIT.search(line) and not is_comment(line)]
    body = body[len(body) // 2 :]  # the later half lies below any title
    body = body[:: (1 + len(body) // _SAMPLE_ROWS) | 1]  # an odd stride sees both of two sorts of row
    worded = [line for line in lines[: len(lines) // 2] if _WORD.search(line) and not is_missing(line)]
    heading = worded[-1] if worded else ""
    separator = _separator(body, heading)
    rows = [split(line, separator) for line in body]
    width = Counter(len(row) for row in reversed(rows)).most_common(1)[0][0] if rows else 0
    if width > _MOST_COLUMNS:
        raise Unreadable(f"it has {width} columns; a table needs one row for each moment, so transpose it")
    kinds = [_kind(column) for column in zip(*(row for row in rows if len(row) == width), strict=True)]
    if "number" not in kinds:
        raise Unreadable(f"it has no column of plain numbers; it begins {text.strip()[:40]!r}")
    named = split(heading, separator)
    if separator != BLANKS and len(named) > width and not any(map(is_number, named)):
        # Some loggers add their slow columns to every tenth row only.
        kinds, width = [*kinds, *(_kind([]) for _ in named[width:])], len(named)
    sound = _first_sound_row(lines, separator, kinds)
    first = _below_headings(lines[:sound], separator, kinds)
    below = (split(line, separator) for line in lines[sound : sound + _SAMPLE_ROWS] if not is_comment(line))
    sample = [_padded(row, width) for row in below if _fits(row, kinds)]
    headings, units, preamble = _headings(lines[:first], separator, kinds)
    early = [_kind(column) for column in zip(*sample, strict=True)]
    kinds = [first_kind if kind == "empty" else kind for kind, first_kind in zip(kinds, early, strict=True)]
    numbers = [[row[at] for row in sample + rows if len(row) > at] for at in range(width) if kinds[at] == "number"]
    long_widths = _long_widths(text, separator, width)
    return Dialect(separator, _decimal(numbers), first, headings, units, kinds, preamble, sample, False, long_widths)


def _long_widths(text: str, separator: str, width: int) -> frozenset[int]:
    """Long rows that come at an even pace carry slow readings, such as a position. Other long rows are damaged."""
    places = defaultdict(list)
    for at, line in enumerate(text.split("\n")):
        if (count := len(line.split()) if separator == BLANKS else line.count(separator) + 1) > width:
            places[count].append(at)
    spacings = {count: [b - a for a, b in pairwise(rows)] for count, rows in places.items()}
    return frozenset(count for count, steps in spacings.items() if len(steps) > 1 and max(steps) < 2.5 * min(steps))


def _separator(lines: Sequence[str], heading: str) -> str:
    """The one that leaves the most digits inside cells that are values."""

    def digits_explained(separator: str) -> int:
        rows = [split(line, separator) for line in lines[:: 1 + len(lines) // 12]]
        if sum(len(row) > 1 for row in rows) <= len(rows) / 2:
            return 0
        values = (cell for row in rows for cell in row if is_number(cell) or is_moment(cell))
        return sum(character.isdigit() for cell in values for character in cell)

    best = max(_SEPARATORS, key=digits_explained)
    if best == "," and _commas_are_decimal([line.strip().split(",") for line in lines], heading):
        if any(line.count(",") > 1 for line in lines):
            raise Unreadable("commas both separate its columns and mark its decimals; save it with semicolons")
        return _SEPARATORS[0]
    return best


def _commas_are_decimal(rows: Sequence[Sequence[str]], heading: str) -> bool:
    """Whether what looks like pairs of whole numbers is none, as with 0,012 or -0,5."""
    if not all(re.fullmatch(r"([+-]?\d+,\d+([eE][+-]?\d+)?,)+|[+-]?\d+,", ",".join(row) + ",") for row in rows):
        return False
    wholes, fractions = ([cell for row in rows for cell in row[start::2]] for start in (0, 1))
    if any(re.match(r"0\d", cell) for cell in wholes) or heading.count(",") == len(rows[0]) - 1:
        return False
    if "-0" in wholes or any(re.match(r"0\d|.*[eE]", cell) for cell in fractions):
        return True
    numbers = [int(cell) for cell in wholes]
    if len(rows[0]) != 2 or max(map(abs, numbers)) >= 100 or numbers == sorted(set(numbers)):
        return False
    if not heading and min(map(len, fractions)) >= 3:
        raise Unreadable(
            f"{','.join(rows[0])} may be one number or two; put a line above the rows that names each column"
        )
    return bool(heading)


def _kind(cells: Sequence[str]) -> Kind:
    if are_plain_numbers(cells):
        return "number"
    kinds = Counter[Kind](_kind_of(cell) for cell in cells if not is_missing(cell))
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="empty")


def _kind_of(cell: str) -> Kind:
    return "number" if is_number(cell) else "moment" if is_moment(cell) else "text"


def _padded(row: Sequence[str], width: int) -> list[str]:
    return [*row[:width], *[""] * (width - len(row))]


def _fits(row: Sequence[str], kinds: Sequence[Kind]) -> bool:
    """Whether a line is one of the table's rows."""
    last_value = max(at for at, kind in enumerate(kinds) if kind in ("number", "moment"))
    if len(row) <= last_value or any(row[len(kinds) :]):
        return False
    values = [(cell, kind) for cell, kind in zip(row, kinds, strict=False) if kind in ("number", "moment")]
    odd = [cell for cell, kind in values if not is_missing(cell) and _kind_of(cell) != kind]
    if odd:  # a garbled value still has its digits, which a setting's name has not
        sound = sum(_kind_of(cell) == kind for cell, kind in values)
        return sound >= max(len(odd), len(values) / 2) and all(re.search(r"\d", cell) for cell in odd)
    return any(cell for cell, _ in values)


def _first_sound_row(lines: Sequence[str], separator: str, kinds: Sequence[Kind]) -> int:
    filled = [at for at, line in enumerate(lines) if line.strip(f'{separator} \t"') and not is_comment(line)]
    for at, following in zip(filled, [*filled[1:], filled[-1]], strict=True):
        row = split(lines[at], separator)
        if not _fits(row, kinds) or not re.search(r"(?i)\d|nan", lines[at]):  # a rule of dashes is no row
            continue
        following_row = split(lines[following], separator)
        named = [cell for cell in row if cell]
        numbered = named == [str(number) for number in range(len(named))] and len(row) > 1  # as pandas heads columns
        if numbered and (not row[0] or any("." in cell for cell in following_row)):
            continue
        complete = len(kinds) > 1 and all(cell or kind == "empty" for cell, kind in zip(row, kinds, strict=False))
        if complete or _fits(following_row, kinds):
            return at
    raise Unreadable("no row of it holds a number for each column")


def _below_headings(above: Sequence[str], separator: str, kinds: Sequence[Kind]) -> int:
    """Where the rows begin. The first ones may be short, or say `offline`, while a logger's sensors wake up."""
    key = next(at for at, kind in enumerate(kinds) if kind in ("number", "moment"))
    first = len(above)
    for at in reversed(range(len(above))):
        row = split(above[at], separator)
        if not any(row) or is_comment(above[at]):
            break
        if len(row) > key and _kind_of(row[key]) == kinds[key]:
            first = at
        elif all(_kind_of(cell) == "text" for cell in row):
            return first if _heading_cells(above[at], separator, kinds) else len(above)
    return len(above)


def _headings(above: Sequence[str], separator: str, kinds: Sequence[Kind]) -> tuple[list[str], list[str], list[str]]:
    """Headings, units and the remaining lines, from the lines above the rows."""
    rows = {at: row for at, line in enumerate(above) if (row := _heading_cells(line, separator, kinds))}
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
    nothing = [""] * len(kinds)
    units = nothing if units_at is None else [cell.strip("()[]") for cell in rows[units_at]]
    preamble = [line for at, line in enumerate(above) if at not in (names_at, units_at)]
    return nothing if names_at is None else rows[names_at], units, preamble


def _heading_cells(line: str, separator: str, kinds: Sequence[Kind]) -> list[str] | None:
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
            return _padded(cells, width)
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
    valued = len(cells) > 1 and _kind_of(cells[0]) == "text" and _kind_of(cells[1]) != "text" and len(cells) < 4
    return (valued and not re.search(r"(?i)time|^t$", cells[0])) or bool(re.search(r"[:=]\s*\d|^sep=", cells[0]))


def _decimal(columns: Sequence[Sequence[str]]) -> str:
    """The decimal mark. Only numbers such as 1,234 can be read both ways."""
    votes = Counter[str]()
    by_row = chain.from_iterable(zip_longest(*columns, fillvalue=""))
    for cell in dict.fromkeys(cell for cell in by_row if "." in cell or "," in cell):
        marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
            if votes[marks[0]] > max(_SAMPLE_ROWS, len(columns)):
                break
    if votes:
        return votes.most_common(1)[0][0]
    for column in columns:
        if marked := next((cell for cell in column if may_be_grouped(cell) and re.search("[.,]", cell)), None):
            mark, other = (",", ".") if "," in marked else (".", ",")
            # 987 beside 1,012 shows that the mark separates thousands.
            return other if any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in column) else mark
    return "."
