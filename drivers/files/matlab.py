"""MATLAB files: which of their variables are signals, and which give the rate and the unit."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from drivers.files.contents import Column, Contents, Unreadable
from drivers.files.matlab_variables import Address, Variables, open_variables
from drivers.files.signals import Sliced, StoredSignal, contents_of
from drivers.files.stated import rate_named
from drivers.files.units import is_unit, split_unit

_SHORTEST_SIGNAL = 16
_MOST_COLUMNS = 64
_SLOWEST_BARE_RATE_HZ = 400  # a variable that is just called `rate` may be the shaft's
_PLAIN_NAME = re.compile(r"(?i)data|values?|samples|signal|y")


def examine(path: Path, rate_hint: float | None) -> Contents:
    warnings: list[str] = []

    @contextmanager
    def opened() -> Iterator[list[StoredSignal]]:
        with open_variables(path) as variables:
            warnings[:] = variables.warnings
            signals = [signal for address in variables.arrays for signal in _signals(variables, address, rate_hint)]
            if not signals:
                wanted = f"a real vector of {_SHORTEST_SIGNAL} samples or more, or a matrix of up to {_MOST_COLUMNS}"
                raise Unreadable("; ".join([f"it holds no signal ({wanted} such vectors)", *warnings]))
            yield signals

    contents = contents_of(path, "MAT", opened, rate_hint)
    contents.warnings += warnings
    return contents


def _signals(variables: Variables, address: Address, rate_hint: float | None) -> Iterator[StoredSignal]:
    array = variables.arrays[address]
    axes = sorted(range(array.ndim), key=lambda axis: -array.shape[axis])
    length = array.shape[axes[0]]
    count = array.size // length
    if length < _SHORTEST_SIGNAL or count > _MOST_COLUMNS or (count > 1 and count != array.shape[axes[1]]):
        return
    *parents, name = address
    texts = {key[-1].lower(): text for key, text in variables.texts.items() if key[:-1] == address[:-1]}
    if parents and _PLAIN_NAME.fullmatch(name) and texts.get("name"):
        name = texts["name"]
    name, unit = split_unit(name)
    units = (text for key, text in _nearest(variables.texts, address) if re.fullmatch(r"(?i)(y_?)?units?", key))
    unit = unit or next(units, "")
    rate_hz = _rate(variables.numbers, address, rate_hint)
    for at in range(count):
        column = Column(f"{name}-{at + 1}" if count > 1 else name, unit if is_unit(unit) else "", rate_hz)
        frames = min(length, variables.held(address, at))
        yield StoredSignal(column, Sliced(frames, partial(_part, array, axes, at)), ".".join(parents))


def _part(array: Any, axes: list[int], column: int, start: int, stop: int) -> Any:
    index = {axes[0]: slice(start, stop)} | dict.fromkeys(axes[1:2], column)
    return array[tuple(index.get(axis, 0) for axis in range(array.ndim))]


def _nearest(values: Mapping[Address, Any], address: Address) -> Iterator[tuple[str, Any]]:
    """Names and values that may describe a variable: those in its struct first, then those further out."""
    for depth in reversed(range(len(address))):
        for key, value in values.items():
            beside = key[:depth] == address[:depth] and key[depth : depth + 1] != address[depth : depth + 1]
            # One level down is a struct of settings, unless it is another element of the same array.
            if beside and (len(key) == depth + 1 or (len(key) == depth + 2 and not key[depth].isdecimal())):
                yield key[-1], value


def _rate(numbers: Mapping[Address, float], address: Address, rate_hint: float | None) -> float | None:
    near = list(_nearest(numbers, address))
    stated = (rate_named(name, value) for name, value in near)
    bare = (value for name, value in near if name.lower() == "rate" and value >= _SLOWEST_BARE_RATE_HZ)
    return next(filter(None, stated), None) or (None if rate_hint else next(bare, None))
