"""What a column measures, by its name and its unit."""

import re
from collections.abc import Sequence

from drivers.files.contents import Column
from drivers.files.units import g_per, plain, words_of

_ACCELERATION_WORD = re.compile(
    r"(raw|lin|linear|user)?(acc|accl|acce|accel\w*|acel\w*|accél\w*|a|ac|gf)[xyz]|[xyz](acc|accel\w*)|"
    r"(raw|lin|linear|user)?(acc|accl|accel\w*|acel\w*|accél\w*)|beschl\w*|vib|vibration|schwingung|gforce|加速度"
)
_ABOUT_A_SENSOR = re.compile(
    r"time\w*|dt|temp|temperature|status|range|scale|clip\w*|id|rate|odr|accuracy|calibration|bias|offset|flags?|rms"
)
_AXIS = re.compile(r"(?i)((raw|axis|achse)[ _-]?)?[xyz]([ _-]?(raw|axis|achse|counts?|lsb|val(ue)?))?")
_MAGNETIC = re.compile(r"\b(m|mag|magn|magnetic( field)?) ?[xyz]\b|magnetomet|compass")
_ROTATION = re.compile(r"\bgyr|\brotation (rate|[xyz])\b|\bangular\b|quaternion")
_OTHER_UNIT = re.compile(r"[hk]?(pa|n)|newtons?|pascals?|m?bar|(m|mm|in)/s|(°|deg)[cf]|(°|deg|rad)/s|m?dps|[un]t|rpm")
_SLOW_NAME = re.compile(
    r"(?<![a-z\d])(temp(?!o|s)|humid|v?batt?(?!ch)|rpm|latitude|longitude|altitude|rssi|accuracy)|temperatur|"
    r"(?<![a-z])(label|class|status|state|flag|marker|event|id|lat|lon|fs|rate|comment)$|^table$"
)
KEY_HEADING = re.compile(  # of a column that says whose a row is
    r"(?i)_?((sensor|channel|device|node|axis|field|measurement|metric|variable|signal|series|parameter|topic|entity"
    r"|kanal|achse|serial|mac|sender)([ _]?(id|no|number|type|name|address))?|tag[ _]?name|dev_?(id|eui))"
)
_SLOW_UNIT = re.compile(r"(°|deg)[cf]|celsius|rpm|1/min|%|%?rh|hpa")


def names_acceleration(name: str) -> bool:
    """True for `ax`, `A_x` or `accelerometer[0]`, and false for `accelerometer_integral_dt`."""
    words = words_of(name)
    named = any(map(_ACCELERATION_WORD.fullmatch, [*words, "".join(words[-2:])]))
    return named and not any(map(_ABOUT_A_SENSOR.fullmatch, words))


def names_axis(name: str) -> bool:
    return bool(_AXIS.fullmatch(name))


def is_other_quantity(name: str, unit: str) -> bool:
    """Whether no scale can make a column an acceleration. Volts and counts may become one."""
    words = " ".join(words_of(name))
    if g_per(unit):
        return unit in ("G", "mG") and bool(_MAGNETIC.search(words))  # gauss
    return bool(_OTHER_UNIT.fullmatch(plain(unit)) or _MAGNETIC.search(words) or _ROTATION.search(words))


def is_side_reading(name: str, unit: str) -> bool:
    """Whether a column is something that loggers write beside the vibration, such as a temperature."""
    return g_per(unit) is None and bool(_SLOW_UNIT.fullmatch(plain(unit)) or _SLOW_NAME.search(name.lower()))


def accelerations(columns: Sequence[Column]) -> set[int]:
    """The columns that are accelerations by unit or by name. Bare x, y and z count unless the axes are others."""
    possible = {at: each for at, each in enumerate(columns) if not is_other_quantity(each.name, each.unit)}
    sure = {at for at, each in possible.items() if g_per(each.unit) or names_acceleration(each.name)}
    axes = {at for at, each in possible.items() if names_axis(each.name)}
    other_axes = [at for at in sure - axes if re.search(r"(?i)[xyz\d]\b|\b[xyz]", columns[at].name) or columns[at].unit]
    return sure | axes if len(axes) > 1 and len(other_axes) < 2 else sure


def may_be_accelerations(columns: Sequence[Column]) -> set[int]:
    """The columns that a unit holds for, where one is given for the whole file."""
    found = accelerations(columns)
    if any(not columns[at].aside for at in found):
        return found
    return {at for at, each in enumerate(columns) if not is_other_quantity(each.name, each.unit)}
