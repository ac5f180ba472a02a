"""enDAQ and Slam Stick recordings, through idelib, which applies the calibration that the file holds."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from ebmlite import loadSchema
from idelib import importer

from drivers.files.arrays.signals import Sliced, StoredSignal, contents_of
from drivers.files.contents import Column, Contents

logging.getLogger("idelib").setLevel(logging.ERROR)

_MICROSECOND = 1e-6


def examine(path: Path, rate_hint: float | None) -> Contents:
    whole = _whole_bytes(path)
    damaged = whole < path.stat().st_size

    @contextmanager
    def opened() -> Iterator[list[StoredSignal]]:
        # idelib fails on a block of samples that is cut short, so it is not shown one.
        with path.open("rb") as file:
            dataset = importer.openFile(io.BytesIO(file.read(whole)) if damaged else file, quiet=True)
            importer.readData(dataset)
            yield [signal for channel in dataset.channels.values() for signal in _signals(channel)]

    contents = contents_of("IDE", opened, rate_hint)
    if damaged:
        contents.warnings.append("the file is truncated or damaged; reading what it holds")
    return contents


def _whole_bytes(path: Path) -> int:
    """Where the last complete element ends."""
    whole, size = 0, path.stat().st_size
    with path.open("rb") as file, suppress(OSError, TypeError, ValueError):  # as ebmlite meets a broken element
        for element in loadSchema("mide_ide.xml").load(file):
            if element.payloadOffset + element.size > size:
                break
            whole = element.payloadOffset + element.size
    return whole


def _signals(channel: Any) -> Iterator[StoredSignal]:
    events = channel.getSession()
    if len(events) < 2:
        return
    events.removeMean = False
    began = events.session.utcStartTime
    start_time = began + float(events.arraySlice(0, 1)[0, 0]) * _MICROSECOND if began else None
    seconds = Sliced(len(events), lambda start, stop: _row(events, 0, start, stop) * _MICROSECOND)
    for row, subchannel in enumerate(channel.subchannels, 1):
        column = Column(subchannel.name, subchannel.units[1], start_time=start_time)
        yield StoredSignal(column, Sliced(len(events), partial(_row, events, row)), channel.name, seconds)


def _row(events: Any, row: int, start: int, stop: int) -> Any:
    return events.arraySlice(start, stop)[row]
