"""WAV, FLAC and AIFF through libsndfile, and the WAV chunks that it passes over."""

import io
import logging
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import soundfile

from drivers.audio.digiducer import Calibration, calibration_from
from drivers.files.contents import BLOCK_FRAMES, Column, Contents, Piece, Unreadable

log = logging.getLogger(__name__)

_OPEN_ENDED = 0xFFFFFFFF  # as a chunk's size: to the end of the file, or as RF64's ds64 chunk says
_UNKNOWN_FRAMES = 2**62  # libsndfile gives more than this for a stream that does not say
_METADATA = re.compile(rb"\0?(ID3|TAG|[\w ]{4}...\0)", re.DOTALL)  # a tag, or a chunk's name and size
_MOST_CHUNKS = 256
_FLAC_FRAMES = 4096  # a failed read loses its whole block, so FLAC is read in its own usual frames


@dataclass
class _Chunks:
    calibration: Calibration | None = None
    start_time: float | None = None
    cut_short: bool = False
    unset_size_at: int | None = None  # a recorder that lost power never wrote the data's size here


class _Mended(io.FileIO):
    """A WAV file whose data size reads as open-ended."""

    def __init__(self, path: Path, size_at: int) -> None:
        super().__init__(path)
        self._size_at = size_at

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        for position in range(max(start, self._size_at), min(start + count, self._size_at + 4)):
            memoryview(buffer)[position - start] = 0xFF
        return count


def examine(path: Path, rate_hint: float | None) -> Contents:
    chunks = _walk(path)
    with _open(path, chunks) as sound:
        kind, count, rate_hz = sound.format.removesuffix("EX"), sound.channels, sound.samplerate
        frames = sound.frames if sound.frames < _UNKNOWN_FRAMES else None

    def read(picked: Sequence[int]) -> Iterator[Piece]:
        with _open(path, chunks) as sound:
            for values in _blocks(path, sound):
                yield 0, values if list(picked) == list(range(count)) else values[:, picked]

    contents = Contents(kind, [Column("", "", rate_hz, frames, chunks.start_time)] * count, read)
    if (calibration := chunks.calibration) and count <= len(calibration.full_scale):
        contents.columns = [
            Column(name, calibration.unit, rate_hz, frames, chunks.start_time, full_scale)
            for name, full_scale in zip("AB"[:count], calibration.full_scale, strict=False)
        ]
        contents.notes.append(f"calibration of Digiducer {calibration.model} no. {calibration.serial}")
    if chunks.cut_short:
        contents.warnings.append("the file is truncated or was never closed; reading what it holds")
    return contents


def _open(path: Path, chunks: _Chunks) -> soundfile.SoundFile:
    try:
        mended = chunks.unset_size_at and _Mended(path, chunks.unset_size_at)
        return soundfile.SoundFile(mended or os.fsencode(path))
    except soundfile.LibsndfileError as error:
        raise Unreadable(f"the sound file is damaged: {error.error_string}") from error


def _blocks(path: Path, sound: soundfile.SoundFile) -> Iterator[Any]:
    size, done = _FLAC_FRAMES if sound.format == "FLAC" else BLOCK_FRAMES, 0
    try:
        while done < sound.frames and len(values := sound.read(size, "float32", always_2d=True)):
            done += len(values)
            yield values
    except soundfile.LibsndfileError as error:
        if not done:
            raise Unreadable(f"the sound file is damaged: {error.error_string}") from error
    if done < sound.frames:
        log.warning("%s: the file is truncated or damaged after %.6g s", path, done / sound.samplerate)


def _walk(path: Path) -> _Chunks:
    chunks, long_size = _Chunks(), None
    with path.open("rb") as file:
        if file.read(12)[:4] not in (b"RIFF", b"RF64"):
            return chunks
        file_size = os.fstat(file.fileno()).st_size
        for _ in range(_MOST_CHUNKS):
            if len(header := file.read(8)) < 8:
                break
            name, size, start = header[:4], int.from_bytes(header[4:], "little"), file.tell()
            body = file.read(min(size, 512))
            if name == b"ds64":
                long_size = int.from_bytes(body[8:16], "little")
            elif name == b"CAL1":
                chunks.calibration = calibration_from(body.decode("ascii", "replace"))
            elif name == b"bext":
                chunks.start_time = _origination(body[320:338].decode("ascii", "replace"))
            elif name == b"data":
                size = long_size if size == _OPEN_ENDED and long_size is not None else size
                if _samples_follow(file, start + size, size):
                    chunks.unset_size_at, chunks.cut_short = start - 4, True
                    break
                chunks.cut_short = start + size > file_size
            file.seek(start + size + size % 2)
    return chunks


def _samples_follow(file: io.BufferedReader, position: int, counted: int) -> bool:
    """Whether samples that the header does not count lie behind the data, and not metadata or padding."""
    file.seek(position)
    behind = file.read(512)
    padding = counted > 0 and not behind.strip(b"\0")
    return len(behind) > 8 and not padding and not _METADATA.match(behind)


def _origination(text: str) -> float | None:
    """Broadcast WAV's date and time, which may use any separators."""
    try:
        year, month, day, hour, minute, second = int(text[:4]), *(int(text[at : at + 2]) for at in (5, 8, 10, 13, 16))
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
    except ValueError:
        return None
