"""Guesses where JSON payloads keep their samples, and what their other values mean."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from drivers.mqtt.payload import json_paths
from drivers.mqtt.payload.facts import epoch_seconds
from drivers.mqtt.payload.json_paths import KIND_KEYS, find

MOST_PATHS = 200
_AXIS = re.compile(r"(.*?)([xyz])", re.IGNORECASE)
_ENCODED = re.compile(r"[\w+/=\s-]{24,}", re.ASCII)
_OTHER_SENSOR = re.compile(r"gyr|mag|orient|rot|grav|(^|\.)[gm]_?[xyz]$", re.IGNORECASE)
_BY_KEY = {
    "rate": r"(sampl(e|ing))?_?(rate|freq(uency)?)(_?hz)?|odr|fs|sr|hz",
    "interval_us": r"(sampl(e|ing))?_?(interval|period|dt)_?us",
    "interval_ms": r"(sampl(e|ing))?_?(interval|period|dt)_?ms",
    "interval": r"(sampl(e|ing))?_?(interval|period|dt)(_?s)?",
    "capture": r"(burst|capture|measurement)_?(id)?",
    "offset": r"offset",
    "total": r"total(_?samples)?",
    "part": r"(part|chunk)_?(index|no)?",
    "parts": r"parts|chunks|(part|chunk)_?count",
    "device": r"(sensor|device|node)?_?id|device|node|mac(_?address)?|serial",
}


def sample_paths(documents: Sequence[Any]) -> list[str | list[str]]:
    """Each a value for `paths.samples`, the likeliest first."""
    leaves = _leaves_of(documents)
    series = [path for path, value in leaves.items() if _is_series(value) or "*" in path or "=" in path]
    series = [path for path in series if _is_series(leaves[path]) or _is_number(leaves[path])]
    axes: dict[str, list[str]] = {}
    for path, value in leaves.items():
        if (found := _AXIS.fullmatch(path)) and (path in series or _is_number(value)):
            axes.setdefault(found[1], []).append(path)
    groups = [sorted(paths) for paths in axes.values() if len(paths) > 1]
    grouped = {path for group in groups for path in group}
    singles = [path for path in series if path not in grouped and not epoch_seconds(_first_number(leaves[path]))]
    if not groups and not singles:
        singles = [path for path, value in leaves.items() if isinstance(value, float) and not epoch_seconds(value)]
    candidates: list[str | list[str]] = [*groups, *singles]
    return sorted(
        candidates, key=lambda paths: bool(_OTHER_SENSOR.search(paths if isinstance(paths, str) else paths[0]))
    )


def encoded_paths(documents: Sequence[Any]) -> list[str]:
    """Those that lead to long text, which may be base64."""
    leaves = _leaves_of(documents)
    return [path for path, value in leaves.items() if isinstance(value, str) and _ENCODED.fullmatch(value)]


def fact_paths(documents: Sequence[Any], frames: int, samples: str | list[str]) -> dict[str, str]:
    """The other keys of `paths`: a count by how it rises, a time by its size, and the rest by their names."""
    facts: dict[str, str] = {}
    entries = re.match(r".*(\*|=[^.]*)\.", samples if isinstance(samples, str) else samples[0])
    for path, value in _leaves_of(documents).items():
        if path in ([samples] if isinstance(samples, str) else samples) or isinstance(value, list):
            continue
        if "*" in path or "=" in path:
            if entries and path.startswith(entries[0]) and epoch_seconds(value):
                facts.setdefault("time", path)
            continue
        values = [find(document, path) for document in documents]
        key = path.rpartition(".")[2]
        named = next((fact for fact, pattern in _BY_KEY.items() if re.fullmatch(pattern, key, re.IGNORECASE)), None)
        steps = [after - before for before, after in pairwise(values) if type(before) is type(after) is int]
        step = max(set(steps), key=steps.count) if steps else None
        if named == "device" and step != 1:
            if len(set(map(str, values))) > 1:
                facts.setdefault(named, path)
        elif named and named != "device":
            facts.setdefault(named, path)
        elif epoch_seconds(value):
            facts.setdefault("time", path)
        elif step in (1, frames) or key == "seq":
            facts.setdefault("first" if step == frames > 1 else "seq", path)
    if "offset" in facts and "total" not in facts and "capture" not in facts:
        del facts["offset"]
    if "offset" in facts:
        return {fact: path for fact, path in facts.items() if fact not in ("part", "parts", "seq", "first")}
    unused = ("total", "seq", "first") if "part" in facts else ("capture", "total", "parts")
    return {fact: path for fact, path in facts.items() if fact not in unused}


def _leaves_of(documents: Sequence[Any]) -> dict[str, Any]:
    leaves: dict[str, Any] = {}
    for document in documents[:4]:
        for path, value in _leaves(document, ()):
            if len(leaves) >= MOST_PATHS:
                break
            leaves.setdefault(path, value)
    return leaves


def _leaves(value: Any, steps: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """Each path with a value that it leads to. An array of numbers is one value."""
    if isinstance(value, dict) and len(value) > 3 and all(key.isdecimal() for key in value):
        yield from _leaves(next(iter(value.values())), (*steps, "*"))
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(inner, (*steps, key))
    elif isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
        key = next((key for key in KIND_KEYS if isinstance(value[0].get(key), str)), None)
        for step, entry in {f"{key}={entry.get(key)}" if key else "*": entry for entry in value}.items():
            yield from _leaves(entry, (*steps, step))
    else:
        yield ".".join(steps) or "samples", value


def _is_number(value: Any) -> bool:
    return not isinstance(value, bool) and json_paths.number(value) is not None


def _first_number(value: Any) -> Any:
    return _first_number(value[0]) if isinstance(value, list) and value else value


def _is_series(value: Any) -> bool:
    return isinstance(value, list) and _is_number(_first_number(value))
