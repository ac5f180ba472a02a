"""The chunks of a WAV file, and its samples where they are plain integers or floats."""

import io
import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.audio.digiducer import Calibration, calibration_from
from drivers.files.contents import Warn, block_frames
from drivers.source import Samples

_OPEN_ENDED = 0xFFFFFFFF  # as a chunk's size: to the end of the file, or as RF64's ds64 chunk says
_METADATA = re.compile(rb"\0?(ID3|TAG|[\w ]{4}...\0)", re.DOTALL)  # a tag, or a chunk's name and size
_MOST_CHUNKS = 256
_MOST_CHANNELS = 1024
_FORMAT = struct.Struct("<HHIIHH")
_INTEGERS, _FLOATS, _EXTENSIBLE = 1, 3, 0xFFFE
_GUID_END = bytes.fromhex("00001000800000aa00389b71")  # of an extensible header that names a usual encoding
_BITS = {_INTEGERS: (8, 16, 24, 32), _FLOATS: (32, 64)}


class Layout(NamedTuple):
    channels: int
    rate_hz: int
    width: int  # the bytes of a sample
    floats: bool


@dataclass
class Chunks:
    kind: str = "WAV"
    layout: Layout | None = None  # None for any other encoding, and for a header that contradicts itself
    data: range | None = None  # the bytes that hold the samples
    calibration: Calibration | None = None
    start_time: float | None = None
    cut_short: bool = False
    unclosed: bool = False  # a recorder lost power before it wrote the size of the samples


def read_chunks(path: Path) -> Chunks:
    """Empty for a file of another kind."""
    chunks, long_size = Chunks(), None
    with path.open("rb") as file:
        if (magic := file.read(12)[:4]) not in (b"RIFF", b"RF64"):
            return chunks
        chunks.kind, file_size = "RF64" if magic == b"RF64" else "WAV", os.fstat(file.fileno()).st_size
        for _ in range(_MOST_CHUNKS):
            if len(header := file.read(8)) < 8:
                break
            name, size, start = header[:4], int.from_bytes(header[4:], "little"), file.tell()
            body = file.read(min(size, 512))
            if name == b"ds64":
                long_size = int.from_bytes(body[8:16], "little")
            elif name == b"fmt " and chunks.data is None:
                chunks.layout = _layout(body)
            elif name == b"CAL1":
                chunks.calibration = calibration_from(body.decode("ascii", "replace"))
            elif name == b"bext":
                chunks.start_time = _origination(body[320:338].decode("ascii", "replace"))
            elif name == b"data" and chunks.data is None:
                size = long_size if size == _OPEN_ENDED and long_size is not None else size
                if start + size < file_size and _samples_follow(file, start + size, size):
                    chunks.data, chunks.unclosed, chunks.cut_short = range(start, file_size), True, True
                    break
                chunks.data, chunks.cut_short = range(start, min(start + size, file_size)), start + size > file_size
            file.seek(min(start + size + size % 2, file_size))
    return chunks


def plain_blocks(path: Path, layout: Layout, data: range, warn: Warn) -> Iterator[Samples]:
    """Blocks of (frames, channels), with a full scale of 1."""
    frame_bytes, step = layout.channels * layout.width, block_frames(layout.channels)
    frames = len(data) // frame_bytes
    with path.open("rb") as file:
        file.seek(data.start)
        for done in range(0, frames, step):
            raw = np.empty(min(step, frames - done) * frame_bytes, np.uint8)
            if found := file.readinto(raw.data) // frame_bytes:
                yield _samples(raw[: found * frame_bytes], layout).reshape(found, layout.channels)
            if found * frame_bytes < len(raw):
                warn(f"the file is truncated or damaged after {(done + found) / layout.rate_hz:.6g} s")
                return


def _samples(raw: np.ndarray, layout: Layout) -> Samples:
    if layout.floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return raw.view(f"<f{layout.width}").astype(np.float32, copy=False)
    if layout.width == 1:
        counts = (raw ^ 0x80).view(np.int8)
    elif layout.width == 3:  # each is read as four bytes, and the next one's first byte is shifted out
        counts = np.ndarray(len(raw) // 3, "<i4", np.append(raw, np.uint8(0)), strides=(3,)) << 8
    else:
        counts = raw.view(f"<i{layout.width}")
    return np.multiply(counts, 2.0 ** (1 - 8 * counts.itemsize), dtype=np.float32)


def _layout(body: bytes) -> Layout | None:
    if len(body) < _FORMAT.size:
        return None
    encoding, channels, rate_hz, _, frame_bytes, bits = _FORMAT.unpack_from(body)
    if encoding == _EXTENSIBLE and body[28:40] == _GUID_END:
        encoding = int.from_bytes(body[24:28], "little")
    plain = bits in _BITS.get(encoding, ()) and 8 * frame_bytes == channels * bits
    if not (plain and 0 < channels <= _MOST_CHANNELS and rate_hz):
        return None
    return Layout(channels, rate_hz, bits // 8, encoding == _FLOATS)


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
