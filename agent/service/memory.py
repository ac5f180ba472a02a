"""What each channel has learned, on disk: a NumPy archive for each rate, unit and scale that the channel has had."""

import hashlib
import io
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from agent.channel import Channel
from agent.detection.judged import Learned
from agent.messages.condition import Defect, Zone
from agent.messages.detection import State
from agent.storage import set_aside, write_atomically

log = logging.getLogger(__name__)

VERSION = 1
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

    @property
    def worth_keeping(self) -> bool:
        return not self.reset and self.armed is not False


class Saved(NamedTuple):
    header: ArchiveHeader
    learned: Learned


class Memory:
    """Never raises for a bad disk or file. What cannot be written is held, so that it outlives a reload.

    Only a reset lowers a channel's stage, or lets a complete reference be overwritten.
    """

    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / "learned"
        self._headers: dict[str, dict[Path, ArchiveHeader]] = {}  # by channel, read once
        self._unwritten: dict[Path, Saved] = {}
        self._warnings: dict[str, str] = {}
        self.error: str | None = None

    def problems(self) -> list[str]:
        """For `vibgate status`: a disk that cannot be written, and each channel whose reference does not apply."""
        return [*filter(None, [self.error]), *self._warnings.copy().values()]

    def last_state(self, name: str) -> State:
        """What is known of a channel before its first sample."""
        headers = self._headers_of(name).values()
        state = State(status="learning", since_sample=0)
        if last := max(headers, key=lambda header: header.serial, default=None):
            state.stage = max(header.stage for header in headers)
            state.stage_now = last.stage if last.stage_now is None else last.stage_now
            state.armed, state.zone, state.defect = bool(last.armed), last.zone, last.defect
        return state

    def recall(
        self, name: str, signal: SignalFormat, new_channel: Callable[[], Channel], *, distrust: bool = False
    ) -> tuple[Channel, bool]:
        """A channel that goes on from what was saved, and whether anything was saved for this signal.

        With `distrust` that is set aside instead. The stage carries over in every case.
        """
        last, channel, restored = self.last_state(name), new_channel(), False
        path = self._path_for(name, signal)
        if path and (saved := self._read(name, path)):
            try:
                if distrust:
                    raise ValueError("the channel keeps failing with it")
                channel.restore(saved.learned)
                if saved.header.reset:
                    channel.reset_degradation()
                restored = True
            except Exception as error:
                self._discard(name, path, error)
                channel = new_channel()
        channel.carry_over(last)
        self._warn_if_unarmed(signal, channel)
        return channel, restored

    def remember(self, signal: SignalFormat, channel: Channel) -> None:
        state = channel.state
        header = ArchiveHeader(signal, state.stage, False, state.armed, state.stage_now, state.zone, state.defect)
        self._warn_if_unarmed(signal, channel)
        self._save(channel.name, Saved(header, channel.learned()))

    def mark_reset(self, name: str) -> bool:
        """Reset all that is saved of a channel. False if it has learned nothing."""
        self._warnings.pop(name, None)
        found = {path: saved for path in list(self._headers_of(name)) if (saved := self._read(name, path))}
        for path, (header, learned) in found.items():
            self._write(name, path, Saved(ArchiveHeader(header.signal, stage=0, reset=True), learned))
        return bool(found)

    def _save(self, name: str, saved: Saved) -> None:
        headers = self._headers_of(name)
        path = self._path_for(name, saved.header.signal) or self._spare_path(name)
        if path is None:
            self._warn(name, f"it has {MOST_FORMATS} references, so that for {saved.header.signal} is not saved")
            return
        serial = 1 + max((header.serial for other, header in headers.items() if other != path), default=-1)
        self._write(name, path, Saved(msgspec.structs.replace(saved.header, serial=serial), saved.learned))

    def load(self, name: str) -> Saved | None:
        """What the channel saved last."""
        headers = self._headers_of(name)
        return self._read(name, max(headers, key=lambda path: headers[path].serial)) if headers else None

    def _warn_if_unarmed(self, signal: SignalFormat, channel: Channel) -> None:
        headers = self._headers_of(channel.name).values()
        others = [header.signal for header in headers if header.worth_keeping and not header.signal.matches(signal)]
        if channel.state.armed or not (others or channel.state.stage):
            self._warnings.pop(channel.name, None)
            return
        cause = f"is for {others[0]}, and the signal is now {signal}" if others else "is lost"
        outlook = (
            "A worn machine is not learned as healthy: run `vibgate reset` after the repair"
            if channel.state.stage
            else "A new one is being learned: make sure that the machine is healthy"
        )
        self._warn(channel.name, f"the degradation alarm is not armed, as its healthy reference {cause}. {outlook}")

    def _warn(self, name: str, cause: str) -> None:
        if name not in self._warnings:
            log.warning("channel %s: %s", name, cause)
        self._warnings[name] = f"channel {name}: {cause}"

    def _headers_of(self, name: str) -> dict[Path, ArchiveHeader]:
        if name not in self._headers:
            self._headers[name] = {
                path: saved.header for path in self._paths(name) if (saved := self._read(name, path))
            }
        return self._headers[name]

    def _path_for(self, name: str, signal: SignalFormat) -> Path | None:
        return next((path for path, header in self._headers_of(name).items() if header.signal.matches(signal)), None)

    def _spare_path(self, name: str) -> Path | None:
        headers = self._headers_of(name)
        unused = [path for path in self._paths(name) if path not in headers]
        spent = sorted((path for path in headers if not headers[path].worth_keeping), key=lambda p: headers[p].serial)
        return next(iter(unused + spent), None)

    def _paths(self, name: str) -> list[Path]:
        """The hash keeps apart names that a file system would not."""
        legible = "".join(letter for letter in name if letter.isascii() and (letter.isalnum() or letter in "-_"))
        stem = f"{legible}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        return [self._folder / (f"{stem}.{slot}.npz" if slot else f"{stem}.npz") for slot in range(MOST_FORMATS)]

    def _write(self, name: str, path: Path, saved: Saved) -> None:
        self._headers_of(name)[path] = saved.header
        archive = io.BytesIO()
        header = np.frombuffer(msgspec.json.encode(saved.header), np.uint8)
        np.savez(archive, allow_pickle=False, version=VERSION, header=header, **saved.learned)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(path, archive.getvalue())
        except OSError as error:
            if not self.error:
                log.warning("What the channels have learned cannot be saved in %s: %s", self._folder, error.strerror)
            self.error = f"{self._folder} cannot be written: {error.strerror}"
            self._unwritten[path] = saved
        else:
            self._unwritten.pop(path, None)
            self.error = self.error if self._unwritten else None

    def _read(self, name: str, path: Path) -> Saved | None:
        if path in self._unwritten:
            return self._unwritten[path]
        try:
            content = path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            log.warning("%s learns anew, as %s cannot be read: %s", name, path, error.strerror)
            return None
        try:
            return _parse(content)
        except Exception as error:  # zipfile and numpy raise all sorts on damaged bytes
            self._discard(name, path, error)
            return None

    def _discard(self, name: str, path: Path, cause: Exception) -> None:
        log.warning("%s learns anew, and %s is set aside: %s", name, path, cause)
        self._unwritten.pop(path, None)
        self._headers.get(name, {}).pop(path, None)
        with suppress(OSError):
            set_aside(path)


def _parse(content: bytes) -> Saved:
    if not content.startswith(b"PK"):
        raise ValueError("it is not a NumPy archive")
    arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
    if (version := int(arrays.pop("version"))) != VERSION:
        raise ValueError(f"its format is version {version}, and this vibgate reads version {VERSION}")
    return Saved(msgspec.json.decode(arrays.pop("header").tobytes(), type=ArchiveHeader), arrays)
