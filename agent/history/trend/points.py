"""A trend's points, and how they are thinned. A point stands for one summary, or for all those in a span of time."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from agent.condition.analysis import Analysis
from agent.messages.condition import ACCELERATION_INDICATORS

RAW_LEVELS = ("rms", "peak", "kurtosis", "velocity_rms_mm_s")
LEVELS = (*RAW_LEVELS, "envelope")
LIMITS = ("healthy", "stage1", "stage2", "stage3")
ZONE_LIMITS = ("zone_b_mm_s", "zone_c_mm_s", "zone_d_mm_s")

# The columns that every point has. They are the whole of version 1 of the stored format.
MEANS = ("shaft_hz", *LEVELS, *(f"{name}_{limit}" for name in ACCELERATION_INDICATORS for limit in LIMITS))
HIGHEST = ("stage", *(f"{name}_highest" for name in LEVELS), *(f"{name}_raw" for name in RAW_LEVELS), *ZONE_LIMITS)
VALUES = ("summaries", "weight", "in_g", "quality", *MEANS, *HIGHEST)

# Any other indicator brings its own columns, named INDICATOR/PART.
PARTS = ("mean", "highest", "raw", *LIMITS)
HUM = "/hum"  # what was subtracted; no order of the user's can have this name
MOST_COLUMNS = 400

Points = NDArray[np.void]


@lru_cache(maxsize=64)
def point_type(columns: tuple[str, ...] = VALUES) -> np.dtype:
    return np.dtype([("time_s", "<f8"), *((name, "<f4") for name in columns)])


def columns_of(points: Points) -> tuple[str, ...]:
    return (points.dtype.names or ())[1:]


@lru_cache(maxsize=1024)
def column(indicator: str, part: str) -> str:
    level = {"velocity": "velocity_rms_mm_s"}.get(indicator, indicator)
    common = level if part == "mean" else f"{level}_{part}"
    return common if indicator in (*LEVELS, "velocity") and common in VALUES else f"{indicator}/{part}"


NO_POINTS: Points = np.empty(0, point_type())

STOPPED_WEIGHT = 1e-6  # a standstill does not pull a mean down, and shows where the machine did not run at all

# Behind the newest summaries: the seconds that a point stands for, and how many such points are kept. Points are
# counted, not aged by the clock, so a clock that is set wrong erases nothing.
NEWEST_SUMMARIES = 360
TIERS = ((300, 2 * 288), (3600, 30 * 24), (43_200, 800 * 2))
MOST_POINTS = NEWEST_SUMMARIES + sum(count for _, count in TIERS)
LOOSE_POINTS = 256  # that a buffer takes in before it thins again


def trend_point(time_s: float, analysis: Analysis, stage: int, others: Mapping[str, float], *, stopped: bool) -> Points:
    """`others` are further values by indicator."""
    summary, clean = analysis.summary, analysis.summary.clean
    levels = {name: getattr(clean, name) for name in RAW_LEVELS} | {"envelope": clean.envelope and clean.envelope.rms}
    values = {
        "summaries": 1,
        "weight": summary.quality * (STOPPED_WEIGHT if stopped else 1),
        "in_g": summary.unit == "g",
        "quality": summary.quality,
        "shaft_hz": summary.shaft_hz,
        "stage": stage,
        **levels,
        **{f"{name}_highest": level for name, level in levels.items()},
        **{f"{name}_raw": getattr(summary.raw, name) for name in RAW_LEVELS},
    }
    if clean.zone and analysis.zone_limits_mm_s:
        values.update(zip(ZONE_LIMITS, analysis.zone_limits_mm_s, strict=True))
    for name, value in others.items():
        for part in ("mean", "highest"):
            values.setdefault(column(name, part), value)
    for name, level in analysis.trended.items():
        if column(name, "mean") in values:
            limits = zip(LIMITS, (level.healthy, *level.stage_limits), strict=True)
            values.update((column(name, part), limit) for part, limit in limits)
    columns = (*VALUES, *(name for name in values if "/" in name))
    with np.errstate(over="ignore"):
        return np.array([(time_s, *map(values.get, columns))], point_type(columns))


def widened(points: Points, columns: tuple[str, ...]) -> Points:
    """With these columns. Those that it did not have are NaN."""
    if points.dtype == point_type(columns):
        return points
    wide = np.full(len(points), np.nan, point_type(columns))
    shared = ["time_s", *set(columns).intersection(columns_of(points))]
    wide[shared] = points[shared]
    return wide


def joined(parts: Sequence[Points]) -> Points:
    """With the columns of all. Of too many, those of the older parts go."""
    names = dict.fromkeys(name for part in reversed(parts) for name in columns_of(part))
    columns = tuple(names)[:MOST_COLUMNS]
    return np.concatenate([widened(part, columns) for part in parts])


def merged(points: Points, width_s: float) -> Points:
    """One point for each span of `width_s` and each unit, in the order in which they were last added to."""
    keys = 2 * (points["time_s"] // width_s) + points["in_g"]
    _, from_end, groups = np.unique(keys[::-1], return_index=True, return_inverse=True)
    groups, result = groups[::-1], np.empty(len(from_end), points.dtype)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(groups, values, len(result))

    def mean(name: str, weight: str) -> np.ndarray:
        known = np.isfinite(points[name])
        weights = np.where(known, points[weight].astype(float), 0)
        with np.errstate(invalid="ignore"):
            return total(weights * np.where(known, points[name], 0)) / total(weights)

    for name in ("summaries", "weight"):
        result[name] = total(points[name])
    for name in ("time_s", "quality"):
        result[name] = mean(name, "summaries")
    for name in columns_of(points):
        if name in ("in_g", *HIGHEST) or name.endswith("/highest"):
            result[name] = np.nan
            np.fmax.at(result[name], groups, points[name])
        elif name in MEANS or "/" in name:
            result[name] = mean(name, "weight")
    return result[np.argsort(-from_end)]


def thinned(points: Points) -> Points:
    """At most MOST_POINTS, and the older the coarser. They reach back at least 800 days."""
    older, kept = points[:-NEWEST_SUMMARIES], [points[-NEWEST_SUMMARIES:]]
    for width_s, count in TIERS:
        if len(older):
            coarse = merged(older, width_s)
            older, kept = coarse[:-count], [coarse[-count:], *kept]
    return np.concatenate(kept)


def thinned_evenly(points: Points, most: int = MOST_POINTS) -> Points:
    if len(points) <= most:
        return points
    width_s = 1.0
    while len(np.unique(points["time_s"] // width_s)) > most:
        width_s *= 2
    return merged(points, width_s)


class TrendBuffer:
    """Points in memory, which `thin` keeps bounded."""

    def __init__(self, thin: Callable[[Points], Points] = thinned) -> None:
        self._thin = thin
        self._columns: tuple[str, ...] = VALUES
        self._parts = [b""]  # as bytes, which numpy joins far quicker than records

    def add(self, points: Points) -> None:
        if columns_of(points) != self._columns:
            if not set(columns_of(points)) <= set(self._columns):
                earlier = joined([self.points(), points[:0]])
                self._columns, self._parts = columns_of(earlier), [earlier.tobytes()]
            points = widened(points, self._columns)
        self._parts.append(points.tobytes())
        if len(self._parts) > LOOSE_POINTS:
            self._parts = [self._thin(self.points()).tobytes()]

    def raise_stage(self, stage: int) -> None:
        """An alarm follows the summary that raised it, and belongs to that summary's point."""
        last = np.frombuffer(self._parts[-1], point_type(self._columns)).copy()
        last["stage"][-1:] = np.fmax(last["stage"][-1:], stage)
        self._parts[-1] = last.tobytes()

    def points(self) -> Points:
        return np.frombuffer(b"".join(self._parts), point_type(self._columns))
