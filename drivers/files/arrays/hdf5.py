"""HDF5 files, through h5py: data sets of numbers, and the attributes that give their rate, unit and names."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from drivers.files.arrays.variables import Address, Variables, contents_of_variables
from drivers.files.contents import Contents, Unreadable

_MOST_NAMES = 64


@dataclass(frozen=True)
class _Member:
    """One field of a data set of records, read a slice at a time."""

    dataset: Any
    name: str

    def __getattr__(self, attribute: str) -> Any:
        return self.dataset.dtype[self.name] if attribute == "dtype" else getattr(self.dataset, attribute)

    def __getitem__(self, index: Any) -> Any:
        return self.dataset.fields(self.name)[index]


def examine(path: Path, rate_hint: float | None) -> Contents:
    @contextmanager
    def opened() -> Iterator[Variables]:
        try:
            root = h5py.File(path, "r", locking=False)
        except OSError as error:
            raise Unreadable(f"it is truncated or damaged, and HDF5 cannot be read in part ({error})") from error
        with root:
            variables = Variables()
            _add(variables, (), root)
            root.visititems(lambda name, node: _add(variables, tuple(name.split("/")), node))  # follows no link
            variables.unname_lone_matrix()
            yield variables

    return contents_of_variables("HDF5", opened, rate_hint)


def _add(variables: Variables, address: Address, node: Any) -> None:
    for key in node.attrs:
        _describe(variables, address, key, node.attrs[key])
    if not isinstance(node, h5py.Dataset) or not node.size or node.external or node.is_virtual:
        return
    if "not a netCDF variable" in str(node.attrs.get("NAME")):  # a dimension, which holds only zeros
        return
    if node.dtype.names:
        for name in node.dtype.names:
            variables.add_numeric((*address, name), _Member(node, name))
    elif node.dtype.kind not in "SO":
        variables.add_numeric(address, node)
    elif node.size <= _MOST_NAMES:
        # pandas keeps the names of the columns in `block0_values` as `block0_items`.
        owner = (*address[:-1], address[-1].replace("_items", "_values")) if "_items" in address[-1] else address[:-1]
        _describe(variables, owner, address[-1], node[()])


def _describe(variables: Variables, owner: Address, key: str, value: Any) -> None:
    items = [item.decode(errors="replace") if isinstance(item, bytes) else item for item in np.ravel(value).tolist()]
    if len(set(map(str, items))) == 1 and isinstance(items[0], str | int | float):
        variables.attributes.setdefault(owner, {})[key] = items[0]
    elif items and all(isinstance(item, str) for item in items):
        variables.attributes.setdefault(owner, {})[key] = items
