"""How a text table is written: its separator, decimal mark and headings, and where its rows begin."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise, takewhile, zip_longest
from pathlib import Path

from drivers.files.contents import Unreadable
from drivers.files.stated import names_setting
from drivers.files.tables.cells import BLANKS, Kind, kind_of, padded, split
from drivers.files.tables.headings import heading_cells, read_headings
from drivers.files.text import (
    are_plain_numbers,
    is_comment,
    is_missing,
    is_moment,
    is_number,
    may_be_grouped,
    open_text,
    parse_number,
    without_padding,
)

_SEPARATORS = ("\t", ";", "|", ",", BLANKS)  # the earlier wins a tie
_DIGIT, _WORD = re.compile(r"\d"), re.compile(r"(?<!\d)[^\W\d]")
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
    labels = list(takewhile(bool, ("".join(split(line, separator)[:1]) for line in lines[first:-2][:_SAMPLE_ROWS])))
    if kinds[:2] == ["empty", "number"] and any(map(names_setting, labels)):
        sound = first = first + len(labels)  # facts about each channel, with their names in a column of their own
    below = (split(line, separator) for line in lines[sound : sound + _SAMPLE_ROWS] if not is_comment(line))
    sample = [padded(row, width) for row in below if _fits(row, kinds)]
    headings, units, preamble = read_headings(lines[:first], separator, kinds)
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
    kinds = Counter[Kind](kind_of(cell) for cell in cells if not is_missing(cell))
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="empty")


def _fits(row: Sequence[str], kinds: Sequence[Kind]) -> bool:
    """Whether a line is one of the table's rows."""
    last_value = max(at for at, kind in enumerate(kinds) if kind in ("number", "moment"))
    if len(row) <= last_value or any(row[len(kinds) :]):
        return False
    values = [(cell, kind) for cell, kind in zip(row, kinds, strict=False) if kind in ("number", "moment")]
    odd = [cell for cell, kind in values if not is_missing(cell) and kind_of(cell) != kind]
    if odd:  # a garbled value still has its digits, which a setting's name has not
        sound = sum(kind_of(cell) == kind for cell, kind in values)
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
        if len(row) > key and kind_of(row[key]) == kinds[key]:
            first = at
        elif all(kind_of(cell) == "text" for cell in row):
            return first if heading_cells(above[at], separator, kinds) else len(above)
    return len(above)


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
