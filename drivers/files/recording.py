"""A file's channels, picked and scaled to g."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from drivers.counts import CountMender
from drivers.files.contents import RATE_OPTION, Column, Contents, Unreadable, listed, same_rate
from drivers.files.quantities import accelerations, is_other_quantity, is_side_reading, may_be_accelerations
from drivers.files.units import g_per
from drivers.gravity import GravityWatch
from drivers.settings import one_line
from drivers.source import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, Block, SourceError, Unit

log = logging.getLogger(__name__)

_MOST_CHANNELS = 64
_CHECKED_FRAMES = 1024
_IMPLAUSIBLE_G = 200  # as a typical value: these are counts, or another unit
_RATE_SLACK = 0.1  # a logger set to 50 Hz may run at 48
_RATE_REACH = 5.5  # the engine still runs this many times outside its range


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a file into a SourceError that names it."""
    try:
        yield
    except Unreadable as error:
        raise SourceError(f"{path}: {error}") from error
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror or error}") from error
    except Exception as error:  # the formats' libraries meet a damaged file with any exception
        log.debug("reading %s failed", path, exc_info=True)
        raise SourceError(f"{path}: the file is damaged or of an unknown variant ({error!r})") from error


class Recording:
    """The picked channels of one file. It holds nothing open, and `blocks` may be called any number of times."""

    def __init__(
        self,
        path: Path,
        contents: Contents,
        rate_hz: float | None,
        unit: Unit | None,
        picks: Sequence[str],
        scale: float | None = None,
    ) -> None:
        if not any(column.frames != 0 for column in contents.columns):
            raise Unreadable("it holds no samples")
        if contents.channel_doubt and not picks:
            raise Unreadable(f"{contents.channel_doubt}; if they are channels, pick them with --channels")
        self.path, self._contents = path, contents
        self.doubts: dict[str, str] = {}  # what reading has shown, by subject; each is logged once
        self.warnings = list(contents.warnings)
        self.offered = _names(contents.columns)  # every channel of the file, picked or not
        self._picked = [self._find(pick) for pick in picks] or _main_columns(contents.columns)
        self._columns = columns = [contents.columns[index] for index in self._picked]
        self.channels = [self.offered[index] for index in self._picked]
        self._check_picks()
        self.rate_hz = self._settle_rate(rate_hz)
        self._unit_names, gains = zip(*self._settle_units(unit, scale), strict=True)
        self.units: list[Literal["g"] | None] = ["g" if g_per(name) else None for name in self._unit_names]
        self.unit: Literal["g"] | None = "g" if all(self.units) else None
        self._gains = np.array(gains)
        self.frames = max(column.frames or 0 for column in columns) or None
        self.frames_guess = self.frames or contents.frames_guess
        self.start_time = columns[0].start_time  # epoch seconds, where the file says
        if len({column.frames for column in columns}) > 1:
            self.warnings.append("its channels differ in length; the shorter ones end in a gap")
        self.warnings = list(dict.fromkeys(self.warnings))

    def blocks(self) -> Iterator[Block]:
        mender = CountMender(self.channels, partial(self._warn, subject="counts"))
        gravity = GravityWatch(self.channels, self.units)
        gains, units = None if (self._gains == 1).all() else self._gains, tuple(self.units)
        with reading(self.path):
            for number, (lost, values) in enumerate(self._contents.read(self._picked, self._warn)):
                with np.errstate(over="ignore", invalid="ignore"):  # what float32 cannot hold becomes a gap
                    values = mender.mended(values)
                    samples = (values if gains is None else values * gains).astype(np.float32, copy=False)
                if not number:
                    self._check_level(samples[:_CHECKED_FRAMES])
                gravity.see(block := Block(samples, self.rate_hz, self.unit, lost, units=units))
                self._warn(gravity.doubt, "scale")
                yield block
        gravity.conclude()
        self._warn(gravity.doubt, "scale")

    def describe(self) -> str:
        """What was understood, in one line."""
        length = f", {self.frames / self.rate_hz:.6g} s" if self.frames else ""
        units = map(_describe_unit, self._unit_names)
        channels = ", ".join(f"{name} ({unit})" for name, unit in zip(self.channels, units, strict=True))
        parts = [f"{self._contents.format}, {self.rate_hz:.7g} Hz{length}", channels, *self._contents.notes]
        if left := [name for name in self.offered if name not in self.channels]:
            parts.append(f"not picked (see --channels): {listed(left)}")
        return "; ".join(parts)

    def _warn(self, text: str | None, subject: str = "") -> None:
        if text and subject not in self.doubts:
            log.warning("%s: %s", self.path, text)
            self.doubts.update({subject: text} if subject else {})

    def _check_level(self, samples: np.ndarray) -> None:
        for name, unit, values in zip(self.channels, self.units, np.abs(samples).T, strict=True):
            if unit and np.count_nonzero(values > _IMPLAUSIBLE_G) > len(values) / 2:
                self._warn(
                    f"{name} starts at over {_IMPLAUSIBLE_G} g; check its unit, and give counts a scale", "level"
                )
                return

    def _settle_units(self, given: Unit | None, scale: float | None) -> Iterator[tuple[str, float]]:
        """Each channel's unit, and the factor from its stored values to g, or to that unit if it is no acceleration."""
        reached = may_be_accelerations(_without_minor(self._contents.columns))
        for index, name, column in zip(self._picked, self.channels, self._columns, strict=True):
            unit, factor = column.unit, scale or 1.0
            if index not in reached:
                unit, factor = "" if g_per(unit) else unit, 1.0
                if given or scale:
                    self.warnings.append(f"{name} is not taken for an acceleration, so it keeps its own numbers")
            elif not g_per(unit):
                unit = given or unit
            elif given and g_per(given) != g_per(unit):
                factor, unused = 1.0, f"the unit given, {given}, " + ("and the scale are" if scale else "is")
                self.warnings.append(f"it says {unit}, so {unused} not used there")
            elif scale:
                self.warnings.append(f"it says {unit}, and its values are multiplied by the scale all the same")
            yield unit, column.gain * factor * (g_per(unit) or 1)

    def _find(self, pick: str) -> int:
        for spelling in (str, str.casefold):
            found = [index for index, name in enumerate(self.offered) if spelling(name) == spelling(pick)]
            if len(found) == 1:
                return found[0]
        if pick.isdecimal() and 1 <= int(pick) <= len(self.offered):
            return int(pick) - 1
        choices = listed([f"{number} = {name}" for number, name in enumerate(self.offered, 1)])
        raise Unreadable(f"it has no channel {pick!r}; its channels are {choices}")

    def _check_picks(self) -> None:
        if len(set(self._picked)) < len(self._picked):
            raise Unreadable("a channel is picked twice")
        if len(self._picked) > _MOST_CHANNELS:
            raise Unreadable(f"it has {len(self._picked)} channels; pick at most {_MOST_CHANNELS} with --channels")
        for name, column in zip(self.channels, self._columns, strict=True):
            if column.frames == 0:
                raise Unreadable(f"channel {name} holds no samples")
            if not same_rate(column.rate_hz, self._columns[0].rate_hz):
                raise Unreadable(f"channels {self.channels[0]} and {name} differ in rate; pick one at a time")

    def _settle_rate(self, given: float | None) -> float:
        rate_hz = self._columns[0].rate_hz or given
        if rate_hz is None:
            raise Unreadable(f"it does not say its sample rate; give it with {RATE_OPTION}")
        if given and self._columns[0].rate_is_rough:
            if not same_rate(given, rate_hz, _RATE_SLACK):
                self.warnings.append(f"its uneven time gives about {rate_hz:.4g} Hz; the {given:g} Hz given is used")
            rate_hz = given
        elif given and not same_rate(given, rate_hz, 1e-3):
            self.warnings.append(f"it says {rate_hz:.7g} Hz, so the {given:g} Hz given is not used")
        unusual = (
            f"its sample rate is {rate_hz:.7g} Hz, and vibgate is made for {LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ} Hz"
        )
        if not LOWEST_RATE_HZ / _RATE_REACH <= rate_hz <= HIGHEST_RATE_HZ * _RATE_REACH:
            raise Unreadable(unusual)
        if not LOWEST_RATE_HZ * (1 - _RATE_SLACK) <= rate_hz <= HIGHEST_RATE_HZ * (1 + _RATE_SLACK):
            self.warnings.append(unusual)
        return float(rate_hz)


