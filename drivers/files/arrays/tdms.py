"""National Instruments' TDMS, through npTDMS."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from drivers.files.arrays.signals import Sliced, StoredSignal, as_seconds, contents_of
from drivers.files.contents import Column, Contents
from drivers.files.stated import UNIT_NAME, rate_among, rate_from
from drivers.files.units import SECONDS_PER_UNIT, plain, split_unit

log_manager.set_level(logging.ERROR)  # it would warn of a truncated file at each opening, in its own words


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
        seconds = Sliced(len(channel), lambda start, stop: as_seconds(channel[start:stop]))
        return StoredSignal(Column(channel.name, "s"), seconds, group.name)
    properties = channel.properties
    name, named_unit = split_unit(channel.name)
    unit = next(
        (str(properties[key]) for key in properties if re.fullmatch(f"(?i)(NI_)?{UNIT_NAME}", key) and properties[key]),
        named_unit,
    )
    rates = map(_rate, (properties, group.properties, tdms.properties))
    start = properties.get("wf_start_time")
    start_time = float(as_seconds(start)) if isinstance(start, np.datetime64) else 0  # 1904 where it is not set
    column = Column(name, unit, next(filter(None, rates), None), None, start_time if start_time > 0 else None)
    chunk = max(1, len(next(channel.data_chunks())))
    return StoredSignal(
        column, Sliced(len(channel), lambda start, stop: channel.read_data(start, stop - start), chunk), group.name
    )


def _rate(properties: Mapping[str, Any]) -> float | None:
    increment, unit = properties.get("wf_increment", 1), str(properties.get("wf_xunit_string", ""))
    is_set = increment != 1 or plain(unit) in SECONDS_PER_UNIT
    return rate_from(float(increment), unit) if is_set else rate_among(properties.items())


def _is_spectrum(properties: Mapping[str, Any]) -> bool:
    return "freq" in str(properties.get("wf_xname", "")).lower() or properties.get("wf_xunit_string") == "Hz"
