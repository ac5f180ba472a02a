"""JSON from a sensor: parsed within bounds, and looked into by dotted paths."""

import json
import math
import re
import reprlib
from array import array
from itertools import accumulate
from typing import Annotated, Any

import msgspec
import numpy as np

from drivers.mqtt.drops import Dropped
from drivers.settings import one_line

MAX_DEPTH = 32
MAX_CONTAINERS = 250_000
MAX_VALUES = 2_000_000
LONG_BYTES = 1 << 18

JsonPath = Annotated[str, msgspec.Meta(min_length=1)]

KIND_KEYS = ("name", "type", "sensor")  # by which entries of one array say what they measure

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_PLAIN_NUMBERS = re.compile(rb"\[[-+.,\deEnul\s]*+\]")
_SOME_NUMBERS = re.compile(rb"(.{1,65536})[,\]]", re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Selection(list[Any]):
    """What a `*` or a `key=value` in a path has picked."""

    filtered = False
    mixture: str | None = None  # where `*` took entries of several kinds: a step that would pick the first


def parse(payload: bytes, *, compact: bool = False) -> Any:
    """With `compact`, a long list of numbers under a key comes as a NumPy array."""
    # Counted before parsing, as a parsed value takes many times the memory of its text.
    containers = payload.count(b"[") + payload.count(b"{")
    if containers > MAX_CONTAINERS or payload.count(b",") >= MAX_VALUES:
        raise Dropped(f"it has over {MAX_VALUES:,} values or {MAX_CONTAINERS:,} arrays and objects", "oversized")
    if containers > MAX_DEPTH and _depth(payload) > MAX_DEPTH:
        raise Dropped(f"it is nested more than {MAX_DEPTH} deep")
    try:
        return _decode_compact(memoryview(payload)) if compact else msgspec.json.decode(payload)
    except (ValueError, msgspec.MsgspecError):
        pass
    try:  # slower, but takes the NaN, byte order mark and closing NUL that firmware writes
        return json.loads(payload.rstrip(b"\0").decode("utf-8-sig", "replace"))
    except ValueError as error:
        raise Dropped(f"it is not JSON: {error}") from error


def find(document: Any, path: str) -> Any:
    """The value at a dotted path, or None.

    A number indexes an array, `*` takes every element, and `key=value` those that have this value.
    """
    return _descend(document, path.split("."))


def number(value: Any) -> float | None:
    """A finite number, also one that was sent as text."""
    try:
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return result if math.isfinite(result) else None


def as_text(value: Any) -> str:
    """As a config would write it."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def shown(value: Any) -> str:
    """Short and on one line, whatever was sent."""
    return reprlib.repr(value)


def _decode_compact(text: memoryview) -> Any:
    """As Python objects, numbers would take five times the memory. So a long list is decoded piece by piece."""
    if len(text) > LONG_BYTES and text[:1] == b"{":
        members = msgspec.json.decode(text, type=dict[str, msgspec.Raw])
        return {key: _decode_compact(memoryview(raw)) for key, raw in members.items()}
    if len(text) > LONG_BYTES and _PLAIN_NUMBERS.fullmatch(text):
        values = array("d")
        for piece in _SOME_NUMBERS.finditer(text, 1):
            numbers = msgspec.json.decode(b"[%b]" % piece[1], type=list[float | None])
            values.frombytes(np.array(numbers, np.float64).tobytes())
        return np.frombuffer(values)
    return msgspec.json.decode(text)


def _descend(value: Any, steps: list[str]) -> Any:
    for done, step in enumerate(steps, 1):
        value = _listed(value)
        if step == "*" and isinstance(value, dict | list):
            elements = _elements(value)
            selection = Selection(_listed(_descend(element, steps[done:])) for element in elements)
            selection.mixture = _mixture(elements)
            return selection
        if "=" in step and isinstance(value, list):
            key, wanted = step.split("=", 1)
            entries = (entry for entry in value if isinstance(entry, dict) and as_text(entry.get(key)) == wanted)
            selection = Selection(_descend(entry, steps[done:]) for entry in entries)
            selection.filtered = True
            return selection
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _mixture(elements: list[Any]) -> str | None:
    """Entries that differ in their kind, as a gyro's do from an accelerometer's."""
    if not elements or not isinstance(elements[0], dict):
        return None
    for key in KIND_KEYS:
        if isinstance(first := elements[0].get(key), str):
            kinds = [entry.get(key) for entry in elements if isinstance(entry, dict)]
            if kinds.count(first) < len(kinds):
                return f"{key}={one_line(first[:40])}"
    return None


def _elements(container: dict[str, Any] | list[Any]) -> list[Any]:
    if isinstance(container, list):
        return container
    if all(key.isdecimal() for key in container):  # senders may sort "10" before "2"
        return [container[key] for key in sorted(container, key=lambda key: (len(key), key))]
    return list(container.values())


def _depth(payload: bytes) -> int:
    brackets = _STRING.sub(b"", payload).translate(None, _NOT_BRACKETS)
    return max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0)
