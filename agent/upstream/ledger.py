"""The last `seq` that may have been sent, kept apart from the outbox so that losing that does not reuse a number.

The figures are the name of an empty file. A rename is atomic, needs no free block on a full disk, and leaves
no content to corrupt. While the state folder cannot be written at all, the file is in the runtime folder.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from agent.digest import digest
from agent.storage import sync_folder

VERSION = 1


class Mark(NamedTuple):
    last: int = 0
    dropped: int = 0
    on_disk: int = 0  # messages pending there
    in_memory: int = 0


def _runtime_folder() -> Path:
    if given := os.environ.get("RUNTIME_DIRECTORY"):
        return Path(given.split(":")[0])
    return Path("/dev/shm" if Path("/dev/shm").is_dir() else os.environ.get("TMPDIR") or "/tmp")


class SeqLedger:
    def __init__(self, folder: Path) -> None:
        owner = digest(os.fsencode(os.path.realpath(folder)))[:16]
        home, shelter = folder / f"seq.v{VERSION}", _runtime_folder() / f"vibgate-{owner}.seq.v{VERSION}"
        self._stems = (home, shelter)
        # Anyone can write to a shared runtime folder, so only our own files count there.
        sheltered = {path: mark for path, mark in _find(shelter).items() if path.lstat().st_uid == os.geteuid()}
        self._files = _find(home) | sheltered
        self.mark = max(self._files.values(), default=Mark())

    def record(self, mark: Mark) -> None:
        if mark == self.mark:
            return
        for stem in self._stems:
            with suppress(OSError):
                self._write(stem, mark)
                self.mark = mark
                return

    def _write(self, stem: Path, mark: Mark) -> None:
        path = stem.with_name(".".join([stem.name, *map(str, mark)]))
        if previous := next((file for file in self._files if file.parent == path.parent and file.exists()), None):
            previous.rename(path)
        else:
            path.touch(exist_ok=False)
        self._files[path] = mark
        sync_folder(path.parent)
        for stale in self._files.keys() - {path}:
            with suppress(OSError):
                if stale.exists():
                    stale.unlink()
                del self._files[stale]


def _find(stem: Path) -> dict[Path, Mark]:
    pattern = re.compile(re.escape(stem.name) + r"\.(\d{1,18})" * len(Mark._fields))
    try:
        matches = {path: pattern.fullmatch(path.name) for path in stem.parent.iterdir()}
    except OSError:
        return {}
    return {path: Mark(*map(int, match.groups())) for path, match in matches.items() if match}
