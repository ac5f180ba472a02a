"""The sample period and the lost samples, from time stamps that may be rounded, jittery or bunched."""

from collections.abc import Iterable, Iterator
from itertools import chain, count, pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.files.contents import Piece, Warn

Stamps = NDArray[np.float64]

LONGEST_GAP_S = 3600  # a clock that is set during a recording can jump by decades
_NEAR_ROWS = 16
_LONGEST_CARRY = 100  # rows; rarer double steps are lost samples
_RATE_DRIFT = 0.05
_MOST_WARNINGS = 3


def measure_period(stamps: Stamps) -> tuple[float, float]:
    """The time from row to row in the stamps' unit, with gaps left out, and how far off that may be."""
    rows = np.flatnonzero(np.isfinite(stamps))
    stamps = np.interp(np.arange(rows[0], rows[-1] + 1), rows, stamps[rows] - stamps[rows[0]])
    ticks = np.flatnonzero(np.diff(stamps)) + 1  # a coarse clock is right only where it has just moved on
    ticks = ticks if 2 <= len(ticks) < len(stamps) - 1 else np.arange(len(stamps))
    times = stamps[ticks]
    period, error = _first_guess(ticks, times), 0.0
    for _ in range(2):
        if period <= 0:
            break
        breaks = sorted([*find_gaps(stamps / period), *(np.flatnonzero(np.diff(stamps) < -_NEAR_ROWS * period) + 1)])
        period, error = _common_slope(ticks, times, np.searchsorted(breaks, ticks, "right")) or (period, 0.0)
    return period, error


def is_uneven(stamps: Stamps, period: float) -> bool:
    """Whether the stamps only roughly follow the samples: many steps are no whole number of periods."""
    rows = np.flatnonzero(np.isfinite(stamps))
    steps = np.diff(stamps[rows]) / np.diff(rows) / period
    return bool(np.mean(np.abs(steps - np.maximum(1, np.round(steps))) > 0.1) > 0.1)


