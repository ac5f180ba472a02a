"""Notices tables in which each row holds several successive samples of one channel."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from drivers.files.clock import seconds_per
from drivers.files.contents import same_rate
from drivers.files.quantities import names_acceleration, names_axis
from drivers.files.tables.time_columns import Field, is_step_name

_NUMBERED = re.compile(r"(.*?)[ _]?(\[?)\d+]?|()()")


def packed_rows(
    channels: Sequence[Field], row_rate_hz: float | None, rate_hint: float | None, per_row: Sequence[float]
) -> str | None:
    """A clause, where they would read as many slow channels. `per_row` are the samples in a row, by a stated length."""
    numbered = defaultdict(list)
    for field in channels:
        if found := _NUMBERED.fullmatch(field.name):
            numbered[found.groups("")[:2]].append(field.head)
    steps = (field for field in channels if is_step_name(field.name) and np.nanmax(field.head, initial=0) > 0)
    rates = [rate_hint, *(1 / (np.nanmax(step.head) * (seconds_per(step.name, step.unit) or 1e-6)) for step in steps)]
    per_row = [*per_row, *(rate / row_rate_hz for rate in rates if rate and row_rate_hz)]
    for (stem, bracket), heads in numbered.items():
        count = len(heads)
        is_signal = names_axis(stem) or (bracket and (names_acceleration(stem) or stem.lower() == "samples"))
        is_named_so = is_signal and count > 4 and (bracket or (count > 7 and len(numbered) > 1))
        if is_named_so or (count > 3 and any(same_rate(count, each, 0.05) for each in per_row)) or _run_on(heads):
            return f"each row seems to hold {count} successive samples{stem and ' in '}{stem}; save one row for each"
    heads = [field.head for field in channels]
    if _run_on(heads) or (len(heads) % 3 == 0 and _run_on(heads[::3])):  # x, y, z, x, y, z
        return f"each row seems to hold successive samples in its {len(heads)} columns; save one row for each"
    return None


def _run_on(heads: Sequence[np.ndarray]) -> bool:
    """Whether the rows, laid end to end, are one signal: its steps depend on their length, and not on their column."""
    rows = np.column_stack(heads)[:2000]
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(heads) < 4 or len(rows) < 16:
        return False
    lags = range(1, min(len(heads), 8))
    steps = np.array([np.linalg.norm((np.roll(rows, -lag) - rows)[:-1], axis=0) for lag in lags])
    chance = 1.1 + 3 / math.sqrt(len(rows))  # by which two such sizes may differ
    alike = all(sizes.max() < chance * sizes.min() for sizes in (*steps, rows.std(axis=0)))
    return bool(alike and steps.mean(axis=1).max() > chance * steps.mean(axis=1).min())
