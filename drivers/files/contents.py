"""What a format's reader finds in a file."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

BLOCK_FRAMES = 1 << 16
_BLOCK_VALUES = 1 << 17
RATE_OPTION = "--rate HZ (`rate` in a file source)"

# The frames lost just before, and the values as (frames, columns).
Piece = tuple[int, np.ndarray]
Warn = Callable[[str], None]  # tells the user what turns up while a file is read


class Unreadable(Exception):
    """Why a file cannot be read. The caller adds the file's name."""


@dataclass(frozen=True)
class Column:
    """One signal of a file. Whatever the file does not say is empty."""

    name: str = ""
    unit: str = ""  # as the file spells it
    rate_hz: float | None = None
    frames: int | None = None
    start_time: float | None = None  # epoch seconds
    gain: float = 1.0  # from a stored value to `unit`
    aside: bool = False  # read only when picked
    rate_is_rough: bool = False  # only fitted to uneven stamps


@dataclass
class Contents:
    """A file's signals. It holds nothing open: `read` opens the file again."""

    format: str
    columns: list[Column]
    read: Callable[[Sequence[int], Warn], Iterator[Piece]]  # the columns with these indices, which share a rate
    notes: list[str] = field(default_factory=list)  # how the file was understood
    warnings: list[str] = field(default_factory=list)
    frames_guess: int = 0  # for a progress bar, where the columns cannot say
    first_stamp_s: float = 0.0  # on the file's own clock
    channel_doubt: str | None = None  # why the columns may be no channels, unless the user picks them
    scratch: object = None  # keeps the temporary files that `read` opens


def block_frames(channels: int) -> int:
    """How many frames to read at once, so that many channels take no more memory than two."""
    return min(BLOCK_FRAMES, _BLOCK_VALUES // channels)


def side_by_side(streams: Sequence[Iterator[np.ndarray]]) -> Iterator[np.ndarray]:
    """Blocks of (frames, streams). A stream that ends early goes on as NaN."""
    waiting = [np.empty(0)] * len(streams)
    while True:
        waiting = [rest if len(rest) else next(stream, rest) for rest, stream in zip(waiting, streams, strict=True)]
        if not (frames := min((len(rest) for rest in waiting if len(rest)), default=0)):
            return
        yield np.column_stack([rest[:frames] if len(rest) else np.full(frames, np.nan) for rest in waiting])
        waiting = [rest[frames:] for rest in waiting]


def same_rate(a: float | None, b: float | None, tolerance: float = 1e-4) -> bool:
    return a == b if a is None or b is None else math.isclose(a, b, rel_tol=tolerance)


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
