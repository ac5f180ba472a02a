"""Units as people spell them."""

import re
import unicodedata

from drivers.source import G_PER_UNIT

_G_PER_METRE = G_PER_UNIT["m/s2"]
_G_PER_LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "inch": 0.0254, "ft": 0.3048}
_G_PER_NAME = {"g": 1.0, "gs": 1.0, "g's": 1.0, "gn": 1.0, "grav": 1.0, "mg": 1e-3, "millig": 1e-3, "ug": 1e-6}
_PER_SECOND_SQUARED = re.compile(r"(m|cm|mm|um|in|inch|ft)(?:[/p]s(?:ec)?(?:2|/?s(?:ec)?|q)|s-?2|ss)")
SECONDS_PER_UNIT = {
    spelling: seconds
    for seconds, spellings in {
        1.0: "s sec secs second seconds sek sekunden",
        1e-3: "ms msec msecs milli millis millisec millisecond milliseconds",
        1e-6: "us usec usecs micro micros microsec microsecond microseconds",
        1e-9: "ns nsec nsecs nano nanos nanosec nanosecond nanoseconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hour hours",
    }.items()
    for spelling in spellings.split()
}
_OTHER_UNITS = re.compile(
    r"[mk]?(v|volts?|n|pa|hz)|hpa|m?bar|psi|ma|(m|mm|um|in)(/s(ec)?)?|ips|(°|deg|rad)(/s(ec)?)?|m?dps|[un]t|rpm"
    r"|(°|deg) ?[cf]|%|db|counts?|lsb|raw|adc|-"
)
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{<]\s*(?:in )?([^()\[\]{}<>]*?)\s*[)\]}>]\s*(.*)")
_INDEXED = re.compile(r"(?i)(.*(?:acc|vib).*?)(\[\d+]|[ _.][xyz\d])")  # a unit may stand before the axis


def plain(unit: str) -> str:
    """One spelling for m/s², M/S^2 and m / s**2."""
    text = re.sub(r"(?<=/s)(\?|[^\x00-\x7f³⁻]+)$", "2", unit)  # what another code page has made of a ²
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("−", "-")
    text = re.sub(r"met(?:er|re)s?", "m", text).replace("second", "sec") if "/" in text or " per " in text else text
    return re.sub(r"[\s^*·⋅._()\[\]]", "", text.replace(" per ", "/").replace("_per_", "/").replace("squared", "2"))


def g_per(unit: str) -> float | None:
    """The factor to g. None for a unit that is not one of acceleration."""
    text = plain(unit)
    if found := _PER_SECOND_SQUARED.fullmatch(text):
        return _G_PER_LENGTH[found[1]] * _G_PER_METRE
    return 1e-2 * _G_PER_METRE if text == "gal" else _G_PER_NAME.get(text.replace("-", ""))


def is_unit(text: str) -> bool:
    return g_per(text) is not None or plain(text) in SECONDS_PER_UNIT or bool(_OTHER_UNITS.fullmatch(plain(text)))


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in a heading such as `X (m/s²)`, `X in g` or `x_mg`. The unit may be empty."""
    if (found := _BRACKETED.fullmatch(heading)) and is_unit(found[2]):
        return f"{found[1]} {found[3]}".strip(), found[2]
    for border in re.finditer(r"\s+in\s+|\s*[,/:]\s*|[\s_-]+", heading):
        name, unit = heading[: border.start()], heading[border.end() :]
        if name and g_per(unit) is not None and unit.count("(") == unit.count(")"):
            return (heading if border[0] in "_-" else name), unit  # a name of one word stays whole
    indexed = _INDEXED.fullmatch(heading)
    return heading, split_unit(indexed[1])[1] if indexed else ""


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", spaced.lower().replace("µ", "u").replace("μ", "u"))
