"""Named arrays, as MAT, HDF5 and npz files hold them: which are signals, and which give the rate and the unit."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from drivers.files.arrays.signals import Sliced, StoredSignal, contents_of
from drivers.files.contents import Column, Contents, Unreadable
from drivers.files.quantities import is_other_quantity
from drivers.files.stated import rate_named
from drivers.files.text import parse_number
from drivers.files.units import is_unit, split_unit

Address = tuple[str, ...]  # a variable's name, then fields and element numbers

_SHORTEST_SIGNAL = 16
_MOST_COLUMNS = 64
_SLOWEST_BARE_RATE_HZ = 400  # a variable that is just called `rate` may be the shaft's
_PLAIN_NAME = re.compile(r"(?i)data|values?|samples|signal|y")
_UNIT_NAME = re.compile(r"(?i)(y_?)?units?")
_COLUMNS_NAME = re.compile(r"(?i)columns|names|labels|axes|channels|(column|channel)[ _]?names|.*_items")
_GAIN_NAME = re.compile(r"(?i)scale([ _]?factor)?")


@dataclass
class Variables:
    arrays: dict[Address, Any] = field(default_factory=dict)  # numpy's or h5py's
    numbers: dict[Address, float] = field(default_factory=dict)
    texts: dict[Address, str] = field(default_factory=dict)
    attributes: dict[Address, dict[str, Any]] = field(default_factory=dict)  # of an array or a group
    warnings: list[str] = field(default_factory=list)
    cut: str | None = None  # the variable in which the file ends; NaN stands for what is lost of it

    def held(self, address: Address, column: int) -> int:
        """How many samples of a column the file really holds."""
        array = self.arrays[address]
        if address[0] != self.cut:
            return int(array.size)
        matrix = array.reshape(array.shape[0], -1)
        known = np.flatnonzero(~np.isnan(matrix[:, column] if len(matrix) >= matrix.shape[1] else matrix[column]))
        return int(known[-1]) + 1 if len(known) and array.dtype.kind == "f" else 0

    def add_numeric(self, address: Address, array: Any) -> None:
        if array.dtype.kind in "iuf" and array.size == 1:
            self.numbers[address] = float(np.ravel(array[()])[0])
        elif array.dtype.kind in "iuf" and array.size:
            self.arrays[address] = array

    def unname_lone_matrix(self) -> None:
        """The name of a file's only matrix says nothing of its columns, so they become ch1, ch2 and so on."""
        for address, array in self.arrays.items():
            if len(self.arrays) == 1 and array.ndim > 1 and not is_other_quantity(address[-1], ""):
                names = {"names": [""] * min(array.shape)}
                self.attributes[address] = self.attributes.get(address, {}) | names

    def attributes_of(self, address: Address) -> Iterator[tuple[str, Any]]:
        """An array's own attributes, then those of the groups that hold it."""
        for depth in reversed(range(len(address) + 1)):
            yield from self.attributes.get(address[:depth], {}).items()


def contents_of_variables(
    kind: str, open_variables: Callable[[], AbstractContextManager[Variables]], rate_hint: float | None
) -> Contents:
    warnings: list[str] = []

    @contextmanager
    def opened() -> Iterator[list[StoredSignal]]:
        with open_variables() as variables:
            warnings[:] = variables.warnings
            signals = [signal for address in variables.arrays for signal in _signals(variables, address, rate_hint)]
            if not signals:
                wanted = f"a real vector of {_SHORTEST_SIGNAL} samples or more, or a matrix of up to {_MOST_COLUMNS}"
                raise Unreadable("; ".join([f"it holds no signal ({wanted} such vectors)", *warnings]))
            yield signals

    contents = contents_of(kind, opened, rate_hint)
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
    described = [*variables.attributes_of(address), *_nearest(variables.texts, address)]
    units = [unit] * count if unit else _for_each(described, _UNIT_NAME, count)
    lists = [(key, value) for key, value in described if isinstance(value, list)]
    names = _for_each(sorted(lists, key=lambda pair: not any(pair[1])), _COLUMNS_NAME, count)
    gain = next((value for key, value in described if _GAIN_NAME.fullmatch(key) and isinstance(value, float)), 1.0)
    rate_hz = _rate(variables, address, rate_hint)
    for at in range(count):
        own_name, own_unit = (
            split_unit(names[at]) if names else (name and f"{name}-{at + 1}" if count > 1 else name, "")
        )
        unit = own_unit or (units[at] if units else "")
        column = Column(own_name, unit if is_unit(unit) else "", rate_hz, gain=gain)
        frames = min(length, variables.held(address, at))
        group = ".".join(address if names and any(names) else parents)
        yield StoredSignal(column, Sliced(frames, partial(_part, array, axes, at)), group)


def _for_each(described: list[tuple[str, Any]], key_pattern: re.Pattern[str], count: int) -> list[str]:
    """The first entry of such a name that has one text for all columns, or one for each."""
    values = (
        [value] * count if isinstance(value, str) else value for key, value in described if key_pattern.fullmatch(key)
    )
    return next((value for value in values if isinstance(value, list) and len(value) == count), [])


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


def _rate(variables: Variables, address: Address, rate_hint: float | None) -> float | None:
    own = ((name, parse_number(str(value), ".")) for name, value in variables.attributes_of(address))
    near = [*((name, value) for name, value in own if value), *_nearest(variables.numbers, address)]
    stated = (rate_named(name, value) for name, value in near)
    bare = (value for name, value in near if name.lower() in ("rate", "rate_hz") and value >= _SLOWEST_BARE_RATE_HZ)
    return next(filter(None, stated), None) or (None if rate_hint else next(bare, None))
