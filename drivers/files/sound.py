"""WAV, FLAC and AIFF. All but plain WAV go through libsndfile, which takes memory and time to load."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from drivers.files.contents import Column, Contents, Piece, Unreadable, Warn, block_frames
from drivers.files.wav import Layout, plain_blocks, read_chunks

if TYPE_CHECKING:
    from soundfile import SoundFile

_UNKNOWN_FRAMES = 2**62  # libsndfile gives more than this for a stream that does not say
_FLAC_FRAMES = 4096  # a failed read loses its whole block, so FLAC is read in its own usual frames
_SAMPLE_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}


def examine(path: Path, rate_hint: float | None) -> Contents:
    chunks = read_chunks(path)
    kind, layout = chunks.kind, chunks.layout
    blocks: Callable[[Warn], Iterator[np.ndarray]]
    if chunks.unclosed and not layout:
        layout = _layout_by_library(path)
    if layout and chunks.data is not None:
        count, rate_hz, blocks = layout.channels, layout.rate_hz, partial(plain_blocks, path, layout, chunks.data)
        frames: int | None = len(chunks.data) // (count * layout.width)
    else:
        with _open(path) as sound:
            kind, count, rate_hz = sound.format.removesuffix("EX"), sound.channels, sound.samplerate
            frames, blocks = sound.frames if sound.frames < _UNKNOWN_FRAMES else None, partial(_blocks, path)

    def read(picked: Sequence[int], warn: Warn) -> Iterator[Piece]:
        for values in blocks(warn):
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


def _open(path: Path) -> "SoundFile":
    import soundfile

    try:
        return soundfile.SoundFile(os.fsencode(path))
    except soundfile.LibsndfileError as error:
        raise Unreadable(f"the sound file is damaged: {error.error_string}") from error


def _blocks(path: Path, warn: Warn) -> Iterator[np.ndarray]:
    import soundfile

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


def _layout_by_library(path: Path) -> Layout:
    """libsndfile could be shown a mended header only through callbacks, which the service's unit forbids."""
    with _open(path) as sound:
        if (subtype := sound.subtype) not in _SAMPLE_BYTES:
            raise Unreadable(f"the file was never closed, and its encoding, {subtype}, cannot be read without its size")
        return Layout(sound.channels, sound.samplerate, _SAMPLE_BYTES[subtype], not subtype.startswith("PCM"))
