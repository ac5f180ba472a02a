"""Cuts a journey into fragments by its speed (Rabatel, Bringay and Poncelet 2011, section 2.2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from agent.patterns.columns import Bands, Cell, Dimension, Floats, Row, number_in
from agent.patterns.lattice import Context

MAX_ROWS = 10  # in a fragment, and in the wait to see whether a slowing ends in a stop
LAGS = np.array([1.0, 3.0, 10.0, 30.0, 100.0])[:, None]  # in rows: a temperature follows its load late


def speed_of(dimensions: list[Dimension]) -> Bands | None:
    return next((each for each in dimensions if isinstance(each, Bands) and each.is_speed), None)


def context_names(dimensions: list[Dimension]) -> list[str]:
    speed = speed_of(dimensions)
    return [dimension.name for dimension in dimensions] + ([f"{speed.name} phase"] if speed else [])


def terms_of(dimensions: list[Dimension], row: Row) -> Floats:
    first = next((each for each in dimensions if isinstance(each, Bands)), None)
    lead = first.position(row.get(first.name)) if first else None
    terms = (each.terms(row.get(each.name), None if each is first else lead) for each in dimensions)
    return np.array([term for each in terms for term in each])


def driver_count(dimensions: list[Dimension]) -> int:
    return len(LAGS) * len(terms_of(dimensions, {}))


@dataclass(slots=True)
class Moment:
    """One row, described."""

    time: float
    context: Context
    drivers: Floats  # the context as numbers, now and lately
    values: Floats
    repeats: Floats  # for how many rows each value has not moved


class Fragmenter:
    """Rows in, fragments out: runs of rows in one context. With a speed, its phase is the context's last label."""

    def __init__(self, dimensions: list[Dimension], sensors: list[str]) -> None:
        self._dimensions, self._sensors = dimensions, sensors
        self._speed = speed_of(dimensions)
        self._lagged = np.full((len(LAGS), len(terms_of(dimensions, {}))), np.nan)
        self._last_values = np.full(len(sensors), np.nan)
        self._repeats = np.zeros(len(sensors))
        self._last_speed = math.nan
        self._starting = False
        self._slowing: list[Moment] = []
        self._fragment: list[Moment] = []

    def push(self, row: Row, time: float = 0.0) -> list[list[Moment]]:
        moment = self._describe(row, time)
        if self._speed is None:
            return list(self._append(moment))
        return list(self._follow(moment, self._speed, row.get(self._speed.name)))

    def finish(self) -> list[list[Moment]]:
        fragments = [*self._release("travelling"), self._fragment]
        self._fragment = []
        return [fragment for fragment in fragments if fragment]

    def _describe(self, row: Row, time: float) -> Moment:
        terms = terms_of(self._dimensions, row)
        lagged = np.where(np.isnan(self._lagged), terms, self._lagged + (terms - self._lagged) / LAGS)
        self._lagged = np.where(np.isnan(terms), self._lagged, lagged)

        values = np.array([number_in(row.get(name)) for name in self._sensors])
        missing = np.isnan(values)
        repeated = (values == self._last_values) & (values != 0)  # zero is where a sound sensor rests
        self._repeats = np.where(missing, self._repeats, (self._repeats + 1) * repeated)
        self._last_values = np.where(missing, self._last_values, values)

        context = tuple(dimension.label(row.get(dimension.name)) for dimension in self._dimensions)
        return Moment(time, context, lagged.ravel(), values, self._repeats)

    def _follow(self, moment: Moment, dimension: Bands, cell: Cell) -> Iterator[list[Moment]]:
        speed = abs(number_in(cell))
        if math.isnan(speed):
            yield from self._release(None)
            yield from self._append(moment, None)
            return
        stopped = dimension.is_stopped(speed)
        self._starting = stopped or (self._starting and speed > self._last_speed)
        if stopped:
            yield from self._release("ending")
            yield from self._append(moment, "stopped")
        elif speed < self._last_speed:
            self._slowing.append(moment)
            if len(self._slowing) > MAX_ROWS:
                yield from self._append(self._slowing.pop(0), "travelling")
        else:
            yield from self._release("travelling")
            yield from self._append(moment, "starting" if self._starting else "travelling")
        self._last_speed = speed

    def _release(self, phase: str | None) -> Iterator[list[Moment]]:
        slowing, self._slowing = self._slowing, []
        for moment in slowing:
            yield from self._append(moment, phase)

    def _append(self, moment: Moment, *phase: str | None) -> Iterator[list[Moment]]:
        moment.context += phase
        if self._fragment and (len(self._fragment) == MAX_ROWS or self._fragment[0].context != moment.context):
            yield self._fragment
            self._fragment = []
        self._fragment.append(moment)
