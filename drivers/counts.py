"""Raw counts that mislead: those that were read with the wrong sign, and those on a very large offset."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_HOLLOW = 1 / 32  # of the range, to each side of its middle, where no value may lie
_FEWEST_VALUES = 128
_FEWEST_COUNTS = 240  # in the range
_FEWEST_LEVELS = 3  # on each side of the wrap; fewer are spikes or rails
_PILED_SHARE = 0.4  # of the values at one end: that is a rail
_SMOOTH = 2.5  # times the steps beside it, for one across the wrap
_LARGE_OFFSET = 1e5  # times the RMS: beyond it, 32-bit floats begin to round the vibration


class Wrap(NamedTuple):
    """The values lie from `low` to `low + span`, and one that leaves at one end comes back at the other."""

    low: float
    span: float

    def undo(self, values: NDArray[Any], *, upwards: bool = False) -> NDArray[np.float64]:
        """Move the upper half below the lower one, as a sign does, or else the lower half above the upper one."""
        return values - self.span * ((values >= self.low + self.span / 2) - float(upwards))


def find_wrap(values: NDArray[Any]) -> Wrap | None:
    """For signed counts that were read as unsigned, or the reverse, also after they were scaled.

    Such values keep to both ends of their range, and become one smooth signal when the ends are joined. A signal that
    fills nearly all of the range is not recognised.
    """
    if len(values) < _FEWEST_VALUES:
        return None
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    middle, hollow = (low + high) / 2, (high - low) * _HOLLOW
    if not 0 < hollow < 1e30 or np.any(np.abs(values[:: 1 + len(values) // 512] - middle) < hollow):
        return None
    values = values[np.isfinite(values)].astype(np.float64)
    levels, upper = np.unique(values), values > middle
    if (
        np.any(np.abs(levels - middle) < hollow)
        or not _FEWEST_LEVELS <= np.count_nonzero(levels > middle) <= len(levels) - _FEWEST_LEVELS
    ):
        return None
    side, end = (values[upper], high) if upper.mean() > 0.5 else (values[~upper], low)
    if np.mean(side == end) > _PILED_SHARE or not (wrap := _range_of(levels)):
        return None
    steps, crossing = np.abs(np.diff(wrap.undo(values))), np.diff(upper)
    beside = steps[(np.roll(crossing, 1) | np.roll(crossing, -1)) & ~crossing]
    usual = math.sqrt(np.mean(beside**2)) if len(beside) else 0.0
    return wrap if np.median(steps[crossing]) <= _SMOOTH * usual else None


def _range_of(levels: NDArray[np.float64]) -> Wrap | None:
    """A range of counts begins at 0 or has 0 in its middle."""
    low, high, step = float(levels[0]), float(levels[-1]), float(np.diff(levels).min())
    if high - low < _FEWEST_COUNTS * step:
        return None
    if np.all(levels == np.round(levels)):
        size = 2.0 ** math.ceil(math.log2(max(high + 1, -low)))
        wrap = Wrap(0.0, size) if low >= 0 else Wrap(-size, 2 * size)
        if high - low > 0.9 * wrap.span:
            return wrap
    return Wrap(low, high - low + step) if low == 0 or abs(low + high) < 1.5 * step else None


def large_offset(values: NDArray[Any]) -> float:
    """The level to subtract, so that 32-bit floats keep the vibration. Usually 0."""
    values = values[:4096][np.isfinite(values[:4096])].astype(np.float64)
    if len(values) < 2:
        return 0.0
    level = _median(values)
    return level if 0 < _LARGE_OFFSET * _median(np.abs(values - level)) < abs(level) else 0.0


def _median(values: NDArray[np.float64]) -> float:
    """numpy's own would import its masked arrays, at a cost in memory."""
    return float(np.sort(values)[[(len(values) - 1) // 2, len(values) // 2]].mean())


class CountMender:
    """Undoes both in a recording, block by block, and says so through `warn`."""

    def __init__(self, names: Sequence[str], warn: Callable[[str], None]) -> None:
        self._names, self._warn = names, warn
        self._wraps: dict[int, tuple[Wrap, bool]] = {}  # by channel, with `upwards`
        self._watched = list(range(len(names)))
        self._offsets: NDArray[np.float64] | None = None
        self._earlier: NDArray[Any] | None = None  # a frame of the last block

    def mended(self, values: NDArray[Any]) -> NDArray[Any]:
        """`values` are (frames, channels)."""
        for at in self._watched:
            if wrap := find_wrap(values[:, at]):
                # What was passed on before must not jump away from what follows.
                self._wraps[at] = wrap, self._earlier is not None and self._earlier[at] > wrap.low + wrap.span / 2
                self._warn(
                    f"{self._names[at]} jumps between {wrap.low:g} and {wrap.low + wrap.span:g}, as counts do "
                    "that were saved with the wrong sign; the jumps are taken out"
                )
        if self._wraps and self._earlier is None and len(values):  # an axis that gravity keeps below 0 never jumps
            wrap, _ = next(iter(self._wraps.values()))
            negative = (values.min(axis=0) > wrap.low + 0.6 * wrap.span) & (values.max(axis=0) < wrap.low + wrap.span)
            self._wraps |= dict.fromkeys(np.flatnonzero(negative).tolist(), (wrap, False))
        if len(values) >= _FEWEST_VALUES:
            self._earlier = values[-1].copy()
            # A signed channel that begins to wrap only later has overflowed, and that is for the detector to cut.
            self._watched = [at for at in self._watched if not (values[:, at] < 0).any()]
        self._watched = [at for at in self._watched if at not in self._wraps]
        if self._wraps:
            values = values.astype(np.float64)
            for at, (wrap, upwards) in self._wraps.items():
                values[:, at] = wrap.undo(values[:, at], upwards=upwards)
        if self._offsets is None and len(values) > 1 and values.dtype != np.float32:
            self._offsets = np.array([large_offset(column) for column in values.T])
            for at in np.flatnonzero(self._offsets).tolist():
                self._warn(f"{self._names[at]} lies around {self._offsets[at]:.10g}, which is subtracted")
        return values - self._offsets if self._offsets is not None and self._offsets.any() else values
