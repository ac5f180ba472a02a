"""The columns of a table of readings, and how each is made discrete."""

import math
import re
from bisect import bisect_right
from collections.abc import Mapping
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

from drivers.settings import Name

Cell = float | str | None
Row = Mapping[str, Cell]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Levels = NDArray[np.int16]
Positive = Annotated[float, msgspec.Meta(gt=0)]

LEVELS = 17  # ten at most for the history's range, and the rest beyond it
MIDDLE = LEVELS // 2
MISSING = -2
STOPPED = "0"
STOPPED_BELOW = 0.02  # of the top speed: a tachometer at rest is seldom exactly zero
BEYOND = 0.1  # of a context's range: how far outside the history it still counts as known
FEW_VALUES = 6
FORMULA = r"[=+\-@]"  # what a spreadsheet would run


def number_in(cell: Cell) -> float:
    """NaN for a cell that holds no usable number."""
    try:
        number = math.nan if cell is None else float(cell)
    except ValueError:
        return math.nan
    return number if abs(number) < 1e30 else math.nan


def text_in(cell: Cell) -> str | None:
    """One spelling for a value, whether it came as a number, as text, or as text guarded against spreadsheets."""
    if not math.isnan(number := number_in(cell)):
        return f"{number + 0.0:.15g}"
    return re.sub(f"^'(?={FORMULA})", "", cell.strip()) or None if isinstance(cell, str) else None


def topic_level(name: str) -> str:
    """A column's name as it can stand in a topic."""
    return re.sub(r"[/+#\x00-\x1f\x7f-\x9f]", "_", name)[:128] or "_"


def discretise(steps: Floats) -> Levels:
    """The levels of values that are given in level widths from the middle."""
    return np.nan_to_num(np.clip(np.rint(steps) + MIDDLE, 0, LEVELS - 1), nan=MISSING).astype(np.int16)


class SensorColumn(msgspec.Struct):
    name: str
    component: Name
    middle: float
    width: Positive  # of one level
    max_repeats: int  # of one value in a row, before the sensor counts as blocked
    max_leap: Positive  # from its recent readings, beyond what the context explains


class Categories(msgspec.Struct, tag="categories"):
    """A context that is text, or one of a few numbers."""

    name: str
    values: list[str]  # the commonest first

    def label(self, cell: Cell) -> str | None:
        """The history's spelling, where the cell differs from it in case only."""
        text = text_in(cell)
        if text is None or text in self.values:
            return text
        return next((value for value in self.values if value.casefold() == text.casefold()), text)

    def terms(self, cell: Cell, lead: float | None) -> list[float]:
        """The numbers that stand for the cell in an estimate; NaN where the history says nothing of it.

        `lead` is the position of the first context that is a number: its effect may differ with this one.
        """
        label = self.label(cell)
        flags = [float(label == value) if label in self.values else math.nan for value in self.values]
        if lead is None or len(flags) > FEW_VALUES:
            return flags
        return [flag * factor for flag in flags for factor in (1.0, lead, lead * lead)]


class Bands(msgspec.Struct, tag="bands"):
    """A context that is a number, cut into bands. For a speed, standstill is a band of its own."""

    name: str
    edges: Annotated[list[float], msgspec.Meta(min_length=2)]
    is_speed: bool = False

    def __post_init__(self) -> None:
        if self.edges != sorted(set(self.edges)):
            raise ValueError("the edges must rise")

    def label(self, cell: Cell) -> str | None:
        value = number_in(cell)
        if math.isnan(value):
            return None
        if self.is_beyond(cell):
            return f"below {self.edges[0]:g}" if value < self.edges[0] else f"above {self.edges[-1]:g}"
        if self.is_speed and self.is_stopped(value):
            return STOPPED
        band = bisect_right(self.edges, value, 1, len(self.edges) - 1)
        return f"{self.edges[band - 1]:g} to {self.edges[band]:g}"

    def is_stopped(self, speed: float) -> bool:
        return abs(speed) <= STOPPED_BELOW * max(-self.edges[0], self.edges[-1])

    def is_beyond(self, cell: Cell) -> bool:
        return abs(self.position(cell)) > 0.5 + BEYOND

    def position(self, cell: Cell) -> float:
        """From -0.5 to 0.5 over the history's range."""
        return (number_in(cell) - self.edges[0]) / (self.edges[-1] - self.edges[0]) - 0.5

    def terms(self, cell: Cell, lead: float | None) -> list[float]:
        """Terms of a piecewise linear fit. Only the linear one holds beyond the history. The lead is given None."""
        value = self.position(cell)
        known = math.nan if self.is_beyond(cell) else value
        if lead is None:
            return [value, *(abs(known - bend / 8) for bend in range(-3, 4))]
        return [value, known * known, known * lead]


Dimension = Categories | Bands
