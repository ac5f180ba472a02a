"""The `file` source: a recording, replayed."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Annotated

from msgspec import Meta

from drivers import files
from drivers.broker.settings import BrokerSettings
from drivers.gravity import GravityWatch
from drivers.source import Block, Rate, Source, SourceError, SourceSettings

log = logging.getLogger(__name__)

_PACE_S = 0.25  # a paced replay delivers about this often, as a device would


class FileSettings(SourceSettings, tag="file", kw_only=True, frozen=True):
    path: Annotated[Path, Meta(description="The recording. A relative path starts at the config file's folder.")]
    speed: Annotated[float, Meta(ge=0, description="Times real time. 0 is as fast as it goes.")] = 1.0
    rate: Annotated[
        Rate | None, Meta(description="In Hz, for a file that does not say, or only by uneven time stamps.")
    ] = None
    columns: Annotated[
        tuple[str | int, ...],
        Meta(description="The file's channel for each of `channels`, by name or by number from 1."),
    ] = ()

    def __post_init__(self) -> None:
        if self.columns and len(self.columns) != len(self.channels):
            raise ValueError(f"`columns` has {len(self.columns)} entries and `channels` has {len(self.channels)}")

    def build(self, broker: BrokerSettings) -> Source:
        return FileSource(self)


class FileSource(Source):
    endless = False

    def __init__(self, settings: FileSettings) -> None:
        super().__init__()
        self._settings = settings
        self._gravity = GravityWatch([])

    def warnings(self) -> dict[str, str]:
        return {"gravity": doubt} if (doubt := self._gravity.doubt) else {}

    def blocks(self, stop: Event) -> Iterator[Block]:
        recording, speed = self._open(), self._settings.speed
        log.info("%s: %s", recording.path, recording.describe())
        for warning in recording.warnings:
            log.warning("%s: %s", recording.path, warning)
        scales = self._settings.gains("g")  # the recording has converted the unit already
        rate_hz, began, position = recording.rate_hz, time.monotonic(), 0
        self._gravity = GravityWatch(self._settings.channel_names, recording.units)
        recording.doubts["scale"] = ""  # it is judged here, after the channels' own scales
        unscaled = (scales == 1).all()
        for read in recording.blocks():
            block = read if unscaled else replace(read, samples=read.samples * scales)
            self._gravity.see(block)
            frames = len(block.samples)
            parts = max(1, frames // max(1, _PACE_S * speed * rate_hz)) if speed else 1
            step = max(1, math.ceil(frames / parts))  # equal parts, as a short rest would cost as much as a whole one
            for start in range(0, frames, step):
                samples, lost = block.samples[start : start + step], 0 if start else block.lost
                position += lost + len(samples)
                if stop.wait(max(0, began + position / rate_hz / speed - time.monotonic()) if speed else 0):
                    return
                yield Block(samples, rate_hz, block.unit, lost, units=block.units)

    def _open(self) -> "files.Recording":
        settings, names = self._settings, self._settings.channel_names
        picks = [str(column) for column in settings.columns]
        recording = files.open_recording(settings.path, settings.rate, settings.unit, picks)
        picks = picks or (names if set(names) <= set(recording.offered) else recording.channels[: len(names)])
        if len(picks) < len(names):
            found = ", ".join(recording.channels)
            raise SourceError(f"{settings.path}: `channels` names {len(names)}, and the file has only {found}")
        if picks != recording.channels:
            recording = files.open_recording(settings.path, settings.rate, settings.unit, picks)
        return recording
