"""Write WAV files of 32-bit floats."""

import struct
from typing import BinaryIO

import numpy as np

from drivers.source import Samples

HEADER_BYTES = 94
RIFF_LIMIT = 0xFFFFFFFF  # a longer file is RF64, which states its sizes in a chunk of its own
IEEE_FLOAT = 3


def wav_header(channels: int, frames: int, rate_hz: int) -> bytes:
    """The start of a file. The samples follow it, interleaved, as little-endian float32."""
    frame_bytes = 4 * channels
    data = frames * frame_bytes
    riff = HEADER_BYTES - 8 + data
    if riff < RIFF_LIMIT:
        header = struct.pack("<4sI4s4sI28x", b"RIFF", riff, b"WAVE", b"JUNK", 28)
    else:
        header = struct.pack("<4sI4s4sIQQQI", b"RF64", 0xFFFFFFFF, b"WAVE", b"ds64", 28, riff, data, frames, 0)
        frames = data = 0xFFFFFFFF
    layout = (IEEE_FLOAT, channels, rate_hz, rate_hz * frame_bytes, frame_bytes, 32, 0)
    header += struct.pack("<4sIHHIIHHH", b"fmt ", 18, *layout)
    return header + struct.pack("<4sII4sI", b"fact", 4, frames, b"data", data)


class FloatWav:
    """Writes channels one by one. The file is the buffer between them, so one may lag by any amount."""

    def __init__(self, file: BinaryIO, channels: int) -> None:
        self._file, self._channels = file, channels
        self._written = [0] * channels

    def append(self, channel: int, samples: Samples) -> None:
        frames = np.full((len(samples), self._channels), np.nan, "<f4")
        offset = HEADER_BYTES + 4 * self._channels * self._written[channel]
        self._file.seek(offset)
        present = np.frombuffer(self._file.read(frames.nbytes), "<f4").reshape(-1, self._channels)
        frames[: len(present)] = present
        frames[:, channel] = samples
        self._file.seek(offset)
        self._file.write(frames.tobytes())
        self._written[channel] += len(samples)

    def finish(self, rate_hz: int) -> None:
        self._file.seek(0)
        self._file.write(wav_header(self._channels, max(self._written), rate_hz))
