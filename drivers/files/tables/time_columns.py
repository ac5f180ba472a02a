"""Which of a table's columns hold its time."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from drivers.files.clock import Clock, is_axis, is_time_name, read_clock, refuse_other_axis, seconds_per
from drivers.files.contents import Unreadable, same_rate
from drivers.files.gaps import Stamps
from drivers.files.text import DAY_S


@dataclass(frozen=True)
class Field:
    """One column of a table, with its first values."""

    index: int
    name: str
    unit: str
    head: Stamps
    is_moment: bool = False

    @property
    def label(self) -> str:
        return f"column {self.name!r}" if self.name else f"column {self.index + 1}"


@dataclass(frozen=True)
class TableTime:
    weights: Mapping[int, float]  # the time is the sum of these columns, each times its weight
    clock: Clock
    label: str
    daily: bool  # it starts anew at midnight
    stepwise: bool = False  # the column holds the time since the row before


def find_time(fields: Sequence[Field], rate_hint: float | None) -> tuple[TableTime | None, set[int]]:
    """The best time that a table has, and every column that is time or a count and so no channel."""
    axes = [field for at, field in enumerate(fields) if field.is_moment or _is_axis(field, at)]
    taken = {field.index for field in (*axes, *filter(_is_calendar, fields))}
    for field in axes:
        refuse_other_axis(field.name, field.unit)
    for at, field in enumerate(fields):
        newest_first = _rises(-field.head) and is_axis(-field.head, field.name, field.unit, at == 0)
        if newest_first and (field.is_moment or is_time_name(field.name, field.unit) or at == 0):
            raise Unreadable(f"the time in {field.label} runs backwards; sort the rows with the oldest first")
    if split := _split_time(fields):
        time, parts = split
        return time, taken | parts
    times, doubts = [], []
    for field in sorted(axes, key=lambda field: -len(np.unique(field.head))):  # the finest first
        if _rises(field.head):
            try:
                stamps = unwrapped(field.head) if field.is_moment else _PackedClock().unpack(field.head)
                clock = read_clock(stamps, field.name, "s" if field.is_moment else field.unit, rate_hint, field.label)
                times.append(TableTime({field.index: 1.0}, clock, field.label, field.is_moment))
            except Unreadable as doubt:
                doubts.append(doubt)
    best = max(times, key=lambda time: (time.clock.rate_hz is not None, not time.clock.doubt), default=None)
    if doubts and not (best and best.clock.rate_hz):
        raise doubts[0]
    for one, other in combinations(times, 2):
        if one.label == other.label and not same_rate(one.clock.period, other.clock.period, 0.02):
            raise Unreadable(f"its channels differ in the time in their {one.label}; save each in a file of its own")
    start_time = next((time.clock.start_time for time in times if time.clock.start_time), None)
    if best and start_time:
        best = replace(best, clock=replace(best.clock, start_time=start_time))
    if not (best and best.clock.rate_hz) and (stepwise := _stepwise_time(fields, rate_hint)):
        return stepwise, taken | set(stepwise.weights)
    return best, taken


def is_step_name(name: str) -> bool:
    return bool(re.match(r"(?i)(dt|delta|interval|period)(?![a-z])|delta_?t", name))


def _stepwise_time(fields: Sequence[Field], rate_hint: float | None) -> TableTime | None:
    """A column such as `dt_us`. Without a unit it would be a guess."""
    for field in fields:
        steps = field.head[np.isfinite(field.head)]
        if is_step_name(field.name) and seconds_per(field.name, field.unit) and steps.any() and steps.min() >= 0:
            clock = read_clock(_summed(field.head, 0.0), field.name, field.unit, rate_hint, field.label)
            return TableTime({field.index: 1.0}, clock, field.label, daily=False, stepwise=True)
    return None


def _summed(steps: Stamps, start: float) -> Stamps:
    return np.where(np.isfinite(steps), start + np.nancumsum(steps), np.nan)


def stamped(chunks: Iterable[np.ndarray], time: TableTime, channels: int) -> Iterator[tuple[Stamps, np.ndarray]]:
    """Part chunks that hold the channels and then the time's columns into (stamps in periods, values)."""
    last, packed = math.nan, _PackedClock()
    for chunk in chunks:
        stamps, values = chunk[:, channels:] @ np.array(list(time.weights.values())), chunk[:, :channels]
        if time.stepwise:
            stamps = _summed(stamps, 0.0 if math.isnan(last) else last)
        elif time.daily:
            stamps = unwrapped(stamps, last)
        elif time.clock.rate_hz and math.isclose(time.clock.period * time.clock.rate_hz, 1, rel_tol=0.01):
            stamps = packed.unpack(stamps)
        known = np.isfinite(stamps)
        last = stamps[known][-1] if known.any() else last
        filled = known | np.isfinite(values).any(axis=1)
        yield stamps[filled] / time.clock.period, values[filled]


