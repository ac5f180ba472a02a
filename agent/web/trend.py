"""A trend as the data of a plot, and as CSV."""

import csv
import io
import math

import msgspec
import numpy as np

from agent.history.trend.points import (
    HUM,
    LEVELS,
    PARTS,
    VALUES,
    ZONE_LIMITS,
    Points,
    column,
    columns_of,
    thinned_evenly,
)
from agent.messages.base import rfc3339
from agent.messages.condition import BAND_PREFIX, INDICATORS
from agent.web.outline import significant

PLOTTED_POINTS = 720
CSV_VALUES = [name for name in VALUES if name not in ("weight", "in_g")]


class TrendPlot(msgspec.Struct):
    """A level's series are `mean`, `highest`, `raw` and its limits. One that would add nothing is left out."""

    unit: str | None = None
    time_s: list[float] = []
    stage: list[int] = []
    levels: list[tuple[str, dict[str, list[float]]]] = []  # by indicator; a list, as the user names some of them
    zone_limits_mm_s: list[float] | None = None


def plot_trend(
    points: Points, span_s: float = math.inf, origin_s: float = 0.0, most: int = PLOTTED_POINTS
) -> TrendPlot:
    """The points within `span_s` of the one that came last, and in its unit."""
    if not len(points):
        return TrendPlot()
    last = points[-1]
    points = points[(np.abs(points["time_s"] - last["time_s"]) <= span_s) & (points["in_g"] == last["in_g"])]
    zone_limits = _zone_limits(points)
    points = _by_time(thinned_evenly(points, most))
    own = [name.removesuffix("/mean") for name in columns_of(points) if name.endswith("/mean")]
    levels = ["velocity", *(level for level in LEVELS if level != "velocity_rms_mm_s"), *own]
    return TrendPlot(
        unit="g" if last["in_g"] else None,
        time_s=np.round(points["time_s"] - origin_s, 3).tolist(),
        stage=points["stage"].astype(int).tolist(),
        levels=[(level, series) for level in levels if (series := _series(points, level))],
        zone_limits_mm_s=zone_limits,
    )


def _series(points: Points, level: str) -> dict[str, list[float]]:
    series = {part: points[name] for part in PARTS if (name := column(level, part)) in columns_of(points)}
    for name, plainer in (("raw", "highest"), ("highest", "mean")):
        if name in series and np.array_equal(series[name], series[plainer], equal_nan=True):
            del series[name]
    return {name: significant(values, 4) for name, values in series.items() if np.isfinite(values).any()}


def _zone_limits(points: Points) -> list[float] | None:
    """Those of the last velocity. Where that was given no zone, the plot must not suggest one."""
    measured = points[np.isfinite(points["velocity_rms_mm_s"])]
    limits = np.array([measured[name][-1:] for name in ZONE_LIMITS]).ravel()
    return significant(limits, 4) if len(measured) and np.isfinite(limits).all() else None


def trend_csv(points: Points) -> bytes:
    """A value that is not known is an empty cell."""
    points = _by_time(points)
    columns = [*CSV_VALUES, *(name for name in columns_of(points) if name not in VALUES)]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["time", "unit", *map(_heading, columns)])
    for point in points[["time_s", "in_g", *columns]]:
        time_s, in_g, *values = point.item()
        cells = [f"{value:.5g}" if math.isfinite(value) else "" for value in values]
        writer.writerow([rfc3339(time_s), "g" if in_g else "", *cells])
    return text.getvalue().encode()


def _heading(name: str) -> str:
    """A user's order gets a prefix, so that it is neither another column's name nor a spreadsheet's formula."""
    if name in VALUES:
        return name
    indicator, _, part = name.rpartition("/")
    built_in = indicator in (*INDICATORS, HUM) or indicator.startswith(BAND_PREFIX)
    return f"{indicator.lstrip('/') if built_in else f'order_{indicator}'}_{part}".removesuffix("_mean")


def _by_time(points: Points) -> Points:
    return points[np.argsort(points["time_s"], kind="stable")]
