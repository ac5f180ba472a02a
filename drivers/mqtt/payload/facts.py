"""What a message says about its samples, whether in its topic, its header or its JSON."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

import msgspec

from drivers.mqtt.drops import Dropped
from drivers.mqtt.payload import json_paths
from drivers.mqtt.payload.json_paths import shown
from drivers.mqtt.payload.settings import INTERVALS_PER_S
from drivers.settings import LONGEST_NAME
from drivers.source import HIGHEST_RATE_HZ, LOWEST_RATE_HZ

_EPOCH_RANGE_S = (1e9, 5e9)  # 2001 to 2128: a smaller number is an uptime, or a clock that was never set


class Facts(NamedTuple):
    seq: int | None = None
    first: int | None = None
    time: float | None = None
    rate_hz: float | None = None
    scale: float | None = None
    length: int | None = None
    device: str | None = None
    capture: str | None = None
    part: int | None = None
    parts: int | None = None
    offset: int | None = None
    total: int | None = None


def facts_from(stated: Mapping[str, Any], paths: Mapping[str, str]) -> Facts:
    """Checks each value. `paths` are the names by which errors call them. Raises Dropped."""
    facts: dict[str, Any] = {}
    for fact, found in stated.items():
        if found is None:
            continue
        place = paths.get(fact, fact)
        if fact == "time":
            facts[fact] = epoch_seconds(found)
        elif fact in ("device", "capture"):
            facts[fact] = _name(found, place)
        elif fact == "scale":
            facts[fact] = _number(found, place)
        elif fact == "rate" or fact in INTERVALS_PER_S:
            facts["rate_hz"] = _rate(_number(found, place), INTERVALS_PER_S.get(fact))
        else:
            facts[fact] = _whole_number(found, place, signed=fact in ("seq", "first"))
    return Facts(**facts)


def epoch_seconds(found: Any) -> float | None:
    """From ISO 8601, or from seconds, milli-, micro- or nanoseconds since 1970. Anything else is no time."""
    if (number := json_paths.number(found)) is not None:
        candidates = [number / per_second for per_second in (1, 1e3, 1e6, 1e9)]
    else:
        try:
            moment = datetime.fromisoformat(found)
        except (TypeError, ValueError):
            return None
        candidates = [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()]
    return next((seconds for seconds in candidates if _EPOCH_RANGE_S[0] <= seconds <= _EPOCH_RANGE_S[1]), None)


def _name(found: Any, place: str) -> str:
    if isinstance(found, dict | list) or not 0 < len(name := json_paths.as_text(found)) <= LONGEST_NAME:
        raise Dropped(f"its {place} is {shown(found)}, not a name of up to {LONGEST_NAME} characters")
    return name


def _number(found: Any, place: str) -> float:
    if (number := json_paths.number(found)) is None or isinstance(found, bool):
        raise Dropped(f"its {place} is {shown(found)}, not a number")
    return number


def _whole_number(found: Any, place: str, *, signed: bool) -> int:
    try:
        number = (
            int(found) if isinstance(found, str) and found.isdecimal() else msgspec.convert(found, int, strict=False)
        )
    except (ValueError, msgspec.ValidationError) as error:
        raise Dropped(f"its {place} is {shown(found)}, not a whole number") from error
    if not (-(1 << 64) if signed else 0) <= number <= 1 << 64:
        raise Dropped(f"its {place} of {shown(number)} is out of range")
    return number


def _rate(number: float, intervals_per_s: float | None) -> float:
    rate_hz = number if intervals_per_s is None else round(intervals_per_s / number, 3) if number else 0.0
    if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        raise Dropped(f"its rate of {rate_hz:g} Hz is outside {LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ} Hz")
    return rate_hz
