"""What the history's files have in common. A power cut or a damaged byte costs only the records that it hits."""

import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from agent.digest import digest
from agent.storage import sync_folder

MOST_FILES = 512  # in a folder with one for each channel, as the sensors of a fleet come and go

Record = TypeVar("Record")

encode = msgspec.json.Encoder(enc_hook=np.generic.item).encode  # the engine's numbers may be numpy's


def channel_file(folder: Path, channel: str, version: int) -> Path:
    """The format's version is in the name, where damage cannot reach it."""
    return folder / f"{digest(channel.encode())[:16]}.v{version}"


def make_room(folder: Path) -> None:
    """For one more channel's file. The one that was written longest ago goes."""
    folder.mkdir(exist_ok=True)
    sync_folder(folder.parent)
    for path in sorted(folder.glob("[!.]*"), key=lambda path: -path.stat().st_mtime)[MOST_FILES - 1 :]:
        path.unlink()


def content_of(path: Path, most: int = -1) -> bytes:
    """Nothing, if there is no such file."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except (FileNotFoundError, NotADirectoryError):
        return b""


def write_at(path: Path, offset: int, content: bytes) -> None:
    """All of it or none, so that it can be tried again once a full disk has room."""
    try:
        with path.open("r+b") as file:
            file.seek(offset)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        os.truncate(path, offset)
        raise


def as_lines(records: Iterable[object]) -> bytes:
    """Each is JSON behind its checksum. The line break comes first, so that it ends a line that a power cut tore."""
    return b"".join(b"\n%08x %s" % (zlib.crc32(text), text) for text in map(encode, records))


def from_lines(content: bytes, record_type: type[Record]) -> Iterator[Record]:
    for line in content.split(b"\n"):
        checksum, _, text = line.rstrip(b"\0").partition(b" ")
        if checksum == b"%08x" % zlib.crc32(text):
            with suppress(msgspec.DecodeError):
                yield msgspec.json.decode(text, type=record_type)
