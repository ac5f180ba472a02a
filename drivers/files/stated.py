"""What a file states beside its data, under whatever name: in lines of text, or as named values."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from drivers.files.text import epoch_of, may_be_grouped, parse_number, time_of_day
from drivers.files.units import SECONDS_PER_UNIT, g_per, plain
from drivers.source import LOWEST_RATE_HZ

_RATE = r"(?:sampl(?:e|ing)?|scan|acquisition)[ _-]?(?:rate|freq(?:uency)?)|samples[ _]per[ _]sec(?:ond)?|abtast(?:rate|frequenz)|(?:output )?data[ _]?rate|f_?s(?:amp)?|s_?r(?:ate)?|sf|odr"  # noqa: E501
_INTERVAL = r"(?:sampl(?:e|ing)|time|[tx])[ _-]?(?:interval|period|step|incr(?:ement)?)|(?:sampl(?:e|ing)|cycle)[ _-]?time|abtast(?:zeit|intervall)|delta[ _]?[tx]|dt"  # noqa: E501
_UNIT = r"[kKM]?(?:Hz|Sa?/s|sps)|(?:[mµμun]|milli|micro)?s(?:ec(?:onds?)?)?"
_IS = r"[\s:=,;|\"]+"
_STATEMENT = re.compile(
    rf"(?<![a-z])(?:(?P<rate>{_RATE})|(?P<interval>{_INTERVAL})|(?:^|(?<=[,;\t]))\W*(?P<bare>rate|interval|increment))"
    rf"(?:[ _]?(?:in )?[(\[]?(?P<before>{_UNIT})[)\]]?)?(?: of| is)?{_IS}"
    rf"(?P<number>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)[\s,;\"]*(?P<after>(?:{_UNIT})(?![a-z]))?",
    re.IGNORECASE,
)
UNIT_NAME = r"(?:units?|einheit|uom)(?:[ _]?(?:string|name|label|description))?"
_UNIT_STATEMENT = re.compile(
    rf"(?i)(?<![a-z])(?:{UNIT_NAME}|(?:values|data|acceleration)(?: are)? in){_IS}([^\s,;\"]+)"
)
_LENGTH = re.compile(rf"(?i)(?<![a-z])(?:(duration)|npts|points|samples|length)[a-z ()\[\]]{{,12}}{_IS}(\d+\.?\d*)")
_SLOWEST_BARE_RATE_HZ = 400  # a variable that is just called `rate` may be the shaft's


def rate_in(lines: Iterable[str], decimal: str = ".") -> float | None:
    """From lines such as `Sample rate: 25.6 kHz` or `dt = 0.001`. None also where they disagree."""
    found = [each for line in lines for each in _STATEMENT.finditer(line) if _rate_of(each, decimal)]
    rates = [_rate_of(each, decimal) for each in [each for each in found if not each["bare"]] or found]
    return rates[0] if rates and math.isclose(min(rates), max(rates), rel_tol=0.03) else None


def rate_among(values: Iterable[tuple[str, Any]], *, is_given: bool = False) -> float | None:
    """From named values, the nearest first. A text may hold statements of its own. A given rate outranks a guess."""
    guesses = []
    for name, value in values:
        found = _STATEMENT.fullmatch(f"{'dt' if name.lower() == 'ts' else name}: {value}")
        rate_hz = _rate_of(found, ".") if found else rate_in(value.splitlines()) if isinstance(value, str) else None
        if rate_hz and not (found and found["bare"] and found["bare"].lower() == "rate"):
            return rate_hz
        guesses += [rate_hz] if (rate_hz or 0) >= _SLOWEST_BARE_RATE_HZ and not is_given else []
    return next(iter(guesses), None)


def rate_from(interval: float, unit: str = "") -> float | None:
    return float(f"{1 / (interval * SECONDS_PER_UNIT.get(plain(unit), 1.0)):.7g}") if 0 < interval < math.inf else None


def _rate_of(found: re.Match[str], decimal: str) -> float:
    """0 for a time that is too long to be the one between samples."""
    number, unit = found["number"], found["after"] or found["before"] or ""
    value = float(number.replace(",", "."))
    if not (found["rate"] or (found["bare"] or "").lower() == "rate") or plain(unit) in SECONDS_PER_UNIT:
        rate_hz = rate_from(value, unit) or 0.0
        return rate_hz if rate_hz > LOWEST_RATE_HZ / 5 else 0.0
    factor = {"k": 1e3, "K": 1e3, "M": 1e6}.get(unit[:1], 1.0)
    if may_be_grouped(number) and factor == 1:
        value = parse_number(number, decimal) or 0  # 25,600 Hz is no rate of 25.6 Hz
        factor = 1e3 if value < 45 else 1
    return value * factor


def unit_in(lines: Iterable[str]) -> str:
    stated = (found[1].strip("()[].") for line in lines for found in _UNIT_STATEMENT.finditer(line))
    units = {g_per(unit): unit for unit in stated if g_per(unit)}
    return units.popitem()[1] if len(units) == 1 else ""


@lru_cache(1024)
def names_setting(name: str) -> bool:
    """Whether a value of this name is the rate or the unit."""
    return bool(rate_in([f"{name}: 0.001"]) or unit_in([f"{name}: g"]))


def change_between(earlier: Iterable[str], later: str, decimal: str) -> str | None:
    """A clause, where a later line states another rate or unit."""
    if (rate_hz := rate_in([later], decimal)) and not math.isclose(
        first := rate_in(earlier, decimal) or rate_hz, rate_hz, rel_tol=0.03
    ):
        return f"its rate changes from {first:g} to {rate_hz:g} Hz; save each part in a file of its own"
    if (unit := unit_in([later])) and g_per(was := unit_in(earlier) or unit) != g_per(unit):
        return f"its unit changes from {was} to {unit}; save each part in a file of its own"
    return None


def lengths_in(lines: Iterable[str], rate_hz: float | None) -> list[float]:
    """Each count of samples that is stated, or that a stated duration gives."""
    found = (each for line in lines for each in _LENGTH.finditer(line))
    return [float(each[2]) * ((rate_hz or 0) if each[1] else 1) for each in found]


def scale_in(lines: Iterable[str]) -> str | None:
    """A line that gives a factor for the values. Whether to multiply or to divide by it differs between loggers."""
    pattern = (
        r"(?i)(?<![a-z])(?<!full[ _-])(scale|scaling|sensitivity|lsb)[\w /]*[\s:=,;\"]+(?!1(\.0*)?(?![\d.e]))\.?\d"
    )
    return next((line.strip("#; ") for line in lines if re.search(pattern, line)), None)


def start_in(lines: Iterable[str]) -> float | None:
    starts = (
        epoch_of(line)
        for line in lines
        if ("start" in line.lower() or line.startswith("T0")) and time_of_day(line) is not None
    )
    return next((start for start in starts if start is not None), None)
