"""Guesses where JSON payloads keep their samples, and what their other values mean."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from drivers.mqtt.drops import Dropped
from drivers.mqtt.guess.heard import Numbers
from drivers.mqtt.payload import json_paths
from drivers.mqtt.payload.facts import epoch_seconds, facts_from
from drivers.mqtt.payload.json_paths import KIND_KEYS, find
from drivers.mqtt.payload.text import parse_rows

MOST_PATHS = 200
_AXIS = re.compile(r"(.*)[xyz]()|(.*\b)[xyz]([._].*)", re.IGNORECASE)
_NUMBER_LIST = re.compile(r"\s*([-+\d.eE]+[\s,;]+){3}")
_SPECTRUM = re.compile(r"fft|spectr|psd|bins", re.IGNORECASE)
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
    leaves = {path: value for path, value in leaves.items() if not _SPECTRUM.search(path)}
    series = [path for path, value in leaves.items() if _is_series(value) or (_is_picked(path) and _is_number(value))]
    axes: dict[tuple[str, ...], list[str]] = {}
    for path, value in leaves.items():
        if (found := _AXIS.fullmatch(path)) and (path in series or _is_number(value)):
            axes.setdefault(found.groups(), []).append(path)
    groups = [sorted(paths) for paths in axes.values() if len(paths) > 1]
    grouped = {path for group in groups for path in group}
    singles = [path for path in series if path not in grouped and not _is_time(leaves[path])]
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


def stamp_paths(documents: Sequence[Any], frames: int) -> list[str]:
    """Those that may lead to a time or a count: first of each sample, then of the message."""
    stamps = {}
    for path in _leaves_of(documents):
        first = found[0] if isinstance(found := find(documents[0], path), list) and len(found) == frames else found
        if _is_number(first) or epoch_seconds(first):
            stamps[path] = not isinstance(found, list), not epoch_seconds(first)
    return sorted(stamps, key=stamps.__getitem__)


def numbers_at(document: Any, path: str) -> Numbers:
    """As a list or as rows. Empty where there are none."""
    found = document if path == "samples" and not isinstance(document, dict) else find(document, path)
    with suppress(Dropped, TypeError, ValueError, OverflowError):
        values = parse_rows(found.encode()) if isinstance(found, str) else np.atleast_1d(np.array(found, np.float64))
        if found is not None and values.ndim <= 2:
            return values
    return np.empty(0)


def time_in_rows(document: Any, samples: str) -> dict[str, str]:
    """The key `time`, where a cell of the first row tells the date."""
    steps = [samples] * isinstance(document, dict) + ["0"] * (numbers_at(document, samples).ndim - 1)
    cells = (".".join([*steps, str(at)]) for at in range(2))
    return next(({"time": path} for path in cells if epoch_seconds(find(document, path))), {})


def fact_paths(documents: Sequence[Any], frames: int, samples: str | list[str]) -> dict[str, str]:
    """The other keys of `paths`: a count by how it rises, a time by its size, and the rest by their names."""
    facts: dict[str, str] = {}
    entries = re.match(r".*(\*|=[^.]*)\.", samples if isinstance(samples, str) else samples[0])
    for path, value in _leaves_of(documents).items():
        if path in ([samples] if isinstance(samples, str) else samples):
            continue
        if isinstance(value, list):
            if len(value) == frames and epoch_seconds(value[0]):
                facts["time"] = f"{path}.0"
            continue
        if _is_picked(path):
            if entries and path.startswith(entries[0]) and epoch_seconds(value):
                facts.setdefault("time", path)
            continue
        values = [find(document, path) for document in documents]
        key = path.rpartition(".")[2]
        named = next((fact for fact, pattern in _BY_KEY.items() if re.fullmatch(pattern, key, re.IGNORECASE)), None)
        if named and not _can_be(named, value):  # such as a radio's frequency, or the seconds between reports
            continue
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
            yield from _leaves(inner, (*steps, key)) if key.isprintable() else ()
    elif isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
        key = next((key for key in (*KIND_KEYS, "axis", "channel") if isinstance(value[0].get(key), str)), None)
        are_blocks = any(_is_series(inner) and len(inner) > 16 for _, inner in _leaves(value[0], ()))
        picks = (f"{key}={entry.get(key)}" if key else str(at) if are_blocks else "*" for at, entry in enumerate(value))
        for step, entry in dict(zip(picks, value, strict=True)).items():
            yield from _leaves(entry, (*steps, step))
    else:
        yield ".".join(steps) or "samples", value


def _is_number(value: Any) -> bool:
    return not isinstance(value, bool) and json_paths.number(value) is not None


def _first_number(value: Any) -> Any:
    return _first_number(value[0]) if isinstance(value, list) and value else value


def _is_series(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_NUMBER_LIST.match(value))
    return isinstance(value, list) and _is_number(_first_number(value))


def _is_time(value: Any) -> bool:
    """A time, or a list of nothing else."""
    return all(map(epoch_seconds, value[:2] if isinstance(value, list) else [value]))


def _is_picked(path: str) -> bool:
    return "*" in path or "=" in path


def _can_be(fact: str, value: Any) -> bool:
    try:
        facts_from({fact: value}, {})
    except Dropped:
        return False
    return True
