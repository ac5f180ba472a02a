"""The rate, unit and start that a file states beside its data, under whatever name."""

import math
import re
from collections.abc import Iterable

from drivers.files.text import epoch_of, may_be_grouped, parse_number, time_of_day
from drivers.files.units import SECONDS_PER_UNIT, g_per, plain

_RATE = r"sampl(?:e|ing)?[ _-]?(?:rate|freq(?:uency)?)|abtast(?:rate|frequenz)|(?:output )?data[ _]?rate|f_?s(?:amp)?|s_?r(?:ate)?|sf|odr"  # noqa: E501
_INTERVAL = r"(?:sampl(?:e|ing)|time|t)[ _-]?(?:interval|period|step|increment)|delta[ _]?t|dt"
_UNIT = r"[kK]?(?:Hz|S/s|sps)|[mµμun]?s(?:ec)?"
_STATEMENT = re.compile(
    rf"(?<![a-z])(?P<name>{_RATE}|{_INTERVAL}|^\W*rate)(?:[ _]?(?:in )?[(\[]?(?P<before>{_UNIT})[)\]]?)?[\s:=,;\"]+"
    rf"(?P<number>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)[\s,;\"]*(?P<after>(?:{_UNIT})(?![a-z]))?",
    re.IGNORECASE,
)
_UNIT_STATEMENT = re.compile(r"(?i)(?<![a-z])(?:units?|einheit)[\s:=,;\"]+([^\s,;\"]+)")


def rate_named(name: str, value: float, unit: str = "") -> float | None:
    """The rate, if a variable or property of this name gives it or the interval."""
    if not 0 < value < math.inf:
        return None
    if re.fullmatch(rf"(?i)({_RATE})[ _]?\(?(hz)?\)?", name):
        return value * (1000 if unit.lower().startswith("k") else 1)
    if re.fullmatch(rf"(?i){_INTERVAL}|ts|increment", name):
        return float(f"{1 / (value * SECONDS_PER_UNIT.get(plain(unit), 1.0)):.7g}")
    return None


def rate_in(lines: Iterable[str], decimal: str) -> float | None:
    """From lines such as `Sample rate: 25.6 kHz` or `dt = 0.001`. None also where they disagree."""
    rates = []
    for found in (found for line in lines for found in _STATEMENT.finditer(line)):
        name, number, unit = found["name"], found["number"], found["after"] or found["before"] or ""
        name = "fs" if name.lower().endswith("rate") else name
        if may_be_grouped(number) and not unit.lower().startswith("k") and re.fullmatch(f"(?i){_RATE}", name):
            value = parse_number(number, decimal) or 0  # 25,600 Hz is no rate of 25.6 Hz
            value *= 1000 if value < 45 else 1
        else:
            value = float(number.replace(",", "."))
        if rate := rate_named(name, value, unit):
            rates.append(rate)
    return rates[0] if rates and math.isclose(min(rates), max(rates), rel_tol=0.03) else None


def unit_in(lines: Iterable[str]) -> str:
    units = {found[1] for line in lines for found in _UNIT_STATEMENT.finditer(line) if g_per(found[1])}
    return units.pop() if len(units) == 1 else ""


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
