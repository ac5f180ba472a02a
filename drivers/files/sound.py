"""WAV, FLAC and AIFF through libsndfile, and the WAV chunks that it passes over."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import soundfile

from drivers.audio.digiducer import Calibration, calibration_from
from drivers.files.contents import Column, Contents, Piece, Unreadable, Warn, block_frames

_OPEN_ENDED = 0xFFFFFFFF  # as a chunk's size: to the end of the file, or as RF64's ds64 chunk says
_UNKNOWN_FRAMES = 2**62  # libsndfile gives more than this for a stream that does not say
_METADATA = re.compile(rb"\0?(ID3|TAG|[\w ]{4}...\0)", re.DOTALL)  # a tag, or a chunk's name and size
_MOST_CHUNKS = 256
_FLAC_FRAMES = 4096  # a failed read loses its whole block, so FLAC is read in its own usual frames
_SAMPLE_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}


@dataclass
class _Chunks:
    calibration: Calibration | None = None
    start_time: float | None = None
    cut_short: bool = False
    unsized_from: int | None = None  # where the samples begin, if a recorder lost power before it wrote their size


def examine(path: Path, rate_hint: float | None) -> Contents:
    chunks = _walk(path)
    with _open(path) as sound:
        kind, count, rate_hz, subtype = sound.format.removesuffix("EX"), sound.channels, sound.samplerate, sound.subtype
        frames = sound.frames if sound.frames < _UNKNOWN_FRAMES else None
    if start := chunks.unsized_from:
        if subtype not in _SAMPLE_BYTES:
            raise Unreadable(f"the file was never closed, and its encoding, {subtype}, cannot be read without its size")
        frames = (path.stat().st_size - start) // (count * _SAMPLE_BYTES[subtype])

    def read(picked: Sequence[int], warn: Warn) -> Iterator[Piece]:
        for values in _unsized_blocks(path, start, subtype, count) if start else _blocks(path, warn):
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


def _open(path: Path) -> soundfile.SoundFile:
    try:
        return soundfile.SoundFile(os.fsencode(path))
    except soundfile.LibsndfileError as error:
        raise Unreadable(f"the sound file is damaged: {error.error_string}") from error


def _blocks(path: Path, warn: Warn) -> Iterator[np.ndarray]:
    with _open(path) as sound:
        size, done = _FLAC_FRAMES if sound.format == "FLAC" else block_frames(sound.channels), 0
        try:
            while done < sound.frames and len(values := sound.read(size, "float32", always_2d=True)):
                done += len(values)
                yield values
        except soundfile.LibsndfileError as error:
            if not done:
                raise Unreadable(f"the sound file is damaged: {error.error_string}") from error
        if done < sound.frames:
            warn(f"the file is truncated or damaged after {done / sound.samplerate:.6g} s")


def _unsized_blocks(path: Path, start: int, subtype: str, channels: int) -> Iterator[np.ndarray]:
    """libsndfile could be shown a mended header only through callbacks, which the service's unit forbids."""
    width = _SAMPLE_BYTES[subtype]
    with path.open("rb") as file:
        file.seek(start)
        while frames := len(data := file.read(block_frames(channels) * channels * width)) // (channels * width):
            raw = np.frombuffer(data, np.uint8, frames * channels * width).reshape(frames, channels, width)
            if subtype.startswith("PCM"):
                words = np.zeros((frames, channels, 4), np.uint8)
                words[..., 4 - width :] = raw ^ 0x80 if subtype == "PCM_U8" else raw
                yield words.view("<i4")[..., 0] / 2**31
            else:
                yield raw.view(f"<f{width}")[..., 0].copy()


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
                    chunks.unsized_from, chunks.cut_short = start, True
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
