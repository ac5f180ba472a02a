"""The cells of a table's lines."""

import csv
import re
from collections.abc import Sequence
from typing import Literal

from drivers.files.text import (
    is_moment,
    is_number,
    trim,
)

Kind = Literal["number", "moment", "text", "empty"]

BLANKS = " "  # as a separator: any run of white space
_PADDING = re.compile(r"""[\s"';]""")  # what `trim` may take off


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


def kind_of(cell: str) -> Kind:
    return "number" if is_number(cell) else "moment" if is_moment(cell) else "text"


def padded(row: Sequence[str], width: int) -> list[str]:
    return [*row[:width], *[""] * (width - len(row))]
