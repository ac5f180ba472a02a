"""One sensor's channels in a scan, fed with its files in turn."""

import logging
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agent.channel import Observer
from agent.config.root import Config
from agent.machine.playback import Playback
from agent.messages.base import Message
from drivers.files import Recording
from drivers.source import Samples, SourceError

log = logging.getLogger(__name__)

_LONGEST_SNAPSHOT = 1 << 24  # frames; a snapshot is held whole
_SKIP_FRAMES = 1 << 16
_SEAM_S = 2.0  # start times are often in whole seconds


class _File(NamedTuple):
    start: int  # the position of its first sample
    time: float
    name: str
    number: int


class RecordedSensor:
    """With `period_s`, each file is a snapshot. Without, the files are one stream."""

    def __init__(
        self,
        model: Recording,
        names: Sequence[str],
        config: Config,
        observers: Sequence[Observer],
        period_s: float | None = None,
        traced: bool = False,
    ) -> None:
        self.rate_hz, self._period_s = model.rate_hz, period_s
        self._files: list[_File] = []
        self._seam_seen = False
        units = dict(zip(names, model.units, strict=True))
        self._playback = Playback(config, units, model.rate_hz, self._time_of, observers, traced=traced)
        self.names = list(self._playback.channels)
        if not self.names:
            raise SourceError(f"{model.path}: it holds only a tacho, and no channel to judge")
        for tacho in self._playback.missing_tachos:
            log.warning("%s: it has no channel %r, so the speed is unknown; --as names channels", model.path, tacho)

    @property
    def position(self) -> int:
        return self._playback.position

    def feed(self, recording: Recording, number: int, advance: Callable[[float], None]) -> Iterator[list[Message]]:
        """Judge a file. `number` counts unreadable ones too; `advance` gets the share of it that each step has done."""
        if self._period_s:
            snapshot = _whole(recording)
            self._begin(recording, number)
            yield self._playback.push(snapshot, snapshot=True)
            advance(1)
            return
        self._begin(recording, number)
        for block in recording.blocks():
            # In steps, so that the channels stay level for observers that interleave them.
            for done in range(0, block.lost, _SKIP_FRAMES):
                shape = min(_SKIP_FRAMES, block.lost - done), block.samples.shape[1]
                yield self._playback.push(np.full(shape, np.nan, np.float32))
            yield self._playback.push(block.samples)
            advance(len(block.samples) / max(recording.frames_guess, len(block.samples)))

    def finish(self) -> list[Message]:
        return self._playback.finish()

    def locate(self, sample: int) -> str:
        """Where a person finds a sample: the seconds into its file, and in a folder the file's name."""
        file = self._file_at(sample)
        name = f"{file.name} " if len(self._files) > 1 or self._period_s else ""
        return f"{name}{(sample - file.start) / self.rate_hz:.3f} s"

    def _begin(self, recording: Recording, number: int) -> None:
        position, own_time = self.position, recording.start_time
        if not self._files:
            time = own_time or number * (self._period_s or 0.0)
        elif self._period_s:
            time = self._files[-1].time + (number - self._files[-1].number) * self._period_s
        else:
            time = self._time_of(position)
            if own_time and self._files[0].time and abs(own_time - time) > _SEAM_S and not self._seam_seen:
                self._seam_seen = True
                log.warning(
                    "%s: it does not start where the file before it ends; snapshots need --period", recording.path
                )
        self._files.append(_File(position, time, recording.path.name, number))

    def _time_of(self, sample: int) -> float:
        file = self._file_at(sample)
        return file.time + (sample - file.start) / self.rate_hz

    def _file_at(self, sample: int) -> _File:
        if not self._files:
            return _File(0, 0.0, "", 0)
        return self._files[bisect_right(self._files, sample, key=lambda file: file.start) - 1]


def _whole(recording: Recording) -> Samples:
    parts, frames = [], 0
    for block in recording.blocks():
        frames += block.lost + len(block.samples)
        if frames > _LONGEST_SNAPSHOT:
            raise SourceError(f"{recording.path}: it is too long for a snapshot; scan it without --period")
        parts += [np.full((block.lost, len(recording.channels)), np.nan, np.float32), block.samples]
    if not frames:
        raise SourceError(f"{recording.path}: it holds no samples")
    return np.concatenate(parts)
