"""Universal File Format: the time records among datasets 58 and 58b, through pyuff. The file is read whole."""

import re
import tempfile
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import pyuff

from drivers.files.arrays.signals import StoredSignal, contents_of
from drivers.files.contents import Column, Contents, Unreadable
from drivers.files.stated import rate_from
from drivers.files.text import epoch_of
from drivers.files.units import SECONDS_PER_UNIT, plain

_FUNCTION, _UNITS = 58, 164  # dataset numbers
_GENERAL, _TIME_RESPONSE = 0, 1  # function types
_ACCELERATION, _FREQUENCY = 12, 18  # kinds of axis
_VALUE_BYTES = {2: 4, 4: 8, 5: 8, 6: 16}  # by ordinate type
_REAL = (2, 4)
_HEADER_LINES = 13
_DELIMITER = b"    -1\n"
_START = re.compile(rb" *-1 *\r?\n *(\d+)(b?)[^\n]*\n")
_END = re.compile(rb"^ {0,4}-1 *\r?$", re.MULTILINE)
_BINARY_END = re.compile(rb" {4}-1 *(\r?\n|\Z)")


def examine(path: Path, rate_hint: float | None) -> Contents:
    datasets, truncated = _datasets(path.read_bytes())
    metres = next((1 / units["length"] for units in datasets if units["type"] == _UNITS and units["length"]), None)
    functions = [dataset for dataset in datasets if dataset["type"] == _FUNCTION]
    signals = [_signal(function, metres) for function in functions if _is_time_record(function)]
    if not signals:
        found = "only spectra or other functions" if functions else "no dataset 58"
        raise Unreadable(f"it holds {found}; vibgate needs a time record")
    contents = contents_of("UFF", lambda: nullcontext(signals), rate_hint)
    if truncated or any(len(function["data"]) < function["num_pts"] for function in functions):
        contents.warnings.append("the file is truncated; reading what it holds")
    return contents


def _datasets(data: bytes) -> tuple[list[dict[str, Any]], bool]:
    """pyuff gets one dataset at a time: it passes over one that is cut short, or whose delimiter is padded."""
    datasets, position, truncated = [], 0, False
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "dataset.uff")
        while start := _START.search(data, position):
            number, binary = int(start[1]), bool(start[2])
            stop, position = _extent(data, start.end(), binary)
            truncated = position > len(data)
            body = data[start.end() : stop]
            if number == _UNITS or (number == _FUNCTION and body.count(b"\n") >= _HEADER_LINES - 2):
                scratch.write_bytes(_DELIMITER + start[0].partition(b"\n")[2] + body + b"\n" * binary + _DELIMITER)
                with suppress(Exception) if truncated else nullcontext():  # pyuff raises nothing narrower
                    datasets.append(pyuff.UFF(str(scratch)).read_sets(0))
    return datasets, truncated


def _extent(data: bytes, start: int, binary: bool) -> tuple[int, int]:
    """Where a dataset's content stops, and where its delimiter does: beyond the data if it has none."""
    if not binary:
        end = _END.search(data, start)
        return (end.start(), end.end()) if end else (data.rfind(b"\n") + 1, len(data) + 1)
    # The count of values is trusted over the count of bytes, which some writers get wrong.
    header = data[start : start + 4096].split(b"\n", _HEADER_LINES - 2)[:-1]
    if len(header) < _HEADER_LINES - 2:
        return start, len(data) + 1
    kind, count, even = (int(header[6][at : at + 10]) for at in (0, 10, 20))
    size = _VALUE_BYTES[kind] + (0 if even else 4)
    first = start + sum(len(line) + 1 for line in header)
    if end := _BINARY_END.search(data, first + count * size):
        return end.start(), end.end()
    held = min(count, (len(data) - first) // size)
    return first + held * size, len(data) + (held < count)


def _is_time_record(function: dict[str, Any]) -> bool:
    spectrum = function["abscissa_spec_data_type"] == _FREQUENCY or plain(function["abscissa_axis_units_lab"]) == "hz"
    return function["func_type"] in (_GENERAL, _TIME_RESPONSE) and function["ord_data_type"] in _REAL and not spectrum


def _signal(function: dict[str, Any], metres: float | None) -> StoredSignal:
    unit, gain = _said(function["ordinate_axis_units_lab"]), 1.0
    if not unit and metres and function["ordinate_spec_data_type"] == _ACCELERATION:
        unit, gain = "m/s2", metres
    point = f"{_said(function['rsp_ent_name']) or function['rsp_node']}:{function['rsp_dir']}"
    time_unit, count = function["abscissa_axis_units_lab"], function["num_pts"]
    even = function["abscissa_spacing"] == 1
    rate_hz = rate_from(function["abscissa_inc"], time_unit) if even else None
    seconds = None if even else function["x"][:count] * SECONDS_PER_UNIT.get(plain(time_unit), 1.0)
    column = Column(_said(function["id1"]) or point, unit, rate_hz, None, epoch_of(function["id3"]), gain)
    return StoredSignal(column, function["data"][:count], point, seconds)


def _said(label: str) -> str:
    return "" if label.strip().upper() == "NONE" else label.strip()
