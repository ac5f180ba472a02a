"""Raw counts that mislead: those that were read with the wrong sign, and those on a very large offset."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_FEWEST_LEVELS = 3  # on each side of the wrap; fewer are spikes or rails
_PILED_SHARE = 0.4  # of the values at one end: that is a rail
_SMOOTH = 2.5  # times the usual step, for those across the wrap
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
    fills more than three quarters of the range is not recognised.
    """
    if len(values) < 2:
        return None
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    middle, eighth = (low + high) / 2, (high - low) / 8
    if not 0 < eighth < math.inf or np.any(np.abs(values[::16] - middle) < eighth):
        return None
    values = values[np.isfinite(values)].astype(np.float64)
    levels, upper = np.unique(values), values > middle
    if not _FEWEST_LEVELS <= np.count_nonzero(levels > middle) <= len(levels) - _FEWEST_LEVELS:
        return None
    side, end = (values[upper], high) if upper.mean() > 0.5 else (values[~upper], low)
    if np.mean(side == end) > _PILED_SHARE or not (wrap := _range_of(levels)):
        return None
    steps, crossing = np.abs(np.diff(wrap.undo(values))), np.diff(upper)
    usual = math.sqrt(np.mean(steps[~crossing] ** 2)) if not crossing.all() else 0.0
    return wrap if np.median(steps[crossing]) <= _SMOOTH * usual else None


def _range_of(levels: NDArray[np.float64]) -> Wrap | None:
    low, high, step = float(levels[0]), float(levels[-1]), float(np.diff(levels).min())
    if np.all(levels == np.round(levels)):
        half = 2.0 ** math.ceil(math.log2(max(high + 1, -low)))
        wrap = Wrap(0.0, half) if low >= 0 else Wrap(-half, 2 * half)
        if high - low > 0.9 * wrap.span:
            return wrap if wrap.span >= 256 else None
    return Wrap(low, high - low + step) if low == 0 or abs(low + high) < 1.5 * step else None


def large_offset(values: NDArray[Any]) -> float:
    """The level to subtract, so that 32-bit floats keep the vibration. Usually 0."""
    values = values[:4096][np.isfinite(values[:4096])].astype(np.float64)
    if len(values) < 2:
        return 0.0
    level = float(np.median(values))
    return level if 0 < _LARGE_OFFSET * np.median(np.abs(values - level)) < abs(level) else 0.0
