"""National Instruments' TDMS, through npTDMS."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from drivers.files.arrays.signals import Sliced, StoredSignal, contents_of
from drivers.files.contents import Column, Contents
from drivers.files.stated import rate_named
from drivers.files.units import SECONDS_PER_UNIT, plain, split_unit

log_manager.set_level(logging.ERROR)  # it would warn of a truncated file at each opening, in its own words

_UNIT_PROPERTIES = ("unit_string", "NI_UnitDescription", "unit", "Unit", "units", "Units")


def examine(path: Path, rate_hint: float | None) -> Contents:
    truncated = False

    @contextmanager
    def opened() -> Iterator[list[StoredSignal]]:
        nonlocal truncated
        # Given a path, npTDMS would trust an index file beside it, which may be stale.
        with path.open("rb") as file, TdmsFile.open(file) as tdms:
            truncated = tdms.file_status.incomplete_final_segment
            yield [
                _signal(channel, group, tdms)
                for group in tdms.groups()
                for channel in group.channels()
                if len(channel) and channel.dtype.kind in "iufM" and not _is_spectrum(channel.properties)
            ]

    contents = contents_of("TDMS", opened, rate_hint)
    if truncated:
        contents.warnings.append("the file is truncated or was never closed; reading what it holds")
    return contents


def _signal(channel: Any, group: Any, tdms: Any) -> StoredSignal:
    if channel.dtype.kind == "M":
        seconds = Sliced(len(channel), lambda start, stop: _epoch(channel[start:stop]))
        return StoredSignal(Column(channel.name, "s"), seconds, group.name)
    properties = channel.properties
    name, named_unit = split_unit(channel.name)
    unit = next((str(properties[key]) for key in _UNIT_PROPERTIES if properties.get(key)), named_unit)
    rates = map(_rate, (properties, group.properties, tdms.properties))
    start = properties.get("wf_start_time")
    start_time = float(_epoch(start)) if isinstance(start, np.datetime64) else 0  # 1904 where it is not set
    column = Column(name, unit, next(filter(None, rates), None), None, start_time if start_time > 0 else None)
    return StoredSignal(column, Sliced(len(channel), partial(_part, channel)), group.name)


def _part(channel: Any, start: int, stop: int) -> Any:
    return channel.read_data(start, stop - start)


def _epoch(moments: Any) -> Any:
    return (moments - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _rate(properties: Mapping[str, Any]) -> float | None:
    increment = properties.get("wf_increment", 1)
    if increment != 1 or plain(str(properties.get("wf_xunit_string", ""))) in SECONDS_PER_UNIT:  # 1 is also "not set"
        return rate_named("dt", float(increment), str(properties.get("wf_xunit_string", "")))
    for key, value in properties.items():
        with suppress(TypeError, ValueError):
            if rate_hz := rate_named(key, float(value)):
                return rate_hz
    return None


def _is_spectrum(properties: Mapping[str, Any]) -> bool:
    return "freq" in str(properties.get("wf_xname", "")).lower() or properties.get("wf_xunit_string") == "Hz"