def _describe_unit(unit: str) -> str:
    if not g_per(unit):
        return f"{unit}, not converted" if unit else "unit unknown"
    return "g" if g_per(unit) == 1 else f"{unit} as g"


def _without_minor(columns: Sequence[Column]) -> list[Column]:
    """The columns, with those set aside that are too slow or too short to be the vibration."""
    longest = max(column.frames or 0 for column in columns)
    return [
        replace(column, aside=True) if not _is_fast(column) or 100 * (column.frames or 0) < longest else column
        for column in columns
    ]


def _is_fast(column: Column) -> bool:
    return (column.rate_hz or math.inf) >= LOWEST_RATE_HZ * (1 - _RATE_SLACK)


def _main_columns(columns: Sequence[Column]) -> list[int]:
    """The signal most likely to be the vibration, and those of its kind that were sampled with it."""
    found, major = accelerations(columns), _without_minor(columns)

    def kind(index: int) -> tuple[bool, ...]:
        column = columns[index]
        possible = not is_other_quantity(column.name, column.unit)
        side = column.aside or (index not in found and is_side_reading(column.name, column.unit))
        sure = index in found and not major[index].aside
        return column.frames != 0, sure, possible and not side, _is_fast(column), not side, index in found

    indices = range(len(columns))
    best = max(indices, key=lambda at: (kind(at)[:5], bool(g_per(columns[at].unit)), columns[at].frames or 0))
    return [
        index
        for index, column in enumerate(columns)
        if kind(index) == kind(best)
        and same_rate(column.rate_hz, columns[best].rate_hz)
        and (column.frames or 0) >= 0.75 * (columns[best].frames or 0)
    ]


def _names(columns: Sequence[Column]) -> list[str]:
    """A distinct, printable name for each column."""
    names: dict[str, None] = {}
    for number, column in enumerate(columns, 1):
        name = one_line(column.name) or f"ch{number}"
        while name in names:
            name = f"{name}-{number}"
        names[name] = None
    return list(names)
