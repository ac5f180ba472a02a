"""What a column of time stamps says: its unit, the sample rate and when the recording began."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from drivers.files.contents import RATE_OPTION, Unreadable, same_rate
from drivers.files.gaps import Stamps, doubled_step, find_gaps, is_uneven, lossless_period, measure_period
from drivers.files.quantities import is_side_reading
from drivers.files.text import DAY_S
from drivers.files.units import SECONDS_PER_UNIT, g_per, is_unit, plain, words_of
from drivers.rates import usual_rate
from drivers.source import HIGHEST_RATE_HZ, LOWEST_RATE_HZ

_UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_TIME_NAME = re.compile(r"time|zeit|temps|tiempo|tempo|tijd|czas|stamp|dat(e|um)|epoch|elapsed|clock|tick|x_value|时间")
_TIME_WORDS = {"t", "ts", "utc", "year", "month", "day", "hh", "mm", "ss", "stunde", "sekunde", *SECONDS_PER_UNIT}
_INDEX_NAME = re.compile(
    r"|(sample|row|frame|packet)?[ _]?(index|idx|id|n[or]?\.?|num(ber)?|#|count(er)?|seq\w*)|i|sample|row|unnamed: 0"
)
_UNIX_YEARS = (9e8, 2.5e9)  # 1998 to 2049
# Clocks that tell the date: the seconds in their unit, and their origin in epoch seconds.
_CALENDARS = (
    *((seconds, 0) for seconds in _UNITS.values()),
    (1.0, -2_082_844_800),  # LabVIEW, from 1904
    (1e-7, -11_644_473_600),  # Windows, from 1601
    (1e-7, -62_135_596_800),  # .NET, from the year 1
    (DAY_S, -25_569 * DAY_S),  # spreadsheets, from the end of 1899
    (DAY_S, -719_529 * DAY_S),  # MATLAB, from the year 0
)
_SLOWEST_WAVEFORM_HZ = 5
_HINT_SLACK = 0.1  # how far a sensor may be from the rate that it is set to


@dataclass(frozen=True)
class Clock:
    period: float  # in the stamps' own unit
    rate_hz: float | None  # None where the stamps only count
    start_time: float | None = None  # epoch seconds, where the stamps are absolute
    doubt: str | None = None  # what was assumed
    is_uneven: bool = False  # so the rate is only a fit
    rival: "Clock | None" = None  # another way to read the same stamps

    def settled_by(self, given_hz: float | None) -> "Clock":
        if not (given_hz and self.rival):
            return self
        nearer = min(self, self.rival, key=lambda clock: abs((clock.rate_hz or 0) - given_hz))
        return replace(nearer, doubt=None) if same_rate(nearer.rate_hz, given_hz, 0.01) else self


def calendar_of(stamp: float) -> tuple[float, float] | None:
    """The seconds in its unit and its origin, if a stamp can be a date of our time."""
    return next(((seconds, origin) for seconds, origin in _CALENDARS if _is_unix(stamp * seconds + origin)), None)


def seconds_per(name: str, unit: str) -> float | None:
    """The unit of time that a heading names, as in `Time (ms)`, `time_ms` or `millis`."""
    found = (SECONDS_PER_UNIT.get(word) for word in (plain(unit), *reversed(words_of(name))))
    return next((seconds for seconds in found if seconds), None)


def is_time_name(name: str, unit: str = "") -> bool:
    words = words_of(name)
    named = bool(_TIME_NAME.search(name.lower())) or (bool(words) and set(words) <= _TIME_WORDS)
    return g_per(unit) is None and (named or plain(unit) in SECONDS_PER_UNIT)


def is_index_name(name: str) -> bool:
    return bool(_INDEX_NAME.fullmatch(name.lower()))


def is_axis(values: Stamps, name: str, unit: str, leading: bool) -> bool:
    """Whether a column is time or a count. Vibration goes down as often as up, and these only rise."""
    steps = np.diff(values[np.isfinite(values)])
    rises, falls = steps[steps > 0], np.count_nonzero(steps < 0)
    if is_time_name(name, unit) and len(rises) > 4 * falls and (falls or len(rises)):
        return True
    if is_time_name(name, unit) and len(rises) > 8 and rises.sum() < 4 * steps.sum():  # jitter beyond a period
        return True
    if g_per(unit) is not None or (is_side_reading(name, unit) and not is_index_name(name)):
        return False
    if len(rises) < (3 if leading else max(8, len(steps) / 2)) or falls > (0.02 if leading else 0.005) * len(rises):
        return False
    lag = max(1, min(16, len(rises) // 4))
    low, high = np.quantile(np.convolve(rises, np.ones(lag), "valid"), [0.25, 0.6])
    return bool(high < 2 * low)


def refuse_other_axis(name: str, unit: str) -> None:
    """A spectrum looks just like a waveform, but for the heading of its first column."""
    if "freq" in name.lower() or (is_unit(unit) and plain(unit) in ("hz", "khz")):
        raise Unreadable(f"its axis is {name or unit}, so it holds a spectrum; vibgate needs the waveform")


def read_clock(stamps: Stamps, name: str, unit: str, rate_hint: float | None, place: str) -> Clock:
    """Raises Unreadable where the unit of the stamps is in doubt and no hint settles it. Messages name `place`."""
    period, error = measure_period(stamps)
    if not period > 0:
        raise Unreadable(f"the time in {place} does not rise")
    first = float(stamps[np.isfinite(stamps)][0])
    step = doubled_step(stamps)
    counts = math.isclose(period, 1, rel_tol=1e-9) or (step == 1 and name and is_index_name(name))
    if counts and not is_time_name(name, unit) and not _is_unix(first * 1e-3):
        return Clock(1.0, None)
    named, uneven = seconds_per(name, unit), is_uneven(stamps, period)
    lossless = lossless_period(stamps, period) or period
    pauses_matter = lossless > (1 + _HINT_SLACK) * period
    if rate_hint and pauses_matter and _fits(lossless, named, rate_hint):
        period, error, uneven = lossless, 0.0, True
    elif uneven and 0.01 < abs(lossless / period - 1) < _HINT_SLACK and 0 < np.nanmedian(np.diff(stamps)) < period / 2:
        period, error = lossless, 0.0  # a line through a few large bunches is too flat
    seconds, doubt = _unit_of(period, first, named, rate_hint, place)
    if seconds is None:
        return Clock(period, None)
    rate_hz = 1 / (period * seconds)
    if uneven and pauses_matter and not rate_hint and len(find_gaps(stamps[np.isfinite(stamps)] / period)) > 2:
        doubt = (
            f"the time in {place} is uneven, and its pauses are read as gaps; if no samples were lost, "
            f"the rate is about {1 / (lossless * seconds):.4g} Hz: give it with {RATE_OPTION}"
        )
    if abs(round(rate_hz) - rate_hz) <= rate_hz * min(2 * error / period + 1e-7, 1e-3):
        rate_hz = round(rate_hz)
    calendar = calendar_of(first)
    start_time = first * seconds + calendar[1] if calendar and calendar[0] == seconds else None
    clock = Clock(period, float(f"{rate_hz:.7g}"), start_time, doubt, uneven)
    return _rounded_or_lossy(clock, step, seconds, place) if step and period > 1.004 * step else clock


def _rounded_or_lossy(rounded: Clock, step: float, seconds: float, place: str) -> Clock:
    """Double steps are lost samples, unless the step is a clock's tick: a power of ten, or no sensor's period."""
    lossy = replace(rounded, period=step, rate_hz=float(f"{1 / (step * seconds):.5g}"), is_uneven=False)
    is_usual, lossy_is_usual = (usual_rate(clock.rate_hz or 1, 0.002) for clock in (rounded, lossy))
    is_tick = abs((power := math.log10(step * seconds)) - round(power)) < 0.005 or (is_usual and not lossy_is_usual)
    taken, rival = (rounded, lossy) if is_tick else (lossy, rounded)
    doubt = (
        f"the time in {place} takes a double step every {step / (rounded.period - step):.0f} rows: either it is "
        f"rounded and the rate is {rounded.rate_hz:.5g} Hz, or samples are lost at {lossy.rate_hz:g} Hz. It is read "
        f"as {taken.rate_hz:.5g} Hz; settle it with {RATE_OPTION}"
    )
    return replace(taken, doubt=taken.doubt if is_tick and is_usual else doubt, rival=rival)


def _fits(period: float, named: float | None, rate_hz: float) -> bool:
    """Whether a period gives a rate, in the unit that is named or else in any."""
    return any(
        abs(period * seconds * rate_hz - 1) < _HINT_SLACK / 2 for seconds in ([named] if named else _UNITS.values())
    )


def _is_unix(seconds: float) -> bool:
    return _UNIX_YEARS[0] < seconds < _UNIX_YEARS[1]


def _unit_of(
    period: float, first: float, named: float | None, hint: float | None, place: str
) -> tuple[float | None, str | None]:
    """Seconds per unit of the stamps, and what was assumed. None for ticks that only the hint explains."""
    rates = {label: 1 / (period * seconds) for label, seconds in _UNITS.items()}
    for label, rate_hz in rates.items():
        if (
            hint
            and math.isclose(rate_hz, hint, rel_tol=_HINT_SLACK)
            and not (named and _is_usable(1 / (period * named)))
        ):
            return _UNITS[label], None
    if named:
        return named, None
    seconds, _ = calendar_of(first) or (DAY_S, 0)
    if seconds != DAY_S and 0.01 < 1 / (period * seconds) < 10 * HIGHEST_RATE_HZ:
        return seconds, None
    if _is_usable(rates["seconds"]):
        return 1.0, None
    if _is_usable(rates["seconds"] / DAY_S) and rates["seconds"] > 40 * HIGHEST_RATE_HZ:
        return DAY_S, None
    if hint:
        return None, None
    possible = {label: rate for label, rate in rates.items() if rate >= _SLOWEST_WAVEFORM_HZ}
    label, rate_hz = next(iter(possible.items()), ("nanoseconds", 0.0))
    if _is_usable(rate_hz) and not math.isclose(period, 1, rel_tol=1e-9):
        return _UNITS[
            label
        ], f"the time in {place} names no unit and is taken as {label}; if that is wrong, give {RATE_OPTION}"
    readings = [f"{rate:.6g} Hz in {label}" for label, rate in rates.items() if 0.01 <= rate <= 10 * HIGHEST_RATE_HZ]
    meaning = f", which is {' or '.join(readings)}" if readings else ""
    raise Unreadable(
        f"the time in {place} names no unit and steps by {period:.6g}{meaning}; give the rate with {RATE_OPTION}"
    )


def _is_usable(rate_hz: float) -> bool:
    return 0.8 * LOWEST_RATE_HZ < rate_hz < 2.2 * HIGHEST_RATE_HZ
