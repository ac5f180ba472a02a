"""MATLAB files, with structs and cells flattened: version 7.3 through h5py, the others through SciPy."""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.arrays.variables import Address, Variables, contents_of_variables
from drivers.files.contents import Contents, Unreadable

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # types of element
_DEEPEST = 8
_MOST_ELEMENTS = 256  # of a cell or struct array
_LONGEST_MENDED = 1 << 30  # bytes
_OBJECTS = "it has objects, such as timetables, which only MATLAB reads; save their data as plain arrays"


def examine(path: Path, rate_hint: float | None) -> Contents:
    return contents_of_variables("MAT", lambda: _open(path), rate_hint)


@contextmanager
def _open(path: Path) -> Iterator[Variables]:
    variables = Variables()
    with path.open("rb") as file:
        is_hdf5 = file.read(520)[512:].startswith(b"\x89HDF")
    if not is_hdf5:
        for name, value in _load(path, variables).items():
            if not name.startswith("__"):
                _flatten(variables, (name,), value)
        yield variables
        return
    import h5py

    try:
        root = h5py.File(path, "r", locking=False)
    except OSError as error:
        raise Unreadable(f"it is truncated or damaged, and MAT 7.3 cannot be read in part ({error})") from error
    with root:
        for name in root:
            if not name.startswith("#"):
                _flatten_hdf5(variables, (name,), root[name])
        yield variables


def _flatten(variables: Variables, address: Address, value: Any) -> None:
    if type(value).__name__ in ("MatlabOpaque", "MatlabObject"):
        variables.warnings.append(_OBJECTS)
    elif not isinstance(value, np.ndarray) or len(address) > _DEEPEST:
        return
    elif value.dtype.kind == "U":
        variables.texts[address] = str(value.flat[0]) if value.size else ""
    elif value.dtype.kind in "OV":
        for number, element in enumerate(value.ravel("F")[:_MOST_ELEMENTS], 1):
            inner = (*address, str(number)) if value.size > 1 else address
            for name in value.dtype.names or ():
                _flatten(variables, (*inner, name), element[name])
            if not value.dtype.names:
                _flatten(variables, (*address[:-1], f"{address[-1]}-{number}"), element)
    else:
        variables.add_numeric(address, value)


def _flatten_hdf5(variables: Variables, address: Address, node: Any) -> None:
    kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
    if len(address) > _DEEPEST or node.attrs.get("MATLAB_empty") or "MATLAB_sparse" in node.attrs or kind == "logical":
        return
    if "MATLAB_object_decode" in node.attrs:
        variables.warnings.append(_OBJECTS)
    elif not hasattr(node, "dtype"):
        for name in node:
            _flatten_hdf5(variables, (*address, name), node[name])
    elif node.dtype.kind == "O":  # references: a cell array's elements, or one field of each of a struct array's
        for number, reference in enumerate(np.ravel(node[()])[:_MOST_ELEMENTS], 1):
            inner = (f"{address[-1]}-{number}",) if kind == "cell" else (str(number), address[-1])
            _flatten_hdf5(variables, (*address[:-1], *inner), node.file[reference])
    elif kind == "char":
        variables.texts[address] = "".join(map(chr, np.ravel(node[()])[:256]))
    else:
        variables.add_numeric(address, node)


def _load(path: Path, variables: Variables) -> dict[str, Any]:
    from scipy.io import loadmat

    data = path.read_bytes()
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    whole = _HEADER_BYTES  # where the last complete variable ends
    while (
        order and whole + 8 <= len(data) and (end := whole + 8 + _tag(data[whole : whole + 8], order)[1]) <= len(data)
    ):
        whole = end
    if not order or len(data) - whole < 8:
        return dict(loadmat(io.BytesIO(data[:whole] if order else data)))
    variables.warnings.append("the file is truncated; reading what it holds")
    loaded = dict(loadmat(io.BytesIO(data[:whole])))
    with suppress(Exception):  # a variable that ends inside its header is beyond mending, and SciPy may raise anything
        last = loadmat(io.BytesIO(data[:_HEADER_BYTES] + _mended(data[whole:], order)))
        variables.cut = next(name for name in last if not name.startswith("__"))
        loaded |= last
    return loaded


def _tag(element: bytes, order: str) -> tuple[int, int]:
    kind, size = struct.unpack_from(f"{order}II", element)
    return kind, size


def _mended(variable: bytes, order: str) -> bytes:
    """Fill up a variable that is cut short: its last array with NaN, and a struct's lost fields with empty arrays."""
    if _tag(variable, order)[0] == _COMPRESSED:
        variable = zlib.decompressobj().decompress(variable[8:], _LONGEST_MENDED)
    variable, size, end = variable[: len(variable) // 8 * 8], 8 + _tag(variable, order)[1], 0
    while end < len(variable):
        kind, length = _tag(variable[end : end + 8], order)
        holds_elements, is_short = kind == _MATRIX, kind > 0xFFFF  # a short element lies inside its tag
        end += 8 if holds_elements or is_short else 8 + -(-length // 8) * 8
    if max(size, end) > _LONGEST_MENDED:
        return variable
    return variable.ljust(end, b"\xff") + struct.pack(f"{order}II", _MATRIX, 0) * ((size - end) // 8)
