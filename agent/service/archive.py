"""The file in which a channel keeps what it has learned for one rate, unit and scale: a NumPy archive."""

import io
import math
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from agent.detection.judged import Learned
from agent.digest import digest
from agent.messages.condition import Defect, Zone

VERSION = 1
GENERATION = 3  # rises with each release whose learned state the releases before it cannot read
RATE_TOLERANCE = 0.01  # some sensors report their calibrated rate anew with each capture
MOST_FORMATS = 8  # for one channel


class SignalFormat(msgspec.Struct, frozen=True):
    """What must stay the same for learning to carry over."""

    rate_hz: float
    unit: Literal["g"] | None
    gain: float

    def matches(self, other: "SignalFormat") -> bool:
        same_rate = math.isclose(self.rate_hz, other.rate_hz, rel_tol=RATE_TOLERANCE)
        return same_rate and (self.unit, self.gain) == (other.unit, other.gain)

    def __str__(self) -> str:
        return f"{self.rate_hz:g} Hz, {self.gain:g} {self.unit or 'units'} a count"


class ArchiveHeader(msgspec.Struct, frozen=True):
    signal: SignalFormat
    stage: int
    reset: bool = False  # what was learned is to be dropped when the channel next starts
    armed: bool | None = None  # None in the first release's files
    stage_now: int | None = None
    zone: Zone | None = None
    defect: Defect | None = None
    serial: int = 0  # the channel's latest archive has the highest
    generation: int | None = None  # None in the files of the first two releases
    after_loss: bool = False  # an earlier archive was lost, and nobody has reset the channel since

    @property
    def worth_keeping(self) -> bool:
        return not self.reset and self.armed is not False

    @property
    def written_by(self) -> int:
        """The generation of the release that wrote it."""
        return self.generation or (1 if self.armed is None else 2)


class Saved(NamedTuple):
    header: ArchiveHeader
    learned: Learned


def archive_names(channel: str) -> list[str]:
    """The hash keeps apart names that a file system would not."""
    legible = "".join(letter for letter in channel if letter.isascii() and (letter.isalnum() or letter in "-_"))
    stem = f"{legible}-{digest(channel.encode())[:8]}"
    return [f"{stem}.{slot}.npz" if slot else f"{stem}.npz" for slot in range(MOST_FORMATS)]


def pack(saved: Saved) -> bytes:
    archive = io.BytesIO()
    header = np.frombuffer(msgspec.json.encode(saved.header), np.uint8)
    np.savez(archive, allow_pickle=False, version=VERSION, header=header, **saved.learned)
    return archive.getvalue()


def read(path: Path) -> Saved | None:
    """None if there is no such file. Raises OSError, or ValueError for a file that is damaged or too new."""
    try:
        content = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    if not content.startswith(b"PK"):
        raise ValueError("it is not a NumPy archive")
    try:
        arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
        if (version := int(arrays.pop("version"))) != VERSION:
            raise ValueError(f"its format is version {version}, and this vibgate reads version {VERSION}")
        return Saved(msgspec.json.decode(arrays.pop("header").tobytes(), type=ArchiveHeader), arrays)
    except Exception as error:  # zipfile and numpy raise all sorts on damaged bytes
        raise ValueError(str(error)) from error