def unwrapped(seconds_of_day: Stamps, last: float = math.nan) -> Stamps:
    """Count on past midnight."""
    stamps, known = seconds_of_day.copy(), np.isfinite(seconds_of_day)
    start = stamps[known][:1] if math.isnan(last) else [last]
    stamps[known] -= DAY_S * np.cumsum(np.round(np.diff(stamps[known], prepend=start) / DAY_S))
    return stamps


class _PackedClock:
    """A time of day written HHMMSS.fff looks like plain seconds, until it goes from 59 to 00 without a pause."""

    def __init__(self) -> None:
        self._last = math.nan
        self._skipped = 0.0  # by the notation, not by the recording
        self._proven = False

    def unpack(self, stamps: Stamps) -> Stamps:
        known = np.isfinite(stamps)
        if not known.any():
            return stamps
        written = np.concatenate([[self._last], stamps[known]])
        hours, minutes, seconds = written // 10_000, written // 100 % 100, written % 100
        valid = (hours >= 0) & (hours < 24) & (minutes < 60) & (seconds < 60)
        elapsed = (np.diff(3600 * hours + 60 * minutes + seconds) + DAY_S / 2) % DAY_S - DAY_S / 2
        carries = valid[:-1] & valid[1:] & (np.diff(written // 100) != 0)
        proven = self._proven | np.logical_or.accumulate(carries & (elapsed > 0) & (elapsed <= 1))
        skipped = self._skipped + np.cumsum(np.where(carries & proven, np.diff(written) - elapsed, 0))
        self._last, self._skipped, self._proven = written[-1], skipped[-1], proven[-1]
        unpacked = stamps.copy()
        unpacked[known] -= skipped
        return unpacked


def _is_axis(field: Field, position: int) -> bool:
    return is_axis(field.head, field.name, field.unit, leading=position < 2)


def _rises(stamps: Stamps) -> bool:
    steps = np.diff(stamps[np.isfinite(stamps)])
    return int(np.sum(steps > 0)) > max(1, int(np.sum(steps < 0)))


def _is_slow_count(field: Field) -> bool:
    """Such as hours or seconds: whole numbers that seldom change."""
    values = field.head[np.isfinite(field.head)]
    whole = len(values) > 0 and bool(np.all((values >= 0) & (values == np.round(values))))
    return whole and int(np.count_nonzero(np.diff(values))) <= 0.1 * len(values)


def _is_calendar(field: Field) -> bool:
    named = is_time_name(field.name, field.unit) or (field.name.lower() == "m" and not field.unit)  # as in h, m, s
    return named and (_is_slow_count(field) or len(np.unique(field.head)) == 1)


def _split_time(fields: Sequence[Field]) -> tuple[TableTime, set[int]] | None:
    """Time over several columns: some that count whole hours, minutes or seconds, then one that rises and wraps."""
    for at in reversed(range(1, len(fields))):
        fine, coarse = fields[at], list[Field]()
        for field in reversed(fields[:at]):
            if not (_is_slow_count(field) and (field.is_moment or not field.name or _is_calendar(field))):
                break
            coarse.append(field)
        if not coarse or fine.is_moment or not (weights := _weights(fine, coarse)):
            continue
        stamps = unwrapped(np.sum([field.head * weights.get(field.index, 0) for field in (fine, *coarse)], axis=0))
        steps = np.diff(stamps[np.isfinite(stamps)])
        if _rises(stamps) and np.count_nonzero(steps < 0) <= 0.002 * len(steps):
            label = f"columns {min(weights) + 1} to {max(weights) + 1}"
            time = TableTime(weights, read_clock(stamps, "time", "s", None, label), label, daily=True)
            return time, {field.index for field in (fine, *coarse)}
    return None


def _weights(fine: Field, coarse: Sequence[Field]) -> dict[int, float] | None:
    """Seconds per unit of each part. `coarse` runs from the finest to the coarsest."""
    values = fine.head[np.isfinite(fine.head)]
    steps = np.diff(values)
    rises, wraps = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if rises < 2 or rises < 10 * wraps or values.min() < 0 or (fine.name and not is_time_name(fine.name, fine.unit)):
        return None
    top = float(values.max())
    finest = coarse[0].head[np.isfinite(coarse[0].head)]
    if np.count_nonzero(np.diff(finest)) > wraps + 1:  # two clocks side by side, not the parts of one
        return None
    weight = seconds_per(fine.name, fine.unit)
    if weight is None and top < 61 and not coarse[0].is_moment and (len(coarse) in (2, 5) or (wraps and top > 50)):
        weight = 1.0
    elif weight is None and (wraps or len(coarse) >= 3 or coarse[0].is_moment):
        digits = max(0, math.ceil(math.log10(top)))
        weight = 10.0 ** -(digits if wraps else 3 * math.ceil(digits / 3))
    if weight is None:
        return None
    of_minute = weight == 1 and (top > 1 or len(coarse) in (2, 5))
    if top * weight > (61 if of_minute else 1.001):
        return None
    scale = (60.0, 3600.0) if of_minute else (1.0,) if coarse[0].is_moment else (1.0, 60.0, 3600.0)
    return {fine.index: weight} | {field.index: seconds for field, seconds in zip(coarse, scale, strict=False)}
