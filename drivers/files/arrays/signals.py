"""What the formats that store whole arrays share: signals, some with a time vector."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from drivers.files.clock import is_axis, is_time_name, read_clock
from drivers.files.contents import Column, Contents, Piece, Unreadable, Warn, block_frames, side_by_side
from drivers.files.gaps import Stamps, with_gaps
from drivers.files.quantities import is_other_quantity

_HEAD_FRAMES = 1 << 18


class Vector(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> Any: ...


@dataclass(frozen=True)
class Sliced:
    """A vector that is read from its file a slice at a time."""

    length: int
    read: Callable[[int, int], Any]
    chunk: int = 1  # the file gives no fewer values at once, however few are asked for

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, part: slice) -> Any:
        return self.read(*part.indices(self.length)[:2])


@dataclass(frozen=True)
class StoredSignal:
    column: Column
    values: Vector
    group: str = ""  # goes before its name where that alone is not enough
    seconds: Vector | None = None  # each sample's time, where the format ties it to the signal


@dataclass(frozen=True)
class _Channel:
    column: Column
    at: int  # among the file's signals
    axis_at: int | None = None  # the signal that is its time vector
    period: float | None = None


def contents_of(
    kind: str, opened: Callable[[], AbstractContextManager[Sequence[StoredSignal]]], rate_hint: float | None
) -> Contents:
    """`opened` gives the same signals each time. A signal that only rises is the time of those as long as it."""
    warnings: list[str] = []
    with opened() as signals:
        axes = [at for at, signal in enumerate(signals) if _is_time(signal)]
        repeated = Counter(signal.column.name for signal in signals)
        channels = []
        for at, signal in enumerate(signals):
            if at not in axes:
                name = signal.column.name
                needs_group = repeated[name] > 1 or is_other_quantity(signal.group, "")
                name = f"{signal.group}.{name}" if needs_group and signal.group else name
                channel = _Channel(replace(signal.column, name=name, frames=len(signal.values)), at)
                channels.append(_timed(channel, signals, axes, rate_hint, warnings))

    def read(picked: Sequence[int], warn: Warn) -> Iterator[Piece]:
        chosen = [channels[at] for at in picked]
        first = max(chosen, key=lambda channel: channel.column.frames or 0)
        with opened() as signals:
            size = block_frames(len(chosen))
            stamps = signals[first.at].seconds if first.axis_at is None else signals[first.axis_at].values
            rate_hz, period = first.column.rate_hz or rate_hint, first.period
            streams = [_slices(signals[channel.at].values, size) for channel in chosen]
            if stamps is None or period is None or rate_hz is None:
                yield from ((0, values) for values in side_by_side(streams))
            else:
                blocks = side_by_side([_slices(stamps, size), *streams])
                yield from with_gaps(((block[:, 0] / period, block[:, 1:]) for block in blocks), rate_hz, warn)

    return Contents(kind, [channel.column for channel in channels], read, warnings=warnings)


def as_seconds(times: Any) -> Any:
    """From numpy's dates or durations."""
    return (times - np.datetime64(0, "s") if times.dtype.kind == "M" else times) / np.timedelta64(1, "s")


def _head(vector: Vector) -> Stamps:
    return np.asarray(vector[:_HEAD_FRAMES], float)


def _is_time(signal: StoredSignal) -> bool:
    column = signal.column
    if signal.seconds is not None or len(signal.values) < 2:
        return False
    return is_axis(_head(signal.values), column.name, column.unit, leading=False)


def _timed(
    channel: _Channel,
    signals: Sequence[StoredSignal],
    axes: Sequence[int],
    rate_hint: float | None,
    warnings: list[str],
) -> _Channel:
    """Give a channel the rate and the start of its time vector, if it has one."""
    signal, column = signals[channel.at], channel.column

    def kinship(at: int) -> tuple[int, bool]:
        other = signals[at]
        return len(set(enumerate(other.group.split("."))) & set(enumerate(signal.group.split(".")))), is_time_name(
            other.column.name
        )

    fitting = [at for at in axes if len(signals[at].values) == len(signal.values)]
    axis_at = max(fitting, key=kinship, default=None) if signal.seconds is None else None
    try:
        if axis_at is not None:
            axis = signals[axis_at].column
            hint = column.rate_hz or rate_hint
            clock = read_clock(_head(signals[axis_at].values), axis.name, axis.unit, hint, axis.name).settled_by(hint)
        elif signal.seconds is not None and len(signal.seconds) > 1:
            clock = read_clock(_head(signal.seconds), "time", "s", None, column.name)
        else:
            return channel
    except Unreadable:
        if len(signal.values) < max(len(other.values) for other in signals):  # a slow side signal may be odd
            return replace(channel, column=replace(column, aside=True))
        raise
    if column.rate_hz and axis_at is not None and clock.rate_hz and abs(clock.rate_hz / column.rate_hz - 1) > 0.02:
        return channel  # the stated rate stands: this vector is some other axis, such as a spectrum's
    warnings += filter(None, [clock.doubt])
    if not column.rate_hz:
        column = replace(column, rate_hz=clock.rate_hz, rate_is_rough=clock.is_uneven)
    column = replace(column, start_time=clock.start_time or column.start_time)
    return _Channel(column, channel.at, axis_at, clock.period)


def _slices(vector: Vector, size: int) -> Iterator[Any]:
    span = size * math.ceil(getattr(vector, "chunk", 1) / size)
    for start in range(0, len(vector), span):
        held = vector[start : start + span]
        yield from (np.asarray(held[at : at + size], float) for at in range(0, len(held), size))
