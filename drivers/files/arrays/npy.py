"""numpy's npy and npz files. An npz file is held whole."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np

from drivers.files.arrays.variables import Variables, contents_of_variables
from drivers.files.contents import Contents, Unreadable
from drivers.files.convert.scratch import Scratch


def examine(path: Path, rate_hint: float | None) -> Contents:
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            kind, arrays = "npy", {"": loaded}
        else:
            with loaded:
                Scratch(path).allow(sum(member.file_size for member in loaded.zip.infolist()))
                kind, arrays = "npz", {name: array for name, array in loaded.items() if isinstance(array, np.ndarray)}
    except ValueError as error:
        raise Unreadable(f"it is truncated, or holds Python objects in place of numbers ({error})") from error
    variables = Variables()
    for name, array in arrays.items():
        if array.dtype.kind == "U" and array.size == 1:
            variables.texts[(name,)] = str(array.item())
        for member in array.dtype.names or ():
            variables.add_numeric((name, member), array[member])
        variables.add_numeric((name,), array)
    variables.unname_lone_matrix()
    return contents_of_variables(kind, lambda: nullcontext(variables), rate_hint)
