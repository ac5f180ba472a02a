"""Named arrays, as MAT, HDF5 and npz files hold them: which are signals, and which give the rate and the unit."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from drivers.files.arrays.signals import Sliced, StoredSignal, as_seconds, contents_of
from drivers.files.contents import Column, Contents, Unreadable
from drivers.files.quantities import is_other_quantity
from drivers.files.stated import UNIT_NAME, rate_among, unit_in
from drivers.files.units import is_unit, split_unit

Address = tuple[str, ...]  # a variable's name, then fields and element numbers

_SHORTEST_SIGNAL = 16
_MOST_COLUMNS = 64
_PLAIN_NAME = re.compile(r"(?i)data|values?|samples|signal|y")
_UNIT_NAME = re.compile(rf"(?i)(y_?)?{UNIT_NAME}|label")
_COLUMNS_NAME = re.compile(r"(?i)columns|names|labels|axes|channels|(column|channel)[ _]?names|.*_items")
_GAIN_NAME = re.compile(r"(?i)scale([ _]?factor)?|.*unit[^.]*\.factor")
_MISSING_NAMES = ("_FillValue", "missing_value")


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
        elif array.dtype.kind in "Mm":
            self.arrays[address], self.attributes[address] = as_seconds(array), {"unit": "s"}

    def unname_lone_matrix(self) -> None:
        """The name of a file's only matrix says nothing of its columns, so they become ch1, ch2 and so on."""
        for address, array in self.arrays.items():
            if len(self.arrays) == 1 and array.ndim > 1 and not is_other_quantity(address[-1], ""):
                names = {"names": [""] * min(array.shape)}
                self.attributes[address] = self.attributes.get(address, {}) | names

    def near(self, address: Address) -> Iterator[tuple[Address, Any]]:
        """All that may describe an array, the nearest first: attributes, and single values at any depth beside it."""
        for depth in reversed(range(len(address) + 1)):
            yield from (((key,), value) for key, value in self.attributes.get(address[:depth], {}).items())
        singles = [*self.texts.items(), *self.numbers.items()]
        singles += [((*owner, key), value) for owner, own in self.attributes.items() for key, value in own.items()]
        for depth in reversed(range(len(address))):
            taken = {other[depth] for other in self.arrays if other[:depth] == address[:depth] and other[depth:]}
            own = address[depth]
            for key, value in sorted(singles, key=lambda single: (-_kinship(own, single[0][depth:]), len(single[0]))):
                rest = key[depth:] if key[:depth] == address[:depth] else ()
                # A branch without signals holds settings. What lies in one with signals describes those.
                if rest and rest[0] not in taken and not rest[0].isdecimal():
                    yield (rest[0].removeprefix(f"{own}_"), *rest[1:]), value


def _kinship(name: str, other: Address) -> int:
    """How many words they share, as `ch_2_data` and `ch_2_header` do."""
    return sum(map(str.__eq__, name.split("_"), "".join(other[:1]).split("_")))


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
    near, own = list(variables.near(address)), variables.attributes.get(address, {})
    described = [(key[-1], value) for key, value in near]
    stated_units = [(key, value) for key, value in described if key != "label" or is_unit(str(value))]
    units = [unit] * count if unit else _for_each(stated_units, _UNIT_NAME, count)
    units = units or [unit_in(value for _, value in described if isinstance(value, str))] * count
    lists = [(key, value) for key, value in described if isinstance(value, list)]
    names = _for_each(sorted(lists, key=lambda pair: not any(pair[1])), _COLUMNS_NAME, count)
    gains = (value for key, value in near if _GAIN_NAME.fullmatch(".".join(key)) and isinstance(value, int | float))
    is_plain = array.dtype.kind == "f" and (*address[:-1], "scale") in variables.numbers  # no counts, so no factor
    gain, rate_hz = 1.0 if is_plain else next(gains, 0) or 1.0, rate_among(described, is_given=bool(rate_hint))
    missing, offset = [own[key] for key in _MISSING_NAMES if key in own], own.get("add_offset", 0) / gain

    def part(column: int, start: int, stop: int) -> Any:
        index = {axes[0]: slice(start, stop)} | dict.fromkeys(axes[1:2], column)
        values = array[tuple(index.get(axis, 0) for axis in range(array.ndim))]
        return np.where(np.isin(values, missing), np.nan, values + np.float64(offset)) if missing or offset else values

    for at in range(count):
        own_name, own_unit = (
            split_unit(names[at]) if names else (name and f"{name}-{at + 1}" if count > 1 else name, "")
        )
        unit = own_unit or units[at].partition(" since ")[0]
        column = Column(own_name, unit if is_unit(unit) else "", rate_hz, gain=gain)
        frames, chunks = min(length, variables.held(address, at)), getattr(array, "chunks", None)
        group = ".".join(address if names and any(names) else parents)
        yield StoredSignal(column, Sliced(frames, partial(part, at), chunks[axes[0]] if chunks else 1), group)


def _for_each(described: list[tuple[str, Any]], key_pattern: re.Pattern[str], count: int) -> list[str]:
    """The first entry of such a name that has one text for all columns, or one for each."""
    values = (
        [value] * count if isinstance(value, str) else value for key, value in described if key_pattern.fullmatch(key)
    )
    return next((value for value in values if isinstance(value, list) and len(value) == count), [])
