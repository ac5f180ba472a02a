"""What a file states beside its data, under whatever name: in lines of text, or as named values."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from drivers.files.contents import same_rate
from drivers.files.text import epoch_of, may_be_grouped, parse_number, time_of_day
from drivers.files.units import SECONDS_PER_UNIT, g_per, plain
from drivers.source import LOWEST_RATE_HZ

_RATE = r"(?:sampl(?:e|ing)?|scan|acquisition)[ _-]?(?:rate|freq(?:uency)?)|samples[ _]per[ _]sec(?:ond)?|abtast(?:rate|frequenz)|(?:output )?data[ _]?rate|f_?s(?:amp)?|s_?r(?:ate)?|sf|odr"  # noqa: E501
_INTERVAL = r"(?:sampl(?:e|ing)|time|[tx])[ _-]?(?:interval|period|step|inc(?:r|rement)?)|(?:sampl(?:e|ing)|cycle)[ _-]?time|abtast(?:zeit|intervall)|delta[ _]?[tx]|dt"  # noqa: E501
_UNIT = r"[kKM]?(?:Hz|Sa?/s|sps)|(?:[mµμun]|milli|micro)?s(?:ec(?:onds?)?)?"
_IS = r"[\s:=,;|\"]+"
_STATEMENT = re.compile(
    rf"(?<![a-z])(?:(?P<rate>{_RATE})|(?P<interval>{_INTERVAL})|(?:^|(?<=[,;\t]))\W*(?P<bare>rate|interval|increment|sampling))"
    rf"(?:[ _]?(?:in )?[(\[]?(?P<before>{_UNIT})[)\]]?)?(?: of| is)?{_IS}"
    rf"(?P<number>(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[+-]?\d+)?)[\s,;\"]*(?P<after>(?:{_UNIT})(?![a-z]))?",
    re.IGNORECASE,
)
UNIT_NAME = r"(?:units?|einheit|uom)(?:[ _]?(?:string|name|label|description))?"
_UNIT_STATEMENT = re.compile(
    rf"(?i)(?<![a-z])(?:units of|{UNIT_NAME}|(?:values|data|acceleration)(?: are)? in){_IS}([^\s,;\"]+)"
)
_LENGTH = re.compile(rf"(?i)(?<![a-z])(?:(duration)|npts|points|samples|length)[a-z ()\[\]]{{,12}}{_IS}(\d+\.?\d*)")
_SCALE = r"(?i)(?<![a-z])(?<!full[ _-])(scale|scaling|sensitivity|lsb)[\w /]*"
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
    if decimal != "," and found.string[: found.start("number")].rstrip().endswith(","):
        number = number.partition(",")[0]  # the next cell is the next channel's
    value, is_rate = float(number.replace(",", ".")), found["rate"] or (found["bare"] or "").lower() == "rate"
    if plain(unit) in SECONDS_PER_UNIT or not (unit or is_rate):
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
    """Whether a value of this name is the rate, the unit or the scale."""
    return bool(rate_in([f"{name}: 0.001"]) or unit_in([f"{name}: g"]) or re.fullmatch(_SCALE, name))


def change_between(earlier: Sequence[str], later: str, decimal: str) -> str | None:
    """A clause, where a later line states another rate, unit or scale."""
    rates = rate_in(earlier, decimal), rate_in([later], decimal)
    units, scales = (unit_in(earlier), unit_in([later])), (scale_in(earlier), scale_in([later]))
    if all(rates) and not same_rate(*rates, 0.03):
        change = "rate changes from {:g} to {:g} Hz".format(*rates)
    elif all(units) and g_per(units[0]) != g_per(units[1]):
        change = "unit changes from {} to {}".format(*units)
    elif all(scales) and scales[0] != scales[1]:
        change = "scale changes from {!r} to {!r}".format(*scales)
    else:
        return None
    return f"its {change}; save each part in a file of its own"


def lengths_in(lines: Iterable[str], rate_hz: float | None) -> list[float]:
    """Each count of samples that is stated, or that a stated duration gives."""
    found = (each for line in lines for each in _LENGTH.finditer(line))
    return [float(each[2]) * ((rate_hz or 0) if each[1] else 1) for each in found]


def scale_in(lines: Iterable[str]) -> str | None:
    """A line that gives a factor for the values. Whether to multiply or to divide by it differs between loggers."""
    pattern = rf"{_SCALE}{_IS}(?!1(\.0*)?(?![\d.e]))\.?\d"
    return next((line.strip("#; ") for line in lines if re.search(pattern, line)), None)


def start_in(lines: Iterable[str]) -> float | None:
    starts = (
        epoch_of(line)
        for line in lines
        if ("start" in line.lower() or line.startswith("T0")) and time_of_day(line) is not None
    )
    return next((start for start in starts if start is not None), None)
