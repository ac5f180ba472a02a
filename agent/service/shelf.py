"""Keeps archives on disk through damage, a full disk, and a time under an older release."""

import logging
import math
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from agent.service.archive import ArchiveHeader, Saved, pack, read
from agent.storage import set_aside, set_aside_files, write_atomically

log = logging.getLogger(__name__)

COPY_EVERY_S = 86_400.0  # and whenever the alarm changes
RETRY_S = 5.0


class Found(NamedTuple):
    saved: Saved | None
    trouble: str | None = None  # why it does not come from its own file


class Shelf:
    """Each archive has a second copy in a folder that older releases do not touch. Never raises for a bad disk."""

    def __init__(self, state_dir: Path) -> None:
        self._folder, self._copies = state_dir / "learned", state_dir / "learned-copy"
        self._unwritten: dict[str, Saved] = {}  # held, so that they outlive a reload
        self._copied: dict[str, tuple[ArchiveHeader, float]] = {}
        self._retry_at = 0.0
        self.error: str | None = None
        if not os.path.lexists(self._folder):  # deleting it is the way to start from nothing
            shutil.rmtree(self._copies, ignore_errors=True)

    def fetch(self, name: str) -> Found:
        """The archive itself, or else the best that is left of it, which is then put back in its place."""
        if name in self._unwritten:
            return Found(self._unwritten[name])
        path, saved, trouble = self._folder / name, None, None
        try:
            saved = read(path)
        except (OSError, ValueError) as error:
            trouble = f"{path} cannot be used ({error.strerror if isinstance(error, OSError) else error})"
            log.warning("%s, and is set aside", trouble)
            with suppress(OSError):
                set_aside(path)
        if newer := self._left_by_newer_release(path, saved):
            self.store(name, newer)
            return Found(newer, f"an older release could not read {path}")
        if saved is None and (copy := _read_if_sound(self._copies / name)):
            self.store(name, copy)
            return Found(copy, trouble or f"{path} is missing")
        return Found(saved, trouble)

    def store(self, name: str, saved: Saved) -> None:
        content, gist, now = pack(saved), replace(saved.header, serial=0), time.monotonic()
        copied, copied_at = self._copied.get(name, (None, -math.inf))
        with_copy = copied != gist or now - copied_at > COPY_EVERY_S
        try:
            for folder in (self._folder, self._copies)[: 1 + with_copy]:
                folder.mkdir(parents=True, exist_ok=True)
                write_atomically(folder / name, content)
        except OSError as error:
            if not self.error:
                log.warning("What the channels have learned cannot be saved in %s: %s", folder, error.strerror)
            self.error = f"{folder} cannot be written: {error.strerror}"
            self._unwritten[name] = saved
            return
        if with_copy:
            self._copied[name] = gist, now
        self._unwritten.pop(name, None)
        self.error = self.error if self._unwritten else None

    def retry(self, *, now: bool = False) -> None:
        """Write what the disk has refused, as far as it has room again."""
        if self._unwritten and (now or time.monotonic() >= self._retry_at):
            self._retry_at = time.monotonic() + RETRY_S
            for name, saved in list(self._unwritten.items()):
                self.store(name, saved)
                if name in self._unwritten:
                    return

    def discard(self, name: str) -> None:
        """Set aside an archive that is sound but cannot be used."""
        self._unwritten.pop(name, None)
        self._copied.pop(name, None)
        with suppress(OSError):
            (self._copies / name).unlink(missing_ok=True)
            set_aside(self._folder / name)

    def delete(self, name: str) -> None:
        self._unwritten.pop(name, None)
        self._copied.pop(name, None)
        for path in (self._folder / name, self._copies / name, *set_aside_files(self._folder / name)):
            with suppress(OSError):
                path.unlink()

    def _left_by_newer_release(self, path: Path, saved: Saved | None) -> Saved | None:
        """An older release sets aside what it cannot read, and takes the machine as it finds it for healthy."""
        if saved is None or saved.header.reset or saved.header.generation:
            return None
        for aside in set_aside_files(path):
            if (newer := _read_if_sound(aside)) and newer.header.written_by > saved.header.written_by:
                header = replace(newer.header, stage=max(newer.header.stage, saved.header.stage))
                return Saved(header, newer.learned)
        return None


def _read_if_sound(path: Path) -> Saved | None:
    try:
        return read(path)
    except (OSError, ValueError):
        return None