def lossless_period(stamps: Stamps, period: float) -> float | None:
    """The period if the pauses in the stamps lost nothing, as when a computer stamps each buffer that it fetches.

    It is measured from pause to pause. None where there is none.
    """
    rows = np.flatnonzero(np.isfinite(stamps))
    starts = rows[1:][np.diff(stamps[rows]) > 1.5 * period * np.diff(rows)]
    if not len(starts):
        return None
    starts = np.append(rows[0], starts) if len(starts) == 1 else starts
    lag = max(1, min(_NEAR_ROWS, len(starts) // 4))
    return float(np.median((stamps[starts[lag:]] - stamps[starts[:-lag]]) / (starts[lag:] - starts[:-lag])))


def _first_guess(rows: NDArray[np.intp], times: Stamps) -> float:
    """Single steps are right where samples are often lost. Many at once are, where the stamps are poor."""

    def over(lag: int) -> float:
        lag = max(1, min(lag, len(rows) // 4))
        return float(np.median((times[lag:] - times[:-lag]) / (rows[lag:] - rows[:-lag])))

    single, many = over(1), over(_NEAR_ROWS**2)
    steps = np.diff(times) / np.diff(rows)
    steady = single > many / 2 and np.mean(np.abs(steps - single) <= 0.1 * single) > 0.5
    if steady:
        return many if _carries(steps / single) else single
    return over(_NEAR_ROWS) if many / 2 < over(_NEAR_ROWS) < many else many


def doubled_step(stamps: Stamps) -> float | None:
    """The usual step, where double ones come at an even pace: either the stamps are rounded, or samples are lost."""
    steps = np.diff(stamps[np.isfinite(stamps)])
    usual = np.abs(steps - (single := np.median(steps))) < 0.1 * single
    return float(steps[usual].mean()) if usual.mean() > 0.5 and _carries(steps / single) else None


def _carries(steps: Stamps) -> bool:
    """Whether double steps come so evenly that they may be rounding: 800 Hz in milliseconds goes 1, 1, 1, 2."""
    spacing = np.diff(np.flatnonzero(np.abs(steps - 2) < 0.5))
    if len(spacing) < 4:
        return False
    low, middle, high = np.quantile(spacing, [0.25, 0.5, 0.75])
    return bool(middle <= _LONGEST_CARRY and high - low < 0.7 * middle)


def _common_slope(rows: NDArray[np.intp], times: Stamps, run: NDArray[np.intp]) -> tuple[float, float] | None:
    """Least squares with an offset for each run of rows."""
    sizes = np.maximum(np.bincount(run), 1)
    x, y = (values - (np.bincount(run, values) / sizes)[run] for values in (rows, times))
    if not x.any():
        return None
    slope = float(x @ y / (x @ x))
    return slope, float(np.std(y - slope * x) / np.ptp(x))


def find_gaps(positions: Stamps) -> dict[int, int]:
    """The samples lost before each row, from stamps in units of the period.

    A long step is a gap only if the rows after it stay late. That tells it from a late stamp and from a coarse clock.
    """
    steps = np.diff(positions)
    moves = steps[steps > 0.5]
    if not len(moves):
        return {}
    shortest = float(np.quantile(steps, 0.02))  # lost samples never shorten a step, so this shows the jitter
    usual = max(1.0, float(np.median(moves))) if shortest < 0.5 else 1.0
    shortfall = 1 - float(np.median(steps))  # a rounded clock falls behind by this at each step, until it carries
    reach = max(_NEAR_ROWS * (4 if shortest < 0.5 else 1), 1 / shortfall if shortfall > 0.5 / _LONGEST_CARRY else 0)
    lateness = positions - np.arange(len(positions))
    rows = []
    for row in (np.flatnonzero(steps > 1.5 * usual + np.clip(1 - shortest, 0, 0.5) / 2) + 1).tolist():
        near = int(min(max(reach, 2 * steps[row - 1]), 64 * _NEAR_ROWS * usual))
        before, after = lateness[max(0, row - near) : row], lateness[row : row + near]
        if after.min() - before.max() > 0.4:
            rows.append(row)
    near, gaps = int(_NEAR_ROWS * usual), {}
    for earlier, row, later in zip([0, *rows], rows, [*rows[1:], len(positions)], strict=False):
        before, after = lateness[max(earlier, row - near) : row], lateness[row : min(later, row + near)]
        gaps[row] = max(1, round(after.mean() - before.mean()))
    return gaps


def with_gaps(chunks: Iterable[tuple[Stamps, np.ndarray]], rate_hz: float, tell: Warn) -> Iterator[Piece]:
    """Cut chunks of (stamps in periods, values) at their gaps. Each chunk is judged between its two neighbours."""
    told = count()

    def warn(text: str) -> None:
        if next(told) < _MOST_WARNINGS:
            tell(text)

    before, done, end = np.empty(0), 0, (np.empty(0), np.empty(0))
    for (stamps, values), (after, _) in pairwise(chain(_filled(chunks), [end])):
        gaps = find_gaps(np.concatenate([before, stamps, after]))
        lost = {row - len(before): size for row, size in gaps.items() if 0 <= row - len(before) < len(stamps)}
        steps = np.diff(stamps, prepend=before[-1:] if len(before) else stamps[0])
        if (back := np.flatnonzero(steps < -_NEAR_ROWS)).size:
            warn(f"its time goes back, first after {done + back[0]} samples; the rows are read in the order written")
        elif len(stamps) > 1000 and np.count_nonzero(steps) > 100:
            pace = (stamps[-1] - stamps[0] - sum(lost.values()) + lost.get(0, 0)) / (len(stamps) - 1)
            bunching = np.delete(steps, list(lost)).max() / len(stamps)  # a bunch at either end shifts the pace
            if abs(pace - 1) > _RATE_DRIFT + bunching:
                warn(f"its rate is not steady, after {done} samples; all of it is read as {rate_hz:.7g} Hz")
        for start, stop in pairwise(sorted({0, *lost, len(stamps)})):
            if lost.get(start, 0) > LONGEST_GAP_S * rate_hz:
                warn(f"its time jumps by {lost[start] / rate_hz:.0f} s, which is counted as a gap of {LONGEST_GAP_S} s")
            yield min(lost.get(start, 0), round(LONGEST_GAP_S * rate_hz)), values[start:stop]
        before, done = stamps, done + len(stamps)


def _filled(chunks: Iterable[tuple[Stamps, np.ndarray]]) -> Iterator[tuple[Stamps, np.ndarray]]:
    """A row without a stamp follows the row before it."""
    last = np.nan
    for stamps, values in chunks:
        if not len(stamps):
            continue
        known = np.isfinite(stamps)
        if not known.all():
            rows, first = np.arange(len(stamps)), int(known.argmax())
            source = np.maximum.accumulate(np.where(known, rows, -1))
            opening = last + 1 if np.isfinite(last) else stamps[first] - first if known.any() else 0.0
            stamps = np.where(source < 0, opening + rows, stamps[source] + rows - source)
        last = stamps[-1]
        yield stamps, values
